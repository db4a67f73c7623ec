"""Turn an SBML reaction into one-way reactions with fixed coefficients."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import Any

from symepi.errors import ModelError
from symepi.formats.sbml.algebra import negated, signed_product, tidy, times
from symepi.formats.sbml.symbols import Symbols, participants
from symepi.language.expression import ONE, Expr, constant, factors_of, reference, total
from symepi.language.system import Reaction, Term
from symepi.language.text import number_text

_Side = dict[str, Fraction]


def reactions_of(symbols: Symbols, reaction: Any, changed: Collection[str]) -> Iterator[Reaction]:
    """The reactions that change the species `changed` as this one does; the first has its id."""
    law, stem = symbols.law(reaction), symbols.name[reaction.getId()]
    groups = _sides_by_multiplier(symbols, reaction, changed)
    if len(groups) > 1:
        symbols.warn(
            reaction,
            "a stoichiometry or conversion factor is a formula, so the reaction is split by "
            "species; the equations are the same, but stochastic runs move the parts separately",
        )
    for position, (multiplier, (sources, products)) in enumerate(groups.items()):
        name = symbols.names.fresh(f"{stem}_{next(iter(sources | products))}") if position else stem
        halves = _directions(law, sources, products) if reaction.getReversible() else None
        forward, *backward = (tidy(times(multiplier, r), symbols.sizes) for r in halves or [law])
        yield Reaction(name, _terms(sources), _terms(products), forward)
        for rate in backward:
            reverse = symbols.names.fresh(f"{name}_reverse")
            yield Reaction(reverse, _terms(products), _terms(sources), rate)


def _terms(side: _Side) -> tuple[Term, ...]:
    return tuple(Term(count, reference(name)) for name, count in side.items())


def _sides_by_multiplier(
    symbols: Symbols, reaction: Any, changed: Collection[str]
) -> dict[Expr, tuple[_Side, _Side]]:
    """Coefficients must be numbers, so whatever else scales a change goes into a rate."""
    groups: dict[Expr, tuple[_Side, _Side]] = defaultdict(lambda: ({}, {}))
    for sign, item in participants(reaction):
        id_ = item.getSpecies()
        if symbols.reacts(id_) and (id_ in symbols.assigned or id_ in symbols.driven):
            cause = f"'{id_}' is set by a rule, and changed by this reaction too"
            raise ModelError(cause, symbols.place(reaction), 'Give it boundaryCondition="true".')
        if id_ not in changed:
            continue
        stoichiometry, multiplier = tidy(symbols.stoichiometry(item)), symbols.conversion(id_)
        count = constant(stoichiometry)
        if count is None:
            count, multiplier = Fraction(1), times(multiplier, stoichiometry)
        elif "/" in number_text(count):
            count = Fraction(repr(float(count)))
        if count:
            side, name = groups[tidy(multiplier)][sign * count > 0], symbols.name[id_]
            side[name] = side.get(name, 0) + abs(count)
    return dict(sorted(groups.items(), key=lambda group: group[0] != ONE))


def _directions(law: Expr, sources: _Side, products: _Side) -> tuple[Expr, Expr] | None:
    """The two rates of `common * (forward - backward)`, if each vanishes with what it uses up."""
    sign, above, below = factors_of(law)
    for position, factor in enumerate(above):
        if factor.op != "add":
            continue
        terms = [term if sign > 0 else negated(term) for term in factor.args]
        gains = [term for term in terms if term.op != "neg"]
        losses = [term.args[0] for term in terms if term.op == "neg"]
        if _vanish(gains, sources) and _vanish(losses, products):
            before, after = above[:position], above[position + 1 :]
            return (
                signed_product(1, [*before, total(gains), *after], below),
                signed_product(1, [*before, total(losses), *after], below),
            )
    return None


def _vanish(terms: list[Expr], side: _Side) -> bool:
    def bases(term: Expr) -> set[str]:
        return {(f.args[0] if f.op == "pow" else f).name for f in factors_of(term)[1]}

    return bool(terms) and all(bases(term).issuperset(side) for term in terms)
