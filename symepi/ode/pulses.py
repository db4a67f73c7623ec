"""Notice a smooth pulse in time that lies within a step, where no stage might sample it.

A rate can be flat and then move only through a function that saturates, a quotient or a high
power. Interval bounds of those over the step show what its two ends do not. The state stands still.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from symepi.ir.graph import TIME, Node, Store, reachable
from symepi.ir.intervals import Bounds, bounds_over, magnitude
from symepi.model.branches import HeldRates
from symepi.model.switches import SwitchedRates

# What lies within a step may pass what its ends show by this factor.
_FACTOR = 4
# Saturating functions turn while their argument is within _TURN of 0. A step crosses _STRIDE of it.
_SATURATING, _TURN, _STRIDE = ("exp", "tanh", "atan"), 8, 4
_LEAST_SHARP_DEGREE = 8
_LINEAR = ("add", "sub", "neg", "gather", "sum", "select")
_PRODUCTS = ("mul", "scale", "div")


def hidden_features(dynamics: SwitchedRates) -> list[Store]:
    """`count[0]` gains the signs that the step from `t` to `t_new` is too long for a rate."""
    signs = dict.fromkeys(_Step(dynamics).signs())
    return [Store("count", 0, sign, sign.domain, accumulate=True) for sign in signs]


class _Step:
    def __init__(self, dynamics: SwitchedRates) -> None:
        self.graph = graph = dynamics.graph
        gaps = dynamics.gaps if isinstance(dynamics, HeldRates) else []
        self.nodes = [n for n in reachable([*dynamics.rates, *gaps]) if n.depends & TIME]
        # No error estimate sees a threshold that swings, so its samples must.
        self._waves = [n for n in reachable(gaps) if n.op in ("sin", "cos") and n.depends & TIME]
        end = graph.node("argument", data="t_new", depends=TIME)
        bounds = bounds_over(graph, self.nodes, graph.time, end)
        self._bounds = dict(zip(self.nodes, bounds, strict=True))
        self._at_end = dict(zip(self.nodes, dynamics.at(self.nodes, end), strict=True))

    def signs(self) -> Iterator[Node]:
        degrees = _degrees(self.nodes)
        for wave in self._waves:
            low, high = self._bounds[wave.args[0]]
            yield (high - low).apply("le", _STRIDE).apply("not")
        inverted = []
        for node in self.nodes:
            op, args = node.op, node.args
            is_square = op == "mul" and args[0] is args[1]
            if op in _SATURATING:
                yield self.leaps_the_turn(args[0])
            if op in ("exp", "pow") or (is_square and degrees[node] >= _LEAST_SHARP_DEGREE):
                yield self.hides_a_peak(node)
            if op in ("div", "atan") and args[-1].depends & TIME:
                yield self.hides_a_dip(args[-1])
            if op in ("div", "sqrt", "log", "pow"):
                inverted.append(args[op == "div"])
        algebraic = (*_LINEAR, *_PRODUCTS)
        for node in reachable(inverted, lambda node: node.op not in algebraic):
            if node.op == "add" and node.depends & TIME:
                yield self.trades_places(*node.args)

    def sizes(self, node: Node) -> Bounds:
        return magnitude(self.graph, self._bounds.get(node, (node, node)))

    def sizes_at_ends(self, node: Node) -> list[Node]:
        return [self.graph.apply("abs", end) for end in (node, self._at_end[node])]

    def dwarfs(self, large: Node, small: Node) -> Node:
        return self.graph.apply("lt", self.graph.mul(self.graph.number(_FACTOR), small), large)

    def leaps_the_turn(self, argument: Node) -> Node:
        apply, number = self.graph.apply, self.graph.number
        low, high = self._bounds[argument]
        crossed = apply("sub", apply("min", high, number(_TURN)), apply("max", low, number(-_TURN)))
        return apply("lt", number(_STRIDE), crossed)

    def hides_a_peak(self, node: Node) -> Node:
        return self.dwarfs(self.sizes(node)[1], self.graph.apply("max", *self.sizes_at_ends(node)))

    def hides_a_dip(self, node: Node) -> Node:
        """Unless the node changes its sign: steps would only creep up on that pole."""
        graph, apply = self.graph, self.graph.apply
        keeps_sign = apply("lt", graph.zero, graph.mul(node, self._at_end[node]))
        dips = self.dwarfs(apply("min", *self.sizes_at_ends(node)), self.sizes(node)[0])
        return apply("and", keeps_sign, dips)

    def trades_places(self, first: Node, second: Node) -> Node:
        """Each term of a sum is the larger for a while, as at the edge of a Hill function."""
        a, b = self.sizes(first), self.sizes(second)
        return self.graph.apply("and", self.dwarfs(a[1], b[0]), self.dwarfs(b[1], a[0]))


def _degrees(nodes: Sequence[Node]) -> dict[Node, int]:
    """As polynomials in the time and in functions of it."""
    degrees: dict[Node, int] = {}
    for node in nodes:
        own = [degrees.get(arg, 0) for arg in node.args]
        degrees[node] = max(own) if node.op in _LINEAR else sum(own) if node.op in _PRODUCTS else 1
    return degrees
