"""What the cells of a table mean: numbers in either decimal mark, gaps and labels."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import NoReturn

import numpy as np

from symepi.errors import listing, shorten, suggest
from symepi.language.csv.date_cells import MONTH_NAME, is_date
from symepi.language.csv.options import beside_file
from symepi.language.csv.sheet import Column, Table
from symepi.language.system import Floats, Integers, Stratum
from symepi.language.tokens import normal_name

_DASHES = str.maketrans("−–—‑‐", "-----")
_NUMBER_LIKE = re.compile(r"[-+−–]?[.,]?[0-9][0-9.,'’\s]*(?:[eE][-+−–]?[0-9]+)?\s?%?")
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
_WHOLE = re.compile(r"[-+]?[0-9]{1,10}(?:[.,][0-9]{1,30})?(?:[eE][-+]?[0-9]{1,2})?")
# How tables say that a value is missing.
_GAPS = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "missing",
    "-",
    "--",
    ".",
    "..",
    "...",
    "…",
    ":",
    "?",
}


def loose(text: object) -> str:
    """A label or a title, without the differences that typing and spreadsheets bring."""
    plain = unicodedata.normalize("NFKC", str(text)).translate(_DASHES).casefold()
    plain = re.sub(r"[\s\u200b-\u200f\u2060]", "", plain).lstrip("'")
    whole = re.fullmatch(r"0*([0-9]+?)(?:[.,]00?)?", plain) if len(plain) < 20 else None
    return whole[1] if whole else plain


def title_words(title: str) -> list[str]:
    """The words of `dateRep`, `year_week` or `Année`, in small letters and without accents."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", title))
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", plain)]


def whole_number(cell: str) -> int | None:
    """Of a count such as 7, 07 or 7.0."""
    parts = re.fullmatch(r"([0-9]{1,18})(?:[.,]0+)?", cell)
    return int(parts[1]) if parts else None


def is_gap(cell: str) -> bool:
    return len(cell) < 8 and cell.translate(_DASHES).lower() in _GAPS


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
        position = self._loose.get(loose(cell), -1)
        if position < 0 and not cell.isdigit() and _WHOLE.fullmatch(cell):
            # As NumPy writes a whole number; unless 1.000 may be the label 1000.
            value = Decimal(cell.replace(",", "."))
            is_doubtful = _EITHER.fullmatch(cell) and re.sub("[.,]", "", cell) in self._loose
            if value == int(value) and not is_doubtful:
                return self._loose.get(str(int(value)), -1)
        return position

    def __contains__(self, cell: str) -> bool:
        return self.find(cell) >= 0

    def positions(self, cells: Sequence[str]) -> Integers:
        found = {cell: self.find(cell) for cell in set(cells)}
        return np.fromiter(map(found.__getitem__, cells), np.int64, len(cells))

    def refuse(self, cell: str, table: Table, row: int | None, is_spare: bool) -> NoReturn:
        """`is_spare` says that the table has all the labels beside this cell."""
        name, labels = self.stratum.name, self.stratum.labels
        remedy = suggest(cell, labels[:10_000], f"Its labels are {listing(labels)}.")
        if labels == range(len(labels)):
            remedy = (
                f"Its labels run from 0 to {len(labels) - 1}; for others, list them in [strata]."
            )
        elif is_date(cell) or (MONTH_NAME.search(cell) and re.search("[0-9]", cell)):
            remedy = "A spreadsheet may have made a date of it; format the labels as text."
        if is_spare:
            remedy += f" To pass over what is not a label, add {beside_file(others='skip')}."
        table.fail(f"'{shorten(cell)}' is not a label of {name}", row, remedy)


def read_numbers(
    table: Table, columns: Sequence[Column], decimal: str | None, gap: float | None = None
) -> Floats:
    """The cells, indexed [row, column]. One decimal mark holds for them all.

    A cell that is empty or says `NA` has the value `gap`, or else is refused.
    """
    cells = list(itertools.chain.from_iterable(column.cells for column in columns))
    values = _plain_numbers(cells, decimal, table.sheet.delimiter)
    gaps = (
        [] if values is not None or gap is None else [k for k, c in enumerate(cells) if is_gap(c)]
    )
    for k in gaps:
        cells[k] = "0"
    if values is None:
        distinct = {cell: cell.translate(_DASHES) for cell in dict.fromkeys(cells)}
        mark = decimal or _decimal_mark(table, cells, distinct)
        found = {cell: _number(text, mark) for cell, text in distinct.items()}
        values = np.fromiter(map(found.__getitem__, cells), float, len(cells))
    for row, k in np.argwhere(~np.isfinite(values.reshape(len(columns), -1).T))[:1]:
        cell, title = columns[k].cells[row], columns[k].title
        under = f" under '{shorten(title)}'" if title else ""
        remedy = "Use one decimal mark throughout." if is_number(cell) and "e" not in cell else ""
        if is_gap(cell):
            remedy = f"Write the number or, if gaps mean 0, add {beside_file(gaps=0)}."
        elif cell[0] in "<>≤≥":
            remedy = "A bound gives no value. Write the number that is to stand for it, or NA."
        elif not is_number(cell):
            remedy = "Write the number alone, without flags or units, or NA if there is none."
        if not cell:
            table.fail(f"the cell{under} is empty", row, remedy)
        table.fail(f"'{shorten(cell)}'{under} is not a finite number", row, remedy)
    values[gaps] = gap
    return values.reshape(len(columns), -1).T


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
            f'Add {beside_file(decimal=".")}, or decimal = ",".',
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
