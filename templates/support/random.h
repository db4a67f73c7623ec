/* One random stream for each run: xoshiro256++ (Blackman and Vigna, "Scrambled linear
   pseudorandom number generators"), started from a hash of the seed's key and the run's number. */
#pragma once
#include "lanes.h"

typedef struct { bits word[4]; } Streams;

/* The finalizer of SplitMix64 (Steele, Lea and Flood): a bijection that spreads every bit. */
#define SCRAMBLE(z) \
    (z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9, z = (z ^ (z >> 27)) * 0x94d049bb133111eb, z ^= z >> 31)
INLINE uint64_t scramble(uint64_t z) { return SCRAMBLE(z); }

static inline void seed_stream(Streams *streams, int lane, const uint64_t *key, uint64_t run) {
    for (int k = 0; k < 4; k++)
        ((uint64_t *)&streams->word[k])[lane] = scramble(key[k] + scramble(4 * run + k + 1));
}

#define ROTATED(x, by) (((x) << (by)) | ((x) >> (64 - (by))))

/* One step on the four words `s`, which are integers or vectors of them. */
#define XOSHIRO(type, s, result)                  \
    do {                                          \
        type shifted = s[1] << 17;                \
        result = ROTATED(s[0] + s[3], 23) + s[0]; \
        s[2] ^= s[0];                             \
        s[3] ^= s[1];                             \
        s[1] ^= s[2];                             \
        s[0] ^= s[3];                             \
        s[2] ^= shifted;                          \
        s[3] = ROTATED(s[3], 45);                 \
    } while (0)

/* Undo draws of one lane, whose first word is at `stream`. */
static inline void rewind_stream(uint64_t *stream, long draws) {
    uint64_t *s0 = stream, *s1 = s0 + LANES, *s2 = s1 + LANES, *s3 = s2 + LANES;
    while (draws--) {
        uint64_t mixed = ROTATED(*s3, 19), folded = *s1 ^ *s2;
        uint64_t second = folded ^ (folded << 17) ^ (folded << 34) ^ (folded << 51);
        *s0 ^= mixed;
        *s2 = *s1 ^ second ^ *s0;
        *s1 = second;
        *s3 = mixed ^ second;
    }
}

INLINE bits next_bits(Streams *streams) {
    bits result;
    XOSHIRO(bits, streams->word, result);
    return result;
}

/* The midpoint of one of 2^52 equal parts of (0, 1): never 0 or 1. */
INLINE vec uniform_of(bits word) { return from_bits((word >> 12) | 0x3ff0000000000000) - (1 - 0x1p-53); }
INLINE vec next_uniform(Streams *streams) { return uniform_of(next_bits(streams)); }

/* -log(u), by the series of atanh, to within a few units in the last place. */
INLINE vec minus_log(vec u) {
    vec exponent, m = split_binary(u, &exponent);
    vec s = (m - 1.0) / (m + 1.0), z = s * s, zz = z * z;
    vec even = splat(2.0 / 17), odd = splat(2.0 / 19);
    for (int k = 13; k > 0; k -= 4) {
        even = v_fma(even, zz, splat(2.0 / k));
        odd = v_fma(odd, zz, splat(2.0 / (k + 2)));
    }
    return v_fma(exponent, splat(-0.69314718055994530942), -s * v_fma(odd, z, even));
}

INLINE vec next_exponential(Streams *streams) { return minus_log(next_uniform(streams)); }

/* The same draws for a run that has the streams to itself, in their first lane. */
INLINE uint64_t lone_bits(Streams *streams) {
#if LANES == 1
    return next_bits(streams);
#else
    uint64_t s[4], result;
    for (int k = 0; k < 4; k++) s[k] = ((uint64_t *)streams)[k * LANES];
    XOSHIRO(uint64_t, s, result);
    for (int k = 0; k < 4; k++) ((uint64_t *)streams)[k * LANES] = s[k];
    return result;
#endif
}

INLINE double lone_uniform(Streams *streams) {
    uint64_t word = (lone_bits(streams) >> 12) | 0x3ff0000000000000;
    double above_one;
    memcpy(&above_one, &word, sizeof word);
    return above_one - (1 - 0x1p-53);
}

INLINE double lone_exponential(Streams *streams) { return LANE(minus_log(splat(lone_uniform(streams))), 0); }
