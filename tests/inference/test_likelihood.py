"""Values and gradients against the reference, closed forms and differences."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support import reference

import symepi

SCHOOL = reference("fitting/boarding_school")
CHECK = SCHOOL["check_point"]
BEDS = pd.DataFrame({key: SCHOOL["data"][key] for key in ("t", "in_bed")})


def school(law="negative_binomial(I, k)", **parameters):
    ranges = {name: {"value": value, "range": [0, 50]} for name, value in CHECK["at"].items()}
    return symepi.Model(
        reactions={"infection": "S -> I : beta * S * I / 763", "recovery": "I -> R : gamma * I"},
        parameters=ranges | parameters,
        initial={"S": "763 - I", "I": 1, "R": 0},
        observations={"in_bed": law},
    )


def test_the_check_point_of_the_boarding_school():
    likelihood, right = symepi.Likelihood(school(), BEDS), CHECK["negative_binomial"]
    assert likelihood.names == ("beta", "gamma", "k")
    assert likelihood() == approx(right["log_likelihood"], abs=1e-6)
    assert likelihood.pointwise() == approx(right["pointwise"], abs=1e-6)
    value, gradient = likelihood.gradient([1.7, 0.5, 10])
    assert value == approx(right["log_likelihood"], abs=1e-6)
    assert gradient == approx(right["gradient_beta_gamma_k"], rel=1e-6)
    value, gradient = symepi.Likelihood(school("poisson(I)", k=1), BEDS).gradient()
    assert value == approx(CHECK["poisson"]["log_likelihood"], abs=1e-6)
    assert gradient == approx(CHECK["poisson"]["gradient_beta_gamma"], rel=1e-5)


def test_rows_names_threads_and_pickles_agree():
    likelihood = symepi.Likelihood(school(), BEDS)
    rows = likelihood.values * np.linspace(0.8, 1.2, 11)[:, None]
    each = [likelihood(row) for row in rows]
    assert likelihood(rows) == approx(each, rel=1e-14)
    assert likelihood(pd.DataFrame(rows, columns=likelihood.names).iloc[:, ::-1]) == approx(each)
    assert likelihood({"k": 3}) == likelihood([1.7, 0.5, 3])
    assert likelihood.gradient(rows)[1][2].tolist() == likelihood.gradient(rows[2])[1].tolist()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(likelihood, rows)) == each
    assert pickle.loads(pickle.dumps(likelihood))(rows[0]) == each[0]
    with pytest.raises(symepi.ModelError, match="expected 3 values"):
        likelihood([1, 2])


def test_values_and_slopes_follow_the_names():
    whole = symepi.Likelihood(school(), BEDS).gradient()[1]
    part = symepi.Likelihood(school(), BEDS[["in_bed", "t"]], estimate=["I", "k", "beta"])
    assert part.names == ("beta", "k", "I")
    assert part.bounds.tolist() == [[0, 50], [0, 50], [0, math.inf]]
    by_first = (part([1.7, 10, 1.0001]) - part([1.7, 10, 0.9999])) / 2e-4
    assert part.gradient()[1] == approx([whole[0], whole[2], by_first], rel=1e-4)


def test_slopes_pass_through_ties():
    model = school(beta="R0 / period", gamma="1 / period", R0=3.4, period=2)
    likelihood = symepi.Likelihood(model, BEDS, estimate=["R0", "period"])
    by_beta, by_gamma, _ = CHECK["negative_binomial"]["gradient_beta_gamma_k"]
    right = [by_beta / 2, -(3.4 * by_beta + by_gamma) / 4]
    assert likelihood.gradient()[1] == approx(right, rel=1e-6)
    assert likelihood([[3, 2.5]])[0] == approx(symepi.Likelihood(school(), BEDS)([1.2, 0.4, 10]))


@pytest.mark.exhaustive
def test_a_failure_is_minus_infinity():
    model = symepi.Model(
        equations={"X": "a * X^2"},
        parameters={"a": {"range": [0, 9]}},
        initial={"X": 1},
        observations={"y": "normal(X, 1)"},
    )
    likelihood = symepi.Likelihood(model, {"t": [1], "y": [2.5]})
    rows = [[0.5], [2], [math.nan], [-1]]
    right = [stats.norm(2, 1).logpdf(2.5), *[-math.inf] * 3]
    assert likelihood(rows) == approx(right)
    assert [likelihood(row) for row in rows] == approx(right)
    assert likelihood.gradient(rows)[0] == approx(right)
    likelihood.check([0.5])
    with pytest.raises(symepi.SimulationError, match=r"t = 0.5"):
        likelihood.check([2])
    with pytest.raises(symepi.ModelError, match="a is -1, outside 0 to 9"):
        likelihood.check([-1])


def test_a_mean_of_zero():
    model = symepi.Model(
        reactions={"arrival": "-> X : lam if t >= 3 else 0"},
        parameters={"lam": {"value": 2, "range": [0, 9]}, "k": {"value": 4, "range": [0, 9]}},
        initial={"X": 0},
        observations={"y": "poisson(new(arrival))", "z": "negative_binomial(new(arrival), k)"},
    )
    early = {"t": [1, 2], "y": [0, 0], "z": [0, 0]}
    value, gradient = symepi.Likelihood(model, early).gradient()
    assert (value, *gradient) == (0, 0, 0)
    likelihood = symepi.Likelihood(model, early | {"z": [0, 1]})
    assert likelihood() == likelihood.gradient()[0] == -math.inf
    with pytest.raises(symepi.ModelError, match=r"z is 1 at t = 2, which negative_bin.*mean = 0"):
        likelihood.check()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "options",
    [
        {"method": "rk4", "step": 0.02},
        {"method": "bdf"},
        {"method": "nsfd", "step": 1e-5},
    ],
)
def test_other_methods(options):
    value, gradient = symepi.Likelihood(school(), BEDS, **options).gradient()
    assert value == approx(CHECK["negative_binomial"]["log_likelihood"], abs=1e-3)
    assert gradient == approx(CHECK["negative_binomial"]["gradient_beta_gamma_k"], rel=2e-3)
