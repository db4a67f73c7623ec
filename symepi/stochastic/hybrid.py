"""Fast reactions leap while slow ones jump exactly, in Strang's symmetric splitting."""

from __future__ import annotations

from symepi.stochastic.leaps import Leaping


class Hybrid(Leaping):
    def default_critical(self, epsilon: float) -> float:
        # A slow jump does not end a leap here, so many can be afforded.
        return max(1000, super().default_critical(epsilon))
