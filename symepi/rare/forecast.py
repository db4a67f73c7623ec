"""How promising each run is, by the linear noise approximation about the mean path.

From a state, the approximation predicts the condition's margin at later times, with a standard
deviation. The score is the fewest deviations by which the margin falls short at any of them. So
it knows a slow mode from a fast one, the phase of a spiral, and how much time is left. It only
steers the splitting: a poor score costs precision, and adds no bias.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy import linalg

from symepi.analysis.dynamics import Dynamics, dense
from symepi.model.evaluate import Evaluator
from symepi.model.graph import Node, reachable
from symepi.model.system import Floats
from symepi.rare.stopping import StoppedRuns

_LOGICAL = ("and", "or", "not")
_LEADS = np.unique(np.geomspace(1, 400, 28).astype(int))
_LARGEST_FORECAST = 60


_POWER = 0.5


def _stretched(counts: Floats) -> Floats:
    """A scale on which small counts lie further apart, so that the dynamics are nearer linear."""
    return np.asarray(np.sign(counts) * ((np.abs(counts) + 1) ** _POWER - 1) / _POWER)


class Margins:
    """The two sides of each comparison in a condition, subtracted so that less is nearer true."""

    def __init__(self, runs: StoppedRuns, start: Floats) -> None:
        self.root, self._p = runs.condition, runs.p[:, None]
        nodes = reachable([self.root], lambda node: node.op not in _LOGICAL)
        self.atoms = [node for node in nodes if node.op not in _LOGICAL]
        self._nodes = Evaluator([side for atom in self.atoms for side in atom.args])
        # Each comparison is measured in what one individual does to it.
        sides = self._sides(np.vstack([start, start + np.eye(len(start))]))
        units = np.abs(sides - sides[..., :1]).max(axis=(1, 2), keepdims=True)
        self._units = np.where(units > 0, units, 1.0)

    @np.errstate(all="ignore")
    def _sides(self, states: Floats) -> Floats:
        sides = [
            np.broadcast_to(s, len(states)) for s in self._nodes({"x": states.T, "p": self._p})
        ]
        return np.nan_to_num(sides, posinf=1e100, neginf=-1e100).reshape(-1, 2, len(states))

    def __call__(self, states: Floats) -> Floats:
        """Indexed [comparison, run]."""
        sides = _stretched(self._sides(states) / self._units)
        return np.asarray(sides[:, 0] - sides[:, 1])

    def slopes(self, state: Floats) -> Floats:
        """Indexed [comparison, compartment]."""
        values = self(np.vstack([state, state + 0.01 * np.eye(len(state))]))
        return np.asarray(values[:, 1:] - values[:, :1]) / 0.01

    def combined(self, shortfalls: Floats, node: Node | None = None) -> Floats:
        node = node or self.root
        if node.op in _LOGICAL:
            parts = [self.combined(shortfalls, arg) for arg in node.args]
            join = np.maximum if node.op == "and" else np.minimum
            return -parts[0] if node.op == "not" else np.asarray(join(*parts))
        own: Floats = shortfalls[self.atoms.index(node)]
        return np.abs(own) if node.op == "eq" else -np.abs(own) if node.op == "ne" else own


class Forecast:
    """For `steps` equal steps from `start`, in individuals, until the time `end`."""

    @np.errstate(all="ignore")
    def __init__(
        self, dynamics: Dynamics, runs: StoppedRuns, start: Floats, end: float, steps: int
    ) -> None:
        self.margins, self.steps, self.width = Margins(runs, start), steps, end / steps
        self.is_linearised = dynamics.size <= _LARGEST_FORECAST
        if not self.is_linearised:
            return
        self._means, growths, noises = _mean_path(dynamics, runs.size, start, self.width, steps)
        self._levels = self.margins(self._means)
        self._slopes = np.array([self.margins.slopes(mean) for mean in self._means])
        # For each step and lead: how the margin then answers to the state now, and its variance.
        answers, variances = self._slopes[:0], np.zeros((0, len(self._levels)))
        targets = np.zeros(0, dtype=int)
        self._leads: list[tuple[Floats, Floats, Floats]] = []
        for step in reversed(range(steps)):
            answers = np.concatenate([self._slopes[step + 1][None], answers])
            variances = np.concatenate([np.zeros((1, variances.shape[1])), variances])
            targets = np.append(step + 1, targets)
            variances = variances + (answers @ noises[step] * answers).sum(axis=2)
            answers = answers @ growths[step]
            deviations = (
                np.sqrt(np.nan_to_num(variances, nan=np.inf))
                + 1e-9 * np.abs(self._slopes[step]).max()
                + 1e-300
            )
            best = self.margins.combined(self._levels[:, targets] / deviations.T).argmin()
            chosen = np.unique([*(_LEADS[len(targets) >= _LEADS] - 1), best, len(targets) - 1])
            self._leads.append(
                (
                    self._levels[:, targets[chosen]],
                    answers[chosen].transpose(1, 0, 2),
                    deviations[chosen].T,
                )
            )
            if len(targets) > _LEADS[-1] + 1:
                # Of the far targets, only the most promising is followed further back.
                kept = [*range(_LEADS[-1]), max(best, _LEADS[-1])]
                answers, variances, targets = answers[kept], variances[kept], targets[kept]
        self._leads.reverse()

    @np.errstate(all="ignore")
    def scores(self, step: int, states: Floats) -> Floats:
        now = self.margins(states)
        if not self.is_linearised:
            return self.margins.combined(now)
        levels, answers, deviations = self._leads[step]
        mean = self._means[step]
        offsets = ((_stretched(states) - _stretched(mean)) * (mean + 1) ** (1 - _POWER)).T
        # What the linear terms miss of the margin now is taken to last.
        missed = now - self._levels[:, step, None] - self._slopes[step] @ offsets
        shortfalls = []
        for level, answer, deviation, rest in zip(levels, answers, deviations, missed, strict=True):
            weights = np.column_stack([answer, np.ones(len(level)), level]) / deviation[:, None]
            shortfalls.append(weights @ np.vstack([offsets, rest, np.ones(len(rest))]))
        return np.nan_to_num(self.margins.combined(shortfalls).min(axis=0))  # type: ignore[arg-type]

    def memory(self) -> float:
        """The time in which the variance of the margins reaches half of its largest value."""
        if not self.is_linearised:
            return math.inf
        _, _, deviations = self._leads[0]
        reached = (deviations**2 >= deviations.max(axis=1, keepdims=True) ** 2 / 2).argmax(axis=1)
        return float(self.width * _LEADS[min(reached.min(), len(_LEADS) - 1)])


def _mean_path(
    dynamics: Dynamics, size: float, start: Floats, width: float, steps: int
) -> tuple[Floats, list[Floats], list[Floats]]:
    """Exponential Euler steps, with what each does to a deviation, and the noise that it adds."""
    count, changes = dynamics.size, dense(dynamics.changes)
    x, means, growths, noises = start / size, [start], [], []
    now = copy.copy(dynamics)
    for step in range(steps):
        now.time = (step + 0.5) * width
        if dynamics.layout.tables:
            now.p = _parameters_at(dynamics, now.time)
        rates = np.maximum(np.nan_to_num(now.rates(x)), 0)
        block = np.zeros((count + 1, count + 1))
        block[:count] = np.nan_to_num(
            np.column_stack([dense(now.jacobian(x)), changes @ rates]), posinf=0, neginf=0
        )
        halvings = max(
            0,
            math.ceil(
                math.log2(2 * width * np.abs(block[:count, :count]).sum(axis=1).max() + 1e-9)
            ),
        )
        part = width / 2**halvings
        middle = linalg.expm(block * part / 2)
        noise = (
            part
            * size
            * (middle[:count, :count] @ changes * rates)
            @ (middle[:count, :count] @ changes).T
        )
        flow = middle @ middle
        for _ in range(halvings):
            noise, flow = noise + flow[:count, :count] @ noise @ flow[:count, :count].T, flow @ flow
        x = np.clip(np.nan_to_num(x + flow[:count, count]), 0, 2.0**53 / size)
        means.append(x * size)
        growths.append(flow[:count, :count])
        noises.append(noise)
    return np.array(means), growths, noises


def _parameters_at(dynamics: Dynamics, time: float) -> Floats:
    p, layout = dynamics.p.copy(), dynamics.layout
    for name, table in layout.tables.items():
        p[layout.blocks[name].slots] = table.at(time).ravel()
    return p
