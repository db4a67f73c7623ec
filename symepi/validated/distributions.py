"""Distributions on ranges, as enclosed tables of their cumulative functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import flint
import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.distributions import FAMILIES, check_numbers, read_law
from symepi.language.system import Floats, Law
from symepi.language.values import is_list, read_number
from symepi.validated.balls import PRECISION, ball, ends_of
from symepi.validated.kernel import enclosed
from symepi.validated.problem import read_level
from symepi.validated.start import Range


def _normal(z: Any) -> Any:
    return (z / flint.arb(2).sqrt()).erf()


def _triangular(u: Any, mode: Any) -> Any:
    rise, fall = u * u / mode, 1 - (1 - u) * (1 - u) / (1 - mode)
    return u if u in (0, 1) else rise if u < mode else fall if u > mode else rise.union(fall)


def _odd(function: Callable[[Any], Any], z: Any) -> Any:
    """A rising function of z >= 0 that is 0 at 0, continued to both signs."""
    height = _from_zero(function, abs(z))
    return height if z >= 0 else -height if z <= 0 else height.union(-height)


def _from_zero(function: Callable[[Any], Any], x: Any, at_zero: int = 0) -> Any:
    """A rising function of x > 0, which keeps its limit `at_zero` below that."""
    floor = flint.arb(at_zero)
    return function(x) if x > 0 else floor if x <= 0 else floor.union(function(x.upper()))


def _beta(x: Any, a: Any, b: Any) -> Any:
    if x < 0.5:
        return _from_zero(lambda own: own.beta_lower(a, b, regularized=1), x)
    return 1 - _from_zero(lambda own: own.beta_lower(b, a, regularized=1), 1 - x)


def _student(z: Any, df: Any) -> Any:
    return _odd(lambda own: _beta(own * own / (df + own * own), flint.arb(0.5), df / 2), z)


# A constant plus a multiple of each continuous family's cumulative function.
_RISING: dict[str, Callable[..., Any]] = {
    "normal": lambda x, mean, sd: _normal((x - mean) / sd),
    "lognormal": lambda x, mu, sigma: _from_zero(lambda y: _normal((y.log() - mu) / sigma), x, -1),
    "laplace": lambda x, mean, scale: _odd(lambda z: -(-z).expm1(), (x - mean) / scale),
    "student_t": lambda x, df, mean, scale: _student((x - mean) / scale, df),
    "gamma": lambda x, k, scale: _from_zero(lambda y: y.gamma_lower(k, regularized=1), x / scale),
    "beta": _beta,
    "uniform": lambda x, low, high: x.max(low).min(high),
    "loguniform": lambda x, low, high: x.max(low).min(high).log(),
}
# Written as a name or a mapping, these span the range, with their arguments.
_SPANNING = {"uniform": (), "beta": ("a", "b"), "triangular": ("mode",)}


def cumulative_table(given: Any, over: Range, cells: int) -> Floats:
    """Row j encloses the probability of the first j / cells of the range, a binary fraction."""
    place = Place(("distributions", over.name))
    law, spans = _read(given, place)
    name = law.family
    if name == "uniform" and spans:
        return np.repeat(np.arange(cells + 1.0)[:, None] / cells, 2, axis=1)
    if name in ("lognormal", "gamma") and over.ends[0] < 0 and isinstance(given, Mapping):
        raise ModelError(f"a {name} distribution needs a range without negative values", place)
    with flint.ctx.workprec(4 * PRECISION if name.endswith("normal") else PRECISION):
        low, high = ball(*enclosed(over.low)), ball(*enclosed(over.high))
        balls = [ball(*read_level(argument, *place.key)) for argument in law.arguments]
        if name == "triangular":
            if balls[0] < low or balls[0] > high:
                raise ModelError("the mode lies outside the range", place)
            balls = [(balls[0] - low) / (high - low)]
        rising = _triangular if name == "triangular" else _RISING[name]
        shares = (flint.arb(j) / cells for j in range(cells + 1))
        rises = [rising(u if spans else low * (1 - u) + high * u, *balls) for u in shares]
        total = rises[-1] - rises[0]
        if not total > 0:
            cause = "the distribution puts too little probability on the range to work with"
            raise ModelError(cause, place, "Check its arguments against the range.")
        table = np.clip([ends_of((rise - rises[0]) / total) for rise in rises], 0, 1)
    table[0], table[-1] = 0, 1
    return table


def _read(given: Any, place: Place) -> tuple[Law, bool]:
    """The law, and whether it spans the range instead of being cut off at it."""
    spans = False
    if isinstance(given, Law):
        law = given
    elif isinstance(given, str) and "(" in given:
        law, place = read_law(given, place), place.holding(given)
    else:
        name, values = _named(given, place)
        law, spans = Law(name, tuple(values)), name in _SPANNING
    law = Law(law.family, tuple(read_number(value, place) for value in law.arguments))
    if law.family not in (*_RISING, *_SPANNING):
        raise ModelError(f"{law.family} gives counts, which cannot be enclosed", place)
    if law.arguments and law.family in FAMILIES:
        check_numbers(law, place)
    return law, spans


def _named(given: Any, place: Place) -> tuple[str, Sequence[Any]]:
    name = given
    values: Any = []
    if isinstance(given, Mapping) and len(given) == 1:
        ((name, values),) = given.items()
    known = {family: tuple(FAMILIES[family].arguments) for family in _RISING} | _SPANNING
    if not isinstance(name, str) or name not in known:
        forms = f'Write "uniform" or, say, "normal(mean, sd)". There are {listing(known)}.'
        cause = f"{shorten(repr(name))} is not a distribution"
        raise ModelError(cause, place, suggest(name, known, forms))
    values = values if is_list(values) else [values]
    if len(values) != len(known[name]):
        raise ModelError(f"expected {{'{name}': [{', '.join(known[name])}]}}", place)
    return name, values
