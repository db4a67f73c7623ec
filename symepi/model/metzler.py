"""The Metzler splitting f(x) = A(x) x + b(x) of a network, flow by flow.

A flow hands what it takes from a source to its products, in that source's column of A. What it
gives beyond what it takes stays in b, as does a flow without a source. So, where rates are not
negative, I - h A is an M-matrix for every h >= 0, whose weighted columns sum to at least 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from symepi.errors import ModelError
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import STATE, Graph, Node, Slot, reachable
from symepi.ir.per_capita import per_capita
from symepi.ir.signs import signed_terms
from symepi.model.network import Amounts, Flow, Network

# A difference that is negative by less than this share of its terms is zero but for rounding.
_ROUNDING = Fraction(1, 2**40)


@dataclass(frozen=True)
class Part:
    """A share of a flow, which runs at `rate` times x[source] or, with no source, at `rate`.

    For each unit it takes `taken` from the source, hands out `given`, and adds `counted` to the
    flow's cumulative count.
    """

    flow: Flow
    rate: Node
    source: Slot | None
    taken: Fraction
    given: Amounts
    counted: Fraction


@dataclass(frozen=True)
class FlowShares:
    """No part with a source gives more than it takes, by the `weights` of the compartments' slots.

    They are all 1 unless a conservation law needs others, as for 2 X -> Y and Y -> 2 X.
    """

    parts: tuple[Part, ...]
    weights: tuple[Fraction, ...]

    def weight(self, slot: Slot) -> Fraction:
        return self.weights[_first(slot)]


@dataclass(frozen=True)
class _Direction:
    """One way of a flow, with the per-capita rate for each of its sources."""

    flow: Flow
    sign: int
    rate: Node
    sources: tuple[tuple[Slot, Fraction, Node], ...]
    products: Amounts


def split(network: Network, rates: Sequence[Node] | None = None) -> FlowShares:
    """Split the flows' own rates, or `rates` in their place. This adds nodes, but no tables.

    Raises a ModelError that names the reaction which allows no positive, conservative scheme.
    """
    rates = [flow.rate for flow in network.flows] if rates is None else rates
    signed = signed_terms(rates)
    directions = [
        direction
        for flow, rate in zip(network.flows, rates, strict=True)
        if flow.domain.size
        for direction in _directions(network, flow, rate, *signed[rate])
    ]
    plain = _shared_out(directions, (Fraction(1),) * network.compartment_count)
    culprit = _breaks_a_law(network, plain)
    if culprit is None:
        return plain
    weights = _balancing_weights(network, directions)
    if weights:
        weighted = _shared_out(directions, weights)
        if (culprit := _breaks_a_law(network, weighted)) is None:
            return weighted
    raise ModelError(
        f"'{culprit.reaction.name}' takes from several compartments, or gives more than it takes, "
        "so a positive scheme cannot keep the model's conserved totals",
        culprit.reaction.place,
        "Use the method auto.",
    )


def _first(slot: Slot) -> int:
    return int(np.ravel(positions_of(slot))[0])


def _directions(
    network: Network, flow: Flow, rate: Node, plus: Node, minus: Node
) -> Iterator[_Direction]:
    """Negative terms run backwards if they can. Otherwise a kernel has to watch the rate's sign."""
    graph = network.graph
    if minus is not graph.zero:
        ways = [_direction(graph, flow, 1, plus), _direction(graph, flow, -1, minus)]
        if all(isinstance(way, _Direction) for way in ways):
            yield from (w for w in ways if isinstance(w, _Direction) and w.rate is not graph.zero)
            return
    whole = _direction(graph, flow, 1, rate)
    if not isinstance(whole, _Direction):
        source = network.layout.state_name(_first(whole))
        raise ModelError(
            f"'{flow.reaction.name}' does not vanish with {source}, so it can take more than there "
            "is, and no scheme can stay positive",
            flow.reaction.place,
            f"Make its rate proportional to {source}, or let it fade as {source} runs out.",
        )
    cancels = minus is not graph.zero and any(
        node.op in ("add", "sub") and node.depends & STATE for node in reachable([rate])
    )
    yield _without_rounding(graph, whole, graph.add(plus, minus)) if cancels else whole


