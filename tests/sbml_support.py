"""Write small SBML files, and run them by routes that need no kernel."""

import libsbml
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from symepi.ir.evaluate import Evaluator
from symepi.model.linearize import rates_at, stoichiometric_matrix
from symepi.model.model import network_of, start_of


class Sbml:
    """An SBML model under construction. Formulas are in libsbml's infix notation."""

    def __init__(self, level=3, version=2):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = self.document.createModel()

    def _filled(self, element, math=None, **attributes):
        for key, value in attributes.items():
            if value is not None:
                getattr(element, f"set{key[0].upper()}{key[1:]}")(value)
        if math is not None:
            node = libsbml.parseL3FormulaWithModel(str(math), self.model)
            assert node is not None, libsbml.getLastParseL3Error()
            element.setMath(node)
        return element

    def compartment(self, id="c", size=1, **attributes):
        attributes = {"constant": True} | attributes
        self._filled(self.model.createCompartment(), id=id, size=size, **attributes)
        return self

    def species(self, id, amount=None, **attributes):
        flags = dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), False)
        attributes = {"compartment": "c"} | flags | attributes
        self._filled(self.model.createSpecies(), id=id, initialAmount=amount, **attributes)
        return self

    def parameters(self, **values):
        for id, value in values.items():
            self._filled(self.model.createParameter(), id=id, value=value, constant=False)
        return self

    def function(self, id, math):
        self._filled(self.model.createFunctionDefinition(), math, id=id)
        return self

    def assign(self, id, math):
        self._filled(self.model.createAssignmentRule(), math, variable=id)
        return self

    def drive(self, id, math):
        self._filled(self.model.createRateRule(), math, variable=id)
        return self

    def initialize(self, id, math):
        self._filled(self.model.createInitialAssignment(), math, symbol=id)
        return self

    def reaction(self, id, sources, products, law, local=None, **attributes):
        """A side maps each species to a number, a Level 2 formula, or (id, number)."""
        attributes = {"reversible": False, "fast": False} | attributes
        reaction = self._filled(self.model.createReaction(), id=id, **attributes)
        for create, side in (
            (reaction.createReactant, sources),
            (reaction.createProduct, products),
        ):
            for species, count in side.items():
                item = self._filled(create(), species=species, constant=False)
                if isinstance(count, str):
                    self._filled(item.createStoichiometryMath(), count)
                else:
                    own_id, count = count if isinstance(count, tuple) else (None, count)
                    self._filled(item, id=own_id, stoichiometry=count)
        kinetics = self._filled(reaction.createKineticLaw(), law)
        is_level_3 = self.model.getLevel() == 3
        create = kinetics.createLocalParameter if is_level_3 else kinetics.createParameter
        for name, value in (local or {}).items():
            self._filled(create(), id=name, value=value)
        return self

    def event(self, trigger, values, priority=None, delay=None, at_trigger=True, **flags):
        event = self._filled(self.model.createEvent(), useValuesFromTriggerTime=at_trigger)
        flags = {"initialValue": True, "persistent": True} | flags
        self._filled(event.createTrigger(), trigger, **flags)
        for create, math in ((event.createPriority, priority), (event.createDelay, delay)):
            if math is not None:
                self._filled(create(), math)
        for id, math in values.items():
            self._filled(event.createEventAssignment(), math, variable=id)
        return self

    def text(self):
        return libsbml.writeSBMLToString(self.document)

    def save(self, folder):
        return saved(folder, self.text())


def saved(folder, content):
    path = folder / "model.xml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def decay(*version):
    """A -> B at the rate k A, in a compartment of size 2."""
    sbml = Sbml(*version).compartment(size=2).species("A", 10).species("B", 0).parameters(k=0.5)
    return sbml.reaction("J", {"A": 1}, {"B": 1}, "c * k * A")


def by_roadrunner(text, times, ids, atol=1e-13):
    """Columns by id, species as amounts."""
    runner = pytest.importorskip("roadrunner").RoadRunner(text)
    runner.integrator.relative_tolerance = 1e-11
    runner.integrator.absolute_tolerance = atol
    runner.integrator.maximum_num_steps = 1_000_000
    table = np.array(runner.simulate(times=list(map(float, times)), selections=list(ids)))
    return dict(zip(ids, table.T, strict=True))


def by_scipy(model, times, outputs, atol=1e-14):
    """Columns by name, for a model without events, tables or strata."""
    network = network_of(model, outputs)
    assert not network.triggers and not network.layout.tables
    p, x = start_of(model).values()
    matrix = stoichiometric_matrix(network).toarray()
    states = np.zeros((network.state_count, len(times)))
    if network.state_count:
        states = solve_ivp(
            lambda time, x: matrix @ rates_at(network, p, x, time),
            (0, times[-1]),
            np.pad(x, (0, network.state_count - len(x))),
            method="LSODA",
            t_eval=times,
            rtol=1e-10,
            atol=atol,
        ).y
    table = np.array([states[k] if k >= 0 else np.zeros(len(times)) for k in network.output_states])
    observe = Evaluator([store.node for store in network.observed])
    with np.errstate(all="ignore"):
        for column, time in enumerate(times):
            values = observe({"p": p, "x": states[:, column]}, time)
            table[[store.slot for store in network.observed], column] = values
    return dict(zip(outputs, table, strict=True))


def assert_close(found, expected, share):
    """Every column agrees within a share of its peak."""
    for name, column in expected.items():
        error = np.abs(np.asarray(found[name]) - column).max()
        assert error <= share * np.abs(column).max() + 1e-300, f"{name} is off by {error:g}"
