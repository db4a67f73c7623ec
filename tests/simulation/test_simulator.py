"""The Simulator's quick path, its labelled arguments, its start times and its derivatives."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import symepi

DAYS = np.arange(1.0, 15)
SIR = {"infection": "S -> I : beta*S*I/N", "recovery": "I -> R : gamma*I"}


def school(**initial):
    values = {"beta": 1.7, "gamma": 0.45, "N": 763, "I0": 1}
    initial = {"S": "N - I0", "I": "I0", "R": 0} | initial
    return symepi.Model(reactions=SIR, parameters=values, initial=initial)


@pytest.mark.parametrize(
    "infected", ["I0", "N / (I0 + 99)", "exp(I0) + pi + t", "0 * I0 / (I0 - 2)"]
)
def test_one_run_equals_its_row_of_a_sweep_and_forgets_earlier_calls(infected):
    simulator = symepi.Simulator(school(I=infected))
    rows, state = np.array([[1.5, 0.4, 800, 2], [2.0, 0.3, 500, 3]]), [700.0, 5, 58]
    calls = [(rows[0], None), (rows[1], state), (None, None), (rows[1], None), (None, state)]
    for parameters, initial in calls:
        many = simulator(DAYS, parameters, initial, runs=2, start=0.5)
        assert (simulator(DAYS, parameters, initial, start=0.5) == many[0]).all()
    named = dict(zip(simulator.parameter_names, rows[0], strict=True))
    expected = symepi.simulate(school(I=infected), DAYS, parameters=named)
    assert (simulator(DAYS, rows[0])[0, :, 1] == expected["I"].values).all()


def test_threads_share_a_simulator():
    simulator = symepi.Simulator(school())
    rows = np.random.default_rng(1).uniform(0.5, 2, (400, 4)) * simulator.parameters
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda row: simulator(DAYS, row)[0], rows))
    assert (np.array(found) == simulator(DAYS, rows)).all()


def test_a_call_may_have_its_own_start():
    simulator = symepi.Simulator(school())
    whole = simulator(DAYS)[0]
    rest = simulator(DAYS[5:], initial=whole[4], start=5)[0]
    np.testing.assert_allclose(rest, whole[5:], rtol=1e-7)
    with pytest.raises(symepi.ModelError, match="lies before the start"):
        simulator(DAYS, start=5)
    assert (simulator(DAYS[::2])[0] == simulator(DAYS[::2].copy())[0]).all()


def test_derivatives_follow_a_closed_form_through_ties():
    model = symepi.Model(
        reactions={"decay": "X -> : k*X"}, parameters={"k": 0.3, "a": 2}, initial={"X": "a**2"}
    )
    simulator, rows = symepi.Simulator(model), np.array([[0.3, 2], [0.1, 5]])
    values, slopes = simulator.derivatives(DAYS, rows, start=1)
    k, a, t = rows[:, :1], rows[:, 1:], DAYS - 1
    x = a**2 * np.exp(-k * t)
    np.testing.assert_allclose(values[..., 0], x, rtol=1e-7)
    np.testing.assert_allclose(slopes[..., 0], np.stack([-t * x, 2 * x / a], 1), 1e-7, 1e-9)
    _, slopes = simulator.derivatives(DAYS, initial=[3], by=["a", "X"])
    np.testing.assert_allclose(slopes[0, ..., 0], [0 * t, np.exp(-0.3 * DAYS)], 1e-7)
    with pytest.raises(symepi.ModelError, match="not solved with 'ssa'"):
        symepi.Simulator(model, "ssa").derivatives(DAYS)


NAMED = {"gamma": 0.1, "I0": 10, "beta": 0.3, "N": 1000}


@pytest.mark.parametrize(
    "labelled",
    [
        NAMED,
        pd.Series(NAMED),
        pd.DataFrame([NAMED, NAMED]),
        pd.DataFrame([NAMED, NAMED], index=["low", "high"]),
        pd.DataFrame([NAMED]).to_records(index=False),
        xr.Dataset(NAMED),
        xr.Dataset(NAMED).to_dataarray("name").expand_dims(draw=3, axis=1),
        pd.Series([0.3, 0.1, 1000, 10]),
    ],
)
def test_labels_are_matched_by_name(labelled):
    infected = symepi.Simulator(school())([30.0], labelled)[:, 0, 1]
    np.testing.assert_allclose(infected, 290.02, atol=0.005)


def test_wrong_labels_are_refused():
    simulator = symepi.Simulator(school())
    with pytest.raises(symepi.ModelError, match="no value for I0"):
        simulator(DAYS, pd.Series(NAMED).drop("I0"))
    with pytest.raises(symepi.ModelError, match="'gama' is not among"):
        simulator(DAYS, pd.Series(NAMED).rename({"gamma": "gama"}))


def test_a_result_is_accepted_as_a_state():
    model = symepi.Model(
        strata={"age": ["young", "old"]},
        reactions={"recovery": "I[a] -> R[a] : g[a] * I[a]"},
        parameters={"g[age]": [0.1, 0.2]},
        initial={"I[age]": [10, 20], "R[age]": 0},
    )
    last = symepi.simulate(model, [3.0], runs=None).isel(time=-1, age=[1, 0])
    found = symepi.Simulator(model)([2.0], initial=last)[0, 0, :2]
    np.testing.assert_allclose(found, [10 * np.exp(-0.5), 20 * np.exp(-1)], rtol=1e-7)
