"""Runge-Kutta and multistep methods, their tableaux, and their warnings."""

import math
import warnings

import numpy as np
import pytest
from scheme_support import OUTPUTS, SIRV, sirv, sirv_by_scipy, states
from scipy.integrate import DOP853, RK45
from support import reference

import symepi
from symepi import Tableau
from symepi.ode.multistep import formula_of
from symepi.simulation.methods import RECORDS

ROOT = math.sqrt(3) / 6
GAUSS = Tableau([[1 / 4, 1 / 4 - ROOT], [1 / 4 + ROOT, 1 / 4]], [0.5, 0.5])
MSEIR = symepi.load("mseir")


@pytest.mark.parametrize(
    ("tableau", "order", "coefficient", "regular"),
    [
        (Tableau.named("euler"), 1, 1, True),
        (Tableau.named("heun"), 2, 1, False),
        (Tableau.named("rk4"), 4, 0, False),
        (Tableau.named("ssprk33"), 3, 1, False),
        (Tableau.named("ssprk42"), 2, 3, False),
        (Tableau([[], ["2/3"]], [0.25, 0.75]), 2, 0.5, False),
        (Tableau([[], [-1]], [1, 0]), 1, 1, True),
        (Tableau([[1]], [1]), 1, math.inf, True),
        (Tableau([["1/2"]], [1]), 2, 2, True),
        (Tableau([["1/4"], ["1/2", "1/4"]], [0.5, 0.5]), 2, 4, True),
        (Tableau([[], [0.5, 0.5]], [0.5, 0.5]), 2, 2, True),
        (GAUSS, 4, 0, True),
        (Tableau(RK45.A, RK45.B), 5, 0, False),
        (Tableau(DOP853.A, DOP853.B), 8, 0, False),
    ],
)
def test_what_follows_from_a_tableau(tableau, order, coefficient, regular):
    assert (tableau.order, tableau.ssp_coefficient, tableau.is_regular) == (
        order,
        coefficient,
        regular,
    )


def test_order_conditions_are_exact():
    assert Tableau([[], ["1.00000001"]], [0.5, 0.5]).order == 1


def test_multistep_formulas():
    formulas = {name: formula_of(RECORDS[name]) for name in ("ab2", "ebdf2", "sspm42")}
    found = {name: (f.order, str(f.ssp_coefficient)) for name, f in formulas.items()}
    assert found == {"ab2": (2, "0"), "ebdf2": (2, "1/2"), "sspm42": (2, "2/3")}


@pytest.mark.parametrize(
    ("matrix", "weights", "message"),
    [
        ([[1]], [0.5, 0.5], "expected 2 rows"),
        ([[], [1]], [0.333, 0.666], "sum to 0.999"),
        ([[], ["1/0"]], [0, 1], "finite number"),
        ([[], [math.nan]], [0, 1], "finite number"),
        ([[], ["1e999999999"]], [0, 1], "finite number"),
        ("rk4", [1], "expected a list"),
        ([], [], "1 to 40 weights"),
    ],
)
def test_bad_tableaux(matrix, weights, message):
    with pytest.raises(symepi.ModelError, match=message):
        Tableau(matrix, weights)


def test_a_users_tableau_runs_at_its_order():
    tableau, times = Tableau(RK45.A, RK45.B), [12.3, 30]
    errors = [
        np.abs(sirv(tableau, times, h, swing=0.5) - sirv_by_scipy(times, 0.5)).max()
        for h in (0.2, 0.1)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.3)
    with pytest.raises(symepi.ModelError, match="not explicit"):
        sirv(GAUSS, [1], 0.1)


@pytest.mark.parametrize(
    ("method", "key", "first"), [("euler", "euler", 1), ("heun", "rk2_heun", 8)]
)
def test_mseir_goes_negative_unclipped(method, key, first):
    with pytest.warns(symepi.SymepiWarning, match=r"steps up to 6\.99664 are guaranteed"):
        found = states(symepi.simulate(MSEIR, 10.0 * np.arange(10), method=method, step=10))
    assert (found < 0).any(axis=1).argmax() == first
    expected = reference("mseir")["computed"]["first_negative_within_5000_steps"][key]
    assert found[first] == pytest.approx(expected["state"], rel=1e-10)


def test_the_guaranteed_step_is_that_of_the_negative_run():
    # H = 1/(gamma + d), and ssprk42 allows three times that.
    with pytest.warns(symepi.SymepiWarning, match=r"1 of 2 runs.*In run 1, steps up to 2\.99979 "):
        symepi.simulate(MSEIR, [7], method="ssprk42", step=7, parameters={"gamma": [0.1, 1]})


def test_a_simulator_warns_once():
    simulator = symepi.Simulator(MSEIR, "rk4", step=40)
    with pytest.warns(symepi.SymepiWarning, match="no step is guaranteed"):
        simulator([80])
    with warnings.catch_warnings(action="error"):
        assert simulator([80]).min() < 0


def test_multistep_methods_start_with_euler_steps():
    times = np.arange(5.0)
    euler = sirv("euler", times, 1)
    for method, count in (("ab2", 1), ("ebdf2", 1), ("sspm42", 3)):
        differs = np.abs(sirv(method, times, 1) - euler).max(axis=1) > 1e-9
        assert differs.argmax() == count + 1


def test_a_blow_up_is_an_error():
    with pytest.raises(symepi.SimulationError, match="euler with step 50 has blown up"):
        sirv("euler", [1e4], 50)


def test_a_rate_that_is_not_finite_is_named():
    for method in ("rk4", "ab2", "implicit-euler", "nsfd", "mprk43"):
        with pytest.raises(symepi.SimulationError, match="'infection' is not finite"):
            sirv(method, [1], 0.5, N=0)


@pytest.mark.parametrize("step", [1, 20, 1e3, 1e6])
@pytest.mark.parametrize("infected", [10, 1e-6])
def test_implicit_euler_takes_the_positive_root(step, infected):
    options = {"method": "implicit-euler", "step": step, "start": 300, "outputs": OUTPUTS}
    found = symepi.simulate(SIRV, [300 + step], initial={"I": infected}, **options)
    s, i = found["S"].item(), found["I"].item()
    assert min(s, i) > 0
    assert s * (1 + step * 0.3 * i / 1000) == pytest.approx(990, rel=1e-9)
    assert s + i * (1 + step * 0.1) == pytest.approx(990 + infected, rel=1e-9)


def test_rounding_in_underflow_is_not_reported_as_a_negative_value():
    # Euler multiplies A by 0.04, but each rate of the least double rounds up to the whole of it.
    model = symepi.Model(
        reactions={"move": "A -> B : 0.6*A", "die": "A -> : 0.6*A"}, initial={"A": 1, "B": 0}
    )
    sweep = {"A": np.linspace(1, 25, 200)}
    result = symepi.simulate(model, [400], method="euler", step=0.8, initial=sweep)
    assert result.attrs["negative_steps"] == 0
