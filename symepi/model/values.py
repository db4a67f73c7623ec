"""Read what stands to the right of a parameter or an initial value."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.model.evaluate import number_of
from symepi.model.expression import Expr, Index, exact, number, product, rewrite, total, walk
from symepi.model.parser import parse_expression
from symepi.model.system import Array, Floats, Part, Stratum, TimeTable, Uncertain
from symepi.model.tokens import normal_name

_NOTES = ("description",)
_FILE_OPTIONS = ("column", "decimal", "encoding")
_FORMS = {
    "file": ("file", "interpolate", *_FILE_OPTIONS),
    "times": ("times", "values", "interpolate"),
    "range": ("range", "value"),
    "at_start": ("at_start",),
    "value": ("value",),
}
_KEYS = {key for form in _FORMS.values() for key in form} | set(_NOTES)


def check_keys(table: Mapping[Any, Any], allowed: Collection[str], place: Place) -> None:
    for key in table:
        if key not in allowed:
            remedy = suggest(key, allowed, f"The keys are {listing(allowed, 20)}.")
            raise ModelError(f"unknown key '{shorten(str(key))}'", place.within(key), remedy)


def describe(value: object) -> str:
    if isinstance(value, Mapping):
        return "a table"
    return "a list" if is_list(value) else shorten(repr(value))


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def read_expression(value: object, place: Place) -> tuple[Expr, Place]:
    """A number, or a string that holds an expression."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        place = place.holding(value)
        return parse_expression(place), place
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ModelError(f"expected a number or an expression, not {describe(value)}", place)
    try:
        finite = math.isfinite(value)
    except (OverflowError, ValueError):
        finite = False
    if not finite:
        raise ModelError("the number must be finite, and within floating point", place)
    if isinstance(value, Decimal):
        return parse_expression(place.holding(str(value))), place
    return number(value if isinstance(value, int | Fraction) else exact(float(value))), place


def read_number(value: object, place: Place) -> Expr:
    """A number, or an expression of numbers alone."""
    expr, place = read_expression(value, place)
    expr = rewrite(expr, lambda e: Expr("pi") if e.name == "pi" and not e.indices else e)
    for node in walk(expr):
        if node.op in ("name", "time", "sum"):
            raise ModelError("only numbers may stand here", place.at(node.span))
    if not math.isfinite(number_of(expr)):
        raise ModelError("the value is not finite", place)
    return expr


def read_floats(value: Any, place: Place) -> Floats:
    """Nested lists of numbers, or of expressions of numbers."""
    cells = _cells(value, place)
    if cells.dtype == object:
        floats = [number_of(read_number(cell, place)) for cell in cells.ravel()]
        return np.array(floats, dtype=float).reshape(cells.shape)
    return cells.astype(float)


def _cells(value: Any, place: Place) -> np.ndarray[Any, Any]:
    """A numeric array if every cell is a plain number, else an array of objects."""
    try:
        cells = np.asarray(value, dtype=None if hasattr(value, "dtype") else object)
    except ValueError:
        raise ModelError("the rows differ in length", place) from None
    if cells.dtype == object:
        if any(is_list(cell) for cell in cells.ravel()):
            raise ModelError("the rows differ in length", place)
        if not all(_is_plain(cell) for cell in cells.ravel()):
            return cells
    elif cells.dtype.kind not in "iuf":
        return cells.astype(object)
    cells = cells.astype(float)
    if not np.isfinite(cells).all():
        raise ModelError("every number must be finite", place)
    return cells


def _is_plain(cell: object) -> bool:
    """Whether a double holds the cell exactly as it was typed."""
    if isinstance(cell, Decimal):
        return cell.is_finite() and Decimal(repr(float(cell))) == cell
    return isinstance(cell, float) or (type(cell) is int and abs(cell) <= 2**53)


