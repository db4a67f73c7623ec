"""The pattern of a sparse matrix's LU factors, in an order that keeps the fill small."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from symepi.errors import ModelError
from symepi.language.system import Integers

_MOST_ENTRIES = 100_000_000


@dataclass(frozen=True)
class Elimination:
    """A symmetric pattern that holds the matrix, its diagonal and all fill, row by row.

    Row i belongs to the state `order[i]`; `columns` are in the same numbering, and ascend.
    """

    order: Integers
    offsets: Integers
    columns: Integers

    def slots(self, rows: Integers, columns: Integers) -> Integers:
        """Where the entries with these states as row and column lie."""
        size, rank = len(self.order), np.argsort(self.order)
        held = np.repeat(np.arange(size), np.diff(self.offsets)) * size + self.columns
        return np.searchsorted(held, rank[rows] * size + rank[columns])

    def tables(self) -> dict[str, NDArray[Any]]:
        return {
            "elimination_order": self.order,
            "row_offsets": self.offsets,
            "columns": self.columns,
            "diagonal": self.slots(self.order, self.order),
        }


def plan_elimination(rows: Integers, columns: Integers, size: int) -> Elimination:
    links = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    links = sparse.csc_array(links + links.T)
    order = _minimum_degree_order(links)
    above = sparse.csr_array(sparse.triu(links[order][:, order], k=1))

    # Eliminating a row hands its remaining columns on to the first of them.
    inherited: list[list[Integers]] = [[] for _ in range(size)]
    filled, total = [np.zeros(0, dtype=np.int64)], 0
    for row in range(size):
        own = above.indices[above.indptr[row] : above.indptr[row + 1]]
        filled.append(np.unique(np.concatenate([own, *inherited[row]])))
        if len(filled[-1]):
            inherited[filled[-1][0]].append(filled[-1][1:])
        total += 2 * len(filled[-1])
        if total > _MOST_ENTRIES:
            raise ModelError(
                f"an implicit method would need more than the limit of {_MOST_ENTRIES:,} entries",
                remedy="Use an explicit method, such as dop853.",
            )
    offsets = np.cumsum([len(entries) for entries in filled])
    upper = sparse.csr_array((np.ones(total // 2), np.concatenate(filled), offsets), (size, size))
    whole = sparse.csr_array(upper + upper.T + sparse.eye_array(size))
    whole.sort_indices()
    return Elimination(order, whole.indptr.astype(np.int64), whole.indices.astype(np.int64))


def _minimum_degree_order(links: sparse.csc_array) -> Integers:
    # SciPy offers this ordering only with a factorization, so give it a harmless matrix.
    if not links.shape[0]:
        return np.zeros(0, dtype=np.int64)
    dominant = sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1) + links)
    options = {"SymmetricMode": True}
    factors = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.argsort(factors.perm_c)
