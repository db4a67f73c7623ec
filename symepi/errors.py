"""The errors that symepi raises, and how they are worded."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

_EXCERPT_WIDTH = 100


@dataclass(frozen=True)
class Place:
    """Where something was written: a file, the key within it, and the text under that key."""

    key: tuple[str, ...] = ()
    text: str = ""
    span: tuple[int, int] | None = None
    file: str = ""
    line: int | None = None

    def at(self, span: tuple[int, int] | None) -> Place:
        return replace(self, span=span)

    def within(self, key: object) -> Place:
        return Place((*self.key, str(key)), file=self.file)

    def holding(self, text: str) -> Place:
        return replace(self, text=text, span=None)

    def heading(self) -> str:
        file = f"{self.file}, line {self.line}" if self.file and self.line else self.file
        key = ".".join(shorten(part) for part in self.key)
        return ": ".join(part for part in (file, key) if part)

    def excerpt(self) -> list[str]:
        """The text, cut to one screen line around the span, with a caret under the span."""
        if not self.text:
            return []
        first, last = self.span or (0, 0)
        left = max(0, first - _EXCERPT_WIDTH // 2) if len(self.text) > _EXCERPT_WIDTH else 0
        shown = _printable(self.text[left : left + _EXCERPT_WIDTH])
        lead = "..." if left else ""
        tail = "..." if left + _EXCERPT_WIDTH < len(self.text) else ""
        lines = [f"    {lead}{shown}{tail}"]
        if self.span:
            width = max(1, min(last, left + _EXCERPT_WIDTH) - first)
            lines.append(" " * (4 + len(lead) + first - left) + "^" * width)
        return lines


class SymepiError(Exception):
    """The base of every error that symepi raises: a cause, its place, and a remedy."""

    def __init__(self, cause: str, place: Place | None = None, remedy: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place or Place()
        self.remedy = remedy

    def __str__(self) -> str:
        heading = self.place.heading()
        lines = [f"{heading}: {self.cause}" if heading else self.cause, *self.place.excerpt()]
        return "\n".join([*lines, self.remedy] if self.remedy else lines)


class ModelError(SymepiError):
    """A model, a file or an argument is not valid."""


class BuildError(SymepiError):
    """A kernel could not be compiled or loaded."""


class SimulationError(SymepiError):
    """A run failed. `result`, if not None, holds every run, with NaN from each failure on."""

    result: Any = None


class EnclosureError(SymepiError):
    """An enclosure broke down. `proven`, if not None, holds the bounds up to the breakdown."""

    proven: Any = None


class SymepiWarning(UserWarning):
    """A result was returned, but needs a second look."""


def shorten(text: str, width: int = 60) -> str:
    """A user's text, made fit for one line of a message."""
    return _printable(text if len(text) <= width else text[: width - 3] + "...")


def suggest(word: object, choices: Iterable[object], otherwise: str = "") -> str:
    """A remedy that names the choice nearest to a misspelt word."""
    by_spelling = {_spelling(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(_spelling(word)[:100], by_spelling, n=1, cutoff=0.6)
    return f"Did you mean '{by_spelling[nearest[0]]}'?" if nearest else otherwise


def listing(words: Iterable[object], most: int = 12) -> str:
    """Words joined by commas, cut off after the first few."""
    texts = [str(word) for word in words]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def _spelling(word: object) -> str:
    return unicodedata.normalize("NFKC", str(word)).casefold()


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
