"""The checkers of proofs that need no Lyapunov function: in the plane, and by monotonicity."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import flint
import sympy

from symepi.analysis.algebra.rational import Polynomial, Ratio
from symepi.analysis.stability.certificates import Cooperative, Dulac, Problem, Total, require
from symepi.analysis.stability.frame import PRECISION, Frame, is_strongly_connected, value_of


def check_cooperative(problem: Problem, certificate: Cooperative) -> Frame:
    """Krasnoselskii's argument: multiples of the equilibrium close in on it from both sides."""
    frame, core = Frame(problem, certificate.chart), certificate.core
    frame.check_closed(core, ())
    equations = {y: frame.equations[y] for y in core}
    require(core and frame.drifting.isdisjoint(frame.reads(*equations.values())), "a total moves")
    # With one variable under each total, the states form a box.
    room = {}
    for total in frame.chart.totals:
        if gone := total.weights.keys() & set(frame.chart.eliminated):
            inside = total.weights.keys() - gone
            if inside.intersection(core):
                require(len(inside) == 1 and total.symbol not in frame.drifting, "it is no box")
            room[total.symbol] = total.formula
    limits = {t.symbol: t.formula for t in frame.chart.totals if t.symbol in room}
    images = frame.images(limits)
    edges: dict[Any, list[Any]] = {y: [] for y in core}
    is_strict = False
    for y, equation in equations.items():
        slopes = {x: frame.slope(equation, x) for x in core}
        for x in (x for x in core if x != y and slopes[x]):
            sign = frame.sign(frame.composed(slopes[x], images), frame.variables)
            require(sign > 0, "the equations are not cooperative")
            edges[y].append(x)
        excess = equation - frame.field.total(frame.of(x) * slopes[x] for x in core)
        if excess:
            is_strict = True
            sign = frame.sign(frame.composed(excess, images), frame.variables)
            require(sign > 0, "the equations are not sublinear")
    require(is_strict and is_strongly_connected(edges), "the equations are not irreducible")
    frame.check_chart()
    frame.check_followers(core, ())
    return frame


def check_dulac(problem: Problem, certificate: Dulac) -> Frame:
    """Bounded solutions, no cycle, no way to the boundary, and one equilibrium, which is stable."""
    frame, x, y = Frame(problem, certificate.chart), certificate.other, certificate.infected
    require(x != y, "a plane has two variables")
    frame.check_closed((x, y), (x,))
    f, g = frame.equations[x], frame.equations[y]
    eliminated = set(frame.chart.eliminated)
    used = [t for t in frame.chart.totals if t.symbol in frame.reads(f, g)]
    images = frame.images({t.symbol: t.formula for t in used if eliminated & set(t.weights)})

    def sign(ratio: Ratio) -> int:
        return frame.sign(frame.composed(ratio, images), frame.variables)

    factor = frame.of(certificate.factor)
    require(frame.reads(factor) <= {x, y} and sign(factor) > 0, "the factor is not positive")
    require(sign(frame.slope(factor * f, x) + frame.slope(factor * g, y)), "the divergence turns")
    require(not frame.without(g, [y]), "the axis without infection is not invariant")
    frame.check_chart()
    # The rest is shown for the present values alone.
    frame.assumed.append(frame.field.zero.top)
    numbers = dict(problem.values)
    for total in used:
        numbers[total.symbol] = _limit(frame, total).xreplace(problem.values)
    exact = {frame.position[s]: flint.fmpq(v.p, v.q) for s, v in numbers.items()}
    f, g = (Ratio(each.top.subs(exact), each.bottom.subs(exact)) for each in (f, g))
    if not {x, y} <= frame.bounded:
        require(not used and _is_dissipative(frame, f + g, x, y), "solutions may be unbounded")
    _check_boundary(frame, f, g, x, y)
    _check_interior(frame, f, g, x, y)
    frame.check_followers((x, y), (x, y))
    return frame


