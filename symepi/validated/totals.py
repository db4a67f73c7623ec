"""Sums of states that the flows conserve, found by exact algebra and held as parameters.

A box of states does not know that N = S + I + R is constant. It would divide by a wide N, and
could bound N itself only to within the errors of its terms. A fence follows other sums too.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from symepi.ir.graph import Node, reachable
from symepi.validated.equations import Equations

# Coefficients by monomial. A factor is the id of a node, or minus one less for its inverse.
Polynomial = dict[tuple[int, ...], Fraction]
_MOST_TERMS = 400
_MOST_DEGREE = 16


def hold_totals(equations: Equations) -> None:
    """Replace each conserved sum by a parameter, which is set wherever the sum can change."""
    graph, events = equations.graph, list(equations.jumps)
    roots = [*equations.rates, *equations.outputs]
    states = [graph.load("x", slot) for slot in range(equations.states)]
    slots: dict[tuple[int, ...], int] = {(node.id,): slot for slot, node in enumerate(states)}
    expanded = _expand([*equations.roots(), *states])
    totals: dict[int, Node] = {}
    upset: dict[int, Node] = {}

    def held(node: Node) -> Node | None:
        if not expanded[node] or any(monomial not in slots for monomial in expanded[node]):
            return None
        weights = {slots[monomial]: weight for monomial, weight in expanded[node].items()}
        gains = (sum(weights.get(k, 0) * n for k, n in c.items()) for c in equations.changes)
        if _combined(zip(gains, (expanded[rate] for rate in equations.rates), strict=True)):
            return None
        target = equations.states + equations.parameters
        totals[target] = node
        for event in events:
            changed = [slot for slot in weights if slot in event]
            after = [(weights[slot], expanded[event[slot]]) for slot in changed]
            if _combined(after + [(-weights[slot], expanded[states[slot]]) for slot in changed]):
                upset[target] = node
        return equations.new_parameter()

    count, nodes = len(equations.rates), graph.substitute(roots, held)
    equations.rates, equations.outputs = nodes[:count], nodes[count:]
    if totals:
        equations.at_start = len(equations.jumps)
        equations.jumps.append(totals)
    if upset:
        equations.after_events = len(equations.jumps)
        equations.jumps.append(upset)


def follow_totals(equations: Equations, compartments: int) -> None:
    """Give a fence its totals: the sums that rates read, and the groups that flows connect."""
    graph, count = equations.graph, equations.states
    states = [graph.load("x", slot) for slot in range(count)]
    slots: dict[tuple[int, ...], int] = {(node.id,): slot for slot, node in enumerate(states)}
    sums: dict[Node, tuple[int, ...]] = {}
    for node, polynomial in _expand(equations.rates).items():
        if len(polynomial) > 1 and all(m in slots and c == 1 for m, c in polynomial.items()):
            sums[node] = tuple(sorted(slots[monomial] for monomial in polynomial))
    users = (node for node in reachable(equations.rates) if node not in sums)
    read = [sums[arg] for node in users for arg in node.args if arg in sums]
    groups = {slot: {slot} for slot in range(compartments)}
    for change in equations.changes:
        moved = {slot: amount for slot, amount in change.items() if slot < compartments}
        if not sum(moved.values()):
            joined = {member for slot in moved for member in groups[slot]}
            groups |= dict.fromkeys(joined, joined)
    connected = [tuple(sorted(group)) for group in groups.values() if len(group) > 1]
    equations.totals = totals = list(dict.fromkeys([*connected, *read]))[:count]

    def followed(node: Node) -> Node | None:
        members = sums.get(node)
        return graph.load("x", count + totals.index(members)) if members in totals else None

    equations.drift = equations.net_change(graph.substitute(equations.rates, followed))
    for members in totals:
        gains = (sum(change.get(slot, 0) for slot in members) for change in equations.changes)
        pairs = zip(gains, equations.rates, strict=True)
        equations.drift.append(graph.add(*(graph.number(gain) * rate for gain, rate in pairs)))


def _combined(terms: Iterable[tuple[Fraction | int, Polynomial]]) -> Polynomial:
    total: Polynomial = {}
    for weight, polynomial in terms:
        for monomial, coefficient in polynomial.items() if weight else ():
            total[monomial] = total.get(monomial, 0) + weight * coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def _product(a: Polynomial, b: Polynomial) -> Polynomial | None:
    degree = sum(max(map(len, factor), default=0) for factor in (a, b))
    if len(a) * len(b) > _MOST_TERMS or degree > _MOST_DEGREE:
        return None
    return _combined((c, {tuple(sorted(m + n)): d for n, d in b.items()}) for m, c in a.items())


def _expand(roots: Iterable[Node]) -> dict[Node, Polynomial]:
    """What is no polynomial, or too long a one, counts as a variable of its own."""
    expanded: dict[Node, Polynomial] = {}
    for node in reachable(roots):
        args, result = [expanded[arg] for arg in node.args], None
        if node.op == "number":
            result = _combined([(1, {(): node.data})])
        elif node.op in ("add", "sub", "neg"):
            signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[node.op]
            result = _combined(zip(signs, args, strict=True))
        elif node.op in ("mul", "scale"):
            result = _product(*args)
        elif node.op == "div":
            result = _product(args[0], {(-1 - node.args[1].id,): Fraction(1)})
        if result is None or len(result) > _MOST_TERMS:
            result = {(node.id,): Fraction(1)}
        expanded[node] = result
    return expanded
