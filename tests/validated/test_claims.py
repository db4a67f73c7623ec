"""Verdicts on limits, and bounds on probabilities."""

import math

import numpy as np
import pytest
from scipy import stats
from support import sir
from validated.oracles import SQUARE

import symepi

RATES = {"beta": {"range": [0.25, 0.35]}, "gamma": {"range": [0.08, 0.12]}}
# SIR peaks where S = N gamma / beta.
THRESHOLD = 1000 * 0.08 / 0.35
PEAK = 1000 - THRESHOLD + THRESHOLD * math.log(THRESHOLD / 990)


def claim(**limits):
    return symepi.verify(sir(), "I", until=60, parameters=RATES, **limits)


def test_a_limit_just_above_the_peak_is_proven():
    verdict = claim(at_most=PEAK + 1e-3, at_least=1)
    assert verdict and verdict.status == "proven" and verdict.witness is None
    assert PEAK <= verdict.bounds[1] <= PEAK + 1e-3


@pytest.mark.parametrize(
    "limits", [{"at_most": PEAK - 1e-3}, {"at_most": 300}, {"at_least": 9.5, "initial": {"S": 400}}]
)
def test_a_witness_breaks_the_limit_when_simulated(limits):
    verdict = claim(**limits)
    witness = verdict.witness
    assert not verdict and verdict.status == "refuted" and "beta = " in str(verdict)
    values = {"parameters": witness.parameters, "initial": limits.get("initial")}
    infected = symepi.simulate(sir(), [witness.time], rtol=1e-12, **values)["I"].item()
    if "at_most" in limits:
        assert limits["at_most"] < witness.value <= infected + 1e-8
    else:
        assert infected - 1e-8 <= witness.value < limits["at_least"]


def test_a_limit_on_the_peak_is_undecided():
    verdict = claim(at_most=PEAK)
    assert not verdict and verdict.status == "undecided" and "too near" in verdict.reason


def test_a_breakdown_proves_nothing_but_may_come_after_a_witness():
    ranged = SQUARE.replace(initial={"x": {"range": [1, 2]}})
    assert "broke down" in symepi.verify(ranged, "x", until=2, at_least=0).reason
    assert symepi.verify(ranged, "x", until=2, at_most=100).status == "refuted"


def test_one_solution_between_its_steps():
    threshold = 1000 / 3
    peak = 1000 - threshold + threshold * math.log(threshold / 990)
    statuses = [
        symepi.verify(sir(), "I", until=100, at_most=peak + d).status for d in (1e-5, -1e-5)
    ]
    assert statuses == ["proven", "refuted"]


def cut_off(distribution):
    low, high = distribution.cdf([1, 2])
    return lambda x: (distribution.cdf(x) - low) / (high - low)


@pytest.mark.parametrize(
    ("distribution", "cdf"),
    [
        ("uniform", stats.uniform(1, 1).cdf),
        ({"normal": [1.2, 0.3]}, cut_off(stats.norm(1.2, 0.3))),
        ({"lognormal": [0.3, 0.2]}, cut_off(stats.lognorm(0.2, scale=math.exp(0.3)))),
        ({"gamma": [2.5, 0.4]}, cut_off(stats.gamma(2.5, scale=0.4))),
        ({"beta": [0.5, 3]}, stats.beta(0.5, 3, loc=1).cdf),
        ({"triangular": 1.25}, stats.triang(0.25, loc=1).cdf),
        ({"triangular": 1}, stats.triang(0, loc=1).cdf),
    ],
)
def test_probabilities_against_a_closed_form(distribution, cdf):
    times, levels = np.array([0.1, 0.3]), np.array([1, 1.5, 2.2, 9])
    bounds = symepi.enclose_probability(
        SQUARE,
        times,
        "x",
        at_most=levels,
        distributions={"x": distribution},
        initial={"x": {"range": [1, 2]}},
    )["x"]
    true = cdf(np.clip(levels / (1 + np.outer(times, levels)), 1, 2))
    lower, upper = np.moveaxis(bounds.values, -1, 0)
    assert bounds.dims == ("time", "at_most", "bound")
    assert np.all(lower <= true + 1e-14) and np.all(true - 1e-14 <= upper)
    assert np.all(upper - lower <= 0.01)


def test_a_probability_over_two_ranges():
    ranges = {"parameters": {"k": {"range": [0, 1]}}, "initial": {"x": {"range": [1, 2]}}}
    bounds = symepi.enclose_probability(
        SQUARE, [0.25], "x", at_most=2, distributions="uniform", tolerance=1e-3, **ranges
    )
    # x <= 2 where x0 <= 4 / (2 + k).
    lower, upper = bounds["x"].values[0]
    assert lower <= 4 * math.log(1.5) - 1 <= upper <= lower + 1e-3


@pytest.mark.parametrize(
    ("distributions", "words"),
    [
        ({"beta": "uniform"}, "no distribution for gamma"),
        ({"N": "uniform"}, "'N' has no range"),
        ("unifrom", "Did you mean 'uniform'"),
        ({"beta": {"normal": [0.3, 0]}, "gamma": "uniform"}, "sd must be above 0"),
        ({"beta": {"normal": 0.3}, "gamma": "uniform"}, "mean, sd"),
        ({"beta": {"normal": [30, 0.01]}, "gamma": "uniform"}, "too little probability"),
        ({"beta": {"triangular": 1}, "gamma": "uniform"}, "outside the range"),
    ],
)
def test_bad_distributions(distributions, words):
    with pytest.raises(symepi.ModelError, match=words):
        symepi.enclose_probability(
            sir(), [1], "I", at_most=5, distributions=distributions, parameters=RATES
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [({}, "no claim"), ({"at_most": math.nan}, "at_most"), ({"at_most": 1, "start": 99}, "until")],
)
def test_bad_claims(options, words):
    with pytest.raises(symepi.ModelError, match=words):
        claim(**options)
