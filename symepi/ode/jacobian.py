"""The sparse Jacobian of a kernel, from generated derivatives along a few directions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.ir.derivatives import tangents
from symepi.ir.graph import STATE, Node, Store, reachable
from symepi.language.system import Integers
from symepi.model.model import Model, memoized
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates
from symepi.ode.method import VectorFunction, change_function


def directional_function(lowering: Lowering) -> VectorFunction:
    """The derivative's change along the direction `v` in the state and `dt` in time."""
    graph, dynamics = lowering.graph, lowering.dynamics

    def seed(node: Node) -> Node | None:
        if node.op == "load" and node.data[0] == "x":
            return graph.load("v", node.data[1], node.domain)
        return graph.node("argument", data="dt", depends=STATE) if node.op == "time" else None

    slopes = tangents(graph, dynamics.rates, seed)
    return change_function(
        lowering, "directional", slopes, t="value", dt="value", x="input", v="input"
    )


def bordered_function(lowering: Lowering) -> VectorFunction:
    """As `directional`, but the change of each sum lies in `v` and in `dx` at its border."""
    graph, rates = lowering.graph, lowering.dynamics.rates
    sums = {node: k for k, node in enumerate(_sums(rates))}

    def seed(node: Node) -> Node | None:
        if node in sums:
            array = f"beyond(v, borders[{sums[node]}])"
            return graph.load(array, graph.whole(node.domain), node.domain)
        is_state = node.op == "load" and node.data[0] == "x"
        return graph.load("v", node.data[1], node.domain) if is_state else None

    slopes = tangents(graph, [*(node.args[0] for node in sums), *rates], seed)
    first = [
        Store(
            f"beyond(dx, borders[{k}])",
            graph.whole(node.domain),
            graph.rebuilt(node, [slopes[k]]),
            node.domain,
        )
        for node, k in sums.items()
    ]
    arguments = {"t": "value", "x": "input", "v": "input", "borders": "input"}
    return change_function(lowering, "bordered", slopes[len(sums) :], first, **arguments)


def jacobian_tables(model: Model, network: Network) -> dict[str, NDArray[Any]]:
    """What `kernels/ode/jacobian.pyx.j2` reads."""

    def make() -> dict[str, NDArray[Any]]:
        from symepi.model.linearize import rate_pattern, stoichiometric_matrix

        return _tables(abs(stoichiometric_matrix(network)) @ rate_pattern(network))

    return memoized(model, ("jacobian tables", network), make)


def bordered_tables(model: Model, dynamics: SwitchedRates) -> dict[str, NDArray[Any]]:
    """What `kernels/ode/newton_matrix.pyx.j2` reads."""

    def make() -> dict[str, NDArray[Any]]:
        from symepi.model.linearize import factored_pattern, stacked, stoichiometric_matrix

        network = dynamics.network
        chain = factored_pattern(network, dynamics.rates).after(abs(stoichiometric_matrix(network)))
        tables = _tables(stacked([chain.last, *chain.stages], chain.last.shape[1]))
        columns, sizes = tables["columns"], [node.domain.size for node in _sums(dynamics.rates)]
        is_last = np.diff(columns, append=-1) != 1
        for ends in (tables["row_offsets"][1:] - 1, tables["diagonal"] - 1):
            is_last[ends] = True
        lasts, entries = np.flatnonzero(is_last), np.arange(len(columns))
        return tables | {
            "stretches": lasts[np.searchsorted(lasts, entries)] - entries + 1,
            "borders": np.cumsum([network.state_count, *sizes], dtype=float),
        }

    return memoized(model, ("bordered tables", dynamics), make)


def _sums(rates: Sequence[Node]) -> list[Node]:
    return [node for node in reachable(rates) if node.op == "sum" and node.depends & STATE]


def _tables(pattern: Any) -> dict[str, NDArray[Any]]:
    from symepi.ode.elimination import plan_elimination

    pattern = pattern.tocsc()
    rows, size = pattern.indices.astype(np.int64), pattern.shape[0]
    columns = np.repeat(np.arange(size), np.diff(pattern.indptr))
    elimination = plan_elimination(rows, columns, size)
    colours = _colour_columns(rows, pattern.indptr)
    by_colour = np.argsort(colours[columns], kind="stable")
    firsts = np.arange(colours.max(initial=-1) + 2)
    return elimination.tables() | {
        "colours": colours,
        "colour_offsets": np.searchsorted(colours[columns][by_colour], firsts),
        "entry_rows": rows[by_colour],
        "entry_slots": elimination.slots(rows, columns)[by_colour],
    }


def _colour_columns(rows: Integers, offsets: Integers) -> Integers:
    """Greedily, so that no two columns of a colour share a row."""
    size = len(offsets) - 1
    used_in_row, colours = [0] * size, np.zeros(size, dtype=np.int64)
    for column in range(size):
        own, taken = rows[offsets[column] : offsets[column + 1]].tolist(), 0
        for row in own:
            taken |= used_in_row[row]
        free = ~taken & (taken + 1)
        colours[column] = free.bit_length() - 1
        for row in own:
            used_in_row[row] |= free
    return colours
