import math

import numpy as np
import pytest
import sympy
from endemic import line, sirs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from support import sir

import symepi
from symepi.rare.result import escape_of

SIS = symepi.load("sis")


def sis_action(r0):
    return math.log(r0) - 1 + 1 / r0


@pytest.mark.parametrize("r0", [1.01, 1.2, 1.5, 3, 20])
def test_sis_has_its_closed_form(r0):
    escape = symepi.extinction(SIS, parameters={"beta": r0})
    assert abs(escape.action - sis_action(r0)) <= escape.action_error < 1e-6 * escape.action


def test_the_sis_path_is_the_flow_reversed():
    escape = symepi.extinction(SIS)
    path = escape.path
    i, times = path["I"].values, path["time"].values
    assert (i[0], i[-1], escape.exit) == (pytest.approx(1 / 3), 0, "disease-free boundary")
    np.testing.assert_allclose(path["S"] + path["I"], 1)
    np.testing.assert_allclose(np.gradient(i, times), i - 1.5 * i * (1 - i), atol=3e-4)


def test_siv_leaves_by_the_saddle():
    escape = symepi.extinction(symepi.load("siv"))
    assert escape.action == pytest.approx(0.00153690356, rel=1e-6)
    assert escape.exit == "saddle"
    last = escape.path.isel(time=-1)
    assert [last["V"], last["I"]] == pytest.approx([0.59453659575317, 0.17880595271104])


@pytest.mark.parametrize(
    ("up", "down", "ratio", "end"),
    [
        ("5*S*I**2", "I", lambda i: 5 * (1 - i) * i, (1 - 0.2**0.5) / 2),
        ("S*sqrt(I)", "I", lambda i: (1 - i) / i**0.5, 0),
        (
            "2*S*I",
            "I + min(2*I, 0.1)",
            lambda i: 2 * (1 - i) / (1 + min(2, 0.1 / i)),
            0.25 - 0.0125**0.5,
        ),
    ],
)
def test_one_dimension_matches_quadrature(up, down, ratio, end):
    escape = symepi.extinction(line(up, down))
    exact = quad(lambda i: math.log(ratio(i)), end, escape.endemic["I"], epsabs=1e-13)[0]
    assert escape.action == pytest.approx(exact, rel=1e-6)
    assert escape.path["I"][-1] == pytest.approx(end)


@settings(max_examples=3)
@given(st.lists(st.integers(6, 40), min_size=2, max_size=4))
def test_groups_of_unequal_susceptibility(tenths):
    """Clancy, "Persistence time of SIS infections in heterogeneous populations and networks"."""
    from scipy.optimize import brentq

    betas, count = 0.5 + np.array(tenths) / 10, len(tenths)
    model = symepi.Model(
        strata={"g": count},
        reactions={"up": "S[a] -> I[a] : b[a]*S[a]*sum(c, I[c])", "down": "I[a] -> S[a] : I[a]"},
        parameters={"b[g]": betas.tolist()},
        initial={"S[g]": 0.9 / count, "I[g]": 0.1 / count},
    )
    total = brentq(lambda d: np.mean(betas / (1 + betas * d)) - 1, 0, 1, xtol=1e-15)
    escape = symepi.extinction(model)
    assert escape.action == pytest.approx(np.log1p(betas * total).mean() - total, rel=1e-6)
    assert escape.path["I"].dims == ("time", "g")


def test_a_spiral_agrees_with_the_slope_of_the_times():
    escape = symepi.extinction(sirs(beta=8))
    turns = np.diff(np.sign(escape.path["I"].values[1:] - escape.endemic["I"])) != 0
    assert turns.sum() >= 3
    sizes = np.array([200, 300, 400])
    logs = np.array([symepi.extinction(sirs(beta=8), size).log_mean_time for size in sizes])
    terms = np.column_stack([sizes, np.ones(3), 1 / sizes])
    assert np.linalg.solve(terms, logs + np.log(sizes) / 2)[0] == pytest.approx(
        escape.action, rel=0.01
    )


