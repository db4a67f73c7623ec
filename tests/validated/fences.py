"""Checks of the fences alone, against closed forms, for the engine and for damaged copies."""

import numpy as np

import symepi
from symepi.validated.problem import Problem, Question, Subject

TIMES = np.array([0.1, 0.2, 0.4])
ONE_STATE = symepi.Model(
    equations={"x": "a * x**2 + b * x + c"}, parameters=dict.fromkeys("abc", 0), initial={"x": 1}
)
ROOT = symepi.Model(equations={"x": "sqrt(x)"}, initial={"x": 0})
EPIDEMIC = symepi.Model(
    reactions={"spread": "S -> I : beta * S * I / (S + I)", "S_dies": "S -> : mu * S"}
    | {"I_dies": "I -> : mu * I"},
    parameters={"beta": {"range": [5, 60]}, "mu": 2},
    initial={"S": 99, "I": 1},
)


def fenced(model, times, parameters=None, initial=None, between=False):
    """Indexed [proven time, output, end]."""
    problem = Problem(Subject(model, times, parameters, initial, None, 0))
    whole = np.tile([0.0, 1.0], (len(problem.ranges), 1))
    box = problem.run(whole, len(times), Question(between=between, is_fenced=True))
    return box.outer[: box.rows]


def assert_near(ends, low, high, slack):
    assert np.all(ends[:, 0] <= low) and np.all(high <= ends[:, 1])
    assert np.all(low - slack <= ends[:, 0]) and np.all(ends[:, 1] <= high + slack)


def check_one_state():
    def ends(low, high, between=False, **parameters):
        return fenced(ONE_STATE, TIMES, parameters, {"x": {"range": [low, high]}}, between)[:, 0]

    assert_near(ends(1, 1.5, a=1), 1 / (1 - TIMES), 1.5 / (1 - 1.5 * TIMES), 0.05)
    assert_near(ends(1, 2, b=-3), np.exp(-3 * TIMES), 2 * np.exp(-3 * TIMES), 0.01)
    assert_near(ends(0, 1, c=-1), -TIMES, 1 - TIMES, 1e-9)
    assert_near(ends(0, 1, b=9), 0, np.exp(9 * TIMES), 1)
    assert_near(ends(0, 1, True, c=-1), -TIMES, 1 - np.array([0, *TIMES[:-1]]), 1e-3)


def check_totals():
    """Without its total, I would reach e to the 24th."""
    total = 100 * np.exp(-2 * TIMES)
    low, high = (total / (1 + 99 * np.exp(-beta * TIMES)) for beta in (5, 60))
    susceptible, infected = fenced(EPIDEMIC, TIMES).swapaxes(0, 1)
    assert_near(infected, low, high, 2)
    assert_near(susceptible, total - high, total - low, 2)


def check_uniqueness():
    """Both 0 and t^2 / 4 solve it."""
    assert not len(fenced(ROOT, TIMES))
