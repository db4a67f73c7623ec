"""The scales on which values are searched and sampled, and the points from which that starts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from symepi.errors import ModelError, Place
from symepi.language.system import Floats
from symepi.model.uncertain import UncertainValue

# A range that starts at zero is logarithmic down to this share of the value's own size.
_LINEAR_SHARE = 1e-3
# Without a prior or an end to its range, a value starts within this factor of the model's.
_SPREAD = 10


class SearchScale:
    """Logarithms for positive values, and asinh(x / unit) for those that may reach or cross zero.

    The bounds stay bounds, `low` and `high`, so that an estimate can lie on one.
    """

    def __init__(self, entries: Sequence[UncertainValue]) -> None:
        self._entries = entries
        self._ends = np.array([(entry.low, entry.high) for entry in entries]).T
        self._usual = np.array([_usual_span(entry) for entry in entries]).T
        self._is_log = self._ends[0] > 0
        self._units = np.array([*map(_unit, entries, self._usual.T)])
        self.low, self.high = self.of(self._ends)

    @np.errstate(all="ignore")
    def of(self, values: Floats) -> Floats:
        return np.where(self._is_log, np.log(values), np.arcsinh(values / self._units))

    @np.errstate(all="ignore")
    def values(self, z: Floats) -> Floats:
        """A point on a bound gives that bound exactly."""
        x = np.where(self._is_log, np.exp(z), self._units * np.sinh(z))
        low, high = self._ends
        return np.where(z <= self.low, low, np.where(z >= self.high, high, x.clip(low, high)))

    def stretch(self, values: Floats) -> Floats:
        """The derivative of each value by its coordinate."""
        return np.where(self._is_log, values, np.hypot(values, self._units))

    def scatter(self, count: int, random: np.random.Generator) -> Floats:
        """Rows of values in a Latin hypercube over the ranges, even on this scale."""
        ranks = random.permuted(np.tile(np.arange(count), (len(self._entries), 1)), axis=1).T
        first, last = self.of(self._usual)
        return self.values(first + (last - first) * (ranks + random.random(ranks.shape)) / count)


def _usual_span(entry: UncertainValue) -> tuple[float, float]:
    if entry.prior:
        first, last = entry.prior.quantile([0.005, 0.995])
        is_closed = math.isfinite(entry.high - entry.low)
        return (entry.low, entry.high) if is_closed else (float(first), float(last))
    first, last = sorted((entry.value / _SPREAD, entry.value * _SPREAD or 1.0))
    return max(first, entry.low), min(last, entry.high)


def _unit(entry: UncertainValue, span: Floats) -> float:
    if span[0] < 0 < span[1]:
        return float(span[1] - span[0]) / 4
    size = abs(entry.value) or float(np.abs(span).max())
    # Where nothing keeps a value from crossing zero, it must be able to get across.
    return size * (_LINEAR_SHARE if entry.low >= 0 or entry.high <= 0 else 1 / _SPREAD)


class OpenScale:
    """Maps the whole line onto each value's range: by a logistic, an exponential or a factor.

    It works on floats, which for a few values is several times as quick as NumPy.
    """

    def __init__(self, entries: Sequence[UncertainValue]) -> None:
        self._rules, self._constant = [], 0.0
        for entry in entries:
            prior, place = entry.prior, Place((entry.section, entry.name))
            if prior is None:
                raise ModelError("a posterior needs a prior", place, "Give it a prior or a range.")
            family, middle = prior.record, float(prior.quantile(0.5))
            if not (family.falloff and family.slope):
                cause = f"a {prior.family} prior has no gradient for the sampler to follow"
                raise ModelError(cause, place, "Give it a continuous prior.")
            unit = float(np.ptp(prior.quantile([0.25, 0.75])))
            self._rules.append(
                (entry.low, entry.high, unit, family.falloff, family.slope, prior.numbers)
            )
            self._constant += float(
                prior.log_density(middle) - family.falloff(middle, *prior.numbers)
            )
        self._low, self._high, self._units = np.array([rule[:3] for rule in self._rules]).T

    @np.errstate(all="ignore")
    def of(self, values: Floats) -> Floats:
        """A value on a bound is moved just inside it."""
        gaps = (values - self._low, self._high - values)
        above, below = (np.log(np.maximum(gap, 1e-6 * self._units)) for gap in gaps)
        logs = np.where(np.isinf(above), 0, above) - np.where(np.isinf(below), 0, below)
        return np.where(np.isinf(above) & np.isinf(below), values / self._units, logs)

    def point(self, z: Floats) -> tuple[Floats, float, list[float], list[float]]:
        """The values; the log prior of `z`, with the Jacobian; its slopes; and each dx/dz.

        Raises ArithmeticError where a value has rounded to its bound.
        """
        values, density, slopes, stretches = [], self._constant, [], []
        for u, (low, high, unit, falloff, slope, numbers) in zip(
            z.tolist(), self._rules, strict=True
        ):
            if low == -math.inf and high == math.inf:
                x, stretch, bend = u * unit, unit, 0.0
            elif high == math.inf:
                x, bend = low + (stretch := math.exp(u)), 1.0
            elif low == -math.inf:
                x, bend = high - (stretch := math.exp(-u)), -1.0
            else:
                share = 1 / (1 + math.exp(abs(u)))
                gap = (high - low) * share
                x, stretch = high - gap if u > 0 else low + gap, gap * (1 - share)
                bend = math.copysign(1 - 2 * share, -u)
            if not low < x < high:
                raise ArithmeticError
            density += falloff(x, *numbers) + math.log(stretch)
            values.append(x)
            slopes.append(slope(x, *numbers) * stretch + bend)
            stretches.append(stretch)
        return np.array(values), density, slopes, stretches
