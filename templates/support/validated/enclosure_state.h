/* One box of uncertain values on its way through time: what it is given, holds and reports.
 *
 * The invariant: for each point of the box, the true state is the polynomials `state` at that
 * point plus a member of `remainder`, and each true parameter is within its Taylor model. */
#pragma once
#include "runtime.h"
#include "polynomial.h"
#include "program.h"
#include "zonotope.h"

#define SKETCH_DEGREE 2

/* In the orders of Kind in symepi/validated/schedule.py and Status in kernel.py. */
enum { SET, JUMP, RECORD, PREVIEW };
enum { PROVEN, BAD_START, BAD_RATE, BAD_OUTPUT, BAD_JUMP, NO_STEP, TOO_WIDE, TOO_LONG, STOPPED,
       NO_MEMORY, BAD_ARITHMETIC };

/* `moves` says that its true time is later than that of the action before. A PREVIEW records
 * where a jump would lead, as of the time `value`, without making it. */
typedef struct { double kind, index, moves; Interval time, value; } Action;

/* Every solution lies in `outer`; one is at most inner.lo, and one at least inner.hi. */
typedef struct { Interval outer, inner; } Bounds;

typedef struct {
    Space space;
    /* Sides of the box within [0, 1]. With `between`, the last variable stands for time. */
    const Interval *sides;
    long order, most_steps, is_discrete, is_fenced, between;
    double step, accuracy, sharpness;
    const Line *lines;
    const int32_t *start_lines; /* of each state, then each parameter */
    const int32_t *members;     /* [total, state]: 1 or 0 */
    const Action *actions;
    long line_count, action_count;
    Interval start;
    const Interval *harmless; /* for each output, values that need no sharper bound */
    Measure measure;
    const Interval *levels;
    long level_count;
    const volatile int32_t *stop;

    Bounds *bounds;    /* [row, output] */
    double *masses;    /* [row, output, level, below or above] */
    double *witnesses; /* [output, least or greatest]: the value, its time, then the variables */
    double *blame;     /* [truncation or doubt, variable] */
    long rows, steps, culprit;
    double reached, work;
} Job;

/* An arithmetic, with coefficient k of state i at series[k * states + i]. */
typedef struct {
    Algebra m;
    Number *series, *kept, *results;
} Expansion;

typedef struct {
    Job *job;
    const Equations *equations;
    const Space *space;
    long n, order;
    Arena arena;
    /* Sketches are Taylor models of a low degree. */
    Expansion models, jets, intervals, sketches;
    Space sketch_space;
    Interval time;
    Model **state;
    Zonotope remainder;
    /* The present step: its order, the coefficients' ranges, and the last one over `rough`. */
    long terms;
    Interval *ranges, *path, *rough, *last_term;
    double next_step, crossing_step, smooth_until, largest;
    /* For the choice of steps and orders, and to notice a stall. */
    double bearable, stretch, lap_start, lap, longest_step;
    long next_terms;
    Number *ahead, *staged, *between, *entries;
    Interval *matrices, *slopes, *sides, *pending;
    double *errors, *room, *rests;
} Solver;

static void *grab(Solver *s, size_t count, size_t size) { return take(&s->arena, count, size); }

OUTLINE Number *grab_numbers(Solver *s, size_t bytes, long count) {
    Number *numbers = grab(s, count, sizeof(Number));
    char *memory = grab(s, count, bytes);
    for (long k = 0; k < count && !s->arena.exhausted; k++) numbers[k] = memory + k * bytes;
    return numbers;
}

OUTLINE void allocate_expansion(Solver *s, Expansion *e, const Space *space, long slopes) {
    const Equations *f = s->equations;
    Algebra *m = &e->m;
    long terms = s->order + 1, pool = f->numbers + 2 * SPARES + s->job->space.variables;
    if (!slopes) pool += s->job->line_count;
    offer_operations(m);
    m->space = space, m->slopes = slopes;
    m->doubt = space ? s->job->blame + space->variables : NULL;
    m->bytes = space ? tm_bytes(space) : (1 + slopes) * sizeof(Interval);
    m->p = grab_numbers(s, m->bytes, f->parameters);
    m->c = grab(s, f->constants, sizeof(Number));
    m->w = grab(s, f->series, sizeof(Number *));
    for (long b = 0; b < f->series && m->w; b++) m->w[b] = grab(s, terms, sizeof(Number));
    m->next = m->pool = grab(s, pool + 1, m->bytes);
    m->last = m->pool ? m->pool + pool * m->bytes : NULL;
    e->series = grab_numbers(s, m->bytes, terms * s->n);
    e->kept = grab_numbers(s, m->bytes, terms * f->series);
    long results = s->n + f->parameters + f->outputs + f->switches + f->flows + f->totals;
    e->results = grab(s, results, sizeof(Number));
}

