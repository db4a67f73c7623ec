"""The rows of a time series as they were given, and the complete table that they make."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from symepi.errors import SymepiWarning, shorten
from symepi.language.csv.options import beside_file
from symepi.language.csv.sheet import Column, Table
from symepi.language.system import Floats, Integers

FILL_GAPS = (
    f"Add {beside_file(gaps='skip')} to bridge gaps from the values around them, "
    "or gaps = 0 if they mean 0."
)


@dataclass(frozen=True)
class Records:
    """Rows in the order of the file, with their repeats. `values[row, column]` is NaN in a gap.

    `entries`, shaped alike, are flat positions in the strata. A row for a whole week, month or
    year has its beginning in `times` and its end in `ends`; for any other the two are equal.
    """

    times: Floats
    ends: Floats
    entries: Integers
    values: Floats
    columns: Sequence[Column]
    table: Table

    def refuse_gap(self, row: int, k: int) -> NoReturn:
        cell, title = self.columns[k].cells[row], shorten(self.columns[k].title)
        under = f" under '{title}'" if title else ""
        cause = f"'{cell}'{under} is not a finite number" if cell else f"the cell{under} is empty"
        self.table.fail(cause, row, FILL_GAPS)


def check_gaps(records: Records, grid: Floats, rows: Integers) -> None:
    """Only cells that are blank at the ends of a series, as for a moving mean, go unrefused."""
    known = ~np.isnan(grid)
    inside = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    gaps = np.argwhere(np.isnan(records.values)).tolist()
    for row, k in gaps:
        entry = records.entries[row, k]
        if records.columns[k].cells[row] or inside[rows[row], entry] or not inside[:, entry].any():
            records.refuse_gap(row, k)
    if gaps:
        message = (
            f"{records.table.sheet.place.heading()}: the series is blank at an end, so its nearest "
            f"value holds there; add {beside_file(gaps='skip')} to confirm it, or gaps = 0"
        )
        warnings.warn(message, SymepiWarning, stacklevel=2)


def bridged(times: Floats, grid: Floats, linear: bool) -> tuple[Floats, Floats]:
    """Each column [time, entry] as if it had no rows at its gaps. Each needs one number."""
    has_value = ~np.isnan(grid).all(axis=1)
    times, grid = times[has_value], grid[has_value]
    for entry in np.flatnonzero(np.isnan(grid).any(axis=0)):
        known = ~np.isnan(grid[:, entry])
        values = grid[known, entry]
        held = values[np.maximum(np.cumsum(known) - 1, 0)]
        grid[:, entry] = np.interp(times, times[known], values) if linear else held
    return times, grid
