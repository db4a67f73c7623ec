"""Sobol's indices against closed forms, and PRCC against its definition."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import symepi
from symepi.model.overrides import resolve
from symepi.studies.r0_sweep import R0Sweep

SIR = symepi.Model(
    reactions={"infection": "S -> I : beta*S*I/N", "recovery": "I -> R : gamma*I"},
    parameters={"beta": {"range": [0.2, 0.4]}, "gamma": {"range": [0.05, 0.2]}, "N": 1000},
    initial={"S": 990, "I": 10, "R": 0},
)
ISHIGAMI = symepi.Model(
    parameters={name: {"range": [-math.pi, math.pi]} for name in ("x1", "x2", "x3")},
    define={"y": "sin(x1) + 7*sin(x2)**2 + 0.1*x3**4*sin(x1)"},
)


def check(found, name, exact, error):
    assert found[name].values == approx(exact, abs=error)
    assert (found[f"{name}_lower"] <= exact).all() and (exact <= found[f"{name}_upper"]).all()


def test_ishigami():
    found = symepi.global_sensitivity(ISHIGAMI, "y", draws=4000, seed=1)
    first, second, joint = (1 + 0.02 * np.pi**4) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    whole = first + second + joint
    check(found, "first", np.array([first, second, 0]) / whole, 0.02)
    check(found, "total", np.array([first + joint, second, joint]) / whole, 0.02)
    assert found.attrs["runs"] == 5 * 4096 and found["first"].dims == ("parameter",)
    with pytest.warns(symepi.SymepiWarning, match="not monotone in .*x2"):
        symepi.global_sensitivity(ISHIGAMI, "y", method="prcc", seed=1)
    with pytest.warns(symepi.SymepiWarning, match="32 draws are too few to rank"):
        symepi.global_sensitivity(ISHIGAMI, "y", draws=32, seed=1)


@pytest.mark.filterwarnings("error")
def test_r0_on_a_box():
    stay = math.log(4) / 0.15
    by_beta, by_gamma = 0.04 / 12 * stay**2, 0.09 * (100 - stay**2)
    whole = (0.09 + 0.04 / 12) * 100 - 0.09 * stay**2
    found = symepi.global_sensitivity(SIR, "R0", seed=1)
    assert found["parameter"].values.tolist() == ["beta", "gamma"]
    check(found, "first", np.array([by_beta, by_gamma]) / whole, 0.01)
    check(found, "total", 1 - np.array([by_gamma, by_beta]) / whole, 0.01)


@pytest.mark.parametrize("method", ["sobol", "prcc"])
def test_rounding_is_not_ranked(method):
    model = SIR.replace(parameters={"beta": "2.3*gamma"})
    for arguments in (["R0"], ["R", [3000]]):
        with pytest.warns(symepi.SymepiWarning, match="is constant"):
            found = symepi.global_sensitivity(model, *arguments, method=method, draws=64, seed=1)
        assert not found.to_array().any()


@pytest.mark.parametrize("name", ["siv", "host-vector", "seir-age", "mseir"])
def test_r0_of_a_sweep_is_that_of_the_analysis(name):
    model = symepi.load(name)
    sweep = R0Sweep(model, 0.0)
    dynamics, random = sweep.dynamics, np.random.default_rng(1)
    free = [n for n in dynamics.system.parameters if n not in dynamics.start.tied]
    scalars = [n for n in free if not dynamics.system.shape(n)]
    values = {n: dynamics.value_of(n) * random.uniform(0.7, 1, 3) for n in scalars}
    for run, found in enumerate(sweep(resolve(model, values, None))):
        own = model.replace(parameters={n: v[run] for n, v in values.items()})
        assert found == approx(symepi.analyze(own).r0_value, rel=1e-8)


@pytest.mark.filterwarnings("ignore:.*not monotone")
def test_prcc_is_the_correlation_of_residuals():
    model, times = SIR.replace(initial={"I": {"range": [1, 20]}}), [0, 10, 60]
    found = symepi.global_sensitivity(model, "R", times, method="prcc", draws=300, seed=2)
    runs = symepi.simulate(model, times, draws=300, seed=2)
    x = stats.rankdata([runs[name] for name in ("beta", "gamma", "initial_I")], axis=1)
    assert not found["prcc"].sel(time=0).any()
    for k, time in enumerate((10, 60, 60)):
        others = np.column_stack([np.ones(300), *np.delete(x, k, axis=0)])
        both = np.column_stack([x[k], stats.rankdata(runs["R"].sel(time=time))])
        left = both - others @ np.linalg.lstsq(others, both)[0]
        assert found["prcc"].sel(time=time)[k] == approx(np.corrcoef(left.T)[0, 1], abs=1e-10)


def test_times_peaks_and_final_values_agree():
    times, keywords = np.arange(0, 41, 4), {"draws": 1024, "seed": 1}
    along = symepi.global_sensitivity(SIR, "R", times, **keywords)
    assert along["total"].dims == ("parameter", "time")
    for of in ("peak", "final"):
        last = symepi.global_sensitivity(SIR, "R", times, of=of, **keywords)
        assert last.to_array().values == approx(along.isel(time=-1).to_array().values)
    fixed = symepi.global_sensitivity(SIR, "R", 40, parameters={"gamma": 0.1}, **keywords)
    assert fixed["total"].values == approx([1], abs=0.02)


@pytest.mark.exhaustive
def test_chance_is_an_input_of_its_own():
    model = symepi.Model(
        reactions={"arrival": "-> X : rate"},
        parameters={"rate": {"range": [2, 14]}, "idle": {"range": [0, 1]}},
        initial={"X": 0},
    )
    found = symepi.global_sensitivity(model, "X", 1, solver="ssa", draws=8192, seed=1)
    check(found, "first", np.array([12 / (12 + 8), 0]), 0.04)
    assert found["total"].sel(parameter="idle") == 0


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        (["I"], {}, "times are needed"),
        (["R0", [1]], {}, "ask for Rt"),
        (["R0"], {"method": "ssa"}, "solver="),
        (["I", [1]], {"of": "top"}, "peak, peak_time"),
        (["R0"], {"parameters": {"beta": 1, "gamma": 1}}, "no value of the model has a range"),
        (["I", [1]], {"runs": 3}, "its own runs"),
        (["J", [1]], {}, "has no 'J'"),
    ],
)
def test_bad_arguments_are_named(arguments, keywords, words):
    with pytest.raises(symepi.ModelError, match=words):
        symepi.global_sensitivity(SIR, *arguments, **keywords)
