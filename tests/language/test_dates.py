"""The calendar: a date may stand wherever a time may."""

import datetime
import io
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from support import sir

import symepi
from symepi.cli.main import run
from symepi.errors import Place
from symepi.formats.results import write_csv, write_result
from symepi.language.dates import dates_at, in_days
from symepi.reporting.figures.charts import time_panel
from symepi.reporting.figures.plots import plot_result, save_figure

ORIGIN = "2020-09-01"
# Day 98.
DATES = [
    "2020-12-08",
    "2020-12-8",
    "2020/12/08",
    "2020-12-08T00:00:00",
    "2020-12-08 00:00",
    datetime.date(2020, 12, 8),
    datetime.datetime(2020, 12, 8),
    np.datetime64("2020-12-08"),
    np.datetime64("2020-12-08", "ns"),
    pd.Timestamp("2020-12-08", tz="Asia/Tokyo"),
]
FILE = """
origin = 2020-09-01
[reactions]
inflow = '-> X : rate * (t >= opens and t < 2020-12-18)'
[parameters]
opens = 2020-12-08
rate = { times = [2020-08-01, "2020-12-10"], values = [1, 2] }
[initial]
X = 0
[events.gift]
at = [2020-09-02, "2020-12-20 + 7"]
set = { X = "X + 100" }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "dated.toml").write_text(FILE)
    return tmp_path / "dated.toml"


def test_dates_in_a_file_survive_saving_and_pickling(path):
    model = symepi.load(path)
    copies = [model, pickle.loads(pickle.dumps(model))]
    for name in ("saved.toml", "saved.xml"):
        symepi.save(model, path.with_name(name))
        copies.append(symepi.load(path.with_name(name)))
    assert "2020-12-18" in path.with_name("saved.toml").read_text()
    for copy in copies:
        assert copy.origin == datetime.date(2020, 9, 1)
        result = symepi.simulate(copy, [0.5, 98, 100, 116, "2020-12-27"])
        assert result.X.values == pytest.approx([0, 100, 102, 118, 218])


@pytest.mark.filterwarnings("ignore:a start at")
@pytest.mark.parametrize("date", DATES, ids=repr)
def test_every_kind_of_date_in_every_place(path, date):
    model = symepi.load(path)
    assert symepi.simulate(model, [date]).time.item() == 98
    assert symepi.simulate(model, date).time.item() == 98
    assert symepi.simulate(model, [99], start=date).X.item() == pytest.approx(1)
    assert symepi.Simulator(model, start=date)(["2020-12-09"]).item() == pytest.approx(1)
    for value in (date, [date], {"range": [date, 98]}):
        result = symepi.simulate(model, [99], parameters={"opens": value})
        assert result.X.item() == pytest.approx(101)
    for row in ([date], {"opens": date}, pd.DataFrame({"opens": [date]})):
        assert symepi.Simulator(model)([99], row).item() == pytest.approx(101)
    table = {"times": [0, date], "values": [5, 3]}
    assert symepi.simulate(model, [99], parameters={"rate": table}).X.item() == pytest.approx(103)


@pytest.mark.parametrize("date", DATES, ids=repr)
def test_without_an_origin_a_date_is_an_error_that_names_it(date):
    values = {"beta": 0.3, "gamma": 0.1, "N": 1000}
    for attempt in (
        lambda: sir(events={"e": {"at": date, "set": {"S": 0}}}),
        lambda: sir(parameters=values | {"opens": date}),
        lambda: sir(parameters=values | {"c": {"times": [date], "values": [1]}}),
        lambda: symepi.simulate(sir(), [date]),
        lambda: symepi.simulate(sir(), [100], start=date),
        lambda: symepi.simulate(sir(), [100], parameters={"beta": [date]}),
        lambda: symepi.analyze(sir(), time=date),
        lambda: symepi.verify(sir(), "I", until=date, at_most=1),
        lambda: symepi.study_steps(sir(), until=date),
        lambda: symepi.report(sir(), until=date),
        lambda: symepi.sensitivities(sir(), [date]),
    ):
        with pytest.raises(symepi.ModelError, match="origin = 2020-12-08"):
            attempt()


@pytest.mark.parametrize(
    "text",
    [
        "08/12/2020",
        "8/12/2020",
        "8.12.2020",
        "8-12-2020",
        "15/12/20",
        "2021-02-30",
        "2020-12",
        "8 Dec 2020",
    ],
)
def test_a_doubtful_date_is_never_arithmetic(text):
    with pytest.raises(symepi.ModelError, match="year-month-day"):
        sir(origin=ORIGIN, events={"e": {"at": text, "set": {"S": 0}}})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "value"),
    [("1000-10-10", 980), ("2020 - 12 - 8", 2000), ("1/70/365", 1 / 25550), ("2020-50-10", 1960)],
)
def test_arithmetic_stays_arithmetic(text, value):
    model = symepi.Model(initial={"X": text})
    assert symepi.Simulator(model).initial.item() == pytest.approx(value)


def test_a_round_year_is_arithmetic_with_a_warning():
    with pytest.warns(symepi.SymepiWarning, match="read as arithmetic"):
        assert symepi.Simulator(symepi.Model(initial={"X": "1/5/2000"})).initial.item() == 1e-4


def test_a_series_over_dates_is_a_sweep_with_a_remedy(path):
    model, rate = symepi.load(path), pd.Series([1, 3], pd.date_range("2020-12-08", periods=2))
    with pytest.warns(symepi.SymepiWarning, match="series.index"):
        symepi.simulate(sir(origin=ORIGIN), [100], parameters={"beta": rate})
    table = {"times": rate.index, "values": rate}
    assert symepi.simulate(model, [100], parameters={"rate": table}).X.item() == pytest.approx(104)
    assert ORIGIN in model._repr_html_()
    with pytest.raises(symepi.ModelError, match="not a date"):
        sir(origin=ORIGIN, events={"e": {"at": 1, "delay": "2020-12-08", "set": {"S": 0}}})


def test_results_have_dates(path):
    days = pd.date_range("2020-12-08", periods=3)
    result = symepi.simulate(symepi.load(path), days, parameters={"opens": days[:2]})
    assert result.time.values.tolist() == [98, 99, 100] and (result.date.values == days).all()
    assert result.X.values == pytest.approx(np.array([[100, 101, 102], [100, 100, 101]]))
    assert symepi.simulate(symepi.load(path), result.date).time.equals(result.time)
    write_csv(result, text := io.StringIO())
    assert text.getvalue().splitlines()[:2] == ["run,time,date,opens,X", "0,98,2020-12-08,98,100"]
    figure = plot_result(result)
    assert figure.axes[0].get_xlabel() == "date"
    save_figure(figure, path.with_name("dated.svg"))


@pytest.mark.parametrize("origin", [ORIGIN, "1666-06-18"])
def test_dates_and_fresh_seeds_fit_netcdf(origin, tmp_path):
    times = np.linspace(0, 40_000, 8)
    for seed in (None, 2**40, 2**63 - 1):
        result = symepi.simulate(sir(origin=origin), times, method="ssa", seed=seed)
        result.to_netcdf(tmp_path / "own.nc", engine="scipy")
        write_result(result, tmp_path / "ours.nc")
        for name in ("own.nc", "ours.nc"):
            seconds = xarray.coders.CFDatetimeCoder(time_unit="s")
            read = xarray.load_dataset(tmp_path / name, decode_times=seconds)
            assert (read.date.values == result.date.values).all()
            again = symepi.simulate(sir(), times, method="ssa", seed=read.attrs["seed"])
            assert (again.R.values == result.R.values).all()


def test_the_panels_of_a_report_show_dates():
    figure, axes = time_panel(datetime.datetime(2020, 9, 1), "")
    axes.plot([0, 90], [0, 1])
    figure.draw_without_rendering()
    labels = {tick.get_position()[0]: tick.get_text() for tick in axes.get_xticklabels()}
    assert labels[0] == ORIGIN and axes.get_xlabel() == "date"


def test_a_model_keeps_its_own_name_date():
    model = sir(origin=ORIGIN, define={"date": "2 * t"})
    result = symepi.simulate(model, [1], outputs=["date"])
    assert result["date"].item() == 2 and result["date_"] == np.datetime64("2020-09-02")


@pytest.mark.exhaustive
def test_proofs_and_derivatives_take_dates():
    keys = {"equations": {"x": "-k * x"}, "parameters": {"k": 0.1}, "initial": {"x": 1}}
    model, span = symepi.Model(origin=ORIGIN, **keys), {"start": "2020-09-06"}
    bounds = symepi.enclose(model, ["2020-09-16"], **span)
    assert bounds.x.values.ravel() == pytest.approx(math.exp(-1)) and "date" in bounds.coords
    slopes = symepi.sensitivities(model, ["2020-09-16"], by="k", **span)
    assert slopes.x.item() == pytest.approx(-10 * math.exp(-1)) and "date" in slopes.coords
    assert symepi.verify(model, "x", until="2020-09-16", at_least=0.36, **span).status == "proven"


def test_commands_take_dates(path, capsys):
    arguments = ["--start", "2020-12-01", "--until", "2020-12-12", "--set", "opens=2020-12-09"]
    assert run(["simulate", str(path), *arguments]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], lines[1], len(lines)) == ("time,date,X", "91,2020-12-01,0", 13)
    assert float(lines[-1].removeprefix("102,2020-12-12,")) == pytest.approx(5)


@pytest.mark.parametrize(
    ("command", "option"),
    [
        *((name, "--until") for name in ("simulate", "enclose", "report", "steps")),
        ("analyze", "--time"),
        ("extinction", "--before"),
    ],
)
def test_no_command_subtracts_a_date(command, option, capsys):
    assert run([command, "sir", option, "2021-06-01"]) == 2
    assert "origin" in capsys.readouterr().err


@given(st.dates(), st.lists(st.dates(), min_size=1, max_size=5))
def test_days_agree_with_ordinals(first, dates):
    origin = datetime.datetime.combine(first, datetime.time())
    days = [date.toordinal() - first.toordinal() for date in dates]
    for form in (dates, [date.isoformat() for date in dates], np.array(dates, "M8[D]")):
        assert list(in_days(form, origin, Place())) == days
    assert dates_at(origin, days).astype("M8[D]").tolist() == dates
