/* Slices and contractions over dense strata, by the rules that symepi.codegen.strides writes.
   The `s_` loops fill vectors with the strata of one run; the `v_` loops take a run in each lane.
   Both add the same terms in the same order. Arrays have room to be read one vector past the end. */
#pragma once
#include "lanes.h"

/* Where rules are constants, each use of a routine is compiled for its own. */
#ifdef FITTED
#define ROUTINE INLINE
#else
#define ROUTINE static
#endif

/* Followed by each row's place in the buffer and in the array. */
typedef struct { int base, rows, length, step, stride; } Slice;
/* Followed by each row's place in the array. */
typedef struct { int rows, length, stride, terms, term_stride; } Reduction;
/* out[batch, row, i] sums a[batch, row, term] b[batch, term, i]; a paired `a` runs along i too.
   Followed by each term's place in a and b, and then each batch's in out, a and b. */
typedef struct {
    int size, batches, rows, length, terms, out_stride, row_stride, is_paired, is_swapped;
} Product;
enum { BROADCAST, ANY, CAREFUL };

/* Store the lanes of a vector, but no more than `rest` of them. */
INLINE void store_lanes(double *to, vec a, long rest) {
    if (rarely(rest < LANES)) {
        for (int k = 0; k + 1 < LANES; k++)
            if (k < rest) to[k] = LANE(a, k);
    } else {
        memcpy(to, &a, sizeof a);
    }
}

/* The largest lane, or NaN if any is. */
INLINE double largest_lane(vec a) {
    double largest = LANE(a, 0);
    for (int k = 1; k < LANES; k++) largest = s_max(largest, LANE(a, k));
    return largest;
}

/* Copy numbers, and tell whether all are finite. */
static inline int copy_finite(double *to, const double *from, long count) {
    mask finite = ~no_lanes();
    long i = 0;
    for (; i + LANES <= count; i += LANES) {
        finite &= is_finite(load_lanes(from + i));
        store_lanes(to + i, load_lanes(from + i), LANES);
    }
    for (; i < count; i++) finite &= is_finite(splat(to[i] = from[i]));
    return !any_lane(~finite);
}

#define NAME(name) s_##name
#define ELEMENT double
#define WIDTH LANES
#define GET load_lanes
#define PUT store_lanes
#define SPREAD splat
#include "slice_loops.h"

#define NAME(name) v_##name
#define ELEMENT vec
#define WIDTH 1
#define GET(from) (*(from))
#define PUT(to, value, rest) (*(to) = (value))
#define SPREAD(value) (value)
#include "slice_loops.h"
