"""A saved model reads back as the same model."""

import tomllib

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from networks import networks
from slopes import slopes, start_values
from support import shared

import symepi
from symepi.catalog import catalog_files
from symepi.language.unroll import unroll
from symepi.model.model import system_of

EVERYTHING = {
    "name": 'A "quoted"\\ name\n\x7f\ufeff',
    "infected": ["I"],
    "size": 1e6,
    "strata": {"age": ["0-4", "it's", "value"], "stage": [1, 2], "patch": 40},
    "reactions": {
        "λ": "S[a] + I[a,1] -> 2 I[a,1] : β * S[a] * sum(b, k, C[a,b] * I[b,k]) / N[a]",
        "onward": "I[a,k] -> 1/3 I[a,k+1] : k * I[a,k] * c * w[a] * (1 if t < 3 else π)",
        "ageing": "S['0-4'] -> S[\"it's\"] : pi * S['0-4'] * u[\"it's\"] * M[0,1]",
    },
    "equations": {"W": "-W^2 / -(1/3) + first"},
    "define": {"N[a]": "S[a] + sum(k, I[a,k])"},
    "parameters": {
        "β": {"range": [0.1, "1/3"], "description": "rate"},
        "pi": {"value": -2.5e-7, "range": [-1, 1]},
        "c": {"times": [0, 1.5], "values": [1, 2], "interpolate": "linear"},
        "w[age]": {"times": [0, 2], "values": [[1, 2, 3], [4, 5, 6]]},
        "u[age]": {"0-4": 1, "it's": {"range": [1, 2]}, "value": "2 * β", "description": "u"},
        "C[age,age]": [[1, 2, "1/3"], [4, 5, 6], [7, 8, 1e22]],
        "C['0-4',age]": [3, 2, 1],
        "M[patch,patch]": {"entries": [[0, 1, 0.5], [39, 0, 2]]},
        "first": {"at_start": "W + 1", "description": "fixed at the start"},
    },
    "initial": {"S[age]": [5, 6, 7], "I[age,stage]": 0, "I['value',2]": "S['0-4']", "W": 0.1},
    "events": {
        "é": {"at": [1, "2 * β"], "set": {"S[a]": "0.5 * S[a]", "first": 0}},
        "alarm": {"when": "S[a] < 1", "set": {"W": 1}, "priority": 2, "persistent": False},
    },
}


def saved(model, folder):
    symepi.save(model, folder / "model.toml")
    tomllib.loads((folder / "model.toml").read_text(encoding="utf-8"))
    return symepi.load(folder / "model.toml")


def assert_same(model, copy):
    assert start_values(copy) == start_values(model)
    one, other = unroll(system_of(model)), unroll(system_of(copy))
    for field in ("name", "description", "source", "infected", "size"):
        assert getattr(one, field) == getattr(other, field)
    assert (copy.strata, copy.reactions) == (model.strata, model.reactions)
    notes = [[(q.description, q.at_start) for q in s.quantities.values()] for s in (one, other)]
    assert sorted(notes[0]) == sorted(notes[1])
    state = np.linspace(1, 2, len(one.compartments))
    assert slopes(copy, state, 3.5) == pytest.approx(slopes(model, state, 3.5), rel=1e-14)


def test_every_feature(tmp_path):
    model = symepi.Model(**EVERYTHING)
    copy = saved(model, tmp_path)
    assert_same(model, copy)
    assert system_of(copy).events == system_of(model).events
    assert system_of(copy).parameters["β"] == system_of(model).parameters["β"]
    text = (tmp_path / "model.toml").read_bytes()
    saved(copy, tmp_path)
    assert (tmp_path / "model.toml").read_bytes() == text


@pytest.mark.parametrize("name", catalog_files())
def test_the_catalogue(tmp_path, name):
    model = symepi.load(name)
    assert_same(model, saved(model, tmp_path))


@given(networks())
def test_random_networks(tmp_path, network):
    state = np.linspace(1, 2, len(network.initial))
    assert slopes(saved(network.model(), tmp_path), state) == pytest.approx(network.rhs(0, state))


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::symepi.SymepiWarning")
def test_published_models(tmp_path):
    for path in sorted(shared("corpus", "biomodels").glob("*.xml")):
        model = symepi.load(path)
        assert_same(model, saved(model, tmp_path))


def test_large_tables_go_to_csv_files(tmp_path):
    generator = np.random.default_rng(1)
    matrix = scipy.sparse.random_array((3000, 3000), density=0.001, rng=generator)
    series = {"times": np.arange(7000) / 7, "values": generator.normal(size=(7000, 3))}
    model = symepi.Model(
        strata={"patch": 3000, "group": ["=a;b", "-1", "Total"]},
        parameters={"M[patch,patch]": matrix, "c[group]": series},
        initial={"S": 1},
    )
    parameters = system_of(saved(model, tmp_path)).parameters
    assert len(list(tmp_path.glob("*.csv"))) == 2
    original = system_of(model).parameters["M"].value
    assert np.array_equal(parameters["M"].value.positions, original.positions)
    assert np.array_equal(parameters["M"].value.values, original.values)
    assert np.array_equal(parameters["c"].value.times, series["times"])
    assert np.array_equal(parameters["c"].value.values, series["values"])


def test_the_suffix_picks_the_format(tmp_path):
    model = symepi.load("sir")
    symepi.save(model, tmp_path / "sir.xml")
    (tmp_path / "sir.xml").rename(tmp_path / "download")
    assert slopes(symepi.load(tmp_path / "download"), [990, 10, 0]) == pytest.approx(
        [-2.97, 1.97, 1]
    )
    with pytest.raises(symepi.ModelError, match=r"\.toml, \.xml"):
        symepi.save(model, tmp_path / "sir.yaml")
    with pytest.raises(symepi.ModelError, match="expected a Model"):
        symepi.save(tmp_path / "sir.toml", model)
