"""The run-time data of a network, packed as a kernel reads it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.errors import ModelError
from symepi.language.system import Floats
from symepi.model.network import Network
from symepi.model.start import Start

Tables = dict[str, NDArray[Any]]


def integers(values: Any) -> NDArray[np.int64]:
    return np.asarray(values, dtype=np.int64).ravel()


def shared_tables(network: Network, start: Start) -> Tables:
    """What every kernel needs. The rows follow the structs TimeTable and EventRule."""
    layout = network.layout
    time_tables, knots = [], [np.zeros(0)]
    for name, table in layout.tables.items():
        block = layout.blocks[name]
        first = sum(map(len, knots))
        time_tables.append(
            (block.offset, block.size, layout.slopes.get(name, -1), len(table.times), first)
        )
        knots += [table.times, table.values.ravel()]
    rules = [
        (
            trigger.first,
            trigger.last,
            times.offset,
            times.size,
            trigger.event.fires_at_start,
            trigger.event.reads_at_trigger,
            trigger.event.persistent or trigger.condition is None,
        )
        for trigger, times in zip(network.triggers, layout.event_times, strict=True)
    ]
    return {
        "domain_sizes": integers([domain.size for domain in network.graph.domains]),
        "extents": integers(
            [network.state_count, network.compartment_count, layout.parameter_count]
        ),
        "output_states": network.output_states,
        "never_negative": integers(start.never_negative),
        "time_tables": integers(time_tables),
        "knots": np.concatenate(knots),
        "event_rules": integers(rules),
        "event_targets": network.event_targets,
    }


def is_real(table: NDArray[Any]) -> bool:
    return table.dtype.kind == "f"


def pack(named: Mapping[str, NDArray[Any]], indices: Sequence[NDArray[Any]]) -> tuple[Any, Floats]:
    """One array of 32-bit integers and one of doubles.

    The integers start with the offset and the length of each table, named ones first.
    """
    tables = [np.ravel(table) for table in (*named.values(), *indices)]
    header: list[int] = []
    ends = {False: 2 * len(tables), True: 0}
    for table in tables:
        header += [ends[is_real(table)], len(table)]
        ends[is_real(table)] += len(table)
    if max(ends.values()) >= 2**31:
        raise ModelError("the model's tables are too large", remedy="Use fewer or smaller strata.")
    whole = [np.array(header), *(table for table in tables if not is_real(table))]
    reals = [np.zeros(0), *(table for table in tables if is_real(table))]
    return np.concatenate(whole, dtype=np.int32, casting="unsafe"), np.concatenate(reals)
