"""A sparse matrix as a chain of factors, which can be far smaller than their product."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from symepi.errors import ModelError
from symepi.language import limits
from symepi.language.system import Floats


@dataclass(frozen=True)
class Factored:
    """Each of the `stages` appends entries to a vector, as a linear map of those before them.

    `last` maps the whole to the result. Every factor has a column for each entry of the whole, of
    which the first `width` are the argument's.
    """

    width: int
    stages: tuple[sparse.csr_array, ...]
    last: sparse.csr_array

    def __matmul__(self, vector: Floats) -> Floats:
        whole = np.pad(np.ravel(vector), (0, self.last.shape[1] - self.width))
        for stage, own in self._placed():
            whole[own] = stage @ whole
        return np.asarray(self.last @ whole)

    def transposed_times(self, vector: Floats) -> Floats:
        whole = self.last.T @ np.ravel(vector)
        for stage, own in reversed(self._placed()):
            whole += stage.T @ whole[own]
        return np.asarray(whole[: self.width])

    def after(self, left: Any) -> Factored:
        """The product `left @ self`."""
        return Factored(self.width, self.stages, sparse.csr_array(left @ self.last))

    def of_columns(self, columns: Any) -> Factored:
        """The columns with these numbers, without the entries of stages that they leave zero."""
        kept, stages = [np.asarray(columns)], []
        for stage, own in self._placed():
            stage = stage[:, np.concatenate(kept)]
            rows = np.flatnonzero(np.diff(stage.indptr))
            stages.append(stage[rows])
            kept.append(own.start + rows)
        last = self.last[:, np.concatenate(kept)]
        return Factored(len(kept[0]), tuple(widened(s, last.shape[1]) for s in stages), last)

    def is_non_negative(self) -> bool:
        """Whether every factor is finite and non-negative, which is enough but not necessary."""
        return all(((m.data >= 0) & (m.data < np.inf)).all() for m in (*self.stages, self.last))

    def matrix(self) -> sparse.csr_array:
        result = self.last
        for stage, own in reversed(self._placed()):
            result = result[:, : own.start] + _product(result[:, own], stage[:, : own.start])
        return sparse.csr_array(result)

    def _placed(self) -> list[tuple[sparse.csr_array, slice]]:
        ends = self.width + np.cumsum([stage.shape[0] for stage in self.stages], dtype=int)
        return [(s, slice(end - s.shape[0], end)) for s, end in zip(self.stages, ends, strict=True)]


def widened(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    if np.diff(right.indptr)[left.indices].sum(dtype=np.int64) > 2 * limits.INSTANCES:
        raise ModelError(
            f"the Jacobian has more than the limit of {2 * limits.INSTANCES:,} entries",
            remedy="A total over all strata, used in many rates, couples every pair of them.",
        )
    return left @ right
