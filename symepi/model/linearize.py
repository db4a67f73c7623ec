"""A network's rates and their sparse Jacobian, as numbers or as a pattern, with no compiler."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from symepi.errors import ModelError
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator, positions_of
from symepi.ir.graph import SCALAR, STATE, Domain, Graph, Node, reachable
from symepi.language import limits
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


@np.errstate(all="ignore")
def rate_jacobian(network: Network, p: Floats, x: Floats, time: float = 0.0) -> sparse.csr_array:
    """The derivative of each instance's rate with respect to each state."""
    nodes = [node for node in reachable(f.rate for f in network.flows) if node.depends & STATE]
    partials = {
        (node, arg): _partial(network.graph, node, arg)
        for node in nodes
        if node.op not in ("gather", "sum")
        for arg in node.args
        if arg.depends & STATE
    }
    values = Evaluator(list(partials.values()))({"p": p, "x": x}, time)
    return _chain(network, dict(zip(partials, values, strict=True)))


def rate_pattern(network: Network) -> sparse.csr_array:
    """Non-zero where an instance's rate reads a state."""
    return _chain(network, None)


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


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    if np.diff(right.indptr)[left.indices].sum(dtype=np.int64) > 2 * limits.INSTANCES:
        raise ModelError(
            f"the Jacobian has more than the limit of {2 * limits.INSTANCES:,} entries",
            remedy="A total over all strata, used in many rates, couples every pair of them.",
        )
    return left @ right


def _chain(network: Network, partials: Mapping[tuple[Node, Node], Any] | None) -> sparse.csr_array:
    width = network.state_count
    slopes: dict[Node, sparse.csr_array] = {}
    for node in reachable(flow.rate for flow in network.flows):
        if node.op == "load" and node.depends & STATE:
            slopes[node] = selection(positions_of(node.data[1]), width)
        for arg in dict.fromkeys(node.args):
            if arg in slopes:
                same = arg.domain is node.domain and node.op not in ("gather", "sum")
                term = slopes[arg] if same else _product(element_map(node, arg), slopes[arg])
                if partials is not None and (node, arg) in partials:
                    factors = np.broadcast_to(partials[node, arg], node.domain.size)
                    term = sparse.csr_array(term.multiply(factors[:, None]))
                slopes[node] = slopes[node] + term if node in slopes else term
    rows = [
        _product(spread(flow.rate.domain, flow.domain), slopes[flow.rate])
        if flow.rate in slopes
        else sparse.csr_array((flow.domain.size, width))
        for flow in network.flows
    ]
    return stacked(rows, width)
