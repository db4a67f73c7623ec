"""Split a user's text into tokens, taking typeset operators for the plain ones."""

from __future__ import annotations

import re
import unicodedata
import warnings
from typing import NamedTuple

from symepi.errors import ModelError, Place, SymepiWarning
from symepi.language import limits
from symepi.language.dates import WRITE_A_DATE, as_date, date_text

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_FROM_SUPERSCRIPTS = str.maketrans(_SUPERSCRIPTS, "0123456789-")
# One character for one, so that carets still point at the text as it was typed.
_TYPESET = str.maketrans("−–—‑‐×·⋅∗∙÷∕⁄‘’“”\u200b\ufeff", "-----*****///''\"\"  ")
_ALIASES = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "⇌": "<->", "↔": "<->"}
_ALIASES |= dict.fromkeys(("→", "⟶", "⇒", "➔", "-->"), "->")
_STRAIGHT_LABEL = re.compile(r"""(?P<label>'[^']*'|"[^"]*")(?=\s*[],])""")
_NAME = rf"[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<superscript>⁻?[{_SUPERSCRIPTS[:-1]}]+)
    |(?P<name>{_NAME})
    |(?P<label>'[^']*'|"[^"]*")
    |(?P<symbol><->|<=>|-->|->|\*\*|<=|>=|==|!=|[-+*/^()\[\],:<>→⟶⇒➔⇌↔≤≥≠∅])""",
    re.VERBOSE,
)
_DATE_SHAPE = re.compile(
    r"([0-9]{1,4})([-/.])([0-3]?[0-9])\2([0-9]{1,4})"
    r"(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?:Z|[-+][0-9]{2}:[0-9]{2})?)?(?![\w.])"
)
_MONTH_SHAPE = re.compile(r"\s*(?:19|20)[0-9]{2}[-/](?:0[1-9]|1[0-2])\s*")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NAMED_DATE = re.compile(
    rf"\s*(?:[0-9]{{1,2}}[- ]{_MONTH}|{_MONTH} [0-9]{{1,2}},?)[- ](?:19|20)[0-9]{{2}}\s*", re.I
)
# Where nothing but a time stands, no one types 15/12/20 for a quotient.
_KEYS_OF_TIMES = ("at", "times", "--until", "--start", "--time", "--before")
_IF_ARITHMETIC = "For arithmetic, put spaces around the signs."
_REWRITE_DATE = f"{WRITE_A_DATE} The model needs an origin for it. {_IF_ARITHMETIC}"
_REMEDIES = {
    "=": "Compare with '=='.",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not', or factorial(x).",
    "%": "Write a percentage as a fraction, and a remainder as a - b*floor(a/b).",
    "'": "Close the label's quote.",
}


class Token(NamedTuple):
    kind: str
    text: str
    span: tuple[int, int]


def normal_name(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _shape(character: str) -> str:
    """A stand-in for a character of identifiers that `\\w` misses, such as a vowel sign."""
    if character.isalnum() or not f"x{character}".isidentifier():
        return character
    return "x" if character.isidentifier() else "\u0300"


def _is_date(shape: re.Match[str], place: Place) -> bool:
    """Whether three numbers, joined by one sign and no spaces, are a date and not arithmetic."""
    first, mark, month, last = shape.groups()
    year, day = (first, last) if len(first) == 4 else (last, first)
    if len(day) > 2 or len(year) not in (2, 4):
        return False
    if mark == "." or any(len(part) == 2 and part[0] == "0" for part in (day, month)):
        return True
    if not (1 <= int(day) <= 31 and 1 <= int(month) <= 31):
        return False
    is_alone = shape.group() == shape.string.strip()
    if is_alone and place.key and place.key[-1] in _KEYS_OF_TIMES:
        return True
    if year is first and mark == "-" and len(month + day) == 4:
        return 1300 < int(year) < 2200
    if is_alone and int(year) in (1900, 2000):
        message = f"{place.heading()}: '{shape.group()}' is read as arithmetic, not as a date."
        warnings.warn(f"{message} {_IF_ARITHMETIC}", SymepiWarning, stacklevel=2)
    return 1900 < int(year) < 2100 and int(year) != 2000


def _date_token(shape: re.Match[str], place: Place) -> Token:
    try:
        date = as_date(shape.group(), place.at(shape.span()))
    except ModelError as error:
        error.remedy += f" {_IF_ARITHMETIC}"
        raise
    assert date is not None
    return Token("date", date_text(date), shape.span())


def tokenize(place: Place) -> list[Token]:
    """The tokens of `place.text`, closed by one of kind `end`."""
    if len(place.text) > limits.EXPRESSION_LENGTH:
        raise ModelError(
            f"the text is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters",
            place,
            "Move parts of it to [define].",
        )
    text = place.text.translate(_TYPESET)
    shapes = text if text.isascii() else "".join(map(_shape, text))
    if place.key and place.key[-1] in _KEYS_OF_TIMES and _MONTH_SHAPE.fullmatch(text):
        raise ModelError("this looks like a month, not a time", place, _REWRITE_DATE)
    if _NAMED_DATE.fullmatch(text):
        raise ModelError("a date is written in numbers, with its year first", place, _REWRITE_DATE)
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        if (shape := _DATE_SHAPE.match(text, position)) and _is_date(shape, place):
            tokens.append(_date_token(shape, place))
            position = shape.end()
            continue
        # Between straight quotes, a curly apostrophe belongs to the label.
        match = _STRAIGHT_LABEL.match(place.text, position) or _TOKEN.match(shapes, position)
        if match is None:
            character = text[position]
            raise ModelError(
                f"the character {character!r} has no meaning here",
                place.at((position, position + 1)),
                _REMEDIES.get(character, ""),
            )
        kind, word, span = match.lastgroup or "", text[position : match.end()], match.span()
        position = match.end()
        if kind == "superscript":
            digits = word.translate(_FROM_SUPERSCRIPTS)
            tokens += [Token("symbol", "**", span), Token("number", digits, span)]
        elif kind == "label":
            tokens.append(Token(kind, normal_name(place.text[span[0] + 1 : span[1] - 1]), span))
        elif kind != "space":
            tokens.append(Token(kind, normal_name(_ALIASES.get(word, word)), span))
    return [*tokens, Token("end", "", (len(text), len(text) + 1))]
