/* The smooth functions on intervals, from series with bounded tails and not from libm. */
#pragma once
#include <stdint.h>
#include <string.h>
#include "interval.h"

typedef enum { EXP, LOG, SQRT, SIN, COS, TANH, ATAN, RECIPROCAL } Function;

#define MOST_DEGREE 12
#define PI_ENCLOSED ((Interval){0x1.921fb54442d18p+1, 0x1.921fb54442d19p+1})
#define HALF_PI ((Interval){0x1.921fb54442d18p+0, 0x1.921fb54442d19p+0})
/* Constants as a head of 33 bits or fewer, whose small multiples are exact, and the rest. */
#define LOG_2_HEAD 0x1.62e42feep-1
#define LOG_2_REST ((Interval){0x1.a39ef35793c75p-33, 0x1.a39ef35793c77p-33})
#define HALF_PI_HEAD 0x1.921fb544p+0
#define HALF_PI_REST ((Interval){0x1.0b4611a626330p-34, 0x1.0b4611a626332p-34})

static inline Interval reduced(double x, double count, double head, Interval rest) {
    Interval whole = fabs(count) < 0x1p20 ? point(count * head) : i_mul(point(count), point(head));
    return i_sub(i_sub(point(x), whole), i_mul(point(count), rest));
}

static inline Interval power_of_two(long exponent) {
    uint64_t bits = (uint64_t)(exponent + 1023) << 52;
    double value;
    memcpy(&value, &bits, sizeof value);
    return point(value);
}

/* For |r| <= 1/2, where 1 + r/15 + r^2/(15 16) + ... lies in [0.9, 1.1]. */
OUTLINE Interval exp_minus_one(Interval r) {
    Interval sum = {0.9, 1.1};
    for (long k = 14; k > 1; k--) sum = i_add(point(1), i_mul(i_div(r, point(k)), sum));
    return i_mul(r, sum);
}

static Interval exp_at(double x) {
    if (x == 0) return point(1);
    if (x < -708) return (Interval){0, 0x1p-1021};
    if (x > 710) return INVALID;
    long count = (long)floor(x * 1.4426950408889634 + 0.5);
    Interval value = i_add(point(1), exp_minus_one(reduced(x, count, LOG_2_HEAD, LOG_2_REST)));
    return i_mul(i_mul(value, power_of_two(count / 2)), power_of_two(count - count / 2));
}

/* z + w z/3 + w^2 z/5 + ... for |w| <= 1/16, where the tail over w^13 lies in [0, 1/25]. */
OUTLINE Interval odd_series(Interval z, Interval w) {
    Interval sum = {0, 0.04};
    for (long k = 25; k > 1; k -= 2) sum = i_add(i_div(point(1), point(k)), i_mul(w, sum));
    return i_add(z, i_mul(z, i_mul(w, sum)));
}

static Interval log_at(double x) {
    if (!(x > 0)) return INVALID;
    int exponent;
    double m = frexp(x, &exponent);
    if (m < 0.7071) m *= 2, exponent--;
    Interval z = i_div(point(m - 1), i_add(point(m), point(1)));
    Interval half = odd_series(z, i_square(z));
    return i_sub(i_add(half, half), reduced(0, exponent, LOG_2_HEAD, LOG_2_REST));
}

/* IEEE 754 rounds a square root correctly. */
static Interval sqrt_at(double x) {
    if (!(x > 0)) return x == 0 ? point(0) : INVALID;
    return (Interval){down(sqrt(x)), up(sqrt(x))};
}

/* sin(x + quarters pi/2). For |r| <= 1 the tail of either series, over its first term, is in [0,
 * 1]. */
static Interval sine_at(double x, long quarters) {
    double count = floor(x * 0.6366197723675814 + 0.5);
    Interval r = reduced(x, count, HALF_PI_HEAD, HALF_PI_REST), sum = {0, 1};
    if (!(magnitude(r) <= 1)) return about_zero(1);
    long turn = ((long)count + quarters) & 3, is_cosine = turn & 1;
    Interval square = i_square(r);
    for (long k = 21 - is_cosine; k > 1; k -= 2)
        sum = i_sub(point(1), i_mul(i_div(square, point(k * (k - 1))), sum));
    if (!is_cosine) sum = i_mul(r, sum);
    return turn & 2 ? i_neg(sum) : sum;
}

