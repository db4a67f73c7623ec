"""Positive schemes on a model with an eliminated compartment, and the stability that nsfd keeps."""

from pathlib import Path

import numpy as np
import pytest

import symepi

FOLDER = Path(__file__).parents[1] / "reference" / "literature"
TIMES = [20, 50, 400]
VALUES = {"beta": 1.5, "gamma": 0.1, "mu": 0.01, "p": 0.3}
REDUCED = symepi.Model(
    equations={"I": "beta*(1 - I - R)*I - (gamma + mu)*I", "R": "p*mu + gamma*I - mu*R"},
    parameters=VALUES,
    initial={"I": 0.01, "R": 0.1},
)
FULL = symepi.Model(
    equations={
        "I": "beta*S*I - (gamma + mu)*I",
        "R": "p*mu + gamma*I - mu*R",
        "S": "(1 - p)*mu - beta*S*I - mu*S",
    },
    parameters=VALUES,
    initial={"I": 0.01, "R": 0.1, "S": 0.89},
)


def path(model, method, **options):
    found = symepi.simulate(model, TIMES, method=method, outputs=["I", "R"], **options)
    return found.to_array().values


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("nsfd", {"step": 20}),
        pytest.param("nsfd-explicit", {"step": 20}, marks=pytest.mark.exhaustive),
        pytest.param("mprk22", {}, marks=pytest.mark.exhaustive),
    ],
)
def test_the_steps_are_those_of_the_full_model(method, options):
    rel = 1e-12 if options else 1e-5
    assert path(REDUCED, method, **options) == pytest.approx(path(FULL, method, **options), rel=rel)


def test_the_rest_stays_non_negative_at_any_step():
    full = symepi.Model(
        equations={"I": "0.3*S*I/1000 - I/10", "R": "I/10 - R/100", "S": "R/100 - 0.3*S*I/1000"},
        initial={"I": 5, "R": 0, "S": 995},
    )
    found = path(symepi.load(FOLDER / "sirs_reduced.toml"), "mprk43", step=25)
    assert found == pytest.approx(path(full, "mprk43", step=25), rel=1e-12)


def test_a_run_goes_on_from_another_method():
    first = symepi.simulate(REDUCED, [20], resumable=True)
    there = REDUCED.replace(initial={name: first[name].item() for name in "IR"})
    rest = symepi.simulate(REDUCED, [60], method="mpe", step=20, resume=first)
    assert rest["I"].item() == symepi.simulate(there, [40], method="mpe", step=20)["I"].item()


def test_enclosures_hold_those_steps():
    bounds = symepi.enclose(REDUCED, TIMES, method="nsfd", step=20, q=1).to_array().values
    steps = path(REDUCED, "nsfd", step=20, q=1)
    assert bounds == pytest.approx(np.stack([steps] * 2, -1), rel=1e-9)


def test_a_start_beyond_the_limit_falls_back_to_it():
    start = {"initial": {"I": 2.0}}
    exact = path(REDUCED, "auto", **start)
    assert path(REDUCED, "mprk43", step=0.002, **start) == pytest.approx(exact, rel=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("groups", [2, 70])
def test_strata(groups):
    keys = {
        "strata": {"age": groups},
        "define": {"force[a]": "beta*sum(b, I[b])/N[a]"},
        "parameters": {"beta": 3, "N[age]": np.linspace(50, 90, groups).tolist()},
    }
    others = {"I[a]": "force[a]*S[a] - I[a]", "R[a]": "I[a] - R[a]/10"}
    initial = {"I[age]": 1, "R[age]": 0}
    reduced = {"I[a]": "force[a]*(N[a] - I[a] - R[a]) - I[a]"}
    found, expected = (
        path(symepi.Model(**keys, equations=others | own, initial=initial | more), "mpe", step=5)
        for own, more in (
            (reduced, {}),
            ({"S[a]": "R[a]/10 - force[a]*S[a]"}, {"S[a]": "N[a] - 1"}),
        )
    )
    assert found == pytest.approx(expected, rel=1e-10)


def test_nsfd_invents_no_attractor():
    start = {"S": 0.2851, "I": 0.0709, "R": 0.644}
    model = symepi.load(FOLDER / "liu_levin_iwasa.toml").replace(initial=start)
    found = symepi.simulate(model, [1e5], method="nsfd", step=10)
    assert found["I"].item() < 1e-100
    assert "raised" in found.attrs["q_origin"]
    with pytest.warns(symepi.SymepiWarning, match="changes the stability"):
        rests = symepi.simulate(
            model, [1e5], method="nsfd", step=10, q=symepi.analyze(model).nsfd_q
        )
    assert rests["I"].item() == pytest.approx(0.07084, abs=1e-5)


def test_a_slow_unstable_focus_stays_unstable():
    """Six compartments, for which the Q of the eigenvalues gives a spectral radius of 0.999994."""
    names = ["S", "I", "R1", "R2", "R3", "R4"]
    rates = ["1.2*S*I", "I", *(f"0.03*{name}" for name in names[2:])]
    moves = [f"{a} -> {b} : {r}" for a, b, r in zip(names, [*names[1:], "S"], rates, strict=True)]
    texts = [*moves, "-> S : 1e-5", *(f"{name} -> : 1e-5*{name}" for name in names)]
    model = symepi.Model(
        reactions={f"r{k}": text for k, text in enumerate(texts)},
        initial=dict.fromkeys(names, 0) | {"S": 0.99, "I": 0.01},
    )
    analysis = symepi.analyze(model)
    assert analysis.nsfd_q == pytest.approx(1.8159593)
    near = analysis.equilibria[1].state
    start = {**near, "I": near["I"] * 1.001, "S": near["S"] - near["I"] / 1000}
    found = symepi.simulate(model, np.linspace(0, 1e6, 999), method="nsfd", step=5, initial=start)
    assert np.ptp(found["I"].values[-100:]) > near["I"] / 10
