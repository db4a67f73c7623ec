"""Translate expressions into graph nodes, and subscripts into run-time tables."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from symepi.ir.graph import SCALAR, STATE, TIME, Graph, Node, Table
from symepi.ir.signs import negative_constants
from symepi.language.expression import (
    COMPARISONS,
    Expr,
    factors_of,
    free_letters,
    names_in,
    uses_time,
    walk,
)
from symepi.language.incidence import with_counts_defined
from symepi.language.operations import shaped
from symepi.language.system import Integers, Letters, Quantity, find_sorted
from symepi.language.vanishing import Signs
from symepi.model.frames import Frame, Frames
from symepi.model.layout import Layout
from symepi.model.sums import translate_sum

_DISCONTINUOUS = shaped("jump", "logic", "poles")
_MIRRORED = {"gt": "lt", "ge": "le"}
# Worth computing once for the letters that they have, and then spreading over a frame.
_COSTLY = shaped("smooth", "poles") - {"add", "sub", "neg", "mul", "inv", "div"}


class Translator:
    """With `scaled`, `x` holds individuals while the expressions are about fractions.

    An `exact` translation divides as written. Otherwise constant factors and divisors are
    gathered into one, which is faster but could tip a comparison or a floor by a rounding.

    A matrix with less than the share `least_dense` of its entries is read through index tables.
    The second share holds for one with a few entries a row, which is sparse at any larger size.
    """

    least_dense = (0.75, 0.75)

    def __init__(self, layout: Layout, scaled: bool = False) -> None:
        self.layout, self.system = layout, with_counts_defined(layout.system)
        # For each counted reaction, the entries that exist, ascending, and their counters' slots.
        self.counters: dict[str, tuple[Integers, Integers]] = {}
        self.graph = Graph()
        self.frames = Frames(self.graph, layout)
        self.signs = Signs(self.system)
        self.top = self.frames.top
        self.size = self.parameter(layout.size_slot) if scaled else self.graph.one
        self._definition_frames: dict[str, Frame] = {}
        self._definitions: dict[tuple[str, bool], Node] = {}
        self._sums: dict[tuple[Expr, bool, Letters], Node] = {}

    def parameter(self, slot: int) -> Node:
        return self.graph.load("p", self.frames.slot_at(np.array([slot]), self.top))

    def density(self, factors: Iterable[Expr]) -> float:
        """The share of a product's entries that its sparse factors leave; 1 if it has none."""
        density = 1.0
        for factor in factors:
            support = self.layout.support(factor.name) if factor.op == "name" else None
            if support is not None:
                shape = self.system.shape(factor.name)
                share, is_thin = len(support) / math.prod(shape), len(support) <= 4 * max(shape)
                density *= share if share < self.least_dense[is_thin] else 1.0
        return density

    def moves(self, expr: Expr) -> bool:
        """Whether it changes between breaks. The definitions that it uses must be prepared."""
        if any(node.op == "new" for node in walk(expr)):
            return True
        return uses_time(expr) or any(
            self._definitions[name, False].depends & (STATE | TIME)
            if name in self.system.definitions
            else name in self.system.compartments or name in self.layout.slopes
            for name in names_in(expr)
        )

    def translate(self, expr: Expr, frame: Frame, exact: bool = False) -> Node:
        """The node of an expression, after those of the definitions that it needs."""
        self._prepare_definitions(names_in(expr), exact or _has_discontinuity(expr))
        return self.node(expr, frame, exact)

    def _prepare_definitions(self, names: Iterable[str], also_exact: bool) -> None:
        # In order of dependence, so that a long chain of definitions needs no deep recursion.
        definitions = self.system.definitions
        needed = {name: also_exact for name in names if name in definitions}
        if all((n, False) in self._definitions for n in needed) and not also_exact:
            return
        for name in reversed(list(definitions)):
            if name in needed and (name, needed[name]) not in self._definitions:
                formula = definitions[name].formula
                inner = needed[name] or _has_discontinuity(formula)
                for used in names_in(formula):
                    needed[used] = needed.get(used, False) or inner
        for name in definitions:
            for exact in {False, needed[name]} if name in needed else ():
                self._definition(name, exact)

    def _definition(self, name: str, exact: bool) -> Node:
        if (name, exact) not in self._definitions:
            definition = self.system.definitions[name]
            if name not in self._definition_frames:
                self._definition_frames[name] = self._frame_of(definition)
            frame = self._definition_frames[name]
            self._definitions[name, exact] = self.node(definition.formula, frame, exact)
        return self._definitions[name, exact]

    def _frame_of(self, definition: Quantity) -> Frame:
        part = definition.parts[0]
        if self.layout.unrolled or self.density(factors_of(definition.formula)[1]) < 1:
            return self.frames.listed(self.layout.rows(definition, part), definition.place)
        return self.frames.dense(definition.letters(part), definition.place)

    def node(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        """As `translate`, once the definitions are prepared."""
        if expr.op in _COSTLY and frame.axes:
            axes = tuple(axis for axis in frame.axes if axis[0] in free_letters(expr))
            if axes != frame.axes:
                node = self.node(expr, self.frames.dense(axes, frame.place), exact)
                return self.frames.spread(node, axes, frame)
        if expr.op not in ("name", "new", "position", "sum"):
            return self._operation(expr, frame, exact)
        key = (expr, exact)
        if key not in frame.nodes:
            read = self._sum if expr.op == "sum" else self._reference
            frame.nodes[key] = read(expr, frame if free_letters(expr) else self.top, exact)
        return frame.nodes[key]

    def _sum(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        if self.layout.unrolled or not (frame.axes or frame is self.top):
            return translate_sum(self, expr, frame, exact)
        key = (expr, exact, frame.axes)
        if key not in self._sums:
            self._sums[key] = translate_sum(self, expr, frame, exact)
        return self._sums[key]

    def _operation(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        graph, op = self.graph, expr.op
        if op == "number":
            return graph.number(expr.value)
        if op in ("pi", "time"):
            return graph.node("pi") if op == "pi" else graph.time
        if op in ("mul", "inv"):
            return self._product(expr, frame, exact)
        args = [
            self.node(arg, frame, exact or op in _DISCONTINUOUS or (op == "if" and not position))
            for position, arg in enumerate(expr.args)
        ]
        if op in ("sqrt", "pow") and self.signs.only_overshoots(expr.args[0]):
            args[0] = _clamped(*args)
        if op in _MIRRORED:
            return graph.apply(_MIRRORED[op], args[1], args[0])
        if op == "if":
            return graph.apply("select", self.truth(args[0]), args[1], args[2])
        if op in ("and", "or", "not"):
            args = [self.truth(arg) for arg in args]
        if op in ("add", "min", "max", "and", "or"):
            return reduce(lambda a, b: graph.apply(op, a, b), args)
        return graph.apply(op, *args)

    def truth(self, node: Node) -> Node:
        is_truth = node.op in (*COMPARISONS, "and", "or", "not")
        return node if is_truth else self.graph.apply("ne", node, self.graph.zero)

    def _product(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        # One quotient for the whole product, so that beta/N*S*I is 0/0 in an empty group too.
        sign, above, below = factors_of(expr)
        tops = [self.graph.number(sign), *(self.node(factor, frame, exact) for factor in above)]
        node = self.quotient(tops, [self.node(factor, frame, exact) for factor in below], exact)
        for factor in above if frame.axes else ():
            # An entry that a matrix lacks gives zero, whatever the other factors hold.
            if factor.op == "name" and (support := self.layout.support(factor.name)) is not None:
                positions = frame.rows.positions(factor.indices, self.system.shape(factor.name))
                held = self._positions(("held", factor), find_sorted(support, positions) + 1, frame)
                node = self.truth(held).apply("select", node, 0)
        return node

    def quotient(self, tops: list[Node], bottoms: list[Node], exact: bool = False) -> Node:
        graph, is_looped = self.graph, not self.layout.unrolled

        def product(factors: Iterable[Node]) -> Node:
            return graph.mul(*sorted(factors, key=rank))

        def rank(node: Node) -> tuple[bool, bool, int]:
            return node.op != "number", is_looped and node.domain is not SCALAR, node.depends

        def is_fixed(node: Node) -> bool:
            return (is_looped or node.domain is SCALAR) and not node.depends & (STATE | TIME)

        if exact or all(map(is_fixed, tops + bottoms)):
            return graph.apply("div", product(tops), product(bottoms))
        divisor = product(filter(is_fixed, bottoms))
        factor = graph.apply("div", product(filter(is_fixed, tops)), divisor)
        moving = [node for node in tops if not is_fixed(node)]
        if divisor.op == "number" and divisor.data:
            top = product([factor, *moving])
        else:
            top = graph.apply("scale", product(moving), factor)
        return graph.apply("div", top, product(n for n in bottoms if not is_fixed(n)))

    def _listing(
        self, key: object, values: Integers, frame: Frame, is_steady: bool = False
    ) -> Table:
        """Dense frames with the same letters share it."""
        if not frame.axes:
            return self.graph.table(values, is_steady)
        return self.frames.listing((key, frame.axes), lambda: values, is_steady)

    def _positions(self, key: object, numbers: Integers, frame: Frame) -> Node:
        return self.graph.node("position", (), self._listing(key, numbers, frame), frame.domain)

    def _reference(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        if (expr, not exact) in frame.nodes and not self._depends_on_exactness(expr):
            return frame.nodes[expr, not exact]
        if (expr, exact) in frame.nodes:
            return frame.nodes[expr, exact]
        if expr.op == "position":
            numbers = self.system.strata[expr.stratum].numbers[frame.rows.columns[expr.name]]
            node = self._positions(expr, numbers, frame)
        else:
            node = self._inside(expr, frame, exact)
        frame.nodes[expr, exact] = node
        return node

    def _inside(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        """Zero past the end of a stratum."""
        positions = frame.rows.positions(expr.indices, self.system.shape(expr.name))
        has_offset = any(index.letter and index.offset for index in expr.indices)
        if (positions < 0).all() and (frame.axes or not has_offset) and len(positions):
            # An event's own letter is fixed, and its offset may lead past the end.
            return self.graph.zero
        node = self._entries(expr, np.maximum(positions, 0), frame, exact)
        if has_offset and not frame.axes:
            return self.truth(self._positions(expr, positions + 1, frame)).apply("select", node, 0)
        return self.frames.masked(node, frame, expr.indices)

    def _depends_on_exactness(self, expr: Expr) -> bool:
        scaled = self.size is not self.graph.one and expr.name in self.system.compartments
        return scaled or expr.name in self.system.definitions

    def _count(self, expr: Expr, positions: Integers, frame: Frame) -> Node:
        """While outputs are computed, a reaction's counter holds its count over the period."""
        entries, slots = self.counters[expr.name]
        found = find_sorted(entries, positions)
        if (found < 0).all():
            return self.graph.zero
        if frame.domain is SCALAR:
            return self.graph.load("x", self.frames.slot_at(slots[found], frame)) / self.size
        count = self.graph.load("x", self._listing(expr, slots[found], frame), frame.domain)
        if (found < 0).any():
            is_held = self.truth(self._positions(("held", expr), found + 1, frame))
            count = is_held.apply("select", count, 0)
        return count / self.size

    def _entries(self, expr: Expr, positions: Integers, frame: Frame, exact: bool) -> Node:
        graph, frames, layout, name = self.graph, self.frames, self.layout, expr.name
        shape = self.system.shape(name)
        if expr.op == "new":
            return self._count(expr, positions, frame)
        if name in self.system.definitions:
            node, own = self._definition(name, exact), self._definition_frames[name]
            if own.axes or node.domain is SCALAR:
                return frames.entries(node, frame, expr.indices)
            held = own.rows.positions(self.system.definitions[name].parts[0].indices, shape)
            return graph.gather(
                node, self._listing(expr, find_sorted(held, positions), frame), frame.domain
            )

        def load(array: str, base: int, is_steady: bool = False) -> Node:
            return graph.load(
                array, frames.slot(frame, expr.indices, shape, base, is_steady), frame.domain
            )

        block = layout.blocks[name]
        if name in self.system.compartments:
            count = load("x", block.offset)
            return count / self.size if exact else count * (1 / self.size)
        if block.positions is not None:
            slots = layout.slots(name, positions)
            table = self._listing(expr, np.where(slots < 0, layout.zero_slot, slots), frame, True)
            return graph.load("p", table, frame.domain)
        value = load("p", block.offset, name not in {*layout.tables, *self.system.event_targets})
        if name not in layout.slopes:
            return value
        slope = load("p", layout.slopes[name])
        return value + slope * (graph.time - self.parameter(layout.slopes[name] + block.size))


def _clamped(base: Node, exponent: Node | None = None) -> Node:
    """The base of a root, raised to zero only where the root would have no value."""
    if not base.depends & STATE or (exponent and exponent.depends & STATE):
        return base
    is_whole = exponent.apply("floor").apply("eq", exponent) if exponent else base.graph.zero
    # With c < 0, x + c is negative by no error of the solver's.
    is_left = base.graph.add(is_whole, negative_constants(base))
    return is_left.apply("select", base, base.apply("positive"))


def _has_discontinuity(expr: Expr) -> bool:
    return expr.op in _DISCONTINUOUS or expr.op == "if" or any(map(_has_discontinuity, expr.args))
