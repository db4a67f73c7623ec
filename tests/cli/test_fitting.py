import shutil

import pandas
import pytest
import xarray
from fit_support import EXAMPLE, FACTS
from pytest import approx

import symepi
from symepi.cli.fitting import split_entries
from symepi.cli.main import run


def test_fit(tmp_path, capsys):
    files = [tmp_path / f"fit.{suffix}" for suffix in ("csv", "nc", "toml", "png")]
    outputs = [word for file in files for word in ("-o", str(file))]
    assert run(["fit", *EXAMPLE, "--profile", "beta,1/phi", *outputs]) == 0
    printed, facts = capsys.readouterr(), FACTS["negative_binomial"]
    assert "log-likelihood -60.835" in printed.out and "--seed" in printed.err
    table = pandas.read_csv(files[0], index_col="name")
    assert table.loc["1/phi", ["lower", "upper"]].tolist() == approx(facts["profile_95"]["k"], 1e-3)
    with xarray.open_dataset(files[1]) as stored:
        assert stored["estimate"].values == approx(table["estimate"].values)
    likelihood = symepi.Likelihood(symepi.load(files[2]), EXAMPLE[1])
    assert likelihood() == approx(facts["log_likelihood"])
    assert files[3].read_bytes().startswith(b"\x89PNG")


def test_sample(tmp_path, capsys):
    files = [tmp_path / f"draws.{suffix}" for suffix in ("csv", "nc", "toml", "svg")]
    outputs = [word for file in files for word in ("-o", str(file))]
    arguments = [EXAMPLE[0], "--data", EXAMPLE[1], "--draws", "30", "--warmup", "50", "--seed", "1"]
    assert run(["sample", *arguments, *outputs]) == 0
    printed = capsys.readouterr()
    assert "R-hat" in printed.out and "warning: too few effective draws" in printed.err
    table, model = pandas.read_csv(files[0]), symepi.load(files[2])
    assert list(table) == ["run", "chain", "draw", "beta", "gamma", "phi"]
    with xarray.open_datatree(files[1]) as posterior:
        result = symepi.simulate(model, [5], parameters=posterior)
    assert result["beta"].values == approx(table["beta"].values)
    assert symepi.Likelihood(model, EXAMPLE[1]).values[0] == approx(table["beta"].median())
    assert "<svg" in files[3].read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["school.toml"], "needs data"),
        (["school.toml", "school.csv", "-o", "school.csv"], "overwrite an input"),
        (["school.toml", "school.csv", "-o", "fit.xlsx"], ".toml"),
        (["school.toml", "school.csv", "--option", "data=x"], "own arguments"),
        (["problem.yaml", "school.csv"], "takes no DATA"),
    ],
)
def test_refusals(arguments, words, tmp_path, monkeypatch, capsys):
    for file in EXAMPLE:
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert run(["fit", *arguments]) == 2
    assert words in capsys.readouterr().err


def test_commas_within_an_entry_or_a_formula_do_not_split_it():
    assert split_entries(["a, C[x,y]", "max(a, b),R0"]) == ["a", "C[x,y]", "max(a, b)", "R0"]
