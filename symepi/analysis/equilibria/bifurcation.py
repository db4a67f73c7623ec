"""The bifurcation at R0 = 1, by the centre-manifold theorem of Castillo-Chavez and Song."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from symepi.analysis.algebra.rational import Field, Ratio, positive_where, solved, tidy, transposed
from symepi.analysis.algebra.symbolic import Formula, at, derivative
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.elasticities import critical_value, elasticities, present_value
from symepi.analysis.field import dense
from symepi.analysis.invariants.laws import Restriction, Weights, restriction_for
from symepi.analysis.r0.formulas import Linearisation, R0Problem
from symepi.analysis.r0.generation import Generation, perron
from symepi.errors import ModelError, Place, listing
from symepi.language.system import Floats


@dataclass(frozen=True)
class Bifurcation:
    """Near R0 = 1 the infection obeys z' = a z**2 / 2 + b (parameter - critical) z, up to a scale.

    `a`, `b` and the null vectors `w` and `v` are taken at the `critical` value, so their formulas
    are free of the parameter; b follows the disease-free state as the parameter moves it. Where
    formulas are out of reach they are numbers, and `condition` is None. Otherwise the bifurcation
    is backward where `condition` holds, among positive parameters for which `critical` is positive
    too. `direction` is "forward" or "backward".
    """

    parameter: str
    direction: str
    a: Formula
    b: Formula
    critical: Formula
    condition: Formula | None
    a_value: float
    b_value: float
    critical_value: float
    w: Mapping[str, Formula]
    v: Mapping[str, Formula]


def default_parameter(study: AnalysisContext) -> str:
    """The first declared parameter that scales an infection rate and can bring R0 to 1."""
    generation, dynamics = study.generation, study.dynamics
    x = dynamics.typical_state()
    instances = np.unique(generation.births.indices)
    scaling, others = [], []
    for name in study.free_parameters:
        value, entries = present_value(study, name)
        try:
            once, twice = (
                dynamics.varied({name: entries(k * (value or 1.0))}).rates(x)[instances]
                for k in (1, 2)
            )
        except ModelError:
            continue
        if (np.isclose(twice, 2 * once, rtol=1e-12, atol=0) & (once > 0)).any():
            scaling.append(name)
        elif (twice > once).any():
            others.append(name)
    if study.system.strata:
        scaling.sort(key=lambda name: bool(study.system.shape(name)))
    moving = optional(lambda: study.get(elasticities).values) if not scaling else None
    for name in scaling + others + list(moving or ()):
        if optional(functools.partial(study.get, critical_value, name)):
            return name
    raise Unavailable(
        "no parameter of an infection rate can bring R0 to 1",
        remedy="Try another with bifurcation_in(...).",
    )


def bifurcation(
    study: AnalysisContext, parameter: str, right: str | None, left: str | None
) -> Bifurcation:
    if not study.generation.disease_free.is_equilibrium:
        raise Unavailable("the disease-free state is not an equilibrium, so nothing branches off")
    critical = study.get(critical_value, parameter)
    entries = present_value(study, parameter)[1]
    there = study.generation.varied(parameter, entries(critical.value))
    if not there.disease_free.is_equilibrium:
        raise Unavailable(
            f"where {parameter} brings R0 to 1, the disease-free state is not an equilibrium"
        )
    within = restriction_for(study, [there.dynamics])
    w, v = _null_vectors(there, within)
    names = study.dynamics.names
    scales = [_scale(names, w, there, right, "right"), _scale(names, v, there, left, "left")]
    w, v = w / w[scales[0]], v / v[scales[1]]
    a = _second_derivative(there, w, v)
    step = 1e-5 * critical.value or 1e-9
    high, low = (
        v[there.rows] @ (each.f - each.v) @ w[there.rows]
        for each in (there.varied(parameter, entries(critical.value + s)) for s in (step, -step))
    )
    b = float(high - low) / (2 * step)
    numbers = Bifurcation(
        *(parameter, "", sympy.Float(a), sympy.Float(b), sympy.Float(critical.value), None),
        *(a, b, critical.value),
        *(dict(zip(names, map(sympy.Float, vector), strict=True)) for vector in (w, v)),
    )
    found = None
    if critical.formula is not None:
        known = (numbers, critical.formula, within.laws, within.counters, scales)
        found = optional(lambda: study.derive(_formulas, study.setting, study.linear, *known))
    found = found or numbers
    if not found.a_value:
        raise Unavailable("the coefficient a is 0, so second derivatives do not give the direction")
    # a is quadratic in w, so its sign is the same whichever entry scales w.
    return replace(found, direction="backward" if found.a_value > 0 else "forward")


def _scale(names: list[str], vector: Floats, there: Generation, name: str | None, key: str) -> int:
    sizes = np.abs(vector) > 1e-11 * np.abs(vector[there.rows]).max()
    if name is None:
        return int(there.rows[sizes[there.rows]][0])
    if not sizes[names.index(name)]:
        remedy = f"Choose among {listing(np.array(names)[sizes])}."
        raise ModelError(f"the null vector is 0 at {name}", Place((key,)), remedy)
    return names.index(name)


def _null_vectors(there: Generation, within: Restriction) -> tuple[Floats, Floats]:
    dynamics, x, rows = there.dynamics, there.disease_free.x, there.rows
    sizes = np.sort(np.abs(within.eigenvalues(dynamics, x)))
    block = dense(there.f - there.v)
    if len(sizes) > 1 and not sizes[1] > 1e-10 * max(sizes[-1], np.abs(dense(there.v)).max()):
        raise Unavailable(
            "zero is not a simple eigenvalue at R0 = 1, as when nothing replenishes the "
            "susceptibles or two strains tie, so no single endemic branch starts there"
        )
    w, v = np.zeros(dynamics.size), np.zeros(dynamics.size)
    w[rows], v[rows] = perron(block)[1], perron(block.T)[1]
    others = np.flatnonzero(~there.infected)
    jacobian = dense(dynamics.jacobian(x))[others[within.moving[others]]]
    system = np.vstack([jacobian / (np.abs(jacobian).max(initial=0) or 1), within.weights])
    w[others] = np.linalg.lstsq(system[:, others], -system[:, rows] @ w[rows], rcond=1e-15)[0]
    return w, v


def _second_derivative(there: Generation, w: Floats, v: Floats) -> float:
    """The sum of v_k w_i w_j times f_k's second derivatives; 0 if it is lost in rounding."""
    terms = (v @ there.dynamics.changes) * there.dynamics.rate_bends(there.disease_free.x, w)
    if not np.isfinite(terms).all():
        raise Unavailable("the rates have no second derivatives at the disease-free state")
    return float(terms.sum()) if abs(terms.sum()) > 1e-10 * np.abs(terms).sum() else 0.0


