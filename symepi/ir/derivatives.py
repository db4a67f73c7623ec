"""Derivatives of graph nodes, by the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from symepi.ir.graph import Graph, Node, reachable

_PIECEWISE_CONSTANT = frozenset({"floor", "ceil", "lt", "le", "eq", "ne", "and", "or", "not"})


def tangents(
    graph: Graph, roots: Sequence[Node], seed: Callable[[Node], Node | None]
) -> list[Node]:
    """The derivatives of the roots along a direction.

    `seed` gives the derivative of a node where it is known, such as a load's; None elsewhere.
    At a kink the derivative is that of the branch taken.
    """
    slope: dict[Node, Node] = {}
    for node in reachable(roots):
        slopes = [slope[arg] for arg in node.args]
        is_flat = node.op in _PIECEWISE_CONSTANT or all(s is graph.zero for s in slopes)
        slope[node] = seed(node) or (graph.zero if is_flat else _tangent(graph, node, slopes))
    return [slope[root] for root in roots]


def _tangent(graph: Graph, node: Node, slopes: list[Node]) -> Node:
    op, apply = node.op, graph.apply
    a, b = node.args[0], node.args[-1]
    da, db = slopes[0], slopes[-1]
    if op in ("add", "sub", "neg", "gather", "sum"):
        return graph.rebuilt(node, slopes)
    if op in ("mul", "scale"):
        return graph.add(apply(op, da, b), graph.mul(a, db))
    if op == "div":
        # An empty group's quotient stays 0, and so does its derivative.
        slope = apply("div", apply("sub", da, graph.mul(node, db)), b)
        return apply("select", apply("eq", b, graph.zero), graph.zero, slope)
    if op == "select":
        return apply("select", a, slopes[1], db)
    if op in ("min", "max"):
        return apply("select", apply("le", *((a, b) if op == "min" else (b, a))), da, db)
    if op in ("abs", "positive"):
        below = apply("neg", da) if op == "abs" else graph.zero
        return apply("select", apply("lt", a, graph.zero), below, da)
    if op == "pow":
        by_base = graph.mul(b, apply("pow", a, apply("sub", b, graph.one)))
        by_exponent = apply("scale", node, apply("log", a))
        return graph.add(apply("scale", da, by_base), graph.mul(db, by_exponent))
    if op in ("log", "sqrt", "atan"):
        divisors = {
            "log": a,
            "sqrt": graph.add(node, node),
            "atan": graph.add(graph.one, graph.mul(a, a)),
        }
        return apply("div", da, divisors[op])
    if op == "factorial":
        # The digamma function, by a central difference: only error estimates rely on it.
        step = graph.number(2.0**-17)
        rise = apply("sub", *(apply(op, apply(way, a, step)) for way in ("add", "sub")))
        return graph.mul(da, rise, graph.number(2**16))
    if op == "tanh":
        return graph.mul(da, apply("sub", graph.one, graph.mul(node, node)))
    if op == "cos":
        return apply("neg", graph.mul(da, apply("sin", a)))
    return graph.mul(da, node if op == "exp" else apply("cos", a))
