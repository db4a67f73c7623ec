"""Turn differential equations into reactions: terms that cancel become transfers."""

from __future__ import annotations

import itertools
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from symepi.errors import ModelError
from symepi.language import limits
from symepi.language.expression import (
    Expr,
    Index,
    constant,
    factors_of,
    number,
    product,
    reference,
    rewrite,
    walk,
)
from symepi.language.system import Quantity, Reaction, System, Term, dimension_names

_LARGEST_SPLIT = 10

# A product's factors with their powers, in no order.
Signature = frozenset[tuple[object, int]]
Polynomial = dict[Signature, Fraction]


@dataclass(frozen=True)
class _Monomial:
    """A number times factors, of which a divisor is an `inv`."""

    weight: Fraction
    factors: tuple[Expr, ...]


@dataclass(eq=False)
class _Flow:
    """A term of one equation, with what no transfer has yet claimed of its weight."""

    equation: Quantity
    weight: Fraction
    factors: tuple[Expr, ...]

    def rate(self, weight: Fraction) -> Expr:
        return product([number(weight), *self.factors] if weight != 1 else self.factors)

    def polynomial(self) -> Polynomial:
        return _collect(_expand(self.rate(abs(self.weight)), None))


def reactions_of(system: System, varying: set[str]) -> dict[str, Reaction]:
    """Reactions whose net effect is exactly the system's equations."""
    groups: dict[object, list[_Flow]] = defaultdict(list)
    for equation in system.equations.values():
        merged: dict[Signature, _Flow] = {}
        for term in _expand(_with_standard_letters(equation), varying):
            flow = merged.setdefault(
                _signature(term.factors), _Flow(equation, Fraction(0), term.factors)
            )
            flow.weight += term.weight
            if abs(flow.weight) > sys.float_info.max:
                raise ModelError("a coefficient is too large for floating point", equation.place)
        for flow in merged.values():
            moving = [factor for factor in flow.factors if _varies(factor, varying)]
            groups[equation.strata, _signature(moving)].append(flow)

    taken = {*system.quantities, *system.reactions, *system.strata}
    reactions = {}
    repeats: Counter[str] = Counter()
    for flows in groups.values():
        for source, target, rate in (*_equal(flows), *_split(flows), *_unmatched(flows)):
            reaction = _reaction(source, target, rate, taken, repeats)
            reactions[reaction.name] = reaction
            taken.add(reaction.name)
    return reactions


def _with_standard_letters(equation: Quantity) -> Expr:
    """The right side with the strata's names as letters, so that equations can be compared."""
    letters = [index.letter for index in equation.parts[0].indices]
    standard = dict(zip(letters, dimension_names(equation.strata), strict=True))

    def rename(node: Expr) -> Expr:
        if node.op == "position":
            return replace(node, name=standard.get(node.name, node.name))
        indices = [replace(i, letter=standard.get(i.letter, i.letter)) for i in node.indices]
        return replace(node, indices=tuple(indices))

    return rewrite(equation.formula, rename) if letters else equation.formula


def _varies(expr: Expr, varying: set[str]) -> bool:
    return any(node.op == "name" and node.name in varying for node in walk(expr))


def _signature(factors: Iterable[Expr]) -> Signature:
    powers: Counter[object] = Counter()
    for factor in factors:
        if factor.op == "inv":
            sign, above, below = factors_of(factor.args[0])
            if sign > 0 and not below:
                powers.update(("inv", _shape(divisor)) for divisor in above)
                continue
        powers[_shape(factor)] += 1
    return frozenset(powers.items())


def _shape(expr: Expr, summed: tuple[str, ...] = ()) -> object:
    """Equal for expressions that differ only in the order of terms, or in the letter of a sum."""

    def letter(name: str | None) -> object:
        return summed.index(name) if name in summed else name

    if expr.op == "sum":
        return "sum", expr.stratum, _shape(expr.args[0], (*summed, expr.name))
    args = [_shape(arg, summed) for arg in expr.args]
    if expr.op in ("add", "mul", "min", "max"):
        return expr.op, frozenset(Counter(args).items())
    indices = [(letter(index.letter), index.offset) for index in expr.indices]
    return expr.op, expr.value, letter(expr.name), *indices, *args


def _collect(terms: Iterable[_Monomial]) -> Polynomial:
    polynomial: Polynomial = defaultdict(Fraction)
    for term in terms:
        polynomial[_signature(term.factors)] += term.weight
    return {signature: weight for signature, weight in polynomial.items() if weight}


