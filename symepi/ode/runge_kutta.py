"""Explicit Runge-Kutta methods with a fixed step. One kernel serves every tableau."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.errors import ModelError, Place
from symepi.model.model import Model
from symepi.model.switches import SwitchedRates
from symepi.ode.fixed import Classical
from symepi.ode.tableau import Tableau


class RungeKutta(Classical):
    template = "kernels/ode/runge_kutta.pyx.j2"
    kernel_name = "runge-kutta"

    def __init__(
        self, name: str, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        options = dict(options)
        is_own = name == "runge-kutta"
        tableau = options.pop("tableau", None) if is_own else Tableau.named(name)
        super().__init__(name, model, dynamics, options)
        if not isinstance(tableau, Tableau):
            remedy = "Pass method=symepi.Tableau(matrix, weights)."
            raise ModelError("expected a Tableau", Place(("method",)), remedy)
        if not tableau.is_explicit:
            remedy = "Its matrix must be 0 on and above the diagonal."
            raise ModelError("the tableau is not explicit", Place(("method",)), remedy)
        self.tableau = tableau

    @property
    def order(self) -> int:
        return self.tableau.order

    @property
    def ssp_coefficient(self) -> float:
        return self.tableau.ssp_coefficient

    def tables(self) -> dict[str, NDArray[Any]]:
        rows = np.array([*self.tableau.matrix, self.tableau.weights], dtype=float)
        stages, terms = np.nonzero(rows)
        return super().tables() | {
            "nodes": np.array(self.tableau.nodes, dtype=float),
            "term_offsets": np.searchsorted(stages, np.arange(len(rows) + 1)),
            "term_stages": terms,
            "term_weights": rows[stages, terms],
        }

    def notes(self) -> dict[str, Any]:
        return {"tableau": repr(self.tableau)} if self.name == "runge-kutta" else {}
