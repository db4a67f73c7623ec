"""What a model's rates need, found by evaluating them with only one or two compartments present.

So it does not matter how a rate was written, nor whether the loss of a susceptible and the gain of
an infected are one reaction. A stratified name is taken as a whole.
"""

from __future__ import annotations

import copy
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from symepi.analysis.field import VectorField
from symepi.language.expression import rewrite
from symepi.language.monomials import Monomial, collect, expand
from symepi.language.populations import Reader, drawing
from symepi.language.system import Floats, TimeTable

_PROBED_AT_ONCE = 2_000_000
Support = tuple[int, ...]
Edges = dict[int, set[int]]


@dataclass(frozen=True)
class Gain:
    """`reaction` adds to `target` when just the compartments `support` are present."""

    reaction: int
    target: int
    support: Support
    consumed: frozenset[int]


@dataclass(frozen=True)
class Contact:
    """Meeting `driver` turns `source` into the gain's target."""

    gain: Gain
    source: int
    driver: int


class Probe:
    def __init__(self, dynamics: VectorField) -> None:
        self.dynamics = dynamics
        system = dynamics.system
        position = {name: k for k, name in enumerate(system.compartments)}
        self.changes = np.zeros((len(position), len(system.reactions)))
        for j, reaction in enumerate(system.reactions.values()):
            for compartment, change in reaction.changes().items():
                self.changes[position[compartment.name], j] += float(change)
        self.reader = Reader(system)
        self.draws = drawing(self.reader)
        self._formulas = {*system.definitions, *(dynamics.start.tied - system.compartments.keys())}
        self._expanded: dict[int, list[Monomial]] = {}
        # A total that has an equation of its own is there whoever else is.
        totals = [position[rest.total.name] for rest in self.draws.values() if rest.total]
        self.changes[totals] = 0
        moving = np.setdiff1d(dynamics.compartment_of[dynamics.changed], totals)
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

    def _gains(self) -> Iterator[Gain]:
        for reaction, support, rate in self._supports():
            changes = self.changes[:, reaction] * np.sign(rate)
            consumed = frozenset(np.flatnonzero(changes < 0).tolist())
            for target in np.flatnonzero(changes > 0).tolist():
                is_split = (
                    not consumed and target not in support and self._is_lost(reaction, support)
                )
                yield Gain(reaction, target, support, frozenset(support) if is_split else consumed)

    def _is_lost(self, reaction: int, support: Support) -> bool:
        """Whether a gain with no source is part of what its one driver loses, and so a transfer."""
        if len(support) != 1:
            return False
        name = list(self.dynamics.system.compartments)[support[0]]
        sinks = np.flatnonzero((self.changes <= 0).all(axis=0) & (self.changes[support] < 0))
        lost = collect(term for sink in sinks.tolist() for term in self._terms(sink))
        given = collect(t for t in self._terms(reaction) if name in self.reader.reads(t.size))
        is_part = all(weight <= lost.get(signature, 0) for signature, weight in given.items())
        return bool(given) and is_part and self.changes[:, reaction].sum() == 1

    def _terms(self, reaction: int) -> list[Monomial]:
        """Of a rate, with formulas written out, and whatever the subscripts are."""
        if reaction not in self._expanded:
            rate = list(self.dynamics.system.reactions.values())[reaction].rate
            rate = self.reader.written_out(rate, self._formulas)
            self._expanded[reaction] = expand(rewrite(rate, lambda x: replace(x, indices=())))
        return self._expanded[reaction]

    def _flows(self, compartment: int, support: Iterable[int]) -> Floats:
        key = tuple(sorted(support))
        if key not in self.rates:
            (self.rates[key],) = self._evaluate([key])
        return np.asarray(self.changes[compartment] * self.rates[key])

    def _contacts(self, gain: Gain) -> list[Contact]:
        def loss(source: int, support: Iterable[int]) -> float:
            return -float(np.minimum(self._flows(source, support), 0).sum())

        contacts = [
            Contact(gain, source, driver)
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
        host = max(sources, key=self.lasting, default=None)
        return [contact for contact in contacts if contact.source == host]

    def lasting(self, compartment: int) -> tuple[bool, bool, float]:
        flows = self._flows(compartment, [compartment])
        amount = self.dynamics.x0[self.dynamics.compartment_of == compartment].sum()
        return bool((flows > 0).any()), bool((flows >= 0).all()), float(amount)

    def saturates(self, gain: Gain) -> bool:
        """Whether the target crowds out its own gain, as in beta*I*(1 - I)."""
        if gain.consumed or len(gain.support) != 1:
            return False
        target, (driver,) = gain.target, gain.support
        none, own = self._flows(target, []), self._flows(target, [target])

        def is_less(together: Floats, apart: Floats) -> bool:
            return bool((together - apart).sum() < -1e-11 * np.abs(together).sum())

        if target != driver:
            apart = own + self._flows(target, [driver]) - none
            return is_less(self._flows(target, {target, driver}), apart)
        # A gain such as I*(1 + nu*I)*(1 - I) speeds up before it is crowded out.
        return any(
            is_less(self.changes[target] * rates, none + scale * (own - none))
            for scale in (2.0, 1e3, 1e6)
            for rates in self._evaluate([gain.support], scale)
        )

    def edges(self, with_contacts: bool = True) -> Edges:
        edges: Edges = defaultdict(set)
        for gain in self.progressions:
            for driver in gain.support:
                edges[driver].add(gain.target)
        for contact in self.contacts if with_contacts else ():
            edges[contact.driver].add(contact.gain.target)
        return edges

    @cached_property
    def nudged(self) -> Probe:
        """With slightly other parameters, at which terms that are equal by chance differ."""
        dynamics, chance = self.dynamics, np.random.default_rng(0)
        other = copy.copy(self)
        other.dynamics = dynamics.varied(
            {
                name: dynamics.value_of(name).item() * chance.uniform(0.99, 0.999)
                for name, parameter in dynamics.system.parameters.items()
                if not (parameter.strata or isinstance(parameter.value, TimeTable))
                if name not in dynamics.start.tied
            }
        )
        other.rates = {}
        return other

    def conversion(self, contact: Contact) -> tuple[bool, bool]:
        """Whether all that the source loses turns up elsewhere, and if the driver crowds it."""
        source, support = contact.source, contact.gain.support
        rest = tuple(k for k in support if k != contact.driver)
        alone = tuple(k for k in support if k != source)
        both, own, other, neither = self._evaluate(
            [support, rest, alone, tuple(set(rest) & set(alone))]
        )
        effects = self.changes * (both - own - other + neither)
        given = np.delete(np.maximum(effects, 0), source, axis=0).sum(axis=1)
        is_read = np.isin(np.delete(np.arange(len(effects)), source), self.variables)
        wastes = -effects[source].sum() - np.array([given.sum(), given[is_read].sum()])
        # Under logistic growth the driver may crowd the source, as the source crowds itself.
        state, of = self.state, self.dynamics.compartment_of
        (doubled,) = self._evaluate([rest], 2.0)
        crowding = -self.changes[source] @ (doubled - 2 * own + neither) / 2
        crowding *= state[of == contact.driver].sum() / state[of == source].sum()
        small = 1e-7 * np.abs(effects[source]).sum()
        crowds = bool(crowding > small and (np.abs(wastes - crowding) <= small).any())
        return crowds or bool((np.abs(wastes) <= small).any()), crowds

    def starts_with_room(self, gain: Gain) -> bool:
        """Whether, at the initial state, the target has hardly begun to crowd out its own gain."""
        dynamics, mine = self.dynamics, self.dynamics.reaction_of == gain.reaction
        now, early = (dynamics.rates(k * dynamics.x0)[mine].sum() / k for k in (1, 1e-6))
        return bool(0.8 * early < now < early * (1 - 1e-9))

    def is_movement(self, gain: Gain) -> bool:
        """Whether a gain with no source is what other entries lose, as in ageing or travel."""
        dynamics = self.dynamics
        if gain.consumed or len(gain.support) != 1 or not dynamics.system.strata:
            return False
        columns = np.flatnonzero(dynamics.compartment_of == gain.support[0])
        slopes = sparse.csr_array(dynamics.rate_slopes(self.state))[:, columns]

        def effect(reaction: int) -> sparse.coo_array:
            mine = np.flatnonzero(dynamics.reaction_of == reaction)
            return sparse.coo_array(dynamics.changes[:, mine] @ slopes[mine])

        given = effect(gain.reaction)
        if not given.data[given.row != columns[given.col]].any():
            return False
        if (given.data < 0).any():
            return True
        totals = given.sum(axis=0)
        sinks = np.flatnonzero((self.changes <= 0).all(axis=0) & (self.changes[gain.support] < 0))
        lost = [-effect(j).sum(axis=0)[totals > 0] for j in sinks.tolist()]
        return any(np.allclose(each, totals[totals > 0], rtol=1e-9, atol=0) for each in lost)


def reached(edges: Edges, starts: set[int], avoided: Collection[int | None] = ()) -> set[int]:
    seen, stack = set(starts), list(starts)
    while stack:
        fresh = [k for k in edges.get(stack.pop(), ()) if k not in seen and k not in avoided]
        seen.update(fresh)
        stack += fresh
    return seen


def between(edges: Edges, first: int, last: int, avoided: int | None = None) -> set[int]:
    """The nodes on the walks from `first` to `last`."""
    backwards: Edges = defaultdict(set)
    for start, ends in edges.items():
        for end in ends:
            backwards[end].add(start)
    return reached(edges, {first}, [avoided]) & reached(backwards, {last}, [avoided])
