"""What people type out of habit: bare indices, shares of a population, other tools' spellings."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import sir

import symepi
from symepi.ir.evaluate import Evaluator
from symepi.model.model import network_of, start_of
from symepi.stochastic.whole_counts import rounded

STRATA = {"age": 3, "group": ["low", "high"]}
MIXING = "e*(g == h) + (1 - e)/2"


def value(model, name):
    """At the start, and without a kernel."""
    network = network_of(model, [name])
    p, x = start_of(model).values()
    cells = np.zeros(len(network.output_states))
    for store in network.observed:
        (cells[store.slot],) = Evaluator([store.node])({"p": p, "x": x}, 0.0)
    return cells.reshape(network.system.shape(name)).tolist()


@pytest.mark.parametrize(
    ("define", "expected"),
    [
        ({"x[a]": "sum(b, S[b] if b > a else 0)"}, [6, 4, 0]),
        ({"x[g,h]": MIXING, "y[g]": "sum(h, x[g,h] * I[h]) * I[g]"}, [[0.75, 0.25], [0.25, 0.75]]),
        ({"x[g,h]": MIXING, "y[g]": "sum(h, x[g,h] * I[h])"}, [[0.75, 0.25], [0.25, 0.75]]),
        ({"x[a]": "sum(b, S[b] * abs(a - b))"}, [10, 5, 4]),
        ({"x[a]": "sum(b, S[b] if b > a else 0)", "y[g]": "x[g] * I[g]"}, [6, 4]),
        ({"x[k]": "k + 1", "y[j]": "2 * x[j]", "z": "sum(j, y[j] * S[j])"}, [1, 2, 3]),
    ],
)
def test_an_index_on_the_left_alone_takes_its_stratum_from_its_uses(define, expected, tmp_path):
    initial = {"S[age]": [1, 2, 4], "I[group]": 1}
    model = symepi.Model(strata=STRATA, define=define, parameters={"e": 0.5}, initial=initial)
    symepi.save(model, tmp_path / "saved.toml")
    for copy in (model, symepi.load(tmp_path / "saved.toml"), pickle.loads(pickle.dumps(model))):
        assert value(copy, "x") == expected


def test_an_index_that_nothing_explains_has_a_remedy():
    keys = {"strata": STRATA, "initial": {"S": 1}}
    with pytest.raises(symepi.ModelError, match="Name the stratum in the key"):
        symepi.Model(define={"x[a]": "a + 1"}, **keys)
    assert value(symepi.Model(define={"x[age]": "age + 1"}, **keys), "x") == [1, 2, 3]
    with pytest.raises(symepi.ModelError, match="Did you mean 'age'"):
        symepi.Model(strata={"age": 2}, initial={"S[aeg]": "1"})


@pytest.mark.parametrize(
    ("rate", "hint"),
    [
        ("beta*SI", r"S\*I"),
        ("betaSI/N", r"beta\*S\*I"),
        ("ifelse(t > 1, S, 0)", "a if c else b"),
        ("IF(t > 1, S, 0)", "a if c else b"),
        ("pow(S, 2)", r"a\^b"),
    ],
)
def test_hints(rate, hint):
    with pytest.raises(symepi.ModelError, match=hint):
        sir(reactions={"infection": f"S -> I : {rate}"})


@pytest.mark.parametrize("reaction", ["I -> R : gamma", "S -> I : beta * I / (S + I)"])
def test_a_rate_per_individual_is_kept_with_a_warning(reaction):
    with pytest.warns(symepi.SymepiWarning, match=f"multiply it by {reaction[0]}"):
        sir(reactions={"flow": reaction})


@pytest.mark.filterwarnings("error::symepi.SymepiWarning")
@pytest.mark.parametrize(
    "reaction", ["I -> R : gamma if I > 0 else 0", "-> S : 1", "S -> I : share", "S -> S + I : 1"]
)
def test_total_rates_pass_in_silence(reaction):
    sir(reactions={"flow": reaction}, define={"share": "S / N"})


def test_equal_runs_come_with_a_warning():
    with pytest.warns(symepi.SymepiWarning, match="all 3 runs are the same"):
        result = symepi.simulate(sir(), [7], runs=3)
    assert result.S.values.ravel() == pytest.approx([symepi.simulate(sir(), [7]).S.item()] * 3)


@pytest.mark.parametrize("method", ["ssa", pytest.param("tau", marks=pytest.mark.exhaustive)])
def test_shares_are_rounded_on_request(method):
    keys = {"parameters": {"N": 123456}, "method": method, "seed": 1}
    model = sir(initial={"S": "0.06*N", "I": "0.0001*N", "R": "N - S - I"})
    with pytest.raises(symepi.ModelError, match="round_initial=True"):
        symepi.simulate(model, [0], **keys)
    result = symepi.simulate(model, [0, 1], round_initial=True, **keys).to_dataarray()
    assert result.values[:, 0].tolist() == [7408, 12, 116036]
    assert result.sum("variable").values.tolist() == [123456] * 2


def test_round_takes_halves_up():
    model = symepi.Model(
        initial={"a": "round(0.06*123456)", "b": "round(2.5)"}, define={"round": 1}
    )
    assert start_of(model).values()[1].tolist() == [7407, 3]


@given(st.lists(st.tuples(st.floats(0, 1e6), st.integers(0, 3)), min_size=1, max_size=12))
def test_rounding_moves_no_entry_and_no_total_by_a_whole_individual(entries):
    counts, labels = map(np.array, zip(*entries, strict=True))
    groups = np.unique(labels, return_inverse=True)[1]
    whole = rounded(counts, groups)
    assert (whole == np.rint(whole)).all() and (abs(whole - counts) <= 1).all()
    assert (whole[counts == 0] == 0).all() and abs(whole.sum() - counts.sum()) <= 0.5 + 1e-6
    assert (abs(np.bincount(groups, whole - counts)) <= 1).all()
