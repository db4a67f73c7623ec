/* Poisson and binomial counts, with no normal approximation at any mean. Small means are inverted.
   Large ones use Hörmann's transformed rejection ("The transformed rejection method for generating
   Poisson random variables"; "The generation of binomial random variates"). */
#pragma once
#include "random.h"

/* The least mean for which the hats of the rejection methods hold. */
#define LEAST_REJECTED 10

/* The logarithm of a Poisson probability over `scale`. Stirling's series is taken about the mean,
   since the plain k log(mean) - mean - log(k!) has lost its third decimal by a mean of 1e12. */
static double log_poisson(double k, double mean, double scale) {
    if (k < 16) {
        double factorial = 1;
        for (int i = 2; i <= k; i++) factorial *= i;
        return k * log(mean) - mean - log(factorial * scale);
    }
    double excess = k - mean, r = 1 / k, rr = r * r;
    double stirling = r * (1. / 12 - rr * (1. / 360 - rr * (1. / 1260 - rr * (1. / 1680))));
    /* k log(k / mean) - excess; near the mean by the series of atanh, in which nothing cancels. */
    double v = excess / (k + mean), z = v * v, zz = z * z;
    double tail = (1. / 3 + z * (1. / 5)) + zz * ((1. / 7 + z * (1. / 9)) + zz * (1. / 11 + z * (1. / 13)));
    double deviance = z < 0.005 ? v * (excess + 2 * k * z * tail) : k * log(k / mean) - excess;
    return -deviance - stirling - 0.5 * log(2 * s_pi() * k * scale * scale);
}

/* Walk up from zero, where p(k + 1) = p(k) (rise - fall k) / (k + 1). */
INLINE double inverted(Streams *streams, double u, double at_zero, double rise, double fall) {
    for (;; u = lone_uniform(streams)) {
        double k = 0;
        for (double p = at_zero; p > 1e-30; k++) {
            if ((u -= p) <= 0) return k;
            p *= (rise - fall * k) / (k + 1);
        }
    }
}

static double next_poisson(Streams *streams, double mean) {
    if (mean < LEAST_REJECTED) {
        if (!(mean > 0)) return 0;
        double u = lone_uniform(streams);
        return u < 1 - mean ? 0 : inverted(streams, u, exp(-mean), mean, 0);
    }
    double b = 0.931 + 2.53 * sqrt(mean), a = -0.059 + 0.02483 * b;
    double whole = floor(mean), shift = mean - whole + 0.43;
    for (;;) {
        double u = lone_uniform(streams) - 0.5, v = lone_uniform(streams), edge = 0.5 - fabs(u);
        double k = whole + floor((2 * a / edge + b) * u + shift);
        if (edge >= 0.07 && (0.9277 - v) * (b - 2) >= 3.6224) return k;
        if (k < 0 || (edge < 0.013 && v > edge)) continue;
        double square = edge * edge;
        double height = v * (1.1239 * (b - 3.4) + 1.1328) * square / ((b - 3.4) * (a + b * square));
        if (log_poisson(k, mean, height) >= 0) return k;
    }
}

static inline double next_binomial(Streams *streams, double n, double p) {
    if (p > 0.5) return n - next_binomial(streams, n, 1 - p);
    double mean = n * p, q = 1 - p;
    if (!(mean > 0)) return 0;
    if (mean < LEAST_REJECTED)
        return inverted(streams, lone_uniform(streams), exp(n * log1p(-p)), mean / q, p / q);
    double sd = sqrt(mean * q), b = 1.15 + 2.53 * sd, a = -0.0873 + 0.0248 * b + 0.01 * p;
    double whole = floor(mean), shift = mean - whole + 0.5, mode = floor(mean + p);
    for (;;) {
        double u = lone_uniform(streams) - 0.5, v = lone_uniform(streams), edge = 0.5 - fabs(u);
        double k = whole + floor((2 * a / edge + b) * u + shift);
        if (k < 0 || k > n) continue;
        if (edge >= 0.07 && v <= 0.92 - 4.2 / b) return k;
        /* A binomial is two Poisson counts, given their sum. */
        double height = v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b);
        if (log_poisson(k, mean, height) + log_poisson(n - k, n - mean, 1) >=
            log_poisson(mode, mean, 1) + log_poisson(n - mode, n - mean, 1))
            return k;
    }
}
