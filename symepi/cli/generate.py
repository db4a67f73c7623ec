"""`symepi generate`: a kernel's source, for use without symepi."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from symepi.cli.options import (
    MethodOption,
    MethodOptions,
    ModelArgument,
    OutputsOption,
    SetOption,
    load_model,
    method_options,
    split_names,
)


def command(
    model: ModelArgument,
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ],
    method: MethodOption = "auto",
    outputs: OutputsOption = None,
    settings: SetOption = None,
    options: MethodOptions = None,
) -> None:
    """Write a method's kernel for a model, ready to build and run without symepi."""
    from symepi.simulation.generate import generate

    keywords = method_options(options, {"outputs": split_names(outputs)})
    for path in generate(load_model(model, settings), method, folder, **keywords):
        print(path)
