/* `vec` holds one double for each of LANES independent runs, and `mask` one truth for each.
   Every operation rounds each lane exactly as its scalar twin does. */
#pragma once
#include "scalar.h"

#ifndef MOST_LANES
#define MOST_LANES 8
#endif

#ifndef LANES
#if MOST_LANES >= 8 && defined(__AVX512F__)
#define LANES 8
#elif MOST_LANES >= 4 && defined(__AVX2__)
#define LANES 4
#elif MOST_LANES >= 2
#define LANES 2
#else
#define LANES 1
#endif
#endif

#if LANES == 1
typedef double vec;
typedef int64_t mask;
typedef uint64_t bits;
#define TRUTH(comparison) (-(mask)(comparison))
INLINE bits bits_of(vec a) { bits b; memcpy(&b, &a, sizeof b); return b; }
INLINE vec from_bits(bits b) { vec a; memcpy(&a, &b, sizeof a); return a; }
INLINE vec splat(double a) { return a; }
INLINE vec blend(mask m, vec a, vec b) { return m ? a : b; }
#define LANE(v, k) (v)
#else
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
#define TRUTH(comparison) ((mask)(comparison))
INLINE bits bits_of(vec a) { return (bits)a; }
INLINE vec from_bits(bits b) { return (vec)b; }
INLINE vec splat(double a) { return a - (vec){0}; }
INLINE vec blend(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
#define LANE(v, k) (v)[k]
#endif

/* The builtins stand in for <immintrin.h>, which would add a third to the time of a build. */
#if LANES == 8 && defined(__AVX512DQ__)
typedef long long signed_lanes __attribute__((vector_size(64)));
INLINE unsigned lane_set(mask m) { return __builtin_ia32_cvtq2mask512((signed_lanes)m); }
#elif LANES == 4 && defined(__AVX__)
INLINE unsigned lane_set(mask m) { return __builtin_ia32_movmskpd256((vec)m); }
#elif LANES == 2 && defined(__SSE2__)
INLINE unsigned lane_set(mask m) { return __builtin_ia32_movmskpd((vec)m); }
#else
INLINE unsigned lane_set(mask m) {
    unsigned set = 0;
    for (int k = 0; k < LANES; k++) set |= (unsigned)(LANE(m, k) & 1) << k;
    return set;
}
#endif

#if LANES == 1 || !HAS_FMA
INLINE vec v_fma(vec a, vec b, vec c) {
#if LANES == 1
    return s_fma(a, b, c);
#else
    return a * b + c;
#endif
}
#elif defined(__clang__)
INLINE vec v_fma(vec a, vec b, vec c) {
#pragma clang fp contract(on)
    return a * b + c;
}
#elif LANES == 8
INLINE vec v_fma(vec a, vec b, vec c) { return __builtin_ia32_vfmaddpd512_mask(a, b, c, 255, 4); }
#elif LANES == 4
INLINE vec v_fma(vec a, vec b, vec c) { return __builtin_ia32_vfmaddpd256(a, b, c); }
#elif defined(__FMA__)
INLINE vec v_fma(vec a, vec b, vec c) { return __builtin_ia32_vfmaddpd(a, b, c); }
#else
INLINE vec v_fma(vec a, vec b, vec c) { return (vec){s_fma(a[0], b[0], c[0]), s_fma(a[1], b[1], c[1])}; }
#endif

INLINE int any_lane(mask m) { return lane_set(m) != 0; }
INLINE int first_lane(unsigned set) { return __builtin_ctz(set); }
INLINE int count_lanes(mask m) { return __builtin_popcount(lane_set(m)); }
INLINE double get_lane(const vec *v, long k) { return ((const double *)v)[k]; }
INLINE void set_lane(vec *v, long k, double a) { ((double *)v)[k] = a; }
INLINE int has_lane(const mask *m, int k) { return ((const int64_t *)m)[k] != 0; }
INLINE void mark_lane(mask *m, int k, int truth) { ((int64_t *)m)[k] = -(int64_t)(truth != 0); }
INLINE vec load_lanes(const double *from) { vec a; memcpy(&a, from, sizeof a); return a; }

INLINE mask is_less(vec a, vec b) { return TRUTH(a < b); }
INLINE mask is_at_most(vec a, vec b) { return TRUTH(a <= b); }
INLINE mask is_equal(vec a, vec b) { return TRUTH(a == b); }
INLINE mask no_lanes(void) { return is_less(splat(0), splat(0)); }
INLINE vec only(mask m, vec a) { return from_bits((bits)m & bits_of(a)); }
INLINE vec v_abs(vec a) { return from_bits(bits_of(a) & (UINT64_MAX >> 1)); }
INLINE mask is_finite(vec a) { return is_less(v_abs(a), splat(INFINITY)); }
/* Quicker than v_min and v_max: with a NaN on either side, these give the second argument. */
#if LANES == 8 && defined(__AVX512F__) && defined(__clang__)
INLINE vec smaller(vec a, vec b) { return __builtin_ia32_minpd512(a, b, 4); }
INLINE vec larger(vec a, vec b) { return __builtin_ia32_maxpd512(a, b, 4); }
#elif LANES == 8 && defined(__AVX512F__)
INLINE vec smaller(vec a, vec b) { return __builtin_ia32_minpd512_mask(a, b, a, 255, 4); }
INLINE vec larger(vec a, vec b) { return __builtin_ia32_maxpd512_mask(a, b, a, 255, 4); }
#elif LANES == 4 && defined(__AVX__)
INLINE vec smaller(vec a, vec b) { return __builtin_ia32_minpd256(a, b); }
INLINE vec larger(vec a, vec b) { return __builtin_ia32_maxpd256(a, b); }
#elif LANES == 2 && defined(__SSE2__)
INLINE vec smaller(vec a, vec b) { return __builtin_ia32_minpd(a, b); }
INLINE vec larger(vec a, vec b) { return __builtin_ia32_maxpd(a, b); }
#else
INLINE vec smaller(vec a, vec b) { return blend(is_less(a, b), a, b); }
INLINE vec larger(vec a, vec b) { return blend(is_less(b, a), a, b); }
#endif

INLINE vec v_div(vec a, vec b) { return only(~is_equal(v_abs(a) + v_abs(b), splat(0)), a / b); }
INLINE vec v_scale(vec a, vec b) { return only(~is_equal(a, splat(0)), a * b); }
INLINE vec v_positive(vec a) { return only(~is_less(a, splat(0)), a); }
INLINE vec v_min(vec a, vec b) { return blend(is_equal(a, a), smaller(a, b), a); }
INLINE vec v_max(vec a, vec b) { return blend(is_equal(a, a), larger(a, b), a); }
INLINE vec v_lt(vec a, vec b) { return only(is_less(a, b), splat(1)); }
INLINE vec v_le(vec a, vec b) { return only(is_at_most(a, b), splat(1)); }
INLINE vec v_eq(vec a, vec b) { return only(is_equal(a, b), splat(1)); }
INLINE vec v_ne(vec a, vec b) { return only(~is_equal(a, b), splat(1)); }
INLINE vec v_and(vec a, vec b) { return a * b; }
INLINE vec v_or(vec a, vec b) { return larger(a, b); }
INLINE vec v_not(vec a) { return 1.0 - a; }
INLINE vec v_select(vec c, vec a, vec b) { return blend(is_equal(c, splat(0)), b, a); }

#define LANE_BY_LANE(name)                                               \
    static inline vec v_##name(vec a) {                                  \
        for (int k = 0; k < LANES; k++) LANE(a, k) = s_##name(LANE(a, k)); \
        return a;                                                        \
    }
