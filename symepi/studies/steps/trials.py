"""One scheme, run at many step sizes: its errors, its cost, and where it goes negative."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from symepi.codegen.kernel import STATUS, Call, Outcome, Status
from symepi.language.system import Floats
from symepi.model.model import Model, start_of
from symepi.ode.fixed import FixedStep
from symepi.simulation.engine import Engine

ITERATIONS = 2000
CHECK_TIMES = 8
_MOST_STEPS, _SMALLEST_ERROR = 40_000, 1e-10
_FULL_LANES = 8


class OutOfTime(Exception):
    """The study's budget is spent."""


class Trials:
    """Runs from any states at any step, with the model's own parameters and its own Q."""

    def __init__(self, model: Model, scheme: Any, deadline: float) -> None:
        engine = Engine(model, scheme, None, {"step": 1.0})
        assert isinstance(engine.method, FixedStep)
        self.method, self.deadline = engine.method, deadline
        self.p, self.x = start_of(model).values()
        self.settings = self.method.settings_for(self.p, self.x, 0.0, 1.0)
        self.kernel = engine.kernel(_FULL_LANES)
        # The least step at which a positive scheme has stopped at a bad rate.
        self.stops_at = math.inf

    def check_time(self) -> None:
        if time.thread_time() > self.deadline:
            raise OutOfTime

    def iterates(self, step: float, counts: Any, starts: Floats) -> Floats:
        """The states [start, count, compartment] after so many steps; NaN once a run fails."""
        return self._run(step, counts, starts).values

    def _run(self, step: float, counts: Any, starts: Floats) -> Outcome:
        self.check_time()
        times = step * np.asarray(counts, dtype=float)
        settings = self.settings | {"step": step, "max_steps": 100 * ITERATIONS + 2.0 * counts[-1]}
        x = np.ascontiguousarray(starts)
        return self.kernel.run(Call(times, self.p, x, len(x), threads=1, settings=settings))

    def _goes_negative(self, starts: Floats, step: float) -> Any:
        if not self.method.record.positive:
            return self._run(step, [ITERATIONS], starts).report[:, -1] > 0
        # A positive scheme keeps no count of what it cannot do, so look at some of its iterates.
        counts = np.unique(np.geomspace(1, ITERATIONS, 40).round())
        outcome = self._run(step, counts, starts)
        if (outcome.report[:, STATUS] == Status.BAD_RATE).any():
            self.stops_at = min(self.stops_at, step)
        return (outcome.values < 0).any(axis=(1, 2))

    def work_precision(
        self, until: float, exact: Floats, longest: float
    ) -> Iterator[tuple[float, float, float]]:
        """Steps that halve, each with its relative error and a swept run's CPU seconds."""
        stride = 2 ** max(0, math.ceil(math.log2(until / CHECK_TIMES / longest)))
        most = max(_MOST_STEPS, 8 * stride * CHECK_TIMES)
        self.kernel.compile()
        while (count := stride * CHECK_TIMES) <= most:
            runs = _FULL_LANES * max(1, 20_000 // (count * len(self.x)))
            counts, starts = range(stride, count + 1, stride), np.tile(self.x, (runs, 1))
            seconds = math.inf
            for _ in range(3):
                begun = time.thread_time()
                found = self.iterates(until / count, counts, starts)[0]
                seconds = min(seconds, (time.thread_time() - begun) / runs)
            error = float(np.abs(found - exact).max() / (np.abs(exact).max() or 1.0))
            if math.isfinite(error):
                yield until / count, error, seconds
            if error < _SMALLEST_ERROR:
                return
            stride *= 2

    def first_negative_steps(
        self, starts: Floats, shortest: float, longest: float
    ) -> list[float | None]:
        """For each start, the least step at which one of ITERATIONS iterates is negative."""
        growth = 1.005 if self.method.ssp_coefficient < math.inf else 2.0
        found: list[float | None] = [None] * len(starts)
        pending, step = np.arange(len(starts)), shortest
        while len(pending) and step <= longest:
            negative = self._goes_negative(starts[pending], step)
            for row in pending[negative].tolist():
                low = max(step / growth, shortest)
                found[row] = boundary(partial(self._goes_negative, starts[[row]]), low, step)
            pending, step = pending[~negative], step * growth
        return found


def boundary(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Where something that fails at `low` starts to hold."""
    while high - low > 1e-6 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def observed_order(steps: list[float], errors: list[float]) -> float | None:
    """From the last two errors that stand clear of the reference's own."""
    clear = [(h, e) for h, e in zip(steps, errors, strict=True) if _SMALLEST_ERROR / 20 < e < 0.1]
    if len(clear) < 2:
        return None
    (long, large), (short, small) = clear[-2:]
    return math.log(large / small) / math.log(long / short)
