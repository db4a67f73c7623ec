"""A positive scheme lets a source fall towards zero, but never reach it."""

from __future__ import annotations

import numpy as np

from symepi.errors import ModelError
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import STATE, Node, reachable
from symepi.language.operations import JUMPS
from symepi.language.vanishing import Vanishing
from symepi.model.flows import Flow
from symepi.model.switches import SwitchedRates


def guards_of_sources(dynamics: SwitchedRates) -> set[Node]:
    """The comparisons with zero of what a flow takes from."""
    return {
        node
        for flow, rate in zip(dynamics.network.flows, dynamics.rates, strict=True)
        for node, amount in _tests_for_zero(rate)
        if _is_source(amount, flow)
    }


def check_dry_sources(dynamics: SwitchedRates) -> None:
    """Refuse a rate that waits for the source of another to run dry."""
    network, guards = dynamics.network, guards_of_sources(dynamics)
    if not guards:
        return
    vanishing, runs_dry = Vanishing(network.system), np.zeros(network.state_count, dtype=bool)
    for reaction in network.system.reactions.values():
        for compartment, change in reaction.changes().items():
            if change < 0 and not vanishing.holds(reaction.rate, compartment):
                runs_dry[network.layout.blocks[compartment.name].slots] = True
    for flow, rate in zip(network.flows, dynamics.rates, strict=True):
        for _, amount in _tests_for_zero(rate):
            loads = (n for n in reachable([amount]) if n.op == "load" and n.data[0] == "x")
            waits = any(runs_dry[positions_of(load.data[1])].any() for load in loads)
            if waits and not _is_source(amount, flow):
                raise ModelError(
                    f"'{flow.reaction.name}' asks whether another source has run dry, but a "
                    "positive scheme never quite empties one",
                    flow.reaction.place,
                    "Use the method auto, or a threshold above zero.",
                )


def _tests_for_zero(rate: Node) -> list[tuple[Node, Node]]:
    return [
        (node, amount)
        for node in reachable([rate])
        if node.op in JUMPS and len(node.args) == 2
        for amount, other in (node.args, node.args[::-1])
        if other.equals(0) and amount.depends & STATE
    ]


def _is_source(amount: Node, flow: Flow) -> bool:
    return amount.op == "load" and any(
        change < 0 and np.array_equal(positions_of(slot), positions_of(amount.data[1]))
        for slot, change in flow.changes
    )
