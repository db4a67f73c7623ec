"""Climb a log density from many starts, and measure its curvature at the top."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from symepi.errors import ModelError
from symepi.language.system import Floats

# A log density with its gradient. Where it has no value, it gives minus infinity.
Density = Callable[[Floats], tuple[float, Floats]]

# Points that are looked at for each start that is climbed from.
CANDIDATES = 10
_ROUNDS, _STEPS, _GAIN, _WIDTH = 10, 300, 1e-6, 1e-4


class Summit(NamedTuple):
    height: float
    z: Floats


def choose_starts(candidates: Floats, heights: Floats, count: int) -> Floats:
    """The first candidate, then by turns the highest and the next in order, of those with a value.

    The highest alone would all lie in the widest basin.
    """
    usable = np.flatnonzero(np.isfinite(heights))
    if not len(usable):
        cause = f"the likelihood is zero, or the run fails, at all {len(heights)} points tried"
        raise ModelError(cause, remedy="Give starting values from which the model can be run.")
    by_turns = np.column_stack([usable, usable[np.argsort(-heights[usable], kind="stable")]])
    return candidates[list(dict.fromkeys(by_turns.ravel().tolist()))[:count]]


def climb(density: Density, start: Floats, low: Floats, high: Floats) -> Summit:
    """The highest point met. SLSQP backs away from failed runs, where L-BFGS-B claims success."""
    best, free = Summit(-math.inf, start.clip(low, high)), low < high
    slopes = np.zeros(int(free.sum()))

    def objective(moving: Floats, scale: float) -> tuple[float, Floats]:
        nonlocal best, slopes
        z = best.z.copy()
        z[free] = moving.clip(low[free], high[free])
        height, gradient = density(z) if np.isfinite(z).all() else (-math.inf, z)
        if not (math.isfinite(height) and np.isfinite(gradient).all()):
            return math.inf, np.zeros(len(moving))
        if height > best.height:
            best, slopes = Summit(height, z), gradient[free]
        return -height / scale, gradient[free] / -scale

    objective(best.z[free], 1.0)
    bounds = Bounds(low[free], high[free])
    for _ in range(_ROUNDS if free.any() and math.isfinite(best.height) else 0):
        before, z = best.height, best.z[free]
        is_held = np.where(slopes > 0, z >= bounds.ub, z <= bounds.lb)
        # SLSQP's first step is as long as the gradient, and would end on the far bounds.
        scale = max(1.0, float(np.abs(slopes[~is_held]).max(initial=0)))
        options = {"maxiter": _STEPS, "ftol": 1e-3 * _GAIN / min(scale, 1e3)}
        minimize(objective, z, (scale,), "SLSQP", True, bounds=bounds, options=options)
        if best.height - before < _GAIN:
            break
    return best


def curvature(density: Density, z: Floats, low: Floats, high: Floats) -> Floats:
    """Minus the Hessian, from differences of the gradient. NaN where a run fails close by."""
    rows = []
    for k, step in enumerate(_WIDTH * np.eye(len(z))):
        ends = [(z + sign * step).clip(low, high) for sign in (-1, 1)]
        (first, before), (last, after) = map(density, ends)
        length = ends[1][k] - ends[0][k] if math.isfinite(first + last) else math.nan
        rows.append((before - after) / length)
    return np.asarray(np.add(rows, np.transpose(rows)) / 2)


def inverse(matrix: Floats, least: float) -> tuple[Floats, Floats]:
    """The inverse of a curvature, and each value's share in the directions that are flat.

    With a diagonal of ones, an eigenvalue below `least` counts as flat, and is raised to that.
    """
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0)
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    sizes[sizes < 1e-6] = 1
    roots, axes = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    scaled = (axes / np.maximum(np.abs(roots), least)) @ axes.T
    return scaled / np.outer(sizes, sizes), (axes[:, roots < least] ** 2).sum(axis=1)
