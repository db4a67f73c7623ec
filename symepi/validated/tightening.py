"""The search for tight bounds, and when to be content with wider ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symepi.validated.problem import Box, Problem, Question
from symepi.validated.samples import sample_points
from symepi.validated.search import MAX_BOXES, Search

# No width beyond this share of an output's size counts as rounding.
_ROUNDING = 1e-9
_SHARE_FOR_CONSTANTS, _NEARLY_CONSTANT = 1 / 16, 1e-5
# The work that any search may do, and that as a number of its costliest boxes.
ALLOWANCE, _ALLOWED_BOXES = 8e9, 32
# Bounds that are looser than this many tolerances earn more, up to a factor.
_CONTENT, _MOST_ALLOWANCES = 5, 8
# While this share of the ranges is still about as bad as the worst, they earn half.
_NO_HEADWAY = 0.9
# A box that is out by this share of the widest range may gain from a fence of its own.
_LOOSE = 0.25
_BATCH, _MOST_CORNERS = 8, 16


class Tightening(Search):
    """Until both ends of every bound are within half the tolerance of a value that is attained.

    Without `max_boxes`, it also ends once every time has bounds and more work does not pay.
    """

    def __init__(
        self,
        problem: Problem,
        tolerance: float,
        between: bool,
        max_boxes: int | None,
        *options: Any,
    ) -> None:
        question = Question(min(tolerance, 1) / 16, between)
        super().__init__(problem, question, MAX_BOXES if max_boxes is None else max_boxes, *options)
        self.tolerance = tolerance
        self._is_thrifty, self._is_hard = max_boxes is None, False
        self._costliest = 0.0

    def absorb(self, box: Box) -> None:
        super().absorb(box)
        self._costliest = max(self._costliest, box.work)

    def choose(self, wanted: list[Box]) -> tuple[list[Box], list[Box]]:
        allowance = max(ALLOWANCE, _ALLOWED_BOXES * self._costliest)
        if not wanted or (self.work < allowance / 4 and self.boxes < self.max_boxes):
            return super().choose(wanted)
        if not self._is_hard:
            self._is_hard = True
            self.fence_all(wanted)
            count = len(self.problem.ranges)
            self.enclose(sample_points(count, min(2**count, _MOST_CORNERS)), self.rows, Question())
        gaps = {box: self._gap(box) for box in wanted}
        wanted = sorted(wanted, key=lambda box: -gaps[box])
        worst = gaps[wanted[0]]
        earned = min(max(math.sqrt(worst / (_CONTENT * self.tolerance)), 1), _MOST_ALLOWANCES)
        is_thrifty = self._is_thrifty and all(box.rows >= self.rows for box in wanted)
        # Only the worst decide the widest bound.
        bad = [box for box in wanted if gaps[box] >= worst / 2]
        if sum(box.volume for box in bad) > _NO_HEADWAY:
            earned = max(earned / 2, 1)
        left = earned * allowance - self.work if is_thrifty else math.inf
        if left <= 0 or self.boxes >= self.max_boxes:
            self._fence_loosest([box for box in wanted if gaps[box] > _LOOSE], allowance)
            self.is_content = self.boxes < self.max_boxes
            return [], wanted
        count = max(len(bad) // 2, _BATCH // 2)
        count = int(min(count, self.max_boxes - self.boxes, 1 + left / (2 * self._costliest)))
        return wanted[:count], wanted[count:]

    def _gap(self, box: Box) -> float:
        """How far a box lies beyond what is attained, as a share of the output's widest range."""
        inner = self.inner[: self.rows]
        widest = np.maximum(np.diff(inner)[..., 0], self.noise[: self.rows] / self.tolerance)
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = ((box.outer[: self.rows] - inner) * [-1, 1]).max(axis=(0, 2))
            gap = 2 * float((beyond / widest.max(axis=0)).max())
        return math.inf if box.rows < self.rows or math.isnan(gap) else max(gap, 0)

    def _fence_loosest(self, boxes: Sequence[Box], allowance: float) -> None:
        limit = self.work + allowance
        for first in range(0, len(boxes), _BATCH):
            if self.work < limit and boxes[first].volume < 1:
                self.fence_each(boxes[first : first + _BATCH])

    def needs(self, boxes: Sequence[Box]) -> list[float]:
        inner = self.inner[: self.rows]
        width = np.diff(inner)[..., 0]
        allowed = np.maximum(0.499 * self.tolerance * width, self.noise[: self.rows])
        if self.boxes > _SHARE_FOR_CONSTANTS * self.max_boxes:
            # What still shows no spread is likely a constant, and would use up every box.
            size = np.nan_to_num(np.abs(inner[..., 0]), posinf=0)
            allowed = np.maximum(allowed, _NEARLY_CONSTANT * size * (width <= 0))
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = ((box.outer[: self.rows] - inner) * [-1, 1] for box in boxes)
            return [float((each.max(axis=-1) / allowed).max()) - 1 for each in beyond]

    def reached(self) -> float:
        """By what share a width may exceed the true one, leaving out those at rounding level."""
        outer, inner = self.outer[: self.rows], self.inner[: self.rows]
        wide = np.nextafter(np.diff(outer)[..., 0], math.inf)
        narrow = np.maximum(np.nextafter(np.diff(inner)[..., 0], -math.inf), 0)
        largest = np.abs(outer).max(axis=(0, 2), initial=0)
        rounding = np.minimum(2 * self.noise[: self.rows], _ROUNDING * largest + 1e-140)
        with np.errstate(all="ignore"):
            excess = np.nextafter(wide / narrow, math.inf) - 1
        # Where no solution was pinned down, the inner ends are infinite and the width says nothing.
        is_rounding = np.minimum(wide, wide - np.diff(inner)[..., 0]) <= rounding
        return float(excess[~is_rounding].max(initial=0))
