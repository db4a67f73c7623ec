"""Read a model from TOML, and point each error at its line."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from symepi.errors import ModelError, Place
from symepi.formats.toml_scanning import Scanner
from symepi.language.habits import warn_of_rates_per_individual
from symepi.model.model import Model, from_keys, system_of

_POSITION = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", re.DOTALL)
_QUOTES = 'Put text and expressions in quotes, as in gamma = "1/5".'
# By the start of the parser's message.
_REMEDIES = {
    "Cannot overwrite": "This key is given twice; keep one.",
    "Duplicate": "This key is given twice; keep one.",
    "Cannot declare": "This section is opened twice; join the two.",
    "Unescaped": "Write a path with '/' in place of '\\'.",
    "Invalid hex": "Write a path with '/' in place of '\\'.",
    "Illegal character": "Close the quote on this line.",
    "Unterminated": "Close the quote.",
    "Expected '='": 'Write name = value, as in infection = "S -> I : beta * S * I".',
    "Expected ']'": "Write a section as [name].",
    "Unclosed": f"Separate the items with commas, and close the bracket. {_QUOTES}",
    "Invalid value": _QUOTES,
    "Expected newline": _QUOTES,
}


def read_toml(text: str, path: Path) -> Model:
    scanner = Scanner(text, Place(file=str(path)))
    keys = _parse(scanner.mended, Place(file=str(path)), _exact_float)
    try:
        model = from_keys(keys, path.parent)
    except ModelError as error:
        if not error.place.file:
            key = error.place.key
            prefixes = (key[:length] for length in range(len(key), 0, -1))
            line = next((scanner.lines[k] for k in prefixes if k in scanner.lines), None)
            error.place = replace(error.place, file=str(path), line=line)
        raise
    warn_of_rates_per_individual(system_of(model))
    return model


def parse_value(text: str, place: Place, exact: bool = True) -> Any:
    """What would stand to the right of a key. `exact` keeps digits that a double would lose."""
    mended = Scanner(f"value = {text}", place).mended
    keys = _parse(mended, place, _exact_float if exact else float)
    if len(keys) > 1:
        raise ModelError("expected one value", place.holding(text))
    return keys["value"]


def _exact_float(text: str) -> float | Decimal:
    """A float if that prints as the number typed, else a Decimal with every digit."""
    value = float(text)
    if len(text) < 16 and 1e-300 < abs(value) < 1e300:
        return value
    try:
        typed = Decimal(text)
    except InvalidOperation:
        return float("nan")
    return value if Decimal(repr(value)) == typed else typed


def _parse(text: str, place: Place, parse_float: Callable[[str], Any]) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=parse_float)
    except ValueError as error:
        match = _POSITION.fullmatch(str(error))
        message, line, column = match.groups() if match else (str(error), None, None)
    lines = text.split("\n") if line else text.rstrip().split("\n")
    number = int(line or len(lines))
    shown = lines[number - 1]
    at = int(column) - 1 if column else len(shown)
    remedy = next((r for start, r in _REMEDIES.items() if message.startswith(start)), "")
    if re.fullmatch(r"[0-9],[0-9]", shown[max(at - 1, 0) : at + 2]):
        remedy = "Write decimals with a point, and no separator."
    elif shown[at:].lower().startswith(("true", "false")):
        remedy = "Write true and false in small letters."
    cause = f"this is not valid TOML: {message[:1].lower()}{message[1:200]}"
    raise ModelError(cause, replace(place, text=shown, span=(at, at + 1), line=number), remedy)