def _direction(graph: Graph, flow: Flow, sign: int, rate: Node) -> _Direction | Slot:
    """Or else the source that the rate does not vanish with."""
    sources = []
    for slot, change in flow.changes:
        if sign * change < 0:
            quotient = per_capita(graph, rate, slot, flow.domain)
            if quotient is None:
                return slot
            sources.append((slot, abs(change), quotient))
    products = tuple((slot, abs(change)) for slot, change in flow.changes if sign * change > 0)
    return _Direction(flow, sign, rate, tuple(sources), products)


def _without_rounding(graph: Graph, whole: _Direction, gross: Node) -> _Direction:
    apply = graph.apply
    is_rounding = apply("le", apply("neg", whole.rate), graph.mul(graph.number(_ROUNDING), gross))

    def cleaned(node: Node) -> Node:
        return apply("select", is_rounding, apply("positive", node), node)

    sources = tuple((slot, count, cleaned(rate)) for slot, count, rate in whole.sources)
    return _Direction(whole.flow, 1, cleaned(whole.rate), sources, whole.products)


def _shared_out(directions: Sequence[_Direction], weights: tuple[Fraction, ...]) -> FlowShares:
    parts = []
    for way in directions:
        taken = sum(count * weights[_first(slot)] for slot, count, _ in way.sources)
        whole = max(taken, sum(count * weights[_first(slot)] for slot, count in way.products))
        for slot, count, rate in way.sources:
            mass = count * weights[_first(slot)]
            given = tuple((target, gain * mass / whole) for target, gain in way.products)
            parts.append(Part(way.flow, rate, slot, count, given, way.sign * mass / taken))
        if whole > taken or not taken:
            given = tuple((slot, gain * (whole - taken) / whole) for slot, gain in way.products)
            counted = Fraction(0 if taken else way.sign)
            parts.append(Part(way.flow, way.rate, None, Fraction(0), given, counted))
    return FlowShares(tuple(parts), weights)


def _kinds(network: Network) -> list[int]:
    """For each slot, the position of its compartment's name."""
    blocks = [network.layout.blocks[name] for name in network.system.compartments]
    return [kind for kind, block in enumerate(blocks) for _ in range(block.size)]


def _by_kind(kinds: list[int], rows: Sequence[Amounts]) -> np.ndarray:
    matrix = np.zeros((len(rows), kinds[-1] + 1))
    for row, amounts in zip(matrix, rows, strict=True):
        for slot, amount in amounts:
            row[kinds[_first(slot)]] += float(amount)
    return matrix


def _breaks_a_law(network: Network, splitting: FlowShares) -> Flow | None:
    """A flow whose parts, running at different speeds, would change a conserved total."""
    pieces = [
        part
        for part in splitting.parts
        if len(part.given) + (part.source is not None) < len(part.flow.changes)
        or abs(part.counted) != 1
    ]
    if not pieces:
        return None
    from scipy.linalg import null_space

    kinds = _kinds(network)
    laws = null_space(_by_kind(kinds, [flow.changes for flow in network.flows if flow.domain.size]))
    changes = [p.given if p.source is None else (*p.given, (p.source, -p.taken)) for p in pieces]
    broken = np.flatnonzero(np.abs(_by_kind(kinds, changes) @ laws).sum(axis=1) > 1e-9)
    return pieces[broken[0]].flow if len(broken) else None


def _balancing_weights(network: Network, directions: Sequence[_Direction]) -> tuple[Fraction, ...]:
    """The least weights from 1 up by which no flow gives more than it takes; () if none exist."""
    from scipy.optimize import linprog

    kinds = _kinds(network)
    changes = [
        (*way.products, *((slot, -count) for slot, count, _ in way.sources))
        for way in directions
        if way.sources
    ]
    gains = _by_kind(kinds, changes)
    found = linprog(np.ones(gains.shape[1]), gains, np.zeros(len(gains)), bounds=(1, None))
    if not found.success:
        return ()
    weights = [Fraction(weight).limit_denominator(10**6) for weight in found.x]
    return tuple(weights[kind] for kind in kinds)
