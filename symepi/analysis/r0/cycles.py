"""Tell the cycles of transmission from those by which hosts, predators or immune cells grow."""

from __future__ import annotations

from collections.abc import Iterable

from symepi.analysis.claims import Unavailable
from symepi.analysis.r0.probes import Contact, Gain, Probe, between, reached
from symepi.errors import listing
from symepi.language.populations import crowded, spreading

_OTHERWISE = "If that is wrong, name the infected with infected=[...]."
# How a contact turns its source into its target, from the least to the most like an infection.
_FEEDS, _MOVES, _CONVERTS, _SHARES_ROOM = range(4)


class Cycles:
    """`core` are the compartments on a path from a new infection back to what causes it.

    `infections`, if given, are the reactions that count.
    """

    def __init__(self, probe: Probe, infections: set[int] | None) -> None:
        self.probe, self.edges = probe, probe.edges()
        self.readings: list[str] = []
        self.contacts = {
            c: cycle
            for c in probe.contacts
            if infections is None or c.gain.reaction in infections
            if (cycle := between(self.edges, c.gain.target, c.driver, c.source))
        }
        # Where the susceptibles have no equation, the infected crowd out their own gain.
        self.implicit = {
            gain: cycle
            for gain in probe.progressions
            if (gain.reaction in infections if infections else probe.saturates(gain))
            if (cycle := _union(between(self.edges, gain.target, k) for k in gain.support))
        }
        if infections is None:
            self._grades = self._graded()
            self._leave_out_consumers()
            self._leave_out_hosts()
        self.core = self._without_bystanders(self._core())
        if not self.core:
            for rest in spreading(probe.reader):
                raise Unavailable(
                    f"what spreads is {rest.text}, which has no equation of its own",
                    remedy="Give it one, in place of another compartment's.",
                )
            raise Unavailable(
                "no compartment passes an infection on: no reaction turns susceptibles into "
                f"those who infect them (at t = {probe.dynamics.time:g})",
                remedy="If the model has an infection, name its compartments with infected=[...], "
                "and set any importation to 0.",
            )
        if infections is None:
            self._say_what_is_open()

    def _names(self, compartments: Iterable[int]) -> str:
        names = list(self.probe.dynamics.system.compartments)
        return listing(names[k] for k in sorted(compartments))

    def _graded(self) -> dict[Contact, int]:
        """What holds at these values alone, as an efficiency of 1 does, is a last resort."""
        here = {c: self._grade(c, self.probe) for c in self.contacts}
        firm = {c: min(grade, self._grade(c, self.probe.nudged)) for c, grade in here.items()}
        if any(grade >= _CONVERTS for grade in firm.values()):
            return firm
        return {c: grade if grade == _CONVERTS else firm[c] for c, grade in here.items()}

    def _grade(self, contact: Contact, probe: Probe) -> int:
        is_whole, crowds = probe.conversion(contact)
        if is_whole:
            return _SHARES_ROOM if crowds else _CONVERTS
        changes = self.probe.changes[:, contact.gain.reaction]
        return _MOVES if changes[contact.gain.target] == -changes[contact.source] else _FEEDS

    def _grade_of(self, cycle: set[int]) -> int:
        return max(self._grades[c] for c, other in self.contacts.items() if other & cycle)

    def _leave_out_consumers(self) -> None:
        """An infection turns its hosts into infected hosts, one for one; a predator does not."""
        grades = {contact: self._grade_of(cycle) for contact, cycle in self.contacts.items()}
        self._drop(
            contact
            for contact, grade in grades.items()
            if any(
                grade < best and (grade == _FEEDS or other.source == contact.source)
                for other, best in grades.items()
            )
        )

    def _drop(self, consumers: Iterable[Contact]) -> None:
        if dropped := {contact: self.contacts.pop(contact) for contact in list(consumers)}:
            eaters, food = _union(dropped.values()), {contact.source for contact in dropped}
            self.readings.append(
                f"What feeds on {self._names(food)}, as a predator or an immune cell does, is not "
                f"counted as infected: {self._names(eaters)}. {_OTHERWISE}"
            )

    def _leave_out_hosts(self) -> None:
        """Logistic growth crowds itself too, but something else then spreads in what grows."""
        probe, kept = self.probe, {}
        later = probe.edges(with_contacts=False)
        for gain, cycle in self.implicit.items():
            alone = reached(later, {gain.target})
            invaders = [c for c, other in self.contacts.items() if not other & alone]
            invaders = [contact for contact in invaders if contact.source in cycle]
            if invaders and not self._is_infection(gain, invaders):
                continue
            if not self.contacts or any(contact.source in alone for contact in self.contacts):
                kept[gain] = cycle
        if kept:
            # A second strain draws on the same implicit susceptibles.
            rivals = _union(self.contacts.values())
            kept |= {g: cycle for g, cycle in self.implicit.items() if cycle <= rivals}
            self._drop(
                contact
                for contact, cycle in self.contacts.items()
                if self._grade_of(cycle) == _FEEDS and not cycle & _union(kept.values())
            )
        self.implicit = kept

    def _is_infection(self, gain: Gain, invaders: list[Contact]) -> bool:
        """Both readings fit where the invaders may be predators, or strains that superinfect."""
        crowding = _union(self.implicit.values())
        cycles = [self.contacts[contact] for contact in invaders]
        if not all(cycle & crowding or self._grade_of(cycle) == _FEEDS for cycle in cycles):
            return False
        # A predator takes up none of its prey's room.
        names = list(self.probe.dynamics.system.compartments)
        for contact in (c for c in invaders if not self.contacts[c] & crowding):
            pair = {names[contact.source], names[contact.gain.target]}
            if any(pair <= members for members in crowded(self.probe.reader)):
                return False
        is_infection = self.probe.starts_with_room(gain)
        reading = "as infected, since it starts small" if is_infection else "as a growing host"
        text = f"{self._names(self.implicit[gain])} is read {reading}. {_OTHERWISE}"
        self.readings += [text] * (text not in self.readings)
        return is_infection

    def _core(self) -> set[int]:
        # What happens to those who are infected already, such as being traced, infects no one.
        on_cycles = _union([*self.contacts.values(), *self.implicit.values()])
        first = [cycle for c, cycle in self.contacts.items() if c.source not in on_cycles]
        if core := _union([*first, *self.implicit.values()]):
            return core
        # Each side converts the other, as where a contact is written with its way back.
        host = max((c.source for c in self.contacts), key=self.probe.lasting, default=None)
        return _union(cycle for c, cycle in self.contacts.items() if c.source == host)

    def _without_bystanders(self, core: set[int]) -> set[int]:
        """What only changes a rate that needs the infected anyway, as awareness does, is none."""
        causes = [{*gain.support} for gain in self.probe.progressions if gain.target in core]
        causes += [{*c.gain.support} - {c.source} for c in self.contacts if c.gain.target in core]
        causes = [cause & core for cause in causes if cause & core]
        needed = _union(cause for cause in causes if len(cause) == 1)
        if not all(cause & needed for cause in causes):
            return core
        # What leads to a bystander alone is no part of the cycle either.
        edges = {k: self.edges[k] & needed for k in needed}
        starts = {k for k in edges if k in reached(edges, edges[k])}
        return {k for k in edges if reached(edges, {k}) & starts} or core

    def _say_what_is_open(self) -> None:
        taken = {c: cycle for c, cycle in self.contacts.items() if cycle <= self.core}
        doubtful = [cycle for cycle in taken.values() if self._grade_of(cycle) == _FEEDS]
        if eaters := _union(doubtful) - _union(self.implicit.values()):
            self.readings.append(
                f"Hosts do not become {self._names(eaters)} one for one. This is read as an "
                f"infection, but would fit a predator too. {_OTHERWISE}"
            )
        later = self.probe.edges(with_contacts=False)
        arising = reached(later, self.core)
        beyond = {c: cycle for c, cycle in self.contacts.items() if not cycle & arising}
        if hosts := {contact.source for contact in beyond} & self.core:
            spread = _union(cycle for c, cycle in beyond.items() if c.source in hosts)
            self.readings.append(
                f"What spreads among {self._names(hosts)} is not counted as infected, but would "
                f"fit the disease of a predator too: {self._names(spread)}. {_OTHERWISE}"
            )
        rivals = [
            cycle
            for c, cycle in taken.items()
            if c.source in self.core and not cycle & reached(later, {c.source}, self._sources())
        ]
        if eaters := _union(rivals):
            self.readings.append(
                f"What takes over from others who are infected is read as a strain of its own, but "
                f"would fit a predator too: {self._names(eaters)}. {_OTHERWISE}"
            )
        elif all(reached(self.edges, {k}) & self.core != self.core for k in self.core):
            self.readings.append(
                f"Several things spread apart from each other among {self._names(self.core)}. "
                f"Each is read as an infection, and R0 is the greatest of theirs. {_OTHERWISE}"
            )

    def _sources(self) -> set[int]:
        return {contact.source for contact in self.contacts} - self.core


def _union(sets: Iterable[set[int]]) -> set[int]:
    return set().union(*sets)