static void allocate_sketches(Solver *s) {
    Space *low = &s->sketch_space;
    *low = *s->space;
    if (low->degree > SKETCH_DEGREE) low->degree = SKETCH_DEGREE;
    low->size = low->first[low->degree + 1];
    long rows = low->first[low->degree / 2 + 1], n = s->n;
    int32_t *products = grab(s, rows * low->size, sizeof(int32_t));
    for (long k = 0; k < rows * low->size && products; k++)
        products[k] = s->space->products[k / low->size * s->space->size + k % low->size];
    low->products = products;
    allocate_expansion(s, &s->sketches, low, 0);
    s->sketches.m.doubt = NULL;
    s->between = grab_numbers(s, tm_bytes(low), n);
    s->entries = grab(s, n * n, sizeof(Number));
    s->matrices = grab(s, 7 * n * n, sizeof(Interval));
}

OUTLINE int allocate_solver(Solver *s) {
    long n = s->n;
    Zonotope *z = &s->remainder;
    allocate_expansion(s, &s->models, s->space, 0);
    allocate_expansion(s, &s->jets, NULL, n);
    allocate_expansion(s, &s->intervals, NULL, 0);
    if (s->equations->has_jacobian) allocate_sketches(s);
    s->state = (Model **)s->models.series;
    s->ahead = grab_numbers(s, tm_bytes(s->space), n);
    s->staged = grab_numbers(s, tm_bytes(s->space), n + s->equations->parameters);
    s->ranges = grab(s, (s->order + 3) * n, sizeof(Interval));
    s->slopes = grab(s, n * n, sizeof(Interval));
    s->sides = grab(s, MOST_VARIABLES, sizeof(Interval));
    s->errors = grab(s, n, sizeof(double));
    s->pending = grab(s, s->equations->outputs, sizeof(Interval));
    s->rests = grab(s, s->equations->outputs, sizeof(double));
    s->room = grab(s, (DEEPEST_CUT + 2) * s->space->size, sizeof(double));
    z->states = n, z->capacity = n + (n < 10 ? 16 * n : 160);
    z->generators = grab(s, z->capacity * n, sizeof(double));
    z->scaled = grab(s, z->capacity * n, sizeof(double));
    z->lengths = grab(s, z->capacity, sizeof(double));
    z->reach = grab(s, n, sizeof(double));
    z->centre = grab(s, n * n, sizeof(double));
    if (s->arena.exhausted) return 0;
    s->path = s->ranges + s->order * n, s->rough = s->path + n, s->last_term = s->rough + n;
    memcpy(s->sides, s->job->sides, s->space->variables * sizeof(Interval));
    return 1;
}

/* Clears the pool, and runs a body that needs no hoisted constants. */
OUTLINE Number *evaluate(Expansion *e, Body body, long k, Interval time, Number *x) {
    e->m.next = e->m.pool;
    e->m.clock[0] = n_of(&e->m, time);
    body(&e->m, k, e->m.clock[0], x, e->results);
    return e->results;
}

OUTLINE void set_parameter(Solver *s, long slot, const Model *value) {
    tm_copy(s->space, s->models.m.p[slot], value);
    n_set(&s->jets.m, s->jets.m.p[slot], tm_range(value));
    n_set(&s->intervals.m, s->intervals.m.p[slot], tm_range(value));
}

/* A box that holds the polynomials, the true states, and all that lies between them. */
static Interval state_range(const Solver *s, long i) {
    return i_add(tm_range(s->state[i]), about_zero(s->remainder.reach[i]));
}

/* The most that the remainder adds to a function with these slopes. */
static double remainder_along(const Solver *s, const Interval *slopes) {
    double sum = 0;
    for (long j = 0; j < s->n; j++)
        if (s->remainder.reach[j] != 0 && !is_zero(slopes[j]))
            sum += magnitude(slopes[j]) * s->remainder.reach[j] + TINY;
    return over_sum(sum);
}

OUTLINE void load_jets(Solver *s) {
    for (long i = 0; i < s->n; i++) n_variable(&s->jets.m, s->jets.series[i], state_range(s, i), i);
}

