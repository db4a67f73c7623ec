"""`resumable=True` and `resume=`: what a result keeps, and how a later call goes on from it."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symepi._version import __version__
from symepi.codegen.kernel import Outcome
from symepi.codegen.state import CONTINUES, PENDING, StateLayout
from symepi.errors import ModelError, Place, listing
from symepi.language.system import Floats
from symepi.model.model import Model, named_values, network_of, start_of
from symepi.model.network import Network
from symepi.model.overrides import Overrides, resolve
from symepi.ode.tableau import Tableau
from symepi.simulation.arguments import read_runs
from symepi.simulation.checkpoint import PLACE, Checkpoint, marks_of
from symepi.simulation.dataset import dimensions_of, shape_of
from symepi.simulation.engine import Engine
from symepi.simulation.outputs import shown

_SECTIONS = ("parameters", "initial")


@dataclass(frozen=True)
class Restart:
    """The states that runs go on from. Their values are tied as they were at `first_start`."""

    states: Floats
    first_start: float

    def part(self, first: int, count: int) -> Restart:
        return replace(self, states=self.states[first : first + count])


@dataclass(frozen=True)
class Keeping:
    """The model and the names that a call replaced, of which its checkpoint keeps a record.

    With `derives_q`, the caller gave no `q`, so a later change of values derives it anew.
    """

    model: Model
    replaced: tuple[str, ...]
    first_start: float
    derives_q: bool

    def checkpoint(
        self, engine: Engine, setting: Overrides, seed: int | None, end: float, outcome: Outcome
    ) -> Checkpoint:
        network, layout = engine.network, StateLayout(engine.method)
        values = _numbers(setting, self.replaced, self.first_start)
        notes = {
            "time": end,
            "first_start": self.first_start,
            "seed": seed,
            "method": _method_of(engine),
            "q": outcome.settings.get("q"),
            "derives_q": self.derives_q,
            "model": _model_digest(self.model),
            "size": outcome.settings.get("size", 1.0),
            "outputs": shown(engine),
            "replaced": self.replaced,
            "formulas": {n: _formula(setting.model, n) for n in self.replaced if n not in values},
            "structure": _structure(network),
            "identity": _identity(engine),
            "ends": [layout.state.start, layout.state.stop, layout.own.start, layout.own.stop],
        }
        arrays = {f"value {name}": rows for name, rows in values.items()}
        arrays |= {f"count {name}": slots for name, slots in _counters(network).items()}
        # The last values show whether a result still holds these runs.
        system, shapes, first = engine.method.network.system, {}, 0
        for name in shown(engine):
            shape = shape_of(system, name)
            shapes[name] = dict(zip(dimensions_of(system, name), shape, strict=True))
            last = outcome.values[:, -1, first : first + math.prod(shape)]
            arrays[f"mark {name}"], first = marks_of(last), first + math.prod(shape)
        return Checkpoint(notes | {"shapes": shapes}, arrays | {"states": outcome.states})


class Resumption:
    """A checkpoint, and the arguments of the call that goes on from it.

    An argument that repeats the earlier call's changes nothing. Any other holds from now on.
    """

    def __init__(self, saved: Checkpoint, model: Model, parameters: Any, initial: Any) -> None:
        self.saved, self.notes, self.model = saved, saved.notes, model
        self.first_start: float = self.notes["first_start"]
        given = dict(zip(_SECTIONS, (parameters, initial), strict=True))
        given = {key: named_values(model, key, values) for key, values in given.items()}
        self._check_structure()
        self.parameters, self.initial = (
            self._earlier(model.parameters),
            self._earlier(model.compartments),
        )
        if missing := self.notes["formulas"].keys() - given["parameters"].keys():
            cause = f"the earlier call replaced {listing(sorted(missing))} by more than numbers"
            raise ModelError(cause, PLACE, "Give the same in `parameters` again.")
        self.parameters |= given["parameters"]
        asked = resolve(model, self.parameters, self.initial | given["initial"])
        names = [name for values in given.values() for name in values]
        self.values, self.sweep = _numbers(asked, names, self.first_start), asked.runs
        self.changed = [name for name in names if not self._repeats(name, asked.model)]
        self.is_unchanged = not self.changed and _model_digest(model) == self.notes["model"]
        for name in given["initial"].keys() & set(self.changed):
            if name in start_of(asked.model).tied and name not in asked.given:
                cause = "expected numbers, since a formula would read the first initial values"
                raise ModelError(cause, Place(("initial", name)))

    def method(self, method: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The earlier method unless another is given, and with it the earlier options."""
        name, earlier = self.notes["method"][0], dict(self.notes["method"][1])
        tableau = earlier.pop("tableau", None)
        if method is None:
            method = Tableau(*tableau) if tableau else name
        elif method != name and not (tableau and isinstance(method, Tableau)):
            earlier = {}
        given = {key: value for key, value in options.items() if value is not None}
        if earlier and self.notes["derives_q"]:
            earlier.pop("q", None)
            if self.is_unchanged and self.notes["q"] is not None:
                earlier["q"] = self.notes["q"]
        return method, earlier | given

    def start(self, given: float, first_time: float) -> float:
        end: float = self.notes["time"]
        if given not in (0, end):
            cause = f"a resumed run starts where the earlier one ended, at t = {end:g}"
            raise ModelError(cause, Place(("start",)), "Leave out start.")
        if first_time < end:
            cause = f"the first time, {first_time:g}, lies before the earlier run's end, {end:g}"
            raise ModelError(cause, Place(("times",)), "Times count on, and do not begin again.")
        return end

    def runs(self, runs: Any) -> int | None:
        """One run may be the start of many."""
        held = self.saved.runs
        count = read_runs(runs, self.sweep)
        if held is None or not held.ndim:
            return count
        if len(held) > 1 and count not in (None, len(held)):
            cause = f"the result holds {len(held)} runs, so {count} cannot go on from it"
            raise ModelError(cause, PLACE, "Select one run with isel(run=k), or run them all.")
        return count or len(held)

    def restart(
        self, engine: Engine, runs: int, seed: int | None, scenario: Iterable[str] | None = None
    ) -> Restart:
        """A `scenario` names the values that it sets. Scenarios all draw the same fresh streams."""
        network, layout, notes = engine.network, StateLayout(engine.method), self.notes
        old, (state, settings, own, queue) = self.saved.rows("states"), notes["ends"]
        self._check_queue(engine, old[:, PENDING], old[:, queue:], layout.entry_words)
        rows = np.zeros((runs, layout.own.stop + old.shape[1] - queue))
        rows[:, :state] = old[:, :state]
        x, old_x = rows[:, layout.state], old[:, state:settings]
        x[:, : network.compartment_count] = old_x[:, : network.compartment_count]
        for name, slots in _counters(network).items():
            if f"count {name}" not in self.saved.arrays:
                cause = f"the earlier call did not count '{name}', so its count cannot go on"
                raise ModelError(cause, PLACE, "Name it among the outputs of that call too.")
            x[:, slots[slots >= 0]] = old_x[:, self.saved.arrays[f"count {name}"][slots >= 0]]
        rows[:, layout.settings.start : layout.own.start] = old[:, settings:own]
        rows[:, layout.own.stop :] = old[:, queue:]
        for name in filter(network.layout.blocks.__contains__, [*self.changed, *(scenario or ())]):
            block = network.layout.blocks[name].slots
            if name in self.model.compartments:
                x[:, block] = self.values[name].reshape(len(self.values[name]), -1)
            else:
                is_own = (block.start <= layout.set_slots) & (layout.set_slots < block.stop)
                rows[:, layout.settings][:, is_own] = np.nan
        is_same = self.is_unchanged and runs == len(old) and seed == notes["seed"]
        is_same &= scenario is None
        if is_same and self._same_method(engine) and _identity(engine) == notes["identity"]:
            rows[:, layout.own] = old[:, own:queue]
            # That memory may hold past values of the counters behind `new`.
            x[:, network.compartment_count :] = old_x[:, network.compartment_count :]
        else:
            rows[:, CONTINUES] *= 0
        x[:, : network.compartment_count] = engine.method.initial_state(
            x[:, : network.compartment_count]
        )
        return Restart(rows, self.first_start)

    def _same_method(self, engine: Engine) -> bool:
        (name, options), (earlier_name, earlier) = _method_of(engine), self.notes["method"]
        q = {"q": self.notes["q"]}
        return bool(name == earlier_name and q | options == q | earlier)

    def _earlier(self, names: tuple[str, ...]) -> dict[str, Any]:
        kept = {
            n: self.saved.rows(f"value {n}") for n in names if f"value {n}" in self.saved.arrays
        }
        is_sweep = np.ndim(self.saved.runs) and len(self.saved.runs) > 1
        return {n: rows if is_sweep and len(rows) > 1 else rows[0] for n, rows in kept.items()}

    def _repeats(self, name: str, model: Model) -> bool:
        if name not in self.values:
            return bool(self.notes["formulas"].get(name) == _formula(model, name))
        earlier = f"value {name}" in self.saved.arrays and self.saved.rows(f"value {name}")
        return earlier is not False and np.array_equal(earlier, self.values[name])

    def _check_structure(self) -> None:
        for part, own in _structure(network_of(self.model)).items():
            if own != self.notes["structure"][part]:
                cause = f"the result is of a model with other {part}"
                raise ModelError(cause, PLACE, "Give its last values as `initial`, with `start`.")

    def _check_queue(self, engine: Engine, pending: Floats, queues: Floats, words: int) -> None:
        """The kernel trusts these numbers."""
        events = queues[:, 1::words]
        is_valid = (
            np.isin(pending, np.arange(events.shape[1] + 1)).all() and not queues.shape[1] % words
        )
        if not (is_valid and np.isin(events, np.arange(len(engine.network.triggers))).all()):
            raise ModelError("its pending events are damaged", PLACE)
        size = engine.method.options.get("size") or 1.0
        if words > 2 and pending.any() and size != self.notes["size"]:
            raise ModelError("pending events hold values that were read at another size", PLACE)


