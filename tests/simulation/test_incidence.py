"""new(reaction), against closed forms and against the differences of cumulative counts."""

import pickle

import numpy as np
import pytest
from support import sir

import symepi
from symepi.simulation.methods import RECORDS

TIMES = [2, 2, 5, 9.5, 30]
DEFINE = {"cases": "new(infection)", "share": "sqrt(cases) / (1 + new(recovery)) * I"}
QUICK = ("taylor", "ssa")


def rises(total, axis=-1):
    return np.diff(np.asarray(total), prepend=0, axis=axis)


def options_of(name):
    record = RECORDS[name]
    options = {"step": 0.125} if record.fixed_step or name in ("runge-kutta", "binomial") else {}
    options |= {"runs": 9, "seed": 1} if record.family.stochastic else {}
    return options | {"method": symepi.Tableau([[0]], [1]) if name == "runge-kutta" else name}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.exhaustive) for n in RECORDS]
)
def test_every_method_counts_from_output_to_output_and_over_a_restart(name):
    model = sir(define=DEFINE)
    keys = options_of(name) | {"outputs": [*DEFINE, "infection", "S", "I", "R"]}
    result = symepi.simulate(model, TIMES, **keys)
    assert result.cases.values == pytest.approx(rises(result.infection), abs=1e-9)
    assert result.cases.values == pytest.approx(rises(990 - result.S), abs=1e-6)
    share = np.sqrt(result.cases.values) / (1 + rises(result.R)) * result.I.values
    assert result.share.values == pytest.approx(share, rel=1e-6)
    first = symepi.simulate(model, TIMES[:3], resumable=True, **keys)
    rest = symepi.simulate(model, TIMES[3:], resume=first, outputs=keys["outputs"])
    assert rest.cases.values == pytest.approx(result.cases.values[..., 3:], rel=1e-5)
    assert rest.share.values == pytest.approx(result.share.values[..., 3:], rel=1e-5)


def test_the_first_period_begins_at_the_start_and_has_derivatives(tmp_path):
    keys = {"reactions": {"inflow": "-> X : k*t"}, "parameters": {"k": 0.1}, "initial": {"X": 7}}
    model = symepi.Model(define={"new": "new(inflow)^2"}, **keys)
    symepi.save(model, tmp_path / "saved.toml")
    counts = rises(0.05 * (np.array([20, 27, 48]) ** 2 - 16**2))
    for copy in (model, symepi.load(tmp_path / "saved.toml"), pickle.loads(pickle.dumps(model))):
        simulator = symepi.Simulator(copy, outputs="new", start=16)
        for _ in range(2):
            assert simulator([20, 27, 48]).ravel() == pytest.approx(counts**2)
    slopes = symepi.sensitivities(model, [20, 27, 48], by="k", outputs="new", start=16)
    assert slopes["new"].values.ravel() == pytest.approx(2 * counts**2 / 0.1)


@pytest.mark.exhaustive
def test_late_counts_are_never_negative():
    keys = {
        "parameters": {"beta": [2.0, 3, 4], "gamma": 1},
        "outputs": [*DEFINE, "infection", "S", "I", "R"],
    }
    assert symepi.simulate(sir(define=DEFINE), np.arange(400.0), **keys).cases.min() >= 0


