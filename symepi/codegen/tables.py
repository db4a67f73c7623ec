"""The run-time data of a network, packed as a kernel reads it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.state import entry_words, set_slots
from symepi.codegen.strides import rule_of
from symepi.errors import ModelError
from symepi.ir.evaluate import positions_of, states_read
from symepi.language.system import Floats
from symepi.model.network import Network
from symepi.model.start import Start

Tables = dict[str, NDArray[Any]]


def integers(values: Any) -> NDArray[np.int64]:
    return np.asarray(values, dtype=np.int64).ravel()


def shared_tables(network: Network, start: Start, method_words: int = 0) -> Tables:
    """What every kernel needs. The rows follow the structs TimeTable and EventRule."""
    layout = network.layout
    time_tables, knots = [], [np.zeros(0)]
    for name, table in layout.tables.items():
        block = layout.blocks[name]
        first = sum(map(len, knots))
        turn = table.closed
        own = (layout.knots[name].offset if name in layout.knots else -1, len(table.times), False)
        time_tables.append(
            (block.offset, block.size, layout.slopes.get(name, -1), len(turn.times), first, *own)
        )
        knots += [np.array([table.period or 0.0]), turn.times, turn.values.ravel()]
    rules = [
        (
            trigger.first,
            trigger.last,
            times.offset,
            times.size,
            trigger.event.fires_at_start,
            trigger.event.reads_at_trigger,
            trigger.event.persistent or trigger.condition is None,
            trigger.event.random_ties,
        )
        for trigger, times in zip(network.triggers, layout.event_times, strict=True)
    ]
    spans = {} if layout.unrolled else _spans(network)
    spans |= {"readings": integers(network.readings)} if network.readings else {}
    return spans | {
        "domain_sizes": integers([domain.size for domain in network.graph.domains]),
        "extents": integers(
            [
                network.state_count,
                network.compartment_count,
                layout.parameter_count,
                entry_words(network),
                method_words,
            ]
        ),
        "output_states": network.output_states,
        "period_counters": network.period_counters,
        "period_slack": network.period_slack,
        "never_negative": integers(start.never_negative),
        "time_tables": integers(time_tables),
        "knots": np.concatenate(knots),
        "event_rules": integers(rules),
        "set_slots": set_slots(network),
        "event_targets": network.event_targets,
    }


def _spans(network: Network) -> Tables:
    """The runs of states that outputs read, as (first, end); and of outputs that `observed` does
    not write, as (first, count, first state or -1)."""
    states = network.output_states
    is_read = states_read([store.node for store in network.observed], network.state_count)
    is_read[states[states >= 0]] = True
    is_copied = np.ones(len(states), dtype=bool)
    for store in network.observed:
        if store.array == "y":
            is_copied[positions_of(store.slot)] = False
    shifts = np.where(states < 0, -len(states), states - np.arange(len(states)))
    firsts = np.flatnonzero(np.diff(np.where(is_copied, shifts, -len(states) - 1), prepend=np.inf))
    rows = np.column_stack([firsts, np.diff(firsts, append=len(states)), states[firsts]])
    return {
        "recorded_spans": np.flatnonzero(np.diff(is_read, prepend=False, append=False)),
        "output_spans": integers(rows[is_copied[firsts]]),
    }


def graph_tables(network: Network, by_element: bool) -> list[NDArray[Any]]:
    """What `m.index` and then `m.rule` point to. Only code `by_element` needs slices as lists."""
    tables = [] if network.layout.unrolled else network.graph.tables
    is_listed = [by_element or isinstance(table.content, np.ndarray) for table in tables]
    lists = [
        t.values if listed else integers([]) for t, listed in zip(tables, is_listed, strict=True)
    ]
    return lists + [rule_of(table) for table in tables]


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
    # A vector may be read past the end of the last table.
    reals = [*(table for table in tables if is_real(table)), np.zeros(8)]
    return np.concatenate(whole, dtype=np.int32, casting="unsafe"), np.concatenate(reals)
