"""The mean and the noise of each measurement of a PEtab problem, and its log density."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import petab.v1 as petab
import sympy
from petab.v1.math import sympify_petab

from symepi.errors import ModelError, Place, shorten
from symepi.inference.petab.experiments import Experiment, Tracked, changing_ids
from symepi.inference.petab.tables import LOG_OF_BASE, Tables, cell, estimated, read_tables
from symepi.language.system import Floats, Integers

_PLACEHOLDER = re.compile(r"(observable|noise)Parameter(\d+)_.*")


class _Formula:
    """An observable's mean and noise, with their derivatives by each of its `names`."""

    def __init__(self, id_: str, row: Any) -> None:
        try:
            mean, noise = (sympify_petab(row[key]) for key in ("observableFormula", "noiseFormula"))
        except (TypeError, ValueError) as error:
            raise ModelError(shorten(str(error), 300), Place(("observables", id_))) from None
        symbols = sorted(mean.free_symbols | noise.free_symbols, key=str)
        self.names = [symbol.name for symbol in symbols]
        terms = [term for f in (mean, noise) for term in (f, *(f.diff(s) for s in symbols))]
        self._function = sympy.lambdify(symbols, terms, "numpy", dummify=True, cse=True)

    def __call__(self, arguments: Tracked) -> Tracked:
        """From arguments [name, row] to [mean or noise, row]."""
        count, rows = arguments.values.shape
        found = np.empty((2, count + 1, rows))
        for target, term in zip(
            found.reshape(-1, rows), self._function(*arguments.values), strict=True
        ):
            target[:] = term
        terms = found[:, 1:, :, None] * arguments.slopes
        return Tracked(found[:, 0], np.where(arguments.slopes == 0, 0, terms).sum(axis=1))


class _Series(NamedTuple):
    """The rows of one observable in one run. `sources[name, row]` point into the pool."""

    formula: _Formula
    rows: Integers
    sources: Integers


class _Run(NamedTuple):
    """`inputs` point into the pool, and the outputs [time, id] go there, from `first` on."""

    experiment: Experiment
    inputs: Integers
    times: Floats
    first: int


