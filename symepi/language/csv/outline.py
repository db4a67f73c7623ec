"""Find the header and the first row of data among the titles and notes of a sheet."""

from __future__ import annotations

import re
from dataclasses import dataclass

from symepi.errors import listing
from symepi.language.csv.cells import Labels, is_gap, is_number, loose
from symepi.language.csv.date_cells import is_date
from symepi.language.csv.sheet import Row, Sheet

# In order of precedence.
TIME_TITLES = ("time", "t", "times", "day", "days", "date", "week", "month", "year")
ENDS = ({"from", "source", "origin", "row"}, {"to", "target", "destination", "dest", "column"})
TOTALS = ("total", "totals", "sum")
MOST_TITLE_ROWS = 200


@dataclass(frozen=True)
class Outline:
    """Tells rows apart by the labels that are expected, and by whether there are times."""

    sheet: Sheet
    labels: list[Labels]
    is_timed: bool
    column: str | None

    def is_label(self, cell: str) -> bool:
        return any(cell in axis for axis in self.labels)

    def is_note(self, row: Row) -> bool:
        """A comment, a footnote or a row of totals."""
        first = row[0]
        if len(row) > 1 and first[:1] not in ("#", "T", "t", "S", "s"):
            return False
        if self.is_label(first):
            return False
        if first.startswith("#"):
            return not re.match(r"#[A-Z/0]+[!?]?$", first)
        if len(row) > 1:
            return first.casefold() in TOTALS
        # A row typed with the wrong separator is no footnote.
        word = re.split(r"[\s,;|]", first)[0]
        return not (self.is_label(word) or is_number(word) or is_date(word) or is_date(first))

    def lists_labels(self, k: int) -> bool:
        """Whether row k is a wide table's header, though its labels may look like numbers."""
        row, below = self.sheet.rows[k], self.sheet.rows[k + 1 : k + 2]
        has_corner = not (self.is_label(row[0]) or is_number(row[0]) or is_date(row[0]))
        is_short = bool(below) and len(below[0]) == len(row) + 1
        is_vector = len(self.labels) == 1 and not self.is_timed
        for axis in self.labels:
            found = [position for position in map(axis.find, row) if position >= 0]
            ends_in_corner = loose(row[-1]) == loose(axis.stratum.name) and row[-1] not in axis
            complete = len(set(found)) == len(found) >= min(len(axis.stratum), 4)
            lies_flat = is_vector and len(found) == len(row) and (row[2:] or not is_number(row[0]))
            is_plain_row = is_vector and len(found) < 3 and any(map(is_number, row))
            is_words = len(found) > len(self.labels) and not any(map(is_number, row))
            if complete and (
                ((has_corner or ends_in_corner) and not is_plain_row)
                or is_short
                or lies_flat
                or is_words
            ):
                return True
        return False

    def holds_data(self, row: Row) -> bool:
        cells = [cell for cell in row if cell]
        if self.is_note(row):
            return False
        if not self.is_timed:
            has_value = any(map(is_number, cells)) or is_gap(row[-1])
            return has_value and any(map(self.is_label, cells))
        numeric = [is_number(cell) or is_date(cell) for cell in cells]
        return numeric[0] or sum(numeric) > 1

    def find_header(self) -> tuple[int | None, int]:
        """The row of titles, if there is one, and the first row of data."""
        rows = self.sheet.rows
        if self.sheet.is_headed:
            return 0, 1
        for first in range(len(rows)):
            if first < MOST_TITLE_ROWS and self.lists_labels(first):
                below = rows[first + 1 : first + 2]
                if below and len(below[0]) > len(rows[first]) and self.is_label(rows[first][0]):
                    # R writes no title above the names of rows.
                    rows[first] = ("", *rows[first])
                has_units = any(
                    not any(is_number(c) or self.is_label(c) or is_date(c) for c in row)
                    for row in below
                )
                return first, first + 1 + has_units
            if self.holds_data(rows[first]):
                break
        else:
            self.refuse_layout()
        data, width = rows[first], sum(map(bool, rows[first]))
        margin = next(k for k, cell in enumerate(rows[first]) if cell)
        while first and self.is_faulty(rows[first - 1], data):
            first -= 1
        above = [k for k in range(first) if sum(map(bool, rows[k])) > 1 or len(rows[k]) >= width]
        # Where rows may be absent, a faulty first one must not pass for the header.
        while above and (self.is_timed or len(self.labels) > 1):
            row = rows[above[-1]]
            labelled = sum(map(self.is_label, row)) >= len(self.labels) > 1
            is_data = any(map(is_number, row)) or (
                labelled and self.is_label("".join(row[margin : margin + 1]))
            )
            if self.is_note(row) or self.column in row or not is_data:
                break
            first = above.pop()
        for k in range(first):
            words = re.split(r"[\s,;|]+", rows[k][0])
            if len(words) >= width > 1 and is_number(words[-1]) and not self.is_note(rows[k][:1]):
                self.sheet.fail("this row has another separator than the rest", self.sheet.lines[k])
        # Under the header there may be a row of units, or a comment.
        nearest = above[-3:]
        # Or rows with other labels than ours, such as "All ages".
        numeric = [k for k, cell in enumerate(data) if is_number(cell)]
        while (
            above[1:] and len(rows[above[-2]]) >= width and _has_numbers(rows[above[-1]], numeric)
        ):
            above.pop()
        near = nearest + above[-1:]
        named = [k for k in near if len(rows[k]) >= width and self.names_columns(rows[k])]
        plain = [k for k in above if len(rows[k]) >= width or not self.is_note(rows[k])]
        return max(named or plain, default=None), first

    def is_faulty(self, row: Row, data: Row) -> bool:
        """Whether a row has its labels or its date where a row of data does, but no number."""
        if self.is_note(row) or self.column in row:
            return False
        if self.is_timed:
            return any(is_date(a) and is_date(b) for a, b in zip(row, data, strict=False))
        keys = [k for k, cell in enumerate(data) if self.is_label(cell)][: len(self.labels)]
        labelled = [k for k, cell in enumerate(row) if self.is_label(cell)]
        return labelled == keys and not any(loose(row[k]) in self.known_titles for k in keys)

    @property
    def known_titles(self) -> set[str]:
        known = {*TIME_TITLES, *ENDS[0], *ENDS[1], *(loose(x.stratum.name) for x in self.labels)}
        return known | {loose(self.column)}

    def names_columns(self, row: Row) -> bool:
        known = self.known_titles
        return any(loose(cell) in known or self.is_label(cell) for cell in row)

    def refuse_layout(self) -> None:
        if self.is_timed:
            self.sheet.fail("no row holds a time and a value")
        stratum = self.labels[0].stratum
        self.sheet.fail(
            f"no row holds a label of {stratum.name} and a number",
            remedy=f"Tables are matched by label: begin each row with one of "
            f'{listing(stratum.labels, 4)}. For a time series, add interpolate = "step".',
        )


def _has_numbers(row: Row, positions: list[int]) -> bool:
    return bool(positions) and all(k < len(row) and is_number(row[k]) for k in positions)
