"""Explicit Runge-Kutta methods with a fixed step. One kernel serves every tableau."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.method import Record
from symepi.errors import ModelError, Place
from symepi.model.model import Model
from symepi.model.switches import SwitchedRates
from symepi.ode.fixed import FixedStep
from symepi.ode.tableau import Tableau


def _tableau_of(record: Record) -> Tableau:
    return Tableau(*record.coefficients) if record.coefficients else Tableau.named(record.name)


class RungeKutta(FixedStep):
    can_follow_strata = True

    kernel_name = "runge-kutta"

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        options = dict(options)
        is_own = record.name == "runge-kutta"
        tableau = options.pop("tableau", None) if is_own else _tableau_of(record)
        super().__init__(record, model, dynamics, options)
        if not isinstance(tableau, Tableau):
            remedy = "Pass method=symepi.Tableau(matrix, weights)."
            raise ModelError("expected a Tableau", Place(("method",)), remedy)
        if not tableau.is_explicit:
            remedy = "Its matrix must be 0 on and above the diagonal."
            raise ModelError("the tableau is not explicit", Place(("method",)), remedy)
        self.tableau = tableau
        self._rows = np.array([*tableau.matrix, tableau.weights], dtype=float)

    @classmethod
    def order_of(cls, record: Record) -> int | None:
        return record.order and _tableau_of(record).order

    @property
    def order(self) -> int:
        return self.tableau.order

    @property
    def is_regular(self) -> bool:
        return self.tableau.is_regular

    @property
    def ssp_coefficient(self) -> float:
        return self.tableau.ssp_coefficient

    def stability(self, z: Any) -> Any:
        slopes = np.zeros((len(self._rows) - 1, len(z)), dtype=complex)
        for stage, row in enumerate(self._rows[:-1]):
            slopes[stage] = z * (1 + row @ slopes)
        return self._rows[-1] @ slopes

    def tables(self) -> dict[str, NDArray[Any]]:
        rows = self._rows
        stages, terms = np.nonzero(rows)
        return super().tables() | {
            "nodes": np.array(self.tableau.nodes, dtype=float),
            "term_offsets": np.searchsorted(stages, np.arange(len(rows) + 1)),
            "term_stages": terms,
            "term_weights": rows[stages, terms],
        }

    def notes(self) -> dict[str, Any]:
        return {"tableau": repr(self.tableau)} if self.name == "runge-kutta" else {}
