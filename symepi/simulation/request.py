"""A checked request to simulate, and the Dataset of its result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi._version import __version__
from symepi.codegen.kernel import COUNTS, Call, Progress
from symepi.codegen.method import whole_number
from symepi.codegen.state import StateLayout
from symepi.errors import ModelError, Place, SimulationError, SymepiWarning
from symepi.language.system import Floats
from symepi.model.model import Model, named_values, system_of
from symepi.model.overrides import Overrides, resolve
from symepi.simulation.arguments import (
    AUTO,
    read_runs,
    read_seed,
    read_start,
    read_times,
    stream_key,
)
from symepi.simulation.checkpoint import ATTRIBUTE, read_checkpoint
from symepi.simulation.dataset import labelled, sweep_coordinates
from symepi.simulation.engine import Engine, Result
from symepi.simulation.failures import explain
from symepi.simulation.late_start import warn_of_late_start
from symepi.simulation.methods import reads_values
from symepi.simulation.restart import Keeping, Restart, Resumption

if TYPE_CHECKING:
    import xarray

_INTERNAL_SETTINGS = ("follows_scales", "stiff_steps", "projects")


@dataclass(frozen=True)
class Request:
    """`runs` is None for a single run that was not asked for as an ensemble or a sweep."""

    engine: Engine
    setting: Overrides
    times: Floats
    start: float
    runs: int | None
    seed: int | None
    threads: int | None
    progress: Progress | None
    keep_failures: bool
    restart: Restart | None = None
    keeping: Keeping | None = None

    def call(self, first: int = 0, count: int | None = None) -> Call:
        """The call for all runs, or for `count` of them from `first` on."""
        count = (self.runs or 1) - first if count is None else count
        p, x, resumed = self._vectors(first, count)
        key = stream_key(self.seed, self.start if self.restart else None)
        settings = self._settings_of_all_runs if count < (self.runs or 1) else None
        shared = (self.threads, self.progress, settings, resumed, self.keeping is not None)
        return Call(self.times, p, x, count, self.start, first, key, *shared)

    def _vectors(self, first: int, count: int) -> tuple[Floats, Floats, Floats | None]:
        setting = self.setting.part(first, count)
        if self.restart is None:
            return *setting.vectors(self.start), None
        p, x = setting.vectors(self.restart.first_start)
        states = self.restart.part(first, count).states
        x = states[:, StateLayout(self.engine.method).state][:, : x.shape[-1]]
        return p, np.ascontiguousarray(x), states

    @cached_property
    def _settings_of_all_runs(self) -> dict[str, float]:
        """So that a result does not depend on how its runs were cut into calls."""
        p, x, _ = self._vectors(0, self.runs or 1)
        return self.engine.method.settings_for(p, x, self.start, self.times[-1])

    def attributes(
        self, methods: tuple[str, ...], settings: Mapping[str, float], counts: Floats
    ) -> dict[str, Any]:
        """`counts` are the method's counters, summed over the runs."""
        method = self.engine.method
        attributes: dict[str, Any] = {"method": ", ".join(methods)}
        if name := method.network.system.name:
            attributes["model"] = name
        if self.seed is not None:
            attributes["seed"] = self.seed
        hidden = {*_INTERNAL_SETTINGS, *(() if method.network.scaled else ("size",))}
        attributes |= {key: float(value) for key, value in settings.items() if key not in hidden}
        attributes |= method.notes()
        totals = zip(method.counts, counts, strict=True)
        attributes |= {key: int(count) for key, count in totals if not key.startswith("_")}
        return attributes | {"version": __version__}

    def dataset(self, call: Call, result: Result, container: Any = None) -> xarray.Dataset:
        """Raises if a run failed, unless failures are to be kept as NaN."""
        outcome, method = result.outcome, self.engine.method
        counts = outcome.report[:, COUNTS:]
        coordinates: dict[str, Any] = {"time": self.times}
        if self.runs is not None:
            coordinates = {"run": np.arange(self.runs)} | coordinates
        attributes = self.attributes(result.methods, outcome.settings, counts.sum(axis=0))
        attributes |= method.remarks(counts)
        if self.keeping:
            kept = (self.engine, self.setting, self.seed, float(self.times[-1]), outcome)
            attributes[ATTRIBUTE] = self.keeping.checkpoint(*kept).text()
        dataset = labelled(
            method.network.system,
            method.network.outputs,
            outcome.values if self.runs is not None else outcome.values[0],
            coordinates,
            attributes,
            sweep_coordinates(self.setting, method.network.outputs),
            container,
        )
        if outcome.failure is not None:
            error = explain(method, call, outcome)
            if not isinstance(error, SimulationError):
                raise error
            if not self.keep_failures:
                error.result = dataset
                raise error
            warnings.warn(
                f"{error}\nFailed runs hold NaN from then on.", SymepiWarning, stacklevel=3
            )
        method.review(counts)
        return dataset


