"""Rates whose switches on the state hold their branch, so that they are smooth within a step."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from symepi.errors import Place, listing
from symepi.ir.axes import Slice, row_major
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import STATE, TIME, Domain, Node, Slot, Store, fingerprint, reachable
from symepi.language.operations import JUMPS, KINKS
from symepi.language.system import Integers
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates

HELD, LEVELS = "m.held", "m.levels"
# Past this, the steps of a floor are too many to locate, and small enough for the error control.
_HIGHEST_LEVEL = Fraction(2**15 + 1, 2)


@dataclass(frozen=True)
class Switch:
    """`low < high`, for each element of a domain. Rates read its truth from `held[slot]`.

    Its function is the `gap`. The rates jump there, unless it `is_kink`. The two sides may read
    the branches of earlier switches that are not kinks.
    """

    low: Node
    high: Node
    domain: Domain
    first: int
    slot: Slot
    is_kink: bool

    @property
    def gap(self) -> Node:
        return self.high - self.low

    @property
    def truth(self) -> Node:
        return self.low.graph.load(HELD, self.slot, self.domain)


def has_switches(dynamics: SwitchedRates, kinks: bool) -> bool:
    rough = JUMPS | KINKS if kinks else JUMPS
    nodes = reachable(dynamics.rates[: dynamics.network.own_flow_count])
    return any(node.op in rough and node.depends & STATE for node in nodes)


class HeldRates(SwitchedRates):
    """Every comparison of the state is a strict one or its negation, and so is a kink's choice.

    A floor is a level, which the kernel moves, and the two switches that bound it. Tables are
    added to the graph, so no kernel may have been made from the network before.
    """

    def __init__(
        self, network: Network, kinks: bool, counted: Sequence[bool], literal: Collection[Node] = ()
    ) -> None:
        """With `kinks`, those are held too. The `counted` states are never negative.

        The comparisons in `literal` are read wherever the rates are.
        """
        super().__init__(network)
        self._kinks, self._counted = kinks, np.asarray(counted)
        self._found: dict[tuple[Node, Node], Switch] = {}
        self._floors: dict[Node, tuple[int, Node, Switch, Switch]] = {}
        self.switch_count = self.level_count = 0
        self._own = set(reachable(self.rates[: network.own_flow_count])).difference(literal)
        self.rates = self._held(self.rates)
        self._own = set()
        self.observed = self.on_branches(network.observed)
        self.outputs_switch = self.observed != network.observed
        self.state_switches = list(self._found.values())
        self.gaps = [switch.gap for switch in self.state_switches]
        self.can_slide = not all(switch.is_kink for switch in self.state_switches)
        self.watches_state |= bool(self.gaps)
        self.is_autonomous &= not any(gap.depends & TIME for gap in self.gaps)

    @cached_property
    def fingerprint(self) -> str:
        switches = [(s.low, s.high, s.slot, s.is_kink) for s in self.state_switches]
        return fingerprint(self.network.fingerprint, self.rates, switches)

    def per_switch(self, array: str, nodes: Sequence[Node]) -> list[Store]:
        pairs = zip(self.state_switches, nodes, strict=True)
        return [Store(array, switch.slot, node, switch.domain) for switch, node in pairs]

    def on_branches(self, stores: Sequence[Store]) -> list[Store]:
        """The stores, reading those switches that the rates have too."""
        pairs = zip(stores, self._held([store.node for store in stores]), strict=True)
        return [replace(store, node=node) for store, node in pairs]

    def floors(self) -> Integers:
        """For each level in turn, the switches that say the value is below its top and its foot."""
        rows = [
            np.arange(top.domain.size)[:, None] + [top.first, foot.first]
            for _, _, top, foot in self._floors.values()
        ]
        return np.concatenate([np.zeros((0, 2), dtype=np.int64), *rows])

    def describe(self, index: int) -> tuple[str, Place]:
        """A switch, by the compartments that it reads and the first reaction that it steers."""
        switch = next(s for s in self.state_switches if index < s.first + s.domain.size)
        layout, names = self.network.layout, []
        for node in reachable([switch.gap]):
            if node.op == "load" and node.data[0] == "x":
                is_own = node.domain is switch.domain
                slot = np.ravel(positions_of(node.data[1]))[index - switch.first if is_own else 0]
                name = layout.state_name(int(np.clip(slot, 0, layout.state_count - 1)))
                names.append(name if is_own or node.domain.size == 1 else name.partition("[")[0])
        pairs = list(zip(self.network.flows, self.rates, strict=True))
        steered = (flow for flow, rate in pairs if switch.truth in reachable([rate]))
        reaction = next(steered, pairs[0][0]).reaction
        read = listing(dict.fromkeys(names), 4)
        return f"the switch on {read} in '{reaction.name}'", reaction.place

    def _held(self, roots: Sequence[Node]) -> list[Node]:
        graph = self.graph
        # Gaps keep their kinks, so that they have a value wherever the model has one.
        kinked: dict[Node, Node] = {}
        smooth: dict[Node, Node] = {}
        moves: set[Node] = set()
        jumps: set[Node] = set()
        for node in reachable(roots):
            if not node.depends & STATE:
                kinked[node] = smooth[node] = node
                moves.update([node] if node.depends & TIME else [])
                continue
            args, branches = ([new[arg] for arg in node.args] for new in (kinked, smooth))
            is_moving = node.op == "load" or not moves.isdisjoint(node.args)
            held = self._jump(node, args) if is_moving and node.op in JUMPS else None
            kinked[node] = held or graph.rebuilt(node, args)
            if held or not jumps.isdisjoint(node.args):
                jumps.add(node)
            elif self._kinks and node.op in KINKS and node in self._own:
                held = self._kink(node.op, args, branches)
            smooth[node] = held or graph.rebuilt(node, branches)
            moves.update([node] if is_moving and node.op not in JUMPS else [])
        return [smooth[root] for root in roots]

    def _jump(self, node: Node, args: list[Node]) -> Node | None:
        """An output, or the derivative of a kink, only shares the switches that the rates have."""
        op, a, b, is_own = node.op, args[0], args[-1], node in self._own
        if op in ("floor", "ceil"):
            value = a if op == "floor" else -a
            if not (is_own or value in self._floors):
                return None
            return self._floor(value) if op == "floor" else -self._floor(value)
        # An equality lasts only where something has run dry.
        if op in ("eq", "ne") and not (a.equals(0) and self._is_total(b)):
            return None
        sides = (b, a) if op == "le" else (a, b)
        if not (is_own or sides in self._found):
            return None
        truth = self._switch(*sides, is_kink=not is_own).truth
        return truth if op in ("lt", "ne") else truth.apply("not")

    def _kink(self, op: str, args: list[Node], branches: list[Node]) -> Node:
        a, b = branches[0], branches[-1]
        if op == "abs":
            return self._switch(args[0], self.graph.zero, True).truth.apply("select", -a, a)
        low, high = args[::-1] if op == "min" else args
        chosen = self._switch(low, high, True).truth.apply("select", b, a)
        other = args[-1]
        if any(node.op in ("sqrt", "log", "pow") for node in reachable([other])):
            # An argument that has no value must not be passed over in silence.
            return other.apply("eq", other).apply("select", chosen, other)
        return chosen

    def _is_total(self, root: Node) -> bool:
        def is_part(node: Node) -> bool:
            if node.op == "load" and node.data[0] == "x":
                return bool(self._counted[positions_of(node.data[1])].all())
            return node.op in ("add", "gather", "sum", "select") or not node.depends & STATE

        return all(map(is_part, reachable([root], lambda node: not node.depends & STATE)))

    def _switch(self, low: Node, high: Node, is_kink: bool) -> Switch:
        known = self._found.get((low, high))
        if known:
            domain, first, slot = known.domain, known.first, known.slot
            is_kink &= known.is_kink
        else:
            domain, first = (high - low).domain, self.switch_count
            slot = self._slot(first, domain)
            self.switch_count += domain.size
        self._found[low, high] = Switch(low, high, domain, first, slot, is_kink)
        return self._found[low, high]

    def _floor(self, value: Node) -> Node:
        near = value.apply("min", _HIGHEST_LEVEL).apply("max", -_HIGHEST_LEVEL)
        if value not in self._floors:
            first, domain = self.level_count, value.domain
            level = self.graph.load(LEVELS, self._slot(first, domain), domain)
            self.level_count += domain.size
            top, foot = (self._switch(near, edge, False) for edge in (level + 1, level))
            self._floors[value] = first, level, top, foot
        _, level, top, foot = self._floors[value]
        beyond = value.apply("floor") - near.apply("floor")
        return level + 1 - top.truth - foot.truth + beyond

    def _slot(self, first: int, domain: Domain) -> Slot:
        if self.network.layout.unrolled:
            return first
        if domain.shape:
            return self.graph.table(Slice(domain.shape, first, row_major(domain.shape)))
        return self.graph.table(first + np.arange(domain.size))
