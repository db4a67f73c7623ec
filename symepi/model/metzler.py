"""The Metzler splitting f(x) = A(x) x + b(x), flow by flow, for graph nodes and formulas alike.

A flow hands what it takes from a source to its products, in that source's column of A. What it
gives beyond what it takes stays in b, as does a flow without a source. So, where rates are not
negative, I - h A is an M-matrix for every h >= 0, whose weighted columns sum to at least 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Generic, Protocol, TypeVar

import numpy as np

from symepi.errors import ModelError
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import STATE, Graph, Node, Slot, reachable
from symepi.ir.per_capita import per_capita
from symepi.ir.signs import signed_terms
from symepi.language.system import Reaction
from symepi.model.flows import Amounts, Flow
from symepi.model.network import Network

# A difference that is negative by less than this share of its terms is zero but for rounding.
_ROUNDING = Fraction(1, 2**40)


class Changing(Protocol):
    @property
    def reaction(self) -> Reaction: ...

    @property
    def changes(self) -> Amounts: ...


AnyFlow = TypeVar("AnyFlow", bound=Changing)
Rate = TypeVar("Rate")


@dataclass(frozen=True)
class Share(Generic[AnyFlow, Rate]):
    """A share of a flow, which runs at `rate` times x[source] or, with no source, at `rate`.

    For each unit it takes `taken` from the source, hands out `given`, and adds `counted` to the
    flow's cumulative count.
    """

    flow: AnyFlow
    rate: Rate
    source: Slot | None
    taken: Fraction
    given: Amounts
    counted: Fraction


Part = Share[Flow, Node]


@dataclass(frozen=True)
class FlowShares(Generic[AnyFlow, Rate]):
    """No part with a source gives more than it takes, by the `weights` of the compartments' slots.

    They are all 1 unless a conservation law needs others, as for 2 X -> Y and Y -> 2 X.
    """

    parts: tuple[Share[AnyFlow, Rate], ...]
    weights: tuple[Fraction, ...]

    def weight(self, slot: Slot) -> Fraction:
        return self.weights[_first(slot)]


@dataclass(frozen=True)
class Direction(Generic[AnyFlow, Rate]):
    """One way of a flow, with the per-capita rate for each of its sources."""

    flow: AnyFlow
    sign: int
    rate: Rate
    sources: tuple[tuple[Slot, Fraction, Rate], ...]
    products: Amounts


def directions(
    flow: AnyFlow,
    rate: Rate,
    terms: tuple[Rate | None, Rate | None],
    per_head: Callable[[Rate, Slot], Rate | None],
    name_of: Callable[[int], str],
) -> list[Direction[AnyFlow, Rate]]:
    """Negative terms run backwards if they can. Otherwise the rate stays whole, with any sign.

    `terms` are the rate's positive and negative ones, and None stands for none. `per_head` divides
    a rate by a compartment, or gives None where it does not vanish with it.
    """

    def direction(sign: int, speed: Rate) -> Direction[AnyFlow, Rate] | Slot:
        sources = []
        for slot, change in flow.changes:
            if sign * change < 0:
                if (quotient := per_head(speed, slot)) is None:
                    return slot
                sources.append((slot, abs(change), quotient))
        products = tuple((slot, abs(change)) for slot, change in flow.changes if sign * change > 0)
        return Direction(flow, sign, speed, tuple(sources), products)

    if terms[1] is not None:
        ways = [direction(s, x) for s, x in zip((1, -1), terms, strict=True) if x is not None]
        if all(isinstance(way, Direction) for way in ways):
            return [way for way in ways if isinstance(way, Direction)]
    whole = direction(1, rate)
    if isinstance(whole, Direction):
        return [whole]
    source = name_of(_first(whole))
    raise ModelError(
        f"'{flow.reaction.name}' does not vanish with {source}, so it can take more than there "
        "is, and no scheme can stay positive",
        flow.reaction.place,
        f"Make its rate proportional to {source}, or let it fade as {source} runs out.",
    )


def share_out(
    ways: Sequence[Direction[AnyFlow, Rate]], kinds: Sequence[int]
) -> FlowShares[AnyFlow, Rate]:
    """Choose the weights and the shares. `kinds` give each slot's compartment, by position.

    Raises a ModelError that names the reaction which allows no positive, conservative scheme.
    """
    plain = _shared_out(ways, (Fraction(1),) * len(kinds))
    culprit = _breaks_a_law(kinds, plain)
    if culprit is None:
        return plain
    if weights := _balancing_weights(kinds, ways):
        weighted = _shared_out(ways, weights)
        if (culprit := _breaks_a_law(kinds, weighted)) is None:
            return weighted
    raise ModelError(
        f"'{culprit.reaction.name}' takes from several compartments, or gives more than it takes, "
        "so a positive scheme cannot keep the model's conserved totals",
        culprit.reaction.place,
        "Use the method auto.",
    )


def split(network: Network, rates: Sequence[Node] | None = None) -> FlowShares[Flow, Node]:
    """Split the flows' own rates, or `rates` in their place. This adds nodes, but no tables."""
    rates = [flow.rate for flow in network.flows] if rates is None else rates
    signed = signed_terms(rates)
    ways = [
        way
        for flow, rate in zip(network.flows, rates, strict=True)
        if flow.domain.size
        for way in _on_nodes(network, flow, rate, *signed[rate])
    ]
    blocks = [network.layout.blocks[name] for name in network.system.compartments]
    return share_out(ways, [kind for kind, block in enumerate(blocks) for _ in range(block.size)])


