"""Tolerances that follow each compartment's scale, deep troughs, and overshoots of zero."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from stratified import built

import symepi

SLOW = pytest.mark.exhaustive
METHODS = ["taylor", "dop853", *(pytest.param(m, marks=SLOW) for m in ("rosenbrock", "bdf"))]
SIR = symepi.Model(
    reactions={
        "infection": "S -> I : 0.3*S*I/N",
        "recovery": "I -> R : 0.1*I",
        "birth": "-> S : b",
    },
    parameters={"N": 1e6, "b": 0},
    initial={"S": "N*(1 - 1e-5)", "I": "N*1e-5", "R": 0},
)
TIMES = np.arange(20.0, 301, 20)


@pytest.mark.parametrize("method", METHODS)
def test_a_model_in_moles_is_as_right_as_one_in_people(method):
    def slope(t, y):
        return [-0.3 * y[0] * y[1], (0.3 * y[0] - 0.1) * y[1]]

    exact = solve_ivp(slope, (0, 300), [1 - 1e-5, 1e-5], "DOP853", TIMES, rtol=1e-13, atol=1e-30)
    sizes = np.array([1e6, 1, 1e-12, 1e-24, 1e-90])
    result = symepi.simulate(SIR, TIMES, parameters={"N": sizes}, method=method)
    np.testing.assert_allclose(result.I / sizes[:, None], [exact.y[1]] * 5, rtol=3e-6, atol=1e-10)
    alone = symepi.simulate(SIR, TIMES, parameters={"N": 1e6}, method=method)
    np.testing.assert_array_equal(alone.I, result.I[0])


def test_an_explicit_atol_keeps_its_meaning():
    tiny = {"parameters": {"N": 1e-12}, "method": "dop853"}
    loose, scaled = (symepi.simulate(SIR, [300], **tiny, **k) for k in ({"atol": 1e-10}, {}))
    assert loose.attrs["steps"] < 0.7 * scaled.attrs["steps"]


def test_a_run_that_starts_with_nothing_finds_its_scale():
    model = symepi.Model(
        reactions={"source": "-> A : u*t", "loss": "A -> B : A*A/u"},
        parameters={"u": 1},
        initial={"A": 0, "B": 0},
    )
    exact = solve_ivp(lambda t, y: t - y * y, (0, 9), [0], "DOP853", rtol=1e-13, atol=1e-15)
    units = np.array([1e3, 1e-20])
    result = symepi.simulate(model, [9], parameters={"u": units}, method="dop853")
    np.testing.assert_allclose(result.A[:, 0] / units, exact.y[0, -1], rtol=1e-7)


def test_scales_carry_over_to_a_resumed_run():
    tiny = {"parameters": {"N": 1e-20}, "method": "dop853"}
    whole = symepi.simulate(SIR, [100, 3000], **tiny)
    first = symepi.simulate(SIR, [1500], resumable=True, **tiny)
    rest = symepi.simulate(SIR, [3000], resume=first)
    assert rest.R.item() == pytest.approx(whole.R.values[-1], rel=1e-8, abs=0)
    assert first.attrs["steps"] + rest.attrs["steps"] <= whole.attrs["steps"] + 5


@pytest.mark.parametrize("recovery", ["0.5*min(I, 10)", "(0.5 if R < 9 else 1)*I"])
def test_troughs_are_followed_in_a_model_with_an_idle_switch(recovery):
    model = symepi.Model(
        reactions={"infection": "S -> I : beta*S*I", "recovery": f"I -> R : {recovery}"},
        parameters={"beta": {"times": [0, 20, 120], "values": [1, 0.1, 1]}},
        initial={"S": 1 - 1e-6, "I": 1e-6, "R": 0},
    )
    assert symepi.simulate(model, np.arange(120.0, 300)).I.idxmax() == 217


@pytest.mark.filterwarnings("ignore:.*a rate is the total rate")
@pytest.mark.parametrize(
    "method, unrolled",
    [("taylor", True), ("tsit5", False), pytest.param("rosenbrock", True, marks=SLOW)],
)
def test_overshoots_of_zero_create_no_one(method, unrolled):
    keys = {
        "strata": {"age": 3},
        "reactions": {"fast": "A[a] -> B[a] : k[a]*A[a]", "leak": "C[a] -> B[a] : 1e-3"},
        "parameters": {"k[age]": [1, 5, 9]},
        "initial": {"A[age]": [100, 200, 300], "B[age]": 0, "C[age]": 0},
    }
    options = {"method": method, "atol": 1e-2, "rtol": 1e-4, "max_step": 1}
    result = symepi.simulate(built(keys, unrolled), np.arange(0, 300, 0.7), **options)
    total = result.A + result.B + result.C
    np.testing.assert_allclose(total, [[100, 200, 300]] * len(total), rtol=1e-12)
    assert result.A.min() >= 0 and result.C.min() >= 0


@pytest.mark.filterwarnings("ignore:.*a rate is the total rate")
def test_a_total_that_would_drift_is_an_error():
    model = symepi.Model(reactions={"pair": "2 X -> Y : 1"}, initial={"X": 1, "Y": 0})
    with pytest.raises(symepi.SimulationError, match="totals would drift"):
        symepi.simulate(model, [100], atol=1e-3, max_step=0.1)
