"""An equality fires as its value is passed."""

import math

import numpy as np
import pytest

import symepi


def counting(when, reaction="I -> : 0.1*I", **events):
    return symepi.Model(
        reactions={"change": reaction},
        parameters={"at": 0, "fired": 0, "level": 50},
        initial={"I": 100},
        events={"hit": {"when": when, "set": {"at": "t", "fired": "fired + 1"}}, **events},
    )


def firings(model, end=20, **options):
    result = symepi.simulate(model, [end], outputs=["fired", "at"], **options)
    return result.fired.values.ravel().tolist(), result["at"].values.ravel().tolist()


@pytest.mark.parametrize("options", [{}, {"method": "mprk43", "step": 0.01}])
def test_a_falling_compartment_meets_its_value(options):
    levels = {"level": [50, 33.3, 200]}
    fired, at = firings(counting("I == level"), parameters=levels, **options)
    assert fired == [1, 1, 0]
    assert at == pytest.approx([10 * math.log(2), 10 * math.log(100 / 33.3), 0], rel=1e-7)


def test_it_fires_at_each_passing_but_not_when_an_event_leaps_over():
    wave = counting("I == 100.3", "-> I : cos(t)", leap={"at": 14, "set": {"I": 0.5 + 90}})
    fired, at = firings(wave)
    assert fired == [5] and at == pytest.approx([4 * math.pi + math.asin(0.3)], rel=1e-7)


def test_a_function_of_time_is_met_too():
    fired, at = firings(counting("sin(t) == 0.3"))
    assert fired == [7] and at == pytest.approx([6 * math.pi + math.asin(0.3)], rel=1e-14)


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_jumps_pass_it_too(method):
    options = {"initial": {"I": 1e5}, "runs": 4, "seed": 1, "method": method}
    fired, at = firings(counting("I == level"), parameters={"level": 5e4 + 0.5}, **options)
    assert fired == [1] * 4
    np.testing.assert_allclose(at, 10 * math.log(2), atol=0.5)
