/* The operations of a graph, in either of two arithmetics.
 *
 * A number is a Taylor model, or a jet: the interval of a value, then those of its slopes along
 * each state. A jet without slopes is a plain interval. Results live in a pool that the caller
 * clears, and no operation changes its arguments. */
#pragma once
#include "equations.h"
#include "taylor_model.h"

/* The most numbers that one operation takes from the pool and gives back. */
#define SPARES 8
#define JET(a) ((Interval *)(a))
#define EACH_PART for (long i = 0; i <= m->slopes; i++)
#define EACH_SLOPE for (long i = 1; i <= m->slopes; i++)

static inline Number fresh(Algebra *m) {
    m->work += m->bytes;
    if (m->next == m->last) return m->exhausted = 1, m->last;
    return (m->next += m->bytes) - m->bytes;
}

/* Gives back all that was taken after `first`, which receives `result`. */
OUTLINE Number settle(Algebra *m, Number first, Number result) {
    if (first != result) memcpy(first, result, m->bytes);
    if (!m->exhausted) m->next = (char *)first + m->bytes;
    return first;
}

static inline Interval n_range(Algebra *m, Number a) { return m->space ? tm_range(a) : JET(a)[0]; }

/* Whether a number is the same for every state. */
static int is_flat(Algebra *m, Number a) {
    EACH_SLOPE if (!is_zero(JET(a)[i])) return 0;
    return 1;
}

static int n_is_zero(Algebra *m, Number a) {
    return m->space ? tm_is_zero(a) : is_zero(JET(a)[0]) && is_flat(m, a);
}

OUTLINE Number n_set(Algebra *m, Number out, Interval value) {
    if (m->space) tm_constant(m->space, out, value);
    else EACH_PART JET(out)[i] = i ? point(0) : value;
    return out;
}

static inline Number n_of(Algebra *m, Interval value) { return n_set(m, fresh(m), value); }
OUTLINE Number n_within(Algebra *m, double lo, double hi) { return n_of(m, (Interval){lo, hi}); }
OUTLINE Number n_pi(Algebra *m) { return n_of(m, PI_ENCLOSED); }
OUTLINE Number n_is_first_order(Algebra *m, long k) { return n_of(m, point(k == 1)); }
static inline Interval one_over(long k) { return k == 1 ? point(1) : i_div(point(1), point(k)); }
OUTLINE Number n_inverse_order(Algebra *m, long k) { return n_of(m, one_over(k)); }

OUTLINE Number n_times(Algebra *m, Number out, Number a, Interval factor) {
    if (m->space) tm_scale(m->space, out, a, middle(factor), radius(factor));
    else EACH_PART JET(out)[i] = i_mul(JET(a)[i], factor);
    return out;
}

OUTLINE Number n_add(Algebra *m, Number a, Number b) {
    Number out = fresh(m);
    if (m->space) tm_add(m->space, out, a, b, 1);
    else EACH_PART JET(out)[i] = i_add(JET(a)[i], JET(b)[i]);
    return out;
}

OUTLINE Number n_sub(Algebra *m, Number a, Number b) {
    Number out = fresh(m);
    if (m->space) tm_add(m->space, out, a, b, -1);
    else EACH_PART JET(out)[i] = i_sub(JET(a)[i], JET(b)[i]);
    return out;
}

OUTLINE Number n_neg(Algebra *m, Number a) {
    Number out = fresh(m);
    if (m->space) tm_scale(m->space, out, a, -1, 0);
    else EACH_PART JET(out)[i] = i_neg(JET(a)[i]);
    return out;
}

OUTLINE Number n_mul(Algebra *m, Number a, Number b) {
    Number out = fresh(m);
    if (m->space) return tm_mul(m->space, out, a, b), out;
    Interval *x = a, *y = b;
    JET(out)[0] = a == b ? i_square(x[0]) : i_mul(x[0], y[0]);
    EACH_SLOPE JET(out)[i] = i_add(i_mul(x[i], y[0]), i_mul(x[0], y[i]));
    return out;
}

