"""Turn differential equations into reactions: terms that cancel become transfers."""

from __future__ import annotations

import itertools
import sys
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from symepi.errors import ModelError
from symepi.language.brackets import entry_of
from symepi.language.expression import ZERO, Expr, factors_of, names_in
from symepi.language.monomials import Monomial, Signature, collect, expand
from symepi.language.populations import Reader, crowded
from symepi.language.regrouping import Regrouping, joined
from symepi.language.system import Quantity, Reaction, System, Term, dimension_names

_LARGEST_SPLIT = 10


@dataclass(eq=False)
class _Flow:
    """A term of one equation, with what no transfer has yet claimed of its weight."""

    equation: Quantity
    term: Monomial
    weight: Fraction

    @property
    def left(self) -> Monomial:
        return self.term.weighing(self.weight)


class _Transfer(NamedTuple):
    source: Quantity | None
    target: Quantity | None
    rate: Monomial


def reactions_of(system: System, named: Collection[str]) -> dict[str, Reaction]:
    """Reactions whose net effect is exactly the system's equations.

    The definitions that are `named` may be written out, where that shows which terms cancel.
    """
    if not system.equations:
        return {}
    reader = Reader(system)
    named = {name for name in named if names_in(system.definitions[name].formula)}
    reactions = _reactions(Regrouping(reader, named), named)
    if rests := crowded(Reader(replace(system, reactions={**system.reactions, **reactions}))):
        return _reactions(Regrouping(reader, named, rests), named)
    return reactions


def both_ways(system: System) -> System:
    """For jumps: where a bracket of an equation turns negative, its flow runs backwards."""
    if not system.equations:
        return system
    reader = Reader(system)

    def may_turn(factor: Expr) -> bool:
        is_set = not system.event_targets.isdisjoint(names_in(factor))
        varies = is_set or reader.reads(factor) or reader.follows_time(factor)
        return factor.op == "add" and bool(varies) and any(t.weight < 0 for t in expand(factor))

    changed = {}
    for name, reaction in system.reactions.items():
        if reaction.from_equations and any(map(may_turn, factors_of(reaction.rate)[1])):
            forwards, backwards = (
                Expr("max", (rate, ZERO)) for rate in (reaction.rate, Expr("neg", (reaction.rate,)))
            )
            changed[name] = replace(reaction, rate=forwards)
            changed[f"{name} backwards"] = replace(
                reaction,
                name=f"{name} backwards",
                sources=reaction.products,
                products=reaction.sources,
                rate=backwards,
            )
    return replace(system, reactions={**system.reactions, **changed}) if changed else system


def _reactions(brackets: Regrouping, named: set[str]) -> dict[str, Reaction]:
    system, reader = brackets.system, brackets.reader
    flows = []
    for name, terms in brackets.terms().items():
        equation = system.equations[name]
        if any(abs(term.weight) > sys.float_info.max for term in terms):
            raise ModelError("a coefficient is too large for floating point", equation.place)
        flows += [_Flow(equation, term, term.weight) for term in brackets.with_shares(name, terms)]
    # Reactions are listed by the compartments that they read, as these first appear.
    order = dict.fromkeys(reader.moving(flow.term).signature for flow in flows)
    ranks = {signature: rank for rank, signature in enumerate(order)}
    transfers = [*_equal(flows), *_split(flows)]
    flows = _through_definitions(
        brackets, named, [flow for flow in flows if flow.weight], transfers
    )
    transfers = [*_without_returns(reader, transfers), *_unmatched(brackets, flows)]
    transfers.sort(key=lambda each: ranks.get(reader.moving(each.rate).signature, len(ranks)))
    taken = {*system.quantities, *system.reactions, *system.strata}
    reactions = {}
    repeats: Counter[str] = Counter()
    for transfer in transfers:
        reaction = _reaction(transfer, taken, repeats)
        reactions[reaction.name] = reaction
        taken.add(reaction.name)
    return reactions


def _equal(flows: list[_Flow]) -> Iterator[_Transfer]:
    """Pair losses with gains that have the same factors, equal weights first."""
    alike: dict[object, list[_Flow]] = defaultdict(list)
    for flow in flows:
        alike[flow.equation.strata, flow.term.signature].append(flow)
    for same, exact in itertools.product(alike.values(), (True, False)):
        for loss, gain in itertools.product([f for f in same if f.weight < 0], same):
            weight = min(-loss.weight, gain.weight)
            fits = not exact or gain.weight == -loss.weight
            if weight > 0 and fits and loss.equation is not gain.equation:
                loss.weight += weight
                gain.weight -= weight
                yield _Transfer(loss.equation, gain.equation, loss.term.weighing(weight))


def _split(flows: list[_Flow]) -> Iterator[_Transfer]:
    """Find a loss that several gains share out, as p*x and (1 - p)*x share out x."""
    flows = [flow for flow in flows if flow.weight]
    if len({flow.equation.name for flow in flows}) < 2:
        return
    pieces = {flow: expand(flow.left.size) for flow in flows}
    holding: dict[object, list[_Flow]] = defaultdict(list)
    for gain in (flow for flow in pieces if flow.weight > 0):
        for signature in collect(pieces[gain]):
            holding[gain.equation.strata, signature].append(gain)
    for loss in (flow for flow in pieces if flow.weight < 0):
        wanted, gains = collect(pieces[loss]), list[_Flow]()
        # Only gains that share a term with the loss, or with each other, can add up to it.
        for flow in itertools.chain([loss], gains):
            for signature in collect(pieces[flow]) if len(gains) <= _LARGEST_SPLIT else ():
                found = holding[loss.equation.strata, signature]
                gains += [
                    gain
                    for gain in found[: 4 * _LARGEST_SPLIT]
                    if gain.weight and gain.equation is not loss.equation and gain not in gains
                ]
        sizes = range(1, len(gains) + 1) if len(gains) <= _LARGEST_SPLIT else ()
        for shares in (c for size in sizes for c in itertools.combinations(gains, size)):
            if collect(piece for gain in shares for piece in pieces[gain]) == wanted:
                for gain in shares:
                    yield _Transfer(loss.equation, gain.equation, gain.left)
                    gain.weight = Fraction(0)
                loss.weight = Fraction(0)
                break


