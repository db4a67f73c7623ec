"""Differential equations become reactions with the same effect."""

import numpy as np
import pytest
from hypothesis import given
from networks import networks
from slopes import slopes

import symepi
from symepi.language.text import reaction_text
from symepi.model.model import system_of

PARAMETERS = {"b": 0.7, "d": 0.2, "p": 0.25}


def derived(**equations):
    initial = dict.fromkeys(equations, 1)
    model = symepi.Model(equations=equations, parameters=PARAMETERS, initial=initial)
    return sorted(reaction_text(r) for r in system_of(model).reactions.values())


def test_terms_that_cancel_are_transfers():
    assert derived(S="p - b*S*I", I="I*S*b - (d + p)*I", R="d*I") == [
        "-> S : p",
        "I -> : p * I",
        "I -> R : d * I",
        "S -> I : b * S * I",
    ]


@pytest.mark.parametrize(
    ("loss", "gain"),
    [("-b*S*I/(S + I)", "b*I/(I + S)*S"), ("-S*I/(b*d)", "S*I/d/b"), ("-S/2", "0.5*S")],
)
def test_one_term_in_two_spellings(loss, gain):
    (reaction,) = derived(S=loss, I=gain)
    assert reaction.startswith("S -> I")


def test_a_loss_shared_between_targets():
    assert derived(S="-b*S", A="p*b*S", I="(1 - p)*b*S") == [
        "S -> A : p * b * S",
        "S -> I : (1 - p) * b * S",
    ]
    assert derived(S="-S", A="0.3*S", I="0.7*S") == ["S -> A : 0.3 * S", "S -> I : 0.7 * S"]


def test_net_growth_is_births_and_deaths_so_no_rate_is_negative():
    assert derived(N="(d - b)*N") == ["-> N : d * N", "N -> : b * N"]
    assert derived(N="-(1 - p)*d*N") == ["N -> : (1 - p) * d * N"]


def test_strata_with_other_letters_in_each_equation():
    model = symepi.Model(
        strata={"age": 2},
        equations={"S[a]": "-S[a]*sum(b, C[a,b]*I[b])", "I[x]": "S[x]*sum(y, I[y]*C[x,y])"},
        parameters={"C[age,age]": [[1, 2], [3, 4]]},
        initial={"S[age]": 1, "I[age]": 1},
    )
    assert model.reactions == ("S_to_I",)
    assert slopes(model, [1, 2, 3, 4]).tolist() == [-11, -50, 11, 50]


def test_a_product_too_large_to_multiply_out_keeps_its_value():
    text = " - ".join(["*".join(f"(x + y/{k + j})" for k in range(1, 25)) for j in range(2)])
    model = symepi.Model(equations={"x": text, "y": 0}, initial={"x": 1, "y": 1})
    assert slopes(model, [1, 1]) == pytest.approx([25 - 13, 0])


def test_a_compartment_is_described_in_one_way():
    with pytest.raises(symepi.ModelError, match="has an equation"):
        symepi.Model(equations={"S": "-S"}, reactions={"r": "S -> : 1"}, initial={"S": 1})


@given(networks())
def test_a_network_written_as_equations(network):
    rates = [text.partition(":")[2] for text in network.keys["reactions"].values()]
    equations = {
        name: " + ".join(f"{count} * ({rate})" for count, rate in zip(row, rates, strict=True))
        for name, row in zip(network.names, network.stoichiometry, strict=True)
    }
    model = network.model(reactions={}, equations=equations)
    state = np.linspace(0.3, 2, len(equations))
    assert slopes(model, state) == pytest.approx(network.rhs(0, state))
    if network.closed:
        assert all(r.sources and r.products for r in system_of(model).reactions.values())


@pytest.mark.parametrize(
    ("equation", "infection"),
    [
        ("b*(1 - p - I)*I - d*I", "-> I : b * (1 - p - I) * I"),
        ("(b*(1 - I) - d)*I", "-> I : b * (1 - I) * I"),
        ("b*I - b*I^2 - b*p*I - d*I", "-> I : (1 - I - p) * b * I"),
        ("(b - d - b*I)*I", "-> I : (1 - I) * b * I"),
        ("p*b*I - b*I*I - d*I", "-> I : (p - I) * b * I"),
    ],
)
def test_a_population_is_a_factor_of_one_flow(equation, infection):
    assert derived(I=equation) == [infection, "I -> : d * I"]


