"""Read vectors, matrices and time series from CSV files, matched by label.

A table is long, with a column of labels for each stratum and one of values, or wide, with the
labels of one stratum across its header. A time series has times as well, down or across.
"""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from symepi.errors import ModelError, Place, SymepiWarning, shorten
from symepi.language.csv.cells import Labels, is_number, loose
from symepi.language.csv.date_cells import is_date
from symepi.language.csv.options import Options, beside_file
from symepi.language.csv.outline import MOST_TITLE_ROWS
from symepi.language.csv.positions import read_by_position
from symepi.language.csv.reader import Reader, time_titles
from symepi.language.csv.reshape import chosen_rows, upright
from symepi.language.csv.series import Records
from symepi.language.csv.sheet import Sheet, read_sheet, sheet_of
from symepi.language.system import Array, Floats, Stratum


def read_table(
    path: Path, axes: Sequence[Stratum], place: Place, options: Options, interpolate: str | None
) -> float | Array | tuple[Floats, Floats]:
    """An array; the times and the values of a series; or the one number that `where` leaves."""
    sheet = chosen_rows(read_sheet(path, place, options.encoding), options.where)
    labels = [Labels(axis) for axis in axes]
    is_asked = bool(interpolate or options.origin or options.time_column)
    if options.by == "position":
        if is_asked:
            sheet.fail("a time series cannot be read by position")
        return read_by_position(sheet, tuple(map(len, axes)), options)
    turned = upright(sheet, labels, options, is_asked or not axes)
    if not (axes or is_asked or turned) and options.where and len(sheet.rows) == 2:
        return Reader(sheet, labels, options, False).number()
    if turned or is_asked or not axes or _begins_with_time(sheet, time_titles(labels, options)):
        sheet, options = turned or (sheet, options)
        reader = Reader(sheet, labels, options, True)
    else:
        try:
            return _array(sheet, labels, options)
        except ModelError:
            if not _has_several_times(sheet, labels, options):
                raise
        reader = Reader(sheet, labels, options, True)
    times, values = reader.series(interpolate == "linear", may_be_snapshot=not is_asked)
    is_snapshot = not is_asked and len(times) == 1 and values.ndim > 1
    return Array.of(values[0]) if is_snapshot else (times, values)


def read_records(source: Any, axes: Sequence[Stratum], place: Place, options: Options) -> Records:
    """One series of observations from a CSV file, a DataFrame or a Dataset, with its gaps.

    Times may repeat and entries may be absent. For several series, name each in `options.column`.
    """
    sheet, options = data_sheet(source, place, options)
    return data_reader(sheet, axes, options).records(is_data=True)


def data_sheet(source: Any, place: Place, options: Options) -> tuple[Sheet, Options]:
    if isinstance(source, str | os.PathLike):
        sheet = read_sheet(Path(os.path.expanduser(source)), place, options.encoding)
    else:
        frame = source.to_dataframe() if hasattr(source, "to_dataframe") else source
        if not hasattr(frame, "to_csv"):
            cause = f"expected a CSV file, a DataFrame or a Dataset, not {shorten(repr(source))}"
            raise ModelError(cause, place)
        is_counted = frame.index.names == [None] and frame.index.dtype.kind in "iu"
        has_index = not is_counted or frame.ndim == 1 or frame.shape[1] == 1
        sheet = sheet_of(frame.to_csv(index=has_index, lineterminator="\n"), place, ",")
        options = replace(options, decimal=options.decimal or ".")
    return chosen_rows(sheet, options.where), options


def data_reader(sheet: Sheet, axes: Sequence[Stratum], options: Options) -> Reader:
    labels = [Labels(axis) for axis in axes]
    sheet, options = upright(sheet, labels, options, True) or (sheet, options)
    return Reader(sheet, labels, options, True)


def _begins_with_time(sheet: Sheet, titles: Sequence[str]) -> bool:
    # A title such as `year` may be a mere note beside the values of an array.
    return any(
        len(row) > 1 and loose(row[0]) in set(titles) - {"week", "month", "year"}
        for row, below in zip(sheet.rows[:MOST_TITLE_ROWS], sheet.rows[1:], strict=False)
        if len(below) == len(row) and (is_number(below[0]) or is_date(below[0]))
    )


def _has_several_times(sheet: Sheet, labels: list[Labels], options: Options) -> bool:
    with contextlib.suppress(ModelError), warnings.catch_warnings(action="ignore"):
        clock = Reader(sheet, labels, options, True).titled_clock()
        titles = [loose(column.title) for column in clock.columns] if clock else []
        return bool(clock and clock.varies and titles not in (["week"], ["month"], ["year"]))
    return False


def _array(sheet: Sheet, labels: list[Labels], options: Options) -> Array:
    """By label, with a word on reading by position where that would work too."""
    shape = tuple(len(axis.stratum) for axis in labels)
    by_position = f"To read it in the order of the labels, add {beside_file(by='position')}."
    try:
        array = Reader(sheet, labels, options, False).array()
    except ModelError as error:
        words = {
            cell for row in sheet.rows[:MOST_TITLE_ROWS] for cell in row if not is_number(cell)
        }
        if not any(word in axis for word in words for axis in labels):
            with contextlib.suppress(ModelError):
                read_by_position(sheet, shape, options)
                error.remedy = (
                    f"Tables are matched by label, and this one lacks them. {by_position}"
                )
        raise
    rows = [row for row in sheet.rows[:MOST_TITLE_ROWS] if not row[0].startswith("#")]
    is_bare = all(len(row) == shape[-1] and all(map(is_number, row)) for row in rows)
    if options.by is None and len(shape) == 2 and len(rows) == shape[0] and is_bare:
        kind = "square matrix" if shape[0] == shape[1] else "whole matrix"
        message = (
            f"{sheet.place.heading()}: the rows are read as from, to and value, but the table is "
            f'also a {kind} without labels. {by_position} To confirm the first, add by = "label".'
        )
        warnings.warn(message, SymepiWarning, stacklevel=2)
    return array
