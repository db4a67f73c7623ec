"""`symepi sensitivity`: which uncertain values matter."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli import runs as shared
from symepi.cli.messages import progress_bar
from symepi.cli.options import MethodOptions, ModelArgument, SetOption, load_model, method_options
from symepi.cli.output import check_output, is_stdout
from symepi.cli.times import EveryOption, StartOption, given_numbers, given_times, output_times
from symepi.errors import ModelError, Place

if TYPE_CHECKING:
    import xarray


def command(
    model: ModelArgument,
    name: Annotated[
        str | None, typer.Argument(metavar="[OUTPUT]", help="R0, the default, or any output.")
    ] = None,
    outputs: Annotated[
        str | None, typer.Option("--outputs", metavar="NAME", help="The same as OUTPUT.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="sobol or prcc.")] = "sobol",
    of: Annotated[
        str | None, typer.Option(metavar="WHAT", help="peak, peak_time or final; else each time.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="The last output time, or its date.")
    ] = None,
    every: EveryOption = None,
    start: StartOption = "0",
    draws: shared.DrawsOption = None,
    seed: shared.SeedOption = None,
    files: shared.FilesOption = None,
    settings: SetOption = None,
    solver: Annotated[str, typer.Option(metavar="NAME", help="The method of simulation.")] = "auto",
    step: shared.StepOption = None,
    rtol: shared.RtolOption = None,
    threads: shared.ThreadsOption = None,
    options: MethodOptions = None,
) -> None:
    """Rank a model's uncertain values by Sobol's indices or by PRCC."""
    for path in files or ():
        check_output(path)
    if name and outputs:
        raise ModelError("name one output", Place(("--outputs",)))
    loaded = load_model(model, settings)
    given = given_numbers(draws=draws, seed=seed, threads=threads, step=step, rtol=rtol)
    given |= given_times(loaded, start=start) | {"solver": solver, "of": of}
    times = None if until is None else output_times(until, every, start, None, loaded)
    keywords = method_options(options, given)

    from symepi.studies.global_sensitivity import global_sensitivity

    with progress_bar("simulating") as progress:
        try:
            indices = global_sensitivity(
                loaded, name or outputs or "R0", times, method=method, progress=progress, **keywords
            )
        except ModelError as error:
            if error.place.key == ("times",) and until is None:
                error.place, error.remedy = Place(), "Add --until, and perhaps --of peak."
            raise
    shared.tell_seed(indices.attrs, keywords)
    if not any(map(is_stdout, files or ())):
        print(_text(indices), end="")

    def picture() -> Any:
        from symepi.reporting.figures.scenario_plots import plot_sensitivity

        return plot_sensitivity(indices, loaded.name)

    shared.write_files(files or (), indices, ("parameter", "time"), picture)


def _text(indices: xarray.Dataset) -> str:
    from symepi.inference.text import table_text

    title = indices.attrs["output"]
    if "time" in indices.dims:
        indices = indices.isel(time=-1)
        title += f" at t = {indices['time'].item():g}"
    names = [name for name in ("first", "total", "prcc") if name in indices]
    rows = [[title, *names]]
    for k in (-abs(indices[names[-1]].values)).argsort(kind="stable"):
        own = [[indices[n + end].values[k] for end in ("", "_lower", "_upper")] for n in names]
        cells = ("{: z.3f} ({:z.3f} to {:z.3f})".format(*row) for row in own)
        rows.append([str(indices["parameter"].values[k]), *cells])
    table = table_text(rows[0], rows[1:])
    return f"{table}\n\nWith 95% intervals, from {indices.attrs['runs']:,} runs.\n"
