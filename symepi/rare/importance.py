"""How promising each run is, by the linear noise approximation about the mean path.

From a state, the approximation predicts the condition's margin at later times, with a standard
deviation. A score is the number of deviations by which the margin falls short. So it knows a slow
mode from a fast one, the phase of a spiral, and how much time is left. It only steers the
splitting: a poor score costs precision, and adds no bias.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from symepi.analysis.field import VectorField, dense
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import Node, reachable
from symepi.language.operations import LOGIC
from symepi.language.system import Floats
from symepi.rare.stopping import StoppedRuns

# How many steps ahead the forecasts look.
_LEADS = np.unique(np.geomspace(1, 400, 24).astype(int))
_RANKED_LEADS, _RANKED_COMPARISONS = 5, 4
_LARGEST_FORECAST = 60


def _stretched(counts: Floats) -> Floats:
    """A scale on which small counts lie further apart, so that epidemics are nearer linear."""
    return np.asarray(np.copysign(4 * np.sqrt(np.sqrt(np.abs(counts) + 1)) - 4, counts))


class Margins:
    """The two sides of each comparison in a condition, subtracted so that less is nearer true."""

    def __init__(self, runs: StoppedRuns, start: Floats) -> None:
        self.root, self._p = runs.condition, runs.p[:, None]
        nodes = reachable([self.root], lambda node: node.op not in LOGIC)
        self.comparisons = [node for node in nodes if node.op not in LOGIC]
        self._nodes = Evaluator([side for node in self.comparisons for side in node.args])
        # Each comparison is measured in what one individual does to it.
        sides = self._sides(np.vstack([start, start + np.eye(min(len(start), 1000), len(start))]))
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

    def slopes(self, states: Floats) -> Floats:
        """Indexed [state, comparison, compartment]."""
        base = self(states)
        rises = [self(states + nudge) - base for nudge in 0.01 * np.eye(states.shape[1])]
        return np.array(rises).transpose(2, 1, 0) / 0.01

    def combined(self, margins: Floats | Sequence[Floats]) -> Floats:
        """The margin of the whole condition."""
        return self._of(self.root, margins)

    def branches(self, margins: Floats | Sequence[Floats]) -> list[Floats]:
        """The margin of each alternative, where the condition has several."""
        nodes = reachable([self.root], lambda node: node.op != "or")
        ways = [node for node in nodes if node.op != "or" and node is not self.root]
        return [self._of(node, margins) for node in ways[:_RANKED_COMPARISONS]]

    def _of(self, node: Node, margins: Floats | Sequence[Floats]) -> Floats:
        if node.op in LOGIC:
            parts = [self._of(arg, margins) for arg in node.args]
            join = np.maximum if node.op == "and" else np.minimum
            return -parts[0] if node.op == "not" else np.asarray(join(*parts))
        own: Floats = margins[self.comparisons.index(node)]
        return np.abs(own) if node.op == "eq" else -np.abs(own) if node.op == "ne" else own


class _Outlook(NamedTuple):
    """From one step, indexed [comparison, lead]: the margins then, and how they answer to now."""

    leads: np.ndarray
    levels: Floats
    deviations: Floats
    answers: Floats


class Forecast:
    """For `steps` equal steps from `start`, in individuals, until the time `end`."""

    @np.errstate(all="ignore")
    def __init__(
        self, dynamics: VectorField, runs: StoppedRuns, start: Floats, end: float, steps: int
    ) -> None:
        self.margins, self.steps, self.width = Margins(runs, start), steps, end / steps
        self._outlooks: list[_Outlook] = []
        if dynamics.size > _LARGEST_FORECAST:
            return
        self._is_line = np.linalg.matrix_rank(dense(dynamics.changes)) == 1
        self._means, growths, noises = _mean_path(dynamics, runs.size, start, self.width, steps)
        self._levels, self._slopes = self.margins(self._means), self.margins.slopes(self._means)
        least = 1e-9 * np.abs(self._slopes).max() + 1e-300
        answers, variances = self._slopes[:0], np.zeros((0, len(self._levels)))
        targets = np.zeros(0, dtype=int)
        for step in reversed(range(steps)):
            answers = np.concatenate([self._slopes[step + 1][None], answers])
            variances = np.concatenate([np.zeros((1, variances.shape[1])), variances])
            targets = np.append(step + 1, targets)
            variances = variances + (answers @ noises[step] * answers).sum(axis=2)
            answers = answers @ growths[step]
            deviations = np.sqrt(np.abs(np.nan_to_num(variances.T, nan=np.inf))) + least
            best = int(self.margins.combined(self._levels[:, targets] / deviations).argmin())
            chosen = np.unique([*(_LEADS[len(targets) >= _LEADS] - 1), best, len(targets) - 1])
            then = targets[chosen]
            self._outlooks.append(
                _Outlook(
                    then - step,
                    self._levels[:, then],
                    deviations[:, chosen],
                    answers[chosen].transpose(1, 0, 2),
                )
            )
            if len(targets) > _LEADS[-1] + 1:
                # Of the far targets, only the most promising is followed further back.
                kept = np.append(np.arange(_LEADS[-1]), max(best, _LEADS[-1]))
                answers, variances, targets = answers[kept], variances[kept], targets[kept]
        self._outlooks.reverse()

    @np.errstate(all="ignore")
    def scores(self, step: int, states: Floats) -> list[Floats]:
        """Several opinions of each run, in which less is better.

        One is the least shortfall at any lead. But the approximation can misjudge a quick way
        against a slow one, so a few leads, and each alternative of the condition, get their own.
        """
        margins, now = self.margins, self.margins(states)
        if not self._outlooks:
            return margins.branches(now) or [margins.combined(now)]
        outlook, mean = self._outlooks[step], self._means[step]
        offsets = ((_stretched(states) - _stretched(mean)) * (mean + 1) ** 0.75).T
        # What the linear terms miss of the margin now is taken to last.
        missed = now - self._levels[:, step, None] - self._slopes[step] @ offsets
        shortfalls = []
        for level, deviation, answer, rest in zip(*outlook[1:], missed, strict=True):
            weights = np.column_stack([answer, np.ones(len(level)), level]) / deviation[:, None]
            shortfalls.append(weights @ np.vstack([offsets, rest, np.ones(len(rest))]))
        whole = margins.combined(shortfalls)
        scores = [way.min(axis=0) for way in margins.branches(shortfalls) or [whole]]
        if not self._is_line:
            ranked = np.linspace(0, 0.8 * (len(whole) - 1), _RANKED_LEADS).round().astype(int)
            scores += list(whole[np.unique(ranked)])
        return scores

    def memory(self) -> float:
        """The time in which the variance of some margin reaches half of its largest value."""
        if not self._outlooks:
            return math.inf
        leads, _, deviations, _ = self._outlooks[0]
        is_reached = deviations >= deviations.max(axis=1, keepdims=True) / math.sqrt(2)
        return float(self.width * leads[is_reached.argmax(axis=1).min()])


def _mean_path(
    dynamics: VectorField, size: float, start: Floats, width: float, steps: int
) -> tuple[Floats, list[Floats], list[Floats]]:
    """Exponential Euler steps, with what each does to a deviation, and the noise that it adds."""
    count, changes, now = dynamics.size, dense(dynamics.changes), copy.copy(dynamics)
    x, means, growths, noises = start / size, [start], [], []
    now.p = now.p.copy()
    for step in range(steps):
        now.time = (step + 0.5) * width
        for name, table in dynamics.layout.tables.items():
            now.p[dynamics.layout.blocks[name].slots] = table.at(now.time).ravel()
        rates = np.maximum(np.nan_to_num(now.rates(x), posinf=0), 0)
        block = np.zeros((count + 1, count + 1))
        block[:count] = np.column_stack([dense(now.jacobian(x)), changes @ rates])
        block[~np.isfinite(block)] = 0
        pace = np.abs(block[:count, :count]).sum(axis=1).max()
        halvings = math.ceil(math.log2(max(2 * width * pace, 1)))
        part = width / 2**halvings
        middle = linalg.expm(block * part / 2)
        carried, flow = middle[:count, :count] @ changes, middle @ middle
        noise = part * size * (carried * rates) @ carried.T
        for _ in range(halvings):
            noise, flow = noise + flow[:count, :count] @ noise @ flow[:count, :count].T, flow @ flow
        x = np.clip(np.nan_to_num(x + flow[:count, count]), 0, 2.0**53 / size)
        means.append(x * size)
        growths.append(flow[:count, :count])
        noises.append(noise)
    return np.array(means), growths, noises
