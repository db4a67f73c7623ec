"""MathML, against mpmath and Python."""

import math

import mpmath
import numpy as np
import pytest
from sbml_support import Sbml, by_scipy, saved

import symepi
from symepi.formats.sbml import read_sbml
from symepi.model.model import system_of

TIMES = np.array([0.0, 1.0])


def value_of(folder, formula, sbml=None, **parameters):
    sbml = (sbml or Sbml()).parameters(y=None, **parameters).assign("y", formula)
    return by_scipy(read_sbml(sbml.save(folder)), TIMES, ["y"])["y"][-1]


def raw(folder, mathml):
    text = Sbml().parameters(y=None).assign("y", "y").text().replace("<ci> y </ci>", mathml)
    return by_scipy(read_sbml(saved(folder, text)), TIMES, ["y"])["y"][-1]


INSIDE, OUTSIDE, ANYWHERE = (-0.7, 1e-3, 0.4), (-30, -1.5, 2.5), (-30, -0.7, 1e-3, 2.5)
DOMAINS = {
    **dict.fromkeys(["sin", "cos", "tan", "sec", "csc", "cot", "arctan", "arccot"], ANYWHERE),
    **dict.fromkeys(["sinh", "cosh", "tanh", "sech", "csch", "coth", "arccsch"], ANYWHERE),
    **dict.fromkeys(["arcsec", "arccsc", "arccoth"], OUTSIDE),
    **dict.fromkeys(["arcsin", "arccos"], (-1, *INSIDE, 1)),
    "arctanh": INSIDE,
    "arcsinh": (-1e9, *ANYWHERE),
    "arccosh": (1, 2.5),
    "arcsech": (0.3, 1),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_trigonometric_and_hyperbolic_functions(name, tmp_path):
    for x in DOMAINS[name]:
        expected = float(getattr(mpmath, name.replace("arc", "a"))(x))
        assert value_of(tmp_path, f"{name}(x)", x=x) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("root(3, 27) + sqrt(16)", 7),
        ("log(2, 8) + log10(100) + ln(exponentiale^3)", 8),
        ("plus() + times() + plus(2) + times(3)", 6),
        ("1 - (2 - 3) - -4", 6),
        ("(-2)^2 - 2^2 + 2^-1 + (2^3)^2", 64.5),
        ("1 / (2 / 3) / (4 * 5)", 0.075),
        ("lt(1, 2, 3) + 2 * lt(1, 3, 2) + 4 * eq(2, 2, 2) + 8 * geq(3, 3, 1)", 13),
        ("xor(true, true, true) + 2 * xor(true, 5) + 4 * xor() + 8 * xor(3)", 9),
        ("and() + 2 * or() + 4 * and(7) + 8 * or(0, 0.5) + 16 * !3", 13),
        ("implies(false, false) + 2 * implies(true, false)", 1),
        ("rem(-7, 3) + 10 * rem(7, -3) + 100 * rem(7.5, 2)", 159),
        ("quotient(-7, 2) + 10 * quotient(7, 2)", 27),
        ("min(3) + max(1, 5, 2) + min(4, -1)", 7),
        ("factorial(5) + ceil(-1.5) + floor(-1.5) + abs(-2)", 119),
        ("piecewise(1, false, 2, time > 0.5, 3)", 2),
        ("piecewise(4) + piecewise(1, 0.3, 2)", 5),
        ("piecewise(1, false)", math.nan),
        ("avogadro", 6.02214179e23),
        ("1.5e-300 * 2e300 + pi", 3 + math.pi),
        ("INF", math.inf),
        ("-INF", -math.inf),
        ("NaN", math.nan),
        ("(time < INF) + 2 * (NaN == NaN) + exp(-INF)", 1),
    ],
)
def test_operators_and_constants(formula, expected, tmp_path):
    assert value_of(tmp_path, formula) == pytest.approx(expected, rel=1e-14, nan_ok=True)


@pytest.mark.parametrize(
    ("mathml", "expected"),
    [
        ('<cn type="rational">-1<sep/>3</cn>', -1 / 3),
        ('<cn type="e-notation">2.5<sep/>-3</cn>', 0.0025),
        ("<cn>0.30000000000000004</cn>", 0.1 + 0.2),
        ('<cn type="integer">8000000000</cn>', 8e9),
        ("<semantics><cn>2</cn><annotation>two</annotation></semantics>", 2),
        ("<apply><log/><cn>100</cn></apply>", 2),
        ("<apply><root/><cn>9</cn></apply>", 3),
        pytest.param(f"<apply><plus/>{'<cn>1</cn>' * 3000}</apply>", 3000, id="long sum"),
    ],
)
def test_forms_that_infix_cannot_write(mathml, expected, tmp_path):
    assert raw(tmp_path, mathml) == expected


@pytest.mark.parametrize("version", [(2, 4), (3, 1)])
def test_newer_operators_in_older_files(version, tmp_path):
    text = Sbml(*version).parameters(y=None).assign("y", "2 + 3").text().replace("plus", "max")
    assert by_scipy(read_sbml(saved(tmp_path, text)), TIMES, ["y"])["y"][0] == 3


def test_infinite_parameter(tmp_path):
    assert value_of(tmp_path, "1 / K + (time < K)", K=math.inf) == 1


def test_a_piecewise_may_have_hundreds_of_pieces(tmp_path):
    pieces = ", ".join(f"{k}, x <= {k}" for k in range(400))
    for x in (-3, 199, 199.5, 500):
        expected = max(math.ceil(x), 0) if x < 400 else -1
        assert value_of(tmp_path, f"piecewise({pieces}, -1)", x=x) == expected


def test_function_arguments_shadow_ids_and_each_other(tmp_path):
    sbml = Sbml().function("f", "lambda(a, b, a - 2 * b)").function("one", "lambda(1)")
    sbml.function("g", "lambda(b, a, f(b, a) * f(a, b))")
    assert value_of(tmp_path, "g(a, b) + one()", sbml, a=5, b=7) == (5 - 14) * (7 - 10) + 1


def test_an_id_named_pi_leaves_the_constant_alone(tmp_path):
    text = Sbml().parameters(y=None, x=2).assign("y", "x * pi").text()
    path = saved(tmp_path, text.replace('"x"', '"pi"').replace("> x <", "> pi <"))
    assert by_scipy(read_sbml(path), TIMES, ["y"])["y"][0] == 2 * math.pi


def test_steps_in_time_become_a_table(tmp_path):
    sbml = Sbml().parameters(y=None).assign("y", "piecewise(1, time < 3, -2, time < 5, 0.5)")
    table = system_of(read_sbml(sbml.save(tmp_path))).parameters["y"].value
    assert [table.at(t) for t in (-9, 2.9, 3, 5, 99)] == [1, 1, -2, 0.5, 0.5]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("delay(y, 1)", "delay function"),
        ("beta_ * 2", "no id 'beta_'(?s:.*)Did you mean 'beta'"),
        ("h(1)", "'h' is not defined"),
        ("f(1, 2)", "'f' takes 1 arguments"),
        ("loop(1)", "calls itself"),
        ("y + 1", "in terms of itself"),
    ],
)
def test_refusals(formula, cause, tmp_path):
    sbml = Sbml().function("f", "lambda(x, x)").function("loop", "lambda(x, loop(x))")
    with pytest.raises(symepi.ModelError, match=cause):
        value_of(tmp_path, formula, sbml, beta=1)
