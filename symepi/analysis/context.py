"""The results that the parts of an analysis share, each derived once and only if asked for."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import sympy

from symepi.analysis.algebra.symbolic import SymbolicModel, form_of, require_small
from symepi.analysis.budget import within
from symepi.analysis.claims import Unavailable
from symepi.analysis.field import VectorField
from symepi.analysis.r0.disease_free import Stated
from symepi.analysis.r0.formulas import (
    Linearisation,
    R0Problem,
    Reproduction,
    linearise,
    reproduction,
)
from symepi.analysis.r0.generation import Generation, next_generation
from symepi.analysis.r0.structure import Structure, find_structure
from symepi.errors import listing
from symepi.language.expression import names_in, uses_time
from symepi.language.populations import Reader
from symepi.model.model import Model, declared_system_of, system_of
from symepi.model.variants import redeclared

T = TypeVar("T")

# With more entries of stratified parameters than this, formulas hold their numbers.
_MOST_ENTRIES = 24


class AnalysisContext:
    def __init__(
        self,
        model: Model,
        time: float,
        budget: float,
        infected: Sequence[str] | None = None,
        infections: Sequence[str] | None = None,
        stated: Stated | None = None,
    ) -> None:
        self.model, self.budget = model, budget
        self.dynamics = VectorField(_with_constants_as_parameters(model), time)
        if stated is not None:
            stated = replace(stated, model=_with_constants_as_parameters(stated.model))
        self.system = self.dynamics.system
        self.hints = (infected or self.system.infected, infections, stated)
        self._results: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A result or its refusal, remembered."""
        if key not in self._results:
            try:
                self._results[key] = compute()
            except Unavailable as error:
                self._results[key] = error
        result: T = self._results[key]
        if isinstance(result, Unavailable):
            raise result.with_traceback(None)
        return result

    def get(self, part: Callable[..., T], *args: Hashable) -> T:
        """`part(study, *args)`, remembered."""
        return self.once((part, *args), lambda: part(self, *args))

    def derive(self, task: Callable[..., T], *args: Any) -> T:
        """Symbolic work, within the budget."""
        return within(self.budget, task, *args)

    @property
    def generation(self) -> Generation:
        return self.once("generation", lambda: next_generation(self.dynamics, *self.hints))

    @property
    def structure(self) -> Structure:
        """Known even where it leads to no R0."""
        if generation := optional(lambda: self.generation):
            return generation.structure
        return self.once("structure", lambda: find_structure(self.dynamics, *self.hints[:2]))

    @property
    def form(self) -> SymbolicModel:
        require_small(self.system, self.dynamics.size)
        return self.once(
            "form", lambda: self.derive(form_of, self.dynamics.model, self.dynamics.time)
        )

    @property
    def setting(self) -> R0Problem:
        found = self.generation
        rows, infections = found.rows.tolist(), found.structure.infections
        form = self.form
        if len(form.entries) > _MOST_ENTRIES:
            form = self.once("compact", lambda: self.derive(SymbolicModel.with_entries, self.form))
        return R0Problem(form, rows, infections, found.disease_free, found.stated, found.r0)

    @property
    def linear(self) -> Linearisation:
        return self.once("linear", lambda: self.derive(linearise, self.setting))

    @property
    def reproduction(self) -> Reproduction:
        return self.once("r0", lambda: self.derive(reproduction, self.setting, self.linear))

    @property
    def follows_time(self) -> bool:
        """Whether a rate reads the time or a time table."""
        rates = (reaction.rate for reaction in self.system.reactions.values())
        return any(map(Reader(self.system).follows_time, rates))

    @property
    def free_parameters(self) -> list[str]:
        """The parameters with values of their own, not formulas of other values."""
        tied = self.dynamics.start.tied
        # One that others only switch between fixed numbers has a symbol in the formulas.
        named = {symbol.name for symbol in optional(lambda: self.form.values) or ()}
        return [name for name in self.system.parameters if name not in tied or name in named]

    def scalar(self, parameter: str) -> float:
        return float(np.asarray(self.dynamics.value_of(parameter)).item())

    def notes(self) -> Iterator[str]:
        if self.follows_time:
            yield f"The rates change with time, and are taken at t = {self.dynamics.time:g}."
        if self.system.events:
            yield "No event is applied: parameters have their declared values."
        yield from optional(lambda: self.structure.readings) or ()
        if optional(lambda: self.generation) is None:
            return
        if not self.generation.disease_free.is_equilibrium:
            yield "R0 is taken at a disease-free state that is not an equilibrium."
        try:
            r0, pinned = self.reproduction.r0, self.linear.pinned
        except Unavailable as error:
            yield f"R0 is given as a number, since {error.cause}."
            return
        if r0.has(sympy.Float) or self.setting.form is not self.form:
            yield "The formula for R0 holds for the present values of the stratified parameters."
        if pinned:
            values = listing(f"{symbol} = {value}" for symbol, value in pinned.items())
            yield f"The formulas hold for {values}."
        if unknown := [x for x in self.form.states if r0.has(x)]:
            yield f"In the formula for R0, {listing(unknown)} stands for its disease-free value."


def _with_constants_as_parameters(model: Model) -> Model:
    """So that a constant can be varied, whichever section it was written in."""
    system, declared = system_of(model), declared_system_of(model)
    varying = {*system.compartments, *system.event_targets, *system.counts}
    for name, definition in system.definitions.items():
        formula = definition.formula
        if definition.strata or uses_time(formula) or varying.intersection(names_in(formula)):
            varying.add(name)
    constants = [name for name in declared.definitions if name not in varying]
    numbers = [name for name in constants if not names_in(system.definitions[name].formula)]
    # Equations are read through their definitions, and must give the same reactions here.
    for names in filter(None, (constants, numbers)):
        rest = {n: d for n, d in declared.definitions.items() if n not in names}
        parameters = {**declared.parameters, **{n: declared.definitions[n] for n in names}}
        other = redeclared(model, replace(declared, parameters=parameters, definitions=rest))
        if system_of(other).reactions == system.reactions:
            return other
    return model


def optional(compute: Callable[[], T]) -> T | None:
    """The result, or None where it is unavailable."""
    try:
        return compute()
    except Unavailable:
        return None
