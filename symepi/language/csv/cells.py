"""What the cells of a table mean: numbers in either decimal mark, dates and labels."""

from __future__ import annotations

import datetime
import itertools
import re
import unicodedata
import warnings
from collections.abc import Sequence
from decimal import Decimal
from typing import NoReturn

import numpy as np

from symepi.errors import SymepiWarning, listing, shorten, suggest
from symepi.language.csv.sheet import Column, Table
from symepi.language.system import Floats, Integers, Stratum
from symepi.language.tokens import normal_name

_DASHES = str.maketrans("−–—‑‐", "-----")
_NUMBER_LIKE = re.compile(r"[-+−–]?[.,]?[0-9][0-9.,'’\s]*(?:[eE][-+−–]?[0-9]+)?\s?%?")
_DATE_LIKE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}\b.*")
_NOT_PLAIN = re.compile(r"[^-+.,0-9eE\n]")
# Reads either way: 1.234 is also a thousand and 234.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}'’\s][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]{{1,4}})?\s?%?"
    )
    for mark, other in (".,", ",.")
}
_DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y"]
_DAYS += ["%m-%d-%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"]
_DAYS += ["%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y"]
_DATE_FORMATS = [day + hour for day in _DAYS for hour in ("", " %H:%M", " %H:%M:%S")]
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b", re.IGNORECASE)


def loose(text: object) -> str:
    """A label or a title, without the differences that typing and spreadsheets bring."""
    plain = unicodedata.normalize("NFKC", str(text)).translate(_DASHES).casefold()
    plain = re.sub(r"[\s\u200b-\u200f\u2060]", "", plain).lstrip("'")
    whole = re.fullmatch(r"0*([0-9]+?)(?:[.,]00?)?", plain) if len(plain) < 20 else None
    return whole[1] if whole else plain


