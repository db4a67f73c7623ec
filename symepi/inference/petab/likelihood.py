"""A PEtab problem as a Likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, SimulationError, SymepiError, listing
from symepi.inference.likelihood import Likelihood
from symepi.inference.petab.experiments import Tracked, with_values
from symepi.inference.petab.measurements import Measurements
from symepi.inference.problem import Cells, Problem
from symepi.language.system import Floats
from symepi.model.model import Model
from symepi.simulation.methods import RECORDS


class _Term:
    def __init__(self, measurements: Measurements) -> None:
        self._measurements = measurements
        ends = np.array([(each.low, each.high) for each in measurements.entries]).reshape(-1, 2).T
        # A transformed scale may bring a value back just past its bound.
        self._low, self._high = ends + [[-1e-12], [1e-12]] * np.abs(ends)

    def _densities(self, values: Floats, with_slopes: bool = False) -> Tracked:
        own = self._measurements
        if ((self._low <= values) & (values <= self._high)).all():
            try:
                return own.log_densities(own.predict(values, with_slopes))
            except SimulationError:
                pass
        return Tracked(np.full(len(own.values), -math.inf), np.full((1, len(values)), math.nan))

    def value(self, values: Floats) -> float:
        return float(self._densities(values).values.sum())

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        terms, slopes = self._densities(values, True)
        if (value := float(terms.sum())) > -math.inf:
            return value, slopes.sum(axis=0)
        return value, np.full(len(values), math.nan)

    def pointwise(self, rows: Floats) -> Floats:
        return np.array([self._densities(row).values for row in rows])

    def trouble(self, values: Floats) -> SymepiError | None:
        try:
            predicted = self._measurements.predict(values)
        except SimulationError as error:
            return error
        row = int(np.argmin(self._measurements.log_densities(predicted).values))
        cause = "a mean of {:g} with a noise of {:g} cannot give it".format(
            *predicted.values[:, row]
        )
        return ModelError(cause, Place(("measurements", f"row {row + 1}")))


class _Problem(Problem):
    likelihood: PetabLikelihood

    @cached_property
    def model(self) -> Model:
        """The table of parameters alone, since no one model holds what the conditions set."""
        values = {entry.name: entry.value for entry in self.entries}
        return Model(parameters=self.likelihood._measurements.fixed | values)

    def model_at(self, values: Floats) -> Model:
        return self.likelihood._model_at(values)

    def identifiability(self) -> None:
        return None

    @cached_property
    def cells(self) -> Cells:
        own = self.likelihood._measurements
        groups = [" after ".join(filter(None, pair[::-1])) for pair in own.conditions]
        groups = groups if len(set(groups)) > 1 else [""] * len(groups)
        return Cells(own.observables, np.array(groups), own.times, own.values, None)

    def draw(self, rows: Floats, seed: int) -> Floats:
        own, random = self.likelihood._measurements, np.random.default_rng(seed)
        return np.array([own.draw(own.predict(row), random) for row in rows])


class PetabLikelihood(Likelihood):
    """Values are on their natural scale, and terms in the order of the measurements."""

    _problem_class = _Problem

    def __init__(self, path: Path, options: Mapping[str, Any]) -> None:
        method = options.get("method", "auto")
        if isinstance(method, str) and method in RECORDS and RECORDS[method].family.stochastic:
            raise ModelError(f"PEtab has no likelihood for the method {method}", Place(("method",)))
        if given := options.keys() & {"start", "estimate", "outputs"}:
            raise ModelError(f"a PEtab problem sets {listing(sorted(given))} itself")
        self._source, self._start = (path.absolute(), options), 0.0
        self._measurements = Measurements(path, options)
        self._adopt(self._measurements.entries, _Term(self._measurements))
        self.model = self._model_at(self.values)
        self._recipe = self.model, (), None, method, 0.0, None, options

    def _model_at(self, values: Floats) -> Model:
        """The SBML model under no condition, with those of the table's values that it has."""
        own = self._measurements
        every = own.fixed | dict(zip(self.names, values.tolist(), strict=True))
        return with_values(own.tables.document, own.tables.sbml, every)

    def __reduce__(self) -> tuple[Any, ...]:
        return PetabLikelihood, self._source

    def __repr__(self) -> str:
        count = len(self._measurements.values)
        return f"<Likelihood of {count} numbers, by {listing(self.names) or 'nothing'}>"
