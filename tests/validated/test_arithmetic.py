"""Every operation of the engine against Arb."""

import ctypes
import ctypes.util
import math
import platform
import random
from fractions import Fraction

import flint
import numpy as np
import pytest
from flint import arb, arb_series
from validated import oracles

import symepi
from symepi.ir.graph import Graph
from symepi.validated.kernel import enclosed, trace
from symepi.validated.program import outward, program_of


@pytest.mark.parametrize("op", oracles.OPERATIONS)
def test_intervals_hold_the_true_value(op):
    oracles.check_intervals(op)


@pytest.mark.exhaustive
@pytest.mark.parametrize("op", oracles.OPERATIONS)
def test_intervals_hold_the_true_value_at_length(op):
    oracles.check_intervals(op, 3000)


@pytest.mark.parametrize("op", oracles.SMOOTH)
def test_functions_are_sharp_and_so_are_their_slopes(op):
    rng = random.Random(0)
    for x in (rng.uniform(0.01, 5) for _ in range(100)):
        value, slope = oracles.interval_of(op, [[x, x]])
        with flint.ctx.workprec(200):
            series = arb_series([x, 1], prec=2)
            true = 1 - 2 / (1 + (2 * series).exp()) if op == "tanh" else getattr(series, op)()
            assert oracles.holds(value, true[0]) and oracles.holds(slope, true[1])
        for low, high in (value, slope):
            assert high - low <= 5e-14 * max(1, abs(high))


@pytest.mark.parametrize("op", oracles.OPERATIONS)
def test_taylor_models_hold_each_operation(op):
    oracles.check_taylor_models([op], 30)


def test_the_rest_of_a_product_holds_its_rounding():
    oracles.check_whole_products()


def test_taylor_models_hold_random_formulas():
    oracles.check_taylor_models([*oracles.SMOOTH, "add", "sub", "mul", "div", "pow", "max"], 200)


@pytest.mark.parametrize("op", oracles.SMOOTH)
def test_a_taylor_model_has_the_order_of_its_degree(op):
    graph = Graph()
    program = program_of([graph.node(op, tuple(oracles.inputs(graph, 1)))], [0])
    wide, narrow = (trace(program, np.array([[1 - w, 1]]), 5)[0, 0] for w in (1 / 8, 1 / 16))
    assert 0 < narrow < wide / 40


@pytest.mark.parametrize(
    ("op", "sides"),
    [
        ("log", [[0, 1]]),
        ("sqrt", [[-1e-300, 1]]),
        ("div", [[1, 1], [-1, 1]]),
        ("exp", [[711, 711]]),
    ],
)
def test_what_is_undefined_somewhere_claims_nothing(op, sides):
    assert not np.isfinite(oracles.interval_of(op, sides)[0]).all()


def test_pi_and_decimals_are_enclosed():
    with flint.ctx.workprec(200):
        assert oracles.holds(enclosed(Graph().node("pi")), arb.pi())
    low, high = outward(Fraction(1, 10))
    assert low < Fraction(1, 10) < high == math.nextafter(low, 1)
    assert outward(Fraction(1, 4)) == (0.25, 0.25)
    assert outward(Fraction(1, 10**400)) == (0, 5e-324)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the constants of fenv.h differ")
@pytest.mark.parametrize("mode", [0x400, 0x800, 0xC00], ids=["down", "up", "to zero"])
def test_the_callers_rounding_mode_is_ignored_and_kept(mode):
    libm = ctypes.CDLL(ctypes.util.find_library("m"))
    model = oracles.SQUARE.replace(initial={"x": {"range": [0.1, 0.3]}})
    expected = oracles.interval_of("exp", [[0.125, 0.375]]), symepi.enclose(model, [1])
    libm.fesetround(mode)
    try:
        found = oracles.interval_of("exp", [[0.125, 0.375]]), symepi.enclose(model, [1])
        kept = libm.fegetround()
    finally:
        libm.fesetround(0)
    assert kept == mode
    assert (found[0] == expected[0]).all() and found[1].equals(expected[1])
