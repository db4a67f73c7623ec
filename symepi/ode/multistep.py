"""Explicit linear multistep methods, started with Euler steps."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.method import Record
from symepi.ode.fixed import FixedStep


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


@cache
def formula_of(record: Record) -> Formula:
    states, slopes, *proven = (tuple(map(Fraction, text.split())) for text in record.coefficients)
    return Formula(states, slopes, *(each[0] for each in proven))


class Multistep(FixedStep):
    can_follow_strata = True

    kernel_name = "multistep"

    @classmethod
    def order_of(cls, record: Record) -> int:
        return formula_of(record).order

    @property
    def ssp_coefficient(self) -> float:
        return float(formula_of(self.record).ssp_coefficient)

    def _weights(self) -> NDArray[Any]:
        formula = formula_of(self.record)
        return np.array([formula.states, formula.slopes], dtype=float)

    def stability(self, z: Any) -> Any:
        states, slopes = self._weights()
        companions = np.tile(np.eye(len(states), k=-1, dtype=complex), (len(z), 1, 1))
        companions[:, 0] = states + z[:, None] * slopes
        return np.linalg.eigvals(companions) - 1

    def kept_words(self) -> int:
        earlier = len(formula_of(self.record).states) - 1
        return 2 * earlier * self.network.state_count + super().kept_words()

    def tables(self) -> dict[str, NDArray[Any]]:
        states, slopes = self._weights()
        return super().tables() | {"state_weights": states, "slope_weights": slopes}
