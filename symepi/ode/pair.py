"""What explicit Runge-Kutta pairs share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.ir.evaluate import states_read
from symepi.ode.method import ExplicitMethod


class EmbeddedPair(ExplicitMethod):
    """A method on `kernels/ode/runge_kutta_pair.pyx.j2`."""

    can_follow_strata = True

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        return super().lower(lowering) | {"interpolates_parts": True}

    def tables(self) -> dict[str, NDArray[Any]]:
        read = states_read([flow.rate for flow in self.network.flows], self.network.state_count)
        return super().tables() | {
            "states_read": np.array([np.flatnonzero(read).max(initial=-1) + 1])
        }
