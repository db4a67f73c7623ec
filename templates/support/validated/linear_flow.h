/* The flow of a linear equation whose matrix is known only to lie within intervals. */
#pragma once
#include "numbers.h"

#define PEANO_TERMS 6

OUTLINE void matrix_product(long n, Interval *out, const Interval *a, const Interval *b) {
    for (long i = 0; i < n; i++)
        for (long j = 0; j < n; j++) {
            Interval sum = {0, 0};
            double size = 0;
            int vanishes = 1;
            for (long k = 0; k < n; k++) {
                if (is_zero(a[i * n + k]) || is_zero(b[k * n + j])) continue;
                gather_product(&sum, &size, a[i * n + k], b[k * n + j]);
                vanishes = 0;
            }
            double error = over(UNIT * (n + 2) * size);
            out[i * n + j] = vanishes ? sum : (Interval){down(sum.lo - error), up(sum.hi + error)};
        }
}

/* Turns `a`, which holds A(t) times the span for every t, into a matrix that holds the map of
 * d' = A(t) d over the span: the series of Peano and Baker. `room` holds five matrices. */
OUTLINE int linear_flow(long n, Interval *a, Interval *room) {
    long size = n * n;
    Interval *sum = room, *term = sum + size, *next = term + size, *tail = next + size;
    /* Without a negative diagonal, the terms do not cancel, and so intervals lose little. */
    double shift = 0;
    for (long i = 0; i < n; i++) shift = greater(shift, -a[i * n + i].lo);
    for (long i = 0; i < n; i++) a[i * n + i] = i_add(a[i * n + i], point(shift));
    for (long e = 0; e < size; e++) sum[e] = i_add(point(e % (n + 1) == 0), term[e] = a[e]);
    for (long k = 2; k <= PEANO_TERMS; k++) {
        Interval inverse = one_over(k);
        matrix_product(n, next, a, term);
        for (long e = 0; e < size; e++) sum[e] = i_add(sum[e], term[e] = i_mul(next[e], inverse));
    }
    /* With G = |a| / PEANO_TERMS, a tail that holds G (|term| + tail) holds all later terms. */
    for (long e = 0; e < size; e++) {
        a[e] = about_zero(over_sum(magnitude(i_mul(a[e], one_over(PEANO_TERMS)))));
        tail[e] = term[e] = about_zero(magnitude(term[e]));
    }
    for (long tries = 0;; tries++) {
        for (long e = 0; e < size; e++) next[e] = i_add(term[e], tail[e]);
        Interval *image = tail + size;
        matrix_product(n, image, a, next);
        int is_inside = 1;
        for (long e = 0; e < size; e++)
            if (!(image[e].hi <= tail[e].hi)) is_inside = 0, tail[e] = about_zero(2 * image[e].hi);
        if (is_inside) {
            tail = image;
            break;
        }
        if (tries > n + 2) return 0;
    }
    Interval decay = i_function(EXP, point(-shift));
    for (long e = 0; e < size; e++) sum[e] = i_add(sum[e], tail[e]), a[e] = i_mul(decay, sum[e]);
    return 1;
}
