"""R0 against closed forms worked by hand, whichever way a model is written."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import reference, shared, sir

import symepi
from symepi import Model, ModelError, analyze

beta, gamma = sympy.symbols("beta gamma")


def formula(text, model):
    return sympy.sympify(text, locals={name: sympy.Symbol(name) for name in model.parameters})


def model(reactions, initial, **parameters):
    named = {f"r{k}": text for k, text in enumerate(reactions)}
    return Model(reactions=named, initial=initial, parameters=parameters)


def same(first, second):
    return sympy.simplify(first - second) == 0


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"parameters": {"beta": 0.3, "gamma": 0.1}, "define": {"N": "S + I + R"}},
        {"initial": {"S": "N - I", "I": 10, "R": 0}},
        {"reactions": {"a": "S + I -> 2 I : beta*S*I/N", "b": "I -> R : gamma*I"}},
        {
            "reactions": {
                "a": "S -> : beta*S*I/N",
                "b": "-> I : beta*S*I/N",
                "c": "I -> R : gamma*I",
            }
        },
        {
            "reactions": {},
            "equations": {"S": "-beta*S*I/N", "I": "(beta*S/N - gamma)*I", "R": "gamma*I"},
        },
    ],
)
def test_closed_sir_however_it_is_written(changes):
    analysis = analyze(sir(**changes))
    assert analysis.r0 == beta / gamma
    assert analysis.r0_value == pytest.approx(3)
    assert analysis.infected == ("I",)
    assert analysis.disease_free.state == {"S": 1000, "I": 0, "R": 0}
    assert "returned to their susceptible class" in analysis.disease_free.choice


def test_the_immune_stay_immune_unless_the_user_says_otherwise():
    partly = sir(initial={"S": 590, "I": 10, "R": 400})
    assert analyze(partly).r0_value == pytest.approx(1.8)
    stated = analyze(partly, disease_free={"S": "N", "R": 0})
    assert (stated.r0, stated.disease_free.choice) == (beta / gamma, "as stated")


SIR = {"S": 0.99, "I": 0.01, "R": 0}
BIRTHS = ["-> S : mu", "S -> : mu*S", "I -> : mu*I"]
CASES = {
    "two branches": (
        ["S -> I : (1-p)*b*S*I", "S -> A : p*b*S*(I + A)", "I -> R : g*I", "A -> R : g*A"],
        SIR | {"A": 0},
        {"p": 0.3, "b": 0.5, "g": 0.1},
        "Max(b*(1-p)/g, b*p/g)",
    ),
    "split infection": (
        [
            *("S -> I : (1-p)*b*S*(I + k*A)", "S -> A : p*b*S*(I + k*A)"),
            *("I -> R : g*I", "A -> R : h*A"),
        ],
        SIR | {"A": 0},
        {"p": 0.3, "b": 0.5, "g": 0.1, "h": 0.2, "k": 0.5},
        "b*((1-p)/g + k*p/h)",
    ),
    "two strains": (
        ["S -> I : a*S*I", "S -> J : b*S*J", "I -> R : g*I", "J -> R : h*J"],
        SIR | {"J": 0},
        {"a": 0.2, "b": 0.5, "g": 0.1, "h": 0.2},
        "Max(a/g, b/h)",
    ),
    "a strain switched off": (
        ["S -> I : a*S*I", "S -> J : b*S*J", "I -> R : g*I", "J -> R : h*J"],
        SIR | {"J": 0},
        {"a": 0.2, "b": 0, "g": 0.1, "h": 0.2},
        "Max(a/g, b/h)",
    ),
    "shedding": (
        ["S -> I : b*S*W/(K + W)", "I -> R : g*I", "-> W : x*I", "W -> : d*W"],
        SIR | {"W": 5},
        {"b": 1, "K": 10, "g": 0.2, "x": 10, "d": 0.3},
        "b*x/(K*g*d)",
    ),
    "a reservoir that multiplies": (
        ["S -> I : b*S*W", "I -> R : g*I", "I -> I + W : x*I", "W -> : d*W", "W -> 2 W : r*W"],
        SIR | {"W": 0},
        {"b": 1, "g": 0.2, "x": 10, "d": 0.3, "r": 0.1},
        "b*x/(g*(d - r))",
    ),
    "a burst of virus": (
        ["-> T : s", "T -> : d*T", "T + V -> I : b*T*V", "I -> 50 V : a*I", "V -> : c*V"],
        {"T": 1, "I": 0, "V": 1000},
        {"s": 10, "d": 0.1, "b": 0.01, "a": 0.5, "c": 3},
        "50*b*s/(b*s + c*d)",
    ),
    "vertical transmission": (
        ["-> S : m*(1 - p*I)", "-> I : m*p*I", "S -> : m*S", "I -> : (m + g)*I", "S -> I : b*S*I"],
        {"S": 0.9, "I": 0.1},
        {"m": 0.1, "p": 0.4, "g": 0.2, "b": 0.5},
        "(b + m*p)/(m + g)",
    ),
    "relapse": (
        ["S -> I : b*S*I", "I -> R : g*I", "R -> I : r*R", "R -> : mu*R", *BIRTHS],
        SIR,
        {"b": 0.5, "g": 0.2, "r": 0.05, "mu": 0.01},
        "b*(r + mu)/(mu*(g + r + mu))",
    ),
    "implicit susceptibles": (
        ["-> I : b*I*(1 - I)", "I -> : g*I"],
        {"I": 0.1},
        {"b": 1.5, "g": 0.5},
        "b/g",
    ),
    "Ross-Macdonald": (
        ["-> H : a*M*(1 - H)", "H -> : r*H", "-> M : c*H*(1 - M)", "M -> : d*M"],
        {"H": 0.1, "M": 0.1},
        {"a": 2, "r": 0.1, "c": 0.3, "d": 0.2},
        "sqrt(a*c/(d*r))",
    ),
    "a logistic host": (
        ["-> S : r*S*(1 - (S + I)/K)", "S -> I : b*S*I", "I -> : a*I"],
        {"S": 1, "I": 1},
        {"r": 0.5, "K": 200, "b": 0.01, "a": 0.4},
        "b*K/a",
    ),
    "counted deaths": (
        ["-> S : mu", "S -> D : mu*S", "I -> D : (mu + a)*I", "S -> I + C : b*S*I"],
        {"S": 0.5, "I": 0.1, "D": 0, "C": 0},
        {"mu": 0.02, "a": 0.1, "b": 0.3},
        "b/(mu + a)",
    ),
    "a duration that equals the population": (
        ["S -> I : k*S*I/D", "I -> R : g*I"],
        SIR,
        {"k": 0.4, "D": 1, "g": 0.1},
        "k/(D*g)",
    ),
    "tied parameters": (
        ["S -> I : b*S*I", "I -> R : g*I"],
        SIR,
        {"b": "R_0*g", "g": "1/D", "D": 5, "R_0": 2.5},
        "R_0",
    ),
    "a growing population that is vaccinated": (
        [
            *("-> S : b*(S + V + I)", "S -> V : v*S", "S -> I : k*S*I/(S + V + I)"),
            *("I -> : g*I", "S -> : d*S", "V -> : d*V"),
        ],
        {"S": 99, "V": 0, "I": 1},
        {"b": 0.03, "d": 0.01, "v": 0.1, "k": 2, "g": 0.2},
        "k*b/(g*(b + v))",
    ),
    "a cap on treatment": (
        ["S -> I : b*S*I", "I -> R : g*I + min(c*I, 0.01)"],
        SIR,
        {"b": 0.5, "g": 0.1, "c": 0.2},
        "b/(g + c)",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_r0_by_structure(case):
    reactions, initial, parameters, text = CASES[case]
    built = model(reactions, initial, **parameters)
    analysis, expected = analyze(built), formula(text, built)
    assert analysis.r0.free_symbols == expected.free_symbols
    if isinstance(expected, sympy.Max):
        assert {sympy.expand(a) for a in analysis.r0.args} == {*map(sympy.expand, expected.args)}
    else:
        assert same(analysis.r0, expected)
    values = {sympy.Symbol(name): value for name, value in parameters.items()}
    assert analysis.r0_value == pytest.approx(float(expected.xreplace(values)), rel=1e-10)
    assert analysis.r0_conditions[-1].verdict == "holds"
    assert sum(route.value for route in analysis.routes) == pytest.approx(analysis.r0_value)


@pytest.mark.parametrize(
    ("reactions", "reason"),
    [
        (["S -> I : 0.1*S", "I -> R : I", "-> S : 0.1*(S + I + R)"], "passes an infection on"),
        (["S -> I : S*I", "I -> R : I", "-> I : 0.01"], "'r2' changes I even when no one"),
        (["S -> I : S*I"], "I would never empty"),
        (["S -> I : S*sqrt(I)", "I -> R : I"], "no finite derivative by I"),
    ],
)
def test_a_model_without_r0_says_why(reactions, reason):
    with pytest.raises(ModelError, match=reason):
        _ = analyze(model(reactions, SIR)).r0


def test_a_population_that_drains_is_taken_at_its_start_and_says_so():
    drained = model(["S -> I : 3*S*I", "I -> R : I", "S -> R : S/10"], SIR)
    analysis = analyze(drained)
    assert analysis.r0_value == pytest.approx(3)
    assert not analysis.disease_free.is_equilibrium
    assert "not an equilibrium" in " ".join(analysis.notes)
    assert [claim.verdict for claim in analysis.r0_conditions].count("fails") == 1


def test_the_ill_in_hospital_count_as_infected():
    reactions = ["S -> I : S*I", "I -> R : I/4", "I -> H : I/4", "H -> R : H"]
    analysis = analyze(model(reactions, {"S": 0.7, "I": 0.1, "H": 0.2, "R": 0}))
    assert analysis.infected == ("I", "H")
    assert analysis.r0_value == pytest.approx(2)


def test_naming_the_infections_changes_the_generation():
    reactions, initial, parameters, _ = CASES["shedding"]
    built = model(reactions, initial, **parameters)
    both = analyze(built, infections=["r0", "r2"])
    assert both.r0_value == pytest.approx(analyze(built).r0_value ** 0.5)


def test_the_time_is_stated():
    table = {"times": [0, 30], "values": [0.3, 0.05]}
    locked = sir(parameters={"beta": table, "gamma": 0.1, "N": 1000})
    assert analyze(locked).r0 == beta / gamma
    assert analyze(locked, time=40).r0_value == pytest.approx(0.5)
    assert "t = 40" in analyze(locked, time=40).notes[0]


def test_any_identifier_is_a_name():
    renamed = model(
        ["E -> pi : lambda*E*pi/N", "pi -> O : β*pi"],
        {"E": 990, "pi": 10, "O": 0},
        **{"lambda": 0.3, "β": 0.1, "N": 1000},
    )
    assert analyze(renamed).r0 == sympy.Symbol("lambda") / sympy.Symbol("β")
    assert analyze(renamed).to_dict()["r0_value"] == pytest.approx(3)


def test_siv_and_seircv_match_the_reference():
    siv = symepi.load("siv")
    computed = reference("siv")["computed"]
    assert same(analyze(siv).r0, formula(computed["R0_formula"], siv))
    assert analyze(siv).r0_value == pytest.approx(0.79889042995839, rel=1e-12)
    seircv = analyze(symepi.load("seircv"))
    assert seircv.infected == ("E", "I", "V")
    assert len(seircv.routes) == 4
    assert same(sum(route.formula for route in seircv.routes), seircv.r0)
    matrices = seircv.next_generation
    assert (matrices.K * matrices.V - matrices.F).applyfunc(sympy.cancel).is_zero_matrix


def test_elasticities_and_critical_values():
    vector = analyze(symepi.load("host-vector"))
    assert vector.elasticities["beta_h"] == pytest.approx(0.5)
    for name in ("beta_v", "gamma", "mu_v"):
        critical = vector.critical_value(name)
        assert not critical.formula.has(sympy.Symbol(name))
        assert analyze(vector.model, {name: critical.value}).r0_value == pytest.approx(1)
    by_numbers = analyze(vector.model, budget=0)
    assert by_numbers.elasticities == pytest.approx(vector.elasticities, abs=2e-6)
    assert by_numbers.critical_value("gamma").value == pytest.approx(
        vector.critical_value("gamma").value
    )
    with pytest.raises(ModelError, match="no value of mu_h"):
        analyze(vector.model, {"beta_h": 1e-4}).critical_value("mu_h")


def seir_by_age(labels, contacts, sizes):
    return Model(
        strata={"age": labels},
        reactions={
            "infection": "S[a] -> E[a] : beta*S[a]*sum(b, C[a,b]*I[b]/N[b])",
            "onset": "E[a] -> I[a] : sigma*E[a]",
            "recovery": "I[a] -> R[a] : gamma*I[a]",
        },
        define={"N[a]": "S[a] + E[a] + I[a] + R[a]"},
        parameters={"beta": 0.3, "sigma": 0.2, "gamma": 0.1, "C[age,age]": contacts},
        initial={"S[age]": sizes, "E[age]": 0, "I[age]": 0, "R[age]": 0},
    )


@pytest.mark.parametrize("groups", [100, 300])
def test_many_groups_need_no_formula(groups):
    analysis = analyze(seir_by_age(groups, 1 / groups, 1000))
    assert analysis.r0_value == pytest.approx(3, rel=1e-10)
    assert float(analysis.r0) == pytest.approx(3)
    assert "given as a number" in analysis.notes[-1]
    assert analysis.positivity
    assert len(analysis.conservation_laws) == groups
    assert [route.value for route in analysis.routes] == pytest.approx([3])


def test_an_empty_group_is_left_out():
    analysis = analyze(seir_by_age(2, [[2, 5], [5, 7]], [1000, 0]))
    assert analysis.r0_value == pytest.approx(6)
    assert analysis.r0 == beta * sympy.Symbol("C[0,0]") / gamma


def test_the_uk_in_sixteen_ages():
    contacts, sizes = (
        shared("corpus", "data", f"uk_{n}.csv") for n in ("contacts_prem2017", "population_2020")
    )
    labels = [line.split(",")[0] for line in sizes.read_text().splitlines()[1:]]
    analysis = analyze(seir_by_age(labels, {"file": str(contacts)}, {"file": str(sizes)}))
    assert analysis.r0_value == pytest.approx(11.6794276 * 3, rel=1e-8)
    assert float(analysis.r0 * gamma / beta) == pytest.approx(11.6794276, rel=1e-8)


@st.composite
def staged_epidemics(draw):
    """Infected stages with random moves among them, and the F and V that they were built from."""
    count, rate = draw(st.integers(1, 4)), st.integers(1, 20).map(lambda k: k / 10)
    stage = st.integers(0, count - 1)
    reactions, values = ["-> S : 2", "S -> : S"], {}
    f, v = np.zeros((count, count)), np.zeros((count, count))

    def add(text):
        name = f"k{len(values)}"
        values[name] = draw(rate)
        reactions.append(text.replace("K", name))
        return values[name]

    for k in range(count):
        v[k, k] += add(f"X{k} -> : K*X{k}")
        if k:
            value = add(f"X{k - 1} -> X{k} : K*X{k - 1}")
            v[[k - 1, k], k - 1] += value, -value
    for target, driver in {(0, count - 1), *draw(st.lists(st.tuples(stage, stage), max_size=3))}:
        f[target, driver] += 2 * add(f"S -> X{target} : K*S*X{driver}/(1 + X{driver})")
    return model(reactions, {"S": 1} | {f"X{k}": 0.1 for k in range(count)}, **values), f, v, values


@settings(max_examples=15)
@given(staged_epidemics())
def test_formulas_agree_with_spectral_radii(drawn):
    built, f, v, values = drawn
    radius = np.abs(np.linalg.eigvals(f @ np.linalg.inv(v))).max()
    analysis = analyze(built)
    assert analysis.r0_value == pytest.approx(radius, rel=1e-9)
    assert float(analysis.r0.subs(values)) == pytest.approx(radius, rel=1e-9)
    assert analysis.r0.free_symbols or np.linalg.matrix_rank(f) > 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"infected": ["II"]}, "Did you mean 'I'"),
        ({"infected": []}, "at least one"),
        ({"infections": ["infction"]}, "Did you mean 'infection'"),
        ({"parameters": {"bta": 1}}, "Did you mean 'beta'"),
        ({"disease_free": {"I": 1}}, "must be 0"),
        ({"disease_free": [1]}, "expected a mapping"),
        ({"time": "soon"}, "finite number"),
        ({"budget": -1}, "budget"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ModelError, match=message):
        _ = analyze(sir(), **arguments).r0_value


def test_an_importation_that_is_switched_off_hides_no_strain():
    reactions = ["S -> I : S*(3*I + e)", "S -> J : 2*S*J", "I -> S : I", "J -> S : J"]
    analysis = analyze(model(reactions, {"S": 0.98, "I": 0.01, "J": 0.01}, e=0))
    assert (analysis.infected, analysis.r0_value) == (("I", "J"), pytest.approx(3))


def test_a_transfer_written_as_two_reactions_keeps_the_population():
    reactions = ["S -> E : 2*S*I", "E -> : 3*E", "-> I : 3*E", "I -> S : I"]
    assert analyze(model(reactions, {"S": 0.8, "E": 0.1, "I": 0.1})).r0_value == pytest.approx(2)


def test_a_constant_among_the_definitions_can_be_varied():
    analysis = analyze(sir(parameters={"gamma": 0.1, "N": 1000}, define={"beta": "3/10"}))
    assert analysis.elasticities == {"beta": 1, "gamma": -1}
    assert analysis.critical_value("beta").formula == gamma
