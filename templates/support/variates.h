/* One draw from each of the distributions of densities.h. */
#pragma once
#include "densities.h"
#include "random.h"

/* Whatever the kernel's lanes, these draws come one at a time, from the first. */
#define next_uniform(streams) first_uniform(streams)
INLINE double first_uniform(Streams *streams) {
    vec all = (next_uniform)(streams);
    return LANE(all, 0);
}
#include "counts.h"

static inline double normal_variate(Streams *streams) {
    double radius = sqrt(-2 * log(next_uniform(streams)));
    return radius * cos(2 * s_pi() * next_uniform(streams));
}

/* The logarithm of a gamma variate of scale 1, which for a small shape may itself underflow
   (Marsaglia and Tsang, "A simple method for generating gamma variables"). */
static double log_gamma_variate(Streams *streams, double shape) {
    double boost = shape < 1 ? log(next_uniform(streams)) / shape : 0;
    double d = shape + (shape < 1) - 1. / 3, c = 1 / sqrt(9 * d);
    for (;;) {
        double z = normal_variate(streams), w = c * z;
        if (w <= -1) continue;
        double cube = 3 * log1p(w);
        if (log(next_uniform(streams)) < 0.5 * z * z + d * (cube - expm1(cube))) return log(d) + cube + boost;
    }
}

static double beta_variate(Streams *streams, double a, double b) {
    if (a == 0 || b == 0) return a > 0;
    double first = log_gamma_variate(streams, a);
    return 1 / (1 + exp(log_gamma_variate(streams, b) - first));
}

/* A fractional number of trials is rounded at random, which keeps the mean. */
static double trials_variate(Streams *streams, double n, double p) {
    double whole = floor(n);
    return next_binomial(streams, whole + (next_uniform(streams) < n - whole), p);
}

static double variate(Streams *streams, int family, double a, double b, double c) {
    double z;
    switch (family) {
    case POISSON_LAW: return next_poisson(streams, expected_count(a));
    case NEGATIVE_BINOMIAL_LAW:
        z = expected_count(a) * exp(log_gamma_variate(streams, b) - log(b));
        return z < INFINITY ? next_poisson(streams, z) : z;
    case BINOMIAL_LAW: return trials_variate(streams, expected_count(a), b);
    case BETA_BINOMIAL_LAW:
        return trials_variate(streams, expected_count(a), beta_variate(streams, b * c, (1 - b) * c));
    case ROUNDED_NORMAL_LAW: return s_positive(floor(a + b * normal_variate(streams) + 0.5));
    case NORMAL_LAW: return a + b * normal_variate(streams);
    case LOGNORMAL_LAW: return exp(a + b * normal_variate(streams));
    case LAPLACE_LAW:
        z = 2 * next_uniform(streams);
        return a + b * (z < 1 ? log(z) : -log(2 - z));
    case STUDENT_T_LAW:
        z = normal_variate(streams);
        return b + c * z * exp(0.5 * (log(0.5 * a) - log_gamma_variate(streams, 0.5 * a)));
    case GAMMA_LAW: return b * exp(log_gamma_variate(streams, a));
    case BETA_LAW: return beta_variate(streams, a, b);
    case UNIFORM_LAW: return a + (b - a) * next_uniform(streams);
    default: return a * exp(log_quotient(b, a) * next_uniform(streams));
    }
}

/* A reading has a stream of its own, which follows from the seed's key, the run, the time and its
   `name`. So it neither moves the run's path, nor depends on what else is asked for. It is NaN where
   the arguments give no distribution. */
static double reading(const uint64_t *key, uint64_t run, double t, uint64_t name, int family,
                      double a, double b, double c) {
    if (!is_law(family, a, b, c)) return NAN;
    uint64_t moment, own[4];
    t += 0.0;
    memcpy(&moment, &t, sizeof t);
    for (int k = 0; k < 4; k++) own[k] = scramble(key[k] + scramble(moment + scramble(~name)));
    Streams streams = {0};
    seed_stream(&streams, 0, own, run);
    return variate(&streams, family, a, b, c);
}
#undef next_uniform
