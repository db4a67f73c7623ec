"""Eliminated compartments, predators and other things that a model leaves to be read."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
from report_support import case_of, facts_of

import symepi
from symepi import Model, ModelError, analyze
from symepi.reporting.sections.bifurcation import direction

FOLDER = Path(__file__).parents[1] / "reference" / "literature"


def analysis_of(name):
    return analyze(symepi.load(FOLDER / f"{name}.toml"))


def equations(initial, parameters, define=None, **right):
    return Model(equations=right, initial=initial, parameters=parameters, define=define or {})


def reduced_sis(beta):
    parameters = {"beta": beta, "gamma": 1, "N": 100}
    return equations({"I": 50}, parameters, I="beta*(N - I)*I/N - gamma*I")


def test_a_bracket_is_not_multiplied_out():
    parameters = {"beta": 0.3, "v": 0.5, "gamma": 0.1}
    analysis = analyze(equations({"I": 0.01}, parameters, I="beta*(1 - v - I)*I - gamma*I"))
    assert analysis.r0_value == pytest.approx(1.5)
    assert [str(bound) for bound in analysis.region.bounds] == ["I <= 1 - v"]


def test_an_eliminated_compartment():
    analysis = analysis_of("sir_vaccinated_reduced")
    assert analysis.elasticities["beta"] == pytest.approx(1)
    assert [str(bound) for bound in analysis.region.bounds] == ["I + R <= 1"]
    assert "1 - I - R is read as the susceptibles" in analysis.notes[0]
    assert symepi.early_extinction(analysis.model, {"I": 1}) == pytest.approx(0.336667, abs=1e-6)


def test_the_jumps_are_those_of_the_full_model():
    def rises(n):
        return mpmath.mpf(2 * n * (100 - n)) / 100

    def time_down(n):
        return (1 + rises(n) * (time_down(n + 1) if n < 100 else 0)) / n

    exact = float(sum(map(time_down, range(1, 51))))
    assert exact == pytest.approx(1.2809698e8, rel=1e-7)
    assert symepi.extinction(reduced_sis(2)).mean_time == pytest.approx(exact, rel=1e-6)
    paths = symepi.simulate(reduced_sis(10), np.linspace(0, 50, 5001), method="ssa", runs=8, seed=1)
    assert 98 <= paths["I"].max() <= 100


def test_a_bracket_that_turns_negative_runs_backwards():
    paths = symepi.simulate(reduced_sis(10), [5], method="ssa", initial={"I": 300}, runs=8, seed=1)
    assert 70 < paths["I"].min() <= paths["I"].max() <= 100


def test_a_total_with_an_equation_of_its_own():
    parameters = {"beta": 0.5, "gamma": 0.1, "mu": 0.02, "alpha": 0.05, "A": 20, "p": 0.3}
    model = equations(
        {"I": 5, "R": 0, "N": 900},
        parameters,
        I="beta*(N - I - R)*I/N - (gamma + mu + alpha)*I",
        R="p*A + gamma*I - mu*R",
        N="A - mu*N - alpha*I",
    )
    assert analyze(model).infected == ("I",)
    assert analyze(model).r0_value == pytest.approx(0.5 * 0.7 / 0.17)


def test_two_strains_with_the_susceptibles_eliminated():
    model = equations(
        {"I": 0.01, "J": 0.01},
        {"a": 0.9, "b": 2, "g": 0.6, "h": 0.5, "nu": 0.8},
        I="a*(1 - I - J)*I - g*I + nu*I*J",
        J="b*(1 - I - J)*J - h*J - nu*I*J",
    )
    assert (analyze(model).infected, analyze(model).r0_value) == (("I", "J"), pytest.approx(4))


ECOLOGY = {"beta": 0.02, "r": 1, "K": 100, "c": 0.3, "a1": 0.01, "a2": 0.03, "e": 0.5, "d": 0.3}
PREY = ["-> S : r*S*(1 - (S + I)/K)", "S -> I : beta*S*I", "I -> : c*I", "P -> : d*P"]


@pytest.mark.parametrize(
    "predation",
    [
        ["S -> : a1*S*P", "I -> : a2*I*P", "-> P : e*(a1*S + a2*I)*P"],
        ["S + P -> 1.5 P : a1*S*P", "I + P -> 1.5 P : a2*I*P"],
        ["S -> P : e*a1*S*P", "S -> : (1 - e)*a1*S*P", "I -> : a2*I*P"],
    ],
)
def test_a_predator_is_no_infection(predation):
    reactions = {f"r{k}": text for k, text in enumerate(PREY + predation)}
    model = Model(reactions=reactions, parameters=ECOLOGY, initial={"S": 50, "I": 1, "P": 30})
    analysis = analyze(model)
    assert (analysis.infected, analysis.r0_value) == (("I",), pytest.approx(0.8))
    assert "not counted as infected: P" in analysis.notes[0]


def test_a_predator_that_wastes_nothing():
    analysis = analyze(symepi.load(FOLDER / "eco_epidemic.toml"), {"e": 1})
    assert (analysis.infected, analysis.r0_value) == (("I",), pytest.approx(0.6 / 2.4))


def test_a_disease_of_the_predator():
    model = equations(
        {"x": 60, "S": 40, "I": 1},
        ECOLOGY,
        x="r*x*(1 - x/K) - a1*x*(S + I)",
        S="e*a1*x*(S + I) - beta*S*I - d*S",
        I="beta*S*I - (c + d)*I",
    )
    assert (analyze(model).infected, analyze(model).r0_value) == (("I",), pytest.approx(0.8 / 0.6))


def test_what_could_be_either_is_said():
    model = equations({"x": 90, "y": 1}, ECOLOGY, x="r*x*(1 - x/K) - a1*x*y", y="e*a1*x*y - d*y")
    assert "would fit a predator" in " ".join(analyze(model).notes)
    assert "infected=" in " ".join(analysis_of("vdw_multistrain").notes)
    assert analyze(model, infected=["y"]).notes == ()
    assert analysis_of("tb_reinfection").notes == ()


def test_a_contact_written_with_its_way_back():
    reactions = {"a": "S -> I : 3*S*I", "b": "I -> S : S*I*I", "c": "I -> S : I"}
    analysis = analyze(Model(reactions=reactions, initial={"S": 0.9, "I": 0.1}))
    assert (analysis.infected, analysis.r0_value) == (("I",), pytest.approx(3))
    assert [each.endemic for each in analysis.equilibria] == [False, True]


def test_infected_who_have_no_equation_are_refused():
    model = equations(
        {"S": 990, "R": 0},
        {"beta": 0.3, "gamma": 0.1, "N": 1000},
        S="-beta*S*(N - S - R)/N",
        R="gamma*(N - S - R)",
    )
    with pytest.raises(ModelError, match="N - S - R"):
        _ = analyze(model).r0_value


@pytest.mark.parametrize(
    "travel",
    [
        "sum(q, m[q,p]*X[q]) - sum(q, m[p,q])*X[p]",
        "sum(q, m[q,p]*X[q] - m[p,q]*X[p])",
        "sum(q, m[q,p]*X[q]) - sum(q, m[p,q]*X[p])",
    ],
)
def test_travel_in_equations_is_no_infection(travel):
    m, beta = np.array([[0, 0.2, 0.1], [0.05, 0, 0.3], [0.1, 0.1, 0]]), np.array([0.5, 0.2, 0.1])
    model = Model(
        strata={"patch": 3},
        equations={
            "S[p]": "g*I[p] - beta[p]*S[p]*I[p]/(S[p] + I[p]) + " + travel.replace("X", "S"),
            "I[p]": "beta[p]*S[p]*I[p]/(S[p] + I[p]) - g*I[p] + " + travel.replace("X", "I"),
        },
        parameters={"g": 0.1, "beta[patch]": beta.tolist(), "m[patch,patch]": m.tolist()},
        initial={"S[patch]": 100, "I[patch]": 1},
    )
    v = np.diag(0.1 + m.sum(axis=1)) - m.T
    assert analyze(model).r0_value == pytest.approx(
        np.linalg.eigvals(beta * np.linalg.inv(v)).max()
    )


def test_the_direction_where_no_one_parameter_brings_r0_to_one():
    analysis = analysis_of("vdw_staged")
    found = analysis.bifurcation
    assert (found.parameter, found.direction) == ("infection_scale", "forward")
    assert found.critical_value == pytest.approx(1 / analysis.r0_value)
    (point,) = analysis.continuation().points
    assert point.value == pytest.approx(found.critical_value)


def test_scaling_all_infections_can_be_backward():
    model = equations(
        {"S": 1, "I": 0.1, "J": 0.1},
        {"a": 20, "b": 20, "mu": 0.1, "c": 2, "h": 200},
        S="mu - mu*S - (a*I + b*J)*S",
        I="(a*I + b*J)*S - I - c*I/(1 + h*I)",
        J="I - J",
    )
    assert analyze(model).bifurcation.parameter == "infection_scale"
    assert analyze(model).bifurcation.direction == "backward"


def numbers(text):
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


KINDS = {
    "a rate of leaving that is a parameter": (
        {"S": "-b*S*I", "E": "b*S*I - k1*E + r*I", "I": "s*E - k2*I"},
        "b=2 s=0.3 mu=0.1 g=0.5 r=0.2",
        "S=0.8 E=0.1 I=0.1",
        2 * 0.3 / (0.4 * 0.8 - 0.3 * 0.2),
    ),
    "hospital beds": (
        {"S": "0.1 - 0.1*S - b*S*I", "I": "b*S*I - (m0 + (m1 - m0)*k/(k + I))*I"},
        "b=0.3 m0=0.05 m1=0.1 k=2",
        "S=0.9 I=0.1",
        3,
    ),
    "reinfection, reduced": (
        {"I": "b*I*(1 - I - R + q*R) - g*I", "R": "g*I - q*b*I*R"},
        "b=0.3 g=0.1 q=0.2",
        "I=0.1 R=0.25",
        3 * (0.75 + 0.2 * 0.25),
    ),
    "reinfection, with the recovered eliminated": (
        {"S": "-b*S*I", "I": "b*I*(S + q*(1 - S - I)) - g*I"},
        "b=0.3 g=0.1 q=0.2",
        "S=0.9 I=0.1",
        3,
    ),
    "a leaky vaccine, multiplied out": (
        {"I": "b*I - b*I^2/N - b*V*I/N + q*b*V*I/N - g*I", "V": "f*N - 2*f*V"},
        "b=0.3 g=0.1 f=0.05 q=0.2 N=10",
        "I=0.01 V=0",
        1.8,
    ),
    "a small logistic host, of which not all survive infection": (
        {"S": "r*S*(1 - (S + I)/K) - b*S*I", "I": "q*b*S*I - c*I"},
        "b=0.02 r=1 K=100 c=0.3 q=0.6",
        "S=3 I=1",
        4,
    ),
    "a predator, without dimensions": (
        {"S": "S*(1 - S - I - b*I - P)", "I": "I*(b*S - c - f*P)", "P": "P*(S + f*I - d)"},
        "b=2 c=0.3 f=1.5 d=0.6",
        "S=0.6 I=0.1 P=0.4",
        4 / 3,
    ),
    "tracing, reduced": (
        {"I": "b*(1 - I - Q)*I - g*I - q*I - c*I*Q", "Q": "q*I + c*I*Q - g*Q"},
        "b=0.6 g=0.1 q=0.1 c=0.5",
        "I=0.01 Q=0",
        3,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_r0_of_other_kinds(kind):
    right, parameters, initial, r0 = KINDS[kind]
    tied = {"k1": "s + mu", "k2": "g + mu + r"} if "k1" in right.get("E", "") else {}
    model = equations(numbers(initial), numbers(parameters) | tied, **right)
    assert analyze(model).r0_value == pytest.approx(r0)


def test_things_that_spread_apart_are_named():
    model = equations(
        numbers("S=0.8 I=0.1 A=0.1"), {}, S="I + A - 3*S*I - 2*S*A", I="3*S*I - I", A="2*S*A - A"
    )
    assert "R0 is the greatest of theirs" in analyze(model).notes[0]


def test_a_report_says_that_all_infections_were_scaled():
    case = case_of(symepi.load(FOLDER / "vdw_multistrain.toml"))
    facts = facts_of(case, direction)
    assert facts["bifurcation"] == {"parameter": "infection_scale", "direction": "forward"}


@pytest.mark.parametrize("e", [0.5, 0.4, 1])
@pytest.mark.parametrize("feeding", ["S", "(S + I)"])
def test_a_predator_whose_waste_equals_the_crowding_by_chance(e, feeding):
    model = equations(
        numbers("X=80 S=5 I=1"),
        numbers(f"r=1 K=100 b=0.02 c=0.4 a=0.02 d=0.5 e={e}"),
        X=f"r*X*(1 - X/K) - a*X*{feeding}",
        S=f"e*a*X*{feeding} - d*S - b*S*I",
        I="b*S*I - (d + c)*I",
    )
    predators = 50 * (1 - 0.5 / (e * 0.02) / 100)
    analysis = analyze(model)
    assert (analysis.infected, analysis.r0_value) == (("I",), pytest.approx(0.02 * predators / 0.9))


def test_a_chain_that_bare_numbers_leave_open_is_said():
    model = equations(
        numbers("X=80 S=5 I=1"),
        {},
        X="X*(1 - X/100) - 0.02*X*S",
        S="0.02*X*S - 0.5*S - 0.03*S*I",
        I="0.03*S*I - 0.9*I",
    )
    assert "infected=" in " ".join(analyze(model).notes)


def test_a_predator_on_healthy_prey_is_no_strain():
    model = equations(
        numbers("S=80 I=5 P=2"),
        numbers("r=1 K=100 b=0.002 c=0.4 a=0.02 d=0.5 e=0.5"),
        S="r*S*(1 - (S + I)/K) - b*S*I - a*S*P",
        I="b*S*I - c*I",
        P="e*a*S*P - d*P",
    )
    analysis = analyze(model)
    assert (analysis.infected, analysis.r0_value) == (("I",), pytest.approx(0.25))
    assert not any(each.endemic for each in analysis.equilibria)


@pytest.mark.parametrize(
    ("bracket", "breakthrough"),
    [
        ("N - I - (1 - s)*V", "s*b*V*I/N"),
        ("N - I - V + s*V", "s*b*V*I/N"),
        ("N - I - q*V", "(1 - q)*b*V*I/N"),
        ("N - I - 0.9*V", "0.1*b*V*I/N"),
    ],
)
def test_a_bracket_that_holds_the_eliminated_class_and_more(bracket, breakthrough):
    model = equations(
        numbers("I=5 V=0"),
        numbers("b=5 N=12 s=0.1 q=0.9 c=1 f=0.3 w=0.05"),
        I=f"b*({bracket})*I/N - c*I",
        V=f"f*(N - I - V) - {breakthrough} - w*V",
    )
    flows = ["S -> I : 5*S*I/12", "V -> I : 0.5*V*I/12", "I -> S : I", "S -> V : 0.3*S"]
    reactions = {f"r{k}": text for k, text in enumerate([*flows, "V -> S : 0.05*V"])}
    full = Model(reactions=reactions, initial=numbers("S=7 I=5 V=0"))
    assert "V_to_I" in model.reactions
    assert symepi.extinction(model).mean_time == pytest.approx(symepi.extinction(full).mean_time)


def test_an_incidence_that_speeds_up_before_it_saturates():
    for right in ("b*I*(1 + n*I)*(1 - I) - g*I", "b*I + b*n*I^2 - b*I^2 - b*n*I^3 - g*I"):
        model = equations({"I": 0.3}, numbers("b=0.9 n=3 g=1"), I=right)
        assert analyze(model).r0_value == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("right", "initial", "infected", "r0"),
    [
        (
            {"V": "V*(-E*K*k + K*r - V*r)/K", "E": "(-E*V*d + E*V*p - E*d*h + V*s + h*s)/(V + h)"},
            "V=1 E=5",
            ("V",),
            4,
        ),
        (
            {
                "T": "-(I*T*r + T^2*r + T*K*V*k - T*K*r)/K",
                "I": "T*V*k - I*d",
                "V": "I*p - T*V*k - V*h",
            },
            "T=1000 I=0 V=1",
            ("I", "V"),
            100 / 0.2 / 200,
        ),
    ],
)
def test_right_sides_over_one_denominator(right, initial, infected, r0):
    parameters = numbers("r=2 K=1000 k=0.1 s=1 p=1 h=100 d=0.2")
    analysis = analyze(equations(numbers(initial), parameters, **right))
    assert (analysis.infected, analysis.r0_value) == (infected, pytest.approx(r0))


def test_room_to_grow_in_is_not_called_the_susceptibles():
    model = equations(
        numbers("X=0.7 Y=0.01"),
        numbers("a=2 e=0.1 c=0.8 u=0.5 v=0.9 b=2"),
        X="(a*X + e*Y)*(1 - X - Y) - u*X - b*X*Y",
        Y="c*Y*(1 - X - Y) - v*Y + b*X*Y",
    )
    assert analyze(model).r0_value == pytest.approx(1.7 / 0.9)
    assert "susceptibles" not in " ".join(analyze(model).notes)
