"""The adaptive Taylor method. See Jorba and Zou, "A software package for the numerical
integration of ODEs by means of high-order Taylor methods"."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import Record
from symepi.errors import ModelError
from symepi.ir.series import Recursion, rough_operation
from symepi.model.model import Model
from symepi.model.switches import SwitchedRates
from symepi.ode.method import ExplicitMethod, VectorFunction

_ORDERS = (8, 24)


class Taylor(ExplicitMethod):
    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        super().__init__(record, model, dynamics, options)
        for flow, rate in zip(self.network.flows, dynamics.rates, strict=True):
            if rough_operation(rate):
                raise ModelError(
                    f"the rate of '{flow.reaction.name}' is not a smooth function of the state, "
                    "so it has no Taylor series",
                    flow.reaction.place,
                    "Use the method dop853 or auto.",
                )

    def settings(self) -> dict[str, float]:
        settings = super().settings()
        order = math.ceil(-math.log(settings["rtol"]) / 2) + 3
        return settings | {"order": min(max(order, _ORDERS[0]), _ORDERS[1])}

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        context = super().lower(lowering)
        recursion, change = Recursion(self.graph, self.dynamics.rates), self.dynamics.net_change
        first = lowering.in_lanes(recursion.keep_values + change("dx", recursion.values))
        later = lowering.in_lanes(
            recursion.keep_coefficients + change("dx", recursion.coefficients)
        )
        context["vector_functions"] += [
            VectorFunction("first_coefficient", first, "long k, vec t, const vec* x"),
            VectorFunction("next_coefficient", later, "long k, const vec* x"),
        ]
        speed = recursion.closing_speed()
        return context | {
            "closing_speed": lowering.in_lanes(speed) if speed else "",
            "outputs_are_states": self._outputs_are_states(),
        }

    def variant(self) -> object:
        return self._outputs_are_states()

    def _outputs_are_states(self) -> bool:
        return bool((self.network.output_states >= 0).all())
