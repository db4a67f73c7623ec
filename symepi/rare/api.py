"""symepi.extinction, symepi.probability and symepi.early_extinction."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from symepi.analysis.api import analyze, study_of
from symepi.codegen.method import positive_number
from symepi.errors import ModelError, Place, shorten
from symepi.language.declaration import read_size
from symepi.model.model import Model, named_values, start_of, system_of
from symepi.rare.branching import log_extinction_chances
from symepi.rare.importance_splitting import Probability
from symepi.rare.process import Process, require_steady_rules, whole_individuals
from symepi.rare.reaching import Sampling, reach, require_whole
from symepi.rare.result import Extinction


def extinction(
    model: Model,
    size: float | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    infected: Iterable[str] | None = None,
    origin: str = "endemic",
    tolerance: float = 1e-7,
) -> Extinction:
    """How an endemic infection dies out. Each part is computed when first asked for, and kept.

    With a `size`, or one in its file, the model is in fractions of that population. The initial
    state sets the conserved totals and, among several stable endemic states, picks the one that
    it leads to. Times and probabilities count from that state or, with `origin="initial"`, from
    the initial state itself. `tolerance` is the relative error that the action aims for.
    """
    size = read_size(size) or system_of(model).size
    tolerance = positive_number(tolerance, "tolerance", 1e-9, 0.1)
    if not isinstance(origin, str) or origin not in ("endemic", "initial"):
        cause = f"expected 'endemic' or 'initial', not {shorten(repr(origin))}"
        raise ModelError(cause, Place(("origin",)))
    study = study_of(analyze(model, parameters, infected, initial=initial))
    return Extinction(Process(study, size), origin == "initial", tolerance)


def probability(
    model: Model,
    before: float,
    when: str | None = None,
    *,
    size: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    infected: Iterable[str] | None = None,
    tolerance: float = 0.1,
    confidence: float = 0.95,
    effort: float = 1,
    seed: int | None = None,
    threads: int | None = None,
) -> Probability:
    """The probability that a run from the initial state meets a condition before a time.

    `when` is a condition on the state, such as "I > 500"; by default, that no one is infected.
    Sampling goes on until the interval's half-width is about `tolerance` times the estimate, or
    `effort` is spent, in units of some four billion jumps.
    """
    size = read_size(size) or system_of(model).size
    study = study_of(analyze(model, parameters, infected, initial=initial))
    x0, names = study.dynamics.x0, study.dynamics.names
    start = require_whole(whole_individuals(x0 * size) if size else x0, names, "initial")
    return reach(
        study, size, start, before, when, Sampling(tolerance, confidence, effort, seed, threads)
    )


def early_extinction(
    model: Model,
    introduced: Mapping[str, Any] | None = None,
    *,
    size: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    infected: Iterable[str] | None = None,
) -> float:
    """The probability that an introduction dies out before it makes a major outbreak.

    `introduced` counts the individuals that enter infected compartments of the disease-free
    state. By default they are the infected of the initial state, times `size` if there is one.
    """
    size = read_size(size) or system_of(model).size
    study = study_of(analyze(model, parameters, infected))
    require_steady_rules(study)
    generation, dynamics = study.generation, study.dynamics
    if introduced is None:
        counts = whole_individuals(dynamics.x0 * size) if size else dynamics.x0
    else:
        given = named_values(model, "initial", introduced)
        nobody = dict.fromkeys(model.compartments, 0)
        counts = start_of(study.model.replace(initial=nobody | given)).values()[1]
        for name in given.keys() - study.structure.infected:
            remedy = f"The infected compartments are {', '.join(study.structure.infected)}."
            raise ModelError(f"'{name}' is not infected", Place(("introduced",)), remedy)
    argument = "initial" if introduced is None else "introduced"
    counts = require_whole(counts * generation.infected, dynamics.names, argument)[generation.rows]
    return math.exp(counts[counts > 0] @ log_extinction_chances(generation)[counts > 0])
