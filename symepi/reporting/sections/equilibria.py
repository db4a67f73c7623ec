"""The equilibria, their stability and their closed forms."""

from __future__ import annotations

import numpy as np
import sympy

from symepi.analysis.equilibria.search import Equilibrium
from symepi.analysis.invariants.laws import restriction
from symepi.reporting.case import Case, relative_gap
from symepi.reporting.document import (
    Check,
    Equations,
    Items,
    Note,
    Text,
    attempt,
    counted,
    known,
    say,
    series,
    table,
    text,
)
from symepi.reporting.math.typeset import Math, bold, letter, number, row, sub, width
from symepi.reporting.sections.well_posedness import stated

_STABILITY = {True: "stable", False: "unstable", None: "undecided"}
_MOST_COLUMNS, _MOST_EIGENVALUES, _LONGEST = 5, 6, 300


def symbol(k: int) -> Math:
    """The name of an equilibrium, by its position."""
    return sub(bold("x"), number(k + 1))


def listed(case: Case) -> Items:
    analysis = case.analysis
    found = analysis.equilibria
    if not case.is_autonomous:
        frozen = (
            "The model changes with time. These are the equilibria of its rates as they are at {}."
        )
        yield Note(text(frozen, row(letter("t"), "=", case.dynamics.time)))
    count = counted(len(found), "equilibrium", "equilibria") if found else "no equilibrium"
    count += ", counting a continuum as one" * any(each.dimension for each in found)
    yield say("The analysis finds {}. {}", count, stated(analysis.equilibria_complete))
    if not found:
        return
    rows = (
        (symbol(k), each.description, _verdict(each), _eigenvalues(each))
        for k, each in enumerate(found)
    )
    caption = (
        "The equilibria. The eigenvalues are the Jacobian's, with conserved totals held fixed."
    )
    yield table(text(caption), ("", "Kind", "Stability", "Leading eigenvalues"), rows)
    shown = np.array([case.vector(each.state) for each in found[:_MOST_COLUMNS]])
    caption = "The states of the equilibria" + ", summed over strata" * bool(case.system.strata)
    caption += "." + " A continuum is shown by one member." * any(e.dimension for e in found)
    counters = set(case.study.get(restriction, True).counters)
    blocks = case.dynamics.layout.blocks
    states = (
        (case.notation.name(name), *(number(x, 6) for x in case.total(shown, [name])))
        for name in case.system.compartments
        if blocks[name].offset not in counters
    )
    caption += " Compartments that no rate reads are left out." * bool(counters)
    yield table(text(caption), ("", *map(symbol, range(len(shown)))), states)
    if known(lambda: analysis.r0_value) is not None:
        yield say("{}", stated(analysis.global_stability))
    moving = case.study.get(restriction, True).moving
    states_found = [case.vector(each.state) for each in found]
    gaps = [
        relative_gap(case.dynamics.field(x)[moving], 0, case.dynamics.turnover(x)[moving])
        for x in states_found
    ]
    yield Check(
        text("The equilibria"), text("the equations, by numbers"), float(np.max(gaps)), 1e-8
    )


def _verdict(equilibrium: Equilibrium) -> str:
    return _STABILITY[equilibrium.stable] + " at the member shown" * bool(equilibrium.dimension)


def _eigenvalues(equilibrium: Equilibrium) -> Text:
    # A zero eigenvalue is computed as a speck of rounding.
    speck = 1e-13 * max(map(abs, equilibrium.eigenvalues), default=0)
    written = []
    for value in equilibrium.eigenvalues:
        real = 0.0 if abs(value.real) <= speck else value.real
        if not value.imag < -speck:
            written.append(
                row(real, "±", value.imag, letter("i")) if value.imag > speck else number(real)
            )
    return series(written, _MOST_EIGENVALUES, ", ")


def closed_forms(case: Case) -> Items:
    found = known(lambda: case.analysis.equilibria) or ()
    r0 = known(lambda: case.analysis.r0_value)
    if r0 and any(not each.dimension for each in found):
        yield from attempt("The endemic equilibria have no closed form here", _endemic(case))
        yield from attempt("No Routh–Hurwitz conditions are given", _routh_hurwitz(case))


def _endemic(case: Case) -> Items:
    notation = case.notation
    for form in case.analysis.endemic_forms:
        lines = [row(notation.name(n), "=", notation.formula(x)) for n, x in form.state.items()]
        if form.polynomial is None or form.unknown is None:
            yield say(
                "For general parameters, this is an endemic equilibrium where it is non-negative:"
            )
        else:
            yield say(
                "For general parameters, the value of {} at an endemic equilibrium is a root of",
                notation.name(form.unknown),
            )
            lines.insert(0, row(notation.formula(form.polynomial), "=", 0.0))
        yield Equations(tuple(lines))


def _routh_hurwitz(case: Case) -> Items:
    found = case.analysis.routh_hurwitz
    decided = [each for each in found if each.conditions is not None]
    gaps = [float(bool(each.claim) != each.equilibrium.stable) for each in decided]
    for conditions in dict.fromkeys(each.conditions or () for each in decided):
        lines = tuple(map(case.notation.formula, conditions))
        alike = (symbol(k) for k, each in enumerate(found) if each.conditions == conditions)
        which = series(alike, last=" or ")
        lead = text("By Routh and Hurwitz's criterion, for positive parameters {} is", which)
        if sympy.false in conditions:
            yield say("{} never linearly stable.", lead)
        elif not lines:
            yield say("{} linearly stable wherever it exists.", lead)
        elif sum(map(width, lines)) <= _LONGEST:
            reads = any(x.has(*case.study.form.states) for x in conditions)
            where = ", with the compartments at their values there," * reads
            yield say("{} linearly stable where{}", lead, where)
            yield Equations(lines)
    if gaps:
        yield Check(text("Stability by Routh–Hurwitz"), text("the eigenvalues"), max(gaps), 0.0)
