"""Whether a stratified model's runs are quicker side by side in a vector, or one after another."""

from __future__ import annotations

from symepi.ir.graph import STATE, TIME, inputs_of, operands_of, reachable, table_of
from symepi.model.switches import SwitchedRates

# What a step does to each state for each evaluation of the rates, in operations.
_WORK_PER_STATE = 6
_LANES = 4
# Runs side by side need that many times the memory, and move to a slower cache.
_COST_OF_MEMORY = 1.7


def is_quicker_along_strata(dynamics: SwitchedRates) -> bool:
    """Along the strata, only the loops over dense domains use the whole vector."""
    in_vectors, one_by_one = _WORK_PER_STATE * dynamics.network.state_count, 0
    for node in reachable(dynamics.rates, lambda n: not n.depends & (STATE | TIME), inputs_of):
        if node.depends & (STATE | TIME):
            table = table_of(node)
            size = node.data[1].size if node.op == "sum" else node.domain.size
            is_copied = table is not None and not table.is_contiguous
            is_dense = operands_of(node) if node.op == "sum" else node.domain.shape
            if is_dense and not is_copied and size >= _LANES:
                in_vectors += size
            else:
                one_by_one += size
    return in_vectors + _LANES * one_by_one < _COST_OF_MEMORY * (in_vectors + one_by_one)
