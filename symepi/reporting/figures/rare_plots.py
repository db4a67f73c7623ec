"""Pictures of extinction: the most likely path over the phase plane, and the landscape of costs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symepi.language.system import Floats
from symepi.rare.dynamic_programming import window
from symepi.rare.process import Process
from symepi.rare.result import Extinction, escape_of, process_of
from symepi.reporting.figures.plots import COLORS, plain, style, totals

if TYPE_CHECKING:
    import xarray

_PATH_LOOK: dict[str, Any] = {"color": COLORS[1], "label": "most likely path", "zorder": 3}
_MARK: dict[str, Any] = {
    "linestyle": "",
    "markeredgecolor": "#222222",
    "zorder": 4,
    "clip_on": False,
}
_FLOW_COLOR = "#b5b5b5"
_ARROWS = 40


def plot_path(extinction: Extinction, title: str = "") -> Figure:
    """The path over the deterministic flow, and its infected over time.

    With one coordinate the plane is that of its velocity. With more than two it is a projection,
    and has no flow.
    """
    process, path = process_of(extinction), extinction.path
    with style():
        figure = Figure(figsize=(9.5, 4.4), layout="constrained")
        plane, course = figure.subplots(1, 2, width_ratios=(1.2, 1))
        if process.dimension == 1:
            _draw_velocities(plane, extinction)
        else:
            if process.dimension == 2:
                _draw_flow(plane, extinction)
            _draw_path(plane, extinction)
        shown = [name for name in extinction.infected if name in path][: len(COLORS)]
        for name, color in zip(shown, COLORS[1:] + COLORS[:1], strict=False):
            label, values = totals(path[name])
            course.plot(path["time"].values, values, color=color, label=label)
        course.set(xlabel="time", ylabel="infected", ylim=(0, None))
        plane.locator_params(axis="x", nbins=4)
        course.legend(loc="lower left")
        _finish(figure, plane, title, f"action {extinction.action:.6g}")
    return figure


def plot_landscape(
    extinction: Extinction, title: str = "", landscape: xarray.DataArray | None = None
) -> Figure:
    """The least cost of reaching each state, with the path; by default for a long horizon."""
    landscape = extinction.landscape() if landscape is None else landscape
    process, level = process_of(extinction), landscape.attrs["cost"]
    grids = [landscape[name].values for name in landscape.dims]
    with style():
        figure = Figure(figsize=(7, 4.8), layout="constrained")
        axes = figure.add_subplot()
        if process.dimension == 1:
            axes.plot(grids[0], landscape.values, label="least cost")
            ends = process.endemic[0], escape_of(extinction).exit.point[0]
            _draw_ends(axes, extinction, (ends[0], 0.0), (ends[1], level))
            axes.set(xlabel=plain(process.names[0]), ylabel="cost", ylim=(0, 2 * level))
        else:
            across, up = _plane(process)
            costs = landscape.values.transpose(up, across)
            levels = level * np.array([0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 20])
            colors = matplotlib.colormaps["Blues_r"](np.linspace(0.1, 0.95, len(levels)))
            filled = axes.contourf(
                grids[across], grids[up], costs, levels, colors=colors, extend="max"
            )
            axes.contour(grids[across], grids[up], costs, [level], colors="white", linewidths=0.9)
            figure.colorbar(
                filled, ax=axes, label="least cost (white line: at the exit)", format="%.2g"
            )
            axes.grid(False)
            _draw_path(axes, extinction)
        _finish(
            figure, axes, title, f"cost {level:.4g} within time {landscape.attrs['horizon']:.3g}"
        )
    return figure


def _plane(process: Process) -> tuple[int, int]:
    """Two coordinates: the one that most affects an infected one, and that infected one."""
    effects = np.abs(process.jacobian(process.endemic)) * process.deviations
    infected = np.flatnonzero(process.infected)
    others = np.flatnonzero(~process.infected)
    up = int(infected[process.endemic[infected].argmax()])
    others = others if len(others) else infected[infected != up]
    return int(others[effects[infected][:, others].sum(axis=0).argmax()]), up


def _draw_path(axes: Axes, extinction: Extinction) -> None:
    process = process_of(extinction)
    across, up = _plane(process)
    points = escape_of(extinction).samples()[1][:, [across, up]]
    axes.plot(*points.T, **_PATH_LOOK)
    _draw_arrow(axes, points)
    _draw_ends(axes, extinction, points[0], points[-1])
    axes.set(xlabel=plain(process.names[across]), ylabel=plain(process.names[up]))
    if process.dimension > 2:
        axes.margins(x=0.05)
        axes.set(ylim=(0, None), title=f"projected from {process.dimension} dimensions")


def _draw_arrow(axes: Axes, points: Floats) -> None:
    lengths = np.linalg.norm(np.diff(points / np.ptp(points, axis=0), axis=0), axis=1).cumsum()
    k = int(np.searchsorted(lengths, 0.7 * lengths[-1]))
    look = {
        "arrowstyle": "-|>",
        "color": COLORS[1],
        "mutation_scale": 16,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    axes.annotate("", tuple(points[k + 1]), tuple(points[k]), arrowprops=look)


def _draw_ends(axes: Axes, extinction: Extinction, first: Any, last: Any) -> None:
    axes.plot(*first, marker="o", color="#222222", label="endemic state", **_MARK)
    axes.plot(*last, marker="o", color="white", label=extinction.exit, **_MARK)


def _draw_flow(axes: Axes, extinction: Extinction) -> None:
    process = process_of(extinction)
    across, up = _plane(process)
    low, high = window(process, escape_of(extinction))
    grids = np.linspace(low, high, _ARROWS).T
    nodes = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 2)
    rates = process.rates(nodes)
    flow = np.where(process.is_possible(nodes)[:, None], rates @ process.jumps, np.nan)
    flow = flow.reshape(_ARROWS, _ARROWS, 2).transpose(2, up, across)
    look: dict[str, Any] = {"color": _FLOW_COLOR, "linewidth": 0.7, "arrowsize": 0.7}
    axes.streamplot(grids[across], grids[up], flow[across], flow[up], **look)
    axes.plot([], [], color=_FLOW_COLOR, linewidth=0.7, label="deterministic flow")
    axes.set(xlim=(low[across], high[across]), ylim=(low[up], high[up]))
    axes.grid(False)


def _draw_velocities(axes: Axes, extinction: Extinction) -> None:
    process, escape = process_of(extinction), escape_of(extinction)
    grid = np.linspace(*window(process, escape), 200)
    axes.plot(
        grid, process.rates(grid) @ process.jumps, color=_FLOW_COLOR, label="deterministic flow"
    )
    points = np.hstack([escape.priced.points, escape.priced.velocities])
    axes.plot(*points.T, **_PATH_LOOK)
    _draw_arrow(axes, points)
    _draw_ends(axes, extinction, (process.endemic[0], 0.0), (escape.exit.point[0], 0.0))
    axes.set(xlabel=plain(process.names[0]), ylabel="rate of change")


def _finish(figure: Figure, axes: Axes, title: str, figures: str) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"{plain(title, 50)}: {figures}" if title else figures)
