"""`new(reaction)`: how often a reaction has happened since the last output time.

It has a value only at output times. So the definitions that use it, directly or through others,
are kept apart in `System.counts`, where no rate, event or analysis can reach them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from symepi.errors import ModelError, Place
from symepi.language.expression import Expr, names_in, walk
from symepi.language.observations import formulas_of
from symepi.language.system import Quantity, System


def counted_reactions(system: System, outputs: Iterable[str]) -> list[str]:
    """The reactions whose `new` counts these outputs need, in the model's order."""
    needed, reactions = set(outputs), set[str]()
    for formula in formulas_of(system.observations, set(outputs)):
        needed.update(names_in(formula))
        reactions.update(node.name for node in walk(formula) if node.op == "new")
    for name, count in reversed(list(system.counts.items())):
        if name in needed:
            needed.update(names_in(count.formula))
            reactions.update(node.name for node in walk(count.formula) if node.op == "new")
    return [name for name in system.reactions if name in reactions]


def with_counts_defined(system: System) -> System:
    """The counts as plain definitions, for whoever evaluates them at an output time."""
    return replace(system, definitions={**system.definitions, **system.counts}, counts={})


def split_counts(declared: System, order: Sequence[str]) -> tuple[System, dict[str, Quantity]]:
    """The model without its counts, and those in `order`, where each follows what it uses."""
    counts: dict[str, Quantity] = {}
    for name in order:
        if name in declared.definitions and _first_count(
            declared.definitions[name].formula, counts
        ):
            counts[name] = declared.definitions[name]
    for expr, place, what in _other_expressions(declared):
        refuse_counts(expr, counts, place, what)
    if not counts:
        return declared, counts
    rest = {name: d for name, d in declared.definitions.items() if name not in counts}
    return replace(declared, definitions=rest), counts


def refuse_counts(expr: Expr, counts: Mapping[str, Quantity], place: Place, what: str) -> None:
    if node := _first_count(expr, counts):
        subject = "new(...)" if node.op == "new" else f"'{node.name}' uses new(...), which"
        raise ModelError(
            f"{subject} counts from one output time to the next, so it cannot stand in {what}",
            place.at(node.span),
            "For a running total, let the reaction also fill a compartment: S -> I + C.",
        )


def _first_count(expr: Expr, counts: Mapping[str, Quantity]) -> Expr | None:
    found = (n for n in walk(expr) if n.op == "new" or (n.op == "name" and n.name in counts))
    return next(found, None)


def _other_expressions(declared: System) -> Iterator[tuple[Expr, Place, str]]:
    for reaction in declared.reactions.values():
        yield reaction.rate, reaction.place, "a rate"
    for what, quantities in (
        ("a rate", declared.equations),
        ("a parameter, but only in [define]", declared.parameters),
        ("an initial value", declared.compartments),
    ):
        for part in (part for quantity in quantities.values() for part in quantity.parts):
            if isinstance(part.value, Expr):
                yield part.value, part.place, what
    for event in declared.events:
        for expr in (*event.at, *vars(event).values()):
            if isinstance(expr, Expr):
                yield expr, event.place, "an event"
        for assignment in event.assignments:
            yield assignment.value, assignment.place, "an event"
