"""The mean time to extinction, by the most accurate method that the model's size allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from symepi.analysis.claims import Unavailable
from symepi.errors import ModelError, SimulationError
from symepi.language.system import Floats
from symepi.rare import master
from symepi.rare.action import Escape
from symepi.rare.importance_splitting import GROUPS, Goal, ImportanceSplitting, interval
from symepi.rare.process import Process
from symepi.rare.stopping import StoppedRuns, no_one_in

# The first method with an error below this ends the search.
_GOOD_ENOUGH = 0.25
_WORK = 2e9
_MOST_RUNS, _FEWEST_RUNS, _TRIAL_RUNS = 10_000, 100, 16
_TICKS = 64
# Values of size * action: the asymptotic law needs the first; splitting fails past the second.
_ASYMPTOTIC, _DEEPEST = 4.0, 30.0


class MeanTime(NamedTuple):
    """`error` is that of the logarithm and so, while it is small, the time's relative error."""

    log: float
    error: float
    method: str
    note: str


class Timing:
    """Sampling uses a fixed seed, so that asking twice gives one answer."""

    def __init__(self, process: Process, start: Floats, escape: Callable[[], Escape]) -> None:
        self.process, self.start, self.escape = process, start, escape
        self.jump_rate = process.size * float(process.dynamics.rates(process.state).sum())

    def best(self) -> MeanTime:
        found = []
        for estimate in filter(None, self._estimates()):
            found.append(estimate)
            if estimate.error < _GOOD_ENOUGH:
                break
        return min(found, key=lambda estimate: estimate.error)

    def _estimates(self) -> Iterator[MeanTime | None]:
        process = self.process
        yield (exact := self.master_equation())
        yield (sampled := self.simulation())
        is_endemic = np.array_equal(self.start, process.endemic_counts(process.size))
        if is_endemic and self.escape().exit.is_final:
            yield self.asymptotic_law()
            yield self.splitting()
            yield self.order_of_magnitude()
        elif not (exact or sampled):
            reason = "another endemic state" if is_endemic else "the initial state"
            raise Unavailable(
                "the mean time is out of reach: the master equation is too large, simulation too "
                f"slow, and the action leaves out the part that {reason} plays",
                remedy="Use a smaller size.",
            )

    def master_equation(self) -> MeanTime | None:
        process = self.process
        found = process.holds(self.start) and master.solve(process, process.size, self.start)
        if not found:
            return None
        states = f"all {found.states:,}" if found.is_whole else f"the {found.states:,} likeliest"
        note = f"from the master equation on {states} states, to a relative {found.error:.0e}"
        error = found.error if found.error < 1 else math.inf
        return MeanTime(found.log_time, error, "master equation", note)

    @cached_property
    def _runs(self) -> StoppedRuns:
        process = self.process
        model, size = process.study.model, process.size if process.scaled else None
        return StoppedRuns(model, no_one_in(model, process.study.structure.infected), size, 0, None)

    def simulation(self) -> MeanTime | None:
        window = self.process.relaxation_time / 4
        if self.jump_rate * window * 10 * _FEWEST_RUNS > _WORK:
            return None
        runs = self._runs
        before = runs.work
        times, ended = self._lifetimes(_TRIAL_RUNS, window, 0.1 * _WORK)
        if ended < _TRIAL_RUNS / 3:
            return None
        count = int(min(_MOST_RUNS, _WORK * ended / (runs.work - before)))
        if count < _FEWEST_RUNS:
            return None
        times, ended = self._lifetimes(count, times.sum() / ended / 2, 4 * _WORK)
        if ended < count:
            return None
        mean, _, high = interval(times, 0.95)
        note = f"from {count:,} exact runs, within {high / mean - 1:.1%} at 95% confidence"
        return MeanTime(math.log(mean), math.log(high / mean), "simulation", note)

    def _lifetimes(self, count: int, window: float, work: float) -> tuple[Floats, int]:
        """How long each run has lasted once all have ended or the work is spent; how many ended."""
        runs, now, limit = self._runs, 0.0, self._runs.work + work
        times, alive, states = np.zeros(count), np.arange(count), np.tile(self.start, (count, 1))
        while len(alive) and runs.work < limit:
            tick = max(window, now / 4) / _TICKS
            states, stopped = runs.advance(
                states, 0.0, tick * np.arange(1, _TICKS + 1, dtype=np.float64)
            )
            times[alive] += tick * ((~stopped).sum(axis=1) + 0.5 * stopped[:, -1])
            alive, states, now = (
                alive[~stopped[:, -1]],
                states[~stopped[:, -1]],
                now + tick * _TICKS,
            )
        return times, count - len(alive)

    def asymptotic_law(self) -> MeanTime | None:
        """log(time) = size * action - power * log(size) + c + d / size, fitted to smaller sizes."""
        process, escape = self.process, self.escape()
        power = 0.5 if escape.exit.normal is None else 0.0
        size = min(process.size * 0.7, 400 / escape.action)
        inverses: list[float] = []
        constants: list[float] = []
        while len(constants) < 3:
            size = self._with_whole_total(size)
            if size * escape.action < _ASYMPTOTIC / 2 ** len(constants):
                return None
            try:
                found = master.solve(process, size, process.endemic_counts(size), effort=0.25)
            except (ModelError, SimulationError):
                return None
            if found and found.error < 1e-3:
                inverses.append(1 / size)
                constants.append(found.log_time - size * escape.action + power * math.log(size))
            size *= 0.7
        line, parabola = (
            np.polynomial.Polynomial.fit(inverses[: n + 1], constants[: n + 1], n)(1 / process.size)
            for n in (1, 2)
        )
        error = (
            2 * abs(parabola - line) + 0.1 * abs(line - constants[0]) + process.size * escape.error
        )
        log = process.size * escape.action - power * math.log(process.size) + line
        note = (
            "from the asymptotic law, with its prefactor fitted to the master equation at sizes "
            f"up to {1 / inverses[0]:.6g}; its logarithm is good to about {error:.1g}"
        )
        return MeanTime(float(log), float(error), "asymptotic law", note)

    def _with_whole_total(self, size: float) -> float:
        total = self.process.origin[self.process.kept].max()
        return (
            max(round(size * total), 1) / total if total > 1e-9 * self.process.state.max() else size
        )

    def splitting(self) -> MeanTime | None:
        """One over the rate of extinction, once that has become steady."""
        process, escape = self.process, self.escape()
        depth = process.size * escape.action
        most_infected = self.start[process.is_infected].sum()
        wait = process.relaxation_time * (4 + math.log1p(depth))
        wait += (3 + math.log(most_infected)) / min(
            escape.exit.pace, abs(process.growth_rate or math.inf)
        )
        runs = (
            self._runs
            if depth < _DEEPEST and self.jump_rate * wait * 400 * GROUPS < _WORK
            else None
        )
        if runs is None:
            return None
        splitting = ImportanceSplitting(process.dynamics, runs, self.start, 2 * wait, 0)
        sums = splitting.groups(Goal(0.1, 0.95, runs.work + 2 * _WORK), wait)
        if not sums.any():
            return None
        chance, _, high = interval(sums, 0.95)
        # The time before the rate is steady, and the runs that end in it, are left out.
        error = math.log(high / chance) + 2 * chance
        if error > _GOOD_ENOUGH:
            return None
        note = f"from splitting, within {math.expm1(error):.0%} at 95% confidence"
        return MeanTime(math.log(wait / chance), error, "splitting", note)

    def order_of_magnitude(self) -> MeanTime:
        log = self.process.size * self.escape().action + math.log(self.process.relaxation_time)
        note = (
            "only an order of magnitude: exp(size * action) times the relaxation time, "
            "with a prefactor that is unknown and may be several powers of ten"
        )
        return MeanTime(log, math.inf, "order of magnitude", note)
