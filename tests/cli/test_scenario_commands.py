"""`symepi compare`, `symepi sensitivity`, and scenarios in `symepi simulate`."""

import csv
import io

import pytest
import xarray
from pytest import approx

import symepi
from symepi.cli.main import run

MODEL = """
origin = 2020-03-01

[reactions]
infection = "S -> I : beta*S*I/N"
recovery = "I -> R : gamma*I"

[parameters]
beta = { range = [0.2, 0.4] }
gamma = { range = [0.05, 0.2] }
N = 1000

[initial]
S = 990
I = 10
R = 0

[scenarios."=half $"]
parameters = { beta = "beta / 2" }

[scenarios.same]
"""


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(MODEL)

    def call(line, status=0):
        assert run(line.split()) == status
        return capsys.readouterr()

    return call


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_compare_prints_a_table_and_writes_files(cli, tmp_path):
    line = "compare m.toml R I --until 2020-06-09 --draws 64 --seed 1 -o c.csv -o c.nc -o c.svg"
    assert "central 95% of 64 paired runs" in cli(line).out
    model = symepi.load("m.toml")
    result = symepi.simulate(model, range(101), scenarios=True, draws=64, seed=1)
    expected = symepi.compare(result, "R")["averted"].sel(statistic="50%").values
    written = rows((tmp_path / "c.csv").read_text())
    medians = [r for r in written if (r["output"], r["statistic"]) == ("R", "50%")]
    assert [r["scenario"] for r in medians] == ["baseline", "'=half $", "same"]
    assert [float(r["averted"]) for r in medians] == approx(expected)
    with xarray.open_dataset("c.nc") as stored:
        assert stored["averted"].sel(output="R", statistic="50%").values == approx(expected)
    assert "time of the peak" in (tmp_path / "c.svg").read_text()


def test_simulate_takes_scenarios_and_draws(cli, tmp_path):
    done = cli("simulate m.toml --until 2 --every 2 --scenarios --draws 64")
    table = rows(done.out)
    assert list(table[0]) == ["scenario", "run", "time", "date", "beta", "gamma", "S", "I", "R"]
    assert len(table) == 3 * 64 * 2 and "--seed" in done.err
    table = rows(
        cli("simulate m.toml --until 2 --every 2 --scenarios same --draws 64 --summary").out
    )
    assert [row["scenario"] for row in table] == ["baseline"] * 2 + ["same"] * 2
    cli("simulate m.toml --until 9 --draws 64 --summary -o s.svg --scenarios")
    assert "median and 95% of 64 runs" in (tmp_path / "s.svg").read_text()
    assert "no scenario 'other'" in cli("simulate m.toml --until 2 --scenarios other", 2).err


def test_a_stored_posterior_gives_the_draws(cli):
    pytest.importorskip("h5netcdf")
    group = xarray.Dataset({name: (("chain", "draw"), [[0.2] * 64]) for name in ("beta", "gamma")})
    xarray.DataTree.from_dict({"posterior": group}).to_netcdf("p.nc", engine="h5netcdf")
    table = rows(cli("simulate m.toml --until 2 --posterior p.nc --set gamma=0").out)
    assert {(row["beta"], row["R"]) for row in table} == {("0.2", "0")}
    assert "holds no posterior" in cli("simulate m.toml --until 2 --posterior m.toml", 2).err


def test_sensitivity_ranks_the_values(cli, tmp_path):
    lines = cli("sensitivity m.toml --seed 1 -o bars.svg").out.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["R0", "gamma", "beta"]
    assert "What matters to R0" in (tmp_path / "bars.svg").read_text()
    line = "sensitivity m.toml R --until 10 --every 10 --method prcc --seed 1 -o - -o curves.svg"
    table = rows(cli(line).out)
    assert list(table[0]) == ["parameter", "time", "date", "prcc", "prcc_lower", "prcc_upper"]
    assert float(table[1]["prcc"]) > 0.9
    assert "Add --until" in cli("sensitivity m.toml I", 2).err
