"""Write a result, an xarray Dataset, as CSV or NetCDF."""

from __future__ import annotations

import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from symepi.errors import ModelError, Place
from symepi.formats.atomic import atomic_path, check_target

if TYPE_CHECKING:
    import xarray

_ROW_DIMENSIONS = ("run", "time")
_CELLS_AT_ONCE = 200_000
# Where a spreadsheet would start a formula, whichever separator it splits at.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])")
_NETCDF_VARIABLE_BYTES = 2**31 - 4


@dataclass(frozen=True)
class Labelled:
    """The arguments of a Dataset. CSV needs no more, and xarray takes a second to import."""

    variables: dict[str, Any]
    coordinates: dict[str, Any]
    attrs: dict[str, Any]

    @staticmethod
    def of(dataset: xarray.Dataset) -> Labelled:
        coordinates = {str(name): (name, dataset[name].values) for name in dataset.dims}
        others = {str(n): (*c.dims, c.values) for n, c in dataset.coords.items() if c.ndim == 1}
        variables = {str(name): (v.dims, v.values) for name, v in dataset.data_vars.items()}
        return Labelled(variables, coordinates | others, dataset.attrs)

    def dataset(self) -> xarray.Dataset:
        import xarray

        return xarray.Dataset(self.variables, self.coordinates, self.attrs)


def scenario_dimension(layouts: Iterable[Sequence[Any]]) -> str:
    """Its name, given each variable's dimensions, or else "". A stratum would follow `time`."""
    firsts = (str(dimensions[0]) for dimensions in layouts if "time" in dimensions)
    return next((name for name in firsts if name.rstrip("_") == "scenario"), "")


def write_result(
    result: xarray.Dataset | Labelled, path: str | os.PathLike[str], rows: Sequence[str] = ()
) -> None:
    target = check_target(path, (".csv", ".nc"))
    with atomic_path(target) as temporary:
        if target.suffix.lower() == ".nc":
            dataset = result.dataset() if isinstance(result, Labelled) else result
            _for_netcdf(dataset, Place(file=str(target))).to_netcdf(temporary, engine="scipy")
        else:
            with temporary.open("w", encoding="utf-8", newline="") as stream:
                write_csv(result, stream, rows)


def write_csv(result: xarray.Dataset | Labelled, stream: TextIO, rows: Sequence[str] = ()) -> None:
    """A row for each scenario, run and time, or along the dimensions `rows`; and a column for each
    entry, such as `S[child]`."""
    result = result if isinstance(result, Labelled) else Labelled.of(result)
    coordinates = {
        name: value if isinstance(value, tuple) else (name, value)
        for name, value in result.coordinates.items()
    }
    leading = scenario_dimension(dimensions for dimensions, _ in result.variables.values())
    rows = [name for name in rows or (leading, *_ROW_DIMENSIONS) if name in coordinates]
    shape = [len(coordinates[name][1]) for name in rows]
    beside = [n for n, (along, *_) in coordinates.items() if along in rows and along != n]
    swept = sorted(beside, key=lambda name: coordinates[name][0] == "run")
    columns = {name: (coordinates[name][:1], coordinates[name][1]) for name in [*rows, *swept]}
    columns = {name: (along, _spelt(values)) for name, (along, values) in columns.items()}

    # Views over the row dimensions, so that only one block of rows is ever copied.
    header: list[str] = []
    views = []
    for name, (dimensions, values) in (columns | result.variables).items():
        across = [dimension for dimension in dimensions if dimension not in rows]
        header += _titles(name, {dimension: coordinates[dimension][1] for dimension in across})
        order = [dimensions.index(d) for d in (*rows, *across) if d in dimensions]
        absent = tuple(k for k, row in enumerate(rows) if row not in dimensions)
        view = np.expand_dims(np.transpose(values, order), absent)
        views.append(np.broadcast_to(view, (*shape, *view.shape[len(rows) :])))
    stream.write(",".join(map(text_cell, header)) + "\n")
    count, block = math.prod(shape), max(1, _CELLS_AT_ONCE // len(header))
    for first in range(0, count, block):
        numbers = np.arange(first, min(first + block, count))
        chosen = np.unravel_index(numbers, shape) if rows else ()
        cells = np.hstack([_cells(view[chosen].reshape(len(numbers), -1)) for view in views])
        stream.write("".join([",".join(map(str, row)) + "\n" for row in cells.tolist()]))


def text_cell(text: str) -> str:
    """Text as a CSV cell that no spreadsheet takes for a formula."""
    text = _FORMULA_START.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]', text) else text


