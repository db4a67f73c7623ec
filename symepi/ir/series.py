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

from collections.abc import Sequence

from symepi.ir.graph import STATE, TIME, Graph, Node, Store, reachable

_MOVING = STATE | TIME
_LINEAR = ("add", "sub", "neg", "gather", "sum")
_ANALYTIC = ("mul", "div", "scale", "exp", "log", "sqrt", "pow", "sin", "cos", "tanh", "atan")
_SMOOTH = frozenset({*_LINEAR, *_ANALYTIC, "select", "positive", "load", "time"})


def rough_operation(root: Node) -> str | None:
    """An operation under `root` that has no Taylor series, if there is one."""
    rough = (n.op for n in reachable([root]) if n.depends & _MOVING and n.op not in _SMOOTH)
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
            ratio = graph.apply("div", self._earlier(base, 1), self._earlier(base, 0))
            speed = graph.apply("positive", graph.apply("neg", ratio))
            stores.append(Store("speed", 0, speed, base.domain, accumulate=True))
        return stores

    def _without_moving_exponents(self, roots: Sequence[Node]) -> list[Node]:
        graph = self.graph
        new: dict[Node, Node] = {}
        for node in reachable(roots):
            args = [new[arg] for arg in node.args]
            if node.op == "pow" and args[1].depends & _MOVING:
                new[node] = graph.apply("exp", graph.mul(args[1], graph.apply("log", args[0])))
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
        return self.graph.mul(self._inner(result, a, b, "convolve_weighted"), inverse_order)

    def _integral(self, result: Node, a: Node, slope: Node) -> Node:
        """Coefficient k of the function of `a` whose derivative is `slope`."""
        newest = self.graph.mul(self._of[a], self._earlier(slope))
        return self.graph.add(newest, self._weighted(result, a, slope))

    def _rule(self, node: Node) -> Node:
        graph, apply, op = self.graph, self.graph.apply, node.op
        if op == "load":
            return node
        if op == "time":
            return graph.node("is_first_order", depends=STATE)
        a, b = node.args[0], node.args[-1]
        ak, bk = self._of[a], self._of[b]
        if op in _LINEAR:
            return graph.rebuilt(node, [self._of[arg] for arg in node.args])
        if op == "scale":
            return apply(op, ak, b)
        if op == "select":
            return apply(op, a, self._of[node.args[1]], bk)
        if op == "positive":
            return apply("select", apply("lt", self._earlier(a), graph.zero), graph.zero, ak)
        if op == "mul":
            pairs = [(k, other) for k, other in ((ak, b), (bk, a)) if k is not graph.zero]
            newest = graph.add(*(graph.mul(k, self._earlier(other)) for k, other in pairs))
            return graph.add(self._inner(node, a, b), newest)
        if op == "div":
            known = graph.zero if bk is graph.zero else graph.mul(self._earlier(node), bk)
            rest = apply("sub", ak, graph.add(self._inner(node, node, b), known))
            return apply(op, rest, self._earlier(b))
        if op in ("sqrt", "pow"):
            self._bases.append(a.args[0] if a.op == "positive" else a)
            self._earlier(self._bases[-1])
            if op == "sqrt":
                twice = graph.mul(graph.number(2), self._earlier(node))
                return apply("div", apply("sub", ak, self._inner(node, node, node)), twice)
            rise = graph.mul(b, self._integral(node, a, node))
            return apply("div", apply("sub", rise, self._weighted(node, node, a)), self._earlier(a))
        if op in ("log", "atan"):
            below = a if op == "log" else graph.add(graph.one, graph.mul(a, a))
            rest = apply("sub", ak, self._weighted(node, node, below))
            return apply("div", rest, self._earlier(below))
        if op == "cos":
            return apply("neg", self._integral(node, a, apply("sin", a)))
        if op == "tanh":
            return self._integral(node, a, apply("sub", graph.one, graph.mul(node, node)))
        return self._integral(node, a, node if op == "exp" else apply("cos", a))
