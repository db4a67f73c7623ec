"""`symepi steps`: how each fixed-step scheme treats a model as its step grows."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from symepi.cli.messages import progress_bar
from symepi.cli.options import ModelArgument, OutputOption, SetOption, load_model, split_names
from symepi.cli.output import PICTURE_SUFFIXES, emit_text, is_picture, is_stdout
from symepi.cli.times import exact_number, given_times
from symepi.formats.atomic import check_target


def command(
    model: ModelArgument,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--methods",
            "--method",
            metavar="NAMES",
            help="Schemes, separated by commas. [default: all]",
        ),
    ] = None,
    settings: SetOption = None,
    until: Annotated[
        str | None, typer.Option("--until", metavar="TIME", help="Measure errors up to this time.")
    ] = None,
    budget: Annotated[
        str, typer.Option("--budget", metavar="SECONDS", help="Begin no more work after this long.")
    ] = "300",
    as_json: Annotated[bool, typer.Option("--json", help="Give every finding, as JSON.")] = False,
    output: OutputOption = None,
) -> None:
    """Study step sizes: order, positivity, stability and spurious states of each scheme.

    Prints a table. -o takes a .txt or .json file, or .png, .svg or .pdf for work and precision.
    """
    if output is not None and not is_stdout(output):
        check_target(str(output), (".txt", ".json", *PICTURE_SUFFIXES))
        as_json |= output.suffix.lower() == ".json"
    seconds, loaded = float(exact_number(budget, "--budget")), load_model(model, settings)
    horizon = given_times(loaded, until=until).get("until")

    from symepi.studies.steps.api import study_steps

    with progress_bar("studying steps") as progress:
        study = study_steps(
            loaded, methods=split_names(methods), until=horizon, budget=seconds, progress=progress
        )
    text = json.dumps(study.to_dict(), indent=2) if as_json else str(study)
    emit_text(text + "\n", None if is_picture(output) else output)
    if is_picture(output):
        from symepi.reporting.figures.plots import save_figure
        from symepi.reporting.figures.step_plots import plot_work_precision

        save_figure(plot_work_precision(study), str(output))
