"""Kinds of model that papers use, against results worked by hand."""

import numpy as np
import pytest
import sympy

from symepi import Model, ModelError, analyze


def model(reactions, initial, mortal="", define=None, **parameters):
    listed = [*reactions, *(f"{name} -> : mu*{name}" for name in mortal)]
    named = {f"r{k}": text for k, text in enumerate(listed)}
    return Model(reactions=named, initial=initial, parameters=parameters, define=define or {})


def value(formula, **parameters):
    return float(formula.subs({sympy.Symbol(name): x for name, x in parameters.items()}))


RELAPSE = model(
    ["-> S : mu", "S -> I : beta*S*I", "I -> R : g*I", "R -> I : k*R"],
    {"S": 0.99, "I": 0.01, "R": 0},
    "SIR",
    **{"beta": 0.2, "mu": 0.02, "g": 0.5, "k": 0.1},
)
CHOLERA = Model(
    equations={
        "S": "n*(H - S) - a*S*B/(K + B)",
        "I": "a*S*B/(K + B) - r*I",
        "B": "(nb - mb)*B + e*I",
    },
    parameters={"a": 1, "n": 1e-4, "H": 1e4, "K": 1e6, "r": 0.2, "e": 10, "nb": 0.1, "mb": 0.43},
    initial={"S": 9999, "I": 1, "B": 0},
)
LATENT = model(["S -> E : 3*S*I", "E -> I : E", "I -> R : I"], {"S": 0.9, "E": 0, "I": 0.1, "R": 0})
ROSS = Model(
    equations={"x": "m*a*b*y*(1 - x) - r*x", "y": "a*c*x*(1 - y) - g*y"},
    parameters={"a": 0.3, "m": 2, "b": 0.5, "c": 0.5, "r": 0.05, "g": 0.1},
    initial={"x": 0.01, "y": 0},
)
BALANCED = model(
    ["-> S : birth*N", "S -> I : beta*S*I/N", "I -> R : g*I"],
    {"S": 999, "I": 1, "R": 0},
    "SIR",
    {"N": "S + I + R"},
    **{"beta": 0.2, "g": 0.5, "mu": 0.01, "birth": 0.01},
)


@pytest.mark.parametrize(
    ("given", "missing", "cause", "r0"),
    [
        (RELAPSE, "R", "also passes through R,", 0.2 * 0.12 / (0.02 * 0.62)),
        (CHOLERA, "B", "also passes through B,", 0.5 / 0.33),
        (LATENT, "E", "'r1' changes I even when no one is infected", 3),
    ],
)
def test_an_r0_that_leaves_out_a_carrier_is_refused(given, missing, cause, r0):
    with pytest.raises(ModelError, match=cause):
        _ = analyze(given, infected=["I"]).r0_value
    assert analyze(given, infected=["I", missing]).r0_value == pytest.approx(r0)


def test_a_biting_rate_enters_squared():
    found = analyze(ROSS).bifurcation
    other = {"m": 5, "b": 0.2, "c": 0.7, "r": 0.03, "g": 0.4}
    a = (0.03 * 0.4 / (5 * 0.2 * 0.7)) ** 0.5
    assert (found.parameter, found.direction, found.condition) == ("a", "forward", False)
    assert value(found.critical, **other) == pytest.approx(a)
    assert value(found.a, **other) == pytest.approx(-2 * 0.03 * (1 + a * 0.7 / 0.4))
    assert value(found.b, **other) == pytest.approx(2 * 0.03 / a)


def test_proportions_stay_below_one():
    assert [str(bound) for bound in analyze(ROSS).region.bounds] == ["x <= 1", "y <= 1"]
    assert analyze(ROSS).euler_threshold.value == pytest.approx(1 / 0.35)
    assert analyze(ROSS, {"a": 0.09}).global_stability


def test_no_condition_holds_only_where_the_critical_value_is_negative():
    assert analyze(CHOLERA).bifurcation.condition is sympy.false


def test_saturating_treatment_turns_the_bifurcation():
    treated = model(
        ["-> S : L", "S -> I : beta*S*I", "I -> : c*I/(1 + h*I)"],
        {"S": 100, "I": 20},
        "SI",
        **{"beta": 0.01, "L": 16, "mu": 0.1, "c": 2, "h": 2},
    )
    found = analyze(treated).bifurcation
    turn = 2.1**2 / (16 * 2)
    assert found.direction == "backward"
    for h in (0.99 * turn, 1.01 * turn):
        assert bool(found.condition.subs({"L": 16, "mu": 0.1, "c": 2, "h": h})) == (h > turn)


