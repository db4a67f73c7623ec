"""What a resumable result carries: arrays and notes, packed into one attribute of text."""

from __future__ import annotations

import base64
import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, shorten
from symepi.simulation.arguments import check_memory

ATTRIBUTE = "checkpoint"
PLACE = Place(("resume",))
_FORMAT = 1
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
    return Checkpoint(notes, arrays, None if runs is None else runs.astype(int))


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
            return stored.coords.to_dataset().load().assign_attrs(stored.attrs)
    except (OSError, *_DAMAGE):
        remedy = "Save a result of resumable=True as a .nc file."
        raise ModelError("this is not a NetCDF file that can be read", place, remedy) from None
