"""What happens when, in exact order: tables turn, events fire, outputs are recorded."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction

import numpy as np

from symepi.errors import ModelError
from symepi.ir.graph import Node
from symepi.language import limits
from symepi.language.expression import exact
from symepi.language.system import Event, Floats, TimeTable
from symepi.validated.equations import Equations
from symepi.validated.kernel import enclosed
from symepi.validated.program import outward
from symepi.validated.start import ExactStart, table_piece

Ends = tuple[float, float]


class Kind(IntEnum):
    """In the order of the enumeration in enclosure_state.h."""

    SET, JUMP, RECORD, PREVIEW = range(4)


@dataclass(frozen=True)
class Action:
    kind: Kind
    index: int = 0
    value: Ends = (0.0, 0.0)


@dataclass
class Moment:
    """A time, which lies between `low` and `high` if it is not rational, and its actions."""

    low: Fraction
    high: Fraction
    actions: list[Action] = field(default_factory=list)
    event: Event | None = None


def moments_of(start: ExactStart, times: Sequence[Fraction], equations: Equations) -> list[Moment]:
    """From the start to the last of `times`."""
    moments: dict[Hashable, Moment] = {}

    def at(time: Fraction) -> list[Action]:
        return moments.setdefault(time, Moment(time, time)).actions

    first = [] if equations.at_start is None else [Action(Kind.JUMP, equations.at_start)]
    at(start.time).extend(first)
    for name, table in start.layout.tables.items():
        for knot in _knots(table, start.time, times[-1]):
            pieces = table_piece(start.layout, name, knot)
            at(knot).extend(Action(Kind.SET, slot, outward(value)) for slot, value in pieces)
    firing: dict[Hashable, list[int]] = {}
    for index, event in enumerate(start.system.events):
        for node in dict.fromkeys(start.formula(time, event.place) for time in event.at):
            key, moment = _moment_of(node, event)
            if moment.high >= start.time and moment.low <= times[-1]:
                moments.setdefault(key, moment)
                firing.setdefault(key, []).append(index)
    for key, tied in firing.items():
        jumps = _jumps(tied, start.system.events, equations)
        moments[key].actions += (Action(Kind.JUMP, jump) for jump in jumps)
    for time in times:
        at(time).append(Action(Kind.RECORD))
    kept = [m for m in moments.values() if m.high >= start.time and m.low <= times[-1]]
    kept.sort(key=lambda moment: moment.low)
    for earlier, later in itertools.pairwise(kept):
        if earlier.high >= later.low:
            named = earlier.event or later.event
            assert named is not None
            cause = f"the event '{named.name}' is too near another time to tell which comes first"
            raise ModelError(cause, named.place, "Give its time as a decimal number.")
    return kept


def _jumps(tied: list[int], events: Sequence[Event], equations: Equations) -> list[int]:
    """Those of the events that fire at one time, in order."""
    if len(random := [events[k] for k in tied if events[k].random_ties]) > 1:
        cause = f"the event '{random[0].name}' breaks a tie at random, which cannot be enclosed"
        raise ModelError(cause, random[0].place, "Leave out random_ties.")
    staged = {k: equations.staged[k] for k in tied[1:] if k in equations.staged}
    for event in (events[k] for k in tied if len(tied) > 1 and events[k].priority):
        cause = f"the event '{event.name}' ties with another, and a 'priority' cannot be enclosed"
        raise ModelError(cause, event.place, "Write the events in the order in which they fire.")
    reads = [read for read, _ in staged.values()]
    after = [] if equations.after_events is None else [equations.after_events]
    return [*reads, *(staged[k][1] if k in staged else k for k in tied), *after]


def _knots(table: TimeTable, first: Fraction, last: Fraction) -> list[Fraction]:
    """The times at which a table turns: those from `first` to `last`, and maybe a few more."""
    if table.period is None:
        return list(
            map(exact, table.times[(table.times >= float(first)) & (table.times <= float(last))])
        )
    period, own = exact(table.period), list(map(exact, table.closed.times[:-1]))
    turns = range(table.shift(first) // period, table.shift(last) // period + 1)
    if (turns.stop - turns.start) * len(own) > limits.EVENT_TIMES:
        cause = f"a table with a period turns more than the limit of {limits.EVENT_TIMES:,} times"
        raise ModelError(cause, remedy="Enclose a shorter span.")
    return [knot + turn * period for turn in turns for knot in own]


def _moment_of(node: Node, event: Event) -> tuple[Hashable, Moment]:
    if node.op == "number":
        return node.data, Moment(node.data, node.data)
    ends = None if node.depends else enclosed(node)
    if ends is None or not np.isfinite(ends).all():
        raise ModelError(
            f"the time of the event '{event.name}' is uncertain, so it cannot be enclosed",
            event.place,
            "Give it a fixed time. A rate may switch at an uncertain time: 'a if t < T else b'.",
        )
    return node, Moment(Fraction(ends[0]), Fraction(ends[1]), event=event)


def action_table(moments: Sequence[Moment]) -> Floats:
    """Rows like the struct Action. The first moment is the start."""

    def rows() -> Iterator[tuple[float, ...]]:
        for position, moment in enumerate(moments):
            time = outward(moment.low)[0], outward(moment.high)[1]
            for k, action in enumerate(moment.actions):
                yield action.kind, action.index, position > 0 and k == 0, *time, *action.value

    return np.array(list(rows()), dtype=float)
