"""The invariant region: a bound on each population, from N' <= inflow - mu*N."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from symepi.analysis.algebra.ranges import Ranges, Simplex
from symepi.analysis.algebra.rational import shortest, tidy
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel
from symepi.analysis.claims import Claim, Unavailable
from symepi.analysis.context import AnalysisContext
from symepi.analysis.invariants.laws import Weights, law_weights, populations
from symepi.analysis.invariants.positivity import capacities, positivity_between_events
from symepi.errors import listing
from symepi.language.system import Integers


@dataclass(frozen=True)
class Bound:
    """`total` is at most `limit`, whose number is `value`; if `conserved`, it equals it."""

    total: Formula
    limit: Formula
    value: float
    conserved: bool

    def __str__(self) -> str:
        return f"{self.total} {'=' if self.conserved else '<='} {self.limit}"


@dataclass(frozen=True)
class Region:
    """The non-negative states within `bounds`, which no solution leaves between events."""

    bounds: tuple[Bound, ...]
    bounded: Claim
    contains_start: bool


def region(study: AnalysisContext) -> Region:
    form, found = study.form, study.get(simplices, False)
    bounds = tuple(
        Bound(each.total, each.limit, form.number(each.limit), each.is_exact) for each in found
    )
    starts = (form.number(bound.total, study.dynamics.x0) for bound in bounds)
    inside = all(x <= b.value * (1 + 1e-12) for x, b in zip(starts, bounds, strict=True))
    loose = [x for x in form.states if not any(x in each.weights for each in found)]
    statement = "Every compartment is bounded"
    if loose:
        return Region(
            bounds, Claim(statement, "undecided", f"no bound on {listing(loose)} was found"), inside
        )
    if study.system.events:
        reason = "the bounds hold up to the first event, which may move or lift them"
        return Region(bounds, Claim(statement, "undecided", reason), inside)
    return Region(bounds, Claim(statement, "holds"), inside)


def simplices(study: AnalysisContext, with_start: bool) -> list[Simplex]:
    """`with_start` widens each bound to hold the initial state."""
    form, claim = study.form, study.get(positivity_between_events)
    if not claim:
        raise Unavailable(f"the model is not shown to stay non-negative: {claim.reason}")
    laws, groups = study.get(law_weights, False), populations(study.dynamics)
    return study.derive(_simplices, form, laws, groups, study.get(capacities), with_start)


def _simplices(
    form: SymbolicModel,
    laws: list[Weights],
    groups: Integers,
    caps: list[Simplex],
    with_start: bool,
) -> list[Simplex]:
    found = list(caps)
    for law in laws:
        weights = {form.states[k]: sympy.Rational(weight) for k, weight in law.items()}
        if min(law.values()) > 0 and not any(x in s.weights for s in found for x in weights):
            simplex = Simplex(weights, sympy.S.Zero, is_exact=True)
            found.append(replace(simplex, limit=simplex.at_start(form)))
    read = set().union(*(flow.rate.free_symbols for flow in form.flows))
    groups = _merged(form, groups)
    pending = [np.flatnonzero(groups == group).tolist() for group in dict.fromkeys(groups)]
    # A count of the dead grows for ever, but the living may still be bounded.
    pending += [[k for k in members if form.states[k] in read] for members in pending]
    pending += [[k] for k in range(len(form.states))]
    while True:
        ranges = Ranges(form, found)
        for members in pending:
            members = [k for k in members if not any(form.states[k] in s.weights for s in found)]
            if members and (bounded := _bound(form, ranges, members, with_start)):
                found.append(bounded)
                break
        else:
            return found


def _merged(form: SymbolicModel, groups: Integers) -> Integers:
    """Joins populations where one's non-linear loss is another's gain, in separate reactions."""
    ranges, groups = Ranges(form), groups.copy()
    seen: dict[tuple[Formula, Formula], int] = {}
    for k, equation in enumerate(form.field):
        for product, weight in ranges.terms(equation).items():
            if product.is_Mul:
                value = ranges.value(weight)
                if value > 0 or (product, value) not in seen:
                    seen[product, value] = k
    for (product, value), k in seen.items():
        if value > 0 and (product, -value) in seen:
            groups[groups == groups[k]] = groups[seen[product, -value]]
    return groups


def _bound(
    form: SymbolicModel, ranges: Ranges, members: Sequence[int], with_start: bool
) -> Simplex | None:
    simplex = Simplex({form.states[k]: sympy.S.One for k in members}, sympy.S.Zero)
    start = simplex.at_start(form)
    growth = sympy.Add(*(sum(f.changes.get(k, 0) for k in members) * f.rate for f in form.flows))
    if ranges.value(ranges.highest(growth)) <= 0:
        return replace(simplex, limit=start)
    limits = [shortest(limit, tidy(limit)) for limit in _limits(ranges, simplex, growth)]
    if not limits:
        return None
    limit = min(limits, key=ranges.value)
    return replace(simplex, limit=max([limit, start][: 1 + with_start], key=ranges.value))


def _limits(ranges: Ranges, simplex: Simplex, growth: Formula) -> Iterator[Formula]:
    """Levels at and above which a total cannot grow."""
    terms = ranges.terms(growth)
    slopes = [terms[x] for x in simplex.weights if x in terms]
    # The slowest loss; under logistic growth any rate will do, and the growth rate is sharp.
    losses = [-slope for slope in slopes if ranges.value(slope) < 0]
    for loss in [min(losses, key=ranges.value)] if losses else slopes:
        inflow = ranges.highest(growth + loss * simplex.total)
        if ranges.value(inflow).is_finite:
            yield inflow / loss
            break
    # In y*(1 - x), x stops its own gain at 1, however large y is.
    for x in simplex.weights if len(simplex.weights) == 1 else ():
        for limit in (-gain / terms[x * p] for p, gain in terms.items() if x * p in terms):
            beyond = growth.xreplace({x: limit + x})
            if ranges.value(limit) > 0 and ranges.value(ranges.highest(beyond)) <= 0:
                yield limit
