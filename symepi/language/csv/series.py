"""The rows of a time series as they were given, and the complete table that they make."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from symepi.errors import SymepiWarning, shorten
from symepi.language import limits
from symepi.language.csv.options import beside_file
from symepi.language.csv.sheet import Column, Table
from symepi.language.dates import DAY, Origin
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
    `origin` is set where the times were dates.
    """

    times: Floats
    ends: Floats
    entries: Integers
    values: Floats
    columns: Sequence[Column]
    table: Table
    origin: Origin = None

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


def every_time(records: Records) -> Floats:
    """The times of the rows, and those that are missing from their regular spacing."""
    times, origin = np.unique(records.times), records.origin
    if len(times) < 2:
        return times
    span = float(records.ends[0] - records.times[0])
    dates = [origin + time * DAY for time in times.tolist()] if origin and span != 7 else []
    # Months differ in length, so they are counted from the first day, or back from the next.
    for shift in (0, 1) if dates else ():
        moved = [date + shift * DAY for date in dates]
        if origin and len({(d.day, d.time()) for d in moved}) == 1 and moved[0].day <= 28:
            months = np.array([12.0 * date.year + date.month - 1 for date in moved])
            unit = round(span / 30) if 0 < span < 100 else 0
            missing = _missing(months, unit, (1, 3, 12), records).round().astype(int).tolist()
            added = [moved[0].replace(year=k // 12, month=k % 12 + 1) for k in missing]
            return np.union1d(times, [(date - origin) / DAY - shift for date in added])
    return np.union1d(times, _missing(times, 7 if span == 7 else 0, (1, 7), records))


def _missing(ticks: Floats, unit: float, usual: Sequence[float], records: Records) -> Floats:
    """Without a `unit`, the spacing is the least step, if that is `usual` or most steps have it."""
    steps = np.diff(ticks)
    step = unit or steps.min()
    counts = np.round(steps / step)
    is_regular = np.allclose(steps / step, counts, rtol=0, atol=1e-6)
    if not (is_regular and (unit or step in usual or 2 * (counts == 1).sum() > len(counts))):
        message = (
            f"{records.table.sheet.place.heading()}: the times have no regular spacing, so "
            "gaps = 0 adds no rows. Write any rows and cells that are 0, and leave out gaps"
        )
        warnings.warn(message, SymepiWarning, stacklevel=2)
        return np.empty(0)
    if counts.sum() > limits.INSTANCES:
        records.table.fail(f"the series is past the limit of {limits.INSTANCES:,} values")
    runs = (ticks[k] + step * np.arange(1, counts[k]) for k in np.flatnonzero(counts > 1))
    return np.concatenate([np.empty(0), *runs])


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
