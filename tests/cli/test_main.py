"""The command line: its data, its messages and its exit codes."""

import csv
import io
import math
import os
import signal
import subprocess
import sys
import time
from fractions import Fraction

import numpy as np
import pytest

import symepi
from symepi.catalog import catalog_files
from symepi.cli import messages, models
from symepi.cli.main import run
from symepi.cli.options import method_options
from symepi.cli.times import output_times

SIR = "simulate sir --until 7 --every 7"
PROGRAM = [sys.executable, "-m", "symepi"]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        found, (out, err) = run(line.split()), capsys.readouterr()
        assert found == status, err
        return err if status else out

    return call


def columns(text):
    header, *rows = csv.reader(io.StringIO(text))
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def test_models(cli):
    assert [line.split()[0] for line in cli("models").splitlines()] == list(catalog_files())
    assert cli("models siv") == catalog_files()["siv"].read_text()
    assert "simulate" in cli("") and symepi.__version__ in cli("--version")


@pytest.mark.parametrize(
    ("arguments", "times"),
    [
        (("0.3", "0.1"), [0, 0.1, 0.2, 0.3]),
        (("1", "0.4", "-0.1"), [-0.1, 0.3, 0.7, 1]),
        (("5", "2"), [0, 2, 4, 5]),
        (("1", "0.3333333333333333"), [0, 1 / 3, 2 / 3, 1]),
        (("1", "1/52"), [float(Fraction(k, 52)) for k in range(53)]),
        (("2", None, "2"), [2]),
        (("1", "1e300"), [0, 1]),
    ],
)
def test_output_times(arguments, times):
    assert output_times(*arguments).tolist() == times


def test_simulate(cli):
    assert columns(cli("simulate sir --until 0.3 --every 0.1"))["time"][3] == 0.3
    result = columns(cli(f"{SIR} --set beta=0 --set gamma=1/7 --set I=100 --rtol 1e-12"))
    assert result["S"].tolist() == [900, 900]
    assert result["I"][1] == pytest.approx(100 / math.e, rel=1e-10)


def test_files_hold_what_stdout_shows(cli, tmp_path):
    import xarray

    shown = cli(SIR)
    assert cli(f"{SIR} -o out.csv") == cli(f"{SIR} -o out.nc") == ""
    assert (tmp_path / "out.csv").read_text() == shown
    assert xarray.load_dataset("out.nc")["I"].values.tolist() == columns(shown)["I"].tolist()


def test_ensembles_repeat_with_their_seed(cli):
    seed = 2**63 - 1
    result = columns(cli(f"{SIR} --method ssa --runs 1e2 --seed {seed}"))
    expected = symepi.simulate(symepi.load("sir"), [0, 7], method="ssa", runs=100, seed=seed)
    assert result["I"].tolist() == expected["I"].values.ravel().tolist()


def test_a_picture_of_an_ensemble(cli, tmp_path):
    cli("simulate sir --until 50 --method ssa --runs 100 --seed 1 -o band.svg")
    picture = (tmp_path / "band.svg").read_text()
    assert "median of 100" in picture and "ODE solution" in picture


@pytest.mark.exhaustive
def test_sweeps_outputs_and_generate(cli, tmp_path):
    result = columns(cli(f"{SIR} --set beta=[0,0.3] --outputs I,infection"))
    assert list(result) == ["run", "time", "beta", "I", "infection"]
    assert result["infection"] == pytest.approx([0, 0, 0, 43.1765], abs=1e-4)
    files = cli("generate sir --method ssa -o kernel").split()
    assert any(name.endswith(".pyx") for name in files) and all(map(os.path.exists, files))


def test_convert_both_ways(cli, tmp_path):
    cli("convert siv --set beta=4 -o siv.xml")
    cli("convert siv.xml -o siv.toml")
    assert cli("convert siv.toml") == (tmp_path / "siv.toml").read_text()
    assert symepi.load("siv.toml").reactions == symepi.load("siv").reactions


def test_cache(cli, tmp_path, monkeypatch):
    cli(SIR)
    assert "last used" in cli("cache")
    monkeypatch.setenv("SYMEPI_CACHE", str(tmp_path))
    (tmp_path / "mine").touch()
    cli("cache --clear")
    assert "kernels  0" in cli("cache") and (tmp_path / "mine").exists()


def test_method_options():
    settings = ["q=0", "h=1/4", "form=rational", "implicit={a = 0.5}", "on-failure=x", "b=true"]
    assert method_options(settings, {"step": None}) == {
        **{"q": 0, "h": 0.25, "form": "rational", "implicit": {"a": 0.5}},
        **{"on_failure": "x", "b": True},
    }


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulat sir", "No such command"),
        ("simulate sir", "--until"),
        ("simulate seirvc --until 1", "Did you mean 'seircv'"),
        ("simulate sir --until -1", "before the start"),
        ("simulate sir --until 1,5", "with a point"),
        ("simulate sir --until 1 --every 0", "positive"),
        ("simulate sir --until 1e9 --every 1e-9", "limit"),
        (f"{SIR} --set bta=1", "Did you mean 'beta'"),
        (f"{SIR} --set beta", "NAME=VALUE"),
        (f"{SIR} --set beta=[1,", "not valid TOML"),
        (f"{SIR} --set I=-1", "negative"),
        (f"{SIR} --method ssb", "'ssa'"),
        (f"{SIR} --method ssa --runs 2.5", "runs"),
        (f"{SIR} --epsilon 0.1", "epsilon"),
        (f"{SIR} --option method=ssa", "own arguments"),
        (f"{SIR} -o out.xlsx", ".csv"),
        (f"{SIR} -o absent/out.csv", "does not exist"),
    ],
)
def test_bad_input_exits_with_2(cli, line, words):
    assert words in cli(line, 2)


def test_a_failed_run_exits_with_1_and_keeps_the_earlier_file(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("SYMEPI_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CC", "false")
    (tmp_path / "new.toml").write_text('equations.x = "-x * 0.123"\ninitial.x = 1')
    (tmp_path / "out.csv").write_text("earlier")
    assert "Traceback" not in cli("simulate new.toml --until 1 -o out.csv", 1)
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_a_fault_of_ours_is_a_message(cli, monkeypatch):
    monkeypatch.delenv("SYMEPI_DEBUG", raising=False)
    monkeypatch.setattr(models, "catalog_files", lambda: 1 / 0)
    assert "SYMEPI_DEBUG=1" in cli("models", 1)


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "models"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_ctrl_c_exits_with_130(cli, monkeypatch):
    monkeypatch.setattr(models, "catalog_files", lambda: signal.default_int_handler(2, None))
    assert cli("models", 130).strip() == ""


def test_the_progress_bar_shows_on_a_terminal(monkeypatch):
    terminal = io.StringIO()
    monkeypatch.setattr(terminal, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(messages, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    with messages.progress_bar("[working]") as progress:
        progress(0.4)
        deadline = time.monotonic() + 10
        while "40%" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.02)
    assert "[working]" in terminal.getvalue() and "40%" in terminal.getvalue()


def test_a_saved_run_is_resumed(cli):
    ensemble = "simulate sir --every 5 --method ssa --runs 1 --seed 3"
    whole = columns(cli(f"{ensemble} --until 20"))
    cli(f"{ensemble} --until 10 --resumable -o first.nc")
    rest = columns(cli("simulate sir --every 5 --until 20 --resume first.nc"))
    assert rest["I"].tolist() == whole["I"][2:].tolist()
    assert "only a .nc file" in cli(f"{SIR} --resumable", status=2)
