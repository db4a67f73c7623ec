"""Recursions for the Taylor coefficients of graph nodes along a solution.

Coefficient k of each node follows from coefficient k of the state and lower ones of the series
that are kept. The printer knows these leaves:

| op | meaning |
|---|---|
| `coefficient` | `data` is (node id, order): an earlier coefficient of a kept series |
| `convolve` | the sum of a[j] * b[k - j] over 0 < j < k, for the kept series in `data` |
| `convolve_weighted` | the same with each term times j |
| `inverse_order`, `is_first_order` | 1/k; 1 if k is 1, else 0 |

A store to the array `series` keeps coefficient k of the node whose id is its slot.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence

from symepi.ir.derivatives import LINEAR, scaled, slope_of
from symepi.ir.graph import STATE, TIME, Graph, Node, Store, reachable
from symepi.language.operations import OPERATIONS, shaped

_MOVING = STATE | TIME
_ROUGH = OPERATIONS.keys() - shaped("smooth")


def rough_operation(root: Node) -> str | None:
    """An operation under `root` that has no Taylor series, if there is one."""
    rough = (n.op for n in reachable([root]) if n.depends & _MOVING and n.op in _ROUGH)
    return next(rough, None)


def has_moving_root(roots: Sequence[Node]) -> bool:
    """Whether a root or power has a base that could reach zero, where its series ends."""
    return any(n.op in ("sqrt", "pow") and n.args[0].depends & _MOVING for n in reachable(roots))


class Recursion:
    """For smooth `roots`: coefficient 0 is `values`, and coefficient k > 0 is `coefficients`.

    Both read the state's own coefficient from `x`. The stores `keep_values` and
    `keep_coefficients` must run with them, order by order.
    """

    def __init__(self, graph: Graph, roots: Sequence[Node]) -> None:
        self.graph = graph
        self.values = self._without_moving_exponents(roots)
        self._kept: dict[Node, None] = {}
        self._of: dict[Node, Node] = {}
        self._bases: list[Node] = []
        pending = self.values
        # A rule may keep the series of a companion, as sine does of cosine.
        while pending:
            for node in reachable(pending, self._of.__contains__):
                if node not in self._of:
                    self._of[node] = self._rule(node) if node.depends & _MOVING else graph.zero
            pending = [node for node in self._kept if node not in self._of]
        self.coefficients = [self._of[root] for root in self.values]
        kept = sorted(self._kept, key=lambda node: (node.domain.id, node.id))
        self.keep_values = [Store("series", n.id, n, n.domain) for n in kept]
        self.keep_coefficients = [Store("series", n.id, self._of[n], n.domain) for n in kept]

    def closing_speed(self) -> list[Store]:
        """Adds to `speed[0]` how fast, relative to its distance, each root's base nears zero."""
        graph, stores = self.graph, []
        for base in self._bases:
            speed = graph.apply("positive", -(self._earlier(base, 1) / self._earlier(base, 0)))
            stores.append(Store("speed", 0, speed, base.domain, accumulate=True))
        return stores

    def _without_moving_exponents(self, roots: Sequence[Node]) -> list[Node]:
        graph = self.graph
        new: dict[Node, Node] = {}
        for node in reachable(roots):
            args = [new[arg] for arg in node.args]
            if node.op == "pow" and args[1].depends & _MOVING:
                new[node] = graph.apply("exp", args[1] * args[0].apply("log"))
            else:
                new[node] = graph.rebuilt(node, args)
        return [new[root] for root in roots]

    def _earlier(self, node: Node, order: int = 0) -> Node:
        if not node.depends & _MOVING:
            return node
        self._kept[node] = None
        return self.graph.node("coefficient", (), (node.id, order), node.domain, STATE)

    def _inner(self, result: Node, a: Node, b: Node, op: str = "convolve") -> Node:
        if not (a.depends & _MOVING and b.depends & _MOVING):
            return self.graph.zero
        self._kept |= {a: None, b: None}
        return self.graph.node(op, (), ((a.id, a.domain), (b.id, b.domain)), result.domain, STATE)

    def _weighted(self, result: Node, a: Node, b: Node) -> Node:
        inverse_order = self.graph.node("inverse_order", depends=STATE)
        return self._inner(result, a, b, "convolve_weighted") * inverse_order

    def _integral(self, result: Node, a: Node, slope: Node) -> Node:
        """Coefficient k of the function of `a` whose derivative is `slope`."""
        return self._of[a] * self._earlier(slope) + self._weighted(result, a, slope)

    def _rule(self, node: Node) -> Node:
        graph, apply, op = self.graph, self.graph.apply, node.op
        if op == "load":
            return node
        if op == "time":
            return graph.node("is_first_order", depends=STATE)
        a, b = node.args[0], node.args[-1]
        ak, bk = self._of[a], self._of[b]
        if op in LINEAR:
            return graph.rebuilt(node, [self._of[arg] for arg in node.args])
        if op == "select":
            return apply(op, a, self._of[node.args[1]], bk)
        if op == "positive":
            return apply("select", apply("lt", self._earlier(a), 0), 0, ak)
        if op in ("mul", "scale"):
            return self._product(node)
        if op == "div":
            known = bk if bk is graph.zero else self._earlier(node) * bk
            return (ak - (self._inner(node, node, b) + known)) / self._earlier(b)
        if op in ("sqrt", "pow"):
            self._bases.append(unclamped(a))
            self._earlier(self._bases[-1])
            if op == "sqrt":
                return (ak - self._inner(node, node, node)) / (2 * self._earlier(node))
            rise = b * self._integral(node, a, node)
            return (rise - self._weighted(node, node, a)) / self._earlier(a)
        slope = slope_of(node)
        if slope.op == "div" and slope.args[0].equals(1):
            return (ak - self._weighted(node, node, slope.args[1])) / self._earlier(slope.args[1])
        if slope.op == "neg":
            return -self._integral(node, a, -slope)
        return self._integral(node, a, slope)

    def _product(self, node: Node) -> Node:
        (a, b), zero = node.args, self.graph.zero
        times = scaled if node.op == "scale" else operator.mul
        by_a = zero if self._of[a] is zero else times(self._of[a], self._earlier(b))
        by_b = zero if self._of[b] is zero else times(self._earlier(a), self._of[b])
        inner = self._inner(node, a, b)
        if node.op == "scale" and inner is not zero:
            # While the first factor's series is all zeros, the second's may be infinite.
            is_void = self._earlier(a).apply("eq", 0).apply("and", inner.apply("ne", inner))
            inner = is_void.apply("select", 0, inner)
        return inner + (by_a + by_b)


def unclamped(base: Node) -> Node:
    """The base of a root or power, without the clamp that guards it against overshoots."""
    clamp = base.args[2] if base.op == "select" else base
    is_clamp = clamp.op == "positive" and (clamp is base or clamp.args[0] is base.args[1])
    return clamp.args[0] if is_clamp else base
