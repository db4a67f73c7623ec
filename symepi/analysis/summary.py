"""The whole analysis as plain data, in which a part that is missing says why."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
import sympy

from symepi.analysis.context import AnalysisContext
from symepi.analysis.invariants import step_bounds
from symepi.analysis.r0.targets import evident_strains, evident_types
from symepi.errors import SymepiError

_CRITICAL_VALUES = 20


class Parts(Protocol):
    """What a summary asks of an analysis, besides the attributes that it copies by name."""

    @property
    def r0(self) -> Any: ...

    @property
    def elasticities(self) -> Mapping[str, float]: ...

    def critical_value(self, parameter: str) -> object: ...

    def type_reproduction_number(self, types: list[str]) -> object: ...

    def invasion_number(self, invader: list[str]) -> object: ...

    def continuation(self) -> object: ...

    def basin_boundary(self) -> object: ...


def summary(
    analysis: Parts, study: AnalysisContext, progress: Callable[[float], None]
) -> dict[str, Any]:
    def attribute(name: str) -> Callable[[], Any]:
        return lambda: getattr(analysis, name)

    def critical_values() -> dict[str, Any]:
        # Without a formula, each takes a search.
        is_cheap = study.dynamics.is_dense and analysis.r0.free_symbols
        names = list(analysis.elasticities)[: _CRITICAL_VALUES if is_cheap else 2]
        return {name: _part(functools.partial(analysis.critical_value, name)) for name in names}

    def for_each(listed: Callable[..., list[str]], number: Callable[..., object]) -> Any:
        return lambda: {name: _part(functools.partial(number, [name])) for name in listed(study)}

    model = study.model
    parts = {name: attribute(name) for name in _ATTRIBUTES}
    parts |= {
        "critical_values": critical_values,
        "type_reproduction_numbers": for_each(evident_types, analysis.type_reproduction_number),
        "invasion_numbers": for_each(evident_strains, analysis.invasion_number),
        "continuation": analysis.continuation,
        "basin_boundary": analysis.basin_boundary,
        "nsfd_q_source": lambda: study.get(step_bounds.nsfd_q)[1],
    }
    result = {
        "model": model.name,
        "compartments": [*model.compartments],
        "time": study.dynamics.time,
    }
    for done, (key, part) in enumerate(parts.items(), 1):
        result[key] = _part(part)
        progress(done / len(parts))
    return result


_ATTRIBUTES = (
    *("notes", "equations", "jacobian", "positivity", "conservation_laws", "region"),
    *("infected", "infections", "disease_free", "r0", "r0_value", "next_generation"),
    *("r0_conditions", "routes", "elasticities"),
    *("equilibria", "equilibria_complete", "endemic_forms", "routh_hurwitz", "global_stability"),
    *("endemic_stability", "periodic_r0"),
    *("bifurcation", "splitting", "nsfd_q", "euler_threshold"),
)


def _part(compute: Callable[[], Any]) -> Any:
    try:
        return _plain(compute())
    except SymepiError as error:
        return {"unavailable": error.cause, "remedy": error.remedy}
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return {"unavailable": f"the computation failed: {error}", "remedy": ""}


def _plain(value: Any) -> Any:
    """Formulas become text, complex numbers [real, imaginary], and what is not finite None."""
    if isinstance(value, np.ndarray | np.generic | sympy.MatrixBase):
        return _plain(value.tolist())
    if isinstance(value, float | Fraction):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    if isinstance(value, sympy.Basic):
        return sympy.sstr(value, full_prec=False)
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
