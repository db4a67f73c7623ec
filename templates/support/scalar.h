/* The operations of the model language on doubles. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef __FAST_MATH__
#error "symepi kernels need IEEE arithmetic: remove -ffast-math or -Ofast from CFLAGS"
#endif

#define INLINE static inline __attribute__((always_inline))
#define rarely(condition) __builtin_expect(!!(condition), 0)

#if defined(__FMA__) || defined(__ARM_FEATURE_FMA)
#define HAS_FMA 1
INLINE double s_fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
#else
#define HAS_FMA 0
INLINE double s_fma(double a, double b, double c) { return a * b + c; }
#endif

/* The functions of the language that libm has under the same name. */
#define LIBM_FUNCTIONS(DO) \
    DO(exp) DO(log) DO(sqrt) DO(sin) DO(cos) DO(tanh) DO(atan) DO(floor) DO(ceil)
#define FROM_LIBM(name) INLINE double s_##name(double a) { return name(a); }
LIBM_FUNCTIONS(FROM_LIBM)
#define s_abs fabs
#define s_pow pow
INLINE double s_pi(void) { return 3.14159265358979323846; }
INLINE double s_infinity(void) { return INFINITY; }
INLINE double s_factorial(double a) { return tgamma(a + 1); }
INLINE double s_div(double a, double b) { return a == 0 && b == 0 ? 0 : a / b; }
INLINE double s_scale(double a, double b) { return a == 0 ? 0 : a * b; }
INLINE double s_positive(double a) { return a < 0 ? 0 : a; }
/* A NaN on either side passes through, so that it is reported rather than hidden. */
INLINE double s_min(double a, double b) { return a < b || a != a ? a : b; }
INLINE double s_max(double a, double b) { return a > b || a != a ? a : b; }
INLINE double s_lt(double a, double b) { return a < b; }
INLINE double s_le(double a, double b) { return a <= b; }
INLINE double s_eq(double a, double b) { return a == b; }
INLINE double s_ne(double a, double b) { return a != b; }
INLINE double s_and(double a, double b) { return a * b; }
INLINE double s_or(double a, double b) { return a > b ? a : b; }
INLINE double s_not(double a) { return 1 - a; }
INLINE double s_select(double c, double a, double b) { return c != 0 ? a : b; }
