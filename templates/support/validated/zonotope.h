/* The remainder of the state: all sums of its generators, each times a number in [-1, 1].
 *
 * A linear map carries such a set exactly, so it does not wrap as a box would. */
#pragma once
#include "interval.h"

typedef struct {
    long states, count, capacity;
    double *generators, *scaled; /* [generator, state] */
    double *lengths;             /* squared, of the scaled generators */
    double *reach;               /* the radii of a box around the set */
    double *centre;              /* scratch for a matrix */
} Zonotope;

static void measure_reach(Zonotope *z) {
    long n = z->states;
    for (long i = 0; i < n; i++) {
        double sum = 0;
        for (long g = 0; g < z->count; g++) sum += fabs(z->generators[g * n + i]);
        z->reach[i] = over_sum(sum);
    }
}

static inline double inner_product(const double *a, const double *b, long n) {
    double sum = 0;
    for (long i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* Folds the shortest generator into the one most nearly parallel; what is left joins `box`. */
static void merge_shortest(Zonotope *z, double *box) {
    long n = z->states, shortest = 0, partner = -1;
    for (long g = 1; g < z->count; g++)
        if (z->lengths[g] < z->lengths[shortest]) shortest = g;
    double *small = z->generators + shortest * n, best = 0, share = 0;
    for (long g = 0; g < z->count; g++) {
        double along = inner_product(z->scaled + g * n, z->scaled + shortest * n, n);
        if (g != shortest && z->lengths[g] > 1e-200 && along * along > best * z->lengths[g])
            partner = g, share = along / z->lengths[g], best = along * share;
    }
    double growth = up(1 + fabs(share));
    for (long i = 0; i < n; i++) {
        if (z->reach[i] == 0) continue;
        double left_over = fabs(small[i]);
        if (partner >= 0) {
            double *large = z->generators + partner * n + i;
            left_over = fabs(small[i] - share * *large) + 4 * UNIT * growth * fabs(*large);
            *large *= growth;
            z->scaled[partner * n + i] *= growth;
        }
        box[i] = over(box[i] + left_over);
    }
    if (partner >= 0) z->lengths[partner] *= growth * growth;
    long last = --z->count;
    memmove(small, z->generators + last * n, n * sizeof(double));
    memmove(z->scaled + shortest * n, z->scaled + last * n, n * sizeof(double));
    z->lengths[shortest] = z->lengths[last];
}

/* Adds a box with these radii, which it uses up. */
OUTLINE void add_box(Zonotope *z, double *box) {
    long n = z->states;
    if (z->count + n > z->capacity) {
        /* Each state in units of its own error, so that a small compartment keeps a small one. */
        measure_reach(z);
        for (long i = 0; i < n; i++) {
            double unit = 1 / (z->reach[i] + box[i] + TINY);
            for (long g = 0; g < z->count; g++)
                z->scaled[g * n + i] = unit * z->generators[g * n + i];
        }
        for (long g = 0; g < z->count; g++)
            z->lengths[g] = inner_product(z->scaled + g * n, z->scaled + g * n, n);
        while (z->count + n > z->capacity) merge_shortest(z, box);
    }
    for (long i = 0; i < n; i++) {
        if (box[i] == 0) continue;
        double *generator = z->generators + z->count++ * n;
        memset(generator, 0, n * sizeof(double));
        generator[i] = box[i];
    }
    measure_reach(z);
}

/* The image under every matrix in `slopes`, plus a box. */
OUTLINE void carry(Zonotope *z, const Interval *slopes, double *box) {
    long n = z->states;
    for (long i = 0; i < n; i++) {
        double error = 0;
        int is_moved = 0;
        for (long j = 0; j < n; j++) {
            double centre = z->centre[i * n + j] = middle(slopes[i * n + j]);
            double spread = radius(slopes[i * n + j]);
            error += over(spread + (n + 1) * UNIT * fabs(centre)) * z->reach[j];
            is_moved |= z->reach[j] != 0 && !is_zero(slopes[i * n + j]);
        }
        if (is_moved) box[i] = over(box[i] + error);
    }
    for (long g = 0; g < z->count; g++) {
        double *generator = z->generators + g * n;
        for (long i = 0; i < n; i++) z->scaled[i] = inner_product(z->centre + i * n, generator, n);
        memcpy(generator, z->scaled, n * sizeof(double));
    }
    add_box(z, box);
}
