"""`symepi analyze`: thresholds, equilibria and bounds, as text or JSON."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from symepi.cli.hints import DiseaseFreeOption, InfectedOption, InfectionsOption, hints
from symepi.cli.messages import progress_bar
from symepi.cli.options import ModelArgument, OutputOption, SetOption, load_model
from symepi.cli.output import emit_text, is_stdout
from symepi.cli.times import given_numbers, given_times, number_option
from symepi.formats.atomic import check_target


def command(
    model: ModelArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    settings: SetOption = None,
    infected: InfectedOption = None,
    infections: InfectionsOption = None,
    disease_free: DiseaseFreeOption = None,
    time: Annotated[str, number_option("time", "The time at which the rates are read.")] = "0",
    budget: Annotated[
        str | None, number_option("budget", "Seconds for each piece of symbolic work.")
    ] = None,
    output: OutputOption = None,
    period: Annotated[
        str | None, number_option("period", "Give the R0 of rates that repeat with this period.")
    ] = None,
) -> None:
    """Derive R0, the equilibria, the bifurcation at R0 = 1 and the invariant region."""
    from symepi.analysis.api import analyze
    from symepi.analysis.text import text_of

    if not is_stdout(output):
        check_target(str(output))
    loaded = load_model(model, settings)
    told = hints(loaded, infected, infections, disease_free)
    analysis = analyze(
        loaded,
        **told,
        **given_times(loaded, time=time),
        **given_numbers(budget=budget, period=period),
    )
    with progress_bar("Analysing") as progress:
        summary = analysis.to_dict(progress=progress)
    if as_json or (output is not None and output.suffix.lower() == ".json"):
        emit_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", output)
    else:
        emit_text(text_of(summary), output)
