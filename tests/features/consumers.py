"""Whatever reads a model, with the check that it got a case's known answer."""

import dataclasses
import math
import pickle
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial

import numpy as np
from features.cases import END, INFECTED, POPULATION
from pytest import approx, warns

import symepi
from symepi.language.expression import Expr
from symepi.language.text import expression_text
from symepi.model.model import declared_system_of
from symepi.simulation.methods import METHODS, RECORDS

BETA, STEP = 3, 1 / 512
# Public names that read a model only through the consumers below, or not at all.
OTHERS = {"Model", "load", "save", "simulate", "Simulator", "study_steps", "report"}
OTHERS |= {"fit", "sample"}


def simulated(method, case, folder):
    record, options, error = RECORDS.get(method), {}, 1e-6
    if method == "runge-kutta":
        method, options, error = symepi.Tableau([[0]], [1]), {"step": STEP}, 0.01
    elif record and (record.fixed_step or method == "binomial"):
        options, error = {"step": STEP}, 0.01
    if method == "nsfd-explicit":
        options["q"] = 2
    if record and record.family.stochastic:
        options, error = options | {"runs": 20, "seed": 1}, 0.05 if record.order == 1 else 0.02
    outputs = ["I", "recovered"] if "new" in case.covers.split() else None
    if "observations" in case.keys:
        outputs, options = ["I", "seen"], options | {"seed": 1}
    result = symepi.simulate(case.model(), [END], method=method, outputs=outputs, **options)
    if "seen" in result:
        assert 0 < abs(result["seen"] - result["I"]).max() < 0.01
    if "recovered" in result:
        assert (result["I"] + result["recovered"]).values == approx(INFECTED)
    assert float(result["I"].mean()) == approx(case.left, rel=error)


def sensitivities(case, folder):
    slopes = symepi.sensitivities(case.model(), [END], by="I", relative=True)
    assert slopes["I"].item() == approx(case.left * by_infected(case), rel=1e-5)


def likelihood(case, folder):
    model = dataclasses.replace(case, keys=case.keys | {"observations": {"y": "normal(I, 1)"}})
    found = symepi.Likelihood(model.model(), {"t": [END], "y": [case.left + 10]}, estimate="I")
    value, (slope,) = found.gradient()
    assert value == approx(-50 - math.log(2 * math.pi) / 2, rel=1e-4)
    assert slope * INFECTED == approx(10 * case.left * by_infected(case), rel=1e-4)


def by_infected(case):
    """The elasticity of what is left. A rate that is read at the start moves with I."""
    return 1 - END * case.first * ("at_start" in case.covers.split())


def compare(case, folder):
    scenarios = {"none": {"initial": {"I": 0}}}
    result = symepi.simulate(case.model(), [END], scenarios=scenarios)
    averted = symepi.compare(result, "I")["averted"].sel(statistic="mean")
    assert averted.values == approx([0, case.left], rel=1e-6)


def global_sensitivity(case, folder):
    initial = {"I": {"range": [100, 5000]}}
    found = symepi.global_sensitivity(case.model(), "I", END, initial=initial, draws=512, seed=1)
    assert found["total"].sel(parameter="I") > 0.3


def rt(case, folder):
    found = symepi.simulate(case.model(BETA), [0], outputs="Rt")["Rt"].item()
    assert found == approx(BETA / case.first * (1 - INFECTED / POPULATION))


def coupled_paths(case, folder):
    for paths in symepi.coupled_paths(case.model(), [END], runs=20, seed=1):
        assert float(paths["I"].mean()) == approx(case.left, rel=0.02)


def enclose(case, folder):
    low, high = symepi.enclose(case.model(), [END], outputs="I")["I"].values[0]
    assert low - 1e-9 <= case.left <= high + 1e-9 and high - low < 1


def verify(case, folder):
    for share, status in ((0.999, "proven"), (1.001, "refuted")):
        verdict = symepi.verify(case.model(), "I", until=END, at_least=share * case.left)
        assert verdict.status == status


