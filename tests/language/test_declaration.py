"""The keys of a model: the forms of values, strata, errors and limits."""

import copy
import pickle
from decimal import Decimal

import numpy as np
import pandas
import pytest
import scipy.sparse
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from slopes import slopes, start_values
from support import sir

import symepi
from symepi.model.overrides import resolve

KEYS = {
    "infected": ["I"],
    "size": 100,
    "strata": {"age": ["child", "adult"], "stage": 3},
    "reactions": {
        "infection": "S[a] -> I[a,0] : beta * S[a] * sum(b, k, C[a,b] * I[b,k] / N[b])",
        "onward": "I[a,k] -> I[a,k+1] : c * I[a,k]",
    },
    "equations": {"W": "-W"},
    "define": {"N[a]": "S[a] + sum(k, I[a,k])"},
    "parameters": {
        "beta": {"value": 0.3, "range": [0, 1]},
        "c": {"times": [0, 1], "values": [1, 2]},
        "C[age,age]": [[1, 2], [3, 4]],
    },
    "initial": {"S[age]": {"child": 5, "adult": 7}, "I[age,stage]": 0, "I['adult',0]": 1, "W": 1},
    "events": {"e": {"at": [1], "set": {"S[a]": "S[a] / 2"}}, "f": {"when": "W < 1", "set": {}}},
}


def changed(section, key, value):
    return symepi.Model(**KEYS | {section: KEYS[section] | {key: value}})


def test_strata_sums_and_offsets():
    susceptible, infected = np.array([5.0, 7]), np.array([[1.0, 2, 3], [4, 5, 6]])
    share = infected.sum(1) / (susceptible + infected.sum(1))
    new = 0.3 * susceptible * (np.array([[1, 2], [3, 4]]) @ share)
    expected = [*-new, new[0] - 1, 1 - 2, 2, new[1] - 4, 4 - 5, 5, -9]
    state = [*susceptible, *infected.ravel(), 9]
    assert slopes(symepi.Model(**KEYS), state) == pytest.approx(expected)


@pytest.mark.parametrize(
    "value",
    [
        [[1, 2], [0, 4]],
        [[np.int64(1), "4/2"], (Decimal(0), np.float32(4))],
        {"adult": [0, 4], "child": {"adult": 2, "child": "1"}, "description": "contacts"},
        {"entries": [["adult", "adult", 4], ["child", "child", 1], ["child", "adult", 2]]},
        {"value": np.array([[1, 2], [0, 4]])},
        scipy.sparse.csr_array([[1, 2], [0, 4]]),
        pandas.DataFrame([[0, 4], [1, 2]], ["adult", "child"], ["child", "adult"]),
        xarray.DataArray([[2, 1], [4, 0]], {"x": ["child", "adult"], "y": ["adult", "child"]}),
    ],
)
def test_the_forms_of_a_matrix(value):
    values = start_values(changed("parameters", "C[age,age]", value))
    assert [v for name, v in values.items() if name.startswith("C[")] == [1, 2, 0, 4]


def test_a_long_table_of_expressions():
    cells = [[f"{row}/{column + 1}" for column in range(20)] for row in range(20)]
    cells[0][1] = "2 * k"
    model = symepi.Model(strata={"x": 20}, parameters={"C[x,x]": cells, "k": 4}, initial={"S": 1})
    values = start_values(model)
    assert (values["C[1,2]"], values["C[19,0]"], values["C[0,1]"]) == (1 / 3, 19, 8)


def test_ties_ranges_and_single_entries():
    model = sir(initial={"S": "N - I", "I": {"range": [5, 15]}, "R": 0})
    assert start_values(model)["S"] == 990
    assert start_values(pickle.loads(pickle.dumps(model.replace(initial={"I": 1}))))["S"] == 999
    values = start_values(symepi.Model(**KEYS))
    assert (values["I[adult,0]"], values["I[child,0]"], values["S[adult]"]) == (1, 0, 7)


def test_a_declared_pi_is_never_taken_for_the_constant():
    assert start_values(symepi.Model(parameters={"pi": 2}, initial={"S": "pi"}))["S"] == 2
    with pytest.raises(symepi.ModelError, match="only numbers"):
        symepi.Model(parameters={"pi": 2, "c": {"times": [0], "values": ["pi"]}}, initial={"S": 1})


