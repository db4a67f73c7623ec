"""Write an epidemic model once; get its analysis and fast compiled simulators."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from symepi import _former_homes
from symepi._version import __version__
from symepi.errors import (
    BuildError,
    EnclosureError,
    ModelError,
    SimulationError,
    SymepiError,
    SymepiWarning,
)
from symepi.model import display as _display

if TYPE_CHECKING:
    from symepi.analysis.api import Analysis as Analysis
    from symepi.analysis.api import analyze as analyze
    from symepi.formats.load import load as load
    from symepi.formats.save import save as save
    from symepi.inference.fit import fit as fit
    from symepi.inference.identify import identify as identify
    from symepi.inference.likelihood import Likelihood as Likelihood
    from symepi.inference.sample import sample as sample
    from symepi.model.model import Model as Model
    from symepi.ode.tableau import Tableau as Tableau
    from symepi.rare.api import early_extinction as early_extinction
    from symepi.rare.api import extinction as extinction
    from symepi.rare.api import probability as probability
    from symepi.rare.importance_splitting import Probability as Probability
    from symepi.rare.result import Extinction as Extinction
    from symepi.reporting.api import report as report
    from symepi.simulation.simulate import simulate as simulate
    from symepi.simulation.simulator import Simulator as Simulator
    from symepi.studies.compare import compare as compare
    from symepi.studies.coupled import coupled_paths as coupled_paths
    from symepi.studies.global_sensitivity import global_sensitivity as global_sensitivity
    from symepi.studies.sensitivities import sensitivities as sensitivities
    from symepi.studies.steps.api import study_steps as study_steps
    from symepi.studies.steps.results import StepStudy as StepStudy
    from symepi.validated.api import enclose as enclose
    from symepi.validated.probability import enclose_probability as enclose_probability
    from symepi.validated.sensitivity import enclose_sensitivity as enclose_sensitivity
    from symepi.validated.verdict import Verdict as Verdict
    from symepi.validated.verdict import verify as verify

# Imported on first use, so that a simulation never waits for sympy or matplotlib.
_HOMES = {
    "Model": "symepi.model.model",
    "load": "symepi.formats.load",
    "save": "symepi.formats.save",
    "analyze": "symepi.analysis.api",
    "simulate": "symepi.simulation.simulate",
    "Simulator": "symepi.simulation.simulator",
    "Likelihood": "symepi.inference.likelihood",
    "compare": "symepi.studies.compare",
    "global_sensitivity": "symepi.studies.global_sensitivity",
    "enclose": "symepi.validated.api",
    "verify": "symepi.validated.verdict",
    "enclose_probability": "symepi.validated.probability",
    "enclose_sensitivity": "symepi.validated.sensitivity",
    "Tableau": "symepi.ode.tableau",
    "study_steps": "symepi.studies.steps.api",
    "sensitivities": "symepi.studies.sensitivities",
    "coupled_paths": "symepi.studies.coupled",
    "identify": "symepi.inference.identify",
    "fit": "symepi.inference.fit",
    "sample": "symepi.inference.sample",
    "report": "symepi.reporting.api",
    "probability": "symepi.rare.api",
    "early_extinction": "symepi.rare.api",
    "extinction": "symepi.rare.api",
    "Analysis": "symepi.analysis.api",
    "Extinction": "symepi.rare.result",
    "Probability": "symepi.rare.importance_splitting",
    "Verdict": "symepi.validated.verdict",
    "StepStudy": "symepi.studies.steps.results",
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


def _notebook_html(renderer: str, subject: object) -> str:
    return str(getattr(importlib.import_module("symepi.reporting.notebook"), renderer)(subject))


_display.renderer = _notebook_html
_former_homes.install()
