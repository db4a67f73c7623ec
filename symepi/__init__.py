"""Write an epidemic model once; get its analysis and fast compiled simulators."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from symepi._version import __version__
from symepi.errors import (
    BuildError,
    EnclosureError,
    ModelError,
    SimulationError,
    SymepiError,
    SymepiWarning,
)

if TYPE_CHECKING:
    from symepi.formats.load import load as load
    from symepi.model.model import Model as Model

# Imported on first use, so that a simulation never waits for sympy or matplotlib.
_HOMES = {
    "Model": "symepi.model.model",
    "load": "symepi.formats.load",
    "save": "symepi.formats.save",
    "analyze": "symepi.analysis.api",
    "simulate": "symepi.simulation.simulate",
    "Simulator": "symepi.simulation.simulator",
    "enclose": "symepi.validated.api",
    "extinction": "symepi.rare.api",
}

__all__ = [
    "BuildError",
    "EnclosureError",
    "ModelError",
    "SimulationError",
    "SymepiError",
    "SymepiWarning",
    "__version__",
]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'symepi' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
