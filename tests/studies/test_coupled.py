import math

import numpy as np
import pytest
from leap_support import PLAIN, assert_moments, large, methods, small
from scipy import stats
from support import sir

import symepi
from symepi.studies.coupled import coupled_paths

COUPLED = ("tau", *PLAIN)
TIMES = [0, 10, 20, 40]


def test_each_side_keeps_its_law_and_the_gap_is_the_bias():
    options = {"parameters": {"beta": 0}, "initial": {"I": 1000}, "runs": 500, "seed": 1}
    exact, leaped = coupled_paths(sir(), [10], method="tau-explicit", step=1, **options)
    p = math.exp(-1)
    assert_moments(exact.I[:, 0], 1000 * p, 1000 * p * (1 - p))
    gap = (leaped - exact).I.values
    assert_moments(gap[:, 0], 1000 * (0.9**10 - p), gap.var())
    assert gap.var() < 0.2 * 2 * exact.I.var()
    assert (exact.method, leaped.method, leaped.leaps) == ("exact", "tau-explicit", 5000)
    assert exact.exact_steps == exact.R.sum()


def test_the_exact_side_stays_exact_beside_rejected_leaps():
    options = {"parameters": {"beta": 0}, "initial": {"I": 8}, "runs": 10_000, "seed": 1}
    exact, leaped = coupled_paths(sir(), [10], method="tau-explicit", step=10, **options)
    assert leaped.rejections > 1000
    p = math.exp(-1)
    assert_moments(exact.I[:, 0], 8 * p, 8 * p * (1 - p))


@pytest.mark.parametrize("method", methods(["tau"], COUPLED))
def test_paths_are_identical_until_the_first_leap(method):
    parameters = {"beta": 0.3, "gamma": 0.1, "N": 30, "ramp": 0.001, "q": 0.5}
    exact, leaped = small(method, TIMES, parameters, {"S": 25, "I": 2}, coupled_paths, runs=100)
    assert not leaped.leaps
    assert exact.equals(leaped)


@pytest.mark.parametrize("method", methods(["tau"], COUPLED))
def test_an_outbreak_with_imports_and_an_event(method):
    given = (
        TIMES,
        {"beta": 0.3, "gamma": 0.1, "N": 1e4, "ramp": 0.1, "q": 0.1},
        {"S": 9990, "I": 10},
    )
    exact, leaped = small(method, *given, coupled_paths, runs=300)
    alone = small(method, *given, runs=300, seed=2)
    assert leaped.leaps
    assert stats.ks_2samp(leaped.I[:, -1], alone.I[:, -1]).pvalue > 1e-3
    assert np.corrcoef(exact.I[:, -1], leaped.I[:, -1])[0, 1] > 0.9
    assert (exact.infection + exact.V == 9990 - exact.S).all()
    again, _ = small(method, *given, coupled_paths, runs=8, threads=2)
    assert again.equals(exact.isel(run=slice(8)))


@pytest.mark.exhaustive
def test_each_side_has_its_own_events():
    given = [9], {"r": 1, "limit": 1e4}, {"W": 5000}
    exact, leaped = large("tau", *given, coupled_paths, runs=30, step=0.1)
    assert (exact.seen == 1e4 + 1).all() and (leaped.seen == 1e4 + 1).all()
    assert_moments(exact.rung[:, 0], math.log(2), 1e-4)
    assert (exact.rung != leaped.rung).any()


@pytest.mark.parametrize("method", ["ssa", "hybrid", None])
def test_only_leaps_can_be_coupled(method):
    with pytest.raises(symepi.ModelError, match="cannot be coupled"):
        coupled_paths(sir(), TIMES, method=method)