@dataclass(frozen=True)
class ValueReader:
    """Reads the value of the entries `indices`, whose letters run over `axes`."""

    indices: tuple[Index, ...]
    axes: tuple[Stratum, ...]
    folder: Path

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    def read(self, value: Any, place: Place) -> list[Part]:
        if hasattr(value, "tocoo"):
            return [Part(self.indices, self.sparse(value.tocoo(), place), place)]
        if isinstance(value, Mapping):
            return self.mapping(value, place)
        if is_list(value):
            return self.array(in_label_order(value, self.axes, place), place)
        return [Part(self.indices, *read_expression(value, place))]

    def mapping(self, table: Mapping[Any, Any], place: Place) -> list[Part]:
        labelled = self.axes and table and all(self.axes[0].position(k) is not None for k in table)
        if labelled or (self.axes and table and not _KEYS.intersection(table)):
            return self.by_label(table, place)
        check_keys(table, sorted(_KEYS), place)
        form = next((form for form in _FORMS if form in table), None)
        if form is None:
            raise ModelError("the value is missing", place, f"Give one of {listing(_FORMS)}.")
        for key in table:
            if key not in (*_FORMS[form], *_NOTES):
                raise ModelError(f"'{key}' cannot stand beside '{form}'", place.within(key))
        if form == "file":
            return [Part(self.indices, self.file(table, place), place)]
        if form == "times":
            return [Part(self.indices, self.time_table(table, place), place)]
        if form == "range":
            return [Part(self.indices, _uncertain(table, place), place)]
        if isinstance(table[form], Mapping) and form in table[form]:
            raise ModelError(f"'{form}' cannot hold another '{form}'", place)
        return self.read(table[form], place)

    def fixed(self, positions: Sequence[int]) -> ValueReader:
        """The reader of the entries whose leading letters have these positions."""
        remaining = list(positions)
        indices = [
            Index(offset=remaining.pop(0)) if index.letter and remaining else index
            for index in self.indices
        ]
        return replace(self, indices=tuple(indices), axes=self.axes[len(positions) :])

    def by_label(self, table: Mapping[Any, Any], place: Place) -> list[Part]:
        positions = _match_labels(list(table), self.axes[0], place)
        parts = [Part(self.indices, number(0), place)]
        for position, (label, value) in zip(positions, table.items(), strict=True):
            parts += self.fixed([position]).read(value, place.within(label))
        return parts

    def check_shape(self, shape: tuple[int, ...], place: Place) -> None:
        if not self.axes:
            raise ModelError(
                "expected one value, not a list",
                place,
                'Declare the strata in the key, as in "beta[age]", or write { range = [a, b] }.',
            )
        if shape != self.shape:
            wanted = " x ".join(f"{len(axis)} ({axis.name})" for axis in self.axes)
            found = " x ".join(map(str, shape))
            raise ModelError(f"expected {wanted} values, not {found}", place)

    def array(self, value: Any, place: Place) -> list[Part]:
        cells = _cells(value, place)
        self.check_shape(cells.shape, place)
        if cells.dtype != object:
            return [Part(self.indices, Array.of(cells), place)]
        plain, others = np.zeros(cells.shape), []
        for entry, cell in np.ndenumerate(cells):
            if _is_plain(cell) and math.isfinite(cell):
                plain[entry] = cell
            else:
                others += self.fixed(entry).read(cell, place)
        return [Part(self.indices, Array.of(plain), place), *others]

    def sparse(self, matrix: Any, place: Place) -> Array:
        self.check_shape(matrix.shape, place)
        flat = np.ravel_multi_index(matrix.coords, matrix.shape)
        positions, slots = np.unique(flat, return_inverse=True)
        values = np.bincount(slots, read_floats(matrix.data, place), len(positions)).astype(float)
        return Array(self.shape, positions[values != 0], values[values != 0])

    def time_table(self, table: Mapping[str, Any], place: Place) -> TimeTable:
        if "values" not in table:
            raise ModelError("'times' needs 'values' beside it", place)
        times = read_floats(table["times"], place.within("times"))
        values = read_floats(table["values"], place.within("values"))
        return self.checked_table(times, values, table, place)

    def checked_table(
        self, times: Floats, values: Floats, table: Mapping[str, Any], place: Place
    ) -> TimeTable:
        if times.ndim != 1 or not len(times) or (np.diff(times) <= 0).any():
            raise ModelError("the times must be a list that strictly increases", place)
        if values.shape == times.shape:
            values = np.multiply.outer(values, np.ones(self.shape))
        if values.shape != (len(times), *self.shape):
            wanted = " x ".join(map(str, (len(times), *self.shape)))
            found = " x ".join(map(str, values.shape)) or "1"
            raise ModelError(f"expected {wanted} values, time first, not {found}", place)
        mode = table.get("interpolate", "step")
        if not isinstance(mode, str) or mode not in ("step", "linear"):
            remedy = suggest(mode, ("step", "linear"))
            raise ModelError('expected "step" or "linear"', place.within("interpolate"), remedy)
        return TimeTable(times, values, mode == "linear")

    def file(self, table: Mapping[str, Any], place: Place) -> Array | TimeTable:
        from symepi.model.csv_tables import read_array, read_series

        if not isinstance(table["file"], str | os.PathLike):
            raise ModelError("expected the path of a CSV file", place.within("file"))
        path = self.folder / table["file"]
        options = {key: table[key] for key in _FILE_OPTIONS if key in table}
        if self.axes and "interpolate" not in table:
            return read_array(path, self.axes, place, **options)
        times, values = read_series(path, self.axes, place, **options)
        return self.checked_table(times, values, table, place)