OUTLINE Number n_scale(Algebra *m, Number a, Number b) {
    return n_is_zero(m, a) ? a : n_mul(m, a, b);
}

/* Adds x y to a sum whose ends are rounded to nearest, and the size of the term to `size`. */
static inline void gather_product(Interval *sum, double *size, Interval x, Interval y) {
    double p = x.lo * y.lo, q = x.lo * y.hi, r = x.hi * y.lo, s = x.hi * y.hi;
    sum->lo += lesser(lesser(p, q), lesser(r, s));
    sum->hi += greater(greater(p, q), greater(r, s));
    *size += (fabs(p) + fabs(q)) + (fabs(r) + fabs(s));
}

static Number convolution(Algebra *m, Number *a, Number *b, long k, int is_weighted) {
    Number out = fresh(m), left[MOST_TERMS], right[MOST_TERMS];
    double weight[MOST_TERMS];
    long terms = 0;
    /* A coefficient that is invalid has already made a lower order of the result invalid. */
    for (long j = 1; j < k; j++)
        if (!n_is_zero(m, a[j]) && !n_is_zero(m, b[k - j]))
            left[terms] = a[j], right[terms] = b[k - j], weight[terms++] = is_weighted ? j : 1;
    if (!terms) return n_set(m, out, point(0));
    m->work += terms * m->bytes / 2;
    if (m->space) return tm_dot(m->space, out, terms, (void *)left, (void *)right, weight), out;
    EACH_PART {
        Interval sum = {0, 0};
        double size = 0;
        for (long t = 0; t < terms; t++) {
            Interval *x = left[t], *y = right[t];
            double w = weight[t];
            gather_product(&sum, &size, (Interval){w * x[i].lo, w * x[i].hi}, y[0]);
            if (i) gather_product(&sum, &size, (Interval){w * x[0].lo, w * x[0].hi}, y[i]);
        }
        double error = over(UNIT * (2 * terms + 2) * size);
        int vanishes = size == 0;
        for (long t = 0; t < terms && vanishes; t++) {
            Interval *x = left[t], *y = right[t];
            vanishes = (is_zero(x[i]) || is_zero(y[0])) && (is_zero(x[0]) || is_zero(y[i]));
        }
        JET(out)[i] = vanishes ? point(0) : (Interval){down(sum.lo - error), up(sum.hi + error)};
    }
    return out;
}

OUTLINE Number n_convolve(Algebra *m, Number *a, Number *b, long k) {
    return convolution(m, a, b, k, 0);
}

OUTLINE Number n_convolve_weighted(Algebra *m, Number *a, Number *b, long k) {
    return convolution(m, a, b, k, 1);
}

OUTLINE Number n_function(Algebra *m, Function f, Number a) {
    Number out = fresh(m);
    if (m->space) {
        Number offset = fresh(m), spare = fresh(m);
        tm_function(m->space, out, f, a, offset, spare);
        return settle(m, out, out);
    }
    if (is_flat(m, a)) return n_set(m, out, i_function(f, JET(a)[0]));
    Interval c[2];
    i_derivatives(f, JET(a)[0], 1, c);
    EACH_PART JET(out)[i] = i ? i_mul(c[1], JET(a)[i]) : c[0];
    return out;
}

static Number n_exp(Algebra *m, Number a) { return n_function(m, EXP, a); }
static Number n_log(Algebra *m, Number a) { return n_function(m, LOG, a); }
static Number n_sqrt(Algebra *m, Number a) { return n_function(m, SQRT, a); }
static Number n_sin(Algebra *m, Number a) { return n_function(m, SIN, a); }
static Number n_cos(Algebra *m, Number a) { return n_function(m, COS, a); }
static Number n_tanh(Algebra *m, Number a) { return n_function(m, TANH, a); }
static Number n_atan(Algebra *m, Number a) { return n_function(m, ATAN, a); }

