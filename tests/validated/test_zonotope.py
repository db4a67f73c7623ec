"""A set that is reduced to fewer generators still holds all that it held."""

import ctypes
from fractions import Fraction

import numpy as np
import pytest
from validated.headers import library

SOURCE = """
#include "zonotope.h"
long reduce(long states, long count, double *generators, double *box) {
    double scaled[200], lengths[50], reach[4];
    Zonotope z = {states, count, count, generators, scaled, lengths, reach};
    add_box(&z, box);
    return z.count;
}
"""


def built(folder, dropped=""):
    reduce = library(folder, SOURCE, "zonotope.h", dropped).reduce
    reduce.argtypes = [ctypes.c_long] * 2 + [np.ctypeslib.ndpointer(float)] * 2
    return reduce


def extent(generators, direction):
    exact = np.vectorize(Fraction, otypes=[object])
    return abs(exact(generators) @ exact(direction)).sum()


def escapes(reduce):
    chance, found = np.random.default_rng(1), 0
    for _ in range(100):
        states = int(chance.integers(2, 5))
        scales = 10 ** chance.uniform(-12, 3, states)
        # Nearly parallel generators, as a flow leaves them, are the ones that merge.
        spread = chance.choice([0, 1e-14, 1e-3, 1])
        along = np.outer(chance.normal(size=3 * states), chance.normal(size=states))
        generators = (along + spread * chance.normal(size=along.shape)) * scales
        box = scales * chance.choice([0, 1e-3])
        before = np.vstack([generators, np.diag(box)])
        after = generators[: reduce(states, len(generators), generators, box)]
        thin = np.linalg.svd(before / scales)[2]
        for direction in np.vstack([thin, chance.normal(size=(3, states))]) / scales:
            found += extent(after, direction) < extent(before, direction)
    return found


def test_merging_loses_no_point(tmp_path):
    assert escapes(built(tmp_path)) == 0


@pytest.mark.parametrize("term", [" + left_over", " + 4 * UNIT * growth * fabs(*large)"])
def test_a_missing_term_of_the_merge_is_noticed(term, tmp_path):
    assert escapes(built(tmp_path, term)) > 0
