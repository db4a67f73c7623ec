"""A checked request to simulate, and the Dataset of its result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi._version import __version__
from symepi.codegen.kernel import COUNTS, Call, Progress
from symepi.errors import SimulationError, SymepiWarning
from symepi.model.overrides import Setting
from symepi.model.system import Floats
from symepi.simulation.arguments import stream_key
from symepi.simulation.dataset import labelled, sweep_coordinates
from symepi.simulation.engine import Engine, Result
from symepi.simulation.failures import explain

if TYPE_CHECKING:
    import xarray

_INTERNAL_SETTINGS = ("stiff_steps",)


@dataclass(frozen=True)
class Request:
    """`runs` is None for a single run that was not asked for as an ensemble or a sweep."""

    engine: Engine
    setting: Setting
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
        key = stream_key(self.seed)
        return Call(self.times, p, x, count, self.start, first, key, self.threads, self.progress)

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

    def dataset(self, call: Call, result: Result) -> xarray.Dataset:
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
        )
        if outcome.failure is not None:
            error = explain(method, call, outcome)
            if not isinstance(error, SimulationError):
                raise error
            if not self.keep_failures:
                error.result = dataset
                raise error
            warnings.warn(f"{error}\nFailed runs hold NaN from then on.", SymepiWarning, stacklevel=3)
        method.review(counts)
        return dataset
