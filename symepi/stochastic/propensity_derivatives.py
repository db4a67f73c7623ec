"""Generated functions that say how fast the rates, and the gaps to thresholds, will change."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import STATE, Node, Store, reachable
from symepi.ir.intervals import bounds_over
from symepi.language.operations import JUMPS, KINKS
from symepi.language.system import Integers
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates

# Exact variances take a derivative of every rate along every reaction.
_MOST_REACTIONS_FOR_VARIANCES = 32
# A leap stays this many standard deviations from a threshold, and drifts at most half way to it.
_DEVIATIONS = 4
# Right at a threshold, this many jumps that move the gap are expected in a leap.
_JUMPS_AT_THRESHOLD = Fraction(1, 50)


class Forecast:
    """The functions read the arrays `drift`, `noise` (each state's standard deviation per root of
    time), `active` (the rates that cause both) and `direction`."""

    def __init__(self, dynamics: SwitchedRates) -> None:
        self.dynamics, self.network, self.graph = dynamics, dynamics.network, dynamics.graph

    def context(self, lowering: Lowering, with_changes: bool = True) -> dict[str, str]:
        """For `kernels/stochastic/leap_rates.pyx.j2`."""
        dynamics, rates = self.dynamics, self.dynamics.rates
        stores = dynamics.per_instance
        functions = {
            "rates": stores("rate", rates),
            "rate_changes": stores("slope", self.slopes(rates))
            + stores("variance", self.variances(rates)),
            "rate_reaches": stores("reach", self.reaches(rates, "direction")),
            "threshold_pace": self.threshold_pace(),
            "rate_bounds": [],
        }
        if not with_changes:
            functions["rate_changes"] = []
        if not dynamics.is_autonomous:
            bounds = bounds_over(self.graph, rates, dynamics.low, dynamics.high)
            for end, array in enumerate(("low", "high")):
                functions["rate_bounds"] += stores(array, [pair[end] for pair in bounds])
        return {name: lowering.in_doubles(s) if s else "" for name, s in functions.items()}

    def slopes(self, roots: Sequence[Node], in_time: bool = False) -> list[Node]:
        """The expected change per time."""

        def seed(node: Node) -> Node | None:
            return self.graph.one if in_time and node.op == "time" else self._beside(node, "drift")

        return tangents(self.graph, roots, seed)

    def variances(self, roots: Sequence[Node]) -> list[Node]:
        """The variance gained per time; in a large model, an upper bound of it."""
        graph, flows = self.graph, self.network.flows
        if not self.network.layout.unrolled or len(flows) > _MOST_REACTIONS_FOR_VARIANCES:
            return [graph.mul(reach, reach) for reach in self.reaches(roots, "noise")]
        totals = [graph.zero] * len(roots)
        for flow in flows:
            jump = {graph.load("x", slot): graph.number(change) for slot, change in flow.changes}
            active = graph.load("active", flow.slot)
            totals = [
                graph.add(total, graph.apply("scale", active, graph.mul(effect, effect)))
                if effect is not graph.zero
                else total
                for total, effect in zip(totals, tangents(graph, roots, jump.get), strict=True)
            ]
        return totals

    def reaches(self, roots: Sequence[Node], array: str) -> list[Node]:
        """To first order, the most that the roots change if each state moves by up to `array`."""
        graph = self.graph
        reach: dict[Node, Node] = {}

        def through(node: Node, arg: Node) -> Node:
            def seed(other: Node) -> Node | None:
                return None if other is node else reach[arg] if other is arg else graph.zero

            slope = tangents(graph, [node], seed)[0]
            return slope if slope is graph.zero else graph.apply("abs", slope)

        for node in reachable(roots):
            if not node.args or not node.depends & STATE:
                reach[node] = self._beside(node, array) or graph.zero
            elif node.op in ("add", "sub", "neg"):
                reach[node] = graph.add(*(reach[arg] for arg in node.args))
            elif node.op in ("gather", "sum"):
                reach[node] = graph.rebuilt(node, [reach[node.args[0]]])
            elif node.op == "scale" and (weights := _gathered_constant(node)):
                # With the absolute value taken before the gather, a contraction stays one.
                sizes = graph.rebuilt(weights, [weights.args[0].apply("abs")])
                args = [sizes if arg is weights else reach[arg] for arg in node.args]
                reach[node] = graph.zero if graph.zero in args else graph.rebuilt(node, args)
            else:
                moving = [arg for arg in dict.fromkeys(node.args) if reach[arg] is not graph.zero]
                reach[node] = graph.add(*(through(node, arg) for arg in moving))
        return [reach[root] for root in roots]

    @property
    def switches(self) -> list[Node]:
        conditions = [e.condition for e in self.network.triggers if e.condition is not None]
        nodes = reachable([*self.dynamics.rates, *conditions])
        return [node for node in nodes if node.op in JUMPS | KINKS and node.depends & STATE]

    def threshold_pace(self) -> list[Store]:
        """`pace[0]` gains one over the longest leap that is unlikely to cross each threshold.

        A threshold is where a condition, or the formula of a rate, changes with the state.
        `direction` is 1 for the states that move.
        """
        graph, apply, number = self.graph, self.graph.apply, self.graph.number
        switches = self.switches
        gaps = [self.gap(switch) for switch in switches]
        changes = self.slopes(gaps, True), self.variances(gaps), self.reaches(gaps, "direction")
        stores = []
        for switch, gap, slope, variance, unit in zip(switches, gaps, *changes, strict=True):
            distance, few = apply("abs", gap), number(_JUMPS_AT_THRESHOLD)
            way = graph.add(apply("div", distance, number(2)), graph.mul(few, unit))
            spread = apply("div", distance, number(_DEVIATIONS))
            room = graph.add(graph.mul(spread, spread), graph.mul(few, unit, unit))
            pace = graph.add(apply("div", apply("abs", slope), way), apply("div", variance, room))
            stores.append(Store("pace", 0, pace, switch.domain, accumulate=True))
        return stores

    def gap(self, switch: Node) -> Node:
        """Zero where the switch changes."""
        graph, first = self.graph, switch.args[0]
        if switch.op in ("floor", "ceil"):
            nearest = graph.apply("floor", graph.add(first, graph.number(0.5)))
            return graph.apply("sub", first, nearest)
        return first if switch.op == "abs" else graph.apply("sub", *switch.args)

    def _beside(self, node: Node, array: str) -> Node | None:
        """The entry of another array that belongs to a state."""
        is_state = node.op == "load" and node.data[0] == "x"
        return self.graph.load(array, node.data[1], node.domain) if is_state else None


def _gathered_constant(node: Node) -> Node | None:
    return next((arg for arg in node.args if arg.op == "gather" and not arg.depends & STATE), None)


def states_read(network: Network, roots: Iterable[Node]) -> NDArray[np.bool_]:
    is_read = np.zeros(network.state_count + 1, dtype=bool)
    for node in reachable(roots):
        if node.op == "load" and node.data[0] == "x":
            is_read[positions_of(node.data[1])] = True
    return is_read[:-1]


def watched_states(network: Network) -> Integers:
    """1 for each state that a rate reads or a reaction takes from; 0 for mere tallies."""
    watched = np.zeros(network.state_count + 1, dtype=np.int64)
    watched[:-1] = states_read(network, (flow.rate for flow in network.flows))
    changes = network.stoichiometry
    watched[changes.states[changes.amounts < 0]] = watched[network.requirements.states] = 1
    return watched[:-1]
