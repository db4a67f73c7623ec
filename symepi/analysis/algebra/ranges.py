"""Bounds of a formula over all times and a product of simplices. They are safe, not always sharp.

A bound is a formula of the parameters. Signs and the larger of two bounds are judged at the
parameters' values, so it holds for those values and near them.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy

from symepi.analysis.algebra.symbolic import TIME, Formula, SymbolicModel, rational

Span = tuple[Formula, Formula]
Terms = dict[Formula, Formula]

_ZERO, _ONE, _INFINITY = sympy.S.Zero, sympy.S.One, sympy.oo
_ANYTHING = (-_INFINITY, _INFINITY)
_RISING = (sympy.exp, sympy.tanh, sympy.atan, sympy.floor, sympy.ceiling)


@dataclass(frozen=True)
class Simplex:
    """The weighted sum of some non-negative compartments is at most, or exactly, `limit`."""

    weights: Mapping[Formula, Formula]
    limit: Formula
    is_exact: bool = False

    @property
    def total(self) -> Formula:
        return sympy.Add(*(weight * x for x, weight in self.weights.items()))

    def at_start(self, form: SymbolicModel) -> Formula:
        return self.total.xreplace(dict(zip(form.states, form.initial, strict=True)))


class Ranges:
    def __init__(self, form: SymbolicModel, simplices: Sequence[Simplex] = ()) -> None:
        self.form, self.simplices = form, simplices
        self.states = frozenset(form.states)
        self.variables = self.states | {TIME, *form.spans}
        self._values: dict[Formula, Formula] = {}
        self._spans: dict[Formula, Span] = {TIME: (min(form.time, _ZERO), _INFINITY)}
        self._spans |= {s: (rational(a), rational(b)) for s, (a, b) in form.spans.items()}

    def value(self, formula: Formula) -> Formula:
        if formula not in self._values:
            value = formula.xreplace(self.form.values)
            self._values[formula] = value if value.is_Number else value.evalf(40)
        return self._values[formula]

    def varies(self, formula: Formula) -> bool:
        return not self.variables.isdisjoint(formula.free_symbols)

    def is_non_negative(self, formula: Formula) -> bool:
        return bool(self.value(self.span(formula)[0]) >= 0)

    def highest(self, formula: Formula) -> Formula:
        return self.span(formula)[1]

    def terms(self, formula: Formula) -> Terms:
        """The formula multiplied out: each product of varying factors, with its coefficient."""
        terms: Terms = defaultdict(lambda: _ZERO)
        if not self.varies(formula):
            terms[_ONE] = formula
        elif formula.is_Add:
            for product, weight in (t for arg in formula.args for t in self.terms(arg).items()):
                terms[product] += weight
        elif formula.is_Mul:
            for choice in itertools.product(*(self.terms(arg).items() for arg in formula.args)):
                products, weights = zip(*choice, strict=True)
                terms[sympy.Mul(*products)] += sympy.Mul(*weights)
        else:
            terms[formula] = _ONE
        return {product: weight for product, weight in terms.items() if self.value(weight) != 0}

    def span(self, formula: Formula) -> Span:
        """The least and the greatest value."""
        if not self.varies(formula):
            return formula, formula
        if formula not in self._spans:
            spans = [self._of_parts(formula)]
            if formula.is_Add or formula.is_Mul:
                spans.append(self._of_terms(self.terms(formula)))
            self._spans[formula] = self._narrowest(spans)
        return self._spans[formula]

    def _narrowest(self, spans: Sequence[Span]) -> Span:
        lows, highs = zip(*reversed(spans), strict=True)
        return max(lows, key=self.value), min(highs, key=self.value)

    def _hull(self, ends: Iterable[Formula]) -> Span:
        ends = list(ends)
        return min(ends, key=self.value), max(ends, key=self.value)

    def _times(self, first: Formula, second: Formula) -> Formula:
        value = self.value(first) * self.value(second)
        return first * second if value.is_finite else _ZERO if value is sympy.nan else value

    def _product(self, spans: Iterable[Span]) -> Span:
        result = (_ONE, _ONE)
        for span in spans:
            result = self._hull(self._times(a, b) for a in result for b in span)
        return result

    def _sum(self, spans: Iterable[Span]) -> Span:
        def total(ends: Sequence[Formula]) -> Formula:
            return next((end for end in ends if end in _ANYTHING), sympy.Add(*ends))

        lows, highs = zip((_ZERO, _ZERO), *spans, strict=True)
        return total(lows), total(highs)

    def _of_parts(self, formula: Formula) -> Span:
        """Interval arithmetic."""
        if formula in self.states:
            return self._of_linear({formula: _ONE})
        if formula.is_Piecewise:
            return self._hull(end for branch, _ in formula.args for end in self.span(branch))
        spans = [self.span(arg) for arg in formula.args]
        if formula.is_Add:
            return self._sum(spans)
        if formula.is_Mul:
            return self._product(spans)
        if formula.is_Pow:
            return self._of_power(formula, spans[0])
        low, high = spans[0]
        if isinstance(formula, sympy.Max | sympy.Min):
            pick = max if isinstance(formula, sympy.Max) else min
            lows, highs = zip(*spans, strict=True)
            return pick(lows, key=self.value), pick(highs, key=self.value)
        if isinstance(formula, sympy.sin | sympy.cos):
            return -_ONE, _ONE
        if isinstance(formula, sympy.Abs):
            return _ZERO, self._hull([-low, high])[1]
        if (isinstance(formula, sympy.log) and self.value(low) > 0) or isinstance(formula, _RISING):
            return formula.func(low), formula.func(high)
        return _ANYTHING

    def _of_power(self, power: Formula, base: Span) -> Span:
        if self.value(base[0]) < 0:
            is_even = not self.varies(power.exp) and self.value(power.exp).is_even
            return (_ZERO, _INFINITY) if is_even else _ANYTHING
        if self.varies(power.exp):
            return _ZERO, _INFINITY
        exponent = self.value(power.exp)

        def raised(end: Formula) -> Formula:
            value = self.value(end) ** exponent
            return end**power.exp if self.value(end).is_finite and value.is_finite else abs(value)

        return self._hull(map(raised, base))

    def _of_linear(self, weights: Terms) -> Span:
        """Sharp: a linear function is extreme at the corners."""
        spans, rest = [], dict(weights)
        for simplex in self.simplices:
            corners = [rest.pop(x, _ZERO) * simplex.limit / w for x, w in simplex.weights.items()]
            spans.append(self._hull(corners if simplex.is_exact else [_ZERO, *corners]))
        return self._sum(
            spans + [self._product([(w, w), (_ZERO, _INFINITY)]) for w in rest.values()]
        )

    def _of_terms(self, terms: Terms) -> Span:
        linear = {x: weight for x, weight in terms.items() if x in self.states}
        rest = {product: weight for product, weight in terms.items() if product not in linear}
        spans = []
        for x in [x for x in linear if x**2 in rest]:
            if self.value(rest[x**2]) < 0 < self.value(linear[x]):
                slope, bend = linear.pop(x), rest.pop(x**2)
                low, high = self._sum([self._of_linear({x: slope}), self._of_term(x**2, bend)])
                spans.append((low, self._hull([high, -(slope**2) / (4 * bend)])[0]))
        # The shares of one total, such as (a*E + b*I)/N, are bounded together.
        shares: dict[Formula, list[Formula]] = defaultdict(list)
        for product, weight in list(rest.items()):
            top, bottom = sympy.fraction(product)
            parts = self.terms(bottom)
            if top in parts and bottom.is_Add and self._are_non_negative(parts):
                shares[bottom].append(rest.pop(product) / parts[top])
                alone = self._of_term(product, weight)
                if len(shares[bottom]) == 1 and not any(p.has(1 / bottom) for p in rest):
                    spans.append(alone)
                    del shares[bottom]
        spans += [self._hull([_ZERO, *ends]) for ends in shares.values()]
        spans += [self._of_term(product, weight) for product, weight in rest.items()]
        return self._sum([self._of_linear(linear), *spans])

    def _are_non_negative(self, terms: Terms) -> bool:
        return all(self.value(w) > 0 and self.is_non_negative(p) for p, w in terms.items())

    def _of_term(self, product: Formula, weight: Formula) -> Span:
        factors = sympy.Mul.make_args(product)
        spans = [self._product(map(self.span, factors))]
        # Dropping all but one term of a denominator: S*I/(S + I) is at most S, and at most I.
        for factor in factors if self.value(spans[0][0]) >= 0 else ():
            parts = self.terms(factor.base) if factor.is_Pow and factor.exp.is_negative else {}
            if len(parts) > 1 and self._are_non_negative(parts):
                for part, size in parts.items():
                    if part != 1 and set(part.free_symbols) <= set((product / factor).free_symbols):
                        high = self.highest(product / factor * (part * size) ** factor.exp)
                        spans.append((_ZERO, high))
        return self._product([(weight, weight), self._narrowest(spans)])