def make_request(
    model: Model,
    times: Any,
    /,
    *,
    method: Any = AUTO,
    parameters: Any = None,
    initial: Any = None,
    outputs: Any = None,
    start: Any = 0,
    runs: Any = None,
    seed: Any = None,
    threads: Any = None,
    progress: Any = None,
    on_failure: Any = "raise",
    resumable: Any = False,
    resume: Any = None,
    **options: Any,
) -> Request:
    """Check the arguments of `simulate`. `options` go to the method."""
    origin, resumption = system_of(model).origin, None
    start = first_start = read_start(start, origin)
    derives_q = options.get("q") is None
    if resume is not None:
        resumption = Resumption(read_checkpoint(resume), model, parameters, initial)
        method, options = resumption.method(None if method is AUTO else method, options)
        derives_q &= resumption.notes["derives_q"]
        parameters, initial = resumption.parameters, resumption.initial
        outputs = resumption.notes["outputs"] if outputs is None else outputs
        runs, first_start = resumption.runs(runs), resumption.first_start
        start = resumption.start(start, read_times(times, -math.inf, origin)[0])
    setting = resolve(model, parameters, initial, redeclare=reads_values(method))
    engine = Engine(setting.model, method, outputs, options)
    if not isinstance(on_failure, str) or on_failure not in ("raise", "nan"):
        raise ModelError('expected "raise" or "nan"', Place(("on_failure",)))
    if progress is not None and not callable(progress):
        raise ModelError("expected a function of the share that is done", Place(("progress",)))
    if not isinstance(resumable, bool | np.bool_):
        raise ModelError("expected True or False", Place(("resumable",)))
    count, is_random = read_runs(runs, setting.runs), engine.method.is_random
    if seed is None and resumption and is_random:
        seed = resumption.notes["seed"]
    seed = read_seed(seed, "auto" if engine.is_auto else engine.method.name, is_random)
    if (count or 1) > 1 and setting.runs is None and not is_random and not resumption:
        message = f"the method is deterministic, so all {count} runs are the same"
        warnings.warn(f'{message}; for random ones, use method="ssa"', SymepiWarning, stacklevel=3)
    if not resumption and start > 0 and system_of(model).events:
        has_state = bool(named_values(model, "initial", initial))
        warn_of_late_start(setting.model, *setting.vectors(start), start, has_state, stacklevel=3)
    keeping = None
    if resumable:
        replaced = named_values(model, "parameters", parameters) | named_values(
            model, "initial", initial
        )
        keeping = Keeping(model, tuple(replaced), first_start, derives_q)
    return Request(
        engine,
        setting,
        read_times(times, start, origin),
        start,
        count,
        seed,
        None if threads is None else whole_number(threads, "threads"),
        progress,
        on_failure == "nan",
        resumption.restart(engine, count or 1, seed) if resumption else None,
        keeping,
    )
