"""The domains that index letters span, and the slices and tables that lead from one to another."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from symepi.errors import Place
from symepi.ir.axes import Contraction, Shape, Slice, row_major
from symepi.ir.graph import SCALAR, Domain, Graph, Node, Slot, Table, table_of
from symepi.language.expression import Expr, Index
from symepi.language.system import Integers, Letters
from symepi.model.instances import ONE_ROW, Instances, check_count
from symepi.model.layout import Layout


@dataclass(frozen=True, eq=False)
class Frame:
    """A domain, with the position that each of its elements gives to each index letter.

    A dense frame holds every combination of its `axes`. Any other lists its rows.
    """

    domain: Domain
    rows: Instances
    place: Place = field(default_factory=Place)
    axes: Letters = ()
    nodes: dict[tuple[Expr, bool], Node] = field(default_factory=dict)


class Frames:
    """Dense frames over the same strata share a domain, so that their loops fuse."""

    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.graph, self.layout, self.system = graph, layout, layout.system
        self.top = Frame(SCALAR, ONE_ROW)
        self._boxes: dict[tuple[str, ...], Domain] = {(): SCALAR}
        self._lists: dict[Hashable, Table] = {}

    def listed(self, rows: Instances, place: Place) -> Frame:
        return Frame(self.graph.domain(rows.count), rows, place) if rows.columns else self.top

    def dense(self, axes: Letters, place: Place) -> Frame:
        if not axes:
            return self.top
        domain = self.box(axes, place)
        columns = np.indices(domain.shape).reshape(len(axes), -1)
        rows = Instances(domain.size, dict(zip(dict(axes), columns, strict=True)))
        return Frame(domain, rows, place, axes)

    def shape(self, axes: Letters) -> Shape:
        return tuple(len(self.system.strata[stratum]) for _, stratum in axes)

    def box(self, axes: Letters, place: Place) -> Domain:
        strata, shape = tuple(stratum for _, stratum in axes), self.shape(axes)
        if strata not in self._boxes:
            check_count(math.prod(shape), place)
            self._boxes[strata] = self.graph.domain(math.prod(shape), shape)
        return self._boxes[strata]

    def inside(self, axes: Letters, indices: Iterable[Index]) -> tuple[range, ...] | None:
        """Where no offset leads past the end of a stratum; None without offsets."""
        shifts = [
            (index.letter, index.offset) for index in indices if index.letter and index.offset
        ]
        spans = []
        for (letter, _), size in zip(axes, self.shape(axes), strict=True):
            own = [0, *(offset for shifted, offset in shifts if shifted == letter)]
            spans.append(range(-min(own), size - max(own)))
        return tuple(spans) if shifts else None

    def masked(self, node: Node, frame: Frame, indices: Sequence[Index]) -> Node:
        """The node, but zero where an offset leads past the end of a stratum."""
        inside = self.inside(frame.axes, indices) if frame.axes else None
        if inside is None:
            return node

        def holds() -> Integers:
            pairs = zip(frame.rows.columns.values(), inside, strict=True)
            each = [(at >= span.start) & (at < span.stop) for at, span in pairs]
            return np.asarray(np.all(each, axis=0), dtype=np.int64)

        table = self.listing((frame.domain, inside), holds)
        mask = self.graph.node("position", (), table, frame.domain).apply("ne", 0)
        return mask.apply("select", node, 0)

    def slice(self, axes: Letters, indices: Sequence[Index], shape: Shape, base: int = 0) -> Slice:
        """The entries that subscripts select from a row-major array, which starts at `base`."""
        strides = dict.fromkeys(dict(axes), 0)
        for index, stride in zip(indices, row_major(shape), strict=True):
            base += index.offset * stride
            if index.letter:
                strides[index.letter] += stride
        return Slice(self.shape(axes), base, tuple(strides.values()), self.inside(axes, indices))

    def slot(
        self,
        frame: Frame,
        indices: Sequence[Index],
        shape: Shape,
        base: int,
        is_steady: bool = False,
    ) -> Slot:
        """As `slice`, for any frame. A listed row past the end of a stratum reads the first."""
        if frame.axes:
            return self.graph.table(self.slice(frame.axes, indices, shape, base), is_steady)
        positions = base + np.maximum(frame.rows.positions(indices, shape), 0)
        return self.slot_at(positions, frame, is_steady)

    def slot_at(self, positions: Integers, frame: Frame, is_steady: bool = False) -> Slot:
        if frame.domain is not SCALAR:
            return self.graph.table(positions, is_steady)
        position = int(positions[0])
        if self.layout.unrolled:
            return position
        return self.listing((position, is_steady), lambda: positions, is_steady)

    def consecutive(self, first: int, frame: Frame) -> Slot:
        """A place for each element, from `first` on."""
        if frame.axes:
            shape = frame.domain.shape
            return self.graph.table(Slice(shape, first, row_major(shape)))
        return self.slot_at(first + np.arange(frame.domain.size), frame)

    def listing(
        self, key: Hashable, values: Callable[[], Integers | Contraction], is_steady: bool = False
    ) -> Table:
        """A table that is made once for its key."""
        if key not in self._lists:
            self._lists[key] = self.graph.table(values(), is_steady)
        return self._lists[key]

    def entries(self, node: Node, frame: Frame, indices: Sequence[Index]) -> Node:
        """The entries that subscripts select from a node on a dense domain."""
        if node.domain is SCALAR:
            return node
        if frame.axes:
            return self.view(node, self.slice(frame.axes, indices, node.domain.shape), frame.domain)
        positions = np.maximum(frame.rows.positions(indices, node.domain.shape), 0)
        return self.graph.gather(node, self.graph.table(positions), frame.domain)

    def spread(self, node: Node, axes: Letters, frame: Frame) -> Node:
        """A node over `axes`, for each element of a frame that has those letters."""
        return self.entries(node, frame, [Index(letter) for letter, _ in axes])

    def view(self, node: Node, view: Slice, domain: Domain) -> Node:
        if node.domain is SCALAR or (view.is_contiguous and node.domain is domain):
            return node
        table = table_of(node)
        if node.op == "load" and table and table.slice and table.is_contiguous:
            moved = replace(view, base=view.base + table.slice.base)
            return self.graph.load(node.data[0], self.graph.table(moved, table.is_steady), domain)
        return self.graph.gather(node, self.graph.table(view), domain)
