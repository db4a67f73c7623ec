"""Save a model as TOML or SBML."""

from __future__ import annotations

import os

from symepi.errors import ModelError, Place
from symepi.formats.atomic import check_target, write_text
from symepi.formats.load import SBML_SUFFIXES
from symepi.formats.toml_writing import toml_document
from symepi.language import limits
from symepi.model.model import Model, system_of


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a .toml file, or SBML for .xml and .sbml. An earlier file survives any failure.

    Beside a TOML file, each table of more than 20,000 numbers gets a CSV file of its own.
    """
    system_of(model)
    target = check_target(path, (".toml", *SBML_SUFFIXES))
    if target.suffix.lower() in SBML_SUFFIXES:
        from symepi.formats.sbml import sbml_text

        write_text(target, sbml_text(model))
        return
    document = toml_document(model, target.stem)
    sizes = [(document.text, limits.MODEL_FILE_BYTES)]
    for text, most in sizes + [(table, limits.FILE_BYTES) for table in document.tables.values()]:
        if len(text.encode("utf-8", "replace")) > most:
            cause = f"a file would pass the limit of {most >> 20} MiB, and could not be read back"
            raise ModelError(cause, Place(file=str(target)), "Pickle the model instead.")
    for name, table in document.tables.items():
        write_text(target.with_name(name), table)
    write_text(target, document.text)
