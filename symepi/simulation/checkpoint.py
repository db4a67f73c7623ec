"""What a resumable result carries: arrays and notes, packed into one attribute of text."""

from __future__ import annotations

import base64
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, shorten
from symepi.simulation.arguments import check_memory

ATTRIBUTE = "checkpoint"
PLACE = Place(("resume",))
_FORMAT = 1
_ROWS = "the runs"
_DAMAGE = (ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Checkpoint:
    """`notes` are plain JSON. `runs` are the rows that the result still holds; None for one run."""

    notes: dict[str, Any]
    arrays: dict[str, Any]
    runs: Any = None

    def text(self) -> str:
        """An attribute survives selection, NetCDF and pickling, and adds nothing to the outputs."""
        notes = json.dumps(self.notes | {"format": _FORMAT, "arrays": list(self.arrays)})
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            parts = [notes.encode(), *map(_bytes_of, self.arrays.values())]
            for position, part in enumerate(parts):
                archive.writestr(zipfile.ZipInfo(str(position)), part, zipfile.ZIP_DEFLATED, 1)
        return base64.b64encode(packed.getvalue()).decode()

    def rows(self, name: str) -> Any:
        """Of an array with a row for each run, or one for all."""
        rows = self.arrays[name]
        return rows if len(rows) == 1 else rows[np.atleast_1d(self.runs)]


def read_checkpoint(result: Any) -> Checkpoint:
    """Of a result, or of the NetCDF file that it was saved as."""
    if isinstance(result, str | os.PathLike):
        result = _opened(result)
    if not hasattr(result, "attrs") or not hasattr(result, "coords"):
        cause = f"expected a result of simulate or its .nc file, not {shorten(repr(result))}"
        raise ModelError(cause, PLACE)
    if ATTRIBUTE not in result.attrs:
        cause = "this result does not hold the state that a run goes on from"
        raise ModelError(cause, PLACE, "Simulate it with resumable=True.")
    try:
        with zipfile.ZipFile(io.BytesIO(base64.b64decode(result.attrs[ATTRIBUTE]))) as archive:
            size = sum(part.file_size for part in archive.infolist())
            check_memory(size // 4, "Resume it on a larger machine.")
            notes = json.loads(archive.read("0"))
            arrays = {
                name: np.load(io.BytesIO(archive.read(str(position))), allow_pickle=False)
                for position, name in enumerate(notes["arrays"], 1)
            }
        version, end, count = notes["format"], float(notes["time"]), len(arrays["states"])
    except ModelError:
        raise
    except _DAMAGE:
        raise ModelError(f"the attribute '{ATTRIBUTE}' is damaged", PLACE) from None
    if version != _FORMAT:
        raise ModelError("a later version of symepi wrote this result", PLACE, "Upgrade symepi.")
    times: Any = np.ravel(result.coords["time"]) if "time" in result.coords else []
    if not len(times) or max(times) != end:
        cause = f"the state that this result holds is of t = {end:g}, which is not its last time"
        raise ModelError(cause, PLACE, "Resume the last piece, as simulate returned it.")
    runs = result.coords["run"].values if "run" in result.coords else None
    is_known = count == 1 if runs is None else np.isin(runs, np.arange(count)).all() and runs.size
    if not is_known:
        cause = "the runs of this result are not those whose states it holds"
        raise ModelError(cause, PLACE, "Select runs with isel or sel, and keep their numbers.")
    saved = Checkpoint(notes, arrays, None if runs is None else runs.astype(int))
    _check_marks(result, saved, int(np.argmax(times)))
    return saved


def marks_of(values: Any) -> Any:
    """A number for each row of values, whatever their order, and also in single precision."""
    with np.errstate(over="ignore"):
        single = np.asarray(values, dtype=np.float32).reshape(len(values), -1) + np.float32(0)
    bits = np.where(np.isnan(single), 1, single.view(np.uint32)).astype(np.uint64)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    return (bits ^ (bits >> np.uint64(29))).sum(axis=1)


def _check_marks(result: Any, saved: Checkpoint, last: int) -> None:
    """xarray keeps the first attribute when results are joined, and when runs are renumbered."""
    shapes: Mapping[str, Mapping[str, int]] = saved.notes.get("shapes", {})
    variables = getattr(result, "data_vars", {})
    for name in filter(variables.__contains__, shapes):
        values = variables[name].isel(time=last, missing_dims="ignore")
        if saved.runs is not None and "run" in values.dims:
            values = values.transpose("run", ...)
        else:
            values = values.expand_dims(_ROWS)
        sizes, own = dict(list(values.sizes.items())[1:]), shapes[name]
        is_joined = any(size > own.get(str(dim), 1) for dim, size in sizes.items())
        # A selection of strata cannot be compared.
        is_whole = values[0].size == math.prod(own.values())
        marks = saved.rows(f"mark {name}")
        if is_joined or (is_whole and (marks_of(values.values) != marks).any()):
            cause = f"the last values of '{name}' are not those of the runs whose states it holds"
            remedy = (
                "Resume each result as simulate returned it, before it is joined, renumbered or "
                "edited. To change a value, give it in `initial` or `parameters`."
            )
            raise ModelError(cause, PLACE, remedy)


def _bytes_of(array: Any) -> bytes:
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def _opened(path: Any) -> Any:
    import xarray

    place = Place(file=os.fspath(path))
    if not os.path.isfile(path):
        raise ModelError("there is no such file", place)
    try:
        with xarray.open_dataset(path, decode_times=False) as stored:
            if stored.sizes.get("time"):
                return stored.isel(time=[int(np.argmax(stored["time"].values))]).load()
            return stored.load()
    except (OSError, *_DAMAGE):
        remedy = "Save a result of resumable=True as a .nc file."
        raise ModelError("this is not a NetCDF file that can be read", place, remedy) from None
