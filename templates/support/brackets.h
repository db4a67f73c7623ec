/* What thinning against brackets needs: sums that follow their changed terms, and a table to draw
   a reaction from. Arrays have room to be read a vector past their end. */
#pragma once
#include "slices.h"

/* A contraction of constant weights with a moving vector. Followed, for each element of that vector,
   by its first place among the sums (or -1) and among the weights; then by the `fan` pairs of
   offsets from those. symepi.stochastic.brackets writes it. */
typedef struct { int sums, seen, size, extent, weights, fan, is_contiguous; } Plan;
typedef struct { double *memory; const int *plans; int is_fresh, has_negative; } Sums;

INLINE vec rounded_outwards(vec sum, vec weight, double change, double outwards) {
    vec term = v_scale(weight, splat(change));
    return v_fma(v_abs(sum) + v_abs(term), splat(outwards), sum + term);
}

/* Add the terms of the elements that have changed. Each addition is rounded down or up, as `end` is
   -1 or 1, so the sums stay bounds however far rounding drifts. */
static __attribute__((noinline, unused)) double *update_sums(Sums *s, int number, const double *weights,
                                                             const double *moving, double end) {
    const Plan plan = *(const Plan *)(s->plans + s->plans[number]);
    const int *firsts = s->plans + s->plans[number] + sizeof plan / sizeof(int), *offsets = firsts + 2 * plan.extent;
    double *sums = s->memory + plan.sums, *seen = s->memory + plan.seen, outwards = end * 0x1p-50;
    if (s->is_fresh) {
        int has_negative = 0;
        memset(sums, 0, plan.size * sizeof(double));
        memset(seen, 0, plan.extent * sizeof(double));
        for (long k = 0; k < plan.weights; k++) has_negative |= weights[k] < 0;
        s->has_negative |= has_negative;
    }
    for (long i = 0; i < plan.extent; i += LANES)
        for (unsigned set = lane_set(~is_equal(load_lanes(moving + i), load_lanes(seen + i))); set; set &= set - 1) {
            long e = i + first_lane(set);
            if (e >= plan.extent || firsts[2 * e] < 0) continue;
            double change = moving[e] - seen[e], *to = sums + firsts[2 * e];
            const double *from = weights + firsts[2 * e + 1];
            seen[e] = moving[e];
            if (plan.is_contiguous)
                for (long k = 0; k < plan.fan; k += LANES)
                    store_lanes(to + k, rounded_outwards(load_lanes(to + k), load_lanes(from + k), change, outwards), plan.fan - k);
            else
                for (const int *at = offsets; at < offsets + 2 * plan.fan; at += 2)
                    to[at[0]] = LANE(rounded_outwards(splat(to[at[0]]), splat(from[at[1]]), change, outwards), 0);
        }
    return sums;
}

/* The ceilings lie in rows of COLUMNS, and are summed down each column, which takes whole vectors. */
enum { COLUMNS = 8 };
typedef struct { double *floors, *ceilings, *above, before[COLUMNS], total; long rows; } Candidates;

/* Returns the least of `bounds`, or NaN if any is. `above` has a row more than the ceilings. */
INLINE double sum_ceilings(Candidates *c, const double *bounds) {
    enum { VECTORS = COLUMNS / LANES };
    const vec *ceilings = (const vec *)c->ceilings, *checked = (const vec *)bounds;
    vec sums[VECTORS], least[VECTORS], *above = (vec *)c->above;
    mask is_number = ~no_lanes();
    for (int k = 0; k < VECTORS; k++) sums[k] = least[k] = splat(0);
    for (long i = 0, end = c->rows * VECTORS; i < end; i += VECTORS)
        for (int k = 0; k < VECTORS; k++) {
            least[k] = smaller(checked[i + k], least[k]);
            is_number &= is_equal(checked[i + k], checked[i + k]);
            above[i + k + VECTORS] = sums[k] += larger(splat(0), ceilings[i + k]);
        }
    double total = 0;
    for (int k = 0; k < COLUMNS; k++) {
        c->before[k] = total;
        total += LANE(sums[k / LANES], k % LANES);
    }
    c->total = total;
    for (int k = 1; k < VECTORS; k++) least[0] = smaller(least[k], least[0]);
    double lowest = 0;
    for (int k = 0; k < LANES; k++) lowest = LANE(least[0], k) < lowest ? LANE(least[0], k) : lowest;
    return any_lane(~is_number) ? NAN : lowest;
}

/* The reaction at `*pick` along the total, leaving the distance into it. It has no branch to
   mispredict, so the searches of successive candidates overlap. */
INLINE long find_candidate(const Candidates *c, double *pick) {
    long place = -1;
    for (int k = 0; k < COLUMNS; k += LANES) place += count_lanes(is_at_most(load_lanes(c->before + k), splat(*pick)));
    double rest = *pick - c->before[place];
    for (long rows = c->rows; rows > 1; rows -= rows >> 1) {
        long stride = (rows >> 1) * COLUMNS;
        place += stride & -(long)(c->above[place + stride] <= rest);
    }
    *pick = rest - c->above[place];
    return place;
}
