"""The look of every picture, saving one, and the picture of a simulation."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from symepi.errors import shorten
from symepi.formats.atomic import atomic_path, check_target

if TYPE_CHECKING:
    import xarray

# Okabe and Ito's colours, which stay distinct for the colour-blind.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "font.size": 10,
    "savefig.dpi": 160,
    "svg.hashsalt": "symepi",
    "text.usetex": False,
    "text.parse_math": True,
}
MOST_PANELS = 24
_MOST_SWEPT_CURVES = 200
_WIDEST_SHARED_SCALE = 25
_SOLUTION_LOOK: dict[str, Any] = {"color": "#222222", "linestyle": "--", "linewidth": 1.1}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Make and save figures inside this; the caller's own settings come back afterwards."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def plain(text: object, width: int = 70) -> str:
    """A user's text as a label that is never read as mathematics, nor left out of a legend."""
    label = shorten(str(text), width).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of axes. It needs no display, and pyplot never holds it."""
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3 if count <= 12 else 4
    rows = math.ceil(count / columns)
    size = (7, 4.2) if count == 1 else (3.4 * columns, 2.5 * rows + 0.8)
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a .png, .svg or .pdf file, whole or not at all."""
    target = check_target(path, (".png", ".svg", ".pdf"))
    with style(), atomic_path(target) as temporary:
        figure.savefig(temporary, format=target.suffix[1:].lower())


def time_axis(result: xarray.Dataset) -> Any:
    """What to plot along: the dates of a result that has them, else its times."""
    for coordinate in result.coords.values():
        if coordinate.dims == ("time",) and coordinate.dtype.kind == "M":
            years = coordinate.values.astype("M8[Y]").astype(np.int64) + 1970
            if ((years > 1) & (years < 9999)).all():
                return coordinate.values
    return result["time"].values


def label_time(axes: Axes, times: Any) -> None:
    """Name the axis along which `times`, from `time_axis`, were drawn."""
    is_dated = times.dtype.kind == "M"
    axes.set_xlabel("date" if is_dated else "time")
    if is_dated:
        dates: Any = matplotlib.dates
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def totals(variable: xarray.DataArray) -> tuple[str, Any]:
    """The label of a variable, and its values [run, time] or [time], added over its strata."""
    strata = [str(name) for name in variable.dims if name not in ("run", "time")]
    label = f"{variable.name}, summed over {', '.join(strata)}" if strata else variable.name
    return plain(label, 40), variable.sum(strata, skipna=False).values


def draw_bands(axes: Axes, times: Any, quantiles: Sequence[Any], color: str) -> None:
    """The median within the central 50% and 95%, from rows that follow QUANTILES."""
    lowest, low, median, high, highest = quantiles
    axes.fill_between(times, lowest, highest, color=color, alpha=0.18, linewidth=0)
    axes.fill_between(times, low, high, color=color, alpha=0.3, linewidth=0)
    axes.plot(times, median, color=color)


def plot_result(
    result: xarray.Dataset, title: str = "", solution: xarray.Dataset | None = None
) -> Figure:
    """Trajectories, a sweep's curves or an ensemble's bands, beside the ODE `solution`."""
    if "quantile_error" in result.attrs:
        return _plot_summary(result, title, solution)
    names = list(result.data_vars)
    if len(names) > MOST_PANELS:
        title = f"{shorten(title, 40)} (the first {MOST_PANELS} of {len(names)} outputs)"
        names = names[:MOST_PANELS]
    curves = [totals(result[name]) for name in names]
    times, runs = time_axis(result), result.sizes.get("run", 1)
    is_stochastic = result.attrs.get("seed") is not None
    is_shared = runs == 1 and _share_a_scale([values for _, values in curves])
    with style():
        figure, grid = panels(1 if is_shared else len(curves))
        legend: dict[str, Any] = {}
        for k, (name, (label, values)) in enumerate(zip(names, curves, strict=True)):
            axes, color = grid[0 if is_shared else k], COLORS[k % len(COLORS)]
            if runs == 1:
                shape = "steps-post" if is_stochastic else "default"
                (line,) = axes.plot(times, values.ravel(), color=color, drawstyle=shape)
                legend |= {f"{label}{' ' * k}": line} if is_shared else {}
            elif is_stochastic:
                draw_bands(axes, times, list(np.quantile(values, QUANTILES, axis=0)), color)
            else:
                _draw_sweep(axes, result, values, with_scale=k == len(names) - 1)
            if solution is not None:
                axes.plot(time_axis(solution), totals(solution[name])[1], **_SOLUTION_LOOK)
            axes.set(title="" if is_shared else label)
            label_time(axes, times)
        if runs > 1 and is_stochastic:
            legend |= band_legend(runs)
        caption(figure, title, legend, solution is not None)
    return figure


