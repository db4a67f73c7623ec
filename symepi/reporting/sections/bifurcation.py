"""The bifurcation at R0 = 1, the branches of equilibria, and whether R0 < 1 is enough."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
import sympy

from symepi.analysis.elasticities import present_value, r0_at
from symepi.analysis.equilibria.bifurcation import default_parameter
from symepi.analysis.equilibria.continuation import Continuation
from symepi.reporting.case import Case, open_case, relative_gap
from symepi.reporting.document import (
    Check,
    Equations,
    Fact,
    Items,
    Picture,
    Styled,
    equations,
    known,
    say,
    table,
    text,
)
from symepi.reporting.figures.charts import INK, WIDE, label, legend_below, panel
from symepi.reporting.figures.plots import COLORS
from symepi.reporting.math.typeset import R0, letter, number, row, width

_MARKERS = {"fold": "s", "transcritical": "D", "hopf": "^"}
_LONGEST = 400
_WIDEST_EVEN_SCALE = 15


def direction(case: Case) -> Items:
    if not case.is_autonomous:
        yield say("This section holds the rates as they are at the start, and applies no event.")
    found, notation = case.analysis.bifurcation, case.notation
    name = notation.name(found.parameter)
    yield Fact("bifurcation", {"parameter": found.parameter, "direction": found.direction})
    if found.parameter not in case.system.quantities:
        yield say(
            "No one parameter brings R0 to 1. Multiplying all new infections by {} does.",
            row(name, "=", number(found.critical_value, 6)),
        )
    elif case.system.shape(found.parameter):
        yield say(
            "R0 is 1 where every entry of {} is multiplied by {}.", name, found.critical_value
        )
    else:
        yield say("The threshold {} is reached at", row(R0, "=", 1.0))
        yield equations(row(name, "=", case.valued(found.critical, found.critical_value, 6)))
    yield say("There the coefficients of Castillo-Chavez and Song's theorem are")
    coefficients = (("a", found.a, found.a_value), ("b", found.b, found.b_value))
    yield Equations(tuple(row(letter(x), "=", case.valued(f, v)) for x, f, v in coefficients))
    meaning = {
        "forward": "a stable branch of endemic equilibria starts towards",
        "backward": "an unstable branch of endemic equilibria starts towards",
    }[found.direction]
    # Which way the branch leaves is all that the coefficients tell of an unstable background.
    if not case.analysis.r0_conditions[3]:
        meaning = "a branch of endemic equilibria starts towards"
    side = row(R0, ">" if found.direction == "forward" else "<", 1.0)
    yield say("so the bifurcation is {}: {} {}.", Styled("strong", found.direction), meaning, side)
    if found.condition in (sympy.true, sympy.false):
        yield say("Its direction is the same for all positive parameters.")
    elif (
        found.condition is not None and width(line := notation.formula(found.condition)) < _LONGEST
    ):
        yield say("For general positive parameters it is backward where")
        yield equations(line)


def branches(case: Case) -> Items:
    if known(lambda: case.study.get(default_parameter)) is None:
        return
    found = case.analysis.continuation()
    name = case.notation.name(found.parameter)
    yield Fact("continuation", _summary(case, found))
    yield _diagram(case, found)
    rows = [
        (
            point.kind.replace("hopf", "Hopf"),
            number(point.value, 6),
            "" if point.r0 is None else number(point.r0, 6),
            case.total(case.vector(point.state), case.infected),
            point.period or "",
        )
        for point in found.points
    ]
    if rows:
        caption = text("The points at which an equilibrium changes its stability.")
        yield table(caption, ("Point", name, R0, "Infected", "Period"), rows)
    critical = known(lambda: case.analysis.bifurcation.critical_value)
    if critical is not None and any(branch.endemic is False for branch in found.branches):
        crossings = [point.value for point in found.points if point.kind == "transcritical"]
        gaps = [relative_gap(value, critical, abs(critical) or 1) for value in crossings]
        if gaps:
            subject = text("The value of {} at which R0 is 1", name)
            yield Check(subject, text("the crossing that continuation finds"), min(gaps), 1e-5)


def _summary(case: Case, found: Continuation) -> dict[str, object]:
    """Among others, the least R0 at which an endemic equilibrium was seen, if it is below 1."""
    lowest = None
    for branch in (each for each in found.branches if each.endemic):
        for k in (branch.values.argmin(), branch.values.argmax()):
            value = float(branch.values[k])
            r0 = r0_at(case.study, found.parameter, value)
            if r0 < (1 - 1e-4 if lowest is None else lowest["r0"]):
                folds = [point.value for point in found.points if point.kind == "fold"]
                is_fold = bool(np.isclose(folds, value, rtol=1e-6, atol=0).any())
                lowest = {"r0": r0, "value": value, "is_fold": is_fold}
    return {"parameter": found.parameter, "span": found.span, "lowest_endemic": lowest}


def _diagram(case: Case, found: Continuation) -> Picture:
    name = case.notation.name(found.parameter)
    across = "factor on " * bool(case.system.shape(found.parameter)) + label(name)
    figure, axes = panel(across, "infected at equilibrium", WIDE)
    for branch in found.branches:
        infected = case.total(case.vector(branch.states), case.infected)
        # A special point is neither stable nor unstable, and joins the stretches on its sides.
        stable = branch.stable[:-1] | branch.stable[1:]
        cuts = [0, *(np.flatnonzero(np.diff(stable)) + 1), len(stable)]
        for first, last in itertools.pairwise(cuts):
            axes.plot(
                branch.values[first : last + 1],
                infected[first : last + 1],
                "-" if stable[first] else "--",
                color=COLORS[0 if stable[first] else 1],
                label="stable" if stable[first] else "unstable",
            )
    for point in found.points:
        height = case.total(case.vector(point.state), case.infected)
        kind = point.kind.replace("hopf", "Hopf")
        axes.plot(point.value, height, _MARKERS[point.kind], color=INK, ms=5, label=kind)
    present = present_value(case.study, found.parameter)[0]
    axes.axvline(present, color=COLORS[-1], ls=":", lw=1.1, label="present value")
    # Far above the threshold, an even scale would press the bifurcation against the axis.
    special = [point.value for point in found.points]
    if special and found.span[0] > 0 and present > _WIDEST_EVEN_SCALE * min(special):
        axes.set_xscale("log")
        axes.set_xlim(left=max(found.span[0], min(special) / 3))
    legend_below(figure, axes)
    caption = "The branches of equilibria as {} varies. The infected are {}."
    return Picture(
        "bifurcation", text(caption, name, case.notation.total(case.infected)), (figure,)
    )


def below_threshold(case: Case) -> Items:
    """Tries to prove that the infection dies out from every state just below R0 = 1."""
    parameter = known(lambda: case.study.get(default_parameter))
    if parameter is None or parameter not in case.model.parameters:
        return
    if not case.is_autonomous or case.system.shape(parameter):
        return
    critical = case.analysis.critical_value(parameter).value
    for value in (float(f"{critical * factor:.3g}") for factor in (0.99, 1.01)):
        if (r0 := r0_at(case.study, parameter, value)) < 1:
            options = replace(case.options, hints={**case.options.hints, "infected": case.infected})
            there = open_case(case.model.replace(parameters={parameter: value}), options).analysis
            claim = known(lambda there=there: there.global_stability)  # type: ignore[misc]
            if claim is not None and claim.dies_out:
                yield Fact("dies_out_at", {"parameter": parameter, "value": value, "r0": r0})
                yield say(
                    "At {}, where {}, the infected are bounded on the whole invariant region by a "
                    "linear system that decays, which proves that the infection dies out.",
                    row(case.notation.name(parameter), "=", value),
                    row(R0, "=", r0),
                )
            return
