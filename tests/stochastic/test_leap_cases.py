"""Small cases with known answers, in every leaping method."""

import math

import numpy as np
import pytest
from leap_support import METHODS, PATCHES, PLAIN, TRUSTED, assert_moments, large, methods, small
from scipy import linalg, stats

import symepi

SIR = {"beta": 0.3, "gamma": 0.1}
every_method = pytest.mark.parametrize("method", METHODS)
in_a_large_model = pytest.mark.parametrize("method", methods(["tau", "hybrid"]))


def bias_of(method):
    """What the default epsilon allows over one e-fold: first order, or second."""
    return 0.02 if method in ("tau-explicit", "tau-implicit") else 5e-4


@every_method
@pytest.mark.parametrize("outputs", [2, 501])
def test_a_rate_that_starts_at_zero(method, outputs):
    result = small(method, np.linspace(0, 5, outputs), {"ramp": 2}, {}, runs=1000)
    assert_moments(result.I[:, -1], 25, 25)


@every_method
def test_a_large_rate_that_starts_at_zero(method):
    result = small(method, [5], {"ramp": 2e6}, {}, runs=200)
    assert_moments(result.I[:, -1], 25e6, 25e6, bias=0.02 * (bias_of(method) > 0.01))
    assert result.exact_steps < 200 * 1e4


@every_method
@pytest.mark.parametrize("people", [1000, 10**6])
@pytest.mark.parametrize("form", ["table", "if"])
def test_a_pulse_is_not_stepped_over(method, people, form):
    table = {"times": [0, 100, 100.1], "values": [0, 10, 0], "interpolate": "step"}
    parameters = {"w": 10} if form == "if" else {"pulse": table}
    result = small(method, [0, 365], parameters, {"S": people}, runs=400)
    p = math.exp(-1)
    assert_moments(result.S[:, -1], people * p, people * p * (1 - p), bias_of(method))


@every_method
def test_fixed_steps_stop_at_both_edges_of_a_pulse(method):
    result = small(method, [365], {"w": 0.1}, {"S": 10**10}, step=7)
    assert result.V.item() == pytest.approx(1e10 * -math.expm1(-0.01), rel=0.006)


@every_method
def test_a_smooth_pulse_is_not_leaped_over(method):
    result = small(method, [365], {"base": 100, "burst": 1e6}, {}, runs=100)
    mean = 36_500 + 1e5 * math.sqrt(math.pi)
    assert_moments(result.I[:, -1], mean, mean, bias=0.001)


@every_method
def test_counts_beyond_32_bits(method):
    result = small(method, [1], {"v": 0.1}, {"S": 8e9}, step=0.01)
    assert result.S.item() == pytest.approx(7.238699e9, rel=1e-3)
    assert result.S.item() + result.V.item() == 8e9
    assert (result.leaps, result.exact_steps, result.rejections) == (100, 0, 0)


@every_method
@pytest.mark.parametrize("options", [{}, {"step": 0.5}])
def test_pairs_and_an_empty_source(method, options):
    result = small(method, [200], {"doses": 10}, {"X": 9, "S": 5}, runs=50, **options)
    for name, end in {"X": 1, "Y": 4, "S": 0, "V": 5}.items():
        assert (result[name] == end).all()


@every_method
def test_a_constant_rate_drains_a_large_source_exactly(method):
    result = small(method, [5, 20], {"doses": 1e5}, {"S": 1e6}, runs=200)
    assert_moments(result.V[:, 0], 5e5, 5e5)
    assert (result.V[:, 1] == 1e6).all()


@every_method
@pytest.mark.parametrize("start", [0, 3])
def test_nothing_left_to_happen(method, start):
    result = small(method, [1e3, 1e6], {"gamma": 1}, {"I": start}, max_steps=1000)
    assert not result.I.any()


@every_method
def test_incidence_events_and_totals(method):
    parameters, initial = SIR | {"N": 1e6, "q": 0.3}, {"S": 990_000, "I": 10_000}
    result = small(method, [0, 2.999, 3, 7], parameters, initial, runs=20)
    assert result.leaps
    assert (result.infection + result.V == 990_000 - result.S).all()
    assert (result.S + result.I + result.R + result.V == 1e6).all()
    assert not result.V[:, 1].any()
    assert (abs(result.V - 0.3 * (result.S + result.V))[:, 2] <= 0.5).all()


