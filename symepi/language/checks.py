"""Check a declared System as a whole, and put it in the form that the rest of symepi reads."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from symepi.errors import ModelError, Place, listing, suggest
from symepi.language import limits
from symepi.language.distributions import check_numbers
from symepi.language.equations import reactions_of
from symepi.language.expression import Expr, Index, constant, names_in, uses_time, walk
from symepi.language.incidence import split_counts, with_counts_defined
from symepi.language.letters import with_inferred_strata
from symepi.language.noise import with_noise_apart
from symepi.language.observations import as_quantity, from_quantity
from symepi.language.scope import Scope
from symepi.language.system import (
    Assignment,
    Event,
    Observation,
    Quantity,
    Reaction,
    System,
    Term,
    TimeTable,
    dimension_names,
)
from symepi.language.unroll import bind_event, combinations


def check(declared: System) -> System:
    _check_namespace(declared)
    declared = with_inferred_strata(declared)
    declared, counts = split_counts(declared, start_order(declared.quantities))
    system = _Checker(declared).system()
    # A count takes its subscripts from reactions, which equations may have brought.
    checker = _Checker(with_counts_defined(replace(system, counts=counts)))
    return replace(
        system,
        counts={name: checker.quantity(count) for name, count in counts.items()},
        observations={name: checker.observation(o) for name, o in declared.observations.items()},
    )


def start_order(quantities: Mapping[str, Quantity]) -> list[str]:
    """Names in an order in which their values at the start can be computed."""
    uses = {
        name: [used for e in quantity.expressions() for used in names_in(e) if used in quantities]
        for name, quantity in quantities.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise ModelError(
            f"'{cycle[0]}' is defined in terms of itself: {listing(cycle).replace(', ', ' -> ')}",
            quantities[cycle[0]].place,
            "Give one of these a value of its own.",
        ) from None


def _check_namespace(system: System) -> None:
    if not system.compartments and not (system.parameters or system.definitions):
        raise ModelError("the model has no compartments", remedy="Declare them in [initial].")
    sections: dict[str, Iterable[str]] = {
        "strata": system.strata,
        "initial": system.compartments,
        "parameters": system.parameters,
        "define": system.definitions,
        "reactions": system.reactions,
        "observations": system.observations,
    }
    section_of: dict[str, str] = {}
    for section, names in sections.items():
        for name in names:
            if name in section_of:
                remedy = "All sections share one namespace; rename one of the two."
                if section == "observations":
                    form = f'{{ distribution = "...", column = "{name}" }}'
                    remedy += f" To read a column of that title, write seen_{name} = {form}."
                cause = f"'{name}' is already declared in [{section_of[name]}]"
                raise ModelError(cause, Place((section, name)), remedy)
            section_of[name] = section


class _Checker:
    def __init__(self, declared: System) -> None:
        self.declared = declared
        self.strata_of = {name: q.strata for name, q in declared.quantities.items()}

    def system(self) -> System:
        declared = self.declared
        order = start_order(declared.quantities)
        quantities = {name: self.quantity(declared.quantities[name]) for name in order}
        events = tuple(self.events())
        varying = self.varying(quantities)
        followers = [
            name
            for name, parameter in declared.parameters.items()
            if name in varying and not self.holds_own_value(parameter)
        ]
        reactions = {name: self.reaction(r) for name, r in declared.reactions.items()}
        equations = {name: self.equation(e, reactions) for name, e in declared.equations.items()}
        for name in declared.infected or ():
            self.require_compartment(name, Place(("infected",)))
        for event in events:
            self.check_times(event, varying)
        defined = {*declared.definitions, *followers}
        system = replace(
            declared,
            compartments={name: quantities[name] for name in declared.compartments},
            parameters={n: quantities[n] for n in declared.parameters if n not in defined},
            definitions={name: quantities[name] for name in order if name in defined},
            equations=equations,
            reactions=reactions,
            events=events,
        )
        return replace(system, reactions=reactions | reactions_of(system, declared.definitions))

    def scope(self, place: Place) -> Scope:
        return Scope(self.declared, self.strata_of, place)

    def quantity(self, quantity: Quantity) -> Quantity:
        parts, strata = [], quantity.strata
        for part in quantity.parts:
            if isinstance(part.value, Expr):
                scope = self.scope(part.place)
                for index, stratum in zip(part.indices, strata, strict=True):
                    if index.letter:
                        scope.bind(index.letter, None, stratum)
                part = replace(part, value=scope.resolve(part.value))
                strata = tuple(
                    scope.stratum(index.letter) if index.letter else stratum
                    for index, stratum in zip(part.indices, strata, strict=True)
                )
            parts.append(part)
        self.strata_of[quantity.name] = strata
        entries = math.prod(len(self.declared.strata[stratum]) for stratum in strata)
        # Only a compartment must hold every entry; other names may be sparse.
        most = limits.INSTANCES if quantity.name in self.declared.compartments else 2**62
        if entries > most:
            cause = f"'{quantity.name}' has {entries:,} entries, past the limit of {most:,}"
            raise ModelError(cause, quantity.place.holding(""), "Use fewer or smaller strata.")
        return replace(quantity, strata=strata, parts=tuple(parts))

    def observation(self, observation: Observation) -> Observation:
        checked = from_quantity(observation, self.quantity(as_quantity(observation)))
        check_numbers(checked.law, checked.place)
        return checked

    def holds_own_value(self, parameter: Quantity) -> bool:
        is_set = parameter.name in self.declared.event_targets
        return is_set or isinstance(parameter.value, TimeTable)

    def varying(self, quantities: Mapping[str, Quantity]) -> set[str]:
        """The names whose value can change during a run. `quantities` is in start order."""
        declared = self.declared
        stateful, varying = set(declared.compartments), set(declared.compartments)
        for name, quantity in quantities.items():
            if name in declared.parameters and self.holds_own_value(quantity):
                varying.add(name)
            if name in declared.compartments or quantity.at_start:
                continue
            for part in quantity.parts:
                if not isinstance(part.value, Expr):
                    continue
                used = names_in(part.value)
                if stateful.intersection(used):
                    if name in declared.parameters:
                        self.refuse_state(part.value, stateful, part.place)
                    stateful.add(name)
                if varying.intersection(used) or uses_time(part.value):
                    if name in declared.event_targets:
                        raise ModelError(
                            f"an event sets '{name}', so it cannot also follow this formula",
                            part.place,
                            "Let the event set a factor of the formula; or, to use the formula "
                            'only once, write { at_start = "..." }.',
                        )
                    if len(quantity.parts) > 1:
                        cause = "a single entry cannot follow time, a table or an event"
                        raise ModelError(cause, part.place, "Write one formula for all entries.")
                    varying.add(name)
        return varying

    @staticmethod
    def refuse_state(expr: Expr, stateful: set[str], place: Place) -> None:
        node = next(n for n in walk(expr) if n.op == "name" and n.name in stateful)
        raise ModelError(
            f"a parameter cannot use '{node.name}', which changes with the state",
            place.at(node.span),
            'Move it to [define] to follow the state, or write { at_start = "..." } to fix it.',
        )

    def require_compartment(self, name: str, place: Place) -> None:
        compartments = self.declared.compartments
        if name not in compartments:
            remedy = suggest(name, compartments, "Give it an initial value in [initial].")
            raise ModelError(f"'{name}' is not a compartment", place, remedy)

    def reaction(self, reaction: Reaction) -> Reaction:
        scope = self.scope(reaction.place)
        scope.open = True
        sides = []
        for terms in (reaction.sources, reaction.products):
            counts: dict[Expr, Term] = {}
            for term in terms:
                target = term.compartment
                self.require_compartment(target.name, reaction.place.at(target.span))
                target = scope.reference(target)
                earlier = counts[target].count if target in counts else 0
                counts[target] = Term(term.count + earlier, target)
            sides.append(tuple(counts.values()))
        scope.open = False
        rate = scope.resolve(reaction.rate)
        letters = scope.bound_letters()
        return with_noise_apart(
            replace(reaction, sources=sides[0], products=sides[1], rate=rate, letters=letters)
        )

    def equation(self, equation: Quantity, reactions: Mapping[str, Reaction]) -> Quantity:
        name, place = equation.name, equation.place.holding("")
        self.require_compartment(name, place)
        for reaction in reactions.values():
            if any(compartment.name == name for compartment in reaction.changes()):
                cause = f"'{name}' has an equation, and is changed by '{reaction.name}' too"
                raise ModelError(cause, place, "Describe each compartment in one way.")
        strata = self.strata_of[name]
        given = equation.strata
        if not given:
            indices = tuple(Index(letter) for letter in dimension_names(strata))
            equation = replace(equation, parts=(replace(equation.parts[0], indices=indices),))
        elif len(given) != len(strata) or any(
            own not in ("", stratum) for own, stratum in zip(given, strata, strict=True)
        ):
            raise ModelError(f"'{name}' is declared over ({', '.join(strata)})", place)
        return self.quantity(replace(equation, strata=strata))

    def events(self) -> list[Event]:
        """One event for each declared one, or for each label that its condition runs over."""
        events: list[Event] = []
        for event in self.declared.events:
            scope = self.scope(event.place)
            scope.open = True
            when = event.when and scope.resolve(event.when)
            shared = scope.bound_letters()
            scope.open, scope.place = False, event.place.within("priority")
            priority = event.priority and scope.resolve(event.priority)
            scope.place = event.place.within("delay")
            delay = event.delay and scope.resolve(event.delay)
            if delay and (constant(delay) or 0) < 0:
                raise ModelError("a delay cannot be negative", scope.place.holding(""))
            event = replace(
                event,
                when=when,
                priority=priority,
                delay=delay,
                at=tuple(self.scope(event.place.within("at")).resolve(at) for at in event.at),
                assignments=tuple(self.assignment(a, dict(shared)) for a in event.assignments),
            )
            for positions in combinations(self.declared, shared):
                events.append(bind_event(self.declared, event, shared, positions))
                if len(events) > limits.EVENTS:
                    cause = f"the model has more than the limit of {limits.EVENTS:,} events"
                    raise ModelError(cause, event.place, "One event may have a list of times.")
        return events

    def assignment(self, assignment: Assignment, shared: dict[str, str]) -> Assignment:
        declared, target = self.declared, assignment.target
        place = assignment.place.holding("")
        settable = {**declared.compartments, **declared.parameters}
        if target.name not in settable:
            cause = f"an event sets compartments and parameters, and '{target.name}' is neither"
            raise ModelError(cause, place, suggest(target.name, settable))
        if isinstance(settable[target.name].value, TimeTable):
            raise ModelError(f"'{target.name}' is a time table, so no event can set it", place)
        scope = self.scope(place)
        scope.letters, scope.open = dict(shared), True
        strata = self.strata_of[target.name]
        if not target.indices:
            for letter, stratum in zip(dimension_names(strata), strata, strict=True):
                scope.bind(letter, None, stratum)
        target = scope.reference(replace(target, span=None))
        scope.open, scope.place = False, assignment.place
        value = scope.resolve(assignment.value)
        letters = tuple(pair for pair in scope.bound_letters() if pair[0] not in shared)
        return replace(assignment, target=target, value=value, letters=letters)

    @staticmethod
    def check_times(event: Event, varying: set[str]) -> None:
        for time in event.at:
            if uses_time(time) or varying.intersection(names_in(time)):
                cause = "'at' takes numbers and constant parameters"
                raise ModelError(cause, event.place.within("at"), "Use 'when' for a condition.")
