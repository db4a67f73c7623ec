"""Medians and their intervals, as people read them."""

from __future__ import annotations

import math
from typing import Any

from symepi.language.dates import Origin, dates_at


def interval_text(row: Any, origin: Origin = None) -> str:
    """From the median, then the ends. With an origin they are times, and shown as dates."""
    if origin and all(map(math.isfinite, row)):
        median, low, high = (str(day) for day in dates_at(origin, row).astype("M8[D]"))
    else:
        median, low, high = map(_rounded, row)
    return median if low == high else f"{median} ({low} to {high})"


def _rounded(value: float) -> str:
    own = float(f"{value:.3g}")
    return f"{own:,.0f}" if 1000 <= abs(own) < 1e15 else f"{own:z.3g}"
