"""The spectral radius of F V⁻¹ for many sets of coefficients at once.

Arrays are indexed [run, time, ...], with length 1 along an axis that they do not change with.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from symepi.language.system import Floats, Integers

# The most numbers in a matrix that is written out, and the most unknowns of a dense solve.
_LARGEST_WRITTEN, _LARGEST_DENSE_SOLVE, _LARGEST_RANK = 2**18, 24, 128
# A way out at this rate keeps V regular, and a stay that long counts as endless.
_LEAK, _ENDLESS = 1e-150, 1e100
_TOLERANCE = 1e-10


class Pattern:
    """The places of a sparse matrix's entries, which may repeat."""

    def __init__(self, rows: Integers, columns: Integers, shape: tuple[int, int]) -> None:
        self.shape = shape
        places, slots = np.unique(rows * shape[1] + columns, return_inverse=True)
        self.rows, self.columns = np.divmod(places, shape[1])
        self.read = np.unique(self.columns)
        self._offsets = np.searchsorted(self.rows, np.arange(shape[0] + 1))
        count = len(slots)
        self._adding = sparse.csr_array(
            (np.ones(count), (slots, np.arange(count))), (len(places), count)
        )

    def summed(self, entries: Floats) -> Floats:
        """[run, time, place] from [entry, run, time]."""
        flat = self._adding @ entries.reshape(len(entries), math.prod(entries.shape[1:]))
        return np.asarray(flat.T.reshape(*entries.shape[1:], len(flat)))

    def matrix(self, data: Floats) -> sparse.csr_array:
        return sparse.csr_array(
            (np.ascontiguousarray(data), self.columns, self._offsets), self.shape
        )

    def dense(self, data: Floats, rows: Integers, columns: Integers) -> Floats:
        """The block of these ascending rows and columns, which must hold every entry."""
        block = np.zeros((*data.shape[:2], len(rows), len(columns)))
        block[..., np.searchsorted(rows, self.rows), np.searchsorted(columns, self.columns)] = data
        return block


class Radii:
    """V is square, each stage appends unknowns to its solution, and F maps them all back.

    Only the unknowns that F reads matter, so the eigenproblem has their number as its size.
    """

    def __init__(self, v: Pattern, stages: Sequence[Pattern], f: Pattern, count: int) -> None:
        self.v, self.stages, self.f, self.count = v, stages, f, count
        self.born, self.core = np.unique(f.rows), v.shape[0]
        self.rank = min(len(self.born), len(f.read))
        sizes = [f.shape[1] * len(self.born), *(s.shape[0] * len(s.read) for s in stages)]
        self.is_written = max(sizes) <= _LARGEST_WRITTEN and self.rank <= _LARGEST_RANK
        # V and its solution, which the runs of a sweep often share.
        self._latest: tuple[Any, ...] = (None,)
        self._written_size = sum(sizes) + min(self.core, _LARGEST_DENSE_SOLVE) ** 2

    def numbers_per_case(self, moves: Sequence[bool]) -> int:
        """Roughly, given whether V, each stage and F change with time."""
        if not self.is_written:
            return 0
        return self._written_size if any(moves[:-1]) else 2 * self.rank * len(self.born)

    def __call__(self, v: Floats, stages: Sequence[Floats], f: Floats) -> Floats:
        """NaN where a coefficient is not a number, and infinite where V lets no one leave."""
        every = (v, *stages, f)
        shape = np.broadcast_shapes(*(data.shape[:2] for data in every))
        is_known = np.ones(shape, dtype=bool)
        for data in every:
            is_known &= np.isfinite(data.sum(axis=-1))
        if not is_known.all():
            v, *stages, f = (np.nan_to_num(data, posinf=0, neginf=0) for data in every)
        if not self.rank:
            found = np.zeros(shape)
        else:
            found = self._written(v, stages, f) if self.is_written else self._iterated(v, stages, f)
        return np.where(is_known, np.where(found > _ENDLESS, math.inf, found), math.nan)

    def _solver(self, data: Floats) -> Any:
        """None where the infected do not all leave, so that V is no M-matrix."""
        try:
            solve = splu((self.v.matrix(data) + self._leak).tocsc()).solve
        except RuntimeError:
            return None
        return solve if (solve(np.ones(self.core))[: self.count] > 0).all() else None

    @cached_property
    def _leak(self) -> sparse.csr_array:
        return _LEAK * sparse.eye_array(self.core, format="csr")

    def _stays(self, v: Floats) -> tuple[Floats, Any]:
        """The columns of V⁻¹ for the newly infected, and where they do not exist."""
        units = np.zeros((self.core, len(self.born)))
        units[self.born, np.arange(len(self.born))] = 1
        if self.core <= _LARGEST_DENSE_SOLVE:
            every = np.arange(self.core)
            matrix = self.v.dense(v, every, every) + _LEAK * np.eye(self.core)
            try:
                stays: Any = units / matrix if self.core == 1 else np.linalg.solve(matrix, units)
                own = stays[:, :, : self.count]
                return stays, own.min(axis=(2, 3)) < -1e-9 * own.max(axis=(2, 3))
            except np.linalg.LinAlgError:
                pass
        stays, is_endless = np.zeros((*v.shape[:2], *units.shape)), np.zeros(v.shape[:2], bool)
        last, solved = None, None
        for case in np.ndindex(v.shape[:2]):
            if last is None or not np.array_equal(v[case], last):
                last, solve = v[case], self._solver(v[case])
                solved = solve and solve(units)
            is_endless[case], stays[case] = solved is None, 0 if solved is None else solved
        return stays, is_endless

    def _written(self, v: Floats, stages: Sequence[Floats], f: Floats) -> Floats:
        latest = self._latest
        if not np.array_equal(latest[0], v):
            self._latest = latest = (v, *self._stays(v))
        _, stays, is_endless = latest
        blocks = [stays]
        for stage, data in zip(self.stages, stages, strict=True):
            matrix = stage.dense(data, np.arange(stage.shape[0]), stage.read)
            blocks.append(matrix @ _rows(blocks, stage.read))
        reached, read = _rows(blocks, self.f.read), self.f.read
        if len(read) > len(self.born):
            matrix = self.f.dense(f, self.born, read) @ reached
        elif reached.shape[1] == 1 < f.shape[1] and f.shape[2] <= 8 * len(self.born):
            # Linear in F's few entries, so all times are one product.
            basis = np.zeros((len(reached), f.shape[2], len(read), len(read)))
            entries, columns = np.arange(f.shape[2]), np.searchsorted(read, self.f.columns)
            picked = reached[:, 0][:, :, np.searchsorted(self.born, self.f.rows)]
            basis[:, entries, :, columns] = picked.transpose(2, 0, 1)
            matrix = f @ basis.reshape(*basis.shape[:2], -1)
            matrix = matrix.reshape(*matrix.shape[:2], len(read), len(read))
        else:
            matrix = reached @ self.f.dense(f, self.born, read)
        found = spectral_radii(matrix.reshape(-1, self.rank, self.rank)).reshape(matrix.shape[:2])
        return np.where(is_endless, math.inf, found)

    def _iterated(self, v: Floats, stages: Sequence[Floats], f: Floats) -> Floats:
        """By Arnoldi's method, from the eigenvector of the time before."""
        shape = np.broadcast_shapes(*(data.shape[:2] for data in (v, *stages, f)))
        every = [np.broadcast_to(data, (*shape, data.shape[2])) for data in (v, *stages, f)]
        found, last, solve = np.empty(shape), None, None
        for case in np.ndindex(shape):
            if last is None or not np.array_equal(every[0][case], last):
                last, solve = every[0][case], self._solver(every[0][case])
            if not case[1]:
                vector = np.ones(len(self.born))
            pairs = zip((*self.stages, self.f), every[1:], strict=True)
            matrices = [pattern.matrix(data[case]) for pattern, data in pairs]
            if solve is None:
                found[case] = math.inf
            else:
                found[case], vector = self._leading(solve, matrices, vector)
        return found

    def _leading(self, solve: Any, matrices: list[Any], guess: Floats) -> tuple[float, Floats]:
        def generation(born: Floats) -> Floats:
            infected, whole = np.zeros(self.core), np.zeros(self.f.shape[1])
            infected[self.born] = born.ravel()
            whole[: self.core], first = solve(infected), self.core
            for matrix in matrices[:-1]:
                whole[first : first + matrix.shape[0]] = matrix @ whole[: matrix.shape[1]]
                first += matrix.shape[0]
            return np.asarray((matrices[-1] @ whole)[self.born])

        # Another strain may take the lead, so every entry keeps a share of the start.
        size, start = len(guess), guess / guess.max() + 1e-3
        if size < 3:
            return spectral_radii(np.array([list(map(generation, np.eye(size)))]))[0], guess
        if not generation(start).any():
            return 0.0, guess
        operator = LinearOperator((size, size), generation, dtype=float)
        try:
            values, vectors = eigs(operator, 1, which="LR", v0=start, tol=_TOLERANCE, maxiter=300)
        except ArpackError:
            return math.nan, guess
        return max(values[0].real, 0.0), np.abs(vectors[:, 0])


