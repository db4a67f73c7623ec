"""`symepi simulate`: trajectories, ensembles and sweeps."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli import runs as many
from symepi.cli.messages import progress_bar
from symepi.cli.options import (
    MethodOption,
    MethodOptions,
    ModelArgument,
    OutputOption,
    OutputsOption,
    SetOption,
    load_model,
    method_options,
    overrides,
    split_names,
)
from symepi.cli.output import check_output, emit_dataset, is_picture
from symepi.cli.times import (
    EveryOption,
    StartOption,
    UntilOption,
    given_numbers,
    number_option,
    output_times,
)
from symepi.errors import ModelError, Place, SimulationError, SymepiError

if TYPE_CHECKING:
    import xarray

    from symepi.model.model import Model

_PICTURE_INTERVALS = 400
_CONNECTION_SECONDS = 10


def command(
    model: ModelArgument,
    until: UntilOption,
    every: EveryOption = None,
    start: StartOption = "0",
    method: MethodOption = "auto",
    settings: SetOption = None,
    outputs: OutputsOption = None,
    output: OutputOption = None,
    runs: many.RunsOption = None,
    seed: many.SeedOption = None,
    size: Annotated[
        str | None, number_option("size", "Read the model as fractions of this.")
    ] = None,
    step: many.StepOption = None,
    rtol: many.RtolOption = None,
    atol: Annotated[
        str | None,
        number_option("atol", "Absolute tolerance. [default: by each compartment's scale]"),
    ] = None,
    epsilon: Annotated[str | None, number_option("epsilon", "The accuracy of leaps.")] = None,
    threads: many.ThreadsOption = None,
    summary: Annotated[
        bool, typer.Option("--summary", help="Keep the statistics of the runs, not their paths.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the runs over a Dask cluster.")
    ] = None,
    options: MethodOptions = None,
    resumable: Annotated[
        bool, typer.Option("--resumable", help="Keep the whole last state in the .nc file.")
    ] = False,
    resume: Annotated[
        str | None, typer.Option(metavar="FILE", help="Go on from a resumable .nc file.")
    ] = None,
    scenarios: many.ScenariosOption = None,
    draws: many.DrawsOption = None,
    posterior: many.PosteriorOption = None,
    repeats: many.RepeatsOption = None,
) -> None:
    """Run a model. Writes CSV to stdout, or to -o a .csv, .nc, .png, .svg or .pdf file."""
    check_output(output)
    given = given_numbers(runs=runs, seed=seed, threads=threads, size=size)
    given |= given_numbers(draws=draws, repeats=repeats)
    given |= given_numbers(step=step, rtol=rtol, atol=atol, epsilon=epsilon)
    loaded = load_model(model)
    if resumable and not str(output).lower().endswith(".nc"):
        raise ModelError(
            "only a .nc file holds the state", Place(("--resumable",)), "Add -o FILE.nc."
        )
    if resume is not None and start == "0":
        from symepi.simulation.checkpoint import read_checkpoint

        start = repr(read_checkpoint(resume).notes["time"])
    intervals = _PICTURE_INTERVALS if is_picture(output) else None
    times = output_times(until, every, start, intervals, loaded)
    loaded, values = many.with_posterior(posterior, loaded, overrides(loaded, settings))
    shared = values | {"start": times[0], "outputs": split_names(outputs)}
    given["scenarios"] = many.scenario_names(scenarios, loaded)
    keywords = method_options(options, given | shared | {"summary": summary or None})

    from symepi.formats.results import Labelled
    from symepi.simulation.arguments import AUTO
    from symepi.simulation.request import make_request
    from symepi.simulation.simulate import run_request

    keywords |= {"resumable": resumable, "resume": resume}
    # Nothing tells a typed "auto" from the default, which a resumed run's own method replaces.
    method = AUTO if method == "auto" else method
    wanted = keywords.pop("summary", None)
    with _cluster(scheduler) as cluster, progress_bar("simulating") as progress:
        request = make_request(loaded, times, method=method, progress=progress, **keywords)
        container = None if is_picture(output) else Labelled
        result = run_request(request, wanted, cluster.get("client"), container)
    if resume is None:
        many.tell_seed(result.attrs, keywords)
    if not is_picture(output):
        emit_dataset(result, output)
        return

    from symepi.reporting.figures.plots import plot_result, save_figure

    if request.scenarios is not None:
        from symepi.reporting.figures.scenario_plots import plot_scenarios

        save_figure(plot_scenarios(result, loaded.name), str(output))
        return
    has_one_solution = request.seed is not None and resume is None and not request.draws.count
    solution = _ode_solution(loaded, times, shared) if has_one_solution else None
    save_figure(plot_result(result, loaded.name, solution), str(output))


def _ode_solution(model: Model, times: Any, keywords: dict[str, Any]) -> xarray.Dataset | None:
    from symepi.simulation.simulate import simulate

    try:
        solution = simulate(model, times, **keywords)
    except SymepiError as error:
        warnings.warn(f"the picture has no ODE solution: {error.cause}", stacklevel=1)
        return None
    return None if "run" in solution.dims else solution


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[dict[str, Any]]:
    """The keyword `client`, if there is a scheduler to connect to."""
    if address is None:
        yield {}
        return
    place = Place(("--scheduler",), address)
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        remedy = "Install symepi with the extra 'cluster'."
        raise ModelError("Dask is not installed", place, remedy) from None
    remedy = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
    try:
        # A Client that is given a malformed address hangs as it is discarded.
        get_address_host_port(address)
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (ValueError, TypeError, NotImplementedError):
        raise ModelError("this is not the address of a scheduler", place, remedy) from None
    except OSError:
        raise SimulationError("no scheduler answers here", place, remedy) from None
    with client:
        yield {"client": client}
