import math
import pickle

import numpy as np
import pandas
import pytest
from fit_support import DATA, FACTS, arrivals, school
from pytest import approx
from scipy import optimize, stats

import symepi
from symepi.inference.optimize import climb
from symepi.inference.workers import run_tasks

pytestmark = pytest.mark.filterwarnings("error::symepi.SymepiWarning")
slow = pytest.mark.exhaustive
SCHOOLS = {
    "negative_binomial": {},
    "poisson": {"law": "poisson(I)"},
    "negative_binomial_I0_estimated": {"I0": {"range": [0.001, 100]}},
}


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[slow] * bool(k)) for c, k in SCHOOLS.items()]
)
def test_the_school(case):
    facts, fit = FACTS[case], symepi.fit(school(**SCHOOLS[case]), DATA, seed=1)
    assert fit.log_likelihood == approx(facts["log_likelihood"], abs=1e-5)
    assert fit.aic == approx(facts["aic"], abs=1e-4) and fit.agreed > 3
    for name, value in fit.parameters.items():
        assert value == approx(facts["mle"][name], rel=1e-4)
        assert fit.standard_errors[name] / value == approx(
            facts["standard_error_of_log"][name], 1e-3
        )
    for name, ends in facts["profile_95"].items():
        profile = fit.profile(name)
        assert [profile.lower, profile.upper] == approx(ends, rel=1e-4)
        assert profile.verdict == "closed" and len(profile.values) > 8
        assert profile.log_likelihoods.max() == approx(fit.log_likelihood, abs=1e-5)
    assert symepi.Likelihood(fit.model, DATA)() == approx(fit.log_likelihood)


@slow
@pytest.mark.parametrize("high", [10, 1000])
def test_no_seed_misses_the_schools_maximum(high):
    likelihood = symepi.Likelihood(
        school(**{n: {"range": [0, high]} for n in ("beta", "gamma")}), DATA
    )
    for seed in range(20):
        found = symepi.fit(likelihood, seed=seed).log_likelihood
        assert found == approx(FACTS["negative_binomial"]["log_likelihood"], abs=1e-5)


def poisson_interval(total, days, level):
    def excess(lam):
        fall = stats.poisson.logpmf(total, total) - stats.poisson.logpmf(total, days * lam)
        return 2 * fall - stats.chi2.ppf(level, 1)

    return [optimize.brentq(excess, total / days, end) for end in (1e-9, 1e3)]


@pytest.mark.parametrize(
    "lam",
    [{"range": [0.001, 30]}, {"range": [0, 30]}, {"range": [-5, 30]}, {"prior": "gamma(3, 2)"}, 4],
)
def test_neither_a_scale_nor_a_prior_moves_the_maximum(lam):
    fit = symepi.fit(*arrivals([1, 0, 2], lam=lam), estimate="lam", seed=1)
    assert fit.parameters == {"lam": approx(1, rel=1e-4)}
    assert fit.standard_errors["lam"] == approx(3**-0.5, rel=1e-3)
    profile = fit.profile("lam", level=0.9)
    assert [profile.lower, profile.upper] == approx(poisson_interval(3, 3, 0.9), rel=1e-4)


def test_formulas_and_functions_have_the_interval_of_their_value():
    fit = symepi.fit(*arrivals([1, 0, 2], lam={"range": [0.001, 30]}), seed=1)
    low, high = poisson_interval(3, 3, 0.95)
    for quantity in ("1 / lam", lambda values: 1 / values["lam"]):
        profile = fit.profile(quantity)
        assert [profile.lower, profile.upper] == approx([1 / high, 1 / low], rel=1e-4)
    for quantity, words in (("lamb", "Did you mean 'lam'"), ("X", "does not depend")):
        with pytest.raises(symepi.ModelError, match=words):
            fit.profile(quantity)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


@pytest.mark.parametrize("low", [0, 0.1])
def test_an_estimate_on_a_bound(low):
    with pytest.warns(symepi.SymepiWarning, match=f"bound of its range: lam = {low}"):
        fit = symepi.fit(*arrivals([0, 0, 0], lam={"range": [low, 30]}), seed=1)
    assert fit.on_bound == ("lam",) and math.isnan(fit.standard_errors["lam"])
    for quantity in ("lam", "lam + 0"):
        profile = fit.profile(quantity)
        assert profile.verdict == "open below"
        assert [profile.lower, profile.upper] == approx([low, low + 1.920729 / 3], abs=1e-4)


def test_values_that_no_data_could_tell_apart():
    model, data = arrivals([1, 0, 2], "a * b", a={"range": [0.01, 100]}, b={"range": [0.01, 100]})
    with pytest.warns(symepi.SymepiWarning, match=r"determine a, b, but only a\*b"):
        fit = symepi.fit(model, data, seed=1)
    assert list(fit.standard_errors.values()) == [math.inf] * 2
    profile = fit.profile("a")
    assert (profile.verdict, profile.lower, profile.upper) == ("open", 0.01, 100)
    profile = fit.profile("a * b")
    assert [profile.lower, profile.upper] == approx(poisson_interval(3, 3, 0.95), rel=1e-3)


@slow
def test_a_second_maximum_is_mentioned():
    fit = symepi.fit(*arrivals([90, 110], "a * a", a={"range": [-30, 30], "value": 1}), seed=1)
    with pytest.warns(symepi.SymepiWarning, match="another maximum"):
        fit.profile("a")


@slow
def test_the_values_of_a_table():
    lam = {"times": [0, 2, 9], "values": [1, 1, 1], "range": [0.1, 50]}
    with pytest.warns(symepi.SymepiWarning, match=r"do not determine lam\[t=9\]$"):
        fit = symepi.fit(*arrivals([3, 5, 10, 20], lam=lam), seed=1)
    assert list(fit.parameters.values())[:2] == approx([4, 15], rel=1e-4)
    assert fit.profile("lam[t=2]").upper == approx(poisson_interval(30, 2, 0.95)[1], rel=1e-4)
    assert symepi.simulate(fit.model, [4])["X"].item() == approx(38, rel=1e-4)


def test_the_optimiser_backs_away_from_failures():
    def density(z):
        return (-math.inf, z * math.nan) if z[0] > 1.2 else (-50 * (z - 1) @ (z - 1), 100 * (1 - z))

    for start in np.random.default_rng(0).uniform(-9, 1, (20, 2)):
        assert climb(density, start, np.full(2, -10), np.full(2, 10)).z == approx(1, abs=1e-4)


def test_an_error_or_an_interruption_stops_every_task():
    def endless(tick):
        while True:
            tick(0.5)

    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(ZeroDivisionError):
        run_tasks([endless, lambda tick: 1 / 0, endless], 2)
    with pytest.raises(KeyboardInterrupt):
        run_tasks([endless] * 3, 2, interrupt)


def test_refusals():
    model, data = arrivals([1, 0, 2], lam={"range": [0.001, 30]})
    at_the_start = pandas.DataFrame({"t": [0, 1], "seen": [3, 1]})
    for arguments, keys, words in (
        ((model,), {}, "needs data"),
        (arrivals([1], lam=1), {}, "nothing to estimate"),
        ((model, data), {"starts": 0}, "starts"),
        ((symepi.Likelihood(model, data),), {"rtol": 1e-6}, "rtol cannot be given"),
        ((model, at_the_start), {}, "seen is 3"),
    ):
        with pytest.raises(symepi.ModelError, match=words):
            symepi.fit(*arguments, **keys)
