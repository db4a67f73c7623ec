"""Every distribution of priors and observations, stated once.

`support/densities.h` holds their log densities for kernels, and `support/variates.h` their draws,
both in the order of `FAMILIES`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.expression import Expr, walk
from symepi.language.operations import number_of
from symepi.language.parser import parse_call
from symepi.language.system import Law
from symepi.language.values import describe

MOST_ARGUMENTS = 3


class Rule(NamedTuple):
    """What an argument must be."""

    words: str
    holds: Callable[[float], bool]


_ANY = Rule("finite", math.isfinite)
_POSITIVE = Rule("above 0", lambda x: 0 < x < math.inf)
_NOT_NEGATIVE = Rule("0 or more", lambda x: 0 <= x < math.inf)
_SHARE = Rule("from 0 to 1", lambda x: 0 <= x <= 1)


@dataclass(frozen=True)
class Family:
    """Each function takes the arguments last.

    No value lies outside `extent`, whatever the arguments; nor on its ends, if it `is_open`.
    `frozen(scipy.stats)` gives the quantiles. A continuous family's `falloff(x)` is its log density
    but for a constant, and `slope(x)` the derivative of that.
    """

    arguments: Mapping[str, Rule]
    frozen: Callable[..., Any]
    extent: tuple[float, float] = (-math.inf, math.inf)
    falloff: Callable[..., Any] | None = None
    slope: Callable[..., Any] | None = None
    is_open: bool = False

    @property
    def is_count(self) -> bool:
        return self.falloff is None

    def support(self, *numbers: float) -> tuple[float, float]:
        given = dict(zip(self.arguments, numbers, strict=True))
        return given.get("low", self.extent[0]), given.get("high", given.get("n", self.extent[1]))


def _rounded_normal(stats: Any, mean: float, sd: float) -> Any:
    class Rounded(stats.rv_discrete):  # type: ignore[misc]
        def _cdf(self, k: Any) -> Any:
            return stats.norm.cdf(np.floor(k) + 0.5, mean, sd)

        def _ppf(self, share: Any) -> Any:
            return np.maximum(np.ceil(stats.norm.ppf(share, mean, sd) - 0.5), 0)

    return Rounded()


def _power(exponent: float, x: Any) -> Any:
    """The logarithm of a power, where 0 ** 0 is 1."""
    return exponent * np.log(x) if exponent else 0 * x


_FROM_ZERO = (0.0, math.inf)

FAMILIES: dict[str, Family] = {
    "poisson": Family({"mean": _NOT_NEGATIVE}, lambda stats, mean: stats.poisson(mean), _FROM_ZERO),
    "negative_binomial": Family(
        {"mean": _NOT_NEGATIVE, "size": _POSITIVE},
        lambda stats, mean, size: stats.nbinom(size, size / (size + mean)),
        _FROM_ZERO,
    ),
    "binomial": Family(
        {"n": _NOT_NEGATIVE, "p": _SHARE}, lambda stats, n, p: stats.binom(n, p), _FROM_ZERO
    ),
    "beta_binomial": Family(
        {"n": _NOT_NEGATIVE, "p": _SHARE, "size": _POSITIVE},
        lambda stats, n, p, size: stats.betabinom(n, p * size, (1 - p) * size),
        _FROM_ZERO,
    ),
    "rounded_normal": Family({"mean": _ANY, "sd": _NOT_NEGATIVE}, _rounded_normal, _FROM_ZERO),
    "normal": Family(
        {"mean": _ANY, "sd": _POSITIVE},
        lambda stats, mean, sd: stats.norm(mean, sd),
        falloff=lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
        slope=lambda x, mean, sd: (mean - x) / sd / sd,
    ),
    "lognormal": Family(
        {"mu": _ANY, "sigma": _POSITIVE},
        lambda stats, mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        _FROM_ZERO,
        lambda x, mu, sigma: -0.5 * ((np.log(x) - mu) / sigma + sigma) ** 2,
        lambda x, mu, sigma: ((mu - np.log(x)) / sigma / sigma - 1) / x,
        is_open=True,
    ),
    "laplace": Family(
        {"mean": _ANY, "scale": _POSITIVE},
        lambda stats, mean, scale: stats.laplace(mean, scale),
        falloff=lambda x, mean, scale: -abs(x - mean) / scale,
        slope=lambda x, mean, scale: np.sign(mean - x) / scale,
    ),
    "student_t": Family(
        {"df": _POSITIVE, "mean": _ANY, "scale": _POSITIVE},
        lambda stats, df, mean, scale: stats.t(df, mean, scale),
        falloff=lambda x, df, mean, scale: -(df + 1) / 2 * np.log1p(((x - mean) / scale) ** 2 / df),
        slope=lambda x, df, mean, scale: (df + 1) * (mean - x) / (df * scale**2 + (x - mean) ** 2),
    ),
    "gamma": Family(
        {"shape": _POSITIVE, "scale": _POSITIVE},
        lambda stats, shape, scale: stats.gamma(shape, scale=scale),
        _FROM_ZERO,
        lambda x, shape, scale: _power(shape - 1, x) - x / scale,
        lambda x, shape, scale: ((shape - 1) / x if shape != 1 else 0 * x) - 1 / scale,
        is_open=True,
    ),
    "beta": Family(
        {"a": _POSITIVE, "b": _POSITIVE},
        lambda stats, a, b: stats.beta(a, b),
        (0.0, 1.0),
        lambda x, a, b: _power(a - 1, x) + _power(b - 1, 1 - x),
        lambda x, a, b: ((a - 1) / x if a != 1 else 0 * x) - ((b - 1) / (1 - x) if b != 1 else 0),
        is_open=True,
    ),
    "uniform": Family(
        {"low": _ANY, "high": _ANY},
        lambda stats, low, high: stats.uniform(low, high - low),
        falloff=lambda x, low, high: 0 * x,
        slope=lambda x, low, high: 0 * x,
    ),
    "loguniform": Family(
        {"low": _POSITIVE, "high": _POSITIVE},
        lambda stats, low, high: stats.loguniform(low, high),
        _FROM_ZERO,
        lambda x, low, high: -np.log(x),
        lambda x, low, high: -1 / x,
        is_open=True,
    ),
}


def code_of(law: Law) -> int:
    """The number by which kernels know the family."""
    return list(FAMILIES).index(law.family)


def signature(family: str) -> str:
    return f"{family}({', '.join(FAMILIES[family].arguments)})"


def read_law(text: object, place: Place) -> Law:
    """A distribution as it is typed, such as `normal(0, sd = 2)`."""
    if not isinstance(text, str):
        cause = f'expected a distribution such as "normal(0, 1)", not {describe(text)}'
        raise ModelError(cause, place)
    place = place.holding(text)
    every = f"The distributions are {listing(map(signature, FAMILIES), len(FAMILIES))}."
    head, given = parse_call(place, every)
    if head.name not in FAMILIES:
        remedy = suggest(head.name, FAMILIES, every)
        raise ModelError(
            f"'{shorten(head.name)}' is not a distribution", place.at(head.span), remedy
        )
    names, remedy = list(FAMILIES[head.name].arguments), f"Write {signature(head.name)}."
    found: dict[str, Expr] = {}
    for position, (key, value) in enumerate(given):
        if key is None and position >= len(names):
            raise ModelError("there are too many arguments", place.at(value.span), remedy)
        name, span = (key.name, key.span) if key else (names[position], value.span)
        if name not in names:
            cause = f"{head.name} has no argument '{shorten(name)}'"
            raise ModelError(cause, place.at(span), remedy)
        if name in found:
            raise ModelError(f"'{name}' is given twice", place.at(span), remedy)
        found[name] = value
    if missing := [name for name in names if name not in found]:
        raise ModelError(f"{head.name} needs {listing(missing)}", place, remedy)
    return Law(head.name, tuple(found[name] for name in names))


def check_numbers(law: Law, place: Place) -> None:
    """Refuse those arguments that are numbers, and out of bounds."""
    pairs = zip(FAMILIES[law.family].arguments.items(), law.arguments, strict=True)
    numbers = {}
    for (name, rule), expr in pairs:
        if all(node.op in ("number", "pi") or (node.args and not node.name) for node in walk(expr)):
            numbers[name] = number_of(expr)
            if not rule.holds(numbers[name]):
                cause = f"the {name} must be {rule.words}, not {numbers[name]:g}"
                raise ModelError(cause, place.at(expr.span))
    if numbers.get("low", -math.inf) >= numbers.get("high", math.inf):
        raise ModelError("'low' must lie below 'high'", place)
