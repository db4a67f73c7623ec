import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import reference, sir

import symepi
from symepi import Model, simulate

ADAPTIVE = ("taylor", "tsit5", "dop853", "bdf", "rosenbrock")
every_method = pytest.mark.parametrize("method", ADAPTIVE)


def scipy_solution(slopes, start, times, method="DOP853"):
    span = (0, times[-1])
    return solve_ivp(slopes, span, start, method, times, rtol=1e-12, atol=1e-14).y


def sir_slopes(beta):
    return lambda t, y: [-beta * y[0] * y[1] / 1000, (beta * y[0] / 1000 - 0.1) * y[1], 0.1 * y[1]]


@every_method
def test_dense_output_agrees_with_scipy(method):
    times = np.linspace(0, 200, 777)
    result = simulate(sir(), times, method=method)
    expected = scipy_solution(sir_slopes(0.3), [990, 10, 0], times)
    np.testing.assert_allclose(result.to_array(), expected, rtol=3e-7, atol=1e-7)


@every_method
def test_a_sweep_equals_its_runs_bit_for_bit(method):
    betas, times = np.linspace(0.05, 2, 37), np.linspace(0, 100, 23)
    sweep = simulate(sir(), times, method=method, parameters={"beta": betas}, threads=2)
    for run in (0, 11, 36):
        alone = simulate(sir(), times, method=method, parameters={"beta": betas[run]})
        np.testing.assert_array_equal(sweep.to_array()[:, run], alone.to_array())
    expected = scipy_solution(sir_slopes(2), [990, 10, 0], times)
    np.testing.assert_allclose(sweep.to_array()[:, -1], expected, rtol=1e-6, atol=1e-7)


@every_method
def test_tighter_tolerances_give_smaller_errors(method):
    exact = scipy_solution(sir_slopes(0.3), [990, 10, 0], [60])[:, 0]
    for rtol in (1e-4, 1e-7, 1e-10):
        result = simulate(sir(), [60], method=method, rtol=rtol, atol=rtol)
        np.testing.assert_allclose(result.to_array()[:, 0], exact, rtol=30 * rtol)


def test_rosenbrock_has_order_four():
    exact = scipy_solution(sir_slopes(0.3), [990, 10, 0], [60])[1, 0]
    errors = [
        abs(simulate(sir(), [60], method="rosenbrock", rtol=1, max_step=h).I.item() - exact)
        for h in (0.5, 0.25)
    ]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


SMOOTH = {
    "a": (
        "exp(-a) * (1 + cos(t)) + tanh(b)",
        lambda t, a, b, c: [mpmath.exp(-a) * (1 + mpmath.cos(t)) + mpmath.tanh(b)],
    ),
    "b": (
        "sin(a*b) - log(2 + c) / (1 + b^2)",
        lambda t, a, b, c: [mpmath.sin(a * b) - mpmath.log(2 + c) / (1 + b * b)],
    ),
    "c": (
        "atan(a) + sqrt(c) - c^p / 2 + (1 + t)^(-c)",
        lambda t, a, b, c: [mpmath.atan(a) + mpmath.sqrt(c) - c**1.5 / 2 + (1 + t) ** -c],
    ),
}


@every_method
def test_every_smooth_function_against_mpmath(method):
    model = Model(
        equations={name: text for name, (text, _) in SMOOTH.items()},
        parameters={"p": 1.5},
        initial={"a": 0.3, "b": -0.2, "c": 1},
    )
    exact = mpmath.odefun(lambda t, y: [f(t, *y)[0] for _, f in SMOOTH.values()], 0, [0.3, -0.2, 1])
    result = simulate(model, [1, 3], method=method, rtol=1e-11, atol=1e-12)
    expected = np.array([exact(1), exact(3)], dtype=float).T
    np.testing.assert_allclose(result.to_array(), expected, rtol=2e-9)


