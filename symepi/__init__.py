"""Write an epidemic model once; get its analysis and fast compiled simulators."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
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
    from symepi.analysis.api import analyze as analyze
    from symepi.formats.load import load as load
    from symepi.formats.save import save as save
    from symepi.model.model import Model as Model
    from symepi.ode.tableau import Tableau as Tableau
    from symepi.rare.api import early_extinction as early_extinction
    from symepi.rare.api import extinction as extinction
    from symepi.rare.api import probability as probability
    from symepi.report.api import report as report
    from symepi.simulation.coupled import coupled_paths as coupled_paths
    from symepi.simulation.sensitivities import sensitivities as sensitivities
    from symepi.simulation.simulate import simulate as simulate
    from symepi.simulation.simulator import Simulator as Simulator
    from symepi.simulation.steps import study_steps as study_steps
    from symepi.validated.api import enclose as enclose
    from symepi.validated.probability import enclose_probability as enclose_probability
    from symepi.validated.sensitivity import enclose_sensitivity as enclose_sensitivity
    from symepi.validated.verdict import verify as verify

# Imported on first use, so that a simulation never waits for sympy or matplotlib.
_HOMES = {
    "Model": "symepi.model.model",
    "load": "symepi.formats.load",
    "save": "symepi.formats.save",
    "analyze": "symepi.analysis.api",
    "simulate": "symepi.simulation.simulate",
    "Simulator": "symepi.simulation.simulator",
    "enclose": "symepi.validated.api",
    "verify": "symepi.validated.verdict",
    "enclose_probability": "symepi.validated.probability",
    "enclose_sensitivity": "symepi.validated.sensitivity",
    "Tableau": "symepi.ode.tableau",
    "study_steps": "symepi.simulation.steps",
    "sensitivities": "symepi.simulation.sensitivities",
    "coupled_paths": "symepi.simulation.coupled",
    "report": "symepi.report.api",
    "probability": "symepi.rare.api",
    "early_extinction": "symepi.rare.api",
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


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the subpackage `report` must not hide the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
