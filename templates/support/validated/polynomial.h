/* Sharp bounds of a Taylor model, and the share of its domain where it is below a level. */
#pragma once
#include "taylor_model.h"

#define DEEPEST_CUT 48
#define CUTS_PER_BOUND 400

/* A polynomial on a part of the domain, rescaled to [-1, 1], and its rounding so far. */
typedef struct {
    double *c, slack;
    Interval sides[MOST_VARIABLES];
} Cell;

/* Keeps the part of variable k from `lo` to `hi`: a half or an end of [-1, 1]. The factors are
 * exact and sum to at most 1 in size, and a coefficient adds at most degree + 1 products. */
OUTLINE void restrict_cell(const Space *s, Cell *to, const Cell *from, long k, double lo,
                           double hi) {
    double factors[MOST_DEGREE + 1][MOST_DEGREE + 2] = {{1}}, norm = 0;
    double centre = (lo + hi) / 2, half = (hi - lo) / 2;
    for (long e = 1; e <= s->degree; e++)
        for (long l = 0; l <= e; l++)
            factors[e][l] = centre * factors[e - 1][l] + (l ? half * factors[e - 1][l - 1] : 0);
    /* Ascending, so that a coefficient is read before anything is added to it. */
    for (long i = 0; i < s->size; i++) {
        double c = from->c[i];
        long e = s->powers[i * s->variables + k], j = i;
        norm += fabs(c);
        to->c[i] = c * factors[e][e];
        for (long l = e - 1; l >= 0 && c != 0; l--)
            to->c[j = s->lowered[j * s->variables + k]] += c * factors[e][l];
    }
    Interval side = from->sides[k];
    double mean = middle(side), reach = (side.hi - side.lo) / 2;
    to->slack = over(from->slack + (s->degree + 2) * UNIT * norm);
    if (to != from) memcpy(to->sides, from->sides, s->variables * sizeof(Interval));
    to->sides[k] = (Interval){mean + lo * reach, mean + hi * reach};
}

/* The sum of |c| beyond the constant; and for each variable, a bound of its slope's variation. */
static double survey(const Space *s, const double *c, double *swing) {
    double sum = 0;
    for (long k = 0; k < s->variables; k++) swing[k] = 0, sum += fabs(c[1 + k]);
    for (long i = 1 + s->variables; i < s->size; i++) {
        if (c[i] == 0) continue;
        sum += fabs(c[i]);
        for (long k = 0; k < s->variables; k++)
            swing[k] += s->powers[i * s->variables + k] * fabs(c[i]);
    }
    return over_sum(sum);
}

/* The maximum is at most `outer`, and the value at `place` is at least `inner`. */
typedef struct {
    double outer, inner, goal, place[MOST_VARIABLES];
    long cuts;
} Peak;

/* Branch and bound. Where the polynomial is monotone in a variable, only one face is searched. */
static void climb(const Space *s, Cell *cell, long depth, Peak *peak) {
    double swing[MOST_VARIABLES], top;
    long widest = 0;
    for (int is_reduced = 1; is_reduced;) {
        double spread = survey(s, cell->c, swing), value = down(cell->c[0] - cell->slack);
        top = up(cell->c[0] + over_sum(spread + cell->slack));
        if (value > peak->inner) {
            peak->inner = value;
            for (long k = 0; k < s->variables; k++) peak->place[k] = middle(cell->sides[k]);
        }
        if (top <= peak->inner) break;
        is_reduced = 0;
        for (long k = 0; k < s->variables; k++) {
            double slope = cell->c[1 + k], end = slope > 0 ? 1 : -1;
            /* One at a time, since rounding changes the polynomial that was surveyed. */
            if (!is_reduced && fabs(slope) > over_sum(swing[k]))
                restrict_cell(s, cell, cell, k, end, end), is_reduced = 1;
            if (swing[k] > swing[widest]) widest = k;
        }
    }
    if (top <= peak->inner + peak->goal || swing[widest] == 0 || depth == DEEPEST_CUT ||
        peak->cuts++ >= CUTS_PER_BOUND) {
        peak->outer = greater(peak->outer, top);
        return;
    }
    Cell half = {.c = cell->c + s->size};
    for (int turn = 0; turn < 2; turn++) {
        double lo = (cell->c[1 + widest] > 0) == turn ? -1 : 0;
        restrict_cell(s, &half, cell, widest, lo, lo + 1);
        climb(s, &half, depth + 1, peak);
    }
}

/* The peak of a valid model times `sign`, to within `sharpness` of its spread or its remainder.
 * `room` holds DEEPEST_CUT + 1 polynomials. `place` is in the units of `sides`. */
OUTLINE Peak find_peak(const Space *s, const Model *a, double sign, double sharpness,
                       const Interval *sides, double *room) {
    Peak peak = {.goal = sharpness * a->spread + 0.25 * a->rest};
    for (long k = 0; k < s->variables; k++) peak.place[k] = middle(sides[k]);
    if (a->spread != 0) {
        Cell cell = {.c = room};
        memcpy(cell.sides, sides, s->variables * sizeof(Interval));
        for (long i = 0; i < s->size; i++) room[i] = i ? sign * a->c[i] : 0;
        peak.outer = peak.inner = -INFINITY;
        climb(s, &cell, 0, &peak);
    }
    Interval rest = i_add(point(sign * a->c[0]), about_zero(a->rest));
    peak.outer = i_add(point(peak.outer), rest).hi;
    peak.inner = i_add(point(peak.inner), rest).lo;
    return peak;
}

/* Independent distributions on [0, 1]: cumulative[k, j] encloses that of variable k at j/cells. */
typedef struct {
    long cells, depth;
    const Interval *cumulative;
} Measure;

static double least_mass(const Space *s, const Measure *measure, const Interval *sides) {
    double mass = 1;
    for (long k = 0; k < s->variables; k++) {
        const Interval *table = measure->cumulative + k * (measure->cells + 1);
        long first = ceil(sides[k].lo * measure->cells), last = floor(sides[k].hi * measure->cells);
        double share = down(table[last].lo - table[first].hi);
        mass = share > 0 ? greater(0, down(mass * share)) : 0;
    }
    return mass;
}

/* Adds to masses[0] that of the cells proven at most `level`, and to masses[1] of those above. */
static void weigh(const Space *s, const Measure *measure, const Cell *cell, long depth,
                  Interval level, double *masses) {
    double spread = 0;
    long steepest = -1;
    for (long i = 1; i < s->size; i++) spread += fabs(cell->c[i]);
    Interval range = i_add(point(cell->c[0]), about_zero(over_sum(spread + cell->slack)));
    if (range.hi <= level.lo || range.lo > level.hi) {
        double *mass = masses + (range.lo > level.hi);
        *mass = i_add(point(*mass), point(least_mass(s, measure, cell->sides))).lo;
        return;
    }
    double best = -1;
    for (long k = 0; k < s->variables; k++) {
        double width = cell->sides[k].hi - cell->sides[k].lo;
        double slope = fabs(cell->c[1 + k]) + 0.1 * spread * width;
        if (width * measure->cells > 1 && slope > best) best = slope, steepest = k;
    }
    if (steepest < 0 || depth == measure->depth || 4 * spread <= cell->slack) return;
    Cell half = {.c = cell->c + s->size};
    for (double lo = -1; lo < 1; lo++) {
        restrict_cell(s, &half, cell, steepest, lo, lo + 1);
        weigh(s, measure, &half, depth + 1, level, masses);
    }
}
