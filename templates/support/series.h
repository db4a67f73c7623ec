/* The sums over lower orders in the Taylor recursions. */
#pragma once
#include "lanes.h"

INLINE vec v_inverse_order(long k) { return splat(1.0 / k); }
INLINE vec v_is_first_order(long k) { return splat(k == 1); }

/* Two partial sums, from both ends, halve the chain of dependent operations. */
INLINE vec v_convolve(const vec *a, const vec *b, long k) {
    vec rising = splat(0), falling = splat(0);
    long j = k / 2;
    if (2 * j == k) rising = a[j] * b[j], j--;
    for (; j > 0; j--) {
        rising = v_fma(a[j], b[k - j], rising);
        falling = v_fma(a[k - j], b[j], falling);
    }
    return rising + falling;
}

INLINE vec v_convolve_weighted(const vec *a, const vec *b, long k) {
    vec sum = splat(0);
    for (long j = 1; j < k; j++) sum = v_fma((double)j * a[j], b[k - j], sum);
    return sum;
}
