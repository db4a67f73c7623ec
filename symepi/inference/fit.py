"""symepi.fit."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, SymepiWarning, listing
from symepi.inference.derived import derived_quantity
from symepi.inference.optimize import CANDIDATES, Summit, choose_starts, climb, curvature, inverse
from symepi.inference.problem import Problem, problem_of
from symepi.inference.profile import AGREEMENT, Profile, Surface, profile_derived, profile_value
from symepi.inference.scales import SearchScale
from symepi.inference.text import table_text
from symepi.inference.workers import Tick, run_tasks, threads_for
from symepi.language.system import Floats
from symepi.language.tokens import normal_name
from symepi.model.model import Model
from symepi.simulation.arguments import check_memory, read_seed

STARTS = 20
# A curvature below this, on a diagonal of ones, is lost in the solver's error.
_FLAT = 1e-6


class Fit:
    """The greatest likelihood that was found. Made by `symepi.fit`.

    `parameters` and `standard_errors` are keyed by the names of what was estimated. An error is NaN
    for an estimate `on_bound`, and infinite for one that the data leave open. `ends` holds the
    log-likelihood that each start reached, and `agreed` counts those that reached the best.
    """

    def __init__(self, problem: Problem, summits: Sequence[Summit], seed: int) -> None:
        self._problem, self.seed = problem, seed
        self._scale = scale = SearchScale(problem.entries)
        self._summits = sorted(summits, key=lambda summit: -summit.height)
        self.log_likelihood, z = self._summits[0]
        self._values, names = scale.values(z), [entry.label for entry in problem.entries]
        self.parameters = dict(zip(names, self._values.tolist(), strict=True))
        self.aic = 2 * len(names) - 2 * self.log_likelihood
        self.ends = np.array([summit.height for summit in self._summits])
        self.agreed = int((self.ends > self.log_likelihood - AGREEMENT).sum())

        free = (scale.low < z) & (z < scale.high)
        self.on_bound = tuple(np.compress(~free, names).tolist())
        bends = curvature(self._density, z, scale.low, scale.high)
        self._spread, flat = np.eye(len(z)), np.zeros(len(z))
        self._spread[np.ix_(free, free)], flat[free] = inverse(bends[np.ix_(free, free)], _FLAT)
        # A flat direction matters to each value to which it adds most of the variance.
        is_open = flat / _FLAT > 0.5 * np.diag(self._spread) * np.abs(np.nan_to_num(np.diag(bends)))
        sizes = np.where(free & ~is_open, scale.stretch(self._values), math.nan)
        self.covariance = self._spread * np.outer(sizes, sizes)
        errors = np.where(is_open, math.inf, np.sqrt(np.diag(self.covariance)))
        self.standard_errors = dict(zip(names, errors.tolist(), strict=True))

    @cached_property
    def model(self) -> Model:
        """The model with the estimates as its values. It keeps its ranges and priors."""
        return self._problem.model_at(self._values)

    def profile(
        self, quantity: str | Callable[[Mapping[str, float]], float], level: float = 0.95
    ) -> Profile:
        """The likelihood-ratio interval of an estimated value, or of what follows from them.

        That may be "R0", a formula in the model's names, or a function of a dict like `parameters`.
        """
        if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
            raise ModelError("expected a number between 0 and 1, such as 0.95", Place(("level",)))
        problem, summits = self._problem, _distinct(self._summits)
        surface = Surface(self._density, self._scale, self._spread, summits)
        name = quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "quantity")
        if isinstance(quantity, str) and (label := normal_name(name).replace(" ", "")):
            for index, own in enumerate(self.parameters):
                if own.replace(" ", "") == label:
                    return profile_value(surface, index, own, level)
        derived = derived_quantity(problem.model, problem.entries, problem.start, quantity)
        return profile_derived(surface, derived, name, level)

    def _density(self, z: Floats) -> tuple[float, Floats]:
        return _on_scale(self._problem, self._scale, z)

    def __repr__(self) -> str:
        rows = [
            (name, value, "on a bound" if name in self.on_bound else self.standard_errors[name])
            for name, value in self.parameters.items()
        ]
        return f"{table_text(('', 'estimate', 'standard error'), rows)}\n{self._footer()}"

    def _footer(self) -> str:
        figures = f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}"
        return f"{figures}; {self.agreed} of {len(self.ends)} starts agreed"


def fit(
    model: Any,
    data: Any = None,
    *,
    estimate: Sequence[str] | str | None = None,
    starts: int = STARTS,
    seed: int | None = None,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
    **options: Any,
) -> Fit:
    """Maximum likelihood estimates, from the model's own values and other `starts` in its ranges.

    It takes a model and its data, or a Likelihood. It estimates the values with a range or a prior,
    or else those in `estimate`. Ranges and the priors' supports are bounds; priors count for
    nothing else. Further keywords, such as `method`, `start` and `rtol`, go to the Likelihood.
    """
    starts, seed = whole_number(starts, "starts"), read_seed(seed, "fit", True) or 0
    problem = problem_of(model, data, estimate, threads, options)
    check_memory(4 * CANDIDATES * starts * len(problem.entries), "Ask for fewer starts.")
    scale, own = SearchScale(problem.entries), np.array([e.value for e in problem.entries])
    others = scale.scatter(CANDIDATES * (starts if starts > 1 else 0), np.random.default_rng(seed))
    candidates = np.vstack([scale.values(scale.of(own)), others])
    chosen = scale.of(choose_starts(candidates, problem.heights(candidates), starts))

    def search(start: Floats, tick: Tick) -> Summit:
        def density(z: Floats) -> tuple[float, Floats]:
            tick(0)
            return _on_scale(problem, scale, z)

        return climb(density, start, scale.low, scale.high)

    workers = threads_for(lambda: _on_scale(problem, scale, chosen[0]), threads)
    summits = run_tasks([partial(search, start) for start in chosen], workers, progress)
    summits.sort(key=lambda summit: -summit.height)
    if not math.isfinite(summits[0].height):
        cause = "the likelihood has no finite gradient at any start"
        raise ModelError(cause, remedy="Look for a root or a power of something that starts at 0.")
    summits[0] = _onto_bounds(problem, scale, summits[0])
    found = Fit(problem, summits, seed)
    for message in _doubts(found, problem):
        warnings.warn(message, SymepiWarning, stacklevel=2)
    return found


def _on_scale(problem: Problem, scale: SearchScale, z: Floats) -> tuple[float, Floats]:
    if not np.isfinite(values := scale.values(z)).all():
        return -math.inf, z
    height, gradient = problem.gradient(values)
    with np.errstate(all="ignore"):
        return height, gradient * scale.stretch(values)


def _onto_bounds(problem: Problem, scale: SearchScale, top: Summit) -> Summit:
    """An optimiser stops short of a bound that the likelihood approaches ever more slowly."""
    density, first = partial(_on_scale, problem, scale), top
    for k, slope in enumerate(density(top.z)[1]):
        for bound in (scale.low[k], scale.high[k]):
            z, gap = np.where(np.arange(len(top.z)) == k, bound, top.z), bound - top.z[k]
            if gap and math.isfinite(gap) and (abs(gap) < 1e-7 or gap * slope > 0):
                height = density(z)[0]
                top = Summit(height, z) if height > top.height - 1e-6 * (abs(gap) < 1e-7) else top
    if top is first:
        return top
    is_held = (top.z == scale.low) | (top.z == scale.high)
    return climb(
        density, top.z, *(np.where(is_held, top.z, end) for end in (scale.low, scale.high))
    )


def _distinct(summits: Sequence[Summit]) -> list[Summit]:
    kept: list[Summit] = []
    for summit in summits:
        if all(np.abs(summit.z - other.z).max() > 0.01 for other in kept):
            kept.append(summit)
    return kept


def _doubts(found: Fit, problem: Problem) -> list[str]:
    doubts = []
    if found.on_bound:
        ends = listing(f"{name} = {found.parameters[name]:g}" for name in found.on_bound)
        doubts.append(f"an estimate lies on a bound of its range: {ends}")
    structure = problem.identifiability()
    hidden = structure.unidentifiable if structure else ()
    if structure and hidden:
        known = f", but only {listing(structure.combinations)}" if structure.combinations else ""
        doubts.append(
            f"not identifiable: no data of this kind can determine {listing(hidden)}{known}"
        )
    errors = found.standard_errors.items()
    if loose := [name for name, error in errors if math.isinf(error) and name not in hidden]:
        doubts.append(f"the likelihood is flat, so these data do not determine {listing(loose)}")
    if found.agreed == 1 < len(found.ends):
        doubts.append(
            f"only one of {len(found.ends)} starts reached this maximum, so a higher one may "
            "exist: use more starts, or narrower ranges"
        )
    return doubts
