"""Hints for what people type out of habit, from papers and from other tools."""

from __future__ import annotations

import warnings
from collections.abc import Collection

from symepi.errors import SymepiWarning
from symepi.language.expression import Expr
from symepi.language.system import System
from symepi.language.text import expression_text

_LONGEST_PRODUCT = 40
_CONDITIONALS = ("ifelse", "if_else", "if", "iif", "where", "piecewise", "select", "ifthenelse")
_FUNCTIONS = {
    **dict.fromkeys(_CONDITIONALS, "Write a if c else b, where c is the condition."),
    **dict.fromkeys(("pow", "power"), "Write a^b."),
    **dict.fromkeys(("heaviside", "step"), "Write (x >= 0), which is 1 or 0."),
    **dict.fromkeys(("mod", "fmod"), "Write a - b*floor(a/b)."),
    **{name: f"Write log(x)/log({name[3:]})." for name in ("log10", "log2")},
    **{name: f"Write '{name[1:]}'." for name in ("pmin", "pmax", "fmin", "fmax", "fabs")},
    "ln": "Write 'log'.",
    "ceiling": "Write 'ceil'.",
    "tan": "Write sin(x)/cos(x).",
}


def function_hint(name: str) -> str:
    return _FUNCTIONS.get(name.lower(), "")


def product_hint(word: str, names: Collection[str]) -> str:
    """For `SI`, where S and I are declared."""
    if len(word) > _LONGEST_PRODUCT:
        return ""
    # The fewest factors that spell each start of the word.
    spelt: dict[int, list[str]] = {0: []}
    for end in range(1, len(word) + 1):
        ways = [[*spelt[k], word[k:end]] for k in spelt if word[k:end] in names]
        if ways:
            spelt[end] = min(ways, key=len)
    factors = spelt.get(len(word))
    return f"Did you mean {'*'.join(factors)}? A product needs its '*'." if factors else ""


def warn_of_rates_per_individual(system: System) -> None:
    """`I -> R : gamma` is valid, but is nearly always meant as gamma * I."""
    raising: dict[str, set[str]] = {}
    for name, definition in system.definitions.items():
        raising[name] = _above_the_line(definition.formula, raising, system)
    for reaction in system.reactions.values():
        drained = [source for source, change in reaction.changes().items() if change < 0]
        used = _above_the_line(reaction.rate, raising, system)
        if drained and not reaction.from_equations and used.isdisjoint(x.name for x in drained):
            source = expression_text(drained[0], system)
            message = (
                f"{reaction.place.heading()}: a rate is the total rate, and this one does not fall "
                f"as {source} empties. If it is per individual, multiply it by {source}; "
                f"if not, add 'if {source} > 0 else 0'."
            )
            warnings.warn(message, SymepiWarning, stacklevel=3)


def _above_the_line(expr: Expr, known: dict[str, set[str]], system: System) -> set[str]:
    """The compartments that an expression uses, other than to divide by."""
    if expr.op == "name":
        return {expr.name} if expr.name in system.compartments else known.get(expr.name, set())
    args = () if expr.op == "inv" else expr.args
    return set().union(*(_above_the_line(arg, known, system) for arg in args))
