"""Elimination without subtraction for the linear systems of positive schemes.

A pivot is the sum of what its column passes on and what it keeps, as in Grassmann, Taksar and
Heyman, "Regenerative analysis and steady state distributions for Markov chains". A small system
is solved by straight-line code, and a large one by `support/conserving.h`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.ir.graph import Node, Store
from symepi.ode.transfers import Transfers

_MOST_COMPARTMENTS, _MOST_OPERATIONS = 40, 600


def straight_order(transfers: Transfers) -> list[int] | None:
    """An order of pivots with little fill, or None if straight-line code would be too long."""
    size = transfers.network.compartment_count
    if not transfers.network.layout.unrolled or size > _MOST_COMPARTMENTS:
        return None
    pairs = zip(transfers.sources.tolist(), transfers.targets.tolist(), strict=True)
    links = {pair for pair in pairs if max(pair) < size}
    order, left, operations = [], list(range(size)), 0

    def neighbours(k: int) -> tuple[list[int], list[int]]:
        return [j for j, i in links if i == k], [i for j, i in links if j == k]

    while left:
        pivot = min(left, key=lambda k: np.prod([len(side) for side in neighbours(k)]))
        before, after = neighbours(pivot)
        links = {link for link in links if pivot not in link}
        links |= {(j, i) for j in before for i in after if i != j}
        operations += (len(before) + 2) * (len(after) + 2)
        if operations > _MOST_OPERATIONS:
            return None
        left.remove(pivot)
        order.append(pivot)
    return order


def straight_elimination(transfers: Transfers, order: list[int]) -> list[Store]:
    """Stores of the solution `y`, for the entries `g` and the old state `x`."""
    graph, outside = transfers.graph, transfers.outside
    add, mul, zero = graph.add, graph.mul, graph.zero
    kept = [graph.number(weight) for weight in transfers.splitting.weights]
    right = [mul(weight, graph.load("x", i)) for i, weight in enumerate(kept)]
    passed: dict[int, dict[int, Node]] = {j: {} for j in order}
    for move in range(transfers.moves):
        j, i = int(transfers.sources[move]), int(transfers.targets[move])
        coefficient = graph.load("g", move)
        if j == outside:
            right[i] = add(right[i], coefficient)
        elif i == outside:
            kept[j] = add(kept[j], coefficient)
        else:
            passed[j][i] = coefficient

    eliminated = []
    for k in order:
        column = passed.pop(k)
        inverse = graph.apply("div", graph.one, add(kept[k], *column.values()))
        shares = {i: mul(entry, inverse) for i, entry in column.items()}
        row = {j: other.pop(k) for j, other in passed.items() if k in other}
        for j, entry in row.items():
            kept[j] = add(kept[j], mul(entry, mul(kept[k], inverse)))
            for i, share in shares.items():
                if i != j:
                    passed[j][i] = add(passed[j].get(i, zero), mul(entry, share))
        for i, share in shares.items():
            right[i] = add(right[i], mul(share, right[k]))
        eliminated.append((k, inverse, row))
    solution: dict[int, Node] = {}
    for k, inverse, row in reversed(eliminated):
        inflows = (mul(row[j], known) for j, known in solution.items() if j in row)
        solution[k] = mul(add(right[k], *inflows), inverse)
    return [Store("y", k, node) for k, node in solution.items()]


def sparse_tables(transfers: Transfers) -> dict[str, NDArray[Any]]:
    """The pattern, and where each entry with a source adds to it; a loss adds to the diagonal."""
    from symepi.ode.elimination import plan_elimination

    count = np.count_nonzero(transfers.sources[: transfers.moves] != transfers.outside)
    sources, targets = transfers.sources[:count], transfers.targets[:count]
    targets = np.where(targets == transfers.outside, sources, targets)
    elimination = plan_elimination(sources, targets, transfers.network.compartment_count)
    return elimination.tables() | {"entry_slots": elimination.slots(sources, targets)}
