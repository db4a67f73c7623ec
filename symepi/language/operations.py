"""The operations of the language, on numbers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from symepi.language.expression import Expr, constant


def _divide(top: Any, bottom: Any) -> Any:
    return top / (bottom + ((top == 0) & (bottom == 0)))


def _factorial(value: Any) -> Any:
    from scipy.special import gamma

    return gamma(value + 1)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: test(*values) * np.float64(1)


OPERATIONS: dict[str, Callable[..., Any]] = {
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "neg")},
    **{op: getattr(np, op) for op in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    **{op: getattr(np, op) for op in ("abs", "floor", "ceil")},
    **{op: _truth(getattr(operator, op)) for op in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{op: _truth(getattr(np, f"logical_{op}")) for op in ("and", "or", "not")},
    "atan": np.arctan,
    "factorial": _factorial,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "div": _divide,
    "scale": lambda value, factor: np.where(value == 0, 0.0, value * factor),
    "positive": lambda value: np.maximum(value, 0.0),
    "select": lambda condition, yes, no: np.where(condition != 0, yes, no),
}


def number_of(expr: Expr) -> float:
    """The value of an expression without names; NaN or infinite if it has none."""
    value = constant(expr)
    if value is not None:
        return float(value)
    if expr.op == "pi":
        return math.pi
    args = [np.float64(number_of(arg)) for arg in expr.args]
    with np.errstate(all="ignore"):
        if expr.op == "inv":
            return float(1 / args[0])
        operation = OPERATIONS["select" if expr.op == "if" else expr.op]
        if expr.op not in ("add", "mul", "min", "max", "and", "or"):
            return float(operation(*args))
        result = args[0]
        for arg in args[1:]:
            result = operation(result, arg)
        return float(result)
