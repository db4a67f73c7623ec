"""Find which columns of a table hold its labels, its times and its values, and read them."""

from __future__ import annotations

import math
import re

import numpy as np

from symepi.errors import listing, shorten, suggest
from symepi.language import limits
from symepi.language.csv.cells import (
    Labels,
    is_gap,
    is_number,
    loose,
    read_numbers,
    title_words,
    whole_number,
)
from symepi.language.csv.clock import Clock, clock_of, find_clock, kind_of_dates
from symepi.language.csv.date_parts import hinted_part, holds_years, part_of, remedy_for_header
from symepi.language.csv.options import Options, beside_file
from symepi.language.csv.outline import ENDS, TIME_TITLES, TOTALS, Outline
from symepi.language.csv.series import FILL_GAPS, Records, bridged, check_gaps, every_time
from symepi.language.csv.sheet import Column, Sheet, cut_table
from symepi.language.system import Array, Floats, Integers, dimension_names

# The last words of titles whose numbers measure nothing.
_CODES = {"id", "uid", "code", "fips"}
_LATITUDES, _LONGITUDES = {"lat", "latitude"}, {"lon", "long", "longitude"}


def time_titles(labels: list[Labels], options: Options) -> list[str]:
    """Those that the model does not use for something else."""
    names = {loose(name) for name in (*(axis.stratum.name for axis in labels), options.column)}
    return [x for x in TIME_TITLES if x not in names and not any(x in axis for axis in labels)]


