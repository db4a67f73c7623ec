"""The content of a report, apart from any format. Every string in it is plain text."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.linalg import LinAlgError

from symepi.errors import SymepiError
from symepi.reporting.math.typeset import R0, Math, as_text, number, row, scientific

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
MOST_ROWS = 200
_TYPESET: dict[str, str | Math] = {
    **{f"R0 {sign} 1": row(R0, sign.replace("-", "−"), 1.0) for sign in "<=>-"},
    **{"R0": R0, ">=": "≥", "<=": "≤"},
}
# A user's names are quoted, or run on into letters and brackets.
_TYPED_MATHEMATICS = re.compile(
    r"(?<![\w'\[.])(R0 [<=>-] 1|R0|[<>]=|\d(?:\.\d+)?e[-+]\d+)(?![\w'\]]|\.\d)"
)
_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


@dataclass(frozen=True)
class Styled:
    """`style` is "strong", "code", or a verdict: "good", "bad" or "open"."""

    style: str
    text: str


Text = tuple[str | Math | Styled, ...]


def text(template: str, *values: Any) -> Text:
    """Fills each `{}` with text, mathematics or a number. In the template, R0 is typeset."""
    filling = iter(values)
    parts: list[str | Math | Styled] = []
    for part in re.split(r"(\{\}|\bR0\b)", template):
        parts += inline(next(filling) if part == "{}" else R0 if part == "R0" else part)
    return tuple(parts)


def inline(value: Any) -> Text:
    if isinstance(value, tuple):
        return value
    if isinstance(value, str | Math | Styled):
        return (value,) if value else ()
    return (f"{value:,}",) if isinstance(value, int) else (number(float(value)),)


def prose(sentence: str) -> Text:
    """One of symepi's own sentences for a terminal, with its mathematics typeset."""
    parts: list[str | Math | Styled] = []
    sentence = re.sub(r"(?<= )-(?=\d)", "−", sentence)
    for k, part in enumerate(re.split(_TYPED_MATHEMATICS, sentence)):
        if k % 2 and part[0].isdigit():
            mantissa, _, exponent = part.partition("e")
            parts.append(scientific(mantissa, int(exponent)))
        else:
            parts += inline(_TYPESET[part] if k % 2 else part)
    return tuple(parts)


def code(name: str) -> Styled:
    return Styled("code", name)


def verdict(word: str) -> Styled:
    styles = {"holds": "good", "passed": "good", "fails": "bad", "failed": "bad"}
    return Styled(styles.get(word, "open"), word)


def series(items: Iterable[Any], most: int = 8, last: str = " and ") -> Text:
    """As in "a, b and c"."""
    parts = [inline(item) for item in items]
    if len(parts) > most + 1:
        parts[most:] = [(f"{len(parts) - most:,} more",)]
    gaps = ["", *[", "] * (len(parts) - 2), last]
    return tuple(x for gap, part in zip(gaps, parts, strict=False) for x in (*inline(gap), *part))


def counted(count: int, noun: str, plural: str = "") -> str:
    written = _WORDS[count] if count < len(_WORDS) else f"{count:,}"
    return f"{written} {noun if count == 1 else plural or noun + 's'}"


def rough_exponential(log: float, error: float) -> Text:
    """With no more digits than are known. `error` is that of the logarithm."""
    decades = log / math.log(10)
    if error > 1:
        return text("very roughly {}", scientific("1", int(float(f"{decades:.2g}") // 1)))
    digits = 3 if error < 0.01 else 2
    if decades < 300:
        return text("about {}", number(float(f"{math.exp(log):.{digits}g}"), digits))
    return text("about {}", scientific(f"{10 ** (decades % 1):.{digits}g}", math.floor(decades)))


def plain_text(parts: Text) -> str:
    return "".join(
        x if isinstance(x, str) else as_text(x) if isinstance(x, Math) else x.text for x in parts
    )


@dataclass(frozen=True)
class Paragraph:
    text: Text


@dataclass(frozen=True)
class Note:
    """Why something is missing, or needs a second look."""

    text: Text


@dataclass(frozen=True)
class Equations:
    lines: tuple[Math, ...]


@dataclass(frozen=True)
class Table:
    caption: Text
    header: tuple[Text, ...]
    rows: tuple[tuple[Text, ...], ...]


@dataclass(frozen=True)
class Picture:
    """The panels stand side by side where there is room. `name` begins their files' names."""

    name: str
    caption: Text
    panels: tuple[Figure, ...]


@dataclass(frozen=True)
class Listing:
    text: str


Block = Paragraph | Note | Equations | Table | Picture | Listing


@dataclass(frozen=True)
class Check:
    """Two routes to one result, and how far apart they came out."""

    subject: Text
    against: Text
    difference: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return bool(self.difference <= self.tolerance)


@dataclass(frozen=True)
class Fact:
    """A result, as plain data, for the findings and for JSON."""

    key: str
    value: Any


Items = Iterator[Block | Check | Fact]


@dataclass
class Section:
    title: Text
    blocks: list[Block] = field(default_factory=list)


@dataclass(frozen=True)
class Document:
    title: str
    description: str
    source: str
    findings: list[Text]
    sections: list[Section]
    checks: list[Check]
    facts: dict[str, Any]


def say(template: str, *values: Any) -> Paragraph:
    return Paragraph(text(template, *values))


def equations(*lines: Math) -> Equations:
    return Equations(lines)


def table(caption: Text, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Table:
    """Leaves out empty columns, and the rows of a very long table."""
    body = [[inline(cell) for cell in cells] for cells in rows]
    if len(body) > MOST_ROWS:
        caption += text(" These are the first {} of {} rows.", MOST_ROWS, len(body))
        del body[MOST_ROWS:]
    used = [k for k in range(len(header)) if any(cells[k] for cells in body)]
    return Table(
        caption,
        tuple(inline(header[k]) for k in used),
        tuple(tuple(cells[k] for k in used) for cells in body),
    )


def missing(subject: str, error: SymepiError) -> Note:
    remedy = error.remedy.partition("\n")[0]
    cause = error.cause.partition("\n")[0].rstrip(".:")
    return Note(text(subject + ": {}.{}", prose(cause), remedy and f" {remedy}"))


def attempt(subject: str, items: Items) -> Items:
    """What `items` yields before it fails, and then why."""
    try:
        yield from items
    except SymepiError as error:
        yield missing(subject, error)


def known(compute: Callable[[], T]) -> T | None:
    """The result, or None. A part that needs it says why it is missing."""
    try:
        return compute()
    except (SymepiError, ArithmeticError, LinAlgError):
        return None
