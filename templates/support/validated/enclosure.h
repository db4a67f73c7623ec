/* A box's whole run: its actions in order, the steps between them, and the bounds of outputs. */
#pragma once
#include "enclosure_step.h"

#define DEEPEST_SWEEP 10
#define LAP_STEPS 64

/* Outputs of the true state, whose Taylor models are `ahead`. */
OUTLINE Number *observe(Solver *s, Number time, Interval during) {
    for (long i = 0; i < s->n; i++) *JET(s->intervals.series[i]) = tm_range(s->ahead[i]);
    evaluate(&s->intervals, s->equations->observe, 0, during, s->intervals.series);
    s->equations->observe(&s->models.m, 0, time, s->ahead, s->models.results);
    return s->models.results;
}

/* After `flow` or `jump`: moves the remainder's share into `ahead`. */
static void box_flow(Solver *s) {
    for (long i = 0; i < s->n; i++) {
        Model *x = s->ahead[i];
        x->rest = over_sum(x->rest + remainder_along(s, s->slopes + i * s->n));
    }
}

static void note_witness(Solver *s, long output, int side, const Peak *peak, Interval times) {
    long count = s->space->variables;
    double *witness = s->job->witnesses + (2 * output + side) * (2 + count);
    if (peak->inner <= witness[0]) return;
    witness[0] = peak->inner;
    witness[1] = times.lo + (times.hi - times.lo) * (s->job->between ? peak->place[count - 1] : 0);
    memcpy(witness + 2, peak->place, count * sizeof(double));
}

/* Bounds an observed output, and adds to the row's inner bounds. Returns the outer ones. */
OUTLINE Interval bound_output(Solver *s, long output, Interval times) {
    Job *job = s->job;
    Bounds *bounds = job->bounds + job->rows * s->equations->outputs + output;
    Model *value = s->models.results[output];
    Interval plain = *JET(s->intervals.results[output]);
    if (!tm_is_valid(value)) return plain;
    Interval outer = meet(tm_range(value), plain);
    for (int side = 0; side < 2; side++) {
        if (side ? outer.hi <= bounds->inner.hi : outer.lo >= bounds->inner.lo) continue;
        Peak peak = find_peak(s->space, value, side ? 1 : -1, job->sharpness, s->sides, s->room);
        if (side)
            outer.hi = lesser(peak.outer, outer.hi),
            bounds->inner.hi = greater(peak.inner, bounds->inner.hi);
        else
            outer.lo = greater(-peak.outer, outer.lo),
            bounds->inner.lo = lesser(-peak.inner, bounds->inner.lo);
        note_witness(s, output, side, &peak, times);
    }
    return outer;
}

static void widen(Solver *s, long output, Interval by) {
    Interval *outer = &s->job->bounds[s->job->rows * s->equations->outputs + output].outer;
    *outer = (Interval){lesser(outer->lo, by.lo), greater(outer->hi, by.hi)};
}

static void weigh_output(Solver *s, long output) {
    Job *job = s->job;
    Model *value = s->models.results[output];
    if (!job->level_count || !tm_is_valid(value)) return;
    Cell cell = {.c = memcpy(s->room, value->c, s->space->size * sizeof(double)),
                 .slack = value->rest};
    memcpy(cell.sides, s->sides, s->space->variables * sizeof(Interval));
    double *masses =
        job->masses + 2 * (job->rows * s->equations->outputs + output) * job->level_count;
    for (long k = 0; k < job->level_count; k++) {
        weigh(s->space, &job->measure, &cell, 0, job->levels[k], masses + 2 * k);
        Interval range = tm_range(value);
        if (range.lo <= job->levels[k].hi && job->levels[k].lo < range.hi)
            blame(&s->models.m, value);
    }
}

/* Adds the state in `ahead`, which holds at `time`, to the present row. */
static int record(Solver *s, Interval time) {
    s->models.m.next = s->models.m.pool;
    observe(s, n_of(&s->models.m, time), time);
    for (long k = 0; k < s->equations->outputs; k++) {
        Interval outer = bound_output(s, k, point(middle(time)));
        if (!is_valid(outer)) return s->job->culprit = k, BAD_OUTPUT;
        widen(s, k, outer);
        weigh_output(s, k);
    }
    return PROVEN;
}

/* Observes at the times from + (to - from) u into the step, where u is the last variable. */
static Number *observe_part(Solver *s, Interval from, Interval to, Interval part, double longest) {
    Algebra *m = &s->models.m;
    long last = s->space->variables - 1;
    m->next = m->pool;
    Number h = n_variable(m, fresh(m), s->sides[last] = part, last);
    tm_shift(n_times(m, h, h, i_sub(to, from)), from);
    Interval span = clamp(tm_range(h), 0, longest);
    flow(s, h, span);
    box_flow(s);
    tm_shift(h, s->time);
    return observe(s, h, i_add(s->time, span));
}