def in_label_order(value: Any, axes: Sequence[Stratum], place: Place) -> Any:
    """A pandas or xarray object, sorted by its labels. Other values are taken by position."""
    if hasattr(value, "dims") and hasattr(value, "coords"):
        names = [axis.name for axis in axes]
        if len(set(names)) == len(names) and set(names) <= set(value.dims):
            value = value.transpose(..., *names)
        labels = [value.indexes.get(dim) for dim in value.dims]
    elif hasattr(value, "axes") and hasattr(value, "to_numpy"):
        labels = list(value.axes)
    else:
        return value
    cells = np.asarray(value)
    for axis in range(-1, -min(len(axes), cells.ndim) - 1, -1):
        given = labels[axis]
        if given is not None and type(given).__name__ != "RangeIndex":
            positions = _match_labels(list(given), axes[axis], place)
            cells = np.take(cells, np.argsort(positions), axis=axis)
    return cells


def _match_labels(labels: Sequence[Any], stratum: Stratum, place: Place) -> list[int]:
    positions = []
    for label in labels:
        position = stratum.position(normal_name(str(label)))
        if position is None:
            remedy = suggest(label, stratum.labels, f"Its labels are {listing(stratum.labels)}.")
            cause = f"'{shorten(str(label))}' is not a label of {stratum.name}"
            raise ModelError(cause, place, remedy)
        positions.append(position)
    if sorted(positions) != list(range(len(stratum))):
        missing = [stratum.labels[k] for k in sorted(set(range(len(stratum))) - set(positions))]
        cause = f"no value for {listing(missing)}" if missing else "a label is repeated"
        raise ModelError(cause, place, f"Give each label of {stratum.name} once.")
    return positions


def _uncertain(table: Mapping[str, Any], place: Place) -> Uncertain:
    ends = table["range"]
    if not is_list(ends) or len(ends) != 2:
        raise ModelError("a range is a list of two numbers", place.within("range"))
    low, high = (read_number(end, place.within("range")) for end in ends)
    if number_of(low) > number_of(high):
        raise ModelError("the range's lower end is above its upper end", place.within("range"))
    if "value" not in table:
        return Uncertain(product([total([low, high]), Expr("inv", (number(2),))]), low, high)
    value = read_number(table["value"], place.within("value"))
    if not number_of(low) <= number_of(value) <= number_of(high):
        raise ModelError("the value lies outside its range", place.within("value"))
    return Uncertain(value, low, high)
