"""RODAS: the L-stable, stiffly accurate Rosenbrock method of order 4, with dense output.

See Hairer and Wanner, "Solving Ordinary Differential Equations II", section IV.7. Stage j solves
(I/(gamma h) - J) k_j = f(t + node_j h, x + sum(row_j k)) + sum(coupling_j k)/h + drift_j h df/dt.
"""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.ode.jacobian import directional_function, jacobian_tables
from symepi.ode.method import AdaptiveMethod

_FIFTH_ROW = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
RODAS = {
    "gamma": 0.25,
    "nodes": (0.0, 0.386, 0.21, 0.63, 1.0, 1.0),
    "drifts": (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0),
    "rows": (
        (),
        (1.544,),
        (0.9466785280815826, 0.2557011698983284),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        _FIFTH_ROW,
        (*_FIFTH_ROW, 1.0),
    ),
    "couplings": (
        (),
        (-5.6688,),
        (-2.430093356833875, -0.2063599157091915),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
        (
            8.083246795921522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ),
    ),
    "interpolant": (
        (
            10.12623508344586,
            -7.487995877610167,
            -34.80091861555747,
            -7.992771707568823,
            1.025137723295662,
        ),
        (
            -0.6762803392801253,
            6.087714651680015,
            16.43084320892478,
            24.76722511418386,
            -6.594389125716872,
        ),
    ),
}


class Rosenbrock(AdaptiveMethod):
    def lower(self, lowering: Lowering) -> dict[str, Any]:
        context = super().lower(lowering)
        context["vector_functions"].append(directional_function(lowering))
        return context | RODAS

    def tables(self) -> dict[str, NDArray[Any]]:
        return super().tables() | jacobian_tables(self.model, self.network)
