/* Taylor series: the sums over lower orders in their recursions, and their values at many times. */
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

/* Evaluate one run's series at a vector of times, and write a row of `width` outputs for each.
   Coefficient k of state i is series[k * stride + i * LANES]. An output whose state is -1 is 0,
   as is one that undershoots 0 by no more than its state's allowance. */
INLINE void write_rows(const double *series, long stride, long order, vec h, const int *states,
                       const double *allowances, long width, double *rows, long row_count) {
    enum { BLOCK = 4 };
    for (long first = 0; first < width; first += BLOCK) {
        long count = width - first < BLOCK ? width - first : BLOCK, at[BLOCK];
        vec value[BLOCK];
        for (int j = 0; j < BLOCK; j++) {
            int state = states[first + (j < count ? j : 0)];
            at[j] = state < 0 ? 0 : state;
            value[j] = splat(series[order * stride + at[j] * LANES]);
        }
        for (long k = order - 1; k >= 0; k--)
            for (int j = 0; j < BLOCK; j++)
                value[j] = v_fma(value[j], h, splat(series[k * stride + at[j] * LANES]));
        for (int j = 0; j < BLOCK; j++) {
            mask shown = is_less(value[j], splat(-allowances[at[j]])) | is_less(splat(0), value[j]);
            value[j] = j < count && states[first + j] >= 0 ? only(shown, value[j]) : splat(0);
        }
        if (count == BLOCK && row_count == LANES) {
            for (int row = 0; row < LANES; row++)
                for (int j = 0; j < BLOCK; j++) rows[row * width + first + j] = LANE(value[j], row);
        } else {
            for (int j = 0; j < count; j++)
                for (int row = 0; row < LANES; row++)
                    if (row < row_count) rows[row * width + first + j] = LANE(value[j], row);
        }
    }
}
