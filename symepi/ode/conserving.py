"""Elimination without subtraction for the linear systems of positive schemes.

A small system is solved by straight-line code, and a large one by `support/conserving.h`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.ir.elimination import solve_without_subtraction
from symepi.ir.graph import Node, Store
from symepi.ode.transfers import Transfers

_MOST_COMPARTMENTS, _MOST_OPERATIONS = 40, 600


def straight_order(transfers: Transfers) -> list[int] | None:
    """An order of pivots with little fill, or None if straight-line code would be too long."""
    size = transfers.size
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
    kept = [graph.number(weight) for weight in transfers.splitting.weights]
    right = [weight * graph.load("x", i) for i, weight in enumerate(kept)]
    passed: dict[int, dict[int, Node]] = {j: {} for j in order}
    for move in range(transfers.moves):
        j, i = int(transfers.sources[move]), int(transfers.targets[move])
        coefficient = graph.load("g", move)
        if j == outside:
            right[i] += coefficient
        elif i == outside:
            kept[j] += coefficient
        else:
            passed[j][i] = coefficient
    solution = solve_without_subtraction(kept, passed, right, order)
    return [Store("y", k, node) for k, node in solution.items()]


def sparse_tables(transfers: Transfers) -> dict[str, NDArray[Any]]:
    """The pattern, and where each entry with a source adds to it; a loss adds to the diagonal."""
    from symepi.ode.elimination import plan_elimination

    count = np.count_nonzero(transfers.sources[: transfers.moves] != transfers.outside)
    sources, targets = transfers.sources[:count], transfers.targets[:count]
    targets = np.where(targets == transfers.outside, sources, targets)
    elimination = plan_elimination(sources, targets, transfers.size)
    return elimination.tables() | {"entry_slots": elimination.slots(sources, targets)}
