"""Rates that are 0/0, or 0 times infinity, where a compartment is empty."""

import math

import pytest

import symepi
from symepi import Model, ModelError, SymepiError, analyze

TREATED = {"S": "1 - S - 2*S*I", "I": "2*S*I - I - r*I/(k + I)"}


def treated(k, **more):
    return Model(
        equations=TREATED, parameters={"k": k, "r": 1}, initial={"S": 0.9, "I": 0.1}, **more
    )


def test_a_rate_that_is_zero_only_as_a_quotient():
    analysis = analyze(treated(0))
    assert analysis.positivity.verdict == "fails"
    with pytest.raises(ModelError, match="jumps at the disease-free state"):
        _ = analysis.r0_value
    with pytest.raises(ModelError, match="non-negative"):
        _ = analysis.region
    assert analyze(treated(0.5)).positivity.verdict == "holds"
    assert analyze(treated(0.5)).r0_value == pytest.approx(2 / 3)
    reset = treated(0.5, events={"e": {"at": 1, "set": {"k": 0}}})
    assert analyze(reset).positivity.verdict == "undecided"


@pytest.mark.parametrize(
    ("loss", "p", "verdict"),
    [
        ("x*x**p", -1, "fails"),
        ("x*x**p", -0.5, "holds"),
        ("x*x**p", 0.5, "holds"),
        ("x/(x + y)", 0, "fails"),
        ("x*y/(x + y)", 0, "holds"),
        ("x*x/(p + x*x)", 0, "fails"),
        ("x/(1 - exp(-x))", 0, "undecided"),
        ("x*y/(x + y)**2", 0, "undecided"),
        ("x*log(x)", 0, "holds"),
    ],
)
def test_vanishing_is_judged_in_the_limit(loss, p, verdict):
    model = Model(
        equations={"x": f"-{loss}", "y": "-y"}, parameters={"p": p}, initial={"x": 1, "y": 0}
    )
    assert analyze(model).positivity.verdict == verdict


@pytest.mark.parametrize("total", ["S[a] + I[a]", "sum(b, S[b]) + sum(b, I[b])"])
def test_a_total_that_the_flow_keeps_is_no_pole(total):
    model = Model(
        strata={"age": 100},
        reactions={"bite": "S[a] -> I[a] : S[a]*V/N[a]", "death": "V -> : V"},
        define={"N[a]": total},
        initial={"S[age]": 9, "I[age]": 0, "V": 1},
    )
    assert analyze(model).positivity.verdict == "holds"


def test_a_positive_scheme_refuses_the_values_at_which_a_rate_persists():
    model = treated(0.5)
    assert symepi.simulate(model, [1], method="mprk22", step=0.5)["I"].item() > 0
    for k in (0, [0.5, 0]):
        with pytest.raises(ModelError, match="does not vanish with I"):
            symepi.simulate(model, [1], method="mprk22", step=0.5, parameters={"k": k})


@pytest.mark.parametrize("incidence", ["b*S*I/(1 + sqrt(I))", "b*S*I*(1 + nu*I**(k - 1))"])
def test_a_slope_that_is_a_limit(incidence):
    model = Model(
        equations={"S": f"1 - S - {incidence}", "I": f"{incidence} - 2*I"},
        parameters={"b": 3, "nu": 2, "k": 1.5},
        initial={"S": 0.9, "I": 0.1},
    )
    assert (str(analyze(model).r0), analyze(model).r0_value) == ("b/2", pytest.approx(1.5))


def test_an_infinite_slope_is_still_refused():
    equations = {"S": "1 - S - S*sqrt(I)", "I": "S*sqrt(I) - 2*I"}
    with pytest.raises(ModelError, match="no finite derivative"):
        _ = analyze(Model(equations=equations, initial={"S": 0.9, "I": 0.1})).r0_value


def test_a_root_is_clamped_only_where_the_values_make_its_base_non_negative():
    model = Model(
        strata={"g": 2},
        equations={"x[i]": "-x[i]", "y": "sqrt(sum(i, x[i] + c[i]))"},
        parameters={"c[g]": [0, 0]},
        initial={"x[g]": 0.5, "y": 0},
    )
    assert symepi.simulate(model, [80])["y"].item() == pytest.approx(2 - math.exp(-40), rel=1e-4)
    with pytest.raises(SymepiError):
        symepi.simulate(model, [3], parameters={"c": [0, -0.5]})
