"""Enclose rationals in doubles, and turn graph nodes into a program that a kernel runs."""

from __future__ import annotations

import math
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from symepi.ir.graph import Node, reachable
from symepi.language.system import Floats

# In the order of the enumeration in program.h.
OPERATIONS = (
    *("exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "number", "input", "pi", "add"),
    *("sub", "neg", "mul", "scale", "div", "pow", "abs", "positive", "min", "max"),
    *("floor", "ceil", "lt", "le", "eq", "ne", "and", "or", "not", "select"),
)
# With the time, these are the MOST_VARIABLES of taylor_model.h.
MOST_RANGES = 32
_LARGEST = Fraction(sys.float_info.max)


def outward(value: Fraction) -> tuple[float, float]:
    """The nearest doubles on either side. Exact comparisons make this hold in any rounding mode."""
    if abs(value) > _LARGEST:
        return -math.inf, math.inf
    low = high = float(value)
    while Fraction(low) > value:
        low = math.nextafter(low, -math.inf)
    while Fraction(high) < value:
        high = math.nextafter(high, math.inf)
    return low, high


@dataclass(frozen=True, eq=False)
class Program:
    """`lines` as in program.h, and the line of each root."""

    lines: Floats
    roots: NDArray[np.int32]


def program_of(roots: Sequence[Node], inputs: Sequence[Hashable] = ()) -> Program:
    """A node `input` stands for the variable at the position of its `data` in `inputs`."""
    line_of = {node: k for k, node in enumerate(reachable(roots))}
    lines = np.zeros((len(line_of), 4))
    for node, k in line_of.items():
        arguments: Sequence[float] = [line_of[arg] for arg in node.args]
        if node.op == "number":
            arguments = outward(node.data)
        elif node.op == "input":
            arguments = [inputs.index(node.data)]
        lines[k, : 1 + len(arguments)] = OPERATIONS.index(node.op), *arguments
    return Program(lines, np.array([line_of[root] for root in roots], np.int32))
