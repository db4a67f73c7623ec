"""What holds for every fixed-step scheme."""

import numpy as np
import pytest
from scheme_support import ORDERS, OUTPUTS, SIRV, sirv, sirv_by_scipy

import symepi

every_scheme = pytest.mark.parametrize("method", ORDERS)


@every_scheme
@pytest.mark.parametrize("values", [{"omega": 0.05}, {"swing": 0.5, "inflow": 0.2, "mu": 0.05}])
def test_order_on_a_nonlinear_and_on_a_forced_model(method, values):
    times = [10, 17.3737, 25, 31.1111]
    exact = sirv_by_scipy(times, **values)
    steps = (0.1, 0.05) if method == "rk4" else (0.02, 0.01)
    errors = [np.abs(sirv(method, times, step, **values) - exact).max() for step in steps]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(ORDERS[method], abs=0.12)


@every_scheme
def test_outputs_leave_the_iterates_alone(method):
    dense = np.linspace(0, 30, 401)
    whole = sirv(method, dense, 0.7, swing=0.3)
    assert (sirv(method, dense[[123, 311]], 0.7, swing=0.3) == whole[[123, 311]]).all()


@every_scheme
def test_a_run_of_a_sweep_is_the_run_alone(method):
    betas, times = np.linspace(0.2, 0.6, 11), [3.3, 50, 150, 210]
    sweep = sirv(method, times, 0.4, beta=betas, by_table=2, share=0.5)
    for k in (0, 5, 10):
        assert (sweep[k] == sirv(method, times, 0.4, beta=betas[k], by_table=2, share=0.5)).all()


@every_scheme
def test_incidence_is_the_fall_in_s(method):
    for step in (0.002, 1.0):
        weeks = sirv(method, [0, 7, 10.5], step)
        assert weeks[:, 4] == pytest.approx(990 - weeks[:, 0], rel=1e-11)
    assert sirv(method, [7], 0.002)[0, 4] == pytest.approx(43.1765, rel=1e-3)


@every_scheme
@pytest.mark.parametrize("form", ["by_table", "by_rule"])
def test_a_pulse_is_not_stepped_over(method, form):
    start = {"S": 1000, "I": 0}
    fine = sirv(method, [0, 365], 0.0007, start, **{form: 10})
    assert fine[1, 0] == pytest.approx(367.879, rel=5e-3)
    # One step, from edge to edge, takes between a half and all.
    coarse = sirv(method, [0, 365], 7, start, **{form: 9.99})
    assert 0 < coarse[1, 0] < 505


@every_scheme
def test_an_output_at_an_event_shows_the_state_after_it(method):
    found = sirv(method, [200.2, 200.25, 205], 1.0, {"S": 1000, "I": 0}, share=0.3)
    assert found[:, 0] == pytest.approx([1000, 700, 700])


@every_scheme
def test_nothing_left_to_happen(method):
    found = sirv(method, [1e6], 5, {"S": 0, "I": 3})
    assert found[0, :3] == pytest.approx([0, 0, 3], abs=1e-12)


@pytest.mark.parametrize("method", ["rk4", "ab2", "nsfd-explicit", "mprk22"])
def test_the_grid_starts_at_the_start(method):
    shifted = sirv(method, [1.05, 11.05], 0.5, options={"start": 1.05})
    assert shifted == pytest.approx(sirv(method, [0, 10], 0.5), rel=1e-13)


@pytest.mark.parametrize(("method", "accuracy"), [("rk4", 1e-8), ("mprk43", 1e-5)])
def test_a_condition_on_the_state_is_located_between_steps(method, accuracy):
    model = symepi.Model(
        reactions={"recovery": "I -> R : I"},
        initial={"I": 100, "R": 0},
        events={"refill": {"when": "I < 50", "set": {"I": "I + R", "R": 0}}},
    )
    found = symepi.simulate(model, [2], method=method, step=0.01)
    assert found["I"].item() == pytest.approx(400 * np.exp(-2), rel=accuracy)


def test_a_step_limit_is_an_error():
    with pytest.raises(symepi.SimulationError, match="limit of 10 steps"):
        sirv("euler", [50], 1, options={"max_steps": 10})
    with pytest.raises(symepi.ModelError, match=r"1e\+12 steps"):
        sirv("euler", [1e6], 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rk4"}, "fixed size"),
        ({"method": "mpe"}, "fixed size"),
        ({"method": "heun", "step": -1}, "step"),
        ({"method": "ab2", "step": 1, "rtol": 1e-3}, "does not use 'rtol'"),
        ({"method": "mprk22", "step": 1, "rtol": 1e-3}, "Leave out step or rtol"),
        ({"method": "mprk22", "step": 1, "q": 1}, "does not use 'q'"),
        ({"method": "nsfd", "step": 1, "q": -1}, "at least 0"),
        ({"method": "nsfd", "step": 1, "denominator": "rationl"}, "Did you mean 'rational'"),
        ({"method": "runge-kutta", "step": 1}, "expected a Tableau"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(symepi.ModelError, match=message):
        symepi.simulate(SIRV, [1], outputs=OUTPUTS, **options)
