"""Divide a rate by its source on the graph, so that the quotient holds at an empty source."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from symepi.ir.evaluate import positions_of
from symepi.ir.graph import SCALAR, STATE, Domain, Graph, Node, Slot, reachable
from symepi.language.operations import OPERATIONS, fold
from symepi.language.system import Integers

# A source below _EMPTY whose quotient passes _HUGE, as at 0/0 or the foot of a root, gives nothing.
_EMPTY, _HUGE = Fraction(1, 2**160), Fraction(2**130)
_ANY = -1

# A node over its source, where that is a factor; and its value at an empty source, where known.
_Finding = tuple[Node | None, Fraction | None]


def per_capita(graph: Graph, rate: Node, source: Slot, domain: Domain) -> Node | None:
    """rate / x[source], or None unless the rate is shown to vanish with its source."""
    wanted = np.broadcast_to(positions_of(source), domain.size)
    quotient, at_zero = _examine(graph, rate, wanted)
    amount = graph.load("x", source, domain)
    if quotient is None:
        if at_zero != 0:
            return None
        quotient = graph.apply("div", rate, amount)
    if not any(n.op in ("div", "scale") and n.depends & STATE for n in reachable([quotient])):
        return quotient
    apply = graph.apply
    tamed = apply("select", apply("lt", quotient, graph.number(_HUGE)), quotient, graph.zero)
    return apply("select", apply("lt", amount, graph.number(_EMPTY)), tamed, quotient)


def _examine(graph: Graph, root: Node, wanted: Integers) -> _Finding:
    """`wanted` holds the source of each element of the root's domain."""
    found: dict[Node, _Finding] = {}
    for node in reachable([root], lambda n: n.op in ("gather", "sum") or not n.depends & STATE):
        if not node.depends & STATE:
            value = node.data if node.op == "number" else None
            found[node] = (node if value == 0 else None, value)
        elif node.op == "load":
            is_source = np.all((positions_of(node.data[1]) == wanted) | (wanted == _ANY))
            found[node] = (graph.one, Fraction(0)) if is_source else (None, None)
        elif node.op in ("gather", "sum"):
            found[node] = _across(graph, node, wanted)
        else:
            quotients, values = zip(*(found[arg] for arg in node.args), strict=True)
            found[node] = (_quotient(graph, node, quotients), _at_zero(node.op, values))
    return found[root]


def _across(graph: Graph, node: Node, wanted: Integers) -> _Finding:
    (inner,) = node.args
    if node.domain is SCALAR:
        wanted = np.unique(wanted[wanted != _ANY])
        if len(wanted) != 1:
            return None, None
    if node.op == "sum":
        sources = np.repeat(wanted, np.diff(node.data[0].values))
    else:
        read = (node.data.values >= 0) & (wanted != _ANY)
        sources = np.full(inner.domain.size, _ANY)
        sources[node.data.values[read]] = wanted[read]
        if np.any(sources[node.data.values[read]] != wanted[read]):
            return None, None
    quotient, at_zero = _examine(graph, inner, sources)
    if quotient and node.op == "gather" and quotient.domain is SCALAR:
        # A gather of a scalar would forget the elements that read nothing.
        quotient = quotient if np.all(node.data.values >= 0) else None
    return quotient and graph.rebuilt(node, [quotient]), at_zero if at_zero == 0 else None


def _quotient(graph: Graph, node: Node, quotients: tuple[Node | None, ...]) -> Node | None:
    op, args, first, last = node.op, node.args, quotients[0], quotients[-1]
    if op in ("mul", "scale", "div") and first:
        return graph.apply(op, first, args[1])
    if op in ("mul", "scale") and last:
        return graph.apply(op, args[0], last)
    if op in ("add", "sub", "neg", "abs", "positive", "min", "max") and first and last:
        return (
            graph.one
            if op == "positive" and first is graph.one
            else graph.apply(op, *(first, last)[: len(args)])
        )
    if op == "select" and quotients[1] and last:
        return graph.apply(op, args[0], quotients[1], last)
    return None


def _at_zero(op: str, values: tuple[Fraction | None, ...]) -> Fraction | None:
    """Unknown factors, exponents and arguments of `min` count as positive."""
    if op == "select":
        if values[0] is None:
            return values[1] if values[1] == values[2] else None
        return values[1] if values[0] else values[2]
    known = [value for value in values if value is not None]
    if op == "pow" and values[1] is not None and values[1] <= 0:
        return None
    is_zero = any if op == "min" else OPERATIONS[op].zero
    if is_zero(value == 0 for value in values) or (op == "pow" and values[0] == 0):
        return Fraction(0)
    if op == "pow" and (values[0] == 1 or values[1] == 0):
        return Fraction(1)
    if len(known) < len(values):
        return None
    try:
        return fold(op, known)
    except OverflowError:
        return None
