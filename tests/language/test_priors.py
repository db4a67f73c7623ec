"""Distributions as they are typed, and the uncertain values that ranges and priors make."""

import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from support import sir

import symepi
from symepi.model.model import start_of
from symepi.model.uncertain import uncertain_values, with_open_tables, with_values

KEYS = {
    "origin": "2020-03-01",
    "strata": {"age": ["young", "old"]},
    "reactions": {"loss": "X[a] -> : zeta * term * w[a] * X[a]"},
    "initial": {"X[age]": 10, "X['old']": {"value": 5, "prior": "normal(5, sd = 20)"}},
    "parameters": {
        "zeta": {"value": 0.3, "prior": "lognormal(log(0.3), 0.2)"},
        "fixed": {"range": [2, 2]},
        "w[age]": {"value": [1, "1/3"], "range": [0, 2], "prior": "gamma(scale=2, shape=3)"},
        "term": {"times": [0, 2.5], "values": [1, 0.6], "range": [0.5, 1.5], "period": 7},
        "opens": {"prior": "uniform(2020-03-11, 2020-03-21)"},
        "plain": {"times": [0, 1], "values": [3, 4]},
    },
    "observations": {
        "seen[a]": "negative_binomial(new(loss[a]), size = 1 / zeta)",
        "total": {"distribution": "poisson(sum(a, X[a]))", "column": "All left"},
    },
}


def listed(model, estimate=None):
    return [(v.label, v.value, v.low, v.high, v.prior) for v in uncertain_values(model, estimate)]


def prior(text, **keys):
    return uncertain_values(symepi.Model(parameters={"a": {"prior": text, **keys}}))[0].prior


def test_uncertain_values_come_in_declared_order():
    assert [row[:4] for row in listed(symepi.Model(**KEYS))] == [
        ("zeta", 0.3, 0, math.inf),
        ("w[young]", 1, 0, 2),
        ("w[old]", 1 / 3, 0, 2),
        ("term[t=0]", 1, 0.5, 1.5),
        ("term[t=2.5]", 0.6, 0.5, 1.5),
        ("opens", 15, 10, 20),
        ("X[old]", 5, 0, math.inf),
    ]


def test_named_values_keep_the_declared_order():
    names = ["X", "plain", "w['old']"]
    model = with_open_tables(symepi.Model(**KEYS), names)
    labels = [row[0] for row in listed(model, names)]
    assert labels == ["w[old]", "plain[t=0]", "plain[t=1]", "X[young]", "X[old]"]
    with pytest.raises(symepi.ModelError, match="no entry 'w\\[odl\\]'"):
        uncertain_values(model, ["w[odl]"])


def test_they_survive_files_and_pickles(tmp_path):
    model = symepi.Model(**KEYS)
    symepi.save(model, tmp_path / "model.toml")
    for other in (symepi.load(tmp_path / "model.toml"), pickle.loads(pickle.dumps(model))):
        assert listed(other) == listed(model)
        assert other._system.observations == model._system.observations
    with pytest.warns(symepi.SymepiWarning, match="observation seen.*prior of zeta.*table term"):
        symepi.save(model, tmp_path / "model.xml")


def test_other_values_keep_their_ranges_and_priors(tmp_path):
    model, values = symepi.Model(**KEYS), [0.4, 0.5, 0.6, 0.7, 0.8, 11, 12]
    symepi.save(with_values(model, uncertain_values(model), values), tmp_path / "model.toml")
    other = symepi.load(tmp_path / "model.toml")
    assert [row[1] for row in listed(other)] == values
    assert [row[2:] for row in listed(other)] == [row[2:] for row in listed(model)]
    assert start_of(other).values()[1].tolist() == [10, 12]


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("normal(1, 2)", stats.norm(1, 2)),
        ("lognormal(-1, 0.7)", stats.lognorm(0.7, scale=math.exp(-1))),
        ("laplace(0.1, 2)", stats.laplace(0.1, 2)),
        ("student_t(3, 1, 2)", stats.t(3, 1, 2)),
        ("gamma(0.5, 2)", stats.gamma(0.5, scale=2)),
        ("beta(2, 1)", stats.beta(2, 1)),
        ("uniform(0, 3)", stats.uniform(0, 3)),
        ("loguniform(0.1, 3)", stats.loguniform(0.1, 3)),
    ],
)
def test_a_range_cuts_off_a_prior(text, peer):
    whole, cut, x = prior(text), prior(text, range=[0.2, 0.9]), np.array([0.25, 0.5, 0.85])
    assert whole.log_density(x) == approx(peer.logpdf(x), rel=1e-12)
    differences = (peer.logpdf(x + 1e-6) - peer.logpdf(x - 1e-6)) / 2e-6
    assert cut.slope(x) == approx(differences, abs=1e-7)
    below = integrate.quad(lambda y: math.exp(cut.log_density(y)), 0.2, cut.quantile(0.3))[0]
    assert below == approx(0.3)
    assert cut.log_density(0.1) == -math.inf


