"""symepi.Simulator."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from symepi.codegen.kernel import COUNTS, Call
from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, SimulationError
from symepi.language.system import Floats
from symepi.language.values import is_list
from symepi.model.model import Model, start_of, system_of
from symepi.simulation.arguments import (
    check_memory,
    read_runs,
    read_seed,
    read_start,
    read_times,
    stream_key,
)
from symepi.simulation.derivatives import Derivatives
from symepi.simulation.engine import Engine
from symepi.simulation.failures import explain, output_names
from symepi.simulation.late_start import warn_of_late_start
from symepi.simulation.rows import Rows

_ARRAY, _DOUBLE = np.ndarray, np.dtype(float)
# One run, from times, parameters, initial values and a start. None if it fails.
_LoneRun = Callable[[Any, Any, Any, float], Floats | None]


class Simulator:
    """A compiled simulator for inner loops: flat arrays in, an array [run, time, output] out.

    `parameter_names` are the parameters with values of their own; those defined by others follow
    them. `options` are `start`, `threads` and the method's own, as for `simulate`.
    """

    def __init__(
        self,
        model: Model,
        method: Any = "auto",
        outputs: Sequence[str] | str | None = None,
        **options: Any,
    ) -> None:
        self._recipe = (model, method, outputs, dict(options))
        self._origin = system_of(model).origin
        self._start_time = read_start(options.pop("start", 0), self._origin)
        threads = options.pop("threads", None)
        self._threads = None if threads is None else whole_number(threads, "threads")
        self._engine = Engine(model, method, outputs, options)
        self._start = start = start_of(model)
        layout, system = start.layout, start.system
        self._p, self._x = start.values(self._start_time)
        free = [n for n in system.parameters if n not in start.tied and n not in layout.tables]
        slots = np.arange(layout.parameter_count)
        self._free = np.concatenate([slots[:0], *(slots[layout.blocks[n].slots] for n in free)])
        self._parameters = Rows(layout, free, "parameters")
        self._initial = Rows(layout, system.compartments, "initial")
        self.parameter_names = self._parameters.entries
        self.state_names = self._initial.entries
        self.output_names = tuple(output_names(self._engine.network))
        self._engine.kernel(1)
        self._is_random = self._engine.method.is_random
        # A call takes one and puts it back, so that threads never share their buffers.
        self._idle: list[_LoneRun] = []
        self._derivatives: dict[tuple[str, ...] | None, Derivatives] = {}
        warn_of_late_start(model, self._p, self._x, self._start_time, False, 2)

    @property
    def parameters(self) -> Floats:
        """The model's own values, ordered as `parameter_names`."""
        return np.take(self._p, self._free)

    @property
    def initial(self) -> Floats:
        """The model's own initial state, ordered as `state_names`."""
        return self._x.copy()

    def __call__(
        self,
        times: Any,
        parameters: Any = None,
        initial: Any = None,
        runs: int | None = None,
        seed: int | None = None,
        start: Any = None,
    ) -> Floats:
        """`parameters` and `initial` each hold one row, or a row for each run.

        Where they carry labels, these are matched by name. `start` replaces the simulator's own.
        """
        start = self._start_time if start is None else self._own_start(start, parameters, initial)
        if runs is None and seed is None and not self._is_random:
            try:
                run = self._idle.pop()
            except IndexError:
                run = self._lone_run()
            values = run(times, parameters, initial, start)
            self._idle.append(run)
            if values is not None:
                return values
        parameters = None if parameters is None else self._parameters.read(parameters)
        initial = None if initial is None else self._initial.read(initial)
        method = self._engine.method
        key = stream_key(read_seed(seed, method.name, self._is_random, bits=63))
        call = self._call(times, parameters, initial, runs, start, key)
        outcome = self._engine.run(call).outcome
        if outcome.failure is not None:
            error = explain(method, call, outcome)
            if isinstance(error, SimulationError):
                error.result = outcome.values
            raise error
        method.review(outcome.report[:, COUNTS:])
        return outcome.values

    def derivatives(
        self,
        times: Any,
        parameters: Any = None,
        initial: Any = None,
        *,
        by: Sequence[str] | str | None = None,
        start: Any = None,
    ) -> tuple[Floats, Floats]:
        """The outputs [run, time, output], and their derivatives [run, by, time, output].

        `by` is as for `sensitivities`, and by default is `parameter_names`.
        """
        key = None if by is None else tuple(map(str, by if is_list(by) else [by]))
        if key not in self._derivatives:
            model, method, outputs, _ = self._recipe
            self._derivatives[key] = Derivatives(model, key, method, outputs, self._engine.options)
        start = self._start_time if start is None else self._own_start(start, parameters, initial)
        parameters = None if parameters is None else self._parameters.read(parameters)
        initial = None if initial is None else self._initial.read(initial)
        call = self._call(times, parameters, initial, None, start)
        return self._derivatives[key](call, () if initial is None else self._initial.names)[:2]

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, self._recipe

    def _own_start(self, start: Any, parameters: Any, initial: Any) -> float:
        time = read_start(start, self._origin)
        if time > 0 and self._start.system.events:
            parameters = None if parameters is None else self._parameters.read(parameters)
            initial = None if initial is None else self._initial.read(initial)
            call = self._call([time], parameters, initial, None, time)
            warn_of_late_start(self._engine.model, call.p, call.x, time, initial is not None, 3)
        return time

    def _lone_run(self) -> _LoneRun:
        """Binds all that stays the same from call to call. Trouble is left to the general path."""
        p, x, own_p, own_x, free = self._p.copy(), self._x.copy(), self._p, self._x, self._free
        p_view, x_view, names, retie = p.data, x.data, self._initial.names, self._start.retie
        is_block = len(free) and free[-1] - free[0] == len(free) - 1
        block = p[free[0] : free[-1] + 1].data if is_block else None
        tie = self._start.scalar_ties(()) or (lambda _, __, time: retie(p, x, time))
        run: Callable[[Floats, float], Floats | None] | None = None

        def lone(times: Any, parameters: Any, initial: Any, start: float) -> Floats | None:
            nonlocal run
            if not (type(times) is _ARRAY and times.dtype is _DOUBLE and times.ndim == 1):
                times = read_times(times, start, self._origin)
            if parameters is None:
                p[:] = own_p
            else:
                try:
                    # A memoryview takes only a plain array of its own type and shape.
                    block[:] = parameters  # type: ignore[index]
                except (TypeError, ValueError):
                    if (row := self._parameters.read(parameters)).ndim > 1:
                        return None
                    p[free] = row
            if initial is None:
                tie(p_view, x_view, start)
            elif (state := self._initial.read(initial)).ndim > 1:
                return None
            else:
                x[:] = state
                retie(p, x, start, names)
            # A simulator of sweeps alone never builds the kernel for one run.
            run = run or self._engine.kernel(1).bound_to(p, x)
            values = run(times, start)
            if initial is not None:
                x[:] = own_x
            return values

        return lone

    def _call(
        self, times: Any, parameters: Any, initial: Any, runs: Any, start: float, key: Any = None
    ) -> Call:
        sweeps = [len(rows) for rows in (parameters, initial) if rows is not None and rows.ndim > 1]
        if len(set(sweeps)) > 1:
            cause = f"there are {sweeps[1]} rows, but {sweeps[0]} of parameters"
            raise ModelError(cause, Place(("initial",)))
        count = read_runs(runs, sweeps[0] if sweeps else None) or 1
        times = read_times(times, start, self._origin)
        check_memory(count * (len(times) * len(self.output_names) + COUNTS), "Ask for fewer runs.")
        p, x = (np.tile(v, (count, 1)) if sweeps else v.copy() for v in (self._p, self._x))
        if parameters is not None:
            p[..., self._free] = parameters
        if initial is not None:
            x[...] = initial
        self._start.retie(p, x, start, () if initial is None else self._initial.names)
        return Call(times, p, x, count, start, 0, key, self._threads)


def _restored(model: Model, method: Any, outputs: Any, options: Mapping[str, Any]) -> Simulator:
    return Simulator(model, method, outputs, **options)
