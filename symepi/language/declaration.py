"""Read the keys of a model file into a System whose names are not yet checked."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language import limits, scenarios
from symepi.language.dates import Origin, read_origin
from symepi.language.expression import RESERVED, Expr, Index
from symepi.language.observations import read_observation
from symepi.language.operations import number_of
from symepi.language.parser import parse_key, parse_reaction
from symepi.language.system import (
    Assignment,
    Event,
    Label,
    Observation,
    Part,
    Quantity,
    Reaction,
    Scenario,
    Stratum,
    System,
    Term,
    TimeTable,
    dimension_names,
)
from symepi.language.tokens import normal_name
from symepi.language.value_forms import ValueReader
from symepi.language.values import (
    check_keys,
    describe,
    is_list,
    label_position,
    length_of,
    read_expression,
    read_number,
)

TEXT_KEYS = ("name", "description", "source")
SECTIONS: tuple[str, ...] = ("strata", "reactions", "equations", "define", "parameters", "initial")
SECTIONS += ("observations", "events", "scenarios")
KEYS = (*TEXT_KEYS, "infected", "size", "origin", *SECTIONS)
EVENT_FLAGS = ("fires_at_start", "reads_at_trigger", "persistent", "random_ties")
_EVENT_KEYS = ("at", "when", "set", "delay", "priority", *EVENT_FLAGS)
_UNKNOWN_STRATUM = ""


def read_declaration(keys: Mapping[str, Any], folder: Path) -> System:
    """`folder` is where relative paths of tables start."""
    check_keys(keys, KEYS, Place())
    strata = {
        (name := _plain_name(key, place)): Stratum(name, _labels(value, place))
        for key, value, place in _entries(keys, "strata")
    }
    origin = read_origin(keys.get("origin"), Place(("origin",)))
    declared = System(
        name=_text(keys, "name", Place()),
        description=_text(keys, "description", Place()),
        source=_text(keys, "source", Place()),
        strata=strata,
        compartments=_quantities(keys, "initial", strata, folder, origin),
        parameters=_quantities(keys, "parameters", strata, folder, origin),
        definitions=_quantities(keys, "define", strata, folder, origin),
        equations=_quantities(keys, "equations", strata, folder, origin),
        reactions={r.name: r for r in (_reaction(*e) for e in _entries(keys, "reactions"))},
        events=tuple(_event(*entry) for entry in _entries(keys, "events")),
        observations=_observations(keys, strata),
        infected=_infected(keys.get("infected")),
        size=read_size(keys.get("size")),
        origin=origin,
    )
    return replace(declared, scenarios=read_scenarios(keys.get("scenarios"), declared, folder))


def read_scenarios(table: Any, declared: System, folder: Path) -> dict[str, Scenario]:
    def read(values: Mapping[str, Any], section: str, place: Place) -> dict[str, Quantity]:
        keys = {section: values, "define": {"pi": 0} if "pi" in declared.quantities else {}}
        return _quantities(keys, section, declared.strata, folder, declared.origin, place)

    entries = list(_entries({"scenarios": table}, "scenarios"))
    if len(entries) > scenarios.MOST:
        cause = f"there are more than the limit of {scenarios.MOST:,} scenarios"
        raise ModelError(cause, Place(("scenarios",)), "Sweep a parameter instead.")
    found = (scenarios.read_scenario(*entry, declared, read) for entry in entries)
    return {scenario.name: scenario for scenario in found}


def read_size(value: object) -> float | None:
    if value is None:
        return None
    size = number_of(read_number(value, Place(("size",))))
    if not 1 <= size <= 2**53:
        raise ModelError("the size is a number of individuals, from 1 to 9e15", Place(("size",)))
    return size


def with_value(quantity: Quantity, value: Any, system: System, place: Place) -> Quantity:
    """The quantity with another value, written as in a model file."""
    indices = tuple(Index(letter) for letter in dimension_names(quantity.strata))
    axes = tuple(system.strata[name] for name in quantity.strata)
    reader = ValueReader(indices, axes, Path(), "pi" in system.quantities, system.origin)
    changed = replace(quantity, parts=tuple(reader.read(value, place)), at_start=False)
    return _checked(_with_notes(changed, value), place.key[0])


def _entries(
    keys: Mapping[str, Any], section: str, place: Place | None = None
) -> Iterator[tuple[str, Any, Place]]:
    place = (place or Place()).within(section)
    table = keys.get(section)
    if table is None:
        return
    if not isinstance(table, Mapping):
        raise ModelError(f"expected a table of names, not {describe(table)}", place)
    seen = set()
    for key, value in table.items():
        if not isinstance(key, str):
            raise ModelError(f"a name is a string, not {describe(key)}", place)
        spelling = normal_name(key).replace("\u200b", "").replace("\ufeff", "").strip()
        if spelling in seen:
            raise ModelError("this key is given twice", place.within(key))
        seen.add(spelling)
        if key in ("infected", *TEXT_KEYS) and section != "strata" and _is_prose(key, value):
            remedy = "In a file, move it above the first [section]."
            raise ModelError(f"'{key}' belongs at the top level", place.within(key), remedy)
        yield key, value, place.within(key)


def _is_prose(key: str, value: Any) -> bool:
    """Whether this is a list of names or plain words, and so no value of a section."""
    if key == "infected":
        return isinstance(value, list) and bool(value) and isinstance(value[0], str)
    words = value.split() if isinstance(value, str) else []
    return len(words) > 1 and all(w.isalpha() and w not in RESERVED for w in words[:2])


def _text(keys: Mapping[str, Any], key: str, place: Place) -> str:
    value = keys.get(key)
    if value is not None and not isinstance(value, str):
        raise ModelError(f"expected a string, not {describe(value)}", place.within(key))
    return value or ""


def _key(key: str, place: Place) -> Expr:
    if key.strip() in RESERVED:
        raise ModelError(f"'{key}' is reserved", place, f"Choose another name, such as '{key}_'.")
    try:
        target = parse_key(place.holding(key))
    except ModelError as error:
        error.remedy = "A name is made of letters, digits and '_', and starts with no digit."
        if place.key[0] == "equations" and re.search(r"/\s*dt|['’′]\s*$", key):
            error.remedy = 'The key of an equation is the compartment alone, as in S = "-k * S".'
        raise
    return target if target.name not in RESERVED else _key(target.name, place)


def _plain_name(key: str, place: Place) -> str:
    target = _key(key, place)
    if target.indices:
        raise ModelError("this name takes no subscript", place, f"Write '{target.name}' alone.")
    return target.name


def _labels(value: Any, place: Place) -> range | tuple[Label, ...]:
    counted = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not counted and not is_list(value):
        raise ModelError(f"expected a count or a list of labels, not {describe(value)}", place)
    if not 1 <= (value if counted else length_of(value)) <= limits.STRATUM_LABELS:
        cause = f"a stratum has from 1 to the limit of {limits.STRATUM_LABELS:,} labels"
        raise ModelError(cause, place)
    if counted:
        return range(value)
    labels: dict[str, Label] = {}
    for given in value:
        if isinstance(given, bool) or not isinstance(given, str | numbers.Integral):
            raise ModelError(f"a label is a string or an integer, not {describe(given)}", place)
        label = normal_name(given) if isinstance(given, str) else int(given)
        if isinstance(label, int) and abs(label) >= 10**9:
            raise ModelError("a numbered label has at most nine digits", place, "Quote it.")
        if "'" in str(label) and '"' in str(label):
            raise ModelError("a label cannot hold both kinds of quote", place)
        if str(label) in labels:
            raise ModelError(f"the label '{shorten(str(label))}' is repeated", place)
        labels[str(label)] = label
    numbered = all(isinstance(label, int) for label in labels.values())
    return tuple(labels.values() if numbered else labels)


def _infected(value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = [value] if isinstance(value, str) else value
    if not is_list(names) or not len(names) or not all(isinstance(name, str) for name in names):
        raise ModelError("expected a list of compartments", Place(("infected",)))
    return tuple(dict.fromkeys(normal_name(name) for name in names))


def _quantities(
    keys: Mapping[str, Any],
    section: str,
    strata: Mapping[str, Stratum],
    folder: Path,
    origin: Origin,
    above: Place | None = None,
) -> dict[str, Quantity]:
    formulas_only = section in ("define", "equations")
    shadows_pi = any(
        key.partition("[")[0].strip() == "pi"
        for other in ("parameters", "define", "initial")
        for key, _, _ in _entries(keys, other)
    )
    found: dict[str, Quantity] = {}
    parts: dict[str, list[Part]] = {}
    for key, value, place in _entries(keys, section, above):
        target = _key(key, place)
        earlier = found.get(target.name)
        key_place = place.holding(key)
        if earlier is None:
            names, indices = _declared_axes(target, strata, key_place)
            earlier = Quantity(target.name, names, ())
        elif formulas_only or all(index.letter for index in target.indices):
            raise ModelError(f"'{target.name}' is given twice", place)
        else:
            whole = parts[target.name][0].indices
            axes = _axes(whole, earlier.strata, strata, key_place)
            indices = _selected_entries(target, axes, strata, key_place)
        own = parts.setdefault(target.name, [])
        if formulas_only or isinstance(value, str):
            own.append(Part(indices, *read_expression(value, place)))
        else:
            axes = _axes(indices, earlier.strata, strata, key_place)
            own += ValueReader(indices, axes, folder, shadows_pi, origin).read(value, place)
        found[target.name] = _with_notes(earlier, value)
    return {n: _checked(replace(q, parts=tuple(parts[n])), section) for n, q in found.items()}


def _observations(keys: Mapping[str, Any], strata: Mapping[str, Stratum]) -> dict[str, Observation]:
    found = {}
    for key, value, place in _entries(keys, "observations"):
        try:
            target = _key(key, place)
        except ModelError as error:
            error.remedy += (
                ' For another title, write name = { distribution = "...", column = "..." }.'
            )
            raise
        if target.name in found:
            raise ModelError(f"'{target.name}' is given twice", place)
        axes = _declared_axes(target, strata, place.holding(key))
        found[target.name] = read_observation(target.name, *axes, value, place)
    return found


def _with_notes(quantity: Quantity, value: Any) -> Quantity:
    """With what the braces of a value say about the quantity as a whole."""
    notes = value if isinstance(value, Mapping) else {}
    if isinstance(notes.get("description"), str):
        quantity = replace(quantity, description=notes["description"])
    return replace(quantity, at_start=True) if "at_start" in notes else quantity


def _checked(quantity: Quantity, section: str) -> Quantity:
    for part in quantity.parts:
        if section == "initial" and isinstance(part.value, Expr) and part.value.op == "date":
            remedy = "For arithmetic, put spaces around the signs. Move origin above [initial]."
            raise ModelError("an initial value cannot be a date", part.place, remedy)
        if isinstance(part.value, TimeTable) and section == "initial":
            remedy = 'From a file, choose the rows of one time, as with where = { date = "..." }.'
            raise ModelError("an initial value cannot be a time table", part.place, remedy)
        if isinstance(part.value, TimeTable) and len(quantity.parts) > 1:
            raise ModelError("a time table must cover every entry of its parameter", part.place)
    return quantity


def _declared_axes(
    target: Expr, strata: Mapping[str, Stratum], place: Place
) -> tuple[tuple[str, ...], tuple[Index, ...]]:
    """The strata that a key declares. A letter's stratum is left for its formula to show."""
    if len(target.indices) > limits.STRATA_PER_NAME:
        raise ModelError(f"a name has at most {limits.STRATA_PER_NAME} strata", place)
    letters = []
    for index in target.indices:
        if index.letter is None or index.offset:
            raise ModelError(
                "the first key of a name gives its strata, not single entries",
                place.at(index.span),
                f'Declare "{target.name}[stratum]" first; later keys may then set entries.',
            )
        letters.append(index.letter)
    _refuse_repeats(letters, strata, place)
    names = tuple(x if x in strata else _UNKNOWN_STRATUM for x in letters)
    return names, tuple(Index(letter) for letter in dimension_names(letters))


