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
from symepi.ir.graph import STATE, Store, reachable
from symepi.model.model import memoized
from symepi.stochastic.brackets import Brackets
from symepi.stochastic.dependencies import Dependencies
from symepi.stochastic.method import StochasticMethod

# Up to here, computing every rate in all lanes is faster than updating a few in one run.
_MOST_REACTIONS_IN_LANES = 64
# Of the jumps, those that take a count out of its bracket. Among large counts it is far less.
_SHARE_THAT_LEAVES = 0.25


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

    @cached_property
    def brackets(self) -> Brackets | None:
        """Where new bounds for all rates cost less than following one jump to those it changes."""

        def choose() -> Brackets | None:
            rates = self.dynamics.rates
            if not any(node.op == "sum" and node.depends & STATE for node in reachable(rates)):
                return None
            brackets = Brackets(self.dynamics, self.where_possible(rates))
            is_cheaper = _SHARE_THAT_LEAVES * brackets.cost < self.dependencies.cost
            return brackets if is_cheaper else None

        is_exact = self.name == "ssa"
        return memoized(self.model, ("brackets", self.network), choose) if is_exact else None

    def variant(self) -> object:
        return self.template

    @property
    def template(self) -> str:
        if self.brackets:
            return "kernels/stochastic/ssa_brackets.pyx.j2"
        in_lanes = self.runs_in_lanes and self.name == "ssa"
        return "kernels/stochastic/ssa_lanes.pyx.j2" if in_lanes else super().template

    def lanes(self, runs: int) -> int:
        if self.brackets:
            return WIDEST
        # A lone run gains from vectors too: its comparisons need no branch, and its logarithms
        # are taken together. Wider ones than four only add latency.
        return 1 if not self.runs_in_lanes else WIDEST if runs > 1 else 4

    def flags(self) -> tuple[str, ...]:
        # The tree's short loops gain from it. Leaps spend their time elsewhere, and build slowly.
        return ("-O3",) if self.template.endswith("ssa_tree.pyx.j2") else ()

    def kept_words(self) -> int:
        """The brackets and their sums, or the bounds in the tree."""
        if self.brackets:
            return self.brackets.kept_words()
        return 0 if self.runs_in_lanes else self.network.instance_count

    def tables(self) -> dict[str, NDArray[Any]]:
        if self.runs_in_lanes:
            return {}
        own = self.brackets or self.dependencies
        return memoized(
            self.model, ("jump tables", self.network), lambda: self.jump_tables() | own.tables()
        )

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        if not self.runs_in_lanes:
            return (self.brackets or self.dependencies).context(lowering)
        dynamics = self.dynamics
        # Quick rates come first, so that they are summed while the others are being computed.
        order = sorted(
            range(len(dynamics.rates)), key=lambda j: len(reachable([dynamics.rates[j]]))
        )
        rates, ceilings = (
            lowering.in_lanes([Store("rate", k, nodes[j]) for k, j in enumerate(order)])
            for nodes in map(self.where_possible, (dynamics.rates, dynamics.rate_ceilings))
        )
        return {
            "reaction_count": len(self.network.flows),
            "rates": rates,
            "ceilings": ceilings,
            "jump": self._jump(order),
        }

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
