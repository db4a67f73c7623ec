"""What the parts of a report share: the model, its analysis and its solution."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from symepi.analysis.algebra.symbolic import Formula
from symepi.analysis.api import BUDGET, Analysis, analyze, study_of
from symepi.errors import SymepiError
from symepi.language.system import Floats
from symepi.model.model import Model
from symepi.reporting.document import Styled, code, known
from symepi.reporting.math.notation import Notation
from symepi.reporting.math.symbols import is_abbreviated
from symepi.reporting.math.typeset import Math, number, row, width

_LONGEST_FORMULA = 700


@dataclass(frozen=True)
class Options:
    """`hints` are keywords of `analyze`. `patience` multiplies every limit on time."""

    until: float | None = None
    seed: int = 1
    size: float | None = None
    hints: Mapping[str, Any] = field(default_factory=dict)
    patience: float = 1.0


@dataclass(frozen=True)
class Solution:
    """`states` are indexed by time and entry. `reason` says why the span ends where it does.

    The times are closer together where the solution is quick.
    """

    times: Floats
    states: Floats
    method: str
    reason: str

    def thinned(self, count: int) -> tuple[Floats, Floats]:
        """The times and states nearest after the ends of `count` equal intervals."""
        wanted = np.linspace(0, self.times[-1], count + 1) * (1 - 1e-12)
        kept = np.unique(np.searchsorted(self.times, wanted))
        return self.times[kept], self.states[kept]


class Case:
    def __init__(self, analysis: Analysis, options: Options) -> None:
        self.analysis, self.options, self.model = analysis, options, analysis.model
        self.study = study_of(analysis)
        self.system, self.dynamics = self.study.system, self.study.dynamics
        self.notation = Notation(self.system)
        self.solved: Solution | SymepiError = SymepiError("the model has not been solved")

    def __reduce__(self) -> tuple[Any, ...]:
        # Only where processes cannot fork; the analysis is then derived again.
        return open_case, (self.model, self.options), {"solved": self.solved}

    @property
    def solution(self) -> Solution:
        if isinstance(self.solved, SymepiError):
            raise self.solved
        return self.solved

    @cached_property
    def is_autonomous(self) -> bool:
        return not (self.system.events or self.study.follows_time)

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """Empty where they are not known."""
        return known(lambda: self.analysis.infected) or ()

    def total(self, states: Floats, compartments: Iterable[str]) -> Floats:
        """Over the last axis, which holds the entries."""
        return np.asarray(states[..., self.dynamics.entries(compartments)].sum(axis=-1))

    def vector(self, state: Mapping[str, Any]) -> Floats:
        return np.stack([state[name] for name in self.dynamics.names], axis=-1)

    def entries_of(self, dataset: Any, axes: int) -> Floats:
        """A dataset of the compartments as one array, whose first `axes` axes are kept."""
        arrays = (dataset[name].values for name in self.system.compartments)
        return np.concatenate([x.reshape(*x.shape[:axes], -1) for x in arrays], axis=-1)

    def spelled(self, name: str) -> Math | Styled:
        """For a sentence that is read before any table explains an abbreviation."""
        return code(name) if is_abbreviated(name) else self.notation.name(name)

    def valued(self, formula: Formula | None, value: float, digits: int = 4) -> Math:
        """A formula and its number, or only the number where the formula says no more."""
        if formula is None or not getattr(formula, "free_symbols", None):
            return number(value, digits)
        written = self.notation.formula(formula)
        if width(written) > _LONGEST_FORMULA:
            return number(value, digits)
        return row(written, "=", number(value, digits))


def open_case(model: Model, options: Options) -> Case:
    return Case(analyze(model, budget=BUDGET * options.patience, **options.hints), options)


def relative_gap(values: Any, reference: Any, scale: Any) -> float:
    """The largest difference as a share of `scale`. It is NaN if any value is."""
    gaps = np.abs(np.asarray(values, dtype=float) - reference)
    return float(np.max(gaps / np.maximum(scale, 1e-300), initial=0.0))


def peaks_of(states: Floats) -> Floats:
    """Each entry's largest size; one that stays near 0 is measured against the others."""
    peaks = np.abs(states).max(axis=0)
    return np.asarray(np.maximum(peaks, 1e-4 * peaks.max(initial=0)))
