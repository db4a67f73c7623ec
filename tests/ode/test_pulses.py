"""Smooth pulses so narrow that no stage of a long step would meet them, against their integrals."""

import math

import numpy as np
import pytest
from scipy import special

from symepi import Model, SimulationError, simulate

ADAPTIVE = ["taylor", "dop853", "rosenbrock", "mprk43"]
Z = "((t - centre)/width)"
# Each shape with its integral over all Z.
SHAPES = {
    "bell": (f"exp(-{Z}^2)", math.sqrt(math.pi)),
    "flat_top": (f"exp(-{Z}^8)", 2 * math.gamma(9 / 8)),
    "quotient": (f"1/(1 + {Z}^4)", math.pi / math.sqrt(2)),
    "power": (f"(1 + {Z}^2)^(-2.5)", 4 / 3),
    "window": (f"(tanh({Z}) - tanh({Z} - 3))/2", 3),
    "logistic": (f"1/(1 + exp(-{Z})) - 1/(1 + exp(5 - {Z}))", 5),
    "sech": (f"1 - tanh({Z})^2", 2),
}


def pulse(shape):
    return Model(
        reactions={"dose": f"-> X : ({shape})/width"},
        parameters={"centre": 200, "width": 0.01},
        initial={"X": 1},
    )


@pytest.mark.parametrize(
    ("shape", "method"),
    [
        pytest.param(shape, method, marks=[] if (j - k) % 4 == 0 else pytest.mark.exhaustive)
        for j, shape in enumerate(SHAPES)
        for k, method in enumerate(ADAPTIVE)
    ],
)
def test_a_pulse_is_found_wherever_it_lies(shape, method):
    text, area = SHAPES[shape]
    chance = np.random.default_rng(1)
    sweep = {"centre": chance.uniform(100, 300, 40), "width": 10 ** chance.uniform(-4, -1, 40)}
    if (shape, method) == ("logistic", "taylor"):
        # Far from the pulse its exponential overflows, and has no series.
        with pytest.raises(SimulationError, match="Use the method auto"):
            simulate(pulse(text), [365], method=method, parameters=sweep)
        method = "auto"
    result = simulate(pulse(text), [365], method=method, parameters=sweep)
    np.testing.assert_allclose(result.X, 1 + area, rtol=2e-6)


@pytest.mark.parametrize("method", ADAPTIVE[:2])
def test_a_school_term_as_a_high_power(method):
    model = Model(reactions={"dose": "-> X : sin(pi*t/365)^2000"}, initial={"X": 0})
    each_year = 365 * special.beta(1000.5, 0.5) / math.pi
    assert simulate(model, [3650], method=method).X.item() == pytest.approx(10 * each_year, 1e-6)


@pytest.mark.parametrize("patches", [3, pytest.param(200, marks=pytest.mark.exhaustive)])
def test_each_stratum_has_its_own_pulse(patches):
    model = Model(
        strata={"patch": patches},
        reactions={"dose": "S[p] -> : 100*exp(-((t - day[p])/0.01)^2)*S[p]"},
        parameters={"day[patch]": np.linspace(50, 333, patches)},
        initial={"S[patch]": 1},
    )
    np.testing.assert_allclose(simulate(model, [365]).S, math.exp(-math.sqrt(math.pi)), rtol=1e-6)


@pytest.mark.parametrize("method", ["rosenbrock", "auto"])
def test_a_stiff_state_follows_its_forcing_between_steps(method):
    model = Model(equations={"x": "1e6*(sin(t) - x) + cos(t)"}, initial={"x": 0})
    times = np.linspace(0, 20, 501)
    np.testing.assert_allclose(simulate(model, times, method=method).x, np.sin(times), atol=1e-6)


@pytest.mark.parametrize("method", ["mprk22", "mprk43"])
def test_incidence_is_accurate_where_the_state_stands_still(method):
    model = Model(
        reactions={"there": "A -> B : (2 + sin(t))*A", "back": "B -> A : (2 + sin(t))*B"},
        initial={"A": 1, "B": 1},
    )
    result = simulate(model, [30], method=method, outputs=["there"])
    assert result.there.item() == pytest.approx(61 - math.cos(30), rel=1e-6)
