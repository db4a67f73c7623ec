"""The solution over time, and where it ends."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.figure import Figure
from scipy import integrate

from symepi.analysis.field import dense
from symepi.analysis.invariants.laws import restriction
from symepi.errors import SymepiError
from symepi.language.system import Floats
from symepi.reporting.case import Case, peaks_of, relative_gap
from symepi.reporting.document import Check, Fact, Items, Picture, code, known, say, text
from symepi.reporting.figures.charts import heat_map, label, legend_below, time_panel
from symepi.reporting.figures.plots import COLORS
from symepi.reporting.math.typeset import letter, row
from symepi.reporting.span import pilot, round_up

_MOST_PANELS, _MOST_MAPS = 8, 4
_WIDEST_SHARED_SCALE = 30
_MOST_FOR_SCIPY = 60
_NEAR = 1e-3
# A peak within this part of the span gets a picture of its own.
_BRIEF = 40


def deterministic(case: Case) -> Items:
    solution = case.solution
    times, states = solution.times, solution.states
    yield say(
        "The equations are solved with the method {} up to {}, {}.",
        *(code(solution.method), row(letter("t"), "=", times[-1]), solution.reason),
    )
    course = _course(case, case.total(states, case.infected)) if case.infected else {}
    if course:
        yield Fact("course", course)
    panels = _curves(case, times, states)
    caption = "The solution" + ", summed over strata" * bool(case.system.strata) + "."
    if len(panels) > _MOST_PANELS:
        caption += " Not every compartment is shown."
    yield Picture("solution", text(caption), tuple(panels[:_MOST_PANELS]))
    if course and 0 < _BRIEF * course["peak_time"] < times[-1]:
        early = np.linspace(0, round_up(5 * course["peak_time"]), 401)
        caption = "The solution about the peak of the infected, which is early on that scale."
        panels = _curves(case, early, pilot(case, early))
        yield Picture("outbreak", text(caption), tuple(panels[:_MOST_MAPS]))
    if maps := _heat_maps(case):
        caption = "The solution by stratum, summed over any other strata."
        yield Picture("strata", text(caption), tuple(maps))


def _course(case: Case, infected: Floats) -> dict[str, float]:
    """The peak is sought again on a fine grid about the highest point."""
    times, k = case.solution.times, int(infected.argmax())
    peak, when = infected[k], times[k]
    if 0 < k < len(times) - 1 or (k == 0 and infected[0] > 0):
        close = np.linspace(times[max(k - 1, 0)], times[k + 1], 41)
        values = case.total(pilot(case, close), case.infected)
        if values.max() > peak:
            peak, when = values.max(), close[values.argmax()]
    ends = {"first": infected[0], "last": infected[-1], "until": times[-1]}
    return {key: float(x) for key, x in (ends | {"peak": peak, "peak_time": when}).items()}


def _curves(case: Case, times: Floats, states: Floats) -> list[Figure]:
    """The infected first; compartments share a panel where their sizes are alike."""
    panels = []
    curves = {name: case.total(states, [name]) for name in case.system.compartments}
    peaks = {name: float(np.abs(curve).max()) for name, curve in curves.items()}
    groups: list[list[str]] = []
    for name in sorted(curves, key=lambda name: (name not in case.infected, -peaks[name])):
        lead = groups[-1][0] if groups else name
        is_alike = not 0 < _WIDEST_SHARED_SCALE * peaks[name] < peaks[lead]
        is_akin = (lead in case.infected) == (name in case.infected)
        if groups and is_alike and is_akin and len(groups[-1]) < len(COLORS):
            groups[-1].append(name)
        else:
            groups.append([name])
    for group in groups[: _MOST_PANELS + 1]:
        figure, axes = time_panel(
            case.system.origin, "infected" if group[0] in case.infected else ""
        )
        labels = {name: label(case.notation.name(name)) for name in curves if name in group}
        for name, written in labels.items():
            axes.plot(times, curves[name], label=written)
        longest = max(map(len, group))
        legend_below(
            figure, axes, 7 if longest < 3 else 4 if longest < 7 else 2 if longest < 20 else 1
        )
        panels.append(figure)
    return panels


def _heat_maps(case: Case) -> list[Figure]:
    system, maps = case.system, list[Figure]()
    times, states = case.solution.thinned(400)
    for name in sorted(system.compartments, key=lambda name: name not in case.infected):
        values = states[:, case.dynamics.entries([name])].reshape(-1, *system.shape(name))
        for axis, stratum in enumerate(system.axes(name), 1):
            if len(maps) < _MOST_MAPS and math.prod(system.shape(name)) > 1:
                others = tuple(k for k in range(1, values.ndim) if k != axis)
                title, down = label(case.notation.name(name)), (stratum.name, stratum.labels)
                maps.append(heat_map(values.sum(axis=others).T, title, down, times))
    return maps


def long_run(case: Case) -> Items:
    """Names the stable equilibrium that the solution comes near to, far past the span shown."""
    found = known(lambda: case.analysis.equilibria) or ()
    if not case.is_autonomous or isinstance(case.solved, SymepiError):
        return
    stable = [(k, each) for k, each in enumerate(found) if each.stable and each.eigenvalues]
    if not stable:
        return
    slowest = min(-each.eigenvalues[0].real for _, each in stable)
    until = case.solved.times[-1]
    far = min(until + 40 / slowest, 1e4 * until)
    last = pilot(case, np.array([0, far]))[-1]
    moving = case.study.get(restriction, True).moving
    for k, each in stable:
        x = case.vector(each.state)
        scale = np.where(x > 0, x, 1e-3 * peaks_of(case.solved.states))
        if relative_gap(last[moving], x[moving], scale[moving]) < _NEAR:
            yield Fact("approaches", {"equilibrium": k, "by": float(far)})


def second_opinion(case: Case) -> Items:
    """SciPy, on the rates as NumPy computes them, shares no generated code with the kernel."""
    dynamics = case.dynamics
    if not case.is_autonomous or isinstance(case.solved, SymepiError):
        return
    if dynamics.size > _MOST_FOR_SCIPY:
        return
    times, states = case.solved.times, case.solved.states
    peaks = peaks_of(states)
    other = integrate.solve_ivp(
        lambda _, x: dynamics.field(x),
        (0, times[-1]),
        dynamics.x0,
        "LSODA",
        times,
        jac=lambda _, x: np.nan_to_num(dense(dynamics.jacobian(x))),
        rtol=1e-10,
        atol=1e-16 * np.minimum(peaks, 1) + 1e-100,
    )
    if other.success and np.isfinite(other.y).all():
        gap = relative_gap(states, other.y.T, peaks)
        yield Check(text("The solution"), text("SciPy's LSODA"), gap, 1e-4)
