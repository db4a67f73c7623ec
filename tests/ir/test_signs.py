"""Signs that are proven hold at every point tried, and no guess reaches a positivity claim."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import sir

import symepi
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import Graph
from symepi.ir.signs import non_negative, signed_terms
from symepi.language.operations import OPERATIONS

OPS = [op for op in OPERATIONS if op not in ("inv", "if", "gt", "ge")]
STEPS = st.lists(st.tuples(st.sampled_from(OPS), *[st.integers(0, 30)] * 3), max_size=12)


@given(STEPS)
@settings(max_examples=150, derandomize=True, deadline=None)
def test_both_passes_agree_with_evaluation(steps):
    graph, chance = Graph(), np.random.default_rng(0)
    nodes = [graph.load("x", 0), graph.load("x", 1), graph.load("p", 0), graph.number(-2)]
    for op, *picks in steps:
        nodes.append(
            graph.apply(op, *(nodes[k % len(nodes)] for k in picks[: OPERATIONS[op].arity]))
        )
    arrays = {"x": chance.uniform(0, 2, (2, 40)), "p": chance.uniform(-2, 2, (1, 40))}
    proven = non_negative(nodes, {nodes[0]: True, nodes[1]: True}.get)
    with np.errstate(all="ignore"):
        for node, terms in signed_terms(nodes).items():
            value, plus, minus = Evaluator([node, *terms])(arrays)
            assert node not in proven or not np.any(value < 0)
            assert not np.any(abs(plus - minus - value) > 1e-9 * (abs(plus) + abs(minus)))


def verdict(model):
    return symepi.analyze(model).positivity.verdict


def test_a_minimum_vanishes_only_beside_what_is_not_negative():
    keys = {"reactions": {"loss": "X -> : -min(X, c)"}, "initial": {"X": 1}}
    assert verdict(symepi.Model(**keys, parameters={"c": -1})) == "fails"
    assert verdict(symepi.Model(**keys, parameters={"c": 1})) == "holds"


@pytest.mark.parametrize(
    ("assignments", "expected"),
    [
        ({"S": "0.7*S", "R": "R + 0.3*S"}, "holds"),
        ({"beta": "beta/2"}, "holds"),
        ({"S": "S - 2000"}, "undecided"),
        ({"gamma": "-gamma"}, "undecided"),
    ],
)
def test_positivity_takes_in_what_events_set(assignments, expected):
    assert verdict(sir(events={"change": {"at": 5, "set": assignments}})) == expected
