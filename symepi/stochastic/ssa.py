"""Exact simulation. See Gillespie, "Exact stochastic simulation of coupled chemical reactions",
and for thinning Lewis and Shedler, "Simulation of nonhomogeneous Poisson processes by thinning"."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from symepi.codegen.arithmetic import LANES
from symepi.codegen.lowering import Lowering
from symepi.codegen.method import WIDEST
from symepi.ir.graph import Node, Store, reachable
from symepi.model.model import memoized
from symepi.stochastic.dependencies import Dependencies
from symepi.stochastic.method import StochasticMethod

# Up to here, computing every rate in all lanes is faster than updating a few in one run.
_MOST_REACTIONS_IN_LANES = 64


class Ssa(StochasticMethod):
    @cached_property
    def runs_in_lanes(self) -> bool:
        # Never a matter of the number of runs: the two kernels draw different paths from a seed.
        network = self.network
        is_small = network.layout.unrolled and 0 < len(network.flows) <= _MOST_REACTIONS_IN_LANES
        return is_small and not self.dynamics.watches_state

    @cached_property
    def dependencies(self) -> Dependencies:
        return memoized(self.model, ("jumps", self.network), lambda: Dependencies(self.dynamics))

    @property
    def template(self) -> str:
        in_lanes = self.runs_in_lanes and self.name == "ssa"
        return "kernels/stochastic/ssa_lanes.pyx.j2" if in_lanes else super().template

    def lanes(self, runs: int) -> int:
        # A lone run gains from vectors too: its comparisons need no branch, and its logarithms
        # are taken together. Wider ones than four only add latency.
        return 1 if not self.runs_in_lanes else WIDEST if runs > 1 else 4

    def flags(self) -> tuple[str, ...]:
        # The tree's short loops gain from it. Leaps spend their time elsewhere, and build slowly.
        return ("-O3",) if self.name == "ssa" and not self.runs_in_lanes else ()

    def kept_words(self) -> int:
        """The bounds in the tree."""
        return 0 if self.runs_in_lanes else self.network.instance_count

    def tables(self) -> dict[str, NDArray[Any]]:
        return {} if self.runs_in_lanes else self.jump_tables() | self.dependencies.tables()

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        if not self.runs_in_lanes:
            return self.dependencies.context(lowering)
        dynamics = self.dynamics
        # Quick rates come first, so that they are summed while the others are being computed.
        order = sorted(
            range(len(dynamics.rates)), key=lambda j: len(reachable([dynamics.rates[j]]))
        )
        rates, ceilings = (
            lowering.in_lanes([Store("rate", k, nodes[j]) for k, j in enumerate(order)])
            for nodes in map(self._where_possible, (dynamics.rates, dynamics.rate_ceilings))
        )
        return {
            "reaction_count": len(self.network.flows),
            "rates": rates,
            "ceilings": ceilings,
            "jump": self._jump(order),
        }

    def _where_possible(self, rates: list[Node]) -> list[Node]:
        """The rates, made 0 where a reaction lacks the individuals that it needs."""
        graph, guarded = self.graph, []
        for flow, rate in zip(self.network.flows, rates, strict=True):
            for slot, amount in flow.needs:
                present = graph.apply("le", graph.number(amount), graph.load("x", slot))
                rate = graph.apply("select", present, rate, graph.zero)
            guarded.append(rate)
        return guarded

    def _jump(self, order: list[int]) -> str:
        """Each state's change, chosen by which reactions have been passed."""
        changes = [*(dict(self.network.flows[j].all_changes) for j in order), {}]
        lines = []
        for state in range(self.network.state_count):
            column = [change.get(state, Fraction(0)) for change in changes]
            steps = [(j, x) for j, x in enumerate(column) if j == 0 or x != column[j - 1]]
            lines.append(f"moved[{state}] = x[{state}] + {_chosen(steps)}")
        return "\n".join(lines) or "pass"


def _chosen(steps: list[tuple[int, Fraction]]) -> str:
    """A bisection among amounts, each of which holds from its reaction up to the next one's."""
    if len(steps) == 1:
        return LANES.widen.format(LANES.literal(steps[0][1]))
    half = len(steps) // 2
    later, earlier = _chosen(steps[half:]), _chosen(steps[:half])
    return f"blend(passed[{steps[half][0] - 1}], {later}, {earlier})"
