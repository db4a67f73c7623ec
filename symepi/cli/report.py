"""`symepi report`: the analysis and simulations of a model, written up."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from symepi.cli.hints import DiseaseFreeOption, InfectedOption, InfectionsOption, hints
from symepi.cli.messages import progress_bar, say
from symepi.cli.options import ModelArgument, SetOption, load_model
from symepi.cli.times import given_numbers, given_times, number_option


def command(
    model: ModelArgument,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="A .html, .md, .tex or .json file."),
    ] = Path("report.html"),
    settings: SetOption = None,
    until: Annotated[str | None, number_option("until", "The end of the time span.")] = None,
    seed: Annotated[str, number_option("seed", "The seed of the stochastic runs.")] = "1",
    size: Annotated[
        str | None, number_option("size", "The population that the model's fractions refer to.")
    ] = None,
    infected: InfectedOption = None,
    infections: InfectionsOption = None,
    disease_free: DiseaseFreeOption = None,
    budget: Annotated[
        str | None, number_option("budget", "Seconds for each of the heaviest parts.")
    ] = None,
) -> None:
    """Write a report: findings, R0, equilibria, bifurcation, trajectories and cross-checks."""
    loaded = load_model(model, settings)

    from symepi.reporting.api import report

    with progress_bar("Writing the report") as progress:
        written = report(
            loaded,
            output,
            progress=progress,
            **given_times(loaded, until=until),
            **given_numbers(seed=seed, size=size, budget=budget),
            **hints(loaded, infected, infections, disease_free),
        )
    say(f"wrote {written}")
