"""What SBML's elements mean, against libroadrunner and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sbml_support import Sbml, assert_close, by_roadrunner, by_scipy, decay

import symepi
from symepi.errors import SymepiWarning
from symepi.formats.sbml import read_sbml
from symepi.language.text import reaction_text
from symepi.model.model import system_of

TIMES = np.linspace(0, 2, 9)


def agrees(sbml, folder, ids):
    found = by_scipy(read_sbml(sbml.save(folder)), TIMES, ids.split())
    assert_close(found, by_roadrunner(sbml.text(), TIMES, ids.split()), 1e-7)


def reactions(sbml, folder):
    system = system_of(read_sbml(sbml.save(folder)))
    return {name: reaction_text(reaction) for name, reaction in system.reactions.items()}


def pair(*version, size=2.5):
    sbml = Sbml(*version).compartment(size=size).parameters(k=0.5, q=0.2)
    return sbml.species("A", initialConcentration=4).species("B", 1)


@pytest.mark.parametrize("version", [(2, 1), (2, 2), (2, 3), (2, 4), (2, 5), (3, 1), (3, 2)])
def test_every_level_and_version(version, tmp_path):
    model = read_sbml(decay(*version).save(tmp_path))
    assert (model.compartments, model.parameters) == (("A", "B"), ("k", "c"))
    assert_close(by_scipy(model, TIMES, ["A"]), {"A": 10 * np.exp(-TIMES / 2)}, 1e-8)


@pytest.mark.parametrize(
    ("law", "rate"),
    [
        ("c * k * A", "k * A"),
        ("c * k * A * B", "k * A * B / c"),
        ("c * k * A * B / (A + B)", "k * A * B / (A + B)"),
        ("c * (k * A + q)", "k * A + q * c"),
        ("c * (k * A + q * A^2)", "k * A + q * A^2 / c"),
        ("c * k * min(A, B)", "k * min(A, B)"),
        ("c * piecewise(k * A, A > B, 0)", "k * A if A > B else 0"),
    ],
)
def test_sizes_cancel(law, rate, tmp_path):
    assert reactions(pair().reaction("J", {"A": 1}, {"B": 1}, law), tmp_path) == {
        "J": f"A -> B : {rate}"
    }


LAWS = st.recursive(
    st.sampled_from(["A", "B", "c", "k", "2"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *(f"({{0}} {op} {{1}})" for op in "+*/"),
                "abs({0} - 3 * {1}) + k",
                "({0})^2",
                "({0})^-1",
                "sqrt({0})",
                "max({0}, {1})",
                "piecewise({0}, {0} < 1.01 * {1}, {1})",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=12,
)


@given(LAWS)
def test_cancelling_keeps_the_value(tmp_path_factory, law):
    sbml = pair().parameters(y=None).assign("y", f"c * ({law})")
    agrees(sbml, tmp_path_factory.mktemp("law"), "y")


def test_another_size_scales_concentrations(tmp_path):
    small, large = (pair(size=v).reaction("J", {"A": 2}, {"B": 1}, "c * k * A^2") for v in (1, 7))
    model = read_sbml(small.save(tmp_path)).replace(parameters={"c": 7})
    expected = by_roadrunner(large.text(), TIMES, ["A", "B"])
    assert_close(by_scipy(model, TIMES, ["A", "B"]), expected, 1e-7)


def test_a_reversible_law_is_split(tmp_path):
    sbml = pair().reaction("J", {"A": 2}, {"B": 1}, "c * (k * A^2 - q * B)", reversible=True)
    assert reactions(sbml, tmp_path) == {
        "J": "2 A -> B : k * A^2 / c",
        "J_reverse": "B -> 2 A : q * B",
    }
    agrees(sbml, tmp_path, "A B")


@pytest.mark.parametrize("law", ["(1 - q) * k * A * B", "k * A * B * (1 - B / 9)", "k * (B - A)"])
def test_another_difference_is_not_split(law, tmp_path):
    sbml = pair().reaction("J", {"A": 1}, {"B": 1}, law, reversible=True)
    assert list(reactions(sbml, tmp_path)) == ["J"]


def test_local_parameters_shadow_and_are_renamed_only_on_a_clash(tmp_path):
    sbml = pair().reaction("up", {"A": 1}, {"B": 1}, "k * A * B * own", {"k": 3, "own": 0.1})
    sbml.reaction("down", {"B": 1}, {}, "k * A * B", {"A": 0.7})
    parameters = read_sbml(sbml.save(tmp_path)).parameters
    assert parameters == ("k", "q", "c", "k_up", "own", "A_down")
    agrees(sbml, tmp_path, "A B")


def test_reserved_ids_gain_an_underscore(tmp_path):
    sbml = Sbml().compartment().species("t", 1).parameters(run=2, **{"if": 0.5})
    sbml.reaction("bound", {"t": 1}, {}, "run * if * t * time")
    assert reactions(sbml, tmp_path) == {"bound_": "t_ -> : run_ * if_ * t_ * t / c"}


def test_names_become_descriptions(tmp_path):
    sbml = (
        Sbml().compartment().species("S", 1, name="Susceptible  people").species("I", 1, name="I")
    )
    quantities = system_of(read_sbml(sbml.save(tmp_path))).compartments
    assert [q.description for q in quantities.values()] == ["Susceptible people", ""]


def test_boundary_constant_and_ruled_species_are_amounts(tmp_path):
    sbml = pair().species("X", initialConcentration=3, boundaryCondition=True)
    sbml.species("K", 2, constant=True).species("T").assign("T", "A + B")
    sbml.reaction("J", {"X": 1, "A": 1}, {"B": 1}, "k * X * A * K / T")
    assert read_sbml(sbml.save(tmp_path)).compartments == ("A", "B")
    agrees(sbml, tmp_path, "A B X K T")


@pytest.mark.parametrize("rule", ["drive", "assign"])
def test_a_growing_compartment(rule, tmp_path):
    sbml = Sbml().compartment(size=2, constant=False).species("A", initialConcentration=3)
    sbml.species("R", initialConcentration=1).drive("R", "0.5")
    sbml.species("X", initialConcentration=1, boundaryCondition=True)
    sbml.species("H", 1, hasOnlySubstanceUnits=True).drive("H", "X")
    getattr(sbml, rule)("c", "1" if rule == "drive" else "2 + time")
    sbml.reaction("J", {"A": 1}, {}, "A")
    size = 2 + TIMES
    expected = {"A": 12 / size, "R": (1 + TIMES / 2) * size, "X": 2, "H": 1 + 2 * np.log(size / 2)}
    assert_close(by_scipy(read_sbml(sbml.save(tmp_path)), TIMES, list(expected)), expected, 1e-8)


@pytest.mark.parametrize("version", [(2, 4), (3, 1)])
def test_a_compartment_without_dimensions(version, tmp_path):
    sbml = Sbml(*version).compartment(size=None, spatialDimensions=0).species("A", 3)
    assert reactions(sbml.reaction("J", {"A": 1}, {}, "2 * A"), tmp_path) == {"J": "A -> : 2 * A"}


def test_an_initial_assignment_is_computed_once(tmp_path):
    sbml = pair().parameters(A0=None, twice=None, late=None, clock=None)
    sbml.initialize("A0", "A").initialize("twice", "2 * A0").initialize("B", "twice + J")
    sbml.assign("clock", "time + 1").initialize("late", "clock")
    agrees(sbml.reaction("J", {"A": 1}, {"B": 1}, "k * A * late"), tmp_path, "A B A0 twice late")


def test_one_conversion_factor_scales_the_rate(tmp_path):
    sbml = pair().reaction("J", {"A": 1}, {"B": 2}, "c * k * A")
    sbml.model.setConversionFactor("q")
    assert reactions(sbml, tmp_path) == {"J": "A -> 2 B : q * k * A"}
    agrees(sbml, tmp_path, "A B")


def test_conversion_factors_that_differ(tmp_path):
    sbml = pair().species("C", 0, conversionFactor="k").reaction("J", {"A": 1}, {"C": 2}, "A")
    sbml.model.setConversionFactor("q")
    with pytest.warns(SymepiWarning, match="split by species"):
        agrees(sbml, tmp_path, "A C")


def test_stoichiometry_as_a_formula(tmp_path):
    old = pair(2, 4).reaction("J", {"A": "3 - 2"}, {"B": "1 + time"}, "1")
    new = pair().reaction("J", {"A": 1}, {"B": ("n", 1)}, "1").drive("n", "1")
    for sbml in (old, new):
        with pytest.warns(SymepiWarning, match="split by species"):
            found = by_scipy(read_sbml(sbml.save(tmp_path)), TIMES, ["A", "B"])
        assert_close(found, {"A": 10 - TIMES, "B": 1 + TIMES + TIMES**2 / 2}, 1e-8)


def test_odd_stoichiometries(tmp_path):
    sbml = pair().species("C", 1).reaction("J", {"A": ("n", 0.5), "B": -2}, {"C": 0}, "n * c * A")
    assert reactions(sbml, tmp_path) == {"J": "0.5 A -> 2 B : n * A"}
    third = pair(2, 4).reaction("J", {"A": "1/3"}, {}, "1")
    assert reactions(third, tmp_path) == {"J": "0.3333333333333333 A -> : 1"}


def test_rate_of(tmp_path):
    sbml = Sbml().compartment(size=2, constant=False).drive("c", "1").species("A", 8)
    sbml.parameters(k=3, x=1, y=None, z=None).drive("x", "-x").reaction("J", {"A": 2}, {}, "1")
    sbml.assign("y", "rateOf(A)").assign("z", "rateOf(x) + rateOf(k) + rateOf(c)")
    expected = {"y": -12 / (2 + TIMES) ** 2, "z": 1 - np.exp(-TIMES)}
    assert_close(by_scipy(read_sbml(sbml.save(tmp_path)), TIMES, ["y", "z"]), expected, 1e-8)


def test_rate_of_as_level_2_writes_it(tmp_path):
    sbml = decay(2, 4).function("slope", "lambda(a, NaN)").parameters(y=None)
    sbml.model.getFunctionDefinition(0).setAnnotation(
        '<symbols xmlns="http://sbml.org/annotations/symbols" '
        'definition="http://en.wikipedia.org/wiki/Derivative"/>'
    )
    found = by_scipy(read_sbml(sbml.assign("y", "slope(A)").save(tmp_path)), TIMES, ["y"])
    assert_close(found, {"y": -2.5 * np.exp(-TIMES / 2)}, 1e-8)


def test_a_species_may_start_below_zero(tmp_path):
    agrees(pair().species("C", -2).reaction("J", {"A": 1}, {"C": 1}, "k * A"), tmp_path, "A C")


def test_rules_and_events_without_formulas_have_no_effect(tmp_path):
    sbml = decay().assign("k", None).drive("A", None).initialize("B", None).event(None, {"A": 1})
    sbml.model.createAlgebraicRule()
    assert reactions(sbml, tmp_path) == {"J": "A -> B : k * A"}


def test_assumptions_are_announced(tmp_path):
    sbml = Sbml().compartment(size=None).species("A", 1).parameters(unused=None)
    sbml.reaction("J", {"A": 1}, {}, "A").reaction("idle", {"A": 1}, {}, None)
    sbml.model.createConstraint().setMath(sbml.model.getReaction(0).getKineticLaw().getMath())
    with pytest.warns(SymepiWarning) as caught:
        assert read_sbml(sbml.save(tmp_path)).parameters == ("c",)
    for warning, words in zip(caught, ["taken as 0", "taken as 1", "not checked"], strict=True):
        assert words in str(warning.message)


def lawless():
    sbml = decay()
    sbml.model.getReaction(0).unsetKineticLaw()
    return sbml


@pytest.mark.parametrize(
    ("sbml", "cause"),
    [
        (decay().drive("c", "1").event("time > 1", {"A": "B"}, delay="k"), "delayed concentration"),
        (decay(3, 1).reaction("F", {"A": 1}, {}, "A", fast=True), "fast reaction"),
        (decay().drive("A", "1"), "'A' is set by a rule"),
        (decay().assign("k", "1").drive("k", "1"), "'k' is given twice"),
        (decay().parameters(A=1), "'A' is given twice"),
        (decay().species("C"), "'C' has no value"),
        (decay().parameters(q=None).initialize("k", "q"), "'q' has no value"),
        (decay().reaction("F", {"a": 1}, {}, "1"), "no species 'a'"),
        (decay().assign("k", "time").initialize("B", "rateOf(k)"), "rateOf is not supported"),
        (lawless(), "no kinetic law"),
    ],
)
def test_refusals_name_the_cause_and_the_line(sbml, cause, tmp_path):
    with pytest.raises(symepi.ModelError, match=cause) as caught:
        read_sbml(sbml.save(tmp_path))
    assert "model.xml, line " in str(caught.value)
