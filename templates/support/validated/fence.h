/* Bounds from differential inequalities, for a box whose Taylor models break down.
 *
 * Each end of each state moves at the extreme of its rate on that face. This forgets how states
 * vary together, but it knows which stay non-negative and what their totals are, so it lasts. */
#pragma once
#include "enclosure.h"

/* Steps over the whole span: the fewest, the most that stiffness may ask for, and the limit. */
#define FENCE_STEPS 1000
#define FENCE_STIFF_STEPS 4000
#define FENCE_MOST_STEPS 10000

/* Each array holds the states, then the totals. `tube` holds them throughout a step. */
typedef struct {
    Solver *s;
    long n, size;
    Interval *box, *tube, *face, *next, *speeds, *tilts;
    Interval during;
    double stiffness;
} Fence;

static int is_member(const Fence *f, long total, long i) {
    return f->s->job->members[(total - f->n) * f->n + i];
}

static Interval sum_of_members(const Fence *f, const Interval *x, long total, long except) {
    Interval sum = point(0);
    for (long i = 0; i < f->n; i++)
        if (i != except && is_member(f, total, i)) sum = i_add(sum, x[i]);
    return sum;
}

/* Where nothing is left no solution lies, and any bound is true. */
static void narrow(Interval *x, Interval by) {
    Interval both = meet(*x, by);
    if (both.lo <= both.hi) *x = both;
}

static void apply_totals(const Fence *f, Interval *x) {
    for (long total = f->n; total < f->size; total++) {
        narrow(x + total, sum_of_members(f, x, total, -1));
        for (long i = 0; i < f->n; i++)
            if (is_member(f, total, i))
                narrow(x + i, i_sub(x[total], sum_of_members(f, x, total, i)));
    }
}

static Number *evaluate_on(Fence *f, Body body, long k, const Interval *x) {
    Expansion *e = &f->s->intervals;
    for (long i = 0; i < f->size; i++) *JET(e->series[i]) = x[i];
    return evaluate(e, body, k, f->during, e->series);
}

/* The rate of i within the tube, while i itself lies in `slab`. */
static Interval rate_on(Fence *f, long i, Interval slab, int with_totals) {
    memcpy(f->face, f->tube, f->size * sizeof(Interval));
    f->face[i] = slab;
    if (with_totals) apply_totals(f, f->face);
    Body drift = f->s->equations->drift;
    Interval rate = *JET(evaluate_on(f, drift, 0, f->face)[i]);
    if (i < f->n || !with_totals) return rate;
    /* The mean value theorem from the lowest corner, above which the members share the total. */
    for (long j = 0; j < f->n; j++)
        f->face[j] = is_member(f, i, j) ? point(f->tube[j].lo) : f->tube[j];
    Interval shared = i_sub(slab, sum_of_members(f, f->face, i, -1));
    Interval gain = i_mul(f->tilts[i], clamp(shared, 0, INFINITY));
    narrow(&rate, i_add(*JET(evaluate_on(f, drift, 0, f->face)[i]), gain));
    return rate;
}

/* Whether the rates are smooth on the tube. Notes the range of each total's slopes in `tilts`. */
static int is_smooth_on_tube(Fence *f) {
    Solver *s = f->s;
    for (long i = 0; i < f->size; i++) {
        Interval *jet = n_variable(&s->jets.m, s->jets.series[i], f->tube[i], i);
        for (long j = 0; j < f->n && i >= f->n; j++) jet[1 + j] = point(is_member(f, i, j));
    }
    Number *rates = evaluate(&s->jets, s->equations->drift, 0, f->during, s->jets.series);
    f->stiffness = 0;
    for (long i = 0; i < f->size; i++) {
        if (!has_slopes(s, rates[i])) return 0;
        const Interval *slopes = JET(rates[i]) + 1;
        if (i < f->n) f->stiffness = greater(f->stiffness, magnitude(slopes[i]));
        for (long j = 0, count = 0; j < f->n && i >= f->n; j++)
            if (is_member(f, i, j))
                f->tilts[i] = count++ ? hull(f->tilts[i], slopes[j]) : slopes[j];
    }
    return 1;
}

/* Where the ends of i come to in the time h, at `share` times their outward speeds. */
static Interval swept(const Fence *f, long i, double h, double share) {
    Interval move = i_mul((Interval){0, h * share}, f->speeds[i]), box = f->box[i];
    if (!is_valid(move)) return INVALID;
    return (Interval){f->speeds[i].lo < 0 ? down(box.lo + move.lo) : box.lo,
                      f->speeds[i].hi > 0 ? up(box.hi + move.hi) : box.hi};
}

