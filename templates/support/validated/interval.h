/* Outward-rounded intervals. docs/soundness.md gives the argument for every bound here.
 *
 * All arithmetic rounds to nearest and then steps outwards, so nothing depends on a compiler
 * respecting a change of rounding mode. An interval with an end that is not finite is invalid:
 * it proves nothing, and every operation passes that on. */
#pragma once
#include <fenv.h>
#include <float.h>
#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "enclosures need IEEE 754 arithmetic: remove -ffast-math and its relatives"
#endif
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16
#error "enclosures need doubles without excess precision"
#endif

#define OUTLINE static __attribute__((noinline, unused))
/* The relative error of one rounding, and more than all the underflows of one operation. */
#define UNIT 0x1p-53
#define TINY 0x1p-900

typedef struct { double lo, hi; } Interval;
#define INVALID ((Interval){NAN, NAN})

/* Rounds to nearest with gradual underflow until leave_arithmetic; 0 if that cannot be had. */
static int enter_arithmetic(fenv_t *saved) {
    fegetenv(saved);
    fesetenv(FE_DFL_ENV);
    volatile double least = DBL_MIN, one = 1, little = 0x1p-60;
    volatile double half = least / 2;
    return half * 2 == least && one + little == one && one - little == one;
}

static void leave_arithmetic(const fenv_t *saved) { fesetenv(saved); }

/* At or beyond the neighbouring double. */
static inline double down(double x) { return x - (fabs(x) * 0x1p-52 + DBL_MIN); }
static inline double up(double x) { return x + (fabs(x) * 0x1p-52 + DBL_MIN); }

/* Above the true value of a rounded sum, or sum of products, of up to 2^20 non-negative terms. */
static inline double over_sum(double x) { return x * (1 + 0x1p-32); }
static inline double over(double x) { return over_sum(x) + TINY; }

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

static inline Interval point(double x) { return (Interval){x, x}; }
static inline Interval about_zero(double radius) { return (Interval){-radius, radius}; }
static inline int is_valid(Interval a) { return a.lo * 0 + a.hi * 0 == 0; }
static inline int is_zero(Interval a) { return a.lo == 0 && a.hi == 0; }
static inline double middle(Interval a) { return a.lo == a.hi ? a.lo : 0.5 * a.lo + 0.5 * a.hi; }

static inline double magnitude(Interval a) {
    return is_valid(a) ? greater(fabs(a.lo), fabs(a.hi)) : NAN;
}

/* Measured from middle(a). */
static inline double radius(Interval a) {
    if (!is_valid(a)) return NAN;
    return a.lo == a.hi ? 0 : up(greater(a.hi - middle(a), middle(a) - a.lo));
}

static inline Interval hull(Interval a, Interval b) {
    if (!is_valid(a) || !is_valid(b)) return INVALID;
    return (Interval){lesser(a.lo, b.lo), greater(a.hi, b.hi)};
}

/* For two enclosures of the same thing, of which one may be invalid. */
static inline Interval meet(Interval a, Interval b) {
    if (!is_valid(a) || !is_valid(b)) return is_valid(a) ? a : b;
    return (Interval){greater(a.lo, b.lo), lesser(a.hi, b.hi)};
}

/* Keeps an invalid interval invalid, unlike meet. */
static inline Interval clamp(Interval a, double lo, double hi) {
    if (!is_valid(a)) return INVALID;
    return (Interval){lesser(greater(a.lo, lo), hi), lesser(greater(a.hi, lo), hi)};
}

static inline Interval i_neg(Interval a) { return (Interval){-a.hi, -a.lo}; }

/* A sum that rounds to zero is zero. */
OUTLINE Interval i_add(Interval a, Interval b) {
    if (is_zero(a)) return b;
    if (is_zero(b)) return a;
    double lo = a.lo + b.lo, hi = a.hi + b.hi;
    return (Interval){lo == 0 ? 0 : down(lo), hi == 0 ? 0 : up(hi)};
}

static inline Interval i_sub(Interval a, Interval b) { return i_add(a, i_neg(b)); }

static inline Interval around(double p, double q, double r, double s) {
    double poison = (p * 0 + q * 0) + (r * 0 + s * 0);
    double lo = lesser(lesser(p, q), lesser(r, s)), hi = greater(greater(p, q), greater(r, s));
    return (Interval){down(lo) + poison, up(hi) + poison};
}

OUTLINE Interval i_mul(Interval a, Interval b) {
    if (is_zero(a) || is_zero(b)) return is_valid(a) && is_valid(b) ? point(0) : INVALID;
    Interval product = around(a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi);
    if (product.lo < 0 && a.lo >= 0 && b.lo >= 0) product.lo = 0;
    return product;
}

/* As in the model's language, zero divided by anything is zero. */
OUTLINE Interval i_div(Interval a, Interval b) {
    if (!is_valid(b)) return INVALID;
    if (is_zero(a)) return a;
    if (b.lo <= 0 && b.hi >= 0) return INVALID;
    Interval quotient = around(a.lo / b.lo, a.lo / b.hi, a.hi / b.lo, a.hi / b.hi);
    if (quotient.lo < 0 && a.lo >= 0 && b.lo > 0) quotient.lo = 0;
    return quotient;
}

static inline Interval i_abs(Interval a) {
    if (!is_valid(a)) return INVALID;
    return (Interval){greater(0, greater(a.lo, -a.hi)), magnitude(a)};
}

static inline Interval i_square(Interval a) { return i_mul(i_abs(a), i_abs(a)); }

OUTLINE Interval i_power(Interval a, long exponent) {
    Interval result = point(1);
    for (long k = 0; k < exponent; k++) result = k ? i_mul(result, a) : a;
    return result;
}
