"""Twenty classical models, typed as their papers print them, against independent values."""

import json
from pathlib import Path

import pytest
import sympy

import symepi

FOLDER = Path(__file__).parents[1] / "reference" / "literature"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
# The rest take long over their formulas.
QUICK = {"eco_epidemic", "media_sis", "sir_vaccinated_reduced", "vdw_staged", "vdw_multistrain"}


def analysis_of(name):
    return symepi.analyze(symepi.load(FOLDER / f"{name}.toml"))


def cases(names):
    slow = pytest.mark.exhaustive
    return [pytest.param(name, marks=() if name in QUICK else slow) for name in names]


@pytest.mark.parametrize("name", EXPECTED)
def test_r0_and_the_infected(name):
    analysis, expected = analysis_of(name), EXPECTED[name]
    assert set(analysis.infected) == set(expected["infected"])
    assert analysis.r0_value == pytest.approx(expected["r0"], rel=1e-9)


@pytest.mark.parametrize("name", cases(EXPECTED))
def test_formulas_equilibria_and_bifurcations(name):
    analysis, expected = analysis_of(name), EXPECTED[name]
    assert analysis.disease_free.state == pytest.approx(expected["disease_free"], rel=1e-9)
    names = {name: sympy.Symbol(name) for name in analysis.model.parameters}
    point = {symbol: 1 + k / 97 for k, symbol in enumerate(names.values())} | {
        names[name]: value
        for name, value in {"p": 0.3, "psi_v": 3, "K": 9}.items()
        if name in names
    }
    formula = sympy.sympify(expected["r0_formula"], locals=names)
    assert float(analysis.r0.subs(point)) == pytest.approx(float(formula.subs(point)), rel=1e-9)
    if isinstance(expected["equilibria"], str):
        assert [(e.endemic, e.dimension > 0) for e in analysis.equilibria] == [(False, True)]
    else:
        assert len(analysis.equilibria) == len(expected["equilibria"])
        for wanted in expected["equilibria"]:
            close = pytest.approx(wanted["state"], rel=1e-7, abs=1e-12)
            (found,) = [each for each in analysis.equilibria if each.state == close]
            assert found.stable == wanted["stable"]
            assert found.eigenvalues[0].real == pytest.approx(wanted["leading"], rel=1e-6)
            assert found.endemic == any(wanted["state"][x] for x in expected["infected"])
    if "direction" in expected:
        assert analysis.bifurcation.direction == expected["direction"]
    if "parameter" in expected:
        found = analysis.bifurcation_in(expected["parameter"])
        assert found.direction == expected["direction"]
        assert found.critical_value == pytest.approx(expected["critical"], rel=1e-8)
    for parameter, values in expected.get("hopf", {}).items():
        points = analysis.continuation(parameter).points
        found = sorted(point.value for point in points if point.kind == "hopf")
        assert found == pytest.approx(values, rel=1e-6)
