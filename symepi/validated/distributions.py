"""Distributions on ranges, as enclosed tables of their cumulative functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.system import Floats
from symepi.language.values import is_list
from symepi.validated.balls import PRECISION, ball, ends_of
from symepi.validated.kernel import enclosed
from symepi.validated.problem import read_level
from symepi.validated.start import Range


@dataclass(frozen=True)
class _Family:
    """`rising(x, u, *arguments)` is a constant plus a multiple of the cumulative function, at the
    value x and the share u of the range. The arguments from `first_positive` on are above 0."""

    arguments: tuple[str, ...]
    first_positive: int
    rising: Callable[..., Any]


def _normal(z: Any) -> Any:
    return (z / flint.arb(2).sqrt()).erf()


def _triangular(u: Any, mode: Any) -> Any:
    rise, fall = u * u / mode, 1 - (1 - u) * (1 - u) / (1 - mode)
    return u if u in (0, 1) else rise if u < mode else fall if u > mode else rise.union(fall)


_FAMILIES = {
    "uniform": _Family((), 0, lambda x, u: u),
    "normal": _Family(("mean", "sd"), 1, lambda x, u, mean, sd: _normal((x - mean) / sd)),
    "lognormal": _Family(
        ("mean of the log", "sd of the log"),
        1,
        lambda x, u, mean, sd: flint.arb(-1) if x == 0 else _normal((x.log() - mean) / sd),
    ),
    "gamma": _Family(
        ("shape", "scale"), 0, lambda x, u, k, scale: (x / scale).gamma_lower(k, regularized=1)
    ),
    "beta": _Family(
        ("a", "b"), 0, lambda x, u, a, b: u if u in (0, 1) else u.beta_lower(a, b, regularized=1)
    ),
    "triangular": _Family(("mode",), 1, lambda x, u, mode: _triangular(u, mode)),
}


def cumulative_table(given: Any, over: Range, cells: int) -> Floats:
    """Row j encloses the probability of the first j / cells of the range, a binary fraction."""
    place = Place(("distributions", over.name))
    name, arguments = _read(given, place)
    if name == "uniform":
        return np.repeat(np.arange(cells + 1.0)[:, None] / cells, 2, axis=1)
    if name in ("lognormal", "gamma") and over.ends[0] < 0:
        raise ModelError(f"a {name} distribution needs a range without negative values", place)
    with flint.ctx.workprec(4 * PRECISION if name.endswith("normal") else PRECISION):
        low, high = ball(*enclosed(over.low)), ball(*enclosed(over.high))
        balls = [ball(*argument) for argument in arguments]
        if name == "triangular":
            if balls[0] < low or balls[0] > high:
                raise ModelError("the mode lies outside the range", place)
            balls = [(balls[0] - low) / (high - low)]
        shares = (flint.arb(j) / cells for j in range(cells + 1))
        rises = [_FAMILIES[name].rising(low * (1 - u) + high * u, u, *balls) for u in shares]
        total = rises[-1] - rises[0]
        if not total > 0:
            cause = "the distribution puts too little probability on the range to work with"
            raise ModelError(cause, place, "Check its arguments against the range.")
        table = np.clip([ends_of((rise - rises[0]) / total) for rise in rises], 0, 1)
    table[0], table[-1] = 0, 1
    return table


def _read(given: Any, place: Place) -> tuple[str, list[tuple[float, float]]]:
    name = given
    values: Any = []
    if isinstance(given, Mapping) and len(given) == 1:
        ((name, values),) = given.items()
    if not isinstance(name, str) or name not in _FAMILIES:
        forms = (
            f'Write "uniform" or, say, {{"normal": [mean, sd]}}. There are {listing(_FAMILIES)}.'
        )
        cause = f"{shorten(repr(name))} is not a distribution"
        raise ModelError(cause, place, suggest(name, _FAMILIES, forms))
    family, values = _FAMILIES[name], values if is_list(values) else [values]
    if len(values) != len(family.arguments):
        raise ModelError(f"expected {{'{name}': [{', '.join(family.arguments)}]}}", place)
    arguments = [read_level(value, *place.key) for value in values]
    for label, (low, _) in list(zip(family.arguments, arguments, strict=True))[
        family.first_positive :
    ]:
        if low <= 0:
            raise ModelError(f"the {label} must be above 0", place)
    return name, arguments
