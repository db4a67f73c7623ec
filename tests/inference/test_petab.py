import json
import math
import pickle

import numpy as np
import pandas
import pytest
import yaml
from pytest import approx
from scipy import stats
from support import shared

import symepi

SUITE = [1, 2, 4, 5, 7, 8, 9, 11, 12, 14, 15, 16, 18, 20]
PROBLEMS = ["Bertozzi_PNAS2020", "Giordano_Nature2020", "Laske_PLOSComputBiol2019"]
PROBLEMS += ["Liu_IFACPapersOnLine2025", "Okuonghae_ChaosSolitonsFractals2020"]
PROBLEMS += ["Oliveira_NatCommun2021", "Perelson_Science1996"]
slow = pytest.mark.exhaustive

TABLES = {
    "conditions": [
        ("conditionId", "feed", "X"),
        ("rest", "low", ""),
        ("fed", 6, ""),
        ("new", 6, 1),
    ],
    "observables": [
        (
            "observableId",
            "observableFormula",
            "noiseFormula",
            "observableTransformation",
            "noiseDistribution",
        ),
        ("y", "observableParameter1_y * X + time / 10", "noiseParameter1_y * y", "lin", "normal"),
        ("z", "X", "sd", "log10", "laplace"),
    ],
    "measurements": [
        (
            *("observableId", "preequilibrationConditionId", "simulationConditionId", "time"),
            *("measurement", "observableParameters", "noiseParameters"),
        ),
        ("y", "rest", "fed", 2, 17, "gain", 0.1),
        ("z", "", "new", "inf", 11, "", ""),
        ("y", "rest", "fed", 1, 8, 1, "sd"),
        ("z", "rest", "new", 1, 5, "", ""),
    ],
    "parameters": [
        (
            *("parameterId", "parameterScale", "lowerBound", "upperBound", "nominalValue"),
            *("estimate", "objectivePriorType", "objectivePriorParameters"),
        ),
        ("k", "log10", 0.01, 10, 0.5, 1, "parameterScaleLaplace", "-0.3;0.2"),
        ("low", "log10", 0.1, 10, 2, 1, "", ""),
        ("gain", "lin", 0, 5, 2, 1, "normal", "2;0.5"),
        ("sd", "log", 0.01, 1, 0.2, 1, "parameterScaleNormal", "-1.5;0.3"),
    ],
}


def closed_form(k, low, gain, sd):
    def x(start, time):
        return 6 / k + (start - 6 / k) * math.exp(-k * time)

    def on_log10(seen, mean):
        return stats.laplace.logpdf(math.log10(seen / mean), 0, sd) - math.log(seen * math.log(10))

    first, third = gain * x(low / k, 2) + 0.2, x(low / k, 1) + 0.1
    normal = stats.norm.logpdf([17, 8], [first, third], [0.1 * first, sd * third])
    return np.array([normal[0], on_log10(11, 6 / k), normal[1], on_log10(5, x(1, 1))])


def write_problem(folder, edit=("", "")):
    model = symepi.Model(
        reactions={"gained": "-> X : feed", "lost": "X -> : k * X"},
        parameters={"feed": 1, "k": 1},
        initial={"X": 0},
    )
    symepi.save(model, folder / "model.xml")
    files = {f"{name[:-1]}_files": [f"{name}.tsv"] for name in TABLES if name != "parameters"}
    keys = {"format_version": 1, "parameter_file": "parameters.tsv"}
    texts = {
        "problem.yaml": yaml.dump(keys | {"problems": [files | {"sbml_files": ["model.xml"]}]})
    }
    for name, rows in TABLES.items():
        texts[f"{name}.tsv"] = "".join("\t".join(map(str, row)) + "\n" for row in rows)
    for name, text in texts.items():
        (folder / name).write_text(text.replace(*edit))
    return folder / "problem.yaml"


@pytest.fixture(scope="module")
def likelihood(tmp_path_factory):
    return symepi.Likelihood.from_petab(write_problem(tmp_path_factory.mktemp("petab")))


