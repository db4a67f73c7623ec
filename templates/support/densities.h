/* The log densities of the distributions, with every constant, and their derivatives.

   Counts follow Loader ("Fast and accurate computation of binomial probabilities"): Stirling's
   series is taken about the mean, so nothing cancels however large they are. */
#pragma once
#include "scalar.h"

/* In the order of FAMILIES in language/distributions.py. */
enum {
    POISSON_LAW, NEGATIVE_BINOMIAL_LAW, BINOMIAL_LAW, BETA_BINOMIAL_LAW, ROUNDED_NORMAL_LAW, NORMAL_LAW,
    LOGNORMAL_LAW, LAPLACE_LAW, STUDENT_T_LAW, GAMMA_LAW, BETA_LAW, UNIFORM_LAW, LOGUNIFORM_LAW
};
enum { MOST_ARGUMENTS = 3 };

#define LOG_ROOT_TWO_PI 0.91893853320467274178
/* An expected count that lies less than this below zero has only met the solver's error. */
#define COUNT_SLACK 1e-6

/* For x below 15. */
static inline double log_factorial(double x) {
    static const double whole[15] = {
        0.0, 0.0, 0.6931471805599453, 1.791759469228055, 3.1780538303479458,
        4.787491742782046, 6.579251212010101, 8.525161361065415, 10.60460290274525, 12.801827480081469,
        15.104412573075516, 17.502307845873887, 19.987214495661885, 22.552163853123425, 25.19122118273868};
    return x >= 0 && x == (int)x ? whole[(int)x] : log(tgamma(x + 1));
}

/* log(x!) less Stirling's formula. */
static inline double stirling_error(double x) {
    if (x < 15) return log_factorial(x) - (x + 0.5) * log(x) + x - LOG_ROOT_TWO_PI;
    double r = 1 / x, rr = r * r;
    return r * (1. / 12 - rr * (1. / 360 - rr * (1. / 1260 - rr * (1. / 1680 - rr * (1. / 1188)))));
}

INLINE double log_quotient(double a, double b) {
    double q = a / b;
    return q > 1e-300 && q < 1e300 ? log(q) : log(a) - log(b);
}

/* x log(x / mean) - excess, where the excess is x - mean. */
static inline double count_deviance(double x, double mean, double excess) {
    double v = excess / (x + mean), z = v * v, tail = 0;
    if (!(z < 0.01)) return x * log_quotient(x, mean) - excess;
    for (int k = 17; k > 1; k -= 2) tail = tail * z + 1.0 / k;
    return v * (excess + 2 * x * z * tail);
}

/* The digamma function less the logarithm. */
static inline double digamma_rest(double x) {
    double first = x, sum = 0;
    for (; x < 12; x++) sum -= 1 / x;
    if (x != first) sum += log(x / first);
    double r = 1 / x, rr = r * r;
    double series = 1. / 252 - rr * (1. / 240 - rr * (1. / 132 - rr * (691. / 32760)));
    return sum - 0.5 * r - rr * (1. / 12 - rr * (1. / 120 - rr * series));
}

/* digamma(x + by) - digamma(x). */
static inline double digamma_rise(double x, double by) {
    return by == 0 ? 0 : digamma_rest(x + by) - digamma_rest(x) + log1p(by / x);
}

/* These two take fractional counts as well. */
static inline double poisson_term(double x, double mean) {
    if (x == 0) return -mean;
    if (x < 15) return x * log(mean) - mean - log_factorial(x);
    return -stirling_error(x) - count_deviance(x, mean, x - mean) - 0.5 * log(x) - LOG_ROOT_TWO_PI;
}

/* Of `hits` at the chance p and `misses` at the chance q = 1 - p. */
static inline double binomial_term(double hits, double misses, double p, double q) {
    if (hits == 0) return misses == 0 ? 0 : misses * (p < 0.5 ? log1p(-p) : log(q));
    if (misses == 0) return hits * (q < 0.5 ? log1p(-q) : log(p));
    double n = hits + misses, excess = hits * q - misses * p;
    return stirling_error(n) - stirling_error(hits) - stirling_error(misses)
           - count_deviance(hits, n * p, excess) - count_deviance(misses, n * q, -excess)
           - 0.5 * log(hits * (misses / n)) - LOG_ROOT_TWO_PI;
}