def test_a_capacity_far_from_the_disease_free_state_leaves_the_formulas_general():
    beds = model(
        ["-> S : L", "S -> I : beta*S*I", "I -> : min(k*I, beds)"],
        {"S": 400, "I": 30},
        "SI",
        **{"beta": 0.002, "L": 10, "mu": 0.02, "k": 1, "beds": 3},
    )
    beta, births, mu, k = sympy.symbols("beta L mu k")
    assert analyze(beds).r0 == beta * births / (mu * (k + mu))


def test_births_that_equal_deaths_by_value():
    analysis = analyze(BALANCED)
    (point,) = analysis.continuation("beta").points
    assert (point.kind, point.value) == ("transcritical", pytest.approx(0.51))
    # A smaller population stays smaller, so it never reaches this disease-free state.
    assert analysis.global_stability.verdict == "undecided"
    assert analysis.global_stability.dies_out
    assert not analyze(BALANCED, {"beta": 2}).global_stability.dies_out
    with pytest.raises(ModelError, match="not an equilibrium"):
        analyze(BALANCED, {"beta": 2}).bifurcation_in("mu")


def test_a_lesser_mode_of_two_groups_starts_no_branch():
    groups = Model(
        strata={"age": 2},
        reactions={
            "infection": "S[a] -> I[a] : beta*S[a]*sum(b, C[a,b]*I[b])",
            "recovery": "I[a] -> S[a] : I[a]",
        },
        parameters={"beta": 1, "C[age,age]": [[3, 1], [1, 3]]},
        initial={"S[age]": 0.9, "I[age]": 0.1},
    )
    assert [p.value for p in analyze(groups).continuation().points] == [pytest.approx(1 / 4)]


@pytest.mark.parametrize("strata", [False, True])
def test_strains_that_tie_each_keep_their_elasticities(strata):
    at = "[p]" * strata
    strains = {
        f"{kind}{k}": text
        for k in (1, 2)
        for kind, text in {
            "catch": f"S{at} -> I{k}{at} : b{k}*S{at}*I{k}{at}",
            "recover": f"I{k}{at} -> S{at} : (g{k} + mu)*I{k}{at}",
        }.items()
    }
    tied = Model(
        strata={"patch": 50} if strata else {},
        reactions=strains,
        parameters={"b1": 3, "b2": 3, "g1": 0.75, "g2": 0.75, "mu": 0.25},
        initial={name + "[patch]" * strata: 1 / 3 for name in ("S", "I1", "I2")},
    )
    analysis = analyze(tied)
    expected = {"b1": 1, "b2": 1, "g1": -0.75, "g2": -0.75, "mu": -0.25}
    assert analysis.elasticities == pytest.approx(expected, abs=1e-6)
    assert "elasticities of b1, b2, g1, g2 are those of the steeper side" in analysis.notes[-1]
    apart = analyze(tied, {"b2": 2.9})
    assert apart.elasticities == pytest.approx({"b1": 1, "g1": -0.75, "mu": -0.25}, abs=1e-6)
    assert not any("corner" in note for note in apart.notes)


def allee(spillover=(), **initial):
    reactions = ["-> S : S*(1 - S)*(S/0.2 - 1)", "S -> I : S*I", "I -> : 0.8*I", *spillover]
    return analyze(model(reactions, {"S": 1, "I": 0.01} | initial))


def test_positivity_does_not_call_a_net_growth_non_negative():
    claim = allee().positivity
    assert claim and "non-negative" not in claim.reason


def test_the_basin_boundary_passes_through_the_saddle_that_separates():
    # The full population is a saddle too, but only one of its ways out is non-negative.
    assert dict(allee().basin_boundary().saddle) == pytest.approx({"S": 0.2, "I": 0})


def test_a_stiff_model_has_a_basin_boundary():
    hosts = ["-> H : 1000", "H -> : 0.01*H*(1 + I)", "-> Q : 1e4*H", "Q -> : 1e4*Q"]
    found, plane = allee(hosts, H=1e5, Q=0).basin_boundary(), allee().basin_boundary()
    assert (found.x, found.y, found.is_slice) == ("S", "I", True)
    rising = plane.states["S"].argsort()
    inner = (found.states["S"] > 0.21) & (found.states["S"] < 0.5)
    expected = np.interp(found.states["S"][inner], *(plane.states[k][rising] for k in "SI"))
    assert inner.any() and found.states["I"][inner] == pytest.approx(expected, rel=0.02)
