"""Scenarios, draws and repeats."""

import datetime
import pickle

import numpy as np
import pytest
import xarray
from features.consumers import is_same
from pytest import approx
from scipy import stats

import symepi
from symepi.codegen.kernel import Kernel
from symepi.simulation.request import make_request

TIMES = [0, 20, 60]
KEYS = {
    "origin": "2020-03-01",
    "reactions": {"infection": "S -> I : beta*contact*S*I/1000", "recovery": "I -> R : gamma*I"},
    "parameters": {
        "beta": {"value": 0.3, "range": [0.2, 0.4]},
        "gamma": {"value": 0.1, "prior": "normal(0.1, 0.2)", "range": [0.05, 0.5]},
        "contact": 1,
        "opens": "2020-03-31",
    },
    "initial": {"S": "1000 - I", "I": {"value": 10, "range": [5, 20]}, "R": 0},
    "events": {
        "lockdown": {"when": "I > 50", "delay": 2, "set": {"contact": 0.5}},
        "campaign": {"at": "opens", "set": {"S": "S/2"}},
    },
}
SCENARIOS = {
    "same": {},
    "no response": {"without": ["lockdown", "campaign"], "description": "Nothing is done"},
    "early": {"parameters": {"opens": datetime.date(2020, 3, 11)}, "initial": {"I": 3}},
    "masks": {"parameters": {"beta": "0.5 * beta"}},
    "wider": {"parameters": {"beta": {"range": [0.1, 0.5]}}},
}
MODEL = symepi.Model(**KEYS, scenarios=SCENARIOS)
AGES = {
    "strata": {"age": ["young", "old"]},
    "reactions": {"loss": "X[a] -> : k[a]*season*X[a]"},
    "parameters": {
        "k[age]": {"young": 0.1, "old": {"range": [0.2, 0.4]}},
        "season": {"times": [0, 1], "values": [1, 2], "range": [0.5, 3]},
    },
    "initial": {"X[age]": 1},
    "scenarios": {
        "entry": {"parameters": {"k['young']": 0.5}},
        "list": {"parameters": {"k": [1, 2], "season": 1}},
        "table": {"parameters": {"season": {"times": [0, 1], "values": [0, 1]}}},
        "twice": {"parameters": {"k": "2*k"}, "initial": {"X": "3*X"}},
    },
}


@pytest.mark.exhaustive
def test_each_scenario_is_the_model_that_it_describes():
    result = symepi.simulate(MODEL, TIMES, scenarios=True)
    assert result["S"].dims == ("scenario", "time") and "date" in result.coords
    assert result["scenario"].values.tolist() == ["baseline", *SCENARIOS]
    others = {
        "baseline": MODEL,
        "no response": symepi.Model(**KEYS | {"events": {}}),
        "early": MODEL.replace(parameters={"opens": 10}, initial={"I": 3}),
        "masks": MODEL.replace(parameters={"beta": 0.15}),
    }
    for name, model in others.items():
        alone = symepi.simulate(model, TIMES)["R"].values
        assert result["R"].sel(scenario=name).values == approx(alone, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "ssa"])
def test_they_share_a_kernel_their_draws_and_their_streams(method):
    keywords = {"method": method, "scenarios": True, "draws": 16, "seed": 3}
    request = make_request(MODEL, TIMES, **keywords)
    every = [request, *request.scenarios.values()]
    assert len({repr(Kernel(r.engine.method, 1).recipe().structure) for r in every}) == 1
    drawn = {name: r.call().p[:, 0] for name, r in request.scenarios.items()}
    assert drawn["masks"] == approx(drawn["same"] / 2)
    assert drawn["wider"] == approx(0.3 + 2 * (drawn["same"] - 0.3))
    result = symepi.simulate(MODEL, TIMES, **keywords)
    assert result["R"].dims == ("scenario", "run", "time") and result.attrs["seed"] == 3
    assert (result["R"].sel(scenario="same") == result["R"].sel(scenario="baseline")).all()
    assert (result["I"].sel(scenario="early", time=0) == 3).all()
    assert (result["S"] + result["I"]).sel(time=0).values == approx(1000)
    summary = symepi.simulate(MODEL, TIMES, summary=True, **keywords)
    assert summary["R"].sel(statistic="mean").values == approx(result["R"].mean("run").values)


def test_entries_tables_and_relative_values():
    model = symepi.Model(**AGES)
    result = symepi.simulate(model, [2], scenarios=True, draws=8, seed=1).isel(time=0)
    given = make_request(model, [2], draws=8, seed=1).setting.given
    k, season = given["k"], given["season"].sum(axis=1, keepdims=True)
    assert (k[:, 0] == 0.1).all() and len(np.unique(given["season"])) == 16
    expected = {
        "baseline": np.exp(-k * season),
        "entry": np.exp(-(k + np.array([0.4, 0])) * season),
        "list": np.exp(-np.tile([2, 4], (8, 1))),
        "table": np.exp(-k),
        "twice": 3 * np.exp(-2 * k * season),
    }
    for name, values in expected.items():
        assert result["X"].sel(scenario=name).values == approx(values, rel=1e-7)


@pytest.mark.parametrize("model", [MODEL, symepi.Model(**AGES)])
def test_they_are_stored(model, tmp_path):
    symepi.save(model, tmp_path / "model.toml")
    assert is_same(model, symepi.load(tmp_path / "model.toml"))
    assert is_same(model, pickle.loads(pickle.dumps(model)))
    with pytest.warns(symepi.SymepiWarning, match=f"the scenario {model.scenarios[0]}"):
        symepi.save(model, tmp_path / "model.xml")


