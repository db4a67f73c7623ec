"""Every operation of expressions and of graphs, stated once.

A new smooth function needs a record here, with its `slope`, and its C spelling in scalar.h.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from symepi.language import limits

if TYPE_CHECKING:
    from symepi.language.expression import Expr

# Whether a result has a property, given which of the arguments have it.
Rule = Callable[[Iterable[bool]], bool]


def never(args: Iterable[bool]) -> bool:
    return False


def always(args: Iterable[bool]) -> bool:
    return True


def first(args: Iterable[bool]) -> bool:
    return next(iter(args))


def branches(args: Iterable[bool]) -> bool:
    return all(islice(args, 1, None))


@dataclass(frozen=True)
class Operation:
    """What is true of an operation wherever its value is defined. Nothing here is a guess.

    `exact` works on rationals, and gives None where the result is not one. An operation that
    `chains` takes more arguments than its `arity` in an expression. One that is `rising` falls
    with none of its arguments. `slope(x, y)` is the derivative of the function y of x, on nodes.
    """

    arity: int
    numpy: Callable[..., Any]
    exact: Callable[..., Fraction | int | None] = lambda *values: None
    shape: Literal["smooth", "kink", "jump", "logic", "poles"] = "smooth"
    zero: Rule = never
    non_negative: Rule = never
    rising: bool = False
    chains: bool = False
    commutes: bool = False
    is_function: bool = False
    slope: Callable[[Any, Any], Any] | None = None


def _function(numpy: Callable[..., Any], **facts: Any) -> Operation:
    return Operation(1, numpy, is_function=True, **facts)


def _chain(numpy: Callable[..., Any], exact: Callable[..., Any], **facts: Any) -> Operation:
    return Operation(2, numpy, exact, chains=True, commutes=True, **facts)


def _comparison(test: Callable[..., Any], **facts: Any) -> Operation:
    return Operation(2, _truth(test), test, "jump", non_negative=always, **facts)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: test(*values) * np.float64(1)


def _divide(top: Any, bottom: Any) -> Any:
    return top / (bottom + ((top == 0) & (bottom == 0)))


def _scale(value: Any, factor: Any) -> Any:
    return np.where(value == 0, 0.0, value * factor)


def _select(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition != 0, yes, no)


def _factorial(value: Any) -> Any:
    from scipy.special import gamma

    return gamma(value + 1)


def _factorial_slope(x: Any, y: Any) -> Any:
    # A central difference: only error estimates rely on it.
    step = Fraction(1, 2**17)
    return ((x + step).apply("factorial") - (x - step).apply("factorial")) * (1 / (2 * step))


def _exact_power(base: Fraction, exponent: Fraction) -> Fraction | None:
    if exponent.denominator != 1 or (not base and exponent < 0):
        return None
    if (_bits(base) - 1) * abs(exponent) > limits.EXACT_BITS:
        raise OverflowError
    return base ** int(exponent)


_KEEPS_SIGN: dict[str, Any] = {"zero": all, "non_negative": all, "rising": True}
_LOGIC: dict[str, Any] = {"shape": "logic", "non_negative": always}
_CHOICE = Operation(3, _select, lambda c, yes, no: yes if c else no, "smooth", branches, branches)

# Only expressions have `inv`, `if`, `gt` and `ge`; only graphs `sub`, `div`, `scale`, `positive`
# and `select`.
OPERATIONS: dict[str, Operation] = {
    "add": _chain(operator.add, operator.add, **_KEEPS_SIGN),
    "sub": Operation(2, operator.sub, operator.sub, zero=all),
    "neg": Operation(1, operator.neg, operator.neg, zero=all),
    "mul": _chain(operator.mul, operator.mul, zero=any, non_negative=all),
    "scale": Operation(2, _scale, operator.mul, zero=any, non_negative=all),
    "inv": Operation(1, np.reciprocal, lambda a: 1 / a if a else None, non_negative=all),
    "div": Operation(2, _divide, lambda a, b: a / b if b else None, zero=first, non_negative=all),
    "pow": Operation(2, np.power, _exact_power, non_negative=first),
    "exp": _function(
        np.exp, exact={0: 1}.get, non_negative=always, rising=True, slope=lambda x, y: y
    ),
    "log": _function(np.log, exact={1: 0}.get, rising=True, slope=lambda x, y: 1 / x),
    "sqrt": _function(
        np.sqrt, zero=all, non_negative=always, rising=True, slope=lambda x, y: 1 / (y + y)
    ),
    "sin": _function(np.sin, zero=all, slope=lambda x, y: x.apply("cos")),
    "cos": _function(np.cos, exact={0: 1}.get, slope=lambda x, y: -x.apply("sin")),
    "tanh": _function(np.tanh, **_KEEPS_SIGN, slope=lambda x, y: 1 - y * y),
    "atan": _function(np.arctan, **_KEEPS_SIGN, slope=lambda x, y: 1 / (1 + x * x)),
    "abs": _function(np.abs, exact=abs, shape="kink", zero=all, non_negative=always),
    "floor": _function(np.floor, exact=math.floor, shape="jump", **_KEEPS_SIGN),
    "ceil": _function(np.ceil, exact=math.ceil, shape="jump", **_KEEPS_SIGN),
    "factorial": _function(_factorial, shape="poles", non_negative=all, slope=_factorial_slope),
    "min": _chain(np.minimum, min, shape="kink", is_function=True, **_KEEPS_SIGN),
    "max": _chain(
        np.maximum, max, shape="kink", is_function=True, zero=all, non_negative=any, rising=True
    ),
    # A kink that only a solver's overshoot reaches.
    "positive": Operation(
        1, lambda a: np.maximum(a, 0.0), lambda a: max(a, 0), "smooth", all, always, rising=True
    ),
    **{op: _comparison(getattr(operator, op)) for op in ("lt", "le", "gt", "ge")},
    **{op: _comparison(getattr(operator, op), commutes=True) for op in ("eq", "ne")},
    "and": _chain(_truth(np.logical_and), lambda a, b: bool(a and b), zero=any, **_LOGIC),
    "or": _chain(_truth(np.logical_or), lambda a, b: bool(a or b), zero=all, **_LOGIC),
    "not": Operation(1, _truth(np.logical_not), operator.not_, **_LOGIC),
    # The jump of a choice is that of its condition.
    "if": _CHOICE,
    "select": _CHOICE,
}


def shaped(*shapes: str) -> frozenset[str]:
    return frozenset(op for op, operation in OPERATIONS.items() if operation.shape in shapes)


FUNCTIONS = tuple(op for op, operation in OPERATIONS.items() if operation.is_function)
JUMPS, KINKS, LOGIC = shaped("jump"), shaped("kink"), shaped("logic")


def fold(op: str, values: list[Fraction]) -> Fraction | None:
    """One operation on rationals, or None if the result is not rational.

    Raises OverflowError if the exact result would be too long to hold.
    """
    if op not in OPERATIONS:
        return None
    operation = OPERATIONS[op]

    def exactly(*args: Any) -> Any:
        value = operation.exact(*args)
        if value is not None and _bits(value := Fraction(value)) > limits.EXACT_BITS:
            raise OverflowError
        return value

    result: Fraction | None = reduce(exactly, values) if operation.chains else exactly(*values)
    return result


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def number_of(expr: Expr) -> float:
    """The value of an expression without names; NaN or infinite if it has none."""
    return float(_value(expr))


def _value(expr: Expr) -> Any:
    if not expr.args:
        return {"number": expr.value, "pi": math.pi}[expr.op]
    args = [_value(arg) for arg in expr.args]
    if all(isinstance(arg, Fraction) for arg in args):
        value = fold(expr.op, args)
        if value is not None:
            return value
    operation, floats = OPERATIONS[expr.op], [np.float64(float(arg)) for arg in args]
    with np.errstate(all="ignore"):
        return reduce(operation.numpy, floats) if operation.chains else operation.numpy(*floats)
