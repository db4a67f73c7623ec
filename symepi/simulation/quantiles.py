"""Statistics of many runs in little memory.

Blocks of runs are joined in a binary tree that their numbers alone fix, so the result does not
depend on who joined them. Quantiles follow Munro and Paterson, "Selection and sorting with limited
storage": joining two sorted samples keeps every other value, at twice the weight.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from symepi.language.system import Floats

_NUMBERS_AT_ONCE = 2**19


@dataclass(frozen=True)
class Moments:
    """For each cell: the mean, the sum of squares about it, and the number of zeros."""

    runs: int
    mean: Floats
    squares: Floats
    zeros: Floats

    def joined(self, other: Moments) -> Moments:
        runs, gap = self.runs + other.runs, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)
        mean = self.mean + gap * (other.runs / runs)
        return Moments(runs, mean, squares, self.zeros + other.zeros)


@dataclass(frozen=True)
class Sample:
    """Sorted `values[cell]` that stand for 2**level blocks, the `index`-th such group."""

    level: int
    index: int
    values: Floats
    moments: Moments

    @classmethod
    def of_block(cls, index: int, values: Floats) -> Sample:
        """From `values[run, cell]`."""
        rows = np.empty(values.shape[::-1])
        for first in range(0, len(values), 64):
            rows[:, first : first + 64] = values[first : first + 64].T
        rows.sort(axis=1)
        mean = rows.mean(axis=1)
        deviations = rows - mean[:, None]
        squares = np.square(deviations, out=deviations).sum(axis=1)
        zeros = np.count_nonzero(rows == 0, axis=1).astype(float)
        return cls(0, index, rows, Moments(len(values), mean, squares, zeros))

    def joined(self, other: Sample) -> Sample:
        both = np.concatenate([self.values, other.values], axis=1)
        both.sort(axis=1)
        # Keeping the odd and the even values in turn makes the errors cancel.
        index = self.index // 2
        kept = both[:, (index + self.level) % 2 :: 2].copy()
        return Sample(self.level + 1, index, kept, self.moments.joined(other.moments))


@dataclass
class Sketch:
    samples: list[Sample] = field(default_factory=list)

    def add(self, sample: Sample) -> None:
        """Samples must come in the order of their runs."""
        while (
            self.samples
            and sample.index % 2
            and self.samples[-1].level == sample.level
            and self.samples[-1].values.shape == sample.values.shape
        ):
            sample = self.samples.pop().joined(sample)
        self.samples.append(sample)

    def moments(self) -> Moments:
        total = self.samples[0].moments
        for sample in self.samples[1:]:
            total = total.joined(sample.moments)
        return total

    def rank_error(self) -> int:
        """The most runs by which a quantile can be out: a join errs by one weight of its parts."""
        return sum(sample.level * 2**sample.level // 2 for sample in self.samples)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """[level, cell]: the least value that at least this share of the runs do not exceed."""
        weights = np.concatenate([np.full(s.values.shape[1], 2**s.level) for s in self.samples])
        cells, step = len(self.samples[0].values), max(1, _NUMBERS_AT_ONCE // len(weights))
        result = np.empty((len(levels), cells))
        for first in range(0, cells, step):
            values = np.concatenate([s.values[first : first + step] for s in self.samples], axis=1)
            order, rows = values.argsort(axis=1), np.arange(len(values))
            ranks = weights[order].cumsum(axis=1)
            for row, level in zip(result, levels, strict=True):
                place = np.count_nonzero(ranks < level * weights.sum(), axis=1)
                row[first : first + step] = values[rows, order[rows, place]]
        return result
