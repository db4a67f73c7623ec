"""symepi.simulate."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from symepi.codegen.kernel import COUNTS
from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place
from symepi.model.model import Model
from symepi.model.overrides import resolve
from symepi.simulation.arguments import check_memory, read_runs, read_seed, read_start, read_times
from symepi.simulation.engine import Engine
from symepi.simulation.request import Request

if TYPE_CHECKING:
    import xarray


class _Default(float):
    """A tolerance that the caller did not give, so that a method without one need not object."""


_RTOL, _ATOL = _Default(1e-8), _Default(1e-10)


def simulate(
    model: Model,
    times: Any,
    *,
    method: Any = "auto",
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | str | None = None,
    start: float = 0,
    step: float | None = None,
    rtol: float = _RTOL,
    atol: float = _ATOL,
    runs: int | None = None,
    seed: int | None = None,
    size: float | None = None,
    threads: int | None = None,
    client: Any = None,
    summary: Any = None,
    progress: Callable[[float], object] | None = None,
    on_failure: str = "raise",
    **options: Any,
) -> xarray.Dataset:
    """Simulate a model, and return its outputs at `times`.

    The Dataset has one variable for each output, with the dimensions `run` (for `runs=` or a
    sweep), `time` and the output's strata. `parameters` and `initial` replace values by name;
    a value with one more axis than its name has strata is a sweep. `outputs` names compartments,
    definitions, parameters or reactions, which give their cumulative counts.

    `summary` returns statistics over the runs instead of their paths, and `client` spreads the
    runs over a dask cluster. `progress` is called now and then with the share that is done.

    If a run fails, the others still finish, and a SimulationError carries them as `.result`;
    `on_failure="nan"` returns that result with a warning instead. Further keywords are the
    method's own options.
    """
    setting = resolve(model, parameters, initial)
    tolerances = {"rtol": rtol, "atol": atol}
    options |= {name: value for name, value in tolerances.items() if not isinstance(value, _Default)}
    engine = Engine(setting.model, method, outputs, options | {"step": step, "size": size})
    if not isinstance(on_failure, str) or on_failure not in ("raise", "nan"):
        raise ModelError('expected "raise" or "nan"', Place(("on_failure",)))
    if progress is not None and not callable(progress):
        raise ModelError("expected a function of the share that is done", Place(("progress",)))
    start = read_start(start)
    request = Request(
        engine,
        setting,
        read_times(times, start),
        start,
        read_runs(runs, setting.runs),
        read_seed(seed, "auto" if engine.is_auto else engine.method.name, engine.method.stochastic),
        None if threads is None else whole_number(threads, "threads"),
        progress,
        on_failure == "nan",
    )
    if summary is not None and summary is not False:
        from symepi.simulation.summary import summarize

        return summarize(request, summary, client)

    per_run = len(request.times) * len(engine.network.output_states) + COUNTS + len(engine.method.counts)
    remedy = "Ask for statistics with summary=True, or for fewer runs, times or outputs."
    check_memory((request.runs or 1) * per_run, remedy)
    call = request.call()
    if client is None:
        return request.dataset(call, engine.run(call))
    from symepi.simulation.cluster import run_on_cluster

    return request.dataset(call, run_on_cluster(request, client))
