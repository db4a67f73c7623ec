"""Delays, and the order of events that wait together."""

import math

import numpy as np
import pytest

import symepi


def decay(**event):
    """I halves at t = 10 log 2. `seen` notes I when the event reads it, and `count` the firings."""
    event = {
        "when": "I < half",
        "delay": "wait",
        "set": {"seen": "I", "count": "count + 1"},
    } | event
    return symepi.Model(
        reactions={"recovery": "I -> : I / 10"},
        parameters={"half": 50, "wait": 7, "seen": 0, "count": 0},
        initial={"I": 100},
        events={"alarm": event},
    )


@pytest.mark.parametrize(("at_trigger", "seen"), [(False, 50 * math.exp(-0.7)), (True, 50)])
def test_a_delayed_event_fires_late_and_reads_when_it_is_told(at_trigger, seen):
    fired = 10 * math.log(2) + 7
    times = [fired - 1e-5, fired + 1e-5]
    found = symepi.simulate(decay(reads_at_trigger=at_trigger), times, outputs=["seen", "count"])
    np.testing.assert_allclose(found["seen"], [0, seen], rtol=1e-7)


def test_a_delay_has_a_derivative():
    found = symepi.sensitivities(decay(), [20.0], by="wait", outputs=["seen", "count"])
    np.testing.assert_allclose(found["seen"], [[-5 * math.exp(-0.7)]], rtol=1e-5)


def test_a_delay_follows_each_stochastic_run():
    """At the trigger 49 are left, and each survives the delay on its own."""
    seen = symepi.simulate(decay(), [60.0], method="ssa", runs=4000, seed=1, outputs="seen")["seen"]
    chance = math.exp(-0.7)
    assert abs(seen.mean() - 49 * chance) < 4 * math.sqrt(49 * chance * (1 - chance) / 4000)


def test_a_negative_delay_is_an_error():
    with pytest.raises(symepi.ModelError, match="delay cannot be negative"):
        decay(delay=-1)
    with pytest.raises(symepi.SimulationError, match="delay of the event 'alarm' is negative"):
        symepi.simulate(decay(), [20.0], parameters={"wait": -1}, outputs=["seen", "count"])


def pulses(**keys):
    """Triggered in each period of 1, and true for half of it."""
    event = {"when": "t - floor(t) >= 0.5", "delay": "wait", "set": {"n": "n + 1"}} | keys
    return symepi.Model(
        parameters={"wait": 100}, initial={"n": 0}, equations={"n": 0}, events={"e": event}
    )


def test_many_firings_of_one_event_wait_at_once_and_outlast_a_restart():
    first = symepi.simulate(pulses(), [60.0], resumable=True)
    assert symepi.simulate(pulses(), [100, 130, 250], resume=first)["n"].values.tolist() == [
        0,
        30,
        150,
    ]


def test_an_event_that_does_not_persist_lapses_with_its_condition():
    found = symepi.simulate(pulses(persistent=False), [10.2], parameters={"wait": [0.4, 0.6]})
    assert found["n"].values.tolist() == [[10], [0]]


def test_a_sum_of_decimal_times_meets_its_output():
    events = {"e": {"at": 0.1, "delay": 0.2, "set": {"n": 1}}}
    model = symepi.Model(initial={"n": 0}, equations={"n": 0}, events=events)
    assert symepi.simulate(model, [0.29, 0.3])["n"].values.tolist() == [0, 1]


def contest(random):
    events = {f"e{k}": {"at": 1, "set": {"last": k}, "random_ties": random} for k in range(3)}
    return symepi.Model(initial={"last": 0}, equations={"last": 0}, events=events)


def test_ties_are_in_file_order_or_else_fair_and_seeded():
    assert symepi.simulate(contest(False), [1])["last"].item() == 2
    last = symepi.simulate(contest(True), [1], runs=3000, seed=5)["last"].values[:, 0]
    assert (np.abs(np.bincount(last.astype(int)) - 1000) < 4 * math.sqrt(3000 * 2 / 9)).all()
    first = symepi.simulate(contest(True), [0.5], runs=20, seed=5, resumable=True)
    assert (symepi.simulate(contest(True), [1], resume=first)["last"][:, 0] == last[:20]).all()
    with pytest.raises(symepi.SimulationError, match="tie at random"):
        symepi.sensitivities(contest(True), [1], by="last")


@pytest.mark.parametrize("method", ["rosenbrock", "auto"])
def test_outputs_in_the_step_that_a_condition_cuts_short_are_right(method):
    times = 10 * math.log(2) - np.geomspace(1, 1e-4, 30)
    found = symepi.simulate(decay(), times, method=method)
    np.testing.assert_allclose(found["I"], 100 * np.exp(-times / 10), rtol=1e-7)
