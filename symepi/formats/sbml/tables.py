"""Time tables as the arguments of a MathML piecewise, and back."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from symepi.formats.sbml.algebra import call, minus, over, tidy, times
from symepi.language.expression import Expr, constant, number, total
from symepi.language.system import TimeTable

_TIME = Expr("time")


def pieces_of(table: TimeTable) -> list[Expr]:
    """A value and its condition for each interval, then the value after the last time."""
    time = _TIME
    if table.period is not None:
        turns = call("floor", over(minus(_TIME, number(table.times[0])), number(table.period)))
        time, table = minus(_TIME, times(number(table.period), turns)), table.closed
    knots = [(number(t), number(v)) for t, v in zip(table.times, table.values, strict=True)]
    pieces = [knots[0][1], call("lt", time, knots[0][0])]
    for (start, first), (end, last) in itertools.pairwise(knots):
        share = over(minus(time, start), minus(end, start))
        value = total([first, times(minus(last, first), share)]) if table.linear else first
        pieces += [value, call("lt", time, end)]
    return [*pieces, knots[-1][1]]


def table_of(pieces: list[Expr]) -> dict[str, Any] | None:
    """The keys of the table that equals a piecewise at every time, if there is one."""
    if len(pieces) < 3 or len(pieces) % 2 == 0:
        return None
    conditions = pieces[1::2]
    if any(condition.op != "lt" or condition.args[0] != _TIME for condition in conditions):
        return None
    ends = _numbers([condition.args[1] for condition in conditions])
    if ends is None or any(later <= earlier for earlier, later in itertools.pairwise(ends)):
        return None
    steps = _numbers(pieces[::2])
    if steps is not None:
        if steps[0] == steps[1]:
            return {"times": ends, "values": steps[1:]}
        return {"times": [0.0 if ends[0] > 0 else 2 * ends[0] - 1, *ends], "values": steps}
    knots = _numbers([value.args[0] if value.op == "add" else value for value in pieces[2::2]])
    if knots is None:
        return None
    lines = pieces_of(TimeTable(np.array(ends), np.array(knots), linear=True))
    if list(map(tidy, lines)) != list(map(tidy, pieces)):
        return None
    return {"times": ends, "values": knots, "interpolate": "linear"}


def _numbers(exprs: list[Expr]) -> list[float] | None:
    plain = [constant(e) for e in exprs if (e.args[0] if e.op == "neg" else e).op == "number"]
    values = [float(value) for value in plain if value is not None]
    return values if len(values) == len(exprs) else None
