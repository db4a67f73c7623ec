"""Proven bounds on the solution, over the ranges of uncertain values."""

from __future__ import annotations

import contextlib
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from symepi.analysis.claims import Unavailable
from symepi.errors import EnclosureError
from symepi.language.system import Floats, Uncertain
from symepi.model.rounding import rounded_down, rounded_up
from symepi.reporting.case import Case, peaks_of, relative_gap
from symepi.reporting.document import Check, Fact, Items, Note, Picture, say, series, table, text
from symepi.reporting.figures.charts import INK, label, time_panel
from symepi.reporting.figures.plots import COLORS
from symepi.reporting.math.typeset import letter, number, row
from symepi.validated.api import enclose

SECONDS = 15
_MOST_COMPARTMENTS, _MOST_PANELS = 40, 4
_TOLERANCE = 0.05
# Each try may cost this many times the last, since more boxes also reach later times.
_BOXES, _GROWTH = (1, 4, 16, 64, 256), 12


def _affordable(case: Case, times: Floats, boxes: Sequence[int]) -> Any:
    """The bounds, or the breakdown, with as many boxes as are needed and time allows."""
    end = time.process_time() + 0.8 * SECONDS * case.options.patience
    # Builds the kernel, which must not count as the cost of a box.
    with contextlib.suppress(EnclosureError):
        enclose(case.model, times[:1], max_boxes=1)
    for count in boxes:
        begun = time.process_time()
        try:
            found: Any = enclose(case.model, times, tolerance=_TOLERANCE, max_boxes=count)
            if found.attrs["reached"] <= _TOLERANCE:
                break
        except EnclosureError as error:
            found = error
        if begun + (1 + _GROWTH) * (time.process_time() - begun) > end:
            break
    return found


def enclosures(case: Case) -> Items:
    uncertain = [
        name
        for name, quantity in case.system.quantities.items()
        if any(isinstance(p.value, Uncertain) and p.value.has_range for p in quantity.parts)
    ]
    if not uncertain:
        yield say("No value of the model has a range, so only its one solution is enclosed.")
    if case.dynamics.size > _MOST_COMPARTMENTS:
        raise Unavailable(f"a report encloses up to {_MOST_COMPARTMENTS} compartments")
    times, states = case.solution.thinned(100 if uncertain else 20)
    # How tight they are is stated below.
    warnings.filterwarnings("ignore", "the bounds hold, but")
    result = _affordable(case, times, _BOXES if uncertain else _BOXES[:1])
    if isinstance(error := result, EnclosureError):
        if error.proven is None or error.proven.sizes["time"] < 2:
            raise error
        result = error.proven
        more = " Narrower ranges or a larger budget may take them further." * bool(uncertain)
        yield Note(text("The bounds end early: {}.{}", error.cause.rstrip("."), more))
    low, high = (case.entries_of(result.sel(bound=end), 1) for end in ("lower", "upper"))
    times, states, peaks = times[: len(low)], states[: len(low)], peaks_of(states)
    gap = relative_gap(np.clip(states, low, high), states, peaks)
    end = row(letter("t"), "=", times[-1])
    yield Check(text("The solution, up to {}", end), text("its proven enclosure"), gap, 1e-5)
    widest = relative_gap(high, low, peaks)
    yield Fact("enclosure", {"uncertain": uncertain, "until": float(times[-1]), "widest": widest})
    if not uncertain:
        yield say(
            "Interval arithmetic bounds it at {} times up to {}, rounding included. The widest "
            "bound spans about {} of its compartment's peak.",
            *(len(times), end, number(widest, 2)),
        )
        return
    reached = result.attrs["reached"]
    tightness = " They may be far wider than the solutions' true spread."
    if reached < 1:
        tightness = f" Each width is within {np.ceil(100 * reached):.0f}% of the true one."
    yield say(
        "At {} times up to {}, these bounds hold every solution for every value in the {} of {}, "
        "rounding included.{}",
        *(len(times), end, "range" if len(uncertain) == 1 else "ranges"),
        *(series(map(case.notation.name, uncertain)), tightness),
    )
    names = sorted(case.system.compartments, key=lambda name: name not in case.infected)
    panels = []
    for name in names[:_MOST_PANELS]:
        figure, axes = time_panel(case.system.origin, label(case.notation.name(name)), (3.7, 2.4))
        color = COLORS[name in case.infected]
        lower, upper = (case.total(x, [name]) for x in (low, high))
        axes.fill_between(
            times, lower, upper, facecolor=(color, 0.3), edgecolor=color, linewidth=0.6
        )
        axes.plot(times, case.total(states, [name]), "--", color=INK, lw=1.1)
        panels.append(figure)
    caption = "The proven bounds, joined by lines. The solution at the stated values is dashed."
    yield Picture("enclosure", text(caption), tuple(panels))
    rows = (
        (case.notation.name(name), number(rounded_down(a, 5), 5), number(rounded_up(b, 5), 5))
        for name, a, b in zip(case.dynamics.names, low[-1], high[-1], strict=True)
    )
    yield table(text("The bounds at {}, rounded outwards.", end), ("", "Lower", "Upper"), rows)
