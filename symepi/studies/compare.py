"""symepi.compare."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.formats.results import scenario_dimension
from symepi.language.scenarios import BASELINE
from symepi.language.system import Floats
from symepi.simulation.methods import RECORDS
from symepi.simulation.summary import read_levels, statistic_names

if TYPE_CHECKING:
    import xarray

MEASURES = ("peak", "peak_time", "final")
# What tables and pictures show of the statistics.
INTERVAL = ["50%", "2.5%", "97.5%"]
_NUMBERS_AT_ONCE = 2**16
_PLACE = Place(("result",))


def compare(result: xarray.Dataset, output: str, *, summary: Any = True) -> xarray.Dataset:
    """The `peak`, `peak_time`, `final` value and what is `averted`, for one output of a result.

    The Dataset has the dimensions `scenario` and `statistic`, which is as in summaries; `summary`
    may list other quantiles. An output with strata is first added up over them. `averted` is the
    baseline's final value less the scenario's, run by run.

    A stochastic run peaks at an output time. An ODE's peak is that of a cubic spline.
    """
    import xarray

    levels = read_levels(summary)
    names, paths = scenario_paths(result, output)
    if BASELINE not in names:
        raise ModelError("the baseline is missing, so nothing can be averted", _PLACE)
    found = measures(result["time"].values, paths, is_smooth(result.attrs, output))
    found["averted"] = found["final"][names.index(BASELINE)] - found["final"]
    dimensions = ("scenario", "statistic")
    variables = {name: (dimensions, _statistics(runs, levels)) for name, runs in found.items()}
    attributes = {"output": output, "runs": paths.shape[1], "end": float(result["time"][-1])}
    attributes |= {key: result.attrs[key] for key in ("model", "seed") if key in result.attrs}
    coordinates = {"scenario": names, "statistic": statistic_names(levels)}
    return xarray.Dataset(variables, coordinates, attributes)


def scenario_paths(result: xarray.Dataset, output: str) -> tuple[list[str], Floats]:
    """The scenarios, and an output as [scenario, run, time], added up over its strata."""
    if not hasattr(result, "data_vars"):
        raise ModelError(f"expected a result of simulate, not {shorten(repr(result))}", _PLACE)
    if "quantile_error" in result.attrs:
        remedy = "Simulate without summary; with few outputs, the runs take little memory."
        raise ModelError("a summary keeps no runs, so none can be paired", _PLACE, remedy)
    if not isinstance(output, str) or output not in result.data_vars:
        known = list(map(str, result.data_vars))
        remedy = suggest(output, known, f"Its outputs are {listing(known, 20)}.")
        raise ModelError(f"the result has no '{shorten(str(output))}'", Place(("output",)), remedy)
    variable = result[output]
    if not variable.sizes.get("time") or (np.diff(result["time"].values) < 0).any():
        raise ModelError("the result needs the dimension time, in ascending order", _PLACE)
    # After a transpose, it is known by its first label.
    labelled = (d for d in map(str, variable.dims) if d.rstrip("_") == "scenario")
    own = scenario_dimension([variable.dims])
    own = own or next((d for d in labelled if BASELINE in result[d].values.tolist()), "")
    kept = [name for name in (own, "run", "time") if name in variable.dims]
    totals = variable.sum([d for d in variable.dims if d not in kept], skipna=False)
    names = [str(name) for name in result[own].values] if own else [BASELINE]
    return names, totals.transpose(*kept).values.reshape(len(names), -1, variable.sizes["time"])


def is_smooth(attributes: Any, output: str) -> bool:
    """Whether the output of a result with these attributes is a solution of ODEs."""
    methods = [RECORDS.get(name) for name in attributes.get("method", "").split(", ")]
    is_drawn = output in attributes.get("observations", "").split(", ")
    return not is_drawn and all(record and not record.family.stochastic for record in methods)


def measures(times: Floats, paths: Floats, is_smooth: bool) -> dict[str, Floats]:
    """The MEASURES of `paths[..., time]`."""
    times, distinct = np.unique(times, return_index=True)
    rows = paths[..., distinct].reshape(-1, len(times))
    top = rows.argmax(axis=1)
    peak, when = rows[np.arange(len(rows)), top], times[top].astype(float)
    if is_smooth and len(times) > 2:
        inner = np.flatnonzero((top > 0) & (top < len(times) - 1) & np.isfinite(rows).all(axis=1))
        # A level stretch, as after an epidemic has ended, has no peak between its outputs.
        inner = inner[rows[inner, top[inner] + 1] < peak[inner]]
        inner = inner[~_is_beside_a_jump(times, rows, inner, top[inner])]
        step = max(1, _NUMBERS_AT_ONCE // len(times))
        for own in (inner[first : first + step] for first in range(0, len(inner), step)):
            peak[own], when[own] = _cubic_peaks(times, rows[own], top[own])
    when[np.isnan(peak)] = math.nan
    found = (peak, when, rows[:, -1])
    return {n: v.reshape(paths.shape[:-1]) for n, v in zip(MEASURES, found, strict=True)}


def _is_beside_a_jump(times: Floats, rows: Floats, which: Any, top: Any) -> Any:
    """Whether a path bends up next to its top about as sharply as it bends down there."""

    def bend(at: Any) -> Any:
        at = np.clip(at, 1, len(times) - 2)
        before, after = (
            (rows[which, k + 1] - rows[which, k]) / np.diff(times)[k] for k in (at - 1, at)
        )
        return after - before

    return np.maximum(bend(top - 1), bend(top + 1)) > -0.6 * bend(top)


@np.errstate(all="ignore")
def _cubic_peaks(times: Floats, rows: Floats, top: Any) -> tuple[Floats, Floats]:
    """Of the spline's piece beside the greatest output, on the side where it still rises."""
    from scipy.interpolate import CubicSpline

    every, pieces = np.arange(len(rows)), CubicSpline(times, rows.T).c
    piece = top - (pieces[2, top, every] < 0)
    twist, bend, slope, level = pieces[:, piece, every]
    # The root of the derivative at which it falls, in the form that does not cancel.
    root = np.sqrt(bend * bend - 3 * slope * twist)
    s = np.where(bend < 0, slope / (root - bend), (root + bend) / (-3 * twist))
    s = np.clip(np.nan_to_num(s), 0, np.diff(times)[piece])
    peak = level + s * (slope + s * (bend + s * twist))
    is_higher = peak > rows[every, top]
    return np.maximum(peak, rows[every, top]), np.where(is_higher, times[piece] + s, times[top])


@np.errstate(all="ignore")
def _statistics(runs: Floats, levels: list[float]) -> Floats:
    """[scenario, statistic] from [scenario, run]."""
    sd = runs.std(axis=1, ddof=1) if runs.shape[1] > 1 else np.full(len(runs), math.nan)
    quantiles = np.quantile(runs, levels, axis=1, method="inverted_cdf")
    table = np.vstack([runs.mean(axis=1), sd, quantiles, (runs == 0).mean(axis=1)]).T
    table[np.isnan(runs).any(axis=1)] = math.nan
    return table
