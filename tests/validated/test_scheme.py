"""The verified iterates of nsfd, and their sensitivities."""

from fractions import Fraction

import numpy as np
import pytest
from support import reference, sir

import symepi

STEPS = [1, 10, 100, 351]
ANGUELOV = {"times": [k / 10 for k in STEPS], "step": 0.1, "q": 0}


def assert_holds(bounds, digits):
    for (lower, upper), text in zip(bounds.values.tolist(), digits, strict=True):
        assert lower <= Fraction(text) <= upper


def test_the_iterates_of_anguelov_and_popova():
    stored = reference("seir_anguelov")["computed"]["iterates"]
    bounds = symepi.enclose(symepi.load("seir-anguelov"), method="nsfd", **ANGUELOV).to_array()
    for row, step in enumerate(STEPS):
        assert_holds(bounds[:, row], stored[str(step)])
    diameters = (np.diff(bounds.values)[..., 0] / bounds.values[..., 0]).max(axis=0)
    assert diameters[0] < 5.3e-15 and diameters[-1] < 2.6e-11


@pytest.mark.parametrize("relative", [False, True])
def test_their_sensitivities(relative):
    stored = reference("seir_anguelov")["computed"][f"d_state_d_{'log_' * relative}parameter"]
    model = symepi.load("seir-anguelov")
    bounds = symepi.enclose_sensitivity(model, relative=relative, **ANGUELOV).to_array()
    assert list(bounds["by"].values) == [*stored, "all together"]
    for row, step in enumerate(map(str, STEPS)):
        for name in stored:
            assert_holds(bounds.sel(by=name)[:, row], stored[name][step])
        sums = [sum(abs(Fraction(each[step][k])) for each in stored.values()) for k in range(4)]
        assert_holds(bounds.sel(by="all together")[:, row], sums)
    assert np.diff(bounds.values).max() < 1e-10


OPEN = symepi.Model(
    reactions={
        "birth": "-> S : 5 * (1 + sin(t))",
        "infection": "S -> I : beta * contact * S * I / N",
        "recovery": "I -> R : gamma * I",
    },
    define={"N": "S + I + R"},
    parameters={
        "beta": 0.5,
        "gamma": "1 / days",
        "days": 8,
        "contact": {"times": [0, 4.2, 9], "values": [1, 0.4, 0.8], "interpolate": "linear"},
    },
    initial={"S": "1000 - I", "I": 10, "R": 0},
    events={
        "campaign": {"at": 6.1, "set": {"S": "0.7 * S", "R": "R + 0.3 * S", "beta": "2 * beta"}}
    },
)
RUN = {"times": [0, 0.3, 1.5, 4.2, 6.1, 6.2, 20], "step": 0.75, "outputs": ["S", "I", "infection"]}


def simulated(**values):
    return symepi.simulate(OPEN, method="nsfd", **RUN, **values).to_array().values


@pytest.mark.parametrize("q", [0.4, None])
def test_it_is_the_scheme_that_simulate_runs(q):
    bounds = symepi.enclose(OPEN, method="nsfd", q=q, **RUN).to_array().values
    assert np.allclose(
        bounds, simulated(**{"q": q} if q else {})[..., None], rtol=1e-11, atol=1e-100
    )


@pytest.mark.exhaustive
def test_iterates_over_a_range():
    ranged = {"days": {"range": [6, 10]}}
    bounds = symepi.enclose(OPEN, method="nsfd", q=0.4, parameters=ranged, **RUN).to_array().values
    paths = simulated(q=0.4, parameters={"days": np.linspace(6, 10, 101)})
    low, high = paths.min(axis=1), paths.max(axis=1)
    assert np.all(bounds[..., 0] <= low + 1e-10) and np.all(high - 1e-10 <= bounds[..., 1])
    assert np.all(np.diff(bounds)[..., 0] <= 1.011 * (high - low) + 1e-9)


def test_sensitivities_pass_through_ties_and_events():
    bounds = symepi.enclose_sensitivity(OPEN, q=0.4, by=["days", "beta", "I"], **RUN).to_array()
    for section, name, value in [
        ("parameters", "days", 8),
        ("parameters", "beta", 0.5),
        ("initial", "I", 10),
    ]:
        below, above = (simulated(q=0.4, **{section: {name: value + d}}) for d in (-1e-6, 1e-6))
        slopes = (above - below)[..., None] / 2e-6
        assert np.allclose(bounds.sel(by=name).values, slopes, rtol=1e-5, atol=1e-5)


def test_refusals():
    with pytest.raises(symepi.ModelError, match="'recovery' switches with time"):
        symepi.enclose(sir(), [5], parameters={"gamma": "t > 2"}, method="nsfd", step=1, q=0)
    with pytest.raises(symepi.ModelError, match="limit of 500,000"):
        symepi.enclose(OPEN, **RUN | {"step": 1e-9}, method="nsfd", q=0)
    with pytest.raises(symepi.ModelError, match="'contact' is neither"):
        symepi.enclose_sensitivity(OPEN, by="contact", q=0, **RUN)
