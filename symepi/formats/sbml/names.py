"""Hand out names that are distinct."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator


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
