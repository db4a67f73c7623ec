"""The phase plane: the flow, the equilibria, the solution and the boundary between basins."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from symepi.analysis.claims import Unavailable
from symepi.analysis.invariants.laws import Restriction, restriction
from symepi.errors import SymepiError
from symepi.language.system import Floats
from symepi.reporting.case import Case
from symepi.reporting.document import Items, Picture, known, missing, say, text
from symepi.reporting.figures.charts import INK, WIDE, label, legend_below, panel
from symepi.reporting.figures.plots import COLORS

_GRID = 60
_EQUILIBRIA = {True: ("stable", INK), False: ("unstable", "white"), None: ("undecided", "#aaaaaa")}


def phase_plane(case: Case) -> Items:
    analysis = case.analysis
    found = (known(lambda: analysis.equilibria) or ()) if case.is_autonomous else ()
    found = tuple(each for each in found if not each.dimension)
    within = known(lambda: case.study.get(restriction, True)) if case.is_autonomous else None
    if within and len(within.free) == 1:
        yield from _phase_line(case, within)
        return
    boundary = None
    if sum(each.stable is True for each in found) > 1:
        try:
            boundary = analysis.basin_boundary()
        except SymepiError as error:
            yield missing("The boundary between the basins is not drawn", error)
    names = (boundary.x, boundary.y) if boundary else _axes(case)
    entries = np.array(case.dynamics.names)
    # Each axis is one entry, or a compartment summed over its strata.
    masks = [entries == n if n in entries else case.dynamics.entries([n]) for n in names]
    onto = np.array(masks, dtype=float).T
    across, up = (label(case.notation.name(name)) for name in names)
    figure, axes = panel(across, up, WIDE)
    points = [case.dynamics.x0, *(case.vector(each.state) for each in found)]
    if not isinstance(case.solved, SymepiError):
        points += list(case.solved.states)
        axes.plot(*(case.solved.states @ onto).T, color=COLORS[0], label="solution", zorder=3)
    is_plane = bool(
        within and len(within.free) == 2 and np.linalg.cond(onto.T @ within.basis) < 1e8
    )
    if not (is_plane or boundary) and isinstance(case.solved, SymepiError):
        raise case.solved
    reach = 1.15 * (np.array(points) @ onto).max(axis=0)
    reach = np.where(reach > 0, reach, reach.max() or 1.0)
    if within and is_plane:
        _streamlines(case, within, axes, onto, reach)
    if boundary:
        curve = (case.vector(boundary.states) @ onto).T
        axes.plot(*curve, "--", color=COLORS[1], label="basin boundary", zorder=3)
    axes.plot(*case.dynamics.x0 @ onto, "s", color=COLORS[0], ms=5, label="start", clip_on=False)
    for each in found:
        _mark(axes, case.vector(each.state) @ onto, each.stable)
    if (is_plane or boundary) and (np.array(points) >= -1e-9 * reach.max()).all():
        axes.set(xlim=(0, reach[0]), ylim=(0, reach[1]))
    else:
        axes.margins(0.04)
    legend_below(figure, axes)
    caption = "The flow in the plane of {} and {}, which holds all of the dynamics."
    if not is_plane:
        caption = "The solution, projected onto {} and {}" + ", summed over strata" * bool(
            onto.sum() > 2
        )
        caption += "."
    if boundary and boundary.is_slice:
        caption += (
            " The boundary between the basins is a slice through the saddle: it separates only"
            " states whose other compartments are in the saddle's proportions."
        )
    elif boundary:
        caption += " The dashed curve, the saddle's stable manifold, separates the two basins."
    yield Picture("phase-plane", text(caption, *map(case.notation.name, names)), (figure,))
    if case.is_autonomous and sum(each.stable is True for each in found) < 2:
        yield say("Fewer than two stable equilibria were found, so no basin boundary is drawn.")


def _mark(axes: Axes, point: Iterable[float], stable: bool | None) -> None:
    kind, fill = _EQUILIBRIA[stable]
    axes.plot(*point, "o", color=INK, mfc=fill, label=kind, zorder=4, clip_on=False)


def _axes(case: Case) -> tuple[str, str]:
    """The susceptible and the infectious compartment that matter most."""
    names = list(case.system.compartments)
    if len(names) < 2:
        raise Unavailable("the model has only one compartment")
    routes = sorted(known(lambda: case.analysis.routes) or (), key=lambda route: -route.value)
    up = next(iter([route.compartment for route in routes] or case.infected), names[1])
    origins = known(lambda: case.study.structure.origins) or ()
    sources = [source for _, source in origins] + [n for n in names if n not in case.infected]
    return next(name for name in sources + names if name != up), up


def _streamlines(case: Case, within: Restriction, axes: Axes, onto: Floats, reach: Floats) -> None:
    across, up = (np.linspace(0, end, _GRID) for end in reach)
    offsets = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2) - case.dynamics.x0 @ onto
    states = case.dynamics.x0 + offsets @ (within.basis @ np.linalg.inv(onto.T @ within.basis)).T
    speeds = onto.T @ case.dynamics.field(np.maximum(states, 0).T)
    speeds[:, (states < -1e-9 * reach.max()).any(axis=1)] = np.nan
    u, v = np.ma.masked_invalid(speeds.reshape(2, _GRID, _GRID))
    axes.streamplot(across, up, u, v, color="#b4b4b4", linewidth=0.7, density=0.75, arrowsize=0.8)
    axes.grid(False)


def _phase_line(case: Case, within: Restriction) -> Items:
    dynamics, direction = case.dynamics, within.basis[:, 0]
    moved = np.flatnonzero(np.abs(direction) > 1e-12)
    k = int(max(moved, key=lambda k: dynamics.entries(case.infected)[k]))
    found = [each for each in known(lambda: case.analysis.equilibria) or () if not each.dimension]
    places = [case.vector(each.state)[k] for each in found]
    values = np.linspace(0, 1.3 * max([dynamics.x0[k], *places]) or 1.0, 200)
    states = dynamics.x0[:, None] + np.outer(direction / direction[k], values - dynamics.x0[k])
    kept = (states >= -1e-12 * values[-1]).all(axis=0)
    name = case.notation.name(dynamics.names[k])
    figure, axes = panel(label(name), f"rate of change of {label(name)}", WIDE)
    axes.axhline(0, color=COLORS[-1], lw=0.8)
    axes.plot(values[kept], dynamics.field(np.maximum(states, 0))[k, kept], label="rate of change")
    for each, place in zip(found, places, strict=True):
        _mark(axes, (place, 0), each.stable)
    axes.margins(0.03)
    legend_below(figure, axes)
    caption = "The model has only one dimension, along which {} rises where the curve is above 0."
    yield Picture("phase-line", text(caption, name), (figure,))
