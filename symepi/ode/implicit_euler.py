"""The implicit Euler method with a fixed step."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.ode.fixed import FixedStep
from symepi.ode.jacobian import directional_function, jacobian_tables


class ImplicitEuler(FixedStep):
    ssp_coefficient = math.inf

    def stability(self, z: Any) -> Any:
        return z / (1 - z)

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        context = super().lower(lowering)
        context["vector_functions"].append(directional_function(lowering))
        return context

    def tables(self) -> dict[str, NDArray[Any]]:
        guarded = {"guarded": self.kept_slots()}
        return super().tables() | jacobian_tables(self.model, self.network) | guarded

    def _advice(self, run: int, runs: int) -> str:
        return "Beyond rounding, it does so only where the model itself goes negative."
