"""Write a stratified System out entry by entry, for work that needs scalar formulas."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from symepi.errors import ModelError
from symepi.language import limits
from symepi.language.expression import (
    ZERO,
    Expr,
    Index,
    factors_of,
    number,
    reference,
    rewrite,
    total,
)
from symepi.language.system import (
    Array,
    Assignment,
    Event,
    Letters,
    Part,
    Quantity,
    Reaction,
    System,
    Term,
    TimeTable,
    Value,
)

Positions = Mapping[str, int]


def combinations(system: System, letters: Letters) -> Iterator[dict[str, int]]:
    """Every way to give the letters a position, in row-major order."""
    ranges = [range(len(system.strata[stratum])) for _, stratum in letters]
    for positions in itertools.product(*ranges):
        yield {letter: position for (letter, _), position in zip(letters, positions, strict=True)}


def bind(system: System, expr: Expr, positions: Positions) -> Expr:
    """The expression with these letters fixed. A subscript may end up outside its stratum."""

    def fix(node: Expr) -> Expr:
        if node.op == "position" and node.name in positions:
            return number(int(system.strata[node.stratum].numbers[positions[node.name]]))
        indices = [
            Index(offset=positions[index.letter] + index.offset)
            if index.letter is not None and index.letter in positions
            else index
            for index in node.indices
        ]
        return replace(node, indices=tuple(indices)) if indices else node

    return rewrite(expr, fix) if positions else expr


def bind_event(system: System, event: Event, letters: Letters, positions: Positions) -> Event:
    if not letters:
        return event
    labels = ",".join(str(system.strata[stratum].labels[positions[x]]) for x, stratum in letters)
    return replace(
        event,
        name=f"{event.name}[{labels}]",
        when=event.when and bind(system, event.when, positions),
        delay=event.delay and bind(system, event.delay, positions),
        priority=event.priority and bind(system, event.priority, positions),
        assignments=tuple(
            replace(
                a, target=bind(system, a.target, positions), value=bind(system, a.value, positions)
            )
            for a in event.assignments
        ),
    )


def unrolled_size(system: System) -> int:
    """Roughly the number of operations and entries that unrolling would write."""

    def cost(expr: Expr) -> int:
        repeats = len(system.strata[expr.stratum]) if expr.op == "sum" else 1
        return 1 + repeats * sum(cost(arg) for arg in expr.args)

    def count(letters: Letters) -> int:
        return math.prod(len(system.strata[stratum]) for _, stratum in letters)

    quantities = system.quantities.values()
    assignments = [a for event in system.events for a in event.assignments]
    return (
        sum(
            math.prod(system.shape(q.name)) * max(map(cost, q.expressions()), default=1)
            for q in quantities
        )
        + sum(count(r.letters) * cost(r.rate) for r in system.reactions.values())
        + sum(count(a.letters) * cost(a.value) for a in assignments)
    )


def unroll(system: System, drop_zeros: bool = False) -> System:
    """The same model without strata. Entries are named as in `S[child,3]`, in row-major order.

    With `drop_zeros`, reactions and terms of sums are left out where a factor is a zero entry
    of an array, so the result holds only for the declared values of those entries.
    """
    if not system.strata:
        return system
    if unrolled_size(system) > limits.UNROLLED_INSTANCES:
        raise ModelError(
            f"written out entry by entry, the model passes the limit of "
            f"{limits.UNROLLED_INSTANCES:,} terms",
            remedy="Use fewer or smaller strata for this.",
        )
    return _Unroller(system, drop_zeros).unrolled()


class _Unroller:
    def __init__(self, system: System, drop_zeros: bool) -> None:
        self.system = system
        self.zeros: set[str] = set()
        self.drop_zeros = drop_zeros

    def unrolled(self) -> System:
        system = self.system
        parameters = self.quantities(system.parameters)
        if self.drop_zeros:
            self.zeros = {
                entry
                for name, parameter in system.parameters.items()
                if parameter.strata and name not in system.event_targets
                for entry in system.entry_names(name)
                if parameters[entry].value == ZERO
            }
        reactions = [r for reaction in system.reactions.values() for r in self.reactions(reaction)]
        infected = system.infected and [e for n in system.infected for e in system.entry_names(n)]
        return replace(
            system,
            strata={},
            counts={},
            observations={},
            compartments=self.quantities(system.compartments),
            parameters=parameters,
            definitions=self.quantities(system.definitions),
            equations=self.quantities(system.equations),
            reactions={reaction.name: reaction for reaction in reactions},
            events=tuple(self.event(event) for event in system.events),
            infected=tuple(infected) if infected else None,
        )

    def entry(self, target: Expr, positions: Positions) -> Expr:
        """The entry that a subscripted name stands for, or zero past the end of a stratum."""
        entry = [i.offset + (positions[i.letter] if i.letter else 0) for i in target.indices]
        shape = self.system.shape(target.name)
        if not all(0 <= position < size for position, size in zip(entry, shape, strict=True)):
            return ZERO
        return reference(self.system.entry_name(target.name, entry))

    def vanishes(self, expr: Expr) -> bool:
        return any(f.op == "name" and f.name in self.zeros for f in factors_of(expr)[1])

    def expression(self, expr: Expr, positions: Positions) -> Expr:
        if expr.op == "name":
            return self.entry(expr, positions)
        if expr.op == "position":
            return bind(self.system, expr, positions)
        if expr.op == "sum":
            labels = range(len(self.system.strata[expr.stratum]))
            terms = [self.expression(expr.args[0], {**positions, expr.name: k}) for k in labels]
            return total(term for term in terms if not self.vanishes(term))
        return expr.with_args([self.expression(arg, positions) for arg in expr.args])

    def quantities(self, quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
        entries = {}
        for quantity in quantities.values():
            for part in quantity.parts:
                target = reference(quantity.name, part.indices)
                value = part.value
                dense = value.dense() if isinstance(value, Array) else None
                for positions in combinations(self.system, quantity.letters(part)):
                    own: Value = value
                    if dense is not None:
                        own = number(float(dense[tuple(positions.values())]))
                    elif isinstance(value, TimeTable):
                        series = np.moveaxis(value.values, 0, -1)[tuple(positions.values())]
                        own = replace(value, values=series)
                    elif isinstance(value, Expr):
                        own = self.expression(value, positions)
                    name = self.entry(target, positions).name
                    parts = (Part((), own, part.place),)
                    entries[name] = replace(quantity, name=name, strata=(), parts=parts)
        return entries

    def reactions(self, reaction: Reaction) -> Iterator[Reaction]:
        for positions in combinations(self.system, reaction.letters):
            sources, products = (
                tuple(Term(term.count, self.entry(term.compartment, positions)) for term in side)
                for side in (reaction.sources, reaction.products)
            )
            if any(term.compartment is ZERO for term in sources + products):
                continue
            rate = self.expression(reaction.rate, positions)
            if not self.vanishes(rate):
                name = self.system.entry_name(reaction.name, list(positions.values()))
                yield replace(
                    reaction, name=name, sources=sources, products=products, rate=rate, letters=()
                )

    def event(self, event: Event) -> Event:
        assignments = [
            Assignment(target, self.expression(a.value, positions), place=a.place)
            for a in event.assignments
            for positions in combinations(self.system, a.letters)
            if (target := self.entry(a.target, positions)) is not ZERO
        ]
        return replace(
            event,
            at=tuple(self.expression(time, {}) for time in event.at),
            when=event.when and self.expression(event.when, {}),
            delay=event.delay and self.expression(event.delay, {}),
            priority=event.priority and self.expression(event.priority, {}),
            assignments=tuple(assignments),
        )
