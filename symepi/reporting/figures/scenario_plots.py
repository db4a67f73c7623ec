"""Pictures to decide from: ribbons by scenario, their comparison, and ranked sensitivities."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from symepi.formats.results import scenario_dimension
from symepi.language.dates import Origin, dates_at
from symepi.reporting.figures.plots import (
    COLORS,
    MOST_PANELS,
    caption,
    label_time,
    panels,
    plain,
    style,
    time_axis,
)
from symepi.reporting.intervals import interval_text
from symepi.studies.compare import INTERVAL, scenario_paths

if TYPE_CHECKING:
    import xarray

_INK, _MOST_ROWS, _MOST_BARS = "#222222", 6, 20
_DASHES = ("-", "--", ":", "-.")


def plot_scenarios(result: xarray.Dataset, title: str = "") -> Figure:
    """A panel for each output, with each scenario's median and central 95%."""
    entries = list(itertools.islice(_ribbons(result), MOST_PANELS + 1))
    if len(entries) > MOST_PANELS:
        title, entries = f"{title[:40]} (the first {MOST_PANELS} outputs)", entries[:-1]
    with style():
        figure, grid = panels(len(entries))
        for axes, (label, bands) in zip(grid, entries, strict=True):
            _draw_ribbons(axes, result, label, bands)
        caption(figure, title, _legend(result), False)
    return figure


def plot_comparison(
    result: xarray.Dataset, tables: Mapping[str, xarray.Dataset], origin: Origin, title: str = ""
) -> Figure:
    """Beside each output's ribbons stand its end and what is averted, if it only grows; or else
    the height and the time of its peak."""
    if len(tables) > _MOST_ROWS:
        title = f"{title[:40]} (the first {_MOST_ROWS} of {len(tables)} outputs)"
    shown = list(tables.items())[:_MOST_ROWS]
    names, end = _scenarios(result), float(result["time"][-1])
    when = str(dates_at(origin, end).astype("M8[D]")) if origin else f"t = {end:g}"
    with style():
        height = max(2.7, 0.5 * len(names) + 0.9) * len(shown) + 0.9
        figure = Figure(figsize=(12.5, height), layout="constrained")
        grid = figure.subplots(
            len(shown), 3, squeeze=False, width_ratios=(1.7, 1, 1), gridspec_kw={"wspace": 0.06}
        )
        for (name, table), row in zip(shown, grid, strict=True):
            _draw_ribbons(row[0], result, *next(_ribbons(result[[name]])))
            paths = scenario_paths(result, name)[1]
            grows = not (np.diff(paths) < -1e-6 * np.abs(paths[..., 1:])).any()
            titles = {"peak": "height of the peak", "peak_time": "time of the peak"}
            if grows:
                titles = {"final": f"by {when}", "averted": "averted (below 0: added)"}
            for axes, (measure, text) in zip(row[1:], titles.items(), strict=True):
                calendar = origin if measure == "peak_time" else None
                _draw_intervals(axes, table[measure].sel(statistic=INTERVAL).values, calendar)
                axes.set_title(f"{plain(name, 24)}: {text}")
                axes.set_yticks(range(len(names)), [plain(n, 22) * (axes is row[1]) for n in names])
                if measure != "peak_time":
                    axes.axvline(0, color=_INK, linewidth=0.8)
        legend = _legend(result)
        figure.legend(
            legend.values(), legend, loc="outside lower center", ncols=min(len(legend), 5)
        )
        figure.suptitle(plain(title))
    return figure


def plot_sensitivity(indices: xarray.Dataset, title: str = "") -> Figure:
    """Ranked bars with their 95% intervals or, over time, a curve for each leading value."""
    is_sobol = "total" in indices
    key = "total" if is_sobol else "prcc"
    size = np.abs(indices[key].values).reshape(indices.sizes["parameter"], -1).mean(axis=1)
    most = len(COLORS) if "time" in indices.dims else _MOST_BARS
    ranked = indices.isel(parameter=np.argsort(-size, kind="stable")[:most])
    labels = [plain(name, 30) for name in ranked["parameter"].values]
    meaning = "share of the variance" if is_sobol else "partial rank correlation"
    heading = f"What matters to {plain(indices.attrs['output'], 50)}"
    heading += f" (the first {most} of {len(size)} values)" if len(size) > most else ""
    with style():
        figure, (axes,) = panels(1)
        if "time" in indices.dims:
            legend = _draw_curves(axes, ranked, key, labels)
            axes.set_ylabel(meaning + ", with interactions" * is_sobol)
        else:
            figure.set_size_inches(7, 1.9 + 0.42 * len(labels))
            legend = _draw_bars(axes, ranked, is_sobol)
            axes.set_yticks(range(len(labels)), labels)
            axes.set_xlabel(meaning)
        axes.set_title(heading)
        caption(figure, title, legend, False)
    return figure


def _scenarios(result: xarray.Dataset) -> list[str]:
    dimension = scenario_dimension(variable.dims for variable in result.data_vars.values())
    return [str(name) for name in result[dimension].values]


def _look(position: int) -> dict[str, Any]:
    """The baseline is grey, so that colour marks a change."""
    turn, own = divmod(position - 1, len(COLORS) - 1)
    if not position:
        return {"color": COLORS[-1], "linestyle": "-"}
    return {"color": COLORS[own], "linestyle": _DASHES[turn % len(_DASHES)]}


