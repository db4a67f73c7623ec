"""The Markov chain of the counts within a box, up to extinction."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from symepi.analysis.claims import Unavailable
from symepi.errors import SimulationError, listing
from symepi.language.system import Floats, Integers
from symepi.rare.process import Process

_STATES_AT_ONCE = 100_000
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Chain:
    """The states with someone infected that can be reached from state 0, the endemic one, or
    from the state `start`.

    `moves[i, j]` is the rate from i to j, and `ending[i]` that of extinction. A jump across a
    wall is left out, and its rate is in `blocked[wall, i]`: the lower walls, then the upper.
    """

    counts: Integers
    start: int
    moves: sparse.csr_array
    ending: Floats
    blocked: sparse.csr_array


def chain_within(
    process: Process, size: float, start: Floats, low: Integers, high: Integers
) -> Chain:
    shape, dimension = tuple(high - low + 1), process.dimension
    total = math.prod(shape)
    strides = np.array([math.prod(shape[k + 1 :]) for k in range(dimension)])
    jumps = process.jumps.astype(np.int64)
    parts, faulty = [], np.zeros(total, dtype=bool)
    # Beyond the box's states come extinction and the walls.
    for first in range(0, total, _STATES_AT_ONCE):
        index = np.arange(first, min(first + _STATES_AT_ONCE, total))
        counts = np.column_stack(np.unravel_index(index, shape)) + low
        whole = start + (counts - start[process.free]) @ process.basis.T
        alive = (whole > -1e-6).all(axis=1) & counts[:, process.infected].any(axis=1)
        index, counts = index[alive], counts[alive]
        rates = _rates(process, size, whole[alive])
        faulty[index] = ~(rates >= 0).all(axis=0) | np.isinf(rates).any(axis=0)
        faulty[index] |= (rates[process.idle] > 0).any(axis=0)
        for jump, rate in zip(jumps, rates[process.active], strict=True):
            live = rate > 0
            after = counts[live] + jump
            target = index[live] + jump @ strides
            for k in np.flatnonzero(jump):
                target[after[:, k] < low[k]] = total + 1 + k
                target[after[:, k] > high[k]] = total + 1 + dimension + k
            target[~after[:, process.infected].any(axis=1)] = total
            parts.append((rate[live], index[live], target))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    graph = sparse.csr_array((values, (rows, columns)), shape=(total + 1 + 2 * dimension,) * 2)
    hub, source = (
        int((x[process.free] - low) @ strides) for x in (process.endemic_counts(size), start)
    )
    reached = np.unique(np.concatenate([_reached(graph, k) for k in {hub, source}]))
    states = np.concatenate([[hub], reached[(reached < total) & (reached != hub)]])
    counts = np.column_stack(np.unravel_index(states, shape)) + low
    for point in counts[faulty[states]][:1]:
        _refuse(process, size, start + process.basis @ (point - start[process.free]))
    graph = graph[states]
    outside = sparse.csr_array(graph[:, total:].T)
    chain = Chain(
        counts,
        int((states == source).argmax()),
        graph[:, states],
        outside[[0]].toarray()[0],
        outside[1:],
    )
    _require_an_end(process, chain)
    return chain


def _reached(graph: sparse.csr_array, source: int) -> Integers:
    return np.asarray(breadth_first_order(graph, source, return_predecessors=False))


def _rates(process: Process, size: float, counts: Floats) -> Floats:
    """Indexed [instance, state], as the exact simulator has them."""
    counts = np.round(counts, 6)
    rates = size * process.dynamics.rates(np.ascontiguousarray(counts.T) / size)
    needs = process.dynamics.network.requirements
    for instance, state, amount in zip(needs.instances, needs.states, needs.amounts, strict=True):
        rates[instance, counts[:, state] < amount] = 0
    ignored = np.ones(len(rates), dtype=bool)
    ignored[process.active] = ignored[process.idle] = False
    rates[ignored] = 0
    # A rate such as 1 - I - V vanishes only to within rounding.
    rates[np.abs(rates) < _ROUNDING * np.abs(rates).sum(axis=0)] = 0
    return rates


def _refuse(process: Process, size: float, counts: Floats) -> None:
    rates = _rates(process, size, counts[None])
    process.require_idle(rates)
    instance = int(np.argmin(np.isfinite(rates[:, 0]) & (rates[:, 0] >= 0)))
    raise SimulationError(
        f"the rate of '{process.dynamics.network.instance_name(instance)}' is "
        f"{rates[instance, 0]:.6g} where the counts are {_text(process, counts[process.free])}",
        remedy="A jump needs a finite rate of at least 0; write each direction as a reaction.",
    )


def _require_an_end(process: Process, chain: Chain) -> None:
    """From every state, some path must lead to extinction."""
    count = len(chain.ending)
    backward = sparse.vstack([chain.moves.T, sparse.csr_array(chain.ending[None])], format="csr")
    backward.resize((count + 1, count + 1))
    trapped = np.ones(count + 1, dtype=bool)
    trapped[_reached(backward, count)] = False
    if trapped.any():
        where = _text(process, chain.counts[trapped.argmax()])
        raise Unavailable(f"no sequence of jumps leads to extinction from the counts {where}")


def _text(process: Process, counts: Floats | Integers) -> str:
    return listing(f"{name} = {n:.0f}" for name, n in zip(process.names, counts, strict=True))
