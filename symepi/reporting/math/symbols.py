"""The symbol of each name, as a base and a subscript. No two names of a model share one."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator

Symbol = tuple[str, str]
GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
        "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        strict=True,
    )
)
_LONGEST_NAME, _LONGEST_SUBSCRIPT = 16, 6


def symbols_of(names: Collection[str]) -> dict[str, Symbol]:
    """`beta_I` is a Greek letter with a subscript, and a long name keeps only its initials."""
    looks = Counter(map(_styled, names))
    found = {
        name: _styled(name) if looks[_styled(name)] == 1 else (name, "")
        for name in names
        if not is_abbreviated(name)
    }
    taken = {*found.values(), *looks}
    for name in filter(is_abbreviated, names):
        found[name] = next(each for each in _abbreviations(name) if each not in taken)
        taken.add(found[name])
    return found


def is_abbreviated(name: str) -> bool:
    return len(name) > _LONGEST_NAME


def _styled(name: str) -> tuple[str, str]:
    """The base and the subscript."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))?", name)
    base, script = (match[1], match[2] or match[3] or "") if match else (name, "")
    base = GREEK.get(base, base)
    is_short = len(base) == 1 and len(script) <= _LONGEST_SUBSCRIPT
    return (base, GREEK.get(script, script)) if is_short else (name, "")


def _abbreviations(name: str) -> Iterator[Symbol]:
    first, *rest = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).split() or ["x"]
    script = "".join(
        word[:3] if word.isdecimal() else word[0] for word in rest[:_LONGEST_SUBSCRIPT]
    )
    base = GREEK.get(first, first if len(first) <= 3 else first[0] if rest else first[:4])
    yield base, script
    if first not in GREEK:
        yield first[:3], script
    yield from ((base, f"{script}{k}") for k in itertools.count(2))
