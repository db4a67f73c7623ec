"""Cut a CSV file into rows of cells, and its data into columns."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

from symepi.errors import ModelError, Place
from symepi.language import limits
from symepi.language.decoding import read_file

# Tuples, which the garbage collector need not visit again and again.
Row = tuple[str, ...]

# In order of precedence: where semicolons separate, commas are decimal marks.
_DELIMITERS = "\t;|,"
_SAMPLED_LINES = 60
_LAST_LINE = "\0"


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, trimmed, each with its line in the file.

    If it `is_headed`, its first row is known to be the header.
    """

    rows: list[Row]
    lines: list[int]
    delimiter: str
    place: Place
    is_headed: bool = False

    def fail(self, cause: str, line: int | None = None, remedy: str = "") -> NoReturn:
        raise ModelError(cause, replace(self.place, line=line), remedy)


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    cells: Sequence[str]


@dataclass(frozen=True)
class Table:
    """The data of a sheet by columns. Titles are empty where there is no header."""

    columns: list[Column]
    lines: list[int]
    header_line: int
    sheet: Sheet

    def fail(self, cause: str, row: int | None = None, remedy: str = "") -> NoReturn:
        self.sheet.fail(cause, self.header_line if row is None else self.lines[row], remedy)

    def only(self, kept: Sequence[bool]) -> Table:
        columns = [Column(c.title, list(itertools.compress(c.cells, kept))) for c in self.columns]
        return replace(self, columns=columns, lines=list(itertools.compress(self.lines, kept)))


def read_sheet(path: Path, place: Place, encoding: str | None = None) -> Sheet:
    if os.path.exists(path) and not os.path.isfile(path):
        raise ModelError(f"'{path}' is not a regular file", place)
    try:
        text = read_file(path, limits.FILE_BYTES, encoding)
    except ModelError as error:
        raise ModelError(f"{path}: {error.cause}", place, error.remedy) from None
    return sheet_of(text, Place(place.key, file=str(path)))


def sheet_of(text: str, place: Place, delimiter: str | None = None) -> Sheet:
    text = text if text.isascii() else re.sub("[０-９．－]", _narrow, text)
    declared = re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE)
    if delimiter is None:
        delimiter = declared[1] if declared and declared[1] in _DELIMITERS else _delimiter(text)
    sheet = Sheet([], [], delimiter, place)
    text = text[declared.end() :] if declared else text
    source = itertools.chain(io.StringIO(text), [_LAST_LINE])
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                sheet.rows.append(tuple(map(str.strip, cells)))
                sheet.lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        sheet.fail("a cell is far too long", line, "Look for a quote that is not closed.")
    line = sheet.lines.pop()
    if sheet.rows.pop() != (_LAST_LINE,):
        sheet.fail("a quote is not closed", line)
    if not sheet.rows:
        sheet.fail("the file is empty")
    return sheet


def _narrow(wide: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", wide.group())


def _delimiter(text: str) -> str:
    """The first candidate that most lines hold outside quotes."""
    found = (match.group() for match in re.finditer(r"^[^#\n].*", text, re.MULTILINE))
    lines = [re.sub(r'"[^"]*"', "", line) for line in itertools.islice(found, _SAMPLED_LINES)]
    lines = [line for line in lines if re.search(r"\d", line)]
    counts = {mark: sum(mark in line.rstrip() for line in lines) for mark in _DELIMITERS}
    # Tabs that only line up the cells after commas or semicolons separate nothing.
    counts["\t"] = sum(bool(re.search(r"[^,;\s] *\t\s*[^,;\s]", line)) for line in lines)
    most = max(counts.values())
    if 2 * most < len(lines) and all(re.search(r"\S +\S", line) for line in lines):
        return " "
    return next((mark for mark in _DELIMITERS if 2 * counts[mark] > most), ",")


def cut_table(
    sheet: Sheet, header: int | None, first: int, is_note: Callable[[Row], bool]
) -> Table:
    """The rows from `first` on, without notes, repeats of the header and empty columns."""
    titles = () if header is None else sheet.rows[header]
    kept = [
        k
        for k, row in enumerate(itertools.islice(sheet.rows, first, None), first)
        if not (is_note(row) or row == titles)
    ]
    if not kept:
        sheet.fail("the table has no rows of numbers")
    rows, lines = [sheet.rows[k] for k in kept], [sheet.lines[k] for k in kept]
    width = max(map(len, rows))
    if len(rows) * width > limits.FILE_BYTES:
        sheet.fail("the rows differ in length", lines[list(map(len, rows)).index(width)])
    if titles and titles[0].startswith("#") and is_note(titles):
        # NumPy writes its header as a comment. Between spaces, only its length shows it to be one.
        first_title = titles[0].lstrip("# ")
        titles = (first_title, *titles[1:]) if first_title or len(titles) <= width else titles[1:]
        titles = titles if len(titles) == width or sheet.delimiter != " " else ()
    if titles and width > len(titles):
        line = next(n for n, row in zip(lines, rows, strict=True) if len(row) > len(titles))
        remedy = "Give each column a title, and put a cell that holds a comma in quotes."
        sheet.fail("this row has more cells than the header", line, remedy)
    rows = [row if len(row) == width else row + ("",) * (width - len(row)) for row in rows]
    flat = list(itertools.chain.from_iterable(rows))
    cells = (flat[k::width] for k in range(width))
    columns = [
        Column(title or "", column or ())
        for title, column in itertools.zip_longest(titles, cells)
        if column and any(column)
    ]
    return Table(columns, lines, sheet.lines[first if header is None else header], sheet)