def is_date(cell: str) -> bool:
    named = len(cell) < 30 and _MONTH.search(cell) and len(re.findall("[0-9]+", cell)) > 1
    if named:
        return bool(_dates([cell]))
    return bool(_DATE_LIKE.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


class Labels:
    """Finds cells among a stratum's labels: as typed or, where that is unique, loosely."""

    def __init__(self, stratum: Stratum) -> None:
        self.stratum = stratum
        self._loose: dict[str, int] | None = None

    def find(self, cell: str) -> int:
        """The position of the label, or -1."""
        position = self.stratum.position(normal_name(cell))
        if position is not None:
            return position
        if self._loose is None:
            self._loose = {}
            for position, label in enumerate(self.stratum.labels):
                key = loose(label) if isinstance(label, str) else str(label)
                self._loose[key] = -1 if key in self._loose else position
        return self._loose.get(loose(cell), -1)

    def __contains__(self, cell: str) -> bool:
        return self.find(cell) >= 0

    def positions(self, cells: Sequence[str]) -> Integers:
        found = {cell: self.find(cell) for cell in set(cells)}
        return np.fromiter(map(found.__getitem__, cells), np.int64, len(cells))

    def refuse(self, cell: str, table: Table, row: int | None) -> NoReturn:
        name, labels = self.stratum.name, self.stratum.labels
        remedy = suggest(cell, labels[:10_000], f"Its labels are {listing(labels)}.")
        if labels == range(len(labels)):
            remedy = (
                f"Its labels run from 0 to {len(labels) - 1}; for others, list them in [strata]."
            )
        elif is_date(cell) or (_MONTH.search(cell) and re.search("[0-9]", cell)):
            remedy = "A spreadsheet may have made a date of it; format the labels as text."
        table.fail(f"'{shorten(cell)}' is not a label of {name}", row, remedy)


def read_numbers(table: Table, columns: Sequence[Column], decimal: str | None) -> Floats:
    """The cells, indexed [row, column]. One decimal mark holds for them all."""
    cells = list(itertools.chain.from_iterable(column.cells for column in columns))
    values = _plain_numbers(cells, decimal, table.sheet.delimiter)
    if values is None:
        distinct = {cell: cell.translate(_DASHES) for cell in dict.fromkeys(cells)}
        mark = decimal or _decimal_mark(table, cells, distinct)
        found = {cell: _number(text, mark) for cell, text in distinct.items()}
        values = np.fromiter(map(found.__getitem__, cells), float, len(cells))
    values = values.reshape(len(columns), -1).T
    for row, k in np.argwhere(~np.isfinite(values))[:1]:
        cell, title = columns[k].cells[row], columns[k].title
        under = f" under '{shorten(title)}'" if title else ""
        if not cell:
            table.fail(f"the cell{under} is empty", row, "Write 0 if that is meant.")
        remedy = "Use one decimal mark throughout." if is_number(cell) and "e" not in cell else ""
        table.fail(f"'{shorten(cell)}'{under} is not a finite number", row, remedy)
    return values


def _plain_numbers(cells: list[str], decimal: str | None, delimiter: str) -> Floats | None:
    """The fast way, for cells with one clear decimal mark and no other."""
    text = "\n".join(cells)
    used = [sign for sign in ".," if sign in text]
    if _NOT_PLAIN.search(text) or len(used) > 1 or text.count("\n") >= len(cells):
        return None
    if used and used != [decimal or ("." if delimiter in ", " else None)]:
        marked = (cell for cell in cells if used[0] in cell)
        if decimal or all(_EITHER.fullmatch(cell) for cell in marked):
            return None
    if used == [","]:
        cells = text.replace(",", ".").split("\n")
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


def _decimal_mark(table: Table, cells: list[str], distinct: dict[str, str]) -> str:
    doubtful = None
    for cell, text in distinct.items():
        fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
        if len(fitting) == 1:
            return fitting[0]
        if fitting and ("," in text or ("." in text and table.sheet.delimiter not in ", ")):
            doubtful = doubtful or cell
    if doubtful:
        table.fail(
            f"'{shorten(doubtful)}' is ambiguous: its mark may be decimal, or separate thousands",
            cells.index(doubtful) % len(table.lines),
            'Add decimal = "." or decimal = "," beside the file\'s name.',
        )
    return "."


def _number(text: str, mark: str) -> float:
    if not _SPELLINGS[mark].fullmatch(text):
        return np.nan
    digits = re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", ".")
    try:
        return float(Decimal(digits).scaleb(-2)) if text.endswith("%") else float(digits)
    except (ValueError, ArithmeticError):
        return np.nan


def read_days(table: Table, column: Column, origin: datetime.datetime | None) -> Floats:
    """Dates as days since `origin`, which is by default the earliest of them."""
    distinct = list(dict.fromkeys(column.cells))
    readings = _dates(distinct)
    if len(readings) != 1:
        remedy = "Write every date as year-month-day, as in 2020-03-23."
        if readings:
            cause = f"'{distinct[0]}' is ambiguous: the day or the month may come first"
            table.fail(cause, 0, remedy)
        cell = next((cell for cell in distinct if not _dates([cell])), None)
        if cell is None:
            table.fail("the dates are not all written in one way", None, remedy)
        table.fail(f"'{shorten(cell)}' is not a date", column.cells.index(cell), remedy)
    (dates,) = readings
    if origin is None:
        origin = min(dates)
        message = (
            f"{table.sheet.place.heading()}: t counts days from the first date; "
            f'add origin = "{origin.date()}" beside the file\'s name to confirm or move it'
        )
        warnings.warn(message, SymepiWarning, stacklevel=2)
    days = {c: (d - origin) / datetime.timedelta(1) for c, d in zip(distinct, dates, strict=True)}
    return np.array([days[cell] for cell in column.cells])


def _dates(cells: Sequence[str]) -> set[tuple[datetime.datetime, ...]]:
    """Each distinct way to read all the cells as dates in one format."""
    try:
        return {tuple(datetime.datetime.fromisoformat(c).replace(tzinfo=None) for c in cells)}
    except ValueError:
        readings = set()
    for form in _DATE_FORMATS:
        try:
            readings.add(tuple(datetime.datetime.strptime(cell, form) for cell in cells))
        except ValueError:
            continue
    return readings
