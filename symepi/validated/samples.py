"""Single solutions from within the ranges, to draw beside their bounds."""

from __future__ import annotations

import itertools

import numpy as np

from symepi.language.system import Floats
from symepi.validated.problem import Problem, Question

_MOST_CORNERS = 16


def sample_points(variables: int, count: int) -> list[Floats]:
    """Boxes without width: corners, then random points."""
    corners = list(itertools.islice(itertools.product((0.0, 1.0), repeat=variables), _MOST_CORNERS))
    inside = np.random.default_rng(0).random((count if variables else 0, variables))
    return [np.column_stack([p, p]) for p in np.vstack([np.array(corners), inside])[:count]]


def sampled(problem: Problem, count: int, rows: int) -> Floats:
    """Indexed [sample, time, entry], with NaN from a breakdown on."""
    points = sample_points(len(problem.ranges), count)
    paths = np.full((len(points), rows, len(problem.subject.entries)), np.nan)
    for path, point in zip(paths, points, strict=True):
        box = problem.run(point, rows, Question())
        path[: box.rows] = box.outer[: box.rows].mean(axis=-1)
    return paths
