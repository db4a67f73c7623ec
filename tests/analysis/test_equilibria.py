"""Equilibria, bifurcations, branches and basins, against the reference and closed forms."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from networks import networks
from scipy import integrate
from support import reference, sir

import symepi
from symepi import Model, ModelError, analyze


@pytest.fixture(scope="module")
def siv():
    return analyze(symepi.load("siv"))


def seircv(case):
    data = reference("seircv")["computed"]["cases"][case]
    return analyze(symepi.load("seircv"), data["parameters"]), data


def exact(values):
    return {sympy.Symbol(name): sympy.Rational(str(value)) for name, value in values.items()}


def test_siv_has_three_equilibria(siv):
    expected = reference("siv")["computed"]["equilibria"].values()
    assert siv.equilibria_complete
    assert [e.stable for e in siv.equilibria] == [True, False, True]
    for found, known in zip(siv.equilibria, expected, strict=True):
        assert [found.state[name] for name in "SVI"] == pytest.approx(known["S_V_I"], rel=1e-12)
        assert found.eigenvalues == pytest.approx([z for z in known["eigenvalues"] if z != -0.03])
    assert siv.nsfd_q == pytest.approx(0.776974960537, rel=1e-11)
    assert [bool(each.claim) for each in siv.routh_hurwitz] == [True, False, True]
    assert siv.global_stability.verdict == "fails"


def test_siv_bifurcates_backwards_from_a_fold(siv):
    values, found = exact(reference("siv")["parameters"]), siv.bifurcation
    assert (found.parameter, found.direction) == ("beta", "backward")
    assert found.a.subs(values) == sympy.Rational(220523, 32000)
    assert found.b.subs(values) == sympy.Rational(8, 35)
    assert found.critical.subs(values) == sympy.Rational(721, 160)
    assert found.w["V"].subs(values) == sympy.Rational(-549, 280)
    assert found.condition.subs(values)
    fold, crossing = siv.continuation().points
    assert (fold.kind, crossing.kind) == ("fold", "transcritical")
    assert fold.value == pytest.approx(3.565266106325, rel=1e-11)
    assert fold.state["I"] == pytest.approx(0.24335716529637, rel=1e-8)
    assert crossing.value == pytest.approx(721 / 160, rel=1e-10)
    assert [branch.endemic for branch in siv.continuation().branches] == [False, True]


def test_without_formulas_the_numbers_are_the_same(siv):
    numeric = analyze(siv.model, budget=0)
    assert numeric.equilibria_complete.verdict == "undecided"
    for found, known in zip(numeric.equilibria, siv.equilibria, strict=True):
        assert found.state == pytest.approx(known.state, rel=1e-9)
    assert float(numeric.bifurcation.a) == pytest.approx(220523 / 32000, rel=1e-8)
    assert float(numeric.bifurcation.b) == pytest.approx(8 / 35, rel=1e-8)
    assert numeric.bifurcation.condition is None


@pytest.mark.parametrize(
    "case", ["forward_below_threshold", "forward_endemic", "backward_bistable"]
)
def test_seircv(case):
    analysis, data = seircv(case)
    assert analysis.r0_value == pytest.approx(data["R0"], rel=1e-10)
    for found, known in zip(analysis.equilibria, data["equilibria"], strict=True):
        assert [found.state[name] for name in "SEIRCV"] == pytest.approx(known["state"], rel=1e-10)
        assert found.stable is known["stable"]
        assert found.eigenvalues == pytest.approx([complex(*z) for z in known["eigenvalues"]])
    found, values = (
        analysis.bifurcation_in("Lambda", right="I", left="E"),
        exact(data["parameters"]),
    )
    assert found.direction == case.split("_")[0]
    assert bool(found.condition.subs(values)) == (found.direction == "backward")
    written = [float(formula.subs(values)) for formula in (found.a, found.b, found.critical)]
    assert written == pytest.approx([data["a"], data["b"], data["Lambda_star"]], rel=1e-10)
    assert analysis.euler_threshold.value == pytest.approx(data["H"], rel=1e-10)
    assert float(analysis.euler_threshold.formula.subs(values)) == pytest.approx(data["H"])


def test_seircv_fold_and_endemic_polynomial():
    analysis, data = seircv("backward_bistable")
    fold = analysis.continuation("Lambda").points[0]
    assert (fold.kind, fold.r0) == ("fold", pytest.approx(0.794052092238, rel=1e-10))
    (form,) = analysis.endemic_forms
    roots = sympy.Poly(form.polynomial.subs(exact(data["parameters"]))).nroots()
    known = [e["state"]["SEIRCV".index(form.unknown)] for e in data["equilibria"][1:]]
    assert [float(root) for root in roots] == pytest.approx(known)


def test_a_vector_scaled_by_a_susceptible_keeps_the_direction(siv):
    flipped = siv.bifurcation_in("beta", right="V")
    assert flipped.direction == "backward"
    with pytest.raises(ModelError, match="the null vector is 0 at S"):
        siv.bifurcation_in("beta", left="S")


def test_the_closed_form_of_anguelovs_equilibrium():
    example = reference("seir_anguelov")["computed"]["endemic_example"]
    analysis = analyze(symepi.load("seir-anguelov"), example["parameters"])
    (form,) = analysis.endemic_forms
    found = [form.state[name].subs(exact(example["parameters"])) for name in "uxyz"]
    assert found == [sympy.Rational(value) for value in example["state"]]
    assert analysis.equilibria[1].stable


def test_closed_sir_has_a_continuum_and_no_bifurcation():
    analysis = analyze(sir())
    (line,) = analysis.equilibria
    assert (line.dimension, line.endemic, line.stable) == (1, False, False)
    assert "continuum" in line.description
    assert analysis.nsfd_q == pytest.approx(0.1)
    with pytest.raises(ModelError, match="not a simple eigenvalue"):
        _ = analysis.bifurcation


def test_rates_that_are_not_rational_are_searched_and_say_so():
    reactions = {"a": "S -> I : 3*S*I*exp(-I)", "b": "I -> S : I"}
    analysis = analyze(Model(reactions=reactions, initial={"S": 0.9, "I": 0.1}))
    infected = analysis.equilibria[1].state["I"]
    assert 3 * (1 - infected) * np.exp(-infected) == pytest.approx(1)
    assert "numerically" in analysis.equilibria_complete.reason


def test_roots_closer_than_any_search_would_tell_are_both_found():
    gap = "1e-24"
    close = Model(equations={"x": f"{gap} - (x - 1)**2"}, initial={"x": 1})
    found = sorted(e.state["x"] for e in analyze(close).equilibria)
    assert found == [1 - 1e-12, 1 + 1e-12]
    assert not analyze(Model(equations={"x": f"-{gap} - (x - 1)**2"}, initial={"x": 1})).equilibria


def test_a_hopf_point():
    """The Brusselator loses stability at b = 1 + a**2, to cycles of period 2*pi/a."""
    brusselator = Model(
        equations={"x": "a - (b + 1)*x + x**2*y", "y": "b*x - x**2*y"},
        parameters={"a": 2, "b": 3},
        initial={"x": 1, "y": 1},
    )
    found = analyze(brusselator).continuation("b", span=(1, 8))
    (point,), (branch,) = found.points, found.branches
    assert (point.kind, point.value, point.period) == (
        "hopf",
        pytest.approx(5),
        pytest.approx(np.pi),
    )
    assert branch.states["y"] == pytest.approx(branch.values / 2)
    clear = np.abs(branch.values - 5) > 1e-6
    assert (branch.stable == (branch.values < 5))[clear].all()


@pytest.mark.parametrize("name", ["siv", "seircv"])
def test_the_basin_boundary_separates_fates(name):
    values = (
        reference(name)["parameters"]
        if name == "siv"
        else seircv("backward_bistable")[1]["parameters"]
    )
    analysis = analyze(symepi.load(name), values)
    boundary = analysis.basin_boundary(y="I")
    assert boundary.is_slice is (name == "seircv")
    right = [f.subs(values) for f in analysis.equations.values()]
    field = sympy.lambdify([list(map(sympy.Symbol, boundary.states))], right)
    points = np.array(list(boundary.states.values())).T
    infected = list(boundary.states).index("I")
    inner = points[(points.min(axis=1) > 0.02) & (points[:, infected] > 0.02)]
    for point in inner[[0, len(inner) // 2, -1]]:
        ends = []
        for factor in (0.97, 1.03):
            start = point.copy()
            start[infected] *= factor
            start[0] -= (start - point).sum() * (name == "siv")
            run = integrate.solve_ivp(
                lambda t, x: field(x), (0, 5000), start, "LSODA", rtol=1e-9, atol=1e-12
            )
            ends.append(run.y[infected, -1])
        assert ends == pytest.approx([0, analysis.equilibria[-1].state["I"]], abs=1e-4)


def test_one_attractor_has_no_basin_boundary():
    with pytest.raises(ModelError, match="two stable equilibria"):
        analyze(symepi.load("sis")).basin_boundary()


@settings(max_examples=15)
@given(networks())
def test_random_networks(network):
    analysis = analyze(network.model())
    x = np.linspace(0.3, 1.1, len(network.names))
    values = network.keys["parameters"] | dict(zip(network.names, x, strict=True))
    steps = np.eye(len(x)) * 1e-6
    slopes = [(network.rhs(0, x + step) - network.rhs(0, x - step)) / 2e-6 for step in steps]
    assert (
        pytest.approx(np.array(slopes), abs=1e-7)
        == np.array(analysis.jacobian.subs(values), dtype=float).T
    )
    for law in analysis.conservation_laws:
        weights = [float(law.weights.get(name, 0)) for name in network.names]
        assert np.dot(weights, network.rhs(0, x)) == pytest.approx(0, abs=1e-12)
    read = np.abs(slopes).sum(axis=1) > 0
    for each in analysis.equilibria:
        state = np.array(list(each.state.values()))
        assert state.min() >= 0
        assert network.rhs(0, state)[read] == pytest.approx(0, abs=1e-10)
    # Where a solution comes to rest must be in the list, or on a continuum in it.
    end = integrate.solve_ivp(
        network.rhs, (0, 3000), network.initial, "LSODA", rtol=1e-10, atol=1e-13
    ).y[:, -1]
    if np.abs(network.rhs(0, end)).max() < 1e-11 and analysis.equilibria_complete:
        assert any(
            e.dimension or np.allclose(np.array(list(e.state.values()))[read], end[read], atol=1e-3)
            for e in analysis.equilibria
        )
