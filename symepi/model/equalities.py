"""An equality in an event's condition holds at the moment that its value is passed."""

from __future__ import annotations

from symepi.ir.graph import SCALAR, STATE, TIME, Node, reachable
from symepi.language.operations import JUMPS
from symepi.model.network import Network


class Equalities:
    """`conditions` read from `m.sides` the sign that each of the `gaps` had at the last break."""

    def __init__(self, network: Network) -> None:
        graph, written = network.graph, [trigger.condition for trigger in network.triggers]
        found = [node for node in reachable(filter(None, written)) if _can_be_passed(node)]
        self.gaps = [node.args[0] - node.args[1] for node in found]
        # Where one of these changes, there must be a break.
        self.of_time = [gap.apply("lt", 0) for gap in self.gaps if not gap.depends & STATE]
        passing = {}
        for k, (node, gap) in enumerate(zip(found, self.gaps, strict=True)):
            is_passed = (graph.load("m.sides", k) * gap).apply("lt", 0)
            holds = graph.apply("eq", *node.args).apply("or", is_passed)
            passing[node] = holds if node.op == "eq" else holds.apply("not")
        self.conditions = [
            graph.substitute([condition], passing.get)[0] if condition and found else condition
            for condition in written
        ]


def _can_be_passed(node: Node) -> bool:
    """A value that jumps, as the day of the week does, does not pass what lies between."""
    if node.op not in ("eq", "ne") or node.domain is not SCALAR:
        return False
    moving = [part for part in reachable(node.args) if part.depends & (STATE | TIME)]
    return bool(moving) and not any(part.op in JUMPS for part in moving)
