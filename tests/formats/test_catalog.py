"""The built-in models against the equations and values of their papers."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from slopes import slopes, start_values
from support import reference

import symepi
from symepi.catalog import catalog_files

PAPERS = ["seir-anguelov", "mseir", "sirs", "sirs-seasonal", "sei", "seir-variable-n", "seircv"]


def midpoint(value):
    return np.mean(value) if isinstance(value, list) else float(Fraction(str(value)))


def published(name):
    record = reference(name.replace("-", "_"))
    if name == "seircv":
        record["parameters"] = record["computed"]["cases"]["forward_endemic"]["parameters"]
    return record


@pytest.mark.parametrize("name", catalog_files())
def test_every_model_loads_and_names_its_source(name):
    model = symepi.load(name)
    assert model.name and model.description and model.source


@pytest.mark.parametrize("name", [*PAPERS, "siv"])
def test_equations_are_the_papers(name):
    record, model = published(name), symepi.load(name)
    assert model.compartments == tuple(record["equations"])
    assert model.parameters == tuple(record["parameters"])
    # SIV's transfers equal its open equations where the fractions add up to 1.
    state = np.random.default_rng(0).dirichlet(np.ones(len(model.compartments)))
    values = {key: midpoint(value) for key, value in record["parameters"].items()}
    values |= dict(zip(model.compartments, state, strict=True), t=0.3)
    known = {key: sympy.Float(value, 30) for key, value in values.items()}
    expected = [float(sympy.sympify(text, known)) for text in record["equations"].values()]
    assert slopes(model, state, 0.3) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["seir-anguelov", "mseir", "sirs", "sei", "seir-variable-n"])
def test_initial_values_are_the_papers(name):
    values = start_values(symepi.load(name))
    for key, value in published(name)["initial"].items():
        assert values[key] == midpoint(value)


def test_sis_is_the_logistic_equation():
    growth = 1.5 * 0.2 * 0.8 - 0.2
    assert slopes(symepi.load("sis"), [0.8, 0.2]) == pytest.approx([-growth, growth])


def test_host_vector_keeps_its_populations_tied():
    values = start_values(symepi.load("host-vector").replace(parameters={"Nv": 1e8}))
    assert (values["Sh"] + values["Ih"], values["Sv"] + values["Iv"]) == (1000, 1e8)
