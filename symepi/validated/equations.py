"""What a kernel is generated from: rates, outputs and jumps of a model without strata."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from symepi.errors import ModelError, Place
from symepi.ir.graph import Graph, Node, reachable
from symepi.ir.series import rough_operation
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates
from symepi.validated.start import require_known_operations

# New values by position: the states, and counted on from them the parameters.
Jump = dict[int, Node]


@dataclass
class Equations:
    """State i changes at the sum of `changes[r][i]` times `rates[r]`, which read `switches`.

    The first jumps are the model's events. `at_start` and `after_events`, if not None, are
    further jumps to be made then. An event that reads before its ties fire has two more jumps in
    `staged`: one reads its values into parameters, and one sets them.

    `totals` are sums of states that a fence bounds as further states, and `drift` holds the rate
    of change of each state and then of each total.
    """

    graph: Graph
    states: int
    parameters: int
    outputs: list[Node]
    jumps: list[Jump]
    rates: list[Node] = field(default_factory=list)
    changes: list[dict[int, Fraction]] = field(default_factory=list)
    switches: list[Node] = field(default_factory=list)
    at_start: int | None = None
    after_events: int | None = None
    staged: dict[int, tuple[int, int]] = field(default_factory=dict)
    totals: list[tuple[int, ...]] = field(default_factory=list)
    drift: list[Node] = field(default_factory=list)

    def roots(self) -> Iterator[Node]:
        yield from (*self.rates, *self.outputs, *self.switches)
        for jump in self.jumps:
            yield from jump.values()

    def net_change(self, amounts: Sequence[Node]) -> list[Node]:
        """Of each state, given an amount of each flow."""
        graph = self.graph
        sums = [graph.zero] * self.states
        for change, amount in zip(self.changes, amounts, strict=True):
            for state, count in change.items():
                sums[state] = graph.add(sums[state], graph.mul(graph.number(count), amount))
        return sums

    def new_parameter(self) -> Node:
        self.parameters += 1
        return self.graph.load("p", self.parameters - 1)

    def stage(self, event: int) -> None:
        read, write = Jump(), Jump()
        for target, value in self.jumps[event].items():
            read[self.states + self.parameters] = value
            write[target] = self.new_parameter()
        self.staged[event] = len(self.jumps), len(self.jumps) + 1
        self.jumps += read, write

    def event_of(self, jump: int) -> int:
        return next((event for event, pair in self.staged.items() if jump in pair), jump)


def without_flows(network: Network, entries: Sequence[str]) -> Equations:
    """The events, and the outputs `entries`. One that the network lacks is a flow that never is."""
    graph = network.graph
    observed = {store.slot: store.node for store in network.observed}
    outputs = {}
    for k, (name, state) in enumerate(zip(network.outputs, network.output_states, strict=True)):
        outputs[name] = observed[k] if state < 0 else graph.load("x", int(state))
        require_known_operations([outputs[name]], Place(("outputs", name)))
    jumps = []
    for trigger in network.triggers:
        event = trigger.event
        if event.delay is not None:
            cause = f"the event '{event.name}' has a delay, which cannot be enclosed"
            raise ModelError(cause, event.place, "Add the delay to its times in 'at'.")
        if event.when is not None:
            raise ModelError(
                f"the event '{event.name}' fires on a condition, which cannot be enclosed",
                event.place,
                "Give it fixed times with 'at'.",
            )
        targets = network.event_targets[trigger.first : trigger.last].tolist()
        jumps.append({k: store.node for k, store in zip(targets, trigger.values, strict=True)})
        require_known_operations(jumps[-1].values(), event.place)
    for flow in network.flows:
        require_known_operations([flow.rate], flow.reaction.place)
    nodes = [outputs.get(name, graph.zero) for name in entries]
    equations = Equations(graph, network.state_count, network.layout.parameter_count, nodes, jumps)
    for index, trigger in enumerate(network.triggers):
        if trigger.event.reads_at_trigger and len(network.triggers) > 1:
            equations.stage(index)
    return equations


def differential(network: Network, entries: Sequence[str]) -> Equations:
    equations, dynamics = without_flows(network, entries), SwitchedRates(network)
    for flow, rate in zip(network.flows, dynamics.rates, strict=True):
        if rough_operation(rate):
            raise ModelError(
                f"the rate of '{flow.reaction.name}' is not a smooth function of the state, "
                "so it cannot be enclosed",
                flow.reaction.place,
                "Smooth the switch, for instance with tanh. Switches of time alone are allowed.",
            )
        change: dict[int, Fraction] = {}
        for slot, amount in flow.all_changes:
            assert isinstance(slot, int)
            change[slot] = change.get(slot, Fraction(0)) + amount
        equations.changes.append(change)
    equations.rates, equations.switches = dynamics.rates, list(dynamics.switches)
    return equations


def parameters_read(equations: Equations) -> set[int]:
    loads = (node.data for node in reachable(equations.roots()) if node.op == "load")
    return {slot for array, slot in loads if array == "p"}
