/* The two calls into the engine of enclosures. */
#pragma once
#include "fence.h"

static int enclose_box(Job *job, const Equations *equations) {
    fenv_t caller;
    Solver s = {.job = job, .equations = equations, .space = &job->space, .n = equations->states};
    s.next_terms = s.order = job->order;
    s.stretch = 1;
    int status = !enter_arithmetic(&caller) ? BAD_ARITHMETIC
                 : allocate_solver(&s)      ? (job->is_fenced ? run_fenced : run_actions)(&s)
                                            : NO_MEMORY;
    const Algebra *used[] = {&s.models.m, &s.sketches.m, &s.jets.m, &s.intervals.m};
    for (int k = 0; k < 4; k++) {
        if (used[k]->exhausted) status = NO_MEMORY;
        /* Taylor models pass through their bytes about twice as fast as intervals. */
        job->work += used[k]->work * (used[k]->space ? 1 : 2);
    }
    job->reached = s.time.lo;
    release(&s.arena);
    leave_arithmetic(&caller);
    return status;
}

/* The values of all lines over a box: Taylor models as their rest and coefficients, or jets. */
static int trace_program(Job *job, int as_jets, double *values) {
    fenv_t caller;
    Arena arena = {0};
    long count = job->space.variables, pool = job->line_count + count + SPARES;
    Algebra m = {.space = as_jets ? NULL : &job->space, .slopes = as_jets ? count : 0};
    m.bytes = as_jets ? (1 + count) * sizeof(Interval) : tm_bytes(m.space);
    m.next = m.pool = take(&arena, pool + 1, m.bytes);
    Number inputs[MOST_VARIABLES], *numbers = take(&arena, job->line_count, sizeof(Number));
    int status = !enter_arithmetic(&caller) ? BAD_ARITHMETIC : arena.exhausted ? NO_MEMORY : PROVEN;
    if (!status) {
        m.last = m.pool + pool * m.bytes;
        for (long k = 0; k < count; k++) inputs[k] = n_variable(&m, fresh(&m), job->sides[k], k);
        run_program(&m, job->lines, job->line_count, inputs, numbers);
        for (long k = 0; k < job->line_count && as_jets; k++)
            memcpy(values + 2 * (1 + count) * k, numbers[k], m.bytes);
        for (long k = 0; k < job->line_count && !as_jets; k++) {
            *values++ = ((Model *)numbers[k])->rest;
            memcpy(values, ((Model *)numbers[k])->c, job->space.size * sizeof(double));
            values += job->space.size;
        }
    }
    release(&arena);
    leave_arithmetic(&caller);
    return m.exhausted ? NO_MEMORY : status;
}
