"""Linear algebra on rational functions, with FLINT's polynomials doing the work of sympy's."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import flint
import sympy

from symepi.analysis.algebra.symbolic import Formula, Values

Polynomial = Any


class Ratio:
    """A quotient of polynomials in lowest terms."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Polynomial, bottom: Polynomial) -> None:
        if not bottom:
            raise ZeroDivisionError("a denominator vanishes")
        if not bottom.is_one():
            common = top.gcd(bottom)
            common *= (bottom / common).leading_coefficient()
            top, bottom = top / common, bottom / common
        self.top, self.bottom = top, bottom

    def __bool__(self) -> bool:
        return bool(self.top)

    def __len__(self) -> int:
        return len(self.top) + len(self.bottom)

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: Ratio) -> Ratio:
        if not (self and other):
            return self or other
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Ratio(self.top * theirs + other.top * mine, self.bottom * theirs)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio(self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, other: Ratio) -> Ratio:
        return Ratio(self.top * other.bottom, self.bottom * other.top)


Rows = list[list[Ratio]]


class Field:
    """The rational functions of `first`, then of all else that the formulas are built from.

    Something like exp(x) counts as one more variable, so an identity found here is true, though
    one that rests on the properties of exp is missed.
    """

    def __init__(self, formulas: Iterable[Formula], first: Sequence[Formula] = ()) -> None:
        found: set[Formula] = set()
        stack, seen = [sympy.S(formula) for formula in formulas], set()
        while stack:
            node = stack.pop()
            if node not in seen and not node.is_Rational:
                seen.add(node)
                if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
                    stack += node.args
                else:
                    found.add(node)
        self.variables = [*first, *sorted(found - set(first), key=sympy.default_sort_key)]
        self.ring = flint.fmpq_mpoly_ctx.get(("x", max(len(self.variables), 1)), "lex")
        self._known = {
            variable: self.whole(generator)
            for variable, generator in zip(self.variables, self.ring.gens(), strict=False)
        }
        self.zero, self.one = self.of(0), self.of(1)

    def whole(self, polynomial: Polynomial) -> Ratio:
        return Ratio(polynomial, self.ring.constant(1))

    def of(self, formula: Formula) -> Ratio:
        formula = sympy.S(formula)
        if formula not in self._known:
            if formula.is_Rational:
                value = self.whole(self.ring.constant(flint.fmpq(formula.p, formula.q)))
            elif formula.is_Pow:
                base, power = self.of(formula.base), int(formula.exp)
                top, bottom = base.top ** abs(power), base.bottom ** abs(power)
                value = Ratio(top, bottom) if power > 0 else Ratio(bottom, top)
            else:
                combine = operator.add if formula.is_Add else operator.mul
                value = functools.reduce(combine, map(self.of, formula.args))
            self._known[formula] = value
        return self._known[formula]

    def rows(self, matrix: Iterable[Iterable[Formula]]) -> Rows:
        return [[self.of(entry) for entry in row] for row in matrix]

    def total(self, terms: Iterable[Ratio]) -> Ratio:
        return sum(terms, self.zero)

    def dot(self, left: Iterable[Ratio], right: Iterable[Ratio]) -> Ratio:
        return self.total(a * b for a, b in zip(left, right, strict=True) if a and b)

    def product(self, left: Rows, right: Rows) -> Rows:
        return [[self.dot(row, column) for column in transposed(right)] for row in left]

    def formula(self, ratio: Ratio) -> Formula:
        """Factored, with each factor written briefly."""
        if not ratio:
            return sympy.S.Zero
        (above, top), (below, bottom) = self._factors(ratio.top), self._factors(ratio.bottom)
        return sympy.Mul(above / below, *top, *(1 / factor for factor in bottom))

    def _factors(self, polynomial: Polynomial) -> tuple[Formula, list[Formula]]:
        content, factors = polynomial.factor()
        number, written = sympy.Rational(int(content.p), int(content.q)), []
        for factor, power in factors:
            # 1 - p reads better than -(p - 1).
            signs = [1 if c > 0 else -1 for c in factor.coeffs()]
            is_complement = not any(factor.monoms()[-1]) and signs[-1] < 0
            if is_complement or sum(signs) < 0:
                factor, number = -factor, number * (-1) ** int(power)
            written.append(self._nested(factor) ** int(power))
        return number, written

    def _nested(self, polynomial: Polynomial) -> Formula:
        """An irreducible polynomial, collected in the variable that shortens it most."""
        plain = self.expanded(polynomial)
        if not 3 <= len(polynomial) <= 600:
            return plain

        def weight(variable: int) -> int:
            parts = coefficients(polynomial, variable)
            return sum(
                len(f) * (1 + int(f.total_degree())) for p in parts if p for f, _ in p.factor()[1]
            )

        used = [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]
        best = min(used, key=weight)
        parts = enumerate(coefficients(polynomial, best))
        nested = sympy.Add(
            *(self.formula(self.whole(part)) * self.variables[best] ** k for k, part in parts)
        )
        return shortest(plain, nested)

    def expanded(self, polynomial: Polynomial) -> Formula:
        return sympy.Add(
            *(
                sympy.Mul(
                    sympy.Rational(int(c.p), int(c.q)),
                    *(x ** int(k) for x, k in zip(self.variables, powers, strict=False) if k),
                )
                for powers, c in polynomial.terms()
            )
        )

    def null_space(self, rows: Rows, width: int) -> Rows:
        reduced, pivots = echelon(rows, width)
        basis = []
        for free in (k for k in range(width) if k not in pivots):
            vector = [self.one if k == free else self.zero for k in range(width)]
            for row, pivot in zip(reduced, pivots, strict=False):
                vector[pivot] = -row[free]
            basis.append(vector)
        return basis

    def characteristic(self, matrix: Rows, count: int) -> list[Ratio]:
        """The first coefficients c1, c2, ... of z**n + c1*z**(n-1) + ..., by Faddeev-LeVerrier."""
        power, found = matrix, []
        for k in range(1, count + 1):
            found.append(self.total(row[i] for i, row in enumerate(power)) / self.of(-k))
            if k < count:
                shifted = [
                    [entry + found[-1] if i == j else entry for j, entry in enumerate(row)]
                    for i, row in enumerate(power)
                ]
                power = self.product(matrix, shifted)
        return found


