"""A method's compiled kernel, and the threads that run it."""

from __future__ import annotations

import enum
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.compile import Recipe, compile_kernel
from symepi.codegen.lowering import Lowering
from symepi.codegen.method import ALONG_STRATA, WIDEST, Method
from symepi.codegen.state import PENDING, StateLayout
from symepi.codegen.tables import graph_tables, is_real, pack, shared_tables
from symepi.language.system import Floats
from symepi.model.model import start_of

Progress = Callable[[float], object]


class Status(enum.IntEnum):
    """How a run ended. Kernels know these by the same names."""

    OK = 0
    BAD_START = enum.auto()
    BAD_RATE = enum.auto()
    BAD_OUTPUT = enum.auto()
    BAD_EVENT = enum.auto()
    EVENT_LOOP = enum.auto()
    STEP_LIMIT = enum.auto()
    STEP_UNDERFLOW = enum.auto()
    NO_SERIES = enum.auto()
    STIFF = enum.auto()
    COUNT_OVERFLOW = enum.auto()
    NO_CONVERGENCE = enum.auto()
    BAD_DELAY = enum.auto()
    QUEUE_FULL = enum.auto()
    FAILED_BEFORE = enum.auto()
    UNSEEDED_TIE = enum.auto()
    NO_MOTION = enum.auto()
    DRIFT = enum.auto()


# The columns of a report; the method's counters follow.
STATUS, REACHED, DETAIL, COUNTS = range(4)
# The words that the threads of one call share.
_NEXT_RUN, _FINISHED, _STOP, _FIRST_RUN, _KEY = range(5)
_LARGEST_BOUND_RESULT = 2**23
_USUAL_PENDING = 8


class Call(NamedTuple):
    """Runs `first_run` and on. `p` and `x` hold one row for all of them, or a row for each.

    `x` holds the compartments alone, and `key` is four 64-bit words that seed the streams.
    `settings`, if given, stand in for the method's `settings_for` this call.
    The runs go on from the rows `resumed`, if given, and with `keeps_states` the outcome has such
    rows: see `StateLayout`.
    """

    times: Floats
    p: Floats
    x: Floats
    runs: int
    start: float = 0.0
    first_run: int = 0
    key: NDArray[np.uint64] | None = None
    threads: int | None = None
    progress: Progress | None = None
    settings: dict[str, float] | None = None
    resumed: Floats | None = None
    keeps_states: bool = False


class Outcome(NamedTuple):
    """`values[run, time, output]`; `failure` is the first failed run, with its last `x` and `p`."""

    values: Floats
    report: Floats
    failure: tuple[int, bytes, bytes] | None
    settings: dict[str, float]
    states: Floats | None = None