@pytest.fixture(scope="module")
def traps():
    """Independent compartments, each with a way to mislead a solver."""
    return Model(
        reactions={
            "by_table": "S -> V : v*S",
            "by_condition": "T -> V : (10 if 100 <= t < 100.1 else 0)*T",
            "weekly": "U -> V : (1 if t - 7*floor(t/7) < 0.01 else 0)*U",
            "bell": "W -> V : exp(-((t - 200)/0.01)^2)*W",
            "ramp": "-> X : (1 + tanh((t - 300)/0.001))/2",
            "tent": "-> Y : max(0, 1 - abs(t - 250)) + slope",
            "tenth": "I -> : 1/10*I",
            "root": "J -> : J^(1/2)",
            "pairs": "2 P -> Q : P**2",
            "new_a": "-> A : 1",
            "new_b": "-> B : 1",
            "meeting": "A -> B : A*B/(A + B)",
            "empty": "E -> F : E*F/(E + F)",
        },
        parameters={
            "v": {"times": [0, 100, 100.1], "values": [0, 10, 0]},
            "slope": {"times": [10, 20, 40], "values": [0, 2, 0], "interpolate": "linear"},
        },
        initial=dict.fromkeys("STUW", 1000)
        | dict.fromkeys("VXYQABEF", 0)
        | {"I": 100, "J": 100, "P": 9},
    )


@every_method
def test_traps(traps, method):
    result = simulate(traps, [0, 1, 10, 365], method=method)
    end = result.sel(time=365)
    assert pytest.approx(1000 / math.e, rel=1e-7) == end.S
    assert end["T"] == pytest.approx(1000 / math.e, rel=1e-7)
    assert pytest.approx(1000 * math.exp(-0.53), rel=1e-7) == end.U
    assert pytest.approx(1000 * math.exp(-0.01 * math.sqrt(math.pi)), rel=1e-7) == end.W
    assert pytest.approx(65, rel=1e-7) == end.X
    assert pytest.approx(31, rel=1e-7) == end.Y
    assert end.J == 0 and end.F == 0
    assert result.I.sel(time=10) == pytest.approx(100 / math.e, rel=1e-7)
    assert result.J.sel(time=10) == pytest.approx(25, rel=1e-7)
    assert result.P.sel(time=1) == pytest.approx(9 / 19, rel=1e-7)
    # A + B = 2t, which leaves one equation.
    expected = scipy_solution(lambda t, a: 1 - a * (1 - a / (2 * t)) if t else [1], [0], [10])
    assert result.A.sel(time=10) == pytest.approx(expected[0, 0], rel=1e-7)


def test_auto_agrees_with_dop853_from_an_empty_group():
    model = Model(
        reactions={"a": "-> S : 1", "b": "-> I : 1", "c": "S -> I : S*I/(S + I)"},
        initial={"S": 0, "I": 0},
    )
    auto, other = (simulate(model, [0.1, 1, 10], method=m).to_array() for m in ("auto", "dop853"))
    np.testing.assert_allclose(auto, other, rtol=1e-7)


def test_incidence_is_the_fall_in_susceptibles():
    result = simulate(sir(), [0, 7], outputs=["S", "infection"])
    assert result.infection.diff("time").item() == pytest.approx(43.1765, abs=1e-4)
    assert result.infection[1] == pytest.approx(990 - result.S[1].item(), rel=1e-12)


def test_mseir_matches_the_reference():
    stored = reference("mseir")["computed"]["ode"]
    result = simulate(symepi.load("mseir"), [float(t) for t in stored], rtol=1e-12, atol=1e-18)
    expected = np.array(list(stored.values()), dtype=float).T
    np.testing.assert_allclose(result.to_array(), expected, rtol=1e-9)


