"""The derivatives of a run's outputs by its parameters and initial values."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from symepi.codegen.kernel import REACHED, Call
from symepi.errors import (
    ModelError,
    Place,
    SimulationError,
    SymepiWarning,
    listing,
    shorten,
    suggest,
)
from symepi.language.system import Floats
from symepi.language.tokens import normal_name
from symepi.language.values import is_list
from symepi.model.model import Model, start_of
from symepi.ode.variational import VariationalNetwork
from symepi.simulation.arguments import check_memory
from symepi.simulation.engine import Engine
from symepi.simulation.failures import explain

# Differences: their relative width, the tolerance of their runs, and how far two may disagree.
_WIDTH, _TIGHT, _DISAGREEMENT = 1e-5, 1e-13, 1e-3


class Slopes(NamedTuple):
    """`values[run, time, output]`, `slopes[run, by, time, output]`, taken `at[run, by]`."""

    values: Floats
    slopes: Floats
    at: Floats
    methods: tuple[str, ...]
    by_differences: Any


class Derivatives:
    """By the entries that `by` names. Whatever is tied to one moves with it."""

    def __init__(
        self, model: Model, by: Any, method: Any, outputs: Any, options: Mapping[str, Any]
    ) -> None:
        self._start, entries = start_of(model), _entries(model, by)
        self.labels, self._slots = list(entries), np.array(list(entries.values()))
        self._recipe = model, method, outputs
        self.engine = Engine(model, method, outputs, options, variational=True)
        assert isinstance(self.engine.network, VariationalNetwork)
        self.network = self.engine.network
        self._steady: dict[frozenset[str], tuple[Floats, Any]] = {}

    def __call__(self, call: Call, fixed: Collection[str]) -> Slopes:
        """`p` and `x` have the same number of axes. The names `fixed` have lost their ties."""
        network, count = self.network, len(self._slots)
        own = np.concatenate((call.p, call.x), axis=-1).reshape(call.runs, 1, -1)
        per_run = len(call.times) * len(network.output_states) + 2 * own.shape[-1]
        remedy = "Name fewer values in `by`, or ask for fewer outputs."
        check_memory(2 * call.runs * count * per_run, remedy)
        units, shifts = self._directions(own[:, 0], call.start, frozenset(fixed))
        # Directions of the values' own sizes give the derivatives the scale of the state.
        at = own[:, 0].take(self._slots, axis=1)
        sizes = (np.abs(at) + (at == 0))[..., None]
        moves = units * sizes
        if shifts is None:
            values, slopes, methods = self._solve(self.engine, call, own, moves)
        else:
            values, by_shifts, methods = self._differences(call, own, moves[:, shifts])
            slopes = np.empty((call.runs, count, *values.shape[2:]))
            slopes[:, shifts] = by_shifts
            if not shifts.all():
                slopes[:, ~shifts] = self._solve(self.engine, call, own, moves[:, ~shifts])[1]
        return Slopes(values[:, 0], slopes / sizes[..., None], at, methods, shifts)

    def _directions(self, own: Floats, time: float, fixed: frozenset[str]) -> tuple[Floats, Any]:
        """How `p` and `x` move with each entry, and which entries shift a jump, if any do."""
        if fixed in self._steady:
            return self._steady[fixed]
        network, start = self.network, self._start
        units = start.directions(own, self._slots, time, fixed)
        timing = units[..., np.flatnonzero(network.timing_slots)]
        shifts = timing.any(axis=(0, 2)) | network.state_moves_jumps
        found = units, shifts if shifts.any() else None
        if start.has_linear_ties:
            self._steady[fixed] = units[:1], found[1]
        return found

    def _solve(
        self, engine: Engine, call: Call, own: Floats, moves: Floats
    ) -> tuple[Floats, Floats, tuple[str, ...]]:
        """The outputs and their derivatives along `moves`, both [run, direction, time, output]."""
        shape, cut = moves.shape[:2], call.p.shape[-1]
        runs, compartments = shape[0] * shape[1], call.x.shape[-1]
        p, x = np.empty((*shape, 2, cut)), np.zeros((*shape, 2, self.network.state_count // 2))
        p[:, :, 0], x[:, :, 0, :compartments] = own[..., :cut], own[..., cut:]
        p[:, :, 1], x[:, :, 1, :compartments] = moves[..., :cut], moves[..., cut:]
        doubled = call._replace(p=p.reshape(runs, -1), x=x.reshape(runs, -1), runs=runs)
        outcome, methods = engine.run(doubled)
        if outcome.failure is not None:
            plain = Engine(*self._recipe, self.engine.options)
            if (alone := plain.run(call).outcome).failure is not None:
                raise explain(plain.method, call, alone)
            reached = outcome.report[outcome.failure[0], REACHED]
            raise SimulationError(
                f"the derivatives cannot be followed past t = {reached:.10g}",
                remedy="A rate may have no finite derivative there, as at the foot of a root.",
            )
        both = outcome.values.reshape(*shape, len(call.times), 2, -1)
        return both[..., 0, :], both[..., 1, :], methods

    def _differences(
        self, call: Call, own: Floats, moves: Floats
    ) -> tuple[Floats, Floats, tuple[str, ...]]:
        """One-sided, so that an empty compartment is never made negative."""
        moved = np.concatenate([own + _WIDTH * width * moves for width in (0, 1, 2, 4)], axis=1)
        settings = self.engine.kernel(1).settings
        least = max(_TIGHT * 1e-3 * np.abs(moved[..., call.p.shape[-1] :]).max() or 1e-20, 1e-290)
        tight = {"rtol": min(_TIGHT, settings["rtol"]), "atol": min(settings["atol"], least)}
        engine = Engine(*self._recipe, self.engine.options | tight, variational=True)
        found, _, methods = self._solve(engine, call, moved, 0 * moved)
        values, *others = np.split(found, 4, axis=1)
        first, second, fourth = ((each - values) / _WIDTH for each in others)
        fine, coarse = 2 * first - second / 2, second - fourth / 4
        scale = (
            np.abs(values).max(axis=2, keepdims=True)
            + np.abs(fine)
            + min(settings["atol"], 1e6 * least)
        )
        is_jump = np.abs(fine - coarse) > _DISAGREEMENT * scale
        if is_jump.any():
            at = listing(f"{t:g}" for t in call.times[is_jump.any(axis=(0, 1, 3))])
            message = f"at t = {at} an output jumps, so its derivative is NaN"
            warnings.warn(message, SymepiWarning, 4)
        return values, np.where(is_jump, np.nan, fine), methods


def _entries(model: Model, by: Any) -> dict[str, int]:
    """The slot of each entry, in `p` followed by `x`."""
    start, place = start_of(model), Place(("by",))
    layout, system = start.layout, start.system
    known = [n for n in (*system.parameters, *system.compartments) if n not in layout.tables]
    if by is None:
        by = [name for name in known if name in system.parameters and name not in start.tied]
    entries: dict[str, int] = {}
    for given in by if is_list(by) else [by]:
        label = normal_name(str(given)).replace(", ", ",")
        name = label.partition("[")[0]
        if name in layout.tables or (name in system.definitions and name in model.parameters):
            remedy = "Multiply it by a parameter whose value is 1, and name that."
            raise ModelError(f"'{name}' changes with time", place, remedy)
        if name not in known:
            remedy = suggest(name, known, f"The names are {listing(known, 20)}.")
            raise ModelError(
                f"the model has no parameter or compartment '{shorten(name)}'", place, remedy
            )
        labels = layout.entry_names(name)
        first = layout.blocks[name].offset + layout.parameter_count * (name in system.compartments)
        if label != name and label not in labels:
            cause = f"the model holds no entry '{shorten(label)}'"
            raise ModelError(cause, place, suggest(label, labels[:1000]))
        for slot, entry in enumerate(labels, first):
            if label in (name, entry):
                entries[entry] = slot
    if not entries:
        raise ModelError("name at least one parameter or compartment", place)
    return entries
