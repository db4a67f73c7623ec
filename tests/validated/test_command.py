"""`symepi enclose`."""

import csv
import io

import pytest

import symepi
from symepi.cli.main import run


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (run(line.split()), *capsys.readouterr())


def test_the_csv_holds_every_digit_of_the_bounds(cli):
    status, out, err = cli("enclose sirs --until 0.3 --every 0.1 --tolerance 1e-4")
    rows = list(csv.DictReader(io.StringIO(out)))
    bounds = symepi.enclose(symepi.load("sirs"), [0, 0.1, 0.2, 0.3], tolerance=1e-4)
    assert status == 0 and "nu, beta" in err
    assert [[float(row[f"i_{end}"]) for end in ("lower", "upper")] for row in rows] == bounds[
        "i"
    ].values.tolist()


@pytest.mark.parametrize("options", ["", "--between --every 0.1"])
def test_a_picture(cli, tmp_path, options):
    assert cli(f"enclose sirs --until 0.5 -o bounds.svg {options}")[0] == 0
    assert "sampled solutions" in (tmp_path / "bounds.svg").read_text(encoding="utf-8")


def test_a_breakdown_keeps_the_proven_part(cli, tmp_path):
    text = '[equations]\nx = "k * x**2"\n[parameters]\nk = 1\n[initial]\nx = 1\n'
    (tmp_path / "square.toml").write_text(text, encoding="utf-8")
    status, out, err = cli("enclose square.toml --until 1 --every 0.2 --set x={range=[1,2]}")
    assert status == 1 and len(out.splitlines()) == 4
    assert "up to t = 0.4" in err and "broke down at t = 0.5" in err


def test_bad_input(cli):
    status, out, err = cli("enclose sirs --until 1 --order 2.5")
    assert (status, out) == (2, "") and "order" in err
