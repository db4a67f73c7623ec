"""Read vectors, matrices and time series from CSV files, matched by label.

A table is long, with a column of labels for each stratum and one of values, or wide, with the
labels of one stratum across its header. A time series has a column of times as well.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from symepi.errors import Place, listing, shorten, suggest
from symepi.language import limits
from symepi.language.csv.cells import Labels, is_date, is_number, loose, read_days, read_numbers
from symepi.language.csv.outline import ENDS, MOST_TITLE_ROWS, TIME_TITLES, TOTALS, Outline
from symepi.language.csv.sheet import Column, Sheet, cut_table, read_sheet
from symepi.language.system import Array, Floats, Integers, Stratum, dimension_names

_FIRST_SERIAL_DATE = 10_000


@dataclass(frozen=True)
class Options:
    """The keys that may stand beside `file`."""

    column: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    origin: datetime.datetime | None = None
    model_origin: datetime.datetime | None = None


def read_table(
    path: Path, axes: Sequence[Stratum], place: Place, options: Options, is_series: bool
) -> Array | tuple[Floats, Floats]:
    """An array or, if it is asked for or a column is titled as time, the times and the values."""
    sheet = read_sheet(path, place, options.encoding)
    names = {loose(name) for name in (*(axis.name for axis in axes), options.column)}
    labels = [Labels(axis) for axis in axes]
    time_titles = [x for x in TIME_TITLES if x not in names and not any(x in s for s in labels)]
    # A title such as `year` may be a mere note beside the values of an array.
    is_timed = is_series or any(
        len(row) > 1 and loose(row[0]) in set(time_titles) - {"week", "month", "year"}
        for row, below in zip(sheet.rows[:MOST_TITLE_ROWS], sheet.rows[1:], strict=False)
        if len(below) == len(row) and (is_number(below[0]) or is_date(below[0]))
    )
    if not is_timed:
        return _Reader(sheet, labels, options, None).array()
    times, values = _Reader(sheet, labels, options, time_titles).series()
    is_snapshot = not is_series and len(times) == 1 and values.ndim > 1
    return Array.of(values[0]) if is_snapshot else (times, values)


class _Reader:
    def __init__(
        self, sheet: Sheet, labels: list[Labels], options: Options, time_titles: list[str] | None
    ) -> None:
        self.sheet, self.labels, self.options = sheet, labels, options
        self.time_titles = time_titles
        self.shape = tuple(len(axis.stratum) for axis in labels)
        self.outline = Outline(sheet, labels, time_titles is not None, options.column)
        self.header, first = self.outline.find_header()
        self.table = cut_table(sheet, self.header, first, self.outline.is_note)
        self.free = list(self.table.columns)

    def take(self, column: Column) -> Column:
        self.free = [other for other in self.free if other is not column]
        return column

    def titled(self, title: str) -> Column | None:
        found = [column for column in self.free if column.title == title]
        found = found or [column for column in self.free if loose(column.title) == loose(title)]
        if len(found) > 1:
            self.table.fail(f"two columns are titled '{shorten(title)}'")
        return self.take(found[0]) if found else None

    def chosen_column(self) -> Column | None:
        name = self.options.column
        chosen = None if name is None else self.titled(name)
        if name is not None and chosen is None:
            titles = [column.title for column in self.free]
            remedy = suggest(name, titles, f"The columns are {listing(filter(None, titles))}.")
            self.table.fail(f"no column '{shorten(name)}' holds values", None, remedy)
        return chosen

    def axis_in_header(self) -> int | None:
        titles = [column.title for column in self.free if column.title]
        header = () if self.header is None else self.sheet.rows[self.header]
        scores = [
            (loose(axis.stratum.name) not in map(loose, titles), sum(x in axis for x in header), k)
            for k, axis in enumerate(self.labels)
        ]
        best = max((score for score in scores if score[1]), default=None)
        if best and not best[0] and best[1] < self.shape[best[2]]:
            return None
        return best[2] if best else None

    def label_columns(self, axes: list[int]) -> dict[int, Column]:
        """By title where that names the stratum or an end of a journey, else from the left."""
        strata = [self.labels[k].stratum.name for k in axes]
        names = dimension_names(strata)
        found: dict[int, Column | None] = dict.fromkeys(axes)
        if len(axes) == 2 and strata[0] == strata[1]:
            for k, words in zip(axes, ENDS, strict=True):
                ends = [c for c in self.free if words & set(re.findall("[a-z]+", c.title.lower()))]
                found[k] = self.take(ends[0]) if ends and self.fits(k, ends[0]) > 0.5 else None
        titles = [loose(column.title) for column in self.free]
        for k, name, stratum in zip(axes, names, strata, strict=True):
            is_clear = strata.count(stratum) == 1 or loose(f"{stratum}_2") in titles
            found[k] = found[k] or (self.titled(name) if is_clear else None)
        return {k: found[k] or self.fitting_column(k) for k in axes}

    def fits(self, axis: int, column: Column) -> float:
        sample = column.cells[:: len(column.cells) // 200 + 1]
        return float(np.mean(self.labels[axis].positions(sample) >= 0))

    def fitting_column(self, axis: int) -> Column:
        candidates = sorted(self.free, key=_numbers_rows)
        if not candidates:
            self.table.fail(f"no column holds the labels of {self.labels[axis].stratum.name}")
        return self.take(next((c for c in candidates if self.fits(axis, c) > 0.5), candidates[0]))

    def value_column(self) -> Column:
        numeric = [c for c in self.free if any(map(is_number, c.cells))]
        # Untitled row numbers are set aside only if the header has a place for them.
        has_place = self.header is not None and not self.sheet.rows[self.header][0]
        numeric = [c for c in numeric if not (has_place and _numbers_rows(c))] or self.free[-1:]
        if not numeric:
            self.table.fail("no column holds values", None, "Give each row its labels and a value.")
        if len(numeric) > 1:
            titles = [column.title for column in numeric if column.title]
            remedy = f'Choose one with column = "..." beside the file\'s name: {listing(titles)}.'
            if len(titles) < len(numeric):
                remedy = "Give each column a title, and put a number that holds a comma in quotes."
            self.table.fail(f"{len(numeric)} columns could hold the values", None, remedy)
        return self.take(numeric[0])

    def entries(self, chosen: Column | None) -> tuple[Integers, list[Column], bool]:
        """The flat position of each value [row, column], their columns, and if the form is wide."""
        across = None if chosen else self.axis_in_header()
        subscripts: dict[int, Integers] = {}
        if across is not None:
            columns = [column for column in self.free if column.title in self.labels[across]]
            self.free = [column for column in self.free if column.title not in self.labels[across]]
            subscripts[across] = self.labels[across].positions([c.title for c in columns])[None, :]
        down = [k for k in range(len(self.labels)) if k != across]
        for k, column in self.label_columns(down).items():
            subscripts[k] = self.labels[k].positions(column.cells)[:, None]
            for row in np.flatnonzero(subscripts[k] < 0)[:1]:
                self.labels[k].refuse(column.cells[row], self.table, int(row))
        if across is None:
            columns = [chosen or self.value_column()]
        else:
            self.check_header(self.labels[across], subscripts[across][0])
        flat = np.zeros((len(self.table.lines), len(columns)), dtype=np.int64)
        for k, size in enumerate(self.shape):
            flat = flat * size + subscripts[k]
        return flat, columns, across is not None

    def check_header(self, axis: Labels, positions: Integers) -> None:
        for column in self.free:
            is_total = loose(column.title) in TOTALS
            is_caption = not any(map(is_number, column.cells))
            if not (is_total or is_caption or _numbers_rows(column)):
                axis.refuse(column.title, self.table, None)
        counts = np.bincount(positions, minlength=len(axis.stratum))
        for position in np.flatnonzero(counts != 1)[:1].tolist():
            amount = "more than one column" if counts[position] else "no column of values"
            self.table.fail(f"'{axis.stratum.labels[position]}' has {amount}")

    def entry_name(self, position: int) -> str:
        entry = zip(self.labels, np.unravel_index(position, self.shape), strict=True)
        return ", ".join(str(axis.stratum.labels[int(k)]) for axis, k in entry)

    def order(self, flat: Integers, is_complete: bool, times: Floats | None = None) -> Integers:
        """What sorts the entries. Refuses a repeated one and, if need be, a missing one."""
        size = math.prod(self.shape)

        def describe(position: int) -> str:
            entry = [f"'{self.entry_name(position % size)}'"] if self.shape else []
            moment = [] if times is None else [f"t = {times[position // size]:g}"]
            return " at ".join(entry + moment)

        order = np.argsort(flat, axis=None, kind="stable")
        ascending = flat.ravel()[order]
        for k in np.flatnonzero(np.diff(ascending) == 0)[:1]:
            first, second = order[k : k + 2] // flat.shape[1]
            cause = f"{describe(ascending[k])} was already given on line {self.table.lines[first]}"
            self.table.fail(cause, second, "Keep one of the two rows.")
        if is_complete and len(ascending) < size * (1 if times is None else len(times)):
            missing = np.argmax(np.append(ascending, -1) != np.arange(len(ascending) + 1))
            self.sheet.fail(
                f"there is no value for {describe(int(missing))}", remedy="Add its row."
            )
        return order

    def array(self) -> Array:
        flat, columns, is_wide = self.entries(self.chosen_column())
        order = self.order(flat, is_wide or len(self.shape) == 1)
        values = read_numbers(self.table, columns, self.options.decimal).ravel()[order]
        return Array(self.shape, flat.ravel()[order][values != 0], values[values != 0])

    def series(self) -> tuple[Floats, Floats]:
        chosen = self.chosen_column()
        clock = next(filter(None, map(self.titled, self.time_titles or ())), None)
        if clock is None:
            # The index of a data frame is the time, unless another column stands ready for it.
            has_spare = len(self.free) > 2 - bool(chosen) and not self.outline.is_label(
                self.free[1].title
            )
            if has_spare and self.header is not None and _numbers_rows(self.free[0]):
                self.table.fail("two columns could hold the times", None, "Title one 'time'.")
            if not self.free:
                self.table.fail("no column holds the times")
            clock = self.take(self.free[0])
        unlabelled = [column for column in self.free if not _numbers_rows(column)]
        if self.axis_in_header() is None and len(unlabelled) + bool(chosen) == 1:
            # One series serves every stratum.
            self.labels, self.shape = [], ()
        flat, columns, _ = self.entries(chosen)
        if is_date(clock.cells[0]) and not re.fullmatch(r"\d+(\.\d{3})+", clock.cells[0]):
            moments = read_days(self.table, clock, self.options.origin or self.options.model_origin)
            values = read_numbers(self.table, columns, self.options.decimal)
        else:
            if self.options.origin:
                self.table.fail("'origin' is given, but the times are not dates", 0)
            cells = read_numbers(self.table, [clock, *columns], self.options.decimal)
            moments, values = cells[:, 0], cells[:, 1:]
            if "date" in loose(clock.title) and moments.min() > _FIRST_SERIAL_DATE:
                remedy = (
                    "Write dates as in 2020-03-23; or, to take the numbers as t, title them 'time'."
                )
                self.table.fail(
                    f"'{clock.cells[0]}' looks like a date saved as a number", 0, remedy
                )
        times, rows = np.unique(moments, return_inverse=True)
        size = math.prod(self.shape)
        if len(times) * size > limits.INSTANCES:
            self.table.fail(f"the series is past the limit of {limits.INSTANCES:,} values")
        order = self.order(rows[:, None] * size + flat, True, times)
        return times, values.ravel()[order].reshape(len(times), *self.shape)


def _numbers_rows(column: Column) -> bool:
    """Whether this is the untitled count that pandas and R put before each row."""
    if loose(column.title) not in ("", "unnamed:0") or column.cells[0] not in ("0", "1"):
        return False
    return all(cell == str(k) for k, cell in enumerate(column.cells, int(column.cells[0])))
