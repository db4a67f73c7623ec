/* LU factors of one run's sparse matrix, on a fixed pattern that holds all its fill. Vectors run
   along the stretches of neighbouring columns that dense coupling leaves. */
#pragma once
#include "lanes.h"

/* Rows in order of elimination; `order` maps them to unknowns. `columns` ascend within a row, and
   `stretches` says how many run on from each entry, on the same side of the diagonal. */
typedef struct { long size; const int *order, *offsets, *diagonal, *columns, *stretches; } Layout;

/* The product of the entries from `e` up to `end` with a full row. */
INLINE double row_product(const Layout *p, const double *entries, long e, long end, const double *row) {
    double sum = 0;
    vec even = splat(0), odd = splat(0);
    if (e == end) return 0;
    if (end - e < 2 * LANES) {
        for (; e < end; e++) sum = s_fma(entries[e], row[p->columns[e]], sum);
        return sum;
    }
    while (e < end) {
        const double *from = row + p->columns[e];
        long rest = p->stretches[e];
        for (; rest >= LANES; rest -= LANES, e += LANES, from += LANES) {
            vec next = v_fma(load_lanes(entries + e), load_lanes(from), even);
            even = odd, odd = next;
        }
        for (; rest; rest--) sum += entries[e++] * *from++;
    }
    for (int k = 0; k < LANES; k++) sum += LANE(even, k) + LANE(odd, k);
    return sum;
}

/* In place, without pivoting. The diagonal is left inverted. */
static void factorize_run(const Layout *p, double *entries, double *row) {
    for (long i = 0; i < p->size; i++) {
        for (long e = p->offsets[i]; e < p->offsets[i + 1]; e++) row[p->columns[e]] = entries[e];
        for (long e = p->offsets[i]; e < p->diagonal[i]; e++) {
            const long k = p->columns[e], end = p->offsets[k + 1];
            const double factor = -(row[k] *= entries[p->diagonal[k]]);
            /* The pattern is symmetric and the matrix is not, so many entries stay zero. */
            for (long u = p->diagonal[k] + 1; factor != 0 && u < end;) {
                double *to = row + p->columns[u];
                long rest = p->stretches[u];
                for (; rest >= LANES; rest -= LANES, u += LANES, to += LANES) {
                    vec sum = v_fma(splat(factor), load_lanes(entries + u), load_lanes(to));
                    memcpy(to, &sum, sizeof sum);
                }
                for (; rest; rest--, to++) *to = s_fma(factor, entries[u++], *to);
            }
        }
        row[i] = 1.0 / row[i];
        for (long e = p->offsets[i]; e < p->offsets[i + 1]; e++) entries[e] = row[p->columns[e]];
    }
}

/* Replace the first `count` unknowns of a right side by the solution's; the others are zero. */
static void substitute_run(const Layout *p, const double *entries, double *x, long count, double *row) {
    for (long i = 0; i < p->size; i++) {
        double given = p->order[i] < count ? x[p->order[i]] : 0;
        row[i] = given - row_product(p, entries, p->offsets[i], p->diagonal[i], row);
    }
    for (long i = p->size - 1; i >= 0; i--) {
        row[i] -= row_product(p, entries, p->diagonal[i] + 1, p->offsets[i + 1], row);
        row[i] *= entries[p->diagonal[i]];
        if (p->order[i] < count) x[p->order[i]] = row[i];
    }
}
