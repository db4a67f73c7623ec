import sys

import numpy as np
import pandas
import pytest
from fit_support import DATA, EXAMPLE, FACTS, arrivals, school
from pytest import approx
from scipy import stats

import symepi
from symepi.inference.nuts import run_chain

slow = pytest.mark.exhaustive
unwarned = pytest.mark.filterwarnings("error::symepi.SymepiWarning")
short = pytest.mark.filterwarnings("ignore::symepi.SymepiWarning")


def assert_near(draws, facts):
    """Within four Monte Carlo errors."""
    from arviz_stats.base import array_stats

    for key, found in (("mean", draws.mean()), ("sd", draws.std())):
        assert found == approx(facts[key], abs=4 * array_stats.mcse(draws, method=key))
    for percent in (2.5, 50, 97.5):
        error = array_stats.mcse(draws, method="quantile", prob=percent / 100)
        assert np.percentile(draws, percent) == approx(facts[f"q{percent:g}"], abs=4 * error)


def facts_of(law):
    quantiles = {f"q{percent:g}": law.ppf(percent / 100) for percent in (2.5, 50, 97.5)}
    return {"mean": law.mean(), "sd": law.std(), **quantiles}


@pytest.fixture(scope="module")
def posterior():
    return symepi.sample(symepi.load(EXAMPLE[0]), EXAMPLE[1], seed=1)


def test_the_school(posterior):
    draws, facts = posterior["posterior"], FACTS["negative_binomial"]["posterior"]
    for name in ("beta", "gamma", "phi"):
        assert_near(draws[name].values, facts[name])
    assert_near((draws["beta"] / draws["gamma"]).values, facts["R0"])
    assert posterior.attrs["r_hat"] < 1.01 and posterior.attrs["ess_bulk"] > 1500
    assert posterior.attrs["divergences"] == posterior["sample_stats"]["diverging"].sum() == 0


@slow
@unwarned
def test_the_school_with_poisson_counts():
    priors = {"beta": "normal(2, 1)", "gamma": "normal(0.4, 0.5)"}
    model = school("poisson(I)", **{n: {"prior": p, "range": [0, 50]} for n, p in priors.items()})
    draws = symepi.sample(model, DATA, seed=1)["posterior"]
    for name in priors:
        assert_near(draws[name].values, FACTS["poisson"]["posterior"][name])


def test_forecasts_and_the_other_groups(posterior):
    model, draws = symepi.load(EXAMPLE[0]), posterior["posterior"]
    result = symepi.simulate(
        model, DATA["t"], parameters=posterior, outputs=["I", "in_bed"], seed=1
    )
    assert result["I"].shape == (4000, 14)
    assert result["beta"].values.tolist() == draws["beta"].values.ravel().tolist()
    mean = FACTS["negative_binomial"]["posterior"]["mean_I"]
    assert result["I"].mean("run").values == approx(mean, rel=0.02)
    predicted = posterior["posterior_predictive"]["in_bed"]
    assert predicted.mean(["chain", "draw"]).values == approx(mean, rel=0.04)
    assert predicted.std(["chain", "draw"]).values == approx(
        result["in_bed"].std("run").values, 0.12
    )
    size = 1 / draws["phi"].values.reshape(-1, 1)
    terms = stats.nbinom.logpmf(DATA["in_bed"].values, size, size / (size + result["I"].values))
    assert posterior["log_likelihood"]["in_bed"].values.reshape(-1, 14) == approx(terms, rel=1e-5)
    seen = posterior["observed_data"]["in_bed"]
    assert seen.values.tolist() == DATA["in_bed"].tolist()
    assert seen["date"].values[0] == np.datetime64("1978-01-22")


@pytest.mark.parametrize(
    ("lam", "law"),
    [
        ({"range": [0.001, 30]}, stats.gamma(4, scale=1 / 3)),
        ({"prior": "gamma(3, 2)"}, stats.gamma(6, scale=1 / 3.5)),
        pytest.param({"prior": "loguniform(1e-4, 1e4)"}, stats.gamma(3, scale=1 / 3), marks=slow),
    ],
)
def test_the_jacobian_of_the_scale_is_counted_once(lam, law):
    draws = symepi.sample(*arrivals([1, 0, 2], lam=lam), draws=700, seed=1)["posterior"][
        "lam"
    ].values
    assert_near(draws, facts_of(law))
    assert np.abs(np.corrcoef(draws) - np.eye(4)).max() < 0.25


def test_values_that_the_data_say_nothing_of_keep_their_priors():
    cut = {"prior": "normal(0.1, 0.2)", "range": [0.05, 0.5]}
    model, data = arrivals([1], lam=1, cut=cut, whole={"prior": "normal(-300, 40)"})
    draws = symepi.sample(model, data, draws=700, seed=1)["posterior"]
    assert_near(draws["cut"].values, facts_of(stats.truncnorm(-0.25, 2, 0.1, 0.2)))
    assert_near(draws["whole"].values, facts_of(stats.norm(-300, 40)))


