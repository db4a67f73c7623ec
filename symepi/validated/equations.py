"""What a kernel is generated from: rates, outputs and jumps of a model without strata."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from symepi.codegen.dynamics import Dynamics
from symepi.codegen.taylor import rough_operation
from symepi.errors import ModelError, Place
from symepi.model.graph import Graph, Node, reachable
from symepi.model.network import Network
from symepi.validated.start import require_known_operations

# New values by position: the states, and counted on from them the parameters.
Jump = dict[int, Node]


@dataclass
class Equations:
    """State i changes at the sum of `changes[r][i]` times `rates[r]`, which read `switches`.

    The first jumps are the model's events. `refresh`, if not None, is the jump that must follow
    the start and every event.
    """

    graph: Graph
    states: int
    parameters: int
    outputs: list[Node]
    jumps: list[Jump]
    rates: list[Node] = field(default_factory=list)
    changes: list[dict[int, Fraction]] = field(default_factory=list)
    switches: list[Node] = field(default_factory=list)
    refresh: int | None = None

    def roots(self) -> Iterator[Node]:
        yield from (*self.rates, *self.outputs, *self.switches)
        for jump in self.jumps:
            yield from jump.values()

    def new_parameter(self) -> Node:
        self.parameters += 1
        return self.graph.load("p", self.parameters - 1)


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
        if event.when is not None or event.priority is not None:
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
    return Equations(graph, network.state_count, network.layout.parameter_count, nodes, jumps)


def differential(network: Network, entries: Sequence[str]) -> Equations:
    equations, dynamics = without_flows(network, entries), Dynamics(network)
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
    _hold_totals(equations)
    return equations


def _hold_totals(equations: Equations) -> None:
    """Read each sum of states that no flow changes from a parameter, set where it can change.

    A box of states does not know that N = S + I + R is constant, and would divide by a wide N.
    """
    forms: dict[Node, dict[int, Fraction]] = {}
    totals: Jump = {}

    def held(node: Node) -> Node | None:
        form = _linear_form(node, forms)
        if form is None:
            return None
        forms[node] = form
        for change in equations.changes:
            if sum(form.get(state, 0) * amount for state, amount in change.items()):
                return None
        totals[equations.states + equations.parameters] = node
        return equations.new_parameter()

    count = len(equations.rates)
    nodes = equations.graph.substitute([*equations.rates, *equations.outputs], held)
    equations.rates, equations.outputs = nodes[:count], nodes[count:]
    if totals:
        equations.refresh = len(equations.jumps)
        equations.jumps.append(totals)


def _linear_form(node: Node, forms: dict[Node, dict[int, Fraction]]) -> dict[int, Fraction] | None:
    """The weight of each state, if the node is a sum of rational multiples of states."""
    if node.op == "load":
        return {node.data[1]: Fraction(1)} if node.data[0] == "x" else None
    terms, weights = node.args, {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}.get(node.op, ())
    if node.op == "mul" and node.args[0].op == "number":
        terms, weights = node.args[1:], (node.args[0].data,)
    if not weights or any(term not in forms for term in terms):
        return None
    form: dict[int, Fraction] = {}
    for term, weight in zip(terms, weights, strict=True):
        for state, amount in forms[term].items():
            form[state] = form.get(state, Fraction(0)) + weight * amount
    return form


def parameters_read(equations: Equations) -> set[int]:
    loads = (node.data for node in reachable(equations.roots()) if node.op == "load")
    return {slot for array, slot in loads if array == "p"}
