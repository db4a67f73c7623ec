"""symepi.sample."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, SymepiWarning
from symepi.inference.extras import require_extra
from symepi.inference.optimize import CANDIDATES, Density, choose_starts, climb, curvature, inverse
from symepi.inference.problem import Problem, problem_of
from symepi.inference.scales import OpenScale
from symepi.inference.workers import Tick, run_tasks, threads_for
from symepi.language.system import Floats
from symepi.simulation.arguments import check_memory, read_seed

if TYPE_CHECKING:
    import xarray

WARMUP = 300
_STARTS = 8
# A mode gets chains unless its mass is below the greatest by this many powers of e.
_NEGLIGIBLE = 5
# On the open scale, a prior alone keeps a standard deviation below this.
_WIDEST = 2


def sample(
    model: Any,
    data: Any = None,
    *,
    estimate: Sequence[str] | str | None = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = WARMUP,
    target_accept: float = 0.8,
    seed: int | None = None,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
    **options: Any,
) -> xarray.DataTree:
    """Draws from the posterior by NUTS, in ArviZ's groups. It needs the extra `bayes`.

    It takes a model and its data, or a Likelihood, as `fit` does. Each chain keeps `draws` after
    its `warmup`. A higher `target_accept` takes shorter steps. The group `summary` holds each
    value's quantiles, R-hat and effective sizes, and a warning says when they are poor.
    """
    require_extra("bayes")
    from symepi.inference.diagnostics import doubts
    from symepi.inference.nuts import Chain, run_chain
    from symepi.inference.posterior import assemble

    draws, chains = whole_number(draws, "draws"), whole_number(chains, "chains")
    warmup, seed = whole_number(warmup, "warmup", 20), read_seed(seed, "sample", True) or 0
    if not (isinstance(target_accept, numbers.Real) and 0 < float(target_accept) < 1):
        raise ModelError("expected a number between 0 and 1", Place(("target_accept",)))
    problem = problem_of(model, data, estimate, threads, options)
    width = 4 * (len(problem.entries) + len(problem.cells.values)) + 100
    check_memory(chains * (draws + warmup) * width, "Ask for fewer draws.")
    scale = OpenScale(problem.entries)
    density = partial(_log_posterior, problem, scale)
    modes = find_modes(problem, scale, np.random.default_rng([seed, 0]), threads)

    def run(number: int, tick: Tick) -> Chain:
        random = np.random.default_rng([seed, number + 1])
        centre, axes = modes[number % len(modes)]
        start = _scattered(density, centre, axes, random)
        return run_chain(density, start, axes, warmup, draws, target_accept, random, tick)

    workers = threads_for(lambda: density(modes[0][0]), threads)
    found = run_tasks([partial(run, number) for number in range(chains)], workers, progress)
    values = np.array([[scale.point(z)[0] for z in chain.points] for chain in found])
    statistics = {key: np.array([c.statistics[key] for c in found]) for key in found[0].statistics}
    posterior = assemble(problem, values, statistics, seed, {"sampler": "NUTS", "warmup": warmup})
    for message in doubts(posterior):
        warnings.warn(message, SymepiWarning, stacklevel=2)
    return posterior


def _log_posterior(problem: Problem, scale: OpenScale, z: Floats) -> tuple[float, Floats]:
    try:
        values, prior, slopes, stretches = scale.point(z)
    except ArithmeticError:
        return -math.inf, np.zeros(len(z))
    height, gradient = problem.gradient(values)
    if not math.isfinite(height):
        return -math.inf, np.zeros(len(z))
    return height + prior, gradient * stretches + slopes


def find_modes(
    problem: Problem, scale: OpenScale, random: np.random.Generator, threads: int | None
) -> list[tuple[Floats, Floats]]:
    """The centre and the axes of a normal approximation at each mode that matters, the best first.

    Chains that start in different modes disagree, and R-hat then shows it.
    """
    density, count = partial(_log_posterior, problem, scale), CANDIDATES * _STARTS
    drawn = [entry.prior.quantile(random.random(count)) for entry in problem.entries if entry.prior]
    candidates = np.vstack([[entry.value for entry in problem.entries], np.transpose(drawn)])
    starts = scale.of(choose_starts(candidates, problem.heights(candidates), _STARTS))
    high = np.full(len(problem.entries), math.inf)

    def search(start: Floats, tick: Tick) -> tuple[float, Floats]:
        return climb(lambda z: (tick(0), density(z))[1], start, -high, high)

    workers = threads_for(lambda: density(starts[0]), threads)
    summits = run_tasks([partial(search, start) for start in starts], workers)
    modes: list[tuple[float, Floats, Floats]] = []
    for height, z in sorted(summits, key=lambda summit: -summit[0]):
        distances = [np.linalg.norm(np.linalg.solve(axes, z - at)) for _, at, axes in modes]
        if math.isfinite(height) and min(distances, default=math.inf) > 2:
            variances, turn = np.linalg.eigh(inverse(curvature(density, z, -high, high), 1e-8)[0])
            lengths = np.sqrt(variances.clip(1e-16 * variances[-1], _WIDEST**2))
            modes.append((height + np.log(lengths).sum(), z, turn * lengths))
    if not modes:
        raise ModelError("the posterior has no finite gradient at any start")
    modes.sort(key=lambda mode: -mode[0])
    return [(z, axes) for mass, z, axes in modes if mass > modes[0][0] - _NEGLIGIBLE]


def _scattered(
    density: Density, centre: Floats, axes: Floats, random: np.random.Generator
) -> Floats:
    """A start twice as far out as a draw would be, or nearer where the density falls faster."""
    offset, lowest = 2 * axes @ random.standard_normal(len(centre)), density(centre)[0]
    lowest -= 10 + 4 * len(centre)
    while not density(centre + offset)[0] >= lowest:
        offset /= 2
    return centre + offset
