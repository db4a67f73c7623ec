"""Follow the equilibria as a parameter changes, by pseudo-arclength continuation."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symepi.analysis.budget import Deadline
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.elasticities import critical_value, present_value, r0_at
from symepi.analysis.equilibria.search import NEUTRAL, found_equilibria, search, stability
from symepi.analysis.field import Mask, VectorField, dense
from symepi.analysis.invariants.laws import restriction_for
from symepi.errors import ModelError
from symepi.language.system import Floats

# Lengths are measured with the compartments and the span each scaled to about 1.
_LONGEST_STEP = 0.025
_SHORTEST_STEP = 1e-10
_MOST_STEPS = 2000
_MOST_BRANCHES = 40
_LARGEST = 100


@dataclass(frozen=True)
class Branch:
    """Equilibria in order along one curve; `values` are the parameter's."""

    values: Floats
    states: Mapping[str, Floats]
    stable: Mask
    endemic: bool | None


@dataclass(frozen=True)
class SpecialPoint:
    """`kind` is "fold", "transcritical" or "hopf"; a Hopf point's cycles start with `period`."""

    kind: str
    value: float
    state: Mapping[str, float]
    r0: float | None
    period: float | None


@dataclass(frozen=True)
class Continuation:
    """The branches through the equilibria at the present value and at the ends of the span, and
    those that split off them. A closed loop that meets none of these is missed."""

    parameter: str
    span: tuple[float, float]
    branches: tuple[Branch, ...]
    points: tuple[SpecialPoint, ...]


def continuation(
    study: AnalysisContext, parameter: str, span: tuple[float, float] | None
) -> Continuation:
    if study.dynamics.size > _LARGEST:
        raise Unavailable(f"continuation is limited to {_LARGEST} compartments")
    if span is None:
        critical = optional(lambda: study.get(critical_value, parameter))
        marks = [present_value(study, parameter)[0], *([critical.value] if critical else [])]
        low, high = min(marks), max(marks)
        # With no threshold to mark the scale, look further.
        reach = 2 if critical else 5
        span = (low / 20 if low > 0 else 2 * low, reach * high if high > 0 else high / 20 or 1.0)
    with np.errstate(all="ignore"):
        return _Tracer(study, parameter, span).run()


