"""Rewrite a reaction for methods that need only the net change of each compartment."""

from __future__ import annotations

from dataclasses import replace

from symepi.language.expression import Expr, free_letters
from symepi.language.system import Reaction


def condensed(reaction: Reaction) -> list[Reaction]:
    """One reaction for each set of letters among its compartments, summed over the other letters.

    So `X[p] -> X[q]` becomes a loss over p and a gain over q, and the gain a matrix product.
    """
    terms = reaction.sources + reaction.products
    indices = [index for term in terms for index in term.compartment.indices]
    shifted = {index.letter for index in indices if index.letter and index.offset}
    orders = {frozenset(own): own for term in terms for own in [free_letters(term.compartment)]}
    if not all(shifted <= letters for letters in orders):
        return [reaction]
    strata, parts = dict(reaction.letters), []
    for letters, order in orders.items():
        sources, products = (
            tuple(term for term in side if set(free_letters(term.compartment)) == letters)
            for side in (reaction.sources, reaction.products)
        )
        rate = reaction.rate
        for letter in (letter for letter in reversed(strata) if letter not in letters):
            rate = Expr("sum", (rate,), name=letter, stratum=strata[letter])
        own = tuple((letter, strata[letter]) for letter in order)
        parts.append(replace(reaction, sources=sources, products=products, rate=rate, letters=own))
    return parts