@pytest.mark.parametrize(
    ("patches", "method"),
    [
        pytest.param(3, "dop853", marks=pytest.mark.exhaustive),
        (200, "dop853"),
        *(
            pytest.param(200, name, marks=pytest.mark.exhaustive)
            for name in ("ssa", "tau", "mprk22")
        ),
    ],
)
def test_strata_sparse_reactions_and_offsets(patches, method):
    model = symepi.Model(
        strata={"stage": 2, "patch": patches},
        reactions={
            "move": "I[k,p] -> I[k,q] : M[p,q] * I[k,p]",
            "advance": "I[k,p] -> I[k+1,p] : 0.2 * I[k,p]",
            "leave": "I[k,p] -> : 0.1 * I[k,p]",
        },
        define={
            "arrivals[q]": "sum(k, p, new(move[k,p,q]))",
            "advanced[stage,patch]": "new(advance)",
            "left": "new(leave)",
            "weighed[k]": "sum(p, w[p] * new(leave[k,p]))",
            "some": "new(leave[1,2]) + new(advance[1,0]) + new(move[0,0,1]) + new(move[0,1,1])",
        },
        parameters={
            "M[patch,patch]": {"entries": [[0, 1, 0.3], [2, 1, 0.1], [1, 0, 0.2]]},
            "w[patch]": np.arange(patches),
        },
        initial={"I[stage,patch]": np.arange(2 * patches).reshape(2, -1) % 7 + 20},
    )
    outputs = [*model.definitions, *model.reactions]
    result = symepi.simulate(model, TIMES, outputs=outputs, **options_of(method))
    result = result.isel(run=0, missing_dims="ignore")
    move, advance, leave = (rises(result[name], 0) for name in model.reactions)
    expected = {
        "arrivals": move.sum((1, 2)),
        "advanced": advance,
        "left": leave.sum((1, 2)),
        "weighed": leave @ np.arange(patches),
        "some": leave[:, 1, 2] + move[:, 0, 0, 1],
    }
    for name, values in expected.items():
        assert values.any() and result[name].values == pytest.approx(values, abs=1e-7), name


@pytest.mark.exhaustive
def test_fractions_equations_and_summaries():
    model = symepi.Model(
        equations={"S": "-S*I", "I": "S*I"},
        define={"cases": "new(S_to_I)"},
        initial={"S": 0.9, "I": 0.1},
        size=500,
    )
    keys = {"method": "ssa", "runs": 50, "seed": 1, "outputs": ["cases", "S"]}
    result = symepi.simulate(model, TIMES, **keys)
    assert result.cases.values == pytest.approx(rises(0.9 - result.S))
    means = symepi.simulate(model, TIMES, summary=True, **keys).cases.sel(statistic="mean")
    assert means.values == pytest.approx(result.cases.mean("run").values)


@pytest.mark.parametrize("text", ["new(infection)", "cases"])
def test_it_has_no_value_between_outputs(text):
    values = {"beta": 0.3, "gamma": 0.1, "N": 1000}
    infection = {"infection": "S -> I : S * I", "recovery": "I -> R : I"}
    for keys, what in (
        ({"reactions": infection | {"test": f"I -> R : I * {text}"}}, "a rate"),
        ({"equations": {"K": text}, "initial": {"S": 1, "I": 1, "R": 1, "K": 1}}, "a rate"),
        ({"parameters": values | {"p": text}}, "a parameter"),
        ({"initial": {"S": 1, "I": 1, "R": text}}, "an initial value"),
        ({"events": {"e": {"when": f"{text} > 5", "set": {"beta": 0}}}}, "an event"),
        ({"events": {"e": {"at": 5, "set": {"beta": text}}}}, "an event"),
    ):
        with pytest.raises(symepi.ModelError, match=rf"new\(...\).* cannot stand in {what}"):
            sir(define=DEFINE, **keys)
    with pytest.raises(symepi.ModelError, match="cannot stand in a condition"):
        symepi.probability(sir(define=DEFINE), 5, f"{text} > 3")


def test_other_consumers_refuse_it_or_say_what_they_leave_out(tmp_path):
    model = sir(define=DEFINE)
    with pytest.raises(symepi.ModelError, match="'share' uses new"):
        symepi.enclose(model, [1], outputs="share")
    with pytest.warns(symepi.SymepiWarning, match="leaves out cases, share"):
        symepi.save(model, tmp_path / "model.xml")
    assert symepi.analyze(model).r0_value == pytest.approx(3)
    assert "new" in model._repr_html_()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("new(infecton)", "Did you mean 'infection'"),
        ("new(I)", "Name the reaction that fills it"),
        ("new(infection + recovery)", "one reaction"),
        ("new(infection[a])", "no strata"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(symepi.ModelError, match=message):
        sir(define={"cases": text})
