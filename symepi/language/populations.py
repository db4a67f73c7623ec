"""Brackets that count a population, such as the N - I - R of an eliminated compartment."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from symepi.language import limits
from symepi.language.expression import Expr, Index, factors_of, names_in, rewrite, uses_time, walk
from symepi.language.monomials import Monomial, expand, sum_of
from symepi.language.system import Reaction, System, TimeTable
from symepi.language.text import expression_text


class Reader:
    """What the terms of a model's rates are made of."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._read: dict[int, tuple[Expr, frozenset[str]]] = {}
        self._rests: dict[int, tuple[Expr, Rest | None]] = {}
        # The compartments that each name reads.
        self._reads = {name: frozenset([name]) for name in system.compartments}
        for name, definition in system.definitions.items():
            self._reads[name] = self.reads(definition.formula)

    def reads(self, expr: Expr) -> frozenset[str]:
        if expr.op == "name":
            return self._reads.get(expr.name, frozenset())
        # Terms share their factors, and comparing expressions would cost as much as reading them.
        if id(expr) not in self._read:
            self._read[id(expr)] = expr, frozenset().union(*map(self.reads, expr.args))
        return self._read[id(expr)][1]

    def moving(self, term: Monomial) -> Monomial:
        """The atoms that read the state."""
        return term.chosen(map(self.reads, term.atoms)).weighing(Fraction(1))

    def fixed(self, term: Monomial) -> Monomial:
        return term.chosen(not self.reads(atom) for atom in term.atoms)

    def drivers(self, term: Monomial) -> list[Expr]:
        """The atoms above the line that read the state."""
        return [atom for atom in term.atoms if atom.op != "inv" and self.reads(atom)]

    def is_compartment(self, expr: Expr) -> bool:
        return expr.op == "name" and expr.name in self.system.compartments

    def counted(self, term: Monomial) -> Expr | None:
        """The compartment that a term is a constant multiple of."""
        atoms = list(filter(self.reads, term.atoms))
        return atoms[0] if len(atoms) == 1 and self.is_compartment(atoms[0]) else None

    def written_out(self, expr: Expr, names: Collection[str]) -> Expr:
        """With those of these definitions that are its terms and factors replaced by formulas."""
        room = limits.EXPANDED_TERMS

        def visit(node: Expr, depth: int) -> Expr:
            nonlocal room
            if node.op in ("add", "mul", "neg"):
                return node.with_args([visit(arg, depth + 1) for arg in node.args])
            is_open = node.op == "name" and node.name in names
            if not is_open or room <= 0 or depth > limits.NESTING // 4:
                return node
            formula = self._formula(node)
            room -= sum(1 for _ in walk(formula or node))
            return node if formula is None or room <= 0 else visit(formula, depth + 1)

        return visit(expr, 0) if names else expr

    def _formula(self, use: Expr) -> Expr | None:
        """None where subscripts cannot be carried over, as past the end of a stratum."""
        definition = self.system.quantities[use.name]
        if len(definition.parts) > 1 or not isinstance(definition.value, Expr):
            return None
        if any(index.offset or not index.letter for index in use.indices):
            return None
        formals = [index.letter for index in definition.parts[0].indices]
        given = {own: index.letter for own, index in zip(formals, use.indices, strict=True)}
        if any(n.op == "sum" and n.name in given.values() for n in walk(definition.formula)):
            return None
        return relettered(definition.formula, given)

    @cached_property
    def _sums(self) -> frozenset[str]:
        """The definitions that are linear in the compartments."""
        sums: set[str] = set()
        for name, definition in self.system.definitions.items():
            moving = [self.moving(term).factors for term in expand(definition.formula)]
            if all(len(atoms) < 2 for atoms in moving) and all(
                atom.op == "name" and (atom.name in sums or self.is_compartment(atom))
                for atoms in moving
                for atom in atoms
            ):
                sums |= {name} if any(moving) else set()
        return frozenset(sums)

    def is_count(self, name: str) -> bool:
        """Whether a definition only adds and subtracts compartments, as a total or a rest does."""
        terms = [t for t in expand(self.system.definitions[name].formula) if self.reads(t.size)]
        return len(terms) > 1 and all(len(t.atoms) == 1 and abs(t.weight) == 1 for t in terms)

    def rest_of(self, bracket: Expr) -> Rest | None:
        """The bracket as what some compartments leave of a total, if it is that."""
        if not self.reads(bracket) or bracket.op not in ("add", "name"):
            return None
        if id(bracket) not in self._rests:
            self._rests[id(bracket)] = bracket, self._rest_of(bracket)
        return self._rests[id(bracket)][1]

    def _rest_of(self, bracket: Expr) -> Rest | None:
        terms = expand(self.written_out(bracket, self._sums))
        taken = [term for term in terms if self.reads(term.size) and term.weight < 0]
        limit = [term for term in terms if term not in taken]
        members = [self.counted(term) for term in taken]
        units = {(self.fixed(term).signature, term.weight) for term in taken}
        if len(units) != 1 or None in members or len(set(members)) < len(members):
            return None
        totals = [self.counted(term) for term in limit if self.reads(term.size)]
        if not any(t.weight > 0 for t in limit) or None in totals or (totals and len(limit) > 1):
            return None
        unit = self.fixed(taken[0]).weighing(-taken[0].weight)
        whole = next(filter(None, totals), None)
        return Rest(tuple(filter(None, members)), tuple(limit), unit, whole)

    @cached_property
    def _products(self) -> frozenset[str]:
        names = (n for n, d in self.system.definitions.items() if d.formula.op != "add")
        return frozenset(filter(self._reads.get, names))

    def factors(self, rate: Expr) -> list[Expr]:
        """Those above the line that read the state, through definitions too."""
        return list(filter(self.reads, factors_of(self.as_product(rate))[1]))

    def as_product(self, rate: Expr) -> Expr:
        return self.written_out(rate, self._products)

    @cached_property
    def _timed(self) -> set[str]:
        system = self.system
        timed = {n for n, p in system.parameters.items() if isinstance(p.value, TimeTable)}
        for name, definition in system.definitions.items():
            if uses_time(definition.formula) or timed.intersection(names_in(definition.formula)):
                timed.add(name)
        return timed

    def follows_time(self, expr: Expr) -> bool:
        """Whether it reads the time or a time table."""
        return uses_time(expr) or not self._timed.isdisjoint(names_in(expr))


