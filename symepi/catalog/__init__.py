"""The built-in models, one TOML file each."""

from __future__ import annotations

from pathlib import Path


def catalog_files() -> dict[str, Path]:
    """The file of each built-in model, by its name."""
    files = Path(__file__).parent.glob("*.toml")
    return dict(sorted((file.stem, file) for file in files))
