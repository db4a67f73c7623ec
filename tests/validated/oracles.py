"""Checks of soundness against Arb, which the tests run on the engine and on damaged copies."""

import itertools
import math
import operator
import random
import sys
import warnings
from fractions import Fraction

import flint
import numpy as np
from flint import arb, arb_series

import symepi
from symepi.ir.graph import Graph
from symepi.validated.kernel import trace
from symepi.validated.problem import Problem, Question, Subject
from symepi.validated.program import program_of
from symepi.validated.space import space_of

BITS = 2400
SMOOTH = ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan")
NAN = arb("nan")


def truth(test):
    return lambda *values: arb(int(bool(test(*values))))


OPERATIONS = {
    **{name: operator.methodcaller(name) for name in (*SMOOTH, "floor", "ceil")},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs")},
    **{name: truth(getattr(operator, name)) for name in ("lt", "le", "eq", "ne")},
    "scale": operator.mul,
    "div": lambda a, b: a if a == 0 else a / b,
    "pow": operator.pow,
    "min": lambda a, b: a.min(b),
    "max": lambda a, b: a.max(b),
    "positive": lambda a: a.max(0),
}
UNARY = (*SMOOTH, "floor", "ceil", "neg", "abs", "positive")
EXTREMES = [
    *(0.0, 5e-324, 1e-310, sys.float_info.min, 1e-300, 1e-160, 1e-20, 2.0**-53, 0.25, 0.5, 0.7071),
    *(1 - 2.0**-53, 1.0, 1 + 2.0**-52, math.pi / 4, math.pi / 2, 2.0, 3.0, math.pi, 20.0, 355.0),
    *(708.0, 709.7, 710.0, 745.0, 1e6 * math.pi, 2.0**47, 1e22, 1e154, 1e300, sys.float_info.max),
]


def exactly(value):
    return arb(flint.fmpq(*value.as_integer_ratio()))


def holds(ends, value):
    """False only if the value is certainly outside. Ends that are not finite claim nothing."""
    low, high = map(float, ends)
    if not (math.isfinite(low) and math.isfinite(high)):
        return True
    return value.is_finite() and not (value < arb(low) or value > arb(high))


def inputs(graph, count):
    return [graph.node("input", data=k) for k in range(count)]


def interval_of(op, sides):
    """The value, then the slopes."""
    graph = Graph()
    node = graph.node(op, tuple(inputs(graph, len(sides))))
    return trace(program_of([node], range(len(sides))), np.array(sides, dtype=float))[0]


def check_intervals(op, count=150):
    rng = random.Random(op)

    def number():
        size = rng.choice([rng.choice(EXTREMES), rng.uniform(0, 4), 10 ** rng.uniform(-30, 30)])
        return rng.choice([1, 1, -1]) * size

    def side():
        low = number()
        return sorted([low, rng.choice([low, low, number(), low * rng.uniform(0.5, 1)])])

    arity = 1 if op in UNARY else 2
    cases = [[side() for _ in range(arity)] for _ in range(count)]
    cases += [[[s * x, s * x]] * arity for x in EXTREMES for s in (1, -1)]
    claims = 0
    with flint.ctx.workprec(BITS):
        for sides in cases:
            ends = interval_of(op, sides)[0]
            claims += np.isfinite(ends).all()
            within = [{a, b, min(max(a / 2 + b / 2, a), b)} for a, b in sides]
            for values in itertools.product(*within):
                assert holds(ends, OPERATIONS[op](*map(arb, values))), (op, sides, values, ends)
    assert claims > len(cases) / 4


def random_formula(rng, graph, leaves, depth, ops):
    """A node, and its value as a function of the inputs."""
    if depth == 0:
        k, offset, slope = rng.randrange(len(leaves)), rng.uniform(0.5, 2), rng.uniform(-1, 1)
        node = graph.add(graph.number(offset), graph.mul(graph.number(slope), leaves[k]))
        return node, lambda x: offset + slope * x[k]
    op = rng.choice(ops)
    count = 1 if op in UNARY else 2
    parts = [random_formula(rng, graph, leaves, rng.randrange(depth), ops) for _ in range(count)]
    node = graph.node(op, tuple(part for part, _ in parts))
    return node, lambda x: OPERATIONS[op](*(value(x) for _, value in parts))