OUTLINE Number n_div(Algebra *m, Number a, Number b) {
    if (n_is_zero(m, a) && is_valid(n_range(m, b))) return a;
    Number out = fresh(m);
    if (m->space) {
        tm_mul(m->space, out, a, n_function(m, RECIPROCAL, b));
        return settle(m, out, out);
    }
    Interval *x = a, *y = b, quotient = JET(out)[0] = i_div(x[0], y[0]);
    int is_regular = y[0].lo > 0 || y[0].hi < 0;
    EACH_SLOPE JET(out)[i] = is_regular ? i_div(i_sub(x[i], i_mul(quotient, y[i])), y[0]) : INVALID;
    return out;
}

/* Something that is a or b, or between them, with no telling which. */
OUTLINE Number either(Algebra *m, Number a, Number b) {
    Number out = fresh(m);
    if (!m->space) {
        EACH_PART JET(out)[i] = hull(JET(a)[i], JET(b)[i]);
        return out;
    }
    Interval gap = i_mul(point(0.5), tm_range(n_sub(m, a, b)));
    n_times(m, out, n_add(m, a, b), point(0.5));
    tm_shift(out, about_zero(magnitude(gap)));
    return settle(m, out, out);
}

OUTLINE void blame(Algebra *m, const Model *a) {
    if (m->doubt && a->spread > 0 && tm_is_valid(a))
        for (long k = 0; k < m->space->variables; k++) m->doubt[k] += fabs(a->c[1 + k]) / a->spread;
}

/* A step function of `a`. Where it may jump as the state varies, it has no slopes. */
OUTLINE Number stepped(Algebra *m, Number out, Number a, Interval value) {
    n_set(m, out, is_valid(n_range(m, a)) ? value : INVALID);
    if (value.lo != value.hi) {
        blame(m, a);
        if (!is_flat(m, a)) EACH_SLOPE JET(out)[i] = INVALID;
    }
    return settle(m, out, out);
}

/* The truth of a comparison, given which signs of a - b make it true. */
OUTLINE Number compared(Algebra *m, Number a, Number b, int if_below, int if_equal, int if_above) {
    Number out = fresh(m), difference = n_sub(m, a, b);
    Interval range = n_range(m, difference), truth = {1, 0};
    int possible[] = {range.lo < 0, range.lo <= 0 && range.hi >= 0, range.hi > 0};
    int outcome[] = {if_below, if_equal, if_above};
    for (int k = 0; k < 3; k++)
        if (possible[k])
            truth = (Interval){lesser(truth.lo, outcome[k]), greater(truth.hi, outcome[k])};
    return stepped(m, out, difference, truth);
}

static Number n_lt(Algebra *m, Number a, Number b) { return compared(m, a, b, 1, 0, 0); }
static Number n_le(Algebra *m, Number a, Number b) { return compared(m, a, b, 1, 1, 0); }
static Number n_eq(Algebra *m, Number a, Number b) { return compared(m, a, b, 0, 1, 0); }
static Number n_ne(Algebra *m, Number a, Number b) { return compared(m, a, b, 1, 0, 1); }

OUTLINE Number n_floor(Algebra *m, Number a) {
    Interval range = n_range(m, a);
    return stepped(m, fresh(m), a, (Interval){floor(range.lo), floor(range.hi)});
}

OUTLINE Number n_ceil(Algebra *m, Number a) {
    Interval range = n_range(m, a);
    return stepped(m, fresh(m), a, (Interval){ceil(range.lo), ceil(range.hi)});
}

OUTLINE Number n_select(Algebra *m, Number condition, Number yes, Number no) {
    Interval truth = n_range(m, condition);
    if (!is_valid(truth)) return n_of(m, INVALID);
    if (is_zero(truth)) return no;
    if (truth.lo > 0 || truth.hi < 0 || yes == no) return yes;
    Number out = either(m, yes, no);
    if (!is_flat(m, condition)) EACH_SLOPE JET(out)[i] = INVALID;
    return out;
}

