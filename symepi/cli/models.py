"""`symepi models`: the catalogue."""

from __future__ import annotations

import tomllib
from typing import Annotated

import typer

from symepi.catalog import catalog_files
from symepi.cli.options import OutputOption
from symepi.cli.output import emit_text
from symepi.errors import ModelError, listing, shorten, suggest


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print this model's file.")
    ] = None,
    output: OutputOption = None,
) -> None:
    """List the built-in models, or print the file of one."""
    texts = {key: file.read_text(encoding="utf-8") for key, file in catalog_files().items()}
    if name is None:
        width = max(map(len, texts))
        lines = [f"{key:{width}}  {tomllib.loads(texts[key])['description']}\n" for key in texts]
        emit_text("".join(lines), output)
    elif name in texts:
        emit_text(texts[name], output)
    else:
        remedy = suggest(name, texts, f"It has {listing(texts, 20)}.")
        raise ModelError(f"the catalogue has no model '{shorten(name)}'", remedy=remedy)