@pytest.mark.parametrize(
    ("section", "key", "value", "words"),
    [
        ("parameters", "S", 1, "already declared in [initial]"),
        ("parameters", "time", 1, "reserved"),
        ("parameters", "beta\u200b", 1, "twice"),
        ("parameters", "x", "x + 1", "in terms of itself"),
        ("parameters", "x", "W", "changes with the state"),
        ("parameters", "x", "1/0", "finite"),
        ("parameters", "x", True, "not true"),
        ("parameters", "x", [1, 2], "not a list"),
        ("parameters", "x", {"vaule": 1}, "Did you mean 'value'"),
        ("parameters", "x", {"value": 1, "description": 2}, "expected a string"),
        ("parameters", "x", {"value": 3, "range": [1, 2]}, "outside its range"),
        ("parameters", "x", {"times": [1, 0], "values": [1, 2]}, "strictly increases"),
        ("parameters", "x[age]", {"fiel": "a.csv"}, "Did you mean 'file'"),
        ("parameters", "x[age]", {"child": 1, "adlut": 2}, "Did you mean 'adult'"),
        ("parameters", "x[age]", {"child": 1}, "no value for adult"),
        ("parameters", "x[age]", [1, 2, 3], "expected 2 (age) values, not 3"),
        ("parameters", "x[age]", np.ma.array([1, 2], mask=[0, 1]), "masked"),
        ("parameters", "x[age]", {"entries": [["child", 1], ["child", 2]]}, "one row"),
        ("parameters", "x[aeg]", 1, "Did you mean 'age'"),
        ("parameters", "x[age,age]", [[1, 2], [3]], "differ in length"),
        ("parameters", "a", 1, "index letter 'a' is a declared"),
        ("reactions", "r", "S[a] -> X[a] : 1", "'X' is not a compartment"),
        ("reactions", "r", "S -> : 1", "declared as S[age]"),
        ("reactions", "r", "S[child] -> : 1", "needs quotes"),
        ("reactions", "r", "S[a] -> : S[b]", "not bound"),
        ("reactions", "r", "S[a] -> I[a,a] : 1", "runs over age"),
        ("events", "e", {"at": "W", "set": {}}, "constant parameters"),
        ("events", "e", {"at": 1, "sett": {}}, "Did you mean 'set'"),
        ("events", "e", {"at": 1, "set": {"c": 1}}, "time table"),
        ("strata", "age", ["a", "a"], "repeated"),
    ],
)
def test_errors(section, key, value, words):
    with pytest.raises(symepi.ModelError) as caught:
        changed(section, key, value)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "keys",
    [
        {"strata": {"x": 10**11}},
        {"strata": {"x": range(10**30)}},
        {"initial": {"S[x,x]": 1}},
        {"parameters": {"M[x,x]": 1}},
        {"parameters": {"M[x,x,x,x]": {"entries": []}}},
        {"parameters": {"M[x,x]": {"times": [0], "values": [1]}}},
        {"parameters": {"M[x]": range(10**12)}},
        {"strata": {"x": 6000}, "parameters": {"A[x,x]": 1, "B[x,x]": "2 * A"}},
        {"strata": {"x": 6000}, "reactions": {"r": "S[a] -> S[b] : sum(c, S[a] * S[b] * S[c])"}},
        {"parameters": {f"{k}[x]": {"times": range(40), "values": range(40)} for k in "AB"}},
        {"events": {"e": {"when": "S[a] > 1", "set": {}}}},
        {"events": {"e": {"at": range(10**12), "set": {}}}},
    ],
)
def test_limits(keys):
    with pytest.raises(symepi.ModelError, match="limit"):
        symepi.Model(**{"strata": {"x": 10**6}, "initial": {"S[x]": 0}} | keys)


def paths(value, path=()):
    items = value.items() if isinstance(value, dict) else ()
    for key, item in enumerate(value) if isinstance(value, list) else items:
        yield (*path, key)
        yield from paths(item, (*path, key))


