"""Data as people have it. The right values are closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

import symepi


def arrivals(**keys):
    return symepi.Model(
        reactions={"arrival": "-> X : lam * t"},
        parameters={"lam": {"value": 0.1, "range": [0, 1]}},
        initial={"X": 0},
        **{"observations": {"y": "poisson(new(arrival))"}} | keys,
    )


def regions():
    return symepi.Model(
        strata={"region": ["north", "south", "west"]},
        reactions={"arrival": "-> X[r] : lam[r]"},
        parameters={"lam[region]": {"value": [1, 2, 3], "range": [0, 9]}},
        initial={"X[region]": 0},
        observations={"cases[r]": "poisson(new(arrival[r]))", "total": "normal(sum(r, X[r]), 1)"},
    )


def poisson(counts, means):
    return stats.poisson(means).logpmf(counts).sum()


def written(folder, text):
    (folder / "data.csv").write_text(text, encoding="utf-8")
    return folder / "data.csv"


@pytest.mark.parametrize(("start", "right"), [(0, -8.184486), (16, -8.087925)])
def test_the_first_count_leaves_out_the_lead_in(tmp_path, start, right):
    path = written(tmp_path, "day,note,y\n20,a,9\n27,b,\n34,,25\n48,c,60\n")
    assert symepi.Likelihood(arrivals(), path, start=start)() == approx(right, abs=1e-6)


@pytest.mark.parametrize("days", [[1, 1, 2, 4, 4], [4, 1, 2]])
def test_each_row_counts_once(days):
    counts = np.arange(len(days))
    means = np.array([{1: 0.05, 2: 0.15, 4: 0.6}[day] for day in days])
    likelihood = symepi.Likelihood(arrivals(), pd.DataFrame({"y": counts, "t": days}))
    assert likelihood.pointwise() == approx(stats.poisson(means).logpmf(counts))
    assert likelihood.gradient()[1] == approx([(counts - means).sum() / 0.1])


def test_dates_and_weeks(tmp_path):
    model, right = arrivals(origin="2020-02-24"), poisson([7, 11], [7.35, 12.25])
    dates = pd.to_datetime(["2020-03-09", "2020-03-16"])
    assert symepi.Likelihood(model, pd.DataFrame({"y": [7, 11]}, index=dates))() == approx(right)
    weeks = written(tmp_path, "week;y\n2020-W10;7\n2020-W11;11\n")
    assert symepi.Likelihood(model, weeks)() == approx(right)
    unclear = written(tmp_path, "date,y\n02/03/2020,2\n09/03/2020,7\n")
    found = symepi.Likelihood(model, {"file": unclear, "day_first": True})()
    assert found == approx(poisson([2, 7], [2.45, 7.35]))
    with pytest.raises(symepi.ModelError, match="origin"):
        symepi.Likelihood(arrivals(), pd.DataFrame({"y": [7, 11]}, index=dates))


@pytest.mark.parametrize(
    "text",
    [
        "t,region,cases,total\n2,south,0,\n1,north,1,\n3,north,2,17\n2,north,,\n1,south,4,\n",
        "t,south,total,north\n1,4,,1\n2,0,,NA\n3,,17,2\n",
        "t,south,total,north,west,tests\n1,4,,1,,5\n2,0,,,,5\n3,,17,2,,5\n",
        "t,cases[south],total,cases[north]\n1,4,,1\n2,0,,\n3,,17,2\n",
        None,
    ],
)
def test_only_the_cells_with_numbers_count(tmp_path, text):
    cases = (("region", "time"), [[4, 0, math.nan], [1, math.nan, 2]])
    dataset = xr.Dataset(
        {"cases": cases, "total": ("time", [math.nan, math.nan, 17])},
        {"region": ["south", "north"], "time": [1, 2, 3]},
    )
    likelihood = symepi.Likelihood(regions(), written(tmp_path, text) if text else dataset)
    value, gradient = likelihood.gradient()
    assert value == approx(poisson([1, 2, 4, 0], [1, 1, 2, 2]) + stats.norm(18).logpdf(17))
    assert gradient == approx([1 - 3, 0 - 3, -3])


def test_each_table_of_a_list_has_its_own_periods():
    daily = {"t": [1, 2], "region": ["west", "west"], "cases": [3, 4]}
    weekly = {"t": [7, 14], "region": ["north", "north"], "cases": [6, 9], "total": [None, None]}
    value, gradient = symepi.Likelihood(regions(), [daily, weekly]).gradient()
    assert value == approx(poisson([3, 4, 6, 9], [3, 3, 7, 7]))
    assert gradient == approx([1, 0, 1 / 3])


def test_simulated_data_can_be_fitted():
    model = arrivals(origin="2020-02-24")
    result = symepi.simulate(model, [10, 20, 30], outputs=["y", "X"], seed=1)
    assert symepi.Likelihood(model, result)() == approx(poisson(result["y"].values, [5, 15, 25]))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,0\n2,-1", "line 3.*y is -1 at t = 2, but a count cannot be negative"),
        ("1,0.5\n2,1", "line 2.*whole number"),
        ("-1,0\n2,1", "line 2.*before the start"),
        ("0,3\n1,1", "line 2.*counted nothing at the start"),
        ("1,few\n2,1", "line 2.*'few'"),
        ("1,\n2,", "no numbers"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, words):
    with pytest.raises(symepi.ModelError, match=f"(?s){words}"):
        symepi.Likelihood(arrivals(), written(tmp_path, f"t,y\n{rows}\n"))


def test_a_series_is_not_taken_for_the_time():
    with pytest.raises(symepi.ModelError, match="no column is titled as time"):
        symepi.Likelihood(arrivals(), pd.DataFrame({"y": [1, 2], "tests": [10, 20]}))


def test_a_column_may_have_another_title(tmp_path):
    path = written(tmp_path, "t,New cases\n10,4\n")
    with pytest.raises(symepi.ModelError, match=r"(?s)no column 'y'.*New cases"):
        symepi.Likelihood(arrivals(), path)
    law = {"distribution": "poisson(new(arrival))", "column": "new cases"}
    assert symepi.Likelihood(arrivals(observations={"y": law}), path)() == approx(poisson(4, 5))


def test_cumulative_figures_get_a_warning(recwarn):
    counts = np.array([1, 0, 2, 5, 3, 4, 9, 2, 1])
    symepi.Likelihood(arrivals(), {"t": range(1, 10), "y": counts})
    assert not recwarn
    with pytest.warns(symepi.SymepiWarning, match="cumulative") as caught:
        symepi.Likelihood(arrivals(), {"t": range(1, 10), "y": counts.cumsum()})
    assert caught[0].filename == __file__


def test_absent_rows_and_a_long_lead_in_get_warnings():
    days = [7, 14, 21, 35, 42, 49, 56]
    with pytest.warns(symepi.SymepiWarning, match="t = 35 is taken over a period of 14"):
        symepi.Likelihood(arrivals(), {"t": days, "y": [1, 0, 2, 5, 3, 4, 1]})
    with pytest.warns(symepi.SymepiWarning, match="put t = 35 first"):
        symepi.simulate(arrivals(), days[4:], outputs="y", seed=1)