def check_taylor_models(ops, count=60):
    rng, claims = random.Random(repr(ops)), 0
    with flint.ctx.workprec(600):
        for _ in range(count):
            graph, variables, degree = Graph(), rng.randint(1, 3), rng.choice([1, 2, 3, 5, 8])
            node, value = random_formula(
                rng, graph, inputs(graph, variables), rng.randint(1, 3), ops
            )
            width = 2.0 ** -rng.choice([0, 1, 3, 20])
            sides = np.array([[1 - width, 1.0]] * variables)
            rest, *coefficients = trace(program_of([node], range(variables)), sides, degree)[0]
            if not np.isfinite([rest, *coefficients]).all():
                continue
            claims += 1
            powers = space_of(variables, degree).powers.tolist()
            for unit in itertools.product([arb(-1), arb(1), arb(0.3)], repeat=variables):
                polynomial = sum(
                    c * math.prod(u**e for u, e in zip(unit, row, strict=True))
                    for c, row in zip(map(arb, coefficients), powers, strict=True)
                )
                error = value([1 - (1 - u) * width / 2 for u in unit]) - polynomial
                assert holds((-rest, rest), error), (node, degree, width, rest, error)
    assert claims > count / 3


def check_whole_products():
    """Nothing is truncated and the factors are exact, so the rest is rounding alone."""
    rng, graph = random.Random(0), Graph()
    program = program_of([graph.mul(*inputs(graph, 2))], range(2))
    powers = space_of(2, 2).powers.tolist()
    for _ in range(50):
        sides = [sorted(rng.getrandbits(40) / 2**38 for _ in "ab") for _ in "xy"]
        rest, *coefficients = map(Fraction, trace(program, np.array(sides), 2)[0])
        for (u, x), (v, y) in itertools.product(*(zip((-1, 1), s, strict=True) for s in sides)):
            terms = (c * u**i * v**j for c, (i, j) in zip(coefficients, powers, strict=True))
            assert abs(Fraction(x) * Fraction(y) - sum(terms)) <= rest < 1e-13


def solution(slopes, initial, times, longest=Fraction(1, 16), order=24):
    """States at rational times, to about 25 digits, by Picard's iteration on Arb's series."""
    state, now, states = list(initial), Fraction(0), []
    cap, flint.ctx.cap = flint.ctx.cap, order + 1
    try:
        for time in times:
            while now < time:
                h = min(longest, time - now)
                series = [arb_series([x], prec=1) for x in state]
                for _ in range(order):
                    rates = slopes(arb_series([exactly(now), 1]), series)
                    series = [x + rate.integral() for x, rate in zip(state, rates, strict=True)]
                state = [flint.arb_poly(s.coeffs())(exactly(h)).mid() for s in series]
                now += h
            states.append(state)
    finally:
        flint.ctx.cap = cap
    return states


# Every kind of rate, so that random values make random models of one kernel.
RATES = {
    "-> X": ("k0 * (1 + sin(3*t))", lambda t, x, y, z: 1 + (3 * t).sin()),
    "X -> Y": ("k1 * X * Y", lambda t, x, y, z: x * y),
    "Y -> Z": ("k2 * Y / (1 + Z)", lambda t, x, y, z: y / (1 + z)),
    "Z -> X": ("k3 * Z * exp(-Y)", lambda t, x, y, z: z * (-y).exp()),
    "X ->": ("k4 * X * sqrt(1 + Z)", lambda t, x, y, z: x * (1 + z).sqrt()),
    "Y ->": ("k5 * Y * (2 + X)**(3/10)", lambda t, x, y, z: y * ((2 + x).log() * 3 / 10).exp()),
    "Z -> Y": ("k6 * Z * tanh(X)", lambda t, x, y, z: z * (1 - 2 / (1 + (2 * x).exp()))),
    "X -> Z": ("k7 * X * log(2 + cos(Y))", lambda t, x, y, z: x * (2 + y.cos()).log()),
    "Z ->": ("k8 * Z * atan(Y)", lambda t, x, y, z: z * y.atan()),
}
EVERYTHING = symepi.Model(
    reactions={f"r{j}": f"{sides} : {text}" for j, (sides, (text, _)) in enumerate(RATES.items())},
    parameters={f"k{j}": 0 for j in range(len(RATES))},
    initial=dict.fromkeys("XYZ", 1),
)


def slopes_of_everything(constants):
    def slopes(t, state):
        totals = {name: 0 * x for name, x in zip("XYZ", state, strict=True)}
        for constant, (sides, (_, rate)) in zip(constants, RATES.items(), strict=True):
            source, target = (side.strip() for side in sides.split("->"))
            amount = constant * rate(t, *state) if constant != 0 else 0
            totals |= {n: totals[n] + s * amount for n, s in ((source, -1), (target, 1)) if n}
        return list(totals.values())

    return slopes


