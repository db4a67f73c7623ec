"""Data within the bands of what a fitted model predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from symepi.errors import shorten
from symepi.language.dates import dates_at
from symepi.language.system import Floats
from symepi.reporting.figures import plots

if TYPE_CHECKING:
    from symepi.inference.problem import Cells

_DATA_LOOK: dict[str, Any] = {"color": "#222222", "marker": "o", "linestyle": ""}


def plot_predictions(cells: Cells, draws: Floats, title: str = "") -> Figure:
    """`draws[draw, cell]` are simulated data. Each observation and group gets a panel."""
    series = list(
        dict.fromkeys(zip(cells.observations.tolist(), cells.groups.tolist(), strict=True))
    )
    if len(series) > plots.MOST_PANELS:
        title = f"{shorten(title, 40)} (the first {plots.MOST_PANELS} of {len(series)} series)"
        series = series[: plots.MOST_PANELS]
    names = list(dict.fromkeys(name for name, _ in series))
    with plots.style():
        figure, grid = plots.panels(len(series))
        for axes, (name, group) in zip(grid, series, strict=True):
            pick = np.flatnonzero((cells.observations == name) & (cells.groups == group))
            pick = pick[np.argsort(cells.times[pick], kind="stable")]
            times = dates_at(cells.origin, cells.times[pick]) if cells.origin else cells.times[pick]
            bands = np.nanquantile(draws[:, pick], plots.QUANTILES, axis=0)
            color = plots.COLORS[names.index(name) % len(plots.COLORS)]
            if times[0] == times[-1]:
                for ends, alpha in ((bands[[0, 4], 0], 0.18), (bands[[1, 3], 0], 0.3)):
                    axes.plot(
                        times[[0, 0]], ends, color=color, alpha=alpha, lw=12, solid_capstyle="butt"
                    )
            plots.draw_bands(axes, times, list(bands), color)
            is_crowded = len(pick) > (120 if len(series) == 1 else 40)
            axes.plot(times, cells.values[pick], markersize=2 if is_crowded else 4, **_DATA_LOOK)
            axes.set(title=plots.plain(f"{name}[{group}]" if group else name, 40), xmargin=0.02)
            plots.label_time(axes, times)
        _, *bands_legend = plots.band_legend(len(draws)).items()
        legend = {"data": Line2D([], [], markersize=4, **_DATA_LOOK)}
        legend["median"] = Line2D([], [], color=plots.COLORS[-1])
        plots.caption(figure, title, legend | dict(bands_legend), False)
    return figure
