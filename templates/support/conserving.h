/* Solve with a sparse M-matrix and never subtract, as Grassmann, Taksar and Heyman do: a pivot
   is the sum of what its column passes on and what it keeps. So every entry of the solution is
   non-negative, and accurate to a few roundings, however long the step. */
#pragma once
#include "lanes.h"

/* Matrix columns in order of elimination, on a symmetric pattern that holds all the fill.
   `order` maps them to states, and `columns` holds their entries' rows, ascending. */
typedef struct { long size; const int *order, *offsets, *diagonal, *columns; } Pattern;

/* `entries` holds the sizes of the off-diagonal entries and, on the diagonal, each column's sum.
   Replaces the right side `x` by the solution. `work` has room for two columns. */
static void solve_conserving(const Pattern *p, vec *entries, vec *x, vec *work) {
    const int *offsets = p->offsets, *diagonal = p->diagonal, *rows = p->columns;
    vec *column = work, *inverse = work + p->size;
    for (long j = 0; j < p->size; j++) {
        vec kept = entries[diagonal[j]];
        for (long e = offsets[j]; e < offsets[j + 1]; e++) column[rows[e]] = entries[e];
        for (long e = offsets[j]; e < diagonal[j]; e++) {
            long k = rows[e];
            vec passed = entries[e] = column[k];
            kept = v_fma(passed, entries[diagonal[k]], kept);
            for (long u = diagonal[k] + 1; u < offsets[k + 1]; u++)
                column[rows[u]] = v_fma(passed, entries[u], column[rows[u]]);
        }
        vec pivot = kept;
        for (long e = diagonal[j] + 1; e < offsets[j + 1]; e++) pivot += column[rows[e]];
        vec scale = inverse[j] = 1.0 / pivot, amount = x[p->order[j]];
        entries[diagonal[j]] = kept * scale;
        for (long e = diagonal[j] + 1; e < offsets[j + 1]; e++) {
            vec *below = &x[p->order[rows[e]]];
            entries[e] = column[rows[e]] * scale;
            *below = v_fma(entries[e], amount, *below);
        }
    }
    for (long j = p->size - 1; j >= 0; j--) {
        vec amount = x[p->order[j]] *= inverse[j];
        for (long e = offsets[j]; e < diagonal[j]; e++) {
            vec *above = &x[p->order[rows[e]]];
            *above = v_fma(entries[e], amount, *above);
        }
    }
}
