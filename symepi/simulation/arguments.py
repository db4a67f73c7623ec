"""Check the arguments that every simulation takes."""

from __future__ import annotations

import contextlib
import hashlib
import math
import numbers
import os
import secrets
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, shorten
from symepi.language import limits
from symepi.language.dates import Origin, in_days
from symepi.language.system import Floats
from symepi.language.values import unwrapped

_SMALL_RESULT = 2**26
# Up to here, Python checks times more quickly than NumPy.
_FEW_TIMES = 400


class _DefaultMethod(str):
    """Not given by the caller, so that a resumed run keeps its own."""


AUTO = _DefaultMethod("auto")


def read_start(start: object, origin: Origin = None) -> float:
    start = in_days(unwrapped(start), origin, Place(("start",)))
    if not isinstance(start, bool) and isinstance(start, numbers.Real):
        with contextlib.suppress(OverflowError):
            if math.isfinite(start):
                return float(start)
    raise ModelError(f"expected a finite time, not {shorten(repr(start))}", Place(("start",)))


def read_times(times: Any, start: float, origin: Origin = None) -> Floats:
    is_plain = type(times) is np.ndarray and times.dtype == float and times.ndim == 1
    if is_plain and 0 < len(times) <= _FEW_TIMES:
        listed = times.tolist()
        if start <= listed[0] and math.isfinite(sum(listed)) and listed == sorted(listed):
            return np.array(times)
    place = Place(("times",))
    try:
        if hasattr(times, "__len__") and np.ndim(times[:0] if isinstance(times, range) else times):
            _check_count(len(times), place)
        given = np.asarray(in_days(times, origin, place))
        if given.dtype.kind not in "iufO" or given.ndim > 1:
            raise TypeError
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        cause = f"expected a list of numbers, not {shorten(repr(times))}"
        raise ModelError(cause, place, "For example: numpy.linspace(0, 100, 101).") from None
    if not len(values) or not np.isfinite(values).all():
        raise ModelError("there must be at least one time, and all must be finite", place)
    if (falls := np.flatnonzero(np.diff(values) < 0)).size:
        earlier, later = values[falls[0] : falls[0] + 2]
        raise ModelError(f"the times must ascend, but {later:g} follows {earlier:g}", place)
    if values[0] < start:
        cause = f"the first time, {values[0]:g}, lies before the start, {start:g}"
        raise ModelError(cause, place, "The initial values hold at `start`; set that too.")
    return values


def _check_count(count: int, place: Place) -> None:
    if count > limits.OUTPUT_TIMES:
        raise ModelError(f"there are more than the limit of {limits.OUTPUT_TIMES:,} times", place)


def read_runs(runs: object, sweep: int | None) -> int | None:
    if runs is None:
        return sweep
    count = whole_number(runs, "runs")
    if sweep not in (None, count):
        cause = f"{count} runs were asked for, but the sweep has {sweep} values"
        raise ModelError(cause, Place(("runs",)), "To run each several times, give repeats.")
    return count


def read_seed(seed: object, method: str, stochastic: bool, bits: int = 31) -> int | None:
    """The seed of a stochastic method or else a fresh one, which by default NetCDF can hold."""
    if not stochastic:
        if seed is not None:
            raise ModelError(
                f"the method {method} does not use 'seed'", remedy="It is deterministic."
            )
        return None
    if isinstance(seed, str) and seed.isdecimal() and len(seed) < limits.NUMBER_LENGTH:
        # As a NetCDF file holds a long one.
        return int(seed)
    return secrets.randbits(bits) if seed is None else whole_number(seed, "seed", least=0)


def stream_key(seed: int | None, resumed_at: float | None = None) -> NDArray[np.uint64] | None:
    """Fresh streams for a resumed run must not repeat those that brought it there."""
    if seed is None:
        return None
    text = hex(seed) + ("" if resumed_at is None else f" {resumed_at!r}")
    return np.frombuffer(hashlib.sha256(text.encode()).digest(), dtype="<u8")


def check_memory(numbers_held: int, remedy: str) -> None:
    """Refuse a result that cannot fit, before any work is done."""
    needed = 8 * numbers_held
    if needed > _SMALL_RESULT and needed > (free := available_memory()):
        cause = (
            f"the result needs {needed / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB of memory is free"
        )
        raise ModelError(cause, remedy=remedy)


def available_memory() -> int:
    """In bytes: the least of what the machine and a container's limit leave."""
    limits_found = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError, ValueError, IndexError):
        text = Path("/proc/meminfo").read_text(encoding="ascii")
        limits_found.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits_found.append(int(Path("/sys/fs/cgroup", name).read_text(encoding="ascii")))
    return min(limits_found)
