"""Translate expressions into graph nodes, and subscripts into run-time tables."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from symepi.errors import Place
from symepi.ir.graph import SCALAR, STATE, TIME, Domain, Graph, Node
from symepi.language.expression import (
    COMPARISONS,
    Expr,
    factors_of,
    free_letters,
    names_in,
)
from symepi.language.operations import shaped
from symepi.language.system import Integers, find_sorted
from symepi.language.vanishing import Signs
from symepi.model.instances import ONE_ROW, Instances, extend
from symepi.model.layout import Layout

_DISCONTINUOUS = shaped("jump", "logic", "poles")
_MIRRORED = {"gt": "lt", "ge": "le"}


@dataclass(frozen=True, eq=False)
class Frame:
    """A domain, with the position that each of its elements gives to each index letter."""

    domain: Domain
    rows: Instances
    place: Place = field(default_factory=Place)
    nodes: dict[tuple[Expr, bool], Node] = field(default_factory=dict)


class Translator:
    """With `scaled`, `x` holds individuals while the expressions are about fractions.

    An `exact` translation divides as written. Otherwise constant factors and divisors are
    gathered into one, which is faster but could tip a comparison or a floor by a rounding.
    """

    def __init__(self, layout: Layout, scaled: bool = False) -> None:
        self.layout = layout
        self.system = layout.system
        self.graph = Graph()
        self.signs = Signs(self.system)
        self.top = Frame(SCALAR, ONE_ROW)
        self.size = self.parameter(layout.size_slot) if scaled else self.graph.one
        self._definition_frames: dict[str, Frame] = {}
        self._definitions: dict[tuple[str, bool], Node] = {}

    def frame(self, rows: Instances, place: Place) -> Frame:
        return Frame(self.graph.domain(rows.count), rows, place) if rows.columns else self.top

    def parameter(self, slot: int) -> Node:
        return self._load("p", np.array([slot]), self.top)

    def translate(self, expr: Expr, frame: Frame, exact: bool = False) -> Node:
        """The node of an expression, after those of the definitions that it needs."""
        self._prepare_definitions(names_in(expr), exact or _has_discontinuity(expr))
        return self._node(expr, frame, exact)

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
                rows = self.layout.rows(definition, definition.parts[0])
                self._definition_frames[name] = self.frame(rows, definition.place)
            frame = self._definition_frames[name]
            self._definitions[name, exact] = self._node(definition.formula, frame, exact)
        return self._definitions[name, exact]

    def _node(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        if expr.op not in ("name", "position", "sum"):
            return self._operation(expr, frame, exact)
        key = (expr, exact)
        if key not in frame.nodes:
            read = self._sum if expr.op == "sum" else self._reference
            frame.nodes[key] = read(expr, frame if free_letters(expr) else self.top, exact)
        return frame.nodes[key]

    def _operation(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        graph, op = self.graph, expr.op
        if op == "number":
            return graph.number(expr.value)
        if op in ("pi", "time"):
            return graph.node("pi") if op == "pi" else graph.time
        if op in ("mul", "inv"):
            return self._product(expr, frame, exact)
        args = [
            self._node(arg, frame, exact or op in _DISCONTINUOUS or (op == "if" and not position))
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
        tops = [self.graph.number(sign), *(self._node(factor, frame, exact) for factor in above)]
        return self.quotient(tops, [self._node(factor, frame, exact) for factor in below], exact)

    def quotient(self, tops: list[Node], bottoms: list[Node], exact: bool = False) -> Node:
        graph = self.graph

        def product(factors: Iterable[Node]) -> Node:
            return graph.mul(*sorted(factors, key=lambda f: (f.op != "number", f.depends)))

        def is_fixed(node: Node) -> bool:
            return node.domain is SCALAR and not node.depends & (STATE | TIME)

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

    def _load(self, array: str, slots: Integers, frame: Frame) -> Node:
        if frame.domain is SCALAR and self.layout.unrolled:
            return self.graph.load(array, int(slots[0]))
        return self.graph.load(array, self.graph.table(slots), frame.domain)

    def _reference(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        if (expr, not exact) in frame.nodes and not self._depends_on_exactness(expr):
            return frame.nodes[expr, not exact]
        if (expr, exact) in frame.nodes:
            return frame.nodes[expr, exact]
        graph = self.graph
        if expr.op == "position":
            numbers = self.system.strata[expr.stratum].numbers[frame.rows.columns[expr.name]]
            node = graph.node("position", (), graph.table(numbers), frame.domain)
        else:
            positions = frame.rows.positions(expr.indices, self.system.shape(expr.name))
            node = self._entries(expr, np.maximum(positions, 0), frame, exact)
            if any(index.letter and index.offset for index in expr.indices):
                inside = graph.node("position", (), graph.table(positions + 1), frame.domain)
                node = graph.apply("select", self.truth(inside), node, graph.zero)
            elif (positions < 0).any():
                # An event's own letter is fixed, and its offset may lead past the end.
                node = graph.zero
        frame.nodes[expr, exact] = node
        return node

    def _depends_on_exactness(self, expr: Expr) -> bool:
        scaled = self.size is not self.graph.one and expr.name in self.system.compartments
        return scaled or expr.name in self.system.definitions

    def _entries(self, expr: Expr, positions: Integers, frame: Frame, exact: bool) -> Node:
        graph, layout, name = self.graph, self.layout, expr.name
        if name in self.system.definitions:
            node = self._definition(name, exact)
            held = self._definition_frames[name].rows.positions(
                self.system.definitions[name].parts[0].indices, self.system.shape(name)
            )
            if node.domain is SCALAR:
                return node
            return graph.gather(node, graph.table(find_sorted(held, positions)), frame.domain)
        slots = layout.slots(name, positions)
        if name in self.system.compartments:
            count = self._load("x", slots, frame)
            if exact:
                return graph.apply("div", count, self.size)
            return graph.mul(count, graph.apply("div", graph.one, self.size))
        value = self._load("p", np.where(slots < 0, layout.zero_slot, slots), frame)
        if name not in layout.slopes:
            return value
        slope = self._load("p", layout.slopes[name] + positions, frame)
        knot = self.parameter(layout.slopes[name] + layout.blocks[name].size)
        return graph.add(value, graph.mul(slope, graph.apply("sub", graph.time, knot)))

    def _sum(self, expr: Expr, frame: Frame, exact: bool) -> Node:
        """Each distinct sum is computed once, however many elements of the frame share it."""
        graph = self.graph
        free = free_letters(expr)
        letters = []
        while expr.op == "sum":
            letters.append((expr.name, expr.stratum))
            expr = expr.args[0]
        is_own = set(free) == set(frame.rows.columns)
        rows, shared = (frame.rows, None) if is_own else frame.rows.distinct(free)
        domain = frame.domain if is_own else graph.domain(rows.count)
        terms, owner = extend(
            self.system, rows, tuple(letters), expr, self.layout.support, frame.place
        )
        inner = self.frame(terms, frame.place)
        offsets = graph.table(np.searchsorted(owner, np.arange(rows.count + 1)))
        node = graph.sum(self._node(expr, inner, exact), offsets, inner.domain, domain)
        return node if shared is None else graph.gather(node, graph.table(shared), frame.domain)


def _clamped(base: Node, exponent: Node | None = None) -> Node:
    """The base of a root, raised to zero only where the root would have no value."""
    if not base.depends & STATE or (exponent and exponent.depends & STATE):
        return base
    is_whole = exponent.apply("floor").apply("eq", exponent) if exponent else base.graph.zero
    return is_whole.apply("select", base, base.apply("positive"))


def _has_discontinuity(expr: Expr) -> bool:
    return expr.op in _DISCONTINUOUS or expr.op == "if" or any(map(_has_discontinuity, expr.args))
