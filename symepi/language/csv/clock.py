"""Find the columns that tell a table's time, and read their dates.

A column of dates comes first; then one titled `time`; then a year with its month, week or day in
columns of their own; then the other titles of time.
"""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from symepi.errors import SymepiWarning, listing, shorten
from symepi.language.csv.cells import loose, title_words
from symepi.language.csv.date_cells import (
    COMPACT_DATE,
    is_day,
    month_number,
    readings,
    week_start,
    year_and_part,
)
from symepi.language.csv.date_parts import composed, hinted_part, holds_years, part_of, week_system
from symepi.language.csv.options import Options, beside_file
from symepi.language.csv.sheet import Column, Table
from symepi.language.dates import DAY, date_text
from symepi.language.system import Floats

# When a row's day, week or month begins, and when a count over it is complete.
Span = tuple[datetime.datetime, datetime.datetime]

_DATE_TITLE = re.compile("dat[eau]|day|time|week|month|period|fecha|jour|woche|^t$|^dt$|^$")
_THOUSANDS = re.compile(r"\d+(\.\d{3})+")
_HOUR = re.compile(r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?")
_FIRST_SERIAL_DATE = 10_000
_PART_OF_KIND = {"w": "week", "m": "month", "q": "quarter"}
_LIKELY_YEARS = (1800, 2200)
_SAMPLED_CELLS = 9
_WRITE_DATES = "Write every date as year-month-day, as in 2020-03-23."


def kind_of_dates(column: Column) -> str | None:
    """One of "day", "w", "m" and "q"; "" for a week or else a month; None for no dates."""
    sample = [cell for cell in column.cells[:: len(column.cells) // _SAMPLED_CELLS + 1] if cell]
    title = "".join(title_words(column.title))
    is_titled = bool(_DATE_TITLE.search(title))
    days = [
        (is_day(cell) and not _THOUSANDS.fullmatch(cell))
        or (is_titled and bool(COMPACT_DATE.fullmatch(cell)))
        for cell in sample
    ]
    if sample and 2 * sum(days) >= len(sample):
        return "day"
    parts = [found for found in map(year_and_part, sample) if found]
    if 2 * len(parts) <= len(sample):
        return None
    titled = "w" if re.search("week|woche", title) else "m" if "month" in title else ""
    if parts[0][1] or titled:
        return parts[0][1] or titled
    return "" if is_titled and not sample[0].isdigit() else None


@dataclass(frozen=True)
class Clock:
    """The first of `columns` holds numbers if `kind` is None; see `kind_of_dates`.

    For the kind "parts", `parts` says which part of the date each column holds.
    """

    table: Table
    columns: list[Column]
    kind: str | None
    options: Options
    parts: tuple[str, ...] = ("year",)

    @property
    def varies(self) -> bool:
        return any(len(set(column.cells)) > 1 for column in self.columns)

    def days(self, warn: bool = True) -> tuple[Floats, Floats, datetime.datetime]:
        """Each row's span in days since the origin, and the origin: by default the first date."""
        rows = list(zip(*(column.cells for column in self.columns), strict=True))
        spans = self._spans(rows)
        self._check_new_year(spans)
        origin = self.options.origin or self.options.model_origin
        if origin is None:
            origin = min(start for start, _ in spans.values())
            message = (
                f"{self.table.sheet.place.heading()}: t counts days from the first date; add "
                f"{beside_file(origin=date_text(origin))}, or to the model, to confirm or move it"
            )
            if warn:
                warnings.warn(message, SymepiWarning, stacklevel=2)
        days = {row: [(date - origin) / DAY for date in span] for row, span in spans.items()}
        starts, ends = np.array([days[row] for row in rows]).T
        return starts, ends, origin

    def check_numbers(self, times: Floats) -> None:
        """Refuse numbers that are unlikely to be t itself."""
        column, options = self.columns[0], self.options
        if options.origin:
            self.table.fail("'origin' is given, but the times are not dates", 0)
        is_doubtful = bool(options.model_origin) and self._warn_of_calendar(times)
        if options.time_column or is_doubtful:
            return
        as_t = f"To take the numbers as t, add {beside_file(time_column=column.title)}."
        if "date" in loose(column.title) and times.min() > _FIRST_SERIAL_DATE:
            cause = f"'{column.cells[0]}' looks like a date saved as a number"
            self.table.fail(cause, 0, f"Write dates as in 2020-03-23. {as_t}")
        others = {part_of(c) for c in self.table.columns if len(set(c.cells)) > 1}
        part = part_of(column, options.has_origin)
        if (part in _PART_OF_KIND.values() and options.model_origin) or (
            part == "day" and "month" in others and times.max() <= 31
        ):
            remedy = f"Add a column titled year, with the year of each {part}, as in 2021."
            # Numbers that begin again, as in a season, are no count of days.
            steps = np.diff(list(dict.fromkeys(times.tolist())))
            if (steps > 0).all() or (steps < 0).all():
                remedy += f" {as_t.replace('as t,', 'as t, in days,')}"
            self.table.fail(f"'{column.title}' gives no date without a year", None, remedy)

    def _warn_of_calendar(self, times: Floats) -> bool:
        """In a model with an origin, t is in days. Whether these numbers seem to be other units."""
        column = self.columns[0]
        part = hinted_part(column.title)
        if _says_days(column):
            return False
        if _are_likely_years(column) and (origin := self.options.model_origin):
            kind, remedy = "years", f"add {beside_file(origin=date_text(origin))}"
        elif _are_year_weeks(column):
            kind = "years with their weeks or months"
            remedy = f'add {beside_file(weeks="iso")}, or "mmwr", or title the column month'
        elif part and not part_of(column, True):
            kind, remedy = f"{part}s", f"title the column {part}, and give it a column year"
        else:
            return False
        self._warn(
            f"numbers such as {times[0]:g} are taken as days, but look like {kind}. If they are, "
            f"{remedy}. If they are days, title the column t"
        )
        return True

    def _check_new_year(self, spans: dict[tuple[str, ...], Span]) -> None:
        """A first or last week that lies a year from its neighbours has the year of some day."""
        if len(spans) < 3 or not (self.kind == "w" or self.parts == ("year", "week")):
            return
        rows, starts = list(spans), [start for start, _ in spans.values()]
        # A stray row makes an end look stray too, so the ends come last.
        for k in (*range(1, len(rows)), 0):
            row = rows[k]
            week = self._parts(row)["week"]
            ahead = 1 if week == 1 else -1 if week >= 52 else 0
            near = [*starts[max(k - 1, 0) : k], *starts[k + 1 : k + 2]]
            if all(350 <= ahead * (other - starts[k]).days <= 378 for other in near):
                year = self._parts(row)["year"] + ahead
                self._warn(
                    f"'{shorten(', '.join(row))}' lies a year from the rows around it. A week "
                    f"needs its own year, not the calendar's: write {year:g}, or sort the rows"
                )
                return

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self.table.sheet.place.heading()}: {text}", SymepiWarning, stacklevel=3)

    def _spans(self, rows: list[tuple[str, ...]]) -> dict[tuple[str, ...], Span]:
        distinct = list(dict.fromkeys(rows))
        if self.kind == "day":
            dates = self._read_days([" ".join(row) for row in distinct], rows, distinct)
            return {row: (date, date) for row, date in zip(distinct, dates, strict=True)}
        if self.kind == "":
            cause = f"'{rows[0][0]}' may be a week or a month"
            self.table.fail(cause, 0, "Title the column 'week' or 'month'.")
        spans = {}
        for row in distinct:
            try:
                spans[row] = self._span(self._parts(row))
            except (ValueError, OverflowError) as error:
                remedy = ""
                if "no week 53" in str(error):
                    other = "iso" if self._is_mmwr else "mmwr"
                    remedy = f"If these are {other.upper()} weeks, add {beside_file(weeks=other)}."
                cause = f"'{shorten(', '.join(row))}' is not a date"
                self.table.fail(f"{cause}: {error}" if remedy else cause, rows.index(row), remedy)
        return spans

    def _read_days(
        self, cells: list[str], rows: list[tuple[str, ...]], distinct: list[tuple[str, ...]]
    ) -> Sequence[datetime.datetime]:
        found = readings(cells, self.options.day_first)
        if len(found) > 1:
            cause = f"'{cells[0]}' is ambiguous: the day or the month may come first"
            remedy = f"Add {beside_file(day_first=True)}, or false if the month comes first."
            self.table.fail(cause, 0, remedy)
        if not found:
            for cell, row in zip(cells, distinct, strict=True):
                if not readings([cell], self.options.day_first):
                    cause = f"'{shorten(cell)}' is not a date" if cell else "the date is missing"
                    self.table.fail(cause, rows.index(row), _WRITE_DATES)
            self.table.fail("the dates are not all written in one way", None, _WRITE_DATES)
        return found.pop()

    def _parts(self, row: tuple[str, ...]) -> dict[str, float]:
        """The numbers of the year, and of its month, week or day. Raises ValueError."""
        if self.kind == "parts":
            return dict(zip(self.parts, map(_part_number, row), strict=True))
        found = year_and_part(row[0])
        if found is None or found[1] not in ("", self.kind):
            raise ValueError
        return {"year": found[0], _PART_OF_KIND[str(self.kind)]: found[2]}

    @property
    def _is_mmwr(self) -> bool:
        systems = filter(None, map(week_system, reversed(self.columns)))
        return (self.options.weeks or next(systems, None)) == "mmwr"

    def _span(self, parts: dict[str, float]) -> Span:
        whole = {part: int(value) for part, value in parts.items()}
        if whole != parts and len(parts) > 1:
            raise ValueError
        year, day = whole["year"], whole.get("day")
        start, end = datetime.datetime(year, 1, 1), datetime.datetime(year + 1, 1, 1)
        if whole != parts:
            start = end = start + (end - start) * (parts["year"] - year)
        elif "week" in whole:
            start = week_start(year, whole["week"], self._is_mmwr)
            end = start + 7 * DAY
        elif "month" in whole:
            start = datetime.datetime(year, whole["month"], 1)
            end = (start + 31 * DAY).replace(day=1)
        elif "quarter" in whole:
            start = datetime.datetime(year, 3 * whole["quarter"] - 2, 1)
            end = (start + 92 * DAY).replace(day=1)
        if day is None:
            return start, end
        if not start <= (date := start + (day - 1) * DAY) < end:
            raise ValueError
        return date, date


def _part_number(cell: str) -> float:
    return month_number(cell) or float(
        re.sub(r"(?i)^(?:week|k?w|q)\s*", "", cell).replace(",", ".")
    )


def clock_of(table: Table, column: Column, options: Options) -> Clock:
    """With this column as the time. Years become dates only where there is an origin."""
    kind = kind_of_dates(Column("date", column.cells))
    kind = kind_of_dates(column) or kind
    if kind is None and options.has_origin:
        if _is_years(column, options):
            kind = "parts"
        elif parts := composed(table.columns, options, column):
            return _clock_of_parts(table, parts, options)
    if kind == "" or (kind is None and _are_year_weeks(column)):
        part = "week" if options.weeks else part_of(column, True) if options.has_origin else None
        kind = part[0] if part in ("week", "month") else kind
    hours = [c for c in table.columns if kind == "day" and _HOUR.fullmatch(c.cells[0])]
    hours = [c for c in hours if loose(c.title) in ("time", "hour") and ":" not in column.cells[0]]
    return Clock(table, [column, *hours[:1]], kind, options)


def _clock_of_parts(table: Table, parts: dict[str, Column], options: Options) -> Clock:
    return Clock(table, list(parts.values()), "parts", options, tuple(parts))


def _is_years(column: Column, options: Options) -> bool:
    """By their title, or because the table's own origin says that its times are dates."""
    if part_of(column, True) == "year":
        return holds_years(column)
    is_period = "".join(title_words(column.title)).endswith(("period", "periode", "periodo"))
    is_dated = is_period or bool(options.origin and not _says_days(column))
    return is_dated and _are_likely_years(column)


def _says_days(column: Column) -> bool:
    return loose(column.title) == "t" or bool({"day", "days"} & set(title_words(column.title)))


def _are_likely_years(column: Column) -> bool:
    first, last = _LIKELY_YEARS
    cells = set(column.cells)
    return holds_years(column) and all(
        c[:4].isdecimal() and first <= int(c[:4]) < last for c in cells
    )


def _are_year_weeks(column: Column) -> bool:
    first, last = _LIKELY_YEARS
    found = map(year_and_part, set(column.cells))
    return all(x and first <= x[0] < last and 1 <= x[2] <= 53 for x in found)


def find_clock(
    table: Table,
    columns: Sequence[Column],
    titled: Callable[[str], Column | None],
    titles: Sequence[str],
    options: Options,
) -> Clock | None:
    """Among `columns`, by the order of precedence. `titled` finds one by its title."""
    # Without an origin, quarters beside a column of numbers are a remark.
    undated = (None,) if options.has_origin else (None, "q")
    dated = [column for column in columns if kind_of_dates(column) not in undated]
    dated.sort(
        key=lambda c: (not all(c.cells), kind_of_dates(c) != "day", loose(c.title) != "date")
    )
    numbers = [clock_of(table, c, options) for c in map(titled, titles) if c and c not in dated]
    plain = [clock for clock in numbers if part_of(clock.columns[0]) is None]
    rest = [column for column in columns if column not in dated]
    parts = composed(rest, options)
    joined = [_clock_of_parts(table, parts, options)] if parts else []
    years = [
        clock_of(table, c, options) for c in rest if options.has_origin and _is_years(c, options)
    ]
    others = [*plain, *joined, *numbers, *(c for c in years if _names_time(c.columns[0]))]
    # A column of remarks may hold a few dates; and other columns may settle which is the day.
    dates = [
        clock_of(table, column, options)
        for column in dated
        if (not others or 2 * sum(map(bool, column.cells)) > len(column.cells))
        and not (joined and _is_unclear(column, options))
    ]
    # So may a column say when the file was made.
    clock = next((c for c in (*dates, *others) if c.varies), next(iter([*dates, *others]), None))
    rivals = [c.columns[0].title for c in dates if c.varies and clock and c.kind == clock.kind]
    if len(rivals) > 1 and all(rivals) and loose(rivals[0]) != "date":
        message = (
            f"{table.sheet.place.heading()}: {listing(rivals)} all hold dates, and the first is "
            f"taken; add {beside_file(time_column=rivals[0])} to confirm or change it"
        )
        warnings.warn(message, SymepiWarning, stacklevel=2)
    return clock


def _names_time(column: Column) -> bool:
    return part_of(column, True) == "year" or "period" in column.title.lower()


def _is_unclear(column: Column, options: Options) -> bool:
    kind = kind_of_dates(column)
    cells = list(dict.fromkeys(column.cells))
    return kind == "" or (kind == "day" and len(readings(cells, options.day_first)) > 1)