@every_method
def test_fractional_counts(method):
    with pytest.raises(symepi.ModelError, match=r"I is 2\.5"):
        small(method, [1], {}, {"I": 2.5})
    assert small(method, [1], {}, {"I": 0.29 * 100}).I.item() == 29


@every_method
def test_run_k_is_the_same_path(method):
    def paths(**options):
        start = {"S": 99_990, "I": 10}
        return small(method, np.arange(0, 100, 10), SIR | {"N": 1e5}, start, **options).I.values

    one = paths(runs=64, threads=1)
    for threads in (2, 8):
        np.testing.assert_array_equal(paths(runs=64, threads=threads), one)
    np.testing.assert_array_equal(paths(runs=8), one[:8])
    assert len(np.unique(np.vstack([one, paths(runs=64, seed=2)]), axis=0)) == 128


@every_method
def test_failures_are_reported(method):
    with pytest.raises(symepi.SimulationError, match="limit of 50 steps"):
        small(method, [100], {"gamma": 0.1}, {"I": 1e9}, max_steps=50)
    with pytest.raises(symepi.SimulationError, match="'arrival' is negative"):
        small(method, [2], {"base": 1e6, "ramp": -1e6}, {})
    with pytest.raises(symepi.SimulationError, match="9e15"):
        small(method, [100], {"base": 1e15}, {})


@pytest.mark.parametrize("method", ["tau", *PLAIN])
@pytest.mark.parametrize("on_negative", ["halve", "project"])
def test_far_too_long_a_step_stays_in_the_domain(method, on_negative):
    parameters, initial = {"beta": 5, "gamma": 2, "v": 0.5}, {"S": 900, "I": 100}
    options = {"step": 2, "on_negative": on_negative, "runs": 200}
    result = small(method, np.arange(0, 20, 2), parameters, initial, **options)
    counts = result[[*"SIRV"]].to_array().values
    assert (counts >= 0).all() and (counts == counts.round()).all()
    assert (counts.sum(axis=0) == 1000).all()
    assert result.rejections or on_negative == "project"


def test_projection_keeps_the_step_and_shares_the_shortfall():
    parameters, initial = {"beta": 1, "v": 3, "N": 1e6}, {"S": 1e6, "I": 1e6}
    result = small("tau-explicit", [1], parameters, initial, step=1, on_negative="project")
    assert (result.leaps, result.rejections, result.S.item()) == (1, 0, 0)
    assert result.V.item() == pytest.approx(750_000, rel=0.005)


@pytest.mark.parametrize(
    ("method", "left"),
    [("tau-explicit", 0.6), ("tau-midpoint", 0.68), ("tau-implicit", 0.76), ("tau", 0.68)],
)
def test_one_step_reads_its_rates_where_the_paper_says(method, left):
    result = small(method, [1], {"gamma": 0.4}, {"I": 1e12}, step=1)
    assert result.I.item() == pytest.approx(left * 1e12, rel=1e-5)


def test_gillespie_petzold_selection():
    # Only the variance of the recovery rate binds: tau = (epsilon a0)**2 / (gamma**2 a0) = 0.18.
    options = {"epsilon": 3e-4, "runs": 10}
    parameters = {"base": 1e6, "gamma": 1}
    assert small("tau-explicit", [0.175], parameters, {"I": 1e6}, **options).leaps == 10
    assert small("tau-explicit", [0.185], parameters, {"I": 1e6}, **options).leaps >= 20


