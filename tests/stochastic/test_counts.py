"""Goodness of fit of the Poisson and binomial samplers, called straight from their header."""

import ctypes

import mpmath
import numpy as np
import pytest
from sampler_support import assert_counts_fit, built
from scipy import stats

HARNESS = """
#define LANES 1
#include "counts.h"
void fill(double *out, long size, double n, double p) {
    Streams streams;
    uint64_t key[4] = {1, 2, 3, 4};
    seed_stream(&streams, 0, key, bits_of(n + p));
    while (size--) *out++ = n ? next_binomial(&streams, n, p) : next_poisson(&streams, p);
}
double log_probability(double k, double mean) { return log_poisson(k, mean, 1); }
double invert(double u, double mean) { return inverted(0, u, exp(-mean), mean, 0); }
"""
DRAWS = 1_000_000


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    loaded = built(tmp_path_factory.mktemp("counts"), HARNESS)
    loaded.fill.argtypes = [ctypes.c_void_p, ctypes.c_long, ctypes.c_double, ctypes.c_double]
    for function in (loaded.log_probability, loaded.invert):
        function.argtypes, function.restype = [ctypes.c_double] * 2, ctypes.c_double
    return loaded


def assert_fits(library, n, p, law):
    sample = np.empty(DRAWS)
    library.fill(sample.ctypes.data, DRAWS, n, p)
    assert_counts_fit(sample, law)


@pytest.mark.parametrize(
    "mean", [1e-12, 1e-4, 0.3, 1, 4.5, 9.999, 10, 14.2, 31.7, 250.5, 1e4, 1e6, 1e9, 1e12]
)
def test_poisson(library, mean):
    assert_fits(library, 0, mean, stats.poisson(mean))


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *[(1, 1e-12), (1, 0.5), (5, 0.9), (19, 0.5), (20, 0.5), (45, 0.3), (1000, 0.985)],
        *[(1e6, 0.2), (1e12, 1e-12), (1e12, 3e-11), (2e12, 0.5), (1e15, 1e-3)],
    ],
)
def test_binomial(library, n, p):
    assert_fits(library, n, p, stats.binom(n, p))


@pytest.mark.parametrize("mean", [10, 17.3, 300, 1e6, 1e12])
def test_the_probabilities_that_decide_rejections(library, mean):
    for deviations in np.linspace(-6, 8, 57):
        k = max(0, round(mean + deviations * mean**0.5))
        with mpmath.workdps(40):
            exact = float(k * mpmath.log(mean) - mean - mpmath.loggamma(k + 1))
        assert library.log_probability(k, mean) == pytest.approx(exact, abs=1e-12)


def test_a_tiny_mean_can_still_fire(library):
    assert library.invert(1 - 1.01e-12, 1e-12) == 0
    assert library.invert(1 - 0.99e-12, 1e-12) == 1