/* Of truth values, which are 0 or 1. */
OUTLINE Number n_and(Algebra *m, Number a, Number b) {
    return is_zero(n_range(m, b)) ? b : n_select(m, a, b, a);
}
OUTLINE Number n_or(Algebra *m, Number a, Number b) {
    return n_range(m, b).lo > 0 ? b : n_select(m, a, a, b);
}

OUTLINE Number n_not(Algebra *m, Number a) {
    Number out = fresh(m);
    return settle(m, out, n_eq(m, a, n_of(m, point(0))));
}

/* Across a kink, the mean value theorem holds with the hull of the slopes on both sides. */
OUTLINE Number extreme(Algebra *m, Number a, Number b, int is_max) {
    Number out = fresh(m), difference = n_sub(m, a, b);
    Interval gap = n_range(m, difference), x = n_range(m, a), y = n_range(m, b);
    if (!is_valid(gap)) return settle(m, out, difference);
    if (gap.lo >= 0 || gap.hi <= 0) return settle(m, out, (gap.lo >= 0) == is_max ? a : b);
    blame(m, difference);
    settle(m, out, either(m, a, b));
    if (!m->space) JET(out)[0] = is_max ? (Interval){greater(x.lo, y.lo), greater(x.hi, y.hi)}
                                        : (Interval){lesser(x.lo, y.lo), lesser(x.hi, y.hi)};
    return out;
}

static Number n_max(Algebra *m, Number a, Number b) { return extreme(m, a, b, 1); }
static Number n_min(Algebra *m, Number a, Number b) { return extreme(m, a, b, 0); }

OUTLINE Number n_positive(Algebra *m, Number a) {
    Number out = fresh(m);
    return settle(m, out, n_max(m, a, n_of(m, point(0))));
}

OUTLINE Number n_abs(Algebra *m, Number a) {
    Number out = fresh(m);
    settle(m, out, n_max(m, a, n_neg(m, a)));
    if (!m->space) JET(out)[0] = i_abs(JET(a)[0]);
    return out;
}

OUTLINE Number n_pow(Algebra *m, Number a, Number b) {
    Number out = fresh(m);
    Interval base = n_range(m, a), exponent = n_range(m, b);
    if (!is_valid(base) || !is_valid(exponent)) return n_set(m, out, INVALID);
    double count = fabs(exponent.lo);
    if (exponent.lo == exponent.hi && count == floor(count) && count <= 64 && is_flat(m, b)) {
        n_set(m, out, point(1));
        for (long k = 0; k < count; k++) settle(m, out, n_mul(m, out, a));
        return exponent.lo < 0 ? settle(m, out, n_function(m, RECIPROCAL, out)) : out;
    }
    if (base.lo == 0 && exponent.lo > 0) {
        if (n_is_zero(m, a)) return settle(m, out, a);
        Interval logarithm = i_function(LOG, point(base.hi));
        double top = base.hi == 0 ? 0 : i_function(EXP, i_mul(exponent, logarithm)).hi;
        n_set(m, out, (Interval){0, top});
        if (!is_flat(m, a) || !is_flat(m, b)) EACH_SLOPE JET(out)[i] = INVALID;
        return out;
    }
    return settle(m, out, n_exp(m, n_mul(m, b, n_log(m, a))));
}

#define OFFER(name) m->n_##name = n_##name;

static void offer_operations(Algebra *m) {
    OFFER(pi) OFFER(within) OFFER(select) OFFER(inverse_order) OFFER(is_first_order)
    OFFER(convolve) OFFER(convolve_weighted) UNARY_OPERATIONS(OFFER) BINARY_OPERATIONS(OFFER)
}
