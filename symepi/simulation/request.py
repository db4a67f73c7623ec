"""A checked request to simulate, and the Dataset of its result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi._version import __version__
from symepi.codegen.kernel import COUNTS, Call, Progress
from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, SimulationError, SymepiWarning
from symepi.language.system import Floats
from symepi.model.model import Model, system_of
from symepi.model.overrides import Overrides, resolve
from symepi.simulation.arguments import read_runs, read_seed, read_start, read_times, stream_key
from symepi.simulation.dataset import labelled, sweep_coordinates
from symepi.simulation.engine import Engine, Result
from symepi.simulation.failures import explain
from symepi.simulation.methods import reads_values

if TYPE_CHECKING:
    import xarray

_INTERNAL_SETTINGS = ("stiff_steps", "projects")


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

    def call(self, first: int = 0, count: int | None = None) -> Call:
        """The call for all runs, or for `count` of them from `first` on."""
        count = (self.runs or 1) - first if count is None else count
        p, x = self.setting.part(first, count).vectors(self.start)
        call = Call(self.times, p, x, count, self.start, first, stream_key(self.seed))
        settings = self._settings_of_all_runs if count < (self.runs or 1) else None
        return call._replace(threads=self.threads, progress=self.progress, settings=settings)

    @cached_property
    def _settings_of_all_runs(self) -> dict[str, float]:
        """So that a result does not depend on how its runs were cut into calls."""
        p, x = self.setting.vectors(self.start)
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
        attributes |= {key: int(count) for key, count in zip(method.counts, counts, strict=True)}
        return attributes | {"version": __version__}

    def dataset(self, call: Call, result: Result, container: Any = None) -> xarray.Dataset:
        """Raises if a run failed, unless failures are to be kept as NaN."""
        outcome, method = result.outcome, self.engine.method
        counts = outcome.report[:, COUNTS:]
        coordinates: dict[str, Any] = {"time": self.times}
        if self.runs is not None:
            coordinates = {"run": np.arange(self.runs)} | coordinates
        dataset = labelled(
            method.network.system,
            method.network.outputs,
            outcome.values if self.runs is not None else outcome.values[0],
            coordinates,
            self.attributes(result.methods, outcome.settings, counts.sum(axis=0)),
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
    method: Any = "auto",
    parameters: Any = None,
    initial: Any = None,
    outputs: Any = None,
    start: Any = 0,
    runs: Any = None,
    seed: Any = None,
    threads: Any = None,
    progress: Any = None,
    on_failure: Any = "raise",
    **options: Any,
) -> Request:
    """Check the arguments of `simulate`. `options` go to the method."""
    setting = resolve(model, parameters, initial, redeclare=reads_values(method))
    engine = Engine(setting.model, method, outputs, options)
    if not isinstance(on_failure, str) or on_failure not in ("raise", "nan"):
        raise ModelError('expected "raise" or "nan"', Place(("on_failure",)))
    if progress is not None and not callable(progress):
        raise ModelError("expected a function of the share that is done", Place(("progress",)))
    count = read_runs(runs, setting.runs)
    if (count or 1) > 1 and setting.runs is None and not engine.method.stochastic:
        message = f"the method is deterministic, so all {count} runs are the same"
        warnings.warn(f'{message}; for random ones, use method="ssa"', SymepiWarning, stacklevel=3)
    start = read_start(start, origin := system_of(model).origin)
    return Request(
        engine,
        setting,
        read_times(times, start, origin),
        start,
        count,
        read_seed(seed, "auto" if engine.is_auto else engine.method.name, engine.method.stochastic),
        None if threads is None else whole_number(threads, "threads"),
        progress,
        on_failure == "nan",
    )
