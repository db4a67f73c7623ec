"""Each operation's record is true, and each pass over the graph knows the operation."""

import itertools
import math
import shutil
import subprocess
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from support import ROOT

import symepi
from symepi.codegen.arithmetic import DOUBLE, LANES
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import Graph
from symepi.ir.intervals import bounds_over
from symepi.ir.series import Recursion, rough_operation
from symepi.language.operations import OPERATIONS, fold

ON_GRAPHS = [op for op in OPERATIONS if op not in ("inv", "if", "gt", "ge")]
GRID = [Fraction(k, 2) for k in (-5, -2, -1, 0, 1, 2, 3, 4)]
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def value(node, time=0.0, p=()):
    return float(Evaluator([node])({"p": np.array([*p, 0.0])}, time)[0])


def of_time(op):
    graph = Graph()
    t = graph.time
    args = [t * t + Fraction(1, 4), 2 - t, t / 3][: OPERATIONS[op].arity]
    if op in ("select", "and", "or", "not"):
        args[0] = t.apply("lt", 1)
    if op in ("and", "or"):
        args[1] = t.apply("lt", Fraction(1, 2))
    return graph, graph.apply(op, *args)


def series(recursion, time, count, p=()):
    """The recursion, run as a kernel runs it."""
    kept, result = {}, []
    for k in range(count):

        def leaf(node, k=k):
            if node.op.startswith("convolve"):
                a, b = (kept[key] for key, _ in node.data)
                return sum(a[j] * b[k - j] * j ** (node.op != "convolve") for j in range(1, k))
            if node.op == "coefficient":
                return kept[node.data[0]][node.data[1]]
            if node.op in OPERATIONS:
                return OPERATIONS[node.op].numpy(*map(leaf, node.args))
            known = {"inverse_order": 1 / max(k, 1), "is_first_order": k == 1}
            return np.float64(known[node.op] if node.op in known else value(node, time, p))

        stores = recursion.keep_coefficients if k else recursion.keep_values
        result.append(float(leaf((recursion.coefficients if k else recursion.values)[0])))
        for slot, coefficient in [(store.slot, leaf(store.node)) for store in stores]:
            kept.setdefault(slot, []).append(coefficient)
    return result


@pytest.mark.parametrize("op", OPERATIONS)
def test_the_record_is_true(op):
    operation = OPERATIONS[op]
    values = {
        args: float(operation.numpy(*(np.float64(arg) for arg in args)))
        for args in itertools.product(GRID, repeat=operation.arity)
    }
    values = {args: result for args, result in values.items() if math.isfinite(result)}
    for args, result in values.items():
        exact = fold(op, list(args))
        assert exact is None or result == pytest.approx(float(exact))
        assert result == 0 or not operation.zero(arg == 0 for arg in args)
        assert result >= 0 or not operation.non_negative(arg >= 0 for arg in args)
        assert not operation.commutes or values[args[::-1]] == result
        if operation.rising:
            assert all(result <= values[b] for b in values if np.all(np.less_equal(args, b)))


@pytest.mark.parametrize("op", ON_GRAPHS)
def test_it_has_a_derivative(op):
    graph, node = of_time(op)
    (slope,) = tangents(graph, [node], {graph.time: graph.one}.get)
    difference = (value(node, 0.7 + 1e-6) - value(node, 0.7 - 1e-6)) / 2e-6
    assert value(slope, 0.7) == pytest.approx(difference, abs=1e-8)


@pytest.mark.parametrize("op", ON_GRAPHS)
def test_it_has_a_series_or_is_named_as_rough(op):
    graph, node = of_time(op)
    if op == "select":
        node = graph.apply(op, graph.load("p", 0), *node.args[1:])
    if OPERATIONS[op].shape != "smooth":
        assert rough_operation(node) in (op, "lt")
        return
    coefficients = series(Recursion(graph, [node]), 0.7, 14)
    assert mpmath.polyval(coefficients[::-1], 0.05) == pytest.approx(value(node, 0.75), abs=1e-13)


@pytest.mark.parametrize("op", ON_GRAPHS)
@pytest.mark.parametrize("span", [(0.6, 0.7), (0.1, 1.9), (1.5, 3.0)])
def test_it_has_a_bound(op, span):
    graph, node = of_time(op)
    (ends,) = bounds_over(graph, [node], *map(graph.number, span))
    huge = graph.number(1e300)
    low, high = map(value, graph.substitute(ends, lambda n: huge if n.op == "infinity" else None))
    assert all(low <= value(node, time) <= high for time in np.linspace(*span, 41))


@pytest.mark.skipif(not shutil.which("cc"), reason="cc is not installed")
def test_each_has_a_spelling_in_c():
    source = '#include "lanes.h"\n' + "".join(
        f"{kind.type} {kind.prefix}try_{op}({kind.type} a) "
        f"{{ return {kind.call(op, *'a' * OPERATIONS[op].arity)}; }}\n"
        for kind in (DOUBLE, LANES)
        for op in ON_GRAPHS
    )
    flags = ["-fsyntax-only", "-Werror=implicit-function-declaration", "-xc", "-"]
    folder = ROOT / "templates" / "support"
    subprocess.run(["cc", f"-I{folder}", *flags], input=source, text=True, check=True)


@pytest.mark.parametrize("first_moves", [False, True])
@pytest.mark.parametrize("second_moves", [False, True])
def test_scale_keeps_its_zero_in_derivatives_and_series(first_moves, second_moves):
    graph = Graph()
    a, b = graph.load("p", 0), graph.load("p", 1)
    growth = graph.time.apply("exp")
    node = (a * growth if first_moves else a).apply("scale", b * growth if second_moves else b)
    (slope,) = tangents(graph, [node], {graph.time: graph.one}.get)
    recursion, speed = Recursion(graph, [node]), first_moves + second_moves
    assert value(slope, p=(0, math.inf)) == 0
    assert series(recursion, 0, 5, (0, math.inf)) == [0] * 5
    assert value(slope, p=(2, 3)) == 6 * speed
    expected = [6 * speed**k / math.factorial(k) for k in range(5)]
    assert series(recursion, 0, 5, (2, 3)) == pytest.approx(expected)


def test_nodes_take_arithmetic():
    t = Graph().time
    assert value(-(1 - t) * 3 / (t + Fraction(1, 2)) + 2 / t, 2.0) == pytest.approx(2.2)


@pytest.mark.parametrize("method", ["dop853", "taylor"])
def test_a_whole_power_of_a_negative_base_keeps_its_value(method):
    model = symepi.Model(
        equations={"x": "-x", "y": "(x + c)**p"},
        parameters={"c": -2, "p": 2},
        initial={"x": 1, "y": 0},
    )
    result = symepi.simulate(model, [0, 1], method=method)
    assert float(result["y"][-1]) == pytest.approx(1.903850, abs=2e-6)


def test_a_negative_base_has_a_derivative_while_its_exponent_rests():
    graph = Graph()
    node = (graph.time - 3).apply("pow", graph.load("p", 0))
    seed = {graph.time: graph.one, graph.load("p", 0): graph.load("p", 1)}
    assert value(tangents(graph, [node], seed.get)[0], 1.0, (2, 0)) == -4
