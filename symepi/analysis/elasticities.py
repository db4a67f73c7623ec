"""How R0 moves with the parameters: elasticities, and the values at which it is 1."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy
from scipy import optimize

from symepi.analysis.algebra.rational import Field, Ratio, coefficients
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel, derivative, rational
from symepi.analysis.budget import Deadline
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.errors import ModelError

_STEP, _TIE = 1e-4, 1 - 1e-9
# The search for a critical value tries the present value times 2 to these powers, either way.
_REACH = (0.02, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 20, 30, 40)


@dataclass(frozen=True)
class CriticalValue:
    """R0 is 1 where `parameter` is `value`; `formula` is None without a closed form.

    For a stratified parameter, `value` `is_factor`: every entry is multiplied by it.
    """

    parameter: str
    value: float
    formula: Formula | None
    is_factor: bool


def present_value(
    study: AnalysisContext, parameter: str
) -> tuple[float, Callable[[float], object]]:
    """A parameter as one number, and the entries that another such number stands for."""
    if not study.system.shape(parameter):
        return study.scalar(parameter), lambda value: value
    return 1.0, lambda factor: factor * study.dynamics.value_of(parameter)


def r0_at(study: AnalysisContext, parameter: str, value: float) -> float:
    """NaN where the model has no R0."""
    try:
        return study.generation.varied(parameter, present_value(study, parameter)[1](value)).r0
    except ModelError:
        return math.nan


def _leading_chain(study: AnalysisContext) -> Formula | None:
    """The formula for R0 near the present values, if it is all in terms of parameters."""
    found = optional(lambda: study.reproduction)
    if found is None or found.r0.has(*study.form.states) or any(study.linear.pinned.values()):
        return None
    if found.r0.has(sympy.Float) or study.setting.form is not study.form:
        return None
    x = study.generation.disease_free.x
    return max(found.chains, key=lambda chain: study.form.number(chain, x), default=None)


class Elasticities(NamedTuple):
    """d log R0 / d log p for each parameter that matters, largest first.

    R0 has a corner in those that are `one_sided`, and the steeper side is given.
    """

    values: dict[str, float]
    one_sided: tuple[str, ...]


def elasticities(study: AnalysisContext) -> Elasticities:
    if not study.generation.r0:
        raise Unavailable("R0 is zero, so it has no elasticities")
    chain, corners = _leading_chain(study), []
    is_smooth = chain is not None and not _chains_tie(study)
    found = optional(lambda: study.derive(_exact, study.form, chain)) if is_smooth else None
    if found is None:
        found, deadline = {}, Deadline(study.budget)
        for name in study.free_parameters:
            deadline.check()
            found[name], is_corner = _by_differences(study, name)
            corners += [name] * is_corner
    ordered = [name for name in study.free_parameters if abs(found.get(name, 0)) > 1e-12]
    ordered.sort(key=lambda name: -round(abs(found[name]), 9))
    return Elasticities({name: found[name] for name in ordered}, tuple(corners))


def _chains_tie(study: AnalysisContext) -> bool:
    x, r0 = study.generation.disease_free.x, study.generation.r0
    return sum(study.form.number(each, x) > r0 * _TIE for each in study.reproduction.chains) > 1


def _by_differences(study: AnalysisContext, name: str) -> tuple[float, bool]:
    """An elasticity, and whether it differs between a rise and a fall."""
    value, r0 = present_value(study, name)[0], study.generation.r0

    def slope(step: float) -> float:
        return (r0_at(study, name, value * (1 + step)) - r0) / (step * r0)

    # Where a change to one side leaves no R0, the other side tells.
    sides = {step: x for step in (_STEP, -_STEP) if not math.isnan(x := slope(step))}
    if not sides:
        return 0.0, False
    if np.ptp([*sides.values()]) > 1e-5 + 1e-2 * max(map(abs, sides.values())):
        # Curvature parts the sides too, but vanishes with the step.
        limits = [2 * slope(step / 2) - x for step, x in sides.items()]
        if np.ptp(limits) > np.ptp([*sides.values()]) / 2:
            steeper = max(limits, key=abs)
            return round(steeper, 6), True
    return round(sum(sides.values()) / len(sides), 6), False


def _exact(form: SymbolicModel, r0: Formula) -> dict[str, float]:
    found: dict[str, float] = {}
    for symbol in r0.free_symbols:
        name = symbol.name.partition("[")[0]
        found[name] = found.get(name, 0.0) + form.number(symbol * derivative(r0, symbol) / r0)
    return found


def critical_value(study: AnalysisContext, parameter: str) -> CriticalValue:
    """The non-negative value nearest to the present one, by ratio, at which R0 is 1."""
    present, chain = present_value(study, parameter)[0], _leading_chain(study)
    symbol, deadline = sympy.Symbol(parameter), Deadline(study.budget)

    def by_numbers(value: float) -> float:
        deadline.check()
        return r0_at(study, parameter, value) - 1

    def by_formula(value: float) -> float:
        return study.form.number(study.reproduction.r0.xreplace({symbol: rational(value)})) - 1

    has_formula = chain is not None and chain.has(symbol)
    formula = optional(lambda: study.derive(_solved, chain, symbol)) if has_formula else None
    if formula is not None:
        value = study.form.number(formula)
        if value >= 0 and abs(by_numbers(value)) < 1e-7:
            return CriticalValue(parameter, value, formula, False)
    for value in _crossings(functools.cache(by_formula if has_formula else by_numbers), present):
        if abs(by_numbers(value)) < 1e-7:
            return CriticalValue(parameter, value, None, bool(study.system.shape(parameter)))
    raise Unavailable(f"no value of {parameter} was found that brings R0 to 1")


def _crossings(excess: Callable[[float], float], present: float) -> Iterator[float]:
    rising = [present * 2**k for k in _REACH] if present else np.logspace(-15, 9, len(_REACH))
    falling = [present / 2**k for k in _REACH]
    for reach in range(len(_REACH)):
        for side in ([present, *rising], [present, *falling]):
            near, far = side[reach : reach + 2]
            if excess(near) * excess(far) <= 0:
                # The search stops at a value in between where the model has no R0.
                with contextlib.suppress(ValueError):
                    yield optimize.brentq(excess, near, far, xtol=1e-300, rtol=1e-13, disp=False)


def _solved(r0: Formula, symbol: sympy.Symbol) -> Formula | None:
    """Solves R0 = 1 where that equation, freed of a root, is linear in a power of the symbol."""
    radicals = [
        p for p in r0.atoms(sympy.Pow) if p.exp.is_Rational and p.exp.q > 1 and p.has(symbol)
    ]
    equation = r0 - 1
    if len(radicals) == 1 and radicals[0].exp.p == 1:
        (radical,), unknown = radicals, sympy.Dummy()
        linear = equation.xreplace({radical: unknown})
        if not linear.diff(unknown).has(unknown):
            needed = -linear.xreplace({unknown: 0}) / linear.diff(unknown)
            equation = radical.base - needed**radical.exp.q
    field = Field([equation], [symbol])
    parts = coefficients(field.of(equation).top, 0)
    if len(parts) < 2 or any(parts[1:-1]) or any(x.has(symbol) for x in field.variables[1:]):
        return None
    return sympy.root(field.formula(Ratio(-parts[0], parts[-1])), len(parts) - 1)