def shortest(*formulas: Formula) -> Formula:
    return min(formulas, key=length)


def length(formula: Formula) -> int:
    """The number of symbols and numbers that writing the formula takes."""
    return sum(1 for node in sympy.preorder_traversal(formula) if node.is_Atom and node != -1)


def tidy(formula: Formula) -> Formula:
    if formula.is_Atom:
        return formula
    field = Field([formula])
    return field.formula(field.of(formula))


def _sign(formula: Formula) -> int:
    """For positive symbols; 0 if it is not clear."""
    value = formula.xreplace({x: sympy.Dummy(positive=True) for x in formula.free_symbols})
    return 1 if value.is_positive else -1 if value.is_negative else 0


def _unclear_part(formula: Formula, substitutions: Sequence[Values] = ()) -> Formula:
    """A product with the formula's sign, of the factors that no substitution gives a clear one."""
    kept = sympy.S.One
    for factor in sympy.Mul.make_args(formula):
        base, power = factor.as_base_exp()
        if not power.is_even and (power.is_odd or not power.is_Rational):
            base = base if power.is_odd else factor
            signs = (_sign(tidy(base.xreplace(each))) for each in substitutions)
            kept *= _sign(base) or next(filter(None, signs), base)
    return kept


def _making_positive(formula: Formula) -> Iterator[Values]:
    """Ways to write one symbol by the others and a new one, which is positive where this is."""
    part = _unclear_part(formula)
    for symbol in sorted(part.free_symbols, key=str):
        slope = part.diff(symbol)
        if slope != 0 and not slope.has(symbol):
            yield {symbol: (sympy.Dummy() - part.xreplace({symbol: 0})) / slope}


def positive_where(formula: Formula, given: Formula = sympy.S.One) -> Formula:
    """The condition formula > 0, where the symbols and `given` are known to be positive."""
    kept = _unclear_part(formula, list(_making_positive(given)))
    field = Field([kept])
    ratio = field.of(kept)
    if not kept.is_Add or not ratio.bottom.is_one():
        return sympy.Gt(kept, 0)
    gains = field.ring.from_dict({powers: c for powers, c in ratio.top.terms() if c > 0})
    sides = [field.formula(field.whole(side)) for side in (gains, gains - ratio.top)]
    return sympy.Gt(*sides) if sum(map(length, sides)) <= 1.5 * length(kept) else sympy.Gt(kept, 0)


def coefficients(polynomial: Polynomial, variable: int) -> list[Polynomial]:
    """The coefficients of the powers of one variable, lowest first."""
    found, generator = [], polynomial.context().gen(variable)
    while polynomial:
        found.append(polynomial.subs({variable: 0}))
        polynomial = (polynomial - found[-1]) / generator
    return found


def transposed(rows: Rows) -> Rows:
    return [list(column) for column in zip(*rows, strict=True)]


def echelon(rows: Rows, width: int) -> tuple[Rows, list[int]]:
    """The reduced echelon form in the first `width` columns, and the columns of its pivots."""
    rows = [list(row) for row in rows]
    pivots: list[int] = []
    for column in range(width):
        done = len(pivots)
        candidates = [k for k in range(done, len(rows)) if rows[k][column]]
        if candidates:
            best = min(candidates, key=lambda k: sum(len(entry) for entry in rows[k]))
            rows[done], rows[best] = rows[best], rows[done]
            pivot = rows[done] = [e and e / rows[done][column] for e in rows[done]]
            for k, row in enumerate(rows):
                if k != done and row[column]:
                    rows[k] = [
                        a - row[column] * b if b else a for a, b in zip(row, pivot, strict=True)
                    ]
            pivots.append(column)
    return rows, pivots


def solved(matrix: Rows, right: Rows) -> Rows | None:
    """The solution X of `matrix` X = `right`, or None unless there is exactly one."""
    width = len(matrix[0]) if matrix else 0
    rows, pivots = echelon([a + b for a, b in zip(matrix, right, strict=True)], width)
    if len(pivots) < width or any(any(row) for row in rows[width:]):
        return None
    return [row[width:] for row in rows[:width]]
