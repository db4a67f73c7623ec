"""Global stability of the disease-free state, by comparison with a linear system."""

from __future__ import annotations

import math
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
from symepi.analysis.r0.generation import perron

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
        dies_out, is_linear = study.derive(_compare, study.form, region, rows)
    except Unavailable as error:
        return GlobalStability(_STATEMENT, "undecided", error.cause)
    if not dies_out:
        reason = "the linear system that bounds the infected on the region does not decay"
        return GlobalStability(_STATEMENT, "undecided", reason)
    reason = "the infected are bounded by a linear system that decays, so the infection dies out"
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


def _compare(form: SymbolicModel, region: list[Simplex], infected: list[int]) -> tuple[bool, bool]:
    """Writes the infected's equations as M(x) x, and bounds each entry of M on the region.

    Also tells whether the model is linear once the infected are gone.
    """
    ranges, states = Ranges(form, region), [form.states[k] for k in infected]
    equations = form.field_of(form.frozen_rates)
    absent = dict.fromkeys(states, sympy.S.Zero)
    products = (p for equation in equations for p in ranges.terms(at(equation, absent)))
    is_linear = all(product == 1 or product in form.states for product in products)
    bound = np.zeros((len(states), len(states)))
    for row, k in enumerate(infected):
        entries = dict(absent)
        for product, weight in ranges.terms(equations[k]).items():
            powers = product.as_powers_dict()
            carriers = [
                x for x in (form.states[k], *states) if sympy.S(powers.get(x, 0) - 1).is_nonnegative
            ]
            if not carriers:
                return False, is_linear
            entries[carriers[0]] += weight * product / carriers[0]
        bound[row] = [form.number(ranges.highest(entries[x])) for x in states]
    if not all(map(math.isfinite, bound.ravel())):
        return False, is_linear
    bound = np.where(np.eye(len(states), dtype=bool), bound, np.maximum(bound, 0))
    return perron(bound)[0] < -1e-12 * np.abs(bound).max(), is_linear
