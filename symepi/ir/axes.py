"""Dense strata as axes: where the elements of a domain lie, said by strides instead of a list."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symepi.language.system import Integers

Shape = tuple[int, ...]


def row_major(shape: Shape) -> Shape:
    """The strides of a contiguous array."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True)
class Slice:
    """The element at the subscripts i of `shape` lies at `base + strides · i`.

    With `inside`, that holds only for subscripts within its ranges. What any other element reads
    must be masked, and what it adds must be zero. `operand` tells apart a contraction's factors.
    """

    shape: Shape
    base: int
    strides: Shape
    inside: tuple[range, ...] | None = None
    operand: int | None = None

    @property
    def is_contiguous(self) -> bool:
        is_plain = self.inside is None and self.operand is None
        return is_plain and self.strides == row_major(self.shape)

    @property
    def form(self) -> object:
        """What shapes the source of a kernel."""
        return self.is_contiguous, self.operand

    def positions(self) -> Integers:
        positions = np.full(self.shape, self.base)
        for axis, subscript in enumerate(np.indices(self.shape, sparse=True)):
            if self.inside:
                subscript = np.clip(subscript, self.inside[axis].start, self.inside[axis].stop - 1)
            positions += self.strides[axis] * subscript
        return positions.ravel()


@dataclass(frozen=True)
class Contraction:
    """A sum, over all axes but the first `kept`, of one strided operand or the product of two.

    Along the last kept axis, each of two operands has the stride 0 or 1.
    """

    shape: Shape
    kept: int
    strides: tuple[Shape, ...]

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape[: self.kept])

    @property
    def form(self) -> object:
        return "contraction", len(self.strides)

    def positions(self) -> Integers:
        """Where the terms of each sum begin."""
        return np.arange(self.size + 1) * math.prod(self.shape[self.kept :])
