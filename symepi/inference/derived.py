"""A quantity that follows from the estimated values: R0, a formula, or a user's function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, shorten
from symepi.ir.evaluate import Evaluator
from symepi.language.plain import Packer, unpacked
from symepi.language.system import Floats
from symepi.model.model import Model, declared_system_of, from_keys, memoized, start_of, system_of
from symepi.model.network import Network
from symepi.model.uncertain import UncertainValue, with_open_tables

Derived = Callable[[Floats], float]


def given_values(
    model: Model, entries: Sequence[UncertainValue], rows: Floats
) -> dict[str, Floats]:
    """All the entries of each name that has an estimated one, as `Start.values` takes them."""
    given: dict[str, Floats] = {}
    vectors = memoized(model, "start values", (start := start_of(model)).values)
    for column, entry in enumerate(entries):
        if entry.name not in given:
            block = start.layout.knots.get(entry.name) or start.layout.blocks[entry.name]
            own = vectors[entry.section == "initial"][block.slots]
            given[entry.name] = np.tile(own, (*rows.shape[:-1], 1))
        given[entry.name][..., entry.position] = rows[..., column]
    return given


def derived_quantity(
    model: Model, entries: Sequence[UncertainValue], start: float, quantity: Any
) -> Derived:
    """Whatever changes with time is read at the start."""
    if callable(quantity):
        labels = [entry.label for entry in entries]
        return lambda values: float(quantity(dict(zip(labels, values.tolist(), strict=True))))
    if not isinstance(quantity, str):
        raise ModelError(f"expected a name, a formula or a function, not {shorten(repr(quantity))}")
    system = system_of(model)
    if quantity == "R0" and "R0" not in system.quantities:
        from symepi.analysis.api import analyze
        from symepi.analysis.r0.generation import Generation

        own = analyze(model, time=start)._study.generation

        def r0(values: Floats) -> float:
            dynamics = own.dynamics.varied(given_values(model, entries, values))
            return Generation(dynamics, own.structure, own.stated).r0

        return r0

    name, taken = (
        "profiled",
        {*system.quantities, *system.counts, *system.reactions, *system.strata},
    )
    while name in taken or name in system.observations:
        name += "_"
    keys = unpacked(Packer(declared_system_of(model), system).keys())
    keys["define"] = {**keys.get("define", {}), name: quantity}
    extended = with_open_tables(from_keys(keys, Path()), [entry.name for entry in entries])
    if name in system_of(extended).counts or system_of(extended).shape(name):
        raise ModelError("expected one number that is known at the start", Place((), quantity))
    beginning = start_of(extended)
    formula = Evaluator([Network(beginning.layout, [name]).observed[0].node])

    def evaluate(values: Floats) -> float:
        p, x = beginning.values(start, given_values(model, entries, values))
        with np.errstate(all="ignore"):
            return float(formula({"p": p, "x": x}, start)[0])

    return evaluate
