"""A network's rates and their sparse Jacobian, as numbers or as a pattern, with no compiler."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator, positions_of
from symepi.ir.factored import Factored
from symepi.ir.graph import SCALAR, STATE, Domain, Graph, Node, reachable
from symepi.language.system import Floats
from symepi.model.network import Network


def stoichiometric_matrix(network: Network) -> sparse.csr_array:
    """States by reaction instances."""
    matrix = network.stoichiometry
    shape = (network.state_count, network.instance_count)
    return sparse.csr_array((matrix.amounts, (matrix.states, matrix.instances)), shape=shape)


@np.errstate(all="ignore")
def rates_at(network: Network, p: Floats, x: Floats, time: float = 0.0) -> Floats:
    """The rate of each reaction instance."""
    values = Evaluator([flow.rate for flow in network.flows])({"p": p, "x": x}, time)
    each = [np.broadcast_to(v, f.domain.size) for v, f in zip(values, network.flows, strict=True)]
    return np.concatenate([np.zeros(0), *each])


def rate_jacobian(network: Network, p: Floats, x: Floats, time: float = 0.0) -> sparse.csr_array:
    """The derivative of each instance's rate with respect to each state."""
    return factored_jacobian(network, p, x, time).matrix()


@np.errstate(all="ignore")
def factored_jacobian(network: Network, p: Floats, x: Floats, time: float = 0.0) -> Factored:
    """As `rate_jacobian`, with a stage for each sum, so that nested sums never multiply out."""
    nodes = [node for node in reachable(f.rate for f in network.flows) if node.depends & STATE]
    partials = {
        (node, arg): _partial(network.graph, node, arg)
        for node in nodes
        if node.op not in ("gather", "sum")
        for arg in node.args
        if arg.depends & STATE
    }
    values = Evaluator(list(partials.values()))({"p": p, "x": x}, time)
    rates = [flow.rate for flow in network.flows]
    return _chain(network, rates, dict(zip(partials, values, strict=True)))


def rate_pattern(network: Network) -> sparse.csr_array:
    """Non-zero where an instance's rate reads a state."""
    return factored_pattern(network, [flow.rate for flow in network.flows]).matrix()


def factored_pattern(network: Network, rates: Sequence[Node]) -> Factored:
    """Of the flows at these rates. It has a stage for each sum that reads the state."""
    return _chain(network, rates, None)


def _partial(graph: Graph, node: Node, arg: Node) -> Node:
    def seed(other: Node) -> Node | None:
        return None if other is node else graph.one if other is arg else graph.zero

    return tangents(graph, [node], seed)[0]


def selection(columns: Any, width: int) -> sparse.csr_array:
    """The matrix whose row k picks `columns[k]`, or nothing where that is -1."""
    columns = np.atleast_1d(columns)
    rows = np.flatnonzero(columns >= 0)
    entries = (np.ones(len(rows)), (rows, columns[rows]))
    return sparse.csr_array(entries, shape=(len(columns), width))


def element_map(node: Node, arg: Node) -> sparse.csr_array:
    """Which elements of an argument each element of a node reads."""
    if node.op == "gather":
        return selection(node.data.values, arg.domain.size)
    if node.op != "sum":
        return spread(arg.domain, node.domain)
    offsets, terms = node.data
    entries = (np.ones(terms.size), np.arange(terms.size), offsets.values)
    return sparse.csr_array(entries, (node.domain.size, terms.size)) @ spread(arg.domain, terms)


def spread(source: Domain, target: Domain) -> sparse.csr_array:
    """The identity, or a scalar's broadcast."""
    columns = np.zeros(target.size, dtype=int) if source is SCALAR else np.arange(target.size)
    return selection(columns, source.size)


def stacked(rows: Sequence[sparse.csr_array], width: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack([sparse.csr_array((0, width)), *rows], format="csr"))


def _chain(
    network: Network, rates: Sequence[Node], partials: Mapping[tuple[Node, Node], Any] | None
) -> Factored:
    nodes = [node for node in reachable(rates) if node.depends & STATE]
    width = network.state_count + sum(node.domain.size for node in nodes if node.op == "sum")
    readers = Counter(arg for node in nodes for arg in set(node.args))
    readers.update(rates)
    slopes: dict[Node, sparse.csr_array] = {}
    stages, first = [], network.state_count
    for node in nodes:
        total = None
        for arg in (arg for arg in dict.fromkeys(node.args) if arg.depends & STATE):
            same = arg.domain is node.domain and node.op not in ("gather", "sum")
            term = slopes[arg] if same else element_map(node, arg) @ slopes[arg]
            if partials is not None and (node, arg) in partials:
                factors = np.broadcast_to(partials[node, arg], node.domain.size)
                term = sparse.csr_array(term.multiply(factors[:, None]))
                term.eliminate_zeros()
            total = term if total is None else total + term
            readers[arg] -= 1
            if not readers[arg]:
                del slopes[arg]
        if node.op == "sum":
            stages.append(total)
            total = selection(first + np.arange(node.domain.size), width)
            first += node.domain.size
        if total is None:
            is_state = node.op == "load" and node.data[0] == "x"
            total = selection(
                positions_of(node.data[1]) if is_state else np.full(node.domain.size, -1), width
            )
        slopes[node] = total
    rows = [
        spread(rate.domain, flow.domain) @ slopes[rate]
        if rate in slopes
        else sparse.csr_array((flow.domain.size, width))
        for flow, rate in zip(network.flows, rates, strict=True)
    ]
    return Factored(network.state_count, tuple(stages), stacked(rows, width))
