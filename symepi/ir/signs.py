"""What the form of a graph shows about signs. Each caller states what it knows, or assumes."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from symepi.ir.graph import STATE, Node, reachable
from symepi.language.operations import OPERATIONS, always

_CARRIERS = ("gather", "sum")


def non_negative(roots: Iterable[Node], known: Callable[[Node], bool | None]) -> set[Node]:
    """The nodes under the roots that are never negative. This is a proof, if `known` is true.

    `known` says whether a node is non-negative, or gives None to leave that to its form.
    """
    found: set[Node] = set()
    for node in reachable(roots):
        answer = known(node)
        if _follows(node, found) if answer is None else answer:
            found.add(node)
    return found


def _follows(node: Node, found: set[Node]) -> bool:
    if node.op == "number":
        return bool(node.data >= 0)
    if node.op == "pi" or (node.op == "mul" and node.args[0] is node.args[1]):
        return True
    if node.op in OPERATIONS:
        return OPERATIONS[node.op].non_negative(arg in found for arg in node.args)
    return node.op in _CARRIERS and node.args[0] in found


def negative_constants(root: Node) -> Node:
    """How many of the constants are negative that a node needs to be non-negative, at run time."""
    graph, signs = root.graph, non_negative([root], lambda node: node.op == "time" or None)
    counts: dict[Node, Node] = {}
    for node in reachable([root], lambda node: not node.depends & STATE):
        if node in signs or (node.op == "load" and node.depends & STATE):
            counts[node] = graph.zero
        elif not node.depends & STATE:
            counts[node] = node.apply("lt", graph.zero)
        elif node.op == "sub" and not node.args[1].depends & STATE:
            counts[node] = counts[node.args[0]] + graph.zero.apply("lt", node.args[1])
        elif node.op in ("sub", "neg"):
            counts[node] = graph.one
        elif node.op in _CARRIERS:
            count = counts[node.args[0]]
            counts[node] = count if count is graph.zero else graph.rebuilt(node, [count])
        else:
            args = {"pow": node.args[:1], "select": node.args[1:]}.get(node.op, node.args)
            counts[node] = graph.add(*(counts[arg] for arg in args))
    return counts[root]


def changes_sign(node: Node) -> bool:
    """Whether this is a smooth function, such as a sine, that takes both signs."""
    operation = OPERATIONS.get(node.op)
    if operation is None or not operation.is_function:
        return False
    return operation.shape == "smooth" and operation.non_negative is not always


def signed_terms(
    roots: Iterable[Node], takes_either_sign: Callable[[Node], bool] = changes_sign
) -> dict[Node, tuple[Node, Node]]:
    """Each node as the difference of its positive and negative terms in the state.

    The difference is exact, but that a term is non-negative is only assumed: of loads, of
    constants, and of whatever does not come apart. A kernel has to watch those signs.
    """
    terms: dict[Node, tuple[Node, Node]] = {}
    for node in reachable(roots):
        if takes_either_sign(node):
            terms[node] = node.apply("positive"), (-node).apply("positive")
        else:
            terms[node] = _terms(node, [terms[arg] for arg in node.args])
    return terms


def _terms(node: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
    op, graph, zero = node.op, node.graph, node.graph.zero
    if op == "number" and node.data < 0:
        return zero, -node
    if op == "neg":
        return args[0][::-1]
    if op in ("add", "sub") and node.depends & STATE:
        (a, b), (c, d) = args[0], args[1][:: 1 if op == "add" else -1]
        return a + c, b + d
    if all(minus is zero for _, minus in args):
        return node, zero
    if op in ("mul", "scale"):
        (a, b), (c, d) = args
        ac, bd, ad, bc = (
            zero if v is zero else u.apply(op, v) for u, v in ((a, c), (b, d), (a, d), (b, c))
        )
        return ac + bd, ad + bc
    if op in ("div", *_CARRIERS):
        plus, minus = (graph.rebuilt(node, [term, *node.args[1:]]) for term in args[0])
        is_lost = op == "gather" and any(t.op != op and t is not zero for t in (plus, minus))
        return (node, zero) if is_lost else (plus, minus)
    if op == "select" and node.depends & STATE:
        plus, minus = (node.args[0].apply(op, *pair) for pair in zip(*args[1:], strict=True))
        return plus, minus
    return node, zero
