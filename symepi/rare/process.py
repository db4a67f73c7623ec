"""The jump process about a stable endemic state, in as few coordinates as describe it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.search import found_equilibria, stability
from symepi.analysis.field import Mask, VectorField, dense
from symepi.analysis.settle import settle
from symepi.errors import ModelError, Place, listing
from symepi.language.noise import refuse_noise
from symepi.language.system import Floats, Integers, System
from symepi.language.unpaired import warn_of_unpaired
from symepi.model.linearize import rate_pattern

MOST_COMPARTMENTS = 200
_ABSENT = 1e-11


def require_steady_rules(study: AnalysisContext) -> None:
    """Refuse a model whose rules change as it runs."""
    refuse_events_and_noise(study.system)
    warn_of_unpaired(study.system)
    if study.follows_time:
        raise ModelError(
            "the rates change with time, but this theory needs constant ones",
            remedy="Give each time table a fixed value, or use symepi.probability, which samples.",
        )
    for reaction in study.system.reactions.values():
        if any(change.denominator != 1 for change in reaction.changes().values()):
            cause = f"'{reaction.name}' moves a fraction of an individual, so it cannot jump"
            raise ModelError(cause, reaction.place, "Use whole coefficients.")


def refuse_events_and_noise(system: System) -> None:
    refuse_noise(system, "the study of rare events")
    if system.events:
        raise ModelError(
            "rare events cannot be studied in a model with events",
            Place(("events", system.events[0].name)),
            "Remove the events, and start from the state and the parameters that they leave.",
        )


class Process:
    """The compartments `kept` bear on the infection. Of these, conservation leaves `free` ones.

    A point is a row of free coordinates, in the model's units. `jumps[j]` is the change, in
    individuals, that the reaction instance `active[j]` makes to them.
    """

    def __init__(self, study: AnalysisContext, size: float | None) -> None:
        require_steady_rules(study)
        self.study, self.dynamics = study, study.dynamics
        self.scaled, self.size = size is not None, size or 1.0
        dynamics = self.dynamics
        if dynamics.size > MOST_COMPARTMENTS:
            raise ModelError(
                f"{dynamics.size:,} compartments are past the limit of {MOST_COMPARTMENTS}",
                remedy="Merge strata; or use symepi.probability, which samples.",
            )
        self.is_infected = dynamics.entries(study.structure.infected)
        generation = optional(lambda: study.generation)
        self.disease_free = generation.disease_free.x if generation else None
        self.growth_rate = generation.growth_rate if generation else None
        self._relevant = _bearing_on(dynamics, self.is_infected)
        for state in self._candidates():
            if state is not None and self._adopt(state):
                return
        raise self._no_endemic_state()

    def _candidates(self) -> Iterator[Floats | None]:
        """Where the initial state leads; failing that, each equilibrium, most infected first."""
        for moving in (self._relevant | self.dynamics.read, self._relevant):
            yield settle(self.dynamics, np.maximum(self.dynamics.x0, 0), moving)
        yield from reversed(self.equilibria)

    @cached_property
    def equilibria(self) -> list[Floats]:
        """Least infected first."""
        found = self.study.get(found_equilibria)[0]
        return sorted((f.samples[0] for f in found), key=lambda x: x[self.is_infected].sum())

    def _adopt(self, state: Floats) -> bool:
        """Take coordinates about a state, and say whether it is endemic and stable."""
        dynamics = self.dynamics
        self.state = np.where(state > _ABSENT * np.abs(dynamics.x0).max(), state, 0.0)
        self.kept = self._relevant & (self.state > 0)
        if not (self.kept & self.is_infected).any():
            return False
        changes = dense(dynamics.changes) * self._relevant[:, None]
        moves = changes.any(axis=0)
        running = changes[:, moves & (dynamics.rates(self.state) > 0)]
        self.free = self._independent(running)
        if not self.is_infected[self.free].any():
            return False
        self.basis = np.round(running @ np.linalg.pinv(running[self.free]), 11)
        fits = np.abs(self.basis @ changes[self.free] - changes).max(axis=0) < 1e-8
        self.active, self.idle = np.flatnonzero(moves & fits), np.flatnonzero(~fits)
        self.jumps: Floats = changes[self.free][:, self.active].T.copy()
        self.endemic: Floats = self.state[self.free]
        self.origin = self.state - self.basis @ self.endemic
        self.infected: Mask = self.is_infected[self.free]
        self.names = [dynamics.names[k] for k in self.free]
        if not stability(np.linalg.eigvals(self.jacobian(self.endemic))):
            return False
        probes = 10 ** np.random.default_rng(0).uniform(-4, 1, (dynamics.size, 200))
        self.require_idle(dynamics.rates(probes * self.state[:, None]))
        return True

    def _independent(self, changes: Floats) -> Integers:
        """The infected first, so that conservation gives compartments that stay far from zero."""
        lasting = self.state if self.disease_free is None else self.disease_free
        room = np.minimum(self.state, lasting) + 1e-3 * self.state
        chosen: list[int] = []
        for k in np.lexsort((room, ~self.is_infected)):
            if self.kept[k] and np.linalg.matrix_rank(changes[[*chosen, k]]) > len(chosen):
                chosen.append(k)
        return np.sort(np.array(chosen, dtype=np.int64))

    def require_idle(self, rates: Floats) -> None:
        """Refuse a reaction that leaves these coordinates, yet runs in some of these states."""
        for instance in self.idle[(rates[self.idle] > 0).any(axis=1)][:1]:
            raise Unavailable(
                f"'{self.dynamics.network.instance_name(instance)}' is off at the endemic state, "
                "but elsewhere leads to states that no other reaction reaches",
                remedy="Give it a small rate everywhere, or use symepi.probability.",
            )

    def _no_endemic_state(self) -> Unavailable:
        endemic = [x for x in self.equilibria if x[self.is_infected].any()]
        if endemic:
            return Unavailable(
                "no endemic equilibrium is stable against every fluctuation",
                remedy="The model may oscillate; or births that follow the population's size may "
                "leave that size free to drift, and a constant birth rate would hold it.",
            )
        generation = optional(lambda: self.study.generation)
        r0 = f" (R0 = {generation.r0:.4g})" if generation else ""
        return Unavailable(
            f"the model has no endemic equilibrium{r0}, so the infection in "
            f"{listing(self.study.structure.infected)} ends without any rare event",
            remedy="Simulate it with the method ssa, or use symepi.probability.",
        )

    @property
    def dimension(self) -> int:
        return len(self.free)

    def lift(self, points: Floats) -> Floats:
        """Whole states, with the compartments along the last axis."""
        return np.asarray(self.origin + points @ self.basis.T)

    def rates(self, points: Floats) -> Floats:
        """Indexed [point, jump]."""
        return self.dynamics.rates(self.lift(points).T)[self.active].T

    def is_possible(self, points: Floats) -> Mask:
        """Whether no compartment and no rate is negative, beyond rounding."""
        rates, states = self.rates(points), self.lift(points)[:, self.kept]
        has_rates = (rates >= -1e-12 * np.abs(rates).sum(axis=1, keepdims=True)).all(axis=1)
        return np.asarray(has_rates & (states >= -1e-12 * self.state.max()).all(axis=1))

    def jacobian(self, point: Floats) -> Floats:
        slopes = dense(self.dynamics.rate_slopes(self.lift(point)))
        used = self.basis.any(axis=1)
        return np.asarray(self.jumps.T @ slopes[self.active][:, used] @ self.basis[used])

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return np.linalg.eigvals(self.jacobian(self.endemic))

    @property
    def relaxation_time(self) -> float:
        return float(-1 / self.eigenvalues.real.max())

    @cached_property
    def covariance(self) -> Floats:
        """Of the fluctuations about the endemic state, for a size of 1."""
        noise = self.jumps.T * self.rates(self.endemic) @ self.jumps
        return np.asarray(linalg.solve_continuous_lyapunov(self.jacobian(self.endemic), -noise))

    @property
    def deviations(self) -> Floats:
        return np.asarray(np.sqrt(np.diag(self.covariance)))

    def initial_counts(self, size: float) -> Floats:
        return whole_individuals(np.maximum(self.dynamics.x0, 0) * size)

    def endemic_counts(self, size: float) -> Floats:
        """The endemic state in whole individuals, with the same totals."""
        rounded, origin = np.rint(np.maximum(self.state, 0) * size), self.origin * size
        rounded[self.kept] = whole_individuals(self.state[self.kept] * size)
        origin = np.where((self.basis % 1).any(axis=1), origin, np.rint(origin))
        # Only a jump of several individuals at once can make a neighbour necessary.
        nudges = itertools.product((0, 1, -1, 2, -2), repeat=self.dimension)
        for nudge in itertools.islice(nudges, 10_000):
            counts = np.where(
                self.kept, origin + self.basis @ (rounded[self.free] + nudge), rounded
            )
            whole = np.rint(counts)
            if (np.abs(counts - whole) < 1e-6).all() and (whole >= 0).all():
                if not whole[self.is_infected].any():
                    break
                return np.asarray(whole + 0.0)
        raise ModelError(
            "rounded to whole individuals, the endemic state has no one infected",
            Place(("size",)),
            "If the model is in fractions, give a population large enough with size=N.",
        )

    def holds(self, counts: Floats) -> bool:
        """Whether these coordinates describe a state: none of those left out has anyone in it."""
        return not counts[self._relevant & ~self.kept].any()


def whole_individuals(amounts: Floats) -> Floats:
    """Rounded by largest remainder, keeping the total."""
    whole = np.floor(amounts)
    spare = int(np.floor((amounts - whole).sum() + 0.5))
    whole[np.argsort(whole - amounts, kind="stable")[:spare]] += 1
    return whole


def _bearing_on(dynamics: VectorField, wanted: Mask) -> Mask:
    """The least set of compartments that holds those wanted and is a Markov process by itself."""
    network = dynamics.network
    needs = network.requirements
    reads = dense(abs(sparse.csr_array(rate_pattern(network))))
    reads[needs.instances, needs.states] = 1
    influence = (abs(dynamics.changes) @ reads) > 0
    while ((grown := wanted | influence[wanted].any(axis=0)) != wanted).any():
        wanted = grown
    return wanted
