"""Lay a directed graph out in layers, after Sugiyama, Tagawa and Toda.

Each label has a cell of its own, in a layer between those of the boxes, and so does an edge
in each layer that it crosses. Cells never overlap, so neither do labels, boxes and lines.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import isotonic_regression

Size = tuple[float, float]
_GAP, _LAYER_GAP, _LINE = 8.0, 18.0, 2.0
_SWEEPS = 16


@dataclass(eq=False)
class Cell:
    """Sizes and places are measured along the flow and across it."""

    layer: int
    length: float = 0.0
    breadth: float = _LINE
    along: float = 0.0
    across: float = 0.0
    before: list[Cell] = field(default_factory=list)
    after: list[Cell] = field(default_factory=list)


@dataclass(frozen=True)
class Edge:
    """An end that is None lies outside the graph."""

    source: int | None
    target: int | None
    label: Size


@dataclass(frozen=True)
class Layout:
    """`routes` are the cells of each edge from its source on, and `depths` those of the layers."""

    boxes: list[Cell]
    labels: list[Cell]
    routes: list[list[Cell]]
    depths: list[float]
    size: Size


def lay_out(sizes: Sequence[Size], edges: Sequence[Edge]) -> Layout:
    ranks = _ranks(len(sizes), edges)
    boxes = [Cell(2 * rank + 1, *size) for rank, size in zip(ranks, sizes, strict=True)]
    labels, routes = [], []
    for edge in edges:
        source, target = (None if k is None else boxes[k] for k in (edge.source, edge.target))
        if source and target:
            step = 1 if source.layer < target.layer else -1
            route = [Cell(k) for k in range(source.layer + step, target.layer, step)]
            label = route[len(route) // 4 * 2]
        else:
            label = Cell(source.layer + 1 if source else target.layer - 1 if target else 0)
            route = [label]
        label.length, label.breadth = edge.label
        labels.append(label)
        routes.append([cell for cell in (source, *route, target) if cell])
        for first, second in itertools.pairwise(sorted(routes[-1], key=lambda cell: cell.layer)):
            first.after.append(second)
            second.before.append(first)
    cells = _in_reach_order(boxes)
    layers = [[c for c in cells if c.layer == k] for k in range(2 * max(ranks) + 3)]
    layers = _ordered(layers)
    _spread(layers)
    depths, reached = [max((c.length for c in layer), default=0.0) for layer in layers], 0.0
    for layer, depth in zip(layers, depths, strict=True):
        for cell in layer:
            cell.along = reached + depth / 2
        # Lines that move far sideways need room to turn.
        shift = max((abs(c.across - d.across) for c in layer for d in c.after), default=0.0)
        reached += (depth + _LAYER_GAP + 0.12 * shift) if layer else 0.0
    breadth = max(cell.across + cell.breadth / 2 for cell in cells)
    return Layout(boxes, labels, routes, depths, (reached - _LAYER_GAP, breadth))


def _ranks(count: int, edges: Sequence[Edge]) -> list[int]:
    """Longest paths, once the edges that close a cycle are turned round. Earlier edges lead."""
    reaches = np.eye(count, dtype=bool)
    forward = []
    for edge in edges:
        if edge.source is not None and edge.target is not None:
            first, second = edge.source, edge.target
            first, second = (second, first) if reaches[second, first] else (first, second)
            reaches |= np.outer(reaches[:, first], reaches[second])
            forward.append((first, second))
    ranks = [0] * count
    for first, second in sorted(forward, key=lambda pair: reaches[:, pair[0]].sum()):
        ranks[second] = max(ranks[second], ranks[first] + 1)
    return ranks


def _in_reach_order(boxes: list[Cell]) -> list[Cell]:
    """Depth first, which keeps separate populations apart."""
    seen: dict[Cell, None] = {}
    pending = boxes[::-1]
    while pending:
        cell = pending.pop()
        if cell not in seen:
            seen[cell] = None
            pending += (cell.after + cell.before)[::-1]
    return list(seen)


def _ordered(layers: list[list[Cell]]) -> list[list[Cell]]:
    """Sorts each layer by its neighbours' places, and keeps the order with fewest crossings."""
    places = {cell: k for layer in layers for k, cell in enumerate(layer)}

    def crossings() -> int:
        links = ([(places[c], places[d]) for c in layer for d in c.after] for layer in layers)
        pairs = (pair for each in links for pair in itertools.combinations(each, 2))
        return sum((a - c) * (b - d) < 0 for (a, b), (c, d) in pairs)

    best, fewest = [list(layer) for layer in layers], crossings()
    for sweep in range(_SWEEPS):
        for layer in layers[:: -1 if sweep % 2 else 1]:
            sides = {cell: cell.after if sweep % 2 else cell.before for cell in layer}
            pulls = {c: np.mean([places[d] for d in side]) for c, side in sides.items() if side}
            # A cell with no neighbour on that side keeps its place.
            moved = iter(sorted(pulls, key=pulls.__getitem__))
            layer[:] = [next(moved) if cell in pulls else cell for cell in layer]
            places |= {cell: k for k, cell in enumerate(layer)}
        if (count := crossings()) < fewest:
            best, fewest = [list(layer) for layer in layers], count
    return best


def _spread(layers: list[list[Cell]]) -> None:
    """Moves each cell towards its neighbours, as far as the order and the gaps allow."""
    filled = [layer for layer in layers if layer]
    for sweep in range(4 * _SWEEPS):
        for layer in filled[:: -1 if sweep % 2 else 1]:
            breadths = np.array([cell.breadth + _GAP for cell in layer])
            packed = np.cumsum(breadths) - breadths / 2
            near = [[d.across for d in c.before + c.after] or [c.across] for c in layer]
            wanted = np.array([sum(places) / len(places) for places in near])
            found = isotonic_regression(wanted - packed, weights=list(map(len, near))).x + packed
            for cell, across in zip(layer, found, strict=True):
                cell.across = float(across)
    lowest = min(cell.across - cell.breadth / 2 for layer in filled for cell in layer)
    for cell in itertools.chain(*filled):
        cell.across -= lowest