def proven_part(model, times, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", symepi.SymepiWarning)
        try:
            return symepi.enclose(model, [float(time) for time in times], **options)
        except symepi.EnclosureError as error:
            return error.proven


def check_solutions(model, values, slopes_for, rng, options):
    """Ranges about up to two of `values`: their corners' solutions must lie within the bounds."""
    times = [Fraction(1, 10), Fraction(1, 2), Fraction(1)]
    spread = rng.choice([Fraction(1, 1000), Fraction(1, 20), Fraction(3, 10)])
    uncertain = rng.sample([name for name in values if values[name]], rng.choice([0, 1, 1, 2]))
    ends = {n: [v, v * (1 + spread)] if n in uncertain else [v] for n, v in values.items()}
    given = {n: {"range": list(map(str, e))} if len(e) > 1 else str(e[0]) for n, e in ends.items()}
    initial = {name: given.pop(name) for name in model.compartments}
    bounds = proven_part(model, times, parameters=given, initial=initial, **options)
    if bounds is None:
        return 0
    rows = bounds.to_array().values.swapaxes(0, 1)
    with flint.ctx.workprec(160):
        for corner in itertools.product(*ends.values()):
            at = dict(zip(ends, map(exactly, corner), strict=True))
            start = [at.pop(name) for name in model.compartments]
            states = solution(slopes_for(list(at.values())), start, times[: len(rows)])
            for row, state in zip(rows, states, strict=True):
                for pair, value in zip(row, state, strict=True):
                    assert holds(pair, value + arb(0, 1e-20)), (ends, options, pair, value)
    return len(rows)


# One box, so that no splitting hides a remainder.
ROUGH = [
    {"order": 2, "step": 0.02, "model_order": 5, "max_boxes": 1},
    {"order": 3, "step": 0.5, "model_order": 2, "max_boxes": 1},
    {"order": 12, "step": 0.02, "model_order": 1, "max_boxes": 1},
    {"order": 6, "step": 2, "model_order": 3, "max_boxes": 1},
    {"max_boxes": 1},
    {"tolerance": 1e-6},
]


def check_random_models(seeds):
    proven = 0
    for seed in seeds:
        rng = random.Random(seed)
        values = {
            k: Fraction(rng.choice([0, rng.randint(1, 15)]), 10) for k in EVERYTHING.parameters
        }
        values |= {name: Fraction(rng.randint(1, 15), 10) for name in "XYZ"}
        options = ROUGH[seed % len(ROUGH)]
        proven += check_solutions(EVERYTHING, values, slopes_of_everything, rng, options)
    assert proven >= 2 * len(seeds)


SQUARE = symepi.Model(equations={"x": "k * x**2"}, parameters={"k": 1}, initial={"x": 1})


def check_closed_form():
    """x = x0 / (1 - x0 t) is convex in everything, so each dropped term has a known sign."""
    times = [Fraction(k, 20) for k in range(1, 9)]
    for options, high in itertools.product(ROUGH, [Fraction(1), Fraction(3, 2)]):
        for between in (False, True):
            initial = {"x": {"range": [1, float(high)]}}
            bounds = proven_part(SQUARE, times, initial=initial, between=between, **options)
            for time, (lower, upper) in zip(times, bounds["x"].values.tolist(), strict=False):
                earliest = time - between * times[0]
                assert lower <= 1 / (1 - earliest) and high / (1 - high * time) <= upper, options


def check_wide_remainders():
    """From -1 to 1 the Jacobian is wide, and the bound of the highest solution has little slack."""
    times = [Fraction(k, 10) for k in range(1, 8)]
    subject = Subject(SQUARE, list(map(float, times)), None, {"x": {"range": [-1, 1]}}, None, 0)
    for degree, step in [(1, 0.002), (3, 0.05), (6, 0.05), (10, 0.05)]:
        problem = Problem(subject, model_order=degree, step=step)
        box = problem.run(np.array([[0.0, 1.0]]), len(times), Question())
        assert box.rows >= 5
        for time, (lower, upper) in zip(times, box.outer[: box.rows, 0].tolist(), strict=False):
            assert lower <= -1 / (1 + time) and 1 / (1 - time) <= upper, (degree, step)