/* Finds a tube that no solution leaves in the time h: each end is too slow, or is a zero that
 * the rate does not cross. */
static int find_tube(Fence *f, double h) {
    for (long i = 0; i < f->size; i++) {
        f->tube[i] = swept(f, i, h, 1.25);
        if (f->box[i].lo >= 0) f->tube[i].lo = greater(f->tube[i].lo, 0);
    }
    for (long tries = 0; tries < f->size + 3; tries++) {
        int is_inside = 1;
        for (long i = 0; i < f->size; i++) {
            Interval box = f->box[i], *tube = f->tube + i;
            Interval speeds = {rate_on(f, i, (Interval){tube->lo, box.lo}, 0).lo,
                               rate_on(f, i, (Interval){box.hi, tube->hi}, 0).hi};
            if (!is_valid(speeds)) return 0;
            f->speeds[i] = (Interval){lesser(speeds.lo, 0), greater(speeds.hi, 0)};
            Interval needed = swept(f, i, h, 1), ample = swept(f, i, h, 1.5);
            if (!is_valid(ample)) return 0;
            if (box.lo >= 0 && ample.lo < 0 && rate_on(f, i, point(0), 0).lo >= 0)
                needed.lo = greater(needed.lo, 0), ample.lo = 0;
            if (needed.lo < tube->lo) is_inside = 0, tube->lo = ample.lo;
            if (needed.hi > tube->hi) is_inside = 0, tube->hi = ample.hi;
        }
        if (is_inside) return is_smooth_on_tube(f);
    }
    return 0;
}

static Interval turned(Interval a, int is_upper) { return is_upper ? a : i_neg(a); }

/* One end of i after the time h, as an upper end. While i is above `least` it gains at most the
 * greatest rate there; so it ends below `least`, or below where that rate takes the end. */
static double moved_end(Fence *f, long i, Interval h, int is_upper) {
    double end = turned(f->box[i], is_upper).hi, top = turned(f->tube[i], is_upper).hi;
    double best = top, least = end;
    for (int tries = 0; tries < 2; tries++) {
        Interval slab = turned((Interval){least, greater(top, end)}, is_upper);
        double speed = turned(rate_on(f, i, slab, 1), is_upper).hi;
        double reached = i_add(point(end), i_mul(h, point(speed))).hi;
        if (!isfinite(reached)) break;
        best = lesser(best, greater(reached, least));
        if (!(reached < end)) break;
        least = reached;
    }
    return best;
}

static int record_box(Fence *f, const Interval *x) {
    Number *values = evaluate_on(f, f->s->equations->observe, 0, x);
    for (long k = 0; k < f->s->equations->outputs; k++) {
        if (!is_valid(*JET(values[k]))) return BAD_OUTPUT;
        widen(f->s, k, *JET(values[k]));
    }
    return PROVEN;
}

static int fence_travel(Fence *f, Interval goal) {
    Solver *s = f->s;
    Job *job = s->job;
    double span = whole_span(job);
    for (int has_arrived = 0; !has_arrived;) {
        if (*job->stop) return STOPPED;
        double longest = greater(1 / f->stiffness, span / FENCE_STIFF_STEPS);
        s->next_step = lesser(lesser(longest, span / FENCE_STEPS), 1.5 * s->next_step);
        Interval end, h;
        for (;; s->next_step /= 2) {
            if (job->steps++ > FENCE_MOST_STEPS + job->action_count) return TOO_LONG;
            if (s->next_step < 0x1p-20 * span) return NO_STEP;
            has_arrived = s->time.hi + s->next_step >= goal.lo;
            end = has_arrived ? goal : point(s->time.hi + s->next_step);
            h = clamp(i_sub(end, s->time), 0, INFINITY);
            f->during = hull(s->time, end);
            if (find_tube(f, h.hi)) break;
            /* The speeds in a tube that ran away would spoil the next guess. */
            memset(f->speeds, 0, f->size * sizeof(Interval));
        }
        apply_totals(f, f->tube);
        if (job->between && record_box(f, f->tube)) return BAD_OUTPUT;
        for (long i = 0; i < f->size; i++)
            f->next[i] = (Interval){-moved_end(f, i, h, 0), moved_end(f, i, h, 1)};
        memcpy(f->box, f->next, f->size * sizeof(Interval));
        apply_totals(f, f->box);
        /* Rounding would take an end that underflows below zero, where nothing holds it. */
        for (long i = 0; i < f->size; i++)
            if (f->box[i].lo < 1e-60) f->box[i].lo = lesser(f->box[i].lo, 0);
        s->time = end;
    }
    return PROVEN;
}