@in_a_large_model
def test_strata_with_a_seasonal_rate(method):
    start = np.zeros(PATCHES)
    start[0] = 1e6
    # In n leaps of order one, the sixth patch is off by about 15/n of its mean.
    options = {} if method in TRUSTED else {"epsilon": 0.003}
    result = large(method, [2], {"k": 0.2, "swing": 0.5}, {"A": start}, runs=60, **options)
    travel = 0.5 * (np.roll(np.eye(PATCHES), 1, axis=0) - np.eye(PATCHES))
    shares = linalg.expm(2 * travel)[:, 0] * math.exp(-0.2 * (2 + 0.5 * (1 - math.cos(2))))
    for patch in (0, 1, 3, 6):
        mean = 1e6 * shares[patch]
        bias = 0.001 if method in TRUSTED else 0.1
        assert_moments(result.A[:, -1, patch], mean, mean * (1 - shares[patch]), bias)
    assert ((result.A + result.B).sum("patch") == 1e6).all()
    assert result.leaps


@in_a_large_model
@pytest.mark.parametrize("options", [{}, {"step": 0.02}])
def test_a_condition_fires_at_the_jump_that_crosses_it(method, options):
    result = large(method, [9], {"r": 1, "limit": 1e7}, {"W": 1e6}, runs=100, **options)
    assert (result.seen == 1e7 + 1).all() and (result.W == 1e7 + 1).all()
    assert_moments(result.rung[:, 0], math.log(10), 9e-7, bias_of(method))
    assert result.exact_steps < 100 * 2e4


@in_a_large_model
def test_a_rate_that_the_state_switches_off(method):
    result = large(method, [5], {"fill": 1000, "brim": 2e6}, {"B": 5}, runs=10)
    assert (result.Z == 2e6).all()
    assert result.leaps


def test_rejections_add_no_bias_to_the_bridge():
    # With no critical reactions and so long a step, most leaps overdraw their source.
    times, options = [1, 2], {"step": 2, "critical": 1, "runs": 20_000}
    result = small("tau-bridge", times, {"doses": 10}, {"S": 20}, **options)
    assert result.rejections > 5000
    counts = np.arange(200)
    for k, time in enumerate(times):
        given = stats.rv_discrete(values=(counts, stats.poisson.pmf(counts, 10 * time)))
        mean, square = (given.expect(lambda n, p=p: np.minimum(n, 20) ** p) for p in (1, 2))
        assert_moments(result.V[:, k], mean, square - mean**2)


def test_the_bridge_rejects_now_and_then():
    result = small("tau-bridge", [20], {"base": 2000, "gamma": 1}, {"I": 2000}, runs=1000)
    assert 0 < result.rejections < 0.1 * result.leaps
    assert_moments(result.I[:, -1], 2000, 2000)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("tau", {"step": 1, "epsilon": 0.1}, "only one"),
        ("tau", {"epsilon": 0}, "epsilon: expected a number"),
        ("tau", {"epsilon": 3}, "at most 0.5"),
        ("hybrid", {"step": -1}, "step: expected a number above 0"),
        ("tau", {"on_negative": "clip"}, '"halve" or "project"'),
        ("tau-bridge", {"on_negative": "project"}, "does not use 'on_negative'"),
        ("tau-explicit", {"critical": 10}, "does not use 'critical'"),
        ("tau", {"critical": "many"}, "critical: expected a number"),
    ],
)
def test_bad_options(method, options, message):
    with pytest.raises(symepi.ModelError, match=message):
        small(method, [1], {}, {}, **options)


@pytest.mark.exhaustive
@every_method
def test_a_threshold_that_moves_in_time(method):
    model = symepi.Model(
        reactions={"arrival": "-> X : 1000", "other": "-> Y : 1e7"},
        parameters={"rung": 0, "seen": 0},
        initial={"X": 0, "Y": 0},
        events={"meet": {"when": "X > 1e6 - 1e5*t", "set": {"rung": "t", "seen": "X"}}},
    )
    result = symepi.simulate(model, [20], method=method, outputs=["rung", "seen"], runs=50, seed=1)
    assert (abs(result.seen - (1e6 - 1e5 * result.rung)) <= 1).all()
    assert result.leaps and result.exact_steps < 50 * 1e5


@pytest.mark.exhaustive
@every_method
def test_a_model_without_reactions(method):
    events = {"gift": {"at": 1, "set": {"X": "X + 2"}}}
    model = symepi.Model(initial={"X": 1}, events=events)
    assert symepi.simulate(model, [0, 1, 2], method=method).X.values.tolist() == [1, 3, 3]
