"""Enumerate the combinations of index letters that a formula needs, skipping sparse zeros."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from symepi.errors import ModelError, Place
from symepi.language import limits
from symepi.language.expression import Expr, Index, factors_of
from symepi.language.system import Integers, Letters, System

# The positions at which a name may be non-zero, or None if it may be so anywhere.
Support = Callable[[str], Integers | None]


@dataclass(frozen=True)
class Instances:
    """Rows that each give every letter a position."""

    count: int
    columns: dict[str, Integers]

    def take(self, rows: Integers) -> Instances:
        return Instances(len(rows), {x: column[rows] for x, column in self.columns.items()})

    def subscript(self, index: Index) -> Integers:
        if index.letter is None:
            return np.full(self.count, index.offset)
        return self.columns[index.letter] + index.offset

    def positions(self, indices: Sequence[Index], shape: Sequence[int]) -> Integers:
        """The row-major entry that each row selects, or -1 past the end of a stratum."""
        flat = np.zeros(self.count, dtype=np.int64)
        inside = np.ones(self.count, dtype=bool)
        for index, size in zip(indices, shape, strict=True):
            subscript = self.subscript(index)
            inside &= (subscript >= 0) & (subscript < size)
            flat = flat * size + subscript
        return np.where(inside, flat, -1)

    def distinct(self, letters: Sequence[str]) -> tuple[Instances, Integers]:
        """The distinct rows of these letters, and which of them each row is."""
        _, first, inverse = np.unique(
            _keys([self.columns[x] for x in letters], self.count),
            return_index=True,
            return_inverse=True,
        )
        return Instances(len(first), {x: self.columns[x][first] for x in letters}), inverse


ONE_ROW = Instances(1, {})


def extend(
    system: System, rows: Instances, letters: Letters, expr: Expr, support: Support, place: Place
) -> tuple[Instances, Integers]:
    """Each row continued by the positions of further letters at which `expr` may be non-zero.

    Also returns the row that each result continues. Results ascend by that row, then by letter.
    """
    sizes = {letter: len(system.strata[stratum]) for letter, stratum in letters}
    rows = Instances(rows.count, {**rows.columns, "": np.arange(rows.count)})
    for factor in factors_of(expr)[1] if letters else ():
        positions = support(factor.name) if factor.op == "name" else None
        if positions is not None:
            rows = _join(rows, factor.indices, positions, system.shape(factor.name), place)
    missing = [letter for letter in sizes if letter not in rows.columns]
    check_count(rows.count * math.prod(sizes[letter] for letter in missing), place)
    for letter in missing:
        size, count = sizes[letter], rows.count
        rows = rows.take(np.repeat(np.arange(count), size))
        rows.columns[letter] = np.tile(np.arange(size), count)
    rows = rows.take(np.lexsort([rows.columns[x] for x in (*reversed(sizes), "")]))
    return rows, rows.columns.pop("")


def _join(
    rows: Instances,
    indices: Sequence[Index],
    positions: Integers,
    shape: Sequence[int],
    place: Place,
) -> Instances:
    """Pair each row with the stored entries that agree with it on the letters they share."""
    columns: dict[str, Integers] = {}
    fits = np.ones(len(positions), dtype=bool)
    for index, size, subscript in zip(
        indices, shape, np.unravel_index(positions, shape), strict=True
    ):
        position = subscript - index.offset
        if index.letter is None:
            fits &= position == 0
        else:
            fits &= (position >= 0) & (position < size)
            fits &= columns.setdefault(index.letter, position) == position
    entries = Instances(len(positions), columns).take(np.flatnonzero(fits))
    shared = [
        np.concatenate([rows.columns[x], entries.columns[x]]) for x in columns if x in rows.columns
    ]
    keys = _keys(shared, rows.count + entries.count)
    order = np.argsort(keys[rows.count :], kind="stable")
    ascending = keys[rows.count :][order]
    first = np.searchsorted(ascending, keys[: rows.count], side="left")
    matches = np.searchsorted(ascending, keys[: rows.count], side="right") - first
    check_count(int(matches.sum()), place)
    row = np.repeat(np.arange(rows.count), matches)
    within = np.arange(len(row)) - np.repeat(np.cumsum(matches) - matches, matches)
    paired = entries.take(order[first[row] + within])
    return Instances(len(row), paired.columns | rows.take(row).columns)


def _keys(columns: Iterable[Integers], count: int) -> Integers:
    """One integer for each row, equal and ordered as the rows are."""
    keys = np.zeros(count, dtype=np.int64)
    for column in columns:
        if keys.max(initial=0) > 2**40:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * (column.max(initial=0) + 1) + column
    return keys


def check_count(count: int, place: Place) -> None:
    if count > limits.INSTANCES:
        raise ModelError(
            f"this stands for {count:,} terms, past the limit of {limits.INSTANCES:,}",
            place.at(None),
            "Use fewer or smaller strata, or a sparse matrix as a factor.",
        )