def test_draws_do_not_pile_up_on_a_bound():
    shares = (np.arange(10_000) + 0.5) / 10_000
    draws = prior("normal(0.1, 0.2)", range=[0.05, 0.5]).quantile(shares)
    assert draws.mean() == approx(0.2155, abs=1e-4)
    far = prior("normal(0, 1)", range=[20, 21])
    assert far.quantile(0.5) == approx(stats.truncnorm(20, 21).median())
    assert set(prior("poisson(3)", range=[2, 4]).quantile(shares)) == {2, 3, 4}


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ({"prior": "gauss(0, 1)"}, "'gauss' is not a distribution"),
        ({"prior": "normal(0)"}, "normal needs sd"),
        ({"prior": "normal(0, 1, 2)"}, "too many"),
        ({"prior": "normal(0, sigma=1)"}, "no argument 'sigma'"),
        ({"prior": "normal(0, mean=1)"}, "given twice"),
        ({"prior": "normal(sd=1, 0)"}, "cannot follow a named"),
        ({"prior": "normal(0, -1)"}, "sd must be above 0"),
        ({"prior": "normal(0, gamma)"}, "only numbers"),
        ({"prior": "2 * normal(0, 1)"}, "expected a name"),
        ({"prior": "uniform(2, 1)"}, "below 'high'"),
        ({"prior": 3}, "expected a distribution"),
        ({"prior": "beta(1, 1)", "value": 2}, "outside its prior"),
        ({"prior": "beta(1, 1)", "range": [2, 3]}, "no probability"),
        ({"range": [0, 1], "times": [0, 1], "values": [1, 2]}, "a value lies outside"),
    ],
)
def test_a_bad_prior_is_refused(value, words):
    with pytest.raises(symepi.ModelError, match=words):
        symepi.Model(parameters={"gamma": 1, "beta": value})


@pytest.mark.parametrize(
    ("observations", "words"),
    [
        ({"I": "poisson(I)"}, "already declared(.|\n)*column"),
        ({"New cases": "poisson(I)"}, "column"),
        ({"seen": "poisson(J)"}, "'J' is not declared"),
        ({"seen": "I"}, "expected '\\('"),
        ({"seen": "binomial(I, 2)"}, "p must be from 0 to 1"),
        ({"seen": "poisson(I)", "again": "poisson(seen)"}, "'seen' is an observation"),
    ],
)
def test_a_bad_observation_is_refused(observations, words):
    with pytest.raises(symepi.ModelError, match=words):
        sir(observations=observations)


def test_enclosed_probabilities_take_the_same_spelling():
    decay = {"reactions": {"loss": "X -> : k * X"}, "initial": {"X": 1}}
    for text in ("student_t(3, 1, 0.2)", "beta(2, 3)", "laplace(0.8, 0.3)", "loguniform(0.6, 9)"):
        model = symepi.Model(**decay, parameters={"k": {"range": [0.5, 1.5], "prior": text}})
        level = math.exp(-uncertain_values(model)[0].prior.quantile(0.7))
        low, high = symepi.enclose_probability(model, [1], "X", at_most=level)["X"].values[0]
        assert low <= 0.3 <= high < low + 0.011
    typed = symepi.enclose_probability(model, [1], "X", at_most=0.4, distributions="normal(1, 0.2)")
    named = {"k": {"normal": [1, 0.2]}}
    assert typed.equals(
        symepi.enclose_probability(model, [1], "X", at_most=0.4, distributions=named)
    )
