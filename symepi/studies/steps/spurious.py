"""A search for what a scheme has and its model has not: spurious fixed points and 2-cycles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symepi.language.system import Floats
from symepi.ode.multistep import Multistep
from symepi.studies.steps.trials import ITERATIONS, Trials

if TYPE_CHECKING:
    from symepi.analysis.field import VectorField
    from symepi.analysis.invariants.laws import Restriction

_KINDS = {1: "fixed point", 2: "2-cycle"}
_LARGEST_FOR_NEWTON, _NEWTON_STEPS = 20, 16


@dataclass(frozen=True)
class Spurious:
    """`kind` is "fixed point" or "2-cycle". `reached` says that iterating the scheme led there."""

    kind: str
    step: float
    states: tuple[dict[str, float], ...]
    reached: bool


class Search:
    """Iteration finds those that attract, and Newton's method non-negative ones that do not."""

    def __init__(
        self, trials: Trials, dynamics: VectorField, within: Restriction, seeds: Floats, pace: float
    ) -> None:
        self.trials, self.dynamics, self.within = trials, dynamics, within
        self.seeds, self.pace = seeds, pace
        self.scale = float(np.abs(seeds).max()) or 1.0

    def first_of_each_kind(self, steps: Sequence[float]) -> Iterator[Spurious]:
        periods = [2] if self.trials.method.is_regular else [1, 2]
        can_solve = self.dynamics.size <= _LARGEST_FOR_NEWTON and not isinstance(
            self.trials.method, Multistep
        )
        for step in steps:
            ends = self.trials.iterates(step, ITERATIONS + np.arange(3), self.seeds)
            for period in periods.copy():
                found = self._among(ends, step, period, reached=True)
                if found is None and can_solve:
                    orbits = self.trials.iterates(step, [0, 1, 2], self._newton(step, period))
                    found = self._among(orbits, step, period, reached=False)
                if found:
                    periods.remove(period)
                    yield found
            if not periods:
                return

    @np.errstate(all="ignore")
    def _among(self, orbits: Floats, step: float, period: int, reached: bool) -> Spurious | None:
        """`orbits` hold three successive states each."""
        moving = self.within.moving
        gaps = np.abs(orbits[:, 1:] - orbits[:, :1])[..., moving].max(axis=2, initial=0)
        # How far it is from what it must not be: an equilibrium, or a fixed point.
        distance = gaps[:, 0]
        if period == 1:
            slopes = np.abs(self.dynamics.field(orbits[:, 0].T))[moving].max(axis=0, initial=0)
            distance = slopes * min(step, self.pace)
        sizes = np.abs(orbits[..., moving]).max(axis=(1, 2), initial=0)
        repeats = gaps[:, period - 1 :].max(axis=1) < 1e-8 * distance
        good = repeats & (distance > 1e-5 * self.scale) & (sizes < 100 * self.scale)
        if not good.any():
            return None
        states = tuple(map(self.dynamics.named, orbits[good.argmax(), :period]))
        return Spurious(_KINDS[period], step, states, reached)

    @np.errstate(all="ignore")
    def _newton(self, step: float, period: int) -> Floats:
        """From every seed at once, with the conserved totals as further equations."""
        x, size = self.seeds.copy(), self.dynamics.size
        moving, weights = self.within.moving, self.within.weights
        width = 1e-8 * self.scale
        nudges = np.vstack([np.zeros(size), width * np.eye(size)])
        for _ in range(_NEWTON_STEPS):
            points = x[:, None] + nudges
            images = self.trials.iterates(step, [period], points.reshape(-1, size))
            gaps = (images.reshape(points.shape) - points)[..., moving]
            residuals = np.concatenate([gaps, (points - self.seeds[:, None]) @ weights.T], axis=2)
            residuals[~(np.abs(residuals) < 1e9 * self.scale).all(axis=(1, 2))] = 0
            slopes = (residuals[:, 1:] - residuals[:, :1]) / width
            moves = (residuals[:, :1] @ np.linalg.pinv(slopes, rcond=1e-7))[:, 0]
            x = np.clip(x - moves, 0, 100 * self.scale)
            if np.abs(moves).max() < 1e-13 * self.scale:
                break
        # Clipping may have left the conservation class.
        stays = (np.abs((x - self.seeds) @ weights.T) < 1e-8 * self.scale).all(
            axis=1, keepdims=True
        )
        return np.where(stays, x, self.seeds)
