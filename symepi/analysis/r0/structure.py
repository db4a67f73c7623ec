"""Find a model's infected compartments and its new infections, from what its rates need.

Rates are probed with only one or two compartments present, so it does not matter how a rate was
written, nor whether the loss of a susceptible and the gain of an infected are one reaction.
A stratified name is taken as a whole.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from symepi.analysis.claims import Unavailable
from symepi.analysis.field import VectorField
from symepi.language.system import Floats

_PROBED_AT_ONCE = 2_000_000
Support = tuple[int, ...]
Edges = dict[int, set[int]]


@dataclass(frozen=True)
class Structure:
    """`origins` pairs an infected compartment with the one that its members came from.

    `growth` are the reactions by which a reservoir multiplies. `dependent` are the susceptible
    compartments that only the infection itself replenishes.
    """

    infected: tuple[str, ...]
    infections: tuple[str, ...]
    origins: tuple[tuple[str, str], ...]
    growth: tuple[str, ...]
    dependent: tuple[str, ...]


@dataclass(frozen=True)
class _Gain:
    """`reaction` adds to `target` when just the compartments `support` are present."""

    reaction: int
    target: int
    support: Support
    consumed: frozenset[int]


@dataclass(frozen=True)
class _Contact:
    """Meeting `driver` turns `source` into the gain's target."""

    gain: _Gain
    source: int
    driver: int


def find_structure(
    dynamics: VectorField, infected: Collection[str] | None, infections: Collection[str] | None
) -> Structure:
    probe = _Probe(dynamics)
    names, reactions = list(dynamics.system.compartments), list(dynamics.system.reactions)
    named = None if infections is None else {reactions.index(name) for name in infections}
    core = probe.infected(named) if infected is None else {names.index(n) for n in infected}
    new = probe.infections(core) if named is None else named
    if not new:
        raise Unavailable(
            "no reaction makes new infections, so the model has no R0",
            remedy="Name the reactions that do with infections=[...].",
        )
    contacts = [c for c in probe.contacts if c.gain.target in core and c.source not in core]
    growth = {g.reaction for g in probe.gains if g.target in core and g.support == (g.target,)}
    origins = [(c.gain.target, c.source) for c in contacts] + probe.split_transfers(core)
    return Structure(
        tuple(names[k] for k in sorted(core)),
        tuple(reactions[j] for j in sorted(new)),
        tuple(dict.fromkeys((names[target], names[source]) for target, source in origins)),
        tuple(reactions[j] for j in sorted(growth - new)),
        tuple({names[c.source]: 0 for c in contacts if probe.depends_on(c.source, core)}),
    )


