"""The findings say what is true of the model, and each cross-check can fail."""

from dataclasses import replace

import numpy as np
import pytest
from report_support import case_of, checks_of, facts_of
from scipy.optimize import brentq
from support import sir

import symepi
from symepi.reporting.case import Solution
from symepi.reporting.document import Check, Picture, plain_text, text
from symepi.reporting.findings import findings
from symepi.reporting.notebook import analysis_html, model_html
from symepi.reporting.sections import (
    bifurcation,
    enclosures,
    ensemble,
    reproduction,
    trajectories,
    well_posedness,
)
from symepi.reporting.sections.ensemble import population
from symepi.reporting.span import solve


def opening(case, *parts, checks=()):
    return " ".join(map(plain_text, findings(case, facts_of(case, *parts), checks)))


@pytest.fixture(scope="module")
def solved():
    case = case_of(sir())
    case.solved = solve(case)
    return case


def test_the_span_shows_the_whole_outbreak_and_the_peak_is_exact(solved):
    course = facts_of(solved, trajectories.deterministic)["course"]
    assert 80 <= course["until"] <= 200
    assert course["peak"] == pytest.approx(1000 - 1000 / 3 * (1 + np.log(2.97)), rel=1e-6)
    said = opening(solved, trajectories.deterministic)
    assert "rise from 10 to a peak of 303.8" in said
    assert "no endemic equilibrium" in said


def test_a_brief_outbreak_in_a_long_span_is_resolved_and_shown_closely():
    case = case_of(sir(), until=1e5)
    case.solved = solve(case)
    infected = case.solved.states[:, 1]
    assert infected.max() == pytest.approx(1000 - 1000 / 3 * (1 + np.log(2.97)), rel=1e-3)
    pictures = {x.name: x for x in trajectories.deterministic(case) if isinstance(x, Picture)}
    assert 60 < pictures["outbreak"].panels[0].axes[0].get_xlim()[1] < 200


def test_a_slight_elasticity_is_not_named_among_the_largest():
    model = symepi.Model(
        reactions={"infection": "S -> I : beta*S*I/100", "removal": "I -> R : (gamma + mu)*I"},
        parameters={"beta": 0.3, "gamma": 0.1, "mu": 1e-7},
        initial={"S": 99, "I": 1, "R": 0},
    )
    assert "most sensitive to β (1) and γ (−1), by" in opening(case_of(model))


def test_the_span_follows_the_unit_of_time(solved):
    fast = solve(case_of(sir(parameters={"beta": 300, "gamma": 100, "N": 1000})))
    assert fast.times[-1] == pytest.approx(solved.solution.times[-1] / 1000)
    final = brentq(lambda s: s - 990 * np.exp(-3 * (1 - s / 1000)), 1, 500)
    assert fast.states[-1, 0] == pytest.approx(final, rel=0.05)


def test_the_span_outlasts_the_lull_between_two_waves():
    # The first wave is over by t = 0.2, and the second comes at t = 2.2.
    assert 3 <= solve(case_of(symepi.load("sirs-seasonal"))).times[-1] <= 30


def test_elimination_is_called_enough_only_with_a_proof():
    case = case_of(symepi.load("sis"))
    parts = (bifurcation.direction, bifurcation.branches)
    assert "undecided: no proof" in opening(case, *parts)
    said = opening(case, *parts, bifurcation.below_threshold)
    assert "is proven to die out" in said
    assert "is forward, and no endemic equilibrium was found below it" in said


def test_a_model_that_changes_with_time_has_no_threshold():
    table = {"times": [0, 30], "values": [0.05, 0.5]}
    said = opening(case_of(sir(parameters={"beta": table, "gamma": 0.1, "N": 1000})))
    assert "no threshold for the long run" in said
    assert "undecided, because the model changes with time" in said
    assert "die out" not in said


def test_a_model_with_no_infection_says_so():
    model = symepi.Model(reactions={"jab": "S -> V : 10"}, initial={"S": 5, "V": 0})
    said = opening(case_of(model))
    assert "No R0 is given" in said
    assert "can go negative ('jab' does not vanish with S)" in said
    assert "Elimination" not in said