def _refuse_repeats(letters: list[str], strata: Mapping[str, Stratum], place: Place) -> None:
    for letter in letters:
        if letter and letter not in strata and letters.count(letter) > 1:
            remedy = suggest(letter, strata, "Use a different letter for each subscript.")
            raise ModelError(f"'{letter}' is repeated, and is not a stratum", place, remedy)


def _axes(
    indices: tuple[Index, ...], names: tuple[str, ...], strata: Mapping[str, Stratum], place: Place
) -> tuple[Stratum, ...]:
    for index, name in zip(indices, names, strict=True):
        if name not in strata:
            known = f"The strata are {listing(strata)}." if strata else "Declare it in [strata]."
            remedy = suggest(index.letter, strata, known)
            raise ModelError(f"'{index.letter}' is not a stratum", place, remedy)
    return tuple(strata[n] for index, n in zip(indices, names, strict=True) if index.letter)


def _selected_entries(
    target: Expr, axes: tuple[Stratum, ...], strata: Mapping[str, Stratum], place: Place
) -> tuple[Index, ...]:
    if len(target.indices) != len(axes):
        raise ModelError(f"'{target.name}' takes {len(axes)} subscripts", place)
    given = [index.letter or "" for index in target.indices]
    _refuse_repeats(given, strata, place)
    letters = dimension_names(given)
    indices = []
    for index, letter, axis in zip(target.indices, letters, axes, strict=True):
        if index.offset or (index.letter in strata and index.letter != axis.name):
            raise ModelError(f"expected {axis.name} or one of its labels", place.at(index.span))
        if index.letter and axis.position(index.letter) is not None:
            remedy = f"Quote the label: '{index.letter}'."
            raise ModelError("a label needs quotes", place.at(index.span), remedy)
        indices.append(Index(letter) if index.letter else fixed_index(index, axis, place))
    return tuple(indices)


