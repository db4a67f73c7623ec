"""One pass over TOML as people type it: mend it, bound it, and note the line of each key.

Valid TOML keeps its meaning, and every line keeps its number. What cannot be mended is passed
on as it is, for the TOML parser to refuse.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import NoReturn

from symepi.errors import ModelError, Place
from symepi.language import limits

Key = tuple[str, ...]

_BLANK = r"(?:[^\S\n]|[\u200b-\u200f\u2060])"
_LINE_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_CURLY_STRING = r"""[“”„"][^“”"\n]*+[“”"]|[‘’'][^‘’'\n]*+[‘’']"""
# Closing quotes are optional, so that an open string is scanned once.
_LONG_STRING = r'''"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}''' + r"""|'''(?:[^']|'(?!''))*+'{0,5}"""
_SPACE = re.compile(rf"{_BLANK}*+")
_KEY_PART = re.compile(
    rf"""(?P<string>{_LINE_STRING})|(?P<curly>{_CURLY_STRING})
    |(?P<bare>(?:[\w-]|[^\x00-\x7f\s“”„‘’\u200b])++(?:\[[^][\n"=\\]*+\])?)""",
    re.VERBOSE,
)
_VALUE_PART = re.compile(
    rf"(?P<string>{_LONG_STRING}|{_LINE_STRING})|(?P<curly>{_CURLY_STRING})"
    r"""|(?P<comment>#[^\n]*+)|(?P<bare>[^][{}"'“”„‘’#,\n]++)|(?P<other>["'“”„‘’][^\n]*+|[\s\S])"""
)
_NUMBERS = re.compile(r"""[^][{}"'“”„‘’#]++""")
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_LONG_WORD = re.compile(rf"(?<!\w)\w{{{limits.NUMBER_LENGTH + 1}}}")
_MENDS = (
    (re.compile(rf"(?![ \t]){_BLANK}"), " "),
    (re.compile("[−–‑]"), "-"),
    (re.compile(r"\.(?<![\w.]\.)(?=[0-9])"), "0."),
    (re.compile(r"\.(?<=[0-9]\.)(?![0-9.])"), ".0"),
)


@dataclass
class _Open:
    """A bracket or a brace that is not yet closed, and the key that it belongs to."""

    mark: str
    key: Key


class Scanner:
    """`mended` is the text for the parser; `lines` gives the first line of each key."""

    def __init__(self, text: str, place: Place) -> None:
        self._text, self._place = text, place
        self._position, self._line, self._held_lines = 0, 1, 0
        self._parts: list[str] = []
        self._open: list[_Open] = []
        self._table: Key = ()
        self._key: Key = ()
        self.lines: dict[Key, int] = {}
        self._start_line()
        while self._position < len(text):
            self._value_part()
        self.mended = "".join(self._parts)

    def _take(self, length: int, mended: str | None = None) -> None:
        text = self._text[self._position : self._position + length]
        self._parts.append(text if mended is None else mended)
        self._position += length
        self._line += text.count("\n")

    def _sees(self, mark: str) -> bool:
        """Skip blanks, and look at what follows."""
        match = _SPACE.match(self._text, self._position)
        if match and match.group():
            self._take(len(match.group()), " " * len(match.group()))
        return self._text.startswith(mark, self._position)

    def _refuse(self, cause: str) -> NoReturn:
        raise ModelError(cause, replace(self._place, line=self._line))

    def _check_depth(self, depth: int) -> None:
        if depth > limits.FILE_NESTING:
            self._refuse(f"this is nested deeper than the limit of {limits.FILE_NESTING} levels")

    def _start_line(self) -> None:
        if not self._sees("["):
            self._key = self._read_key(self._table)
            return
        self._take(2 if self._sees("[[") else 1)
        self._table = self._key = self._read_key(())

    def _read_key(self, key: Key) -> Key:
        while self._sees("") and (match := _KEY_PART.match(self._text, self._position)):
            word = match.group()
            name = word if match.lastgroup == "bare" else word[1:-1]
            if match.lastgroup == "curly":
                word = _straightened(word)
            elif match.lastgroup == "bare" and not _BARE_KEY.fullmatch(word):
                word = f'"{word}"'
            key = (*key, name)
            self._check_depth(len(key))
            self.lines.setdefault(key, self._line)
            self._take(len(match.group()), word)
            if not self._sees("."):
                break
            self._take(1)
        return key

    def _value_part(self) -> None:
        inside = self._open[-1].mark if self._open else ""
        run = _NUMBERS.match(self._text, self._position) if inside == "[" else None
        match = run or _VALUE_PART.match(self._text, self._position)
        assert match is not None
        word, kind = match.group(), match.lastgroup
        if run or kind == "bare":
            self._take(len(word), self._mend_bare(word))
        elif kind == "curly":
            self._take(len(word), _straightened(word))
        elif kind == "comment":
            self._take(len(word), "")
        elif inside == "{" and word in ("\n", ","):
            # TOML keeps braces on one line; the line ends are put back after them.
            self._take(1, word.strip())
            self._held_lines += word == "\n"
            self._key = self._read_key(self._open[-1].key)
        elif word == "\n":
            self._take(1, "\n" * (1 + self._held_lines))
            self._held_lines = 0
            self._start_line()
        else:
            self._bracket(word)

    def _bracket(self, word: str) -> None:
        if word in ("]", "}") and self._open:
            self._key = self._open.pop().key
            while word == "}" and not self._parts[-1].strip():
                self._parts.pop()
            if word == "}" and self._parts[-1] == ",":
                self._parts.pop()
        self._take(len(word))
        if word in ("[", "{"):
            self._open.append(_Open(word, self._key))
            self._check_depth(len(self._open))
        if word == "{":
            self._key = self._read_key(self._key)

    def _mend_bare(self, text: str) -> str:
        if len(text) > limits.NUMBER_LENGTH and _LONG_WORD.search(text):
            self._refuse(f"a number is longer than the limit of {limits.NUMBER_LENGTH} digits")
        for pattern, replacement in _MENDS:
            text = pattern.sub(replacement, text)
        return text


def _straightened(curly: str) -> str:
    return '"' + curly[1:-1].replace("\\", "\\\\").replace('"', '\\"') + '"'