def test_a_failed_cross_check_is_among_the_findings(solved):
    checks = [Check(text("A"), text("B"), gap, 1e-8) for gap in (0.0, np.nan)]
    assert "1 of 2 failed: A against B" in opening(solved, checks=checks)


def test_the_checks_of_the_solution_can_fail(solved):
    parts = (well_posedness.well_posedness, trajectories.second_opinion)
    names = ("positivity", "the conservation laws", "SciPy's LSODA")
    assert checks_of(solved, *parts) == dict.fromkeys(names, True)
    case, states = case_of(solved.model), solved.solution.states.copy()
    states[-1, 1] = -1
    case.solved = replace(solved.solution, states=states)
    assert checks_of(case, *parts) == dict.fromkeys(names, False)


def test_the_checks_of_r0_can_fail(monkeypatch):
    case = case_of(sir())
    assert list(checks_of(case, reproduction.derivation).values()) == [True, True]
    monkeypatch.setattr(type(case.study.generation), "r0", 3.001)
    assert list(checks_of(case, reproduction.derivation).values()) == [False, False]


def test_enclosures_follow_the_ranges_and_their_check_can_fail():
    from symepi.reporting.sections.enclosures import enclosures

    case = case_of(symepi.load("siv").replace(parameters={"beta": {"range": [3.5, 3.7]}}))
    times = np.linspace(0, 2, 5)
    states = case.entries_of(symepi.simulate(case.model, times), 1)
    case.solved = Solution(times, states, "", "")
    assert facts_of(case, enclosures)["enclosure"]["uncertain"] == ["beta"]
    assert checks_of(case, enclosures) == {"its proven enclosure": True}
    case.solved = Solution(times, 1.1 * states, "", "")
    assert checks_of(case, enclosures) == {"its proven enclosure": False}


def test_individuals_are_counted_as_the_model_suggests():
    def counted(**initial):
        return population(case_of(sir(initial={"R": 0, **initial})))

    assert counted(S=990, I=10).size is None
    assert counted(S=0.99998, I=2e-5).size == 1e6
    assert "rounded" in plain_text(counted(S=989.7, I=10.3).text)
    with pytest.raises(symepi.ModelError, match="far from whole individuals"):
        counted(S=1000, I=0.001)


def test_jupyter_shows_a_model_and_its_analysis_as_text_and_mathml():
    model = sir(name="<i>SIR</i>")
    for shown in (model_html(model), analysis_html(symepi.analyze(model))):
        assert "&lt;i&gt;SIR&lt;/i&gt;" in shown
        assert "<mfrac>" in shown
    assert "start an outbreak" in shown


def test_an_enclosure_short_of_time_is_as_tight_as_it_could_afford():
    case = case_of(sir().replace(parameters={"beta": {"range": [0.2, 0.5]}}), patience=1e-6)
    case.solved = solve(case)
    ample = case_of(case.model, patience=100)
    ample.solved = case.solved
    brief, full = (facts_of(each, enclosures.enclosures)["enclosure"] for each in (case, ample))
    assert brief["until"] == full["until"] == case.solved.times[-1]
    assert brief["widest"] > full["widest"]


def test_runs_are_not_held_to_a_total_that_only_balanced_rates_keep():
    turnover = {"birth": "-> S : 0.1*(S + I)", "die": "S -> : 0.1*S", "perish": "I -> : 0.1*I"}
    reactions = {"catch": "S -> I : S*I/100", "move": "A -> B : A"} | turnover
    model = symepi.Model(reactions=reactions, initial={"S": 90, "I": 10, "A": 50, "B": 0})
    case = case_of(model, until=10)
    case.solved = solve(case)
    laws = case.analysis.conservation_laws
    assert len(laws) == 2
    assert [set(law.weights) for law in well_posedness.laws_of_jumps(case, laws)] == [{"A", "B"}]
    assert checks_of(case, ensemble.bands) == {"the conservation laws": True}
