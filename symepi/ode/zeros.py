"""How adaptive methods treat compartments near zero: deep troughs, and overshoots."""

from __future__ import annotations

import numpy as np

from symepi.ir.evaluate import positions_of
from symepi.ir.graph import Node, reachable
from symepi.ir.series import has_moving_root
from symepi.language.operations import JUMPS
from symepi.language.system import Integers
from symepi.language.vanishing import Vanishing
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates


def followed_through_troughs(dynamics: SwitchedRates) -> set[str]:
    """The compartments that are fed only in proportion to others.

    An error of `atol` in a deep trough would regrow into an outbreak at the wrong time, or of the
    wrong sign. No step could follow one to zero at the foot of a root, or over a jump that is not
    located.
    """
    network = dynamics.network
    if has_moving_root(dynamics.rates):
        return set()
    system, vanishing = network.system, Vanishing(network.system)
    left_out = {
        compartment.name
        for reaction in system.reactions.values()
        if not vanishing.with_any(reaction.rate)
        for compartment, change in reaction.changes().items()
        if change > 0
    }
    moving: set[Node] = set()
    jumping: set[Node] = set()
    # A variational network has jumps in its derivatives alone, at the model's kinks.
    for node in reachable(dynamics.rates[: network.own_flow_count]):
        if (node.op == "load" and node.data[0] == "x") or not moving.isdisjoint(node.args):
            moving.add(node)
        if (node.op in JUMPS and node in moving) or not jumping.isdisjoint(node.args):
            jumping.add(node)
    for flow, rate in zip(network.flows, dynamics.rates, strict=True):
        if rate in jumping:
            left_out |= {compartment.name for compartment in flow.reaction.changes()}
    return (system.compartments.keys() & network.signs.kept) - left_out


def pools(network: Network) -> tuple[Integers, Integers]:
    """For each state, the first of those that plain transfers join it to; and whether they leak.

    Every conserved total gives the states of a pool the same weight.
    """
    pool, leaks = np.arange(network.state_count), np.zeros(network.state_count, dtype=np.int64)
    links, leaking = [np.zeros((2, 0), dtype=np.int64)], [pool[:0]]
    for flow in network.flows:
        slots = [np.broadcast_to(positions_of(s), flow.domain.size) for s, _ in flow.changes]
        if len(slots) == 1:
            leaking += slots
        elif len(slots) == 2 and not sum(change for _, change in flow.changes):
            links.append(np.array(slots))
    ends = np.concatenate(links, axis=1)
    while ((joined := pool[ends])[0] != joined[1]).any():
        np.minimum.at(pool, joined.max(axis=0), joined.min(axis=0))
        while (pool[pool] != pool).any():
            pool = pool[pool]
    leaks[pool[np.concatenate(leaking)]] = 1
    return pool, leaks[pool]
