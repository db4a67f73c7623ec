"""Keep the rows that `where` chooses, and stand a series that lies on its side upright."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from symepi.errors import listing, shorten, suggest
from symepi.language import limits
from symepi.language.csv.cells import Labels, is_gap, is_number, loose
from symepi.language.csv.date_cells import COMPACT_DATE, YEAR, is_date
from symepi.language.csv.options import Options
from symepi.language.csv.outline import MOST_TITLE_ROWS, TIME_TITLES
from symepi.language.csv.sheet import Row, Sheet

_VALUES = "the values"


def _cell(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def chosen_rows(sheet: Sheet, where: Mapping[str, Sequence[str]]) -> Sheet:
    """The header, which is the first row with all these titles, and the rows that match."""
    if not where:
        return sheet
    top = [list(map(loose, row)) for row in sheet.rows[:MOST_TITLE_ROWS]]
    header = max(range(len(top)), key=lambda k: sum(loose(title) in top[k] for title in where))
    kept = list(range(header + 1, len(sheet.rows)))
    for title, cells in where.items():
        if loose(title) not in top[header]:
            titles = max(sheet.rows[: header + 3], key=len)
            remedy = suggest(title, titles, f"The columns are {listing(filter(None, titles))}.")
            sheet.fail(f"no column is titled '{shorten(title)}'", None, remedy)
        position = top[header].index(loose(title))
        held = {cell: loose(cell) for cell in (_cell(sheet.rows[k], position) for k in kept)}
        present = set(held.values())
        for cell in cells:
            if loose(cell) not in present:
                remedy = suggest(cell, list(held)[:10_000], f"It holds {listing(held)}.")
                sheet.fail(f"no row has '{shorten(cell)}' under '{shorten(title)}'", None, remedy)
        wanted = set(map(loose, cells))
        kept = [k for k in kept if held[_cell(sheet.rows[k], position)] in wanted]
    rows, lines = (
        [sheet.rows[k] for k in (header, *kept)],
        [sheet.lines[k] for k in (header, *kept)],
    )
    return replace(sheet, rows=rows, lines=lines, is_headed=True)


def upright(
    sheet: Sheet, labels: Sequence[Labels], options: Options, is_series: bool
) -> tuple[Sheet, Options] | None:
    """If times run across the header: a long table with a row for each value, and its options."""
    found = _times_across(sheet, is_series)
    if found is None:
        return None
    header, title, positions = found
    titles = sheet.rows[header]
    if options.column in [titles[k] for k in positions]:
        return None
    if any(titles[positions[0]] in axis and titles[positions[1]] in axis for axis in labels):
        return None
    captions = sorted(set(range(len(titles))) - set(positions))
    body = [
        (line, row)
        for line, row in zip(sheet.lines[header + 1 :], sheet.rows[header + 1 :], strict=True)
        if len(row) > 1 and row != titles
    ]
    for line, row in body:
        if len(row) > len(titles):
            sheet.fail("this row has more cells than the header", line, "Give each column a title.")
    name = loose(options.column or options.name)
    named = [(n, row) for n, row in body if any(loose(_cell(row, k)) == name for k in captions)]
    if options.column and not named:
        sheet.fail(f"no row is named '{shorten(options.column)}'", sheet.lines[header])
    body = named if name and named else body
    if len(body) * len(positions) * (len(captions) + 2) > limits.FILE_BYTES:
        sheet.fail("the table is too large", None, "Choose some of its rows with `where`.")
    heads = ("name" if loose(titles[k]) in ("", title) else titles[k] for k in captions)
    rows, lines = [(*heads, title, _VALUES)], [sheet.lines[header]]
    for line, row in body:
        lead = tuple(_cell(row, k) for k in captions)
        rows += [(*lead, titles[k], _cell(row, k)) for k in positions]
        lines += [line] * len(positions)
    long = replace(sheet, rows=rows, lines=lines, is_headed=True)
    return long, replace(options, column=_VALUES, time_column=title)


def _times_across(sheet: Sheet, is_series: bool) -> tuple[int, str, list[int]] | None:
    """The header, a title for its times, and where they stand in it."""
    for header, row in enumerate(sheet.rows[:MOST_TITLE_ROWS]):
        numeric = [k for k, cell in enumerate(row) if is_number(cell) or is_date(cell)]
        if len(numeric) < 2:
            continue
        corner, below = loose(row[0]), sheet.rows[header + 1 : header + 1 + MOST_TITLE_ROWS]
        title = corner if corner in TIME_TITLES else ""
        if all(is_date(row[k]) or COMPACT_DATE.fullmatch(row[k]) for k in numeric):
            title = title or "date"
        elif not below or is_number(below[0][0]) or is_date(below[0][0]) or numeric[0] == 0:
            return None
        elif is_series and all(re.fullmatch(YEAR, row[k]) for k in numeric):
            is_first = not any(len(above) >= len(row) for above in sheet.rows[:header])
            title = title or ("year" if is_first else "")
        under = [_cell(other, k) for other in below for k in (numeric[0], numeric[-1])]
        is_values = any(map(is_number, under)) and not any(map(is_date, under))
        is_values &= not all(COMPACT_DATE.fullmatch(cell) for cell in under[::2])
        # Unlike a line such as "From, 2020-01-01, to, 2020-02-01" above the header.
        is_values &= numeric[-1] - numeric[0] < len(numeric) and not (
            under and any(cell.isalpha() and not is_gap(cell) for cell in under[:2])
        )
        return (header, title, numeric) if title and is_values else None
    return None
