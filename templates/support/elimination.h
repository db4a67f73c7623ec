/* LU factors of a sparse matrix in each lane, on a fixed pattern that holds all its fill. */
#pragma once
#include "lanes.h"

/* Rows in order of elimination. `order` maps them to states; `columns` ascend within a row. */
typedef struct { long size; const int *order, *offsets, *diagonal, *columns; } Pattern;

/* In place, without pivoting. The diagonal is left inverted. */
static void factorize(const Pattern *p, vec *entries, vec *row) {
    for (long i = 0; i < p->size; i++) {
        for (long e = p->offsets[i]; e < p->offsets[i + 1]; e++) row[p->columns[e]] = entries[e];
        for (long e = p->offsets[i]; e < p->diagonal[i]; e++) {
            long k = p->columns[e];
            vec factor = row[k] = row[k] * entries[p->diagonal[k]];
            for (long u = p->diagonal[k] + 1; u < p->offsets[k + 1]; u++)
                row[p->columns[u]] = v_fma(-factor, entries[u], row[p->columns[u]]);
        }
        row[i] = 1.0 / row[i];
        for (long e = p->offsets[i]; e < p->offsets[i + 1]; e++) entries[e] = row[p->columns[e]];
    }
}

/* Replace the right side `x` by the solution. */
static void substitute(const Pattern *p, const vec *entries, vec *x, vec *row) {
    for (long i = 0; i < p->size; i++) {
        vec sum = x[p->order[i]];
        for (long e = p->offsets[i]; e < p->diagonal[i]; e++)
            sum = v_fma(-entries[e], row[p->columns[e]], sum);
        row[i] = sum;
    }
    for (long i = p->size - 1; i >= 0; i--) {
        vec sum = row[i];
        for (long e = p->diagonal[i] + 1; e < p->offsets[i + 1]; e++)
            sum = v_fma(-entries[e], row[p->columns[e]], sum);
        x[p->order[i]] = row[i] = sum * entries[p->diagonal[i]];
    }
}
