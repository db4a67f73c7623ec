"""A model back as the keys that declare it. Model files and pickles are both written from these."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from symepi.errors import Place
from symepi.language.declaration import EVENT_FLAGS, KEYS, SECTIONS
from symepi.language.expression import Expr, constant, number
from symepi.language.parser import parse_expression, parse_reaction
from symepi.language.priors import with_usual_value
from symepi.language.scenarios import is_partial
from symepi.language.system import (
    Array,
    Event,
    Floats,
    Observation,
    Part,
    Quantity,
    Reaction,
    Scenario,
    Stratum,
    System,
    TimeTable,
    Uncertain,
)
from symepi.language.text import expression_text, law_text, reaction_text


class ByLabel(dict[Any, float]):
    """Values under their labels, as opposed to a table of keywords."""


class Declarer(ABC):
    """A subclass says how tables of numbers are held. `system` is `declared`, checked."""

    def __init__(self, declared: System, system: System) -> None:
        self.declared, self.system = declared, system

    def keys(self) -> dict[str, Any]:
        declared = self.declared
        keys = {key: getattr(declared, key) for key in KEYS if key not in SECTIONS}
        keys |= {
            "strata": {name: _labels(stratum) for name, stratum in declared.strata.items()},
            "reactions": {name: self.reaction(r) for name, r in declared.reactions.items()},
            "equations": self.quantities(declared.equations),
            "define": self.quantities(declared.definitions),
            "parameters": self.quantities(declared.parameters),
            "initial": self.quantities(declared.compartments),
            "observations": dict(map(self.observation, declared.observations.values())),
            "events": {event.name: self.event(event) for event in declared.events},
            "scenarios": {name: self.scenario(s) for name, s in declared.scenarios.items()},
        }
        return {key: value for key, value in keys.items() if value}

    @abstractmethod
    def array(self, name: str, array: Array, axes: list[Stratum]) -> Any: ...

    @abstractmethod
    def series(
        self, name: str, times: Floats, values: Floats, axes: list[Stratum]
    ) -> dict[str, Any]: ...

    def reaction(self, reaction: Reaction) -> str:
        return reaction_text(reaction, self.declared)

    def expression(self, expr: Expr, place: Place | None = None) -> Any:
        """A float where one is exact, else the text."""
        value = constant(expr) if (expr.args[0] if expr.op == "neg" else expr).args == () else None
        if value is not None and number(float(value)).value == value:
            return float(value)
        return expression_text(expr, self.declared)

    def quantities(self, quantities: Mapping[str, Quantity]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for quantity in quantities.values():
            for part in quantity.parts:
                value = self.value(quantity, part)
                if part is quantity.parts[0] and quantity.at_start:
                    value = {"at_start": value}
                if part is quantity.parts[0] and quantity.description:
                    is_form = isinstance(value, dict) and not isinstance(value, ByLabel)
                    value = value if is_form else {"value": value}
                    value["description"] = quantity.description
                # A later value of the same entries overwrites the earlier, so it keeps its place.
                key = self.key(quantity, part)
                entries.pop(key, None)
                entries[key] = value
        return entries

    def key(self, quantity: Quantity, part: Part) -> str:
        if part is not quantity.parts[0] or is_partial(quantity):
            target = Expr("name", name=quantity.name, indices=part.indices)
            return expression_text(target, self.system)
        pairs = zip(quantity.strata, part.indices, strict=True)
        subscripts = ",".join(stratum or str(index.letter) for stratum, index in pairs)
        return f"{quantity.name}[{subscripts}]" if subscripts else quantity.name

    def value(self, quantity: Quantity, part: Part) -> Any:
        value = part.value
        if isinstance(value, Expr):
            return self.expression(value, part.place)
        if isinstance(value, Uncertain):
            doubt = self.uncertainty(value)
            is_implied = value.prior is None and value == with_usual_value(value, part.place)
            return doubt if is_implied else {"value": self.expression(value.value), **doubt}
        axes = [self.system.strata[stratum] for _, stratum in quantity.letters(part)]
        if isinstance(value, TimeTable):
            return self.time_table(quantity.name, value, axes)
        return self.array(quantity.name, value, axes)

    def uncertainty(self, uncertain: Uncertain) -> dict[str, Any]:
        ends = [self.expression(end) for end in (uncertain.low, uncertain.high) if end]
        prior = uncertain.prior and law_text(uncertain.prior, self.declared)
        return {key: value for key, value in (("range", ends), ("prior", prior)) if value}

    def observation(self, observation: Observation) -> tuple[str, Any]:
        pairs = zip(observation.strata, observation.indices, strict=True)
        subscripts = ",".join(stratum or str(index.letter) for stratum, index in pairs)
        key = f"{observation.name}[{subscripts}]" if subscripts else observation.name
        text = observation.place.text or law_text(observation.law, self.declared)
        notes = {"column": observation.column, "description": observation.description}
        notes = {title: note for title, note in notes.items() if note}
        return key, {"distribution": text, **notes} if notes else text

    def time_table(self, name: str, table: TimeTable, axes: list[Stratum]) -> dict[str, Any]:
        mode: dict[str, Any] = {"interpolate": "linear" if table.linear else "step"}
        mode |= {} if table.period is None else {"period": table.period}
        mode |= self.uncertainty(table.uncertain) if table.uncertain else {}
        flat: Floats = table.values.reshape(len(table.times), -1)
        is_shared = bool((flat == flat[:, :1]).all())
        values, axes = (flat[:, 0], []) if is_shared else (table.values, axes)
        return self.series(name, table.times, values, axes) | mode

    def scenario(self, scenario: Scenario) -> dict[str, Any]:
        entries = {
            "description": scenario.description,
            "parameters": self.quantities(scenario.parameters),
            "initial": self.quantities(scenario.initial),
            "without": list(scenario.without),
        }
        return {key: value for key, value in entries.items() if value} or {"parameters": {}}

    def event(self, event: Event) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        if event.when:
            entries["when"] = self.expression(event.when, event.place)
        else:
            times = [self.expression(time) for time in event.at]
            entries["at"] = times[0] if len(times) == 1 else times
        entries["set"] = {
            expression_text(a.target, self.declared): self.expression(a.value, a.place)
            for a in event.assignments
        }
        if event.delay:
            entries["delay"] = self.expression(event.delay)
        if event.priority:
            entries["priority"] = self.expression(event.priority)
        changed = [flag for flag in EVENT_FLAGS if getattr(event, flag) != getattr(Event, flag)]
        return entries | {flag: getattr(event, flag) for flag in changed}


def _labels(stratum: Stratum) -> Any:
    return len(stratum) if stratum.labels == range(len(stratum)) else list(stratum.labels)


class Packer(Declarer):
    """For pickles: text as it was typed, so that errors still point into it, and NumPy arrays.

    An array over strata is the tuple of its shape, its positions and its values.
    """

    def array(self, name: str, array: Array, axes: list[Stratum]) -> Any:
        return array.shape, array.positions, array.values

    def series(
        self, name: str, times: Floats, values: Floats, axes: list[Stratum]
    ) -> dict[str, Any]:
        return {"times": times, "values": values}

    def reaction(self, reaction: Reaction) -> str:
        sides = (reaction.sources, reaction.products)
        terms = ([(term.count, term.compartment) for term in side] for side in sides)
        if reaction.place.text and parse_reaction(reaction.place) == (*terms, reaction.rate):
            return reaction.place.text
        return super().reaction(reaction)

    def expression(self, expr: Expr, place: Place | None = None) -> Any:
        if place and place.text and parse_expression(place) == expr:
            return place.text
        if expr.op == "number" and number(float(expr.value)) != expr:
            return expr.value
        return super().expression(expr)


def unpacked(keys: Mapping[str, Any]) -> dict[str, Any]:
    """What a Packer gave, as a model's keys."""

    def value(packed: Any) -> Any:
        if isinstance(packed, dict):
            return {key: value(item) for key, item in packed.items()}
        return Array(*packed) if isinstance(packed, tuple) else packed

    return {key: value(item) if key in SECTIONS else item for key, item in keys.items()}
