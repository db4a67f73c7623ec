"""Files as users have stored them. Never write these again: a new format adds its own."""

import csv
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray

import symepi
from symepi.cli.main import run

STORED = Path(__file__).parent / "stored"
AT_TWO = {
    "I": [math.exp(-0.5), 2 * math.exp(-0.25)],
    "R": [3 - math.exp(-0.5), 3 - 2 * math.exp(-0.25)],
    "V": [4 * math.exp(-1.5), 4 - 4 * math.exp(-1.5)],
    "B": [42, 86],
    "A": [11],
    "x": [0.5 * math.exp(-(2 - 2 * math.log(2)))],
    "y": [4.5],
}


@pytest.mark.parametrize("name", ["typed.toml", "saved.toml", "saved.xml"])
def test_a_stored_model_has_its_solution(name):
    model = symepi.load(STORED / name)
    result = symepi.simulate(model, [2])
    found = np.concatenate([result[each].values.ravel() for each in model.compartments])
    assert model.name == "Every key"
    assert sorted(found) == pytest.approx(sorted(np.concatenate([*AT_TWO.values()])), rel=1e-7)


@pytest.mark.parametrize("name", ["typed.toml", "saved.toml"])
def test_a_stored_model_loses_nothing_when_saved_again(name, tmp_path):
    symepi.save(symepi.load(STORED / name), tmp_path / "again.toml")
    text = " ".join((tmp_path / "again.toml").read_text("utf-8").split())
    kept = ("Made up", "size = 1000", 'infected = ["I"]', "[0.4, 0.7]", "decay rate", "at_start")
    rules = ("priority", "reads_at_trigger", "fires_at_start", "persistent")
    assert [each for each in (*kept, *rules) if each not in text] == []


def written_now(target):
    options = ["--until", "2", "--every", "1", "--set", "half=[0.5,1]", "-o", str(target)]
    assert run(["simulate", str(STORED / "typed.toml"), *options]) == 0
    return target


def test_a_netcdf_result_opens_and_is_laid_out_as_today(tmp_path):
    stored, now = map(xarray.load_dataset, (STORED / "result.nc", written_now(tmp_path / "r.nc")))
    xarray.testing.assert_allclose(stored, now, rtol=1e-6)
    assert stored.attrs.keys() <= now.attrs.keys()
    for name, values in AT_TWO.items():
        assert stored[name].isel(run=0, time=-1).values.ravel() == pytest.approx(values, rel=1e-7)


def test_a_csv_result_is_laid_out_as_today(tmp_path):
    files = STORED / "result.csv", written_now(tmp_path / "r.csv")
    stored, now = (list(csv.reader(file.read_text("utf-8").splitlines())) for file in files)
    assert stored[0] == now[0]
    np.testing.assert_allclose(np.array(stored[1:], float), np.array(now[1:], float), rtol=1e-6)


def unpickled(name):
    return pickle.loads((STORED / "pickles" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(("name", "file"), [("typed", "typed.toml"), ("sbml", "saved.xml")])
def test_a_pickled_model_is_its_file(name, file, tmp_path):
    pair = unpickled(name), symepi.load(STORED / file)
    for model, target in zip(pair, ("stored.toml", "fresh.toml"), strict=True):
        symepi.save(model, tmp_path / target)
    assert (tmp_path / "stored.toml").read_text() == (tmp_path / "fresh.toml").read_text()
    xarray.testing.assert_allclose(*(symepi.simulate(model, [1, 2]) for model in pair))


def test_a_pickled_model_can_be_changed_and_pickled_again():
    changed = unpickled("seir-age").replace(parameters={"gamma": 0.25})
    again = pickle.loads(pickle.dumps(changed))
    assert (again.strata, again.reactions) == (changed.strata, changed.reactions)
    assert symepi.analyze(again).r0_value == pytest.approx(symepi.analyze(changed).r0_value)


def test_a_pickled_simulator_and_tableau_run():
    assert unpickled("simulator")([2])[0, 0] == pytest.approx(AT_TWO["I"], rel=1e-9)
    decay = symepi.Model(equations={"x": "-x"}, initial={"x": 1})
    assert symepi.simulate(decay, [1], method=unpickled("tableau"), step=1)["x"].item() == 0.5


def test_pickled_results_open():
    assert "Did you mean 'beta'?" in str(unpickled("error"))
    assert unpickled("verdict").status == "proven"
    assert unpickled("probability").seed == 1
    assert "euler" in str(unpickled("steps"))
    findings = unpickled("findings")
    assert findings["bifurcation"].direction == "backward"
    assert [each.stable for each in findings["equilibria"]] == [True, False, True]
    assert all(repr(finding) for finding in findings.values())
