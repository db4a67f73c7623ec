"""Load a model by catalogue name or path."""

from __future__ import annotations

import tomllib
from pathlib import Path

from symepi.model.model import Model, from_keys


def load(source: str | Path) -> Model:
    path = Path(source)
    if not path.exists():
        path = Path(__file__).parent.parent / "catalog" / f"{source}.toml"
    return from_keys(tomllib.loads(path.read_text()), path.parent)
