"""Give an eliminated compartment, such as N - I - R, its place again, for the positive schemes."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

from symepi.language.expression import (
    ZERO,
    Expr,
    Index,
    factors_of,
    free_letters,
    number,
    product,
    reference,
    total,
)
from symepi.language.monomials import Monomial, expand, shape, sum_of
from symepi.language.populations import Reader, Rest, drawing, relettered
from symepi.language.system import Part, Quantity, Reaction, System, Term, dimension_names

AMOUNT = "amount"
# A rest that is negative by less than this share of its limit is zero but for rounding.
_ROUNDING = Fraction(1, 2**40)


def restored(system: System) -> System:
    """The same dynamics, with a last compartment for each rest that has flows of its own.

    Such a compartment is to be set before each step, to the rate of the reaction that has it on
    both sides. A rest is left as it is if anything else can fill its members beyond their limit.
    """
    done: set[str] = set()
    for rest in sorted(drawing(Reader(system)).values(), key=lambda rest: -len(rest.members)):
        if rest.total is None and done.isdisjoint(rest.names):
            done |= rest.names
            system = _Restoring(system, rest).system_with_it() or system
    return system


class _Restoring:
    def __init__(self, system: System, rest: Rest) -> None:
        self.system, self.reader, self.name = system, Reader(system), rest.text
        self.strata = system.compartments[rest.members[0].name].strata
        self.letters = dimension_names(self.strata)
        self.indices = tuple(map(Index, self.letters))
        own = self._standard(rest.formula, rest.members[0].indices)
        self.rest = own and self.reader.rest_of(own)

    def _standard(self, expr: Expr, indices: tuple[Index, ...]) -> Expr | None:
        """With the strata's names for these letters, if it has no others."""
        letters = [index.letter for index in indices]
        if any(i.offset or not i.letter for i in indices) or set(free_letters(expr)) - {*letters}:
            return None
        return relettered(expr, dict(zip(letters, self.letters, strict=True)))

    def system_with_it(self) -> System | None:
        system, rest = self.system, self.rest
        if not rest or self.name in system.quantities or len(rest.names) < len(rest.members):
            return None
        axes = {(x.indices, system.compartments[x.name].strata) for x in rest.members}
        limit = sum_of(rest.limit)
        if axes != {(self.indices, self.strata)} or self.reader.follows_time(limit):
            return None
        reactions: dict[str, Reaction] = {}
        inflows, leaving = [], []
        for reaction in system.reactions.values():
            nets: dict[tuple[Index, ...], Fraction] = defaultdict(Fraction)
            for compartment, change in reaction.changes().items():
                nets[compartment.indices] += change * (compartment.name in rest.names)
            changed = [(indices, net) for indices, net in nets.items() if net]
            reactions[reaction.name] = reaction
            if len(changed) > 1:
                return None
            for indices, net in changed:
                term = Term(abs(net), reference(self.name, indices))
                if net < 0:
                    leaving.append((reaction, term))
                elif drawn := self._drawn(rest, reaction, term):
                    reactions |= {each.name: each for each in drawn}
                elif (rate := self._constant(reaction, indices)) is not None:
                    inflows.append(Expr("neg", (product([number(net), rate]),)))
                else:
                    return None
        size = product([limit, Expr("inv", (rest.unit.size,))])
        entry = reference(self.name, self.indices)
        side, added = (Term(Fraction(1), entry),), {}
        if inflows:
            # Those who die make room for the newborn, who do not all arrive in the rest.
            rate, deaths = self._deaths(rest, [reaction for reaction, _ in leaving])
            if not deaths:
                return None
            leaving = [pair for pair in leaving if pair[0].name not in deaths]
            births = Expr("max", (total([product([rate, size]), *inflows]), ZERO))
            added = {"births": ((), side, births), "deaths": (side, (), product([rate, entry]))}
        for reaction, term in leaving:
            reactions[reaction.name] = replace(reaction, products=(*reaction.products, term))
        amount = Expr("max", (product([rest.formula, Expr("inv", (rest.unit.size,))]), ZERO))
        letters = tuple(zip(self.letters, self.strata, strict=True))
        for word, (sources, products, rate) in (added | {AMOUNT: (side, side, amount)}).items():
            name = f"{word} of {self.name}"
            reactions[name] = Reaction(name, sources, products, rate, letters)
        quantity = Quantity(self.name, self.strata, (Part(self.indices, amount),))
        compartments = {**system.compartments, self.name: quantity}
        return replace(system, compartments=compartments, reactions=reactions)

    def _drawn(self, rest: Rest, reaction: Reaction, term: Term) -> list[Reaction]:
        """The reaction with the rest as its source, and what it does where the rest is negative."""
        sign, above, below = factors_of(self.reader.as_product(reaction.rate))
        for at, factor in enumerate(above if sign > 0 and not reaction.sources else ()):
            found = self.reader.rest_of(factor)
            own = found and self._standard(found.formula, term.compartment.indices)
            if found and own and _key(self.reader.rest_of(own)) == _key(rest):
                others = [*above[:at], *above[at + 1 :], *(Expr("inv", (x,)) for x in below)]
                slack = product([number(_ROUNDING), sum_of(found.limit)])
                excess = Expr("max", (Expr("neg", (total([factor, slack]),)), ZERO))
                rate = product([found.unit.size, term.compartment, *others])
                beyond = Expr("neg", (product([excess, *others]),))
                return [
                    replace(reaction, sources=(term,), rate=rate),
                    replace(reaction, name=f"{reaction.name}, past {self.name} = 0", rate=beyond),
                ]
        return []

    def _constant(self, reaction: Reaction, indices: tuple[Index, ...]) -> Expr | None:
        if self.reader.reads(reaction.rate) or len(reaction.letters) != len(indices):
            return None
        return self._standard(reaction.rate, indices)

    def _deaths(self, rest: Rest, leaving: list[Reaction]) -> tuple[Expr, set[str]]:
        """The rate at which every member dies alike, and the reactions by which they do."""
        found: dict[object, dict[str, Reaction]] = defaultdict(dict)
        rates = {}
        for reaction in (r for r in leaving if len(r.sources) == 1 == r.sources[0].count):
            source = reaction.sources[0].compartment
            rate = self._standard(reaction.rate, source.indices)
            terms = expand(rate) if rate and len(reaction.letters) == len(self.letters) else []
            if len(terms) == 1 and self.reader.counted(terms[0]) == replace(
                source, indices=self.indices
            ):
                per_head = self.reader.fixed(terms[0])
                key = per_head.signature, per_head.weight
                found[key][source.name], rates[key] = reaction, per_head
        shared = [key for key in rates if found[key].keys() == rest.names]
        names = {reaction.name for key in shared for reaction in found[key].values()}
        return sum_of(rates[key] for key in shared), names


def _key(rest: Rest | None) -> object:
    """Equal for N - I and 1 - I/N."""

    def per_unit(term: Monomial) -> object:
        assert rest
        powers: dict[object, int] = defaultdict(int)
        for sign, atoms in ((1, term.atoms), (-1, rest.unit.atoms)):
            for atom in atoms:
                is_divisor = atom.op == "inv"
                powers[shape(atom.args[0] if is_divisor else atom)] += -sign if is_divisor else sign
        return term.weight / rest.unit.weight, frozenset(pair for pair in powers.items() if pair[1])

    return rest and (frozenset(rest.members), frozenset(map(per_unit, rest.limit)))
