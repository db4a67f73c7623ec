/* Taylor models: a polynomial on [-1, 1]^variables, and a bound on all that it leaves out. */
#pragma once
#include "elementary.h"

#define MOST_VARIABLES 33
#define MOST_TERMS 40

/* Monomials ascend by degree, and those of degree d start at first[d]. Monomial 1 + k is
 * variable k. At most `overlap` pairs of monomials have the same product. */
typedef struct Space {
    long variables, degree, size, overlap;
    const int32_t *first;
    const int32_t *powers;   /* [monomial, variable] */
    const int32_t *lowered;  /* [monomial, variable]: the monomial divided by the variable */
    const int32_t *products; /* [monomial of at most half the degree, monomial] */
} Space;

/* The function is within `rest` of the polynomial. The other fields are upper bounds of sums of
 * |c|: over all monomials, over all but the constant, and over those of each degree. */
typedef struct {
    double rest, norm, spread, by_degree[MOST_DEGREE + 1], c[];
} Model;

typedef int64_t FourWords __attribute__((vector_size(32)));
typedef double Four __attribute__((vector_size(32), aligned(8)));
#define FOUR(pointer) (*(Four *)(pointer))

/* Loops over four coefficients at a time run up to three past the last, which nothing uses. */
static inline size_t tm_bytes(const Space *s) {
    return sizeof(Model) + (s->size + 3) * sizeof(double);
}
static inline int tm_is_zero(const Model *a) { return a->norm == 0 && a->rest == 0; }
static inline int tm_is_valid(const Model *a) { return (a->norm + a->rest) * 0 == 0; }

static inline Interval tm_range(const Model *a) {
    return i_add(point(a->c[0]), about_zero(over_sum(a->spread + a->rest)));
}

