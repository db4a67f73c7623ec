/* How the remainder moves over a step, from the linear equation that it obeys.
 *
 * The difference d of two solutions has d' = A d, where A is a mean of the rates' Jacobian between
 * them. Taylor models bound that Jacobian far more sharply than intervals bound the series' own. */
#pragma once
#include "enclosure_state.h"
#include "linear_flow.h"

/* The Jacobian is bounded on this many pieces of a step. */
#define PIECES 3
#define MOST_STRETCH 8

/* The Jacobian at the times `into` the step, on and between the solutions from p and from p + r. */
static Number *jacobian_along(Solver *s, Interval into) {
    Expansion *e = &s->sketches;
    Algebra *m = &e->m;
    long n = s->n;
    for (long i = 0; i < n; i++) {
        Model *x = s->between[i];
        tm_constant(m->space, x, s->last_term[i]);
        for (long k = s->terms - 1; k >= 0; k--)
            tm_add(m->space, x, n_times(m, x, x, into), e->series[k * n + i], 1);
    }
    memset(s->entries, 0, n * n * sizeof(Number));
    s->equations->jacobian(m, 0, n_of(m, i_add(s->time, into)), s->between, s->entries);
    return s->entries;
}

/* A matrix that maps each remainder to its image after the time h, or NULL. */
static Interval *variation(Solver *s, Interval h) {
    Expansion *e = &s->sketches;
    long n = s->n, size = n * n, degree = s->space->degree;
    Interval *whole = s->matrices, *piece = whole + size, *room = piece + size;
    for (long k = 0; k < s->equations->parameters; k++)
        tm_truncate(e->m.space, degree, e->m.p[k], s->models.m.p[k]);
    for (long k = 0; k < s->terms * n; k++) {
        tm_truncate(e->m.space, degree, e->series[k], s->models.series[k]);
        tm_shift(e->series[k], about_zero(remainder_along(s, JET(s->jets.series[k]) + 1)));
    }
    evaluate(e, s->equations->hoist, 0, s->time, NULL);
    char *mark = e->m.next;
    Interval span = i_mul(h, one_over(PIECES));
    for (long k = 0; k < PIECES; k++) {
        e->m.next = mark;
        Number *entries = jacobian_along(s, i_mul(span, (Interval){k, k + 1}));
        for (long j = 0; j < size; j++) {
            piece[j] = entries[j] ? i_mul(span, tm_range(entries[j])) : point(0);
            if (!is_valid(piece[j])) return NULL;
        }
        if (!linear_flow(n, piece, room)) return NULL;
        if (k) matrix_product(n, room, piece, whole);
        memcpy(whole, k ? room : piece, size * sizeof(Interval));
    }
    s->job->work += 4.0 * PIECES * PEANO_TERMS * size * n;
    return whole;
}

/* What the width of a row of slopes adds to the remainder. */
static double swelling_of(const Solver *s, const Interval *row) {
    double sum = 0;
    for (long j = 0; j < s->n; j++) sum += radius(row[j]) * s->remainder.reach[j];
    return sum;
}

static double swelling_rate(const Solver *s, double h) {
    double worst = 0;
    for (long i = 0; i < s->n; i++)
        if (s->remainder.reach[i] > 0)
            worst = greater(worst, swelling_of(s, s->slopes + i * s->n) / s->remainder.reach[i]);
    return worst / h;
}

static double whole_span(const Job *job) {
    return job->actions[job->action_count - 1].time.hi - job->start.lo;
}

/* After `flow`: where the slopes would swell the remainder, each row takes the sharper of the two.
 * While that keeps the swelling bearable, steps may stretch beyond what the series allows. */
static void sharpen_slopes(Solver *s, Interval h) {
    long n = s->n;
    if (!s->equations->has_jacobian || s->terms == 1) return;
    if (!(swelling_rate(s, h.hi) * whole_span(s->job) > 1)) return;
    const Interval *rows = variation(s, h);
    for (long i = 0; i < n && rows; i++)
        if (swelling_of(s, rows + i * n) < swelling_of(s, s->slopes + i * n))
            memcpy(s->slopes + i * n, rows + i * n, n * sizeof(Interval));
    int is_bearable = swelling_rate(s, h.hi) < s->bearable;
    s->stretch = is_bearable ? lesser(1.2 * s->stretch, MOST_STRETCH) : greater(0.8 * s->stretch, 1);
}
