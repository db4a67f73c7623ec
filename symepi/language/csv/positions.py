"""Read a vector or a matrix without labels, in the order of its rows and columns."""

from __future__ import annotations

from symepi.language.csv.cells import is_number, loose, read_numbers
from symepi.language.csv.options import Options
from symepi.language.csv.outline import Outline
from symepi.language.csv.sheet import Row, Sheet, cut_table
from symepi.language.system import Array


def read_by_position(sheet: Sheet, shape: tuple[int, ...], options: Options) -> Array:
    """A header, columns of text and the row numbers of a data frame are passed over."""
    if len(shape) not in (1, 2):
        sheet.fail("only a vector or a matrix can be read by position")
    is_note = Outline(sheet, [], False, None).is_note
    rows = sheet.rows
    found = (k for k, row in enumerate(rows) if any(map(is_number, row)) and not is_note(row))
    first = next(found, len(rows))
    left = sum(any(map(is_number, row)) and not is_note(row) for row in rows[first:])
    if (left == shape[0] + 1 or (len(shape), left) == (1, 2) != (1, shape[0])) and (
        _counts(rows[first]) or not is_number(rows[first][0])
    ):
        first += 1
    is_headed = 0 < first < len(rows) and len(rows[first - 1]) >= len(rows[first])
    table = cut_table(sheet, first - 1 if is_headed else None, first, is_note)
    columns = [column for column in table.columns if any(map(is_number, column.cells))]
    width = shape[-1] if len(shape) > 1 or len(table.lines) == 1 else 1
    if options.column is not None:
        columns = [column for column in columns if loose(column.title) == loose(options.column)]
    elif len(columns) == width + 1 and is_headed and _counts(tuple(columns[0].cells)):
        columns = columns[1:]
    size = (len(table.lines), len(columns))
    if size not in ([shape] if len(shape) > 1 else [(*shape, 1), (1, *shape)]):
        wanted = " x ".join(map(str, shape))
        table.fail(f"expected {wanted} numbers, not {size[0]} rows of {size[1]}")
    values = read_numbers(table, columns, options.decimal, 0.0 if options.gaps == 0 else None)
    return Array.of(values.reshape(shape))


def _counts(cells: Row) -> bool:
    return any(cells == tuple(map(str, range(k, k + len(cells)))) for k in (0, 1))
