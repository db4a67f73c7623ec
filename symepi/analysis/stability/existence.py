"""Whether R0 > 1 brings a positive equilibrium with it, for all positive parameters.

It does where the infection then persists uniformly in a dissipative system (Zhao, Dynamical Systems
in Population Biology, section 1.3).
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import sympy

from symepi.analysis.algebra.rational import Ratio
from symepi.analysis.stability.certificates import Rejected
from symepi.analysis.stability.charts import core_of
from symepi.analysis.stability.frame import Frame, Symbols, is_strongly_connected


def exists_above_threshold(frame: Frame, infected: Collection[sympy.Symbol]) -> bool:
    try:
        frame.check_non_negative()
    except Rejected:
        return False
    chart, whole = frame.chart, frame.whole
    infected = [y for y in frame.variables if y in infected]
    healthy = set(frame.variables) - set(infected)
    if frame.bounded != set(frame.variables) or not healthy.issuperset(chart.eliminated):
        return False
    if not all(frame.sign(frame.field.whole(f.bottom)) for f in whole.values()):
        return False
    if not all(frame.sign(frame.relaxation[total]) > 0 for total in frame.drifting):
        return False
    free = {y: frame.without(f, infected) for y, f in frame.equations.items()}
    if any(free[y] for y in infected) or not _settles(frame, free, healthy - {*chart.eliminated}):
        return False
    present = _filled(frame, {y: frame.without(whole[y], infected) for y in healthy}, ())
    for total in chart.totals:
        # The total itself is positive, and what has no inflow tends to 0.
        gone = total.weights.keys() & set(chart.eliminated)
        if not any(frame.reads(free[y]) - {y} or y in present for y in total.weights.keys() - gone):
            present |= gone
    core = [y for y in core_of(frame, infected) if y in infected]
    slopes = {y: {x: frame.slope(whole[y], x) for x in core if x != y} for y in core}
    edges = {
        y: [x for x, s in row.items() if frame.sign(frame.without(s, infected), present) > 0]
        for y, row in slopes.items()
    }
    return is_strongly_connected(edges) and _filled(frame, whole, core) == set(frame.variables)


def _settles(frame: Frame, equations: Mapping[sympy.Symbol, Ratio], variables: Symbols) -> bool:
    """Whether the equations are linear, and stable: triangular, or leaking from every variable."""
    slopes = {y: {x: frame.slope(equations[y], x) for x in variables} for y in variables}
    if any(frame.reads(*row.values()) & set(frame.variables) for row in slopes.values()):
        return False
    left = set(variables)
    while left:
        block = next(({y} for y in left if not any(slopes[y][x] for x in left - {y})), left)
        for x in block:
            if not all(frame.sign(slopes[y][x]) > 0 for y in block - {x} if slopes[y][x]):
                return False
            if not frame.sign(frame.field.total(slopes[y][x] for y in block)) < 0:
                return False
        left = left - block
    return True


def _filled(
    frame: Frame, equations: Mapping[sympy.Symbol, Ratio], positive: Symbols
) -> set[sympy.Symbol]:
    """What is positive at an equilibrium where `positive` are, since it would have an inflow."""
    found = set(positive)
    inflows = {y: frame.without(f, [y]) for y, f in equations.items()}
    while fresh := [y for y, f in inflows.items() if y not in found and frame.sign(f, found) > 0]:
        found.update(fresh)
    return found