class Measurements:
    """One pool holds the estimated values, and then each constant and each run's outputs."""

    def __init__(self, path: Path, options: Mapping[str, Any]) -> None:
        self.tables: Tables = read_tables(path)
        tables, self._options = self.tables, options
        self._model = tables.document.getModel()
        self.entries = tuple(estimated(tables.parameters))
        self._pool = [entry.value for entry in self.entries]
        self._slots = {entry.name: slot for slot, entry in enumerate(self.entries)}
        self.fixed = {
            name: cell(row, "nominalValue")
            for name, row in tables.parameters.iterrows()
            if name not in self._slots
        }
        self._slots |= {name: self._source(value) for name, value in self.fixed.items()}

        rows = [row for _, row in tables.measurements.iterrows()]
        self.observables = np.array([row["observableId"] for row in rows])
        self.times, self.values = (
            np.array([cell(row, key, math.nan) for row in rows]) for key in ("time", "measurement")
        )
        self.conditions = [
            (cell(row, "preequilibrationConditionId"), row["simulationConditionId"]) for row in rows
        ]
        own = [tables.observables.loc[id_] for id_ in self.observables]
        self._bases = np.array(
            [LOG_OF_BASE[cell(o, "observableTransformation", "lin")] for o in own]
        )
        self._is_laplace = np.array([cell(o, "noiseDistribution") == "laplace" for o in own])
        for k in np.flatnonzero(~(np.isfinite(self.values) & (self.times >= 0))):
            place = Place(("measurements", f"row {k + 1}"), file=str(path))
            raise ModelError("a measurement needs a value, and a time of 0 or more", place)

        ids = dict.fromkeys(self.observables.tolist())
        formulas = {id_: _Formula(id_, tables.observables.loc[id_]) for id_ in ids}
        read = [n for formula in formulas.values() for n in formula.names if self._is_in_model(n)]
        self._handed_on = changing_ids(self._model) if any(c[0] for c in self.conditions) else []
        self._read = list(dict.fromkeys([*self._handed_on, *read]))
        self._experiments: dict[tuple[str, ...], Experiment] = {}
        self._runs: list[_Run] = []
        self._series: list[_Series] = []
        self._plan(rows, formulas)

    def _is_in_model(self, id_: str) -> bool:
        model = self._model
        kinds = (model.getSpecies, model.getParameter, model.getCompartment, model.getReaction)
        return any(get(id_) is not None for get in kinds)

    def _source(self, value: float | str) -> int:
        if isinstance(value, str):
            if value not in self._slots:
                cause = f"'{shorten(value)}' has no value"
                raise ModelError(cause, remedy="Add it to the table of parameters.")
            return self._slots[value]
        self._pool.append(value)
        return len(self._pool) - 1

    def _settings(self, condition: str) -> dict[str, int]:
        row = self.tables.conditions.loc[condition].drop("conditionName", errors="ignore")
        given = {id_: cell(row, id_) for id_ in row.index}
        return {id_: self._source(value) for id_, value in given.items() if value is not None}

    def _add_run(self, settings: dict[str, int], times: Floats) -> int:
        inputs = {id_: k for id_, k in (self._slots | settings).items() if self._is_in_model(id_)}
        if (key := tuple(sorted(inputs))) not in self._experiments:
            files = self.tables.document, self.tables.sbml
            values = {id_: self._pool[inputs[id_]] for id_ in key}
            self._experiments[key] = Experiment(*files, values, self._read, self._options)
        first, sources = len(self._pool), np.array([inputs[id_] for id_ in key], dtype=np.int64)
        self._runs.append(_Run(self._experiments[key], sources, times, first))
        self._pool += [math.nan] * (len(times) * len(self._read))
        return first

    def _plan(self, rows: list[Any], formulas: dict[str, _Formula]) -> None:
        steady: dict[str | None, dict[str, int]] = {None: {}}
        groups: dict[tuple[str | None, str], list[int]] = {}
        for number, conditions in enumerate(self.conditions):
            groups.setdefault(conditions, []).append(number)
        for (before, condition), numbers in groups.items():
            if before not in steady:
                first = self._add_run(self._settings(str(before)), np.array([math.inf]))
                steady[before] = {id_: first + k for k, id_ in enumerate(self._handed_on)}
            settings, times = self._settings(condition), np.unique(self.times[numbers])
            first = self._add_run(steady[before] | settings, times) if self._read else 0
            for id_, formula in formulas.items():
                own = np.array([k for k in numbers if self.observables[k] == id_], dtype=np.int64)
                firsts = first + np.searchsorted(times, self.times[own]) * len(self._read)
                sources = [
                    self._argument(name, rows[k], int(at), settings)
                    for name in formula.names
                    for k, at in zip(own, firsts, strict=True)
                ]
                if len(own):
                    table = np.array(sources, dtype=np.int64).reshape(len(formula.names), len(own))
                    self._series.append(_Series(formula, own, table))

    def _argument(self, name: str, row: Any, outputs: int, settings: dict[str, int]) -> int:
        if name in self._read:
            return outputs + self._read.index(name)
        if match := _PLACEHOLDER.fullmatch(name):
            given = petab.split_parameter_replacement_list(cell(row, f"{match[1]}Parameters"))
            if int(match[2]) <= len(given):
                return self._source(given[int(match[2]) - 1])
        if name in settings:
            return settings[name]
        return self._source(float(row["time"]) if name == "time" else name)

    @np.errstate(all="ignore")
    def predict(self, values: Floats, with_slopes: bool = False) -> Tracked:
        """The mean and the noise of each row. Raises SimulationError if a run fails."""
        pool = Tracked(np.array(self._pool), np.eye(len(self._pool), len(values) * with_slopes))
        pool.values[: len(values)] = values
        for run in self._runs:
            inputs = Tracked(pool.values[run.inputs], pool.slopes[run.inputs])
            outputs = run.experiment.run(inputs, run.times)
            slots = slice(run.first, run.first + outputs.values.size)
            pool.values[slots], pool.slopes[slots] = (
                outputs.values.ravel(),
                np.concatenate(outputs.slopes),
            )
        shape = (2, len(self.values))
        found = Tracked(np.empty(shape), np.empty((*shape, pool.slopes.shape[1])))
        for formula, rows, sources in self._series:
            arguments = Tracked(pool.values[sources], pool.slopes[sources])
            found.values[:, rows], found.slopes[:, rows] = formula(arguments)
        return found

    def _transformed(self, values: Floats) -> tuple[Floats, Floats]:
        """On each observable's scale, with the slope of that."""
        is_log = self._bases > 0
        slopes = np.where(is_log, 1 / (values * self._bases), 1)
        return np.where(is_log, np.log(values) / self._bases, values), slopes

    @np.errstate(all="ignore")
    def log_densities(self, predicted: Tracked) -> Tracked:
        """Of each measurement as it stands in the table, so with the Jacobian of a logarithm."""
        (mean, noise), is_laplace = predicted.values, self._is_laplace
        (centre, bend), (seen, jacobian) = map(self._transformed, (mean, self.values))
        error = (seen - centre) / noise
        misfit = np.where(
            is_laplace, np.abs(error) + math.log(2), (error**2 + math.log(math.tau)) / 2
        )
        pull = np.where(is_laplace, np.sign(error), error)
        densities = np.log(jacobian / noise) - misfit
        by_both = np.array([pull * bend, pull * error - 1]) / noise
        slopes = (by_both[..., None] * predicted.slopes).sum(axis=0)
        return Tracked(np.where(np.isnan(densities), -math.inf, densities), slopes)

    @np.errstate(all="ignore")
    def draw(self, predicted: Tracked, random: np.random.Generator) -> Floats:
        mean, noise = predicted.values
        errors = np.where(self._is_laplace, random.laplace(0 * mean), random.normal(0 * mean))
        errors *= noise
        drawn: Floats = np.where(
            self._bases > 0, mean * np.exp(self._bases * errors), mean + errors
        )
        return drawn
