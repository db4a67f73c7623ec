"""Split a user's text into tokens, taking typeset operators for the plain ones."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from symepi.errors import ModelError, Place
from symepi.language import limits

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
    tokens: list[Token] = []
    position = 0
    while position < len(text):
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
