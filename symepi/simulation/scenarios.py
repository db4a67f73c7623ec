"""`scenarios=`: each scenario's setting, with the baseline's draws; and their results as one."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from symepi.codegen.method import Method
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.formats.results import Labelled
from symepi.language.declaration import read_scenarios
from symepi.language.scenarios import BASELINE, applied, names_of, unused
from symepi.language.system import Floats, Scenario, find_sorted
from symepi.language.tokens import normal_name
from symepi.language.values import is_list
from symepi.model.layout import Block
from symepi.model.model import Model, declared_system_of, from_declared, memoized, start_of
from symepi.model.overrides import Overrides
from symepi.model.uncertain import uncertain_values
from symepi.simulation.draws import Draws, with_values

_PLACE = Place(("scenarios",))


def read_choice(model: Model, scenarios: Any) -> dict[str, Scenario] | None:
    """Those besides the baseline; None where no dimension `scenario` is wanted."""
    declared = declared_system_of(model)
    if scenarios is None or scenarios is False:
        return None
    if isinstance(scenarios, Mapping):
        # An empty baseline says no more than is so.
        others = {k: v for k, v in scenarios.items() if k != BASELINE or v not in ({}, None)}
        return read_scenarios(others, declared, Path())
    if scenarios is True and not declared.scenarios:
        remedy = "Declare them, as in [scenarios.NAME] with parameters = { beta = 0.1 }."
        raise ModelError("the model has no scenarios", _PLACE, remedy)
    if scenarios is True:
        return dict(declared.scenarios)
    given = scenarios if is_list(scenarios) else [scenarios]
    if not all(isinstance(name, str) for name in given):
        cause = f"expected True, a list of names or a mapping, not {shorten(repr(scenarios))}"
        raise ModelError(cause, _PLACE)
    names, known = [n for n in map(normal_name, given) if n != BASELINE], declared.scenarios
    for name in names:
        if name not in known:
            remedy = suggest(name, known, f"The scenarios are {listing(known)}." if known else "")
            raise ModelError(f"the model has no scenario '{shorten(name)}'", _PLACE, remedy)
    return {name: known[name] for name in names}


def settings_of(
    baseline: Overrides, scenarios: Mapping[str, Scenario], draws: Draws, time: float
) -> dict[str, Overrides]:
    """A scenario's values have the last word, over the call's own and over what is drawn."""
    optional = frozenset(event for scenario in scenarios.values() for event in scenario.without)
    settings = {}
    for name, scenario in {BASELINE: Scenario(BASELINE), **scenarios}.items():
        model, kept = _model_of(baseline.model, scenario, optional)
        replaced = {*scenario.parameters, *scenario.initial}
        carried = {n: kept.get(n, n) for n in baseline.given if n in kept or n not in replaced}
        old, new = (start_of(each).layout.blocks for each in (baseline.model, model))
        for source, target in carried.items():
            if target not in new:
                cause = f"'{source}' is given as a number, but this scenario makes it follow time"
                raise ModelError(cause, _PLACE.within(name), "Set it with model.replace(...).")
        given = {n: _moved(baseline.given[o], old[o], new[n]) for o, n in carried.items()}
        swept = {n: baseline.swept[o] for o, n in carried.items() if o in baseline.swept}
        setting = Overrides(model, given, swept, baseline.runs)
        own = [each for each in uncertain_values(model) if each.name in replaced]
        if own and draws.count:
            setting = with_values(setting, own, draws.values(own), time, draws.is_whole)
        settings[name] = setting
    return settings


def _model_of(
    model: Model, scenario: Scenario, optional: frozenset[str]
) -> tuple[Model, dict[str, str]]:
    declared = declared_system_of(model)

    def make() -> tuple[Model, dict[str, str]]:
        system, kept = applied(declared, scenario, optional)
        return from_declared(system), kept

    if not (optional or scenario.parameters or scenario.initial):
        return model, {}
    is_own = scenario.name == BASELINE or declared.scenarios.get(scenario.name) is scenario
    try:
        return memoized(model, ("scenario", scenario.name, optional), make) if is_own else make()
    except ModelError as error:
        if error.place.key[:1] != ("scenarios",):
            error.cause = f"in the scenario '{scenario.name}', {error.cause}"
        raise


def _moved(slots: Floats, old: Block, new: Block) -> Floats:
    """The same numbers, for a layout that may hold other entries of a sparse matrix."""
    if old.positions is None and new.positions is None:
        return slots
    held, wanted = (np.arange(b.size) if b.positions is None else b.positions for b in (old, new))
    found = find_sorted(held, wanted)
    return np.where(found < 0, 0.0, slots[..., found])


def stacked(results: Mapping[str, Labelled], method: Method) -> Labelled:
    """The coordinates are the baseline's, and the method's counters add up."""
    first, every = results[BASELINE], results.values()
    dimension = unused("scenario", names_of(method.network.system))
    variables = {
        name: ((dimension, *dimensions), np.stack([own.variables[name][1] for own in every]))
        for name, (dimensions, _) in first.variables.items()
        if all(name in own.variables for own in every)
    }
    methods = dict.fromkeys(name for own in every for name in own.attrs["method"].split(", "))
    attributes = first.attrs | {"method": ", ".join(methods)}
    for counter in filter(first.attrs.__contains__, method.counts):
        total = sum(int(own.attrs.get(counter, 0)) for own in every)
        attributes[counter] = total if total < 2**31 else float(total)
    return Labelled(variables, {dimension: np.array(list(results))} | first.coordinates, attributes)
