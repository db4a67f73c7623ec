"""How the analysis says what it found, and what it could not find."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from symepi.errors import ModelError

Verdict = Literal["holds", "fails", "undecided"]


class Unavailable(ModelError):
    """A part of the analysis does not apply to the model, or is out of reach."""


@dataclass(frozen=True)
class Claim:
    """A statement with its verdict. One that fails names the `reaction` or `point` that shows it.

    A claim is true, in an `if`, only where it holds.
    """

    statement: str
    verdict: Verdict
    reason: str = ""
    reaction: str | None = None
    point: Mapping[str, float] | None = None

    def __bool__(self) -> bool:
        return self.verdict == "holds"

    def __str__(self) -> str:
        return f"{self.statement}: {self.verdict}" + (f" ({self.reason})" if self.reason else "")
