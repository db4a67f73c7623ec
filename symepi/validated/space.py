"""The monomials of Taylor models, as the tables that the kernel reads."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Space:
    """See the struct of this name in taylor_model.h."""

    variables: int
    degree: int
    size: int
    overlap: int
    first: NDArray[np.int32]
    powers: NDArray[np.int32]
    lowered: NDArray[np.int32]
    products: NDArray[np.int32]


def monomial_count(variables: int, degree: int) -> int:
    return math.comb(variables + degree, degree)


@lru_cache(maxsize=16)
def space_of(variables: int, degree: int) -> Space:
    # A monomial is the sorted tuple of its factors.
    monomials = [
        factors
        for total in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(variables), total)
    ]
    position = {factors: k for k, factors in enumerate(monomials)}
    size = len(monomials)
    first = np.array([0, *(monomial_count(variables, d) for d in range(degree + 1))], np.int32)
    powers, lowered = np.zeros((2, size, variables), np.int32)
    raised = np.zeros((size, variables), np.int32)
    for k, factors in enumerate(monomials):
        for variable in set(factors):
            cut = factors.index(variable)
            powers[k, variable] = factors.count(variable)
            lowered[k, variable] = position[factors[:cut] + factors[cut + 1 :]]
            raised[lowered[k, variable], variable] = k
    # Products beyond the degree are never read.
    products = np.tile(np.arange(size, dtype=np.int32), (first[degree // 2 + 1], 1))
    for k in range(1, len(products)):
        variable = monomials[k][0]
        products[k] = raised[products[lowered[k, variable]], variable]
    overlap = int((powers + 1).prod(axis=1).max())
    return Space(variables, degree, size, overlap, first, powers, lowered, products)
