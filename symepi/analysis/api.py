"""The public face of the analysis."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from symepi.analysis import elasticities
from symepi.analysis.algebra.symbolic import Formula, jacobian_of
from symepi.analysis.claims import Claim, Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.elasticities import CriticalValue
from symepi.analysis.equilibria import bifurcation, closed_forms, global_stability
from symepi.analysis.equilibria.basins import BasinBoundary, basin_boundary
from symepi.analysis.equilibria.bifurcation import Bifurcation
from symepi.analysis.equilibria.continuation import Continuation, continuation
from symepi.analysis.equilibria.global_stability import GlobalStability
from symepi.analysis.equilibria.scaling import threshold_parameter
from symepi.analysis.equilibria.search import Equilibrium, equilibria
from symepi.analysis.invariants import laws, region, step_bounds
from symepi.analysis.invariants.positivity import positivity
from symepi.analysis.invariants.splitting import Splitting, splitting
from symepi.analysis.invariants.step_bounds import EulerThreshold
from symepi.analysis.r0 import targets
from symepi.analysis.r0.disease_free import CHOICES, Stated
from symepi.analysis.r0.formulas import generation_matrix
from symepi.analysis.r0.periodic import PeriodicR0, periodic_r0
from symepi.analysis.stability.endemic import EndemicStability, endemic_stability
from symepi.analysis.summary import summary
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.dates import in_days
from symepi.language.tokens import normal_name
from symepi.model.display import notebook_html
from symepi.model.model import Model, memoized, named_values, system_of

BUDGET = 4.0


def analyze(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    infected: Iterable[str] | None = None,
    *,
    initial: Mapping[str, Any] | None = None,
    infections: Iterable[str] | None = None,
    disease_free: Mapping[str, Any] | None = None,
    time: float = 0,
    budget: float = BUDGET,
    period: float | None = None,
) -> Analysis:
    """The analysis of a model. Each part is derived when it is first asked for, and kept.

    `infected` names the infected compartments, `infections` the reactions that make new
    infections, and `disease_free` the state at which R0 is taken; all three are inferred by
    default. Rates are read at `time`. Each piece of symbolic work gets `budget` seconds of
    processor time, after which numbers take its place where they can. With `period`, R0 is that of
    the periodic model.
    """
    system = system_of(model)
    model = model.replace(parameters=parameters, initial=initial)
    hints = (
        _names(infected, system.compartments, "infected", "compartment"),
        _names(infections, system.reactions, "infections", "reaction"),
    )
    time = in_days(time, system.origin, Place(("time",)))
    time, budget = _number(time, "time"), _number(budget, "budget")
    if not 0 <= budget <= 1e6:
        raise ModelError("expected between 0 and 1e6 seconds", Place(("budget",)))
    if period is not None and not (period := _number(period, "period")) > 0:
        raise ModelError("expected a positive number", Place(("period",)))
    if disease_free is not None:
        if not isinstance(disease_free, Mapping):
            raise ModelError("expected a mapping from names to values", Place(("disease_free",)))
        _names(list(disease_free) or None, system.compartments, "disease_free", "compartment")
        given = named_values(model, "initial", disease_free)
        stated = Stated(model.replace(initial=given), tuple(given))
        return Analysis(AnalysisContext(model, time, budget, *hints, stated), period)
    key = ("analysis", time, budget, *hints)
    found = memoized(model, key, lambda: Analysis(AnalysisContext(model, time, budget, *hints)))
    return found if period is None else Analysis(study_of(found), period)


@dataclass(frozen=True)
class DiseaseFreeState:
    """`formulas` is None where they are out of reach. `choice` says how the state was chosen."""

    state: Mapping[str, float]
    formulas: Mapping[str, Formula] | None
    choice: str
    is_equilibrium: bool


@dataclass(frozen=True)
class NextGeneration:
    """New infections F, transitions V and K = F V**-1, over the `infected` entries."""

    infected: tuple[str, ...]
    F: Formula
    V: Formula
    K: Formula


@dataclass(frozen=True)
class Route:
    """The part of R0 that is due to `compartment` infecting through `reaction`."""

    reaction: str
    compartment: str
    value: float
    formula: Formula | None


class Analysis:
    """Made by `symepi.analyze`. A part that does not apply raises a ModelError that says why."""

    _period: float | None = None

    def __init__(self, study: AnalysisContext, period: float | None = None) -> None:
        self._study, self._period = study, period

    @property
    def model(self) -> Model:
        return self._study.model

    @property
    def equations(self) -> dict[str, Formula]:
        """The right side of each compartment's equation, with definitions written out."""
        form = self._study.form
        return {x.name: f for x, f in zip(form.states, form.field, strict=True)}

    @property
    def jacobian(self) -> Formula:
        study = self._study
        return sympy.Matrix(study.once("jacobian", lambda: study.derive(jacobian_of, study.form)))

    @property
    def conservation_laws(self) -> tuple[laws.ConservationLaw, ...]:
        return self._study.get(laws.conservation_laws)

    @property
    def positivity(self) -> Claim:
        return self._study.get(positivity)

    @property
    def region(self) -> region.Region:
        return self._study.get(region.region)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that take part in transmission."""
        return self._study.structure.infected

    @property
    def infections(self) -> tuple[str, ...]:
        """The reactions that count as new infections."""
        return self._study.structure.infections

    @property
    def disease_free(self) -> DiseaseFreeState:
        study, found = self._study, self._study.generation.disease_free
        state = optional(lambda: study.linear.state)
        formulas = state and {symbol.name: formula for symbol, formula in state.items()}
        named = study.dynamics.named(found.x)
        # A formula has none of the iteration's rounding errors.
        named |= {n: study.form.number(f, found.x) for n, f in (formulas or {}).items() if f != 0}
        return DiseaseFreeState(
            named, formulas or None, CHOICES[found.choice], found.is_equilibrium
        )

    @property
    def r0_value(self) -> float:
        return self._study.generation.r0 if self._period is None else self.periodic_r0.value

    @property
    def r0(self) -> Formula:
        """R0 as a formula; where none is in reach, as a number, and `notes` says so."""
        value, found = self.r0_value, optional(lambda: self._study.reproduction)
        return sympy.Float(value) if found is None or self._is_periodic else found.r0

    @property
    def _is_periodic(self) -> bool:
        return self._period is not None and self._study.follows_time

    @property
    def periodic_r0(self) -> PeriodicR0:
        """For the `period` given, or else for the one that is evident in the rates."""
        return self._study.get(periodic_r0, self._period)

    def type_reproduction_number(self, types: Iterable[str]) -> targets.TypeReproduction:
        """Roberts and Heesterbeek's number of some infected compartments, or entries of them."""
        return self._study.get(targets.type_reproduction, self._targets(types, "types"))

    def invasion_number(self, invader: Iterable[str]) -> targets.Invasion:
        """The R0 of a strain at the equilibrium that the other infected reach without it."""
        return self._study.get(targets.invasion, self._targets(invader, "invader"))

    def _targets(self, names: Iterable[str], key: str) -> tuple[str, ...]:
        if self._is_periodic:
            remedy = "Leave it out to take the rates at one time."
            raise Unavailable("this number is not derived for a period", Place(("period",)), remedy)
        known = dict.fromkeys([*self._study.system.compartments, *self._study.dynamics.names])
        return _names(() if names is None else names, known, key, "compartment") or ()

    @property
    def next_generation(self) -> NextGeneration:
        study = self._study
        generation, linear = study.generation, optional(lambda: study.linear)
        names = tuple(study.dynamics.names[k] for k in generation.rows)
        if linear and (k := optional(lambda: study.get(_generation_matrix))) is not None:
            return NextGeneration(names, linear.f.as_immutable(), linear.v.as_immutable(), k)
        return NextGeneration(names, *map(sympy.ImmutableMatrix, generation.matrices()))

    @property
    def r0_conditions(self) -> tuple[Claim, ...]:
        """The hypotheses of van den Driessche and Watmough's theorem, and a check of its result."""
        return self._study.once("conditions", lambda: tuple(self._study.generation.conditions()))

    @property
    def routes(self) -> tuple[Route, ...]:
        """Parts that add up to R0. With several strains, they are those of the leading one."""
        study = self._study
        shares = study.once("shares", study.generation.shares)
        formulas = optional(lambda: study.reproduction.routes) or {}
        if not set(shares) <= set(formulas):
            formulas = {}
        return tuple(Route(*k, shares.get(k, 0.0), formulas.get(k)) for k in formulas or shares)

    @property
    def elasticities(self) -> dict[str, float]:
        """d log R0 / d log p, largest first. A stratified parameter is scaled as a whole."""
        return dict(self._study.get(elasticities.elasticities).values)

    def critical_value(self, parameter: str) -> CriticalValue:
        return self._study.get(elasticities.critical_value, self._parameter(parameter))

    @property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        """The non-negative equilibria with the initial state's totals, least infected first."""
        return self._study.get(equilibria)[0]

    @property
    def equilibria_complete(self) -> Claim:
        return self._study.get(equilibria)[1]

    @property
    def endemic_forms(self) -> tuple[closed_forms.EndemicForm, ...]:
        """Closed forms of the endemic equilibria, or their polynomial, for general parameters."""
        return self._study.get(closed_forms.endemic_forms)

    @property
    def routh_hurwitz(self) -> tuple[closed_forms.RouthHurwitz, ...]:
        """The conditions for the stability of each of `equilibria`."""
        return self._study.get(closed_forms.routh_hurwitz)

    @property
    def global_stability(self) -> GlobalStability:
        return self._study.get(global_stability.global_stability)

    @property
    def endemic_stability(self) -> EndemicStability:
        return self._study.get(endemic_stability)

    @property
    def bifurcation(self) -> Bifurcation:
        """In the first parameter that scales an infection rate and can bring R0 to 1.

        Where none can, it is in `infection_scale`, a factor of all new infections.
        """
        study, name = self._study.get(threshold_parameter)
        return study.get(bifurcation.bifurcation, name, None, None)

    def bifurcation_in(
        self, parameter: str, *, right: str | None = None, left: str | None = None
    ) -> Bifurcation:
        """`right` and `left` name the entries of the null vectors that are set to 1."""
        scales = (self._entry(right, "right"), self._entry(left, "left"))
        return self._study.get(bifurcation.bifurcation, self._parameter(parameter), *scales)

    def continuation(
        self, parameter: str | None = None, *, span: tuple[float, float] | None = None
    ) -> Continuation:
        """By default in the parameter of `bifurcation`, around its present and critical values."""
        study = self._study
        study, name = (
            study.get(threshold_parameter)
            if parameter is None
            else (study, self._parameter(parameter))
        )
        if span is not None:
            ends = [_number(end, "span") for end in span] if isinstance(span, Iterable) else []
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise ModelError("expected two numbers, the smaller first", Place(("span",)))
            span = (ends[0], ends[1])
        return study.get(continuation, name, span)

    def basin_boundary(self, *, x: str | None = None, y: str | None = None) -> BasinBoundary:
        """The boundary between two stable equilibria, in the plane of two compartments."""
        x, y = (self._entry(name, key) for name, key in ((x, "x"), (y, "y")))
        if x is not None and x == y:
            raise ModelError("x and y must be different compartments", Place(("y",)))
        return self._study.get(basin_boundary, x, y)

    @property
    def splitting(self) -> Splitting:
        return self._study.get(splitting)

    @property
    def nsfd_q(self) -> float:
        """The largest |z|**2 / (2 |Re z|) among the eigenvalues z at the equilibria."""
        return self._study.get(step_bounds.nsfd_q)[0]

    @property
    def euler_threshold(self) -> EulerThreshold:
        return self._study.get(step_bounds.euler_threshold)

    @property
    def notes(self) -> tuple[str, ...]:
        """What R0 takes for granted, and why it has no formula if it has none."""
        notes = tuple(self._study.notes())
        if self._is_periodic:
            notes = (f"R0 is that of the period {self._period:g}. For all other parts:", *notes)
        found = optional(lambda: self._study.get(elasticities.elasticities))
        if found and found.one_sided:
            notes += (
                f"R0 has a corner at these values, as where strains tie. The elasticities of "
                f"{listing(found.one_sided)} are those of the steeper side, for a rise or a fall.",
            )
        return notes

    def to_dict(self, *, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
        """Every part, as JSON would hold it. One that is missing is {"unavailable": why, ...}."""
        return summary(self, self._study, progress or (lambda fraction: None))

    def _entry(self, name: str | None, key: str) -> str | None:
        known = self._study.dynamics.names
        return None if name is None else (_names([name], known, key, "compartment") or (name,))[0]

    def _repr_html_(self) -> str:
        return notebook_html("analysis_html", self)

    def __repr__(self) -> str:
        return f"<Analysis of {self.model!r}>"

    def _parameter(self, name: str) -> str:
        known = dict.fromkeys([*self.model.parameters, *self._study.system.parameters])
        (name,) = _names([name], known, "parameter", "parameter") or ()
        if name not in self._study.system.parameters:
            remedy = "Vary one of the parameters that it is made of."
            raise Unavailable(f"'{name}' is a formula of time", Place(("parameter",)), remedy)
        return name


def study_of(analysis: Analysis) -> AnalysisContext:
    """For the packages that build on the analysis."""
    return analysis._study


def _generation_matrix(study: AnalysisContext) -> Formula:
    return study.derive(generation_matrix, study.linear)


def _names(given: Any, known: Collection[str], key: str, kind: str) -> tuple[str, ...] | None:
    if given is None:
        return None
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    names = tuple(dict.fromkeys(normal_name(str(name)) for name in listed))
    if not names:
        raise ModelError(f"name at least one {kind}", Place((key,)))
    for name in names:
        if name not in known:
            remedy = suggest(name.partition("[")[0], known, f"The {kind}s are {listing(known)}.")
            raise ModelError(f"the model has no {kind} '{shorten(name)}'", Place((key,)), remedy)
    return names


def _number(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ModelError(f"expected a finite number, not {shorten(repr(value))}", Place((key,)))
    return float(value)
