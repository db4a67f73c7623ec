"""Explicit linear multistep methods, started with Euler steps."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.ode.fixed import Classical


@dataclass(frozen=True)
class Formula:
    """x[n + 1] = sum(states[j] x[n - j] + h slopes[j] f[n - j]).

    `proven_coefficient` is the SSP coefficient of a formula with a negative weight, which rests
    on how it is started.
    """

    states: tuple[Fraction, ...]
    slopes: tuple[Fraction, ...]
    proven_coefficient: Fraction = Fraction(0)

    @property
    def order(self) -> int:
        """The highest degree of the polynomials that it follows exactly."""

        def is_exact(degree: int) -> bool:
            terms = enumerate(zip(self.states, self.slopes, strict=True))
            lower = max(degree - 1, 0)
            return bool(
                sum(a * (-j) ** degree + degree * b * (-j) ** lower for j, (a, b) in terms) == 1
            )

        return next(degree for degree in itertools.count() if not is_exact(degree)) - 1

    @property
    def ssp_coefficient(self) -> Fraction:
        if min(self.states + self.slopes) < 0:
            return self.proven_coefficient
        return min(a / b for a, b in zip(self.states, self.slopes, strict=True) if b)


def _fractions(text: str) -> tuple[Fraction, ...]:
    return tuple(map(Fraction, text.split()))


FORMULAS = {
    "ab2": Formula(_fractions("1 0"), _fractions("3/2 -1/2")),
    # Hundsdorfer, Ruuth and Spiteri, "Monotonicity-preserving linear multistep methods".
    "ebdf2": Formula(_fractions("4/3 -1/3"), _fractions("4/3 -2/3"), Fraction(1, 2)),
    "sspm42": Formula(_fractions("8/9 0 0 1/9"), _fractions("4/3 0 0 0")),
}


class Multistep(Classical):
    template = "kernels/ode/multistep.pyx.j2"
    kernel_name = "multistep"

    @property
    def order(self) -> int:
        return FORMULAS[self.name].order

    @property
    def ssp_coefficient(self) -> float:
        return float(FORMULAS[self.name].ssp_coefficient)

    def tables(self) -> dict[str, NDArray[Any]]:
        formula = FORMULAS[self.name]
        return super().tables() | {
            "state_weights": np.array(formula.states, dtype=float),
            "slope_weights": np.array(formula.slopes, dtype=float),
        }
