"""Tau-leaping, after section 4 of Kratz, Pardoux and Samegni Kepgnou, "Numerical methods in the
context of compartmental models in epidemiology".

The two stages of `tau` are those of Anderson and Mattingly, "A weak trapezoidal method for a class
of stochastic differential equations", with Poisson counts in place of normal ones.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import Record
from symepi.errors import ModelError, Place, shorten
from symepi.model.model import Model, memoized
from symepi.model.switches import SwitchedRates
from symepi.stochastic.propensity_derivatives import Forecast, watched_states
from symepi.stochastic.ssa import Ssa

_EPSILON = 0.03
# Up to here, the kernel spells out each reaction's changes instead of looping over tables.
_MOST_LISTED_REACTIONS = 16
# How far along a leap the paper's plain methods read their rates.
_LOOK_AHEAD = {"tau-explicit": 0.0, "tau-midpoint": 0.5, "tau-implicit": 1.0}


class Leaping(Ssa):
    """What the leaping methods share. Their exact steps are those of `ssa`."""

    defaults: ClassVar[Mapping[str, Any]] = {
        **Ssa.defaults,
        "epsilon": None,
        "step": None,
        "critical": None,
    }
    counts: tuple[str, ...] = ("leaps", "exact_steps", "rejections")
    # The part of epsilon that the choice of a leap may use up.
    aim: ClassVar[float] = 1.0

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        super().__init__(record, model, dynamics, options)
        self.is_fixed = self.options["step"] is not None
        self.is_plain = self.name in _LOOK_AHEAD
        if self.is_fixed and self.options["epsilon"] is not None:
            cause = "a leap is either chosen by epsilon or fixed by step"
            raise ModelError(cause, Place(("step",)), "Give only one of them.")
        if self.is_plain and self.options["critical"] is not None:
            cause = f"the method {self.name} does not use 'critical'"
            raise ModelError(cause, remedy="The method tau has critical reactions.")

    def lanes(self, runs: int) -> int:
        return 1

    def variant(self) -> object:
        return self.template, self.runs_in_lanes

    def default_critical(self, epsilon: float) -> float:
        """Below this count, one jump changes a state by more than a leap may."""
        return max(10, round(1 / (self.aim * epsilon)))

    def settings(self) -> dict[str, float]:
        """Of `epsilon` and `step`, the one that is not in use is 0."""
        given = {name for name, value in self.options.items() if value is not None}
        epsilon = self.positive("epsilon", 1e-9, 0.5) if "epsilon" in given else _EPSILON
        settings = super().settings() | {"epsilon": epsilon, "step": 0.0}
        if self.is_fixed:
            settings |= {"epsilon": 0.0, "step": self.positive("step", most=1e300)}
        if not self.is_plain:
            default = self.default_critical(epsilon)
            settings["critical"] = self.positive("critical") if "critical" in given else default
        return settings

    def tables(self) -> dict[str, NDArray[Any]]:
        def compute() -> dict[str, NDArray[Any]]:
            network = self.network
            tables = self.jump_tables() | {"watched": watched_states(network)}
            if not self.runs_in_lanes:
                return tables | self.dependencies.tables()
            # The last row is for a candidate that is turned down.
            jumps, changes = (
                np.zeros((len(network.flows) + 1, network.state_count)),
                network.stoichiometry,
            )
            jumps[changes.instances, changes.states] = changes.amounts
            return tables | {"jumps": jumps}

        return memoized(self.model, ("leap tables", self.network), compute)

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        dynamics, network = self.dynamics, self.network
        context: dict[str, Any] = {
            "direct": self.runs_in_lanes,
            "reaction_count": len(network.flows),
            "has_needs": any(flow.needs for flow in network.flows),
            "plain": self.is_plain,
            "local": False,
            "look_ahead": _LOOK_AHEAD.get(self.name, 0.0),
            "aim": self.aim,
            "listed_changes": [
                (flow.slot, state, float(amount))
                for flow in network.flows
                if network.layout.unrolled and len(network.flows) <= _MOST_LISTED_REACTIONS
                for state, amount in flow.all_changes
            ],
        }
        if self.runs_in_lanes:
            for name, nodes in (("rates", dynamics.rates), ("ceilings", dynamics.rate_ceilings)):
                stores = dynamics.per_instance("rate", self.where_possible(nodes))
                context[f"possible_{name}"] = lowering.in_doubles(stores)
        else:
            context |= self.dependencies.context(lowering)
        return context | self.forecast(lowering)

    def forecast(self, lowering: Lowering) -> dict[str, Any]:
        return dict(Forecast(self.dynamics).context(lowering))


class Leap(Leaping):
    """`tau`, `tau-explicit`, `tau-midpoint` and `tau-implicit`."""

    defaults: ClassVar[Mapping[str, Any]] = {**Leaping.defaults, "on_negative": "halve"}

    def settings(self) -> dict[str, float]:
        choice = self.options["on_negative"]
        if not isinstance(choice, str) or choice not in ("halve", "project"):
            cause = f'expected "halve" or "project", not {shorten(repr(choice))}'
            raise ModelError(cause, Place(("on_negative",)))
        return super().settings() | {"projects": float(choice == "project")}

    def notes(self) -> dict[str, Any]:
        return {"on_negative": self.options["on_negative"]}


class CoupledLeap(Leap):
    """A leap whose Poisson points also drive an exact path. With `follow`, that is the result."""

    defaults: ClassVar[Mapping[str, Any]] = {**Leap.defaults, "follow": False}

    @property
    def template(self) -> str:
        return "kernels/stochastic/coupled.pyx.j2"

    def settings(self) -> dict[str, float]:
        return super().settings() | {"follow": float(self.options["follow"])}
