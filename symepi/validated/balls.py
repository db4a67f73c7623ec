"""To and from Arb's balls, for the few constants that are worked out ahead of a kernel."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import flint

from symepi.validated.program import outward

PRECISION = 128


def ball(low: Fraction | float, high: Fraction | float | None = None) -> Any:
    """A ball around a rational, or around all that lies between two."""
    value = flint.arb(flint.fmpq(*low.as_integer_ratio()))
    return value if high is None else value.union(ball(high))


def ends_of(value: Any) -> tuple[float, float]:
    if not value.is_finite():
        return -math.inf, math.inf
    return outward(_rational(value.lower(), -1))[0], outward(_rational(value.upper(), 1))[1]


def _rational(point: Any, side: int) -> Fraction:
    """Exactly, except that a number far outside the doubles moves to that side."""
    mantissa, exponent = map(int, point.man_exp())
    size = exponent + mantissa.bit_length()
    if size < -1100:
        return Fraction(side, 2**1100)
    return mantissa * Fraction(2) ** min(exponent, 1100)
