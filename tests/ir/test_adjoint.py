"""Reverse derivatives are the transposes of forward ones."""

import numpy as np
import pytest
from pytest import approx
from stratified import built, random_keys

from symepi.ir.adjoint import Weight, plain_slot, pulled_back
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator, positions_of
from symepi.model.model import start_of
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates


@pytest.mark.parametrize("seed", range(30))
def test_random_strata(seed):
    start, random = start_of(built(random_keys(seed), False)), np.random.default_rng(seed)
    network = Network(start.layout, for_slopes=True)
    graph, dynamics = network.graph, SwitchedRates(network)
    stores = dynamics.net_change("dx", dynamics.rates)
    arrays = dict(zip("px", start.values(), strict=True))
    for name, like in (("dp", "p"), ("dx", "x"), ("w", "x")):
        arrays[name] = random.normal(size=len(arrays[like]))

    def inner(array, slots, nodes):
        pairs = zip(slots, Evaluator(nodes)(arrays), strict=True)
        return sum(np.sum(arrays[array][positions_of(slot)] * value) for slot, value in pairs)

    def seed_of(node):
        return (
            graph.load("d" + node.data[0], node.data[1], node.domain) if node.op == "load" else None
        )

    forward = tangents(graph, [store.node for store in stores], seed_of)
    results = [Weight(s.node, graph.load("w", s.slot, s.domain), s.domain) for s in stores]
    reverse = pulled_back(graph, results, lambda load: True)
    back = sum(inner("d" + w.node.data[0], [plain_slot(w.node)], [w.weight]) for w in reverse)
    assert back == approx(inner("w", [store.slot for store in stores], forward), rel=1e-9)