def _legend(result: xarray.Dataset) -> dict[str, Any]:
    names, runs = _scenarios(result), result.attrs.get("runs") or result.sizes.get("run", 1)
    legend: dict[str, Any] = {
        plain(name, 30) + " " * (k // 9): Line2D([], [], **_look(k)) for k, name in enumerate(names)
    }
    if runs > 1:
        legend[f"median and 95% of {runs:,} runs"] = Patch(color=_INK, alpha=0.15, linewidth=0)
    return legend


def _ribbons(result: xarray.Dataset) -> Iterator[tuple[str, Any]]:
    """Labels, and the INTERVAL as [statistic, scenario, time]. Quantiles cannot be added up."""
    for name, variable in result.data_vars.items():
        if "quantile_error" not in result.attrs:
            strata = [str(d) for d in variable.dims[variable.dims.index("time") + 1 :]]
            label = f"{name}, summed over {', '.join(strata)}" if strata else str(name)
            paths = scenario_paths(result, str(name))[1]
            yield label, np.quantile(paths, [0.5, 0.025, 0.975], axis=1, method="inverted_cdf")
        elif variable.ndim == 2:
            yield "share of runs extinct", np.array([variable.values] * 3)
        else:
            own = variable.sel({variable.dims[2]: INTERVAL})
            for index in np.ndindex(own.shape[3:]):
                entry = own[(..., *index)]
                labels = ",".join(str(entry[d].item()) for d in own.dims[3:])
                yield f"{name}[{labels}]" if labels else str(name), entry.values.transpose(2, 0, 1)


def _draw_ribbons(axes: Axes, result: xarray.Dataset, label: str, bands: Any) -> None:
    times = time_axis(result)
    for position, (median, low, high) in enumerate(bands.transpose(1, 0, 2)):
        look = _look(position)
        axes.fill_between(times, low, high, color=look["color"], alpha=0.15, linewidth=0)
        # Wider and beneath, the baseline still shows where a scenario has yet to leave it.
        axes.plot(times, median, **look, linewidth=1.5 if position else 2.6)
    if label.rstrip("_") == "Rt":
        axes.axhline(1, color=_INK, linewidth=0.8, linestyle=":")
    axes.set_title(plain(label, 40))
    axes.yaxis.set_major_formatter(FuncFormatter(_tick))
    label_time(axes, times)


def _tick(value: float, position: int | None) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1000 * size:
            return f"{value / size:.9g}{suffix}"
    return f"{value:.9g}"


def _draw_intervals(axes: Axes, rows: Any, origin: Origin) -> None:
    for position, row in enumerate(rows):
        if not np.isfinite(row).all():
            continue
        median, low, high = dates_at(origin, row) if origin else row
        color = _look(position)["color"]
        axes.plot([low, high], [position] * 2, color=color, lw=3, alpha=0.5, solid_capstyle="butt")
        axes.plot([median], [position], "o", color=color, clip_on=False)
        where: dict[str, Any] = {
            "xycoords": axes.get_yaxis_transform(),
            "textcoords": "offset points",
        }
        where["bbox"] = {"facecolor": "white", "linewidth": 0, "pad": 1}
        text = interval_text(row, origin)
        axes.annotate(text, (0.5, position), (0, 6), ha="center", size="small", **where)
    axes.set_ylim(len(rows) - 0.6, -0.7)
    axes.margins(x=0.08)
    axes.grid(False)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    if origin:
        dates: Any = matplotlib.dates
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=5))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    else:
        axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter(FuncFormatter(_tick))


def _draw_bars(axes: Axes, ranked: xarray.Dataset, is_sobol: bool) -> dict[str, Any]:
    places = np.arange(ranked.sizes["parameter"])
    bars: Sequence[tuple[str, Any, float]] = [("total", COLORS[0], -0.2), ("first", COLORS[5], 0.2)]
    legend = {"with interactions (total)": COLORS[0], "alone (first order)": COLORS[5]}
    if not is_sobol:
        bars = [("prcc", [COLORS[int(value > 0)] for value in ranked["prcc"].values], 0)]
        legend = {"lowers it": COLORS[0], "raises it": COLORS[1]}
    for name, color, shift in bars:
        values, low, high = (ranked[name + end].values for end in ("", "_lower", "_upper"))
        axes.barh(places + shift, values, 0.38 if is_sobol else 0.6, color=color)
        axes.hlines(places + shift, low, high, color=_INK, linewidth=1)
        for place, value, ends in zip(places + shift, values, np.c_[low, high], strict=True):
            side = -1 if value < 0 and not is_sobol else 1
            look: dict[str, Any] = {
                "textcoords": "offset points",
                "ha": "left" if side > 0 else "right",
            }
            at = (ends[int(side > 0)], place)
            axes.annotate(f"{value:z.2f}", at, (4 * side, 0), va="center", size="small", **look)
    axes.axvline(0, color=_INK, linewidth=0.8)
    axes.margins(x=0.1)
    if not is_sobol:
        axes.set_xlim(-1.2, 1.2)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    entries: dict[str, Any] = {text: Patch(color=color) for text, color in legend.items()}
    return entries | {"95%": Line2D([], [], color=_INK, linewidth=1)}


def _draw_curves(axes: Axes, ranked: xarray.Dataset, key: str, labels: list[str]) -> dict[str, Any]:
    times, legend = time_axis(ranked), {}
    # Where the output is constant, as at the start, there is nothing to rank.
    ranked = ranked.where((ranked[key] != 0).any("parameter"))
    for k, (label, color) in enumerate(zip(labels, COLORS, strict=False)):
        value, low, high = (ranked[key + end].values[k] for end in ("", "_lower", "_upper"))
        axes.fill_between(times, low, high, color=color, alpha=0.15, linewidth=0)
        (legend[label],) = axes.plot(times, value, color=color)
    label_time(axes, times)
    return legend
