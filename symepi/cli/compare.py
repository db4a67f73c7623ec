"""`symepi compare`: peaks, final values and what each scenario averts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli import runs as shared
from symepi.cli.messages import progress_bar, say
from symepi.cli.options import (
    MethodOption,
    MethodOptions,
    ModelArgument,
    OutputsOption,
    SetOption,
    load_model,
    method_options,
    overrides,
    split_names,
)
from symepi.cli.output import check_output, is_stdout
from symepi.cli.times import EveryOption, StartOption, UntilOption, given_numbers, output_times

if TYPE_CHECKING:
    import xarray

    from symepi.language.dates import Origin


def command(
    model: ModelArgument,
    until: UntilOption,
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[OUTPUT]...", help="What to compare; by default the compartments."),
    ] = None,
    outputs: OutputsOption = None,
    scenarios: shared.ScenariosOption = None,
    draws: shared.DrawsOption = None,
    posterior: shared.PosteriorOption = None,
    repeats: shared.RepeatsOption = None,
    runs: shared.RunsOption = None,
    seed: shared.SeedOption = None,
    files: shared.FilesOption = None,
    every: EveryOption = None,
    start: StartOption = "0",
    settings: SetOption = None,
    method: MethodOption = "auto",
    step: shared.StepOption = None,
    rtol: shared.RtolOption = None,
    threads: shared.ThreadsOption = None,
    options: MethodOptions = None,
) -> None:
    """Compare a model's scenarios with its baseline, and print the table."""
    for path in files or ():
        check_output(path)
    given = given_numbers(draws=draws, repeats=repeats, runs=runs, seed=seed, threads=threads)
    given |= given_numbers(step=step, rtol=rtol)
    loaded = load_model(model)
    times = output_times(until, every, start, None, loaded)
    loaded, values = shared.with_posterior(posterior, loaded, overrides(loaded, settings))
    given |= {"start": times[0], "outputs": split_names([*(names or ()), *(outputs or ())])}
    given["scenarios"] = shared.scenario_names(scenarios or "", loaded)
    keywords = method_options(options, given | values)

    import xarray

    from symepi.model.model import system_of
    from symepi.model.uncertain import uncertain_values
    from symepi.simulation.simulate import simulate
    from symepi.studies.compare import compare

    with progress_bar("simulating") as progress:
        result = simulate(loaded, times, method=method, progress=progress, **keywords)
    shared.tell_seed(result.attrs, keywords)
    if "run" not in result.dims and (uncertain_values(loaded) or "seed" in result.attrs):
        flag = "--draws" if uncertain_values(loaded) else "--runs"
        say(f"This is one run of each scenario. For intervals, add {flag} 1000.")
    tables = {str(name): compare(result, str(name)) for name in result.data_vars}
    origin = system_of(loaded).origin
    if not any(map(is_stdout, files or ())):
        print("\n".join(_texts(tables, origin)), end="")

    def picture() -> Any:
        from symepi.reporting.figures.scenario_plots import plot_comparison

        return plot_comparison(result, tables, origin, loaded.name)

    whole = xarray.concat(list(tables.values()), "output").assign_coords(output=list(tables))
    del whole.attrs["output"]
    shared.write_files(files or (), whole, ("output", "scenario", "statistic"), picture)


def _texts(tables: Mapping[str, xarray.Dataset], origin: Origin) -> Iterator[str]:
    from symepi.inference.text import table_text
    from symepi.reporting.intervals import interval_text
    from symepi.studies.compare import INTERVAL

    for name, table in tables.items():
        own = table.sel(statistic=INTERVAL)
        rows = [[name, *(str(measure).replace("_", " ") for measure in own)]]
        for k, scenario in enumerate(own["scenario"].values):
            cells = (
                interval_text(own[m].values[k], origin if m == "peak_time" else None) for m in own
            )
            rows.append([str(scenario), *cells])
        yield table_text(rows[0], rows[1:]) + "\n"
    if (runs := table.attrs["runs"]) > 1:
        yield f"Medians, with the central 95% of {runs:,} paired runs.\n"
