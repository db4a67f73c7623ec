"""Model files as people save and type them."""

import tomllib
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slopes import slopes, start_values

import symepi
from symepi.errors import Place
from symepi.formats.toml_scanning import Scanner
from symepi.model.model import system_of

CLEAN = """name = "Épidémie"

[reactions]
infection = "S -> I : beta * S * I / 1000"  # a comment
recovery = "I -> : I * 0.1 - 0"

[parameters]
beta = 0.3

[initial]
S = 990
I = { range = [5, 15] }
"""


def load(folder, content, name="model.toml"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return symepi.load(folder / name)


def refusal(folder, content):
    with pytest.raises(symepi.ModelError) as caught:
        load(folder, content)
    return str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("*", "×").replace(" - ", " – ").encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("->", "→").replace("*", "·").replace(" - ", " − "),
        CLEAN.replace('= "', "= “").replace('"', "”"),
        CLEAN.replace('= "', "= ‘").replace('"', "’"),
        CLEAN.replace('= "', "= “"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("beta", "β"),
        CLEAN.replace("0.3", ".3").replace("990", "990."),
        CLEAN.replace("0.3", "3e−1"),
        CLEAN.replace("{ range = [5, 15] }", "{\n  range = [5, 15], # ends\n}"),
    ],
)
def test_every_form_gives_the_same_model(tmp_path, content):
    model = load(tmp_path, content)
    assert model.name == "Épidémie"
    assert (start_values(model)["S"], start_values(model)["I"]) == (990, 10)
    assert slopes(model, [990, 10]) == pytest.approx([-2.97, 1.97])


def test_another_code_page_is_not_guessed_silently(tmp_path):
    with pytest.warns(symepi.SymepiWarning, match="read as windows-1252"):
        load(tmp_path, CLEAN.replace("Épidémie", "Грипп").encode("cp1251"))


def test_subscripted_keys_need_no_quotes(tmp_path):
    text = "[strata]\nâge = ['a', 'b']\n[initial]\nS[âge] = [1, −2]\nS['b'] = 5"
    assert start_values(load(tmp_path, text)) == {"S[a]": 1, "S[b]": 5}


def test_decimals_keep_every_digit(tmp_path):
    model = load(tmp_path, CLEAN.replace("0.3", "0.300000000000000000001"))
    assert system_of(model).parameters["beta"].formula.value == Fraction(3 * 10**20 + 1, 10**21)


def test_an_error_shows_file_line_key_caret_and_remedy(tmp_path):
    assert refusal(tmp_path, CLEAN.replace("beta * S", "bta * S")).split("\n") == [
        f"{tmp_path / 'model.toml'}, line 4: reactions.infection: 'bta' is not declared",
        "    S -> I : bta * S * I / 1000",
        "             ^^^",
        "Did you mean 'beta'?",
    ]


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("[parameters]", "[paramters]", 7, "Did you mean 'parameters'"),
        ("range", "rnage", 12, "Did you mean 'range'"),
        ("0.3", "1/3", 8, "in quotes"),
        ("0.3", "0,3", 8, "with a point"),
        ("0.3", "0.3\nbeta = 1", 9, "twice"),
        ("0.3", "True", 8, "small letters"),
        ("0.3", "nan", 8, "finite"),
        ("0.3", "1e999999999999999999999", 8, "finite"),
        ("0.3", '{ file = "C:\\data\\x.csv" }', 8, "with '/'"),
        ("0.3", '{ file = "absent.csv" }', 8, "no such file"),
        ("0.3", "{\nvalue = 1,\n}\nx = y", 11, "in quotes"),
        ("990", "-1", 11, "negative"),
        ("990", '990\ninfected = ["I"]', 12, "top level"),
        ('1000"', "1000", 4, "Close the quote"),
    ],
)
def test_errors_name_their_line(tmp_path, old, new, line, words):
    message = refusal(tmp_path, CLEAN.replace(old, new))
    assert f"line {line}:" in message and words in message


@pytest.mark.parametrize(
    "text",
    [
        "x = " + "[" * 100_000,
        "x = " + "{a=" * 100_000,
        "a." * 100_000 + "a = 1",
        "x = 0x" + "f" * 100_000,
        "#" * (4 * 2**20 + 1),
    ],
    ids=["brackets", "braces", "dots", "digits", "size"],
)
def test_limits(tmp_path, text):
    assert "limit" in refusal(tmp_path, text)


def test_names_and_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = load(tmp_path, CLEAN, "sir")
    assert symepi.load(model) is model
    assert (symepi.load("sir").name, symepi.load("./sir").name) == ("SIR", "Épidémie")
    (tmp_path / "flu.toml").touch()
    for source, words in [
        ("seirvc", "'seircv'"),
        ("flu.tmol", "'flu.toml'"),
        ("flu.toml", "no compartments"),
        (tmp_path, "cannot be read"),
        (CLEAN, "not a model's text"),
        (None, "expected the path"),
        ("x" * 5000, "neither"),
    ]:
        with pytest.raises(symepi.ModelError, match=words):
            symepi.load(source)


def test_tables_lie_beside_the_model_file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "n.csv").write_text("b,2\na,1\n")
    text = "[strata]\nx = ['a', 'b']\n[initial]\n'S[x]' = { file = 'data\\n.csv' }"
    assert start_values(load(tmp_path, text)) == {"S[a]": 1, "S[b]": 2}


PIECES = [*"\n\n\n =[]{},.#\"'\\“”−β1a", '"""', "'''", "a = ", "b = ", '"x"', "1.5", "[t]\n", "\t"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), st.integers(0, len(CLEAN)))
def test_damaged_files_load_or_are_refused_and_valid_toml_is_left_alone(tmp_path, damage, at):
    for text in (CLEAN[:at] + damage + CLEAN[at:], f"a = {damage}", f"a = ['''{damage}''', 1]"):
        try:
            keys = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            continue
        assert tomllib.loads(Scanner(text, Place()).mended) == keys
    try:
        load(tmp_path, CLEAN[:at] + damage + CLEAN[at:])
    except symepi.ModelError as error:
        assert "model.toml" in str(error)