static void set_bounds_of_parameter(Solver *s, long slot, Interval value) {
    n_set(&s->jets.m, s->jets.m.p[slot], *JET(s->intervals.m.p[slot]) = value);
}

/* Before the first step the Taylor models still hold, and know how the values are tied. */
static void narrow_by_models(Fence *f) {
    Solver *s = f->s;
    Model *sum = s->ahead[0];
    for (long i = 0; i < f->n; i++) narrow(f->box + i, state_range(s, i));
    for (long total = f->n; total < f->size; total++) {
        tm_constant(s->space, sum, point(0));
        for (long i = 0; i < f->n; i++) {
            if (!is_member(f, total, i)) continue;
            tm_add(s->space, sum, sum, s->state[i], 1);
            tm_shift(sum, about_zero(s->remainder.reach[i]));
        }
        narrow(f->box + total, tm_range(sum));
    }
}

static void add_up_totals(Fence *f) {
    for (long total = f->n; total < f->size; total++)
        f->box[total] = sum_of_members(f, f->box, total, -1);
}

/* Sets the states and parameters to which `values` gives one. */
static int take_values(Fence *f, const Interval *values, const char *is_set, int has_models) {
    Solver *s = f->s;
    int is_moved = 0;
    for (long k = 0; k < f->n + s->equations->parameters; k++) {
        if (!is_set[k]) continue;
        Interval value = values[k];
        if (has_models)
            narrow(&value, k < f->n ? state_range(s, k) : tm_range(s->models.m.p[k - f->n]));
        if (!is_valid(value)) return BAD_JUMP;
        if (k < f->n) f->box[k] = value, is_moved = 1;
        else set_bounds_of_parameter(s, k - f->n, value);
    }
    if (is_moved) add_up_totals(f);
    if (has_models) narrow_by_models(f);
    return PROVEN;
}

static int run_fenced(Solver *s) {
    Job *job = s->job;
    long n = s->n, size = n + s->equations->totals, count = n + s->equations->parameters;
    Interval *memory = grab(s, 6 * size + count, sizeof(Interval)), *values = memory + 6 * size;
    Number inputs[MOST_VARIABLES], *lines = grab(s, job->line_count, sizeof(Number));
    char *is_set = grab(s, count, 1);
    int status = s->arena.exhausted ? NO_MEMORY : begin(s), has_models = 1;
    if (status) return status;
    Fence f = {s, n, size, memory, memory + size, memory + 2 * size, memory + 3 * size,
               memory + 4 * size, memory + 5 * size};
    /* Intervals keep an end that is exactly zero, as Taylor models do not. */
    Algebra *m = &s->intervals.m;
    for (long k = 0; k < s->space->variables; k++) inputs[k] = n_of(m, job->sides[k]);
    run_program(m, job->lines, job->line_count, inputs, lines);
    for (long k = 0; k < count; k++) values[k] = *JET(lines[job->start_lines[k]]), is_set[k] = 1;
    status = take_values(&f, values, is_set, has_models);
    s->next_step = INFINITY;
    for (long row = 0; !status && row < job->action_count; row++) {
        const Action *next = job->actions + row;
        if (next->moves) has_models = 0, status = fence_travel(&f, next->time);
        if (status) break;
        f.during = s->time;
        if (next->kind == SET) {
            act(s, next);
            set_bounds_of_parameter(s, (long)next->index, next->value);
        } else if (next->kind == JUMP) {
            memset(s->intervals.results, 0, count * sizeof(Number));
            Number *y = evaluate_on(&f, s->equations->jump, (long)next->index, f.box);
            for (long k = 0; k < count; k++)
                if ((is_set[k] = y[k] != NULL)) values[k] = *JET(y[k]);
            status = has_models ? act(s, next) : PROVEN;
            if (!status) status = take_values(&f, values, is_set, has_models);
        } else {
            status = record_box(&f, f.box);
            job->rows += !status;
        }
    }
    return status;
}
