"""`symepi fit`: maximum likelihood estimates, and profile intervals."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli import fitting
from symepi.cli.messages import progress_bar
from symepi.cli.options import MethodOption, MethodOptions, SetOption
from symepi.cli.times import given_numbers, number_option

if TYPE_CHECKING:
    from symepi.inference.fit import Fit
    from symepi.inference.profile import Profile

_PICTURE_DRAWS = 4000


def command(
    model: fitting.ProblemArgument,
    files: fitting.DataArgument = None,
    data: fitting.DataOption = None,
    estimate: fitting.EstimateOption = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Add 95% intervals: of values, of R0, or of formulas."),
    ] = None,
    output: fitting.FilesOption = None,
    starts: Annotated[
        str | None, number_option("starts", "The number of starts. [default: 20]")
    ] = None,
    seed: fitting.SeedOption = None,
    settings: SetOption = None,
    method: MethodOption = "auto",
    start: fitting.StartOption = None,
    threads: fitting.ThreadsOption = None,
    options: MethodOptions = None,
) -> None:
    """Fit a model to data by maximum likelihood, and print the estimates."""
    sources = [*(files or ()), *(data or ())]
    fitting.check_files(output or (), [model, *sources])
    numbers = given_numbers(starts=starts, seed=seed, threads=threads)

    import numpy as np

    from symepi.formats.atomic import write_text
    from symepi.formats.results import Labelled, text_cell, write_result
    from symepi.inference.fit import fit
    from symepi.inference.text import table_text

    with progress_bar("fitting") as progress:
        given = (estimate, settings, method, start, threads, options)
        problem = fitting.read_problem(model, sources, *given)
        found = fit(problem.likelihood, progress=progress, **numbers)
    fitting.tell_seed(seed, found.seed)
    print(found, flush=True)
    profiles: list[Profile] = []

    def write_data(path: Path) -> None:
        columns = _columns(found, profiles)
        if path.suffix.lower() == ".csv":
            rows = [columns, *zip(*columns.values(), strict=True)]
            cells = ([text_cell(x) if isinstance(x, str) else _number(x) for x in r] for r in rows)
            write_text(str(path), "".join(",".join(row) + "\n" for row in cells))
            return
        names = np.array(columns.pop("name"))
        variables = {key: (("name",), np.array(column)) for key, column in columns.items()}
        notes = {key: getattr(found, key) for key in ("log_likelihood", "aic", "agreed", "seed")}
        write_result(Labelled(variables, {"name": names}, notes), path)

    try:
        names = fitting.split_entries(profile)
        with progress_bar("profiling") as progress:
            for name in names:
                profiles.append(found.profile(name))
                progress(len(profiles) / len(names))
    finally:
        # A profile that fails, or is stopped, does not cost the fit.
        if profiles:
            rows = [(p.name, p.estimate, p.lower, p.upper, p.verdict) for p in profiles]
            print(f"\n{table_text(('', 'estimate', 'lower', 'upper', '95% interval'), rows)}")
        values = np.array(list(found.parameters.values()))
        repeated = np.tile(values, (_PICTURE_DRAWS, 1))
        fitting.write_files(
            output or (), problem, values, lambda: problem.draw(repeated, found.seed), write_data
        )


def _columns(found: Fit, profiles: list[Profile]) -> dict[str, list[Any]]:
    own = {profile.name: profile for profile in profiles}
    estimates = found.parameters | {name: profile.estimate for name, profile in own.items()}
    columns: dict[str, list[Any]] = {"name": [*estimates], "estimate": [*estimates.values()]}
    columns["standard_error"] = [found.standard_errors.get(name, math.nan) for name in estimates]
    for key, absent in (("lower", math.nan), ("upper", math.nan), ("verdict", "")) if own else ():
        columns[key] = [getattr(own.get(name), key, absent) for name in estimates]
    return columns


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(float(value))