LIBM_FUNCTIONS(LANE_BY_LANE)
LANE_BY_LANE(factorial)

static inline vec v_pow(vec a, vec b) {
    for (int k = 0; k < LANES; k++) LANE(a, k) = pow(LANE(a, k), LANE(b, k));
    return a;
}

/* Split a positive normal number into 2^exponent times a mantissa in [sqrt(1/2), sqrt(2)). */
INLINE vec split_binary(vec a, vec *exponent) {
    const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
    bits biased = (bits_of(a) + (one - root_half)) >> 52;
    *exponent = from_bits(biased | 0x4330000000000000) - (0x1p52 + 1023);
    return from_bits(bits_of(a) - (biased << 52) + one);
}

/* a^power within 0.3%, for choosing steps. Needs a >= 0 and |power| <= 1/2; a NaN counts as huge. */
INLINE vec rough_power(vec a, double power) {
    vec exponent, m = split_binary(larger(smaller(a, splat(1e300)), splat(1e-300)), &exponent) - 1.0;
    vec y = power * (exponent + m * (1.4445 + m * (-0.7540 + m * 0.4520)));
    vec shifted = y + 0x1.8p52, f = y - (shifted - 0x1.8p52);
    vec mantissa = 1.0 + f * (0.6932 + f * (0.2423 + f * 0.0555));
    return from_bits(bits_of(mantissa) + (bits_of(shifted) << 52));
}
