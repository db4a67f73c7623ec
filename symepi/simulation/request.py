"""A checked request to simulate, and the Dataset of its result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi._version import __version__
from symepi.codegen.kernel import COUNTS, Call, Progress
from symepi.codegen.method import Method, whole_number
from symepi.codegen.state import StateLayout
from symepi.errors import ModelError, Place, SimulationError, SymepiWarning
from symepi.language.scenarios import BASELINE
from symepi.language.system import Floats, Scenario
from symepi.model.model import Model, named_values, network_of, start_of, system_of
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
from symepi.simulation.dataset import labelled, run_coordinates
from symepi.simulation.draws import Draws, repeated
from symepi.simulation.engine import Engine, Result
from symepi.simulation.failures import explain
from symepi.simulation.late_start import warn_of_late_start, warn_of_long_first_period
from symepi.simulation.methods import RECORDS, reads_values
from symepi.simulation.outputs import make_engine, shown
from symepi.simulation.restart import Keeping, Restart, Resumption
from symepi.simulation.scenarios import read_choice, settings_of

if TYPE_CHECKING:
    import xarray

_INTERNAL_SETTINGS = ("follows_scales", "stiff_steps", "projects")


@dataclass(frozen=True)
class Request:
    """`runs` is None for a single run that was not asked for as an ensemble or a sweep.

    Each row of the `setting` serves `repeats` runs. A baseline holds the requests of the other
    `scenarios`, which is None if none were asked for.
    """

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
    repeats: int = 1
    draws: Draws = field(default_factory=Draws)
    scenarios: Mapping[str, Request] | None = None

    def rows(self, first: int = 0, count: int | None = None) -> Overrides:
        """The setting of all runs, or of `count` of them from `first` on."""
        return repeated(self.setting, self.repeats, first, count or self.runs or 1)

    def part_way(self, before: float, share: float) -> Request:
        """The same, as a `share` of the whole work's progress."""
        progress = self.progress
        if progress is None:
            return self
        return replace(self, progress=lambda done: progress(min(1.0, before + share * done)))

    def call(self, first: int = 0, count: int | None = None) -> Call:
        """The call for all runs, or for `count` of them from `first` on."""
        count = (self.runs or 1) - first if count is None else count
        p, x, resumed = self._vectors(first, count)
        key = stream_key(self.seed, self.start if self.restart else None)
        settings = self._settings_of_all_runs if count < (self.runs or 1) else None
        shared = (self.threads, self.progress, settings, resumed, self.keeping is not None)
        return Call(self.times, p, x, count, self.start, first, key, *shared)

    def _vectors(self, first: int, count: int) -> tuple[Floats, Floats, Floats | None]:
        setting = self.rows(first, count)
        if self.restart is None:
            return *setting.vectors(self.start), None
        p, x = setting.vectors(self.restart.first_start)
        states = self.restart.part(first, count).states
        x = states[:, StateLayout(self.engine.method).state][:, : x.shape[-1]]
        return p, np.ascontiguousarray(x), states

    @cached_property
    def _settings_of_all_runs(self) -> dict[str, float]:
        """So that a result does not depend on how its runs were cut into calls."""
        method = self.engine.method
        if type(method).settings_for is Method.settings_for:
            return {}
        p, x, _ = self._vectors(0, (self.runs or 1) if method.reads_values else 1)
        return method.settings_for(p, x, self.start, self.times[-1])

    def attributes(
        self, methods: tuple[str, ...], settings: Mapping[str, float], counts: Floats
    ) -> dict[str, Any]:
        """`counts` are the method's counters, summed over the runs."""
        method = self.engine.method
        attributes: dict[str, Any] = {"method": ", ".join(methods)}
        if name := method.network.system.name:
            attributes["model"] = name
        if self.seed is not None or self.draws.seed is not None:
            attributes["seed"] = self.draws.seed if self.seed is None else self.seed
        if self.draws.count:
            attributes["draws"] = self.draws.count
        if simulated := [n for n in shown(self.engine) if n in method.network.system.observations]:
            attributes["observations"] = ", ".join(simulated)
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
            kept = (self.engine, self.rows(), self.seed, float(self.times[-1]), outcome)
            attributes[ATTRIBUTE] = self.keeping.checkpoint(*kept).text()
        dataset = labelled(
            method.network.system,
            shown(self.engine),
            outcome.values if self.runs is not None else outcome.values[0],
            coordinates,
            attributes,
            run_coordinates(self.setting, shown(self.engine), self.repeats, self.draws.count > 0),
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
    scenarios: Any = None,
    draws: Any = None,
    repeats: Any = None,
    **options: Any,
) -> Request:
    """Check the arguments of `simulate`. `options` go to the method."""
    origin, resumption = system_of(model).origin, None
    start = first_start = read_start(start, origin)
    derives_q = options.get("q") is None
    drawing, parameters = Draws.read(draws, parameters)
    repeats = None if repeats is None else whole_number(repeats, "repeats")
    chosen = read_choice(model, scenarios)
    _check_restarts(resume is not None, resumable is True, drawing, repeats, chosen)
    if resume is not None:
        resumption = Resumption(read_checkpoint(resume), model, parameters, initial)
        method, options = resumption.method(None if method is AUTO else method, options)
        derives_q &= resumption.notes["derives_q"]
        parameters, initial = resumption.parameters, resumption.initial
        outputs = resumption.notes["outputs"] if outputs is None else outputs
        runs, first_start = resumption.runs(runs), resumption.first_start
        start = resumption.start(start, read_times(times, -math.inf, origin)[0])
    if not isinstance(on_failure, str) or on_failure not in ("raise", "nan"):
        raise ModelError('expected "raise" or "nan"', Place(("on_failure",)))
    if progress is not None and not callable(progress):
        raise ModelError("expected a function of the share that is done", Place(("progress",)))
    if not isinstance(resumable, bool | np.bool_):
        raise ModelError("expected True or False", Place(("resumable",)))
    setting = resolve(drawing.opened(model), parameters, initial, redeclare=reads_values(method))
    if drawing.count:
        is_stochastic = str(method) in RECORDS and RECORDS[method].family.stochastic
        is_whole = is_stochastic and not (options.get("size") or system_of(model).size)
        drawing, setting = drawing.seeded(seed, is_whole).applied(setting, start)
    settings = {BASELINE: setting}
    if chosen is not None:
        settings = settings_of(setting, chosen, drawing, start)
        outputs = outputs if outputs is not None else network_of(model).outputs
    if drawing.count and not any(own.swept for own in settings.values()):
        remedy = "Give one, as in beta = { value = 0.3, range = [0.2, 0.4] }."
        raise ModelError(
            "no value with a range or a prior is left to draw", Place(("draws",)), remedy
        )
    engines = {name: make_engine(s.model, method, outputs, options) for name, s in settings.items()}
    engine = engines[BASELINE]
    count, is_random = _count(runs, repeats, setting.runs), engine.method.is_random
    if seed is None and resumption and is_random:
        seed = resumption.notes["seed"]
    if drawing.count:
        seed = drawing.seed if is_random else None
    seed = read_seed(seed, "auto" if engine.is_auto else engine.method.name, is_random)
    if (count or 1) > (setting.runs or 1) and not is_random and not resumption:
        alike = f"{count} runs" if setting.runs is None else f"{repeats} repeats"
        message = f"the method is deterministic, so all {alike} are the same"
        warnings.warn(f'{message}; for random ones, use method="ssa"', SymepiWarning, stacklevel=3)
    if not resumption and start > 0 and system_of(model).events:
        has_state = bool(named_values(model, "initial", initial))
        warn_of_late_start(setting.model, *setting.vectors(start), start, has_state, stacklevel=3)
    keeping = None
    if resumable:
        replaced = named_values(model, "parameters", parameters) | named_values(
            model, "initial", initial
        )
        layout = start_of(setting.model).layout
        for name in setting.swept if drawing.count else ():
            if name in layout.tables or layout.support(name) is not None:
                cause = f"a checkpoint cannot hold the draws of the table '{name}'"
                raise ModelError(cause, Place(("resumable",)), "Run the whole span in one call.")
        keeping = Keeping(model, tuple(replaced | setting.given), first_start, derives_q)
    times = read_times(times, start, origin)
    if len(engine.network.period_counters):
        warn_of_long_first_period(times, start, stacklevel=3)
    threads = None if threads is None else whole_number(threads, "threads")

    def request(name: str, others: Mapping[str, Request] | None = None) -> Request:
        restart = None
        if resumption:
            changed = None if chosen is None else chosen[name].parameters if name in chosen else ()
            restart = resumption.restart(engines[name], count or 1, seed, changed)
        shared = (times, start, count, seed, threads, progress, on_failure == "nan")
        own = (restart, keeping, repeats or 1, drawing, others)
        return Request(engines[name], settings[name], *shared, *own)

    return request(BASELINE, None if chosen is None else {name: request(name) for name in chosen})


def _count(runs: Any, repeats: int | None, points: int | None) -> int | None:
    if repeats is None:
        return read_runs(runs, points)
    count = (points or 1) * repeats
    if runs is not None and whole_number(runs, "runs") != count:
        cause = f"{runs} runs were asked for, but the repeats make {count}"
        raise ModelError(cause, Place(("runs",)), "Leave out runs.")
    return count


def _check_restarts(
    resumes: bool,
    is_resumable: bool,
    draws: Draws,
    repeats: int | None,
    scenarios: Mapping[str, Scenario] | None,
) -> None:
    if resumes and (draws.count or repeats):
        cause = "resumed runs keep the draws and repeats that they began with"
        raise ModelError(cause, Place(("resume",)), "Leave out draws, repeats and any posterior.")
    if is_resumable and scenarios is not None:
        remedy = "Run the shared past as resumable, and then the scenarios with resume."
        raise ModelError("scenarios cannot be made resumable", Place(("resumable",)), remedy)
    for scenario in (scenarios or {}).values():
        if resumes and scenario.initial:
            cause = "this scenario sets initial values, which a resumed run has left behind"
            raise ModelError(cause, Place(("scenarios", scenario.name)), "Use an event instead.")
