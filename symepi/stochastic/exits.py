"""The reactions by which individuals leave a compartment, each at a rate of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from symepi.errors import Place
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import Node, Slot
from symepi.ir.per_capita import per_capita
from symepi.language.system import Integers
from symepi.model.flows import Flow
from symepi.model.model import Model, memoized
from symepi.model.switches import SwitchedRates


class Exits:
    """A flow is an exit if it takes one individual, at a rate that vanishes with its source.

    For each flow, `slots` has that source or None, and `weights` the rate for each individual or
    else the whole rate. `misfits` say why a flow that takes something is no exit, by its number.

    For each instance, `divisors` has the state that its weight was divided by, or -1. `sources` is
    the same, but -1 where the individual lands where it left. `by_source` lists the others.
    """

    def __init__(self, dynamics: SwitchedRates) -> None:
        self.network = network = dynamics.network
        self.slots: list[Slot | None] = []
        self.weights: list[Node] = []
        self.misfits: dict[int, tuple[str, Place, str]] = {}
        for flow, rate in zip(network.flows, dynamics.rates, strict=True):
            slot, weight = self._divided(flow, rate)
            self.slots.append(slot)
            self.weights.append(weight)
        self.divisors = self.per_instance(
            [-1 if s is None else positions_of(s) for s in self.slots]
        )
        changes = network.stoichiometry
        takes = np.zeros(network.instance_count, dtype=bool)
        takes[changes.instances[changes.amounts < 0]] = True
        self.sources = np.where(takes, self.divisors, -1)
        self.by_source = np.argsort(self.sources, kind="stable")[np.sum(self.sources < 0) :]

    def per_instance(self, values: Sequence[int | Integers]) -> Integers:
        """From a number, or an array, for each flow."""
        pairs = zip(values, self.network.flows, strict=True)
        parts = [np.broadcast_to(value, flow.domain.size) for value, flow in pairs]
        return np.concatenate([np.zeros(0, dtype=np.int64), *parts])

    def _divided(self, flow: Flow, rate: Node) -> tuple[Slot | None, Node]:
        taken, reaction = [slot for slot, change in flow.changes if change < 0], flow.reaction
        if not taken or not flow.domain.size:
            return None, rate
        changes = reaction.changes()
        losers = [term for term in reaction.sources if changes.get(term.compartment, 0) < 0]
        if sum(term.count for term in losers) > 1:
            cause = "takes more than one individual at a time"
            remedy = "Use the method tau or ssa."
        elif quotient := per_capita(self.network.graph, rate, taken[0], flow.domain):
            return taken[0], quotient
        else:
            source = losers[0].compartment.name
            cause = f"has a rate that does not vanish with {source}"
            remedy = f"Make it proportional to {source}, or end it with 'if {source} > 0 else 0'."
        cause = f"'{reaction.name}' {cause}, so it cannot take binomial steps"
        self.misfits[len(self.slots)] = cause, reaction.place, remedy
        return None, rate


def exits_of(model: Model, dynamics: SwitchedRates) -> Exits:
    return memoized(model, ("exits", dynamics.network), lambda: Exits(dynamics))
