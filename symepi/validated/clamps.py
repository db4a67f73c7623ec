"""Take a simulation's clamps out of a network, except where they are proven to change nothing.

An output such as sqrt(I) needs its clamp, since the bounds of I may dip below zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from symepi.ir.graph import Node, Store, reachable
from symepi.ir.signs import non_negative, signed_terms
from symepi.language.expression import reference
from symepi.language.fading import Fading, Span
from symepi.language.vanishing import Vanishing
from symepi.model.network import Network
from symepi.validated.kernel import trace
from symepi.validated.program import MOST_RANGES, OPERATIONS, program_of
from symepi.validated.start import ExactStart, without_clamps


def remove_clamps(network: Network, start: ExactStart) -> None:
    def bare(stores: Sequence[Store]) -> list[Store]:
        nodes = without_clamps([store.node for store in stores])
        return [replace(store, node=node) for store, node in zip(stores, nodes, strict=True)]

    rates = without_clamps([flow.rate for flow in network.flows])
    network.flows = [replace(f, rate=rate) for f, rate in zip(network.flows, rates, strict=True)]
    network.triggers = [replace(each, values=bare(each.values)) for each in network.triggers]
    if _bases([store.node for store in network.observed]):
        names = [name for name in network.outputs if name in network.system.definitions]
        bases = _bases([start.translated(reference(name)) for name in names])
        if not (bases and _never_negative(without_clamps(bases), start)):
            network.observed = bare(network.observed)


def _bases(roots: Sequence[Node]) -> list[Node]:
    return [node.args[0] for node in reachable(roots) if node.op == "positive"]


def _never_negative(nodes: Sequence[Node], start: ExactStart) -> bool:
    """Whether this is proven for every solution from the ranges, at all times.

    No compartment starts or is set below zero, no rate is negative, and each rate vanishes with
    what it takes. So an empty compartment cannot fall, where solutions are unique.
    """
    system, layout = start.system, start.layout
    reactions = system.reactions.values()
    rates = without_clamps([start.translated(reaction.rate) for reaction in reactions])
    assigned = [start.translated(a.value) for event in system.events for a in event.assignments]
    # A positive scheme runs a rate's negative terms backwards, so these need their signs too.
    terms = signed_terms(rates)
    rates += [term for rate in rates for term in terms[rate]]
    moving = [*system.compartments, *system.event_targets]
    free = {start.key(name): True for name in moving}
    initial = [start.values[key] for key in free]
    for name, table in layout.tables.items():
        free[start.key(name)] = bool(np.all(table.values >= 0))
    constants = {start.key(name) for name in system.parameters} - free.keys()

    def constant(node: Node) -> Node | None:
        return start.values[node.data] if node.op == "load" and node.data in constants else None

    roots = [*nodes, *rates, *without_clamps(assigned), *initial]
    roots = start.graph.substitute(roots, constant)
    known = {node: True for node, (low, _) in _constant_spans(roots).items() if low >= 0}
    known |= {n: free.get(n.data, False) for n in reachable(roots) if n.op == "load"}
    signs = non_negative(roots, known.get)
    any_minimum = signs.issuperset(node for node in reachable(roots) if node.op == "min")
    vanishing = Vanishing(system, any_minimum=any_minimum)
    vanish = all(
        change > 0 or vanishing.holds(reaction.rate, compartment)
        for reaction in reactions
        for compartment, change in reaction.changes().items()
    )
    fading = Fading(system, lambda name: _span(name, start))
    return signs.issuperset(roots) and vanish and not any(fading.doubtful())


def _span(name: str, start: ExactStart) -> Span:
    """Of a parameter. The caller proves that no event sets a negative value."""
    if table := start.layout.tables.get(name):
        low, high = table.values.min(), table.values.max()
    else:
        node = start.values[start.key(name)]
        low, high = _constant_spans([node]).get(node, (-np.inf, np.inf))
    return (min(low, 0.0), np.inf) if name in start.system.event_targets else (low, high)


def _constant_spans(roots: Sequence[Node]) -> dict[Node, Span]:
    """By interval arithmetic over the ranges."""
    constants: dict[Node, None] = {}
    for node in reachable(roots):
        if node.op in OPERATIONS and all(arg in constants for arg in node.args):
            constants[node] = None
    inputs = [node.data for node in constants if node.op == "input"]
    if len(inputs) > MOST_RANGES:
        return {}
    ends = trace(program_of(list(constants), inputs), np.tile([0.0, 1.0], (len(inputs), 1)))[:, 0]
    spans = zip(constants, ends, strict=True)
    return {node: (span[0], span[1]) for node, span in spans if np.isfinite(span).all()}
