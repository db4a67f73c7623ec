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

enum { BLOCK = 4 };

/* One run's series, as a vector of times reads them. Coefficient k of state i is at
   `series[k * stride + i * LANES]`, for the expansion at the time `origin`. */
typedef struct { const double *series; long stride, order; double origin; } Expansion;

INLINE void evaluate_block(const Expansion *e, const int *states, vec h, vec *value) {
    const double *series[BLOCK];
    for (int j = 0; j < BLOCK; j++) {
        series[j] = e->series + states[j] * LANES;
        value[j] = splat(series[j][e->order * e->stride]);
    }
    for (long at = (e->order - 1) * e->stride; at >= 0; at -= e->stride)
        for (int j = 0; j < BLOCK; j++) value[j] = v_fma(value[j], h, splat(series[j][at]));
}

/* Write a row of `width` states for each of the `times` before `end`, and return how many.
   It stops where a state is negative that `overshoots` marks. To save a branch, rows past `end`
   are written too, as far as there is `room`; later steps overwrite them. */
static __attribute__((noinline)) long write_rows(
    const Expansion *e, const double *times, double end, const int *states,
    const double *overshoots, long width, double *restrict rows, long room) {
    long done = 0;
    while (times[done] < end) {
        vec at = load_lanes(times + done), value[BLOCK];
        for (long first = 0; first < width; first += BLOCK) {
            /* The last block overlaps the one before it, or repeats the last state. */
            long from = first + BLOCK <= width ? first : width > BLOCK ? width - BLOCK : 0;
            double *row = rows + done * width + from;
            int block[BLOCK];
            for (int j = 0; j < BLOCK; j++) block[j] = states[from + j < width ? from + j : width - 1];
            for (int k = 0; k < LANES; k += 2) __builtin_prefetch(row + (2 * LANES + k) * width, 1);
            evaluate_block(e, block, at - e->origin, value);
            vec lowest = value[0];
            for (int j = 1; j < BLOCK; j++) lowest = smaller(value[j], lowest);
            if (rarely(any_lane(is_less(lowest, splat(0)) & is_less(at, splat(end)))))
                for (int j = 0; j < BLOCK; j++)
                    if (overshoots[block[j]] && any_lane(is_less(value[j], splat(0)) & is_less(at, splat(end))))
                        return done;
            if (width >= BLOCK && done + LANES <= room) {
                for (int k = 0; k < LANES; k++, row += width)
                    for (int j = 0; j < BLOCK; j++) row[j] = LANE(value[j], k);
            } else {
                vec spilled[BLOCK];
                memcpy(spilled, value, sizeof spilled);
                long count = room - done < LANES ? room - done : LANES;
                for (long j = 0; j < BLOCK && j < width; j++)
                    for (long k = 0; k < count; k++) row[k * width + j] = get_lane(spilled + j, k);
            }
        }
        done += count_lanes(is_less(at, splat(end)));
    }
    return done;
}
