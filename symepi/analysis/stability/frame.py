"""Exact arithmetic about a positive equilibrium, and the checks that every certificate needs."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import flint
import sympy

from symepi.analysis.algebra.rational import Field, Polynomial, Ratio
from symepi.analysis.algebra.symbolic import Formula, Values
from symepi.analysis.stability.certificates import Chart, Problem, Total, require

Symbols = Collection[sympy.Symbol]
PRECISION = 256


class Frame:
    """Rational functions of the variables, the totals, the stars and the parameters.

    The stars are indeterminates, so an identity is true at any equilibrium. A sign that does not
    show in the coefficients is read at the present values, and its factor joins `assumed`.
    Signs may rest on the existence of the equilibrium, unless it is `in_doubt`.
    """

    def __init__(self, problem: Problem, chart: Chart, in_doubt: bool = False) -> None:
        self.problem, self.chart, self._in_doubt = problem, chart, in_doubt
        self.variables = list(chart.equations)
        self.totals = [total.symbol for total in chart.totals]
        self.moving = [*self.variables, *self.totals]
        symbols = [*self.moving, *(chart.stars[y] for y in self.moving), *problem.values]
        self.position = {symbol: k for k, symbol in enumerate(symbols)}
        require(len(self.position) == len(symbols), "a symbol has two meanings")
        require(all(v.is_Rational and v > 0 for v in problem.values.values()), "a value is not > 0")
        self.field = Field([], symbols)
        self.assumed: list[Polynomial] = []
        self.removed = {
            y: total.solved_for(y, total.symbol)
            for total in chart.totals
            for y in chart.eliminated
            if y in total.weights
        }
        self.equations = {y: self.of(f.xreplace(self.removed)) for y, f in chart.equations.items()}
        # Signs show best where what is eliminated keeps a star of its own.
        self.limits = {
            t.symbol: (t.formula if t.weights.keys() & self.removed else t.symbol).xreplace(
                chart.stars
            )
            for t in chart.totals
        }
        self._settling = self.images(self.limits)
        self._starring = self.images({**chart.stars, **self.limits})
        self._spelling = self.images({t.symbol: t.formula for t in chart.totals})

    def of(self, formula: Formula) -> Ratio:
        for node in sympy.preorder_traversal(sympy.S(formula)):
            is_arithmetic = node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
            require(is_arithmetic or node.is_Rational or node in self.position, "not rational")
        return self.field.of(formula)

    def images(self, formulas: Mapping[sympy.Symbol, Formula]) -> list[Polynomial]:
        """For `composed`. The formulas are polynomials."""
        return [self.field.of(formulas.get(symbol, symbol)).top for symbol in self.position]

    @staticmethod
    def composed(ratio: Ratio, images: Sequence[Polynomial]) -> Ratio:
        return Ratio(ratio.top.compose(*images), ratio.bottom.compose(*images))

    def settled(self, ratio: Ratio) -> Ratio:
        """With the totals at their limits."""
        return self.composed(ratio, self._settling) if self.totals else ratio

    def starred(self, ratio: Ratio) -> Ratio:
        """At the equilibrium."""
        return self.composed(ratio, self._starring)

    def reads(self, *parts: Ratio | Polynomial) -> set[sympy.Symbol]:
        """The variables and totals that occur."""
        sides = (s for p in parts for s in ((p.top, p.bottom) if isinstance(p, Ratio) else (p,)))
        return {y for s in sides for y, n in zip(self.moving, s.degrees(), strict=False) if n > 0}

    def slope(self, ratio: Ratio, by: sympy.Symbol) -> Ratio:
        top, bottom, k = ratio.top, ratio.bottom, self.position[by]
        return Ratio(top.derivative(k) * bottom - top * bottom.derivative(k), bottom**2)

    def split(self, polynomial: Polynomial) -> dict[tuple[int, ...], Polynomial]:
        """The coefficient of each product of variables and totals, by its powers."""
        count = len(self.moving)
        parts: dict[tuple[int, ...], dict[tuple[int, ...], Any]] = defaultdict(dict)
        for powers, number in polynomial.terms():
            parts[powers[:count]][(0,) * count + powers[count:]] = number
        return {powers: self.field.ring.from_dict(part) for powers, part in parts.items()}

    def sign(self, ratio: Ratio, positive: Symbols = ()) -> int:
        """The strict sign where `positive` and the totals are, and the rest are non-negative.

        It is 0 where none shows.
        """
        weak = {k: 0 for k, y in enumerate(self.variables) if y not in positive}
        is_strict = all(side.subs(weak) for side in (ratio.top, ratio.bottom))
        return self.weak_sign(ratio) if is_strict else 0

    def weak_sign(self, ratio: Ratio) -> int:
        """1 if it is at least 0 wherever it is defined and no variable is negative; likewise -1."""
        result = 1
        for side in (ratio.top, ratio.bottom):
            if not (sign := _plain_sign(side)):
                signs = {self._constant_sign(part) for part in self.split(side).values()}
                sign = signs.pop() if len(signs) == 1 else 0
            result *= sign
        return result

    def _constant_sign(self, polynomial: Polynomial) -> int:
        content, factors = polynomial.factor()
        result = 1 if content > 0 else -1
        for factor, power in factors:
            if not (sign := _plain_sign(factor) or self._sign_by_balance(factor)):
                with flint.ctx.workprec(PRECISION):
                    value = value_of(factor, self.balls)
                sign = 1 if value > 0 else -1 if value < 0 else 0
                self.assumed += [sign * factor] if sign else []
            result *= sign ** int(power)
        return result

    def _sign_by_balance(self, polynomial: Polynomial) -> int:
        """The sign that shows once a parameter is taken from one equation of the equilibrium."""
        first = 2 * len(self.moving)
        used = [k for k, degree in enumerate(polynomial.degrees()) if degree == 1 and k >= first]
        for balance, k in itertools.product(() if self._in_doubt else self._balances, used):
            if balance.degrees()[k] == 1 and (lead := _plain_sign(balance.derivative(k))):
                rest = polynomial * balance.derivative(k) - balance * polynomial.derivative(k)
                if sign := _plain_sign(rest):
                    return sign * lead
        return 0

    @cached_property
    def _balances(self) -> list[Polynomial]:
        return [self.starred(equation).top for equation in self.equations.values()]

    @cached_property
    def relaxation(self) -> dict[sympy.Symbol, Ratio]:
        return {total.symbol: self.relaxation_of(total) for total in self.chart.totals}

    def relaxation_of(self, total: Total) -> Ratio:
        """The b in T' = a - b*T."""
        growth, member = (
            self.growth(total.weights),
            next(y for y in total.weights if y != total.rest),
        )
        rate = -self.slope(growth, member) / self.of(total.weights[member])
        inflow = growth + rate * self.of(total.formula)
        require(not self.reads(rate, inflow), "a total has no linear equation of its own")
        require(rate or not inflow, "a total drifts")
        return rate

    def growth(self, weights: Values) -> Ratio:
        """The derivative of a weighted sum, in the model's own compartments."""
        terms = (self.of(weight) * self._true_equation(y) for y, weight in weights.items())
        return self.composed(self.field.total(terms), self._spelling)

    def _true_equation(self, y: sympy.Symbol) -> Ratio:
        if y in self.problem.equations:
            # Named, the totals of many groups make a short common denominator.
            names = {total.formula: total.symbol for total in self.chart.totals}
            return self.of(self.problem.equations[y].xreplace(names))
        (total,) = (each for each in self.chart.totals if each.rest == y)
        others = (self.of(w) * self._true_equation(x) for x, w in total.weights.items() if x != y)
        return -self.field.total(others) / self.of(total.weights[y])

    @property
    def drifting(self) -> set[sympy.Symbol]:
        """The totals that only tend to their limits."""
        return {symbol for symbol, rate in self.relaxation.items() if rate}

    @cached_property
    def bounded(self) -> set[sympy.Symbol]:
        """The members of totals, and of sums G with G' <= (what is bounded) - b*G."""
        found = {y for total in self.chart.totals for y in total.weights}
        sums = [*self.chart.sums, *({x: sympy.S.One} for x in self.problem.equations)]
        while fresh := next((s for s in sums if set(s) - found and self._falls(s, found)), None):
            found.update(fresh)
        return found

    def _falls(self, weights: Values, bounded: Symbols) -> bool:
        growth = self.growth(weights)
        if min(weights.values()) <= 0 or not self.sign(self.field.whole(growth.bottom)):
            return False
        inflow = self.without(growth, weights)
        losses = {x: self.without(self.slope(growth, x), self.variables) for x in weights}
        rest = growth - inflow - self.field.total(b * self.of(x) for x, b in losses.items())
        return (
            self.reads(inflow) <= set(bounded)
            and (not rest or self.weak_sign(rest) < 0)
            and all(self.sign(loss) < 0 for loss in losses.values())
        )

    def without(self, ratio: Ratio, empty: Symbols) -> Ratio:
        zeros = {self.position[y]: 0 for y in empty}
        return Ratio(ratio.top.subs(zeros), ratio.bottom.subs(zeros))

    def check_chart(self) -> None:
        """The chart is the model, its variables stay non-negative, and the equilibrium exists."""
        chart, states = self.chart, self.problem.equations
        members = [y for total in chart.totals for y in total.weights]
        rests = {t.rest: t.solved_for(t.rest, t.limit) for t in chart.totals if t.rest is not None}
        require(len(set(members)) == len(members), "two totals overlap")
        require(set(self.variables) == {*states, *rests} >= set(members), "a variable is missing")
        require(rests.keys().isdisjoint(states), "a rest is a compartment")
        for total in chart.totals:
            require(all(w.is_Rational and w > 0 for w in total.weights.values()), "a bad weight")
            require(len(total.weights.keys() & self.removed) <= 1, "a total is used twice")
            rate = self.relaxation[total.symbol]
            require(not rate or self.sign(rate) > 0, "a total does not settle")
        limits = {t.symbol: t.limit for t in chart.totals if t.rest is not None}
        require(all(x.free_symbols <= set(self.problem.values) for x in limits.values()), "moves")
        for y, written in chart.equations.items():
            error = self.of(written.xreplace({**limits, **rests})) - self._true_equation(y)
            require(not error.top.compose(*self._spelling), f"the equation of {y} is another")
        self.check_non_negative()
        require(self.balls, "there is no equilibrium")

    @cached_property
    def whole(self) -> dict[sympy.Symbol, Ratio]:
        """The equations with nothing eliminated."""
        limits = {t.symbol: t.limit for t in self.chart.totals if t.rest is not None}
        return {y: self.of(f.xreplace(limits)) for y, f in self.chart.equations.items()}

    def check_non_negative(self) -> None:
        for y, equation in self.whole.items():
            bottom, others = self.field.whole(equation.bottom), set(self.variables) - {y}
            require(self.sign(bottom, others), "a denominator may vanish")
            inflow = self.without(equation, [y])
            require(not inflow or self.weak_sign(inflow) > 0, f"{y} may become negative")

    def _class_equation(self, total: Total) -> Ratio:
        start = total.formula.xreplace(self.problem.start) if total.rest is None else total.limit
        return self.of((total.formula - start).xreplace(self.chart.stars))

    @cached_property
    def balls(self) -> list[Any]:
        """Encloses the parameters and, by Krawczyk's test, a positive equilibrium."""
        equations, stars = dict(zip(self.variables, self._balances, strict=True)), self.chart.stars
        guess = dict(self.chart.guess)
        for total in self.chart.totals:
            guess[total.symbol] = sum(float(w) * guess[y] for y, w in total.weights.items())
            equations[total.symbol] = self.of((total.formula - total.symbol).xreplace(stars)).top
            if total.symbol not in self.drifting:
                equations[next(iter(total.weights))] = self._class_equation(total).top
        count, first = len(equations), len(self.moving)
        slopes = [[p.derivative(first + k) for k in range(count)] for p in equations.values()]
        with flint.ctx.workprec(PRECISION):
            values = [flint.arb(flint.fmpq(v.p, v.q)) for v in self.problem.values.values()]

            def point(box: Any) -> list[Any]:
                return [*[flint.arb(0)] * first, *box.entries(), *values]

            def at(rows: Iterable[Iterable[Polynomial]], box: Any) -> Any:
                here = point(box)
                return flint.arb_mat([[value_of(p, here) for p in row] for row in rows])

            column = [[p] for p in equations.values()]
            centre = flint.arb_mat([[guess[y]] for y in self.moving])
            inverse = at(slopes, centre).mid().inv(nonstop=True).mid()
            for _ in range(4):
                centre = (centre - inverse * at(column, centre)).mid()
            spread = centre * flint.arb(0, 1e-20)
            unit = flint.arb_mat(count, count, 1)
            contraction = unit - inverse * at(slopes, centre + spread)
            images = (contraction * spread - inverse * at(column, centre)).entries()
            for x, radius, image in zip(centre.entries(), spread.entries(), images, strict=True):
                is_inside = abs(image) < radius.rad() and x + radius > 0
                require(is_inside, "no positive equilibrium is enclosed")
            return point(centre + spread)

    def check_closed(self, core: Symbols, positive: Symbols) -> None:
        """The `core` moves on its own, with denominators that stay away from 0."""
        require(self.removed.keys().isdisjoint(core), "an eliminated variable is used")
        for y in core:
            require(self.reads(self.equations[y]) <= {*core, *self.totals}, f"{y} reads others")
            bottom = self.field.whole(self.equations[y].bottom)
            require(self.sign(bottom, positive), "a denominator may vanish")

    def check_followers(self, core: Symbols, positive: Symbols) -> None:
        """Once the `core` settles, the rest obey stable linear equations, block after block."""
        known = {*core, *self.totals, *self.removed}
        while left := [y for y in self.variables if y not in known]:
            alone = (y for y in left if self.reads(self.equations[y]) <= known | {y})
            block = next(([y] for y in alone), left)
            for y in block:
                bottom = self.field.whole(self.equations[y].bottom)
                require(self.sign(bottom, set(positive)), "a denominator may vanish")
                slopes = [self.slope(self.equations[x], y) for x in block]
                require(self.reads(*slopes).isdisjoint(block), f"{y} is not shown to settle")
                slopes = [self.starred(slope) for slope in slopes]
                gains = (s for x, s in zip(block, slopes, strict=True) if s and x != y)
                require(all(self.sign(gain) > 0 for gain in gains), f"{y} is not shown to settle")
                require(self.sign(self.field.total(slopes)) < 0, f"{y} is not shown to settle")
            known.update(block)


def _plain_sign(polynomial: Polynomial) -> int:
    signs = {number > 0 for number in polynomial.coeffs()}
    return 0 if len(signs) != 1 else 1 if signs.pop() else -1


def value_of(polynomial: Polynomial, point: Sequence[Any]) -> Any:
    total = flint.arb(0)
    used = [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]
    for powers, number in polynomial.terms():
        term = flint.arb(number)
        for k in used:
            if powers[k]:
                term *= point[k] ** int(powers[k])
        total += term
    return total


def is_strongly_connected(edges: Mapping[Any, Collection[Any]]) -> bool:
    def reached(start: Any) -> set[Any]:
        seen, stack = {start}, [start]
        while stack:
            fresh = set(edges.get(stack.pop(), ())) - seen
            seen |= fresh
            stack += fresh
        return seen

    return all(reached(node) == set(edges) for node in edges)
