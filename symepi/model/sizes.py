"""Refuse a model that is past the limits by its form alone, before any entry is enumerated."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from symepi.errors import ModelError, Place
from symepi.language import limits
from symepi.language.expression import ZERO, Expr, factors_of, free_letters
from symepi.language.products import products_of
from symepi.language.system import Array, Letters, System, TimeTable
from symepi.model.instances import check_count


def sparse_names(system: System, order: Sequence[str]) -> set[str]:
    """The matrices whose zeros are not held: arrays, and the products that they are factors of."""
    sparse: set[str] = set()
    for name in order:
        quantity = system.quantities[name]
        if len(quantity.strata) < 2 or name in system.compartments or name in system.event_targets:
            continue
        value = quantity.value
        is_array = isinstance(value, Array) or (value == ZERO and name in system.parameters)
        if is_array or (isinstance(value, Expr) and _has_factor(value, sparse)):
            sparse.add(name)
    return sparse


def check_sizes(system: System, sparse: Collection[str]) -> None:
    """What has a sparse factor is counted later, as it is enumerated."""
    states = sum(math.prod(system.shape(name)) for name in system.compartments)
    check_held(states, Place(("initial",)))
    held = 0
    for name, parameter in system.parameters.items():
        times = len(parameter.value.times) if isinstance(parameter.value, TimeTable) else 1
        held += 0 if name in sparse else times * math.prod(system.shape(name))
        check_held(held, parameter.place)
    for quantity in system.quantities.values():
        for part in quantity.parts:
            if isinstance(part.value, Expr) and part.value != ZERO:
                _check_terms(system, quantity.letters(part), part.value, sparse, part.place)
    for reaction in system.reactions.values():
        _check_terms(system, reaction.letters, reaction.rate, sparse, reaction.place)


def check_held(count: int, place: Place) -> None:
    if count > limits.INSTANCES:
        cause = f"the model holds {count:,} values, past the limit of {limits.INSTANCES:,}"
        raise ModelError(cause, place, "Use fewer or smaller strata.")


def _has_factor(expr: Expr, names: Collection[str]) -> bool:
    return any(factor.op == "name" and factor.name in names for factor in factors_of(expr)[1])


def _check_terms(
    system: System, letters: Letters, expr: Expr, sparse: Collection[str], place: Place
) -> None:
    if system.strata:
        check_count(_entries(system, dict(letters), expr, sparse), place)


def _entries(system: System, letters: dict[str, str], expr: Expr, sparse: Collection[str]) -> int:
    """Those of a formula, of its sums and of their factors: all that contractions hold."""
    if _has_factor(expr, sparse):
        return 0

    def own(part: Expr, strata: dict[str, str]) -> dict[str, str]:
        return {letter: strata[letter] for letter in free_letters(part)}

    def size(strata: dict[str, str]) -> int:
        return math.prod(len(system.strata[stratum]) for stratum in strata.values())

    count, pending = size(letters), [expr]
    while pending:
        node = pending.pop()
        if node.op != "sum":
            pending += node.args
            continue
        most = size(own(node, letters))
        for product in products_of(node):
            if not any(_has_factor(top, sparse) for top in product.tops):
                known = letters | dict(product.letters)
                for factor in product.tops + product.bottoms:
                    if factor.op != "name":
                        most = max(most, _entries(system, own(factor, known), factor, sparse))
        count += most
    return count
