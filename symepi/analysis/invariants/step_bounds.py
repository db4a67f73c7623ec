"""What positive schemes need: the rate Q and Euler's threshold H."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from symepi.analysis.algebra.ranges import Ranges, Simplex
from symepi.analysis.algebra.symbolic import Formula, SymbolicFlow, SymbolicModel
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.search import NEUTRAL, found_equilibria
from symepi.analysis.invariants.laws import restriction
from symepi.analysis.invariants.region import simplices

# Stored results look for Splitting here.
from symepi.analysis.invariants.splitting import Splitting as Splitting
from symepi.analysis.invariants.splitting import per_capita
from symepi.errors import listing


@dataclass(frozen=True)
class EulerThreshold:
    """An Euler step up to `value` keeps every state of the invariant region non-negative.

    `from_start` is the same for the region widened to hold the initial state.
    """

    formula: Formula
    value: float
    from_start: float


def _directed(form: SymbolicModel, flows: list[SymbolicFlow]) -> Iterator[SymbolicFlow]:
    """The flows, with rates that are never negative."""
    ranges = Ranges(form)
    for flow in flows:
        if ranges.is_non_negative(flow.rate):
            yield flow
            continue
        terms = ranges.terms(flow.rate)
        if not all(map(ranges.is_non_negative, terms)):
            raise Unavailable(f"the rate of '{flow.name}' is not shown to be non-negative")
        for sign in (1, -1):
            rate = sympy.Add(
                *(sign * w * p for p, w in terms.items() if sign * ranges.value(w) > 0)
            )
            if rate != 0:
                yield SymbolicFlow(flow.name, rate, {k: sign * c for k, c in flow.changes.items()})


def _per_capita(form: SymbolicModel, flow: SymbolicFlow, source: int) -> Formula:
    if (rate := per_capita(form, flow.rate, source)) is None:
        x = form.states[source]
        raise Unavailable(
            f"'{flow.name}' does not vanish with {x}, so it can take more than there is",
            remedy=f"Make its rate proportional to {x}, or let it fade as {x} runs out.",
        )
    return rate


def outflows(
    study: AnalysisContext,
    reactions: frozenset[str] | None,
    with_start: bool,
    whole: AnalysisContext | None = None,
) -> dict[str, Formula]:
    """The most that each compartment can lose per head through these reactions; may be infinite.

    The reactions may be those of the `whole` model, with its eliminated compartments restored.
    """
    return study.derive(
        _outflows, (whole or study).form, study.get(simplices, with_start), reactions
    )


def _outflows(
    form: SymbolicModel, region: list[Simplex], reactions: Collection[str] | None
) -> dict[str, Formula]:
    losses = [sympy.S.Zero] * len(form.states)
    chosen = [f for f in form.flows if reactions is None or {f.name, f.reaction} & set(reactions)]
    for flow in _directed(form, chosen):
        for source, change in flow.changes.items():
            if change < 0:
                losses[source] -= change * _per_capita(form, flow, source)
    ranges = Ranges(form, region)
    return {x.name: ranges.highest(loss) for x, loss in zip(form.states, losses, strict=True)}


def euler_threshold(study: AnalysisContext) -> EulerThreshold:
    form = study.form

    def threshold(rates: Mapping[str, Formula]) -> float:
        unbounded = [name for name, rate in rates.items() if not math.isfinite(form.number(rate))]
        if unbounded:
            raise Unavailable(
                f"no bound was found on the per-capita outflow of {listing(unbounded)}, so no "
                "Euler step is shown to be safe"
            )
        fastest = max(map(form.number, rates.values()), default=0.0)
        return 1 / fastest if fastest > 0 else math.inf

    rates = study.get(outflows, None, False)
    value = from_start = threshold(rates)
    if study.get(simplices, True) != study.get(simplices, False):
        from_start = threshold(study.get(outflows, None, True))
    steps = dict.fromkeys(1 / rate for rate in rates.values() if form.number(rate) > 0)
    formula = sympy.Min(*steps, evaluate=False) if len(steps) > 1 else next(iter(steps), sympy.oo)
    return EulerThreshold(formula, value, from_start)


def nsfd_q(study: AnalysisContext) -> tuple[float, str]:
    """Q, and how it was found."""
    dynamics = study.dynamics
    found = optional(lambda: study.get(found_equilibria)[0])
    if not found:
        reason = "no equilibrium was found" if found == [] else "the equilibria are out of reach"
        return nsfd_q_estimate(study), f"estimated from the Jacobian's columns, since {reason}"
    largest = 0.0
    for each in found:
        for x in each.samples:
            values = study.get(restriction, True).eigenvalues(dynamics, x)
            values = values[np.isfinite(values)]
            values = values[np.abs(values.real) > NEUTRAL * np.abs(values).max(initial=0)]
            largest = max(largest, (np.abs(values) ** 2 / np.abs(2 * values.real)).max(initial=0))
    sampled = ", sampling the continuum" if any(each.dimension for each in found) else ""
    return float(largest), f"from the eigenvalues at the equilibria{sampled}"


def nsfd_q_estimate(study: AnalysisContext) -> float:
    """Half the Jacobian's largest column sum, at the initial and the disease-free state.

    Where flows only move individuals, the eigenvalues lie in the disc of that radius that touches
    the imaginary axis at 0, on whose rim |z|**2 / (2 |Re z|) is the radius. Elsewhere this bounds
    the real modes only.
    """
    dynamics, generation = study.dynamics, optional(lambda: study.generation)
    largest = 0.0
    for x in [dynamics.x0, *([generation.disease_free.x] if generation else [])]:
        jacobian = dynamics.jacobian(x)
        radii = np.maximum(abs(jacobian).sum(axis=0) / 2, np.abs(jacobian.diagonal()))
        largest = max(largest, float(radii[np.isfinite(radii)].max(initial=0)))
    return largest
