"""Rates as sums of coefficients times infected compartments, exact at any state.

A derivative would also count how the infected change a total such as N, or saturate an incidence.
Here one factor of each product carries the infection, and the others keep their present value.
Where no one is infected, the coefficients are the derivatives.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symepi.ir.derivatives import scaled, tangents
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import SCALAR, STATE, Node, Slot, operands_of, reachable
from symepi.language.operations import JUMPS, LOGIC
from symepi.language.system import Integers
from symepi.model.flows import Flow
from symepi.model.network import Network


class Term(NamedTuple):
    """For each element, `factor` times the unknown in `columns`; nothing where that is -1."""

    columns: Integers
    factor: Node


class Entries(NamedTuple):
    """A part of a sparse matrix: `amounts` times the `elements` of `factor`."""

    rows: Integers
    columns: Integers
    factor: Node
    elements: Integers
    amounts: NDArray[np.float64]


class Stage(NamedTuple):
    """The unknowns from `first` on, such as a sum over strata, in terms of earlier ones."""

    first: int
    size: int
    entries: list[Entries]


@dataclass(frozen=True)
class _Form:
    """A node's terms. `rest` is its value with no one infected; it `falls` as N - I does."""

    terms: tuple[Term, ...]
    rest: Node
    falls: bool = False

    @property
    def claim(self) -> tuple[bool, ...]:
        """Which factor carries the infection: I before I + imports, before 1 - k*I and totals."""
        is_total = bool(self.rest.depends & STATE)
        return bool(self.terms), self.rest.equals(0), not is_total, not self.falls

    def times(self, change: Callable[[Node], Node]) -> tuple[Term, ...]:
        return tuple(Term(term.columns, change(term.factor)) for term in self.terms)


