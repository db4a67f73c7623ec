"""Put the values that are estimated into a run's vectors, along with all that is tied to them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator, positions_of, reach_of
from symepi.ir.floats import on_floats
from symepi.ir.graph import SCALAR, Node, reachable
from symepi.language.system import Floats, Integers
from symepi.model.model import Model, start_of
from symepi.model.uncertain import UncertainValue

Mask = NDArray[np.bool_]

# Past this many pairs of a value and a tie, NumPy is the quicker.
_MOST_SCALAR_SLOPES = 400


class _Tie(NamedTuple):
    """A formula gives `size` numbers. Those that are `kept` have the last word on `slots`."""

    formula: Evaluator
    size: int
    kept: Integers
    slots: Integers
    reads: Integers


class Placement:
    """Slots count through `p` and on through `x`. An estimated value loses its own tie.

    The values lie at `slots`, and move the `tied` ones. `own` holds the model's numbers.
    """

    def __init__(self, model: Model, entries: Sequence[UncertainValue], time: float) -> None:
        self._start = start = start_of(model)
        self.time, self.cut = time, start.layout.parameter_count
        self.own = np.concatenate(start.values(time))
        slots = [entry.slot + self.cut * (entry.section == "initial") for entry in entries]
        self.slots = np.array(slots, dtype=np.int64)
        self._tables = sorted({entry.name for entry in entries} & start.layout.knots.keys())
        self._ties = self._all_ties()
        self.moved = self.reach(self.slots)
        self._ties = [tie for tie in self._ties if self.moved[tie.reads].any()]
        self.tied = np.concatenate([self.slots[:0], *(tie.slots for tie in self._ties)])

    def reach(self, slots: Integers) -> Mask:
        """The slots that may move with these, a table's present piece among them."""
        layout, moved = self._start.layout, np.zeros(len(self.own), dtype=bool)
        moved[slots] = True
        for name in self._tables:
            if moved[layout.knots[name].slots].any():
                block = layout.blocks[name]
                moved[block.slots] = True
                if name in layout.slopes:
                    moved[layout.slopes[name] : layout.slopes[name] + block.size] = True
        for tie in self._ties:
            moved[tie.slots] |= moved[tie.reads].any()
        return moved

    @np.errstate(all="ignore")
    def vectors(self, rows: Floats) -> tuple[Floats, Floats]:
        """`p` and `x`, with a row for each row of values. They are not checked."""
        own = np.tile(self.own, (len(rows), 1))
        own[:, self.slots] = rows
        for name in self._tables:
            self._start.set_table(own, name, self._start.layout.tables[name], self.time)
        arrays = {"p": own.T[: self.cut], "x": own.T[self.cut :]}
        for tie in self._ties:
            (found,) = tie.formula(arrays, self.time)
            own.T[tie.slots] = np.broadcast_to(found, (tie.size, len(rows)))[tie.kept]
        return np.ascontiguousarray(own[:, : self.cut]), np.ascontiguousarray(own[:, self.cut :])

    def tie(self, values: Floats, with_slopes: bool) -> Floats:
        """As `own`, but right at the tied slots; then their derivatives [value, tied], if asked."""
        if quick := self._quick[with_slopes]:
            own: Floats = self._blank.copy()
            quick(own.data, values.data, self.time)
            return own
        own = np.concatenate(self.vectors(values[None]), axis=1)[0]
        return np.append(own, self._slopes(own)) if with_slopes else own

    def _all_ties(self) -> list[_Tie]:
        is_set = np.zeros(len(self.own), dtype=bool)
        is_set[self.slots] = True
        ties = []
        for step in reversed(self._start.steps):
            slots = np.atleast_1d(step.slots) + self.cut * (step.array == "x")
            kept = np.flatnonzero(~is_set[slots])
            is_set[slots] = True
            if step.is_tied and len(kept) and isinstance(step.value, Evaluator):
                loads = (node for node in reachable(step.value.roots) if node.op == "load")
                reads = [np.ravel(reach_of(n.data[1])) + self._base(n) for n in loads]
                ties.append(
                    _Tie(
                        step.value,
                        len(slots),
                        kept,
                        slots[kept],
                        np.concatenate([kept[:0], *reads]),
                    )
                )
        return ties[::-1]

    def _base(self, load: Node) -> int:
        return self.cut if load.data[0] == "x" else 0

    @cached_property
    def _tangents(self) -> list[Evaluator]:
        graph = self._start.graph

        def seed(node: Node) -> Node | None:
            is_load = node.op == "load"
            return graph.load("d" + node.data[0], node.data[1], node.domain) if is_load else None

        return [Evaluator(tangents(graph, tie.formula.roots, seed)) for tie in self._ties]

    @cached_property
    def _feeding(self) -> Integers:
        """Which of the values any tie may read."""
        layout, is_read = self._start.layout, np.zeros(len(self.own), dtype=bool)
        for tie in self._ties:
            is_read[tie.reads] = True
        for name in self._tables:
            is_read[layout.knots[name].slots] = is_read[layout.blocks[name].slots].any()
        return np.flatnonzero(is_read[self.slots])

    @np.errstate(all="ignore")
    def _slopes(self, own: Floats) -> Floats:
        layout, count = self._start.layout, len(self._feeding)
        moves = np.zeros((len(own), count))
        moves[self.slots[self._feeding], np.arange(count)] = 1
        for name in self._tables:
            self._start.set_table(moves.T, name, layout.tables[name], self.time)
            if name in layout.slopes:
                moves[layout.slopes[name] + layout.blocks[name].size] = 0
        at, cut = np.broadcast_to(own[:, None], moves.shape), self.cut
        arrays = {"p": at[:cut], "x": at[cut:], "dp": moves[:cut], "dx": moves[cut:]}
        for tie, tangent in zip(self._ties, self._tangents, strict=True):
            (found,) = tangent(arrays, self.time)
            moves[tie.slots] = np.broadcast_to(found, (tie.size, count))[tie.kept]
        slopes = np.zeros((len(self.slots), len(self.tied)))
        slopes[self._feeding] = moves[self.tied].T
        return slopes

    @cached_property
    def _blank(self) -> Floats:
        return np.append(self.own, np.zeros(len(self.slots) * len(self.tied)))

    @cached_property
    def _quick(self) -> tuple[Callable[[Any, Any, float], None] | None, ...]:
        """`tie` on floats, without and with slopes, where the ties are among single numbers.

        To these functions `p` is all of the result, and `x` holds the values.
        """
        graph, roots = self._start.graph, [tie.formula.roots[0] for tie in self._ties]
        is_plain = all(node.domain is SCALAR and node.op != "sum" for node in reachable(roots))
        is_plain &= all(tie.size == 1 for tie in self._ties) and not self._tables
        if not is_plain or len(self._feeding) * len(self.tied) > _MOST_SCALAR_SLOPES:
            return None, None
        given = {int(slot): graph.load("x", k) for k, slot in enumerate(self.slots)}

        def flat(node: Node) -> Node | None:
            if node.op != "load":
                return None
            slot = int(np.ravel(positions_of(node.data[1]))[0]) + self._base(node)
            return given.get(slot) or graph.load("p", slot)

        roots = graph.substitute(roots, flat)
        stores = [("p", int(slot), root) for slot, root in zip(self.tied, roots, strict=True)]
        slopes = []
        for k in self._feeding.tolist():
            known = {given[int(self.slots[k])]: graph.one}
            for place, (_, slot, root) in enumerate(stores, len(self.own) + k * len(stores)):
                (slope,) = tangents(graph, [root], known.get)
                if slope is not graph.zero:
                    known[graph.load("p", slot)] = graph.load("p", place)
                    slopes.append(("p", place, slope))
        return on_floats(stores), on_floats(stores + slopes)
