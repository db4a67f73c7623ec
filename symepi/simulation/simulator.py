"""symepi.Simulator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symepi.codegen.kernel import COUNTS, Call
from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, SimulationError, listing, shorten
from symepi.language.system import Floats
from symepi.model.model import Model, start_of, system_of
from symepi.simulation.arguments import (
    check_memory,
    read_runs,
    read_seed,
    read_start,
    read_times,
    stream_key,
)
from symepi.simulation.engine import Engine
from symepi.simulation.failures import explain, output_names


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
        self._start_time = read_start(options.pop("start", 0), system_of(model).origin)
        threads = options.pop("threads", None)
        self._threads = None if threads is None else whole_number(threads, "threads")
        self._engine = Engine(model, method, outputs, options)
        self._start = start = start_of(model)
        layout, system = start.layout, start.system
        self._p, self._x = start.values(self._start_time)
        free = [n for n in system.parameters if n not in start.tied and n not in layout.tables]
        slots = np.arange(layout.parameter_count)
        self._free = np.concatenate([slots[:0], *(slots[layout.blocks[n].slots] for n in free)])
        self._tied_beside_initial = bool(start.tied - system.compartments.keys())
        self.parameter_names = tuple(e for name in free for e in layout.entry_names(name))
        self.state_names = tuple(e for n in system.compartments for e in layout.entry_names(n))
        self.output_names = tuple(output_names(self._engine.network))
        self._engine.kernel(1)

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
    ) -> Floats:
        """`parameters` and `initial` each hold one row, or a row for each run."""
        engine, p, x, sweep = self._engine, self._p, self._x, None
        if parameters is not None or initial is not None:
            p, x, sweep = self._vectors(parameters, initial)
        count = read_runs(runs, sweep) or 1
        method = engine.method
        key = stream_key(read_seed(seed, method.name, method.stochastic, bits=63))
        # The kernel checks the times itself, which is much quicker.
        is_plain = type(times) is np.ndarray and times.dtype == float and times.ndim == 1
        if not (is_plain and len(times) and times.flags.c_contiguous):
            times = read_times(times, self._start_time, self._start.system.origin)
        check_memory(count * (len(times) * len(self.output_names) + COUNTS), "Ask for fewer runs.")
        call = Call(times, p, x, count, self._start_time, 0, key, self._threads)
        try:
            outcome = engine.run(call).outcome
        except ValueError:
            read_times(times, self._start_time)
            raise
        if outcome.failure is not None:
            error = explain(method, call, outcome)
            if isinstance(error, SimulationError):
                error.result = outcome.values
            raise error
        method.review(outcome.report[:, COUNTS:])
        return outcome.values

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, self._recipe

    def _vectors(self, parameters: Any, initial: Any) -> tuple[Floats, Floats, int | None]:
        sweep = None
        if parameters is not None:
            parameters = _rows(parameters, self.parameter_names, "parameters")
            sweep = len(parameters) if parameters.ndim > 1 else None
        if initial is not None:
            initial = _rows(initial, self.state_names, "initial")
            if initial.ndim > 1:
                if sweep not in (None, len(initial)):
                    cause = f"there are {len(initial)} rows, but {sweep} of parameters"
                    raise ModelError(cause, Place(("initial",)))
                sweep = len(initial)
        p, x = (v.copy() if sweep is None else np.tile(v, (sweep, 1)) for v in (self._p, self._x))
        if parameters is not None:
            p.T[self._free] = parameters.T if parameters.ndim == p.ndim else parameters[:, None]
        if initial is not None:
            x[...] = initial
        if self._start.tied and (initial is None or self._tied_beside_initial):
            fixed = () if initial is None else self._start.system.compartments
            self._start.retie(p, x, self._start_time, fixed)
        return p, x, sweep


def _restored(model: Model, method: Any, outputs: Any, options: Mapping[str, Any]) -> Simulator:
    return Simulator(model, method, outputs, **options)


def _rows(values: Any, names: tuple[str, ...], argument: str) -> Floats:
    try:
        rows = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        rows = np.zeros(())
    if (
        rows.ndim not in (1, 2)
        or rows.shape[-1] != len(names)
        or (rows.ndim == 2 and not len(rows))
    ):
        raise ModelError(
            f"expected {len(names)} numbers, or a row of them for each run, "
            f"not {shorten(repr(values))}",
            Place((argument,)),
            f"The order is {listing(names, 20)}.",
        )
    return rows
