"""What numerical schemes need of the model, and the steps at which they go wrong."""

from __future__ import annotations

import math

from symepi.analysis.invariants import step_bounds
from symepi.errors import SymepiError
from symepi.model.rounding import rounded_down
from symepi.reporting.case import Case
from symepi.reporting.document import (
    Check,
    Fact,
    Items,
    Note,
    Picture,
    Text,
    attempt,
    code,
    equations,
    prose,
    say,
    series,
    table,
    text,
)
from symepi.reporting.figures.charts import refitted
from symepi.reporting.figures.step_plots import plot_work_precision
from symepi.reporting.math.typeset import TIMES, bold, fence, letter, mark, number, row, sup, word
from symepi.reporting.sections.matrices import matrix_lines
from symepi.studies.steps.api import study_steps

# These share two kernels.
_STUDIED = ("euler", "heun", "rk4", "nsfd", "mprk22", "mprk43")
_SECONDS = 25
_STEP, _Q, _H = letter("h"), letter("Q"), letter("H")


def limits(case: Case) -> Items:
    yield from attempt("No Metzler splitting is given", _splitting(case))
    yield from attempt("Q is not given", _denominator(case))
    yield from attempt("Euler's method has no proven step", _euler(case))


def _splitting(case: Case) -> Items:
    try:
        found = case.analysis.splitting
    except SymepiError as error:
        yield Fact("no_splitting", error.cause)
        raise
    a, b, x = map(bold, "Abx")
    yield Fact("has_splitting", True)
    yield say(
        "The right side splits as {}, where {} is not negative, nor is {} off its diagonal, and no "
        "column of {} sums to more than 0. A step that is implicit in {} therefore keeps every "
        "compartment non-negative, however long it is.",
        *(row(a, fence(x), TIMES, x, "+", b, fence(x)), b, a, a, x),
    )
    for name, matrix in ((a, found.A), (b, found.b)):
        yield from matrix_lines(case, name, name, matrix, case.dynamics.names)


def _denominator(case: Case) -> Items:
    q, source = case.study.get(step_bounds.nsfd_q)
    yield Fact("nsfd_q", q)
    decay = sup(word("e"), row(mark("−"), _Q, _STEP))
    yield say(
        "The nonstandard scheme replaces the step {} by {}, with {} ({}).",
        *(_STEP, row(fence(row(1.0, "−", decay)), "/", _Q), row(_Q, "=", number(q, 6)), source),
    )


def _euler(case: Case) -> Items:
    found = case.analysis.euler_threshold
    yield Fact("euler_threshold", found.from_start)
    if math.isinf(found.value):
        yield say("Nothing flows out of a compartment, so Euler's method is never negative.")
        return
    yield say("Euler's method keeps the invariant region non-negative for steps up to")
    yield equations(row(_H, "=", case.valued(found.formula, rounded_down(found.value, 6), 6)))
    if found.from_start != found.value:
        limit = rounded_down(found.from_start, 4)
        yield say("From the initial state, outside that region, the limit is {}.", limit)


def _cell(written: str) -> Text:
    unbroken = written.replace("none found", "none\N{NO-BREAK SPACE}found")
    return () if written == "-" else prose(unbroken)


def step_study(case: Case) -> Items:
    study = study_steps(case.model, methods=_STUDIED, budget=_SECONDS * case.options.patience)
    yield Fact("step_study", study.to_dict())
    _, *rows = study.table()
    header = (
        "Scheme",
        "Order",
        "Observed",
        "Proven non-negative",
        "First negative",
        "Stability changes",
        "Spurious",
    )
    caption = text("The steps at which each scheme goes wrong. {}", prose(" ".join(study.notes)))
    yield table(caption, header, ((code(name), *map(_cell, rest)) for name, *rest in rows))
    for note in dict.fromkeys(each.note for each in study.schemes.values() if each.note):
        names = (code(name) for name, each in study.schemes.items() if each.note == note)
        yield Note(text("The study of {} is not complete: {}", series(names), prose(note)))
    if any(each.work_precision for each in study.schemes.values()):
        caption = text("Each scheme's error against its step, and against its cost.")
        yield Picture("work-precision", caption, (refitted(plot_work_precision(study)),))
    # The first start is the model's own, from which the proven steps must hold.
    gaps = [
        max(0.0, 1 - (each.first_negative_steps[0] or math.inf) / min(each.guaranteed_step, 1e300))
        for each in study.schemes.values()
        if each.first_negative_steps and each.guaranteed_step
    ]
    if gaps and not case.system.events:
        subject = text("The steps that are proven non-negative")
        yield Check(subject, text("runs of the schemes"), max(gaps), 1e-9)