@dataclass(frozen=True)
class Rest:
    """The sum of `limit`, less `unit` times each member. A limit that moves is `total`."""

    members: tuple[Expr, ...]
    limit: tuple[Monomial, ...]
    unit: Monomial
    total: Expr | None

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(member.name for member in self.members)

    @property
    def formula(self) -> Expr:
        taken = (Monomial(Fraction(-1), (member,)).times(self.unit) for member in self.members)
        return sum_of([*self.limit, *taken])

    @property
    def text(self) -> str:
        """The formula without its subscripts."""
        return expression_text(rewrite(self.formula, lambda node: replace(node, indices=())))


def relettered(expr: Expr, letters: Mapping[str | None, str | None]) -> Expr:
    def rename(node: Expr) -> Expr:
        if node.op == "position":
            return replace(node, name=letters.get(node.name) or node.name)
        indices = [Index(letters.get(i.letter, i.letter), i.offset) for i in node.indices]
        return replace(node, indices=tuple(indices))

    return rewrite(expr, rename) if letters else expr


def _filled(reader: Reader) -> Iterator[tuple[Reaction, Rest]]:
    """The reactions with no source that draw on a rest, and add to one of its members."""
    for reaction in reader.system.reactions.values():
        changes = reaction.changes()
        if changes and min(changes.values()) > 0:
            for rest in filter(None, map(reader.rest_of, reader.factors(reaction.rate))):
                if not rest.names.isdisjoint(target.name for target in changes):
                    yield reaction, rest


def drawing(reader: Reader) -> dict[str, Rest]:
    """The reactions that draw on a compartment which the model leaves implicit."""
    room = crowded(reader)
    return {reaction.name: rest for reaction, rest in _filled(reader) if rest.names not in room}


def spreading(reader: Reader) -> Iterator[Rest]:
    """The rests that grow by contact with one of their members, as the infected do."""
    for reaction in reader.system.reactions.values():
        changes, factors = reaction.changes(), reader.factors(reaction.rate)
        for rest in filter(None, map(reader.rest_of, factors)):
            is_met = any(x in factors and changes.get(x, 0) < 0 for x in rest.members)
            if is_met and sum(changes.get(x, 0) for x in rest.members) < 0:
                yield rest


def crowded(reader: Reader) -> set[frozenset[str]]:
    """The members of those rests that are room to grow in, as in r*S*(1 - (S + I)/K).

    What grows so is a host: another compartment lives off it, and arises in no other way. Or else
    it is also produced from outside, as a shed pathogen is, and may well pass its capacity.
    """
    draws = list(_filled(reader))
    if not draws:
        return set()
    steps = [_Step(reader, reaction) for reaction in reader.system.reactions.values()]
    groups: dict[frozenset[str], set[str]] = defaultdict(set)
    for reaction, rest in draws:
        groups[rest.names] |= {reaction.name} if rest.total is None else set()
    found = set()
    for members, names in groups.items():
        own = [step for step in steps if step.name in names]
        growing = members & frozenset().union(*(step.gains for step in own))
        others = [step for step in steps if step.name not in names]
        alone = _arising(others, growing)
        if any(step.needs & alone for step in own) and (
            _are_hosts(others, alone) or _are_shed(others, growing, members)
        ):
            found.add(members)
    return found


class _Step:
    """A reaction by its names. It `needs` one or more compartments of each of the `partners`."""

    def __init__(self, reader: Reader, reaction: Reaction) -> None:
        changes = reaction.changes()
        self.name = reaction.name
        self.gains = {x.name for x, change in changes.items() if change > 0}
        self.losses = {x.name for x, change in changes.items() if change < 0}
        factors = [f for f in reader.factors(reaction.rate) if not reader.rest_of(f)]
        self.partners = [_above_the_line(reader, factor) for factor in factors]
        self.needs = frozenset().union(*self.partners)


def _above_the_line(reader: Reader, expr: Expr) -> frozenset[str]:
    if expr.op == "name":
        return reader.reads(expr)
    above = [_above_the_line(reader, arg) for arg in expr.args if arg.op != "inv"]
    return frozenset().union(*above)


def _arising(steps: list[_Step], first: frozenset[str]) -> set[str]:
    """The compartments that fill, given just these."""
    waiting: dict[str, list[_Step]] = defaultdict(list)
    for step in steps:
        for name in step.needs:
            waiting[name].append(step)
    present, pending = set(first), list(steps)
    while pending:
        step = pending.pop()
        if not any(partner.isdisjoint(present) for partner in step.partners):
            pending += [other for name in step.gains - present for other in waiting[name]]
            present |= step.gains
    return present


def _are_hosts(steps: list[_Step], present: set[str]) -> bool:
    eaten = {step.needs for step in steps if step.losses & present and step.needs - present}
    return any(
        step.gains - present and step.needs & present for step in steps if step.needs in eaten
    )


def _are_shed(steps: list[_Step], growing: frozenset[str], members: frozenset[str]) -> bool:
    return any(
        step.gains & growing and not step.losses and step.needs and not step.needs & members
        for step in steps
    )
