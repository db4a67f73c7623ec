"""The non-negative equilibria with the totals of the initial state, and their stability."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np
import sympy
from scipy import optimize

from symepi.analysis.algebra.rational import Field, Polynomial
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel, at, rational
from symepi.analysis.algebra.triangular import Elimination, points
from symepi.analysis.claims import Claim, Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.field import Mask, VectorField
from symepi.analysis.invariants.laws import Restriction, Weights, populations, restriction
from symepi.analysis.settle import settle
from symepi.errors import listing
from symepi.language.system import Floats, Integers

# An eigenvalue whose real part is this small, beside the largest one, decides nothing.
NEUTRAL = 1e-11
_COMPLETE = "Every non-negative equilibrium with the initial state's totals is listed"
_LARGEST_ELIMINATED = 40


@dataclass(frozen=True)
class Equilibrium:
    """`eigenvalues` are those within the conservation class, by falling real part.

    `stable` is None where they do not decide, and `endemic` where the infected are not known.
    With a `dimension` above 0, `state` is one member of a continuum, which `description` gives.
    """

    state: Mapping[str, float]
    stable: bool | None
    eigenvalues: tuple[complex, ...]
    endemic: bool | None
    dimension: int
    description: str


@dataclass(frozen=True)
class Found:
    """One point, or samples of a continuum. At a `singular` point a rate is 0/0."""

    samples: Floats
    dimension: int = 0
    singular: bool = False


def equilibria(study: AnalysisContext) -> tuple[tuple[Equilibrium, ...], Claim]:
    found, claim = study.get(found_equilibria)
    names = optional(lambda: study.structure.infected) or ()
    infected = study.dynamics.entries(names)
    listed = []
    for each in sorted(found, key=lambda f: (f.samples[0][infected].sum(), *-f.samples[0])):
        # A continuum that holds endemic states is shown by one of them.
        x = each.samples[each.samples[:, infected].any(axis=1).argmax()]
        values = study.get(restriction, True).eigenvalues(study.dynamics, x)
        endemic = bool(x[infected].any()) if names else None
        stable = None if each.singular else stability(values)
        description = _description(study.dynamics, each, endemic)
        state, values = study.dynamics.named(x), tuple(values.tolist())
        listed.append(Equilibrium(state, stable, values, endemic, each.dimension, description))
    return tuple(listed), claim


def stability(eigenvalues: Any) -> bool | None:
    margin = NEUTRAL * np.abs(eigenvalues).max(initial=0)
    if (eigenvalues.real > margin).any():
        return False
    return True if (eigenvalues.real < -margin).all() else None


def _description(dynamics: VectorField, found: Found, endemic: bool | None) -> str:
    kind = {True: "endemic ", False: "disease-free ", None: ""}[endemic]
    if not found.dimension:
        return f"{kind}equilibrium" + (", at which a rate is 0/0" if found.singular else "")
    empty = _names(dynamics, np.abs(found.samples).max(axis=0) == 0)
    varying = _names(dynamics, np.ptp(found.samples, axis=0) > 1e-9 * found.samples.max(axis=0))
    text = f"a continuum of {kind}equilibria, of dimension {found.dimension}"
    text += f", with {listing(empty)} at 0" if len(empty) else ""
    return text + (f", along which {listing(varying)} can vary" if len(varying) else "")


def _names(dynamics: VectorField, chosen: Mask) -> list[str]:
    """A compartment stands for its entries, where all of them are chosen."""
    names: list[str] = []
    for name in dynamics.system.compartments:
        own = dynamics.entries([name])
        entries = [dynamics.names[k] for k in np.flatnonzero(own & chosen)]
        names += [name] if chosen[own].all() else entries
    return names


def found_equilibria(study: AnalysisContext) -> tuple[list[Found], Claim]:
    dynamics, within = study.dynamics, study.get(restriction, True)
    generation = optional(lambda: study.generation)
    known = [generation.disease_free.x] if generation else []
    try:
        if dynamics.size > _LARGEST_ELIMINATED:
            raise Unavailable("the model is too large for elimination")
        guides = [*known, dynamics.x0]
        groups = populations(dynamics)
        found, is_complete = study.derive(
            _eliminated, study.form, within.laws, within.counters, groups, guides
        )
    except Unavailable as error:
        reason = f"they were searched for numerically, since {error.cause}"
        return search(dynamics, within, known), Claim(_COMPLETE, "undecided", reason)
    if not is_complete:
        reason = "a family of solutions was sampled, and may hold more non-negative ones"
        return found, Claim(_COMPLETE, "undecided", reason)
    return found, Claim(_COMPLETE, "holds", "by exact elimination and certified root isolation")


def steady_equations(
    form: SymbolicModel,
    rates: Sequence[Formula],
    start: Sequence[Formula],
    laws: Sequence[Weights],
    counters: Sequence[int],
    groups: Integers,
) -> tuple[Field, list[Polynomial], list[Polynomial]]:
    """The polynomials that vanish at an equilibrium, and the denominators, which do not."""
    right = form.field_of(rates)
    equations = [f for k, f in enumerate(right) if k not in counters]
    # A population's total obeys a simpler equation than its parts do, which elimination can use.
    for group in set(groups.tolist()):
        members = [k for k in np.flatnonzero(groups == group) if k not in counters]
        equations.append(sympy.Add(*(right[k] for k in members)))
    for law in laws:
        terms = (sympy.Rational(w) * (form.states[k] - start[k]) for k, w in law.items())
        equations.append(sympy.Add(*terms))
    divisors = [
        power.base
        for rate in rates
        for power in rate.atoms(sympy.Pow)
        if power.exp.is_negative and power.base.has(*form.states)
    ]
    field = Field([*equations, *divisors], form.states)
    if any(variable.has(*form.states) for variable in field.variables[len(form.states) :]):
        raise Unavailable("the rates are not rational functions of the compartments")
    return field, [field.of(e).top for e in equations], [field.of(d).top for d in set(divisors)]


def _rounded(formula: Formula) -> Formula:
    """With each irrational constant replaced by a rational that is equal to 40 digits."""
    if formula.is_Rational or formula.is_Symbol:
        return formula
    if formula.is_number:
        return sympy.Rational(formula.evalf(40))
    is_arithmetic = formula.is_Add or formula.is_Mul or formula.is_Pow
    return formula.func(*map(_rounded, formula.args)) if is_arithmetic else formula


def _eliminated(
    form: SymbolicModel,
    laws: list[Weights],
    counters: list[int],
    groups: Integers,
    guides: list[Floats],
) -> tuple[list[Found], bool]:
    start = [_rounded(x.xreplace(form.values)) for x in form.initial]
    count, found, is_complete = len(start), [], True
    rates = [_rounded(rate) for rate in form.numeric_rates]
    faces = {frozenset[int]()}
    pending = list(faces)
    while pending:
        face = pending.pop()
        empty = {form.states[k]: sympy.S.Zero for k in face}
        local = [at(rate, empty) for rate in rates]
        field, zero, nonzero = steady_equations(form, local, start, laws, counters, groups)
        zero += [field.ring.gen(k) for k in face]
        # Where a group is empty its quotients are 0, so the equations are different ones.
        for divisor in nonzero:
            supports = [[k for k, n in enumerate(powers) if n] for powers in divisor.monoms()]
            for choice in itertools.product(*supports):
                if (smaller := face | frozenset(choice)) not in faces:
                    faces.add(smaller)
                    pending.append(smaller)
        for chain in Elimination(count).chains(zero, nonzero):
            free = chain.free(count)
            samples = [
                point
                for guide in (_trial_points(guides) if free else guides[:1])
                for point in points(chain, count, {k: _exact(guide[k]) for k in free})
            ]
            distinct = np.array(list(dict.fromkeys(map(tuple, samples))))
            if free and len(distinct) > 1:
                found.append(Found(distinct, len(free), bool(face)))
            else:
                found += [Found(x[None, :], 0, bool(face)) for x in distinct]
                is_complete &= not free
    return found, is_complete


def _exact(value: float) -> Any:
    number = rational(max(value, 0.0))
    return flint.fmpq(number.p, number.q)


def _trial_points(guides: list[Floats]) -> Iterator[Floats]:
    chance = np.random.default_rng(0)
    size = max(float(guide.max()) for guide in guides) or 1.0
    yield from guides
    yield np.zeros(len(guides[0]))
    for scale in np.repeat([1.0, 0.1, 1e-3, 1e-6, 10.0], 3):
        yield guides[0] * chance.uniform(0.5, 1) + scale * size * chance.random(len(guides[0]))
        yield scale * size * chance.random(len(guides[0]))


@np.errstate(all="ignore")
def search(dynamics: VectorField, within: Restriction, known: Sequence[Floats]) -> list[Found]:
    """Follows the flow to stable equilibria, and looks for the rest with Powell's method."""
    chance = np.random.default_rng(0)
    attractor = settle(dynamics, np.maximum(dynamics.x0, 0), within.moving)
    anchors = [*known, *([] if attractor is None else [attractor]), dynamics.x0]
    groups = populations(dynamics)
    totals = np.max([np.bincount(groups, np.abs(x)) for x in anchors], axis=0)
    scale = np.where(totals > 0, totals, totals.max() or 1.0)[groups]
    starts = list(anchors)
    for depth in np.linspace(1, 8, 32 if dynamics.size <= 40 else 6 if dynamics.is_dense else 0):
        shares = 10 ** chance.uniform(-depth, 0, dynamics.size)
        starts.append(scale * shares / np.bincount(groups, shares)[groups])
    roots: list[Floats] = []

    def try_from(guesses: list[Floats]) -> None:
        for x in (_root(dynamics, within, guess, scale) for guess in guesses):
            if x is not None and not any(np.allclose(x, y, rtol=1e-6, atol=0) for y in roots):
                roots.append(x)

    try_from(starts)
    # Between two equilibria of a bistable model lies a third.
    pairs = itertools.combinations(roots[: 3 if dynamics.is_dense else 0], 2)
    try_from([a + share * (b - a) for a, b in pairs for share in (0.02, 0.2, 0.5, 0.8)])
    return _grouped(dynamics, within, roots)


