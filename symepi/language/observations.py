"""`[observations]`: the distribution of each column of the data, given the model's state."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from symepi.errors import ModelError, Place
from symepi.language.distributions import read_law
from symepi.language.expression import Expr, Index
from symepi.language.system import Law, Observation, Part, Quantity
from symepi.language.values import check_keys, describe

KEYS = ("distribution", "column", "description")


def read_observation(
    name: str, strata: tuple[str, ...], indices: tuple[Index, ...], value: Any, place: Place
) -> Observation:
    notes = {}
    if isinstance(value, Mapping):
        check_keys(value, KEYS, place)
        if "distribution" not in value:
            remedy = 'For example: { distribution = "poisson(cases)", column = "New cases" }'
            raise ModelError("an observation needs 'distribution'", place, remedy)
        notes = {key: value[key] for key in KEYS[1:] if key in value}
        for key, text in notes.items():
            if not isinstance(text, str):
                raise ModelError(f"expected a string, not {describe(text)}", place.within(key))
        value = value["distribution"]
    law = read_law(value, place)
    return Observation(name, strata, indices, law, place=place.holding(value), **notes)


def as_quantity(observation: Observation) -> Quantity:
    """A definition of the sum of the arguments, through which they are checked together."""
    formula = Expr("add", observation.law.arguments)
    part = Part(observation.indices, formula, observation.place)
    return Quantity(observation.name, observation.strata, (part,))


def from_quantity(observation: Observation, checked: Quantity) -> Observation:
    law = Law(observation.law.family, checked.formula.args)
    return replace(observation, strata=checked.strata, law=law)


def formulas_of(observations: Mapping[str, Observation], names: Collection[str]) -> Iterator[Expr]:
    """The arguments of those among these names that are observations."""
    for name, observation in observations.items():
        if name in names:
            yield from observation.law.arguments
