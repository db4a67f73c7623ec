"""`symepi report`: the analysis and simulations of a model, written up."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from symepi.cli.hints import DiseaseFreeOption, InfectedOption, InfectionsOption, hints
from symepi.cli.messages import progress_bar, say
from symepi.cli.options import ModelArgument, SetOption, load_model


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
    infected: InfectedOption = None,
    infections: InfectionsOption = None,
    disease_free: DiseaseFreeOption = None,
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each of the heaviest parts.")
    ] = None,
) -> None:
    """Write a report: findings, R0, equilibria, bifurcation, trajectories and cross-checks."""
    loaded = load_model(model, settings)

    from symepi.report.api import report
    from symepi.report.gather import LONGEST_PART

    with progress_bar("Writing the report") as progress:
        written = report(
            loaded,
            output,
            until=until,
            seed=seed,
            size=size,
            budget=LONGEST_PART if budget is None else budget,
            progress=progress,
            **hints(loaded, infected, infections, disease_free),
        )
    say(f"wrote {written}")
