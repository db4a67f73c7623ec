"""The uncertain values of a model, for draws, sensitivity indices and fits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.expression import ZERO, Expr, Index, number
from symepi.language.priors import Prior, check_mass, prior_of
from symepi.language.system import Array, Floats, Part, Quantity, TimeTable, Uncertain
from symepi.language.tokens import normal_name
from symepi.language.values import is_list
from symepi.model.layout import Layout
from symepi.model.model import Model, declared_system_of, from_declared, memoized, start_of


@dataclass(frozen=True)
class UncertainValue:
    """One number of a model: an entry of a parameter or initial value, or a value of a table.

    It lies at `slot` in `p` or, for a compartment, in `x`; and at `position` among the numbers
    that `Start.values` may be `given` for its `name`. `prior` has the log density, its slope and
    the quantiles. It is None only for a value that was named for an estimate, and has no range.
    """

    label: str
    name: str
    section: str
    slot: int
    position: int
    value: float
    low: float
    high: float
    prior: Prior | None


def uncertain_values(model: Model, estimate: Any = None) -> tuple[UncertainValue, ...]:
    """Those with a range or a prior, or else those named; in declared order, parameters first.

    A range of one point fixes its value. To name a table without a range, first pass the model
    through `with_open_tables`.
    """
    if estimate is None:
        return memoized(model, "uncertain values", lambda: _declared_uncertain(model))
    labels = _labels(estimate)
    names = {_known(model, label) for label in labels}
    every = [each for name in _in_order(model) if name in names for each in _entries(model, name)]
    known = {each.label for each in every}
    for label in labels:
        if label not in names and label not in known:
            own = [each.label for each in every if each.name == label.partition("[")[0]]
            remedy = suggest(label, own[:1000], f"The entries are {listing(own)}.")
            raise ModelError(f"the model holds no entry '{shorten(label)}'", _ESTIMATE, remedy)
    chosen = tuple(each for each in every if each.name in labels or each.label in labels)
    for each in chosen:
        if each.low >= each.high:
            raise ModelError(f"the range of '{each.label}' holds a single point", _ESTIMATE)
    return chosen


def with_open_tables(model: Model, estimate: Any) -> Model:
    """The model, in which each run has its own values of the tables that `estimate` names."""
    declared, layout = declared_system_of(model), start_of(model).layout
    names = {label.partition("[")[0] for label in _labels(estimate)} if estimate is not None else ()
    opened = {}
    for name in layout.tables.keys() - layout.knots.keys():
        if name in names:
            table = replace(layout.tables[name], uncertain=Uncertain(ZERO, None, None))
            own = declared.parameters[name]
            opened[name] = replace(own, parts=(replace(own.parts[0], value=table),))
    if not opened:
        return model
    changed = replace(declared, parameters={**declared.parameters, **opened})
    return memoized(model, ("open tables", frozenset(opened)), lambda: from_declared(changed))


def with_values(model: Model, entries: Sequence[UncertainValue], values: Iterable[float]) -> Model:
    """A copy with other values, which keeps their ranges and priors, and every other tie."""
    declared, layout = declared_system_of(model), start_of(model).layout
    by_name: dict[str, dict[int, float]] = {}
    for entry, value in zip(entries, values, strict=True):
        by_name.setdefault(entry.name, {})[entry.position] = float(value)

    def updated(own: Quantity) -> Quantity:
        return _with_entries(layout, own, by_name[own.name]) if own.name in by_name else own

    parameters = {name: updated(own) for name, own in declared.parameters.items()}
    compartments = {name: updated(own) for name, own in declared.compartments.items()}
    return from_declared(replace(declared, parameters=parameters, compartments=compartments))


_ESTIMATE = Place(("estimate",))


def _labels(estimate: Any) -> dict[str, None]:
    given = estimate if is_list(estimate) or isinstance(estimate, set | dict) else [estimate]
    if not all(isinstance(label, str) for label in given):
        raise ModelError("expected a list of names", _ESTIMATE)
    plain = (normal_name(label).strip().replace(", ", ",").replace("'", "") for label in given)
    return dict.fromkeys(plain)


def _in_order(model: Model) -> list[str]:
    blocks = start_of(model).layout.blocks
    return [name for name in (*model.parameters, *model.compartments) if name in blocks]


def _known(model: Model, label: str) -> str:
    name, known = label.partition("[")[0], _in_order(model)
    if name in known:
        return name
    if name in (*model.parameters, *model.definitions):
        raise ModelError(
            f"'{name}' follows its formula", _ESTIMATE, "Name the values that it uses."
        )
    remedy = suggest(name, known, f"The names are {listing(known, 20)}.")
    raise ModelError(
        f"the model has no parameter or compartment '{shorten(name)}'", _ESTIMATE, remedy
    )


def _declared_uncertain(model: Model) -> tuple[UncertainValue, ...]:
    quantities = start_of(model).system.quantities
    names = [n for n in _in_order(model) if any(p.uncertainty for p in quantities[n].parts)]
    every = (each for name in names for each in _entries(model, name))
    return tuple(each for each in every if each.prior and each.low < each.high)


def _owners(layout: Layout, quantity: Quantity) -> list[Part]:
    """The part that has the last word on each entry that is held."""
    block = layout.blocks[quantity.name]
    owners = np.zeros(block.size, dtype=int)
    for position, part in enumerate(quantity.parts[1:], 1):
        owners[layout.covered(quantity, part.indices) - block.offset] = position
    return [quantity.parts[position] for position in owners]


def _entries(model: Model, name: str) -> Iterator[UncertainValue]:
    start = start_of(model)
    layout, quantity = start.layout, start.system.quantities[name]
    is_state = name in start.system.compartments
    labels, owners = layout.entry_names(name), _owners(layout, quantity)
    block = layout.knots[name] if name in layout.tables else layout.blocks[name]
    if name in layout.tables:
        times, tails = layout.tables[name].times, [label[len(name) + 1 : -1] for label in labels]
        labels = [f"{name}[t={t:.15g}{tail and ','}{tail}]" for t in times for tail in tails]
        owners *= len(times)
    values = memoized(model, "start values", start.values)[is_state][block.slots]
    priors: dict[object, Prior | None] = {None: None}
    for position, (label, owner) in enumerate(zip(labels, owners, strict=True)):
        doubt, slot = owner.uncertainty, block.offset + position
        key = doubt and (doubt.low, doubt.high, doubt.prior)
        least = 0.0 if is_state and start.never_negative[slot] else -math.inf
        if doubt and key not in priors:
            priors[key] = _cut(prior_of(doubt), least, owner.place)
        prior = priors[key]
        low, high = (prior.low, prior.high) if prior else (least, math.inf)
        section = "initial" if is_state else "parameters"
        yield UncertainValue(
            label, name, section, slot, position, float(values[position]), low, high, prior
        )


def _cut(prior: Prior | None, least: float, place: Place) -> Prior | None:
    """A compartment that cannot be negative cuts off its prior at zero."""
    if prior is None or prior.low >= least:
        return prior
    prior = replace(prior, low=least)
    if prior.low < prior.high:
        check_mass(prior, place)
    return prior


def _with_entries(layout: Layout, declared: Quantity, numbers: dict[int, float]) -> Quantity:
    name, first = declared.name, declared.parts[0]
    if isinstance(table := first.value, TimeTable):
        values: Floats = table.values.copy()
        values.flat[list(numbers)] = list(numbers.values())
        doubt = table.uncertain if table.uncertain and prior_of(table.uncertain) else None
        table = replace(table, values=values, uncertain=doubt)
        return replace(declared, parts=(replace(first, value=table),))
    checked, shape = layout.system.quantities[name], layout.system.shape(name)
    owners, held = _owners(layout, checked), layout.blocks[name].positions
    parts = {part.indices: part for part in declared.parts}
    dense = first.value.dense() if isinstance(first.value, Array) else None
    for position, value in numbers.items():
        entry = np.unravel_index(position if held is None else held[position], shape)
        if dense is not None and owners[position] is checked.parts[0]:
            dense[entry] = value
            continue
        indices, doubt = tuple(Index(offset=int(k)) for k in entry), owners[position].uncertainty
        own: Expr | Uncertain = replace(doubt, value=number(value)) if doubt else number(value)
        parts.pop(indices, None)
        parts[indices] = Part(indices, own, owners[position].place.holding(""))
    if dense is not None:
        parts[first.indices] = replace(first, value=Array.of(dense))
    is_tied = declared.at_start and bool(shape)
    return replace(declared, parts=tuple(parts.values()), at_start=is_tied, strata=checked.strata)
