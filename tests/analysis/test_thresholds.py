"""The periodic R0, type reproduction numbers and invasion numbers."""

import json
import math

import numpy as np
import pytest
import sympy
from analysis.theorem_models import groups, literature, seir, typed
from pytest import approx
from scipy import integrate, optimize

import symepi
from symepi import analyze
from symepi.analysis.api import study_of
from symepi.analysis.text import text_of
from symepi.cli.main import run

TERMS = "7 <= day < 100 or 116 <= day < 200 or 252 <= day < 300 or 308 <= day < 356"


def measles(**term):
    values = {"mu": "0.02/365", "sigma": "1/8", "gamma": "1/5", "beta": "3.4*(1 + 0.25*term)"}
    return seir(**values, **term)


def sir(beta, **more):
    equations = {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"}
    return typed(equations, {"beta": beta, "mu": 0.01, "gamma": 0.09} | more, {"S": 0.9, "I": 0.1})


@pytest.mark.parametrize(
    "term",
    [
        {"day": "t - 365*floor(t/365)", "term": f"1 if ({TERMS}) else -1"},
        {
            "term": {
                "times": [0, 7, 100, 116, 200, 252, 300, 308, 356],
                "values": [-1, 1, -1, 1, -1, 1, -1, 1, -1],
                "period": 365,
            }
        },
    ],
)
def test_measles_with_school_terms(term):
    plain = analyze(measles(**term))
    assert plain.r0_value == plain.periodic_r0.momentary == approx(12.74, abs=0.005)
    assert plain.periodic_r0.period == 365
    assert plain.periodic_r0.value == approx(18.940178, abs=5e-7)
    later = analyze(measles(**term), period=730, time=123.4)
    assert later.r0_value == float(later.r0) == approx(18.940178, abs=5e-7)


@pytest.mark.parametrize(
    ("beta", "period", "mean"),
    [
        ("0.3*(1 + 0.8*cos(2*pi*t/365))", 365, 0.3),
        ("0.3 + 0.1*sin(2*pi*t/4) + 0.1*cos(2*pi*t/6)", 12, 0.3),
        ("max(0, sin(t))", 2 * math.pi, 1 / math.pi),
        ("1000 if abs(t - 10*floor(t/10) - 3.3) < 0.0001 else 0", 10, 0.02),
        ({"times": [0, 10], "values": [0, 0.5], "period": 50, "interpolate": "linear"}, 50, 0.25),
    ],
)
def test_a_seasonal_sir_has_its_average(beta, period, mean):
    found = analyze(sir(beta)).periodic_r0
    assert found.period == approx(period, rel=1e-10)
    assert found.value == approx(mean / 0.1, rel=1e-7)
    assert found.growth_rate == approx(mean - 0.1, rel=1e-6)


def test_a_threshold_on_a_table_is_found():
    heat = {"times": [0, 10], "values": [0, 30], "period": 50, "interpolate": "linear"}
    model = sir("0.6 if heat > 20 else 0", heat=heat)
    assert analyze(model, period=50).r0_value == approx(2, rel=1e-9)


def test_seasonal_vectors_against_a_direct_computation():
    model = typed(
        {
            "I": "a*V*(1 - I) - 0.05*I",
            "M": "1 + 0.9*cos(2*pi*t/365) - c*M*I - 0.03*M",
            "V": "c*M*I - 0.03*V",
        },
        {"a": 0.001, "c": 0.2},
        {"I": 0.01, "M": 5},
    )
    w = 2 * math.pi / 365

    def multiplier(r0):
        def field(t, y):
            m = 1 / 0.03 + 0.9 * (0.03 * math.cos(w * t) + w * math.sin(w * t)) / (0.03**2 + w**2)
            return (
                np.array([[-0.05, 0.001 / r0], [0.2 * m / r0, -0.03]]) @ y.reshape(2, 2)
            ).ravel()

        end = integrate.solve_ivp(
            field, (0, 365), np.eye(2).ravel(), "DOP853", rtol=1e-11, atol=1e-14
        )
        return np.abs(np.linalg.eigvals(end.y[:, -1].reshape(2, 2))).max() - 1

    found = analyze(model, period=365, budget=20).periodic_r0
    assert found.value == approx(optimize.brentq(multiplier, 1.5, 3), rel=1e-7)
    assert found.value < 0.98 * found.averaged


def test_seasonal_logistic_hosts():
    # The mean of a logistic population is that of its growth rate, over its crowding.
    equations = {"S": "(0.1 + 0.3*sin(t + 4))*S - 0.01*S**2 - 0.05*S*I", "I": "0.05*S*I - 0.2*I"}
    found = analyze(typed(equations, {}, {"S": 1, "I": 1}), budget=20).periodic_r0
    assert found.value == approx(0.05 * 10 / 0.2, rel=1e-7)


@pytest.mark.parametrize(
    ("beta", "period", "message"),
    [
        ("0.3 + 0.1*cos(2*pi*t/365)", 360, "does not repeat with the period 360(.|\n)*may be 365"),
        ("0.3 if t < 900 else 0.1", 365, "does not repeat"),
        ({"times": [0, 100], "values": [0.3, 0.1]}, 365, "the table 'beta' does not repeat"),
        (0.3, 0, "positive"),
        (0.3, "year", "finite number"),
    ],
)
def test_a_wrong_period_is_refused(beta, period, message):
    with pytest.raises(symepi.ModelError, match=message):
        _ = analyze(sir(beta), period=period).r0_value


def test_the_command_takes_a_period(capsys, tmp_path):
    symepi.save(sir("0.3*(1 + 0.5*cos(2*pi*t/365))"), path := tmp_path / "sir.toml")
    assert run(["analyze", str(path)]) == 0
    text = capsys.readouterr().out
    assert "= 4.5\n" in text and "Periodic R0 = 3, for the period 365" in text
    assert run(["analyze", str(path), "--period", "365", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["r0_value"] == approx(3)


def value_of(formula, model):
    return float(formula.xreplace(study_of(analyze(model)).form.values))


@pytest.mark.parametrize("name", ["x", "y"])
def test_either_type_of_ross_and_macdonald_has_the_square_of_r0(name):
    analysis = analyze(literature("ross_macdonald"))
    found, (m, a, b, c, r, mu) = (
        analysis.type_reproduction_number([name]),
        sympy.symbols("m a b c r mu"),
    )
    assert found.formula == m * a**2 * b * c / (r * mu)
    assert (found.value, found.protect) == approx((18.75, 1 - 1 / 18.75))
    assert "Type reproduction number of y: a**2" in text_of(analysis.to_dict())


def test_protecting_the_share_of_one_group_brings_r0_to_one():
    analysis = analyze(groups(2), {"beta": 0.09}, budget=20)
    found, matrix = analysis.type_reproduction_number("I[g1]"), study_of(analysis).generation.matrix
    assert found.types == ("E[g1]",)
    spared = np.diag([1, 1 - found.protect, 1, 1]) @ matrix
    assert np.abs(np.linalg.eigvals(spared)).max() == approx(1)
    assert study_of(analysis).form.number(found.formula) == approx(found.value)
    assert analysis.type_reproduction_number(["I"]).value == approx(analysis.r0_value)
    hopeless = analyze(groups(2), {"beta": 0.5}).type_reproduction_number(["E[g1]"])
    assert (hopeless.value, hopeless.protect) == (math.inf, None)


def test_the_type_number_of_a_reservoir():
    equations = {"S": "-(b*I + w*W)*S", "I": "(b*I + w*W)*S - g*I", "W": "a*I - d*W"}
    model = typed(equations, {"b": 0.1, "w": 0.3, "g": 0.2, "a": 2, "d": 1}, {"S": 0.9, "I": 0.1})
    found = analyze(model).type_reproduction_number(["W"])
    assert found.value == approx(3 / (1 - 0.5)) == value_of(found.formula, model)
    with pytest.raises(symepi.ModelError, match="'S' is not infected"):
        analyze(model).type_reproduction_number(["S"])


def test_invasion_with_superinfection():
    model = literature("vdw_multistrain")
    first, second = (analyze(model).invasion_number([name]) for name in ("I1", "I2"))
    assert first.resident == approx({"S": 0.25, "I1": 0, "I2": 0.75})
    assert first.value == approx((0.9 * 0.25 + 0.8 * 0.75) / 0.6) == value_of(first.formula, model)
    assert second.value == approx(2 * (2 / 3) / (0.5 + 0.8 / 3)) == value_of(second.formula, model)
    assert first.is_stable and "Invasion number of I2" in text_of(analyze(model).to_dict())
    with pytest.raises(symepi.ModelError, match="there is no resident"):
        analyze(model, {"beta1": 0.1}).invasion_number(["I2"])


def test_a_strain_brings_its_latent_stage():
    equations = {"S": "mu - (b1*I1 + b2*I2 + mu)*S"}
    for k in "12":
        equations |= {f"E{k}": f"b{k}*I{k}*S - (s + mu)*E{k}", f"I{k}": f"s*E{k} - (g + mu)*I{k}"}
    values = {"mu": 0.01, "b1": 0.4, "b2": 0.5, "s": 0.3, "g": 0.1}
    found = analyze(typed(equations, values, {"S": 0.9, "I1": 0.1})).invasion_number(["I2"])
    assert found.invader == ("E2", "I2")
    assert (found.value, str(found.formula)) == (approx(1.25), "b2/b1")


def test_strains_that_are_strata():
    model = symepi.Model(
        strata={"strain": ["a", "b", "c"]},
        reactions={"catch": "S -> I[s] : beta[s]*S*I[s]", "cure": "I[s] -> S : I[s]"},
        parameters={"beta[strain]": [2, 3, 4]},
        initial={"S": 0.7, "I[strain]": 0.1},
    )
    for name, value in zip("abc", (2 / 4, 3 / 4, 4 / 3), strict=True):
        assert analyze(model).invasion_number([f"I[{name}]"]).value == approx(value)