/* Fills `ahead` with plain Taylor models of the true state. */
OUTLINE void box_state(Solver *s) {
    for (long i = 0; i < s->n; i++) {
        tm_copy(s->space, s->ahead[i], s->state[i]);
        ((Model *)s->ahead[i])->rest = s->remainder.reach[i];
    }
}

/* The mean value theorem: `ahead` is a map of the polynomials, and `slopes` holds its Jacobian. */
OUTLINE int adopt(Solver *s) {
    const Space *space = s->space;
    for (long i = 0; i < s->n; i++) {
        Model *next = s->state[i];
        tm_copy(space, next, s->ahead[i]);
        if (!tm_is_valid(next)) return 0;
        s->errors[i] = next->rest;
        next->rest = 0;
        s->largest = greater(s->largest, next->norm + s->errors[i] * (s->job->steps == 0));
        /* The highest terms show which variable the truncated ones come from. */
        double unit = 1 / (next->spread + 1e-9 * next->norm + TINY);
        for (long j = space->first[space->degree]; j < space->size; j++)
            for (long k = 0; k < space->variables; k++)
                s->job->blame[k] +=
                    unit * fabs(next->c[j]) * space->powers[j * space->variables + k];
    }
    carry(&s->remainder, s->slopes, s->errors);
    for (long i = 0; i < s->n; i++)
        if (!isfinite(s->remainder.reach[i])) return 0;
    return 1;
}

static int begin(Solver *s) {
    const Job *job = s->job;
    Algebra *m = &s->models.m;
    Number inputs[MOST_VARIABLES], *values = grab(s, job->line_count, sizeof(Number));
    if (!values) return NO_MEMORY;
    for (long k = 0; k < s->space->variables; k++)
        inputs[k] = n_variable(m, fresh(m), job->sides[k], k);
    run_program(m, job->lines, job->line_count, inputs, values);
    s->time = job->start;
    s->lap_start = job->start.lo;
    s->smooth_until = -INFINITY;
    for (long k = 0; k < s->n + s->equations->parameters; k++) {
        const Model *value = values[job->start_lines[k]];
        if (!tm_is_valid(value)) return s->job->culprit = k, BAD_START;
        if (k < s->n) tm_copy(s->space, s->ahead[k], value);
        else set_parameter(s, k - s->n, value);
    }
    return adopt(s) ? PROVEN : TOO_WIDE;
}

static int has_slopes(const Solver *s, Number jet) {
    for (long j = 0; j <= s->n; j++)
        if (!is_valid(JET(jet)[j])) return 0;
    return 1;
}

/* An event, or a step of a discrete scheme. Its body gives new states, then new parameters, and
 * leaves NULL what it does not change. */
static int jump(Solver *s, long which, int is_made) {
    const Equations *f = s->equations;
    long n = s->n, count = n + f->parameters, is_moved = 0, needs_box = 0;
    Number *y = s->models.results, *jets = s->jets.results;
    s->job->culprit = which;
    memset(jets, 0, count * sizeof(Number));
    load_jets(s);
    evaluate(&s->jets, f->jump, which, s->time, s->jets.series);
    for (long i = 0; i < count; i++)
        if (jets[i]) is_moved |= i < n, needs_box |= i >= n || !has_slopes(s, jets[i]);
    /* Parameters, and states without slopes, come from Taylor models of the true state. */
    if (needs_box) {
        box_state(s);
        evaluate(&s->models, f->jump, which, s->time, s->ahead);
        for (long i = 0; i < count; i++)
            if (jets[i]) tm_copy(s->space, s->staged[i], y[i]);
    }
    if (is_moved) evaluate(&s->models, f->jump, which, s->time, (Number *)s->state);
    for (long i = 0; i < n && is_moved; i++) {
        int is_smooth = jets[i] && has_slopes(s, jets[i]);
        tm_copy(s->space, s->ahead[i], is_smooth ? y[i] : jets[i] ? s->staged[i] : s->state[i]);
        for (long j = 0; j < n; j++)
            s->slopes[i * n + j] = is_smooth ? JET(jets[i])[1 + j] : point(!jets[i] && i == j);
    }
    for (long i = n; i < count; i++) {
        if (!jets[i]) continue;
        if (!tm_is_valid(s->staged[i])) return BAD_JUMP;
        set_parameter(s, i - n, s->staged[i]);
    }
    return !is_moved || !is_made || adopt(s) ? PROVEN : BAD_JUMP;
}
