"""Hand out names that are distinct."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from symepi.language.expression import RESERVED


class Names:
    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = set(taken)
        self._numbers: dict[str, Iterator[int]] = {}

    def fresh(self, stem: str) -> str:
        """The stem itself if it is free, else the stem with a number."""
        name = stem
        while name in self.taken:
            name = f"{stem}_{next(self._numbers.setdefault(stem, itertools.count(2)))}"
        self.taken.add(name)
        return name


def sbml_ids(names: Sequence[str]) -> dict[str, str]:
    """An ASCII id for each name. A name that is one already keeps it."""
    legal = {name for name in names if name.isascii() and name.isidentifier()}
    ids = Names(legal | RESERVED)
    return {name: name if name in legal else ids.fresh(ascii_name(name)) for name in names}


def ascii_name(name: str) -> str:
    """`β` becomes `beta`, and `S[élève,3]` becomes `S_eleve_3`."""
    letters = "".join(map(_spelled, unicodedata.normalize("NFKD", name)))
    text = re.sub(r"\W+", "_", letters.removesuffix("]"), flags=re.ASCII)
    return text if text.isidentifier() else f"_{text}"


def _spelled(character: str) -> str:
    if unicodedata.combining(character):
        return ""
    if character.isascii() or not character.isalnum():
        return character
    greek = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, ""))
    if greek is None:
        return f"u{ord(character):04x}"
    word = greek[2].lower().replace("lamda", "lambda")
    return word.capitalize() if greek[1] == "CAPITAL" else word
