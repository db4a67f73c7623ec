/* Between the code generated for a model and the engine of enclosures, which is built once. */
#pragma once

typedef void *Number;
typedef struct Algebra Algebra;

#define UNARY_OPERATIONS(X) \
    X(neg) X(exp) X(log) X(sqrt) X(sin) X(cos) X(tanh) X(atan) \
    X(abs) X(positive) X(floor) X(ceil) X(not)
#define BINARY_OPERATIONS(X) \
    X(add) X(sub) X(mul) X(scale) X(div) X(pow) X(min) X(max) X(lt) X(le) X(eq) X(ne) X(and) X(or)
#define DECLARE_UNARY(name) Number (*n_##name)(Algebra *, Number);
#define DECLARE_BINARY(name) Number (*n_##name)(Algebra *, Number, Number);

struct Algebra {
    /* Parameters, constants, the time at which switches are read, and kept series. */
    Number *p, *c, clock[1], **w;
    Number (*n_pi)(Algebra *);
    Number (*n_within)(Algebra *, double, double);
    Number (*n_select)(Algebra *, Number, Number, Number);
    Number (*n_inverse_order)(Algebra *, long);
    Number (*n_is_first_order)(Algebra *, long);
    Number (*n_convolve)(Algebra *, Number *, Number *, long);
    Number (*n_convolve_weighted)(Algebra *, Number *, Number *, long);
    UNARY_OPERATIONS(DECLARE_UNARY)
    BINARY_OPERATIONS(DECLARE_BINARY)

    /* The engine's own: see numbers.h. */
    const struct Space *space; /* NULL for jets */
    long slopes;
    unsigned long bytes;
    char *pool, *next, *last;
    int exhausted;
    long work;
    /* How much each variable is to blame for comparisons that could not be decided. */
    double *doubt;
};

typedef void (*Body)(Algebra *m, long k, Number t, Number *x, Number *y);

/* `numbers` is the most that `hoist` and one other body take from the pool. */
typedef struct {
    long states, parameters, outputs, constants, series, switches, flows, totals, numbers;
    long has_jacobian;
    Body hoist, first_coefficient, next_coefficient, switch_values, rates, observe, jump;
    Body jacobian, drift;
} Equations;
