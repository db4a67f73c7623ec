"""The sparse Jacobian of a kernel, from generated derivatives along a few directions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.ir.derivatives import tangents
from symepi.ir.graph import STATE, Node
from symepi.language.system import Integers
from symepi.model.model import Model, memoized
from symepi.model.network import Network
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


def jacobian_tables(model: Model, network: Network) -> dict[str, NDArray[Any]]:
    """What `kernels/ode/jacobian.pyx.j2` reads."""
    return memoized(model, ("jacobian tables", network), lambda: _tables(network))


def _tables(network: Network) -> dict[str, NDArray[Any]]:
    from symepi.model.linearize import rate_pattern, stoichiometric_matrix
    from symepi.ode.elimination import plan_elimination

    pattern = (abs(stoichiometric_matrix(network)) @ rate_pattern(network)).tocsc()
    rows = pattern.indices.astype(np.int64)
    columns = np.repeat(np.arange(network.state_count), np.diff(pattern.indptr))
    elimination = plan_elimination(rows, columns, network.state_count)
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
