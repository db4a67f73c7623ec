"""The least cost of reaching each state of a grid within a horizon, by dynamic programming.

After Kratz, Pardoux and Samegni Kepgnou, "Numerical methods in the context of compartmental
models in epidemiology", section 3. Here Bellman's equation runs forward from the endemic state,
which gives the whole landscape, with cubic interpolation and the trapezoidal rule. Linear
interpolation would blur a narrow valley, and raise its floor many times over.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import BarycentricInterpolator

from symepi.analysis.claims import Unavailable
from symepi.codegen.compile import Recipe, compile_kernel
from symepi.errors import ModelError, Place, listing
from symepi.language.system import Floats
from symepi.rare.action import Escape
from symepi.rare.process import Process

POINTS = {1: 4001, 2: 81}
_FEWEST_STEPS = {1: 400, 2: 60}
_MOST_UPDATES = 100_000_000


class Landscape(NamedTuple):
    """`costs` lie on the grid of `axes`. `at_exit` has the estimated `error`."""

    axes: list[Floats]
    costs: Floats
    at_exit: float
    error: float


def require_plane(process: Process) -> None:
    if process.dimension > 2:
        raise Unavailable(
            f"the dynamic programme works in one or two dimensions, but this model has "
            f"{process.dimension}: {listing(process.names)}",
            remedy="The action and the path have no such limit.",
        )


def long_horizon(process: Process, escape: Escape) -> float:
    return 6 * (process.relaxation_time + 1 / escape.exit.pace)


def landscape(process: Process, escape: Escape, horizon: float, points: int) -> Landscape:
    """The error is the change from a grid and steps twice as coarse."""
    dimension = process.dimension
    # Past this, the costs have settled to the quasipotential.
    horizon = min(horizon, 5 * long_horizon(process, escape))
    steps = max(_FEWEST_STEPS[dimension], 2 * horizon * np.abs(process.eigenvalues).max())
    steps = math.ceil(steps * points / POINTS[dimension])
    if steps * points**dimension > _MOST_UPDATES:
        raise ModelError(
            f"{steps:,} steps on {points**dimension:,} nodes are past the limit of "
            f"{_MOST_UPDATES:,} updates",
            Place(("points",)),
            "Ask for fewer points, or a shorter horizon.",
        )
    low, high = window(process, escape)
    found = []
    for count, many in (((points + 1) // 2, (steps + 1) // 2), (points, steps)):
        axes = [np.linspace(a, b, count) for a, b in zip(low, high, strict=True)]
        costs = _solve(process, axes, horizon, many)
        found.append(_at_exit(process, escape, axes, costs))
    error = abs(found[1] - found[0])
    if escape.exit.normal is None:
        # The last step to the boundary, where the rates vanish, is less exact than any other.
        rings = [_at_boundary(process, costs, ring) for ring in range(3)]
        error += abs(rings[0] - 2 * rings[1] + rings[2])
    return Landscape(axes, costs, found[1], error)


def window(process: Process, escape: Escape) -> tuple[Floats, Floats]:
    """The corners of a box about the path and the states that cost as little as the exit."""
    path = escape.samples()[1]
    ellipse = np.outer([-1, 1], process.deviations * math.sqrt(2 * escape.action)) + process.endemic
    low, high = (f(np.vstack([path, ellipse]), axis=0) for f in (np.min, np.max))
    low, high = np.maximum(low - 0.25 * (high - low), 0), high + 0.25 * (high - low)
    for total, row in zip(process.origin, process.basis, strict=True):
        if (row <= 0).all():
            high[row < 0] = np.minimum(high[row < 0], total / -row[row < 0])
    return low, high


def _solve(process: Process, axes: list[Floats], horizon: float, steps: int) -> Floats:
    dimension, shape = process.dimension, [len(axis) for axis in axes]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)
    low, cell = nodes[0], np.array([axis[1] - axis[0] for axis in axes])
    distinct, kind = np.unique(process.jumps, axis=0, return_inverse=True)
    each, is_possible = process.rates(nodes), process.is_possible(nodes)
    # At first the cost is too sharp for the grid; a quadratic is one that it holds exactly.
    begun = min(horizon / steps, 0.1 / np.abs(process.eigenvalues).max())
    costs = np.where(is_possible, _early_costs(process, nodes, begun), np.inf)
    rates = np.nan_to_num(each, posinf=0, neginf=0) @ np.eye(len(distinct))[kind.ravel()]
    rates *= (horizon - begun) / steps
    jumps, memories = np.zeros((len(distinct), 2)), np.zeros((len(nodes), 3, 2))
    jumps[:, :dimension] = distinct / cell
    memories[:, 0, :dimension] = memories[:, 2, :dimension] = (process.endemic - low) / cell
    context = {"dimension": dimension, "jump_count": len(distinct)}
    recipe = Recipe("bellman", "kernels/rare/bellman.pyx.j2", context, lambda: context)
    advance, later = compile_kernel(recipe).advance, np.empty_like(costs)
    for _ in range(steps):
        advance(shape[0], jumps, rates, costs, memories, later)
        costs, later = later, costs
    return costs.reshape(shape)


def _early_costs(process: Process, nodes: Floats, time: float) -> Floats:
    """By the linear noise approximation."""
    stationary, decay = process.covariance, linalg.expm(process.jacobian(process.endemic) * time)
    offsets = nodes - process.endemic
    precision = np.linalg.inv(stationary - decay @ stationary @ decay.T)
    return np.asarray(0.5 * (offsets @ precision * offsets).sum(axis=1))


def _at_boundary(process: Process, costs: Floats, cells: int) -> float:
    return float(costs[tuple(cells if each else slice(None) for each in process.infected)].min())


def _at_exit(process: Process, escape: Escape, axes: list[Floats], costs: Floats) -> float:
    if escape.exit.normal is None:
        return _at_boundary(process, costs, 0)
    for axis, position in zip(axes, escape.exit.point, strict=True):
        first = int(np.clip(np.searchsorted(axis, position) - 2, 0, len(axis) - 4))
        near = slice(first, first + 4)
        costs = BarycentricInterpolator(axis[near], costs[near])(position)
    return float(costs)
