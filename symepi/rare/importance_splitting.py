"""The probability of reaching a condition, by splitting weighted runs of the exact simulator.

After Huber and Kim, "Weighted-ensemble Brownian dynamics simulations for protein association
reactions". At fixed times, runs are copied or dropped at random, and their weights divided by
their expected number of copies. That keeps the estimate unbiased, whichever runs are favoured.
Independent groups of runs give the confidence interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from symepi.analysis.field import VectorField
from symepi.errors import SimulationError
from symepi.language.system import Floats
from symepi.rare.importance import Forecast
from symepi.rare.stopping import StoppedRuns

GROUPS = 40
_PLAIN_RUNS = 1000
_FIRST_RUNS = 8
_ENOUGH_HITS = 30
_FEWEST_STEPS, _MOST_STEPS = 64, 20_000
_STEPS_PER_MEMORY = 4
_FEWEST_MEMBERS = 64
_NUMBERS_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class Probability:
    """An estimate `value`, and the interval from `low` to `high` at the level `confidence`.

    `method` is "simulation" for plain runs, or "splitting".
    """

    value: float
    low: float
    high: float
    confidence: float
    method: str
    seed: int

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        interval = f"{100 * self.confidence:g}% interval {self.low:.3g} to {self.high:.3g}"
        return f"{self.value:.3g} ({interval}, by {self.method})"


class Goal(NamedTuple):
    """`tolerance` is the interval's half-width over the estimate; `work`, the limit on effort."""

    tolerance: float
    confidence: float
    work: float