WORDS = ["value", "range", "times", "values", "file", "entries", "at_start", "interpolate", "set"]
WORDS += ["child", "adult", "age", "S", "S[a]", "N[b]", "C[a,b]", "t", "W", "1/0", "a", "\0", ""]
WORDS += ["I[a,k-1]", "sum(a, 1)", "sum(k, k*I[0,k])", "1e300*W*1e300", "log(0)", "S[a] -> W : a"]
ATOMS = [None, True, 0, -1, 2, 0.5, 10**400, np.nan, 1j, b"x", {1}, np.zeros((0, 2)), np.array("a")]
KEY = st.sampled_from([*WORDS, 1, None])
JUNK = st.recursive(
    st.sampled_from(ATOMS + WORDS),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEY, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.sampled_from(list(paths(KEYS))), JUNK, st.none() | KEY)
def test_any_keys_give_a_model_or_a_model_error(path, junk, new_key):
    keys = parent = copy.deepcopy(KEYS)
    for key in path[:-1]:
        parent = parent[key]
    is_added = new_key is not None and isinstance(parent, dict) and parent is not keys
    parent[new_key if is_added else path[-1]] = junk
    try:
        model = symepi.Model(**keys)
    except symepi.ModelError as error:
        assert error.cause in str(error)
    else:
        assert np.isfinite(list(start_values(model).values())).all()


def test_labelled_arrays_are_never_taken_by_position():
    frame = pandas.DataFrame({"adult": [1, 2], "child": [10, 20]})
    turned = xarray.DataArray([[1, 2], [3, 4]], dims=["age", "age_2"]).T
    model = symepi.Model(
        strata={"age": ["child", "adult"], "patch": 3, "odd": [1, 0]},
        parameters={"k[age]": {"times": [0, 1], "values": frame}, "C[age,age]": turned},
        initial={"S[patch]": pandas.Series([5, 6, 7])[::-1], "R[odd]": pandas.Series([8, 9])},
    )
    values = start_values(model)
    assert (values["k[child]"], values["C[child,adult]"]) == (10, 2)
    assert (values["S[0]"], values["R[0]"]) == (5, 8)


@pytest.mark.parametrize("kind", ["datetime64[ns]", "timedelta64[ns]", "timedelta64[D]"])
def test_dates_are_not_taken_for_numbers(kind):
    times = np.array([0, 1], kind)
    for given_times in (times, list(times)):
        with pytest.raises(symepi.ModelError, match="dates"):
            changed("parameters", "c", {"times": given_times, "values": [1, 2]})


@pytest.mark.parametrize("formula", ["1 + cos(t)", "2 * c"])
def test_an_event_does_not_freeze_a_formula_in_silence(formula):
    def model(value):
        parameters = KEYS["parameters"] | {"beta": value}
        events = {"e": {"at": 5, "set": {"beta": 0}}}
        return symepi.Model(**KEYS | {"parameters": parameters, "events": events})

    with pytest.raises(symepi.ModelError, match="cannot also follow"):
        model(formula)
    assert start_values(model({"at_start": formula}))["beta"] == 2


def test_a_letter_that_is_also_a_label_warns():
    keys = {"strata": {"strain": ["A", "B"]}, "initial": {"I[strain]": 1}}
    with pytest.warns(symepi.SymepiWarning, match="Write 'A' in quotes"):
        symepi.Model(reactions={"recovery": "I[A] -> : I[A]"}, **keys)


def test_an_offset_past_the_end_is_zero_beside_a_sum():
    model = symepi.Model(
        strata={"stage": 2, "patch": 2},
        initial={"X[stage,patch]": [[1, 2], [3, 4]], "Y[stage]": 0},
        events={"e": {"when": "Y[k] == 0", "set": {"Y[k]": "10 + sum(p, X[k-1,p])"}}},
    )
    assert symepi.simulate(model, [1])["Y"].values.tolist() == [[10, 13]]


def test_a_huge_exponent_behind_a_name():
    model = symepi.Model(define={"a": "1e300"}, parameters={"x": 0.5}, initial={"S": "x^a"})
    assert start_values(model)["S"] == 0


@pytest.mark.parametrize("people", [1e6, [[1e6] * 3, [2e6] * 3]])
def test_overrides_are_checked_together(people):
    setting = resolve(symepi.load("seir-age"), {"N": people}, {"I": [30_000, 0, 0]})
    assert np.atleast_2d(setting.vectors()[1])[0, 0] == 970_000
