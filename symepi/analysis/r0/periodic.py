"""R0 in a periodic environment, after Bacaër and Guernaoui, and Wang and Zhao."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import integrate, linalg, optimize

from symepi.analysis.budget import Deadline
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.field import Mask, VectorField
from symepi.analysis.r0.generation import Generation, next_generation
from symepi.analysis.r0.seasons import (
    at_time,
    breaks_of,
    evident_period,
    repeating_rates,
    sample_times,
)
from symepi.errors import Place
from symepi.language.system import Floats

Orbit = Callable[[int, float], Floats]
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
# Two exponentials of these mixtures make a step of order 4 (Blanes and Moan).
_MIXTURES = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_TOLERANCE, _MOST_NUMBERS = 1e-8, 20_000_000


@dataclass(frozen=True)
class PeriodicR0:
    """`value` is the threshold. Beside it stand two figures that are not, where they exist.

    `momentary` freezes the rates at the time of the analysis, and `averaged` takes the means of F
    and V. Few infected grow at `growth_rate` in the long run.
    """

    period: float
    value: float
    momentary: float | None
    averaged: float | None
    growth_rate: float


def periodic_r0(study: AnalysisContext, period: float | None) -> PeriodicR0:
    dynamics, deadline = study.dynamics, Deadline(study.budget)
    if period is None and not study.follows_time:
        raise Unavailable("the rates do not change with time")
    if study.system.events:
        remedy = "Write what they change as a table that repeats, or as a condition on t."
        raise Unavailable("the periodic R0 cannot follow events", Place(("events",)), remedy)
    if (period := period or evident_period(dynamics)) is None:
        raise Unavailable("no period is evident", remedy="If the rates repeat, state their period.")
    if not dynamics.is_dense:
        raise Unavailable(f"with {dynamics.size:,} compartments the periodic R0 is out of reach")
    breaks = breaks_of(dynamics, period)
    generation = _generation(study, breaks, repeating_rates(dynamics, period, breaks))
    orbit = _disease_free(dynamics, generation, breaks, deadline)
    value = math.nan
    for count in (32 * 2**k for k in range(12)):
        if count * len(generation.rows) ** 2 > _MOST_NUMBERS:
            break
        season = Season(dynamics, generation, orbit, breaks, count, deadline)
        value, last = season.r0(value), value
        if season.is_exact or abs(value - last) <= _TOLERANCE * value:
            now = optional(lambda: study.generation.r0)
            return PeriodicR0(period, value, now, season.averaged(), season.growth(1) / period)
    raise Unavailable("the periodic R0 did not converge")


def _generation(study: AnalysisContext, breaks: Floats, rates: Floats) -> Generation:
    """At a time when the infection is known, with what is out of season then taken from others."""
    dynamics, times = study.dynamics, sample_times(breaks)
    found, unseen = [], (rates != 0).any(axis=0)
    if own := optional(lambda: study.generation):
        found.append(own)
        unseen &= dynamics.rates(dynamics.typical_state()) == 0
    tried = np.zeros(len(times), dtype=bool)
    while (not found or unseen.any()) and tried.sum() < 12:
        k = int(np.where(tried, -1, ((rates != 0) & unseen).sum(axis=1)).argmax())
        tried[k] = True
        try:
            found.append(next_generation(at_time(dynamics, times[k]), *study.hints))
        except Unavailable:
            continue
        unseen &= rates[k] == 0
    structures = [each.structure for each in found or [study.generation]]
    infected = tuple(dict.fromkeys(name for each in structures for name in each.infected))
    infections = tuple(dict.fromkeys(name for each in structures for name in each.infections))
    whole = replace(structures[0], infected=infected, infections=infections)
    first = found[0]
    return first if whole == first.structure else Generation(first.dynamics, whole, first.stated)


def _disease_free(
    dynamics: VectorField, generation: Generation, breaks: Floats, deadline: Deadline
) -> Orbit:
    """The periodic solution that the model tends to without infection, by piece and time."""
    found, moving = generation.disease_free, ~generation.infected & dynamics.read
    fields = [at_time(dynamics, time) for time in sample_times(breaks)]
    if all(each.is_steady(found.x, moving) for each in fields):
        return lambda piece, time: found.x
    first = generation.dynamics.field(found.x)[moving]
    if all(np.allclose(each.field(found.x)[moving], first, rtol=1e-12, atol=0) for each in fields):
        return lambda piece, time: found.x
    kept = found.homes >= 0
    x = np.bincount(found.homes[kept], dynamics.x0[kept], dynamics.size).astype(float)
    x = found.x.copy() if found.choice == "stated" else x
    size = max(float(x.max()), float(found.x.max())) or 1.0
    for turn in range(200):
        orbit, later = _one_period(dynamics, x, moving, breaks, size, deadline)
        change = (later - x)[moving]
        if not 1e-9 * size < later[moving].max() < 1e12 * size:
            break
        if (np.abs(change) <= 1e-9 * later[moving] + 1e-14 * size).all():
            return orbit
        # Newton's method, damped at first, unless the solution is still leaving a state behind.
        monodromy = _monodromy(dynamics, orbit, moving, breaks)
        if np.abs(np.linalg.eigvals(monodromy)).max() < 1 + 1e-9:
            shifted = (1 + max(0.1**turn, 1e-5)) * np.eye(len(change)) - monodromy
            leap = later[moving] + monodromy @ np.linalg.solve(shifted, change)
            if (leap >= -1e-12 * size).all():
                later[moving] = np.maximum(leap, 0)
        x = later
    raise Unavailable("without infection the model settles on no periodic population")


def _one_period(
    dynamics: VectorField, x: Floats, moving: Mask, breaks: Floats, size: float, deadline: Deadline
) -> tuple[Orbit, Floats]:
    def whole(values: Floats) -> Floats:
        state = x.copy()
        state[moving] = values
        return state

    def field(time: float, values: Floats, start: float, end: float) -> Floats:
        deadline.check()
        margin = min(1e-10 * (breaks[-1] - breaks[0]), (end - start) / 2)
        now = at_time(dynamics, min(max(time, start + margin), end - margin))
        return now.field(whole(values))[moving]

    pieces: list[Any] = []
    values = x[moving]
    for span in itertools.pairwise(breaks):
        options = {"rtol": 1e-11, "atol": 1e-16 * size, "dense_output": True, "args": span}
        longest = (breaks[-1] - breaks[0]) / 64
        solution = integrate.solve_ivp(field, span, values, "LSODA", max_step=longest, **options)
        if not solution.success:
            raise Unavailable("the model could not be followed through a period without infection")
        pieces.append(solution.sol)
        values = solution.y[:, -1]
    return lambda piece, time: whole(np.maximum(pieces[piece](time), 0)), whole(values)


def _steps(breaks: Floats, piece: int, count: int) -> Floats:
    """A piece's share of `count` steps. Doubling the count doubles every share."""
    start, end = breaks[piece : piece + 2]
    share = math.ceil(32 * (end - start) / (breaks[-1] - breaks[0]))
    return np.linspace(start, end, share * count // 32 + 1)


def _monodromy(dynamics: VectorField, orbit: Orbit, moving: Mask, breaks: Floats) -> Floats:
    product = np.eye(int(moving.sum()))
    for piece in range(len(breaks) - 1):
        for start, end in itertools.pairwise(_steps(breaks, piece, 128)):
            time = (start + end) / 2
            slopes = at_time(dynamics, time).jacobian(orbit(piece, time))[moving][:, moving]
            product = linalg.expm(slopes * (end - start)) @ product
    return product


class Season:
    """F and V along the disease-free solution, each as the exponents of a period's steps."""

    def __init__(
        self,
        dynamics: VectorField,
        generation: Generation,
        orbit: Orbit,
        breaks: Floats,
        count: int,
        deadline: Deadline,
    ) -> None:
        self._deadline, self.is_exact = deadline, True
        rows, births = generation.rows, generation.births.toarray()
        changes = dynamics.changes[rows].toarray()

        def matrices(piece: int, time: float) -> Floats:
            deadline.check()
            now, x = at_time(dynamics, time), orbit(piece, time)
            if (rates := now.rates(x)).any() and (
                np.abs(changes @ rates) > 1e-12 * abs(changes) @ abs(rates)
            ).any():
                raise Unavailable(f"at t = {time:g} infection arises even when no one is infected")
            slopes = now.rate_slopes(x)[:, rows]
            slopes[~changes.any(axis=0)] = 0
            return np.array([births @ slopes, (births - changes) @ slopes])

        exponents = []
        for piece in range(len(breaks) - 1):
            ends = _steps(breaks, piece, count)
            step = ends[1] - ends[0]
            nodes = np.array(
                [[matrices(piece, t) for t in end + step * _GAUSS] for end in ends[:-1]]
            )
            _check_signs(nodes[:, :, 0], nodes[:, :, 1])
            if (nodes == nodes[0, 0]).all():
                exponents.append(nodes[0, :1] * (ends[-1] - ends[0]))
            else:
                self.is_exact = False
                mixed = np.einsum("ab,sb...->sa...", _MIXTURES * step, nodes)
                exponents.append(mixed.reshape(-1, *nodes.shape[2:]))
        self.f, self.v = np.moveaxis(np.concatenate(exponents), 1, 0)

    def growth(self, factor: float) -> float:
        """The logarithm of the leading Floquet multiplier of `factor` * F - V."""
        self._deadline.check()
        exponents = factor * self.f - self.v
        # Each step's own growth is taken out, so that nothing overflows.
        shifts = np.linalg.eigvals(exponents).real.max(axis=1)
        steps = linalg.expm(exponents - shifts[:, None, None] * np.eye(exponents.shape[1]))
        total = float(shifts.sum())
        while len(steps) > 1:
            paired = len(steps) // 2 * 2
            steps = np.concatenate([steps[1:paired:2] @ steps[:paired:2], steps[paired:]])
            sizes = np.maximum(np.abs(steps).max(axis=(1, 2)), 1e-300)
            steps, total = steps / sizes[:, None, None], total + float(np.log(sizes).sum())
        return total + math.log(max(np.abs(np.linalg.eigvals(steps[0])).max(), 1e-300))

    def averaged(self) -> float | None:
        f, v = self.f.sum(axis=0), self.v.sum(axis=0)
        if np.linalg.eigvals(v).real.min() <= 0:
            return None
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(v, f))).max())

    def r0(self, guess: float) -> float:
        """The number by which F must be divided for the infected neither to grow nor to fall."""
        if self.growth(0) > -1e-12:
            raise Unavailable("even without new infections the infected would never vanish")
        centre = math.log(guess if guess > 0 else self.averaged() or 1.0)

        def growth(logarithm: float) -> float:
            return self.growth(math.exp(-logarithm))

        for width in (1e-3, 0.1, 1, 4, 16, 32):
            if growth(centre - width) > 0 > growth(centre + width):
                return math.exp(optimize.brentq(growth, centre - width, centre + width, xtol=1e-13))
        return 0.0 if growth(centre) < 0 else math.nan


def _check_signs(f: Floats, v: Floats) -> None:
    if not (np.isfinite(f).all() and np.isfinite(v).all()):
        raise Unavailable("the rates have no finite derivative along the disease-free solution")
    flows = -v * (1 - np.eye(v.shape[-1]))
    if f.min() < -1e-11 * np.abs(f).max() or flows.min() < -1e-11 * np.abs(v).max():
        raise Unavailable("for part of the period, a flow into the infected is negative")
