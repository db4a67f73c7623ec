"""Options that are numbers, and the output times of `--until`, `--every` and `--start`."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.errors import ModelError, Place
from symepi.language import limits

if TYPE_CHECKING:
    from symepi.language.dates import Origin
    from symepi.language.system import Floats
    from symepi.model.model import Model

# The spans for which a model with a calendar reports each day.
_FEWEST_DAYS, _MOST_DAYS = 10, 10_000
# Taken as text, so that 0.1 is a tenth and 1/52 may be typed.
UntilOption = Annotated[
    str, typer.Option("--until", metavar="TIME", help="The last output time, or its date.")
]
EveryOption = Annotated[
    str | None,
    typer.Option(
        "--every",
        metavar="TIME",
        help="Time between outputs. [default: a hundredth of the span; with an origin, a day]",
    ),
]
StartOption = Annotated[
    str, typer.Option("--start", metavar="TIME", help="The time of the initial values.")
]


def output_times(
    until: str,
    every: str | None = None,
    start: str = "0",
    intervals: int | None = None,
    model: Model | None = None,
) -> Floats:
    """From `start` in steps of `every`, and last `until` itself, each the nearest double.

    Without `every` there are so many `intervals`; by default 100 or, with a calendar, one a day.
    """
    import numpy as np

    origin = _origin_of(model)
    first, last = exact_number(start, "--start", origin), exact_number(until, "--until", origin)
    if last < first:
        raise ModelError(f"the end lies before the start, {float(first):g}", Place(("--until",)))
    step = (last - first) / (intervals or 100) if every is None else exact_number(every, "--every")
    if origin and every is None and intervals is None and last - first >= _FEWEST_DAYS:
        step = Fraction(math.ceil((last - first) / _MOST_DAYS))
    if step <= 0 and every is not None:
        raise ModelError("the time between outputs must be positive", Place(("--every",)))
    count = math.ceil((last - first) / step) if step else 0
    if count >= limits.OUTPUT_TIMES:
        cause = f"this asks for more than the limit of {limits.OUTPUT_TIMES:,} output times"
        raise ModelError(cause, Place(("--every",)), "Choose a longer time between outputs.")
    scale = math.lcm(first.denominator, step.denominator)
    times: Floats
    if max(abs(first), abs(last), step, Fraction(1)) * scale < 2**52:
        times = (np.arange(count + 1.0) * int(step * scale) + int(first * scale)) / scale
    else:
        times = np.arange(count + 1.0) * float(step) + float(first)
    times[-1] = last
    # A step such as 0.3333333333333333 leaves a last interval that is only rounding.
    if count > 1 and last - first - (count - 1) * step < step / 10**9:
        times = np.delete(times, -2)
    return times


def _origin_of(model: Model | None) -> Origin:
    from symepi.model.model import system_of

    return None if model is None else system_of(model).origin


def given_times(model: Model, **texts: str | None) -> dict[str, Any]:
    """The options that were given and hold a time or a date, as keywords."""
    given = {name: text for name, text in texts.items() if text is not None}
    return {
        name: _plain(exact_number(x, f"--{name}", _origin_of(model))) for name, x in given.items()
    }


def _plain(value: Fraction) -> float:
    return int(value) if value.denominator == 1 else float(value)


def exact_number(text: str, option: str, origin: Origin = None) -> Fraction:
    """The value of an option that holds a number, or an expression of numbers."""
    from symepi.language.expression import constant
    from symepi.language.operations import number_of
    from symepi.language.values import read_number

    expr = read_number(text, Place((option,)), origin=origin)
    value = constant(expr)
    return Fraction(number_of(expr)) if value is None else value


def number_option(name: str, text: str) -> Any:
    """An option taken as text, so that 1e6 and 1/52 may be typed."""
    return typer.Option(f"--{name}", metavar="NUMBER", help=text)


def given_numbers(**texts: str | None) -> dict[str, Any]:
    """The options that were given, as keywords."""
    given = {name: text for name, text in texts.items() if text is not None}
    values = {name: exact_number(x, f"--{name.replace('_', '-')}") for name, x in given.items()}
    return {name: _plain(x) for name, x in values.items()}