def _expand(
    expr: Expr, varying: set[str] | None, is_factor: bool = False, room: int = limits.EXPANDED_TERMS
) -> list[_Monomial]:
    """Multiply out, as far as there is `room` for more terms.

    Given `varying`, a constant difference such as (1 - p) stays one factor.
    """
    value = constant(expr)
    if value is not None:
        return [_Monomial(value, ())]
    whole = [_Monomial(Fraction(1), (expr,))]
    if expr.op == "add":
        terms: list[_Monomial] = []
        for arg in expr.args:
            terms += _expand(arg, varying, is_factor, room - len(terms))
        mixed = len({term.weight > 0 for term in terms}) > 1
        keep = is_factor and mixed and varying is not None and not _varies(expr, varying)
        return whole if keep else terms
    if expr.op not in ("mul", "neg"):
        return whole
    sign, above, below = factors_of(expr)
    choices, count = [], 1
    for factor in above:
        parts = _expand(factor, varying, is_factor or expr.op == "mul", room // count)
        if len(parts) > 1 and count * len(parts) * (1 + (len(above) + len(below)) // 20) > room:
            parts = [_Monomial(Fraction(1), (factor,))]
        choices.append(parts)
        count *= len(parts)
    for divisor in below:
        value = constant(divisor)
        inverse = _Monomial(Fraction(1), (Expr("inv", (divisor,)),))
        choices.append([_Monomial(1 / value, ()) if value else inverse])
    return [
        _Monomial(
            math.prod((part.weight for part in chosen if part.weight != 1), start=Fraction(sign)),
            tuple(factor for part in chosen for factor in part.factors),
        )
        for chosen in itertools.product(*choices)
    ]


Transfer = tuple[Quantity | None, Quantity | None, Expr]


def _equal(flows: list[_Flow]) -> Iterator[Transfer]:
    """Pair losses with gains that have the same factors, equal weights first."""
    alike: dict[Signature, list[_Flow]] = defaultdict(list)
    for flow in flows:
        alike[_signature(flow.factors)].append(flow)
    for same, exact in itertools.product(alike.values(), (True, False)):
        for loss, gain in itertools.product([f for f in same if f.weight < 0], same):
            weight = min(-loss.weight, gain.weight)
            if weight > 0 and (not exact or gain.weight == -loss.weight):
                loss.weight += weight
                gain.weight -= weight
                yield loss.equation, gain.equation, loss.rate(weight)


def _split(flows: list[_Flow]) -> Iterator[Transfer]:
    """Find a loss that several gains share out, as p*x and (1 - p)*x share out x."""
    for loss in flows:
        gains = [f for f in flows if f.weight > 0 and f.equation is not loss.equation]
        if loss.weight >= 0 or len(gains) > _LARGEST_SPLIT:
            continue
        wanted = loss.polynomial()
        polynomials = {gain: gain.polynomial() for gain in gains}
        subsets = (c for size in range(len(gains)) for c in itertools.combinations(gains, size + 1))
        for shares in subsets:
            shared: Polynomial = defaultdict(Fraction)
            for signature, weight in (i for gain in shares for i in polynomials[gain].items()):
                shared[signature] += weight
            if {signature: weight for signature, weight in shared.items() if weight} == wanted:
                for gain in shares:
                    yield loss.equation, gain.equation, gain.rate(gain.weight)
                    gain.weight = Fraction(0)
                loss.weight = Fraction(0)
                break


def _unmatched(flows: list[_Flow]) -> Iterator[Transfer]:
    apart = []
    for flow in flows:
        if flow.weight and _is_net_growth(flow):
            terms = _expand(flow.rate(flow.weight), None)
            apart += [_Flow(flow.equation, term.weight, term.factors) for term in terms]
        else:
            apart.append(flow)
    for flow in apart:
        if flow.weight < 0:
            yield flow.equation, None, flow.rate(-flow.weight)
        elif flow.weight > 0:
            yield None, flow.equation, flow.rate(flow.weight)


def _is_net_growth(flow: _Flow) -> bool:
    """Whether this is like (b - d)*N in N's equation: births and deaths, unlike (1 - p)*x."""
    sums = [_expand(factor, None) for factor in flow.factors if factor.op == "add"]
    is_own = any(f.op == "name" and f.name == flow.equation.name for f in flow.factors)
    return is_own and bool(sums) and all(term.factors for terms in sums for term in terms)


def _reaction(
    source: Quantity | None,
    target: Quantity | None,
    rate: Expr,
    taken: set[str],
    repeats: Counter[str],
) -> Reaction:
    equation = source or target
    assert equation is not None
    letters = dimension_names(equation.strata)
    sources, products = (
        (Term(Fraction(1), reference(side.name, map(Index, letters))),) if side else ()
        for side in (source, target)
    )
    stem = f"{source.name}_to_{target.name}" if source and target else ""
    stem = stem or (f"{equation.name}_loss" if source else f"{equation.name}_gain")
    name = stem
    while name in taken:
        repeats[stem] += 1
        name = f"{stem}_{repeats[stem] + 1}"
    bound = tuple(zip(letters, equation.strata, strict=True))
    return Reaction(name, sources, products, rate, bound, True, equation.place)
