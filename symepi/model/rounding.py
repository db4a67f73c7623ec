"""Round a proven limit for print, so that it is still one as printed."""

from __future__ import annotations

import decimal


def rounded_down(value: float, digits: int) -> float:
    context = decimal.Context(prec=digits, rounding=decimal.ROUND_FLOOR)
    return float(context.create_decimal(repr(float(value))))


def rounded_up(value: float, digits: int) -> float:
    return 0.0 - rounded_down(-value, digits)