def _root(
    dynamics: VectorField, within: Restriction, start: Floats, scale: Floats
) -> Floats | None:
    def is_root(x: Floats) -> bool:
        totals = np.abs(within.weights @ (x - dynamics.x0)) <= 1e-10 * abs(within.weights) @ scale
        return bool((x >= 0).all() and totals.all() and dynamics.is_steady(x, within.moving, 1e-11))

    if is_root(start):
        return start
    x = optimize.root(
        lambda y: within.residual(dynamics, y * scale) / scale,
        start / scale,
        jac=lambda y: within.slopes(dynamics, y * scale) * scale / scale[:, None],
        options={"xtol": 1e-14, "maxfev": 120},
    ).x
    x = np.where(np.abs(x) < 1e-13, 0.0, x) * scale
    return x if np.isfinite(x).all() and is_root(x) else None


def _grouped(dynamics: VectorField, within: Restriction, roots: list[Floats]) -> list[Found]:
    """Different roots that each have a zero eigenvalue are taken as samples of one continuum."""
    found, degenerate, dimension = [], [], dynamics.size
    for x in roots:
        sizes = np.abs(within.eigenvalues(dynamics, x))
        if neutral := int((sizes <= NEUTRAL * sizes.max(initial=0)).sum()):
            degenerate.append(x)
            dimension = min(dimension, neutral)
        else:
            found.append(Found(x[None, :]))
    if degenerate:
        found.append(Found(np.array(degenerate), dimension if len(degenerate) > 1 else 0))
    return found
