"""Derivatives of graph nodes, by the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from symepi.ir.graph import Graph, Node, reachable
from symepi.language.operations import JUMPS, LOGIC, OPERATIONS

LINEAR = ("add", "sub", "neg", "gather", "sum")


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
        is_flat = node.op in JUMPS or node.op in LOGIC or all(s is graph.zero for s in slopes)
        slope[node] = seed(node) or (graph.zero if is_flat else chain_rule(node, slopes))
    return [slope[root] for root in roots]


def chain_rule(node: Node, slopes: list[Node]) -> Node:
    """The derivative of a node, given those of its arguments."""
    op, apply = node.op, node.graph.apply
    a, b = node.args[0], node.args[-1]
    da, db = slopes[0], slopes[-1]
    if op in LINEAR:
        return node.graph.rebuilt(node, slopes)
    if op == "mul":
        return da * b + a * db
    if op == "scale":
        return scaled(da, b) + scaled(a, db)
    if op == "div":
        # An empty group's quotient stays 0, and so does its derivative.
        return apply("select", apply("eq", b, 0), 0, (da - node * db) / b)
    if op == "select":
        return apply("select", a, slopes[1], db)
    if op in ("min", "max"):
        return apply("select", apply("le", *((a, b) if op == "min" else (b, a))), da, db)
    if op in ("abs", "positive"):
        return apply("select", apply("lt", a, 0), -da if op == "abs" else 0, da)
    if op == "pow":
        # A negative base has no logarithm, which matters only if the exponent moves.
        return scaled(da, b * apply("pow", a, b - 1)) + scaled(db, scaled(node, apply("log", a)))
    slope = slope_of(node)
    if slope.op == "div" and slope.args[0].equals(1):
        return da / slope.args[1]
    return -(da * -slope) if slope.op == "neg" else da * slope


def slope_of(node: Node) -> Node:
    """The derivative of a function of one argument, by that argument."""
    rule = OPERATIONS[node.op].slope
    if rule is None:
        raise NotImplementedError(f"'{node.op}' has no derivative")
    slope: Node = rule(node.args[0], node)
    return slope


def scaled(a: Node, b: Node) -> Node:
    """The product that is 0 where `a` is, even if `b` is infinite."""
    return b if b.equals(0) else a.apply("scale", b)
