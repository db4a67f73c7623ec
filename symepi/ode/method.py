"""What deterministic methods share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import WIDEST, Method
from symepi.ir.series import has_moving_root, rough_operation
from symepi.language.vanishing import Vanishing
from symepi.model.model import memoized
from symepi.ode.pulses import hidden_features

# In units of the absolute tolerance: how far below zero an output may be and still count as 0.
_OVERSHOOT = 1000.0
_DEEPEST_TROUGH = 1e-100
_FEWEST_RUNS_FOR_LOOPED_LANES = 4


class VectorFunction(NamedTuple):
    """A generated function `name(Lanes* m, arguments, vec* dx)` that sets all of `dx`."""

    name: str
    body: str
    arguments: str


def derivative_function(lowering: Lowering) -> VectorFunction:
    dynamics = lowering.dynamics
    body = lowering.in_lanes(dynamics.net_change("dx", dynamics.rates))
    return VectorFunction("derivative", body, "vec t, const vec* x")


class OdeMethod(Method):
    """A method on `kernels/ode/base.pyx.j2`, whose context lists its `vector_functions`."""

    defaults: ClassVar[Mapping[str, Any]] = {"max_steps": 5_000_000}

    def lanes(self, runs: int) -> int:
        # Idle lanes cost a small model nothing, but a large one its memory traffic.
        fills_lanes = self.network.layout.unrolled or runs >= _FEWEST_RUNS_FOR_LOOPED_LANES
        return WIDEST if fills_lanes and not self.dynamics.watches_state else 1

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        return {"vector_functions": [derivative_function(lowering)]}

    def settings(self) -> dict[str, float]:
        return {"max_steps": self.positive("max_steps")}


class AdaptiveMethod(OdeMethod):
    """A method on `kernels/ode/adaptive.pyx.j2`."""

    defaults: ClassVar[Mapping[str, Any]] = {
        "rtol": 1e-8,
        "atol": 1e-10,
        "max_step": math.inf,
        **OdeMethod.defaults,
    }

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        features = hidden_features(self.dynamics)
        return super().lower(lowering) | {
            "hidden_features": features and lowering.in_lanes(features)
        }

    def settings(self) -> dict[str, float]:
        return super().settings() | {
            "rtol": self.positive("rtol", 1e-16, 1.0),
            "atol": self.positive("atol", 1e-290, 1e290),
            "max_step": self.positive("max_step"),
        }

    def tables(self) -> dict[str, NDArray[Any]]:
        network, atol = self.network, self.settings()["atol"]
        overshoots = np.full(network.state_count, _OVERSHOOT * atol)
        for name in network.system.equations.keys() - network.signs.kept:
            overshoots[network.layout.blocks[name].slots] = 0
        least = np.full(network.state_count, atol)
        for name in memoized(self.model, ("troughs", network), self._followed_through_troughs):
            least[network.layout.blocks[name].slots] = min(atol, _DEEPEST_TROUGH)
        return {"overshoots": overshoots, "least_tolerances": least}

    def _followed_through_troughs(self) -> set[str]:
        """The compartments that are fed only in proportion to others.

        An error of `atol` in a deep trough would regrow into an outbreak at the wrong time, or of
        the wrong sign. Where roots or kinks let a compartment reach zero in finite time, no step
        could follow it there.
        """
        network, rates = self.network, self.dynamics.rates
        if has_moving_root(rates) or any(map(rough_operation, rates)):
            return set()
        system, vanishing = network.system, Vanishing(network.system)
        supplied = {
            compartment.name
            for reaction in system.reactions.values()
            if not vanishing.with_any(reaction.rate)
            for compartment, change in reaction.changes().items()
            if change > 0
        }
        return (system.compartments.keys() & network.signs.kept) - supplied


class ExplicitMethod(AdaptiveMethod):
    """Gives a run up as stiff if over `stiff_steps` steps, held down by stability, remain."""

    stiff_steps = math.inf

    def settings(self) -> dict[str, float]:
        return super().settings() | {"stiff_steps": self.stiff_steps}