def _numbers(setting: Overrides, names: Any, time: float) -> dict[str, Floats]:
    """The cells of those names that are plain numbers, in one row or a row for each run."""
    start, found = start_of(setting.model), {}
    layout, system = start.layout, start.system
    p, x = map(np.atleast_2d, setting.vectors(time)) if names else (None, None)
    for name in names:
        is_state = name in system.compartments
        is_held = (
            name in layout.blocks and name not in layout.tables and layout.support(name) is None
        )
        if is_state or (is_held and (name in setting.given or name not in start.tied)):
            rows = np.asarray(x if is_state else p)[:, layout.blocks[name].slots]
            varies = name in setting.swept or (rows != rows[0]).any()
            found[name] = rows[: None if varies else 1].reshape(-1, *system.shape(name))
    return found


def _formula(model: Model, name: str) -> str:
    """Tells apart the values that `_numbers` leaves out."""
    start = start_of(model)
    if table := start.layout.tables.get(name):
        return _digest(table.times, table.values, table.linear, table.period)
    if name in start.layout.blocks:
        return _digest(start.values()[0][start.layout.blocks[name].slots])
    return _digest(network_of(model, [name]).fingerprint)


def _counters(network: Network) -> dict[str, Any]:
    """The state that counts each entry of the reactions among the outputs, or -1."""
    ends = np.cumsum([math.prod(network.system.shape(name)) for name in network.outputs])
    outputs = zip(network.outputs, np.split(network.output_states, ends[:-1]), strict=True)
    return {name: slots for name, slots in outputs if name in network.system.reactions}


