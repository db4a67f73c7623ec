"""Cells that hold dates, weeks or months, in the ways that agencies and spreadsheets write them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

from symepi.language.dates import DAY

Dates = tuple[datetime.datetime, ...]

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH_NAME = re.compile(rf"(?<![a-z])({'|'.join(MONTHS)})[a-z]*", re.IGNORECASE)
YEAR = "(?:1[0-9]|2[01])[0-9]{2}"
COMPACT_DATE = re.compile(rf"{YEAR}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])")
# Without its letter, only a title can tell a week from a month, or from a season like 2019-20.
YEAR_AND_PART = re.compile(rf"({YEAR})(?:[-/_ ]?([WwMmQq])|[-/_]|(?=[0-9]{{2}}$))([0-9]{{1,2}})")
_NAMED_MONTH = re.compile(rf"([A-Za-z]{{3,9}})\.?[- ]({YEAR})|({YEAR})[- ]([A-Za-z]{{3,9}})")
_QUARTER_FIRST = re.compile(rf"[Qq]([1-4])[-/_ ]?({YEAR})")
_DATE_LIKE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}(?:T|\b).*")
_WEEKDAY = re.compile(rf"{YEAR}-W[0-9]{{2}}-[1-7]")
_DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y"]
_DAYS += ["%m-%d-%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"]
_DAYS += ["%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%d%b%Y", "%b %d %Y", "%B %d %Y"]
_DAYS += ["%d %b %y", "%d-%B-%Y", "%A, %B %d, %Y", "%A, %d %B %Y", "%a %d %b %Y"]
_HOURS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S%z", " %I:%M %p", " %I:%M:%S %p")


def is_day(cell: str) -> bool:
    if len(cell) < 40 and MONTH_NAME.search(cell) and len(re.findall("[0-9]+", cell)) > 1:
        return bool(readings([cell]))
    return bool(_DATE_LIKE.fullmatch(cell) or _WEEKDAY.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Whether the cell is shaped like a day, a week or a month, and not like a number."""
    return is_day(cell) or (not cell.isdigit() and year_and_part(cell) is not None)


def year_and_part(cell: str) -> tuple[int, str, int] | None:
    """The year, "w", "m" or "q" if the cell shows a week, month or quarter, and its number."""
    if parts := YEAR_AND_PART.fullmatch(cell):
        return int(parts[1]), (parts[2] or "").lower(), int(parts[3])
    if parts := _QUARTER_FIRST.fullmatch(cell):
        return int(parts[2]), "q", int(parts[1])
    named = _NAMED_MONTH.fullmatch(cell)
    if named and (month := month_number(named[1] or named[4])):
        return int(named[2] or named[3]), "m", month
    return None


def month_number(name: str) -> int | None:
    return MONTHS.index(name[:3].lower()) + 1 if MONTH_NAME.fullmatch(name) else None


def week_start(year: int, week: int, is_mmwr: bool) -> datetime.datetime:
    """Week 1 holds 4 January. ISO weeks begin on Monday, and MMWR weeks on Sunday."""

    def first_week(year: int) -> datetime.datetime:
        fourth = datetime.datetime(year, 1, 4)
        return fourth - DAY * ((fourth.weekday() + is_mmwr) % 7)

    start = first_week(year) + 7 * DAY * (week - 1)
    if week < 1 or start >= first_week(year + 1):
        raise ValueError(f"{year} has no week {week}")
    return start


def readings(cells: Sequence[str], day_first: bool | None = None) -> set[Dates]:
    """Each distinct way to read all the cells as days in one format."""
    try:
        return {tuple(datetime.datetime.fromisoformat(c).replace(tzinfo=None) for c in cells)}
    except ValueError:
        found = set()
    barred = {None: (), True: ("%m",), False: ("%d/", "%d.", "%d-%m")}[day_first]
    hours = _HOURS if ":" in cells[0] else ("",)
    for form in (day + hour for day in _DAYS if not day.startswith(barred) for hour in hours):
        try:
            dates = (datetime.datetime.strptime(cell, form) for cell in cells)
            found.add(tuple(date.replace(tzinfo=None) for date in dates))
        except ValueError:
            continue
    return found