def test_auto_solves_robertson_and_stays_non_negative():
    model = Model(
        reactions={
            "a": "A -> B : k*A",
            "b": "2 B -> B + C : 3e7*B^2",
            "c": "B + C -> A + C : 1e4*B*C",
        },
        parameters={"k": 0.04},
        initial={"A": 1, "B": 0, "C": 0},
    )

    def slopes(t, y):
        a, b, c = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [c - a, a - b - c, b]

    times = np.logspace(-3, 5, 17)
    result = simulate(model, times)
    assert result.attrs["method"] == "bdf"
    expected = scipy_solution(slopes, [1, 0, 0], times, "Radau")
    np.testing.assert_allclose(result.to_array(), expected, rtol=1e-6, atol=1e-9)

    mixed = simulate(model, times, parameters={"k": [0, 0.04]})
    assert mixed.attrs["method"] == "taylor, bdf"
    np.testing.assert_array_equal(mixed.to_array()[:, 1], result.to_array())
    assert (mixed.A[0] == 1).all()


@every_method
def test_a_decayed_compartment_never_goes_negative(traps, method):
    loose = simulate(traps, np.linspace(0, 100, 3001), method=method, rtol=1e-2, atol=1e-12)
    assert loose.to_array().min() >= 0
    result = simulate(sir(), np.linspace(0, 5000, 999), method=method, parameters={"beta": 30})
    assert result.to_array().min() >= 0


@every_method
def test_the_step_limit_is_an_error(method):
    with pytest.raises(symepi.SimulationError, match="limit of 5 steps"):
        simulate(sir(), [500], method=method, max_steps=5)


def test_a_failed_run_spoils_no_other():
    model = Model(reactions={"growth": "-> X : k*X^2"}, parameters={"k": 1}, initial={"X": 1})
    rates = np.linspace(0, 0.4, 21)
    rates[3] = 1
    with pytest.raises(
        symepi.SimulationError, match=r"'growth'.* at t = (1|0\.9999|1\.0000).* in run 3"
    ) as caught:
        simulate(model, [0.5, 2], parameters={"k": rates})
    expected = 1 / (1 - np.outer(rates, [0.5, 2]))
    expected[3, 1] = np.nan
    np.testing.assert_allclose(caught.value.result.X, expected, rtol=1e-7)
    with pytest.warns(symepi.SymepiWarning, match="run 3"):
        kept = simulate(model, [0.5, 2], parameters={"k": rates}, on_failure="nan")
    assert kept.identical(caught.value.result)


def test_a_rate_that_is_not_finite_is_named():
    model = Model(
        reactions={"fine": "X -> : X", "odd": "-> Y : sqrt(2 - t) + 1/X"}, initial={"X": 1, "Y": 0}
    )
    with pytest.raises(symepi.SimulationError, match=r"'odd' is not finite .* t = 0, where X = 0"):
        simulate(model, [1], initial={"X": 0})
    with pytest.raises(
        symepi.SimulationError, match=r"'odd' is not finite .* t = 2, where X = 0.135"
    ):
        simulate(model, [3])


def test_kinks_in_the_state_go_to_dop853():
    model = Model(reactions={"care": "I -> R : min(I, 10)"}, initial={"I": 30, "R": 0})
    result = simulate(model, [5])
    assert result.attrs["method"] == "dop853"
    assert result.I.item() == pytest.approx(10 * math.exp(-3), rel=1e-6)
    with pytest.raises(symepi.ModelError, match="'care' is not a smooth"):
        simulate(model, [5], method="taylor")


@every_method
def test_an_outbreak_regrows_on_time_from_far_below_atol(method):
    closed = {"times": [0, 20, 1020], "values": [0.3, 0, 0.3]}
    times = [1020, 1500, 1600, 1700]
    result = simulate(sir(), times, method=method, parameters={"beta": closed})
    state = [990, math.log(10)]
    for beta, span in ((0.3, (0, 20)), (0, (20, 1020)), (0.3, (1020, 1700))):
        piece = solve_ivp(
            lambda t, y, b=beta: [-b * y[0] * np.exp(y[1]) / 1000, b * y[0] / 1000 - 0.1],
            span,
            state,
            dense_output=True,
            max_step=1,
            rtol=1e-10,
        )
        state = piece.y[:, -1]
    assert result.I[0] < 1e-40
    np.testing.assert_allclose(result.I, np.exp(piece.sol(times)[1]), rtol=0.02)
