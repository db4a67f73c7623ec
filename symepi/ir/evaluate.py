"""Evaluate graph nodes with NumPy: starting values, messages and numerical analysis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from symepi.ir.axes import Contraction
from symepi.ir.graph import SCALAR, Node, Slot, Table, inputs_of, operands_of, reachable, table_of
from symepi.language.operations import OPERATIONS


def positions_of(slot: Slot) -> Any:
    return slot.values if isinstance(slot, Table) else slot


def reach_of(slot: Slot) -> Any:
    """As `positions_of`, but without the repeats of a contraction, which reads each many times."""
    view = slot.slice if isinstance(slot, Table) else None
    if view is None or view.inside:
        return positions_of(slot)
    shape = tuple(n if step else 1 for n, step in zip(view.shape, view.strides, strict=True))
    return replace(view, shape=shape).positions()


def states_read(roots: Iterable[Node], count: int) -> NDArray[np.bool_]:
    """Which of the `count` states the roots read."""
    is_read = np.zeros(count, dtype=bool)
    for node in reachable(roots):
        if node.op == "load" and node.data[0] == "x":
            is_read[reach_of(node.data[1])] = True
    return is_read


class Evaluator:
    """Computes fixed nodes from arrays indexed [slot], or [slot, case] for many cases at once.

    A scalar node gives shape () or (cases,), any other (elements,) or (elements, cases), or
    something that broadcasts to these. Callers silence NumPy's warnings and check the results.
    """

    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots = list(roots)
        self._nodes = reachable(roots, inputs=inputs_of)
        self._numbers = {n: np.float64(float(n.data)) for n in self._nodes if n.op == "number"}

    def __call__(self, arrays: Mapping[str, Any], time: Any = 0.0) -> list[Any]:
        values = self.all_values(arrays, time)
        return [values[root] for root in self.roots]

    def all_values(self, arrays: Mapping[str, Any], time: Any = 0.0) -> dict[Node, Any]:
        values: dict[Node, Any] = dict(self._numbers)
        for node in self._nodes:
            op = node.op
            if op in OPERATIONS:
                values[node] = OPERATIONS[op].numpy(*[values[arg] for arg in node.args])
            elif op == "load":
                array, slot = node.data
                value = arrays[array][positions_of(slot)]
                values[node] = value[0] if node.domain is SCALAR and type(slot) is Table else value
            elif op == "time":
                values[node] = np.float64(time)
            elif op != "number":
                cases = next(iter(arrays.values())).shape[1:]
                if operands := operands_of(node):
                    views = [_view(operand, arrays, values) for operand in operands]
                    values[node] = _contracted(node, views, cases)
                else:
                    values[node] = _rearranged(node, values, cases)
        return values


def _view(operand: Node, arrays: Mapping[str, Any], values: Mapping[Node, Any]) -> Any:
    """Indexed by all axes of the terms, and then by case; of length 1 along those it lacks."""
    table = table_of(operand)
    assert table and table.slice
    whole = arrays[operand.data[0]] if operand.op == "load" else values[operand.args[0]]
    flat, strides = whole.reshape(len(whole), -1)[table.slice.base :], table.slice.strides
    shape = [size if stride else 1 for size, stride in zip(table.slice.shape, strides, strict=True)]
    steps = [stride * flat.strides[0] for stride in strides]
    return as_strided(flat, (*shape, flat.shape[1]), (*steps, flat.strides[1]))


def _contracted(node: Node, views: list[Any], cases: tuple[int, ...]) -> Any:
    """In a product of two operands, zero times anything is zero."""
    contraction: Contraction = node.data[0].content
    case = len(contraction.shape)
    lengths = [*contraction.shape, max(view.shape[-1] for view in views)]
    kept = [*range(contraction.kept), case]
    present = [axis for axis in kept if lengths[axis] > 1]

    def total(*factors: Any) -> Any:
        pairs = [(f.squeeze(), [k for k, n in enumerate(f.shape) if n > 1]) for f in factors]
        result = np.einsum(*(x for pair in pairs for x in pair), present, optimize=len(pairs) > 1)
        return result.reshape(contraction.size, -1)

    result = total(*views)
    if len(views) > 1 and np.isnan(result).any():
        result = total(*(np.where(np.isfinite(view), view, 0.0) for view in views))
        for first, second in (views, views[::-1]):
            for special in (math.inf, -math.inf, math.nan):
                found = np.isnan(first) if math.isnan(special) else first == special
                for sign in (1, -1) if found.any() else ():
                    met = total(found * 1.0, ~(sign * second <= 0) * 1.0) > 0
                    result = result + np.where(met, sign * special, 0.0)
    result = result.reshape(contraction.size, *(-1 for _ in cases[:1]), *cases[1:])
    return result[0] if node.domain is SCALAR else result


def _rearranged(node: Node, values: Mapping[Node, Any], cases: tuple[int, ...]) -> Any:
    if node.op == "pi":
        return np.float64(math.pi)
    if node.op == "position":
        result = node.data.values.astype(float).reshape(-1, *[1] * len(cases))
    else:
        (arg,) = node.args
        size = arg.domain.size if node.op == "gather" else node.data[1].size
        padded = np.zeros((size + 1, *cases))
        padded[:size] = values[arg]
        if node.op == "gather":
            result = padded[node.data.values]
        else:
            offsets = node.data[0].values
            result = np.add.reduceat(padded, offsets, axis=0)[:-1]
            result[offsets[:-1] == offsets[1:]] = 0
    return result[0] if node.domain is SCALAR else result
