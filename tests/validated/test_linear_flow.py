"""The matrix that carries the remainder holds the flow of every equation within its intervals."""

import ctypes

import numpy as np
import pytest
from scipy.linalg import expm
from validated.headers import library

SOURCE = """
#include "linear_flow.h"
int flow(long n, Interval *a) {
    Interval room[5 * 16];
    return linear_flow(n, a, room);
}
/* The rest of 1 + x + x^2 + x^3 as a model of degree 1. */
double truncated(void) {
    int32_t first[] = {0, 1, 2, 3, 4};
    Space high = {1, 3, 4, 1, first}, low = {1, 1, 2, 1, first};
    double from[40] = {0}, to[40];
    Model *a = (Model *)from;
    for (int k = 0; k < 4; k++) a->c[k] = 1;
    tm_measure(&high, a);
    tm_truncate(&low, 3, (Model *)to, a);
    return ((Model *)to)->rest;
}
"""


def escapes(built):
    built.flow.argtypes = [ctypes.c_long, np.ctypeslib.ndpointer(float)]
    chance, found, proven = np.random.default_rng(2), 0, 0
    for _ in range(100):
        n = int(chance.integers(1, 5))
        scales = 10 ** chance.uniform(-6, 6, n)
        low = chance.normal(size=(n, n)) * (chance.random((n, n)) < 0.7) * 0.6
        high = low + chance.choice([0, 0.2]) * np.abs(low)
        ends = np.stack([low, high], axis=-1) * np.outer(scales, 1 / scales)[..., None]
        if not built.flow(n, ends):
            continue
        proven += 1
        ends /= np.outer(scales, 1 / scales)[..., None]
        # The matrix may change at any time.
        first, second = (np.where(chance.random((n, n)) < 0.5, low, high) for _ in "12")
        exact = expm(second / 2) @ expm(first / 2)
        found += np.any(exact < ends[..., 0] - 1e-12) or np.any(exact > ends[..., 1] + 1e-12)
    assert proven > 80
    built.truncated.restype = ctypes.c_double
    return found + (built.truncated() < 2)


def test_no_flow_escapes(tmp_path):
    assert escapes(library(tmp_path, SOURCE, "linear_flow.h")) == 0


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("header", "term"),
    [
        ("linear_flow.h", "sum[e] = i_add(sum[e], tail[e]), "),
        ("linear_flow.h", "a[i * n + i] = i_add(a[i * n + i], point(shift))"),
        ("taylor_model.h", " + dropped"),
    ],
)
def test_a_missing_term_is_noticed(header, term, tmp_path):
    assert escapes(library(tmp_path, SOURCE, header, term)) > 0
