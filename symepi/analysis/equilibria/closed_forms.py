"""The endemic equilibria and the Routh-Hurwitz conditions, as formulas of the parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from symepi.analysis.algebra.rational import (
    Field,
    Polynomial,
    Ratio,
    coefficients,
    length,
    positive_where,
)
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel, Values, at, derivative
from symepi.analysis.algebra.triangular import Chain, Elimination
from symepi.analysis.budget import within as within_budget
from symepi.analysis.claims import Claim, Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.search import Equilibrium, equilibria, steady_equations
from symepi.analysis.invariants.laws import Restriction, populations, restriction
from symepi.analysis.r0.formulas import Linearisation, R0Problem
from symepi.language.system import Integers

_LONGEST = 700
# The most dimensions for which conditions are written at an endemic and a disease-free state.
_ENDEMIC_DIMENSIONS, _DISEASE_FREE_DIMENSIONS = 4, 12


@dataclass(frozen=True)
class EndemicForm:
    """A family of equilibria, which exist where all their compartments are non-negative.

    With no `polynomial`, `state` is a closed form. Otherwise `unknown` is a root of the
    polynomial, and `state` gives those other compartments in terms of it that are short.
    """

    state: Mapping[str, Formula]
    unknown: str | None
    polynomial: Formula | None


@dataclass(frozen=True)
class RouthHurwitz:
    """For positive parameters, the equilibrium is linearly stable where all `conditions` hold.

    A compartment's name in them stands for its value at the equilibrium. `conditions` is None
    where they are too long to write.
    """

    equilibrium: Equilibrium
    conditions: tuple[Formula, ...] | None
    claim: Claim


def endemic_forms(study: AnalysisContext) -> tuple[EndemicForm, ...]:
    within, groups = study.get(restriction, False), populations(study.dynamics)
    arguments = (study.setting, study.linear, within, groups)
    return within_budget(study.budget / 2, _endemic_forms, *arguments)


def _endemic_forms(
    setting: R0Problem, linear: Linearisation, within: Restriction, groups: Integers
) -> tuple[EndemicForm, ...]:
    form = setting.form
    if any(value < 0 for value in form.values.values()):
        raise Unavailable("closed forms are derived for non-negative parameters only")
    named, plain = (within.weights @ [*map(form.number, x)] for x in (linear.totals, form.initial))
    start = linear.totals if np.allclose(named, plain, rtol=1e-12, atol=0) else form.initial
    field, zero, nonzero = steady_equations(
        form, linear.rates, start, within.laws, within.counters, groups
    )
    infectious = [k for c, k in enumerate(setting.infected) if any(linear.f[:, c])]
    last, count = (infectious or setting.infected)[0], len(form.states)
    present = sum(field.ring.gen(k) for k in setting.infected)
    found = []
    for chain in Elimination(count, last).chains(zero, [*nonzero, present]):
        if chain.free(count):
            raise Unavailable("the endemic equilibria may form a continuum")
        written = _written(field, chain, form, within.counters)
        signs = (positive_where(-x) for x in written.state.values() if x != 0)
        if written.polynomial is not None or sympy.true not in signs:
            found.append(written)
    return tuple(found)


def _written(
    field: Field, chain: Chain, form: SymbolicModel, counters: Sequence[int]
) -> EndemicForm:
    known: dict[int, Ratio] = {}
    root = polynomial = None
    for unknown, link in reversed(chain.links):
        parts = [_substituted(field, part, known) for part in coefficients(link, unknown)]
        if len(parts) == 2:
            known[unknown] = -parts[0] / parts[1]
        elif root is None:
            root = form.states[unknown]
            polynomial = sympy.Add(*(field.formula(part) * root**k for k, part in enumerate(parts)))
        else:
            raise Unavailable("the endemic equilibria do not reduce to one polynomial")
    short = {k: field.formula(x) for k, x in sorted(known.items()) if len(x) < _LONGEST}
    state = {
        form.states[k].name: x
        for k, x in short.items()
        if length(x) < _LONGEST / (1 if root is None else 5) and k not in counters
    }
    is_whole = len(state) + len(counters) == len(form.states)
    if not is_whole if polynomial is None else length(polynomial) > _LONGEST:
        raise Unavailable("the formulas of the endemic equilibria are too long to be of use")
    return EndemicForm(state, root and root.name, polynomial)


def _substituted(field: Field, polynomial: Polynomial, known: Mapping[int, Ratio]) -> Ratio:
    unknown = next((k for k in known if polynomial.degrees()[k] > 0), None)
    if unknown is None:
        return field.whole(polynomial)
    value = field.zero
    for part in reversed(coefficients(polynomial, unknown)):
        value = value * known[unknown] + _substituted(field, part, known)
    return value


def routh_hurwitz(study: AnalysisContext) -> tuple[RouthHurwitz, ...]:
    statement, found = "The Routh-Hurwitz conditions hold", []
    form, within = study.form, study.get(restriction, True)
    for each in study.get(equilibria)[0]:
        try:
            most = _ENDEMIC_DIMENSIONS if each.endemic else _DISEASE_FREE_DIMENSIONS
            if each.dimension or each.stable is None:
                raise Unavailable("the linearisation does not decide at a degenerate equilibrium")
            if len(within.free) > most:
                raise Unavailable(f"they are written for up to {most} dimensions")
            x, state = list(each.state.values()), _state_formulas(study, each)
            conditions, failed = within_budget(study.budget / 4, _hurwitz, form, within, state, x)
        except Unavailable as error:
            found.append(RouthHurwitz(each, None, Claim(statement, "undecided", error.cause)))
            continue
        claim = Claim(statement, "fails", point=each.state) if failed else Claim(statement, "holds")
        found.append(RouthHurwitz(each, conditions, claim))
    return tuple(found)


def _state_formulas(study: AnalysisContext, equilibrium: Equilibrium) -> Values:
    form = study.form
    candidates = [optional(lambda: study.linear.state) or {}]
    for each in optional(lambda: study.get(endemic_forms)) or () if equilibrium.endemic else ():
        if each.polynomial is None:
            candidates.append({sympy.Symbol(name): x for name, x in each.state.items()})
    for state in filter(None, candidates):
        pairs = ((form.number(x), equilibrium.state[s.name]) for s, x in state.items())
        if all(math.isclose(exact, rounded, rel_tol=1e-7) for exact, rounded in pairs):
            return state
    return {x: sympy.S.Zero for x in form.states if not equilibrium.state[x.name]}


def _hurwitz(
    form: SymbolicModel, within: Restriction, state: Values, x: list[float]
) -> tuple[tuple[Formula, ...], bool]:
    """The conditions that are not always true, and whether one fails at the present values."""
    equations = form.field_of([form.near(rate, x) for rate in form.frozen_rates])
    slopes = [[at(derivative(equations[k], s), state) for s in form.states] for k in within.free]
    basis = [
        [sympy.Rational(Fraction(b).limit_denominator(10**6)) for b in r] for r in within.basis
    ]
    z = sympy.Dummy()
    field = Field([slope for row in slopes for slope in row], [z])
    matrix = field.product(field.rows(slopes), field.rows(basis))
    characteristic = field.one
    for coefficient in field.characteristic(matrix, len(matrix)):
        characteristic = characteristic * field.of(z) + coefficient
    quantities = [
        field.formula(quantity)
        for factor, _ in characteristic.top.factor()[1]
        for quantity in _lienard_chipart(field, coefficients(factor, 0)[::-1])
    ]
    if sum(map(length, quantities)) > 4 * _LONGEST:
        raise Unavailable("they are too long to be of use")
    conditions = dict.fromkeys(map(positive_where, quantities))
    failed = not all(form.number(quantity, x) > 0 for quantity in quantities)
    return tuple(condition for condition in conditions if condition is not sympy.true), failed


def _lienard_chipart(field: Field, parts: list[Polynomial]) -> Iterator[Ratio]:
    """What must be positive: the coefficients, and every other Hurwitz determinant."""
    monic = [Ratio(part, parts[0]) for part in parts]
    yield from monic[1:]
    for size in range(len(parts) - 2, 1, -2):
        places = [[2 * j - i + 1 for j in range(size)] for i in range(size)]
        minor = [[monic[k] if 0 <= k < len(monic) else field.zero for k in row] for row in places]
        yield field.characteristic(minor, size)[-1] * field.of((-1) ** size)
