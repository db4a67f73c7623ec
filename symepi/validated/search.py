"""Split the ranges into boxes, across threads, until a goal is met."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from symepi.codegen.method import whole_number
from symepi.errors import EnclosureError, ModelError, Place
from symepi.language.system import Floats
from symepi.validated.problem import MOST_STEPS, Box, Problem, Question

MAX_BOXES = 4096
# Sides stay short binary fractions, so that their midpoints and radii are exact.
_NARROWEST = 2.0**-40
_LEAST_BATCH = 8
_MOST_HELD = 2**27
# A box's rounding errors are up to about this many times those of one solution.
_NOISE_FACTOR = 16
# The share of the boxes that may go into passing a breakdown; the rest tighten what is proven.
_SHARE_FOR_REACH = 0.75
# A box that takes this many times the steps of single solutions is better split.
_PATIENCE, _SPARE_STEPS = 30, 1000


class Search:
    """A subclass says by `needs` which boxes to split.

    Afterwards the first `rows` times are proven, and `failure` tells why no more are. `outer`
    holds every solution, and for each end of `inner` some solution lies at or beyond it.
    """

    def __init__(
        self,
        problem: Problem,
        question: Question,
        max_boxes: int = MAX_BOXES,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
    ) -> None:
        if progress is not None and not callable(progress):
            raise ModelError("expected a function of the share that is done", Place(("progress",)))
        self.problem, self.question, self.progress = problem, question, progress
        self.threads = _processors() if threads is None else whole_number(threads, "threads")
        self.rows = len(problem.subject.times)
        shape = (self.rows, len(problem.equations.outputs))
        held = math.prod(shape) * (4 + 2 * len(question.levels))
        self.max_boxes = min(whole_number(max_boxes, "max_boxes"), 1 + _MOST_HELD // held)
        self.outer, self.inner = np.tile([math.inf, -math.inf], (2, *shape, 1))
        # Differences below this are not worth splitting for.
        self.noise = np.zeros(shape)
        self.failure: Box | None = None
        self.boxes, self.steps, self._settled = 1, 0, 0.0
        # The engine's count of its arithmetic: about 1e9 for a second of a processor.
        self.work = 0.0
        # Whether it ended with boxes to spare, because more would not pay.
        self.is_content = False
        self._whole = np.tile([0.0, 1.0], (len(problem.ranges), 1))
        self._whole_fence: Box | None = None
        self._solution_steps = 0

    def needs(self, boxes: Sequence[Box]) -> list[float]:
        """How much each box stands in the way. At 0 or less it is settled for good."""
        raise NotImplementedError

    def is_answered(self) -> bool:
        """Whether the search may end although some boxes are not proven."""
        return False

    def choose(self, wanted: list[Box]) -> tuple[list[Box], list[Box]]:
        """Those to split next, and those that wait. With none to split, the search ends."""
        # The batch does not depend on the threads, so neither does the result.
        count = min(max(_LEAST_BATCH, len(wanted) // 2), self.max_boxes - self.boxes)
        return wanted[:count], wanted[count:]

    def absorb(self, box: Box) -> None:
        _widen(self.inner, box.inner)
        self.steps += box.steps
        self.work += box.work

    def settle(self, box: Box) -> None:
        _widen(self.outer, box.outer)
        self._settled += box.volume

    def conclude(self) -> None:
        """Anything more to run, once every box is settled."""

    def run(self) -> None:
        # The kernel runs in other threads, so that this one can notice Ctrl-C.
        self._pool = ThreadPoolExecutor(self.threads)
        try:
            self._search()
            self.conclude()
        finally:
            self.problem.stop[0] = 1
            self._pool.shutdown(cancel_futures=True)
        if self.progress:
            self.progress(1.0)

    def error(self) -> EnclosureError:
        assert self.failure is not None
        cause, place, remedy = self.problem.explain(self.failure)
        heading = f"the enclosure broke down at t = {self.failure.reached:.6g}"
        return EnclosureError(f"{heading}: {cause}", place, remedy)

    def _search(self) -> None:
        whole = self._whole
        centre = self._probe(whole)
        self._measure_noise(centre)
        if not self.rows:
            return
        is_all = not (len(whole) or self.question.between or len(self.question.levels))
        boxes = [centre] if is_all else self.enclose([whole], self.rows, self.question)
        while boxes:
            self._give_up_where_hopeless(boxes)
            is_over = self.is_answered() or not self.rows
            needs = [0.0] * len(boxes) if is_over else self._needs(boxes)
            wanted = []
            for need, box in sorted(zip(needs, boxes, strict=True), key=lambda pair: -pair[0]):
                if need > 0 and _can_split(box):
                    wanted.append(box)
                else:
                    self._finish(box, need > 0)
            chosen, boxes = self.choose(wanted)
            if not chosen:
                for box in sorted(boxes, key=lambda box: box.rows):
                    self._finish(box, True)
                break
            if self.progress:
                self.progress(min(self._settled, 1.0))
            boxes += self._split(chosen)

    def _finish(self, box: Box, is_wanted: bool) -> None:
        if is_wanted:
            self._rescue(box)
        self._fail_with(box)
        self.settle(box)

    def fence_all(self, boxes: Sequence[Box]) -> None:
        """Give the boxes what differential inequalities prove of the whole ranges."""
        if self.problem.is_discrete:
            return
        if self._whole_fence is None:
            (self._whole_fence,) = self._fences([self._whole])
        for box in boxes:
            _narrow(box, self._whole_fence)

    def fence_each(self, boxes: Sequence[Box]) -> None:
        if not self.problem.is_discrete:
            for box, fence in zip(boxes, self._fences([box.sides for box in boxes]), strict=True):
                _narrow(box, fence)

    def _fences(self, sides: Sequence[Floats]) -> list[Box]:
        return self.enclose(
            sides, self.rows, Question(between=self.question.between, is_fenced=True)
        )

    def _rescue(self, box: Box) -> None:
        if box.rows < self.rows:
            self.fence_all([box])
        if box.rows < self.rows and box.volume < 1:
            self.fence_each([box])

    def _needs(self, boxes: Sequence[Box]) -> list[float]:
        pairs = zip(boxes, self.needs(boxes), strict=True)
        return [math.inf if box.rows < self.rows else need for box, need in pairs]

    def enclose(self, sides: Sequence[Floats], rows: int, question: Question) -> list[Box]:
        if self._solution_steps and any(np.diff(each).any() for each in sides):
            most_steps = _PATIENCE * self._solution_steps + _SPARE_STEPS
            question = replace(question, most_steps=min(most_steps, MOST_STEPS))
        boxes = list(self._pool.map(lambda s: self.problem.run(s, rows, question), sides))
        for box in boxes:
            self.absorb(box)
        return boxes

    def _probe(self, sides: Floats) -> Box:
        """The one solution at a box's centre. Where that breaks down, no splitting helps."""
        centre = np.repeat(sides.mean(axis=1, keepdims=True), 2, axis=1)
        (box,) = self.enclose([centre], self.rows, Question())
        self._solution_steps = max(self._solution_steps, box.steps)
        self._fail_with(box)
        return box

    def _measure_noise(self, centre: Box) -> None:
        outer = centre.outer[: self.rows]
        largest = np.abs(outer).max(axis=(0, 2), initial=0)
        self.noise[: self.rows] = _NOISE_FACTOR * (outer[..., 1] - outer[..., 0])
        self.noise[: self.rows] += 1e-13 * np.abs(outer[..., 1]) + 1e-30 * largest + 1e-150

    def _fail_with(self, box: Box) -> None:
        if box.rows < self.rows:
            self.rows, self.failure = box.rows, box

    def _give_up_where_hopeless(self, boxes: Sequence[Box]) -> None:
        failed = sorted((box for box in boxes if box.rows < self.rows), key=lambda b: b.reached)
        if failed and self.boxes >= _SHARE_FOR_REACH * self.max_boxes:
            for box in failed:
                self._rescue(box)
                self._fail_with(box)
        elif failed and self.boxes > _LEAST_BATCH:
            self._probe(failed[0].sides)

    def _split(self, parents: Sequence[Box]) -> list[Box]:
        self.boxes += len(parents)
        sides = [side for box in parents for side in _halves(box)]
        halves = self.enclose(sides, self.rows, self.question)
        for k, half in enumerate(halves):
            _narrow(half, parents[k // 2])
        return halves


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _widen(bounds: Floats, by: Floats) -> None:
    np.minimum(bounds[..., 0], by[..., 0], out=bounds[..., 0])
    np.maximum(bounds[..., 1], by[..., 1], out=bounds[..., 1])


def _can_split(box: Box) -> bool:
    return bool((np.diff(box.sides) > _NARROWEST).any())


def _halves(box: Box) -> tuple[Floats, Floats]:
    """Across the side most to blame. A side that is never blamed still gets its turn."""
    widths = np.diff(box.sides)[:, 0]
    blame = np.nan_to_num(box.blame, nan=0, posinf=0)
    truncation, doubt = blame / (blame.sum(axis=1, keepdims=True) + 1e-300)
    scores = (truncation + 2 * doubt + 0.02) * np.sqrt(widths) * (widths > _NARROWEST)
    side = int(scores.argmax())
    lower, upper = box.sides.copy(), box.sides.copy()
    lower[side, 1] = upper[side, 0] = box.sides[side].mean()
    return lower, upper


def _narrow(box: Box, whole: Box) -> None:
    """A box gains what was proven of one that holds it."""
    box.outer[box.rows :] = -math.inf, math.inf
    own, given = box.outer[: whole.rows], whole.outer[: whole.rows]
    np.maximum(own[..., 0], given[..., 0], out=own[..., 0])
    np.minimum(own[..., 1], given[..., 1], out=own[..., 1])
    if box.rows < whole.rows:
        box.rows, box.reached = whole.rows, whole.reached
        if not whole.is_fenced:
            box.status, box.culprit = whole.status, whole.culprit