def _titles(name: str, axes: Mapping[str, Any]) -> Iterator[str]:
    for labels in itertools.product(*(np.asarray(axis).tolist() for axis in axes.values())):
        entry = dict(zip(axes, map(str, labels), strict=True))
        bound = f"_{entry.pop('bound')}" if "bound" in entry else ""
        yield f"{name}{bound}" + (f"[{','.join(entry.values())}]" if entry else "")


def _spelt(values: Any) -> Any:
    """Dates as text, with the time of day unless all are at midnight."""
    if np.asarray(values).dtype.kind != "M":
        return values
    is_daily = (values == values.astype("M8[D]")).all()
    return np.datetime_as_string(values, "D" if is_daily else "s")


def _cells(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Objects whose `str` is the cell: every digit of a double, and no point in a count."""
    if values.dtype.kind not in "biuf":
        texts = [text_cell(str(value)) for value in values.flat]
        return np.array(texts, dtype=object).reshape(values.shape)
    cells = values.astype(object)
    if values.dtype.kind == "f":
        whole = (np.abs(values) < 2**53) & (values == np.floor(values))
        cells[whole] = values[whole].astype(np.int64)
    return cells


def _for_netcdf(dataset: xarray.Dataset, place: Place) -> xarray.Dataset:
    """The classic format has no 64-bit integers and no nested attributes."""
    import xarray

    def converted(name: Any) -> xarray.Variable:
        variable = dataset.variables[name]
        values = variable.values
        if values.nbytes > _NETCDF_VARIABLE_BYTES:
            remedy = "Write a .csv file, or ask for fewer runs or times."
            raise ModelError(f"'{name}' is past NetCDF's limit of 2 GB a variable", place, remedy)
        if values.dtype.kind in "iu" and values.size and np.abs(values).max() >= 2**31:
            values = values.astype(float)
        dimensions = [_netcdf_name(dimension) for dimension in variable.dims]
        notes = attributes(variable.attrs) | _long_name(name)
        encoding = variable.encoding if values.dtype.kind == "M" else None
        return xarray.Variable(dimensions, values, notes, encoding)

    def attributes(given: dict[Any, Any]) -> dict[str, Any]:
        return {_netcdf_name(k): _attribute(v) for k, v in given.items() if v is not None}

    return xarray.Dataset(
        {_netcdf_name(name): converted(name) for name in dataset.data_vars},
        {_netcdf_name(name): converted(name) for name in dataset.coords},
        attributes(dataset.attrs),
    )


def _netcdf_name(name: object) -> str:
    """SciPy writes names in Latin-1 and others read UTF-8, so only ASCII is safe: β is u03b2."""
    text = re.sub(r"[^\x00-\x7f]", lambda match: f"u{ord(match.group()):04x}", str(name))
    # The format keeps the names of its types for itself. No name of a model holds a hyphen.
    reserved = "byte char short ushort int uint int64 uint64 float real double bool string"
    return f"{text}-" if text in reserved.split() else text


def _long_name(name: object) -> dict[str, str]:
    return {} if _netcdf_name(name) == name else {"long_name": str(name)}


def _attribute(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, float):
        return np.float64(value)
    if isinstance(value, str) or (type(value) is int and abs(value) < 2**31):
        return value
    return json.dumps(value, default=str)
