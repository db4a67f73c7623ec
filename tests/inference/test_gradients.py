"""Forward and adjoint gradients against differences of SciPy's densities over plain simulations."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from networks import networks
from pytest import approx
from scipy import stats
from stratified import built, random_keys

import symepi
from symepi.inference import deterministic
from symepi.inference.deterministic import Deterministic

exhaustive = pytest.mark.exhaustive
TIGHT = {"rtol": 1e-12, "atol": 1e-12}


def gradient(way, model, data, estimate, **options):
    """By that way alone: a fallback would hide its faults."""
    fewest = dict.fromkeys((True, False), 0 if way == "adjoint" else 10**6)
    barred = Deterministic, "value", mock.Mock(side_effect=AssertionError)
    with mock.patch.dict(deterministic.FEWEST_FOR_ADJOINT, fewest), mock.patch.object(*barred):
        likelihood = symepi.Likelihood(model, data, estimate=estimate, **options)
        del likelihood._term._plan[0][1:]
        return likelihood.gradient()


def differences(model, data, estimate, width=1e-5, **options):
    likelihood = symepi.Likelihood(model, data, estimate=estimate, **TIGHT | options)
    steps = np.diag(width * np.maximum(np.abs(likelihood.values), 0.1))
    near, far = (likelihood(likelihood.values + k * steps) - likelihood() for k in (1, 2))
    return likelihood(), (4 * near - far) / (2 * steps.diagonal())


def agree(way, model, data, estimate, rel=2e-5, **options):
    value, found = gradient(way, model, data, estimate, **options)
    right_value, right = differences(model, data, estimate, **options)
    assert value == approx(right_value, rel=1e-6)
    assert found == approx(right, rel=rel, abs=1e-7 * np.abs(right).max() + 1e-8 * abs(value))


def outbreak(**changes):
    keys = {
        "reactions": {
            "infection": "S -> I : beta * steps * line * S * I / 1000",
            "recovery": "I -> R : gamma * I",
            "vaccination": "S -> R : nu * S if t >= opens else 0",
        },
        "parameters": {
            "R0": 3,
            "beta": "R0 / period",
            "period": 5,
            "gamma": "1 / period",
            "steps": {"times": [0, 8.5, 20], "values": [1, 0.6, 0.9]},
            "line": {"times": [-2, 7], "values": [1, 1.3], "interpolate": "linear", "period": 13},
            **{"nu": 0.02, "opens": 12.3, "share": 0.2, "day": 17.6, "rho": 0.4, "k": 8},
        },
        "initial": {"S": "1000 - I", "I": "5 * line", "R": 1},
        "events": {
            "campaign": {"at": ["day", 24], "set": {"S": "(1 - share) * S", "R": "R + share * S"}},
            "care": {"at": [0, 15, 30], "set": {"gamma": "gamma * (1 + steps * I / 900)"}},
        },
        "observations": {
            "cases": "negative_binomial(rho * steps * new(infection), k)",
            "immune": "normal(gamma * R, 1 + R / 10)",
        },
    }
    return {**keys, **{key: keys[key] | value for key, value in changes.items()}}


DAYS = {"t": [6, 3, 9, 9, 15, 16, 21, 24, 30], "cases": [9, 4, 20, 25, None, 8, 30, 12, 9]}
DAYS["immune"] = [5, None, 9, 9, 30, 40, 80, None, 150]
SMOOTH = ["R0", "period", "steps", "line", "nu", "share", "rho", "k", "R"]


@pytest.mark.parametrize(
    ("way", "options"),
    [
        ("forward", {}),
        ("adjoint", {}),
        pytest.param("adjoint", {"method": "tsit5"}, marks=exhaustive),
        pytest.param("forward", {"method": "rosenbrock"}, marks=exhaustive),
    ],
)
def test_across_tables_ties_and_events(way, options):
    agree(way, symepi.Model(**outbreak()), DAYS, SMOOTH, **options)


def test_times_that_are_estimated():
    agree("forward", symepi.Model(**outbreak()), DAYS, ["R0", "opens", "day"])


@exhaustive
def test_the_value_is_that_of_a_plain_simulation():
    model = symepi.Model(**outbreak() | {"define": MEANS})
    times = [0, 3, 6, 9, 15, 16, 21, 24, 30]
    means = symepi.simulate(model, times, outputs=[*MEANS, "R"]).sel(time=DAYS["t"])
    cases, immune = (np.array(DAYS[name], dtype=float) for name in ("cases", "immune"))
    terms = [
        stats.nbinom(8, 8 / (8 + means["expected"])).logpmf(cases),
        stats.norm(means["level"], 1 + means["R"] / 10).logpdf(immune),
    ]
    assert symepi.Likelihood(symepi.Model(**outbreak()), DAYS)() == approx(np.nansum(terms))


MEANS = {"expected": "rho * steps * new(infection)", "level": "gamma * R"}


@exhaustive
@pytest.mark.parametrize("way", ["forward", "adjoint"])
def test_across_kinks_of_the_state(way):
    model = symepi.Model(**outbreak(reactions={"recovery": "I -> R : gamma * min(I, 10 * k)"}))
    agree(way, model, DAYS, SMOOTH)


@pytest.mark.parametrize("level", [4.3, 5])
def test_a_located_switch_and_a_delayed_event(level):
    """X reaches the level at level / a; then its rate is b, and a delay later it doubles."""
    model = symepi.Model(
        equations={"X": "a if X < level else b"},
        parameters={"a": 2, "b": 0.5, "level": level, "lag": 1.2},
        initial={"X": 0},
        events={"double": {"when": "X > level", "delay": "lag", "set": {"X": "2 * X"}}},
        observations={"y": "normal(X, 1)"},
    )
    likelihood = symepi.Likelihood(model, {"t": [6], "y": [20]}, estimate=model.parameters)
    last = 2 * level + 0.5 * 1.2 + 0.5 * (6 - level / 2)
    slopes = np.array([0.5 * level / 4, 1.2 + 6 - level / 2, 2 - 0.25, 0.5])
    assert likelihood.gradient()[1] == approx((20 - last) * slopes, rel=1e-6)


@exhaustive
def test_the_adjoint_gives_way_at_rest():
    """At an equilibrium the steps grow without bound, though the derivatives still move."""
    model = symepi.Model(
        equations={"X": "a - b * X"},
        parameters={"a": 2, "b": 1},
        initial={"X": 2},
        observations={"y": "normal(X, 1)"},
    )
    with mock.patch.dict(deterministic.FEWEST_FOR_ADJOINT, {True: 0}):
        likelihood = symepi.Likelihood(model, {"t": [50], "y": [3]}, estimate=["a", "b"])
        assert likelihood.gradient()[1] == approx([1, -2])


@exhaustive
@settings(max_examples=3, phases=[Phase.generate])
@given(networks())
def test_random_networks(network):
    # No compartment starts empty, since at rest the adjoint gives way.
    initial = {name: x + 0.37 for name, x in zip(network.names, network.initial, strict=True)}
    model = network.model(initial=initial, observations={"y": "normal(X0 + new(r0), 1 + X1)"})
    data = {"t": [0.5, 1, 1, 3], "y": [1, 2, 0, 1.5]}
    for way in ("forward", "adjoint"):
        agree(way, model, data, [*model.parameters, *model.compartments])


@exhaustive
@pytest.mark.parametrize("seed", range(4))
def test_random_strata(seed):
    keys = random_keys(seed)
    entry = next(key for key in keys["define"] if key.startswith("force")).removeprefix("force")
    keys["observations"] = {f"y{entry}": f"normal(force{entry} + new(infection{entry}), 5 + total)"}
    model = built(keys, unrolled=False)
    data = symepi.simulate(model, [0.5, 1, 2, 4], outputs="y", seed=seed)
    agree("adjoint", model, data, [*model.parameters, "I", "W"], rel=1e-4)
