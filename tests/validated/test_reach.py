"""Wide ranges: fences when the boxes run out, and an end to work that does not pay."""

import random
from fractions import Fraction

import numpy as np
import pytest
from support import ROOT, sir
from validated import fences, oracles

import symepi
from symepi.validated import tightening
from symepi.validated.problem import Problem, Question, Subject

WIDE = {"beta": {"range": [0.15, 0.9]}, "gamma": {"range": [0.05, 0.2]}}
TIMES = [10, 50, 200]


def assert_holds_samples(bounds, model):
    beta, gamma = np.random.default_rng(0).uniform([0.15, 0.05], [0.9, 0.2], (200, 2)).T
    paths = symepi.simulate(model, TIMES, parameters={"beta": beta, "gamma": gamma}, rtol=1e-10)
    for name in bounds:
        assert (bounds[name].sel(bound="lower") <= paths[name] + 1e-6).all()
        assert (paths[name] <= bounds[name].sel(bound="upper") + 1e-6).all()


@pytest.mark.parametrize(
    "check", [fences.check_one_state, fences.check_totals, fences.check_uniqueness]
)
def test_fences_hold_closed_forms(check):
    check()


@pytest.mark.parametrize("seed", range(4))
def test_fences_hold_random_models(seed):
    rng, model = random.Random(seed), oracles.EVERYTHING
    low = {name: Fraction(rng.randint(0, 9), 10) for name in model.parameters}
    given = {name: {"range": [float(v), float(v + Fraction(1, 10))]} for name, v in low.items()}
    given |= {name: float(low[name]) for name in rng.sample(list(low), 6)}
    (ends,) = fences.fenced(model, [0.5], given)
    slopes = oracles.slopes_of_everything([oracles.exactly(v) for v in low.values()])
    (state,) = oracles.solution(slopes, [oracles.exactly(1)] * 3, [Fraction(1, 2)], order=12)
    assert all(map(oracles.holds, ends, state)) and np.diff(ends).max() < 0.5


def test_a_fence_follows_events_tables_and_switches():
    model = symepi.Model(
        reactions={"out": "S -> V : k * v * (2 if t > 1.5 else 1) * S"},
        parameters={"k": {"range": [0, 1]}, "v": {"times": [0, 0.5], "values": [1, 2]}},
        initial={"S": 8, "V": 0},
        events={"halve": {"at": [0, 1], "set": {"S": "S / 2", "k": "k / 2"}}},
    )
    ends = fences.fenced(model, [0, 1, 2])[:, 0]
    fences.assert_near(ends, [4, 2, 2] * np.exp([0, -0.75, -1.5]), np.array([4, 2, 2]), 0.01)


def test_out_of_boxes_the_bounds_are_wide_and_hold():
    with pytest.warns(symepi.SymepiWarning, match="limit of 2 boxes"):
        bounds = symepi.enclose(sir(), TIMES, parameters=WIDE, max_boxes=2)
    assert_holds_samples(bounds, sir())
    assert bounds["I"].min() >= 0 and bounds["I"].max() <= 1000.001
    assert symepi.verify(sir(), "I", until=200, at_most=1001, parameters=WIDE, max_boxes=1)


def test_refining_stops_by_its_work_unless_boxes_are_given(monkeypatch):
    monkeypatch.setattr(tightening, "ALLOWANCE", 1e7)
    monkeypatch.setattr(tightening, "_ALLOWED_BOXES", 1)
    with pytest.warns(symepi.SymepiWarning, match="stopped paying"):
        one, two = (symepi.enclose(sir(), TIMES, parameters=WIDE, threads=n) for n in (1, 2))
    assert one.identical(two)
    assert_holds_samples(one, sir())
    more = one.attrs["boxes"] + 5
    with pytest.warns(symepi.SymepiWarning, match="raise max_boxes"):
        assert symepi.enclose(sir(), TIMES, parameters=WIDE, max_boxes=more).attrs["boxes"] == more


def test_a_box_that_creeps_towards_a_pole_ends():
    """Its remainder swells until the divisor N nearly holds zero."""
    model = symepi.load(ROOT / "tests" / "reference" / "literature" / "tb_reinfection.toml")
    ranges = {"beta": [0.79, 0.81], "p": [0.395, 0.405], "r": [1.975, 2.025]}
    parameters = {name: {"range": ends} for name, ends in ranges.items()}
    problem = Problem(Subject(model, [50], parameters, None, "I", 0), order=8)
    box = problem.run(np.tile([0.0, 1.0], (3, 1)), 1, Question(most_steps=5000))
    assert box.steps < 500


def test_a_solution_that_runs_into_a_pole_ends():
    model = symepi.Model(equations={"x": "-1 / x"}, initial={"x": {"range": [1, 2]}})
    with pytest.raises(symepi.EnclosureError, match="no further step") as caught:
        symepi.enclose(model, [0.25, 3], max_boxes=64)
    assert caught.value.proven.attrs["steps"] < 100_000
    assert caught.value.proven["x"].values[0] == pytest.approx(np.sqrt([0.5, 3.5]), rel=0.01)