def enclose_probability(case, folder):
    levels = {"at_most": [0.999 * case.left, 1.001 * case.left], "distributions": "uniform"}
    chances = symepi.enclose_probability(case.model(), [END], "I", **levels)["I"]
    assert chances.values.ravel() == approx([0, 0, 1, 1], abs=0.01)


def iterates(case, folder):
    bounds = symepi.enclose(case.model(), [END], outputs="I", method="nsfd", step=STEP, q=0)
    assert bounds["I"].values[0] == approx(case.left, rel=0.01)


def enclose_sensitivity(case, folder):
    options = {"by": "I", "outputs": "I", "relative": True, "step": STEP, "q": 0}
    slopes = symepi.enclose_sensitivity(case.model(), [END], **options)["I"].sel(by="I")
    assert slopes.values[0] == approx(case.left * by_infected(case), rel=0.01)


def analyze(case, folder):
    analysis = symepi.analyze(case.model(BETA))
    assert analysis.r0_value == approx(BETA / case.first)
    assert case.noted in " ".join(analysis.notes)


def identify(case, folder):
    """No one is infected anew, so S does not show. That is proven only where nothing switches."""
    found = symepi.identify(case.model(), estimate=["S", "I"], outputs="I")
    switches = case.noted or "if" in case.covers.split()
    assert found.identifiable == ("I",)
    assert (found.undecided if switches else found.unidentifiable) == ("S",)


def early_extinction(case, folder):
    assert symepi.early_extinction(case.model(BETA), {"I": 1}) == approx(case.first / BETA)


def extinction(case, folder):
    r0 = BETA / case.first
    action = symepi.extinction(case.model(BETA)).action
    assert action == approx(POPULATION * (math.log(r0) - 1 + 1 / r0), rel=1e-4)


def probability(case, folder):
    found = symepi.probability(case.model(), END, f"I <= {case.left}", tolerance=0.3, seed=1)
    assert found.value == approx(0.5, abs=0.15)


def content(record):
    """All fields of a model's records, whichever there are, as plain values."""
    if isinstance(record, Expr):
        return expression_text(record)
    if dataclasses.is_dataclass(record):
        fields = (field.name for field in dataclasses.fields(record) if field.compare)
        return {name: content(getattr(record, name)) for name in fields}
    if isinstance(record, Mapping):
        return [(key, content(value)) for key, value in record.items()]
    if isinstance(record, np.ndarray):
        return record.tolist()
    return list(map(content, record)) if isinstance(record, tuple | list) else record


def is_same(model, other):
    return content(declared_system_of(model)) == content(declared_system_of(other))


def pickled(case, folder):
    assert is_same(case.model(), pickle.loads(pickle.dumps(case.model())))


def toml(case, folder):
    symepi.save(case.model(), folder / "model.toml")
    assert is_same(case.model(), symepi.load(folder / "model.toml"))


def sbml(case, folder):
    with warns(symepi.SymepiWarning, match="noise") if case.name == "noise" else nullcontext():
        symepi.save(case.model(), folder / "model.xml")
    result = symepi.simulate(symepi.load(folder / "model.xml"), [END], method="dop853")
    assert result["I"].item() == approx(case.left, rel=1e-6)


WITHOUT_KERNELS = {"pickle": pickled, "toml": toml}
WITHOUT_KERNELS |= {check.__name__: check for check in (analyze, early_extinction, identify)}
CONSUMERS = WITHOUT_KERNELS | {method: partial(simulated, method) for method in METHODS}
CONSUMERS |= {"enclose nsfd": iterates, "Rt": rt} | {
    check.__name__: check
    for check in (
        *(likelihood, sensitivities, coupled_paths, enclose, verify, enclose_probability),
        *(enclose_sensitivity, extinction, probability, sbml, compare, global_sensitivity),
    )
}
