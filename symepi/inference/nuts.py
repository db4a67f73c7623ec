"""One chain of mici's No-U-Turn sampler, in coordinates that make the posterior nearly round."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from mici.adapters import DualAveragingStepSizeAdapter
from mici.errors import AdaptationError
from mici.transitions import MultinomialDynamicIntegrationTransition

from symepi.errors import SimulationError
from symepi.inference.optimize import Density
from symepi.inference.workers import Tick
from symepi.language.system import Floats

MOST_DOUBLINGS = 10
# The shares of the warm-up at which its stages end. The second and the third give new axes.
_STAGES = (0.08, 0.25, 0.7, 0.8)
_FEWEST_IN_WINDOW = 20
# Energies that differ by more would overflow as weights, and are as good as infinitely apart.
_FARTHEST = 700
# The share of rejections grows about as this power of the step.
_SENSITIVITY = 2


class Chain(NamedTuple):
    """`points[draw, value]`, and statistics of each draw under ArviZ's names."""

    points: Floats
    statistics: dict[str, Any]


class _State:
    """A point with its log density and its gradient along the axes. mici sets `dir`."""

    __slots__ = ("dir", "height", "mom", "slope", "z")

    def __init__(self, z: Floats, height: float, slope: Floats, mom: Floats, way: int = 1) -> None:
        self.z, self.height, self.slope, self.mom, self.dir = z, height, slope, mom, way

    def copy(self) -> _State:
        return _State(self.z, self.height, self.slope, self.mom, self.dir)


class _Leapfrog:
    """mici's system and integrator in one. Its own cost more than a small model's gradient."""

    def __init__(self, density: Density, axes: Floats) -> None:
        self.density, self.axes, self.step_size = density, axes, 1.0

    def state(self, z: Floats) -> _State:
        height, gradient = self.density(z)
        return _State(z, height, gradient @ self.axes, 0 * z)

    def h(self, state: _State) -> float:
        return 0.5 * float(state.mom.dot(state.mom)) - state.height

    def dh_dmom(self, state: _State) -> Floats:
        return state.mom

    def step(self, state: _State) -> _State:
        length = state.dir * self.step_size
        mom = state.mom + 0.5 * length * state.slope
        z = state.z + self.axes.dot(length * mom)
        height, gradient = self.density(z)
        slope = gradient.dot(self.axes)
        return _State(z, height, slope, mom + 0.5 * length * slope, state.dir)


class _Transition(MultinomialDynamicIntegrationTransition):  # type: ignore[misc]
    """Weights as floats, relative to the first state's, are quicker than mici's logarithms."""

    def _weight_function(self, h: float, aux_vars: dict[str, float]) -> float:
        return math.exp(max(min(aux_vars["h_init"] - h, _FARTHEST), -_FARTHEST))


def _has_turned(system: Any, first: _State, last: _State, momenta: Floats) -> bool:
    return bool(first.mom.dot(momenta) < 0 or last.mom.dot(momenta) < 0)


@np.errstate(all="ignore")
def run_chain(
    density: Density,
    start: Floats,
    axes: Floats,
    warmup: int,
    draws: int,
    target_accept: float,
    random: np.random.Generator,
    tick: Tick,
) -> Chain:
    """`axes @ axes.T` is a first guess of the covariance."""
    motion: Any = _Leapfrog(density, axes)
    keys: dict[str, Any] = {"max_tree_depth": MOST_DOUBLINGS, "termination_criterion": _has_turned}
    transition = _Transition(motion, motion, **keys)
    adapter = DualAveragingStepSizeAdapter(target_accept)
    state, done = motion.state(start), 0

    def advance() -> Any:
        nonlocal state, done
        tick((done := done + 1) / (warmup + draws))
        state.mom = random.standard_normal(len(start))
        state, statistics = transition.sample(state, random)
        return statistics

    def tune() -> Any:
        state.mom = random.standard_normal(len(start))
        try:
            return adapter.initialize(state, transition)
        except AdaptationError:
            remedy = "Check that each prior is proper, and that the model runs near its values."
            raise SimulationError("the sampler finds no usable step", remedy=remedy) from None

    tuning = tune()
    for stage, share in enumerate(_STAGES):
        end, visited = int(share * warmup), []
        while done < end:
            statistics = advance()
            adapter.update(tuning, state, statistics, transition)
            visited.append(state)
        if stage in (1, 2) and len(visited) >= _FEWEST_IN_WINDOW:
            motion.axes = _better_axes(motion.axes, visited)
            state = motion.state(state.z)
            tuning = tune()
    adapter.finalize(tuning, state, transition, random)
    # Dual averaging ends on too short a step after so few draws. Robbins and Monro's rule does not.
    for count in range(warmup - done):
        error = advance()["accept_stat"] - target_accept
        motion.step_size *= math.exp(error / (5 + count) / _SENSITIVITY / (1 - target_accept))

    points, rows = np.empty((draws, len(start))), []
    for draw in range(draws):
        rows.append(advance() | {"lp": state.height, "energy": motion.h(state)})
        points[draw] = state.z
    names = {"acceptance_rate": "accept_stat", "n_steps": "n_step"}
    names |= {name: name for name in ("lp", "energy", "diverging", "step_size", "tree_depth")}
    found = {name: np.array([row[key] for row in rows]) for name, key in names.items()}
    found["tree_depth"] += 1
    found["reached_max_treedepth"] = found["n_steps"] >= 2**MOST_DOUBLINGS - 1
    return Chain(points, found)


def _better_axes(axes: Floats, visited: list[_State]) -> Floats:
    """The geometric mean of the draws' covariance and the inverse of their gradients'.

    That is exact for a normal posterior, from few draws (Seyboldt, Carlson and Carpenter). Along
    directions that the draws do not span, the axes stay as they are.
    """
    points = np.linalg.solve(axes, np.array([state.z for state in visited]).T)
    slopes = np.array([state.slope for state in visited]).T
    ridge = np.eye(len(axes)) * 0.1 / len(visited)
    spread, steepness = (np.atleast_2d(np.cov(rows)) + ridge for rows in (points, slopes))
    if not math.isfinite(spread.sum() + steepness.sum()):
        return axes
    half = _power(steepness, -0.5)
    root = _power(steepness, 0.5)
    return axes @ half @ _power(root @ spread @ root, 0.25)


def _power(matrix: Floats, exponent: float) -> Floats:
    roots, axes = np.linalg.eigh(matrix)
    return np.asarray((axes * np.maximum(roots, 1e-14 * roots[-1]) ** exponent) @ axes.T)