def _limit(frame: Frame, total: Total) -> Any:
    """The exact value that a total has or tends to."""
    if total.rest is not None:
        return total.limit
    if not (rate := frame.relaxation[total.symbol]):
        return total.formula.xreplace(frame.problem.start)
    limit = frame.growth(total.weights) / rate + frame.of(total.formula)
    return frame.field.expanded(limit.top) / frame.field.expanded(limit.bottom)


def _is_dissipative(frame: Frame, growth: Ratio, x: sympy.Symbol, y: sympy.Symbol) -> bool:
    """Whether x + y falls wherever it is large: (x + y)' <= a - b*(x + y), for some a and b."""
    slack = frame.of(10**30) - frame.of((x + y) / 10**30) - growth
    return frame.weak_sign(slack) > 0


def _roots(frame: Frame, polynomial: Polynomial, variable: sympy.Symbol) -> list[Any]:
    """Balls around the positive roots of a polynomial in one variable, each root once."""
    k = frame.position[variable]
    require(polynomial and frame.reads(polynomial) <= {variable}, "there is a continuum")
    numbers = {powers[k]: number for powers, number in polynomial.terms()}
    lowest, highest = int(min(numbers)), int(max(numbers))
    plain = flint.fmpq_poly([numbers.get(n, 0) for n in range(lowest, highest + 1)])
    return [z.real for z, _ in plain.complex_roots() if z.imag == 0 and not z.real < 0]


def _at(frame: Frame, ratio: Ratio, variables: Sequence[Any], values: Sequence[Any]) -> Any:
    point = [flint.arb(0)] * len(frame.position)
    for variable, value in zip(variables, values, strict=True):
        point[frame.position[variable]] = value
    return value_of(ratio.top, point) / value_of(ratio.bottom, point)


def _check_boundary(frame: Frame, f: Ratio, g: Ratio, x: sympy.Symbol, y: sympy.Symbol) -> None:
    """Every equilibrium on the axes is free of infection, and the infection grows there."""
    whole = frame.field.whole
    with flint.ctx.workprec(PRECISION):
        origin = []
        if all(frame.sign(whole(each.bottom)) for each in (f, g)):
            origin = [] if frame.without(f, (x, y)) else [flint.arb(0)]
        else:
            # Standard incidence has no value at the origin, which an inflow keeps solutions from.
            bottoms = (whole(each.bottom) for each in (f, g))
            require(all(frame.sign(b, (x,)) and frame.sign(b, (y,)) for b in bottoms), "a pole")
            require(frame.sign(whole((f + g).bottom)), "solutions may reach the origin")
            require(frame.sign(frame.without(f + g, (x, y))) > 0, "solutions may reach the origin")
        on_axis = frame.without(f, [x]).top.gcd(frame.without(g, [x]).top)
        require(not _roots(frame, on_axis, y), f"there is an equilibrium without {x}")
        for root in origin + _roots(frame, frame.without(f, [y]).top, x):
            require(_at(frame, g / frame.of(y), (x,), (root,)) > 0, "the boundary attracts")


def _check_interior(frame: Frame, f: Ratio, g: Ratio, x: sympy.Symbol, y: sympy.Symbol) -> None:
    kx, ky = frame.position[x], frame.position[y]
    g_alone = g / frame.of(y)
    with flint.ctx.workprec(PRECISION):
        xs = _roots(frame, f.top.resultant(g_alone.top, ky), x)
        ys = _roots(frame, f.top.resultant(g_alone.top, kx), y)
        tops = [frame.field.whole(each.top) for each in (f, g_alone)]
        points = [
            point
            for point in itertools.product(xs, ys)
            if all(_at(frame, top, (x, y), point).contains(0) for top in tops)
        ]
        require(len(points) == 1, "the equilibrium is not shown to be the only one")
        (a, b), (c, d) = (
            [_at(frame, frame.slope(each, by), (x, y), points[0]) for by in (x, y)]
            for each in (f, g)
        )
        require(a + d < 0 and a * d - b * c > 0, "the equilibrium is not shown to be stable")