def fixed_index(index: Index, stratum: Stratum, place: Place) -> Index:
    """A subscript by label, as a subscript by position."""
    if index.label is None:
        return index
    return Index(offset=label_position(index.label, stratum, place.at(index.span)))


def _reaction(key: str, value: Any, place: Place) -> Reaction:
    name = _plain_name(key, place)
    if not isinstance(value, str):
        cause = f'expected a string such as "S -> I : beta * S * I", not {describe(value)}'
        raise ModelError(cause, place)
    place = place.holding(value)
    sources, products, rate = parse_reaction(place)
    sides = [tuple(Term(*term) for term in side) for side in (sources, products)]
    return Reaction(name, sides[0], sides[1], rate, place=place)


def _event(key: str, table: Any, place: Place) -> Event:
    if not isinstance(table, Mapping):
        raise ModelError(f"expected a table with 'set', not {describe(table)}", place)
    check_keys(table, _EVENT_KEYS, place)
    if ("at" in table) == ("when" in table):
        raise ModelError("an event needs either 'at' or 'when'", place)
    if "set" not in table:
        raise ModelError("an event needs 'set'", place, 'For example: set = { S = "0.7 * S" }')
    for flag in EVENT_FLAGS:
        if not isinstance(table.get(flag, True), bool):
            raise ModelError("expected true or false", place.within(flag))
        if "at" in table and flag in table and flag in ("fires_at_start", "persistent"):
            raise ModelError(f"'{flag}' goes with 'when', not with 'at'", place.within(flag))
    times = table.get("at", [])
    when, priority, delay = (
        read_expression(table[part], place.within(part))[0] if part in table else None
        for part in ("when", "priority", "delay")
    )
    if is_list(times) and length_of(times) > limits.EVENT_TIMES:
        raise ModelError(f"'at' is past the limit of {limits.EVENT_TIMES:,} times", place)
    at = [read_expression(x, place.within("at"))[0] for x in (times if is_list(times) else [times])]
    if delay and delay.op == "date":
        raise ModelError("a delay is a length of time, not a date", place.within("delay"))
    assignments = []
    for target, value, value_place in _entries(table, "set", place):
        expr, value_place = read_expression(value, value_place)
        assignments.append(Assignment(_key(target, value_place), expr, place=value_place))
    return Event(
        _plain_name(key, place),
        tuple(at),
        when,
        tuple(assignments),
        priority=priority,
        delay=delay,
        place=place.holding(table["when"] if isinstance(table.get("when"), str) else ""),
        **{flag: table[flag] for flag in EVENT_FLAGS if flag in table},
    )