def _formulas(
    setting: R0Problem,
    linear: Linearisation,
    numbers: Bifurcation,
    critical: Formula,
    laws: Sequence[Weights],
    counters: Sequence[int],
    scales: Sequence[int],
) -> Bifurcation:
    form, infected, others = setting.form, setting.infected, setting.others
    symbol, states = sympy.Symbol(numbers.parameter), form.states
    equations = form.field_of([form.near(rate, setting.disease_free.x) for rate in linear.rates])

    # A root would hide from the field that it squares to a rational function, so it enters last.
    degree = max(sympy.denom(x.as_base_exp()[1]) for x in sympy.Mul.make_args(critical))
    early = {symbol: critical} if degree == 1 else {}

    def there(formula: Formula) -> Formula:
        return at(formula, linear.state).xreplace(early)

    def written(ratio: Ratio) -> Formula:
        formula = field.formula(ratio)
        if not formula.has(symbol):
            return formula
        lowered = {
            power: critical ** (power.exp - power.exp % degree) * symbol ** (power.exp % degree)
            for power in formula.atoms(sympy.Pow)
            if power.base == symbol
        }
        return tidy(formula.xreplace(lowered)).xreplace({symbol: critical})

    slopes = [[derivative(f, x) for x in states] for f in equations]
    jacobian = [[there(slope) for slope in row] for row in slopes]
    bends = {
        (k, i, j): there(derivative(slopes[k][i], states[j]))
        for k in infected
        for i in range(len(states))
        for j in range(i + 1)
    }
    moves = (linear.f - linear.v).applyfunc(lambda e: derivative(e, symbol).xreplace(early))
    field = Field([*(e for row in jacobian for e in row), *bends.values(), *moves])
    matrix = field.rows(jacobian)
    block = [[matrix[i][j] for j in infected] for i in infected]
    w, v = [field.zero] * len(states), [field.zero] * len(states)
    for vector, rows, other in ((w, block, numbers.v), (v, transposed(block), numbers.w)):
        # At the critical value, a row where the other null vector is not 0 follows from the rest.
        spare = max(range(len(rows)), key=lambda k: abs(other[states[infected[k]].name]))
        (null,) = field.null_space(rows[:spare] + rows[spare + 1 :], len(infected))
        for k, entry in zip(infected, null, strict=True):
            vector[k] = entry
    rows = [matrix[k] for k in others if k not in counters]
    rows += field.rows([[sympy.Rational(law.get(k, 0)) for k in range(len(w))] for law in laws])
    rest = solved([[r[k] for k in others] for r in rows], [[-field.dot(r, w)] for r in rows])
    if rest is None:
        raise Unavailable("the null vector has no general formula")
    for k, (entry,) in zip(others, rest, strict=True):
        w[k] = entry
    w, v = [x / w[scales[0]] for x in w], [x / v[scales[1]] for x in v]
    a = field.total(
        v[k] * w[i] * w[j] * field.of(bend) * field.of(1 if i == j else 2)
        for (k, i, j), bend in bends.items()
        if bend != 0
    )
    b = field.total(
        v[infected[i]] * w[infected[j]] * field.of(move) for (i, j), move in moves.todok().items()
    )
    coefficients = [written(ratio) for ratio in (a, b)]
    values = [form.number(formula) for formula in coefficients]
    for exact, rounded in zip(values, (numbers.a_value, numbers.b_value), strict=True):
        if not math.isclose(exact, rounded, rel_tol=1e-4):
            raise Unavailable("the general formula does not hold at these values")

    def named(vector: list[Ratio]) -> dict[str, Formula]:
        return {x.name: written(entry) for x, entry in zip(states, vector, strict=True)}

    return replace(
        numbers,
        a=coefficients[0],
        b=coefficients[1],
        critical=critical,
        condition=positive_where(coefficients[0], critical),
        a_value=values[0],
        b_value=values[1],
        w=named(w),
        v=named(v),
    )