def _through_definitions(
    brackets: Regrouping, named: set[str], flows: list[_Flow], transfers: list[_Transfer]
) -> list[_Flow]:
    """Add the transfers that show once definitions are written out, and return what is left."""
    reader, pieces = brackets.reader, {}
    # Births in proportion to a total are not the deaths of its parts.
    names = {name for name in named if not reader.is_count(name)}
    for flow in flows:
        opened = reader.written_out(flow.left.size, names)
        sign = 1 if flow.weight > 0 else -1
        terms = brackets.expanded(opened) if opened != flow.left.size else [flow.left]
        if any(term.weight < 0 for term in terms):
            terms = [flow.left]
        pieces[flow] = [_Flow(flow.equation, t, sign * abs(t.weight)) for t in terms]
    pool = [piece for each in pieces.values() for piece in each]
    before = {piece: piece.weight for piece in pool}
    transfers += [*_equal(pool), *_split(pool)] if names else []
    return [
        left
        for flow, each in pieces.items()
        for left in (each if any(piece.weight != before[piece] for piece in each) else [flow])
        if left.weight
    ]


def _without_returns(reader: Reader, transfers: list[_Transfer]) -> list[_Transfer]:
    """A way back that needs all that a contact needs, and more, only weakens that contact."""
    between: dict[object, list[_Transfer]] = defaultdict(list)
    for each in transfers:
        assert each.source and each.target
        between[each.source.name, each.target.name].append(each)
    returns: dict[int, list[Monomial]] = defaultdict(list)
    kept = []
    for each in transfers:
        assert each.source and each.target
        contacts = [
            other
            for other in between[each.target.name, each.source.name]
            if len(reader.drivers(other.rate)) > 1
            and reader.moving(other.rate).powers < reader.moving(each.rate).powers
        ]
        if not contacts:
            kept.append(each)
            continue
        first = max(contacts, key=lambda other: (other.rate.powers & each.rate.powers).total())
        returns[id(first)].append(each.rate.weighing(-each.rate.weight))
    result = []
    for each in kept:
        if back := returns.pop(id(each), None):
            common = each.rate.powers
            for term in back:
                common = common & term.powers
            each = each._replace(rate=joined(each.rate, back, common))
        result.append(each)
    # A chain of returns, as from a product of two such factors, is left as it was typed.
    return transfers if returns else result


def _unmatched(brackets: Regrouping, flows: list[_Flow]) -> Iterator[_Transfer]:
    reader = brackets.reader
    apart: dict[str, list[Monomial]] = defaultdict(list)
    gaining: dict[Signature, set[str]] = defaultdict(set)
    for flow in flows:
        name, term = flow.equation.name, flow.left
        if _is_net_growth(reader, flow):
            apart[name] += [
                Monomial(term.weight / abs(term.weight)).times(t) for t in expand(term.size)
            ]
        else:
            apart[name].append(term)
        if flow.weight > 0:
            gaining[reader.moving(term).signature].add(name)
    for name, terms in apart.items():
        equation = brackets.system.equations[name]
        moving = (reader.moving(term).signature for term in terms)
        fed = {signature for signature in moving if gaining[signature] - {name}}
        for term in brackets.with_populations(name, terms, fed):
            yield (
                _Transfer(equation, None, term)
                if term.weight < 0
                else _Transfer(None, equation, term)
            )


def _is_net_growth(reader: Reader, flow: _Flow) -> bool:
    """Whether this is like (b - d)*N in N's equation: births and deaths, unlike (1 - p)*x."""
    sums = [factor for factor in flow.term.factors if factor.op == "add"]
    is_own = any(f.op == "name" and f.name == flow.equation.name for f in flow.term.factors)
    if not is_own or not sums or any(map(reader.reads, sums)):
        return False
    # A loss such as (m1 - m0)*I/(k + I) is meant as one.
    if flow.weight < 0 and not reader.counted(flow.term):
        return False
    return all(term.factors for each in sums for term in expand(each))


def _reaction(transfer: _Transfer, taken: set[str], repeats: Counter[str]) -> Reaction:
    source, target, rate = transfer
    equation = source or target
    assert equation is not None
    sources, products = (
        (Term(Fraction(1), entry_of(side)),) if side else () for side in (source, target)
    )
    stem = f"{source.name}_to_{target.name}" if source and target else ""
    stem = stem or (f"{equation.name}_loss" if source else f"{equation.name}_gain")
    name = stem
    while name in taken:
        repeats[stem] += 1
        name = f"{stem}_{repeats[stem] + 1}"
    bound = tuple(zip(dimension_names(equation.strata), equation.strata, strict=True))
    return Reaction(name, sources, products, rate.size, bound, True, equation.place)
