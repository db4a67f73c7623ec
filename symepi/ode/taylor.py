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
from symepi.ode.method import ExplicitMethod, change_function

_ORDERS, _FEW_STATES = (8, 24), 8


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
        # With few states, a step's fixed costs weigh more, which favours fewer and longer steps.
        spare = 5 if self.network.state_count <= _FEW_STATES else 3
        order = math.ceil(-math.log(settings["rtol"]) / 2) + spare
        return settings | {"order": min(max(order, _ORDERS[0]), _ORDERS[1])}

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        context = super().lower(lowering)
        recursion = Recursion(self.graph, self.dynamics.rates)
        first, later = (
            (recursion.values, recursion.keep_values),
            (recursion.coefficients, recursion.keep_coefficients),
        )
        context["vector_functions"] += [
            change_function(lowering, "first_coefficient", *first, k="order", t="value", x="input"),
            change_function(lowering, "next_coefficient", *later, k="order", x="input"),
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