def test_seircv_converges_under_refinement():
    coarse, fine = (symepi.extinction(symepi.load("seircv"), tolerance=t) for t in (1e-3, 1e-7))
    assert len(escape_of(fine).priced.curve.widths) > len(escape_of(coarse).priced.curve.widths)
    assert abs(coarse.action - fine.action) <= coarse.action_error < 3e-3 * fine.action
    assert fine.action_error < 1e-6 * fine.action


@pytest.mark.parametrize(
    ("keys", "action"),
    [
        (
            {"equations": {"S": "I - 1.5*S*I", "I": "1.5*S*I - I"}, "initial": {"S": 1, "I": 0}},
            sis_action(1.5),
        ),
        (
            {
                "reactions": {"a": "S -> I + C : 1.5*S*I/100", "b": "I -> S : I"},
                "initial": {"S": 90, "I": 10, "C": 0},
            },
            100 * sis_action(1.5),
        ),
        (
            {
                "reactions": {
                    "a": "S -> I : 2*S*I",
                    "b": "I -> S : I",
                    "c": "S -> J : 1.5*S*J",
                    "d": "J -> S : J",
                },
                "initial": {"S": 0.8, "I": 0.1, "J": 0.1},
            },
            sis_action(2),
        ),
    ],
    ids=["equations from no infected", "counts with a counter", "an excluded strain"],
)
def test_other_ways_to_write_sis(keys, action):
    assert symepi.extinction(symepi.Model(**keys)).action == pytest.approx(action, rel=1e-6)


def test_the_hamiltonian_and_the_local_cost():
    escape = symepi.extinction(SIS)
    i, p, beta, gamma = sympy.symbols("I p_I beta gamma")
    expected = beta * i * (1 - i) * (sympy.exp(p) - 1) + gamma * i * (sympy.exp(-p) - 1)
    assert sympy.expand(escape.hamiltonian - expected) == 0
    up, down, speed = 1.5 * 0.2 * 0.8, 0.2, -0.3
    tilt = (speed + math.sqrt(speed**2 + 4 * up * down)) / (2 * up)
    cost = speed * math.log(tilt) - up * (tilt - 1) - down * (1 / tilt - 1)
    assert escape.local_cost({"I": 0.2}, {"I": speed}) == pytest.approx(cost, rel=1e-10)
    assert escape.local_cost({"I": 1}, {"I": 0.1}) == math.inf
    assert escape.local_cost({"I": 1}, {"I": 0}) == pytest.approx(1)


def test_the_action_does_not_wait_for_the_time(monkeypatch):
    monkeypatch.delattr("symepi.rare.master.solve")
    assert symepi.extinction(SIS).action > 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: symepi.extinction(sir()), "no endemic equilibrium"),
        (lambda: symepi.extinction(SIS, parameters={"beta": 0.5}), "R0 = 0.5"),
        (lambda: symepi.extinction(symepi.load("sirs-seasonal")), "change with time"),
        (lambda: symepi.extinction(sir(events={"e": {"at": 1, "set": {"I": 5}}})), "with events"),
        (lambda: symepi.extinction(SIS, 0), "size"),
        (lambda: symepi.extinction(SIS, 1).mean_time, "no one infected"),
        (lambda: symepi.extinction(SIS, origin="here"), "'endemic' or 'initial'"),
        (lambda: symepi.extinction("sis"), "expected a Model"),
        (lambda: symepi.extinction(SIS).local_cost({"S": 1}, {"I": 0}), "each of I"),
        (lambda: symepi.extinction(SIS).outside_basin, "no saddle"),
        (lambda: symepi.extinction(SIS).cost(-1), "horizon"),
        (lambda: symepi.extinction(symepi.load("seircv")).cost(5), "one or two dimensions"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(symepi.ModelError, match=words):
        call()
