/* Straight-line programs given at run time, so that no change of a starting value rebuilds. */
#pragma once
#include "numbers.h"

/* In the order of OPERATIONS in symepi/validated/program.py. */
enum {
    DO_EXP, DO_LOG, DO_SQRT, DO_SIN, DO_COS, DO_TANH, DO_ATAN, DO_NUMBER, DO_INPUT, DO_PI, DO_ADD,
    DO_SUB, DO_NEG, DO_MUL, DO_SCALE, DO_DIV, DO_POW, DO_ABS, DO_POSITIVE, DO_MIN, DO_MAX,
    DO_FLOOR, DO_CEIL, DO_LT, DO_LE, DO_EQ, DO_NE, DO_AND, DO_OR, DO_NOT, DO_SELECT
};

/* The arguments are earlier lines; for a number its ends, and for an input its position. */
typedef struct { double operation, arguments[3]; } Line;

static Number run_line(Algebra *m, const Line *line, Number *inputs, Number *values) {
    const double *given = line->arguments;
    int operation = (int)line->operation;
    if (operation == DO_NUMBER) return n_within(m, given[0], given[1]);
    if (operation == DO_INPUT) return inputs[(long)given[0]];
    if (operation == DO_PI) return n_pi(m);
    Number a = values[(long)given[0]], b = values[(long)given[1]];
    switch (operation) {
    case DO_ADD: return n_add(m, a, b);
    case DO_SUB: return n_sub(m, a, b);
    case DO_NEG: return n_neg(m, a);
    case DO_MUL: return n_mul(m, a, b);
    case DO_SCALE: return n_scale(m, a, b);
    case DO_DIV: return n_div(m, a, b);
    case DO_POW: return n_pow(m, a, b);
    case DO_ABS: return n_abs(m, a);
    case DO_POSITIVE: return n_positive(m, a);
    case DO_MIN: return n_min(m, a, b);
    case DO_MAX: return n_max(m, a, b);
    case DO_FLOOR: return n_floor(m, a);
    case DO_CEIL: return n_ceil(m, a);
    case DO_LT: return n_lt(m, a, b);
    case DO_LE: return n_le(m, a, b);
    case DO_EQ: return n_eq(m, a, b);
    case DO_NE: return n_ne(m, a, b);
    case DO_AND: return n_and(m, a, b);
    case DO_OR: return n_or(m, a, b);
    case DO_NOT: return n_not(m, a);
    case DO_SELECT: return n_select(m, a, b, values[(long)given[2]]);
    default: return n_function(m, (Function)operation, a);
    }
}

OUTLINE void run_program(Algebra *m, const Line *lines, long count, Number *inputs,
                         Number *values) {
    for (long k = 0; k < count; k++) values[k] = run_line(m, lines + k, inputs, values);
}

/* The number that runs from side.lo to side.hi with variable k. For a jet, k is a state. */
OUTLINE Number n_variable(Algebra *m, Number out, Interval side, long k) {
    if (!m->space) {
        n_set(m, out, side);
        if (k < m->slopes) JET(out)[1 + k] = point(1);
        return out;
    }
    /* Exact, since the ends are short binary fractions. */
    n_set(m, out, point(middle(side)));
    if (side.hi > side.lo) ((Model *)out)->c[1 + k] = 0.5 * (side.hi - side.lo);
    tm_measure(m->space, out);
    return out;
}
