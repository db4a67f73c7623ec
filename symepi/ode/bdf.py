"""The numerical differentiation formulas of orders 1 to 5, a refinement of the BDF.

See Shampine and Reichelt, "The MATLAB ODE Suite". The rules for keeping the Jacobian and its
factors follow Hindmarsh and others, "SUNDIALS: suite of nonlinear and differential/algebraic
equation solvers".
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import ALONG_STRATA
from symepi.errors import ModelError, Place
from symepi.ir.graph import STATE, reachable
from symepi.ode.jacobian import bordered_function, bordered_tables
from symepi.ode.tsit5 import Tsit5

_KAPPA = np.array([0, -0.1850, -1 / 9, -0.0823, -0.0415, 0, 0])
_SUMS = np.cumsum([0, *(1 / np.arange(1, 7))])
# A pair goes on from the better of its two results, and these formulas do not. This share of the
# tolerance makes `rtol` give about the same accuracy with both.
_CAUTION = 0.05
_STEPS_PER_FACTORIZATION, _SOLVES_PER_STEP = 10, 1.5


class Bdf(Tsit5):
    """With `switching`, a run starts with the explicit pair, and changes over both ways."""

    defaults: ClassVar[Mapping[str, Any]] = {**Tsit5.defaults, "switching": False}
    counts = (*Tsit5.counts, "implicit_steps", "jacobians", "factorizations")

    def lanes(self, runs: int) -> int:
        return 1 if self.network.layout.unrolled else ALONG_STRATA

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        context = super().lower(lowering)
        context["vector_functions"].append(bordered_function(lowering))
        return context | {
            "sums": _SUMS.tolist(),
            "leading": ((1 - _KAPPA) * _SUMS).tolist(),
            "error_constants": (_KAPPA * _SUMS + 1 / np.arange(1, 8)).tolist(),
            "caution": _CAUTION,
        }

    def tables(self) -> dict[str, NDArray[Any]]:
        tables = bordered_tables(self.model, self.dynamics)
        return (
            super().tables() | tables | {"implicit_cost": np.array([self._implicit_cost(tables)])}
        )

    def settings(self) -> dict[str, float]:
        switching = self.options["switching"]
        if not isinstance(switching, bool | np.bool_):
            raise ModelError("expected True or False", Place(("switching",)))
        return super().settings() | {"switching": float(switching)}

    def _implicit_cost(self, tables: Mapping[str, NDArray[Any]]) -> float:
        """Of an implicit step, in explicit ones."""
        nodes = reachable(self.dynamics.rates, lambda node: not node.depends & STATE)
        rates = sum(node.domain.size for node in nodes if node.op not in ("load", "gather"))
        evaluation = rates + 6 * self.network.state_count + 1
        beyond = (tables["row_offsets"][1:] - tables["diagonal"] - 1).astype(float)
        solve = evaluation + 2 * len(tables["columns"])
        work = _SOLVES_PER_STEP * solve + beyond @ beyond / _STEPS_PER_FACTORIZATION
        return max(float(work / (6 * evaluation)), 0.4)
