"""Exported models: valid for libsbml, the same in libroadrunner, and the same when read back."""

from pathlib import Path

import libsbml
import numpy as np
import pytest
from hypothesis import given
from networks import networks
from sbml_support import assert_close, by_roadrunner, by_scipy, saved
from support import sir

import symepi
from symepi.formats.sbml import read_sbml, sbml_text
from symepi.formats.sbml.names import ascii_name
from symepi.language.text import reaction_text
from symepi.model.model import system_of

CATALOGUE = sorted(path.stem for path in Path(symepi.__file__).parent.glob("catalog/*.toml"))
TIMES = np.linspace(0, 10, 11)
# Between two outbreaks of a seasonal model, the infected fall to 1e-11 and still decide the next.
FINE = 1e-22


def exported(model):
    text = sbml_text(model)
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert not [e.getMessage() for e in errors if e.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]
    return text


def read_back(model, folder):
    return read_sbml(saved(folder, exported(model)))


def by_id(model, times):
    """Each entry of each compartment, under the id that it is exported with."""
    result, system = symepi.simulate(model, times, atol=FINE), system_of(model)
    return {
        ascii_name(entry): column
        for name in model.compartments
        for entry, column in zip(
            system.entry_names(name), result[name].values.reshape(len(times), -1).T, strict=True
        )
    }


