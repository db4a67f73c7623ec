"""The printed functions of one kernel, and those that every kernel shares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from symepi.codegen.arithmetic import DOUBLE, LANES
from symepi.codegen.loops import WHOLE, LoopPrinter
from symepi.codegen.printer import Memory
from symepi.ir.graph import Node, Store, reachable, table_of
from symepi.model.equalities import Equalities
from symepi.model.switches import SwitchedRates


class Lowering:
    """`along_strata`, the vectors of a kernel hold the states of one run."""

    def __init__(self, dynamics: SwitchedRates, along_strata: bool = False) -> None:
        self.dynamics, self.network, self.graph = dynamics, dynamics.network, dynamics.graph
        self.along_strata, self.memory = along_strata, Memory()

    def in_lanes(self, stores: Sequence[Store]) -> str:
        """A body for `Lanes* m` and arrays of `vec`; along the strata, the same as `in_doubles`."""
        return LoopPrinter(self.memory, DOUBLE if self.along_strata else LANES).body(stores)

    def in_doubles(self, stores: Sequence[Store], hoist: bool = True) -> str:
        """A body for `Scalars* m` and arrays of `double`."""
        return LoopPrinter(self.memory, DOUBLE, hoist).body(stores)

    def shared_context(self) -> dict[str, Any]:
        """What the shared templates need. Call it last: it computes what others have hoisted."""
        dynamics, network = self.dynamics, self.network

        def printed(stores: Sequence[Store]) -> str:
            return self.in_doubles(stores, hoist=False) if stores else ""

        def per_event(nodes: list[Node | None]) -> str:
            return printed([Store("value", k, node) for k, node in enumerate(nodes) if node])

        conditions = [trigger.condition for trigger in network.triggers]
        equalities = Equalities(network)
        context = {
            "unrolled": network.layout.unrolled,
            "state_count": network.state_count,
            "table_count": len(self.graph.tables) if not network.layout.unrolled else 0,
            "observe": printed(network.observed),
            "has_periods": bool(len(network.period_counters)),
            "switch_changes": printed(dynamics.changes([*dynamics.switches, *equalities.of_time])),
            "threshold_changes": printed(dynamics.changes(dynamics.moving_thresholds)),
            "watches_state": dynamics.watches_state,
            "autonomous": dynamics.is_autonomous,
            "event_values": [self.in_doubles(e.values, hoist=False) for e in network.triggers],
            "conditions": per_event(equalities.conditions),
            "equality_gaps": per_event([*equalities.gaps]),
            "equalities": len(equalities.gaps),
            "margins": per_event([c and self._margin(c) for c in conditions]),
            "delays": per_event([trigger.delay for trigger in network.triggers]),
            "priorities": per_event([trigger.priority for trigger in network.triggers]),
        }
        constants = [Store("m.c", slot, node) for node, slot in self.memory.constants.items()]
        arrays: dict[bool, list[Store]] = {True: [], False: []}
        for node, buffer in sorted(self.memory.arrays.items(), key=lambda pair: pair[0].domain.id):
            arrays[_is_steady(node)].append(Store(f"m.w[{buffer.id}]", WHOLE, node, node.domain))
        return context | {
            "constants": self.in_doubles(constants + arrays[False], hoist=False),
            "steady_constants": printed(arrays[True]),
            "constant_count": len(constants),
            "constant_arrays": list(self.memory.arrays.values()),
            "buffers": list(self.memory.buffers.values()),
        }

    def _margin(self, condition: Node) -> Node:
        """A continuous measure of a condition: positive where it holds, negative where not."""
        apply = self.graph.apply
        logical = ("and", "or", "not")
        margins: dict[Node, Node] = {}
        for node in reachable([condition], lambda node: node.op not in logical):
            if node.op in logical:
                op = {"and": "min", "or": "max", "not": "neg"}[node.op]
                margins[node] = apply(op, *(margins[arg] for arg in node.args))
            elif node.op in ("lt", "le"):
                margins[node] = apply("sub", node.args[1], node.args[0])
            elif node.op in ("eq", "ne"):
                distance = apply("abs", apply("sub", *node.args))
                margins[node] = distance if node.op == "ne" else apply("neg", distance)
            else:
                margins[node] = apply("sub", node, self.graph.number(0.5))
        return margins[condition]


def _is_steady(root: Node) -> bool:
    """Whether a constant holds for a whole run."""
    return not any(
        node.op == "clock"
        or (node.op == "load" and not getattr(table_of(node), "is_steady", False))
        for node in reachable([root])
    )
