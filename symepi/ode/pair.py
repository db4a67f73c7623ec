"""What explicit Runge-Kutta pairs share."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import ALONG_STRATA
from symepi.codegen.strides import rule_of
from symepi.ir.evaluate import states_read
from symepi.ode.method import ExplicitMethod

# A sweep this long repays a kernel of its own, if the loops are short enough for it to matter.
_FEWEST_RUNS_TO_FIT, _MOST_STATES_TO_FIT = 100, 2000


class EmbeddedPair(ExplicitMethod):
    """A method on `kernels/ode/runge_kutta_pair.pyx.j2`."""

    can_follow_strata = True
    is_fitted = False

    def gains_from_fitting(self, runs: int) -> bool:
        """Whether to build a kernel that holds the model's sizes and strides as constants."""
        is_worthwhile = (
            runs >= _FEWEST_RUNS_TO_FIT and self.network.state_count <= _MOST_STATES_TO_FIT
        )
        return is_worthwhile and self.lanes(runs) == ALONG_STRATA

    def fitted(self) -> EmbeddedPair:
        """The same method, with the same numbers to the last bit."""
        method = copy.copy(self)
        method.is_fitted = True
        return method

    def _rules(self) -> dict[int, list[int]]:
        tables = self.graph.tables if self.is_fitted else []
        return {table.id: rule for table in tables if (rule := rule_of(table).tolist())}

    def variant(self) -> object:
        sizes = [domain.size for domain in self.graph.domains if self.is_fitted]
        return super().variant(), sizes, self._rules()

    def flags(self) -> tuple[str, ...]:
        return super().flags() + (("-DFITTED",) if self.is_fitted else ())

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        lowering.memory.fitted = self.is_fitted
        return super().lower(lowering) | {"interpolates_parts": True, "rules": self._rules()}

    def tables(self) -> dict[str, NDArray[Any]]:
        read = states_read([flow.rate for flow in self.network.flows], self.network.state_count)
        return super().tables() | {
            "states_read": np.array([np.flatnonzero(read).max(initial=-1) + 1])
        }
