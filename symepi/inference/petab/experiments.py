"""Run an SBML model under the conditions of a PEtab problem, with derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import libsbml
import numpy as np

from symepi.errors import SimulationError
from symepi.formats.sbml.names import Names
from symepi.formats.sbml.reader import model_of
from symepi.language.system import Floats
from symepi.model.model import Model
from symepi.simulation.simulator import Simulator

# A state is steady once it changes by less than this share while the time doubles.
_STEADY, _HORIZONS = 1e-8, 10.0 ** np.arange(2, 13, 2)


class Tracked(NamedTuple):
    """Numbers, and along a further last axis their derivatives by the estimated values."""

    values: Floats
    slopes: Floats


def changing_ids(model: Any) -> list[str]:
    """What a pre-equilibration hands on: species, and all that rate rules or events set."""
    rules = {rule.getVariable(): rule.isRate() for rule in model.getListOfRules()}
    ids = [species.getId() for species in model.getListOfSpecies() if not species.getConstant()]
    ids += [a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()]
    return [id_ for id_ in dict.fromkeys([*ids, *rules]) if rules.get(id_, True)]


def with_values(document: Any, path: Path, values: Mapping[str, float]) -> Model:
    copy = document.clone()
    for id_, value in values.items():
        if parameter := copy.getModel().getParameter(id_):
            copy.getModel().removeInitialAssignment(id_)
            parameter.setValue(value)
    return model_of(copy, path)


class Experiment:
    """The model with inputs for the starting values of the ids `settable`, and outputs `read`.

    Both are made in SBML, so that they are concentrations exactly where its formulas' ids are.
    """

    def __init__(
        self,
        document: Any,
        path: Path,
        settable: Mapping[str, float],
        read: Sequence[str],
        options: Mapping[str, Any],
    ) -> None:
        copy = document.clone()
        model = copy.getModel()
        names = Names(element.getId() for element in copy.getListOfAllElements())
        self._inputs = [names.fresh(f"{id_}_input") for id_ in settable]
        outputs = [names.fresh(f"{id_}_output") for id_ in read]
        starts = dict(zip(self._inputs, np.nan_to_num([*settable.values()], nan=1), strict=True))
        for name in (*self._inputs, *outputs):
            parameter = model.createParameter()
            parameter.setId(name)
            parameter.setValue(starts.get(name, 0))
            parameter.setConstant(name not in outputs)
        for id_, name in zip(settable, self._inputs, strict=True):
            model.removeInitialAssignment(id_)
            assignment = model.createInitialAssignment()
            assignment.setSymbol(id_)
            assignment.setMath(_reference(name))
        for id_, name in zip(read, outputs, strict=True):
            rule = model.createAssignmentRule()
            rule.setVariable(name)
            rule.setMath(_reference(id_))
        self._simulator = Simulator(model_of(copy, path), outputs=outputs, **options)
        self._slots = [self._simulator.parameter_names.index(name) for name in self._inputs]

    def run(self, inputs: Tracked, times: Floats) -> Tracked:
        """Indexed [time, output]. Infinity, as the last time, stands for the steady state."""
        finite = times[np.isfinite(times)]
        if len(finite) == len(times):
            return self._run(inputs, times)
        for horizon in _HORIZONS + finite.max(initial=0):
            found = self._run(inputs, np.append(finite, [horizon, 2 * horizon]))
            if all(map(_is_steady, found)):
                return Tracked(*(np.delete(part, -2, axis=0) for part in found))
        raise SimulationError(f"the model reaches no steady state by t = {2 * horizon:g}")

    def _run(self, inputs: Tracked, times: Floats) -> Tracked:
        parameters = self._simulator.parameters
        parameters[self._slots] = inputs.values
        moving = np.flatnonzero(inputs.slopes.any(axis=1))
        if not len(moving):
            values = self._simulator(times, parameters)[0]
            return Tracked(values, np.zeros((*values.shape, inputs.slopes.shape[1])))
        by = [self._inputs[k] for k in moving]
        values, slopes = self._simulator.derivatives(times, parameters, by=by)
        return Tracked(values[0], np.moveaxis(slopes[0], 0, -1) @ inputs.slopes[moving])


def _is_steady(rows: Floats) -> bool:
    floor = 1e-4 * np.abs(rows[-1]).max(axis=0, initial=1e-6)
    return bool((np.abs(rows[-1] - rows[-2]) <= _STEADY * (np.abs(rows[-1]) + floor)).all())


def _reference(id_: str) -> Any:
    node = libsbml.ASTNode(libsbml.AST_NAME)
    node.setName(id_)
    return node
