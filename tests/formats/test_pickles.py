"""A pickled model is its plain declaration."""

import copy
import io
import pickle
from fractions import Fraction

import numpy as np
import pytest
from features.cases import CASES
from features.consumers import is_same
from scipy import sparse
from support import ROOT, sir

import symepi
from symepi.model.model import start_of, system_of

CATALOG = sorted(path.stem for path in (ROOT / "symepi" / "catalog").glob("*.toml"))


class OnlyPublic(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("symepi") or name == "Model"
        return super().find_class(module, name)


def again(model):
    other = OnlyPublic(io.BytesIO(pickle.dumps(model))).load()
    assert is_same(model, other)
    return other


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_feature_survives_without_a_private_class(case):
    again(case.model())


def test_the_catalog_survives():
    assert CATALOG
    for name in CATALOG:
        again(symepi.load(name))


def test_numbers_stay_exact():
    beta = Fraction(10**399 + 1, 3 * 10**398 + 7)
    model = sir().replace(parameters={"beta": beta, "gamma": "0.1000000000000000000001"})
    parameters = system_of(again(model)).parameters
    assert parameters["beta"].value.value == beta
    assert parameters["gamma"].value.value == Fraction(10**21 + 1, 10**22)


def test_a_sparse_array_stays_sparse():
    size = 100_000
    model = symepi.Model(
        strata={"patch": size},
        reactions={"move": "X[a] -> X[b] : M[a,b] * X[a]"},
        parameters={"M[patch,patch]": sparse.eye_array(size, k=1) / 3},
        initial={"X[patch]": 1},
    )
    stored = pickle.dumps(model)
    assert len(stored) < 17 * size
    assert np.array_equal(start_of(pickle.loads(stored)).values()[0], start_of(model).values()[0])


def test_errors_point_into_the_text_as_it_was_typed():
    reactions = {"infection": "S->I:  beta*min(S,5)", "recovery": "I -> R : gamma*I"}
    messages = []
    for model in (sir(reactions=reactions), again(sir(reactions=reactions))):
        with pytest.raises(symepi.ModelError, match=r"S->I:  beta") as caught:
            symepi.enclose(model, [1])
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_text_near_the_limit_of_length_survives():
    name = "a" * 48
    rate = "+".join([name] * 2000)
    again(symepi.Model(define={"b": rate}, parameters={name: 1}, initial={"x": 1}))


def test_a_copy_is_whole():
    assert is_same(sir(), copy.deepcopy(sir()))
