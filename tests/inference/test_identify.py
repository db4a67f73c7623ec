import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import reference, sir

import symepi

CASES = {k: case for k, case in reference("fitting/identifiability").items() if k != "method"}


def rank_of(formulas, names):
    symbols = {name: sympy.Symbol(name) for name in names}
    matrix = sympy.Matrix([sympy.sympify(f, symbols) for f in formulas]).jacobian(
        [*symbols.values()]
    )
    return matrix.subs({s: sympy.prime(k + 3) for k, s in enumerate(symbols.values())}).rank()


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_reference_cases(case):
    model = symepi.Model(
        equations=case["equations"],
        parameters=case["values"],
        initial={name: f"{name}0" for name in case["equations"]},
        observations={"seen": f"poisson({case['observed']})"},
    )
    found = symepi.identify(model, estimate=case["unknown"])
    assert found.rank == case["rank"]
    assert set(found.identifiable) == set(case["locally_identifiable"])
    assert set(found.unidentifiable) == set(case["not_identifiable"])
    ours, theirs = [*found.identifiable, *found.combinations], case["identifiable_combinations"]
    assert rank_of(ours, case["unknown"]) == rank_of(ours + theirs, case["unknown"]) == found.rank


def test_counts_initial_values_and_the_size_of_the_noise():
    model = sir(
        parameters={"beta": 0.3, "gamma": 0.1, "N": 1000, "rho": 0.5, "k": 5},
        observations={"seen": "negative_binomial(rho * new(infection), k)"},
    )
    found = symepi.identify(model, estimate=["beta", "gamma", "rho", "k", "S", "I", "R"])
    assert found.identifiable == ("gamma", "k")
    assert found.combinations == ("beta/rho", "beta*S", "beta*I")
    assert "unidentifiable: beta, rho, S, I, R" in str(found)


@pytest.mark.parametrize(
    ("rate", "identifiable", "combinations"),
    [
        ("a**2 / b", (), ("a**2/b",)),
        ("sqrt(a) * b", (), ("a*b**2",)),
        ("exp(2*a - b)", (), ("2*a - b",)),
        ("a + b**2", (), ()),
        ("a * (1 + b * cos(2*pi*t))", ("a", "b"), ()),
        ("a * X**b", ("a", "b"), ()),
        ("a + zero * b", ("a",), ()),
    ],
)
def test_formulas(rate, identifiable, combinations):
    model = symepi.Model(
        reactions={"loss": f"X -> : ({rate}) * X"},
        parameters={"a": 1, "b": 0.5, "zero": "0.1 + 0.2 - 0.3"},
        initial={"X": 5},
    )
    found = symepi.identify(model, estimate=["a", "b"], outputs="X")
    assert (found.identifiable, found.combinations) == (identifiable, combinations)


def test_a_long_chain_that_starts_empty():
    model = symepi.Model(
        strata={"stage": 8},
        reactions={"on": "X[s] -> X[s+1] : k * X[s]", "out": "X[7] -> Y : (a + b) * X[7]"},
        parameters={"k": 1, "a": 1, "b": 1},
        initial={"X[stage]": [5] + [0] * 7, "Y": 0},
        observations={"seen": "lognormal(log(Y), 0.1)"},
    )
    found = symepi.identify(model, estimate=["k", "a", "b"])
    assert (found.identifiable, found.combinations) == (("k",), ("a + b",))


@pytest.mark.parametrize(
    ("table", "known"),
    [({}, 1), ({"interpolate": "linear"}, 2), ({"interpolate": "linear", "period": 30}, 2)],
)
def test_what_only_a_later_piece_shows_is_undecided(table, known):
    beta = {"times": [0, 10, 20], "values": [0.3, 0.2, 0.1], "range": [0, 1]} | table
    found = symepi.identify(sir(parameters={"beta": beta, "gamma": 0.1, "N": 1000}), outputs="I")
    knots = ("beta[t=0]", "beta[t=10]", "beta[t=20]")
    assert (found.identifiable, found.undecided) == (knots[:known], knots[known:])
    assert not found.unidentifiable and "table 'beta'" in found.note


def test_a_condition_takes_the_side_that_follows_the_start():
    model = sir(reactions={"recovery": "I -> R : (gamma if t > 0 else beta) * I"})
    found = symepi.identify(model, estimate=["beta", "gamma"], outputs="I")
    assert (found.identifiable, found.undecided) == (("gamma",), ("beta",))


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        ({}, {"outputs": "I"}, "no unknown values"),
        ({}, {"estimate": "beta"}, "no observations"),
        ({"events": {"seed": {"at": 0, "set": {"I": 5}}}}, None, "'seed'"),
        ({"reactions": {"back": "R -> S : beta * sqrt(R)"}}, None, "root"),
        ({"strata": {"a": 5000}, "equations": {"Y[a]": "-Y[a]"}}, None, "too large"),
    ],
)
def test_refusals(changes, keys, words):
    if "strata" in changes:
        changes |= {"initial": {"S": 1, "I": 1, "R": 0, "Y[a]": 1}}
    with pytest.raises(symepi.ModelError, match=words):
        symepi.identify(sir(**changes), **keys or {"estimate": "beta", "outputs": "S"})


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=1, max_size=5))
def test_linear_networks_have_the_rank_of_their_markov_parameters(arrows):
    rates, matrix = sympy.symbols(f"k:{len(arrows)}"), sympy.zeros(4)
    for rate, (source, target) in zip(rates, arrows, strict=True):
        matrix[source, source] -= rate
        matrix[target if target != source else 3, source] += rate
    state, outputs = sympy.Matrix([1, 0, 0, 0]), []
    for _ in range(7):
        state = (matrix * state).expand()
        outputs.append(str(state[1]))
    names = list(map(str, rates))
    model = symepi.Model(
        reactions={
            f"r{k}": f"X{a} -> X{b if b != a else 3} : k{k} * X{a}"
            for k, (a, b) in enumerate(arrows)
        },
        parameters=dict(zip(names, np.ones(len(names)), strict=True)),
        initial={"X0": 1, "X1": 0, "X2": 0, "X3": 0},
    )
    assert symepi.identify(model, estimate=names, outputs="X1").rank == rank_of(outputs, names)
