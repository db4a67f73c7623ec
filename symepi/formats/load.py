"""Load a model by catalogue name or path."""

from __future__ import annotations

import os
from pathlib import Path

from symepi.catalog import catalog_files
from symepi.errors import ModelError, Place, shorten, suggest
from symepi.formats.atomic import as_path
from symepi.formats.toml_reading import read_toml
from symepi.language import limits
from symepi.language.decoding import decode, read_file, suggest_file
from symepi.model.model import Model

SBML_SUFFIXES = (".xml", ".sbml")


def load(source: str | os.PathLike[str] | Model) -> Model:
    """The model of a catalogue name, a TOML file or an SBML file. A Model is returned as it is.

    A catalogue name comes before a file of the same name; write "./sir" to mean the file.
    """
    if isinstance(source, Model):
        return source
    path = locate(source)
    if path.suffix.lower() in SBML_SUFFIXES or _looks_like_xml(path):
        from symepi.formats.sbml import read_sbml

        return read_sbml(path)
    return read_toml(read_file(path, limits.MODEL_FILE_BYTES), path)


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a catalogue name or a path stands for."""
    catalog = catalog_files()
    if isinstance(source, str) and source in catalog:
        return catalog[source]
    if isinstance(source, str) and "\n" in source:
        remedy = "Save the text to a file, or pass its keys to symepi.Model(...)."
        raise ModelError("expected a catalogue name or a path, not a model's text", remedy=remedy)
    path = as_path(source)
    if os.path.exists(path):
        return path
    if path.suffix or len(path.parts) > 1:
        remedy = suggest_file(path)
        if not remedy and path.stem in catalog:
            remedy = f"For the built-in model, write '{path.stem}' alone."
        raise ModelError("there is no such file", Place(file=shorten(str(path), 300)), remedy)
    remedy = suggest(path, catalog) or suggest_file(path) or "`symepi models` lists the catalogue."
    raise ModelError(f"'{shorten(str(path))}' is neither a built-in model nor a file", None, remedy)


def _looks_like_xml(path: Path) -> bool:
    # A pipe can be read only once, and any fault is for the full reading to report.
    if not os.path.isfile(path):
        return False
    try:
        with path.open("rb") as stream:
            return decode(stream.read(64), Place()).lstrip().startswith("<")
    except (OSError, ModelError):
        return False
