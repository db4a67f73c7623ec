"""The order in which a sum of products is cheapest to contract, two operands at a time."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

# In units of one term of a blocked matrix product.
_ELEMENT_COST, _LISTED_COST = 4, 12
# What depends on parameters alone is computed far more seldom, but must still be held.
_CONSTANT_WEIGHT = 0.02
# More operands than this are contracted in the order given.
_MOST_SEARCHED = 8

# An operand's position, or the two orders whose results are contracted.
Order = int | tuple["Order", "Order"]


class Factor(NamedTuple):
    """`density` is below 1 for an operand whose zeros are skipped."""

    letters: frozenset[str]
    moves: bool
    density: float = 1.0


def listed_cost(factors: Sequence[Factor], sizes: Mapping[str, int]) -> float:
    """The cost of adding the non-zero terms one by one, with no contraction."""
    letters = frozenset().union(*(factor.letters for factor in factors))
    terms = math.prod(sizes[letter] for letter in letters)
    return _weight(factors) * _LISTED_COST * terms * math.prod(f.density for f in factors)


def cheapest_order(
    factors: Sequence[Factor], kept: Collection[str], sizes: Mapping[str, int]
) -> tuple[float, Order]:
    """The cost and the order. A letter is summed as soon as no other operand needs it."""

    def size(letters: Iterable[str]) -> int:
        return math.prod(sizes[letter] for letter in letters)

    @cache
    def letters_of(group: tuple[int, ...]) -> frozenset[str]:
        others = (f.letters for k, f in enumerate(factors) if k not in group)
        own = frozenset().union(*(factors[k].letters for k in group))
        return own & frozenset(kept).union(*others)

    def step(first: tuple[int, ...], second: tuple[int, ...]) -> float:
        group = tuple(sorted(first + second))
        terms, result = size(letters_of(first) | letters_of(second)), size(letters_of(group))
        leaves = [factors[g[0]] for g in (first, second) if len(g) == 1]
        sparse = [f.density for f in leaves if f.density < 1]
        each = _LISTED_COST * min(sparse) if sparse else 1
        return _weight(factors[k] for k in group) * (each * terms + _ELEMENT_COST * result)

    @cache
    def best(group: tuple[int, ...]) -> tuple[float, Order]:
        if len(group) == 1:
            factor = factors[group[0]]
            each = _ELEMENT_COST if factor.density == 1 else _LISTED_COST * factor.density
            is_read_later = factor.density < 1 and letters_of(group) == factor.letters
            return _weight([factor]) * each * size(factor.letters) * (not is_read_later), group[0]
        counts = range(1, len(group)) if len(factors) <= _MOST_SEARCHED else ()
        seconds = [c for count in counts for c in combinations(group[1:], count)] or [group[-1:]]
        options = []
        for second in seconds:
            first = tuple(k for k in group if k not in second)
            (a, left), (b, right) = best(first), best(second)
            options.append((a + b + step(first, second), (left, right)))
        # Rounded, so that orders which tie do so at every size.
        return min(options, key=lambda option: float(f"{option[0]:.9g}"))

    return best(tuple(range(len(factors))))


def _weight(factors: Iterable[Factor]) -> float:
    return 1.0 if any(factor.moves for factor in factors) else _CONSTANT_WEIGHT
