import math

import endemic
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import sir

import symepi
from symepi.rare.api import early_extinction, probability

SIS = symepi.load("sis")


def sis_chance(size, start, before, is_over=lambda i: i == 0):
    return endemic.chance(*endemic.generator(endemic.sis_jumps(size), (start,), is_over), before)


def is_near(found, exact):
    """Within twice the interval, which is four standard errors."""
    return 2 * found.low - found.value < exact < 2 * found.high - found.value


def test_a_probability_near_1e_minus_10():
    exact = sis_chance(300, 100, 8.5)
    found = symepi.extinction(SIS, 300).probability(8.5, seed=1, tolerance=0.15)
    assert 1e-11 < exact < 1e-9
    assert found.method == "splitting"
    assert float(found) == pytest.approx(exact, rel=0.2)
    assert is_near(found, exact)


@pytest.mark.exhaustive
def test_intervals_cover_at_their_rate():
    seeds = 100
    exact, escape = sis_chance(120, 40, 3), symepi.extinction(SIS, 120)
    found = [
        escape.probability(3, seed=seed, tolerance=0.3, confidence=0.8) for seed in range(seeds)
    ]
    covered = sum(each.low <= exact <= each.high for each in found)
    assert stats.binomtest(covered, seeds, 0.8).pvalue > 0.005
    assert len({each.value for each in found}) == seeds


def test_a_spiral_with_a_quick_and_a_slow_way_out():
    escape = symepi.extinction(endemic.sirs(8, 250))
    start = (escape.start["I"], escape.start["R"])
    chain = endemic.generator(endemic.sirs_jumps(250, 8), start, lambda i, r: i == 0)
    found = escape.probability(2, seed=1, tolerance=0.2)
    assert found.method == "splitting"
    assert is_near(found, endemic.chance(*chain, 2))


def test_either_of_two_conditions():
    exact = sis_chance(200, 60, 2, lambda i: i <= 15 or i >= 115)
    found = probability(
        SIS, 2, "I <= 0.075 or I >= 0.575", size=200, initial={"I": 0.3}, seed=1, tolerance=0.2
    )
    assert exact < 1e-4
    assert is_near(found, exact)


def test_rates_that_follow_time_in_strata():
    model = symepi.Model(strata={"g": 2}, reactions={"arrival": "-> X[a] : t"}, initial={"X[g]": 0})
    found = probability(model, 3, "sum(a, X[a]) >= 32", seed=1)
    assert is_near(found, stats.poisson.sf(31, 9))


def test_a_common_event_is_simply_simulated():
    first, again = (symepi.extinction(SIS, 50).probability(40, seed=3, threads=n) for n in (1, 2))
    assert first == again
    assert first.method == "simulation"
    assert is_near(first, sis_chance(50, 17, 40))


def test_leaving_the_basin():
    escape = symepi.extinction(endemic.line("5*S*I**2", "I", size=100))

    def jumps(i):
        return {(1,): 5 * (100 - i) * i**2 / 1e4, (-1,): i}

    chain = endemic.generator(jumps, (72,), lambda i: i < 27.64)
    assert is_near(escape.probability(3, escape.outside_basin, seed=1), endemic.chance(*chain, 3))


def test_an_impossible_event_warns():
    with pytest.warns(symepi.SymepiWarning, match="no run met the condition"):
        found = probability(SIS, 1, "I <= -1 or I >= 2", size=20, effort=0.01, seed=1)
    assert found.value == found.low == 0 < found.high


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"when": "J > 1"}, "J"),
        ({"when": "I >"}, "when"),
        ({"when": "I"}, "expected a comparison"),
        ({"when": "I > t"}, "must not depend on time"),
        ({"when": "beta > 1"}, "reads no compartment"),
        ({"when": 3}, "as text"),
        ({"before": 0}, "before"),
        ({"confidence": 95}, "confidence"),
        ({"initial": {"I": 2.5}}, "individuals are whole"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(symepi.ModelError, match=words):
        probability(sir(), **{"before": 1} | arguments)


def test_runs_that_are_too_long_are_refused():
    with pytest.raises(symepi.SimulationError, match="too many jumps"):
        probability(SIS, 1e9, effort=0.01)


def test_early_extinction_in_one_type():
    assert early_extinction(sir()) == pytest.approx(3.0**-10)
    assert early_extinction(symepi.load("seir"), {"E": 1, "I": 1}) == pytest.approx(1 / 9)
    assert early_extinction(SIS, size=20) == pytest.approx(1.5**-2)
    assert early_extinction(SIS, {"I": 5}, parameters={"beta": 0.9}) == 1
    nearly = early_extinction(SIS, {"I": 1}, parameters={"beta": 1 + 1e-6})
    assert 1 - nearly == pytest.approx(1e-6, rel=1e-4)
    with pytest.raises(symepi.ModelError, match="'S' is not infected"):
        early_extinction(SIS, {"S": 1})


@given(st.floats(0.2, 5), st.floats(0.1, 5))
def test_early_extinction_with_a_vector(beta_h, beta_v):
    """Bartlett, "The relevance of stochastic models for large-scale epidemiological phenomena"."""
    per_host, per_vector = 10 * beta_v / 0.0501, beta_h / 10 / 0.1
    exact = (1 + per_vector) / (per_vector * (1 + per_host))
    found = early_extinction(
        symepi.load("host-vector"), {"Ih": 1}, parameters={"beta_h": beta_h, "beta_v": beta_v}
    )
    assert math.isclose(found, exact, rel_tol=1e-9)
