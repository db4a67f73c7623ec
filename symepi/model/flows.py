"""The parts of a network: flows, events, and the sparse matrices of their changes."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from symepi.ir.graph import Domain, Node, Slot, Store
from symepi.language.system import Event, Floats, Integers, Reaction
from symepi.model.instances import Instances

# A counter that falls by less than this share of itself has only met the solver's error.
_PERIOD_SLACK = 1e-9

# No declared name ends in it.
ARGUMENTS = "\0arguments"

Amounts = tuple[tuple[Slot, Fraction], ...]


@dataclass(frozen=True)
class Flow:
    """The instances of a reaction, one for each element of `domain`.

    `slot` is their place among all instances, from `first` on. `changes` are the net changes of
    compartments; two of them can fall on one slot. `counter` is the state that counts the flow,
    if an output needs one. A jump `needs` these amounts, which its rate does not ensure.
    """

    reaction: Reaction
    rows: Instances
    domain: Domain
    rate: Node
    first: int
    slot: Slot
    changes: Amounts
    needs: Amounts
    counter: Slot | None
    # For each of `needs`, what the others add to it in the instances where they share its slot.
    shared_needs: tuple[Node, ...] = ()

    @property
    def all_changes(self) -> Amounts:
        counted = () if self.counter is None else ((self.counter, Fraction(1)),)
        return self.changes + counted


@dataclass(frozen=True)
class Trigger:
    """An event. `values` fill `staged[first:last]`, bound for `Network.event_targets`."""

    event: Event
    condition: Node | None
    priority: Node | None
    values: list[Store]
    first: int
    last: int
    delay: Node | None = None


@dataclass(frozen=True)
class Matrix:
    """Sparse entries (state, instance, amount), ascending by instance, with no repeats or zeros."""

    states: Integers
    instances: Integers
    amounts: Floats

    def offsets(self, instance_count: int) -> Integers:
        return np.searchsorted(self.instances, np.arange(instance_count + 1))