@short
def test_a_chain_depends_on_the_seed_alone(monkeypatch):
    likelihood = symepi.Likelihood(*arrivals([1, 0, 2], lam={"range": [0.001, 30]}))
    one = symepi.sample(likelihood, draws=20, warmup=50, chains=1, seed=5)
    monkeypatch.setattr("symepi.inference.workers._LEAST_SECONDS", -1)
    three = symepi.sample(likelihood, draws=20, warmup=50, chains=3, threads=3, seed=5)
    assert (one["posterior"]["lam"].values[0] == three["posterior"]["lam"].values[0]).all()


@short
@slow
def test_two_modes_and_a_cliff_are_reported():
    model, data = arrivals([90, 110], "a * a", a={"range": [-30, 30], "value": 1})
    with pytest.warns(symepi.SymepiWarning, match="chains disagree about a"):
        symepi.sample(model, data, draws=100, warmup=100, seed=1)
    with pytest.warns(symepi.SymepiWarning, match="divergence"):
        model, data = arrivals([1], lam={"prior": "normal(0.1, 1)"})
        symepi.sample(model, data, draws=100, warmup=30, chains=1, target_accept=0.5, seed=1)


@slow
@short
def test_strata_tables_and_initial_values_go_back_into_a_simulation():
    model = symepi.Model(
        strata={"age": ["young", "old"]},
        reactions={"arrival": "-> X[a] : lam[a] * term"},
        parameters={
            "lam[age]": {"young": 3, "old": {"range": [1, 9]}},
            "term": {"times": [0, 1], "values": [1, 1], "range": [0.5, 2]},
        },
        initial={"X[age]": {"range": [0, 5]}},
        observations={"seen[a]": "normal(X[a], 0.001)"},
    )
    data = pandas.DataFrame({"t": [0, 1, 2], "seen[young]": [1, 4, 10], "seen[old]": [2, None, 17]})
    posterior = symepi.sample(model, data, draws=30, warmup=60, chains=2, seed=1)
    assert posterior["posterior"]["lam"].mean(["chain", "draw"]).values == approx([3, 5], rel=0.01)
    predicted = posterior["posterior_predictive"]["seen"].mean(["chain", "draw"])
    assert predicted.values == approx(posterior["observed_data"]["seen"].values, abs=0.01)
    assert sorted(predicted["seen_group"].values) == ["old"] * 2 + ["young"] * 3
    later = symepi.simulate(model, [3], parameters=posterior)["X"]
    assert later.values[:, 0] == approx(np.tile([16, 27], (60, 1)), abs=0.05)


def test_the_warm_up_finds_the_axes_of_a_narrow_ridge():
    covariance = np.array([[1, 9.99], [9.99, 100]])
    precision = np.linalg.inv(covariance)

    def density(z):
        return -z @ precision @ z / 2, -precision @ z

    chain = run_chain(density, np.ones(2), np.eye(2), 200, 1500, 0.8, np.random.default_rng(1), abs)
    assert np.cov(chain.points.T) == approx(covariance, rel=0.2)
    assert chain.statistics["n_steps"].mean() < 5


def test_refusals(monkeypatch):
    for lam, words in ((2, "needs a prior"), ({"prior": "poisson(3)"}, "continuous prior")):
        with pytest.raises(symepi.ModelError, match=words):
            symepi.sample(*arrivals([1], lam=lam), estimate="lam")
    monkeypatch.setitem(sys.modules, "mici", None)
    with pytest.raises(symepi.ModelError, match=r"pip install .symepi\[bayes\]"):
        symepi.sample(*arrivals([1], lam=2))


@slow
@short
def test_simulation_based_calibration():
    """Talts and others: among the draws, the value that made the data has a uniform rank."""
    priors = {"beta": "lognormal(0.5, 0.15)", "gamma": "beta(20, 20)", "k": "gamma(10, 1)"}
    model = school(**{name: {"prior": prior} for name, prior in priors.items()})
    random, count, ranks = np.random.default_rng(1), 120, []
    truths = [
        random.lognormal(0.5, 0.15, count),
        random.beta(20, 20, count),
        random.gamma(10, 1, count),
    ]
    truths = dict(zip(priors, truths, strict=True))
    made = symepi.simulate(model, DATA["t"], parameters=truths, outputs="in_bed", seed=1)["in_bed"]
    for run, counts in enumerate(made.values):
        likelihood = symepi.Likelihood(model, DATA.assign(in_bed=counts))
        draws = symepi.sample(likelihood, draws=95, warmup=60, chains=1, seed=run)["posterior"]
        rows = np.transpose([np.append(truths[n][run], draws[n].values[0, ::5]) for n in priors])
        # The likelihood's rank also fails for a sampler that returns the prior.
        rows = np.column_stack([rows, likelihood(rows)])
        ranks.append((rows[1:] < rows[0]).sum(axis=0))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue > 0.0025
