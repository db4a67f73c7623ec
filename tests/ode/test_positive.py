"""Positivity, conservation and kept equilibria, at every step size."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import KINDS, Flow, RandomNetwork, networks
from scheme_support import POSITIVE, sirv, sirv_by_scipy, states
from scipy.stats import poisson

import symepi

every_scheme = pytest.mark.parametrize("method", POSITIVE)
steps = st.floats(-3, 6).map(lambda power: 10.0**power)
STEP_COUNTS = np.array([0.3, 1, 2, 2.5, 17.9, 60])

# Every flow that `networks` draws on three compartments, so one kernel runs them all.
ALL_FLOWS = [
    *(Flow(None, target, "constant", 0, 0.0) for target in range(3)),
    *(
        Flow(source, target, kind, partner, 0.0)
        for source, target, kind in itertools.product(range(3), (0, 1, 2, None), KINDS)
        for partner in range(1 if kind == "linear" else 3)
        if source != target
    ),
]
COMPLETE = RandomNetwork(tuple(ALL_FLOWS), (1.0, 1.0, 1.0)).model()


def run_on_complete(method, step, flows, initial):
    constants = np.zeros(len(ALL_FLOWS))
    for f in flows:
        partner = f.partner if f.kind in KINDS[1:] else 0
        constants[ALL_FLOWS.index(Flow(f.source, f.target, f.kind, partner, 0.0))] += f.constant
    # No flow takes more than 2 * 6 per head of a closed network; an open one may need the cut.
    options = {"nsfd": {"q": 0}, "nsfd-explicit": {"q": 100}}.get(method, {})
    simulator = symepi.Simulator(COMPLETE, method, step=step, **options)
    return simulator(step * STEP_COUNTS, constants, [*initial, 0][:3])[0]


@every_scheme
@pytest.mark.filterwarnings("ignore:Q did not bound")
@settings(max_examples=60)
@given(network=networks(compartments=3), step=steps)
def test_random_networks_stay_positive_and_conserve(method, network, step):
    found = run_on_complete(method, step, network.flows, network.initial)
    assert found.min() >= 0
    if network.closed:
        assert found.sum(axis=1) == pytest.approx(sum(network.initial), rel=1e-12)


@every_scheme
@settings(max_examples=40)
@given(network=networks(compartments=3), step=steps)
def test_random_networks_keep_their_equilibria(method, network, step):
    # A linear flow back for each flow, and a death for each birth, make x an equilibrium.
    x = np.array(network.initial) + 0.5
    flows = list(network.flows)
    for f in network.flows:
        rate, kind = f.rate(x), "constant" if f.target is None else "linear"
        flows.append(
            Flow(f.target, f.source, kind, 0, rate if f.target is None else rate / x[f.target])
        )
    found = run_on_complete(method, step, flows, x)[:2, : len(x)]
    assert found == pytest.approx(np.tile(x, (2, 1)), rel=1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["nsfd", "mprk43"])
@settings(max_examples=15)
@given(network=networks(closed=True, compartments=7, reactions=12), step=steps)
def test_random_networks_with_their_own_elimination(method, network, step):
    found = states(symepi.simulate(network.model(), step * STEP_COUNTS, method=method, step=step))
    assert found.min() >= 0
    assert found.sum(axis=1) == pytest.approx(sum(network.initial), rel=1e-12)


@every_scheme
@pytest.mark.parametrize("step", [1e-3, 0.1, 1, 50])
def test_totals_do_not_drift(method, step):
    found = sirv(method, np.linspace(0, 1000, 38), step, omega=0.01)
    assert found.min() >= 0
    assert found[:, :4].sum(axis=1) == pytest.approx(1000, rel=1e-13)


@pytest.mark.parametrize("method", ["mprk22", "mprk43"])
def test_adaptive_steps_follow_the_tolerance(method):
    times, values = np.linspace(0, 90, 31), {"swing": 0.5, "omega": 0.02}
    for rtol in (1e-3, 1e-6):
        found = sirv(method, times, options={"rtol": rtol}, **values)
        assert np.abs(found - sirv_by_scipy(times, **values)).max() < 10_000 * rtol
        assert found[:, :4].sum(axis=1) == pytest.approx(1000, rel=1e-13)
    pulse = sirv(method, [365], initial={"S": 1000, "I": 0}, by_table=10)
    assert pulse[0, 0] == pytest.approx(1000 / np.e, rel=1e-6)


CHAIN = symepi.Model(
    reactions={f"r{k}": f"X{k} -> X{k + 1} : X{k}" for k in range(79)},
    initial={f"X{k}": float(k == 0) for k in range(80)},
)


@pytest.mark.parametrize("method", ["mpe", "mprk22", "mprk43"])
def test_a_long_chain_starts_from_empty_compartments(method):
    for step in (0.1, 1, 50):
        found = states(symepi.simulate(CHAIN, [0.05, 20, 333, 1000], method=method, step=step))
        assert found.min() >= 0
        assert found.sum(axis=1) == pytest.approx(1, rel=1e-12)
    exact = poisson.pmf(np.arange(80), 2)
    errors = [
        np.abs(states(symepi.simulate(CHAIN, [2], method=method, step=h)) - exact).max()
        for h in (0.002, 0.001)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(POSITIVE[method], abs=0.2)


PATCHES = 60
TRAVEL = np.random.default_rng(1).uniform(0, 0.2, (PATCHES, PATCHES)) * (
    np.random.default_rng(2).random((PATCHES, PATCHES)) < 0.1
)
LOOPED = symepi.Model(
    strata={"patch": PATCHES},
    reactions={
        "infection": "S[p] -> I[p] : incidence[p]",
        "recovery": "I[p] -> S[p] : I[p] / 5",
        "travel": "I[p] -> I[q] : M[p,q] * I[p]",
    },
    define={"incidence[p]": "S[p] * I[p] / (S[p] + I[p])"},
    parameters={"M[patch,patch]": TRAVEL.tolist()},
    initial={"S[patch]": [100] * (PATCHES - 1) + [0], "I[patch]": [5] + [0] * (PATCHES - 1)},
)


def run_looped(method, times, step, **options):
    simulator = symepi.Simulator(LOOPED, method, ["S", "I", "infection"], step=step, **options)
    return simulator(times)[0]


def test_sparse_elimination_agrees_with_a_dense_solve():
    x, count = np.concatenate([[100.0] * (PATCHES - 1), [0, 5], np.zeros(PATCHES - 1)]), 0
    for _ in range(4):
        s, i = np.split(x, 2)
        force = np.diag(i / np.maximum(s + i, 1e-300))
        moves = TRAVEL.T - np.diag(TRAVEL.sum(axis=1) + 0.2)
        a = np.block([[-force, 0.2 * np.eye(PATCHES)], [force, moves]])
        x = np.linalg.solve(np.eye(2 * PATCHES) - 7 * a, x)
        count += 7 * force @ x[:PATCHES]
    assert run_looped("mpe", [28], 7)[0] == pytest.approx([*x, *count], rel=1e-11, abs=1e-12)


@pytest.mark.parametrize("method", ["nsfd-explicit", "mprk22", "mprk43"])
def test_looped_models(method):
    for step in (1, 1e6):
        found = run_looped(method, step * STEP_COUNTS, step)
        assert found.min() >= 0
        assert found[:, : 2 * PATCHES].sum(axis=1) == pytest.approx(5905, rel=1e-12)
    exact = run_looped("mprk43", [3], 0.001)
    errors = [np.abs(run_looped(method, [3], step) - exact).max() for step in (0.02, 0.01)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(POSITIVE[method], abs=0.25)


def test_pairs_keep_their_weighted_total():
    reactions = {"pairing": "2 X -> Y : X**2", "parting": "Y -> 2 X : k * Y"}
    model = symepi.Model(reactions=reactions, parameters={"k": 0}, initial={"X": 9, "Y": 0})
    assert symepi.simulate(model, [1], method="mprk43", step=1e-3)["X"] == pytest.approx(
        9 / 19, rel=1e-6
    )
    found = symepi.simulate(model, [3, 100], method="mprk43", step=7, parameters={"k": 2})
    assert (found["X"] + 2 * found["Y"]).values == pytest.approx(9, rel=1e-14)


def test_rates_that_are_not_plain_products():
    model = symepi.Model(
        reactions={
            "births": "-> S : 1",
            "imports": "-> I : 1",
            "infection": "S -> I : S * I / (S + I)",
            "treatment": "I -> R : min(I, 0.5) + (1 - exp(-I)) + I**(1/2)",
            "exchange": "R -> V : 2 * R - V",
            "crowding": "-> V : V * (1 - V / 3)",
            "loss": "V -> : -log(1 - p) * V",
        },
        parameters={"p": 0.3},
        initial={"S": 0, "I": 0, "R": 0, "V": 0},
    )
    exact = states(symepi.simulate(model, [1, 8], method="dop853", rtol=1e-10))
    assert states(symepi.simulate(model, [1, 8], method="mprk43", step=1e-3)) == pytest.approx(
        exact, rel=1e-4
    )
    assert states(symepi.simulate(model, [50, 1e4], method="mprk43", step=100)).min() > 0


@every_scheme
@pytest.mark.parametrize(
    ("reaction", "message"),
    [
        ("S -> V : 10", "'dosing' does not vanish with S"),
        ("S + D -> V : S * D", "'dosing' takes from several compartments"),
    ],
)
def test_refusals_name_the_reaction(method, reaction, message):
    model = symepi.Model(reactions={"dosing": reaction}, initial={"S": 5, "V": 0, "D": 3})
    with pytest.raises(symepi.ModelError, match=message):
        symepi.simulate(model, [1], method=method, step=1)


@pytest.mark.parametrize(
    ("method", "step"), [*((name, 0.5) for name in POSITIVE), ("mprk22", None)]
)
def test_a_rate_that_turns_negative_is_an_error(method, step):
    for values, name in (({"gamma": -0.1}, "recovery"), ({"swing": 2}, "infection")):
        with pytest.raises(symepi.SimulationError, match=f"negative rate of '{name}'"):
            sirv(method, [20], step, **values)
