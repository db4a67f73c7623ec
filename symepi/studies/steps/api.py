"""symepi.study_steps."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from symepi.analysis.api import analyze, study_of
from symepi.analysis.field import dense
from symepi.analysis.invariants.laws import populations, restriction
from symepi.codegen.method import positive_number
from symepi.errors import ModelError, Place, SimulationError, listing, shorten, suggest
from symepi.language.dates import in_days
from symepi.language.system import Floats
from symepi.language.values import is_list
from symepi.model.model import Model, start_of, system_of
from symepi.model.overrides import resolve
from symepi.model.rounding import rounded_down
from symepi.ode.tableau import Tableau
from symepi.simulation.methods import RECORDS
from symepi.simulation.simulator import Simulator
from symepi.studies.steps.results import (
    OUT_OF_TIME,
    Cost,
    SchemeStudy,
    StabilityChange,
    StepStudy,
    StudiedEquilibrium,
)
from symepi.studies.steps.spurious import Search
from symepi.studies.steps.stability import Linearisation
from symepi.studies.steps.trials import CHECK_TIMES, ITERATIONS, OutOfTime, Trials, observed_order

_MOST_COMPARTMENTS, _MOST_FOR_EQUILIBRIA, _MOST_STARTS = 5000, 60, 8
# In units of the model's fastest time scale.
_SHORTEST, _LONGEST, _HORIZON, _LONGEST_HORIZON = 0.05, 1e4, 40, 2000


def study_steps(
    model: Model,
    *,
    methods: Sequence[Any] | str | None = None,
    starts: Sequence[Mapping[str, Any]] | None = None,
    until: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    budget: float | None = None,
    progress: Callable[[float], object] | None = None,
) -> StepStudy:
    """How each fixed-step scheme treats a model as its step grows.

    `methods` are names or Tableaux; by default all the named schemes. Each of `starts` replaces
    initial values; by default they are the model's own, and some near the corners of its
    region. Errors are measured up to the time `until`. After `budget` seconds of processor time,
    no more work is begun, and the parts that are missing say so.
    """
    system_of(model)
    seconds = math.inf if budget is None else positive_number(budget, "budget")
    deadline = time.thread_time() + seconds
    if progress is not None and not callable(progress):
        raise ModelError("expected a function of the share that is done", Place(("progress",)))
    until = in_days(until, system_of(model).origin, Place(("until",)))
    schemes = _schemes(methods)
    subject = _Subject(model.replace(parameters=parameters, initial=initial), starts, until)
    found = {}
    for name, scheme in schemes.items():
        found[name] = SchemeStudy(name)
        try:
            if time.thread_time() > deadline:
                raise OutOfTime
            for fields in subject.findings(Trials(subject.model, scheme, deadline)):
                found[name] = replace(found[name], **fields)
        except OutOfTime:
            found[name] = replace(found[name], note=OUT_OF_TIME)
        except (ModelError, SimulationError) as error:
            found[name] = replace(found[name], note=f"{error.cause}.")
        if progress:
            progress(len(found) / len(schemes))
    return StepStudy(
        model.name,
        found,
        tuple(map(subject.dynamics.named, subject.starts)),
        subject.equilibria,
        subject.threshold,
        subject.until,
        subject.shortest,
        subject.longest,
        tuple(subject.notes),
    )


def _schemes(methods: Any) -> dict[str, Any]:
    place = Place(("methods",))
    known = [name for name, record in RECORDS.items() if record.fixed_step]
    schemes: dict[str, Any] = {}
    for method in known if methods is None else methods if is_list(methods) else [methods]:
        if isinstance(method, Tableau):
            schemes[f"tableau {1 + sum(name not in known for name in schemes)}"] = method
        elif isinstance(method, str) and method in known:
            schemes[method] = method
        else:
            remedy = suggest(method, known, f"The schemes are {listing(known, 20)}.")
            raise ModelError(f"'{shorten(str(method))}' is no fixed-step scheme", place, remedy)
    if not schemes:
        raise ModelError("name at least one scheme", place)
    return schemes


class _Subject:
    """What the studies of all schemes share."""

    def __init__(self, model: Model, starts: Any, until: float | None) -> None:
        if not 0 < start_of(model).layout.state_count <= _MOST_COMPARTMENTS:
            cause = f"a step-size study takes models of 1 to {_MOST_COMPARTMENTS:,} compartments"
            raise ModelError(cause, remedy="Study the model with fewer strata.")
        self.model, self.analysis = model, analyze(model)
        self.study = study_of(self.analysis)
        self.dynamics = self.study.dynamics
        self.starts = self._corners() if starts is None else self._given(starts)
        self.notes: list[str] = []
        self.is_steady = self._has_equilibria()
        self.equilibria = self._equilibria() if self.is_steady else ()
        self.points = [np.array(list(each.state.values())) for each in self.equilibria]
        self.threshold = self._threshold()
        self.pace = self._pace([*self.starts, *self.points])
        self.shortest, self.longest = _SHORTEST * self.pace, _LONGEST * self.pace
        if until is None:
            self.until = float(f"{self._horizon():.1g}")
        else:
            self.until = positive_number(until, "until", most=1e6 * self.pace)
        self.notes.insert(
            0,
            f"Steps from {self.shortest:.3g} to {self.longest:.3g} were tried, for {ITERATIONS} "
            f"iterations from {len(self.starts)} start{'s' * (len(self.starts) > 1)}. "
            f"Errors are measured up to t = {self.until:g}.",
        )

    def _given(self, starts: Any) -> Floats:
        if (
            not is_list(starts)
            or not len(starts)
            or not all(isinstance(s, Mapping) for s in starts)
        ):
            raise ModelError(
                "expected a list of mappings from compartments to values", Place(("starts",))
            )
        return np.vstack([resolve(self.model, None, start).vectors()[1] for start in starts])

    def _corners(self) -> Floats:
        """The initial state, and states with nine tenths of a population in one compartment."""
        x, labels = self.dynamics.x0, populations(self.dynamics)
        states = [x]
        for k in np.unique(np.linspace(0, len(x) - 1, _MOST_STARTS - 1).round().astype(int)):
            members = labels == labels[k]
            if members.sum() > 1 and x[members].min() >= 0 and (total := x[members].sum()):
                states.append(np.where(members, 0.1 * total / (members.sum() - 1), x))
                states[-1][k] = 0.9 * total
        return np.array(states)

    def _has_equilibria(self) -> bool:
        if self.study.follows_time or self.study.system.events:
            reason = "the model changes with time or has events"
        elif self.dynamics.size > _MOST_FOR_EQUILIBRIA:
            reason = f"the model has more than {_MOST_FOR_EQUILIBRIA} compartments"
        else:
            return True
        self.notes.append(f"Stability and spurious states are not studied, since {reason}.")
        return False

    def _equilibria(self) -> tuple[StudiedEquilibrium, ...]:
        try:
            every = self.analysis.equilibria
        except ModelError as error:
            self.notes.append(f"Stability is not studied, since {error.cause}.")
            return ()
        if not every or any(each.stable is None for each in every):
            self.notes.append(
                "Stability is studied only at equilibria whose eigenvalues decide it."
            )
        return tuple(
            StudiedEquilibrium(each.description, dict(each.state), each.stable)
            for each in every
            if each.stable is not None
        )

    def _threshold(self) -> float | None:
        try:
            threshold = self.analysis.euler_threshold.from_start
        except ModelError as error:
            self.notes.append(f"No step of a classical scheme is guaranteed, since {error.cause}.")
            return None
        self.notes.append(
            "On the invariant region, the SSP coefficient times Euler's threshold "
            f"H = {rounded_down(threshold, 4):g} is guaranteed."
        )
        return threshold

    def _pace(self, states: Sequence[Floats]) -> float:
        """The shortest time scale at these states."""
        speeds = np.array([abs(self.dynamics.jacobian(x)).sum(axis=0) / 2 for x in states])
        return 1 / (float(speeds.max(initial=0, where=np.isfinite(speeds))) or 1.0)

    def _horizon(self) -> float:
        """Errors say little until the state has moved, so a slow outbreak is waited for."""
        x, shortest = self.dynamics.x0, _HORIZON * self._pace([self.dynamics.x0])
        times = np.linspace(0, max(shortest, _LONGEST_HORIZON * self.pace), 401)
        try:
            moves = np.abs(self._reference(times)[0] - x).max(axis=1)
        except SimulationError:
            return shortest
        far = min(moves.max() / 2, np.abs(x).max())
        return float(np.clip(2 * times[np.argmax(moves >= far)], shortest, times[-1]))

    @cached_property
    def _reference(self) -> Simulator:
        atol = 1e-14 * (float(np.abs(self.dynamics.x0).max()) or 1.0)
        return Simulator(self.model, rtol=1e-13, atol=atol)

    @cached_property
    def exact(self) -> Floats:
        times = self.until * np.arange(1, CHECK_TIMES + 1) / CHECK_TIMES
        return np.asarray(self._reference(times)[0])

    def findings(self, trials: Trials) -> Iterator[dict[str, Any]]:
        """The fields of a SchemeStudy, part by part."""
        method = trials.method
        coefficient = None if method.record.positive else method.ssp_coefficient
        guaranteed: float | None = math.inf
        if coefficient is not None:
            guaranteed = coefficient and self.threshold and coefficient * self.threshold
        yield {
            "order": method.order,
            "is_regular": method.is_regular,
            "q": trials.settings.get("q"),
        }
        yield {"ssp_coefficient": coefficient, "guaranteed_step": guaranteed}
        negative = trials.first_negative_steps(self.starts, self.shortest, self.longest)
        yield {"first_negative_steps": tuple(negative)}
        if trials.stops_at < math.inf:
            note = f"at step {trials.stops_at:.4g} a run stops: a rate is negative or not finite."
            yield {"guaranteed_step": None, "note": note}
        if self.is_steady:
            yield from self._long_run(trials)
        costs = tuple(
            Cost(*c) for c in trials.work_precision(self.until, self.exact, 2 * self.pace)
        )
        order = observed_order([c.step for c in costs], [c.error for c in costs])
        yield {"work_precision": costs, "observed_order": order}

    def _long_run(self, trials: Trials) -> Iterator[dict[str, Any]]:
        within, changes = self.study.get(restriction, True), []
        for k, (equilibrium, x) in enumerate(zip(self.equilibria, self.points, strict=True)):
            linear = Linearisation(trials, x, dense(self.dynamics.jacobian(x)), within)
            step = linear.first_change(equilibrium.stable, self.shortest / 10, self.longest)
            changes.append(StabilityChange(k, step))
        yield {"stability_changes": tuple(changes)}
        # Spurious states branch off where an equilibrium changes its stability.
        near = [c.step * factor for c in changes if c.step for factor in (0.98, 1.02, 1.1)]
        steps = sorted([*near, *(self.pace * 2 ** (k / 2) for k in range(15))])
        mixed = [
            (1 - share) * x + share * s
            for x in self.points
            for s in self.starts[:3]
            for share in (0.02, 0.3)
        ]
        search = Search(trials, self.dynamics, within, np.vstack([self.starts, *mixed]), self.pace)
        yield {"spurious": tuple(search.first_of_each_kind(steps))}