OUTLINE void tm_measure(const Space *s, Model *a) {
    double spread = 0;
    for (long d = 1; d <= s->degree; d++) {
        double sum = 0;
        long i = s->first[d], end = s->first[d + 1];
        if (i + 4 <= end) {
            Four sums = {0};
            for (; i + 4 <= end; i += 4) sums += (Four)((FourWords)FOUR(a->c + i) & INT64_MAX);
            sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
        for (; i < end; i++) sum += fabs(a->c[i]);
        spread += a->by_degree[d] = over_sum(sum);
    }
    a->spread = over_sum(spread);
    a->norm = over_sum(fabs(a->c[0]) + a->spread);
}

OUTLINE void tm_constant(const Space *s, Model *out, Interval value) {
    memset(out, 0, tm_bytes(s));
    out->c[0] = middle(value);
    out->norm = fabs(out->c[0]);
    out->rest = radius(value);
}

static inline void tm_copy(const Space *s, Model *out, const Model *a) {
    if (out != a) memcpy(out, a, tm_bytes(s));
}

/* The terms beyond the degree of `low`, whose monomials come first in `a`, join the rest. */
OUTLINE void tm_truncate(const Space *low, long degree, Model *out, const Model *a) {
    double dropped = 0;
    for (long d = low->degree + 1; d <= degree; d++) dropped += a->by_degree[d];
    memcpy(out, a, tm_bytes(low));
    tm_measure(low, out);
    out->rest = over_sum(a->rest + dropped);
}

/* In place. */
OUTLINE void tm_shift(Model *a, Interval value) {
    if (is_zero(value)) return;
    a->c[0] += middle(value);
    a->norm = over_sum(fabs(a->c[0]) + a->spread);
    a->rest = over(a->rest + radius(value) + UNIT * fabs(a->c[0]));
}

/* a + b or a - b, by `sign`. `out` may be either. */
OUTLINE void tm_add(const Space *s, Model *out, const Model *a, const Model *b, double sign) {
    double rests = a->rest + b->rest, rounding = a->norm == 0 || b->norm == 0 ? 0 : UNIT;
    for (long i = 0; i < s->size; i += 4) FOUR(out->c + i) = FOUR(a->c + i) + sign * FOUR(b->c + i);
    tm_measure(s, out);
    out->rest = over_sum(rests + rounding * out->norm);
    if (rounding * out->norm != 0) out->rest += TINY;
}

/* a times a number within `error` of `factor`. `out` may be `a`. */
OUTLINE void tm_scale(const Space *s, Model *out, const Model *a, double factor, double error) {
    double size = fabs(factor), rest = a->rest * (size + error) + a->norm * error;
    int is_exact = error == 0 && (size == 1 || size == 0);
    if (!is_exact && !tm_is_zero(a)) rest = over(rest + UNIT * (a->norm * size));
    for (long i = 0; i < s->size; i += 4) FOUR(out->c + i) = FOUR(a->c + i) * factor;
    tm_measure(s, out);
    out->rest = rest;
}

/* The sum of weight[t] a[t] b[t], for whole weights. `out` is none of them. */
OUTLINE void tm_dot(const Space *s, Model *out, long terms, const Model *const *a,
                    const Model *const *b, const double *weight) {
    long q = s->degree;
    double truncated = 0, inherited = 0, whole = 0, varying = 0;
    for (long t = 0; t < terms; t++) {
        const Model *x = a[t], *y = b[t];
        double tail = 0, cut = 0;
        for (long d = 1; d <= q; d++) cut += x->by_degree[d] * (tail += y->by_degree[q + 1 - d]);
        truncated += weight[t] * cut;
        inherited += weight[t] * (x->rest * (y->norm + y->rest) + x->norm * y->rest);
        whole += weight[t] * (x->norm * y->norm);
        varying += weight[t] * (x->spread * y->norm + x->norm * y->spread);
    }
    memset(out->c, 0, s->size * sizeof(double));
    /* Each pair of monomials is met once, from the one of lower degree. */
    for (long d = 0; 2 * d <= q; d++) {
        long higher = s->first[d + 1], end = s->first[q - d + 1];
        for (long i = s->first[d]; i < higher; i++) {
            const int32_t *product = s->products + i * s->size;
            double of_a[MOST_TERMS], of_b[MOST_TERMS];
            for (long t = 0; t < terms; t++)
                of_a[t] = weight[t] * a[t]->c[i], of_b[t] = weight[t] * b[t]->c[i];
            for (long j = s->first[d]; j < end; j += 4) {
                Four forth = {0}, back = {0};
                for (long t = 0; t < terms; t++) {
                    forth += of_a[t] * FOUR(b[t]->c + j);
                    back += of_b[t] * FOUR(a[t]->c + j);
                }
                for (long l = 0; l < 4 && j + l < end; l++)
                    out->c[product[j + l]] += j + l < higher ? forth[l] : forth[l] + back[l];
            }
        }
    }
    tm_measure(s, out);
    double rounding = UNIT * ((terms + 2) * whole + (s->overlap + 1) * varying);
    out->rest = terms ? over(truncated + inherited + rounding) : 0;
}

OUTLINE void tm_mul(const Space *s, Model *out, const Model *a, const Model *b) {
    if (b->spread == 0) tm_scale(s, out, a, b->c[0], b->rest);
    else if (a->spread == 0) tm_scale(s, out, b, a->c[0], a->rest);
    else tm_dot(s, out, 1, &a, &b, (const double[]){1});
}

/* Taylor's theorem about the constant term. `out`, `a` and the two spares are distinct. */
OUTLINE void tm_function(const Space *s, Model *out, Function f, const Model *a, Model *offset,
                         Model *spare) {
    long q = s->degree;
    Interval range = tm_range(a), plain = i_function(f, range), centre = point(a->c[0]);
    if (a->spread != 0 && is_valid(plain)) {
        Interval near[MOST_DEGREE + 2], far[MOST_DEGREE + 2];
        i_derivatives(f, centre, q + 1, near);
        /* The geometric series has an exact tail, far below Lagrange's bound. */
        if (f == RECIPROCAL) far[q + 1] = i_mul(i_mul(near[q + 1], centre), plain);
        else i_derivatives(f, range, q + 1, far);
        tm_copy(s, offset, a);
        offset->c[0] = 0;
        offset->norm = offset->spread;
        tm_constant(s, out, near[q]);
        for (long k = q - 1; k >= 0; k--) {
            tm_mul(s, spare, out, offset);
            tm_copy(s, out, spare);
            tm_shift(out, near[k]);
        }
        Interval lagrange = i_mul(far[q + 1], i_power(tm_range(offset), q + 1));
        tm_shift(out, lagrange);
        if (tm_is_valid(out) && out->rest < radius(plain)) return;
    }
    tm_constant(s, out, plain);
}
