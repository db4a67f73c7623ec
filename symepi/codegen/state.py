"""A run's whole state as one row of doubles, which may be copied, stored and run on from."""

from __future__ import annotations

import numpy as np

from symepi.codegen.method import Method
from symepi.language.system import Floats, Integers
from symepi.model.network import Network

# `CONTINUES` is 1 if the run goes on just as if it had never stopped, and NaN if it has failed.
# With 0, it draws from the call's key, and the method starts afresh: so may a copy of a run.
CONTINUES, PENDING = range(2)
_HEADER = 18


def set_slots(network: Network) -> Integers:
    """The slots of `p` that events set."""
    targets = network.event_targets - network.state_count
    return np.unique(targets[targets >= 0])


def entry_words(network: Network) -> int:
    """A pending event is its time, its number, and any values that it read at its trigger."""
    staged = (e.last - e.first for e in network.triggers if e.event.reads_at_trigger)
    return 2 + max(staged, default=0)


class StateLayout:
    """The slices of a row. Copy rows whole: some words hold the bits of integers.

    `state` has the compartments and counts in the model's units, `settings` what events have put
    in `set_slots` or else NaN, `conditions` whether each holds, and `own` the method's memory.
    """

    def __init__(self, method: Method) -> None:
        network = method.network
        self.set_slots, self.entry_words = set_slots(network), entry_words(network)
        self.state = slice(_HEADER, _HEADER + network.state_count)
        self.settings = _after(self.state, len(self.set_slots))
        self.conditions = _after(self.settings, len(network.triggers))
        self.own = _after(self.conditions, method.kept_words())

    def words(self, pending: float) -> int:
        """The length of a row with room for so many pending events."""
        return int(self.own.stop + pending * self.entry_words)


def with_rows(states: Floats, runs: Integers | slice, rows: Floats) -> Floats:
    """`states` with some rows replaced, and widened if their queues are longer."""
    if rows.shape[1] > states.shape[1]:
        states = np.pad(states, ((0, 0), (0, rows.shape[1] - states.shape[1])))
    states[runs, : rows.shape[1]] = rows
    return states


def _after(earlier: slice, count: int) -> slice:
    return slice(earlier.stop, earlier.stop + count)
