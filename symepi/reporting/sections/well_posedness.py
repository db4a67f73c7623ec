"""Well-posedness: positivity, conservation laws and the invariant region."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from symepi.analysis.claims import Claim
from symepi.analysis.invariants.laws import ConservationLaw
from symepi.errors import SymepiError
from symepi.language.system import Floats
from symepi.reporting.case import Case, peaks_of, relative_gap
from symepi.reporting.document import (
    Check,
    Equations,
    Items,
    Styled,
    Text,
    attempt,
    counted,
    prose,
    say,
    series,
    text,
    verdict,
)
from symepi.reporting.math.typeset import Math, joined, mark, number, row

_MOST_LAWS, _MOST_TERMS = 8, 14
_SOLVER_ERROR = 1e-6


def well_posedness(case: Case) -> Items:
    claim = case.analysis.positivity
    yield say("{}", stated(claim))
    if claim.point:
        yield say("An example is the state with {}.", state_text(case, claim.point))
    yield from attempt("No conservation law was derived", _laws(case))
    yield from attempt("No invariant region was derived", _region(case))
    if claim and not case.system.events and not isinstance(case.solved, SymepiError):
        states = case.solved.states
        gap = relative_gap(np.minimum(states, 0), 0, peaks_of(states))
        yield Check(text("The solution's least values"), text("positivity"), gap, _SOLVER_ERROR)


def stated(claim: Claim) -> Text:
    reason = f": {claim.reason}" if claim.reason else ""
    if claim:
        return prose(claim.statement + reason.replace(": by ", ", by ", 1) + ".")
    statement = prose(claim.statement[0].lower() + claim.statement[1:] + reason)
    if claim.verdict == "fails":
        return text("It is {} that {}.", Styled("bad", "not true"), statement)
    return text("It is {} whether {}.", verdict("undecided"), statement)


def state_text(case: Case, state: Mapping[str, float]) -> Text:
    return series((row(case.notation.name(name), "=", x) for name, x in state.items()), 10)


def _laws(case: Case) -> Items:
    laws = case.analysis.conservation_laws
    if not laws:
        yield say("No conserved total was found.")
        return
    between = " between events" if case.system.events else ""
    first = f", of which these are the first {_MOST_LAWS}" if len(laws) > _MOST_LAWS else ""
    yield say("The model conserves {}{}{}:", counted(len(laws), "total"), between, first)
    yield Equations(tuple(row(_sum(case, x), "=", number(x.total, 7)) for x in laws[:_MOST_LAWS]))
    if not isinstance(case.solved, SymepiError):
        yield from conservation_check(case, "Totals of the solution", case.solved.states, laws)


def _sum(case: Case, law: ConservationLaw) -> Math:
    if len(law.weights) > _MOST_TERMS and set(law.weights.values()) == {1}:
        *first, last = (case.notation.name(name) for name in law.weights)
        return joined([*first[:2], mark("⋯"), last], "+")
    return case.notation.weighted_sum(law.formula, case.dynamics.names)


def laws_of_jumps(case: Case, laws: Iterable[ConservationLaw]) -> list[ConservationLaw]:
    """Those that each reaction keeps. Births that balance deaths keep a total only on average."""
    places = {name: k for k, name in enumerate(case.dynamics.names)}

    def is_kept(law: ConservationLaw) -> bool:
        rows = case.dynamics.changes[[places[name] for name in law.weights]]
        gains = np.array([*law.weights.values()], dtype=float) @ rows
        return bool(np.abs(gains).max(initial=0) < 1e-9)

    return list(filter(is_kept, laws))


def conservation_check(
    case: Case, subject: str, states: Floats, laws: Iterable[ConservationLaw]
) -> Items:
    """The last two axes of `states` are time and entry."""
    places = {name: k for k, name in enumerate(case.dynamics.names)}
    # An event may move a total, unless it only sets parameters.
    moved = case.dynamics.entries(case.system.event_targets & case.system.compartments.keys())
    gaps = []
    for law in laws:
        entries = [places[name] for name in law.weights]
        if not moved[entries].any():
            terms = states[..., entries] * np.array([*law.weights.values()], dtype=float)
            totals = terms.sum(axis=-1)
            gaps.append(relative_gap(totals, totals[..., :1], np.abs(terms).sum(axis=-1).max()))
    if gaps:
        yield Check(text(subject), text("the conservation laws"), float(np.max(gaps)), 1e-8)


def _region(case: Case) -> Items:
    region = case.analysis.region
    bounds = [bound for bound in region.bounds if not bound.conserved]
    if bounds:
        between = " between events" if case.system.events else ""
        yield say("No solution leaves{} the non-negative states in which", between)
        totals = (case.notation.weighted_sum(each.total, case.dynamics.names) for each in bounds)
        limits = (case.valued(each.limit, each.value) for each in bounds)
        yield Equations(tuple(row(a, "≤", b) for a, b in zip(totals, limits, strict=True)))
    outside = "" if region.contains_start else " The initial state lies outside this region."
    yield say("{}{}", stated(region.bounded), outside)
    is_checkable = region.contains_start and case.is_autonomous
    if is_checkable and not isinstance(case.solved, SymepiError):
        names, gaps = case.dynamics.names, []
        for bound in bounds:
            weights = {x.name: w for x in bound.total.free_symbols for w in [bound.total.coeff(x)]}
            if all(weight.is_number for weight in weights.values()):
                sums = case.solved.states @ [float(weights.get(name, 0)) for name in names]
                gaps.append(relative_gap(np.maximum(sums, bound.value), bound.value, bound.value))
        if gaps:
            yield Check(
                text("The solution"), text("the invariant region"), max(gaps), _SOLVER_ERROR
            )