class _Tracer:
    """A point is the scaled state, followed by the parameter as a share of the span."""

    def __init__(self, study: AnalysisContext, parameter: str, span: tuple[float, float]) -> None:
        self.study, self.parameter, self.span = study, parameter, span
        self.present, self.entries = present_value(study, parameter)
        self.deadline = Deadline(study.budget)
        self.within = restriction_for(study, [self.at(0.0), self.at(1.0)])
        self.generation = optional(lambda: study.generation)
        self.seeds = list(self._seeds())
        if not self.seeds:
            raise Unavailable("the model has no isolated equilibrium to follow")
        largest = np.max([x for x, _ in self.seeds], axis=0)
        self.scale = np.where(largest > 0, largest, 1e-2 * largest.max() or 1.0)
        self.curves: list[tuple[Mask, list[Floats]]] = []
        self.special: list[tuple[str, Floats, Mask]] = []

    def value(self, share: float) -> float:
        return float(self.span[0] * (1 - share) + self.span[1] * share)

    def at(self, share: float) -> VectorField:
        return self.study.dynamics.varied({self.parameter: self.entries(self.value(share))})

    def _seeds(self) -> Iterator[tuple[Floats, float]]:
        here = (self.present - self.span[0]) / (self.span[1] - self.span[0])
        known = [f for f in self.study.get(found_equilibria)[0] if not f.singular]
        guides = [each.samples[0] for each in known]
        for share in [here] * (0 < here < 1) + [0.0, 1.0]:
            dynamics = self.at(share)
            for each in known if share == here else search(dynamics, self.within, guides):
                values = np.abs(self.within.eigenvalues(dynamics, each.samples[0]))
                if not each.dimension and (values > NEUTRAL * values.max(initial=0)).all():
                    yield each.samples[0], share

    def support(self, x: Floats) -> Mask:
        """The compartments that are not held at 0 along the branch through x."""
        support, dynamics = x != 0, self.at(0.4321)
        while (grown := support | (dynamics.field(support * self.scale / 3) != 0)).sum() > sum(
            support
        ):
            support = grown
        return np.append(support, True)

    def residual(self, point: Floats) -> Floats:
        dynamics, x = self.at(point[-1]), point[:-1] * self.scale
        field = dynamics.field(x)[self.within.moving]
        return np.concatenate([field, self.within.weights @ (x - dynamics.x0)])

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The residual's derivatives, with each row divided by its size, and those sizes."""
        jacobian = dense(self.at(point[-1]).jacobian(point[:-1] * self.scale))
        by_state = np.vstack([jacobian[self.within.moving], self.within.weights]) * self.scale
        step = 1e-7 if point[-1] < 0.5 else -1e-7
        moved = self.residual(np.append(point[:-1], point[-1] + step))
        slopes = np.column_stack([by_state, (moved - self.residual(point)) / step])
        sizes = np.abs(slopes).max(axis=1) + 1e-300
        return slopes / sizes[:, None], sizes

    def correct(self, guess: Floats, normal: Floats, support: Mask) -> tuple[Floats, Floats] | None:
        """The branch's point in the plane through `guess`, and its tangent to `normal`'s side."""
        self.deadline.check()
        point = np.where(support, guess, 0.0)
        try:
            for iteration in range(12):
                if iteration % 3 == 0:
                    slopes, sizes = self.slopes(point)
                    inverse = np.linalg.pinv(np.vstack([slopes, normal])[:, support], rcond=1e-14)
                residual = self.residual(point) / sizes
                change = inverse[:, :-1] @ residual
                point[support] -= change
                if np.abs(change).max() < 1e-11 and np.abs(residual).max() < 1e-9:
                    tangent = np.zeros(len(point))
                    tangent[support] = inverse[:, -1]
                    return point, tangent / np.linalg.norm(tangent)
        except (ModelError, np.linalg.LinAlgError):
            pass
        return None

    def walk(self, start: Floats, tangent: Floats, support: Mask) -> list[Floats]:
        """From a point to where the branch leaves the span or the non-negative states."""
        path, step, peak = [start], _LONGEST_STEP / 4, start
        along = np.eye(len(start))[-1]
        while len(path) < _MOST_STEPS and step > _SHORTEST_STEP:
            point, peak = path[-1], np.maximum(peak, path[-1])
            falling = np.append(tangent[:-1] < -1e-9, False)
            to_end = ((tangent[-1] > 0) - point[-1]) / tangent[-1] if tangent[-1] else np.inf
            if to_end < 1e-12 or (point <= 1e-6 * peak)[falling].any() or point.max() > 1e6:
                break
            step = min(step, to_end, *(0.9 * point[falling] / -tangent[falling]))
            guess = point + step * tangent
            normal = along * np.sign(tangent[-1]) if step == to_end else tangent
            found = self.correct(guess, normal, support)
            if (
                found is None
                or found[1] @ tangent < 0.985
                or np.linalg.norm(found[0] - guess) > 0.3 * step
                or (found[0] < 0.2 * guess - 1e-14)[:-1].any()
                or not -1e-12 <= found[0][-1] <= 1 + 1e-12
            ):
                step /= 2
                continue
            path.append(found[0])
            tangent = found[1]
            step = min(2 * step, _LONGEST_STEP * max(1.0, point.max()))
            if len(path) > 10 and _distance(start, path[-2:]) < 1e-4:
                return [*path[:-1], start]
        return path

    def spectrum(self, point: Floats) -> Any:
        return self.within.eigenvalues(self.at(point[-1]), point[:-1] * self.scale)

    def unstable(self, point: Floats) -> int:
        values = self.spectrum(point)
        return int((values.real > 1e-13 * np.abs(values).max(initial=0)).sum())

    def crossings(
        self, ends: tuple[Floats, Floats], counts: tuple[int, int], normal: Floats, support: Mask
    ) -> Iterator[Floats]:
        """The points between two others at which an eigenvalue crosses the imaginary axis."""
        if counts[0] != counts[1]:
            middle = (ends[0] + ends[1]) / 2
            is_close = (ends[1] - ends[0]) @ normal < 1e-12
            found = None if is_close else self.correct(middle, normal, support)
            if found is None:
                yield middle
                return
            count = self.unstable(found[0])
            yield from self.crossings((ends[0], found[0]), (counts[0], count), normal, support)
            yield from self.crossings((found[0], ends[1]), (count, counts[1]), normal, support)

    def trace(self, point: Floats, tangent: Floats, support: Mask) -> None:
        if any((own == support).all() and _distance(point, p) < 2e-3 for own, p in self.curves):
            return
        path = self.walk(point, tangent, support)
        if len(path) < 3 or path[-1] is not point:
            path = self.walk(point, -tangent, support)[:0:-1] + path
        marked, counts = path[:1], [self.unstable(each) for each in path]
        for ends, pair in zip(itertools.pairwise(path), itertools.pairwise(counts), strict=True):
            normal = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
            for crossing in self.crossings(ends, pair, normal, support):
                is_new = all(np.abs(crossing - other).max() > 1e-6 for _, other, _ in self.special)
                if is_new and 1e-9 < crossing[-1] < 1 - 1e-9:
                    kind = self.kind(crossing, normal, support)
                    # A lesser mode of the infected crosses too, but starts no possible state.
                    if kind != "transcritical" or 0 in pair or self.sides(crossing):
                        self.special.append((kind, crossing, support))
                        marked.append(crossing)
            marked.append(ends[1])
        self.curves.append((support, marked))

    def critical_mode(self, point: Floats) -> complex:
        values = self.spectrum(point)
        return complex(values[np.abs(values.real).argmin()])

    def kind(self, point: Floats, normal: Floats, support: Mask) -> str:
        mode = self.critical_mode(point)
        if abs(mode.imag) > 1e3 * abs(mode.real):
            return "hopf"
        found = self.correct(point, normal, support)
        return "fold" if found is not None and abs(found[1][-1]) < 1e-5 else "transcritical"

    def sides(self, point: Floats) -> list[Floats]:
        """The ways along the branch that crosses at a point, without those that turn negative."""
        direction = np.append(np.linalg.svd(self.slopes(point)[0][:, :-1])[2][-1], 0.0)
        direction[np.abs(direction) < 1e-9] = 0.0
        return [side for side in (direction, -direction) if (side[point == 0] >= 0).all()]

    def switch(self, point: Floats) -> None:
        """Step onto the branch that crosses at a transcritical point."""
        for side in self.sides(point):
            guess = point + 1e-4 * side
            if (guess >= 0).all():
                support = self.support(guess[:-1])
                arriving = np.where(point == 0, side, 0.0)
                found = self.correct(guess, arriving if arriving.any() else side, support)
                if found is not None and (found[0] >= 0).all() and found[0][-1] <= 1:
                    self.trace(*found, support)

    def run(self) -> Continuation:
        along = np.eye(len(self.scale) + 1)[-1]
        for x, share in sorted(self.seeds, key=lambda seed: np.count_nonzero(seed[0])):
            support = self.support(x)
            if found := self.correct(np.append(x / self.scale, share), along, support):
                self.trace(*found, support)
        # The list grows as new branches show points of their own.
        for kind, point, _ in self.special:
            if kind == "transcritical" and len(self.curves) < _MOST_BRANCHES:
                self.switch(point)
        points = sorted((self.described(*each[:2]) for each in self.special), key=lambda p: p.value)
        branches = tuple(self.branch(*curve) for curve in self.curves if len(curve[1]) > 1)
        return Continuation(self.parameter, self.span, branches, tuple(points))

    def described(self, kind: str, point: Floats) -> SpecialPoint:
        value = self.value(point[-1])
        r0 = r0_at(self.study, self.parameter, value)
        period = 2 * np.pi / abs(self.critical_mode(point).imag) if kind == "hopf" else None
        state = self.study.dynamics.named(point[:-1] * self.scale)
        return SpecialPoint(kind, value, state, None if np.isnan(r0) else r0, period)

    def branch(self, support: Mask, path: list[Floats]) -> Branch:
        stable = [stability(self.spectrum(point)) is True for point in path]
        # A walk stops just short of the branch that it runs into.
        for kind, point, own in self.special:
            if kind == "transcritical" and (own != support).any():
                if np.abs(point - path[0]).max() < 1e-3:
                    path, stable = [point, *path], stable[:1] + stable
                elif np.abs(point - path[-1]).max() < 1e-3:
                    path, stable = [*path, point], stable + stable[-1:]
        states = (np.array(path)[:, :-1] * self.scale).T
        return Branch(
            np.array([self.value(point[-1]) for point in path]),
            dict(zip(self.study.dynamics.names, states, strict=True)),
            np.array(stable),
            bool(states[self.generation.infected].any()) if self.generation else None,
        )


def _distance(point: Floats, path: list[Floats]) -> float:
    """From a point to a polygonal path."""
    starts, ends = np.array(path), np.array([*path[1:], path[-1]])
    sides = ends - starts
    shares = ((point - starts) * sides).sum(axis=1) / ((sides**2).sum(axis=1) + 1e-300)
    nearest = starts + np.clip(shares, 0, 1)[:, None] * sides
    return float(np.linalg.norm(nearest - point, axis=1).min())
