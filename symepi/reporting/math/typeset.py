"""Typeset mathematics as a small tree that every format can print, and its line breaks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Math:
    """One box of a formula.

    | kind | meaning |
    |---|---|
    | `letter`, `word`, `bold`, `script`, `number` | `text`: italic, upright, and so on |
    | `sign`, `mark`, `times` | a spaced operator; punctuation; the gap between factors |
    | `row`, `fence` | `args` side by side; the one argument inside the two brackets of `text` |
    | `fraction`, `root`, `sup`, `sub` | top and bottom; a square root; a base and its script |
    | `sum` | the summation sign, over its one argument |
    | `matrix`, `cases` | `args` are rows of cells |
    """

    kind: str
    text: str = ""
    args: tuple[Math, ...] = ()


TIMES = Math("times")
R0 = Math("sub", args=(Math("script", "R"), Math("number", "0")))
# Past this width, in characters, a bracket's content may be broken over lines.
_WIDEST_BRACKET = 26


def letter(text: str) -> Math:
    return Math("letter", text)


def word(text: str) -> Math:
    return Math("word", text)


def bold(text: str) -> Math:
    return Math("bold", text)


def mark(text: str) -> Math:
    return Math("mark", text)


def row(*items: Math | str | float) -> Math:
    """Text stands for an operator, and a float for its leading digits."""
    boxes: list[Math] = []
    for item in items:
        if not isinstance(item, Math):
            item = Math("sign", item) if isinstance(item, str) else number(item)
        boxes += item.args if item.kind == "row" else [item]
    return boxes[0] if len(boxes) == 1 else Math("row", args=tuple(boxes))


def joined(items: Iterable[Math], between: Math | str) -> Math:
    return row(*[part for item in items for part in (between, item)][1:])


def fence(inside: Math, brackets: str = "()") -> Math:
    return Math("fence", brackets, (inside,))


def fraction(top: Math, bottom: Math) -> Math:
    return Math("fraction", args=(top, bottom))


def sup(base: Math, script: Math) -> Math:
    return Math("sup", args=(base, script))


def sub(base: Math, script: Math) -> Math:
    return Math("sub", args=(base, script))


def grid(kind: str, rows: Iterable[Iterable[Math]]) -> Math:
    return Math(kind, args=tuple(Math("row", args=tuple(cells)) for cells in rows))


def number(value: float, digits: int = 4) -> Math:
    if math.isnan(value):
        return word("undefined")
    if value < 0:
        return row(mark("−"), number(-value, digits))
    if math.isinf(value):
        return mark("∞")
    if 10 ** min(digits, 6) <= value < 1e7 and (digits < 7 or value == round(value)):
        return _grouped(f"{value:.0f}")
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    if not exponent and value >= 1e7:
        mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
        mantissa = mantissa.rstrip("0").rstrip(".")
    return scientific(mantissa, int(exponent)) if exponent else _grouped(mantissa)


def _grouped(written: str) -> Math:
    whole, point, rest = written.partition(".")
    return Math("number", (f"{int(whole):,}" if len(whole) > 4 else whole) + point + rest)


def scientific(mantissa: str, exponent: int) -> Math:
    power = sup(Math("number", "10"), number(exponent, 6))
    return power if mantissa == "1" else row(Math("number", mantissa), mark("×"), power)


def width(box: Math) -> float:
    """An estimate, in characters."""
    widths = [width(arg) for arg in box.args]
    if box.kind in ("matrix", "cases"):
        columns = zip(*(cells.args for cells in box.args), strict=True)
        return 2 + sum(2 + max(map(width, column)) for column in columns)
    if box.kind in ("sup", "sub"):
        return widths[0] + 0.75 * widths[1]
    if box.kind == "fraction":
        return max(widths) + 0.5
    own = {"sign": 1.6, "times": 0.3, "root": 2, "sum": 2}.get(box.kind, 0)
    return own + len(box.text) * (1.15 if box.kind == "letter" else 1) + sum(widths)


def pieces(box: Math, room: float) -> list[Math]:
    """The parts between which a line may break. Fractions wider than `room` are written flat."""
    parts: list[list[Math]] = [[]]
    for item in _opened(box, room):
        is_long = sum(map(width, parts[-1])) + width(item) > _WIDEST_BRACKET / 2
        if parts[-1] and (item.kind == "sign" or (item.kind == "times" and is_long)):
            parts.append([])
        parts[-1].append(item)
    return [Math("row", args=tuple(part)) for part in parts]


def _opened(box: Math, room: float) -> Iterator[Math]:
    args = box.args
    if box.kind == "row":
        for arg in args:
            yield from _opened(arg, room)
    elif box.kind == "fence" and width(box) > (room if is_tall(box) else _WIDEST_BRACKET):
        yield from (mark(box.text[0]), *_opened(args[0], room), mark(box.text[1]))
    elif width(box) <= room:
        yield box
    elif box.kind == "fraction":
        top, bottom = (fence(x, "[]") if x.kind in ("row", "fraction") else x for x in args)
        yield from _opened(row(top, "/", bottom), room)
    elif box.kind == "root":
        yield from _opened(sup(fence(args[0]), Math("number", "1/2")), room)
    elif box.kind == "sup" and args[0].kind == "fence":
        *first, last = _opened(args[0], room)
        yield from (*first, sup(last, args[1]))
    elif box.kind == "cases":
        branches = (row(cells.args[0], TIMES, TIMES, cells.args[1]) for cells in args)
        yield from _opened(fence(joined(branches, ";"), "{}"), room)
    else:
        yield box


def is_tall(box: Math) -> bool:
    inner = box.args[:1] if box.kind in ("sup", "sub") else box.args
    return box.kind in ("fraction", "sum", "matrix", "cases") or any(map(is_tall, inner))


def flat(box: Math) -> Math:
    """On one line, with a solidus for each fraction."""
    args = tuple(map(flat, box.args))
    if box.kind != "fraction":
        return Math(box.kind, box.text, args)
    top, bottom = args
    is_sum = any(arg.kind == "sign" and arg.text != "·" for arg in top.args)
    below = fence(bottom) if bottom.kind == "row" or box.args[1].kind == "fraction" else bottom
    return row(fence(top) if is_sum else top, mark("/"), below)


def as_text(box: Math) -> str:
    if box == R0:
        return "R0"
    texts = [as_text(arg) for arg in box.args]
    if box.kind in ("matrix", "cases"):
        return "[" + "; ".join(", ".join(map(as_text, cells.args)) for cells in box.args) + "]"
    if box.kind in ("fraction", "sup", "sub"):
        first, second = (
            f"({text})" if arg.kind in ("row", "fraction") else text
            for arg, text in zip(box.args, texts, strict=True)
        )
        return first + {"fraction": "/", "sup": "^", "sub": "_"}[box.kind] + second
    inside = "".join(texts)
    if box.kind == "fence":
        return box.text[0] + inside + box.text[1]
    forms = {"sign": f" {box.text} ", "times": " ", "root": f"√({inside})", "sum": f"Σ_{inside}"}
    return forms.get(box.kind, box.text + inside)
