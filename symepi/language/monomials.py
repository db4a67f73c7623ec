"""Expressions as sums of products, so that terms can be compared however they were spelled."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from symepi.language import limits
from symepi.language.expression import (
    Expr,
    constant,
    factors_of,
    free_letters,
    number,
    product,
    total,
)

# A product's atoms with their powers, in no order.
Signature = frozenset[tuple[object, int]]
Polynomial = dict[Signature, Fraction]
# Whether a sum with these terms, of both signs, stays one factor.
Keeps = Callable[[Expr, list["Monomial"]], bool]

_HIGHEST_POWER = 4


@dataclass(frozen=True, eq=False)
class Monomial:
    """A number times factors, of which a divisor is an `inv`."""

    weight: Fraction
    factors: tuple[Expr, ...] = ()

    @cached_property
    def atoms(self) -> tuple[Expr, ...]:
        """The factors, with small powers, divisors and what a sum does not run over apart."""
        return tuple(atom for factor in self.factors for atom in _atoms(factor))

    @cached_property
    def shapes(self) -> tuple[object, ...]:
        return tuple(map(shape, self.atoms))

    @cached_property
    def powers(self) -> Counter[object]:
        return Counter(self.shapes)

    @cached_property
    def signature(self) -> Signature:
        return frozenset(self.powers.items())

    @property
    def size(self) -> Expr:
        """The term without its sign."""
        weight = abs(self.weight)
        return product([number(weight), *self.factors] if weight != 1 else self.factors)

    def weighing(self, weight: Fraction) -> Monomial:
        other = Monomial(weight, self.factors)
        vars(other).update(vars(self), weight=weight)
        return other

    def chosen(self, choices: Iterable[object]) -> Monomial:
        """With those atoms whose choice is true. Their shapes, which are costly, carry over."""
        choices = list(choices)
        atoms = tuple(itertools.compress(self.atoms, choices))
        other = Monomial(self.weight, atoms)
        vars(other).update(atoms=atoms, shapes=tuple(itertools.compress(self.shapes, choices)))
        return other

    def times(self, other: Monomial) -> Monomial:
        return Monomial(self.weight * other.weight, self.factors + other.factors)

    def without(self, powers: Counter[object]) -> Monomial:
        """With these atoms left out, as far as it has them."""
        spare, choices = dict(powers), []
        for key in self.shapes:
            spare[key] = spare.get(key, 0) - 1
            choices.append(spare[key] < 0)
        return self.chosen(choices)


def _atoms(factor: Expr) -> Iterator[Expr]:
    if factor.op == "inv":
        sign, above, below = factors_of(factor.args[0])
        if sign > 0 and not below:
            yield from (Expr("inv", (atom,)) for divisor in above for atom in _atoms(divisor))
            return
    if factor.op == "pow" and factor.args[0].op == "name":
        exponent = constant(factor.args[1])
        if exponent in range(1, _HIGHEST_POWER + 1):
            yield from [factor.args[0]] * int(exponent or 0)
            return
    if factor.op == "sum":
        sign, above, below = factors_of(factor.args[0])
        parts = [*above, *(Expr("inv", (divisor,)) for divisor in below)]
        inside = [x for x in parts if factor.name in free_letters(x) or constant(x) is not None]
        if sign > 0 and len(inside) < len(parts):
            yield from (atom for part in parts if part not in inside for atom in _atoms(part))
            factor = factor.with_args([product(inside)])
    yield factor


def shape(expr: Expr, summed: tuple[str, ...] = ()) -> object:
    """Equal for expressions that differ only in the order of terms, or in the letter of a sum."""

    def letter(name: str | None) -> object:
        return summed.index(name) if name in summed else name

    if expr.op == "sum":
        return "sum", expr.stratum, shape(expr.args[0], (*summed, expr.name))
    args = [shape(arg, summed) for arg in expr.args]
    if expr.op in ("add", "mul", "min", "max"):
        return expr.op, frozenset(Counter(args).items())
    indices = [(letter(index.letter), index.offset) for index in expr.indices]
    return expr.op, expr.value.as_integer_ratio(), letter(expr.name), *indices, *args


def collect(terms: Iterable[Monomial]) -> Polynomial:
    polynomial: Polynomial = defaultdict(Fraction)
    for term in terms:
        polynomial[term.signature] += term.weight
    return {signature: weight for signature, weight in polynomial.items() if weight}


def added_up(terms: list[Monomial]) -> list[Monomial]:
    """With like terms as one."""
    alike = {term.signature: term for term in terms}
    return [alike[signature].weighing(weight) for signature, weight in collect(terms).items()]


def sum_of(terms: Iterable[Monomial]) -> Expr:
    return total(term.size if term.weight > 0 else Expr("neg", (term.size,)) for term in terms)


def expand(
    expr: Expr,
    keeps: Keeps | None = None,
    is_factor: bool = False,
    room: int = limits.EXPANDED_TERMS,
) -> list[Monomial]:
    """Multiply out, as far as there is `room` for more terms, all but what one `keeps`."""
    value = constant(expr)
    if value is not None:
        return [Monomial(value)]
    whole = [Monomial(Fraction(1), (expr,))]
    if expr.op == "add":
        terms: list[Monomial] = []
        for arg in expr.args:
            terms += expand(arg, keeps, is_factor, room - len(terms))
        mixed = len({term.weight > 0 for term in terms}) > 1
        return whole if is_factor and mixed and keeps and keeps(expr, terms) else terms
    if expr.op not in ("mul", "neg"):
        return whole
    sign, above, below = factors_of(expr)
    choices, count = [], 1
    for factor in above:
        parts = expand(factor, keeps, is_factor or len(above) + len(below) > 1, room // count)
        if len(parts) > 1 and count * len(parts) * (1 + (len(above) + len(below)) // 20) > room:
            parts = [Monomial(Fraction(1), (factor,))]
        choices.append(parts)
        count *= len(parts)
    for divisor in below:
        value = constant(divisor)
        inverse = Monomial(Fraction(1), (Expr("inv", (divisor,)),))
        choices.append([Monomial(1 / value) if value else inverse])
    return [
        Monomial(
            math.prod((part.weight for part in chosen if part.weight != 1), start=Fraction(sign)),
            tuple(factor for part in chosen for factor in part.factors),
        )
        for chosen in itertools.product(*choices)
    ]