/* The chance that a standard normal exceeds z, over its density at z. */
static inline double mills_ratio(double z) {
    if (z < 12) return 0.5 * erfc(z * 0.70710678118654752440) * exp(0.5 * z * z + LOG_ROOT_TWO_PI);
    double fraction = z;
    for (int k = 16; k > 0; k--) fraction = z + k / fraction;
    return 1 / fraction;
}

/* The count 0 takes all that lies below one half. `by` gets the slopes by the mean and the sd. */
static double rounded_normal_term(double y, double mean, double sd, double *by) {
    if (sd == 0) return y == s_max(floor(mean + 0.5), 0) ? 0 : -INFINITY;
    double width = 1 / sd, z = (y - mean) / sd;
    if (y > 0 && width * (1 + fabs(z)) < 1e-3) {
        double curve = width * width / 24, factor = 1 + curve * (z * z - 1);
        by[0] = z * (1 - 2 * curve / factor) / sd;
        by[1] = (z * z - 1 - curve * (4 * z * z - 2) / factor) / sd;
        return log(width * factor) - 0.5 * z * z - LOG_ROOT_TWO_PI;
    }
    /* Mirrored if need be, so that the span from `near` to `far` lies mostly above the mean. */
    double side = y == 0 || z < 0 ? -1 : 1, near = side * z - 0.5 * width, far = near + width;
    double fall = y == 0 ? 0 : exp(-side * z * width), value, at_near;
    if (near > 0) {
        double ratio = mills_ratio(near) - (fall > 0 ? fall * mills_ratio(far) : 0);
        value = log(ratio) - 0.5 * near * near - LOG_ROOT_TWO_PI, at_near = 1 / ratio;
    } else {
        double root = 0.70710678118654752440;
        double outside = 0.5 * (erfc(-near * root) + (y == 0 ? 0 : erfc(far * root)));
        value = outside < 0.5 ? log1p(-outside) : log(0.5 * ((y == 0 ? 1 : erf(far * root)) - erf(near * root)));
        at_near = exp(-0.5 * near * near - LOG_ROOT_TWO_PI - value);
    }
    by[0] = side * at_near * (1 - fall) / sd;
    by[1] = at_near * (near - far * fall) / sd;
    return value;
}

static double beta_binomial_term(double y, double n, double p, double size, double *by) {
    double a = p * size, b = (1 - p) * size, misses = n - y, all = n + size;
    if ((a == 0 && y > 0) || (b == 0 && misses > 0)) return -INFINITY;
    if (by) {
        double common = digamma_rise(size, n);
        double by_a = digamma_rise(a, y) - common, by_b = digamma_rise(b, misses) - common;
        by[0] = b == 0 ? 0 : digamma_rise(misses + 1, y) - digamma_rise(misses + b, y + a);
        by[1] = size * (by_a - by_b);
        by[2] = p * by_a + (1 - p) * by_b;
    }
    if (a == 0 || b == 0) return 0;
    /* Bayes' rule at the posterior mean r: likelihood times prior, over posterior. */
    double r = (y + a) / all, rest = (misses + b) / all;
    return binomial_term(y, misses, r, rest) + binomial_term(a, b, r, rest)
           - binomial_term(y + a, misses + b, r, rest) + log(a / r * (b / rest) / (size * all));
}

INLINE double expected_count(double a) { return a < 0 && a > -COUNT_SLACK ? 0 : a; }

/* Whether the arguments give a distribution. */
static inline int is_law(int family, double a, double b, double c) {
    if (!(isfinite(a) && isfinite(b) && isfinite(c))) return 0;
    switch (family) {
    case POISSON_LAW: return a > -COUNT_SLACK;
    case NEGATIVE_BINOMIAL_LAW: return a > -COUNT_SLACK && b > 0;
    case BINOMIAL_LAW: return a > -COUNT_SLACK && b >= 0 && b <= 1;
    case BETA_BINOMIAL_LAW: return a > -COUNT_SLACK && b >= 0 && b <= 1 && c > 0;
    case ROUNDED_NORMAL_LAW: return b >= 0;
    case STUDENT_T_LAW: return a > 0 && c > 0;
    case GAMMA_LAW: case BETA_LAW: return a > 0 && b > 0;
    case UNIFORM_LAW: return a < b;
    case LOGUNIFORM_LAW: return 0 < a && a < b;
    default: return b > 0;
    }
}

