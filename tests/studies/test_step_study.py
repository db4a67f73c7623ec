"""The step-size study against closed forms and reference thresholds."""

import json

import numpy as np
import pytest
from support import reference

import symepi
from symepi.cli.main import run

# I' = I (1 - I) on S + I = 2, whose equilibria have the eigenvalues 1 and -1.
LOGISTIC = {
    "reactions": {"infection": "S -> I : S * I", "recovery": "I -> S : I"},
    "initial": {"S": 1.8, "I": 0.2},
}
SIS = symepi.Model(**LOGISTIC)
MIDPOINT = symepi.Tableau([[], [0.5]], [0, 1])


@pytest.fixture(scope="module")
def study():
    return symepi.study_steps(SIS, methods=["euler", "rk4", MIDPOINT, "mpe", "mprk22", "mprk43"])


def test_observed_orders(study):
    for scheme in study.schemes.values():
        assert scheme.observed_order == pytest.approx(scheme.order, abs=0.15)


def test_where_stability_changes(study):
    assert [each.stable for each in study.equilibria] == [False, True]
    assert [c.step for c in study["euler"].stability_changes] == [None, pytest.approx(2, rel=1e-5)]
    assert study["rk4"].stability_step == pytest.approx(2.785293, rel=1e-5)
    assert study["mpe"].stability_step is None


@pytest.mark.parametrize("method", ["mpe", "mprk22", "mprk43"])
def test_the_linearisation_is_that_of_the_kernel(method):
    from symepi.analysis.api import study_of
    from symepi.analysis.invariants.laws import restriction
    from symepi.studies.steps.stability import Linearisation
    from symepi.studies.steps.trials import Trials

    x, trials = np.ones(2), Trials(SIS, method, np.inf)
    within = study_of(symepi.analyze(SIS)).get(restriction, True)
    linear = Linearisation(trials, x, np.array([[-1.0, 0], [1, 0]]), within)
    for step in (0.3, 5, 100):
        moved = trials.iterates(step, [1], x + np.array([[1e-6, -1e-6], [-1e-6, 1e-6]]))[:, 0, 0]
        assert linear.growth(step) == pytest.approx(
            ((moved[0] - moved[1]) / 2e-6) ** 2 - 1, abs=1e-7
        )


def test_spurious_states(study):
    (cycle,) = study["euler"].spurious
    h = cycle.step
    assert (cycle.kind, cycle.reached) == ("2-cycle", True)
    assert 2 < h < 2.1
    ends = (h + 2 + np.array([-1, 1]) * np.sqrt(h**2 - 4)) / (2 * h)
    assert sorted(state["I"] for state in cycle.states) == pytest.approx(ends, rel=1e-6)
    point = next(each for each in study["tableau 1"].spurious if each.kind == "fixed point")
    assert min(abs(point.states[0]["I"] - i) for i in (2 / point.step, 1 + 2 / point.step)) < 1e-6
    assert study["mpe"].spurious == ()


def test_positivity(study):
    assert study["euler"].guaranteed_step == pytest.approx(0.5)
    assert study["euler"].guaranteed_step <= study["euler"].first_negative_step
    assert study["mprk22"].first_negative_steps == (None,) * len(study.starts)


@pytest.mark.parametrize(
    "case", ["forward_below_threshold", "forward_endemic", "backward_bistable"]
)
def test_seircv_thresholds(case):
    from symepi.studies.steps.trials import Trials

    expected = reference("seircv")["computed"]["cases"][case]
    model, rows = symepi.load("seircv"), expected["first_negative_step_size"]
    starts = [dict(zip(model.compartments, row["initial"], strict=True)) for row in rows]
    study = symepi.study_steps(
        model, methods="euler", starts=starts, parameters=expected["parameters"]
    )
    assert study["euler"].first_negative_steps == pytest.approx(
        [r["euler"] for r in rows], rel=0.01
    )
    names = {"rk4": "rk4", "ebdf2": "ebdf2", "sspm42": "ssp_multistep_4_2", "ssprk42": "ssprk_4_2"}
    for method, key in names.items():
        trials = Trials(model.replace(parameters=expected["parameters"]), method, np.inf)
        found = trials.first_negative_steps(np.array([row["initial"] for row in rows]), 0.3, 10)
        assert found == pytest.approx([row[key] for row in rows], rel=0.01)


@pytest.mark.exhaustive
def test_q_alone_does_not_keep_stability():
    waning = {
        f"waning{k}": f"R{k} -> {f'R{k + 1}' if k < 4 else 'S'} : 0.03 * R{k}" for k in (1, 2, 3, 4)
    }
    deaths = {f"death_{x}": f"{x} -> : {x} / 100000" for x in ("S", "I", "R1", "R2", "R3", "R4")}
    spread = {
        "infection": "S -> I : 1.2 * S * I",
        "recovery": "I -> R1 : I",
        "birth": "-> S : 1e-5",
    }
    model = symepi.Model(
        reactions=spread | waning | deaths,
        initial={"S": 0.99, "I": 0.01, "R1": 0, "R2": 0, "R3": 0, "R4": 0},
    )
    study = symepi.study_steps(model, methods="nsfd")
    assert study["nsfd"].q == pytest.approx(1.8159593)
    assert not study.equilibria[1].stable
    assert study["nsfd"].stability_changes[1].step < 5


def test_refusals_and_the_budget_become_notes():
    model = symepi.Model(reactions={"dosing": "S -> V : 10"}, initial={"S": 5, "V": 0})
    assert "'dosing' does not vanish" in str(symepi.study_steps(model, methods="nsfd"))
    late = symepi.study_steps(SIS, budget=1e-9)
    assert all("budget" in s.note and s.work_precision is None for s in late.schemes.values())


def test_the_command(tmp_path, capsys, study):
    symepi.save(SIS, path := tmp_path / "sis.toml")
    arguments = ["steps", str(path), "--methods", "euler", "--json", "-o", str(tmp_path / "a.svg")]
    assert run(arguments) == 0
    found = json.loads(capsys.readouterr().out)["schemes"]["euler"]
    assert found["stability_step"] == study.to_dict()["schemes"]["euler"]["stability_step"]
    assert (tmp_path / "a.svg").stat().st_size > 5000
    assert run(["steps", str(path), "--methods", "eulr"]) == 2
    assert "Did you mean 'euler'" in capsys.readouterr().err


def test_errors_are_measured_over_an_outbreak_that_is_slow_to_start():
    # The logistic curve reaches half its level at log(1e30) = 69.
    found = symepi.study_steps(SIS, methods="euler", initial={"S": 2, "I": 1e-30})
    assert 69 < found.until <= 200
