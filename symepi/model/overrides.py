"""The arguments `parameters` and `initial` of a run: other values, and sweeps over them."""

from __future__ import annotations

import datetime
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, SymepiWarning
from symepi.language.csv.date_cells import is_date
from symepi.language.csv.outline import TIME_TITLES
from symepi.language.system import Floats, dimension_names
from symepi.language.values import in_label_order, is_list, read_floats
from symepi.model.model import Model, named_values, start_of, system_of


@dataclass(frozen=True)
class Overrides:
    """A model, and numbers that replace some of its values.

    `given` holds the slots of each name, with a row for each run if the name is swept.
    """

    model: Model
    given: dict[str, Floats]
    swept: dict[str, Floats]
    runs: int | None

    def part(self, first: int, count: int) -> Overrides:
        """The setting of some of a sweep's runs."""
        if self.runs is None:
            return self
        rows = slice(first, first + count)
        given = {n: value[rows] if n in self.swept else value for n, value in self.given.items()}
        return Overrides(self.model, given, {n: v[rows] for n, v in self.swept.items()}, count)

    def vectors(self, time: float = 0.0) -> tuple[Floats, Floats]:
        return start_of(self.model).values(time, self.given, self.runs)


def resolve(model: Model, parameters: Any, initial: Any, redeclare: bool = False) -> Overrides:
    """Plain numbers leave the model as it is, unless `redeclare`; other values change a copy."""
    system, layout = system_of(model), start_of(model).layout
    numbers: dict[str, Floats] = {}
    swept: dict[str, Floats] = {}
    redeclared: dict[str, dict[str, Any]] = {"parameters": {}, "initial": {}}
    needs_copy = False
    for section, values in (("parameters", parameters), ("initial", initial)):
        for name, value in named_values(model, section, values).items():
            place, shape = Place((section, name)), system.shape(name)
            has_slots = name in layout.blocks and name not in layout.tables
            is_dense = has_slots and layout.support(name) is None
            if _depth(value) == len(shape) + 1:
                cells = read_floats(
                    in_label_order(value, system.axes(name), place),
                    place,
                    "pi" in system.quantities,
                    system.origin,
                )
                _check_sweep(cells, shape, swept, place)
                _warn_of_times(value, [axis.name for axis in system.axes(name)], section, place)
                swept[name] = numbers[name] = cells
                # Wherever any run is non-zero, a sparse matrix must hold an entry.
                may_be_sparse = section == "parameters" and len(shape) > 1
                value = np.abs(cells).max(axis=0) if may_be_sparse else cells[0]
            elif is_dense and not redeclare and type(value) in (int, float, np.float64):
                numbers[name] = np.broadcast_to(read_floats([value], place)[0], shape)
            elif value is None:
                raise ModelError("expected a value, not None", place)
            needs_copy |= not (is_dense and name in numbers)
            redeclared[section][name] = value
    # The copy takes all the values, since it is checked and laid out as a whole.
    model = model.replace(**redeclared) if needs_copy else model
    blocks = start_of(model).layout.blocks
    given = {}
    for name, cells in numbers.items():
        flat = cells.reshape(-1, math.prod(system.shape(name)))
        held = flat if blocks[name].positions is None else flat[:, blocks[name].positions]
        given[name] = held if name in swept else held[0]
    return Overrides(model, given, swept, next((len(cells) for cells in swept.values()), None))


def _warn_of_times(value: Any, strata: list[str], section: str, place: Place) -> None:
    """A sweep whose runs are labelled by time was most likely meant as a time series."""
    if hasattr(value, "dims") and hasattr(value, "coords"):
        names = dimension_names(strata)
        title = next((dim for dim in value.dims if dim not in names), value.dims[0])
        labels, times = value[title].to_index(), f'series["{title}"]'
    elif hasattr(value, "axes") and hasattr(value, "to_numpy"):
        title, labels, times = value.index.name, value.index, "series.index"
    else:
        return
    first = labels[0]
    is_dated = isinstance(first, datetime.date | datetime.timedelta) or is_date(str(first))
    if is_dated or str(title).lower() in TIME_TITLES or hasattr(labels, "to_timestamp"):
        remedy = f'For a value that follows time, give {{"times": {times}, "values": series}}.'
        if section == "initial":
            remedy = "To start from one of the times, select it."
        message = (
            f"{place.heading()}: this is a sweep, with a run for each of its times. {remedy} "
            "To confirm the sweep, give series.values."
        )
        warnings.warn(message, SymepiWarning, stacklevel=5)


def _depth(value: Any) -> int:
    if hasattr(value, "tocoo") or not is_list(value):
        return 0
    if hasattr(value, "ndim"):
        return int(value.ndim)
    depth = 0
    while is_list(value) and depth < 32:
        depth, value = depth + 1, value[0] if len(value) else None
    return depth


def _check_sweep(
    cells: Floats, shape: tuple[int, ...], swept: dict[str, Floats], place: Place
) -> None:
    if cells.shape[1:] != shape or not len(cells):
        wanted, found = " x ".join(map(str, ("runs", *shape))), " x ".join(map(str, cells.shape))
        raise ModelError(f"a sweep has the shape {wanted}, not {found}", place)
    for name, other in swept.items():
        if len(other) != len(cells):
            cause = f"this sweep has {len(cells)} values, but that of '{name}' has {len(other)}"
            raise ModelError(cause, place, "Sweeps are zipped, so they need equal lengths.")
