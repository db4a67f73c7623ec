"""Find a model's infected compartments and its new infections, from what its rates need."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from symepi.analysis.claims import Unavailable
from symepi.analysis.field import VectorField
from symepi.analysis.r0.cycles import Cycles
from symepi.analysis.r0.probes import Edges, Probe, reached
from symepi.language.populations import Rest


@dataclass(frozen=True)
class Structure:
    """`origins` pairs an infected compartment with the one that its members came from.

    `growth` are the reactions by which a reservoir multiplies. `dependent` are the susceptible
    compartments that only the infection itself replenishes. `readings` say which way a choice was
    made that the model leaves open. The infected that are `implicit` came from a compartment that
    has no equation.
    """

    infected: tuple[str, ...]
    infections: tuple[str, ...]
    origins: tuple[tuple[str, str], ...]
    growth: tuple[str, ...]
    dependent: tuple[str, ...]
    readings: tuple[str, ...] = field(default=(), compare=False)
    implicit: tuple[str, ...] = ()


def find_structure(
    dynamics: VectorField, infected: Collection[str] | None, infections: Collection[str] | None
) -> Structure:
    probe = _Roles(dynamics)
    names, reactions = list(dynamics.system.compartments), list(dynamics.system.reactions)
    named = None if infections is None else {reactions.index(name) for name in infections}
    readings: list[str] = []
    if infected is None:
        cycles = Cycles(probe, named)
        core, readings = cycles.core | probe.still_ill(cycles.core), cycles.readings
    else:
        core = {names.index(name) for name in infected}
    new = probe.infections(core) if named is None else named
    if not new:
        raise Unavailable(
            "no reaction makes new infections, so the model has no R0",
            remedy="Name the reactions that do with infections=[...].",
        )
    contacts = [c for c in probe.contacts if c.gain.target in core and c.source not in core]
    own = [g for g in probe.gains if g.target in core and g.support == (g.target,)]
    growth = {g.reaction for g in own if not probe.is_movement(g)}
    rests = [probe.draws[reactions[j]] for j in new if reactions[j] in probe.draws]
    drawn = {rest.text for rest in rests if not probe.is_room(rest, core)}
    readings += [
        f"{text} is read as the susceptibles, who have no equation." for text in sorted(drawn)
    ]
    implicit = probe.mostly_drawn(core, new)
    origins = [(c.gain.target, c.source) for c in contacts if names[c.gain.target] not in implicit]
    origins += probe.split_transfers(core)
    return Structure(
        tuple(names[k] for k in sorted(core)),
        tuple(reactions[j] for j in sorted(new)),
        tuple(dict.fromkeys((names[target], names[source]) for target, source in origins)),
        tuple(reactions[j] for j in sorted(growth - new)),
        tuple({names[c.source]: 0 for c in contacts if probe.depends_on(c.source, core)}),
        tuple(readings),
        implicit,
    )


class _Roles(Probe):
    def _moves(self) -> Edges:
        moves: Edges = defaultdict(set)
        for gain in self.progressions:
            changes = self.changes[:, gain.reaction]
            if changes.sum() == 0 or changes.min() >= 0:
                for source in gain.consumed:
                    moves[source].add(gain.target)
        return moves

    def still_ill(self, core: set[int]) -> set[int]:
        """Those who transmit nothing but have yet to recover, as in hospital.

        Only infection fills such a compartment, and it empties into one that the infectious also
        empty into, from which no one becomes susceptible again.
        """
        moves = self._moves()
        susceptible = {c.source for c in self.contacts if c.gain.target in core} - core
        ends = set().union(*(moves[k] for k in core)).difference(*(moves[k] for k in susceptible))
        ill = {
            k
            for k in reached(self.edges(), core) - core
            if moves[k] & ends and not reached(moves, {k}) & (susceptible | core)
        }
        while wrong := {
            g.target for g in self.gains if g.target in ill and (core | ill).isdisjoint(g.support)
        }:
            ill -= wrong
        return ill

    def infections(self, core: set[int]) -> set[int]:
        """Contacts, and infected births. What a host sheds into a reservoir is a transition."""
        gains = [g for g in self.gains if g.target in core and not g.consumed & core]
        gains = [g for g in gains if not self.is_movement(g)]
        reactions = list(self.dynamics.system.reactions)
        new = {c.gain for c in self.contacts if c.gain.target in core and c.source not in core}
        new |= {g for g in gains if g.consumed or not set(g.support) <= core}
        new |= {g for g in gains if g.support != (g.target,) and self.saturates(g)}
        new |= {g for g in gains if reactions[g.reaction] in self.draws}
        new = new or {g for g in gains if self.saturates(g)} or set(gains)
        hosts = reached(self._moves(), {gain.target for gain in new})
        later = self.edges(with_contacts=False)
        outside = set(range(len(self.changes))) - core
        for gain in gains:
            if gain.target in hosts and reached(later, {gain.target}, outside) & set(gain.support):
                new.add(gain)
        return {gain.reaction for gain in new}

    def is_room(self, rest: Rest, core: set[int]) -> bool:
        """Whether the uninfected multiply into a rest, which is then no class of people."""
        reactions = list(self.dynamics.system.reactions)
        return any(
            gain.target not in core and gain.target in gain.support and drawn.names == rest.names
            for gain in self.gains
            if (drawn := self.draws.get(reactions[gain.reaction]))
        )

    def mostly_drawn(self, core: set[int], new: set[int]) -> tuple[str, ...]:
        """The infected members of a rest, if at the start most new infections come from one."""
        dynamics = self.dynamics
        names, reactions = list(dynamics.system.compartments), list(dynamics.system.reactions)
        rests = {j: self.draws[reactions[j]] for j in new if reactions[j] in self.draws}
        if not rests:
            return ()
        rates = dynamics.rates(dynamics.x0 + 1e-6 * dynamics.typical_state())
        totals = np.bincount(dynamics.reaction_of, rates, len(reactions))
        if totals[list(rests)].sum() < totals[list(new - rests.keys())].sum():
            return ()
        members = frozenset().union(*(rest.names for rest in rests.values()))
        return tuple(names[k] for k in sorted(core) if names[k] in members)

    def split_transfers(self, core: set[int]) -> list[tuple[int, int]]:
        """Transfers written as a gain and a loss, as (target, source)."""
        return [
            (gain.target, source)
            for gain in self.progressions
            if gain.target in core and self.changes[:, gain.reaction].min() >= 0
            for source in core & gain.consumed
        ]

    def depends_on(self, compartment: int, core: set[int]) -> bool:
        gains = [g for g in self.gains if g.target == compartment]
        return bool(gains) and all(not g.consumed and core & set(g.support) for g in gains)
