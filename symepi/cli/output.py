"""Where a command's data goes: to stdout, or to the file that `-o` names."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from symepi.formats.atomic import check_target, write_text

if TYPE_CHECKING:
    import xarray

    from symepi.formats.results import Labelled

DATA_SUFFIXES = (".csv", ".nc")
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def check_output(path: Path | None) -> None:
    """Refuse a bad `-o` for data or a picture before the work starts."""
    if not is_stdout(path):
        check_target(str(path), DATA_SUFFIXES + PICTURE_SUFFIXES)


def is_picture(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in PICTURE_SUFFIXES


def emit_dataset(
    dataset: xarray.Dataset | Labelled, path: Path | None, rows: Sequence[str] = ()
) -> None:
    """As CSV to stdout, or to a .csv or .nc file."""
    from symepi.formats.results import write_csv, write_result

    if is_stdout(path):
        write_csv(dataset, sys.stdout, rows)
    else:
        write_result(dataset, str(path), rows)


def emit_text(text: str, path: Path | None) -> None:
    if is_stdout(path):
        sys.stdout.write(text)
    else:
        write_text(str(path), text)


def is_stdout(path: Path | None) -> bool:
    return path is None or str(path) == "-"
