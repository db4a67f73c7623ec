"""Each rounding term of Taylor models is needed, and together they are enough."""

import ctypes
from fractions import Fraction

import numpy as np
import pytest
from validated.headers import library

from symepi.validated.space import space_of

SPACE = space_of(3, 12)
SOURCE = f"""
#include <stdlib.h>
#include "taylor_model.h"
double combine(int is_sum, int32_t *first, int32_t *products, double *x, double *y) {{
    Space s = {{3, 12, {SPACE.size}, {SPACE.overlap}, first, 0, 0, products}};
    Model *m[3];
    for (int k = 0; k < 3; k++) {{
        m[k] = calloc(1, tm_bytes(&s));
        memcpy(m[k]->c, k ? y : x, s.size * sizeof(double));
        tm_measure(&s, m[k]);
    }}
    if (is_sum) tm_add(&s, m[2], m[0], m[1], 1);
    else tm_mul(&s, m[2], m[0], m[1]);
    memcpy(x, m[2]->c, s.size * sizeof(double));
    double rest = m[2]->rest;
    for (int k = 0; k < 3; k++) free(m[k]);
    return rest;
}}
"""


def factors():
    """Exact, and of at most half the degree, so that all that a product loses is rounding."""
    chance, degrees = np.random.default_rng(0), SPACE.powers.sum(axis=1)
    for slopes in (0, 1e-9, 1) * 5:
        weights = np.where(degrees == 0, 1, slopes * (degrees == 1))
        yield chance.uniform(1, 2, (2, SPACE.size)) * weights
    # Many terms fall on the monomial (x y z)^2, and each is too small to change its coefficient.
    small = (SPACE.powers <= 2).all(axis=1) * (0.49 * 2.0**-53) ** 0.5
    yield np.maximum(small, [degrees == 0, (SPACE.powers == 2).all(axis=1)])


def escapes(folder, dropped=""):
    combine = library(folder, SOURCE, "taylor_model.h", dropped).combine
    combine.argtypes = [ctypes.c_int] + [np.ctypeslib.ndpointer(flags="C")] * 4
    combine.restype, found = ctypes.c_double, 0
    for pair in factors():
        a, b = (sum(map(Fraction, coefficients)) for coefficients in pair)
        for is_sum, at_ones in enumerate((a * b, a + b)):
            result = pair[0].copy()
            rest = combine(is_sum, SPACE.first, SPACE.products, result, pair[1])
            assert rest < 1e-11
            found += abs(sum(map(Fraction, result)) - at_ones) > rest
    return found


def test_the_rest_holds_all_rounding(tmp_path):
    assert escapes(tmp_path) == 0


@pytest.mark.parametrize(
    "term",
    [
        "(terms + 2) * whole + ",
        " + (s->overlap + 1) * varying",
        " + UNIT * (a->norm * size)",
        " + rounding * out->norm",
    ],
)
def test_a_missing_rounding_term_is_noticed(term, tmp_path):
    assert escapes(tmp_path, term) > 0
