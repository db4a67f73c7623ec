"""Split a bracket such as N - I - (1 - s)*V into the eliminated class N - I - V, and s*V."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

from symepi.language.expression import Expr
from symepi.language.monomials import Monomial, Polynomial, added_up, collect, expand, sum_of
from symepi.language.populations import Reader

Terms = dict[str, list[Monomial]]


def with_rests_apart(reader: Reader, written: Terms) -> Terms:
    """The same equations. A bracket is split only where the others show what its parts are."""
    factors = (f for terms in written.values() for term in terms for f in term.factors)
    known = {rest.names for rest in map(reader.rest_of, factors) if rest}

    def parts(name: str, term: Monomial) -> list[Monomial]:
        for at, factor in enumerate(term.factors if term.weight > 0 else ()):
            if factor.op == "add" and name in reader.reads(factor) and not reader.rest_of(factor):
                before, after = term.factors[:at], term.factors[at + 1 :]
                rest, extras = _apart(reader, name, factor)
                if rest is None or not (found := reader.rest_of(rest)):
                    continue
                flows = [
                    _flows(reader, written[member], gains, found.names in known)
                    for member, terms in extras.items()
                    if (gains := [Monomial(term.weight, before + after).times(t) for t in terms])
                ]
                if flows and all(flows):
                    whole = Monomial(term.weight, (*before, rest, *after))
                    return [whole, *(flow for each in flows for flow in each)]
        return [term]

    return {name: [p for t in terms for p in parts(name, t)] for name, terms in written.items()}


def _apart(reader: Reader, name: str, bracket: Expr) -> tuple[Expr | None, Terms]:
    """The bracket with all that it takes away counted in full, and what each then adds to that."""
    limit: list[Monomial] = []
    shares: Terms = defaultdict(list)
    for term in expand(bracket):
        if not reader.reads(term.size):
            limit.append(term)
        elif (member := reader.counted(term)) and member.name in reader.system.equations:
            shares[member.name].append(term)
        else:
            return None, {}
    if not limit:
        # A total that has an equation of its own.
        totals = [key for key, terms in shares.items() if all(t.weight > 0 for t in terms)]
        limit = shares.pop(totals[0]) if totals else []
    if len(shares.get(name, ())) != 1 or shares[name][0].weight > 0:
        return None, {}
    unit, taken = reader.fixed(shares[name][0]), []
    for terms in shares.values():
        if lowering := [term for term in terms if term.weight < 0]:
            taken.append(unit.times(reader.moving(lowering[0])))
            terms.append(taken[-1].weighing(-unit.weight))
    return sum_of([*limit, *taken]), {key: added_up(terms) for key, terms in shares.items()}


def _flows(
    reader: Reader, equation: list[Monomial], gains: list[Monomial], is_known: bool
) -> list[Monomial]:
    """The gains as the losses of an equation spell them; or as they are, beside a known rest."""
    moving = reader.moving(gains[0]).signature
    losses = [t for t in equation if t.weight < 0 and reader.moving(t).signature == moving]
    for chosen in (losses, *([loss] for loss in losses)):
        flows = [loss.weighing(-loss.weight) for loss in chosen]
        if _polynomial(flows) == _polynomial(gains):
            return flows
    # In x*(1 - x - 0.5*y), a bare number weighs a competitor.
    is_typed = all(gain.weight > 0 and gain.weight == round(gain.weight) for gain in gains)
    return gains if is_known and is_typed else []


def _polynomial(terms: list[Monomial]) -> Polynomial:
    signs = (Monomial(Fraction(1 if term.weight > 0 else -1)) for term in terms)
    return collect(s.times(p) for s, t in zip(signs, terms, strict=True) for p in expand(t.size))
