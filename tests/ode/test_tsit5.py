import numpy as np
import pytest
from stratified import built, random_keys
from support import sir

import symepi
from symepi.ode.tsit5 import TSITOURAS

NODES = np.array(TSITOURAS["nodes"])
MATRIX = np.array([np.pad(row, (0, 7 - len(row))) for row in TSITOURAS["rows"]])


def defects(weights, share=1.0):
    """Butcher's conditions of orders 1 to 5, for the solution at a share of the step."""
    a, c = MATRIX, NODES
    trees = [
        [(c**0, 1)],
        [(c, 2)],
        [(c**2, 3), (a @ c, 6)],
        [(c**3, 4), (c * (a @ c), 8), (a @ c**2, 12), (a @ a @ c, 24)],
        [
            *((c**4, 5), (c**2 * (a @ c), 10), (c * (a @ c**2), 15), (c * (a @ a @ c), 30)),
            *(((a @ c) ** 2, 20), (a @ c**3, 20), (a @ (c * (a @ c)), 40), (a @ a @ c**2, 60)),
            (a @ a @ a @ c, 120),
        ],
    ]
    return [
        max(abs(weights @ stages - share**order / density) for stages, density in own)
        for order, own in enumerate(trees, 1)
    ]


def test_the_pair_has_orders_five_and_four():
    assert MATRIX.sum(axis=1) == pytest.approx(NODES, abs=1e-14)
    assert max(defects(MATRIX[6])) < 1e-14
    *lower, fifth = defects(MATRIX[6] - TSITOURAS["error"])
    assert max(lower) < 1e-14 and fifth > 1e-4


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9, 1])
def test_the_dense_output_has_order_four(share):
    weights = np.array(TSITOURAS["interpolant"]) @ share ** np.arange(1, 5)
    assert max(defects(weights, share)[:4]) < 1e-13


@pytest.mark.parametrize(
    ("is_large", "rtol", "method"),
    [
        (True, 1e-7, "tsit5"),
        (True, 1e-9, "dop853"),
        (False, 1e-5, "tsit5"),
        (False, 1e-7, "dop853"),
    ],
)
def test_auto_chooses_by_the_tolerance_and_the_size(is_large, rtol, method):
    kinked = sir(reactions={"recovery": "I -> R : min(I, 5)"})
    model = built(random_keys(0), unrolled=False) if is_large else kinked
    assert symepi.Simulator(model, rtol=rtol)._engine.method.name == method