class _Probe:
    def __init__(self, dynamics: VectorField) -> None:
        self.dynamics = dynamics
        system = dynamics.system
        position = {name: k for k, name in enumerate(system.compartments)}
        self.changes = np.zeros((len(position), len(system.reactions)))
        for j, reaction in enumerate(system.reactions.values()):
            for compartment, change in reaction.changes().items():
                self.changes[position[compartment.name], j] += float(change)
        moving = np.unique(dynamics.compartment_of[dynamics.changed])
        self.fixed = ~np.isin(dynamics.compartment_of, moving)
        self.variables = np.intersect1d(moving, dynamics.compartment_of[dynamics.read]).tolist()
        # Small amounts keep a factor such as 1 - I - V positive.
        self.state = np.where(self.fixed, dynamics.x0, dynamics.typical_state() / 16)
        self.rates: dict[Support, Floats] = {}
        self.gains = list(self._gains())
        self.contacts = [contact for gain in self.gains for contact in self._contacts(gain)]
        met = {contact.gain for contact in self.contacts}
        self.progressions = [gain for gain in self.gains if gain not in met]

    def _evaluate(self, supports: list[Support], scale: float = 1.0) -> Iterator[Floats]:
        """The total rate of each reaction, with just the compartments of each support present."""
        dynamics = self.dynamics
        count = len(dynamics.reaction_of)
        entries = (np.ones(count), (dynamics.reaction_of, np.arange(count)))
        totals = sparse.csr_array(entries, shape=(self.changes.shape[1], count))
        batch = max(1, _PROBED_AT_ONCE // (8 * (count + dynamics.size)))
        for first in range(0, len(supports), batch):
            chunk = supports[first : first + batch]
            present = np.zeros((len(self.changes), len(chunk)))
            for case, support in enumerate(chunk):
                present[list(support), case] = scale
            factors = np.where(self.fixed[:, None], 1.0, present[dynamics.compartment_of])
            rates = dynamics.rates(self.state[:, None] * factors)
            yield from (totals @ np.nan_to_num(rates, posinf=1e200, neginf=-1e200)).T

    def _supports(self) -> Iterator[tuple[int, Support, float]]:
        """Each reaction with a least set of compartments that makes it run, and its rate then."""
        variables = self.variables
        small: list[Support] = [(), *((k,) for k in variables)]
        self.rates = dict(zip(small, self._evaluate(small), strict=True))
        found = np.zeros(self.changes.shape[1], dtype=bool)
        pairs: list[Support] = list(itertools.combinations(variables, 2))
        probes = itertools.chain(self.rates.items(), zip(pairs, self._evaluate(pairs), strict=True))
        for support, rates in probes:
            least = rates != 0
            for smaller in itertools.combinations(support, len(support) - 1) if support else ():
                least &= (self.rates[smaller] == 0) & (self.rates[()] == 0)
            found |= least
            yield from ((j, support, rates[j]) for j in np.flatnonzero(least).tolist())
        (full,) = self._evaluate([tuple(variables)])
        for j in np.flatnonzero(~found & (full != 0)).tolist():
            yield from ((j, support, full[j]) for support in self._large_supports(j))

    def _large_supports(self, reaction: int) -> list[Support]:
        """The compartments without which a reaction stops, and any one more that it needs."""
        others = [tuple(k for k in self.variables if k != gone) for gone in self.variables]
        without = zip(self.variables, self._evaluate(others), strict=True)
        needed = tuple(k for k, rates in without if rates[reaction] == 0)
        options = [tuple(sorted({*needed, k})) for k in self.variables]
        running = [s for s, r in zip(options, self._evaluate(options), strict=True) if r[reaction]]
        return [needed] if needed in running or not running else running

    def _gains(self) -> Iterator[_Gain]:
        for reaction, support, rate in self._supports():
            changes = self.changes[:, reaction] * np.sign(rate)
            consumed = frozenset(np.flatnonzero(changes < 0).tolist())
            for target in np.flatnonzero(changes > 0).tolist():
                yield _Gain(reaction, target, support, consumed)

    def _flows(self, compartment: int, support: Iterable[int]) -> Floats:
        key = tuple(sorted(support))
        if key not in self.rates:
            (self.rates[key],) = self._evaluate([key])
        return np.asarray(self.changes[compartment] * self.rates[key])

    def _contacts(self, gain: _Gain) -> list[_Contact]:
        def loss(source: int, support: Iterable[int]) -> float:
            return -float(np.minimum(self._flows(source, support), 0).sum())

        contacts = [
            _Contact(gain, source, driver)
            for source, driver in itertools.permutations(gain.support, 2)
            if source != gain.target
            and (
                source in gain.consumed
                if gain.consumed
                else loss(source, gain.support) > loss(source, set(gain.support) - {driver})
            )
        ]
        # Where both partners are used up, as cell and virus are, the one that lasts is the host.
        sources = {contact.source for contact in contacts}
        host = max(sources, key=self._lasting, default=None)
        return [contact for contact in contacts if contact.source == host]

    def _lasting(self, compartment: int) -> tuple[bool, bool, float]:
        flows = self._flows(compartment, [compartment])
        amount = self.dynamics.x0[self.dynamics.compartment_of == compartment].sum()
        return bool((flows > 0).any()), bool((flows >= 0).all()), float(amount)

    def _saturates(self, gain: _Gain) -> bool:
        """Whether the target crowds out its own gain, as in beta*I*(1 - I)."""
        if gain.consumed or len(gain.support) != 1:
            return False
        target, (driver,) = gain.target, gain.support
        apart = sum(self._flows(target, [k]) for k in (target, driver))
        together = self._flows(target, {target, driver})
        if target == driver:
            together = self.changes[target] * next(self._evaluate([gain.support], 2.0))
        excess = together + self._flows(target, []) - apart
        return bool(excess.sum() < -1e-11 * np.abs(together).sum())

    def _edges(self, with_contacts: bool = True) -> Edges:
        edges: Edges = defaultdict(set)
        for gain in self.progressions:
            for driver in gain.support:
                edges[driver].add(gain.target)
        for contact in self.contacts if with_contacts else ():
            edges[contact.driver].add(contact.gain.target)
        return edges

    def infected(self, infections: set[int] | None) -> set[int]:
        """The compartments on a path from a new infection back to what causes it."""
        edges = self._edges()
        contacts = [c for c in self.contacts if infections is None or c.gain.reaction in infections]
        cycles = [(c, _between(edges, c.gain.target, c.driver, c.source)) for c in contacts]
        # What happens to those who are infected already, such as being traced, infects no one.
        on_cycles = set().union(*(cycle for _, cycle in cycles))
        core = set().union(*(cycle for c, cycle in cycles if c.source not in on_cycles))
        core = core or on_cycles
        for gain in self.progressions if not core else ():
            chosen = gain.reaction in infections if infections else self._saturates(gain)
            if chosen and (infections or not self.contacts):
                core |= set().union(*(_between(edges, gain.target, k) for k in gain.support))
        if not core:
            raise Unavailable(
                "no compartment passes an infection on: no reaction turns susceptibles into "
                f"those who infect them (at t = {self.dynamics.time:g})",
                remedy="If the model has an infection, name its compartments with infected=[...], "
                "and set any importation to 0.",
            )
        return core | self._still_ill(core, edges)

    def _moves(self) -> Edges:
        moves: Edges = defaultdict(set)
        for gain in self.progressions:
            if self.changes[:, gain.reaction].sum() == 0:
                for source in gain.consumed:
                    moves[source].add(gain.target)
        return moves

    def _still_ill(self, core: set[int], edges: Edges) -> set[int]:
        """Those who transmit nothing but have yet to recover, as in hospital.

        Only infection fills such a compartment, and it empties into one that the infectious also
        empty into, from which no one becomes susceptible again.
        """
        moves = self._moves()
        susceptible = {c.source for c in self.contacts if c.gain.target in core} - core
        ends = set().union(*(moves[k] for k in core)).difference(*(moves[k] for k in susceptible))
        ill = {
            k
            for k in _reached(edges, core) - core
            if moves[k] & ends and not _reached(moves, {k}) & (susceptible | core)
        }
        while wrong := {
            g.target for g in self.gains if g.target in ill and (core | ill).isdisjoint(g.support)
        }:
            ill -= wrong
        return ill

    def infections(self, core: set[int]) -> set[int]:
        """Contacts, and infected births. What a host sheds into a reservoir is a transition."""
        gains = [g for g in self.gains if g.target in core and not g.consumed & core]
        new = {c.gain for c in self.contacts if c.gain.target in core and c.source not in core}
        new |= {g for g in gains if g.consumed or not set(g.support) <= core}
        new |= {g for g in gains if g.support != (g.target,) and self._saturates(g)}
        new = new or {g for g in gains if self._saturates(g)} or set(gains)
        hosts = _reached(self._moves(), {gain.target for gain in new})
        later = self._edges(with_contacts=False)
        outside = set(range(len(self.changes))) - core
        for gain in gains:
            if gain.target in hosts and _reached(later, {gain.target}, outside) & set(gain.support):
                new.add(gain)
        return {gain.reaction for gain in new}

    def split_transfers(self, core: set[int]) -> list[tuple[int, int]]:
        """Transfers written as a gain and a loss with one rate, as (target, source)."""
        rates = [reaction.rate for reaction in self.dynamics.system.reactions.values()]
        sinks = np.flatnonzero((self.changes <= 0).all(axis=0)).tolist()
        return [
            (gain.target, source)
            for gain in self.progressions
            if gain.target in core and not gain.consumed
            for source in core.intersection(gain.support)
            if any(self.changes[source, j] and rates[j] == rates[gain.reaction] for j in sinks)
        ]

    def depends_on(self, compartment: int, core: set[int]) -> bool:
        gains = [g for g in self.gains if g.target == compartment]
        return bool(gains) and all(not g.consumed and core & set(g.support) for g in gains)


def _reached(edges: Edges, starts: set[int], avoided: Collection[int | None] = ()) -> set[int]:
    seen, stack = set(starts), list(starts)
    while stack:
        fresh = [k for k in edges.get(stack.pop(), ()) if k not in seen and k not in avoided]
        seen.update(fresh)
        stack += fresh
    return seen


def _between(edges: Edges, first: int, last: int, avoided: int | None = None) -> set[int]:
    """The nodes on the walks from `first` to `last`."""
    backwards: Edges = defaultdict(set)
    for start, ends in edges.items():
        for end in ends:
            backwards[end].add(start)
    return _reached(edges, {first}, [avoided]) & _reached(backwards, {last}, [avoided])
