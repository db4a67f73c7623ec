"""Label flat results as an xarray Dataset."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.language.system import Floats, System, dimension_names
from symepi.model.overrides import Overrides

if TYPE_CHECKING:
    import xarray


def dimensions_of(system: System, name: str) -> list[str]:
    """The names of an output's strata, none of which is also the name of a variable."""
    taken = {*system.quantities, *system.reactions, *system.strata}
    names = dimension_names([axis.name for axis in system.axes(name)])
    for position, axis in enumerate(system.axes(name)):
        while names[position] != axis.name and names[position] in taken:
            names[position] += "_"
    return names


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
        shape, dimensions = system.shape(name), dimensions_of(system, name)
        entries = values[..., first : first + math.prod(shape)]
        variables[name] = ((*coordinates, *dimensions), entries.reshape(values.shape[:-1] + shape))
        for dimension, axis in zip(dimensions, system.axes(name), strict=True):
            labels[dimension] = np.asarray(axis.labels)
        first += math.prod(shape)
    every = {**coordinates, **labels, **(extra_coordinates or {})}
    if container is None:
        import xarray

        container = xarray.Dataset
    dataset: xarray.Dataset = container(variables, every, dict(attributes))
    return dataset


def sweep_coordinates(setting: Overrides, outputs: Sequence[str]) -> dict[str, Any]:
    """Each swept parameter without strata, along `run`."""
    return {
        name: ("run", values)
        for name, values in setting.swept.items()
        if values.ndim == 1 and name in setting.model.parameters and name not in outputs
    }