@pytest.mark.parametrize("name", CATALOGUE)
def test_catalogue_model_runs_the_same_elsewhere_and_read_back(name, tmp_path):
    model = symepi.load(name)
    if model.strata or system_of(model).events:
        times, expected = 15 * TIMES, by_id(model, 15 * TIMES)
    else:
        times, expected = TIMES, by_scipy(model, TIMES, list(model.compartments), FINE)
    text = exported(model)
    assert_close(by_roadrunner(text, times, list(expected), FINE), expected, 1e-6)
    again = exported(read_sbml(saved(tmp_path, text)))
    assert_close(by_roadrunner(again, times, list(expected), FINE), expected, 1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", CATALOGUE)
def test_catalogue_kernel_agrees_with_libroadrunner(name):
    model = symepi.load(name)
    expected = by_id(model, TIMES)
    assert_close(by_roadrunner(exported(model), TIMES, list(expected), FINE), expected, 1e-5)


@given(networks())
def test_random_network_reads_back(tmp_path_factory, network):
    model = network.model()
    times, names = TIMES / 1000, list(model.compartments)
    back = read_back(model, tmp_path_factory.mktemp("network"))
    assert_close(by_scipy(back, times, names), by_scipy(model, times, names), 1e-7)


def test_what_sbml_cannot_say_is_kept_in_an_annotation(tmp_path):
    parameters = {"beta": {"range": [0.2, 0.4]}, "gamma": "1/7", "N": 0.1 + 0.2}
    texts = {"name": "<SIR> & co", "description": 'Two\n"lines"', "source": "]]> 1927"}
    model = sir(parameters=parameters, infected=["I"], size=500, **texts)
    back = read_back(model, tmp_path)
    assert sbml_text(back) == sbml_text(model)
    assert (back.name, back.description, back.source) == tuple(texts.values())
    assert back.parameters == model.parameters
    system = system_of(back)
    assert (system.infected, system.size) == (("I",), 500)
    assert float(system.parameters["beta"].value.high.value) == 0.4
    assert float(system.parameters["N"].value.value) == 0.1 + 0.2


def test_any_name_becomes_a_distinct_id():
    names = ["β", "beta", "Λ", "élève", "感染", "compartment", "avogadro", "pi", "ť"]
    model = symepi.Model(
        name="1 \x00",
        reactions={"é": f"-> S : {' + '.join(names)}"},
        parameters={name: 2**k for k, name in enumerate(names)},
        initial={"S": 0},
    )
    ids = ["S", "beta_2", "beta", "Lambda", "eleve"]
    found = by_roadrunner(exported(model), [0, 1], ids)
    assert [found[id][1] for id in ids] == pytest.approx([511, 1, 2, 4, 8])


def test_an_empty_group_infects_no_one(tmp_path):
    reactions = {"a": "-> S : 1", "b": "-> I : 1", "infection": "S -> I : S * I / (S + I)"}
    model = symepi.Model(reactions=reactions, initial={"S": 0, "I": 0})
    expected = by_scipy(model, TIMES, ["S", "I"])
    assert_close(by_roadrunner(exported(model), TIMES, ["S", "I"]), expected, 1e-7)
    back = system_of(read_back(model, tmp_path)).reactions
    assert {name: reaction_text(reaction) for name, reaction in back.items()} == reactions
    assert "piecewise" not in exported(sir())


def test_a_root_survives_reaching_zero():
    model = symepi.Model(reactions={"loss": "I -> : sqrt(I)"}, initial={"I": 4})
    expected = {"I": np.maximum(2 - TIMES / 2, 0) ** 2}
    assert_close(by_roadrunner(exported(model), TIMES, ["I"]), expected, 1e-6)


def test_every_operator(tmp_path):
    define = {
        "a": "exp(-t) + log(2 + t) * sqrt(t) - sin(t) / cos(t / 9) + tanh(t)^2 + atan(t) * pi",
        "b": "abs(t - 3) + floor(t / 3) + ceil(t / 4) + min(t, 2, 5) + max(t, 4) + factorial(3)",
        "c": "(t > 2) + 2 * (1 < t <= 4 or not t != 7) + (3 if t - 5 else 1e-30 if t else -1e30)",
        "d": "-t^2 + 2^-t - (1 - t) - 1 / 3",
    }
    model = symepi.Model(define=define)
    expected = by_scipy(model, TIMES, list(define))
    assert_close(by_roadrunner(exported(model), TIMES, list(define)), expected, 1e-13)
    assert_close(by_scipy(read_back(model, tmp_path), TIMES, list(define)), expected, 1e-13)


@pytest.mark.parametrize("interpolate", ["step", "linear"])
@pytest.mark.parametrize("rows", [2, 130])
def test_tables(interpolate, rows, tmp_path):
    times, values = np.linspace(1.5, 8.5, rows), np.resize([0.5, -2, 0, 1 / 3], rows)
    table = {"times": times, "values": values, "interpolate": interpolate}
    model = symepi.Model(parameters={"v": table})
    own = system_of(model).parameters["v"].value
    back = system_of(read_back(model, tmp_path)).parameters["v"].value
    assert (back.linear, list(back.times), list(back.values)) == (own.linear, [*times], [*values])
    expected = {"v": np.array([own.at(time) for time in TIMES])}
    assert_close(by_roadrunner(exported(model), TIMES, ["v"]), expected, 1e-12)


def test_a_pulse_is_not_stepped_over():
    pulse = {"times": [0, 100, 100.1], "values": [0, 10, 0]}
    model = symepi.Model(reactions={"r": "S -> : v*S"}, parameters={"v": pulse}, initial={"S": 1})
    assert by_roadrunner(exported(model), [0, 365], ["S"])["S"][1] == pytest.approx(np.exp(-1))


def test_equations_catalysts_and_values_at_the_start():
    model = symepi.Model(
        reactions={"r": "E + 2 A -> E + 0.5 B : E^2 * A / A0"},
        equations={"E": "-E"},
        parameters={"A0": {"at_start": "A + t"}},
        initial={"E": 1, "A": "5 - B", "B": 1},
    )
    expected = by_scipy(model, TIMES, ["E", "A", "B"])
    assert_close(by_roadrunner(exported(model), TIMES, list(expected)), expected, 1e-7)


@pytest.mark.exhaustive
def test_strata_with_offsets_tables_and_events():
    model = symepi.Model(
        strata={"stage": 3, "town": ["Liège", "New York"]},
        reactions={
            "onset": "E[k,p] -> E[k+1,p] : v[p] * (k + 1) * E[k,p]",
            "travel": "E[k,p] -> E[k,q] : M[p,q] * E[k,p]^2 / sum(j, E[j,p])",
        },
        parameters={
            "M[town,town]": [[0.3, 0.1], [0, 0]],
            "v[town]": {"times": [1, 4], "values": [[0.1, 0], [0.3, 0.2]], "interpolate": "linear"},
        },
        initial={"E[stage,town]": 0, "E[0,'Liège']": 100},
        events={"cull": {"when": "E[2,p] > 20", "set": {"E[k,p]": "E[k,p] / 2"}}},
    )
    expected = by_id(model, TIMES)
    assert "E_2_New_York" in expected
    assert_close(by_roadrunner(exported(model), TIMES, list(expected)), expected, 1e-6)


def test_events_keep_their_times_and_order():
    events = {
        "double": {"at": [0, 2.5, "day"], "set": {"X": "2 * X"}},
        "add": {"at": 2.5, "set": {"X": "X + 1"}},
        "never": {"at": [-1, "-day"], "set": {"X": 0}},
        "X": {"when": "Y < 1", "set": {"Y": 5, "k": "Y + 3"}},
    }
    model = symepi.Model(parameters={"day": 4.5, "k": 0}, initial={"X": 1, "Y": 0}, events=events)
    found = by_roadrunner(exported(model), [0, 1, 3, 5], ["X", "Y", "k"])
    assert {id: list(column[1:]) for id, column in found.items()} == {
        "X": [2, 5, 10],
        "Y": [5, 5, 5],
        "k": [3, 3, 3],
    }
