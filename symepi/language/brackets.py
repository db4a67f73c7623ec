"""The terms of differential equations, as their author meant them.

A difference inside a product is one of two things. In (beta*S - gamma)*I it nets two flows, and is
multiplied out. In beta*(N - I)*I and beta*(1 - k*I)*S*I it is what is left of something, and stays
a factor of one flow.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from symepi.language import limits
from symepi.language.denominators import divided_out
from symepi.language.expression import Expr, Index, factors_of, reference, total, walk
from symepi.language.monomials import (
    Monomial,
    Polynomial,
    Signature,
    collect,
    expand,
    shape,
    sum_of,
)
from symepi.language.partial_rests import with_rests_apart
from symepi.language.populations import Reader, relettered
from symepi.language.system import Quantity, dimension_names
from symepi.language.vanishing import Vanishing

Terms = dict[str, list[Monomial]]


class _Opening(NamedTuple):
    """A term is its `rest` times a `bracket` of `inner` terms, and so the sum of its `pieces`."""

    term: Monomial
    bracket: Expr
    inner: list[Monomial]
    rest: Monomial
    pieces: list[Monomial]


def entry_of(equation: Quantity) -> Expr:
    return reference(equation.name, map(Index, dimension_names(equation.strata)))


class Brackets:
    """`named` are the definitions that no value can replace. `crowded` rests are multiplied out."""

    def __init__(
        self, reader: Reader, named: Collection[str], crowded: Collection[frozenset[str]] = ()
    ) -> None:
        self.reader, self.crowded = reader, crowded
        self.system = system = reader.system
        self.vanishing = Vanishing(system, any_exponent=True)
        self.entries = {name: entry_of(equation) for name, equation in system.equations.items()}
        # Of the terms as written: the weight of each over all equations, and where it stands.
        self.totals: Polynomial = {}
        self.ends: dict[Signature, list[tuple[str, Monomial]]] = defaultdict(list)
        self._nets: set[str] = set()
        for name, definition in system.definitions.items():
            if name in named and self._is_net(definition.formula):
                self._nets.add(name)

    def terms(self) -> Terms:
        written = {name: self._written(e) for name, e in self.system.equations.items()}
        written = with_rests_apart(self.reader, written)
        self.totals = collect(term for terms in written.values() for term in terms)
        self._gaining: dict[Signature, set[str]] = defaultdict(set)
        self._terms, self._populations = written, set()
        for name, terms in written.items():
            for term in terms:
                self.ends[term.signature].append((name, term))
            for term in (term for term in terms if term.weight > 0):
                self._gaining[self.reader.moving(term).signature].add(name)
                drivers = self.reader.drivers(term)
                rests = filter(None, map(self.reader.rest_of, drivers if len(drivers) > 1 else ()))
                self._populations |= {rest.names for rest in rests if name in rest.names}
        return {
            name: self._merged([p for term in terms for p in self._parts(name, term)])
            for name, terms in written.items()
        }

    def expanded(self, expr: Expr) -> list[Monomial]:
        return [term for term in expand(expr, self._may_stay) if term.weight]

    def _written(self, equation: Quantity) -> list[Monomial]:
        # With the strata's names as letters, equations can be compared.
        letters = [index.letter for index in equation.parts[0].indices]
        standard = dict(zip(letters, dimension_names(equation.strata), strict=True))
        formula = relettered(equation.formula, standard)
        formula = self.reader.written_out(formula, self._nets)
        parts = formula.args if formula.op == "add" else (formula,)
        divided = [self._divided(part) for part in parts]
        if any(divided):
            pairs = zip(divided, parts, strict=True)
            formula = total(sum_of(terms) if terms else part for terms, part in pairs)
        return self.expanded(formula)

    def _divided(self, term: Expr) -> list[Monomial] | None:
        """In (N - I)*I/N, the bracket is a count, and no numerator that was gathered."""
        _, above, below = factors_of(term)
        sums = [(f, self.expanded(f)) for f in above if below and f.op == "add"]
        is_share = any(self._may_stay(f, terms) and self._has_scale(terms) for f, terms in sums)
        return divided_out(term) if sums and not is_share else None

    def _merged(self, terms: list[Monomial]) -> list[Monomial]:
        """Like terms added up; but in 0.3*I - 0.1*I, the numbers stand for two rate constants."""
        totals = collect(terms)
        groups: dict[tuple[Signature, bool], list[Monomial]] = defaultdict(list)
        for term in (term for term in terms if term.signature in totals):
            is_own = not self.reader.fixed(term).atoms and len(term.atoms) == 1
            groups[term.signature, is_own and term.weight > 0].append(term)
        return [each[0].weighing(collect(each)[each[0].signature]) for each in groups.values()]

    def _is_net(self, formula: Expr) -> bool:
        """Whether a definition holds flows in both directions, and so is no rate."""
        if formula.op == "name":
            return formula.name in self._nets
        if formula.op == "add" and self.reader.reads(formula):
            terms = self.expanded(formula)
            is_left = self._may_stay(formula, terms) and self._has_scale(terms)
            is_left &= all(len(self.reader.drivers(term)) < 2 for term in terms)
            if len({term.weight > 0 for term in terms}) > 1 and not is_left:
                return True
        return formula.op == "neg" or (
            formula.op in ("add", "mul") and any(map(self._is_net, formula.args))
        )

    def _has_scale(self, terms: list[Monomial]) -> bool:
        """Whether a bare number or compartment shows a sum to be a share or a count."""
        return any(
            not term.atoms or (term.atoms == (self.reader.counted(term),) and abs(term.weight) == 1)
            for term in terms
        )

    def _may_stay(self, bracket: Expr, terms: list[Monomial]) -> bool:
        """A constant difference, or a single total or a constant from which something is taken."""
        added = [term for term in terms if term.weight > 0]
        if not any(self.reader.reads(term.size) for term in added):
            return True
        return len(added) == 1 and len(added[0].atoms) == 1 and added[0].weight == 1

    def vanishes(self, term: Monomial, name: str) -> bool:
        return self.vanishing.holds(term.size, self.entries[name])

    def _openings(self, name: str, term: Monomial) -> Iterator[_Opening]:
        brackets = [f for f in term.factors if f.op == "add" and self.reader.reads(f)]
        room = min(limits.EXPANDED_TERMS, 20 * limits.EXPANDED_TERMS // len(self._terms[name]))
        size = math.prod(sum(1 for _ in walk(bracket)) for bracket in brackets)
        for bracket in brackets if size <= room else ():
            inner = self.expanded(bracket)
            if len({t.weight > 0 for t in inner}) > 1 and self._may_stay(bracket, inner):
                at = term.factors.index(bracket)
                before, after = term.factors[:at], term.factors[at + 1 :]
                pieces = [
                    Monomial(term.weight * t.weight, before + t.factors + after) for t in inner
                ]
                yield _Opening(term, bracket, inner, Monomial(term.weight, before + after), pieces)

    def _parts(self, name: str, term: Monomial) -> Iterator[Monomial]:
        # The two ends of a transfer are read alike.
        ends = None if term.signature in self.totals else self.ends.get(term.signature)
        for opening in self._openings(name, term):
            key = shape(opening.bracket)
            alike = [
                (end, other)
                for end, each in ends or [(name, term)]
                for other in self._openings(end, each)
                if shape(other.bracket) == key
            ]
            population = self.reader.rest_of(opening.bracket)
            if (population and population.names in self.crowded) or not (
                any(self._must_stay(*end) for end in alike)
                or all(self._stays(*end) for end in alike)
            ):
                yield from (part for piece in opening.pieces for part in self._parts(name, piece))
                return
        yield term

    def _must_stay(self, name: str, opening: _Opening) -> bool:
        """A loss has to vanish with what it takes."""
        losses = [piece for piece in opening.pieces if piece.weight < 0]
        return opening.term.weight > 0 and not all(self.vanishes(loss, name) for loss in losses)

    def _stays(self, name: str, opening: _Opening) -> bool:
        term, bracket, inner, rest, pieces = opening
        reader, is_gain = self.reader, term.weight > 0
        is_matched = term.signature in self.ends and term.signature not in self.totals
        moving = [piece for piece, own in zip(pieces, inner, strict=True) if reader.reads(own.size)]
        if not is_matched and any(self.totals.get(p.signature) == -p.weight for p in moving):
            return False
        population, drivers = reader.rest_of(bracket), reader.drivers(rest)
        is_own = population is not None and name in population.names
        has_total = any(reader.reads(t.size) for t in inner if t.weight > 0)
        others = [other for other in self._terms[name] if other is not term]
        only_drains = all(t.weight < 0 and len(reader.drivers(t)) <= 1 for t in others)
        if not drivers:
            if not (is_gain and population and is_own) or is_matched:
                return False
            # Alone, mu*(N - S) is births and deaths, unless it is all that fills a plain class.
            is_plain = bool(others) and only_drains and not has_total
            return population.names in self._populations or is_plain
        is_bare = len(drivers) == len(rest.atoms) == abs(rest.weight) == 1
        if is_bare and not self._has_scale(inner):
            return False
        if is_gain:
            # In x*(1 - x - a*y), what y gains by shows a*x*y to be a flow.
            fed = (self._gaining[reader.moving(piece).signature] - {name} for piece in moving)
            return is_matched or is_own or not any(fed)
        if not self.vanishes(rest, name):
            return not has_total and self.vanishes(term, name)
        if is_own:
            return not has_total
        # In -gamma*I*(1 - R0*S), the bracket is all that could ever fill I.
        return not (len(drivers) == 1 and only_drains) and (is_matched or not has_total)
