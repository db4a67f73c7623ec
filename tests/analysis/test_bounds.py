"""Positivity, the invariant region, global stability, the splitting and Euler's threshold."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from networks import networks
from support import reference, sir

import symepi
from symepi import Model, ModelError, analyze


def test_an_empty_source_is_named():
    analysis = analyze(Model(reactions={"jab": "S -> V : 10"}, initial={"S": 5, "V": 0}))
    claim = analysis.positivity
    assert (claim.verdict, claim.reaction, claim.point["S"]) == ("fails", "jab", 0)
    with pytest.raises(ModelError, match="'jab' does not vanish with S"):
        _ = analysis.splitting


@pytest.mark.parametrize(
    ("reactions", "verdict"),
    [
        ({"a": "-> S : 3", "b": "S -> V : 2"}, "holds"),
        ({"a": "S -> V : S*(1 + 0.5*cos(t))"}, "holds"),
        ({"a": "S -> V : 10 if S > 0 else 0"}, "holds"),
        ({"a": "S -> V : min(10, S)"}, "holds"),
        ({"a": "S -> V : S*(1 + 2*cos(t))"}, "undecided"),
        ({"a": "S -> V : S*(1 - 2)"}, "fails"),
    ],
)
def test_the_boundary_test(reactions, verdict):
    model = Model(reactions=reactions, initial={"S": 5, "V": 0})
    assert analyze(model).positivity.verdict == verdict


def test_a_compartment_left_implicit_bounds_the_others():
    analysis = analyze(symepi.load("sirs"))
    assert analysis.positivity
    assert [str(bound) for bound in analysis.region.bounds] == ["i + s <= n"]


def test_the_region_of_seircv():
    S, E, I, R, C, V, Lambda, mu, xi, sigma = sympy.symbols("S E I R C V Lambda mu xi sigma")
    region = analyze(symepi.load("seircv")).region
    assert {bound.total: bound.limit for bound in region.bounds} == {
        S + E + I + R + C: Lambda / mu,
        V: xi * Lambda / (sigma * mu),
    }
    assert region.bounded


def test_a_start_outside_the_region_has_its_own_threshold():
    reactions = {"a": "-> S : 1", "b": "S -> : S", "c": "S -> I : 4*S*I", "d": "I -> : I"}
    analysis = analyze(Model(reactions=reactions, initial={"S": 2, "I": 1}))
    assert not analysis.region.contains_start
    assert (analysis.euler_threshold.value, analysis.euler_threshold.from_start) == (1 / 5, 1 / 13)


def test_a_law_that_rests_on_the_rates():
    reactions = {"b": "-> S : m*(S + I)", "s": "S -> : m*S", "i": "I -> : m*I", "c": "S -> I : S*I"}
    model = Model(reactions=reactions, parameters={"m": 0.5}, initial={"S": 3, "I": 1})
    (law,) = analyze(model).conservation_laws
    assert (dict(law.weights), law.total) == ({"S": 1, "I": 1}, 4)
    assert analyze(model).equilibria[1].state == {"S": 0.5, "I": 3.5}


def test_global_stability_by_comparison():
    assert analyze(symepi.load("mseir")).r0_value == pytest.approx(
        float(reference("mseir")["computed"]["R0"]), rel=1e-13
    )
    assert analyze(symepi.load("mseir")).global_stability
    assert analyze(symepi.load("sis")).global_stability.verdict == "fails"
    assert analyze(symepi.load("siv"), {"beta": 3}).global_stability.verdict == "undecided"
    assert analyze(symepi.load("siv"), {"beta": 1}).global_stability


def test_growth_stays_in_b():
    I, W, k = sympy.symbols("I W k")
    reactions = {"burst": "I -> 3 W : k*I", "logistic": "-> W : W*(1 - W)"}
    split = analyze(
        Model(reactions=reactions, parameters={"k": 2}, initial={"I": 1, "W": 0})
    ).splitting
    assert sympy.Matrix([[-k, 0], [k, -W]]) == split.A
    assert sympy.Matrix([0, 2 * k * I + W]) == split.b


def test_h_of_sir_in_a_population_that_is_a_sum():
    model = sir(parameters={"beta": 0.3, "gamma": 0.1}, define={"N": "S + I + R"})
    assert analyze(model).euler_threshold.value == pytest.approx(1 / 0.3)


@settings(max_examples=15)
@given(networks())
def test_random_networks(network):
    analysis, chance = analyze(network.model()), np.random.default_rng(0)
    assert analysis.positivity
    x = chance.random(len(network.names))
    values = network.keys["parameters"] | dict(zip(network.names, x, strict=True))
    split = analysis.splitting
    a, b = (np.array(part.subs(values), dtype=float) for part in (split.A, split.b))
    assert a @ x + b[:, 0] == pytest.approx(network.rhs(0, x), abs=1e-12)
    assert (a - np.diag(a.diagonal())).min() >= 0 <= b.min()
    assert a.sum(axis=0).max() < 1e-12
    if not analysis.region.bounded:
        return
    step = analysis.euler_threshold.value
    for _ in range(20):
        # A point on the outer faces, from which the flow must not lead outwards.
        x = chance.random(len(x)) ** 6
        rows = [[float(b.total.coeff(n)) for n in network.names] for b in analysis.region.bounds]
        for row, bound in zip(np.array(rows), analysis.region.bounds, strict=True):
            x[row > 0] *= bound.value / (row @ x)
        assert (np.array(rows) @ network.rhs(0, x) <= 1e-9).all()
        assert not np.isfinite(step) or (x + step * network.rhs(0, x)).min() >= -1e-9
