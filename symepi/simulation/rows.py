"""The flat arguments of a Simulator: by position or, where they carry labels, by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.dates import in_days
from symepi.language.system import Floats
from symepi.language.tokens import normal_name
from symepi.language.values import in_label_order
from symepi.model.layout import Layout


class Rows:
    """Reads one row, or a row for each run, of the entries of `names`."""

    def __init__(self, layout: Layout, names: Iterable[str], argument: str) -> None:
        self.layout, self.names, self.place = layout, tuple(names), Place((argument,))
        self.entries = tuple(entry for name in self.names for entry in layout.entry_names(name))

    def read(self, values: Any) -> Floats:
        try:
            labelled = None if _is_plain(values) else _by_label(values)
            rows = self._numbers(values) if labelled is None else self._ordered(labelled)
        except ModelError:
            raise
        except (TypeError, ValueError, OverflowError):
            rows = np.zeros(())
        if rows.ndim not in (1, 2) or rows.shape[-1] != len(self.entries) or 0 in rows.shape[:-1]:
            raise ModelError(
                f"expected {len(self.entries)} numbers, or a row of them for each run, "
                f"not {shorten(repr(values))}",
                self.place,
                f"The order is {listing(self.entries, 20)}.",
            )
        return rows

    def _numbers(self, values: Any) -> Floats:
        cells = np.asarray(values)
        if cells.dtype.kind not in "iuf":
            cells = in_days(values, self.layout.system.origin, self.place)
        return np.asarray(cells, dtype=float)

    def _ordered(self, labelled: Iterable[tuple[Any, Any]]) -> Floats:
        system, known = self.layout.system, set(self.entries)
        columns: dict[str, Floats] = {}
        for label, value in labelled:
            name = normal_name(str(label)).replace(", ", ",")
            if name in known:
                found = {name: self._numbers(value)}
            elif name in self.names:
                found = self._entries_of(name, value)
            elif name.partition("[")[0] in (*system.definitions, *system.counts, *system.reactions):
                # Results hold these too.
                continue
            else:
                remedy = suggest(name, self.entries, f"The names are {listing(self.entries, 20)}.")
                raise ModelError(f"'{shorten(name)}' is not among its names", self.place, remedy)
            for entry in found.keys() & columns.keys():
                raise ModelError(f"'{entry}' is given twice", self.place)
            columns |= found
        if missing := [entry for entry in self.entries if entry not in columns]:
            raise ModelError(f"there is no value for {listing(missing)}", self.place)
        return np.stack(np.broadcast_arrays(*map(columns.__getitem__, self.entries)), axis=-1)

    def _entries_of(self, name: str, value: Any) -> dict[str, Floats]:
        system, place = self.layout.system, self.place.within(name)
        cells = self._numbers(in_label_order(value, system.axes(name), place))
        shape, held = system.shape(name), self.layout.blocks[name].positions
        lead = cells.shape[: -len(shape)]
        flat = np.broadcast_to(cells, lead + shape).reshape(*lead, -1)
        if held is not None and np.delete(flat, held, axis=-1).any():
            raise ModelError("the model holds no entry where its own matrix is 0", place)
        columns = (flat if held is None else flat[..., held]).T
        return dict(zip(self.layout.entry_names(name), columns, strict=True))


def _is_plain(values: Any) -> bool:
    return type(values) is list or (type(values) is np.ndarray and not values.dtype.names)


def _by_label(values: Any) -> Iterable[tuple[Any, Any]] | None:
    """The columns of a mapping, a record array, or a pandas or xarray object that has names."""
    if isinstance(values, Mapping):
        return values.items()
    if isinstance(values, tuple) and hasattr(values, "_fields"):
        return zip(values._fields, values, strict=True)
    if fields := getattr(getattr(values, "dtype", None), "names", None):
        return [(name, values[name]) for name in fields]
    if hasattr(values, "dims"):
        axes = [values.indexes.get(dimension) for dimension in values.dims]
    else:
        axes = getattr(values, "axes", [])
    for axis in reversed(range(len(axes))):
        if axes[axis] is not None and any(isinstance(label, str) for label in axes[axis]):
            return zip(axes[axis], np.moveaxis(np.asarray(values), axis, 0), strict=True)
    return None
