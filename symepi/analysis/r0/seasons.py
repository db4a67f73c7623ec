"""A model over one period: where its rates jump, whether they repeat, and how often."""

from __future__ import annotations

import copy
import math
from fractions import Fraction

import numpy as np

from symepi.analysis.claims import Unavailable
from symepi.analysis.field import VectorField
from symepi.errors import Place
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import STATE, TIME, Node, reachable
from symepi.ir.intervals import bounds_over
from symepi.language.operations import JUMPS, KINKS
from symepi.language.system import Floats, Integers

_MOST_BREAKS = 5000
_TURNS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0, "ceil": 1.0}


def at_time(dynamics: VectorField, time: float) -> VectorField:
    """With the tables read at another time. What was fixed at the start stays."""
    other = copy.copy(dynamics)
    other.time, other.p = time, dynamics.p.copy()
    for name, table in dynamics.layout.tables.items():
        other.p[dynamics.layout.blocks[name].slots] = table.at(time).ravel()
    return other


def _of_time_alone(dynamics: VectorField) -> list[Node]:
    nodes = reachable(flow.rate for flow in dynamics.network.flows)
    return [node for node in nodes if node.depends & (STATE | TIME) == TIME]


@np.errstate(all="ignore")
def evident_period(dynamics: VectorField) -> float | None:
    """The least common multiple of the periods of the tables, sines and floors, if it is short."""
    periods = [table.period for table in dynamics.layout.tables.values() if table.period]
    for node in (node for node in _of_time_alone(dynamics) if node.op in _TURNS):
        angle = Evaluator(node.args)
        first, near, far = (angle({"p": dynamics.p}, t)[0] for t in (0.3127, 0.3127 + 2**-14, 1e4))
        slopes, exact = np.ravel(near - first) * 2**14, np.ravel(far - first) / (1e4 - 0.3127)
        slopes = np.where(np.isclose(slopes, exact, rtol=1e-6, atol=0), exact, slopes)
        periods += [_TURNS[node.op] / abs(slope) for slope in np.unique(slopes[slopes != 0])]
    if not periods or not np.isfinite(periods).all():
        return None
    longest = max(periods)
    turns = math.lcm(*(Fraction(longest / p).limit_denominator(12).denominator for p in periods))
    return float(f"{longest * turns:.11g}")


def breaks_of(dynamics: VectorField, period: float) -> Floats:
    """The ends of one period, and the times between at which a rate jumps or has a corner."""
    start, end = dynamics.time, dynamics.time + period
    knots = [np.array([start, end])]
    for table in dynamics.layout.tables.values():
        turns = np.zeros(1)
        if table.period:
            if period / table.period * len(table.times) > _MOST_BREAKS:
                raise _too_many()
            first = math.floor((start - table.times[0]) / table.period)
            turns = (first + np.arange(math.ceil(period / table.period) + 1)) * table.period
        knots.append(np.add.outer(turns, table.times).ravel())
    times = _distinct(np.concatenate(knots), start, end)
    return _distinct(np.concatenate([times, _switches(dynamics, times)]), start, end)


def _too_many() -> Unavailable:
    return Unavailable(f"the rates switch more than {_MOST_BREAKS:,} times in a period")


def _distinct(times: Floats, start: float, end: float) -> Floats:
    gap = 1e-11 * (end - start) + 1e-14 * abs(end)
    inside = np.unique(times[(times > start + gap) & (times < end - gap)])
    if len(inside := inside[np.diff(inside, prepend=start) > gap]) > _MOST_BREAKS:
        raise _too_many()
    return np.concatenate([[start], inside, [end]])


@np.errstate(all="ignore")
def _switches(dynamics: VectorField, knots: Floats) -> Floats:
    """Halves every span on which interval arithmetic lets a condition change."""
    graph, layout = dynamics.network.graph, dynamics.layout
    nodes = _of_time_alone(dynamics)
    switches = [node for node in nodes if node.op in JUMPS]
    switches += [graph.apply("le", *(*n.args, graph.zero)[:2]) for n in nodes if n.op in KINKS]
    if not switches:
        return np.empty(0)
    low, high, infinity = (graph.load("span", k) for k in range(3))
    ends = [end for pair in bounds_over(graph, switches, low, high) for end in pair]
    bounds = Evaluator(graph.substitute(ends, lambda n: infinity if n.op == "infinity" else None))
    middles, quarters = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / 4
    p = np.array([at_time(dynamics, time).p for time in middles])
    for name in (name for name, table in layout.tables.items() if table.linear):
        table, first, size = layout.tables[name], layout.slopes[name], layout.blocks[name].size
        for row, time, step in zip(p, middles, quarters, strict=True):
            row[first : first + size] = np.ravel(table.at(time + step) - table.at(time)) / step
            row[first + size] = time
    starts, widths = knots[:-1], np.diff(knots)
    pieces: Integers = np.arange(len(middles))
    for _ in range(44):
        span = np.array([starts, starts + widths, np.full(len(starts), np.inf)])
        values, changes = bounds({"span": span, "p": p[pieces].T}), np.zeros(len(starts), bool)
        for lowest, highest in zip(values[::2], values[1::2], strict=True):
            changes |= np.atleast_2d(lowest != highest).any(axis=0)
        if not changes.any():
            return np.empty(0)
        if changes.sum() > 8 * _MOST_BREAKS:
            raise _too_many()
        starts, halves = starts[changes], widths[changes] / 2
        starts, widths = np.append(starts, starts + halves), np.tile(halves, 2)
        pieces = np.tile(pieces[changes], 2)
    return starts


def sample_times(breaks: Floats) -> Floats:
    """Some in every piece, and none at a round number."""
    spread = (np.arange(1, 25) * 0.6180339887) % 1
    inside = breaks[:-1] + 0.4142135 * np.diff(breaks)
    return np.concatenate([inside, breaks[0] + spread * (breaks[-1] - breaks[0])])


def repeating_rates(dynamics: VectorField, period: float, breaks: Floats) -> Floats:
    """The rates in a typical state at the sample times, which must recur in later periods."""
    x, times = dynamics.typical_state(), sample_times(breaks)
    for name, table in dynamics.layout.tables.items():
        if not table.period and np.ptp(table.values, axis=0).any():
            raise Unavailable(
                f"the table '{name}' does not repeat",
                Place(("period",)),
                f"Give it `period = {period:g}`.",
            )
    rates = np.array([at_time(dynamics, time).rates(x) for time in times])
    for turns, step in ((1, 1), (7, 1 + len(times) // 50), (1000, 1 + len(times) // 50)):
        later = np.array([at_time(dynamics, t + turns * period).rates(x) for t in times[::step]])
        differs = ~(np.abs(later - rates[::step]) <= 1e-8 * turns * np.abs(rates).max(axis=0))
        if differs.any():
            name = dynamics.network.instance_name(int(differs.any(axis=0).argmax()))
            evident = evident_period(dynamics)
            remedy = f"Its period may be {evident:.11g}." if evident not in (None, period) else ""
            cause = f"the rate of '{name}' does not repeat with the period {period:.11g}"
            raise Unavailable(cause, Place(("period",)), remedy)
    return rates
