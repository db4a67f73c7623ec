"""Butcher tableaux, and what follows from their coefficients."""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

from symepi.errors import ModelError, Place, listing, shorten, suggest

Row = tuple[Fraction, ...]
# A rooted tree is the sorted tuple of its root's subtrees.
Tree = tuple["Tree", ...]

_MOST_STAGES = 40
_HIGHEST_ORDER = 10
_NUMBER = re.compile(r"[-+]?(\d{1,60}/\d{1,60}|\d{0,60}\.?\d{1,60}([eE][-+]?\d{1,2})?)")
# Coefficients with longer denominators are rounded irrationals, whose conditions hold only so far.
_LONGEST_EXACT, _TOLERANCE = 10**9, Fraction(1, 10**12)

_NAMED: dict[str, tuple[list[str], str]] = {
    "euler": ([""], "1"),
    "heun": (["", "1"], "1/2 1/2"),
    "rk4": (["", "1/2", "0 1/2", "0 0 1"], "1/6 1/3 1/3 1/6"),
    # Gottlieb, Ketcheson and Shu, "Strong Stability Preserving Runge-Kutta and Multistep Time
    # Discretizations".
    "ssprk33": (["", "1", "1/4 1/4"], "1/6 1/6 2/3"),
    "ssprk42": (["", "1/3", "1/3 1/3", "1/3 1/3 1/3"], "1/4 1/4 1/4 1/4"),
}


class Tableau:
    """A Runge-Kutta method, which `simulate` takes as its `method` if it is explicit.

    `matrix` has a row for each stage, and a short row ends in zeros. Coefficients are numbers or
    texts such as "1/3". The nodes are the rows' sums.

    >>> midpoint = Tableau([[], ["1/2"]], [0, 1])
    >>> midpoint.order, midpoint.ssp_coefficient, midpoint.is_regular
    (2, 0.0, False)
    """

    def __init__(self, matrix: Any, weights: Any) -> None:
        self._weights = _row(weights, "weights")
        stages, rows = len(self._weights), _listed(matrix, "matrix")
        if not 1 <= stages <= _MOST_STAGES:
            raise ModelError(f"expected 1 to {_MOST_STAGES} weights", Place(("weights",)))
        rows = [_row(row, "matrix") for row in rows]
        if len(rows) != stages or any(len(row) > stages for row in rows):
            cause = f"expected {stages} rows of at most {stages} numbers, one row for each weight"
            remedy = "The first row of an explicit method is empty, or all 0."
            raise ModelError(cause, Place(("matrix",)), remedy)
        self._matrix = tuple(row + (Fraction(0),) * (stages - len(row)) for row in rows)
        every = itertools.chain(self._weights, *self._matrix)
        is_exact = all(number.denominator <= _LONGEST_EXACT for number in every)
        self._tolerance = Fraction(0) if is_exact else _TOLERANCE
        if abs(sum(self._weights, Fraction(-1))) > self._tolerance:
            cause = f"the weights sum to {float(sum(self._weights)):.15g}, not to 1"
            raise ModelError(cause, Place(("weights",)), 'Write fractions in full, as in "1/3".')

    @staticmethod
    def named(name: str) -> Tableau:
        """The tableau of `euler`, `heun`, `rk4`, `ssprk33` or `ssprk42`."""
        if not isinstance(name, str) or name not in _NAMED:
            remedy = suggest(name, _NAMED, f"The names are {listing(_NAMED)}.")
            raise ModelError(f"there is no tableau '{shorten(str(name))}'", remedy=remedy)
        rows, weights = _NAMED[name]
        return Tableau([row.split() for row in rows], weights.split())

    @property
    def matrix(self) -> tuple[Row, ...]:
        return self._matrix

    @property
    def weights(self) -> Row:
        return self._weights

    @property
    def nodes(self) -> Row:
        return tuple(sum(row, Fraction(0)) for row in self._matrix)

    @property
    def is_explicit(self) -> bool:
        return not any(any(row[stage:]) for stage, row in enumerate(self._matrix))

    @cached_property
    def order(self) -> int:
        """The order, from the conditions of all rooted trees; 10 stands for any higher one too."""

        @cache
        def products(tree: Tree) -> Row:
            fed = [[_dot(row, products(child)) for row in self._matrix] for child in tree]
            return tuple(Fraction(math.prod(f[i] for f in fed)) for i in range(len(self._weights)))

        for order in range(1, _HIGHEST_ORDER + 1):
            for tree in _trees(order):
                if abs(_dot(self._weights, products(tree)) - _integral(tree)[0]) > self._tolerance:
                    return order - 1
        return _HIGHEST_ORDER

    @cached_property
    def ssp_coefficient(self) -> float:
        """Steps up to this multiple of Euler's largest positive step are positive too.

        It is Kraaijevanger's radius of absolute monotonicity.
        """
        from flint import fmpq, fmpq_mat

        matrix, weights = _used(self._matrix, self._weights)
        size = len(weights) + 1
        rows = [[*row, Fraction(0)] for row in (*matrix, weights)]
        whole = fmpq_mat([[fmpq(*a.as_integer_ratio()) for a in row] for row in rows])
        identity = fmpq_mat([[int(i == j) for j in range(size)] for i in range(size)])
        floor = -fmpq(*self._tolerance.as_integer_ratio()) / 100

        def is_monotonic(radius: Fraction) -> bool:
            shifted = identity + whole * fmpq(*radius.as_integer_ratio())
            if shifted.det() == 0:
                return False
            inverse = shifted.inv()
            shares = [sum(row) for row in inverse.tolist()] + (inverse * whole).entries()
            return all(share >= floor for share in shares)

        low, high = Fraction(1, 2**24), Fraction(2**24)
        if not is_monotonic(low) or is_monotonic(high):
            return math.inf if is_monotonic(low) else 0.0
        for _ in range(72):
            middle = (low + high) / 2
            low, high = (middle, high) if is_monotonic(middle) else (low, middle)
        simple = low.limit_denominator(1000)
        return float(simple if low <= simple <= high and is_monotonic(simple) else low)

    @cached_property
    def is_regular(self) -> bool:
        """Whether the method's only fixed points are equilibria, for any model and step.

        Two stages whose rows differ by a multiple of the weights agree at a fixed point, and the
        method is regular if such pairs fold it to one stage: see Hairer, Iserles and Sanz-Serna,
        "Equilibria of Runge-Kutta methods".
        """
        matrix, weights = _used(self._matrix, self._weights)
        while len(weights) > 1:
            for i, j in itertools.combinations(range(len(weights)), 2):
                gap = [a - b for a, b in zip(matrix[i], matrix[j], strict=True)]
                pairs = zip(gap, weights, strict=True)
                if all(abs(g - sum(gap) * w) <= self._tolerance for g, w in pairs):
                    break
            else:
                return False
            rows = [(*r[:i], r[i] + r[j], *r[i + 1 : j], *r[j + 1 :]) for r in (*matrix, weights)]
            matrix, weights = _used((*rows[:j], *rows[j + 1 : -1]), rows[-1])
        return True

    def __repr__(self) -> str:
        rows = [list(map(str, row)) for row in self._matrix]
        return f"Tableau({rows}, {list(map(str, self._weights))})"


