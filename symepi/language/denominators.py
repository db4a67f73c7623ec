"""Take apart a right side that was put over one denominator, as computer algebra leaves it."""

from __future__ import annotations

from collections import Counter
from fractions import Fraction

from symepi.language.expression import Expr, factors_of, product
from symepi.language.monomials import Monomial, added_up, expand

# More terms than this are not searched for multiples of a denominator.
_MOST_DIVIDED = 400


def divided_out(formula: Expr) -> list[Monomial] | None:
    """The terms of a quotient, each over what it needs; None where nothing cancels."""
    sign, above, below = factors_of(formula)
    if not below:
        return None
    terms = [term.weighing(sign * term.weight) for term in added_up(expand(product(above)))]
    if not 1 < len(terms) <= _MOST_DIVIDED:
        return None
    groups: list[tuple[list[Monomial], list[Expr]]] = [(terms, [])]
    for divisor in Monomial(Fraction(1), tuple(below)).atoms:
        parts = added_up(expand(divisor))
        if not parts or len(parts) > _MOST_DIVIDED or len(groups) > _MOST_DIVIDED:
            return None
        groups = [
            group
            for each, over in groups
            for group in zip(_divided(each, parts), (over, [*over, divisor]), strict=True)
            if group[0]
        ]
    if len(groups) < 2:
        return None
    return [
        term.times(inverse)
        for each, over in groups
        for inverse in expand(product([Expr("inv", (divisor,)) for divisor in over]))
        for term in each
    ]


def _divided(terms: list[Monomial], parts: list[Monomial]) -> tuple[list[Monomial], list[Monomial]]:
    """The multiples of a sum that stand whole among the terms, and the remainder."""
    left = {term.signature: term.weight for term in terms}
    quotient = []
    for term in terms if any(part.atoms for part in parts) else ():
        if parts[0].powers <= term.powers:
            share = term.without(parts[0].powers)
            keys = [frozenset(Counter(share.powers + part.powers).items()) for part in parts]
            ratios = [left.get(key, 0) / part.weight for key, part in zip(keys, parts, strict=True)]
            if min(ratios) > 0 or max(ratios) < 0:
                quotient.append(share.weighing(min(ratios, key=abs)))
                for key, part in zip(keys, parts, strict=True):
                    left[key] -= quotient[-1].weight * part.weight
    return quotient, [t.weighing(left[t.signature]) for t in terms if left[t.signature]]
