"""`symepi analyze`: thresholds, equilibria and bounds, as text or JSON."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from symepi.cli.messages import progress_bar
from symepi.cli.options import (
    ModelArgument,
    OutputOption,
    SetOption,
    load_model,
    overrides,
    split_names,
)
from symepi.cli.output import emit_text, is_stdout
from symepi.formats.atomic import check_target


def command(
    model: ModelArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    settings: SetOption = None,
    infected: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="The infected compartments.")
    ] = None,
    infections: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="The reactions that infect.")
    ] = None,
    disease_free: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A value of the disease-free state. Repeatable."),
    ] = None,
    time: Annotated[float, typer.Option(help="The time at which the rates are read.")] = 0.0,
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each piece of symbolic work.")
    ] = None,
    output: OutputOption = None,
) -> None:
    """Derive R0, the equilibria, the bifurcation at R0 = 1 and the invariant region."""
    from symepi.analysis.api import BUDGET, analyze
    from symepi.analysis.text import text_of

    if not is_stdout(output):
        check_target(str(output))
    loaded = load_model(model, settings)
    stated = {n: x for part in overrides(loaded, disease_free).values() for n, x in part.items()}
    analysis = analyze(
        loaded,
        infected=split_names(infected),
        infections=split_names(infections),
        disease_free=stated or None,
        time=time,
        budget=BUDGET if budget is None else budget,
    )
    with progress_bar("Analysing") as progress:
        summary = analysis.to_dict(progress=progress)
    if as_json or (output is not None and output.suffix.lower() == ".json"):
        emit_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", output)
    else:
        emit_text(text_of(summary), output)
