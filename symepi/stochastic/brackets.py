"""Bounds of the rates while each count stays within a bracket. See Thanh, Priami and Zunino,
"Efficient rejection-based simulation of biochemical reactions with stochastic noise and delays"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.arithmetic import DOUBLE
from symepi.codegen.loops import LoopPrinter
from symepi.codegen.lowering import Lowering
from symepi.codegen.printer import Memory, Printer, bare, is_constant
from symepi.ir.axes import row_major
from symepi.ir.graph import (
    SCALAR,
    STATE,
    TIME,
    Node,
    Store,
    inputs_of,
    operands_of,
    reachable,
    table_of,
)
from symepi.ir.intervals import Bounds, bounds_over
from symepi.ir.signs import non_negative
from symepi.language.system import Integers
from symepi.model.switches import SwitchedRates
from symepi.stochastic.propensity_derivatives import watched_states

_MOVES = STATE | TIME
# Zeros around each array of sums: a gather reads one at -1, and a vector spills over the end.
_MARGIN = 8
# The cost of an operation on one element of a dense domain, against one through index tables.
_COST_IN_A_VECTOR = 0.1


class Brackets:
    """`rates` are 0 where a reaction lacks what it needs."""

    def __init__(self, dynamics: SwitchedRates, rates: Sequence[Node]) -> None:
        self.dynamics, self.network, self.rates = dynamics, dynamics.network, rates
        nodes = reachable(rates)
        linear = [node for node in nodes if _is_linear(node)]
        self._weights = {_weights_and_vector(node)[0] for node in linear}
        self._terms = {node.args[0] for node in linear}
        self._non_negative = non_negative(rates, self._is_taken_as_non_negative)
        # The bounds hold if these constants are at least 0, which the kernel checks.
        self._factors = dict.fromkeys(
            arg
            for node in nodes
            if node.depends & _MOVES == STATE
            for arg in node.args
            if arg in self._non_negative and arg not in self._weights
            if arg.depends and not arg.depends & _MOVES
        )
        ends = bounds_over(
            dynamics.graph, [*rates, *linear], dynamics.low, dynamics.high, self._rule
        )
        self.bounds = ends[: len(rates)]
        # Each sum that follows its changed terms, with -1 for a floor and 1 for a ceiling.
        self.sums = {
            node: end
            for pair in ends[len(rates) :]
            for node, end in zip(pair, (-1, 1), strict=True)
            if _is_linear(node)
        }

    def _is_taken_as_non_negative(self, node: Node) -> bool | None:
        if node.depends & TIME:
            return False
        if _is_operand(node) and not node.depends & STATE:
            # The kernel checks the weights of the sums that it updates, and no others.
            return node in self._weights
        return node.op == "load" or None

    def _rule(self, node: Node, args: list[Bounds]) -> Bounds | None:
        graph = node.graph
        if node.op == "load":
            low, high = (graph.load(name, node.data[1], node.domain) for name in ("low", "high"))
            return low, high
        is_rising = node.op in ("mul", "scale", "div") and self._non_negative.issuperset(node.args)
        if not is_rising and node not in self._terms:
            return None
        (a, b), (c, d) = args[0], args[1][:: -1 if node.op == "div" else 1]
        return graph.rebuilt(node, [a, c]), graph.rebuilt(node, [b, d])

    @cached_property
    def cost(self) -> float:
        """Of new bounds after one count has left its bracket, in operations on one number."""
        cost = _COST_IN_A_VECTOR * self.network.instance_count
        for node in reachable([end for pair in self.bounds for end in pair], inputs=inputs_of):
            if node.depends & STATE:
                is_summed = node.op == "sum" and node not in self.sums
                size = node.data[1].size if is_summed else node.domain.size
                is_dense = operands_of(node) if node.op == "sum" else node.domain.shape
                cost += size * (_COST_IN_A_VECTOR if is_dense else 1)
        return cost

    def context(self, lowering: Lowering) -> dict[str, Any]:
        """For `kernels/stochastic/ssa_brackets.pyx.j2`."""
        memory, per_instance = lowering.memory, self.dynamics.per_instance
        floors, ceilings = (
            per_instance(array, [pair[end] for pair in self.bounds])
            for end, array in enumerate(("floors", "ceilings"))
        )
        stores = [store for pair in zip(floors, ceilings, strict=True) for store in pair]
        negatives = [
            Store("count", 0, node.apply("lt", 0), node.domain, accumulate=True)
            for node in self._factors
        ]
        nodes = reachable(self.rates, is_constant)
        gathered = {node.args[0] for node in nodes if node.op == "gather"}
        stages = [n for n in nodes if not is_constant(n) and (n.op == "sum" or n in gathered)]
        names = {stage: f"shared_{number}" for number, stage in enumerate(stages)}
        functions = [
            (name, _Reader(memory, names).stage(node))
            for node, name in names.items()
            if node.depends & _MOVES
        ]
        functions += [
            (f"rate_{number}", _Reader(memory, names).rate(rate))
            for number, rate in enumerate(self.rates)
        ]
        return {
            "rate_bounds": _BoundsPrinter(memory, self.sums).body(stores),
            "negative_factors": lowering.in_doubles(negatives, hoist=False),
            "element_functions": functions,
            "flow_count": len(self.rates),
        }

    @cached_property
    def _plans(self) -> tuple[Integers, int]:
        """Where each plan starts, then the plans; and the doubles that they need."""
        plans, words = [], _MARGIN
        for node in self.sums:
            plans.append(_plan(node, words))
            words = int(plans[-1][1] + plans[-1][3]) + _MARGIN
        starts = len(plans) + np.cumsum([0, *map(len, plans)])
        return np.concatenate([starts[:-1], *plans]), words

    def kept_words(self) -> int:
        return 2 * self.network.state_count + self._plans[1]

    def tables(self) -> dict[str, NDArray[Any]]:
        network = self.network
        return {
            "plans": self._plans[0],
            "flow_starts": np.array([*(f.first for f in network.flows), network.instance_count]),
            "watched": watched_states(network),
        }


def _is_operand(node: Node) -> bool:
    table = table_of(node)
    return bool(table and table.slice and table.slice.operand is not None)


def _is_linear(node: Node) -> bool:
    """Whether this is a contraction of constant weights with a function of the state."""
    kinds = sorted(operand.depends & _MOVES for operand in operands_of(node))
    return kinds == [0, STATE]


def _weights_and_vector(node: Node) -> list[Node]:
    return sorted(operands_of(node), key=lambda operand: operand.depends & STATE)


def _plan(node: Node, first_word: int) -> Integers:
    """The struct Plan of `support/brackets.h`."""
    contraction = node.data[0].content
    shape, kept = contraction.shape, contraction.kept
    weights, vector = (
        contraction.strides[operands_of(node).index(operand)]
        for operand in _weights_and_vector(node)
    )
    strides = np.array([row_major(shape[:kept]) + (0,) * (len(shape) - kept), weights, vector]).T

    def places(axes: Integers) -> Any:
        lengths = [shape[axis] for axis in axes]
        return np.indices(lengths).reshape(len(axes), math.prod(lengths)).T @ strides[axes]

    own, fan = (places(np.flatnonzero((strides[:, 2] != 0) == has)) for has in (True, False))
    firsts = np.full((own[:, 2].max() + 1, 2), -1)
    firsts[own[:, 2]] = own[:, :2]
    is_contiguous = (fan[:, :2] == np.arange(len(fan))[:, None]).all()
    seen, count = first_word + contraction.size + _MARGIN, own[:, 1].max() + fan[:, 1].max() + 1
    header = [first_word, seen, contraction.size, len(firsts), count, len(fan), is_contiguous]
    return np.concatenate([header, firsts.ravel(), fan[:, :2].ravel()])


class _BoundsPrinter(LoopPrinter):
    def __init__(self, memory: Memory, sums: dict[Node, int]) -> None:
        super().__init__(memory, DOUBLE)
        self.sums = sums

    def _sum(self, node: Node) -> None:
        if node not in self.sums:
            return super()._sum(node)
        starts = ", ".join(
            self._start(self._array(o.args[0]), o.data) if o.args else self._start(*o.data)
            for o in _weights_and_vector(node)
        )
        call = f"update_sums(sums, {list(self.sums).index(node)}, {starts}, {self.sums[node]})"
        if node.domain is SCALAR:
            self.scalars[node] = self.local(f"{call}[0]")
        else:
            self.in_memory[node] = self.local(call, "Doubles")


class _Reader(Printer):
    """Prints a function that returns element `i` of a node, from the state alone.

    A stage is a sum, or what is gathered. It is computed at most once for each `reading`.
    """

    def __init__(self, memory: Memory, stages: dict[Node, str]) -> None:
        super().__init__(memory, DOUBLE)
        self.stages = dict(stages)

    def rate(self, node: Node) -> str:
        self.emit(f"return {self._element(node)}")
        return self.text()

    def stage(self, node: Node) -> str:
        del self.stages[node]
        value, stamp = (self.memory.buffer((role, node), node.domain) for role in ("value", "read"))
        self.emit(f"if {stamp}[i] != reading and i >= 0:")
        self.depth += 1
        self.emit(f"{value}[i], {stamp}[i] = {self._element(node)}, reading")
        self.depth -= 1
        self.emit(f"return {value}[i]")
        return self.text()

    def _element(self, node: Node) -> str:
        self.count_uses([node])
        return bare(self.value(node, "i", {}))

    def is_given(self, node: Node) -> bool:
        return is_constant(node) or node in self.stages

    def given(self, node: Node, element: str) -> str:
        if is_constant(node):
            return super().given(node, element)
        if not node.depends & _MOVES:
            return f"{self.memory.array(node, 'double')}[{element}]"
        return f"{self.stages[node]}(m, t, x, {element}, reading)"

    def gathered(self, node: Node, element: str) -> str:
        return self.given(node.args[0], self.position(node.data, element))
