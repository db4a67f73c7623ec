"""Bounds of graph nodes over a span of time, as further graph nodes.

The bounds are those of the floating-point evaluation, whose basic operations are monotone. They
locate breaks and bound stochastic rates; `symepi.validated` has the rigorous arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction

from symepi.ir.graph import STATE, TIME, Graph, Node, reachable
from symepi.language.operations import OPERATIONS

Bounds = tuple[Node, Node]

_LEAST_FACTORIAL = Fraction(885, 1000)


def bounds_over(
    graph: Graph,
    roots: Sequence[Node],
    low: Node,
    high: Node,
    rule: Callable[[Node, list[Bounds]], Bounds | None] | None = None,
) -> list[Bounds]:
    """For each root, a lower and an upper bound while the time is between `low` and `high`.

    With a `rule`, the state moves too. It bounds the loads, and any node that it knows better.
    """
    bounds: dict[Node, Bounds] = {graph.time: (low, high)}
    rules = _Rules(graph)
    for node in reachable(roots):
        if not node.depends & (TIME | STATE if rule else TIME):
            bounds[node] = node, node
        elif node is not graph.time:
            args = [bounds[arg] for arg in node.args]
            bounds[node] = (rule and rule(node, args)) or rules.bounds(node, args)
    return [bounds[root] for root in roots]


def magnitude(graph: Graph, bounds: Bounds) -> Bounds:
    """Bounds of the absolute value."""
    low, high = bounds
    return low.apply("max", -high).apply("max", 0), high.apply("max", -low)


class _Rules:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.apply = graph, graph.apply
        self.infinity = graph.node("infinity")

    def bounds(self, node: Node, args: list[Bounds]) -> Bounds:
        graph, apply, op = self.graph, self.apply, node.op
        a, b = args[0], args[-1]
        if op in ("gather", "sum", "and", "or") or OPERATIONS[op].rising:
            lows, highs = zip(*args, strict=True)
            return graph.rebuilt(node, lows), graph.rebuilt(node, highs)
        if op in ("neg", "not"):
            return apply(op, a[1]), apply(op, a[0])
        if op == "sub":
            return a[0] - b[1], a[1] - b[0]
        if op == "abs":
            return magnitude(graph, a)
        if op == "mul" and node.args[0] is node.args[1]:
            least, most = magnitude(graph, a)
            return least * least, most * most
        if op in ("mul", "scale"):
            return self.corners(op, a, b)
        if op == "div":
            flat = apply("eq", magnitude(graph, a)[1], 0)
            return self.unless(apply("and", self.straddles(b), apply("not", flat)), op, a, b)
        if op == "pow":
            return self.power(a, b)
        if op in ("lt", "le", "eq", "ne"):
            return self.comparison(op, a, b)
        if op == "select":
            sure, possible = a
            hull = apply("min", args[1][0], b[0]), apply("max", args[1][1], b[1])
            low, high = (
                apply(op, sure, args[1][end], apply(op, possible, hull[end], b[end]))
                for end in (0, 1)
            )
            return low, high
        if op == "factorial":
            pole = apply("le", a[0], -1)
            low, high = self.unless(pole, op, a)
            return apply("min", low, _LEAST_FACTORIAL), high
        if op in ("sin", "cos"):
            return self.wave(op, a)
        raise NotImplementedError(f"'{op}' has no bound")

    def corners(self, op: str, *args: Bounds) -> Bounds:
        values: list[list[Node]] = [[]]
        for ends in args:
            values = [[*chosen, end] for chosen in values for end in dict.fromkeys(ends)]
        low = high = self.apply(op, *values[0])
        for chosen in values[1:]:
            value = self.apply(op, *chosen)
            low, high = self.apply("min", low, value), self.apply("max", high, value)
        return low, high

    def unless(self, unbounded: Node, op: str, *args: Bounds) -> Bounds:
        low, high = self.corners(op, *args)
        return (
            self.apply("select", unbounded, -self.infinity, low),
            self.apply("select", unbounded, self.infinity, high),
        )

    def straddles(self, a: Bounds) -> Node:
        zero = self.graph.zero
        if a[0] is a[1]:
            return zero
        return self.apply("and", self.apply("le", a[0], zero), self.apply("le", zero, a[1]))

    def power(self, base: Bounds, exponent: Bounds) -> Bounds:
        # A whole exponent allows a base of either sign, with a turning point or a pole at zero.
        low, high = self.corners("pow", base, exponent)
        at_zero = self.corners("pow", (self.graph.zero, self.graph.zero), exponent)
        crosses, apply = self.straddles(base), self.apply
        return (
            apply("select", crosses, apply("min", low, -at_zero[1]), low),
            apply("select", crosses, apply("max", high, at_zero[1]), high),
        )

    def comparison(self, op: str, a: Bounds, b: Bounds) -> Bounds:
        apply = self.apply
        if op in ("lt", "le"):
            refuted = apply("le" if op == "lt" else "lt", b[1], a[0])
            return apply(op, a[1], b[0]), apply("not", refuted)
        equal = apply("and", apply("eq", a[0], b[1]), apply("eq", a[1], b[0]))
        apart = apply("or", apply("lt", a[1], b[0]), apply("lt", b[1], a[0]))
        return (equal, apply("not", apart)) if op == "eq" else (apart, apply("not", equal))

    def wave(self, op: str, a: Bounds) -> Bounds:
        graph, apply = self.graph, self.apply
        period = 2 * graph.node("pi")
        crest = Fraction(1, 4) if op == "sin" else Fraction(0)

        def reaches(phase: Fraction) -> Node:
            first, last = (end / period - phase for end in a)
            return apply("le", apply("ceil", first), last)

        low, high = self.corners(op, a)
        return (
            apply("select", reaches(crest + Fraction(1, 2)), -1, low),
            apply("select", reaches(crest), 1, high),
        )
