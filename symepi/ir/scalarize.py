"""Unroll the loops of a small model's graph into scalar nodes."""

from __future__ import annotations

from collections.abc import Iterable

from symepi.ir.graph import SCALAR, Graph, Node, Slot, Store, Table, reachable


def slot_at(slot: Slot, element: int) -> int:
    return int(slot.values[element]) if isinstance(slot, Table) else slot


class Scalarizer:
    """Copies nodes into a graph that has no tables, one node for each element."""

    def __init__(self) -> None:
        self.graph = Graph()
        self._elements: dict[Node, list[Node]] = {}

    def element(self, node: Node, element: int = 0) -> Node:
        if node not in self._elements:
            for needed in reachable([node], self._elements.__contains__):
                if needed not in self._elements:
                    count = needed.domain.size
                    self._elements[needed] = [self._copy(needed, k) for k in range(count)]
        return self._elements[node][0 if node.domain is SCALAR else element]

    def stores(self, stores: Iterable[Store]) -> list[Store]:
        return [
            Store(s.array, slot_at(s.slot, k), self.element(s.node, k), SCALAR, s.accumulate)
            for s in stores
            for k in range(s.domain.size)
        ]

    def _copy(self, node: Node, element: int) -> Node:
        graph = self.graph
        if node.op == "load":
            return graph.load(node.data[0], slot_at(node.data[1], element))
        if node.op == "position":
            return graph.number(slot_at(node.data, element))
        if node.op == "gather":
            source = slot_at(node.data, element)
            return graph.zero if source < 0 else self.element(node.args[0], source)
        if node.op == "sum":
            terms = range(*node.data[0].values[element : element + 2])
            return graph.add(*(self.element(node.args[0], term) for term in terms))
        return graph.rebuilt(node, [self.element(arg, element) for arg in node.args])
