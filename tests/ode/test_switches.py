"""Switches on the state: located, held within a step, and slid along."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from stratified import built
from support import shared

import symepi

EXACT = [{}, pytest.param({"method": "tsit5"}, marks=pytest.mark.exhaustive)]
EXACT += [{"method": "rosenbrock"}, {"method": "rk4", "step": 0.05}]
EXACT += [pytest.param({"method": "bdf", "rtol": 1e-9}, marks=pytest.mark.exhaustive)]
TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12}


def model(*reactions, parameters=None, define=None, **initial):
    named = {f"r{k}": reaction for k, reaction in enumerate(reactions)}
    keys = {"parameters": parameters or {}, "define": define or {}, "initial": initial}
    return symepi.Model(reactions=named, **keys)


def at_end(result):
    return {name: result[name].values[-1] for name in result.data_vars}


def lockdown():
    reactions = "S -> I : beta*S*I/1e6", "I -> R : 0.1*I"
    define = {"beta": "0.05 if I > most else 0.3"}
    return model(*reactions, parameters={"most": 1e4}, define=define, S=1e6 - 10, I=10, R=0)


def sir(beta):
    return lambda t, y: [-beta * y[0] * y[1] / 1e6, (beta * y[0] / 1e6 - 0.1) * y[1]]


@pytest.mark.parametrize("options", [*EXACT, {"atol": 1e-3}])
def test_a_source_runs_dry(options):
    dry = model("S -> V : 100 if S > 0 else 0", "S -> I : 0.01*S", S=1000, V=0, I=0)
    result = symepi.simulate(dry, np.arange(51.0), **options)
    assert at_end(result)["V"] == pytest.approx(1e4 * math.log(1.1), rel=1e-7)
    assert at_end(result)["S"] == 0 and result.S.min() == 0
    np.testing.assert_allclose(result.S + result.V + result.I, 1000, rtol=1e-13)


@pytest.mark.parametrize(
    "first, second",
    [
        ("A > 1", "A <= 1"),
        ("A >= 1", "2*A <= 2"),
        pytest.param("A > 1", "A < 1", marks=pytest.mark.exhaustive),
        pytest.param("not A <= 1", "max(A - 1, 0) <= 0", marks=pytest.mark.exhaustive),
    ],
)
def test_the_next_in_line_takes_what_is_left(first, second):
    queue = model(
        f"A -> V : 2e5 if {first} else 0",
        f"B -> W : 2e5 if {second} and B > 1 else 0",
        "-> A : refill",
        parameters={"refill": 0},
        A=2e7,
        B=2e7,
        V=0,
        W=0,
    )
    end = at_end(symepi.simulate(queue, [300]))
    assert [end["A"], end["B"]] == pytest.approx([1, 1], abs=1e-6)
    if "max" not in second:
        end = at_end(symepi.simulate(queue, [200], parameters={"refill": 5e4}))
        assert end["A"] == pytest.approx(1, abs=1e-6)
        assert end["V"] + end["W"] == pytest.approx(200 * 2e5, rel=1e-12)


@pytest.mark.parametrize("options", EXACT)
def test_a_lockdown_slides_and_lets_go_at_the_right_time(options):
    def reached(t, y):
        return y[1] - 1e4

    reached.terminal = True
    rise = solve_ivp(sir(0.3), (0, 100), [1e6 - 10, 10], events=reached, **TIGHT)
    begin, left = rise.t[-1], rise.y[0, -1]
    end = begin + (left - 1e6 / 3) / 1000
    after = solve_ivp(sir(0.3), (end, 800), [1e6 / 3, 1e4], **TIGHT).y[:, -1]
    result = symepi.simulate(lockdown(), [300, 800], outputs=["S", "I", "beta"], **options)
    np.testing.assert_allclose(result.S, [719_600.19, after[0]], rtol=1e-7)
    np.testing.assert_allclose(result.I, [1e4, after[1]], rtol=1e-6)
    np.testing.assert_allclose(result.beta, [1e5 / 719_600.19, 0.3], rtol=1e-7)
    words = result.attrs["sliding"].split()
    assert " ".join(words[:-4]) == "the switch on I in 'r0'"
    assert [float(words[-3]), float(words[-1])] == pytest.approx([begin, end], rel=1e-7)


@pytest.mark.exhaustive
def test_auto_slides_in_a_stiff_model():
    reactions = ["S -> I : (0.05 if I > 1e4 else 0.3)*S*I/1e6", "I -> R : 0.1*I"]
    stiff = model(*reactions, "R -> Q : 1e5*R", "Q -> R : 1e5*Q", S=1e6 - 10, I=10, R=0, Q=0)
    result = symepi.simulate(stiff, [300])
    assert result.attrs["method"] == "bdf" and result.attrs["sliding"].endswith(" to 300")
    assert result.S.item() == pytest.approx(719_600.19, rel=1e-7)


def test_a_run_is_the_same_alone_among_others_and_in_pieces():
    times, most = np.arange(0, 801.0, 50), [5e3, 1e4, 1e6, 2e4, 3e4]
    sweep = symepi.simulate(lockdown(), times, parameters={"most": most}, threads=2)
    for run in (1, 4):
        alone = symepi.simulate(lockdown(), times, parameters={"most": most[run]})
        np.testing.assert_array_equal(sweep.I[run], alone.I)
    assert [line[:5] for line in sweep.attrs["sliding"].splitlines()] == [
        f"run {run}" for run in (0, 1, 3, 4)
    ]
    for options, rtol in (({}, 1e-6), ({"method": "rk4", "step": 0.3}, 1e-11)):
        whole = symepi.simulate(lockdown(), times, **options)
        first = symepi.simulate(lockdown(), times[:5], resumable=True, **options)
        rest = symepi.simulate(lockdown(), times[5:], resume=first)
        np.testing.assert_allclose(rest.I, whole.I[5:], rtol=rtol)
        assert " from 200 to " in rest.attrs["sliding"]


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "step": 20}])
def test_a_band_is_not_stepped_over(options):
    band = model(
        "S -> V : 0.005*S",
        "U -> W : 0.05*U if V >= 0.2 and V < top else 0",
        parameters={"top": 0.25},
        S=1,
        V=0,
        U=1,
        W=0,
    )
    tops = np.array([0.25, 0.2 + 1e-7])
    result = symepi.simulate(band, [1000], parameters={"top": tops}, **options)
    expected = 1 - ((1 - tops) / 0.8) ** 10
    np.testing.assert_allclose(result.W[:, 0], expected, rtol=2e-3 if options else 1e-6)


def test_a_threshold_that_a_peak_barely_passes_is_found():
    peak = model("A -> B : A", "B -> : B", "-> X : 1 if B > 0.36787 else 0", A=1, B=0, X=0)
    width = 2 * math.sqrt(2 * (1 - 0.36787 * math.e))
    assert at_end(symepi.simulate(peak, [50]))["X"] == pytest.approx(width, rel=1e-3)


def test_a_threshold_that_swings_faster_than_the_state_is_followed():
    swing = model("-> y : 1 if x < sin(2*pi*t) else 0", "x -> : 0*x", x=0.5, y=0)
    assert at_end(symepi.simulate(swing, [800]))["y"] == pytest.approx(800 / 3, rel=1e-10)


def test_adaptive_positive_schemes_slide_too():
    result = symepi.simulate(lockdown(), [300], method="mprk43", rtol=1e-7)
    assert [result.S.item(), result.I.item()] == pytest.approx([719_600.19, 1e4], rel=1e-5)


@pytest.mark.parametrize("options", [{"method": "mprk43"}, {"method": "mpe", "step": 0.1}])
def test_positive_schemes_refuse_to_wait_for_an_empty_source(options):
    with pytest.raises(symepi.ModelError, match="'vaccinate' asks whether another source"):
        symepi.simulate(priority(True), [1], **options)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ssa"},
        {"method": "tau-explicit", "step": 2},
        pytest.param({"method": "tau"}, marks=pytest.mark.exhaustive),
        pytest.param({"method": "hybrid"}, marks=pytest.mark.exhaustive),
    ],
)
def test_stochastic_runs_keep_their_total_as_a_source_runs_dry(options):
    dry = model("S -> V : 100 if S > 0 else 0", "S -> I : 0.01*S", S=1000, V=0, I=0)
    result = symepi.simulate(dry, np.arange(20.0), runs=50, seed=1, **options)
    assert (result.S + result.V + result.I == 1000).all() and result.S.min() == 0


def test_kinks_and_floors_are_located():
    rates = (
        "min(x, 1)",
        "max(x, 2)",
        "abs(x - 1.5)",
        "floor(x)",
        "ceil(2 - x)",
        "sqrt(max(0, 2 - x))",
    )
    reactions = [f"-> y{k} : {rate}" for k, rate in enumerate(rates)]
    ramp = model("-> x : 1", *reactions, x=0, **{f"y{k}": 0 for k in range(len(rates))})
    end = at_end(symepi.simulate(ramp, [3.5]))
    expected = [3.5, 3, 8.125, 3.125, 4.5, 2.5]
    assert list(end.values())[:-1] == pytest.approx(expected, rel=1e-12)
    assert end["y5"] == pytest.approx(2 / 3 * 2**1.5, rel=1e-7)


def test_a_floor_slides_between_two_of_its_levels():
    tiers = model("-> x : 2.5", "x -> y : floor(x)", x=0, y=0)
    result = symepi.simulate(tiers, [20], initial={"x": [0, 7.5, 3]})
    np.testing.assert_allclose(result.x, 3, rtol=1e-12)
    np.testing.assert_allclose(result.y[:, 0], [47, 54.5, 50], rtol=1e-12)


@pytest.mark.parametrize("method", ["auto", "rosenbrock"])
def test_a_curved_threshold_that_moves_is_followed(method):
    curve = model("-> x : 5 if x*x < 1 + t else 0", "x -> y : 0.5*x", x=1, y=0)
    result = symepi.simulate(curve, [30], method=method)
    assert at_end(result)["x"] == pytest.approx(math.sqrt(31), rel=1e-7)
    assert at_end(result)["y"] == pytest.approx((31**1.5 - 1) / 3, rel=1e-7)
    assert result.attrs["steps"] < 500


def test_swings_that_die_out_become_a_slide():
    seir = model(
        "S -> E : (0.05 if I > 2e3 else 0.3)*S*I/1e6",
        "E -> I : 0.2*E",
        "I -> R : 0.1*I",
        S=1e6 - 10,
        E=0,
        I=10,
        R=0,
    )
    state, time, beta = [1e6 - 10, 0, 10], 0.0, 0.3

    def slope(t, y):
        infected = beta * y[0] * y[2] / 1e6
        return [-infected, infected - 0.2 * y[1], 0.2 * y[1] - 0.1 * y[2]]

    def crossed(t, y):
        return y[2] - 2e3

    crossed.terminal = True
    while time < 115:
        crossed.direction = 1 if beta == 0.3 else -1
        piece = solve_ivp(slope, (time, 200), state, events=crossed, first_step=1e-4, **TIGHT)
        state, time, beta = piece.y[:, -1], piece.t[-1], 0.35 - beta
        beta = round(beta, 2)
    result = symepi.simulate(seir, [600])
    expected = [sum(state) - 3e3 - 200 * (600 - time), 1e3, 2e3]
    assert [result[name].item() for name in "SEI"] == pytest.approx(expected, rel=1e-6)


def priority(unrolled):
    keys = {
        "strata": {"age": 4},
        "reactions": {
            "vaccinate": "S[a] -> V[a] : 10 if S[a] > 0 and older[a] <= 0 else 0",
            "wane": "V[a] -> S[a] : w[a]*V[a]",
        },
        "define": {"older[age]": "sum(b, S[b] if b > age else 0)"},
        "parameters": {"w[age]": [0.01, 0.02, 0, 0.03]},
        "initial": {"S[age]": 100, "V[age]": 0},
    }
    return built(keys, unrolled)


@pytest.mark.parametrize("unrolled", [True, False])
def test_a_queue_over_strata_hands_on_its_doses_while_it_refills(unrolled):
    waning = np.array([0.01, 0.02, 0, 0.03])
    vaccinated, step = np.zeros(4), 2e-3
    expected = []
    for k in range(1, 40_001):
        vaccinated *= 1 - waning * step
        wanted = (100 - vaccinated)[::-1]
        vaccinated += np.diff(np.minimum(np.cumsum(wanted), 10 * step), prepend=0)[::-1]
        expected += [vaccinated.copy()] * (k % 5000 == 0)
    result = symepi.simulate(priority(unrolled), np.arange(10.0, 81, 10))
    np.testing.assert_allclose(result.V, expected, atol=0.02)
    np.testing.assert_allclose(result.S + result.V, 100, rtol=1e-12)
    assert "the switch on S[3] in 'vaccinate'" in result.attrs["sliding"]


def test_the_oldest_are_vaccinated_first():
    uk = symepi.load(shared("workloads", "models", "uk_priority.toml"))
    result = symepi.simulate(uk, np.arange(366.0))
    total = sum(result[name].values.reshape(366, -1).sum(axis=1) for name in result.data_vars)
    np.testing.assert_allclose(total, total[0], rtol=1e-12)
    begun, done = (result.V > 0).argmax("time").values, (result.S == 0).argmax("time").values
    assert (np.diff(begun) < 0).all() and (begun[:-1] == done[1:]).all()


def test_an_event_moves_a_run_off_its_threshold_and_back():
    keys = {
        "reactions": {"drain": "S -> V : 10 if S > 0 else 0", "fill": "-> S : 1"},
        "initial": {"S": 9, "V": 0},
        "events": {"more": {"at": 5, "set": {"S": 18}}, "none": {"at": 6, "set": {"S": 0}}},
    }
    result = symepi.simulate(symepi.Model(**keys), [4, 5.5, 10])
    np.testing.assert_allclose(result.S, [0, 13.5, 0], atol=1e-12)
    np.testing.assert_allclose(result.V, [13, 19, 28], rtol=1e-12)


def test_a_failure_names_the_switch():
    relay = symepi.Model(
        equations={"x": "v", "v": "-1 if x > 0 else 1"}, initial={"x": 1e-4, "v": 0}
    )
    with pytest.raises(symepi.SimulationError, match="the switch on x in") as caught:
        symepi.simulate(relay, [1000], max_steps=2000)
    assert "auto" not in str(caught.value)


@pytest.mark.exhaustive
def test_a_branch_that_is_not_taken_must_still_have_a_value():
    with pytest.raises(symepi.SimulationError, match="'r1' is not finite"):
        symepi.simulate(model("-> x : 1", "-> y : min(-9, -log(1 - x))", x=2, y=0), [3])


@pytest.mark.parametrize("unrolled", [pytest.param(True, marks=pytest.mark.exhaustive), False])
def test_sensitivities_cross_kinks_over_strata(unrolled):
    keys = {
        "strata": {"age": 3},
        "reactions": {"care": "I[a] -> R[a] : min(I[a], beds)"},
        "parameters": {"beds": 10},
        "initial": {"I[age]": [5, 20, 30], "R[age]": 0},
    }
    found = symepi.sensitivities(built(keys, unrolled), [5], outputs="I")
    queues = np.array([2.0, 3.0])
    expected = [0, *((1 - queues) * np.exp(queues - 6))]
    np.testing.assert_allclose(found.I.values.ravel(), expected, atol=1e-8)
    assert "by_differences" not in found.attrs


def test_sensitivities_cross_a_slide():
    found = symepi.Simulator(lockdown(), outputs="I").derivatives([300], by="most")[1]
    assert found.item() == pytest.approx(1, rel=1e-6)
