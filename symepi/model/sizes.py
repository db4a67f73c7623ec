"""Refuse a model that is past the limits by its form alone, before any entry is enumerated."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from symepi.errors import ModelError, Place
from symepi.language import limits
from symepi.language.expression import ZERO, Expr, factors_of, free_letters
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
    if not system.strata or _has_factor(expr, sparse):
        return
    check_count(math.prod(len(system.strata[stratum]) for _, stratum in letters), place)
    pending = [expr]
    while pending:
        node = pending.pop()
        if node.op != "sum":
            pending += node.args
            continue
        free = free_letters(node)
        inner = [pair for pair in letters if pair[0] in free]
        while node.op == "sum":
            inner.append((node.name, node.stratum))
            node = node.args[0]
        _check_terms(system, tuple(inner), node, sparse, place)
