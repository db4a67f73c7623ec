"""Euler-multinomial steps. See Bretó, He, Ionides and King, "Time series analysis via mechanistic
models"."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import WIDEST, Record
from symepi.errors import ModelError, Place
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import Store
from symepi.language.system import Floats, Integers
from symepi.model.flows import Flow
from symepi.model.model import Model, memoized
from symepi.model.switches import SwitchedRates
from symepi.stochastic.exits import Exits, exits_of
from symepi.stochastic.method import StochasticMethod
from symepi.stochastic.noisy import NoisyNetwork


class Binomial(StochasticMethod):
    defaults: ClassVar[Mapping[str, Any]] = {**StochasticMethod.defaults, "step": None}
    counts: tuple[str, ...] = ("steps",)
    draws_noise = True

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        super().__init__(record, model, dynamics, options)
        self.noises: list[Flow] = []
        if any(flow.reaction.noise for flow in self.network.flows):
            plain = self.network
            network = memoized(self.model, ("noisy", plain), lambda: NoisyNetwork(plain))
            self.network, self.graph, self.noises = network, network.graph, network.noises
            self.dynamics = memoized(
                self.model, ("dynamics", network), lambda: SwitchedRates(network)
            )
        self.exits = exits_of(self.model, self.dynamics)
        for misfit in self.exits.misfits.values():
            raise ModelError(*misfit)

    def lanes(self, runs: int) -> int:
        return WIDEST

    def settings(self) -> dict[str, float]:
        if self.options["step"] is None:
            cause = f"the method {self.name} takes steps of a fixed size"
            raise ModelError(cause, Place(("step",)), "Give that size, as in step=0.25.")
        return super().settings() | {"step": self.positive("step", 1e-100, 1e100)}

    def tables(self) -> dict[str, NDArray[Any]]:
        return memoized(self.model, ("binomial tables", self.network), lambda: _tables(self.exits))

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        """For `kernels/stochastic/binomial_step.pyx.j2`."""
        dynamics, graph, flows = self.dynamics, self.graph, self.network.flows
        printed = lowering.in_lanes if self.network.layout.unrolled else lowering.in_doubles
        weights = [
            # The rate for each individual of an empty compartment may be anything.
            node
            if source is None
            else graph.load("x", source, flow.domain).apply("select", node, 0)
            for flow, source, node in zip(flows, self.exits.slots, self.exits.weights, strict=True)
        ]
        stores = dynamics.per_instance("weight", self.where_possible(weights))
        stores += [Store("spread", each.slot, each.rate, each.domain) for each in self.noises]
        counts = [graph.load("count", flow.slot, flow.domain) for flow in flows]
        return {
            "weights": printed(stores),
            "changes": printed(dynamics.net_change("change", counts)),
            "fills_changes": dynamics.fill_the_state,
            "has_noise": bool(self.noises),
        }

    @np.errstate(all="ignore")
    def diagnose(
        self, status: int, p: Floats, x: Floats, time: float
    ) -> tuple[str, Place, str] | None:
        for flow in self.noises:
            spread = np.ravel(Evaluator([flow.rate])({"p": p, "x": x}, time)[0])
            for sd in spread[~((spread >= 0) & (spread < 1e150))]:
                cause = f"the noise of '{flow.reaction.name}' has the standard deviation {sd:.6g}"
                return cause, flow.reaction.place, "It must lie between 0 and 1e150."
        return None


def _tables(exits: Exits) -> dict[str, NDArray[Any]]:
    """The exits of each source are joined in pairs, level by level, up to one root.

    A compartment with k exits then takes k draws, in about log2(k) batches.
    """
    network = exits.network
    nodes, first = exits.by_source, network.instance_count
    owners, levels = exits.sources[nodes], [0]
    forks: list[Integers] = [np.zeros((0, 2), dtype=np.int64)]
    while (has_next := np.diff(owners, append=-1) == 0).any():
        rank = np.arange(len(owners)) - np.searchsorted(owners, owners)
        lefts = np.flatnonzero(has_next & (rank % 2 == 0))
        forks.append(np.column_stack([nodes[lefts], nodes[lefts + 1]]))
        nodes = nodes.copy()
        nodes[lefts] = first + levels[-1] + np.arange(len(lefts))
        nodes, owners = np.delete(nodes, lefts + 1), np.delete(owners, lefts + 1)
        levels.append(levels[-1] + len(lefts))
    arrivals = np.intersect1d(np.flatnonzero(exits.sources < 0), network.stoichiometry.instances)
    is_noisy = exits.per_instance([flow.reaction.noise is not None for flow in network.flows])
    return {
        "first_fork": np.array([first]),
        "forks": np.concatenate(forks).ravel(),
        "levels": np.array(levels),
        "sources": owners,
        "roots": nodes,
        "arrivals": arrivals,
        "arrival_factors": exits.divisors[arrivals],
        "noisy": np.flatnonzero(is_noisy),
    }