def _listed(values: Any, key: str) -> list[Any]:
    if isinstance(values, str | bytes | dict | set) or not hasattr(values, "__iter__"):
        raise ModelError(f"expected a list, not {shorten(repr(values))}", Place((key,)))
    return list(itertools.islice(values, _MOST_STAGES + 1))


def _row(values: Any, key: str) -> Row:
    return tuple(_coefficient(value, key) for value in _listed(values, key))


def _coefficient(value: Any, key: str) -> Fraction:
    """A float stands for the simple fraction that rounds to it, if there is one."""
    try:
        if isinstance(value, str) and _NUMBER.fullmatch(text := value.replace(" ", "")):
            return Fraction(text)
        if isinstance(value, numbers.Rational) and math.isfinite(value):
            return Fraction(int(value.numerator), int(value.denominator))
        if isinstance(value, numbers.Real):
            simple = Fraction(float(value)).limit_denominator(10**6)
            return simple if float(simple) == value else Fraction(float(value))
    except (ArithmeticError, ValueError):
        pass
    cause = f'expected a finite number or a fraction such as "1/3", not {shorten(repr(value))}'
    raise ModelError(cause, Place((key,)))


def _dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True) if a), Fraction(0))


def _used(matrix: Sequence[Row], weights: Row) -> tuple[Sequence[Row], Row]:
    """Without the stages that the result does not depend on."""
    used = [stage for stage, weight in enumerate(weights) if weight]
    for stage in used:
        used += [other for other, a in enumerate(matrix[stage]) if a and other not in used]
    used.sort()
    return [tuple(matrix[i][j] for j in used) for i in used], tuple(weights[j] for j in used)


@cache
def _trees(order: int) -> frozenset[Tree]:
    if order == 1:
        return frozenset([()])
    return frozenset(grown for tree in _trees(order - 1) for grown in _with_a_leaf(tree))


def _with_a_leaf(tree: Tree) -> Iterator[Tree]:
    yield tuple(sorted((*tree, ())))
    for k, child in enumerate(tree):
        for grown in _with_a_leaf(child):
            yield tuple(sorted((*tree[:k], grown, *tree[k + 1 :])))


def _integral(tree: Tree) -> tuple[Fraction, int]:
    """What the exact solution gives a tree, and the count of its vertices."""
    children = [_integral(child) for child in tree]
    size = 1 + sum(count for _, count in children)
    return Fraction(math.prod(value for value, _ in children), size), size
