"""Files as users have stored them. Never write these again: a new format adds its own."""

import csv
import math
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
