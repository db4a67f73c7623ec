"""`symepi sample`: draws from the posterior."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import Annotated

from symepi.cli import fitting
from symepi.cli.messages import progress_bar
from symepi.cli.options import MethodOption, MethodOptions, SetOption
from symepi.cli.times import given_numbers, number_option

_HEADER = ("", "mean", "sd", "2.5%", "50%", "97.5%", "R-hat", "bulk ESS", "tail ESS")


def command(
    model: fitting.ProblemArgument,
    files: fitting.DataArgument = None,
    data: fitting.DataOption = None,
    estimate: fitting.EstimateOption = None,
    output: fitting.FilesOption = None,
    draws: Annotated[str | None, number_option("draws", "In each chain. [default: 1000]")] = None,
    chains: Annotated[str | None, number_option("chains", "[default: 4]")] = None,
    warmup: Annotated[
        str | None, number_option("warmup", "Draws that tune each chain. [default: 300]")
    ] = None,
    target_accept: Annotated[
        str | None, number_option("target-accept", "Higher takes shorter steps. [default: 0.8]")
    ] = None,
    seed: fitting.SeedOption = None,
    settings: SetOption = None,
    method: MethodOption = "auto",
    start: fitting.StartOption = None,
    threads: fitting.ThreadsOption = None,
    options: MethodOptions = None,
) -> None:
    """Sample the posterior of a model given data, and print its summary."""
    sources = [*(files or ()), *(data or ())]
    fitting.check_files(output or (), [model, *sources])
    numbers = given_numbers(draws=draws, chains=chains, warmup=warmup, target_accept=target_accept)
    numbers |= given_numbers(seed=seed, threads=threads)

    from symepi.inference.extras import require_extra

    require_extra("bayes")

    from symepi.formats.atomic import atomic_path
    from symepi.formats.results import write_result
    from symepi.inference.posterior import draws_table, predictions
    from symepi.inference.sample import sample
    from symepi.inference.text import table_text

    with progress_bar("sampling") as progress:
        given = (estimate, settings, method, start, threads, options)
        problem = fitting.read_problem(model, sources, *given)
        posterior = sample(problem.likelihood, progress=progress, **numbers)
    fitting.tell_seed(seed, posterior.attrs["seed"])
    summary = posterior["summary"].to_dataset()
    rows = [
        (name, *figures, f"{r_hat:.3f}", f"{bulk:.0f}", f"{tail:.0f}")
        for name, *figures, r_hat, bulk, tail in summary.to_dataframe().itertuples()
    ]
    sizes = posterior["sample_stats"].sizes
    print(table_text(_HEADER, rows))
    print(
        f"{sizes['chain']} chains of {sizes['draw']} draws; "
        f"{posterior.attrs['divergences']} divergences"
    )

    def write_data(path: Path) -> None:
        if path.suffix.lower() == ".csv":
            write_result(draws_table(posterior), path)
            return
        # HDF5 writes only to a file with a name, which the atomic one may lack.
        with tempfile.TemporaryDirectory() as folder, atomic_path(path) as temporary:
            posterior.to_netcdf(named := Path(folder, "posterior.nc"), engine="h5netcdf")
            shutil.copyfile(named, temporary)

    medians = summary["q50"].values
    fitting.write_files(
        output or (), problem, medians, lambda: predictions(posterior, problem.cells), write_data
    )
