"""The keys that may stand beside `file`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from symepi.errors import ModelError, Place, suggest
from symepi.language.dates import Origin, as_date, date_text, read_origin
from symepi.language.values import describe, is_list

_TEXTS = ("column", "time_column", "encoding")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "decimal": (".", ","),
    "day_first": (True, False),
    "weeks": ("iso", "mmwr"),
    "by": ("label", "position"),
    "gaps": ("skip", 0),
    "others": ("skip",),
}
FILE_KEYS = (*_TEXTS, *_CHOICES, "origin", "where")


@dataclass(frozen=True)
class Options:
    """The last two are no keys: the model's origin, and the name that the values are for."""

    column: str | None = None
    time_column: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    weeks: str | None = None
    by: str | None = None
    gaps: str | int | None = None
    others: str | None = None
    origin: Origin = None
    where: Mapping[str, list[str]] = field(default_factory=dict)
    model_origin: Origin = None
    name: str = ""

    @property
    def has_origin(self) -> bool:
        return bool(self.origin or self.model_origin)


def read_options(table: Mapping[str, Any], place: Place, origin: Origin, name: str) -> Options:
    for key in _TEXTS:
        if not isinstance(table.get(key, ""), str):
            raise ModelError(f"expected a string, not {describe(table[key])}", place.within(key))
    for key, choices in _CHOICES.items():
        value = table.get(key, choices[0])
        if not isinstance(value, str | int | float) or value not in choices:
            cause = f"expected {' or '.join(map(json.dumps, choices))}"
            raise ModelError(cause, place.within(key), suggest(value, choices))
    return Options(
        **{key: table[key] for key in (*_TEXTS, *_CHOICES) if key in table},
        origin=read_origin(table.get("origin"), place.within("origin")),
        where=_where(table.get("where", {}), place.within("where")),
        model_origin=origin,
        name=name,
    )


def _where(given: object, place: Place) -> dict[str, list[str]]:
    if not isinstance(given, Mapping):
        raise ModelError('expected titles and cells, as in { country = "Peru" }', place)

    def cell(value: object) -> str:
        date = None if isinstance(value, str) else as_date(value, place)
        return date_text(date) if date else str(value)

    return {str(k): list(map(cell, v if is_list(v) else [v])) for k, v in given.items()}


def beside_file(**keys: Any) -> str:
    """Part of a remedy, in valid TOML."""
    return f"{_pairs(keys)} beside the file's name"


def _pairs(keys: Mapping[str, Any]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{{ {_pairs(value)} }}"
        is_single = isinstance(value, list) and len(value) == 1
        return json.dumps(value[0] if is_single else value, ensure_ascii=False)

    names = [key if key.isascii() and key.isidentifier() else written(key) for key in keys]
    return ", ".join(f"{n} = {written(v)}" for n, v in zip(names, keys.values(), strict=True))
