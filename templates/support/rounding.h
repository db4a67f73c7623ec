/* Round amounts to whole individuals by largest remainder, keeping their total. */
#pragma once
#include <math.h>
#include <stdlib.h>

typedef struct { double remainder; long order; double *amount; } Share;

static int by_remainder(const void *left, const void *right) {
    const Share *a = left, *b = right;
    if (a->remainder != b->remainder) return a->remainder > b->remainder ? -1 : 1;
    return a->order < b->order ? -1 : 1;
}

/* The caller sets each share's `amount`. Ties go to the earlier share. */
static void round_shares(Share *shares, long count) {
    double spare = 0;
    for (long k = 0; k < count; k++) {
        double whole = floor(*shares[k].amount);
        shares[k].remainder = *shares[k].amount - whole;
        shares[k].order = k;
        spare += shares[k].remainder;
        *shares[k].amount = whole;
    }
    if (spare == 0) return;
    qsort(shares, count, sizeof(Share), by_remainder);
    for (long k = 0; k < count && k < floor(spare + 0.5); k++) *shares[k].amount += 1;
}
