"""Evaluate graph nodes with NumPy: starting values, messages and numerical analysis."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symepi.ir.graph import SCALAR, Node, Slot, Table, reachable
from symepi.language.operations import OPERATIONS


def positions_of(slot: Slot) -> Any:
    return slot.values if isinstance(slot, Table) else slot


class Evaluator:
    """Computes fixed nodes from arrays indexed [slot], or [slot, case] for many cases at once.

    A scalar node gives shape () or (cases,), any other (elements,) or (elements, cases), or
    something that broadcasts to these. Callers silence NumPy's warnings and check the results.
    """

    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots = list(roots)
        self._nodes = reachable(roots)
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
                values[node] = _rearranged(node, values, cases)
        return values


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
