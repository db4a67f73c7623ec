"""Let results that were pickled in format version 1 find their classes."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PRESENT_HOMES = {
    "symepi.analysis.basins": "symepi.analysis.equilibria.basins",
    "symepi.analysis.bifurcation": "symepi.analysis.equilibria.bifurcation",
    "symepi.analysis.closed_forms": "symepi.analysis.equilibria.closed_forms",
    "symepi.analysis.comparison": "symepi.analysis.equilibria.global_stability",
    "symepi.analysis.continuation": "symepi.analysis.equilibria.continuation",
    "symepi.analysis.equilibria": "symepi.analysis.equilibria.search",
    "symepi.analysis.laws": "symepi.analysis.invariants.laws",
    "symepi.analysis.region": "symepi.analysis.invariants.region",
    "symepi.analysis.sensitivity": "symepi.analysis.elasticities",
    "symepi.analysis.splitting": "symepi.analysis.invariants.step_bounds",
    "symepi.rare.programme": "symepi.rare.dynamic_programming",
    "symepi.rare.splitting": "symepi.rare.importance_splitting",
    "symepi.simulation.step_results": "symepi.studies.steps.results",
    "symepi.simulation.step_spurious": "symepi.studies.steps.spurious",
}


def classes_of(former: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module whose classes now live elsewhere."""

    def find(name: str) -> Any:
        if not name[:1].isupper():
            raise AttributeError(f"module {former!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_PRESENT_HOMES[former]), name)

    return find


class _Finder:
    """Comes last among Python's finders, so it answers only for modules that have no file."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _PRESENT_HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = classes_of(module.__name__)


def install() -> None:
    sys.meta_path.append(_Finder())