OUTLINE Interval sine(Interval x, long quarters) {
    if (!is_valid(x)) return INVALID;
    if (magnitude(x) > 0x1p48 || x.hi - x.lo > 7) return about_zero(1);
    Interval range = sine_at(x.lo, quarters), turns = i_div(x, HALF_PI);
    if (x.hi > x.lo) range = hull(range, sine_at(x.hi, quarters));
    for (long k = (long)ceil(turns.lo); k <= turns.hi; k++)
        if ((k + quarters) & 1) range = hull(range, point((k + quarters) & 2 ? -1 : 1));
    return clamp(range, -1, 1);
}

static Interval tanh_at(double x) {
    if (x < 0) return i_neg(tanh_at(-x));
    if (x > 20) return (Interval){1 - UNIT, 1};
    Interval rise = x <= 0.25 ? exp_minus_one(point(2 * x)) : i_sub(exp_at(2 * x), point(1));
    return clamp(i_div(rise, i_add(rise, point(2))), 0, 1);
}

/* Halving an angle of at most pi/4 twice leaves a tangent below 1/5. */
static Interval atan_at(double x) {
    if (x < 0) return i_neg(atan_at(-x));
    Interval z = x > 1 ? i_div(point(1), point(x)) : point(x);
    for (int k = 0; k < 2; k++) {
        Interval square = i_add(point(1), i_square(z));
        z = i_div(z, i_add(point(1), hull(sqrt_at(square.lo), sqrt_at(square.hi))));
    }
    z = i_mul(point(4), odd_series(z, i_neg(i_square(z))));
    return x > 1 ? i_sub(HALF_PI, z) : z;
}

OUTLINE Interval i_function(Function f, Interval x) {
    static Interval (*const rising[])(double) = {
        [EXP] = exp_at, [LOG] = log_at, [SQRT] = sqrt_at, [TANH] = tanh_at, [ATAN] = atan_at};
    if (!is_valid(x)) return INVALID;
    if (f == RECIPROCAL) return i_div(point(1), x);
    if (f == SIN || f == COS) return sine(x, f == COS);
    return x.lo == x.hi ? rising[f](x.lo) : hull(rising[f](x.lo), rising[f](x.hi));
}

/* c[k] holds the k-th derivative of f over k!, at every point of x, for k up to `degree`. */
OUTLINE void i_derivatives(Function f, Interval x, long degree, Interval *c) {
    Interval inverse =
        f == ATAN ? i_div(point(1), i_add(point(1), i_square(x))) : i_div(point(1), x);
    c[0] = i_function(f, x);
    for (long k = 1; k <= degree; k++) {
        /* k c[k], from the differential equation that f solves. */
        Interval next = c[k - 1];
        if (f == RECIPROCAL || f == SQRT || f == LOG) {
            double exponent = f == RECIPROCAL ? -1 : f == SQRT ? 0.5 : 0;
            next = i_mul(i_mul(point(exponent - (k - 1)), next), inverse);
            if (f == LOG && k == 1) next = is_valid(c[0]) ? inverse : INVALID;
            if (!is_valid(inverse)) next = INVALID;
        } else if (f == SIN || f == COS) {
            next = k == 1 ? sine(x, 1 + (f == COS)) : i_div(c[k - 2], point(1 - k));
        } else if (f == TANH) {
            next = point(k == 1);
            for (long j = 0; j < k; j++)
                next = i_sub(next, 2 * j == k - 1 ? i_square(c[j]) : i_mul(c[j], c[k - 1 - j]));
        } else if (f == ATAN) {
            next = k == 1 ? point(1) : i_mul(i_mul(point(2 - 2 * k), x), next);
            if (k > 2) next = i_sub(next, i_mul(point(k - 2), c[k - 2]));
            next = i_mul(next, inverse);
        }
        c[k] = k == 1 ? next : i_div(next, point(k));
    }
}
