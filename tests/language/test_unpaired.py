"""Equations that leave the two ends of a move to jump apart."""

import warnings

import pytest

from symepi import Model, simulate
from symepi.errors import SymepiWarning
from symepi.language.unpaired import warn_of_unpaired
from symepi.model.model import system_of

VALUES = {"b": 2, "g": 1, "mu": 0.1, "k": "g + mu", "m[patch,patch]": [[0, 1], [2, 0]]}


def model_of(equations):
    initial = {name.replace("[p]", "[patch]"): 5 for name in equations}
    return Model(strata={"patch": 2}, equations=equations, parameters=VALUES, initial=initial)


UNPAIRED = {
    "I loses apart from what R gains": {"S": "-b*S*I", "I": "b*S*I - k*I", "R": "g*I"},
    "X leaves one stratum": {"X[p]": "sum(q, m[q,p]*X[q]) - sum(q, m[p,q])*X[p]"},
    "X leaves one stratum apart": {"X[p]": "g*X[p-1] - (g + mu)*X[p]"},
    "the total N": {"I": "b*(N - I)*I/N - (g + mu)*I", "N": "1 - mu*N"},
}


@pytest.mark.parametrize("words", UNPAIRED)
def test_what_jumps_apart_is_said(words):
    with pytest.warns(SymepiWarning, match=words):
        warn_of_unpaired(system_of(model_of(UNPAIRED[words])))


def test_a_stochastic_method_says_it():
    with pytest.warns(SymepiWarning, match="jumps happen together"):
        simulate(model_of(UNPAIRED["the total N"]), [1], method="ssa", seed=1)


@pytest.mark.parametrize(
    "equations",
    [
        {"S": "mu - b*S*I - mu*S", "I": "b*S*I - (g + mu)*I", "R": "g*I - mu*R"},
        {"I": "-g*I", "B": "b*I - mu*B"},
        {"X[p]": "2*X[p] - 3*X[p]"},
    ],
)
def test_births_deaths_and_shedding_are_no_moves(equations):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_unpaired(system_of(model_of(equations)))
    assert not caught
