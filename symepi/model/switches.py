"""The rates as a solver sees them: smooth in time from one break to the next."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property

from symepi.ir.graph import PARAMETERS, SCALAR, STATE, TIME, Domain, Node, Slot, Store, reachable
from symepi.ir.intervals import bounds_over
from symepi.language.operations import JUMPS, KINKS
from symepi.model.network import Network


class SwitchedRates:
    """A switch is a comparison, floor or ceiling of time alone; where one changes is a break.

    `rates` read each switch at the last break, which makes it a constant.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.graph = network, network.graph
        # The last break, and the two ends of the span of time that bounds refer to.
        self.since, self.low, self.high = (
            self.graph.node("clock", data=k, depends=PARAMETERS) for k in range(3)
        )
        self.switches: dict[Node, None] = {}
        self.rates = self._frozen([flow.rate for flow in network.flows])
        conditions = [e.condition for e in network.triggers if e.condition is not None]
        self._frozen(conditions)
        self.watches_state = any(condition.depends & STATE for condition in conditions)
        # Comparisons in conditions that can change while the state stands still.
        self.moving_thresholds = [
            node
            for node in reachable(conditions)
            if node.op in JUMPS and node.depends & STATE and node.depends & TIME
        ]
        self.is_autonomous = not any(rate.depends & TIME for rate in self.rates)

    @property
    def fingerprint(self) -> str:
        return self.network.fingerprint

    def _frozen(self, roots: Sequence[Node]) -> list[Node]:
        graph, apply = self.graph, self.graph.apply
        new: dict[Node, Node] = {}

        def freeze(switch: Node) -> Node:
            self.switches[switch] = None
            return self.at([switch], self.since)[0]

        for node in reachable(roots):
            args = [new[arg] for arg in node.args]
            if node.depends & (STATE | TIME) != TIME or node.op not in JUMPS | KINKS:
                new[node] = graph.rebuilt(node, args) if node.depends & TIME else node
            elif node.op in JUMPS:
                new[node] = freeze(node)
            elif node.op == "abs":
                negative = freeze(apply("lt", node.args[0], graph.zero))
                new[node] = apply("select", negative, apply("neg", args[0]), args[0])
            else:
                ordered = freeze(apply("le", *node.args))
                new[node] = apply("select", ordered, *(args if node.op == "min" else args[::-1]))
        return [new[root] for root in roots]

    def at(self, nodes: Sequence[Node], time: Node) -> list[Node]:
        return self.graph.substitute(nodes, lambda node: time if node.op == "time" else None)

    def changes(self, switches: Sequence[Node]) -> list[Store]:
        """`count[0]` gains the switches that may change in the span, `count[1]` those that do."""
        apply = self.graph.apply
        bounds = bounds_over(self.graph, switches, self.low, self.high)
        ends = zip(self.at(switches, self.low), self.at(switches, self.high), strict=True)
        return [
            Store("count", slot, apply("ne", *pair), switch.domain, accumulate=True)
            for switch, *pairs in zip(switches, bounds, ends, strict=True)
            for slot, pair in enumerate(pairs)
        ]

    @cached_property
    def rate_ceilings(self) -> list[Node]:
        """Upper bounds of the rates over the span, for a state that stands still."""
        return [high for _, high in bounds_over(self.graph, self.rates, self.low, self.high)]

    def per_instance(self, array: str, nodes: Sequence[Node]) -> list[Store]:
        """Store one node for each flow at the places of the flow's instances."""
        pairs = zip(self.network.flows, nodes, strict=True)
        return [Store(array, flow.slot, node, flow.domain) for flow, node in pairs]

    def net_change(
        self,
        array: str,
        amounts: Sequence[Node],
        weigh: Callable[[Fraction], Fraction] = lambda change: change,
    ) -> list[Store]:
        """The change of each state if each flow moves its amount, with `weigh` of its coefficients.

        Unless they `fill_the_state`, the stores add to an array that the caller has cleared.
        """
        network, zero = self.network, self.graph.zero
        filled: list[tuple[Slot, Domain]]
        if network.layout.unrolled:
            filled = [(slot, SCALAR) for slot in range(network.state_count)]
        else:
            filled = network.filled_slots[0]
        totals: dict[tuple[Slot, Domain], Node] = dict.fromkeys(filled, zero)
        for flow, amount in zip(network.flows, amounts, strict=True):
            for slot, change in flow.all_changes:
                key = (slot, flow.domain)
                totals[key] = totals.get(key, zero) + weigh(change) * amount
        stores = [
            Store(array, slot, total, domain, accumulate=position >= len(filled))
            for position, ((slot, domain), total) in enumerate(totals.items())
        ]
        # A dense domain's stores share one loop. Slices are added once every loop has run.
        return sorted(stores, key=lambda s: (s.accumulate and not s.domain.shape, s.domain.id))

    @property
    def fill_the_state(self) -> bool:
        return self.network.layout.unrolled or self.network.filled_slots[1]