def _plot_summary(summary: xarray.Dataset, title: str, solution: xarray.Dataset | None) -> Figure:
    """A panel for each stratum, since quantiles cannot be added up; then the share extinct."""
    outputs = [variable for variable in summary.data_vars.values() if variable.ndim > 1]
    extinct = [variable for variable in summary.data_vars.values() if variable.ndim == 1]
    every = ((v, index) for v in outputs for index in np.ndindex(v.shape[2:]))
    entries = list(itertools.islice(every, MOST_PANELS - len(extinct)))
    if len(entries) < (count := sum(math.prod(v.shape[2:]) for v in outputs)):
        title = f"{shorten(title, 40)} (the first {len(entries)} of {count} outputs)"
    times, rows = time_axis(summary), [f"{100 * level:g}%" for level in QUANTILES]
    with style():
        figure, grid = panels(len(entries) + len(extinct))
        for axes, (variable, index) in zip(grid, entries, strict=False):
            where = dict(zip(variable.dims[2:], index, strict=True))
            entry = variable.isel(where).sel({variable.dims[1]: rows})
            color = COLORS[list(summary).index(variable.name) % len(COLORS)]
            draw_bands(axes, times, list(entry.values.T), color)
            if solution is not None:
                curve = solution[variable.name].isel(where).values
                axes.plot(time_axis(solution), curve, **_SOLUTION_LOOK)
            labels = [str(entry[stratum].item()) for stratum in where]
            name = f"{variable.name}[{','.join(labels)}]" if labels else variable.name
            axes.set(title=plain(name, 40))
        for share in extinct:
            grid[-1].plot(times, share.values, color=COLORS[-1])
            grid[-1].set(title="share of runs extinct", ylim=(-0.02, 1.02))
        for axes in grid:
            label_time(axes, times)
        caption(figure, title, band_legend(summary.attrs["runs"]), solution is not None)
    return figure


def caption(figure: Figure, title: str, legend: dict[str, Any], with_solution: bool) -> None:
    if with_solution:
        legend = legend | {"ODE solution": Line2D([], [], **_SOLUTION_LOOK)}
    if legend:
        columns = max(1, min(len(legend), 80 // (6 + max(map(len, legend)))))
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=columns)
    if title:
        figure.suptitle(plain(title))


def _share_a_scale(curves: list[Any]) -> bool:
    peaks = [np.abs(values[np.isfinite(values)]).max(initial=0) for values in curves]
    smallest = min(filter(None, peaks), default=0)
    return len(curves) <= len(COLORS) and max(peaks) <= _WIDEST_SHARED_SCALE * smallest


def band_legend(runs: int) -> dict[str, Any]:
    grey = COLORS[-1]
    return {
        f"median of {runs:,}": Line2D([], [], color=grey),
        "central 50%": Patch(color=grey, alpha=0.43, linewidth=0),
        "central 95%": Patch(color=grey, alpha=0.18, linewidth=0),
    }


def _draw_sweep(axes: Axes, result: xarray.Dataset, values: Any, with_scale: bool) -> None:
    """A curve a run, coloured by the first swept value."""
    swept = [name for name, c in result.coords.items() if c.dims == ("run",) and name != "run"]
    name = swept[0] if swept else "run"
    levels = result[name].values
    scale = matplotlib.colors.Normalize(levels.min(), levels.max())
    colors = matplotlib.cm.ScalarMappable(scale, "viridis")
    times = time_axis(result)
    for run in range(0, len(values), math.ceil(len(values) / _MOST_SWEPT_CURVES)):
        axes.plot(times, values[run], color=colors.to_rgba(levels[run]), lw=1.1)
    if with_scale:
        axes.figure.colorbar(colors, ax=axes.figure.axes, label=plain(name), aspect=30)
