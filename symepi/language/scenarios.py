"""Scenarios: other values and fewer events, and the model that each of them makes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.expression import (
    ONE,
    ZERO,
    Expr,
    Index,
    constant,
    names_in,
    number,
    reference,
    rewrite,
)
from symepi.language.letters import with_inferred_strata
from symepi.language.system import (
    Array,
    Event,
    Part,
    Quantity,
    Scenario,
    System,
    TimeTable,
    dimension_names,
)
from symepi.language.tokens import normal_name
from symepi.language.values import check_keys, describe, is_list

BASELINE = "baseline"
KEYS = ("parameters", "initial", "without", "description")
MOST = 1000
_NEVER = number(10**300)

# Reads a table of keys as the section of this name would, given the place above it.
Reader = Callable[[Mapping[str, Any], str, Place], dict[str, Quantity]]


def read_scenario(name: str, table: Any, place: Place, declared: System, read: Reader) -> Scenario:
    if not isinstance(table, Mapping):
        remedy = "For example: parameters = { beta = 0.1 }."
        raise ModelError(f"expected a table, not {describe(table)}", place, remedy)
    if (name := normal_name(name).strip()) in (BASELINE, ""):
        cause = f"'{BASELINE}' is the model itself" if name else "a scenario needs a name"
        raise ModelError(cause, place, "Choose another name.")
    for key in table:
        for section, names in _sections(declared).items():
            if key in names and key not in KEYS:
                remedy = f"Write {section} = {{ {key} = ... }}."
                raise ModelError(f"'{key}' belongs under '{section}'", place.within(key), remedy)
    check_keys(table, KEYS, place)
    if not isinstance(description := table.get("description", ""), str):
        raise ModelError("expected a string", place.within("description"))
    inferred = with_inferred_strata(declared)
    values = [_values(table.get(s), s, place, inferred, read) for s in ("parameters", "initial")]
    without = _omitted(table.get("without", []), declared, place.within("without"))
    return Scenario(name, values[0], values[1], without, description)


def with_formulas(declared: System) -> Iterator[System]:
    """The models of those scenarios that can be checked only as a whole."""
    for scenario in declared.scenarios.values():
        values = (*scenario.parameters.values(), *scenario.initial.values())
        if any(constant(formula) is None for own in values for formula in own.expressions()):
            yield applied(declared, scenario)[0]


def applied(
    declared: System, scenario: Scenario, optional: Collection[str] = ()
) -> tuple[System, dict[str, str]]:
    """The scenario as a model, and the names under which it keeps the baseline's replaced values.

    Each `optional` event gains a switch among the parameters, so that one kernel serves the
    scenarios with it and those without.
    """
    declared = with_inferred_strata(declared)
    sections = {section: dict(own) for section, own in _sections(declared).items()}
    taken = names_of(declared)
    events, kept = [], {}
    for event in declared.events:
        if event.name in optional:
            taken.add(switch := unused(f"{event.name}_applies", taken))
            part = Part((), ZERO if event.name in scenario.without else ONE)
            sections["parameters"][switch] = Quantity(switch, (), (part,))
            event = _switched(event, reference(switch))
        events.append(event)
    for section, values in (("parameters", scenario.parameters), ("initial", scenario.initial)):
        for name, new in values.items():
            old = sections[section][name]
            if is_partial(new) or any(name in names_in(e) for e in new.expressions()):
                taken.add(alias := unused(f"baseline_{name}", taken))
                at_start = old.at_start or section == "initial"
                sections["parameters"][alias] = replace(old, name=alias, at_start=at_start)
                kept[name], new = alias, _relative(new, alias)
                new = replace(new, at_start=new.at_start or old.at_start)
            sections[section][name] = _in_form_of(old, new)
    changed = replace(declared, parameters=sections["parameters"], compartments=sections["initial"])
    return replace(changed, events=tuple(events), scenarios={}), kept


def is_partial(quantity: Quantity) -> bool:
    """Whether a scenario sets only some entries."""
    return any(index.letter is None for index in quantity.parts[0].indices)


def names_of(system: System) -> set[str]:
    parts = (system.quantities, system.counts, system.reactions, system.observations)
    return {*system.strata, *(name for part in parts for name in part)}


def unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _sections(declared: System) -> dict[str, Mapping[str, Quantity]]:
    return {"parameters": declared.parameters, "initial": declared.compartments}


def _values(
    table: Any, section: str, place: Place, declared: System, read: Reader
) -> dict[str, Quantity]:
    """A bare name takes its strata from the model, and single entries need no key before them."""
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise ModelError(f"expected a table of names, not {describe(table)}", place.within(section))
    own, keys, seen, partial = _sections(declared)[section], {}, set(), set()
    for key, value in table.items():
        name, bracket, subscripts = normal_name(str(key)).partition("[")
        if (name := name.strip()) not in own:
            raise _unknown(name, section, declared, place.within(section).within(key))
        strata = own[name].strata
        whole = f"{name}[{','.join(strata)}]" if strata else name
        is_whole = not bracket or subscripts.replace(" ", "") == f"{','.join(strata)}]"
        if not is_whole and name not in seen:
            keys[whole] = 0
            partial.add(name)
        elif is_whole and name in seen:
            cause = f"all of '{name}' is set after it was set already"
            raise ModelError(cause, place.within(section).within(key))
        keys[whole if is_whole else key] = value
        seen.add(name)
    found = read(keys, section, place)
    return {n: replace(q, parts=q.parts[1:]) if n in partial else q for n, q in found.items()}


def _unknown(name: str, section: str, declared: System, place: Place) -> ModelError:
    names = _sections(declared)[section]
    remedy = suggest(name, names, f"The model has {listing(names, 20)}." if names else "")
    if name in declared.definitions:
        remedy = "It is a definition, which follows its formula; set what that uses."
    for other, others in _sections(declared).items():
        remedy = f"Set it in '{other}'." if name in others else remedy
    kind = "parameter" if section == "parameters" else "compartment"
    return ModelError(f"the model has no {kind} '{shorten(name)}'", place, remedy)


def _omitted(value: Any, declared: System, place: Place) -> tuple[str, ...]:
    given: Iterable[Any] = value if is_list(value) else [value]
    if not all(isinstance(name, str) for name in given):
        raise ModelError("expected a list of events", place)
    names, known = tuple(dict.fromkeys(map(normal_name, given))), [e.name for e in declared.events]
    for name in names:
        if name not in known:
            remedy = suggest(name, known, f"The events are {listing(known)}." if known else "")
            if name in declared.reactions:
                remedy = "It is a reaction. Set a parameter of its rate to 0."
            raise ModelError(f"the model has no event '{shorten(name)}'", place, remedy)
    return names


def _switched(event: Event, switch: Expr) -> Event:
    if event.when:
        return replace(event, when=Expr("and", (event.when, switch)), place=event.place.holding(""))
    return replace(event, at=tuple(Expr("if", (switch, time, _NEVER)) for time in event.at))


def _relative(new: Quantity, alias: str) -> Quantity:
    """In its own formula, and in the entries that are not set, a name is the baseline's value."""

    def renamed(node: Expr) -> Expr:
        return replace(node, name=alias) if node.op == "name" and node.name == new.name else node

    parts = [
        replace(part, value=rewrite(part.value, renamed)) if isinstance(part.value, Expr) else part
        for part in new.parts
    ]
    if is_partial(new):
        indices = tuple(Index(letter) for letter in dimension_names(new.strata))
        parts.insert(0, Part(indices, reference(alias, indices), new.place.holding("")))
    return replace(new, parts=tuple(parts))


def _in_form_of(old: Quantity, new: Quantity) -> Quantity:
    """Numbers that replace a time table become a flat one, which needs no other kernel."""
    table, value = old.value, new.value
    if not isinstance(table, TimeTable) or len(new.parts) > 1:
        return new
    level: Any = constant(value) if isinstance(value, Expr) else None
    if level is None and not isinstance(value, Array):
        return new
    level = value.dense() if isinstance(value, Array) else float(level)
    flat = replace(table, values=np.zeros_like(table.values) + level, uncertain=None)
    return replace(new, parts=(replace(new.parts[0], value=flat),))
