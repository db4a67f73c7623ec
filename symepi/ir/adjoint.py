"""Derivatives of graph nodes in reverse: from a weight on each result to one on each input.

The reverse of a gather is a sum, and that of a contraction is a contraction, so dense strata keep
their contiguous loops.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symepi.ir.axes import Contraction, Shape, Slice, row_major
from symepi.ir.derivatives import chain_rule
from symepi.ir.graph import SCALAR, Domain, Graph, Node, Table, operands_of, reachable, table_of
from symepi.language.operations import JUMPS, LOGIC


class Weight(NamedTuple):
    """A weight on a node for each element of a domain. A scalar node takes their sum."""

    node: Node
    weight: Node
    domain: Domain


def pulled_back(
    graph: Graph,
    results: Iterable[Weight],
    is_input: Callable[[Node], bool],
    is_end: Callable[[Node], bool] = lambda node: False,
) -> list[Weight]:
    """The weights on the loads that are inputs, or on the first node on the way that `is_end`.

    Only an end keeps a weight for each domain that reads it. At a kink the branch taken counts.
    """
    results = list(results)
    nodes = reachable(result.node for result in results)
    sweep = _Sweep(graph)
    for node in nodes:
        is_flat = node.op in JUMPS or node.op in LOGIC
        if is_input(node) if node.op == "load" else not is_flat and sweep.moving & {*node.args}:
            sweep.moving.add(node)
    for result in results:
        sweep.add(*result)
    for node in reversed(nodes):
        if node in sweep.weights and node.op != "load" and not is_end(node):
            sweep.pass_on(node)
    found = []
    for node in sorted(sweep.weights, key=lambda node: node.id):
        parts = sweep.weights[node] if is_end(node) else {node.domain: sweep.whole(node)}
        found += [Weight(node, weight, domain) for domain, weight in parts.items()]
    return found


@dataclass(frozen=True)
class _Array:
    """What a dense node, or else the array of a load from `base` on, holds along some axes."""

    source: Node
    strides: Shape
    base: int | None = None


class _Sweep:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.moving: set[Node] = set()
        self.weights: dict[Node, dict[Domain, Node]] = {}

    def add(self, node: Node, weight: Node, domain: Domain) -> None:
        if node in self.moving and weight is not self.graph.zero:
            parts = self.weights.setdefault(node, {})
            parts[domain] = parts.get(domain, self.graph.zero) + weight

    def whole(self, node: Node) -> Node:
        parts = self.weights[node].items()
        return self.graph.add(*(w if d is node.domain else self._total(w, d) for d, w in parts))

    def pass_on(self, node: Node) -> None:
        graph, weight = self.graph, self.whole(node)
        del self.weights[node]
        if operands := operands_of(node):
            for operand in filter(self.moving.__contains__, operands):
                others = [other for other in operands if other is not operand]
                self._through_contraction(node.data[0].content, weight, operand, others)
        elif node.op == "sum":
            offsets, terms = node.data
            owners = np.repeat(np.arange(node.domain.size), np.diff(offsets.values))
            self.add(node.args[0], graph.gather(weight, graph.table(owners), terms), terms)
        elif node.op == "gather":
            source = node.args[0]
            self.add(source, self._gathered(weight, node.data, source.domain), source.domain)
        else:
            for position, arg in enumerate(node.args):
                if arg in self.moving:
                    # Entry by entry, a derivative is its own transpose.
                    slopes = [
                        weight if k == position else graph.zero for k in range(len(node.args))
                    ]
                    self.add(arg, chain_rule(node, slopes), node.domain)

    def _box(self, shape: Shape) -> Domain:
        """One that exists, where possible, so that loops fuse."""
        found = (domain for domain in self.graph.domains if domain.shape == shape)
        return next(found, None) or self.graph.domain(math.prod(shape), shape)

    def _total(self, weight: Node, domain: Domain) -> Node:
        if domain.shape:
            return self._reduced(weight, (domain.size,), [], SCALAR)
        offsets = self.graph.table(np.array([0, domain.size]))
        return self.graph.sum(weight, offsets, domain, SCALAR)

    def _gathered(self, weight: Node, table: Table, source: Domain) -> Node:
        """For each element of the source, the sum of the weights of those that read it."""
        view, graph = table.slice, self.graph
        if view and not view.base and not view.inside:
            kept, shape = _own_axes(view)
            is_whole = math.prod(shape) == source.size
            if kept and is_whole and tuple(view.strides[k] for k in kept) == row_major(shape):
                return self._reduced(weight, view.shape, kept, source)
        readers = np.flatnonzero(table.values >= 0)
        readers = readers[np.argsort(table.values[readers], kind="stable")]
        offsets = np.searchsorted(table.values[readers], np.arange(source.size + 1))
        terms = graph.domain(len(readers))
        term = graph.gather(weight, graph.table(readers), terms)
        return graph.sum(term, graph.table(offsets), terms, source)

    def _view(
        self, array: _Array, shape: Shape, axes: Sequence[int], domain: Domain, place: int | None
    ) -> Node:
        own = tuple(shape[k] for k in axes)
        view = Slice(own, array.base or 0, tuple(array.strides[k] for k in axes), None, place)
        if array.base is not None:
            name, table = array.source.data
            return self.graph.load(name, self.graph.table(view, table.is_steady), domain)
        if view.is_contiguous and array.source.domain is domain:
            return array.source
        return self.graph.gather(array.source, self.graph.table(view), domain)

    def _summed(
        self, arrays: Sequence[_Array], shape: Shape, kept: list[int], over: list[int], into: Domain
    ) -> Node:
        axes = kept + over
        sizes = tuple(shape[k] for k in axes)
        terms = self._box(sizes)
        first, *rest = (self._view(a, shape, axes, terms, k) for k, a in enumerate(arrays))
        strides = tuple(tuple(array.strides[k] for k in axes) for array in arrays)
        offsets = self.graph.table(Contraction(sizes, len(kept), strides))
        return self.graph.sum(first.apply("scale", *rest) if rest else first, offsets, terms, into)

    def _reduced(self, weight: Node, shape: Shape, kept: list[int], into: Domain) -> Node:
        """A node of this shape, summed over all axes but those `kept`, which come in that order."""
        axes = list(range(len(shape)))
        over = [axis for axis in axes if axis not in kept]
        for axis in over:
            array, is_last = _Array(weight, _strides(shape, axes)), axis == over[-1]
            axes = kept if is_last else [other for other in axes if other != axis]
            domain = into if is_last else self._box(tuple(shape[k] for k in axes))
            weight = self._summed([array], shape, axes, [axis], domain)
        if over:
            return weight
        return self._view(_Array(weight, row_major(shape)), shape, kept, into, None)

    def _through_contraction(
        self, contraction: Contraction, weight: Node, operand: Node, others: list[Node]
    ) -> None:
        graph, shape, view = self.graph, contraction.shape, _slice_of(operand)
        kept, own = _own_axes(view)
        over = [axis for axis in range(len(shape)) if axis not in kept]
        if operand.args:
            target = operand.args[0]
        else:
            whole = _Array(operand, view.strides, view.base)
            self.moving.add(target := self._view(whole, shape, kept, self._box(own), None))
        arrays = [_Array(weight, _strides(shape, range(contraction.kept)))]
        for other in others:
            its = _slice_of(other)
            base = None if other.args else its.base
            arrays.append(_Array(other.args[0] if other.args else other, its.strides, base))
        if over and others and weight.domain is not SCALAR:
            arrays = [self._ending_in(array, shape, kept[-1]) for array in arrays]
            self.add(target, self._summed(arrays, shape, kept, over, target.domain), target.domain)
            return
        axes = kept + over
        sizes = tuple(shape[k] for k in axes)
        domain = self._box(sizes) if over else target.domain
        product, *rest = (self._view(array, shape, axes, domain, None) for array in arrays)
        product = graph.apply("scale", product, *rest) if rest else product
        total = self._reduced(product, sizes, list(range(len(kept))), target.domain)
        self.add(target, total, target.domain)

    def _ending_in(self, array: _Array, shape: Shape, last: int) -> _Array:
        """Contiguous along the axis that vectors run along, if it has that axis."""
        if array.strides[last] <= 1:
            return array
        axes = [k for k, stride in enumerate(array.strides) if stride and k != last] + [last]
        copy = self._view(array, shape, axes, self._box(tuple(shape[k] for k in axes)), None)
        return _Array(copy, _strides(shape, axes))


def plain_slot(load: Node) -> int | Table:
    """Where a load reads, as a slot that a store can add to."""
    table = table_of(load)
    if table and table.slice and table.slice.operand is not None:
        return load.graph.table(replace(table.slice, operand=None))
    return load.data[1]  # type: ignore[no-any-return]


def _slice_of(operand: Node) -> Slice:
    table = table_of(operand)
    assert table and table.slice
    return table.slice


def _own_axes(view: Slice) -> tuple[list[int], Shape]:
    """The axes along which it moves, in the order of the array that it reads, and their sizes."""
    axes = [axis for axis, stride in enumerate(view.strides) if stride]
    axes.sort(key=lambda axis: (-view.strides[axis], -view.shape[axis]))
    return axes, tuple(view.shape[axis] for axis in axes)


def _strides(shape: Shape, axes: Iterable[int]) -> Shape:
    """Those of a contiguous array over some of the axes."""
    axes = list(axes)
    own = dict(zip(axes, row_major(tuple(shape[k] for k in axes)), strict=True))
    return tuple(own.get(axis, 0) for axis in range(len(shape)))
