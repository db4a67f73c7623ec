"""Text and typeset mathematics as LaTeX that pdflatex compiles."""

from __future__ import annotations

import re
import unicodedata

from symepi.reporting.math.symbols import GREEK
from symepi.reporting.math.typeset import Math, is_tall

_SYMBOLS = {letter: f"\\{name}" for name, letter in GREEK.items()} | {
    **{"ε": r"\varepsilon", "φ": r"\varphi", "ϕ": r"\phi", "−": "-", "×": r"\times"},
    **{"·": r"\cdot", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "±": r"\pm"},
    **{"∧": r"\wedge", "∨": r"\vee", "¬": r"\neg", "→": r"\rightarrow", "←": r"\leftarrow"},
    **{"∅": r"\emptyset", "∞": r"\infty", "⋯": r"\cdots", "…": r"\ldots", "′": "'"},
    **{
        "⌊": r"\lfloor",
        "⌋": r"\rfloor",
        "⌈": r"\lceil",
        "⌉": r"\rceil",
        "µ": r"\mu",
        "∂": r"\partial",
    },
}
_MARKS = _SYMBOLS | {"{": r"\{", "}": r"\}", "|": r"\vert", "<": "< ", ";": r";\ "}
_TEXT = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"`": r"\textasciigrave{}", '"': r"\textquotedbl{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"–": "--{}", "—": "---{}", "‘": "`{}", "’": "'{}", "“": "``{}", "”": "''{}"},
}
# The letters of the Latin blocks that the T1 encoding lacks.
_NOT_IN_T1 = "ĦħĸĿŀŉŦŧſ"
_LONGEST_WORD = 24


def tex_text(text: str) -> str:
    """A character that pdflatex has no glyph for is shown by its code point."""
    spaced = re.sub(r"\s", " ", unicodedata.normalize("NFC", text))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", "".join(map(_character, spaced)))


def tex_breakable(text: str) -> str:
    """With places to break inside words that could be wider than a column."""
    parts = re.split(rf"(\S{{{_LONGEST_WORD},}})", text)
    for k, part in enumerate(parts):
        chunks = re.findall(r"[^_]{1,12}_?|_", part) if k % 2 else [part]
        parts[k] = r"\allowbreak{}".join(map(tex_text, chunks))
    return "".join(parts)


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character in _SYMBOLS:
        return rf"\ensuremath{{{_SYMBOLS[character]}}}"
    is_latin = "À" <= character <= "ſ" and character not in _NOT_IN_T1
    return character if " " <= character <= "~" or is_latin else f"{{[}}U+{ord(character):04X}{{]}}"


def tex_math(box: Math) -> str:
    kind, text = box.kind, box.text
    if kind in ("matrix", "cases"):
        rows = (" & ".join(f"{{{tex_math(x)}}}" for x in cells.args) for cells in box.args)
        name = "bmatrix" if kind == "matrix" else "cases"
        return rf"\begin{{{name}}}" + r" \\ ".join(rows) + rf"\end{{{name}}}"
    args = [tex_math(arg) for arg in box.args]
    if kind == "fence":
        opening, closing = (_MARKS.get(bracket, bracket) for bracket in text)
        left, right = (r"\left", r"\right") if is_tall(box) else ("", "")
        return f"{left}{opening} {args[0]} {right}{closing} "
    if kind in ("sup", "sub"):
        base = args[0] if box.args[0].kind in ("letter", "fence", "script") else f"{{{args[0]}}}"
        return f"{base.strip()}{'^' if kind == 'sup' else '_'}{{{args[1].strip()}}}"
    if command := {"fraction": r"\frac", "root": r"\sqrt", "sum": r"\sum_"}.get(kind):
        return command + "".join(f"{{{arg.strip()}}}" for arg in args)
    if kind in ("sign", "mark"):
        written = _MARKS.get(text, text)
        return (
            f" {written} " if kind == "sign" else f"{{{written}}}" if text == "×" else f"{written} "
        )
    if kind in ("letter", "bold") and (text[0].isascii() or text[0] in _SYMBOLS):
        written = "".join(_SYMBOLS.get(character, character) for character in text)
        if text[0].isalpha() or text[0] in _SYMBOLS:
            return (
                rf"\mathbf{{{written}}}" if kind == "bold" else written + " " * (len(written) > 1)
            )
    if kind in ("letter", "word"):
        is_plain = text.isascii() and text.replace("_", "").isalnum()
        return rf"\mathrm{{{tex_text(text)}}}" if is_plain else rf"\text{{{tex_text(text)}}}"
    number = text.replace(",", "{,}").replace("−", "-")
    return {"script": r"\mathcal{R}", "times": r"\,", "number": number}.get(kind, "".join(args))
