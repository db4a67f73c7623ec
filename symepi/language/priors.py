"""Ranges and priors: how they are read, and the distribution that they give a value."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place
from symepi.language.distributions import FAMILIES, Family, check_numbers, read_law
from symepi.language.expression import ZERO, Expr, number, product, total
from symepi.language.operations import number_of
from symepi.language.system import Floats, Law, Uncertain
from symepi.language.values import is_list, length_of

KEYS = ("range", "prior")
# Checks that an expression, or what a user gave for one, holds only numbers.
Numbers = Callable[[Any, Place], Expr]


@dataclass(frozen=True)
class Prior:
    """A family with its numbers, cut off at `low` and `high`. Its methods take arrays too."""

    family: str
    numbers: tuple[float, ...]
    low: float
    high: float

    @property
    def record(self) -> Family:
        return FAMILIES[self.family]

    @property
    def is_count(self) -> bool:
        return self.record.is_count

    @np.errstate(all="ignore")
    def log_density(self, x: Any) -> Any:
        """With every constant, that of the cut too. Minus infinity outside the bounds."""
        x, falloff = np.asarray(x, dtype=float), self.record.falloff
        shape = falloff(x, *self.numbers) if falloff else self._frozen.logpmf(x)
        return np.where((self.low <= x) & (x <= self.high), shape + self._constant, -math.inf)[()]

    @np.errstate(all="ignore")
    def slope(self, x: Any) -> Any:
        """The derivative of the log density. A count has none, and gives NaN."""
        x, slope = np.asarray(x, dtype=float), self.record.slope
        return slope(x, *self.numbers) if slope else x * math.nan

    def quantile(self, share: Any) -> Any:
        is_upper, first, last = self._tails
        inverse = self._frozen.isf if is_upper else self._frozen.ppf
        found = inverse(first + np.asarray(share) * (last - first))
        return np.clip(found, self._first, np.floor(self.high) if self.is_count else self.high)

    @property
    def mass(self) -> float:
        """The share of the whole distribution that lies within the bounds."""
        return abs(self._tails[2] - self._tails[1])

    @property
    def _first(self) -> float:
        return float(np.ceil(self.low)) if self.is_count else self.low

    @cached_property
    def _frozen(self) -> Any:
        from scipy import stats

        return self.record.frozen(stats, *self.numbers)

    @cached_property
    def _tails(self) -> tuple[bool, float, float]:
        """The chances below each bound or, in the upper tail, where those round to 1, above it."""
        ends = [self._first - self.is_count, self.high]
        is_upper = bool(self._frozen.cdf(ends[0]) > 0.5)
        first, last = (self._frozen.sf if is_upper else self._frozen.cdf)(ends)
        return is_upper, float(first), float(last)

    @cached_property
    def _constant(self) -> float:
        falloff, middle = self.record.falloff, self.quantile(0.5)
        whole = self._frozen.logpdf(middle) - falloff(middle, *self.numbers) if falloff else 0
        return float(whole - np.log(self.mass))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.family, self.numbers, self.low, self.high)


def prior_of(uncertain: Uncertain) -> Prior | None:
    """A range alone means uniform."""
    low, high = range_of(uncertain)
    if uncertain.prior is None:
        return Prior("uniform", (low, high), low, high) if uncertain.has_range else None
    family, numbers = uncertain.prior.family, tuple(map(number_of, uncertain.prior.arguments))
    first, last = FAMILIES[family].support(*numbers)
    return Prior(family, numbers, max(low, first), min(high, last))


def range_of(uncertain: Uncertain) -> tuple[float, float]:
    if uncertain.low is None or uncertain.high is None:
        return -math.inf, math.inf
    return number_of(uncertain.low), number_of(uncertain.high)


def read_uncertainty(table: Mapping[str, Any], place: Place, numbers: Numbers) -> Uncertain:
    """The keys `range` and `prior`. The value is left at zero."""
    found = Uncertain(ZERO, None, None)
    if "range" in table:
        ends, own = table["range"], place.within("range")
        if not is_list(ends) or length_of(ends) != 2:
            raise ModelError("a range is a list of two numbers", own)
        low, high = (numbers(end, own) for end in ends)
        if number_of(low) > number_of(high):
            raise ModelError("the range's lower end is above its upper end", own)
        found = Uncertain(ZERO, low, high)
    if "prior" not in table:
        return found
    law = read_law(table["prior"], place.within("prior"))
    own = place.within("prior").holding(table["prior"])
    law = Law(law.family, tuple(numbers(argument, own) for argument in law.arguments))
    check_numbers(law, own)
    found = replace(found, prior=law)
    prior, (first, last) = prior_of(found), range_of(found)
    if prior and first < last and prior.low >= prior.high:
        raise ModelError("the prior gives no probability to the range", own)
    return found


def with_usual_value(uncertain: Uncertain, place: Place) -> Uncertain:
    """The middle of a range, or the median of a prior."""
    prior = prior_of(uncertain)
    assert prior
    if uncertain.low and uncertain.high and (not uncertain.prior or prior.low >= prior.high):
        ends = total([uncertain.low, uncertain.high])
        return replace(uncertain, value=product([ends, Expr("inv", (number(2),))]))
    check_mass(prior, place)
    median = float(prior.quantile(0.5))
    if not math.isfinite(median):
        raise ModelError("the prior's median is beyond floating point", place.within("prior"))
    rounded = min(max(float(f"{median:.14g}"), prior.low), prior.high)
    return replace(uncertain, value=number(rounded))


def check_mass(prior: Prior, place: Place) -> None:
    if not prior.mass > 0:
        cause = "the prior puts too little probability on the range to work with"
        raise ModelError(cause, place, "Check its arguments against the range.")


def check_inside(values: Floats | float, uncertain: Uncertain, place: Place) -> None:
    least, most, (low, high) = np.min(values), np.max(values), range_of(uncertain)
    which = "a value" if np.ndim(values) else "the value"
    if least < low or most > high:
        raise ModelError(f"{which} lies outside its range", place)
    prior = prior_of(uncertain)
    if prior and (least < prior.low or most > prior.high):
        remedy = f"The prior runs from {prior.low:g} to {prior.high:g}."
        raise ModelError(f"{which} lies outside its prior", place, remedy)
