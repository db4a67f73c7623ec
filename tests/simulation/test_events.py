import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from support import sir

import symepi
from symepi import Model, simulate


@pytest.fixture(scope="module")
def campaign():
    return Model(
        reactions={"decay": "X -> : k*X"},
        parameters={"k": 0, "day": 2, "half": "k/2", "share": 0.75},
        initial={"S": 10, "R": 0, "X": 1000, "Y": 1},
        events={
            "campaign": {"at": ["day", 4], "set": {"S": "share*S", "R": "R + (1 - share)*S"}},
            "first": {"at": 0, "set": {"Y": "Y + 1"}},
            "second": {"at": [0, 5], "set": {"Y": "Y * 10"}},
            "switch": {"when": "t >= 3", "set": {"k": 1}},
        },
    )


def test_timed_events(campaign):
    result = simulate(campaign, [0, 1.9, 2, 4, 5], outputs=["S", "R", "X", "Y", "half"])
    assert result.S.values.tolist() == [10, 10, 7.5, 5.625, 5.625]
    assert (result.S + result.R == 10).all()
    assert result.Y.values.tolist() == [20, 20, 20, 20, 200]
    assert result.half.values.tolist() == [0, 0, 0, 0.5, 0.5]
    assert result.X[-1] == pytest.approx(1000 * math.exp(-2))
    swept = simulate(
        campaign, [2], parameters={"day": [1, 3]}, outputs=["S", "R", "X", "Y", "half"]
    )
    assert swept.S.values.ravel().tolist() == [7.5, 10]


def test_stochastic_events_round_by_largest_remainder(campaign):
    result = simulate(campaign, [2, 4, 5], method="ssa", runs=500, seed=1, initial={"S": 11})
    assert (result.S == [8, 6, 6]).all() and (result.R == [3, 5, 5]).all()
    survivors = stats.binom(1000, math.exp(-2))
    assert abs(result.X[:, -1].mean() - survivors.mean()) < 4 * survivors.std() / math.sqrt(500)
    with pytest.raises(symepi.SimulationError, match="'campaign' sets"):
        simulate(campaign, [5], method="ssa", runs=3, parameters={"share": -1})


def lockdown(**parameters):
    return sir(
        parameters={"beta": 0.3, "gamma": 0.1, "N": 1000, "high": 100, "low": 30, "begun": -1}
        | parameters,
        events={
            "close": {"when": "I > high", "set": {"beta": 0.02, "begun": "t"}},
            "open": {"when": "I < low", "set": {"beta": 0.3}},
        },
    )


@pytest.mark.parametrize("method", ["taylor", "dop853", "rosenbrock"])
def test_conditions_agree_with_scipy(method):
    time, state, closed, begun = 0, [990, 10], False, -1
    while time < 150:
        beta = 0.02 if closed else 0.3

        def crossing(t, y, level=30 if closed else 100):
            return y[1] - level

        crossing.terminal = True
        piece = solve_ivp(
            lambda t, y, b=beta: [-b * y[0] * y[1] / 1000, (b * y[0] / 1000 - 0.1) * y[1]],
            (time, 150),
            state,
            "DOP853",
            events=crossing,
            rtol=1e-12,
            atol=1e-12,
        )
        time, state, closed = piece.t[-1], piece.y[:, -1], not closed
        begun = time if closed and time < 150 else begun
    result = simulate(lockdown(), [150], method=method, outputs=["S", "I", "begun"])
    np.testing.assert_allclose(result.to_array()[:, 0], [*state, begun], rtol=1e-6)


@pytest.mark.parametrize("method", ["taylor", "dop853"])
def test_a_peak_that_barely_crosses_is_seen(method):
    peak = 1000 - (1 + math.log(2.97)) * 1000 / 3
    levels = {"high": [peak - 1e-3, peak + 1e-3, 5], "low": 0}
    result = simulate(
        lockdown(), [300], method=method, parameters=levels, outputs=["S", "I", "begun"]
    )
    assert result.begun[0] > 20 and result.begun[1] == -1 and result.begun[2] == 0


def test_stochastic_conditions_fire_at_the_jump_or_between_jumps():
    model = Model(
        reactions={"arrival": "-> X : 1"},
        parameters={"third": -1, "overtaken": -1},
        initial={"X": 0, "Y": 3},
        events={
            "count": {"when": "X >= 3", "set": {"third": "t"}},
            "clock": {"when": "2*t > Y", "set": {"overtaken": "t"}},
        },
    )
    result = simulate(model, [60], method="ssa", runs=2000, seed=1, outputs=["third", "overtaken"])
    assert stats.kstest(result.third.values.ravel(), stats.gamma(3).cdf).pvalue > 1e-4
    np.testing.assert_allclose(result.overtaken, 1.5, rtol=1e-15)


def test_events_that_never_rest_are_an_error():
    model = Model(
        initial={"X": 0},
        events={
            "up": {"when": "X < 1", "set": {"X": 2}},
            "down": {"when": "X > 1", "set": {"X": 0}},
        },
    )
    with pytest.raises(symepi.SimulationError, match="keep triggering"):
        simulate(model, [1])
