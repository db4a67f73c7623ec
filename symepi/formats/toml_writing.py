"""Write a model as a TOML file that a person would want to edit."""

from __future__ import annotations

import datetime
import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symepi.formats.results import text_cell
from symepi.language.dates import date_text
from symepi.language.declaration import SECTIONS
from symepi.language.plain import ByLabel, Declarer
from symepi.language.system import (
    Array,
    Floats,
    Stratum,
    dimension_names,
)
from symepi.model.model import Model, declared_system_of, system_of

_WIDTH = 100
_WIDEST_ALIGNED_KEY = 24
_MOST_LABELLED = 20
_MOST_INLINE_NUMBERS = 20_000
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


@dataclass(frozen=True)
class Document:
    """The model file, and the CSV files of its largest tables by their names."""

    text: str
    tables: dict[str, str]


def toml_document(model: Model, stem: str = "model") -> Document:
    """`stem` begins the name of each CSV file."""
    writer = _Writer(model, stem)
    return Document("\n".join(filter(None, writer.sections())), writer.tables)


class _Writer(Declarer):
    def __init__(self, model: Model, stem: str) -> None:
        super().__init__(declared_system_of(model), system_of(model))
        self.stem = stem
        self.tables: dict[str, str] = {}

    def sections(self) -> Iterator[str]:
        keys = self.keys()
        nested = {section: keys.pop(section, {}) for section in ("events", "scenarios")}
        yield _section("", {key: value for key, value in keys.items() if key not in SECTIONS})
        yield from (_section(key, value) for key, value in keys.items() if key in SECTIONS)
        for section, tables in nested.items():
            yield from (_section(f"{section}.{_key(name)}", own) for name, own in tables.items())

    def array(self, name: str, array: Array, axes: list[Stratum]) -> Any:
        size, held = math.prod(array.shape), len(array.values)
        is_sparse = size > 36 and held * (len(axes) + 2) < size
        if (held * (len(axes) + 1) if is_sparse else size) > _MOST_INLINE_NUMBERS:
            if len(axes) == 1 and size > held:
                array = Array(array.shape, np.arange(size), array.dense())
            return self.file(name, axes, _rows(array, axes))
        if is_sparse:
            return {"entries": _rows(array, axes)}
        if len(axes) == 1 and size <= _MOST_LABELLED and isinstance(axes[0].labels[0], str):
            return ByLabel(zip(axes[0].labels, array.dense().tolist(), strict=True))
        return array.dense().tolist()

    def series(
        self, name: str, times: Floats, values: Floats, axes: list[Stratum]
    ) -> dict[str, Any]:
        if values.size <= _MOST_INLINE_NUMBERS:
            return {"times": times.tolist(), "values": values.tolist()}
        every = Array(values.shape, np.arange(values.size), values.ravel())
        axes = [Stratum("time", times.tolist()), *axes]
        return self.file(name, axes, _rows(every, axes))

    def file(self, name: str, axes: list[Stratum], rows: list[list[Any]]) -> dict[str, Any]:
        titles = dimension_names([axis.name for axis in axes])
        lines = [
            ",".join(text_cell(cell) if isinstance(cell, str) else _float(cell) for cell in row)
            for row in ([*titles, f"value of {name}"], *rows)
        ]
        text = "\n".join(lines) + "\n"
        # Named by its content, a table never overwrites one that another model file needs.
        digest = hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()[:8]
        file = f"{self.stem}-{name[:40]}-{digest}.csv"
        self.tables[file] = text
        return {"file": file}


def _rows(array: Array, axes: Sequence[Stratum]) -> list[list[Any]]:
    subscripts = zip(axes, np.unravel_index(array.positions, array.shape), strict=True)
    labels = [[axis.labels[k] for k in positions.tolist()] for axis, positions in subscripts]
    return [list(row) for row in zip(*labels, array.values.tolist(), strict=True)]


def _section(title: str, entries: Mapping[str, Any]) -> str:
    keys = [_key(key) for key in entries]
    width = max((len(key) for key in keys if len(key) <= _WIDEST_ALIGNED_KEY), default=0)
    pairs = zip(keys, entries.values(), strict=True)
    lines = [f"{key:{width}} = {_value(value, _WIDTH - width - 3)}\n" for key, value in pairs]
    return (f"[{title}]\n" if title and entries else "") + "".join(lines)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _string(key)


def _string(text: str) -> str:
    def escaped(character: str) -> str:
        if "\ud800" <= character <= "\udfff":
            return "\ufffd"
        plain = character if character.isprintable() else f"\\U{ord(character):08X}"
        return _ESCAPES.get(character, plain)

    return '"' + "".join(map(escaped, text)) + '"'


def _float(value: float) -> str:
    if value == int(value) and abs(value) < 1e12:
        return str(int(value))
    return re.sub(r"e\+?(-?)0?", r"e\1", repr(value))


def _value(value: Any, room: int, indent: str = "") -> str:
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, datetime.datetime):
        return date_text(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return _float(value)
    if isinstance(value, dict):
        pairs = [f"{_key(key)} = {_value(item, room, indent)}" for key, item in value.items()]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    inner = indent + "    "
    items = [_value(item, _WIDTH - len(inner) - 1, inner) for item in value]
    is_nested = any(isinstance(item, list) for item in value)
    if not is_nested and sum(len(item) + 2 for item in items) <= room:
        return f"[{', '.join(items)}]"
    lines = items if is_nested else _filled(items, _WIDTH - len(inner) - 1)
    return "[\n" + "".join(f"{inner}{line},\n" for line in lines) + f"{indent}]"


def _filled(items: Iterable[str], width: int) -> list[str]:
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) + 2 <= width:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return lines