class Kernel:
    def __init__(self, method: Method, lanes: int) -> None:
        self.method, self.lanes = method, lanes
        network = method.network
        self.tables = (
            shared_tables(network, start_of(method.model), method.kept_words()) | method.tables()
        )
        self.settings = {"start": 0.0} | method.settings()
        indices = graph_tables(network, by_element=method.stochastic)
        self.integers, self.reals = pack(self.tables, indices)
        self._setting_values = np.array(list(self.settings.values()), dtype=float)
        self._width = len(network.output_states)
        self._entry: Any = None

    def recipe(self) -> Recipe:
        method, along_strata = self.method, self.lanes == ALONG_STRATA
        interface = {
            "method": method.kernel_name,
            "lanes": WIDEST if along_strata else self.lanes,
            "along_strata": along_strata,
            "stochastic": method.stochastic,
            "scaled": method.network.scaled,
            "tables": {name: is_real(table) for name, table in self.tables.items()},
            "settings": list(self.settings),
            "counts": method.counts,
        }

        def lower() -> dict[str, Any]:
            lowering = Lowering(method.dynamics, along_strata)
            own = method.lower(lowering)
            return {**interface, "statuses": list(Status), **own, **lowering.shared_context()}

        structure = (method.dynamics.fingerprint, method.variant(), interface)
        return Recipe(method.kernel_name, method.template, structure, lower, method.flags())

    def compile(self) -> None:
        self._entry = self._entry or compile_kernel(self.recipe()).run

    def run(self, call: Call, room: float = _USUAL_PENDING) -> Outcome:
        """Kept states have `room` for pending events, or else as much as proves necessary."""
        if self._entry is None:
            self.compile()
        values = np.empty((call.runs, len(call.times), self._width))
        report = np.zeros((call.runs, COUNTS + len(self.method.counts)))
        control = np.zeros(_KEY + 4, dtype=np.uint64)
        if call.key is not None:
            control[_FIRST_RUN], control[_KEY:] = call.first_run, call.key
        settings, numbers = self.settings, self._setting_values
        own = call.settings
        if own is None:
            own = self.method.settings_for(call.p, call.x, call.start, call.times[-1])
        if own or call.start:
            settings = settings | own | {"start": call.start}
            numbers = np.array(list(settings.values()), dtype=float)
        arrays = (call.times, call.p, call.x, numbers, self.integers, self.reals)
        states = None
        if call.keeps_states:
            layout = StateLayout(self.method)
            states = np.zeros((call.runs, layout.words(room)))
        failure = _Team(self._entry, (*arrays, values, report, control), call, states).run()
        if states is not None:
            if (pending := states[:, PENDING].max()) > room:
                return self.run(call, pending)
            states = np.ascontiguousarray(states[:, : layout.words(pending)])
        return Outcome(values, report, failure, settings, states)

    def bound_to(self, p: Floats, x: Floats) -> Callable[[Floats, float], Floats | None]:
        """One deterministic run from whatever `p` and `x` then hold, given its times and its start.

        All but the result is allocated once, so it serves one thread. It gives None on any trouble.
        """
        self.compile()
        method, entry, width, empty = self.method, self._entry, self._width, np.empty
        report = np.zeros((1, COUNTS + len(method.counts)))
        arrays = (p, x, self._setting_values.copy(), self.integers, self.reals, report)
        own_p, own_x, numbers, integers, reals, own_report = (array.data for array in arrays)
        control = np.zeros(_KEY + 4, dtype=np.uint64).data
        family = type(method)
        has_hooks = (family.settings_for, family.review) != (Method.settings_for, Method.review)
        most_times = _LARGEST_BOUND_RESULT // max(width, 1)

        def run(times: Floats, start: float) -> Floats | None:
            if not 0 < (count := len(times)) <= most_times:
                return None
            if has_hooks:
                settings = self.settings | method.settings_for(p, x, start, times[-1])
                arrays[2][:] = list(settings.values())
            values = empty((1, count, width))
            numbers[0], control[_NEXT_RUN] = start, 0  # type: ignore[call-overload]
            try:
                if entry(
                    times, own_p, own_x, numbers, integers, reals, values, own_report, control, None
                ):
                    return None
            except ValueError:
                return None
            if has_hooks:
                method.review(report[:, COUNTS:])
            return values

        return run


def default_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Team:
    """Threads that take runs from one queue. Helpers start only once a call proves long."""

    def __init__(self, entry: Any, arrays: tuple[Any, ...], call: Call, kept: Any) -> None:
        self.entry, self.arrays, self.call = entry, arrays, call
        self.states = call.resumed, kept
        self.helpers: list[threading.Thread] | None = None
        self.results: list[Any] = []

    def run(self) -> tuple[int, bytes, bytes] | None:
        try:
            failure = self.entry(*self.arrays, self.poll, *self.states)
            if not self.helpers:
                return failure  # type: ignore[no-any-return]
            for helper in self.helpers:
                while helper.is_alive():
                    helper.join(0.05)
                    self.poll(0.0)
        except BaseException:
            self.arrays[-1][_STOP] = 1
            for helper in self.helpers or ():
                helper.join()
            raise
        for result in self.results:
            if isinstance(result, BaseException):
                raise result
        return min(filter(None, [failure, *self.results]), default=None)

    def poll(self, under_way: float) -> None:
        """Called from the kernel, with how much of its unfinished runs this thread has done."""
        call, control = self.call, self.arrays[-1]
        if self.helpers is None:
            self.helpers = []
            waiting = call.runs - int(control[_NEXT_RUN])
            for _ in range(min((call.threads or default_threads()) - 1, waiting)):
                helper = threading.Thread(target=self.help, daemon=True)
                helper.start()
                self.helpers.append(helper)
        if call.progress:
            call.progress(min(1.0, (int(control[_FINISHED]) + under_way) / call.runs))

    def help(self) -> None:
        try:
            self.results.append(self.entry(*self.arrays, None, *self.states))
        except MemoryError as error:
            self.results.append(error)
