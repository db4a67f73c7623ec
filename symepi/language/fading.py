"""Whether a rate that is zero where a compartment is empty also tends to zero as it empties.

r*I/(k + I) is 0/0 = 0 at I = 0 whatever k is, but fades only if k is not 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from fractions import Fraction

from symepi.language.expression import Expr, Index, factors_of
from symepi.language.monomials import Monomial, expand
from symepi.language.populations import Reader
from symepi.language.system import Reaction, System

Span = tuple[float, float]
ANY: Span = (-math.inf, math.inf)
_TINY = math.ulp(0.0)


class Fading:
    """`span` bounds a parameter, over all its entries and all times. What is found is proven."""

    def __init__(self, system: System, span: Callable[[str], Span]) -> None:
        self.system, self.reader = system, Reader(system)
        self._parameter, self._spans = span, dict[str, Span]()
        for name, definition in system.definitions.items():
            self._spans[name] = self.span(definition.formula)

    def doubtful(self, signed: Collection[str] = ()) -> Iterator[tuple[Reaction, Expr]]:
        """The reactions, with what they lower, whose rates may have a pole where that is empty.

        Those that are `signed` may run backwards, and so lower their products.
        """
        for reaction in self.system.reactions.values():
            changes, rate = reaction.changes(), self.reader.as_product(reaction.rate)
            for entry, change in changes.items():
                if change < 0 or reaction.name in signed:
                    filled = {
                        other.name
                        for other, gain in changes.items()
                        if gain > 0 > change and other.indices == entry.indices
                    }
                    if not _Emptying(self, entry.name, filled - {entry.name}).is_bounded(rate):
                        yield reaction, entry

    def span(self, expr: Expr) -> Span:
        """Bounds on non-negative states. Only their signs are exact."""
        op = expr.op
        if op == "number":
            return float(expr.value), float(expr.value)
        if op == "name" and expr.name in self.system.parameters:
            if expr.name not in self._spans:
                self._spans[expr.name] = self._parameter(expr.name)
            return self._spans[expr.name]
        if op == "name":
            is_state = expr.name in self.system.compartments
            return (0.0, math.inf) if is_state else self._spans.get(expr.name, ANY)
        spans = [self.span(arg) for arg in expr.args[op == "if" :]]
        lows, highs = [low for low, _ in spans], [high for _, high in spans]
        if op == "neg":
            return -highs[0], -lows[0]
        if op == "add":
            return _sum(lows, -math.inf), _sum(highs, math.inf)
        if op == "max":
            return max(lows), max(highs)
        if op in ("min", "if"):
            return min(lows), max(highs)
        if op in ("exp", "pi"):
            return _TINY, math.inf
        if op in ("mul", "inv", "sqrt", "pow", "abs", "sum"):
            least = lows[0] if op == "pow" else min(lows)
            if least >= 0 or op == "abs":
                return (_TINY if least > 0 and op != "sum" else 0.0), math.inf
        return ANY


def _sum(values: list[float], unbounded: float) -> float:
    return math.fsum(values) if all(abs(value) < 1e300 for value in values) else unbounded


class _Emptying:
    """`name` runs out, by a flow that keeps the compartments `filled` from being empty with it."""

    def __init__(self, fading: Fading, name: str, filled: set[str]) -> None:
        self.name, self.filled = name, filled
        self.span, self.reader = fading.span, fading.reader
        self.definitions = fading.system.definitions
        self._known: dict[object, bool] = {}

    def _reads(self, expr: Expr) -> bool:
        return self.name in self.reader.reads(expr)

    def is_bounded(self, expr: Expr, is_factor: bool = True) -> bool:
        """A logarithm may be a factor of the rate, since any power outweighs it."""
        op, args = expr.op, expr.args
        if not self._reads(expr) or self.reader.is_compartment(expr):
            return True
        if op == "name":
            if (key := (expr.name, is_factor)) not in self._known:
                self._known[key] = self.is_bounded(self.definitions[expr.name].formula, is_factor)
            return self._known[key]
        if op in ("mul", "inv"):
            _, above, below = factors_of(expr)
            spare = list(Monomial(Fraction(1), tuple(above)).atoms)
            return all(self.is_bounded(factor, is_factor) for factor in above) and all(
                self.is_bounded(divisor, False)
                and (self._stays_positive(divisor) or self._outweighs(divisor, spare))
                for divisor in below
            )
        has_pole = (op == "pow" and self.span(args[1])[0] < 0) or (op == "log" and not is_factor)
        if has_pole and not self._stays_positive(args[0]):
            return False
        return all(self.is_bounded(arg, is_factor and op in ("add", "neg", "sum")) for arg in args)

    def _outweighs(self, divisor: Expr, spare: list[Expr]) -> bool:
        """Whether a factor over the divisor is bounded, as I/(S + I) is. That factor is used up."""
        terms = expand(self.reader.written_out(divisor, self.definitions))
        if any(term.weight < 0 or self.span(term.size)[0] < 0 for term in terms):
            return False
        members = {
            self.reader.counted(term) for term in terms if self._is_positive_multiple(term)
        } - {None}
        for factor in spare:
            parts = {self.reader.counted(term) for term in expand(factor)}
            # One factor of the emptying compartment has to remain.
            if parts <= members and (not self._reads(factor) or spare.count(factor) > 1):
                spare.remove(factor)
                return True
        return False

    def _member(self, term: Monomial) -> Expr | None:
        """The compartment that a term is a multiple of, with no letter where it is summed over."""
        moving, summed = self.reader.moving(term).atoms, set()
        if len(moving) != 1:
            return None
        (node,) = moving
        while node.op == "sum":
            summed.add(node.name)
            (node,) = node.args
        indices = (Index(None, i.offset) if i.letter in summed else i for i in node.indices)
        return replace(node, indices=tuple(indices)) if self.reader.is_compartment(node) else None

    def _is_positive_multiple(self, term: Monomial) -> bool:
        return term.weight > 0 and self.span(self.reader.fixed(term).size)[0] > 0

    def _stays_positive(self, expr: Expr) -> bool:
        """Whether it cannot reach zero by the compartment's running out."""
        if not self._reads(expr) or self.span(expr)[0] > 0:
            return True
        if self.span(expr)[0] < 0 or self.reader.is_compartment(expr):
            return False
        if expr.op == "name":
            if (key := (expr.name, "positive")) not in self._known:
                self._known[key] = self._stays_positive(self.definitions[expr.name].formula)
            return self._known[key]
        if expr.op == "add":
            terms = expand(self.reader.written_out(expr, self.definitions))
            held: set[tuple[Index, ...]] = {
                member.indices
                for term in terms
                if (member := self._member(term)) and member.name in self.filled
                if self._is_positive_multiple(term)
            }
            own = [self._member(term) for term in terms if self._reads(term.size)]
            if all(member and member.indices in held for member in own):
                return True
        is_kept = expr.op in ("add", "mul", "sum", "sqrt", "pow", "max", "min", "inv")
        return is_kept and all(self._stays_positive(arg) for arg in expr.args)
