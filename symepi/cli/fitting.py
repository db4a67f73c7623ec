"""What `symepi fit` and `symepi sample` share: their arguments, and the files that they write."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli.messages import say
from symepi.cli.options import load_model, method_options
from symepi.cli.output import DATA_SUFFIXES, PICTURE_SUFFIXES, is_picture
from symepi.cli.times import given_numbers, given_times, number_option
from symepi.errors import ModelError, Place, listing
from symepi.formats.atomic import check_target

if TYPE_CHECKING:
    from symepi.inference.problem import Problem
    from symepi.language.system import Floats

ProblemArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model with observations, or a PEtab .yaml file.")
]
DataArgument = Annotated[list[str] | None, typer.Argument(metavar="DATA", help="CSV files.")]
DataOption = Annotated[list[str] | None, typer.Option("--data", metavar="FILE", help="As DATA.")]
EstimateOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMES", help="What to estimate. [default: all with a range or a prior]"),
]
FilesOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="A .csv or .nc result, the fitted .toml model, or a picture. Repeatable.",
    ),
]
StartOption = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="The time of the initial values.")
]
SeedOption = Annotated[str | None, number_option("seed", "Makes the result repeatable.")]
ThreadsOption = Annotated[str | None, number_option("threads", "The most threads to use.")]


def check_files(outputs: Sequence[Path], inputs: Sequence[str]) -> None:
    """Refuse a bad `-o` before the work starts."""
    for path in outputs:
        if str(path) == "-":
            raise ModelError("the table goes to stdout, so this needs a file", Place(("-o",)))
        check_target(str(path), (*DATA_SUFFIXES, ".toml", *PICTURE_SUFFIXES))
        if path.exists() and any(Path(each).exists() and path.samefile(each) for each in inputs):
            raise ModelError(
                "this would overwrite an input", Place(file=str(path)), "Name another."
            )


def split_entries(lists: Sequence[str] | None) -> list[str]:
    """Items separated by commas, but for those within brackets, as in `C[old,young]`."""
    items = []
    for text in lists or ():
        depth, first = 0, 0
        for position, character in enumerate(f"{text},"):
            depth += (character in "[(") - (character in "])")
            if position == len(text) or (character == "," and not depth):
                items.append(text[first:position].strip())
                first = position + 1
    return list(filter(None, items))


def read_problem(
    source: str,
    data: list[str],
    estimate: list[str] | None,
    settings: list[str] | None,
    method: str,
    start: str | None,
    threads: str | None,
    options: list[str] | None,
) -> Problem:
    from symepi.inference.likelihood import Likelihood
    from symepi.inference.problem import problem_of

    keywords = method_options(options)
    if own := sorted(keywords.keys() & {"data", "path", "estimate", "start", "threads"}):
        raise ModelError(f"'{own[0]}' is set by the command's own arguments", Place(("--option",)))
    keywords |= given_numbers(threads=threads) | {"method": method}
    if Path(source).suffix.lower() in (".yaml", ".yml"):
        given = {"DATA": data, "--estimate": estimate, "--set": settings, "--start": start}
        if extra := [name for name, value in given.items() if value]:
            raise ModelError(f"a PEtab problem is complete, and takes no {listing(extra)}")
        return problem_of(Likelihood.from_petab(source, **keywords), None, None, None, {})
    model = load_model(source, settings)
    if not data:
        raise ModelError("a fit needs data", remedy="Name a CSV file after the model.")
    keywords |= given_times(model, start=start)
    names = split_entries(estimate) or None
    return problem_of(model, data, names, keywords.pop("threads", None), keywords)


def write_files(
    outputs: Sequence[Path],
    problem: Problem,
    values: Floats,
    predictions: Callable[[], Floats],
    write_data: Callable[[Path], Any],
) -> None:
    for path in outputs:
        if is_picture(path):
            from symepi.reporting.figures.fit_plots import plot_predictions
            from symepi.reporting.figures.plots import save_figure

            title = problem.likelihood.model.name
            save_figure(plot_predictions(problem.cells, predictions(), title), path)
        elif path.suffix.lower() == ".toml":
            from symepi.formats.save import save

            save(problem.model_at(values), path)
        else:
            write_data(path)


def tell_seed(given: str | None, seed: object) -> None:
    if given is None:
        say(f"Repeat this with --seed {seed}")
