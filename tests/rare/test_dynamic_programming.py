import json

import numpy as np
import pytest

import symepi
from symepi.cli.main import run

SIS = symepi.extinction(symepi.load("sis"))


@pytest.mark.parametrize(
    ("horizon", "cost"),
    [(5, 0.09689317), (10, 0.07725979), (20, 0.07236083), (40, 0.07213208), (60, 0.07213178)],
)
def test_sis_costs(horizon, cost):
    found = SIS.landscape(horizon).attrs
    assert abs(found["cost"] - cost) < found["cost_error"] < 0.01 * cost


def test_the_sis_landscape_is_the_quasipotential():
    landscape = SIS.landscape(60)
    s = 1 - landscape["I"].values
    np.testing.assert_allclose(landscape, s * np.log(1.5 * s) - s + 2 / 3, rtol=5e-3, atol=2e-5)


@pytest.mark.parametrize(("horizon", "cost"), [(5, 0.0158872173), (40, 0.00267509124)])
def test_siv_costs(horizon, cost):
    assert symepi.extinction(symepi.load("siv")).cost(horizon) == pytest.approx(cost, rel=2e-3)


def test_a_coarse_grid_warns():
    with pytest.warns(symepi.SymepiWarning, match="too coarse"):
        SIS.cost(5, points=15)


def test_the_command_prints_and_draws(tmp_path, capsys):
    path, landscape = tmp_path / "path.png", tmp_path / "landscape.svg"
    options = ["-o", str(path), "--landscape", str(landscape), "--horizon", "20"]
    assert run(["extinction", "siv", "--size", "50", *options]) == 0
    text = capsys.readouterr().out
    assert all(words in text for words in ("0.001536904", "the saddle", "38.3006", "0.00445"))
    assert path.read_bytes().startswith(b"\x89PNG")
    assert "<svg" in landscape.read_text()


def test_the_command_writes_data(tmp_path, capsys):
    options = ["--json", "--before", "40", "--seed", "1", "-o", str(tmp_path / "path.csv")]
    assert run(["extinction", "sis", "--size", "50", *options]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["mean_time"] == pytest.approx(103.56182156264)
    assert 0.2 < figures["probability"]["value"] < 0.4
    assert (tmp_path / "path.csv").read_text().startswith("time,S,I")


def test_the_command_prints_a_time_that_overflows(capsys):
    assert run(["extinction", "sis", "--size", "12000"]) == 0
    assert "e+375" in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments", [["sir"], ["sis", "--size", "many"], ["sis", "--when", "I > 1"]]
)
def test_the_command_refuses(arguments, capsys):
    assert run(["extinction", *arguments]) == 2
    assert capsys.readouterr().err.startswith("error: ")
