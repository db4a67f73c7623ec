"""Check a request for the probability of a rare event, and answer it."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from symepi.analysis.context import AnalysisContext
from symepi.codegen.method import positive_number, whole_number
from symepi.errors import ModelError, Place, SymepiWarning
from symepi.language.dates import in_days
from symepi.language.system import Floats
from symepi.rare.importance_splitting import Goal, ImportanceSplitting, Probability
from symepi.rare.stopping import StoppedRuns, no_one_in, read_condition
from symepi.simulation.arguments import read_seed

# In jumps, at an effort of 1.
_WORK = 4e9


class Sampling(NamedTuple):
    """The options of `probability`, as they were given."""

    tolerance: Any
    confidence: Any
    effort: Any
    seed: Any
    threads: Any


def reach(
    study: AnalysisContext,
    size: float | None,
    start: Floats,
    before: Any,
    when: Any,
    given: Sampling,
) -> Probability:
    """`start` is in individuals. With no condition `when`, the event is extinction."""
    before = in_days(before, study.dynamics.system.origin, Place(("before",)))
    before = positive_number(before, "before", most=1e300)
    goal = Goal(
        positive_number(given.tolerance, "tolerance", 1e-4, 1),
        positive_number(given.confidence, "confidence", 0.5, 0.9999),
        _WORK * positive_number(given.effort, "effort", 1e-3, 1e6),
    )
    seed = read_seed(given.seed, "ssa", True) or 0
    threads = None if given.threads is None else whole_number(given.threads, "threads")
    model = study.model
    condition = no_one_in(model, study.structure.infected) if when is None else read_condition(when)
    runs = StoppedRuns(model, condition, size, seed, threads)
    found = ImportanceSplitting(study.dynamics, runs, start, before, seed).probability(goal)
    if not found.value:
        message = "no run met the condition, so only a weak upper bound is known"
    elif found.high - found.low > 2 * max(2 * goal.tolerance, 0.3) * found.value:
        message = (
            "the effort was spent early: the interval is wide, and may cover less than it states"
        )
    else:
        return found
    warnings.warn(f"{message}; raise `effort` to go on", SymepiWarning, stacklevel=3)
    return found


def require_whole(counts: Floats, names: list[str], argument: str) -> Floats:
    for k in np.flatnonzero(
        (np.abs(counts - np.rint(counts)) > 1e-9 + 1e-13 * counts) | (counts < 0)
    )[:1]:
        raise ModelError(
            f"{names[k]} is {counts[k]:.12g}, but individuals are whole",
            Place((argument,)),
            "Round it; or, if the model is in fractions, give the population with size=N.",
        )
    return np.asarray(np.rint(counts))