class PerInfected:
    """F and V over the unknowns: the infected entries, then the stages.

    V needs the first `core` unknowns, and has a row for each: those of stages define them.
    The further `stages` serve F alone, and show its low rank.
    """

    def __init__(self, network: Network, infected: Sequence[str], infections: Sequence[str]):
        self.network, self.graph = network, network.graph
        slots = [np.arange(network.state_count)[network.layout.blocks[n].slots] for n in infected]
        self.count = self.width = sum(map(len, slots))
        self._column = np.full(network.state_count, -1)
        self._column[np.concatenate(slots)] = np.arange(self.count)
        self.stages: list[Stage] = []
        self._forms: dict[Node, _Form] = {}
        self.v: list[Entries] = []
        self.f: list[Entries] = []
        births = []
        for flow in network.flows:
            is_new = flow.reaction.name in infections
            own = [(s, float(amount)) for s, amount in flow.changes if self._is_infected(s)]
            births += [(flow, slot, amount) for slot, amount in own if is_new and amount > 0]
            moves = [(slot, amount) for slot, amount in own if not (is_new and amount > 0)]
            terms = self._transition(flow, [s for s, a in moves if a < 0]) if moves else ()
            for slot, amount in moves:
                self.v += self._entries(self._columns(slot, flow.domain.size), terms, -amount)
        self.core = self.width
        for first, size, entries in self.stages:
            own_rows = first + np.arange(size)
            self.v += self._entries(own_rows, [Term(own_rows, self.graph.one)], 1.0)
            self.v += [e._replace(rows=e.rows + first, amounts=-e.amounts) for e in entries]
        self.stages = []
        for flow, slot, amount in births:
            terms = self._form(flow.rate).terms
            self.f += self._entries(self._columns(slot, flow.domain.size), terms, amount)

    def _is_infected(self, slot: Slot) -> bool:
        return bool(np.any(self._column[positions_of(slot)] >= 0))

    def _columns(self, slot: Slot, size: int) -> Integers:
        return np.broadcast_to(self._column[positions_of(slot)], size)

    def _transition(self, flow: Flow, sources: list[Slot]) -> tuple[Term, ...]:
        """Those who leave a compartment do so at a rate per member, whatever drives it."""
        if len(sources) != 1:
            return self._form(flow.rate).terms
        own, places = flow.domain.size, positions_of(sources[0])

        def is_source(node: Node) -> bool:
            is_alike = node.domain.size == own and node.domain in (flow.domain, SCALAR)
            return is_alike and bool(np.all(positions_of(node.data[1]) == places))

        form = self._walk(flow.rate, {}, is_source)
        if form.rest.equals(0):
            return form.terms
        members = self.graph.load("x", sources[0], flow.domain)
        limit = self.graph.add(*(term.factor for term in form.terms))
        factor = members.apply("eq", 0).apply("select", limit, flow.rate / members)
        return (Term(self._columns(sources[0], own), factor),)

    @staticmethod
    def _entries(rows: Integers, terms: Sequence[Term], amount: float) -> list[Entries]:
        found = []
        for columns, factor in terms:
            columns = np.broadcast_to(columns, rows.shape)
            held = np.flatnonzero((rows >= 0) & (columns >= 0))
            elements = held * (factor.domain is not SCALAR)
            amounts = np.full(len(held), amount)
            found.append(Entries(rows[held], columns[held], factor, elements, amounts))
        return found

    def _stage(self, size: int, rows: Integers, terms: Sequence[Term]) -> tuple[Term, ...]:
        self.stages.append(Stage(self.width, size, self._entries(rows, terms, 1.0)))
        self.width += size
        return (Term(np.arange(self.width - size, self.width), self.graph.one),)

    def _form(self, root: Node) -> _Form:
        return self._walk(root, self._forms, None)

    def _walk(
        self, root: Node, forms: dict[Node, _Form], only: Callable[[Node], bool] | None
    ) -> _Form:
        """With `only`, just those loads count as infected, and none within a sum."""
        nodes = reachable([root], lambda node: node in forms or bool(only and node.op == "sum"))
        contracted = {operand for node in nodes for operand in operands_of(node)}
        for node in (node for node in nodes if node not in forms):
            if node.op == "load" and node.data[0] == "x":
                counts = self._is_infected(node.data[1]) and (only is None or only(node))
                term = Term(self._columns(node.data[1], node.domain.size), self.graph.one)
                forms[node] = _Form((term,), self.graph.zero) if counts else _Form((), node)
            elif (only and node.op == "sum") or not any(forms[a].terms for a in node.args):
                forms[node] = _Form((), node)
            else:
                args = [forms[arg] for arg in node.args]
                if node in contracted and any(t.factor.op != "number" for t in args[0].terms):
                    # Else a factor that changes would be spread over every term of the sum.
                    size = node.args[0].domain.size
                    staged = self._stage(size, np.arange(size), args[0].terms)
                    args = [replace(args[0], terms=staged)]
                forms[node] = self._combined(node, args)
        return forms[root]

    def _combined(self, node: Node, args: list[_Form]) -> _Form:
        graph, op, first, last = self.graph, node.op, args[0], args[-1]
        rest = graph.rebuilt(node, [arg.rest for arg in args])
        if op == "gather":
            size, picks = node.args[0].domain.size, node.data.values
            terms = tuple(
                Term(
                    np.append(np.broadcast_to(columns, size), -1)[picks],
                    graph.gather(factor, node.data, node.domain),
                )
                for columns, factor in first.terms
            )
            return _Form(terms, rest, first.falls)
        if op == "sum":
            size = node.domain.size
            rows = np.repeat(np.arange(size), np.diff(node.data[0].values))
            return _Form(self._stage(size, rows, first.terms), rest, first.falls)
        if op in JUMPS or op in LOGIC:
            return _Form((), node)
        if op == "neg":
            return _Form(first.times(lambda factor: -factor), rest, not first.falls)
        if op in ("add", "sub"):
            added = last.terms if op == "add" else last.times(lambda factor: -factor)
            falls = first.falls if first.terms else last.falls != (op == "sub")
            return _Form(_merged(first.terms + added), rest, falls)
        if op in ("mul", "scale"):
            carrier, other = (first, 1) if first.claim >= last.claim else (last, 0)
            terms = carrier.times(lambda factor: scaled(factor, node.args[other]))
            return _Form(terms, graph.zero if carrier.rest.equals(0) else rest, carrier.falls)
        if op == "div":
            terms = first.times(lambda factor: factor / node.args[1])
            return _Form(terms, rest if terms else node, first.falls)
        if op == "select":
            choose = node.args[0].apply
            terms = args[1].times(lambda factor: choose("select", factor, 0))
            terms += last.times(lambda factor: choose("select", 0, factor))
            rest = choose("select", args[1].rest, last.rest)
            return _Form(_merged(terms), rest, args[1].falls or last.falls)
        return self._secant(node, args, rest)

    def _secant(self, node: Node, args: list[_Form], rest: Node) -> _Form:
        """A function's rise over that of the argument that carries the infection."""
        graph, position = self.graph, max(range(len(args)), key=lambda k: args[k].claim)
        carrier, argument = args[position], node.args[position]
        at_rest = [carrier.rest if arg is argument else arg for arg in node.args]
        vanishes = carrier.rest.equals(0) and (
            node.op in ("min", "positive") or (node.op == "pow" and not position)
        )
        base = graph.zero if vanishes else graph.rebuilt(node, at_rest)

        def seed(other: Node) -> Node | None:
            return None if other is node else graph.one if other is argument else graph.zero

        slope, rise = tangents(graph, [node], seed)[0], argument - carrier.rest
        # Over a tiny rise the difference is all rounding, as in 1 - exp(-1e-20).
        is_tiny = (node - base).apply("abs").apply("le", base.apply("abs") / 10**8)
        secant = is_tiny.apply("select", slope, (node - base) / rise)
        terms = carrier.times(lambda factor: scaled(factor, secant))
        return _Form(terms, graph.zero if vanishes else rest, carrier.falls)


def _merged(terms: Sequence[Term]) -> tuple[Term, ...]:
    found: dict[bytes, Term] = {}
    for term in terms:
        earlier = found.get(key := term.columns.tobytes())
        found[key] = Term(term.columns, earlier.factor + term.factor) if earlier else term
    return tuple(found.values())
