"""Moves that equations leave as a loss and a gain, which then jump apart from each other."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from symepi.errors import SymepiWarning, listing
from symepi.language.expression import Expr, names_in, rewrite, walk
from symepi.language.monomials import Monomial, Signature, expand
from symepi.language.populations import Reader, drawing
from symepi.language.system import Reaction, System


def warn_of_unpaired(system: System) -> None:
    """For whatever counts individuals."""
    if system.equations and (found := list(dict.fromkeys(_unpaired(Reader(system))))):
        warnings.warn(
            f"the equations do not say which jumps happen together, so {listing(found)}. "
            "Totals can then drift in a run. Write these flows as reactions.",
            SymepiWarning,
            stacklevel=4,
        )


def _unpaired(reader: Reader) -> Iterator[str]:
    system = reader.system
    changed = {x.name for reaction in system.reactions.values() for x in reaction.changes()}
    for name, rest in drawing(reader).items():
        if rest.total and rest.total.name in changed and system.reactions[name].from_equations:
            yield f"the total {rest.total.name} jumps apart from those whom it counts"
    formulas = {name for name in system.definitions if not reader.is_count(name)}
    for name, parameter in system.parameters.items():
        if isinstance(parameter.value, Expr) and names_in(parameter.value):
            formulas.add(name)
    lone = [r for r in system.reactions.values() if r.from_equations and len(r.changes()) == 1]
    losers: dict[Signature, set[str]] = defaultdict(set)
    gains = []
    for reaction in lone:
        ((entry, change),) = reaction.changes().items()
        for term in _terms(reader, reaction, formulas):
            if change * term.weight > 0:
                gains.append((entry, term, reaction))
            elif entry.name in reader.reads(term.size):
                losers[term.signature].add(entry.name)
    for entry, term, reaction in gains:
        # Bare numbers, as in 2*I and 3*I, do not show two terms to be one flow.
        has_constant = bool(reader.fixed(term).atoms)
        for source in sorted(losers[term.signature]):
            if source != entry.name and has_constant:
                yield f"{source} loses apart from what {entry.name} gains"
            elif source == entry.name and reader.counted(term):
                read = walk(reader.written_out(reaction.rate, formulas))
                if any(x.op == "name" and x.name == source and x != entry for x in read):
                    yield f"{source} leaves one stratum apart from arriving in another"


def _terms(reader: Reader, reaction: Reaction, formulas: set[str]) -> list[Monomial]:
    """With formulas written out, and whatever the subscripts and sums are."""

    def bare(node: Expr) -> Expr:
        return node.args[0] if node.op == "sum" else replace(node, indices=())

    rate = rewrite(reader.written_out(reaction.rate, formulas), bare)
    return expand(rate)