class ImportanceSplitting:
    def __init__(
        self, dynamics: VectorField, runs: StoppedRuns, start: Floats, end: float, seed: int
    ) -> None:
        self.dynamics, self.runs, self.start, self.end, self.seed = dynamics, runs, start, end, seed
        self.chance = np.random.default_rng(seed)

    def probability(self, goal: Goal) -> Probability:
        """A trial fixes the effort and fresh runs give the estimate, so stopping adds no bias."""
        runs, quantile = self.runs, float(special.ndtri(0.5 + goal.confidence / 2))
        hits, count = self._first_runs(goal), _FIRST_RUNS
        work = max(runs.work / count - 40 * runs.run_work, runs.run_work)
        more = int(min(_PLAIN_RUNS, 0.05 * goal.work / work))
        hits, count = hits + self._plain(more), count + more
        if hits >= min(_ENOUGH_HITS, count / 4):
            needed = 1.3 * (quantile / goal.tolerance) ** 2 * (count / hits - 1)
            count = int(max(_FIRST_RUNS, min(max(needed, _PLAIN_RUNS), goal.work / work)))
            return self._binomial(self._plain(count), count, goal.confidence)
        if work * GROUPS * _FEWEST_MEMBERS > goal.work:
            raise _too_long(work * GROUPS * _FEWEST_MEMBERS / goal.work)
        sums = self.groups(goal, 0.0)
        if not sums.any():
            return self._binomial(hits, count, goal.confidence)
        value, low, high = interval(sums, goal.confidence)
        return Probability(value, low, min(high, 1.0), goal.confidence, "splitting", self.seed)

    def _first_runs(self, goal: Goal) -> int:
        """In ever longer stretches, so that runs too long to afford are noticed early."""
        states, now = np.tile(self.start, (_FIRST_RUNS, 1)), 0.0
        for time in self.end * 2.0 ** np.arange(-40, 1):
            states, stopped = self.runs.advance(states, now, np.array([time]))
            now = time
            if self.runs.work > goal.work / 20:
                raise _too_long(20 * self.end / time)
        return int(stopped.sum())

    def _plain(self, count: int) -> int:
        batch = max(1, _NUMBERS_AT_ONCE // len(self.start))
        sizes = [min(batch, count - first) for first in range(0, count, batch)]
        end = np.array([self.end])
        return sum(
            int(self.runs.advance(np.tile(self.start, (n, 1)), 0, end)[1].sum()) for n in sizes
        )

    def _binomial(self, hits: int, count: int, confidence: float) -> Probability:
        """With Clopper and Pearson's interval."""
        tail = (1 - confidence) / 2
        low = special.betaincinv(hits, count - hits + 1, tail) if hits else 0.0
        high = special.betaincinv(hits + 1, count - hits, 1 - tail) if hits < count else 1.0
        return Probability(
            hits / count, float(low), float(high), confidence, "simulation", self.seed
        )

    def groups(self, goal: Goal, since: float) -> Floats:
        """Each group's estimate of the chance of first meeting the condition after `since`."""
        runs, forecast = self.runs, self._forecast()
        quantile = float(special.stdtrit(GROUPS - 1, 0.5 + goal.confidence / 2))
        # Beyond this spread, the groups' estimates are too skewed for Student's interval.
        wanted = min(goal.tolerance * math.sqrt(GROUPS) / quantile, 0.5)
        members, rough, is_trial = _FEWEST_MEMBERS, 0.0, True
        while True:
            before = runs.work
            sums = self._generations(forecast, members, rough, since)
            spread = _spread(sums)
            room = (goal.work - runs.work) / (runs.work - before)
            room = min(room, _NUMBERS_AT_ONCE / (GROUPS * members * len(self.start)))
            if room < 1 or (not is_trial and spread < 1.5 * wanted):
                return sums
            is_trial = spread > 1.2 and room > 12
            growth = 3.0 if is_trial else max(1.2 * (spread / wanted) ** 2, 1)
            members = int(members * min(growth, room))
            rough = float(np.median(sums[sums > 0])) if sums.any() else 0.0

    def _forecast(self) -> Forecast:
        """With steps so short that a run's prospects change little within one."""
        steps = _FEWEST_STEPS
        while True:
            forecast = Forecast(self.dynamics, self.runs, self.start, self.end, steps)
            needed = min(math.ceil(_STEPS_PER_MEMORY * self.end / forecast.memory()), _MOST_STEPS)
            if needed <= 1.3 * steps:
                return forecast
            steps = needed

    def _generations(self, forecast: Forecast, members: int, rough: float, since: float) -> Floats:
        """`rough` is a guess at the answer: runs that weigh far less are not worth splitting."""
        states = np.tile(self.start, (GROUPS * members, 1))
        weights, sums = np.full((GROUPS, members), 1 / members), np.zeros(GROUPS)
        times = np.linspace(0, self.end, forecast.steps + 1)
        floor = max(0.1 * rough, 1e-300)
        for step in range(forecast.steps):
            if step:
                scores = forecast.scores(step, states)
                parents, weights = self._resampled(scores, weights, floor)
                states = states[parents]
                self.runs.work += (40 + 8 * len(scores)) * len(states)
            states, stopped = self.runs.advance(states, times[step], times[step + 1 : step + 2])
            stopped = stopped.reshape(weights.shape)
            if times[step] >= since * (1 - 1e-9):
                sums += (weights * stopped).sum(axis=1)
            weights[stopped] = 0
        return sums

    def _resampled(
        self, scores: list[Floats], weights: Floats, floor: float
    ) -> tuple[np.ndarray, Floats]:
        """Systematic resampling that gives each factor of rarity the same number of runs.

        A run's rarity is the weight of those that score as well, by the score that likes it best.
        """
        groups, members = weights.shape
        flat, rarity, own = weights.ravel(), np.full(weights.size, np.inf), np.empty(weights.size)
        for score in reversed(scores):
            order = np.argsort(score.reshape(groups, members), axis=1)
            order += members * np.arange(groups)[:, None]
            own[order] = np.cumsum(flat[order], axis=1)
            np.minimum(rarity, own, out=rarity)
        weights = flat[order]
        copies = weights / (rarity[order] + floor) + 1e-300
        copies *= members / copies.sum(axis=1, keepdims=True)
        marks = np.floor(np.cumsum(copies, axis=1) + self.chance.random((groups, 1)))
        marks[:, -1] = members
        counts = np.diff(np.minimum(marks, members), axis=1, prepend=0).astype(int).ravel()
        shared = np.repeat((weights / copies).ravel(), counts).reshape(groups, members)
        return np.repeat(order.ravel(), counts), shared


def _too_long(factor: float) -> SimulationError:
    return SimulationError(
        "the runs take too many jumps to sample this event",
        remedy=f"Use a smaller population or a shorter time, or {factor:.1g} times the effort.",
    )


def _spread(sums: Floats) -> float:
    """The standard deviation over the mean."""
    return float((sums / sums.mean()).std(ddof=1)) if sums.any() else math.sqrt(len(sums))


def interval(sums: Floats, confidence: float) -> tuple[float, float, float]:
    """The mean and Student's interval for its logarithm, which allows for the skew."""
    quantile = special.stdtrit(len(sums) - 1, 0.5 + confidence / 2)
    mean, factor = float(sums.mean()), math.exp(quantile * _spread(sums) / math.sqrt(len(sums)))
    return mean, mean / factor, mean * factor
