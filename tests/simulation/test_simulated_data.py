"""Observations among the outputs are drawn from their distributions."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import symepi

LAWS = {
    "poisson(3 * X)": stats.poisson(3),
    "poisson(4e6 * X)": stats.poisson(4e6),
    "negative_binomial(20 * X, 0.7)": stats.nbinom(0.7, 0.7 / 20.7),
    "binomial(40 * X, 0.7)": stats.binom(40, 0.7),
    "beta_binomial(40 * X, 0.25, 8)": stats.betabinom(40, 2, 6),
    "normal(X, 2)": stats.norm(1, 2),
    "lognormal(X, 0.5)": stats.lognorm(0.5, scale=math.e),
    "laplace(X, 2)": stats.laplace(1, 2),
    "student_t(3, X, 2)": stats.t(3, 1, 2),
    "gamma(0.3 * X, 2)": stats.gamma(0.3, scale=2),
    "beta(2 * X, 5)": stats.beta(2, 5),
    "uniform(X, 3)": stats.uniform(1, 2),
    "loguniform(X, 30)": stats.loguniform(1, 30),
}


def test_each_family_has_its_distribution():
    observations = {f"y{k}": text for k, text in enumerate([*LAWS, "rounded_normal(X, 2)"])}
    model = symepi.Model(equations={"X": "0"}, initial={"X": 1}, observations=observations)
    result = symepi.simulate(model, range(100), outputs=list(observations), runs=200, seed=1)
    for name, peer in zip(observations, LAWS.values(), strict=False):
        levels = peer.ppf([0.02, 0.2, 0.5, 0.8, 0.98])
        shares = (result[name].values.reshape(-1, 1) <= levels).mean(axis=0)
        assert shares == approx(peer.cdf(levels), abs=0.012), name
    shares = (result[f"y{len(LAWS)}"].values.reshape(-1, 1) <= [-1, 0, 2]).mean(axis=0)
    assert shares == approx([0, *stats.norm(1, 2).cdf([0.5, 2.5])], abs=0.012)
    assert abs(np.corrcoef(result["y5"].values.ravel(), result["y6"].values.ravel())[0, 1]) < 0.03


@pytest.mark.parametrize(("method", "groups"), [("auto", 400), ("ssa", 2)])
def test_they_follow_counts_by_stratum_and_leave_the_path_alone(method, groups):
    model = symepi.Model(
        strata={"age": groups},
        reactions={"arrival": "-> X[a] : 10 * (a + 1)"},
        initial={"X[age]": 0},
        define={"cases[a]": "new(arrival[a])"},
        observations={"seen[a]": "normal(cases[a], 0.001)"},
    )
    options = {"method": method, "outputs": ["cases", "seen"], "seed": 2}
    result = symepi.simulate(model, [1, 3], runs=9, **options)
    assert result["seen"].dims == ("run", "time", "age")
    assert float((result["seen"] - result["cases"]).std()) == approx(0.001, rel=0.3)
    assert symepi.simulate(model, [1, 3], runs=2, **options).equals(result.isel(run=[0, 1]))
    if method == "ssa":
        plain = symepi.simulate(model, [1, 3], runs=9, **options | {"outputs": "cases"})
        assert plain["cases"].equals(result["cases"])
