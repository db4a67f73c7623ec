"""The small panels of a report's figures, which stay legible on a phone."""

from __future__ import annotations

import contextlib
import datetime
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from symepi.language.dates import Origin, dates_at
from symepi.language.system import Floats
from symepi.reporting.figures.plots import plain, style
from symepi.reporting.math.tex import tex_math
from symepi.reporting.math.typeset import Math, as_text, flat

INK = "#222222"
PANEL = (3.7, 2.75)
WIDE = (5.2, 3.7)
_LOOK: dict[Any, Any] = {
    "font.size": 9.5,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.7,
    "legend.columnspacing": 1.1,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.use_mathtext": False,
    "mathtext.fontset": "dejavusans",
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}
_MOST_TICKS, _MOST_NUMBERED, _MOST_CELLS = 12, 5, 450


@contextlib.contextmanager
def look() -> Iterator[None]:
    """Panels are made and saved inside this."""
    with style(), matplotlib.rc_context(_LOOK):
        yield


def label(box: Math) -> str:
    """As mathtext where matplotlib can read it, else as plain text."""
    written = f"${tex_math(flat(box))}$".replace("\\mathcal", "")
    if "\\text" not in written:
        with contextlib.suppress(ValueError):
            MathTextParser("path").parse(written)
            return written
    return plain(as_text(flat(box)), 40)


def panel(x: str, y: str, size: tuple[float, float] = PANEL) -> tuple[Figure, Axes]:
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    axes.set(xlabel=x, ylabel=y)
    axes.locator_params(axis="x", nbins=5)
    return figure, axes


def time_panel(origin: Origin, y: str, size: tuple[float, float] = PANEL) -> tuple[Figure, Axes]:
    """For curves over t. With an origin, the ticks fall on whole days and show their dates."""
    figure, axes = panel("date" if origin else "time", y, size)
    if origin:
        axes.locator_params(axis="x", nbins=3, integer=True)
        axes.xaxis.set_major_formatter(functools.partial(_date_label, origin))
    return figure, axes


def _date_label(origin: datetime.datetime, time: float, position: int | None) -> str:
    return str(dates_at(origin, time).astype("M8[D]"))


def refitted(figure: Figure) -> Figure:
    """A figure that was made to stand alone, at the width of the page and with no title."""
    figure.set_size_inches(7.6, 3.6)
    figure.suptitle("")
    return figure


def fix_layout(figure: Figure) -> None:
    """Done while other parts are still at work, this halves the time that saving takes."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)


def legend_below(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """One entry for each distinct label."""
    entries = {name: artist for artist, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def heat_map(
    values: Floats,
    title: str,
    down: tuple[str, Sequence[Any]],
    across: tuple[str, Sequence[Any]] | Floats,
) -> Figure:
    """Each axis is a name with its labels; the one `across` may be times instead."""
    figure, axes = panel(plain(across[0]) if isinstance(across, tuple) else "time", plain(down[0]))
    ends = (-0.5, values.shape[1] - 0.5) if isinstance(across, tuple) else (across[0], across[-1])
    # Smoothing would blend strata that are merely neighbours in a list.
    image = axes.imshow(
        values,
        aspect="auto",
        cmap="viridis",
        interpolation="none" if max(values.shape) <= _MOST_CELLS else "antialiased",
        extent=(ends[0], ends[1], len(values) - 0.5, -0.5),
    )
    if isinstance(across, tuple) and max(values.shape) <= _MOST_NUMBERED:
        is_light = values - values.min() > 0.55 * np.ptp(values)
        for (down_at, across_at), value in np.ndenumerate(values):
            ink = INK if is_light[down_at, across_at] else "white"
            axes.text(across_at, down_at, f"{value:.3g}", color=ink, ha="center", va="center")
    axes.set_yticks(*_ticks(down[1], _MOST_TICKS))
    if isinstance(across, tuple):
        axes.set_xticks(*_ticks(across[1], 4))
    axes.grid(False)
    axes.set_title(title)
    figure.colorbar(image, ax=axes, aspect=25).outline.set_visible(False)
    return figure


def _ticks(labels: Sequence[Any], most: int) -> tuple[list[int], list[str]]:
    places = list(range(0, len(labels), int(np.ceil(len(labels) / most))))
    return places, [plain(labels[k], 14) for k in places]
