"""symepi.simulate."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from symepi.codegen.kernel import COUNTS
from symepi.errors import ModelError, Place, SimulationError, SymepiError
from symepi.formats.results import Labelled
from symepi.language.scenarios import BASELINE
from symepi.model.model import Model
from symepi.simulation.arguments import AUTO, check_memory
from symepi.simulation.dataset import contained
from symepi.simulation.outputs import width_of
from symepi.simulation.request import Request, make_request
from symepi.simulation.scenarios import stacked

if TYPE_CHECKING:
    import xarray


class _Default(float):
    """A tolerance that the caller did not give, so that a method without one need not object."""


RTOL, ATOL = _Default(1e-8), _Default(1e-10)


def given_tolerances(rtol: float, atol: float) -> dict[str, float]:
    tolerances = {"rtol": rtol, "atol": atol}
    return {name: value for name, value in tolerances.items() if not isinstance(value, _Default)}


def simulate(
    model: Model,
    times: Any,
    *,
    method: Any = AUTO,
    parameters: Mapping[str, Any] | xarray.DataTree | None = None,
    initial: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | str | None = None,
    start: float = 0,
    step: float | None = None,
    rtol: float = RTOL,
    atol: float = ATOL,
    runs: int | None = None,
    seed: int | None = None,
    size: float | None = None,
    threads: int | None = None,
    client: Any = None,
    summary: Any = None,
    progress: Callable[[float], object] | None = None,
    on_failure: str = "raise",
    resumable: bool = False,
    resume: Any = None,
    scenarios: Any = None,
    draws: int | None = None,
    repeats: int | None = None,
    **options: Any,
) -> xarray.Dataset:
    """Simulate a model, and return its outputs at `times`.

    The Dataset has one variable for each output, with the dimensions `run` (for `runs=` or a
    sweep), `time` and the output's strata. `parameters` and `initial` replace values by name;
    a value with one more axis than its name has strata is a sweep. `outputs` names compartments,
    definitions, parameters or reactions, which give their cumulative counts; or `Rt`.

    `draws` samples the model's ranges and priors along `run`, and `parameters` may be a posterior.
    `repeats` runs each draw, or each point of a sweep, so many times. `scenarios` is True, a list
    of the model's, or a mapping like its file's. The dimension `scenario` then comes first, and
    starts with `baseline`. Scenarios share their draws and their random streams.

    `summary` returns statistics over the runs instead of their paths, and `client` spreads the
    runs over a dask cluster. `progress` is called now and then with the share that is done.

    A `resumable` result holds the whole state at its last time. Given as `resume`, it or its .nc
    file is run on from, with its own method, options, outputs and values unless others are given.

    If a run fails, the others still finish, and a SimulationError carries them as `.result`;
    `on_failure="nan"` returns that result with a warning instead. Further keywords are the
    method's own options.
    """
    request = make_request(
        model,
        times,
        method=method,
        parameters=parameters,
        initial=initial,
        outputs=outputs,
        start=start,
        step=step,
        runs=runs,
        seed=seed,
        size=size,
        threads=threads,
        progress=progress,
        on_failure=on_failure,
        resumable=resumable,
        resume=resume,
        scenarios=scenarios,
        draws=draws,
        repeats=repeats,
        **given_tolerances(rtol, atol),
        **options,
    )
    return run_request(request, summary, client)


def run_request(
    request: Request, summary: Any, client: Any, container: Any = None
) -> xarray.Dataset:
    """A `container` may stand in for the Dataset class, which spares the import of xarray."""
    is_summary = summary is not None and summary is not False
    if not is_summary:
        engine, copies = request.engine, 2 * len(request.scenarios or ()) + 1
        row = len(request.times) * width_of(engine) + COUNTS + len(engine.method.counts)
        remedy = "Ask for statistics with summary=True, or for fewer runs, times or outputs."
        check_memory(copies * (request.runs or 1) * row, remedy)
    if request.scenarios is not None:
        return _run_scenarios(request, summary, client, container)
    if is_summary:
        from symepi.simulation.summary import summarize

        if request.keeping:
            cause = "a summary keeps no runs, so none can be resumed"
            raise ModelError(cause, Place(("resumable",)), "Leave out summary for this piece.")
        return summarize(request, summary, client, container)

    call = request.call()
    if client is None:
        return request.dataset(call, request.engine.run(call), container)
    from symepi.simulation.cluster import run_on_cluster

    return request.dataset(call, run_on_cluster(request, client), container)


def _run_scenarios(request: Request, summary: Any, client: Any, container: Any) -> xarray.Dataset:
    """As runs do, the other scenarios still finish when one has a failed run."""
    requests = {BASELINE: replace(request, scenarios=None), **(request.scenarios or {})}
    results: dict[str, Any] = {}
    failure = None
    for done, (name, own) in enumerate(requests.items()):
        part = own.part_way(done / len(requests), 1 / len(requests))
        try:
            results[name] = run_request(part, summary, client, Labelled)
        except SymepiError as error:
            is_partial = isinstance(error, SimulationError) and error.result is not None
            if is_partial or done:
                error.cause = f"in the scenario '{name}', {error.cause}"
            if not (is_partial and isinstance(error, SimulationError)):
                raise
            results[name], failure = error.result, failure or error
    dataset = contained(stacked(results, request.engine.method), container)
    if failure:
        failure.result = dataset
        raise failure
    return dataset
