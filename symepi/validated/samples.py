"""Single solutions from within the ranges, to draw beside their bounds."""

from __future__ import annotations

import itertools

import numpy as np

from symepi.model.system import Floats
from symepi.validated.problem import Problem, Question

_MOST_CORNERS = 16


def sampled(problem: Problem, count: int, rows: int) -> Floats:
    """Indexed [sample, time, entry]: corners, then random points. NaN from a breakdown on."""
    variables = len(problem.ranges)
    corners = list(itertools.islice(itertools.product((0.0, 1.0), repeat=variables), _MOST_CORNERS))
    inside = np.random.default_rng(0).random((count if variables else 0, variables))
    points = np.vstack([np.array(corners), inside])[:count]
    paths = np.full((len(points), rows, len(problem.subject.entries)), np.nan)
    for path, point in zip(paths, points, strict=True):
        box = problem.run(np.column_stack([point, point]), rows, Question())
        path[: box.rows] = box.outer[: box.rows].mean(axis=-1)
    return paths
