"""Write text and formulas in each format. Whatever a template prints passes through here."""

from __future__ import annotations

import html
import re
from typing import Any

from symepi.reporting.document import Styled, Table, Text
from symepi.reporting.math.mathml import mathml
from symepi.reporting.math.tex import tex_breakable, tex_math, tex_text
from symepi.reporting.math.typeset import Math, pieces, width

# Widths in characters: of a displayed line, of a formula in a sentence or a table, and of a phone.
_LINE, _CELL, _PHONE = 78, 46, 36


class Raw(str):
    """Markup that symepi itself made."""


class Markup:
    def write(self, value: Any) -> Raw:
        if isinstance(value, Raw):
            return value
        if isinstance(value, tuple):
            return self.sentence("".join(map(self.write, value)))
        if isinstance(value, Math):
            return Raw(self.math(value, False))
        if isinstance(value, Styled):
            return Raw(self.styled(value.style, self.text(value.text)))
        return Raw(self.text(str(value)))

    def cell(self, parts: Text) -> Raw:
        """With fractions at full size."""
        written = (self.math(x, True) if isinstance(x, Math) else self.write(x) for x in parts)
        return self.sentence("".join(written))

    def sentence(self, written: str) -> Raw:
        return Raw(written)

    def text(self, text: str) -> str:
        raise NotImplementedError

    def styled(self, style: str, written: str) -> str:
        raise NotImplementedError

    def math(self, box: Math, is_large: bool) -> str:
        raise NotImplementedError


class Html(Markup):
    def sentence(self, written: str) -> Raw:
        """A browser would otherwise break the line between a formula and its punctuation."""
        formula = r"<math(?:(?!</math>).)*</math>"
        tied = rf"\({formula}[,.;:)%]*|{formula}[,.;:)%]+"
        return Raw(re.sub(tied, r'<span class="tied">\g<0></span>', written))

    def text(self, text: str) -> str:
        return html.escape(printable(text))

    def styled(self, style: str, written: str) -> str:
        if style == "code":
            return (
                f"<code>{written.replace('_', '_<wbr>') if len(written) > 16 else written}</code>"
            )
        return f'<strong class="{style}">{written}</strong>'

    def math(self, box: Math, is_large: bool) -> str:
        return printable(mathml(box, _CELL, is_large))

    def display(self, box: Math) -> Raw:
        """A formula that is too wide for a phone has a second, flatter form for one."""
        wide, narrow = (printable(mathml(box, room, True)) for room in (_LINE, _PHONE))
        both = f'<span class="wide">{wide}</span><span class="narrow">{narrow}</span>'
        return Raw(wide if wide == narrow else both)


class Markdown(Markup):
    def text(self, text: str) -> str:
        escaped = re.sub(r"[\\`*_\[\]|~$#]", r"\\\g<0>", re.sub(r"\s+", " ", printable(text)))
        return html.escape(escaped, quote=False)

    def paragraph(self, text: str) -> Raw:
        """A user's text at the start of a line, where it could begin a list or a rule."""
        return Raw(re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", self.text(text.strip())))

    def styled(self, style: str, written: str) -> str:
        # Only identifiers are set as code, and a backslash would show there.
        return "`" + written.replace("\\_", "_") + "`" if style == "code" else f"**{written}**"

    def math(self, box: Math, is_large: bool) -> str:
        return f"${self._tex(box).strip()}$"

    def _tex(self, box: Math) -> str:
        # Some readers take the backslash of a thin space for Markdown's, and show a comma.
        return tex_math(box).replace(r"\,\,", r"\ ").replace(r"\,", " ")

    def display(self, box: Math) -> Raw:
        lines, used = [""], 0.0
        for piece in pieces(box, _LINE):
            if used and used + width(piece) > _LINE:
                lines, used = [*lines, r"\quad {}"], 0.0
            lines[-1] += self._tex(piece)
            used += width(piece)
        if len(lines) == 1:
            return Raw(lines[0].strip())
        return Raw("\\begin{aligned}\n& " + " \\\\\n& ".join(lines) + "\n\\end{aligned}")

    def listing(self, text: str) -> Raw:
        fence = "`" * max(3, 1 + max(map(len, re.findall("`+", text)), default=0))
        return Raw(f"{fence}toml\n{printable(text).rstrip()}\n{fence}")


class Latex(Markup):
    def text(self, text: str) -> str:
        return tex_breakable(text)

    def styled(self, style: str, written: str) -> str:
        return rf"\{'texttt' if style == 'code' else 'textbf'}{{{written}}}"

    def math(self, box: Math, is_large: bool) -> str:
        size = r"\displaystyle " if is_large and "\\frac" in tex_math(box) else ""
        return f"${size}{self._breakable(box, _CELL * 0.8)}$"

    def display(self, box: Math) -> Raw:
        if any(part.kind == "matrix" for part in box.args):
            return Raw(rf"\fit{{$\displaystyle {tex_math(box)}$}}")
        return Raw(self._breakable(box, _LINE * 0.9))

    def _breakable(self, box: Math, room: float) -> str:
        between = "\\allowbreak\n" if width(box) > room / 2 else ""
        return between.join(map(tex_math, pieces(box, room))).strip()

    def listing(self, text: str) -> Raw:
        """Line by line as ordinary text, since no verbatim mode is safe for all text."""
        lines = (re.findall(".{1,96}", line) or [""] for line in text.rstrip().split("\n"))
        written = (tex_text(part).replace(" ", "~") for line in lines for part in line)
        return Raw("\n".join(rf"\mbox{{{line}}}\par" for line in written))

    def columns(self, table: Table) -> Raw:
        """Narrow columns keep their width, and the others share what is left of the line.

        With every width fixed, one run of LaTeX aligns a long table.
        """
        cells = zip(table.header, *table.rows, strict=True)
        wanted = [max(sum(map(_width, cell)) for cell in column) + 1 for column in cells]
        room = 96 - 2.6 * len(wanted)
        most = max(wanted)
        while sum(min(x, most) for x in wanted) > room:
            most *= 0.97
        return Raw("".join(rf"P{{{min(x, most) / 96:.3f}\linewidth}}" for x in wanted))


def _width(part: str | Math | Styled) -> float:
    if isinstance(part, Math):
        return 1.1 * width(part)
    return len(part) if isinstance(part, str) else 1.15 * len(part.text)


def printable(text: str) -> str:
    """Without control characters, or those that would reverse the text around them."""
    return re.sub(
        "[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", "\ufffd", text
    )
