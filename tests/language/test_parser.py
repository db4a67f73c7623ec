"""Expressions and reactions: their meaning, their errors, and the text written back."""

import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slopes import evaluate

from symepi import ModelError
from symepi.errors import Place
from symepi.language.expression import Expr, constant, number, reference
from symepi.language.parser import parse_expression, parse_key, parse_reaction
from symepi.language.text import expression_text

VALUES = {"a": 2.0, "b": -0.75, "c": 5.0, "t": 1.5}


def parse(text):
    return parse_expression(Place(text=text))


def value_of(expr):
    return evaluate(expr, VALUES.__getitem__)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -4),
        ("a**-1*c", 2.5),
        ("a^3^2", 512),
        ("c/a/a", 1.25),
        ("c/a*a", 5),
        ("c - a - 1", 2),
        ("1 < a < c", 1),
        ("c > a > 3", 0),
        ("not a > c and b", 1),
        ("0 and 0 or 1", 1),
        ("1 if t < 1 else 2 if time < 2 else 3", 2),
        ("1 + 1 if 0 else 4 + 1", 5),
        ("min(a, b, c) + max(a, c)", 4.25),
        ("2.5×10⁻³ · a² − c÷a", 0.01 - 2.5),
        ("1e−1 * (a ≥ 2) * (a ≠ c)", 0.1),
        ("a\n\t+\xa0c", 7),
    ],
)
def test_meaning(text, value):
    assert value_of(parse(text)) == pytest.approx(value)


def test_numbers_are_exact():
    assert constant(parse("0.1")) == constant(parse("1/10")) == Fraction(1, 10)
    assert constant(parse("0.29*100")) == 29


@pytest.mark.parametrize(
    "name", ["β", "β₁", "lambda", "inf", "_", "感染", "रोगी", "ผู้ป่วย", "℘", "exp"]
)
def test_any_identifier_is_a_name(name):
    assert parse(name) == reference(name)


def test_composed_and_decomposed_letters_are_one_name():
    assert parse("e\u0301") == parse("\xe9")


def test_a_label_keeps_its_typeset_characters():
    assert [i.label for i in parse("N['Côte d’Ivoire', ‘0–4’]").indices] == ["Côte d’Ivoire", "0–4"]


@pytest.mark.parametrize(
    ("text", "marked", "words"),
    [
        ("2 a", "a", "product with '*'"),
        ("a(1 + b)", "a", "not a function"),
        ("ln(a)", "ln", "'log'"),
        ("sqr(a)", "sqr", "'sqrt'"),
        ("0,5", ",", "with a point"),
        ("a = 1", "=", "'=='"),
        ("(a + b", "", "the text ends"),
        ("a if b", "", "else"),
        ("exp(a, b)", "exp(a, b)", "one argument"),
        ("S[a*2]", "*", "A subscript is"),
        ("a.real", ".", "no meaning"),
        ("1e999", "1e999", "range of floating point"),
        ("9**9**9**9", "9**9", "limit"),
        ("10^400", "10^400", "too large"),
    ],
)
def test_errors_point_at_their_cause(text, marked, words):
    with pytest.raises(ModelError) as caught:
        parse(text)
    assert text[slice(*caught.value.place.span)] == marked and words in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 49_000 + "1" + ")" * 49_000,
        "(" * 100_000 + "1" + ")" * 100_000,
        "-" * 5000 + "1",
        "a^" * 5000 + "1",
        "1 if a else " * 5000 + "1",
        "sum(" + "a," * 5000 + "1)",
        "+".join(f"(1/{k})^9999" for k in range(3, 5000)),
        "1" * 5000,
    ],
    ids=range(8),
)
def test_limits(text):
    with pytest.raises(ModelError, match="limit"):
        parse(text)


@pytest.mark.parametrize(
    ("text", "sources", "products"),
    [
        ("S + I -> 2 I : 1", {"S": 1, "I": 1}, {"I": 2}),
        ("2E → 0.5*I + 1/3 R: 1", {"E": 2}, {"I": 0.5, "R": Fraction(1, 3)}),
        ("->S:1", {}, {"S": 1}),
        ("∅ --> S : 1", {}, {"S": 1}),
        ("S -> 0 : 1", {"S": 1}, {}),
    ],
)
def test_reactions(text, sources, products):
    sides = parse_reaction(Place(text=text))[:2]
    assert [{term.name: count for count, term in side} for side in sides] == [sources, products]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("S ⇌ I : 1", "one way"),
        ("S -> I", "expected ':'"),
        ("-> : 1", "no source and no product"),
        ("S -> I -> R : 1", "expected ':'"),
        ("S -> 2E+2I : 1", "a number or a sum"),
        ("S -> 1/0 I : 1", "positive"),
    ],
)
def test_malformed_reactions(text, words):
    with pytest.raises(ModelError, match=words):
        parse_reaction(Place(text=text))


WORDS = "a S t 0 1 9 .5 1e308 e + - * / ** ^ ( ) ( ) [ ] , : -> < == if else not and sum exp min"
SOUP = st.lists(st.sampled_from([*WORDS.split(), "'x'", "'", "²", "⁻", "∅", " ", " "]), max_size=14)


@settings(max_examples=200)
@given(SOUP.map("".join) | st.text(max_size=12))
def test_only_model_errors_come_out(text):
    for parser, whole in [
        (parse_expression, text),
        (parse_key, text),
        (parse_reaction, text + ": 1"),
        (parse_reaction, "S -> I :" + text),
    ]:
        try:
            parser(Place(text=whole))
        except ModelError as error:
            assert error.place.text == whole and error.cause in str(error)


def branches(trees):
    def node(ops, *args):
        return st.builds(Expr, st.sampled_from(ops), st.tuples(*args))

    return st.one_of(
        node(["neg", "neg", "not", "abs"], trees),
        node(["add", "mul", "pow", "lt", "and", "or", "max"], trees, trees),
        node(["add"], trees, node(["neg"], trees)),
        node(["mul"], trees, node(["inv"], trees)),
        node(["if"], trees, trees, trees),
    )


LEAVES = [*map(reference, "abc"), *map(number, [3, -2, 0.5, Fraction(1, 3), Fraction(-2, 3)])]


@settings(max_examples=200)
@given(st.recursive(st.sampled_from(LEAVES), branches, max_leaves=6))
def test_text_parses_back_to_the_same_value(expr):
    try:
        value = value_of(expr)
    except (ArithmeticError, ValueError):
        return
    assert math.isclose(value_of(parse(expression_text(expr))), value, abs_tol=1e-12)


def test_a_negated_quotient_keeps_its_brackets():
    divisor = Expr("inv", (Expr("neg", (number(Fraction(1, 3)),)),))
    assert expression_text(Expr("mul", (reference("a"), divisor))) == "a / (-1/3)"