class Reader:
    """`free` holds the columns whose part is not yet known."""

    def __init__(
        self, sheet: Sheet, labels: list[Labels], options: Options, is_timed: bool
    ) -> None:
        self.sheet, self.labels, self.options = sheet, labels, options
        self.shape = tuple(len(axis.stratum) for axis in labels)
        self.outline = Outline(sheet, labels, is_timed, options.column)
        self.header, first = self.outline.find_header()
        self.table = cut_table(sheet, self.header, first, self.outline.is_note)
        self.free = list(self.table.columns)
        is_passed = (
            first and self.header != first - 1 and any(map(is_number, sheet.rows[first - 1]))
        )
        self.passed_line = sheet.lines[first - 1] if is_passed else None
        if options.others:
            self.drop_other_labels()

    def drop_other_labels(self) -> None:
        across = None if self.options.column else self.axis_in_header()
        self.free = [c for c in self.free if across is None or c.title not in self.labels[across]]
        kept = np.ones(len(self.table.lines), dtype=bool)
        down = [k for k in range(len(self.labels)) if k != across]
        for k, column in self.label_columns(down).items():
            kept &= self.labels[k].positions(column.cells) >= 0
        self.table = self.table.only(kept.tolist()) if kept.any() else self.table
        self.free = list(self.table.columns)

    def is_aside(self, column: Column) -> bool:
        """Whether a column only says when or where its row belongs."""
        title, last = loose(column.title), {*title_words(column.title)[-1:]}
        if title in map(loose, self.options.where) or (title and kind_of_dates(column)):
            return True
        if last & (_LATITUDES | _LONGITUDES):
            words = {word for other in self.table.columns for word in title_words(other.title)}
            return bool(words & _LATITUDES and words & _LONGITUDES)
        if last & _CODES or part_of(column, self.options.has_origin):
            return all(
                whole_number(cell) is not None for cell in set(column.cells) if is_number(cell)
            )
        return title in time_titles(self.labels, self.options)

    def take(self, column: Column) -> Column:
        self.free = [other for other in self.free if other is not column]
        return column

    def find(self, title: str) -> Column | None:
        found = [column for column in self.free if column.title == title]
        found = found or [column for column in self.free if loose(column.title) == loose(title)]
        if len(found) > 1:
            self.table.fail(f"two columns are titled '{shorten(title)}'")
        return found[0] if found else None

    def titled(self, title: str) -> Column | None:
        found = self.find(title)
        return found and self.take(found)

    def required(self, title: str, content: str) -> Column:
        found = self.titled(title)
        if found is None:
            titles = [column.title for column in self.free]
            remedy = suggest(title, titles, f"The columns are {listing(filter(None, titles))}.")
            self.table.fail(f"no column '{shorten(title)}' holds {content}", None, remedy)
        return found

    def chosen_column(self) -> Column | None:
        name = self.options.column
        return None if name is None or self.entry_columns() else self.required(name, "values")

    def entry_columns(self) -> dict[Column, int]:
        """Those titled as in our own results, like `I[child]`, with their flat positions."""
        name, found = self.options.column or self.options.name, {}
        for column in self.free if self.labels else ():
            if inner := re.fullmatch(rf"{re.escape(name)}\[(.*)\]", column.title):
                cells = inner[1].split(",", len(self.labels) - 1)
                entry = [axis.find(cell) for axis, cell in zip(self.labels, cells, strict=False)]
                if len(entry) == len(self.labels) and min(entry) >= 0:
                    found[column] = int(np.ravel_multi_index(entry, self.shape))
                elif not self.options.others:
                    remedy = f"To pass over it, add {beside_file(others='skip')}."
                    self.table.fail(f"'{shorten(column.title)}' names no entry", None, remedy)
        return found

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
        fitting = next((c for c in candidates if self.fits(axis, c) > 0.5), None)
        if fitting is None:
            # A table may list far more places than the model has.
            words = [c for c in candidates if not is_number(c.cells[0])]
            held = (c for c in words if any(cell in self.labels[axis] for cell in set(c.cells)))
            fitting = next(held, next((c for c in words if not self.is_aside(c)), candidates[0]))
        return self.take(fitting)

    def value_column(self) -> Column:
        numeric = [c for c in self.free if any(map(is_number, c.cells))]
        # Untitled row numbers are set aside only if the header has a place for them.
        has_place = self.header is not None and not self.sheet.rows[self.header][0]
        numeric = [c for c in numeric if not (has_place and _numbers_rows(c))] or self.free[-1:]
        if not numeric:
            self.table.fail("no column holds values", None, "Give each row its labels and a value.")
        named = [c for c in numeric if c.title and loose(c.title) == loose(self.options.name)]
        gapped = [c for c in self.free if all(map(is_gap, c.cells))]
        numeric = named or [c for c in numeric if not self.is_aside(c)] or gapped or numeric
        if len(numeric) > 1:
            titles = [column.title for column in numeric if column.title]
            remedy = "Give each column a title, and put a number that holds a comma in quotes."
            if len(titles) == len(numeric):
                remedy = f"Add {beside_file(column=titles[0])}, or another of {listing(titles)}."
            remedy = f"{remedy} {remedy_for_header(numeric)}".strip()
            self.table.fail(f"{len(numeric)} columns could hold the values", None, remedy)
        return self.take(numeric[0])

    def entries(
        self, chosen: Column | None, is_data: bool = False
    ) -> tuple[Integers, list[Column], bool]:
        """The flat position of each value [row, column], their columns, and if the form is wide."""
        if chosen is None and (named := self.entry_columns()):
            self.free = [column for column in self.free if column not in named]
            return np.tile(list(named.values()), (len(self.table.lines), 1)), list(named), True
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
                is_spare = len(np.unique(subscripts[k])) > self.shape[k]
                self.labels[k].refuse(column.cells[row], self.table, int(row), is_spare)
        if across is None:
            columns = [chosen or self.value_column()]
        else:
            self.check_header(self.labels[across], subscripts[across][0], is_data)
        flat = np.zeros((len(self.table.lines), len(columns)), dtype=np.int64)
        for k, size in enumerate(self.shape):
            flat = flat * size + subscripts[k]
        return flat, columns, across is not None

    def check_header(self, axis: Labels, positions: Integers, is_data: bool) -> None:
        counts = np.bincount(positions, minlength=len(axis.stratum))
        for column in () if self.options.others else self.free:
            is_total = loose(column.title) in TOTALS
            is_caption = not any(map(is_number, column.cells))
            if not (is_total or is_caption or _numbers_rows(column) or self.is_aside(column)):
                axis.refuse(column.title, self.table, None, bool(counts.all()))
        least = 0 if len(positions) and (is_data or self.options.gaps == 0) else 1
        for position in np.flatnonzero((counts < least) | (counts > 1))[:1].tolist():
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
            self.table.fail(cause, second, self.remedy_for_repeat(first, second))
        expected = size * (1 if times is None else len(times))
        if is_complete and len(ascending) < expected:
            missing = np.argmax(np.append(ascending, -1) != np.arange(len(ascending) + 1))
            remedy = f"Add its row or, if gaps mean 0, {beside_file(gaps=0)}."
            if self.passed_line is not None:
                remedy = f"Add its row, or correct the label on line {self.passed_line}."
            cause = f"there is no value for {describe(int(missing))}"
            self.sheet.fail(cause, remedy=remedy if times is None else FILL_GAPS)
        return order

    def remedy_for_repeat(self, first: int, second: int) -> str:
        """A column that tells the two rows apart may part the table, as by country or by sex."""
        differing = [c for c in self.free if c.title and c.cells[first] != c.cells[second]]
        taken = [column for column in self.table.columns if column not in self.free]
        years = [c for c in taken if part_of(c, True) == "year" and holds_years(c)]
        is_yearly = years and not any(hinted_part(column.title) for column in taken)
        for column in differing if is_yearly else ():
            if part := hinted_part(column.title):
                key = beside_file(time_column=column.title)
                if not self.options.has_origin:
                    key = beside_file(origin=f"{years[0].cells[0][:4]}-01-01")
                return f"If '{column.title}' is the {part} of the year, add {key}."
        parting = [c for c in differing if not is_number(c.cells[first] or c.cells[second])]
        parting += [column for column in differing if self.is_aside(column)]
        if not parting:
            return "Keep one of the two rows."
        column = min(parting, key=lambda c: (not c.cells[first], is_number(c.cells[first])))
        where = {**self.options.where, column.title: [column.cells[first]]}
        return f"Keep one of the two rows, or choose among them with {beside_file(where=where)}."

    def number(self) -> float:
        column = self.chosen_column() or self.value_column()
        return float(read_numbers(self.table, [column], self.options.decimal)[0, 0])

    def array(self) -> Array:
        flat, columns, is_wide = self.entries(self.chosen_column())
        gap = 0.0 if self.options.gaps == 0 else None
        order = self.order(flat, gap is None and (is_wide or len(self.shape) == 1))
        values = read_numbers(self.table, columns, self.options.decimal, gap).ravel()[order]
        return Array(self.shape, flat.ravel()[order][values != 0], values[values != 0])

    def titled_clock(self) -> Clock | None:
        """The time, where its title or its dates show it."""
        if self.options.time_column is not None:
            column = self.required(self.options.time_column, "times")
            return clock_of(self.table, column, self.options)
        names = {loose(axis.stratum.name) for axis in self.labels}
        columns = [
            column
            for column in self.free
            if loose(column.title) not in names
            and not self.outline.is_label(column.title)
            and (is_number(column.cells[0]) or not self.outline.is_label(column.cells[0]))
        ]
        titles = time_titles(self.labels, self.options)
        return find_clock(self.table, columns, self.find, titles, self.options)

    def is_mere_note(self, clock: Clock) -> bool:
        """Whether one date fills its column, while the first column runs through the times."""
        first = self.free[0] if self.free else None
        if first is None or clock.varies or self.options.time_column:
            return False
        is_labels = any(self.fits(k, first) == 1 for k in range(len(self.labels)))
        is_rising = is_number(first.cells[0]) and len(set(first.cells)) > 1
        return is_rising and not (is_labels or _numbers_rows(first))

    def first_clock(self, chosen: Column | None) -> Clock:
        if not self.free:
            self.table.fail("no column holds the times")
        # The index of a data frame is the time, unless another column stands ready for it.
        has_spare = len(self.free) > 2 - bool(chosen) and not self.outline.is_label(
            self.free[1].title
        )
        numeric = [c for c in self.free if c.title and is_number(c.cells[0])]
        remedy = "Title one 'time'."
        if numeric:
            remedy = f"Name the right one, as with {beside_file(time_column=numeric[0].title)}."
        remedy = remedy_for_header(self.free) or remedy
        if has_spare and self.header is not None and _numbers_rows(self.free[0]):
            self.table.fail("two columns could hold the times", None, remedy)
        clock = clock_of(self.table, self.free[0], self.options)
        if clock.kind is None and not any(map(is_number, self.free[0].cells)):
            self.table.fail("no column is titled as time, or holds dates", None, remedy)
        return clock

    def is_shared(self, chosen: Column | None, clock: Clock) -> bool:
        """Whether one series serves every stratum, since no column can hold labels."""
        rest = [c for c in self.free if not _numbers_rows(c)]
        if self.axis_in_header() is not None or self.entry_columns():
            return False
        if len(rest) + bool(chosen) == 1:
            return True
        names = {loose(axis.stratum.name) for axis in self.labels}
        times = set(zip(*(column.cells for column in clock.columns), strict=True))
        return len(times) == len(self.table.lines) and not any(
            loose(column.title) in names
            or not (self.is_aside(column) or is_number(column.cells[0]))
            or any(self.fits(k, column) == 1 for k in range(len(self.labels)))
            for column in rest
        )

    def records(self, is_data: bool = False, may_be_snapshot: bool = False) -> Records:
        chosen = self.chosen_column()
        clock = self.titled_clock()
        if clock is None or self.is_mere_note(clock):
            clock = self.first_clock(chosen)
        self.free = [column for column in self.free if column not in clock.columns]
        if not is_data and self.is_shared(chosen, clock):
            self.labels, self.shape = [], ()
        flat, columns, _ = self.entries(chosen, is_data)
        table, decimal = self.table, self.options.decimal
        origin = None
        if clock.kind is not None:
            times, ends, origin = clock.days(
                warn=clock.varies or not (may_be_snapshot and self.shape)
            )
            values = read_numbers(table, columns, decimal, np.nan)
        else:
            cells = read_numbers(table, [clock.columns[0], *columns], decimal, np.nan)
            times, ends, values = cells[:, 0], cells[:, 0], cells[:, 1:]
            for row in np.flatnonzero(np.isnan(times))[:1].tolist():
                table.fail("the time is missing", row, "Fill it in, or remove the row.")
            clock.check_numbers(times)
        return Records(times, ends, flat, values, columns, table, origin)

    def series(self, linear: bool, may_be_snapshot: bool) -> tuple[Floats, Floats]:
        records, gaps = self.records(may_be_snapshot=may_be_snapshot), self.options.gaps
        times = every_time(records) if gaps == 0 else np.unique(records.times)
        rows = np.searchsorted(times, records.times)
        size = math.prod(self.shape)
        if len(times) * size > limits.INSTANCES:
            self.table.fail(f"the series is past the limit of {limits.INSTANCES:,} values")
        self.order(rows[:, None] * size + records.entries, gaps is None, times)
        grid = np.full((len(times), size), np.nan)
        grid[rows[:, None], records.entries] = records.values
        if gaps is None:
            check_gaps(records, grid, rows)
        elif gaps == 0:
            grid = np.nan_to_num(grid)
        for entry in np.flatnonzero(np.isnan(grid).all(axis=0))[:1].tolist():
            which = f" for '{self.entry_name(entry)}'" if self.shape else ""
            self.sheet.fail(f"there is no value{which} at any time")
        times, grid = bridged(times, grid, linear)
        return times, grid.reshape(len(times), *self.shape)


def _numbers_rows(column: Column) -> bool:
    """Whether this is the untitled count that pandas and R put before each row."""
    if loose(column.title) not in ("", "unnamed:0") or column.cells[0] not in ("0", "1"):
        return False
    return all(cell == str(k) for k, cell in enumerate(column.cells, int(column.cells[0])))