def _rows(blocks: list[Floats], wanted: Integers) -> Floats:
    """Ascending rows of the blocks, as if they stood one above the other."""
    parts, first = [], 0
    for block in blocks:
        own = wanted[(first <= wanted) & (wanted < first + block.shape[2])] - first
        parts += [block[:, :, own]] if len(own) or not len(wanted) else []
        first += block.shape[2]
    lead = np.broadcast_shapes(*(part.shape[:2] for part in parts))
    return np.concatenate([np.broadcast_to(p, lead + p.shape[2:]) for p in parts], axis=2)


def spectral_radii(matrices: Floats) -> Floats:
    """Of non-negative `matrices[case]`. Repeated squaring settles most, far sooner than LAPACK."""
    size = matrices.shape[1]
    if size == 1:
        return np.abs(matrices[:, 0, 0])
    if size == 2:
        a, b, c, d = matrices.reshape(-1, 4).T
        return np.asarray((a + d) / 2 + np.sqrt(np.abs(((a - d) / 2) ** 2 + b * c)))
    found, open_, ones = np.empty(len(matrices)), np.arange(len(matrices)), np.ones(size)
    power = (
        matrices / (matrices.reshape(len(matrices), -1) @ np.ones(size**2) / size)[:, None, None]
    )
    for squarings in (4, 3, 3):
        for _ in range(squarings):
            power = power @ power
        vector = (power.reshape(-1, size) @ ones).reshape(-1, size, 1)
        for _ in range(7):
            vector = power @ vector
        vector /= vector.sum(axis=1, keepdims=True)
        image = matrices @ vector
        found[open_] = radius = image[..., 0] @ ones
        residual = np.abs(image[..., 0] - radius[:, None] * vector[..., 0]) @ ones
        left = ~(residual <= _TOLERANCE * radius)
        if not left.any():
            return found
        open_, matrices, power = open_[left], matrices[left], power[left]
        power /= power.max(axis=(1, 2), keepdims=True)
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    found[open_] = math.inf
    found[open_[is_finite]] = np.abs(np.linalg.eigvals(matrices[is_finite])).max(axis=1)
    return found