def test_a_population_among_numbers():
    assert derived(I="0.3*I - 0.3*I*I - 0.3*I*R - 0.1*I", R="0.1*I") == [
        "-> I : 0.3 * (1 - I - R) * I",
        "I -> R : 0.1 * I",
    ]


@pytest.mark.parametrize(
    "rate",
    [
        "b * (1 - p * I) * S * I",
        "(b - d * I / (p + I)) * S * I",
        "b * S * (1 - exp(-p * I))",
        "b * (1 - p * cos(t)) * S * I",
    ],
)
def test_a_factor_with_a_negative_term_is_no_flow(rate):
    first, second = derived(S=f"d*I - {rate}", I=f"{rate} - d*I")
    assert first == "I -> S : d * I" and second.startswith("S -> I")


@pytest.mark.parametrize("weakening", ["b*p*S*I", "b*p*S*I^2"])
def test_such_a_factor_multiplied_out(weakening):
    (only,) = derived(S=f"{weakening} - b*S*I", I=f"b*S*I - {weakening}")
    assert only.startswith("S -> I : (1 - p")


@pytest.mark.parametrize(
    ("susceptible", "infected"),
    [
        ("(d - b*S)*I", "(b*S - d)*I"),
        ("(d - b*S)*I", "-(d - b*S)*I"),
        ("d*(1 - b*S)*I", "-d*I*(1 - b*S)"),
        ("d*I - b*d*S*I", "d*I*(b*S - 1)"),
    ],
)
def test_a_net_rate_is_two_flows(susceptible, infected):
    assert [text[:6] for text in derived(S=susceptible, I=infected)] == ["I -> S", "S -> I"]


def test_births_and_the_logistic_growth_of_a_host_are_multiplied_out():
    assert derived(S="d*(1 - S) - b*S*I", I="b*S*I")[:2] == ["-> S : d", "S -> : d * S"]
    assert derived(S="d*S*(1 - S - I) - b*S*I", I="b*S*I")[0] == "-> S : d * S"


@pytest.mark.parametrize(
    ("define", "equations"),
    [
        ({"force": "b*I"}, {"S": "-force*S", "I": "b*S*I - (d + p)*I"}),
        ({"out": "d + p"}, {"S": "-b*S*I", "I": "b*S*I - out*I"}),
        ({"growth": "b*S - d - p"}, {"S": "-b*S*I", "I": "growth*I"}),
        ({"dS": "-b*S*I", "dI": "-dS - d*I - p*I"}, {"S": "dS", "I": "dI"}),
    ],
)
def test_terms_cancel_through_definitions(define, equations):
    model = symepi.Model(
        equations=equations | {"R": "d*I"},
        define=define,
        parameters=PARAMETERS,
        initial=dict.fromkeys("SIR", 1),
    )
    assert sorted(model.reactions) == ["I_loss", "I_to_R", "S_to_I"]
    assert slopes(model, [2, 3, 1]) == pytest.approx([-4.2, 4.2 - 1.35, 0.6])
    assert symepi.analyze(model).infections == ("S_to_I",)


@pytest.mark.parametrize(
    ("equations", "reactions"),
    [
        ({"S[a]": "-b*S[a]*sum(c, I[c])", "I[a]": "sum(c, b*S[a]*I[c])"}, ("S_to_I",)),
        ({"I[a]": "sum(c, b*p*I[c]) - sum(c, b*I[a]*I[c]) - sum(c, b*S[a]*I[c])"}, ("I_gain",)),
    ],
)
def test_a_factor_inside_a_sum_or_outside_it(equations, reactions):
    initial = {"S[age]": 1, "I[age]": 1}
    model = symepi.Model(
        strata={"age": 2}, equations=equations, parameters=PARAMETERS, initial=initial
    )
    assert model.reactions == reactions
    susceptible = np.array([1, 2]) if "S[a]" in equations else 0.25 - np.array([4, 6])
    assert slopes(model, [1, 2, 3, 4])[2:] == pytest.approx(0.7 * 7 * susceptible)
