"""`symepi report`: the analysis and simulations of a model, written up."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from symepi.cli.messages import progress_bar, say
from symepi.cli.options import ModelArgument, SetOption, load_model, split_names


def command(
    model: ModelArgument,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="A .html, .md, .tex or .json file."),
    ] = Path("report.html"),
    settings: SetOption = None,
    until: Annotated[float | None, typer.Option(help="The end of the time span.")] = None,
    seed: Annotated[int, typer.Option(help="The seed of the stochastic runs.")] = 1,
    size: Annotated[
        float | None, typer.Option(help="The population that the model's fractions refer to.")
    ] = None,
    infected: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="The infected compartments.")
    ] = None,
    budget: Annotated[
        float, typer.Option(metavar="FACTOR", help="Multiplies the time that each part may take.")
    ] = 1.0,
) -> None:
    """Write a report: findings, R0, equilibria, bifurcation, trajectories and cross-checks."""
    loaded = load_model(model, settings)

    from symepi.report.api import report

    with progress_bar("Writing the report") as progress:
        written = report(
            loaded,
            output,
            until=until,
            seed=seed,
            size=size,
            infected=split_names(infected),
            budget=budget,
            progress=progress,
        )
    say(f"wrote {written}")
