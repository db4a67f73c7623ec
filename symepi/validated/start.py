"""The values at the start as exact formulas of the uncertain ones, so that ties stay tied."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from symepi.errors import ModelError, Place
from symepi.ir.graph import PARAMETERS, Node, reachable
from symepi.language.expression import Expr, exact
from symepi.language.operations import number_of
from symepi.language.system import Quantity, Uncertain
from symepi.model.layout import Layout
from symepi.model.translate import Translator
from symepi.validated.program import OPERATIONS

_GRAPH_LEAVES = ("load", "time", "clock")


@dataclass(frozen=True)
class Range:
    """An uncertain value is low + (high - low) u, for a variable u in [0, 1]."""

    name: str
    section: str
    low: Node
    high: Node
    ends: tuple[float, float]

    def at(self, share: float) -> float:
        """To within rounding."""
        low, high = self.ends
        return min(max((1 - share) * low + share * high, low), high)


def require_known_operations(roots: Iterable[Node], place: Place) -> None:
    for node in reachable(roots):
        if node.op not in OPERATIONS and node.op not in _GRAPH_LEAVES:
            raise ModelError(f"'{node.op}' cannot be enclosed", place, "Write it out as a product.")


def without_clamps(roots: Sequence[Node]) -> list[Node]:
    """The formulas as written. A clamp is a guess that what is negative has only overshot."""
    new: dict[Node, Node] = {}
    for node in reachable(roots):
        args = [new[arg] for arg in node.args]
        new[node] = args[0] if node.op == "positive" else node.graph.rebuilt(node, args)
    return [new[root] for root in roots]


def table_piece(layout: Layout, name: str, time: Fraction) -> Iterator[tuple[int, Fraction]]:
    """The slots of a time table, with what they hold from `time` until its next knot."""
    shift = layout.tables[name].shift(time)
    table, time = layout.tables[name].closed, time - shift
    passed = int(np.searchsorted(table.times, float(time), side="right"))
    if passed and exact(table.times[passed - 1]) > time:
        passed -= 1
    if layout.tables[name].period:
        # The turn's end is rounded, and `time` lies before the true one.
        passed = min(passed, len(table.times) - 1)
    row = max(passed - 1, 0)
    knot, value = exact(table.times[row]), exact(table.values[row])
    yield layout.blocks[name].offset, value
    if table.linear:
        slope = Fraction(0)
        if 0 < passed < len(table.times):
            end, period = exact(table.times[passed]), layout.tables[name].period
            if period and passed == len(table.times) - 1:
                end = exact(table.times[0]) + exact(period)
            slope = (exact(table.values[passed]) - value) / (end - knot)
        yield layout.slopes[name], slope
        yield layout.slopes[name] + 1, knot + shift


class ExactStart:
    """For a layout without strata. `values` holds a node for each slot, by (array, slot).

    With `independent`, that parameter or initial value becomes `own + shift`, so that the
    values can be differentiated by it.
    """

    def __init__(self, layout: Layout, time: Fraction, independent: str | None = None) -> None:
        self.layout, self.system, self.time = layout, layout.system, time
        self._translator = Translator(layout)
        self.graph = graph = self._translator.graph
        self.shift = graph.node("shift", depends=PARAMETERS)
        self.ranges: dict[str, Range] = {}
        self.values: dict[tuple[str, int], Node] = {}
        for name, table in layout.tables.items():
            if table.uncertain and table.uncertain.has_range:
                cause = f"the table '{name}' has a range, which cannot be enclosed"
                remedy = "Multiply a fixed table by a parameter with a range."
                raise ModelError(cause, Place(("parameters", name)), remedy)
            for slot, value in table_piece(layout, name, time):
                self.values["p", slot] = graph.number(value)
        for name in layout.order:
            if name not in self.system.definitions and name not in layout.tables:
                node = self._value(self.system.quantities[name])
                self.values[self.key(name)] = (
                    graph.add(node, self.shift) if name == independent else node
                )

    def key(self, name: str) -> tuple[str, int]:
        return "x" if name in self.system.compartments else "p", self.layout.blocks[name].offset

    def formula(self, expr: Expr, place: Place) -> Node:
        """An expression's value at the start."""

        def known(node: Node) -> Node | None:
            if node.op == "time":
                return self.graph.number(self.time)
            return self.values[node.data] if node.op == "load" else None

        node = self.translated(expr)
        require_known_operations([node], place)
        return self.graph.substitute(without_clamps([node]), known)[0]

    def translated(self, expr: Expr) -> Node:
        return self._translator.translate(expr, self._translator.top, exact=True)

    def _value(self, quantity: Quantity) -> Node:
        value, graph = quantity.value, self.graph
        if not isinstance(value, Uncertain) or value.low is None or value.high is None:
            return self.formula(quantity.formula, quantity.place)
        low, high = (self.formula(end, quantity.place) for end in (value.low, value.high))
        if low is high:
            return low
        section = "initial" if quantity.name in self.system.compartments else "parameters"
        ends = number_of(value.low), number_of(value.high)
        self.ranges[quantity.name] = Range(quantity.name, section, low, high, ends)
        share = graph.node("input", data=quantity.name, depends=PARAMETERS)
        return low + (high - low) * share
