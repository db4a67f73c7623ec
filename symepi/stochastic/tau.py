"""The method `tau`. In a stratified or large model, some count is always small, so its leaps take
small counts along instead of ending at each of their jumps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import WIDEST
from symepi.ir.graph import STATE, Node, Store
from symepi.model.model import memoized
from symepi.stochastic.exits import Exits, exits_of
from symepi.stochastic.leaps import Leap
from symepi.stochastic.propensity_derivatives import Forecast, states_read

_MOST_REACTIONS_CUT = 64
# A threshold is near once it is within this many jumps of each count that moves it.
_NEAR = 10


class Tau(Leap):
    @cached_property
    def is_local(self) -> bool:
        network = self.network
        is_large = network.system.strata or network.instance_count > _MOST_REACTIONS_CUT
        return bool(is_large and network.instance_count)

    @property
    def exits(self) -> Exits:
        return exits_of(self.model, self.dynamics)

    @property
    def template(self) -> str:
        return "kernels/stochastic/leap_local.pyx.j2" if self.is_local else super().template

    def lanes(self, runs: int) -> int:
        return WIDEST if self.is_local else 1

    def variant(self) -> object:
        return super().variant(), self.is_local and list(self.exits.misfits)

    def settings(self) -> dict[str, float]:
        if not self.is_local:
            return super().settings()
        # In nanoseconds, roughly.
        reactions = self.network.instance_count
        jump = 10 + reactions if self.runs_in_lanes else 80 + 2 * self.dependencies.cost
        return super().settings() | {"worthwhile": max(10, (1000 + 25 * reactions) / jump)}

    def tables(self) -> dict[str, NDArray[Any]]:
        if not self.is_local:
            return super().tables()
        return super().tables() | memoized(self.model, ("tau tables", self.network), self._tables)

    def _tables(self) -> dict[str, NDArray[Any]]:
        network, exits, flows = self.network, self.exits, self.network.flows
        changes, listed = network.stoichiometry, exits.by_source
        is_misfit = exits.per_instance([k in exits.misfits for k in range(len(flows))]) != 0
        is_steady = exits.per_instance([not w.depends & STATE for w in exits.weights]) != 0
        is_read = states_read(network, exits.weights)
        # The exits at a rate that the state leaves alone, from compartments that other rates read.
        followed = listed[is_steady[listed] & is_read[exits.sources[listed]]]
        sets_a_switch = states_read(network, Forecast(self.dynamics).switches)
        every_state = np.arange(network.state_count + 1)
        return {
            "exits": listed,
            "exit_offsets": np.searchsorted(exits.sources[listed], every_state),
            "followed": followed,
            "followed_offsets": np.searchsorted(exits.sources[followed], every_state),
            "followed_states": np.unique(exits.sources[followed]),
            "change_instances": changes.instances,
            "overdrawing": np.flatnonzero(is_misfit[changes.instances] & (changes.amounts < 0)),
            "switching": np.flatnonzero(sets_a_switch[changes.states]),
        }

    def forecast(self, lowering: Lowering) -> dict[str, Any]:
        context = super().forecast(lowering) if not self.is_local else self._functions(lowering)
        return context | {"local": self.is_local}

    def _functions(self, lowering: Lowering) -> dict[str, Any]:
        """For `kernels/stochastic/leap_local.pyx.j2`."""
        dynamics, graph, exits = self.dynamics, self.graph, self.exits
        forecast, flows = Forecast(dynamics), self.network.flows
        amounts = [graph.load("amount", flow.slot, flow.domain) for flow in flows]

        def summed(weigh: Any) -> list[Store]:
            return dynamics.net_change("total", amounts, weigh)

        def chosen(array: str, nodes: Sequence[Node], is_steady: bool) -> list[Store]:
            pairs = zip(dynamics.per_instance(array, nodes), exits.weights, strict=True)
            return [store for store, w in pairs if is_steady != bool(w.depends & STATE)]

        rates = dynamics.rates
        slopes, reaches = forecast.slopes(rates), forecast.reaches(rates, "slack")
        floor = graph.load("floor", 0)
        paces = [
            slope.apply("abs") / (rate.apply("abs") + reach + floor)
            for rate, slope, reach in zip(rates, slopes, reaches, strict=True)
        ]
        gaps = [forecast.gap(switch) for switch in forecast.switches]
        near = [
            Store("near", 0, gap.apply("abs").apply("lt", _NEAR * unit), switch.domain, True)
            for switch, gap, unit in zip(
                forecast.switches, gaps, forecast.reaches(gaps, "direction"), strict=True
            )
        ]
        functions = {
            "net_sums": summed(lambda change: change),
            "square_sums": summed(lambda change: change * change),
            "gross_sums": summed(abs),
            "gain_sums": summed(lambda change: max(change, 0)),
            "steady_weights": chosen("weight", exits.weights, True),
            "rate_paces": chosen("pace", paces, False),
            "nearness": near,
        }
        context = forecast.context(lowering, with_changes=bool(near or exits.misfits))
        context |= {name: lowering.in_doubles(s) if s else "" for name, s in functions.items()}
        return {**context, "fills_states": dynamics.fill_the_state}