/* The log density of y, which lies within the family's extent. Unused arguments are 0. It is minus
   infinity, never NaN, for arguments that give no distribution. `by`, unless it is NULL, gets the
   derivatives by the three arguments, which mean something where the value is finite. */
static double log_density(int family, double y, double a, double b, double c, double *by) {
    double unused[MOST_ARGUMENTS], *d = by ? by : unused, value, z;
    d[0] = d[1] = d[2] = 0;
    if (!is_law(family, a, b, c)) return -INFINITY;
    switch (family) {
    case POISSON_LAW:
        a = expected_count(a);
        d[0] = y == 0 ? -1 : (y - a) / a;
        value = poisson_term(y, a);
        break;
    case NEGATIVE_BINOMIAL_LAW:
        a = expected_count(a), z = (y - a) / (a + b);
        if (by) {
            d[0] = y == 0 ? -b / (a + b) : z * b / a;
            d[1] = digamma_rest(y + b) - digamma_rest(b) - count_deviance(a + b, y + b, a - y) / (a + b);
        }
        value = binomial_term(b, y, b / (a + b), a / (a + b)) - log1p(y / b);
        break;
    case BINOMIAL_LAW:
        a = expected_count(a);
        if (y > a) return -INFINITY;
        if (by) {
            d[0] = b == 1 ? 0 : digamma_rise(a - y + 1, y) + log1p(-b);
            d[1] = s_div(y, b) - s_div(a - y, 1 - b);
        }
        value = binomial_term(y, a - y, b, 1 - b);
        break;
    case BETA_BINOMIAL_LAW:
        a = expected_count(a);
        value = y > a ? -INFINITY : beta_binomial_term(y, a, b, c, by);
        break;
    case ROUNDED_NORMAL_LAW:
        value = rounded_normal_term(y, a, b, d);
        break;
    case NORMAL_LAW:
    case LOGNORMAL_LAW:
        value = family == NORMAL_LAW ? 0 : -log(y);
        z = ((family == NORMAL_LAW ? y : -value) - a) / b;
        d[0] = z / b, d[1] = (z * z - 1) / b;
        value -= 0.5 * z * z + log(b) + LOG_ROOT_TWO_PI;
        break;
    case LAPLACE_LAW:
        z = fabs(y - a) / b;
        d[0] = ((y > a) - (y < a)) / b, d[1] = (z - 1) / b;
        value = -z - log(2 * b);
        break;
    case STUDENT_T_LAW: {
        z = (y - b) / c;
        double half = 0.5 * a, weight = (a + 1) / (a + z * z), spread = log1p(z * z / a);
        if (by) d[0] = 0.5 * (digamma_rise(half, 0.5) - spread + (weight * z * z - 1) / a);
        d[1] = weight * z / c, d[2] = (weight * z * z - 1) / c;
        value = stirling_error(half + 0.5) - stirling_error(half) + (half * log1p(1 / a) - 0.5)
                - (half + 0.5) * spread - log(c) - LOG_ROOT_TWO_PI;
        break;
    }
    case GAMMA_LAW:
        if (by) d[0] = log_quotient(y / b, a) - digamma_rest(a);
        d[1] = (y / b - a) / b;
        value = poisson_term(a, y / b) + log_quotient(a, y);
        break;
    case BETA_LAW:
        if (by) d[0] = log(y) + digamma_rise(a, b), d[1] = log1p(-y) + digamma_rise(b, a);
        value = binomial_term(a, b, y, 1 - y) + log(a / (a + b) * b) - log(y) - log1p(-y);
        break;
    case UNIFORM_LAW:
        d[0] = 1 / (b - a), d[1] = -d[0];
        value = a <= y && y <= b ? -log(b - a) : -INFINITY;
        break;
    default:
        z = log_quotient(b, a);
        d[0] = 1 / (a * z), d[1] = -1 / (b * z);
        value = a <= y && y <= b ? -log(y) - log(z) : -INFINITY;
    }
    return value < INFINITY ? value : -INFINITY;
}
