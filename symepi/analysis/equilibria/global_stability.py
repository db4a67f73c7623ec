"""Global stability of the disease-free state, by comparison with a linear system."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy

from symepi.analysis.algebra.ranges import Ranges, Simplex
from symepi.analysis.algebra.symbolic import SymbolicModel, at
from symepi.analysis.claims import Claim, Unavailable, Verdict
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.search import equilibria
from symepi.analysis.invariants.laws import restriction
from symepi.analysis.invariants.region import simplices
from symepi.analysis.stability.check_extinction import check_extinction
from symepi.analysis.stability.extinction import find_extinction
from symepi.errors import listing

_STATEMENT = "The disease-free state attracts the whole invariant region"


@dataclass(frozen=True)
class GlobalStability(Claim):
    """`dies_out` says that the infected are proven to tend to 0, whatever the others do."""

    dies_out: bool = False


def global_stability(study: AnalysisContext) -> GlobalStability:
    generation = study.generation
    if study.system.events or study.follows_time:
        return GlobalStability(_STATEMENT, "undecided", "the model changes with time")
    if not generation.disease_free.is_equilibrium:
        return GlobalStability(_STATEMENT, "fails", "it is not an equilibrium")
    if generation.r0 > 1 + 1e-9:
        point = study.dynamics.named(generation.disease_free.x)
        return GlobalStability(_STATEMENT, "fails", "R0 > 1, so it is unstable", point=point)
    found = optional(lambda: study.get(equilibria)[0]) or ()
    for other in (each for each in found if each.endemic):
        return GlobalStability(
            _STATEMENT, "fails", "there is an endemic equilibrium", point=other.state
        )
    try:
        rows, region = generation.rows.tolist(), study.get(simplices, False)
        occupied = np.flatnonzero(generation.disease_free.x > 0).tolist()
        reason, is_linear = study.derive(_compare, study.form, region, rows, occupied)
    except Unavailable as error:
        return GlobalStability(_STATEMENT, "undecided", error.cause)
    if reason is None:
        reason = "the linear system that bounds the infected on the region does not decay"
        return GlobalStability(_STATEMENT, "undecided", reason)
    verdict: Verdict = "holds"
    others = np.flatnonzero(~generation.infected)
    is_bounded = all(any(study.form.states[k] in s.weights for s in region) for k in others)
    if len(found) > 1 or any(each.dimension for each in found):
        verdict, reason = "fails", f"{reason}, but there are other disease-free states"
    elif not (is_linear and is_bounded and len(found) == 1 and found[0].stable):
        verdict, reason = "undecided", f"{reason}, but the rest is not shown to settle"
    elif len(study.get(restriction, True).laws) > sum(each.is_exact for each in region):
        # `stable` speaks of the initial state's totals only, and the region holds others.
        verdict, reason = "undecided", f"{reason}, but the region holds states with other totals"
    return GlobalStability(_STATEMENT, verdict, reason, dies_out=True)


def _compare(
    form: SymbolicModel, region: list[Simplex], rows: list[int], occupied: list[int]
) -> tuple[str | None, bool]:
    """Why the infection dies out, if it is proven to; and whether the model is then linear."""
    ranges, infected = Ranges(form, region), [form.states[k] for k in rows]
    absent = dict.fromkeys(infected, sympy.S.Zero)
    products = (p for f in form.field_of(form.frozen_rates) for p in ranges.terms(at(f, absent)))
    is_linear = all(product == 1 or product in form.states for product in products)
    certificate = find_extinction(form, region, infected, [form.states[k] for k in occupied])
    if certificate is None:
        return None, is_linear
    check_extinction(form, region, infected, certificate)
    reason = "the infected are bounded by a linear system that decays"
    if len(certificate.stages) > 1:
        sums = "; ".join(listing(stage.weights) for stage in certificate.stages)
        reason = f"sums of the infected decay in turn ({sums})"
    if certificate.bounds:
        reason = f"once each group is near its own bound, {reason}"
    return f"{reason}, so the infection dies out", is_linear
