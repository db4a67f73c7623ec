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
from symepi.language.csv.cells import is_number, loose, title_words, whole_number
from symepi.language.csv.date_cells import (
    COMPACT_DATE,
    YEAR,
    is_day,
    month_number,
    readings,
    week_start,
    year_and_part,
)
from symepi.language.csv.options import Options, beside_file
from symepi.language.csv.sheet import Column, Table
from symepi.language.dates import DAY, date_text
from symepi.language.system import Floats

# When a row's day, week or month begins, and when a count over it is complete.
Span = tuple[datetime.datetime, datetime.datetime]

_PARTS = {
    part: re.compile(
        rf"(?:iso|mmwr|epi|cdc|calendar|report(?:ing)?|melde|kalender)?(?:{words})"
        r"(?:no|num|number|ofyear|ofmonth)?"
    )
    for part, words in {
        "year": "year|yr|jahr|annee|ano|anno",
        "month": "month|monat|mois|mes|mese",
        "week": "week|wk|woche|semaine|semana|settimana",
        "day": "day|tag|jour|dia|giorno",
    }.items()
}
_DATE_TITLE = re.compile("dat[eau]|day|time|week|month|period|fecha|jour|woche|^t$|^dt$|^$")
_THOUSANDS = re.compile(r"\d+(\.\d{3})+")
_HOUR = re.compile(r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?")
_FIRST_SERIAL_DATE = 10_000
_MOST = {"month": 12, "week": 53}
_SAMPLED_CELLS = 9
_WRITE_DATES = "Write every date as year-month-day, as in 2020-03-23."


def part_of(column: Column) -> str | None:
    """Which of year, month, week and day a column is titled as."""
    title = "".join(title_words(column.title))
    return next((part for part, spelling in _PARTS.items() if spelling.fullmatch(title)), None)


def kind_of_dates(column: Column) -> str | None:
    """One of "day", "w" and "m"; "" for a week or else a month; None for no dates."""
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
    """The first of `columns` holds numbers if `kind` is None; see `kind_of_dates` and `_parts`."""

    table: Table
    columns: list[Column]
    kind: str | None
    options: Options

    @property
    def varies(self) -> bool:
        return any(len(set(column.cells)) > 1 for column in self.columns)

    def days(self, warn: bool = True) -> tuple[Floats, Floats]:
        """Each row's span in days since the origin, which is by default the earliest date."""
        rows = list(zip(*(column.cells for column in self.columns), strict=True))
        spans = self._spans(rows)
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
        return starts, ends

    def check_numbers(self, times: Floats) -> None:
        """Refuse numbers that are unlikely to be t itself."""
        column, options = self.columns[0], self.options
        if options.origin:
            self.table.fail("'origin' is given, but the times are not dates", 0)
        if options.time_column:
            return
        as_t = f"To take the numbers as t, add {beside_file(time_column=column.title)}."
        if "date" in loose(column.title) and times.min() > _FIRST_SERIAL_DATE:
            cause = f"'{column.cells[0]}' looks like a date saved as a number"
            self.table.fail(cause, 0, f"Write dates as in 2020-03-23. {as_t}")
        others = {part_of(c) for c in self.table.columns if len(set(c.cells)) > 1}
        part = part_of(column)
        if (part in ("week", "month") and options.model_origin) or (
            part == "day" and "month" in others and times.max() <= 31
        ):
            cause = f"'{column.title}' gives no date without a year"
            self.table.fail(cause, None, f"Add a column titled year. {as_t}")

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
            pairs = zip(self.columns, row, strict=True)
            return {part_of(column) or "year": _part_number(cell) for column, cell in pairs}
        found = year_and_part(row[0])
        if found is None or found[1] not in ("", self.kind):
            raise ValueError
        return {"year": found[0], "week" if self.kind == "w" else "month": found[2]}

    @property
    def _is_mmwr(self) -> bool:
        titles = "".join(column.title for column in self.columns).lower()
        is_titled = re.search("mmwr|cdc|epi[-_ ]?week", titles)
        return self.options.weeks == "mmwr" if self.options.weeks else bool(is_titled)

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
        if day is None:
            return start, end
        if not start <= (date := start + (day - 1) * DAY) < end:
            raise ValueError
        return date, date


def _part_number(cell: str) -> float:
    return month_number(cell) or float(re.sub(r"(?i)^(?:week|k?w)\s*", "", cell).replace(",", "."))


def clock_of(table: Table, column: Column, options: Options) -> Clock:
    """With this column as the time. Years become dates only where there is an origin."""
    kind = kind_of_dates(Column("date", column.cells))
    kind = kind_of_dates(column) or kind
    has_origin = options.origin or options.model_origin
    if kind is None and has_origin and _holds_years(column):
        kind = "parts"
    hours = [c for c in table.columns if kind == "day" and _HOUR.fullmatch(c.cells[0])]
    hours = [c for c in hours if loose(c.title) in ("time", "hour") and ":" not in column.cells[0]]
    return Clock(table, [column, *hours[:1]], kind, options)


def _holds_years(column: Column) -> bool:
    cells = set(column.cells) if part_of(column) == "year" else set()
    return 2 * sum(bool(re.fullmatch(rf"{YEAR}([.,]\d*)?", cell)) for cell in cells) > len(cells)


def find_clock(
    table: Table,
    columns: Sequence[Column],
    titled: Callable[[str], Column | None],
    titles: Sequence[str],
    options: Options,
) -> Clock | None:
    """Among `columns`, by the order of precedence. `titled` finds one by its title."""
    dated = [column for column in columns if kind_of_dates(column) is not None]
    dated.sort(
        key=lambda c: (not all(c.cells), kind_of_dates(c) != "day", loose(c.title) != "date")
    )
    numbers = [clock_of(table, c, options) for c in map(titled, titles) if c and c not in dated]
    plain = [clock for clock in numbers if part_of(clock.columns[0]) is None]
    composed = _composed(table, [column for column in columns if column not in dated], options)
    others = [*plain, *composed, *numbers]
    # A column of remarks may hold a few dates; and other columns may settle which is the day.
    dates = [
        clock_of(table, column, options)
        for column in dated
        if (not others or 2 * sum(map(bool, column.cells)) > len(column.cells))
        and not (composed and _is_unclear(column, options))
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


def _is_unclear(column: Column, options: Options) -> bool:
    kind = kind_of_dates(column)
    cells = list(dict.fromkeys(column.cells))
    return kind == "" or (kind == "day" and len(readings(cells, options.day_first)) > 1)


def _composed(table: Table, columns: Sequence[Column], options: Options) -> list[Clock]:
    """The date that a year makes with its month, week or day, if they have columns."""
    parts = {part_of(column): column for column in reversed(columns)}
    if "year" not in parts or not _holds_years(parts["year"]):
        return []
    chosen: list[str] = [part for part in ("month", "week") if part in parts]
    for part in chosen:
        # Weeks or months that run on past a year's end count from the start of a study.
        if any((whole_number(cell) or 0) > _MOST[part] for cell in set(parts[part].cells)):
            return []
    if "day" not in parts:
        chosen = chosen[-1:]
    else:
        chosen = [*chosen[:1], "day"]
        days = [whole_number(cell) or 0 for cell in parts["day"].cells]
        if not any(map(is_number, parts["day"].cells)):
            # The names of weekdays.
            chosen.pop()
        elif max(days) > {"month": 31, "week": 7, "day": 366}[chosen[0]]:
            return []
        elif chosen == ["day"]:
            # Days that run on through the years count from the start of a study.
            ordered = [day for _, day in sorted(zip(parts["year"].cells, days, strict=True))]
            if ordered == sorted(ordered):
                return []
    found = [parts[part] for part in ("year", *chosen)]
    return [Clock(table, found, "parts", options)] if chosen else []