def test_steady_states_overrides_and_noise_models(likelihood):
    assert likelihood.names == ("k", "low", "gain", "sd")
    at = np.array([0.6, 2.5, 1.8, 0.3])
    assert likelihood.pointwise(at) == approx(closed_form(*at), rel=1e-6)
    slopes = [(closed_form(*at + h) - closed_form(*at - h)).sum() / 2e-6 for h in 1e-6 * np.eye(4)]
    assert likelihood.gradient(at)[1] == approx(slopes, rel=1e-5)
    assert likelihood([20, 2, 2, 0.2]) == -math.inf
    assert pickle.loads(pickle.dumps(likelihood))(at) == likelihood(at)


def test_priors_are_densities_of_the_values_themselves(likelihood):
    from petab.v1.priors import Prior

    theirs = [
        Prior("parameterScaleLaplace", (-0.3, 0.2), (0.01, 10), "log10"),
        Prior("parameterScaleUniform", (-1, 1), (0.1, 10), "log10"),
        Prior("normal", (2, 0.5), (0, 5)),
        Prior("parameterScaleNormal", (-1.5, 0.3), (0.01, 1), "log"),
    ]
    for entry, prior in zip(likelihood._entries, theirs, strict=True):
        assert entry.prior.log_density(0.7) == approx(math.log(prior.pdf(0.7)))
        rise = entry.prior.log_density(0.7 + 1e-6) - entry.prior.log_density(0.7 - 1e-6)
        assert entry.prior.slope(0.7) == approx(rise / 2e-6, rel=1e-5)


@slow
@pytest.mark.filterwarnings("ignore::symepi.SymepiWarning")
def test_a_posterior_of_a_problem(likelihood):
    posterior = symepi.sample(likelihood, draws=60, warmup=60, chains=2, seed=1)
    point = [posterior["posterior"][name].values[1, 7] for name in likelihood.names]
    terms = [posterior["log_likelihood"][name].values[1, 7] for name in "yz"]
    assert np.transpose(terms).ravel() == approx(closed_form(*point), rel=1e-5)
    assert (posterior["posterior_predictive"]["z"] > 0).all()


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("format_version: 1", "format_version: 2"), "only version 1"),
        (("- conditions.tsv", "- condition.tsv"), "no such file"),
        (("problems:", "problem:"), "'problems' is missing"),
        (("time / 10", "time // 10"), "time // 10"),
        (("gain\t0.1", "gains\t0.1"), "gains"),
        (("fed\t2\t17", "fed\t-2\t17"), "row 1"),
    ],
)
def test_refusals(edit, words, tmp_path):
    with pytest.raises(symepi.ModelError, match=words):
        symepi.Likelihood.from_petab(write_problem(tmp_path, edit))


@slow
@pytest.mark.parametrize("number", SUITE)
def test_the_suite(number):
    folder = shared("corpus", "petab-suite", f"{number:04}")
    solution = yaml.safe_load((folder / f"_{number:04}_solution.yaml").read_text())
    found = symepi.Likelihood.from_petab(folder / f"_{number:04}.yaml")
    assert found() == approx(solution["llh"], abs=1e-6)
    simulated = pandas.read_csv(folder / "_simulations.tsv", sep="\t")["simulation"]
    assert found._measurements.predict(found.values).values[0] == approx(simulated, abs=1e-6)


def published(name):
    facts = json.loads(shared("reference", "fitting", "petab.json").read_text())["problems"][name]
    return symepi.Likelihood.from_petab(
        shared("corpus", "petab", name, facts["problem_file"])
    ), facts


@slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_published_problems(name):
    found, facts = published(name)
    assert len(found.names) == facts["estimated_parameters"]
    assert found() == approx(-facts["nll_roadrunner"], rel=1e-6)
    simulated = found._measurements.predict(found.values).values[0]
    assert simulated == approx(facts["simulation_in_row_order"], rel=1e-5, abs=1e-10)


@slow
@pytest.mark.filterwarnings("ignore::symepi.SymepiWarning")
@pytest.mark.parametrize(("name", "starts"), [(PROBLEMS[0], 4), (PROBLEMS[6], 4), (PROBLEMS[4], 1)])
def test_refits(name, starts):
    found, facts = published(name)
    fit = symepi.fit(found, starts=starts, seed=1)
    assert fit.log_likelihood >= -facts["nll_roadrunner"] - 1e-6
    # The first start is the nominal point. Either it gains, or another gets there by itself.
    assert fit.log_likelihood > found() + 1 or fit.agreed > 1
    assert found(fit.parameters) == approx(fit.log_likelihood)
