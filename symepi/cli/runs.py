"""What the commands that make many runs share: scenarios, draws, and several files of output."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli.messages import say
from symepi.cli.output import emit_dataset, is_picture
from symepi.cli.times import number_option
from symepi.errors import ModelError, Place

if TYPE_CHECKING:
    import xarray

    from symepi.model.model import Model

ScenariosOption = Annotated[
    str | None,
    typer.Option("--scenarios", metavar="[NAMES]", help="Separated by commas; by default all."),
]
DrawsOption = Annotated[str | None, number_option("draws", "Samples of the ranges and priors.")]
RepeatsOption = Annotated[str | None, number_option("repeats", "Stochastic runs of each draw.")]
RunsOption = Annotated[str | None, number_option("runs", "The number of stochastic runs.")]
SeedOption = Annotated[str | None, number_option("seed", "Makes draws and runs repeatable.")]
StepOption = Annotated[str | None, number_option("step", "A fixed step.")]
RtolOption = Annotated[str | None, number_option("rtol", "Relative tolerance. [default: 1e-8]")]
ThreadsOption = Annotated[str | None, number_option("threads", "The most threads to use.")]
PosteriorOption = Annotated[
    Path | None,
    typer.Option("--posterior", metavar="FILE", help="Draw from a .nc file of `symepi sample`."),
]
FilesOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="A .csv, .nc, .png, .svg or .pdf file. Repeatable."
    ),
]


def scenario_names(text: str | None, model: Model) -> Any:
    """The argument `scenarios`. Names may hold spaces."""
    if text is None:
        return None
    if text in model.scenarios:
        return [text]
    return True if text in ("", "all") else [name.strip() for name in text.split(",")]


def with_posterior(
    path: Path | None, model: Model, values: dict[str, Any]
) -> tuple[Model, dict[str, Any]]:
    """The model, and the keywords of its values. What `--set` gives is not drawn."""
    if path is None:
        return model, values
    import xarray

    place = Place(file=str(path))
    if not os.path.isfile(path):
        raise ModelError("there is no such file", place)
    try:
        with xarray.open_dataset(path, group="posterior") as stored:
            posterior = stored.load()
    except (OSError, ValueError, KeyError, TypeError, ImportError):
        remedy = "Write one with `symepi sample -o FILE.nc`. Reading it needs the extra 'bayes'."
        raise ModelError("this file holds no posterior that can be read", place, remedy) from None
    fixed = [name for own in values.values() for name in own]
    posterior = posterior.drop_vars(fixed, errors="ignore")
    if not posterior.data_vars:
        raise ModelError("--set fixes every value of this posterior", place)
    return model.replace(**values), {"parameters": posterior}


def tell_seed(attributes: Any, keywords: dict[str, Any]) -> None:
    if attributes.get("seed") is not None and "seed" not in keywords:
        say(f"Repeat these runs with --seed {attributes['seed']}")


def write_files(
    paths: Sequence[Path], data: xarray.Dataset, rows: Sequence[str], picture: Callable[[], Any]
) -> None:
    for path in paths:
        if is_picture(path):
            from symepi.reporting.figures.plots import save_figure

            save_figure(picture(), str(path))
        else:
            emit_dataset(data, path, rows)
