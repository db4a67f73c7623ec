"""Solve the model over a time span that shows what it does."""

from __future__ import annotations

import math
import warnings

import numpy as np

from symepi.errors import SimulationError, SymepiWarning
from symepi.language.expression import constant
from symepi.language.system import Floats
from symepi.reporting.case import Case, Solution
from symepi.reporting.document import known
from symepi.simulation.simulate import simulate

_POINTS, _PILOT_POINTS = 2000, 400
_MOST_NUMBERS = 2e7
_LOOK_AHEAD, _FAR, _MOST_FOR_A_FAR_LOOK = 3, 100, 200
_REFINEMENTS, _CUTS = 4, 8
# The curves have settled once they move by less than this share of their range so far.
_QUIET = 0.02
_MOST_WAVES = 6
_MOST_GROWTH = 50
_LONGEST = 1e7
_ROUND = (1, 1.5, 2, 3, 4, 5, 6, 8)


def solve(case: Case) -> Solution:
    until, reason = case.options.until, "as was asked for"
    if until is None:
        until, reason = _span(case)
    points = int(np.clip(_MOST_NUMBERS / 5 / case.dynamics.size // 100 * 100, 20, _POINTS))
    times = np.linspace(0, until, points + 1)
    try:
        result = simulate(case.model, times, threads=1)
    except SimulationError as error:
        if error.result is None or np.isfinite(case.entries_of(error.result, 1)).all(1).sum() < 3:
            raise
        result, reason = error.result, f"where the solution breaks off: {error.cause}"
    states = case.entries_of(result, 1)
    kept = np.isfinite(states).all(axis=1)
    return Solution(*_resolved(case, times[kept], states[kept]), result.attrs["method"], reason)


def _resolved(case: Case, times: Floats, states: Floats) -> tuple[Floats, Floats]:
    """With more times wherever a compartment moves far from one to the next."""
    most = len(times) // (_REFINEMENTS * _CUTS)
    for _ in range(_REFINEMENTS):
        totals = np.stack([case.total(states, [name]) for name in case.system.compartments])
        ranges = np.maximum(np.ptp(totals, axis=1), 1e-6 * np.abs(totals).max() + 1e-300)
        moves = (np.abs(np.diff(totals)) / ranges[:, None]).max(axis=0)
        coarse = np.argsort(-moves)[: min(most, (moves > _QUIET).sum())]
        if not len(coarse):
            break
        finer = np.union1d(times, np.linspace(times[coarse], times[coarse + 1], _CUTS + 1))
        if not np.isfinite(found := pilot(case, finer)).all():
            break
        times, states = finer, found
    return times, states


def pilot(case: Case, times: Floats) -> Floats:
    """The states, which are NaN from where a run fails."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SymepiWarning)
        return case.entries_of(simulate(case.model, times, threads=1, on_failure="nan"), 1)


def _span(case: Case) -> tuple[float, str]:
    """The first round number by which the infected have settled, or shown that they will not."""
    until = first = round_up(_shortest(case))
    watched = case.dynamics.entries(case.infected or case.system.compartments)
    owners = case.dynamics.compartment_of[watched]
    subject = "the infected" if case.infected else "the compartments"
    points = int(np.clip(_MOST_NUMBERS / 20 / case.dynamics.size, 20, _PILOT_POINTS))
    size = np.abs(case.dynamics.x0).sum()
    if stable := [e for e in known(lambda: case.analysis.equilibria) or () if e.stable]:
        size = max(size, *(sum(each.state.values()) for each in stable))
    while until < _LONGEST * first:
        states = pilot(case, np.linspace(0, _LOOK_AHEAD * until, _LOOK_AHEAD * points + 1))
        curves = states[:, watched]
        shown, ahead = curves[: points + 1], curves[points:]
        if not np.isfinite(states).all():
            return _LOOK_AHEAD * until, "beyond which the solution was not followed"
        # Entry by entry, since the total stands still while a wave travels through the strata.
        widest = np.zeros(len(case.system.compartments))
        np.maximum.at(widest, owners, np.ptp(shown, axis=0))
        ranges = widest[owners]
        is_quiet = (np.ptp(ahead, axis=0) <= _QUIET * ranges + 1e-7 * np.abs(shown).max()).all()
        if is_quiet and not _comes_back(case, until, np.ptp(shown.sum(axis=1))):
            if ranges.any() or not np.ptp(states, axis=0).any() or until > 100 * first:
                return until, f"by when {subject} change little"
        elif _waves(shown.sum(axis=1)) >= _MOST_WAVES:
            return until, "which shows several waves"
        elif 0 < _MOST_GROWTH * size < np.abs(states[points]).sum() and _grows(states):
            return until, "by when the total has grown many times over"
        until = round_up(1.2 * until)
    return round_up(100 * first), "although the solution is still changing then"


def _comes_back(case: Case, until: float, height: float) -> bool:
    """Whether a lull is followed by another wave, as when births or waning refill a population."""
    if not case.infected or not height or case.dynamics.size > _MOST_FOR_A_FAR_LOOK:
        return False
    times = np.append(0, np.geomspace(until, _FAR * until, _POINTS))
    later = case.total(pilot(case, times), case.infected)[1:]
    troughs = np.fmax(np.fmin.accumulate(later), np.fmin.accumulate(later[::-1])[::-1])
    return bool((later - troughs > _QUIET * height).any())


def _shortest(case: Case) -> float:
    """Long enough for the early growth or decay to show, and for every scheduled change."""
    dynamics = case.dynamics
    slopes = np.abs(dynamics.jacobian(dynamics.x0).diagonal())
    slopes = slopes[np.isfinite(slopes) & (slopes > 0)]
    shortest = 1 / slopes.max() if len(slopes) else 1.0
    if growth := known(lambda: case.study.generation.growth_rate):
        shortest = float(np.clip(3 / abs(growth), shortest, 100 * shortest))
    layout = dynamics.layout
    changes = [table.times[-1] + (table.period or 0) for table in layout.tables.values()]
    for event, block in zip(layout.system.events, layout.event_times, strict=True):
        delay = (constant(event.delay) if event.delay else None) or 0
        changes.append(dynamics.p[block.slots].max(initial=0) + float(delay))
    return float(max(shortest, 1.2 * max(changes, default=0)))


def round_up(value: float) -> float:
    exponent = math.floor(math.log10(value))
    rounds = (float(f"{digits}e{exponent}") for digits in (*_ROUND, 10, 15))
    return next(each for each in rounds if each >= value)


def _waves(curve: Floats) -> int:
    """The rises of at least a fiftieth of the curve's range."""
    turns = curve[np.flatnonzero(np.diff(np.sign(np.diff(curve)), prepend=9, append=9))]
    return int((np.diff(turns) > _QUIET * np.ptp(curve)).sum())


def _grows(states: Floats) -> bool:
    totals = np.abs(states).sum(axis=1)
    return bool(totals[-1] > 1.4 * totals[len(totals) * 2 // 3])