def test_a_range_cuts_off_a_prior():
    drawn = make_request(MODEL, TIMES, draws=4096, seed=1).setting.swept
    assert drawn["gamma"].mean() == approx(0.2155, abs=1e-4) and drawn["gamma"].min() > 0.05
    assert stats.kstest(drawn["gamma"], stats.truncnorm(-0.25, 2, 0.1, 0.2).cdf).statistic < 1e-3
    fewer = make_request(MODEL, TIMES, draws=100, seed=1).setting.swept
    assert (fewer["beta"] == drawn["beta"][:100]).all()
    fixed = make_request(MODEL, TIMES, draws=4, parameters={"beta": 0.25})
    assert (fixed.call().p[:, 0] == 0.25).all()


def test_repeats_run_each_draw_anew():
    result = symepi.simulate(MODEL, TIMES, method="ssa", draws=3, repeats=4, seed=1, scenarios=True)
    assert result["draw"].values.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert len(np.unique(result["beta"])) == 3 < len(np.unique(result["R"][0, :, -1]))
    assert (result["I"][0, :, 0] == result["initial_I"]).all()
    with pytest.warns(symepi.SymepiWarning, match="all 2 repeats are the same"):
        request = make_request(MODEL, TIMES, parameters={"beta": [0.2, 0.3]}, repeats=2)
    assert request.call(1, 2).p[:, 0].tolist() == [0.2, 0.3]


def test_a_posterior_gives_the_draws():
    k = np.random.default_rng(1).random((2, 3, 2))
    values = {"k": (("chain", "draw", "age"), k), "season": (("chain", "draw", "knot"), k + 1)}
    group = xarray.Dataset(values, {"age": ["old", "young"]})
    posterior = xarray.DataTree.from_dict({"posterior": group})
    model, rows = symepi.Model(**AGES), k.reshape(6, 2)
    expected = np.exp(-rows[:, ::-1] * (rows + 1).sum(axis=1, keepdims=True))
    for draws, step in ((None, 1), (3, 2)):
        result = symepi.simulate(model, [2], parameters=posterior, draws=draws)
        assert result["X"].values[:, 0] == approx(expected[::step], rel=1e-7)


@pytest.mark.exhaustive
def test_scenarios_branch_from_a_resumed_run():
    first = symepi.simulate(MODEL, [5], draws=16, seed=1, resumable=True)
    later = {"stop": {"parameters": {"beta": 0}, "without": "campaign"}, "same": {}}
    rest = symepi.simulate(MODEL, [60], resume=first, scenarios=later)
    whole = symepi.simulate(MODEL, [60], draws=16, seed=1)
    assert rest["S"].sel(scenario="same").values == approx(whole["S"].values, rel=1e-6)
    assert rest["S"].sel(scenario="stop").values == approx(first["S"].values)


@pytest.mark.exhaustive
def test_a_cluster_gives_the_same():
    from distributed import Client

    keywords = {"method": "ssa", "draws": 9, "repeats": 3, "seed": 1, "scenarios": True}
    keywords["outputs"] = ["R", "Rt"]
    local = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with Client(**local) as client:
        for summary in (None, True):
            alone = symepi.simulate(MODEL, TIMES, summary=summary, **keywords)
            assert alone.equals(
                symepi.simulate(MODEL, TIMES, summary=summary, client=client, **keywords)
            )


@pytest.mark.exhaustive
def test_a_failed_scenario_is_named_and_the_others_finish():
    model = symepi.Model(equations={"x": "k*x*x"}, parameters={"k": 0}, initial={"x": 1})
    with pytest.raises(symepi.SimulationError, match="in the scenario 'burst'") as caught:
        symepi.simulate(model, [2], scenarios={"burst": {"parameters": {"k": 1}}, "same": {}})
    assert caught.value.result["x"].values.ravel() == approx([1, np.nan, 1], nan_ok=True)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"scenarios": ["erly"]}, "no scenario 'erly'(.|\n)*early"),
        ({"scenarios": 3}, "expected True"),
        ({"scenarios": {"baseline": {"parameters": {"beta": 1}}}}, "the model itself"),
        ({"scenarios": {"a": {"beta": 1}}}, "belongs under 'parameters'"),
        ({"scenarios": {"a": {"parameters": {"I": 1}}}}, "Set it in 'initial'"),
        ({"scenarios": {"a": {"parameters": {"beta": "nope"}}}}, "scenarios.a.parameters.beta"),
        ({"scenarios": {"a": {"initial": {"I": -1}}}}, "in the scenario 'a'"),
        ({"scenarios": {"a": {"without": ["infection"]}}}, "It is a reaction"),
        ({"scenarios": True, "resumable": True}, "cannot be made resumable"),
        ({"scenarios": True, "resume": "a.nc"}, "sets initial values"),
        ({"draws": 4, "resume": "a.nc"}, "keep the draws"),
        ({"draws": 4, "parameters": {"contact": [1, 2]}}, "beside the sweep of contact"),
        ({"draws": 4, "runs": 8}, "give repeats"),
        ({"draws": 0}, "at least 1"),
        ({"draws": 4, "parameters": {"beta": 1, "gamma": 1}, "initial": {"I": 1}}, "left to draw"),
    ],
)
def test_bad_arguments_are_named(keywords, words):
    with pytest.raises(symepi.ModelError, match=words):
        symepi.simulate(MODEL, TIMES, **keywords)