def _first(slot: Slot) -> int:
    return int(np.ravel(positions_of(slot))[0])


def _on_nodes(
    network: Network, flow: Flow, rate: Node, plus: Node, minus: Node
) -> list[Direction[Flow, Node]]:
    graph = network.graph
    ways = directions(
        flow,
        rate,
        (None if plus is graph.zero else plus, None if minus is graph.zero else minus),
        lambda node, slot: per_capita(graph, node, slot, flow.domain),
        network.layout.state_name,
    )
    cancels = minus is not graph.zero and all(way.sign > 0 for way in ways)
    if cancels and any(n.op in ("add", "sub") and n.depends & STATE for n in reachable([rate])):
        return [_without_rounding(graph, way, graph.add(plus, minus)) for way in ways]
    return ways


def _without_rounding(
    graph: Graph, whole: Direction[Flow, Node], gross: Node
) -> Direction[Flow, Node]:
    apply = graph.apply
    is_rounding = apply("le", apply("neg", whole.rate), graph.mul(graph.number(_ROUNDING), gross))

    def cleaned(node: Node) -> Node:
        return apply("select", is_rounding, apply("positive", node), node)

    sources = tuple((slot, count, cleaned(rate)) for slot, count, rate in whole.sources)
    return replace(whole, rate=cleaned(whole.rate), sources=sources)


def _shared_out(
    ways: Sequence[Direction[AnyFlow, Rate]], weights: tuple[Fraction, ...]
) -> FlowShares[AnyFlow, Rate]:
    parts = []
    for way in ways:
        taken = sum(count * weights[_first(slot)] for slot, count, _ in way.sources)
        whole = max(taken, sum(count * weights[_first(slot)] for slot, count in way.products))
        for slot, count, rate in way.sources:
            mass = count * weights[_first(slot)]
            given = tuple((target, gain * mass / whole) for target, gain in way.products)
            parts.append(Share(way.flow, rate, slot, count, given, way.sign * mass / taken))
        if whole > taken or not taken:
            given = tuple((slot, gain * (whole - taken) / whole) for slot, gain in way.products)
            counted = Fraction(0 if taken else way.sign)
            parts.append(Share(way.flow, way.rate, None, Fraction(0), given, counted))
    return FlowShares(tuple(parts), weights)


def _by_kind(kinds: Sequence[int], rows: Sequence[Amounts]) -> np.ndarray:
    matrix = np.zeros((len(rows), kinds[-1] + 1))
    for row, amounts in zip(matrix, rows, strict=True):
        for slot, amount in amounts:
            row[kinds[_first(slot)]] += float(amount)
    return matrix


def _breaks_a_law(kinds: Sequence[int], splitting: FlowShares[AnyFlow, Rate]) -> AnyFlow | None:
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

    laws = null_space(_by_kind(kinds, [part.flow.changes for part in splitting.parts]))
    changes = [p.given if p.source is None else (*p.given, (p.source, -p.taken)) for p in pieces]
    broken = np.flatnonzero(np.abs(_by_kind(kinds, changes) @ laws).sum(axis=1) > 1e-9)
    return pieces[broken[0]].flow if len(broken) else None


def _balancing_weights(
    kinds: Sequence[int], ways: Sequence[Direction[AnyFlow, Rate]]
) -> tuple[Fraction, ...]:
    """The least weights from 1 up by which no flow gives more than it takes; () if none exist."""
    from scipy.optimize import linprog

    changes = [
        (*way.products, *((slot, -count) for slot, count, _ in way.sources))
        for way in ways
        if way.sources
    ]
    gains = _by_kind(kinds, changes)
    found = linprog(np.ones(gains.shape[1]), gains, np.zeros(len(gains)), bounds=(1, None))
    if not found.success:
        return ()
    weights = [Fraction(weight).limit_denominator(10**6) for weight in found.x]
    return tuple(weights[kind] for kind in kinds)