/* Bounds the outputs over a part of a step, halving it where its length spoils a bound. */
static int sweep(Solver *s, Interval from, Interval to, Interval part, double longest, long depth) {
    Job *job = s->job;
    long count = s->equations->outputs;
    Interval times = {middle(s->time) + middle(from), middle(s->time) + middle(to)};
    Number *values = observe_part(s, from, to, point(middle(part)), longest);
    for (long k = 0; k < count; k++) s->rests[k] = ((Model *)values[k])->rest;
    observe_part(s, from, to, part, longest);
    int is_coarse = 0;
    for (long k = 0; k < count; k++) {
        Interval outer = s->pending[k] = bound_output(s, k, times), harmless = job->harmless[k];
        Interval inner = job->bounds[job->rows * count + k].inner;
        double margin = job->sharpness * (inner.hi - inner.lo) + 4 * s->rests[k];
        if (!is_valid(outer) && depth == DEEPEST_SWEEP) return job->culprit = k, BAD_OUTPUT;
        is_coarse |= !is_valid(outer) || outer.hi > greater(inner.hi + margin, harmless.hi) ||
                     outer.lo < lesser(inner.lo - margin, harmless.lo);
    }
    if (!is_coarse || depth == DEEPEST_SWEEP) {
        for (long k = 0; k < count; k++) widen(s, k, s->pending[k]);
        return PROVEN;
    }
    int status = sweep(s, from, to, (Interval){part.lo, middle(part)}, longest, depth + 1);
    return status ? status
                  : sweep(s, from, to, (Interval){middle(part), part.hi}, longest, depth + 1);
}

static void flow_for(Solver *s, Interval span) {
    s->models.m.next = s->models.m.pool;
    flow(s, n_of(&s->models.m, span), span);
}

/* Whether steps have all but stopped, as before a pole: the last lap of them was no longer than
 * the one before, added little to the time passed, and at that pace the limit comes first. */
static int is_creeping(Solver *s, double goal) {
    const Job *job = s->job;
    if (job->steps % LAP_STEPS) return 0;
    double now = s->time.hi, before = s->lap;
    s->lap = now - s->lap_start, s->lap_start = now;
    return s->lap <= before && 1e5 * s->lap < now - job->start.lo &&
           s->lap * (job->most_steps - job->steps) < LAP_STEPS * (goal - now);
}

/* Whether the remainder has outgrown the states, or is large and has stalled the steps. */
static int is_swamped(Solver *s, double h) {
    s->longest_step = greater(s->longest_step, h);
    double share = s->next_step && 32 * s->next_step < s->longest_step ? 0.05 : 2;
    for (long i = 0; i < s->n; i++)
        if (s->remainder.reach[i] > share * s->largest + 1e-100) return 1;
    return 0;
}

/* Steps to the time of `goal`. The actions from `*next` up to it are records, which the steps
 * pass without stopping. */
static int travel(Solver *s, const Action **next, const Action *goal) {
    Job *job = s->job;
    s->smooth_until = -INFINITY;
    for (int has_arrived = 0; !has_arrived;) {
        Interval end, from = point(0), whole = {0, 1};
        if (*job->stop) return STOPPED;
        if (job->steps++ == job->most_steps) return TOO_LONG;
        if (is_creeping(s, goal->time.lo)) return NO_STEP;
        int status = find_step(s, goal->time, &end, &has_arrived);
        if (status) return status;
        Interval h = clamp(i_sub(end, s->time), 0, INFINITY);
        for (; *next < goal && (has_arrived || (*next)->time.hi <= end.lo); ++*next, job->rows++) {
            Interval to = clamp(i_sub((*next)->time, s->time), 0, h.hi);
            flow_for(s, to);
            box_flow(s);
            if ((status = record(s, (*next)->time))) return status;
            if (job->between && (status = sweep(s, from, to, whole, h.hi, 0))) return status;
            from = to;
        }
        if (job->between && (status = sweep(s, from, h, whole, h.hi, 0))) return status;
        flow_for(s, h);
        sharpen_slopes(s, h);
        if (!adopt(s)) return TOO_WIDE;
        if (is_swamped(s, h.hi)) return TOO_WIDE;
        s->time = end;
    }
    return PROVEN;
}

static int act(Solver *s, const Action *action) {
    if (action->kind == JUMP) return jump(s, (long)action->index, 1);
    if (action->kind == SET) {
        s->models.m.next = s->models.m.pool;
        set_parameter(s, (long)action->index, n_of(&s->models.m, action->value));
        return PROVEN;
    }
    int status = action->kind == PREVIEW ? jump(s, (long)action->index, 0) : PROVEN;
    if (status) return status;
    (action->kind == PREVIEW ? box_flow : box_state)(s);
    status = record(s, action->kind == PREVIEW ? action->value : s->time);
    s->job->rows += !status;
    return status;
}

static int run_actions(Solver *s) {
    const Action *next = s->job->actions, *last = next + s->job->action_count - 1;
    int status = begin(s);
    for (; !status && next <= last; next++) {
        if (*s->job->stop) return STOPPED;
        if (next->moves && s->job->is_discrete) {
            s->time = next->time;
            s->job->steps++;
        } else if (next->moves) {
            const Action *goal = next;
            while (goal < last && goal->kind == RECORD) goal++;
            if ((status = travel(s, &next, goal))) break;
        }
        status = act(s, next);
    }
    return status;
}
