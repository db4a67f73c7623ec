"""Goodness of fit of the samplers that draw many counts at once, straight from their header."""

import ctypes

import mpmath
import numpy as np
import pytest
from sampler_support import assert_counts_fit, built
from scipy import stats

HARNESS = """
#define MOST_LANES %d
#include "batch_counts.h"
void fill(double *out, long size, const double *n, const double *p, uint64_t *tickets, long seed) {
    uint64_t nonce = scramble(seed);
    number_tickets(tickets, &nonce, 1, 0, size);
    if (n) draw_binomials(n, p, tickets, out, size);
    else draw_poissons(p, tickets, out, size);
}
void gammas(double *out, long size, double variance) {
    for (long k = 0; k < size; k++) out[k] = draw_gamma(variance, scramble(5) + k * TICKET_STEP);
}
void chances(double *hazards, long size) { chances_of(hazards, size); }
/* The log of a probability: over that of the mode, or for a Poisson law times its deviation. */
double margin(double n, double p, double k) {
    static Round r;
    List one = {1, {0}};
    vec margins[1];
    Hat hat = hat_of(n > 0, splat(1), splat(p));
    r.n[0] = splat(n), r.p[0] = splat(p), r.k[0] = splat(k), r.sd[0] = splat(1), r.u[0] = splat(0);
    r.v[0] = (4 * hat.a + hat.b) / (n ? 2.83 + 5.1 / hat.b : 1.1239 + 1.1328 / (hat.b - 3.4));
    if (n) find_margins(1, &one, &r, margins);
    else find_margins(0, &one, &r, margins);
    return LANE(margins[0], 0);
}
"""
DRAWS = 1_000_000


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return built(tmp_path_factory.mktemp("batch"), HARNESS % 8)


def pointer(array):
    return ctypes.c_void_p(array.ctypes.data)


def drawn(library, n, p, size=DRAWS, seed=1):
    out, tickets = np.empty(size + 8), np.empty(size + 8, np.uint64)
    trials, chances = (np.resize(np.asarray(v, float), size + 8) for v in (n or 0, p))
    given = pointer(trials) if n else None
    size, seed = ctypes.c_long(size), ctypes.c_long(seed)
    library.fill(pointer(out), size, given, pointer(chances), pointer(tickets), seed)
    return out[:-8]


@pytest.mark.parametrize("mean", [1e-12, 1e-4, 0.3, 4.5, 19.999, 20, 31.7, 250.5, 1e4, 1e9, 1e12])
def test_poisson(library, mean):
    assert_counts_fit(drawn(library, None, mean), stats.poisson(mean))


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *[(1, 1e-12), (1, 0.5), (2, 0.999), (5, 0.9), (39, 0.5), (40, 0.5), (70, 0.3), (41, 0.51)],
        *[(1000, 0.985), (1000, 0.97), (1e6, 0.2), (1e10, 1e-14), (1e10, 1.99e-9), (1e10, 2.1e-9)],
        *[(1e10, 0.4), (1e10, 1 - 1e-7), (2e12, 0.5), (1e15, 1e-3)],
    ],
)
def test_binomial(library, n, p):
    assert_counts_fit(drawn(library, n, p), stats.binom(n, p))


def test_certain_outcomes(library):
    n, p = [0, 0, 7, 7, 1e10, 1e10, 7], [0.3, 1, 0, 1, 1, 1e-300, np.nan]
    assert drawn(library, n, p, 7).tolist() == [0, 0, 0, 7, 1e10, 0, 0]


def test_neighbours_are_independent(library):
    sample = drawn(library, [30, 1e4], [0.2, 0.3]).reshape(-1, 4)
    assert abs(np.corrcoef(sample.T) - np.eye(4)).max() < 4 / np.sqrt(len(sample))


def test_a_draw_depends_on_neither_the_lanes_nor_the_others(library, tmp_path):
    random, scalar = np.random.default_rng(1), built(tmp_path, HARNESS % 1)
    n, p = list(np.floor(10 ** random.uniform(0, 7, 5001))), random.random(5001) ** 4
    for given in ((n, p), (None, n * p)):
        whole = drawn(library, *given, 5001)
        np.testing.assert_array_equal(drawn(scalar, *given, 5001), whole)
        np.testing.assert_array_equal(drawn(library, *given, 13), whole[:13])


@pytest.mark.parametrize(
    ("n", "p"), [(40, 0.5), (300, 0.07), (1e10, 3e-9), (1e10, 0.3), (0, 20), (0, 317.3), (0, 1e12)]
)
def test_the_probabilities_that_decide_rejections_far_into_the_tails(library, n, p):
    library.margin.argtypes, library.margin.restype = [ctypes.c_double] * 3, ctypes.c_double
    mean, factorial = (n or 1) * p, lambda k: mpmath.loggamma(mpmath.mpf(k) + 1)

    def exact(k):
        if not n:
            return k * mpmath.log(p) - p - factorial(k)
        return k * mpmath.log(p / (1 - mpmath.mpf(p))) - factorial(k) - factorial(n - k)

    for k in np.unique(np.clip(np.rint(mean + np.linspace(-9, 9, 91) * mean**0.5), 0, n or None)):
        with mpmath.workdps(40):
            wanted = float(exact(k) - (exact(int(mean + p)) if n else -mpmath.log(p) / 2))
        assert library.margin(n, p, k) == pytest.approx(wanted, abs=1e-11 + 1e-14 * mean**0.5)
    assert library.margin(n, p, -1) == -np.inf


def test_chances_keep_their_digits(library):
    hazards = np.append(np.geomspace(1e-300, 1e3, 4094), [0, np.inf])
    found = hazards.copy()
    library.chances(pointer(found), ctypes.c_long(len(found)))
    np.testing.assert_allclose(found, -np.expm1(-hazards), rtol=5e-16)


@pytest.mark.parametrize("variance", [1e-14, 0.01, 0.99, 1.01, 30])
def test_gamma(library, variance):
    sample = np.empty(DRAWS)
    library.gammas(pointer(sample), ctypes.c_long(DRAWS), ctypes.c_double(variance))
    law = stats.gamma(1 / variance, scale=variance)
    law = law if variance > 1e-9 else stats.norm(1, variance**0.5)
    below = np.array([1e-5, 1e-4, 1e-3, *np.arange(1, 50) / 50, 0.999, 0.9999, 0.99999])
    found = np.bincount(np.searchsorted(law.ppf(below), sample), minlength=len(below) + 1)
    assert stats.chisquare(found, DRAWS * np.diff([0, *below, 1])).pvalue > 1e-4
