"""Import an SBML model, by writing the keys of a model file."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import libsbml

from symepi.errors import ModelError, Place
from symepi.formats.sbml.algebra import over, tidy, times
from symepi.formats.sbml.annotation import annotated, publications
from symepi.formats.sbml.document import read_document
from symepi.formats.sbml.mathml import literal
from symepi.formats.sbml.names import Names
from symepi.formats.sbml.reactions import reactions_of
from symepi.formats.sbml.symbols import Symbols, has_math, local_parameters
from symepi.formats.sbml.tables import table_of
from symepi.language.expression import (
    ONE,
    RESERVED,
    ZERO,
    Expr,
    constant,
    exact,
    names_in,
    number,
    reference,
    total,
    uses_time,
)
from symepi.language.operations import number_of
from symepi.language.system import Reaction
from symepi.language.text import expression_text, reaction_text
from symepi.model.model import Model, from_keys

_TIME = Expr("time")


def read_sbml(path: str | PathLike[str]) -> Model:
    """The model of an SBML file of Level 2 or 3. What it cannot express is refused by name."""
    return model_of(read_document(Path(path)), Path(path))


def model_of(document: Any, path: Path) -> Model:
    # The document owns every libsbml object read from it, so it must outlive them.
    try:
        return from_keys(_Importer(Symbols(document.getModel(), str(path))).keys(), path.parent)
    except ModelError as error:
        error.place = replace(error.place, file=str(path))
        raise
    except OverflowError:
        raise ModelError("a constant is too large to hold", Place(file=str(path))) from None


class _Importer:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self.model = symbols, symbols.model
        self.initial: dict[str, Expr] = {}
        self.parameters: dict[str, Expr] = {}
        self.definitions: dict[str, Expr] = {}
        self.equations: dict[str, Expr] = {}
        self.reactions: list[Reaction] = []
        self.descriptions: dict[str, str] = {}
        self.tables: dict[str, dict[str, Any]] = {}
        self.ranges: dict[str, Any] = {}
        self.valueless: dict[str, Any] = {}
        # The states that hold concentrations, by the id of their species.
        self.concentrations: dict[str, str] = {}
        self.event_targets: set[str] = set()
        self.event_formulas: list[Expr] = []

    def keys(self) -> dict[str, Any]:
        symbols, model = self.symbols, self.model
        for id_, element in symbols.valued.items():
            self.add_quantity(id_, element)
        self.add_reactions()
        events = self.events()
        self.add_rates()
        self.settle_valueless()
        for constraint in filter(has_math, model.getListOfConstraints()):
            symbols.warn(constraint, "the constraint is not checked during a run")
        for name, value in list(self.parameters.items()):
            if _is_not_finite(value) and name not in self.event_targets:
                self.definitions[name] = self.parameters.pop(name)
        varying = self.varying()
        return {
            "name": model.getName() or model.getId(),
            "description": annotated(model, "description"),
            "source": annotated(model, "source") or publications(model),
            "infected": self.infected(),
            "size": annotated(model, "size"),
            "origin": annotated(model, "origin"),
            "reactions": {r.name: reaction_text(r) for r in self.reactions},
            "equations": {name: _written(e) for name, e in self.equations.items()},
            "define": {name: _written(e) for name, e in self.definitions.items()},
            "parameters": {
                name: self.entry(name, e, uses_time(e) or not varying.isdisjoint(names_in(e)))
                for name, e in self.parameters.items()
            },
            "initial": {name: self.entry(name, e, False) for name, e in self.initial.items()},
            "events": events,
        }

    def infected(self) -> list[str] | None:
        """The compartments exported as infected, unless another tool has removed one since."""
        names = annotated(self.model, "infected")
        is_current = isinstance(names, list) and all(str(name) in self.initial for name in names)
        return names if is_current else None

    def entry(self, name: str, value: Expr, at_start: bool) -> Any:
        table: dict[str, Any] = {"at_start" if at_start else "value": _written(value)}
        table = self.tables.get(name, table)
        match self.ranges.get(name), table.get("value"):
            # Another tool may have moved the value out of the range that it was exported with.
            case [float(low), float(high)], int(plain) | float(plain) if low <= plain <= high:
                table["range"] = [low, high]
        if name in self.descriptions:
            table["description"] = self.descriptions[name]
        return table if list(table) != ["value"] else table["value"]

    def describe(self, name: str, element: Any) -> None:
        text = " ".join(element.getName().split())
        if text and re.sub("[ -]", "_", text) != element.getId():
            self.descriptions[name] = text

    def add_quantity(self, id_: str, element: Any) -> None:
        symbols = self.symbols
        name = symbols.name[id_]
        self.describe(name, element)
        if id_ in symbols.assigned:
            self.add_assignment_rule(id_)
            return
        if isinstance(element, libsbml.SpeciesReference) and symbols.is_fixed_stoichiometry(id_):
            # Not a parameter, since another value for it would not reach the reaction.
            self.definitions[name] = tidy(symbols.stoichiometry(element))
            return
        value = self.start_value(id_, element)
        if value is None:
            self.valueless[name], value = element, ONE
        self.ranges[name] = annotated(element, "range")
        if id_ in symbols.driven:
            self.add_rate_rule(id_, value)
        else:
            (self.initial if symbols.reacts(id_) else self.parameters)[name] = value

    def add_assignment_rule(self, id_: str) -> None:
        symbols = self.symbols
        name, rule = symbols.name[id_], symbols.assigned[id_]
        node, table = rule.getMath(), None
        if node.isPiecewise() and symbols.size_of(id_) == ONE:
            pieces = map(node.getChild, range(node.getNumChildren()))
            table = table_of([symbols.math.read(piece, symbols.place(rule)) for piece in pieces])
        if table is None:
            self.definitions[name] = symbols.amount(id_, symbols.formula(rule))
        else:
            self.tables[name], self.parameters[name] = table, number(table["values"][0])

    def start_value(self, id_: str, element: Any) -> Expr | None:
        symbols = self.symbols
        if id_ in symbols.initialized:
            return symbols.amount(id_, symbols.formula(symbols.initialized[id_]))
        if id_ in symbols.species and element.isSetInitialConcentration():
            if element.isSetInitialAmount():
                cause = "the species has both an initial amount and an initial concentration"
                raise ModelError(cause, symbols.place(element), "Keep one of the two.")
            size = symbols.compartment_size(element)
            return tidy(times(literal(element.getInitialConcentration()), size))
        for attribute in ("InitialAmount", "Size", "Value", "Stoichiometry"):
            if getattr(element, f"isSet{attribute}", bool)():
                return literal(getattr(element, f"get{attribute}")())
        return None

    def add_rate_rule(self, id_: str, start: Expr) -> None:
        symbols = self.symbols
        name, rule, size = symbols.name[id_], symbols.driven[id_], symbols.size_of(id_)
        rate = symbols.formula(rule)
        if size != ONE and symbols.species[id_].getCompartment() in symbols.assigned:
            # The size has no known derivative, so the concentration itself is the state.
            state = self.concentrations[id_] = symbols.names.fresh(f"{name}_concentration")
            self.definitions[name] = times(reference(state), size)
            self.initial[state] = tidy(over(start, size), symbols.sizes)
            self.equations[state] = rate
        else:
            self.initial[name] = start
            self.equations[name] = tidy(
                total([symbols.amount(id_, rate), symbols.dilution(id_, rule)])
            )

    def add_reactions(self) -> None:
        symbols = self.symbols
        changed = set(filter(symbols.reacts, symbols.species))
        # Only an equation may start below zero.
        for id_ in symbols.species:
            name = symbols.name[id_]
            if id_ in changed and name in self.initial and tidy(self.initial[name]).op == "neg":
                changed.remove(id_)
                self.equations.setdefault(name, tidy(symbols.net_production(id_)))
        for id_, reaction in symbols.reactions.items():
            for parameter in local_parameters(reaction):
                name = symbols.locals[id_][parameter.getId()]
                self.describe(name, parameter)
                self.parameters[name] = literal(parameter.getValue())
                if not parameter.isSetValue():
                    self.valueless[name] = parameter
            parts = list(reactions_of(symbols, reaction, changed))
            self.reactions += parts
            if not parts:
                self.definitions[symbols.name[id_]] = symbols.law(reaction)

    def add_rates(self) -> None:
        symbols = self.symbols
        while symbols.undefined_rates:
            id_ = symbols.undefined_rates.pop()
            self.definitions[symbols.rate_names[id_]] = symbols.rate_formula(id_)

    def events(self) -> dict[str, Any]:
        elements = [e for e in self.model.getListOfEvents() if has_math(e.getTrigger())]
        names = Names(RESERVED)
        events = {
            names.fresh(f"{e.getId()}_" if e.getId() in RESERVED else e.getId() or "event"): (
                self.event(e, is_alone=len(elements) == 1)
            )
            for e in elements
        }
        priorities = Counter(keys["priority"] for keys in events.values() if "priority" in keys)
        has_formula = any(isinstance(priority, str) for priority in priorities)
        # What symepi exported keeps its order.
        is_own = any(annotated(c, "placeholder") for c in self.model.getListOfCompartments())
        default = "ordered" if is_own else "random"
        for element, keys in zip(elements, events.values(), strict=True):
            if "priority" in keys and (annotated(element, "ties") or default) == "random":
                rivals = priorities.total() if has_formula else priorities[keys["priority"]]
                keys |= {"random_ties": True} if rivals > 1 else {}
        return events

    def event(self, event: Any, is_alone: bool) -> dict[str, Any]:
        symbols, trigger = self.symbols, event.getTrigger()
        delay = symbols.formula(event.getDelay(), event) if has_math(event.getDelay()) else ZERO
        is_delayed = constant(delay) != 0
        may_lapse = event.getLevel() > 2 and not trigger.getPersistent()
        when = symbols.formula(trigger, event)
        self.event_formulas += [when, delay]
        time = None if is_delayed and may_lapse else _first_time(when)
        keys: dict[str, Any] = {"when": _written(when)} if time is None else {"at": _written(time)}
        keys["set"] = dict(
            self.assignment(id_, element)
            for id_, element in symbols.by_target(event.getListOfEventAssignments()).items()
        )
        if time is None and (event.getLevel() == 2 or trigger.getInitialValue()):
            keys["fires_at_start"] = False
        if is_delayed:
            keys["delay"] = _written(delay)
        elif is_alone:
            # The other keys only settle what happens between a trigger and its firing.
            return keys
        has_formula = any(isinstance(value, str) for value in keys["set"].values())
        is_read = event.getUseValuesFromTriggerTime() and has_formula
        if is_read and not (is_delayed and self.needs_later_size(event)):
            keys["reads_at_trigger"] = True
        if time is None and may_lapse:
            keys["persistent"] = False
        if has_math(event.getPriority()):
            self.event_formulas.append(symbols.formula(event.getPriority(), event))
            keys["priority"] = _written(self.event_formulas[-1])
        return keys

    def needs_later_size(self, event: Any) -> bool:
        """A delayed concentration becomes an amount by the size at the firing, not the trigger."""
        symbols = self.symbols
        assignments = symbols.by_target(event.getListOfEventAssignments())
        sized = [
            id_ for id_ in assignments.keys() - self.concentrations if symbols.size_of(id_) != ONE
        ]
        if all(symbols.species[id_].getCompartment() not in self.changing for id_ in sized):
            return False
        fixed = self.parameters.keys() - {symbols.name.get(id_) for id_ in self.changing}
        for value in map(symbols.formula, assignments.values()):
            if uses_time(value) or not fixed.issuperset(names_in(value)):
                cause = "a delayed concentration in a compartment of changing size is not supported"
                remedy = "Let the event set an amount, or read its values when it fires."
                raise ModelError(cause, symbols.place(event), remedy)
        return True

    @cached_property
    def changing(self) -> set[str]:
        """The ids that rules or events set."""
        settings = (a for e in self.model.getListOfEvents() for a in e.getListOfEventAssignments())
        return {*self.symbols.assigned, *self.symbols.driven, *(a.getVariable() for a in settings)}

    def assignment(self, id_: str, element: Any) -> tuple[str, Any]:
        symbols = self.symbols
        name, value = self.concentrations.get(id_, symbols.name[id_]), symbols.formula(element)
        if id_ not in self.concentrations:
            value = symbols.amount(id_, value)
        self.event_targets.add(name)
        self.event_formulas.append(value)
        return name, _written(value)

    def settle_valueless(self) -> None:
        """Something with no value is an error only if the mathematics needs it."""
        sections = (self.initial, self.parameters, self.definitions, self.equations)
        formulas = [expr for section in sections for expr in section.values()]
        formulas += [*self.event_formulas, *(reaction.rate for reaction in self.reactions)]
        needed = {name for expr in formulas for name in names_in(expr)}
        needed |= {*self.initial, *self.event_targets}
        for id_, element in self.symbols.compartments.items():
            if annotated(element, "placeholder") and id_ not in needed:
                self.parameters.pop(id_, None)
        for name, element in self.valueless.items():
            if name not in needed:
                self.parameters.pop(name, None)
            elif isinstance(element, libsbml.Compartment):
                self.symbols.warn(element, "the compartment has no size, so it is taken as 1")
            else:
                remedy = "Give it a value or an initial assignment."
                raise ModelError(f"'{name}' has no value", self.symbols.place(element), remedy)

    def varying(self) -> set[str]:
        """The names that change during a run."""
        readers = defaultdict(list)
        for name, expr in self.definitions.items():
            for used in names_in(expr):
                readers[used].append(name)
        pending = [*self.initial, *self.event_targets, *self.tables]
        pending += [name for name, expr in self.definitions.items() if uses_time(expr)]
        found = set()
        while pending:
            found.add(name := pending.pop())
            pending += readers.pop(name, [])
        return found


def _first_time(trigger: Expr) -> Expr | None:
    """The time in a trigger `t >= time` or `t == time`, if that is a number after the start."""
    if trigger.op in ("ge", "le", "eq"):
        left, right = trigger.args
        if left == _TIME and trigger.op != "le" and (constant(right) or 0) > 0:
            return right
        if right == _TIME and trigger.op != "ge" and (constant(left) or 0) > 0:
            return left
    return None


def _is_not_finite(expr: Expr) -> bool:
    return not (names_in(expr) or uses_time(expr) or math.isfinite(number_of(expr)))


def _written(expr: Expr) -> int | float | str:
    """An expression as a model file holds it: a plain number where it is one."""
    sign, size = (-1, expr.args[0]) if expr.op == "neg" else (1, expr)
    if size.op == "number":
        value = sign * size.value
        if value.denominator == 1 and abs(value) < 10**15:
            return int(value)
        if exact(float(value)) == value:
            return float(value)
    return expression_text(expr)
