"""The reproduction number: its derivation, its routes and its elasticities."""

from __future__ import annotations

import functools
import os

import numpy as np
import sympy

from symepi.analysis.field import dense
from symepi.reporting.case import Case, relative_gap
from symepi.reporting.document import (
    Check,
    Equations,
    Items,
    Note,
    Picture,
    Text,
    attempt,
    code,
    equations,
    known,
    prose,
    say,
    series,
    table,
    text,
    verdict,
)
from symepi.reporting.figures.charts import label, panel
from symepi.reporting.figures.plots import COLORS
from symepi.reporting.math.typeset import R0, TIMES, bold, fence, letter, mark, number, row, sup
from symepi.reporting.sections.matrices import matrix_lines

_MOST_BARS, _MOST_STATES, _MOST_EIGENVALUES = 12, 16, 400
_SEARCH_SECONDS = 3
_INVERSE = row(bold("F"), TIMES, sup(bold("V"), number(-1)))


def derivation(case: Case) -> Items:
    analysis, notation = case.analysis, case.notation
    value, free = analysis.r0_value, analysis.disease_free
    is_stated = case.study.hints[0]
    yield say(
        "The infection is carried, {}, by {}. New infections come from {}. The disease-free "
        "state is {}.",
        "as stated" if is_stated else "as inferred from the rates",
        series(map(notation.name, analysis.infected), 30),
        series(map(code, analysis.infections), 12),
        free.choice,
    )
    formulas = {n: f for n, f in (free.formulas or {}).items() if getattr(f, "name", "") != n}
    present = [(name, x) for name, x in free.state.items() if x]
    if 0 < len(present) <= _MOST_STATES:
        yield say("There every compartment is empty except for")
        lines = (row(notation.name(n), "=", case.valued(formulas.get(n), x, 6)) for n, x in present)
        yield Equations(tuple(lines))
    yield from attempt("The matrices are not shown", _matrices(case))
    yield say(
        "By van den Driessche and Watmough's method, R0 is the spectral radius of {}:", _INVERSE
    )
    yield equations(row(R0, "=", case.valued(analysis.r0, value, 6)))
    if analysis.notes:
        yield Note(prose(" ".join(analysis.notes)))
    rows = (
        (prose(each.statement), verdict(each.verdict), prose(each.reason))
        for each in analysis.r0_conditions
    )
    yield table(text("The conditions that make R0 a threshold."), ("Condition", "", "Remark"), rows)
    yield from _checks(case)
    yield from attempt("R0 is not split into routes", _routes(case))


def _matrices(case: Case) -> Items:
    names = [case.dynamics.names[k] for k in case.study.generation.rows]
    if case.system.strata:
        # Formulas would only repeat the rates once for each pair of strata.
        numbers = case.study.generation.matrices()
        matrices = [sympy.Matrix(x).applyfunc(lambda value: value.evalf(4)) for x in numbers]
    else:
        found = case.analysis.next_generation
        matrices = [found.F, found.V, found.K]
    yield say(
        "Linearised there, over {}, the new infections {}, the transitions {} and the "
        "next-generation matrix are",
        series(map(case.notation.name, names)),
        *(bold("F"), bold("V")),
    )
    for name, matrix in zip(map(bold, "FVK"), matrices, strict=True):
        title = row(name, "=", _INVERSE) if name.text == "K" else name
        yield from matrix_lines(case, name, title, matrix, names)


def _checks(case: Case) -> Items:
    generation, formula = case.study.generation, case.analysis.r0
    r0, x = generation.r0, generation.disease_free.x
    if formula.free_symbols:
        gap = relative_gap(case.study.form.number(formula, x), r0, r0 or 1)
        against = text("the eigenvalues of {}, by numbers", _INVERSE)
        yield Check(text("The formula for R0"), against, gap, 1e-8)
    if len(generation.rows) <= _MOST_EIGENVALUES and r0 > 0:
        # With new infections divided by R0, the infected neither grow nor decay.
        block = dense(case.dynamics.jacobian(x)[generation.rows][:, generation.rows])
        values = np.linalg.eigvals(block - generation.f * (1 - 1 / r0))
        gap = relative_gap(values.real.max(), 0, np.abs(generation.v).max())
        against = text(
            "the Jacobian, whose leading eigenvalue is 0 once infection is divided by R0"
        )
        yield Check(text("R0"), against, gap, 1e-7)


def _routes(case: Case) -> Items:
    routes, r0 = case.analysis.routes, case.analysis.r0_value
    if len(routes) > 1:
        rows = (
            (
                case.notation.name(each.compartment),
                code(each.reaction),
                case.valued(each.formula, each.value),
                f"{each.value / r0:.1%}",
            )
            for each in routes
        )
        caption = text("The routes of transmission, which add up to R0.")
        yield table(caption, ("From", "Through", "Contribution", "Share"), rows)


def sensitivity(case: Case) -> Items:
    if known(lambda: case.analysis.r0_value) is None or not case.analysis.elasticities:
        return
    found = list(case.analysis.elasticities.items())
    shown = found[:_MOST_BARS]
    scaled = " A stratified parameter is scaled as a whole." * bool(case.system.strata)
    p = letter("p")
    slope = row(letter("∂"), R0, mark("/"), letter("∂"), p)
    definition = row(fence(row(p, mark("/"), R0)), TIMES, slope)
    yield say(
        "The elasticity {} is the percentage by which R0 changes for each percent of a small "
        "change in a parameter {}.{}",
        *(definition, p, scaled),
    )
    figure, axes = panel("elasticity of ℛ₀", "", (4.4, 0.9 + 0.24 * len(shown)))
    colors = [COLORS[value > 0] for _, value in shown]
    axes.barh(range(len(shown)), [value for _, value in shown], color=colors, height=0.65)
    axes.set_yticks(range(len(shown)), [label(case.notation.name(name)) for name, _ in shown])
    axes.axvline(0, color=COLORS[-1], lw=0.8)
    axes.margins(x=0.05)
    axes.invert_yaxis()
    axes.yaxis.grid(False)
    caption = "The largest elasticities." if len(found) > len(shown) else "The elasticities."
    yield Picture("elasticities", text(caption + " Orange raises R0, blue lowers it."), (figure,))
    # Each critical value may take a search, which processes of its own help with.
    end = sum(os.times()[:4]) + _SEARCH_SECONDS * case.options.patience
    rows = (
        (
            case.notation.name(name),
            value,
            _critical(case, name) if sum(os.times()[:4]) < end else "not sought",
        )
        for name, value in found
    )
    caption = "The elasticities, and the value of each parameter that alone brings R0 to 1."
    yield table(text(caption), ("Parameter", "Elasticity", row(R0, "=", 1.0)), rows)


def _critical(case: Case, name: str) -> Text:
    found = known(functools.partial(case.analysis.critical_value, name))
    if found is None:
        return ("none found",)
    return text("{} times its entries" if found.is_factor else "{}", found.value)
