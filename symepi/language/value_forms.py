"""The forms of a parameter or an initial value: lists, labels, ranges, time tables and files."""

from __future__ import annotations

import datetime
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, listing, suggest
from symepi.language import limits, priors
from symepi.language.csv.options import FILE_KEYS, read_options
from symepi.language.dates import Origin, in_days
from symepi.language.expression import (
    Expr,
    Index,
    constant,
    exact,
    number,
    walk,
)
from symepi.language.operations import number_of
from symepi.language.system import Array, Floats, Integers, Part, Stratum, TimeTable, Uncertain
from symepi.language.values import (
    cells_of,
    check_keys,
    describe,
    in_label_order,
    is_list,
    is_plain,
    label_position,
    match_labels,
    read_expression,
    read_floats,
    read_number,
)

_NOTES = ("description",)
_FORMS = {
    "file": ("file", "interpolate", "period", *FILE_KEYS),
    "times": ("times", "values", "interpolate", "period"),
    "entries": ("entries",),
    "at_start": ("at_start",),
    "value": ("value",),
    **dict.fromkeys(priors.KEYS, ()),
}
_KEYS = {key for form in _FORMS.values() for key in form} | {*_NOTES, *priors.KEYS}


@dataclass(frozen=True)
class ValueReader:
    """Reads the value of the entries `indices`, whose letters run over `axes`."""

    indices: tuple[Index, ...]
    axes: tuple[Stratum, ...]
    folder: Path
    shadows_pi: bool = False
    origin: Origin = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    def read(self, value: Any, place: Place) -> list[Part]:
        if math.prod(self.shape) > 2**62:
            raise ModelError("the number of entries is past the limit of 4.6e18", place)
        if isinstance(value, Array):
            return [Part(self.indices, value, place)]
        if hasattr(value, "tocoo"):
            return [Part(self.indices, self.sparse(value.tocoo(), place), place)]
        if isinstance(value, Mapping):
            return self.mapping(value, place)
        if is_list(value):
            return self.array(in_label_order(value, self.axes, place), place)
        return [Part(self.indices, *read_expression(value, place))]

    def mapping(self, table: Mapping[Any, Any], place: Place) -> list[Part]:
        if self.axes:
            labels = [key for key in table if self.axes[0].position(key) is not None]
            rest = {key: table[key] for key in table.keys() - labels}
            # A label may be spelt like a keyword; all the labels together are never keywords.
            is_labelled = len(labels) == len(self.axes[0]) or not _KEYS.issuperset(labels)
            if is_labelled and not rest.keys() & _KEYS - set(_NOTES):
                _check_strings(rest, _NOTES, place)
                kept = {k: v for k, v in table.items() if k not in _NOTES or k not in rest}
                return self.by_label(kept, place)
            if table and not any(suggest(key, _KEYS) for key in itertools.islice(table, 9)):
                return self.by_label(table, place)
        check_keys(table, sorted(_KEYS), place)
        form = next((form for form in _FORMS if form in table), None)
        if form is None:
            raise ModelError("the value is missing", place, f"Give one of {listing(_FORMS)}.")
        doubts = () if form == "at_start" else priors.KEYS
        for key in table:
            if key not in (*_FORMS[form], *_NOTES, *doubts):
                raise ModelError(f"'{key}' cannot stand beside '{form}'", place.within(key))
        _check_strings(table, _NOTES, place)
        if table.keys() & set(priors.KEYS):
            return self.uncertain(table, place)
        if form == "entries":
            return [Part(self.indices, self.entries(table[form], place.within(form)), place)]
        if form == "file":
            return [Part(self.indices, self.file(table, place), place)]
        if form == "times":
            return [Part(self.indices, self.time_table(table, place), place)]
        inner = table[form] if isinstance(table[form], Mapping) else {}
        keys = {key for key in inner if not self.axes or self.axes[0].position(key) is None}
        if "at_start" in keys or keys - set(_NOTES) == {"value"}:
            raise ModelError(f"'{form}' cannot hold another table of this kind", place)
        return self.read(table[form], place)

    def uncertain(self, table: Mapping[Any, Any], place: Place) -> list[Part]:
        """A range or a prior applies to each entry, and to each value of a time table."""
        doubt = priors.read_uncertainty(table, place, self.numbers)
        rest = {key: value for key, value in table.items() if key not in (*priors.KEYS, *_NOTES)}
        if not rest:
            return [Part(self.indices, priors.with_usual_value(doubt, place), place)]
        parts, own = [], place.within("value") if "value" in rest else place
        for part in self.mapping(rest, place):
            if isinstance(part.value, TimeTable):
                priors.check_inside(part.value.values, doubt, place)
                parts.append(replace(part, value=replace(part.value, uncertain=doubt)))
            elif isinstance(part.value, Expr):
                value = self.numbers(part.value, own.holding(part.place.text))
                parts.append(Part(part.indices, replace(doubt, value=value), place))
            elif isinstance(part.value, Array):
                parts += self.each_entry(part.value, doubt, place)
            else:
                raise ModelError("a value with a range or a prior cannot hold another", own)
        parts = list({part.indices: part for part in parts}.values())
        if parts[0].indices != self.indices:
            parts[0] = replace(parts[0], indices=self.indices)
        for part in parts:
            if isinstance(part.value, Uncertain):
                priors.check_inside(number_of(part.value.value), doubt, own)
        return parts

    def each_entry(self, array: Array, doubt: Uncertain, place: Place) -> list[Part]:
        if math.prod(self.shape) > limits.UNCERTAIN_CELLS:
            cause = f"a list with a range or a prior has at most {limits.UNCERTAIN_CELLS:,} entries"
            raise ModelError(cause, place, "Give one value for all entries.")
        return [
            Part(self.fixed(entry).indices, replace(doubt, value=number(float(cell))), place)
            for entry, cell in np.ndenumerate(array.dense())
        ]

    def numbers(self, value: Any, place: Place) -> Expr:
        return read_number(value, place, self.shadows_pi, self.origin)

    def fixed(self, positions: Sequence[int]) -> ValueReader:
        """The reader of the entries whose leading letters have these positions."""
        remaining = list(positions)
        indices = [
            Index(offset=remaining.pop(0)) if index.letter and remaining else index
            for index in self.indices
        ]
        return replace(self, indices=tuple(indices), axes=self.axes[len(positions) :])

    def by_label(self, table: Mapping[Any, Any], place: Place) -> list[Part]:
        positions = match_labels(list(table), self.axes[0], place)
        # Plain numbers join in one array; a part for each would cost time in the square.
        stride = math.prod(self.shape[1:])
        flat: list[Any] = [[]]
        values: list[Any] = [[]]
        parts = []
        for position, (label, value) in sorted(zip(positions, table.items(), strict=True)):
            if stride == 1 and is_plain(value) and math.isfinite(value):
                flat.append([position])
                values.append([float(value)])
                continue
            first, *others = self.fixed([position]).read(value, place.within(label))
            if isinstance(first.value, Array):
                flat.append(first.value.positions + position * stride)
                values.append(first.value.values)
            parts += others if isinstance(first.value, Array) else [first, *others]
        joined = np.concatenate([np.asarray(block, np.int64) for block in flat])
        return [Part(self.indices, self.gathered(joined, np.concatenate(values)), place), *parts]

    def gathered(self, flat: Integers, values: Floats) -> Array:
        """The array of these entries. Those at one position add up."""
        positions, slots = np.unique(flat, return_inverse=True)
        values = np.bincount(slots, values, len(positions)).astype(float)
        return Array(self.shape, positions[values != 0], values[values != 0])

    def entries(self, rows: Any, place: Place) -> Array:
        """Rows of labels and a value; all other entries are zero."""
        form = ", ".join([*(axis.name for axis in self.axes), "value"])
        if not self.axes:
            raise ModelError("only a name with strata has entries", place)
        if not isinstance(rows, list | tuple) or not all(
            isinstance(row, list | tuple) and len(row) == len(self.axes) + 1 for row in rows
        ):
            raise ModelError(f"expected a list of rows [{form}]", place)
        subscripts = [
            np.array([label_position(row[k], axis, place) for row in rows], dtype=np.int64)
            for k, axis in enumerate(self.axes)
        ]
        flat = np.ravel_multi_index(subscripts, self.shape)
        values = read_floats([row[-1] for row in rows], place, self.shadows_pi, self.origin)
        if values.ndim != 1 or len(set(flat.tolist())) < len(flat):
            raise ModelError("each entry takes one row, with one value", place)
        return self.gathered(flat, values)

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
        cells = cells_of(value, place, self.origin)
        self.check_shape(cells.shape, place)
        if cells.dtype != object:
            return [Part(self.indices, Array.of(cells), place)]
        plain, others = np.zeros(cells.shape), []
        for entry, cell in np.ndenumerate(cells):
            if is_plain(cell) and math.isfinite(cell):
                plain[entry] = cell
            else:
                others += self.fixed(entry).read(cell, place)
        if len(others) > limits.EXACT_CELLS:
            # A long table holds doubles, since a part for each cell costs time in the square.
            free = [k for k, index in enumerate(self.indices) if index.letter]
            values = [constant(p.value) if isinstance(p.value, Expr) else None for p in others]
            for part, value in zip(others, values, strict=True):
                if value is not None:
                    plain[tuple(part.indices[k].offset for k in free)] = value
            others = [part for part, value in zip(others, values, strict=True) if value is None]
        return [Part(self.indices, Array.of(plain), place), *others]

    def sparse(self, matrix: Any, place: Place) -> Array:
        self.check_shape(matrix.shape, place)
        flat = np.ravel_multi_index(matrix.coords, matrix.shape)
        return self.gathered(flat, read_floats(matrix.data, place))

    def time_table(self, table: Mapping[str, Any], place: Place) -> TimeTable:
        if "values" not in table:
            raise ModelError("'times' needs 'values' beside it", place)
        times = read_floats(table["times"], place.within("times"), self.shadows_pi, self.origin)
        given = table["values"]
        if getattr(given, "ndim", 0) > len(self.axes):
            given = in_label_order(given, self.axes, place.within("values"))
        values = read_floats(given, place.within("values"), self.shadows_pi, self.origin)
        return self.checked_table(times, values, table, place)

    def checked_table(
        self, times: Floats, values: Floats, table: Mapping[str, Any], place: Place
    ) -> TimeTable:
        if times.ndim != 1 or not len(times) or (np.diff(times) <= 0).any():
            raise ModelError("the times must be a list that strictly increases", place)
        if len(times) * math.prod(self.shape) > limits.INSTANCES:
            raise ModelError(f"the table is past the limit of {limits.INSTANCES:,} values", place)
        if values.shape == times.shape:
            values = np.moveaxis(np.broadcast_to(values, (*self.shape, len(times))), -1, 0)
        if values.shape != (len(times), *self.shape):
            wanted = " x ".join(map(str, (len(times), *self.shape)))
            found = " x ".join(map(str, values.shape)) or "1"
            raise ModelError(f"expected {wanted} values, time first, not {found}", place)
        mode = table.get("interpolate", "step")
        if not isinstance(mode, str) or mode not in ("step", "linear"):
            remedy = suggest(mode, ("step", "linear"))
            raise ModelError('expected "step" or "linear"', place.within("interpolate"), remedy)
        checked = TimeTable(times, values, mode == "linear")
        return self.repeating(checked, table["period"], place) if "period" in table else checked

    def repeating(self, table: TimeTable, given: Any, place: Place) -> TimeTable:
        place = place.within("period")
        is_duration = isinstance(given, datetime.timedelta | np.timedelta64)
        given = in_days(given, self.origin, place) if is_duration else given
        expr = read_expression(given, place)[0]
        if any(node.op == "date" for node in walk(expr)):
            raise ModelError("a period is a length of time, not a date", place)
        period = number_of(read_number(given, place, self.shadows_pi))
        first, last = table.times[0], table.times[-1]
        if period <= 0 or not first < first + period < math.inf:
            raise ModelError("the period must be positive, and within floating point", place)
        end = float(exact(first) + exact(period))
        if last > end:
            cause = f"the times span {last - first:g}, which is more than the period"
            raise ModelError(cause, place, "Give the times of one period alone.")
        if last == end and not table.linear and (table.values[0] != table.values[-1]).any():
            cause = f"the next period begins at {last:g}, so the last value would never hold"
            raise ModelError(cause, place, "Leave out the last time, or lengthen the period.")
        return replace(table, period=period)

    def file(self, table: Mapping[str, Any], place: Place) -> Expr | Array | TimeTable:
        from symepi.language.csv.tables import read_table

        if not isinstance(table["file"], str | os.PathLike):
            raise ModelError("expected the path of a CSV file", place.within("file"))
        path = self.folder / os.path.expanduser(table["file"])
        if not os.path.exists(path):
            path = Path(str(path).replace("\\", "/"))
        name = place.key[1].partition("[")[0].strip() if len(place.key) > 1 else ""
        options = read_options(table, place, self.origin, name)
        mode = table.get("interpolate", "step" if "period" in table else None)
        content = read_table(path, self.axes, place, options, None if mode is None else str(mode))
        if isinstance(content, tuple):
            return self.checked_table(*content, table, place)
        return content if isinstance(content, Array) else number(content)


def _check_strings(table: Mapping[str, Any], keys: Sequence[str], place: Place) -> None:
    for key in keys:
        if not isinstance(table.get(key, ""), str):
            raise ModelError(f"expected a string, not {describe(table[key])}", place.within(key))
