"""Search for a Lyapunov function among sums of Volterra and quadratic terms.

A linear programme picks the terms at one set of numbers. Their weights then follow as formulas.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import flint
import numpy as np
import sympy
from scipy import optimize

from symepi.analysis.algebra.rational import Ratio
from symepi.analysis.algebra.symbolic import Formula
from symepi.analysis.stability.certificates import Lyapunov, Part, Term
from symepi.analysis.stability.charts import multiplied_out
from symepi.analysis.stability.check_lyapunov import (
    derivative_of,
    deviation,
    logarithm_of,
    relative,
)
from symepi.analysis.stability.frame import Frame, value_of

_ONE = sympy.S.One
# One programme finds all the weights of a small model; the graph method takes larger ones.
_SMALL, _LARGEST_WHOLE = 6, 12


@dataclass(frozen=True)
class Column:
    """A candidate `item` of the field `kind` of a Part, and what it adds to the identity."""

    kind: str
    item: Any
    value: Ratio
    logarithms: dict[str, int]
    cost: float


def candidates(
    frame: Frame,
    core: Sequence[sympy.Symbol],
    infected: Collection[sympy.Symbol],
    sums: Sequence[Formula],
) -> Iterator[Lyapunov]:
    """Those found at arbitrary numbers, which may well hold for all; then at the present ones."""
    anchors = [y for y in core if y in infected]
    sums = [each for each in sums if each.is_Add and each.free_symbols <= set(core)]
    layouts = []
    if len(core) > _SMALL and len(anchors) > 1:
        layouts.append([_own_part(frame, y, anchors, sums) for y in anchors])
    if len(core) <= _LARGEST_WHOLE and anchors:
        layouts.append([Programme(frame, anchors[0], core, sums, ())])
    chance = np.random.default_rng(0)
    guess = frame.chart.guess
    present = [*(guess[y] for y in frame.variables)]
    present += [
        *(t.formula.xreplace(guess) for t in frame.chart.totals),
        *frame.problem.values.values(),
    ]
    nearby = np.array(present, dtype=float) * chance.uniform(0.999, 1.001, len(present))
    for numbers in (chance.uniform(0.5, 0.9, len(present)), nearby):
        point = [flint.arb(x) for x in [0.0] * len(frame.moving) + numbers.tolist()]
        for programmes in layouts:
            for likes_squares in (False, True):
                solved = (programme.solved(point, likes_squares) for programme in programmes)
                parts = tuple(itertools.takewhile(lambda part: part is not None, solved))
                if len(parts) < len(programmes):
                    break
                yield Lyapunov(frame.chart, tuple(filter(None, parts)))


def _own_part(
    frame: Frame, anchor: sympy.Symbol, anchors: Sequence[sympy.Symbol], sums: Sequence[Formula]
) -> Programme:
    """An infected compartment with those that it draws on, as Shuai and van den Driessche have."""
    reads = frame.reads(frame.equations[anchor])
    own = [y for y in frame.variables if y == anchor or (y in reads and y not in anchors)]
    others = [y for y in anchors if y in reads and y != anchor]
    return Programme(frame, anchor, own, [s for s in sums if s.free_symbols <= set(own)], others)


class Programme:
    def __init__(
        self,
        frame: Frame,
        anchor: sympy.Symbol,
        variables: Sequence[sympy.Symbol],
        sums: Sequence[Formula],
        linked: Sequence[sympy.Symbol],
    ) -> None:
        self.frame, self.anchor = frame, anchor
        self.variables, self.sums, self.linked = variables, sums, linked
        self.columns: list[Column] = []
        self.rows: dict[Any, dict[int, Ratio]] = defaultdict(dict)

    def _pieces(self, y: sympy.Symbol) -> list[Formula]:
        """The products of variables in an equation, without their coefficients."""
        frame, chart = self.frame, self.frame.chart
        terms = sympy.Add.make_args(multiplied_out(chart.equations[y].xreplace(frame.removed)))
        products = (t.as_independent(*frame.variables, as_Add=False)[1] for t in terms)
        return list(dict.fromkeys(product.xreplace(frame.limits) for product in products))

    def _candidates(self) -> Iterator[Column]:
        frame, stars = self.frame, self.frame.chart.stars
        terms = [Term(_ONE, q, is_square=True) for q in (*self.variables, *self.sums)]
        ratios: list[Formula] = []
        squares = [(_ONE, q) for q in (*self.variables, *self.sums)]
        for y in self.variables:
            pieces = self._pieces(y)
            balance = _ONE if _ONE in pieces else y / stars[y]
            terms.append(Term(_ONE, y, balance=balance))
            ratios += [y, 1 / y, *pieces, *(piece / y for piece in pieces)]
            squares += [(piece / y**k, y) for piece in pieces if piece.has(y) for k in (1, 2)]
            for bottom in dict.fromkeys(sympy.denom(piece) for piece in pieces):
                moving = sorted(bottom.free_symbols.intersection(frame.variables), key=str)
                ratios.append(bottom)
                squares += [(1 / bottom, x) for x in moving]
                if moving == [y]:
                    terms.append(Term(_ONE, y, bend=bottom, balance=balance))
                    squares += [(y**k, y) for k in range(1, sympy.degree(bottom, y) + 1)]
        for term in terms:
            cost = 3 if term.is_square else 1 if term.bend != 1 else 0.01
            yield Column("terms", term, frame.settled(derivative_of(frame, term)), {}, cost)
        for ratio in dict.fromkeys(r for r in ratios if r != 1):
            powers = {str(p): n for p, n in logarithm_of(frame, frame.of(ratio))}
            cost = 10 if len(powers) > 1 and len(set(powers.values())) == 1 else 1
            yield Column("ratios", ratio, relative(frame, ratio) - frame.field.one, powers, cost)
        for factor, q in dict.fromkeys(squares):
            value = frame.of(factor) * deviation(frame, q) * deviation(frame, q)
            yield Column("squares", (factor, q), value, {}, 30 if q.is_Add else 3)
        for y in self.linked:
            powers = {str(frame.of(self.anchor).top): 1, str(frame.of(y).top): -1}
            yield Column("links", y, relative(frame, self.anchor) - relative(frame, y), powers, 1)

    def _build(self) -> None:
        frame, field = self.frame, self.frame.field
        self.columns = list(self._candidates())
        common = field.one.top
        for column in self.columns:
            for factor, power in logarithm_of(frame, field.whole(column.value.bottom)):
                common *= factor**power / common.gcd(factor**power)
        for k, column in enumerate(self.columns):
            whole = column.value * field.whole(common)
            for powers, part in frame.split(whole.top).items():
                self.rows[powers][k] = Ratio(part, whole.bottom)
            for key, power in column.logarithms.items():
                self.rows[key][k] = field.of(power)

    def solved(self, point: list[Any], likes_squares: bool) -> Part | None:
        if not self.columns:
            self._build()
        support = self._support(point, likes_squares)
        if support is None:
            return None
        field = self.frame.field
        rows = [[row.get(k, field.zero) for k in support] for row in self.rows.values()]
        basis = field.null_space([row for row in rows if any(row)], len(support))
        if len(basis) != 1:
            return None
        unit = next(
            (w for w, k in zip(basis[0], support, strict=True) if self._is_anchor(k)), field.zero
        )
        if not unit:
            return None
        found: dict[str, list[tuple[Formula, Any]]] = defaultdict(list)
        for weight, k in zip(basis[0], support, strict=True):
            if weight := weight / unit:
                formula = field.expanded(weight.top) / field.expanded(weight.bottom)
                found[self.columns[k].kind].append((formula, self.columns[k].item))
        return Part(
            tuple(replace(term, weight=weight) for weight, term in found["terms"]),
            tuple(found["ratios"]),
            tuple((weight, *square) for weight, square in found["squares"]),
            self.anchor,
            {y: weight for weight, y in found["links"]},
        )

    def _is_anchor(self, k: int) -> bool:
        kind, item = self.columns[k].kind, self.columns[k].item
        return kind == "terms" and item.quantity == self.anchor and not item.is_square

    def _support(self, point: list[Any], likes_squares: bool) -> list[int] | None:
        """The columns of a vertex of the programme."""
        matrix = np.zeros((len(self.rows), len(self.columns)))
        stars = np.array([float(x) for x in point[len(self.frame.moving) :]])
        count = len(self.frame.variables)
        for line, (key, row) in zip(matrix, self.rows.items(), strict=True):
            for k, entry in row.items():
                line[k] = float(value_of(entry.top, point) / value_of(entry.bottom, point))
            if not isinstance(key, str):
                line *= np.prod(stars[:count] ** np.array(key[:count], dtype=float))
        plain = np.array([not isinstance(key, str) for key in self.rows])
        if not np.isfinite(matrix).all():
            return None
        matrix /= np.maximum(np.abs(matrix[plain]).max(axis=0), 1e-300)
        matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
        anchors = [float(self._is_anchor(k)) for k in range(len(self.columns))]
        result = optimize.linprog(
            [1 / column.cost if likes_squares else column.cost for column in self.columns],
            A_eq=np.vstack([matrix, anchors]),
            b_eq=[0] * len(matrix) + [1],
            method="highs-ds",
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return np.flatnonzero(result.x > 1e-11).tolist() if result.success else None
