"""Scalar nodes as a Python function on floats, where NumPy's cost for each call would dominate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symepi.ir.evaluate import positions_of
from symepi.ir.graph import SCALAR, Node, reachable
from symepi.language.operations import OPERATIONS

# These never raise, and round as NumPy does.
_INFIX = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "neg": "-{}"}
_INFIX |= {"select": "{1} if {0} else {2}", "eq": "1.0 * ({} == {})"}


def on_floats(stores: Sequence[tuple[str, Any, Node]]) -> Callable[[Any, Any, float], None] | None:
    """A function of memoryviews `p` and `x` and the time, which sets each array's slot in turn.

    None if the stores run over strata.
    """
    scope: dict[str, Any] = {"call": _call}
    lines = ["def function(p, x, t):", "pass"]
    for array, slot, root in stores:
        names: dict[Node, str] = {}
        for node in reachable([root]):
            args, name = [names[arg] for arg in node.args], f"v{len(lines)}"
            if node.domain is not SCALAR or np.ndim(slot):
                return None
            if node.op == "load":
                text = f"{node.data[0]}[{np.ravel(positions_of(node.data[1]))[0]}]"
            elif node.op in ("number", "pi", "time"):
                text = (
                    "t"
                    if node.op == "time"
                    else repr(float(node.data or np.pi * (node.op == "pi")))
                )
            elif node.op in OPERATIONS:
                text = _INFIX.get(node.op, f"call({node.op!r}, {', '.join(args)})").format(*args)
            else:
                return None
            names[node] = name
            lines.append(f"{name} = {text}")
        lines.append(f"{array}[{slot}] = {names[root]}")
    # The text holds only numbers and the names of operations, and nothing that a user wrote.
    exec("\n    ".join(lines), scope)
    function: Callable[[Any, Any, float], None] = scope["function"]
    return function


def _call(op: str, *values: float) -> float:
    if op == "div" and values[1]:
        return values[0] / values[1]
    with np.errstate(all="ignore"):
        return float(OPERATIONS[op].numpy(*map(np.float64, values)))