def _structure(network: Network) -> dict[str, str]:
    system = network.system
    axes = {n: [list(map(str, a.labels)) for a in system.axes(n)] for n in system.compartments}
    events = [
        (
            e.event.name,
            [a.target.name for a in e.event.assignments],
            e.last - e.first,
            e.event.reads_at_trigger,
        )
        for e in network.triggers
    ]
    return {"compartments": _digest(axes), "events": _digest(events)}


def _model_digest(model: Model) -> str:
    tables = [_formula(model, name) for name in start_of(model).layout.tables]
    return _digest(network_of(model).fingerprint, start_of(model).values()[0], *tables)


def _identity(engine: Engine) -> str:
    """With the same model and method, equal where a kernel's own memory of a run still holds."""
    counted = sorted(engine.network.counted & engine.network.system.reactions.keys())
    return _digest(__version__, counted, engine.method.kept_words())


def _method_of(engine: Engine) -> list[Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Tableau):
            return [[list(map(str, row)) for row in value.matrix], list(map(str, value.weights))]
        if isinstance(value, Mapping):
            return dict(value)
        return value.item() if isinstance(value, np.generic) else float(value)

    name = "auto" if engine.is_auto else engine.method.name
    return [name, json.loads(json.dumps(engine.options, default=plain))]


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:32]
