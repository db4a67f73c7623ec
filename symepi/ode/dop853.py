"""The Runge-Kutta pair of order 8 by Dormand and Prince, with dense output of order 7.

See Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I".
"""

from __future__ import annotations

from typing import Any

from symepi.codegen.lowering import Lowering
from symepi.ode.pair import EmbeddedPair


class Dop853(EmbeddedPair):
    def lower(self, lowering: Lowering) -> dict[str, Any]:
        from scipy.integrate import DOP853 as tableau

        # The result is the stage `last`, whose slope starts the next step.
        return super().lower(lowering) | {
            "last": tableau.n_stages,
            "nodes": [*tableau.C.tolist(), 1.0, *tableau.C_EXTRA.tolist()],
            "rows": [*tableau.A.tolist(), tableau.B.tolist(), *tableau.A_EXTRA.tolist()],
            "fifth_order_error": tableau.E5.tolist(),
            "third_order_error": tableau.E3.tolist(),
            "interpolant": tableau.D.tolist(),
        }
