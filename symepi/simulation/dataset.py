"""Label flat results as an xarray Dataset."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.formats.results import Labelled
from symepi.language.dates import dates_at
from symepi.language.scenarios import names_of, unused
from symepi.language.system import Floats, System, dimension_names
from symepi.model.model import system_of
from symepi.model.overrides import Overrides

if TYPE_CHECKING:
    import xarray


def dimensions_of(system: System, name: str) -> list[str]:
    """The names of an output's strata, none of which is also the name of a variable."""
    taken = names_of(system)
    if name not in taken:
        return []
    names = dimension_names([axis.name for axis in system.axes(name)])
    for position, axis in enumerate(system.axes(name)):
        while names[position] != axis.name and names[position] in taken:
            names[position] += "_"
    return names


def shape_of(system: System, output: str) -> tuple[int, ...]:
    """An output that the model does not declare, such as Rt, has no strata."""
    return system.shape(output) if output in names_of(system) else ()


def labelled(
    system: System,
    outputs: Sequence[str],
    values: Floats,
    coordinates: Mapping[str, Any],
    attributes: Mapping[str, Any],
    extra_coordinates: Mapping[str, Any] | None = None,
    container: Any = None,
) -> xarray.Dataset:
    """`values` has an axis for each of `coordinates`, then the entries of all outputs.

    The variables are views of it. A `container` stands in for the Dataset class.
    """
    variables, labels, first = {}, {}, 0
    for name in outputs:
        shape, dimensions = shape_of(system, name), dimensions_of(system, name)
        entries = values[..., first : first + math.prod(shape)]
        variables[name] = ((*coordinates, *dimensions), entries.reshape(values.shape[:-1] + shape))
        for dimension, axis in zip(dimensions, system.axes(name) if shape else (), strict=True):
            labels[dimension] = np.asarray(axis.labels)
        first += math.prod(shape)
    every = {**coordinates, **labels, **(extra_coordinates or {})}
    if system.origin and "time" in coordinates:
        every |= date_coordinate(system, coordinates["time"], every)
    attributes = {key: _storable(value) for key, value in attributes.items()}
    return contained(Labelled(variables, every, attributes), container)


def contained(parts: Labelled, container: Any = None) -> xarray.Dataset:
    if container is None:
        return parts.dataset()
    dataset: xarray.Dataset = container(parts.variables, parts.coordinates, parts.attrs)
    return dataset


def date_coordinate(system: System, times: Floats, taken: Iterable[str] = ()) -> dict[str, Any]:
    """The dates along `time`, for a model with an origin."""
    assert system.origin is not None
    name = unused("date", {*names_of(system), *taken})
    # Left to itself, xarray may choose integers too long for the classic NetCDF format.
    encoding = {"units": f"seconds since {system.origin:%Y-%m-%d}", "dtype": "float64"}
    return {name: ("time", dates_at(system.origin, times), {}, encoding)}


def _storable(value: Any) -> Any:
    """The classic NetCDF format has no integers past 32 bits."""
    if not isinstance(value, int):
        return value
    return value if abs(value) < 2**31 else float(value) if abs(value) < 2**53 else str(value)


def run_coordinates(
    setting: Overrides, outputs: Sequence[str], repeats: int = 1, is_drawn: bool = False
) -> dict[str, Any]:
    """Along `run`: each swept parameter without strata, and the point or draw that is repeated."""
    model, taken = setting.model, names_of(system_of(setting.model))
    found: dict[str, Any] = {
        name if name in model.parameters else unused(f"initial_{name}", taken): values
        for name, values in setting.swept.items()
        if values.ndim == 1 and (name not in outputs if name in model.parameters else is_drawn)
    }
    if setting.runs and repeats > 1:
        found = {unused("draw", taken): np.arange(setting.runs)} | found
    return {name: ("run", np.repeat(values, repeats)) for name, values in found.items()}
