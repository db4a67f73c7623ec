"""Follow a model to the equilibrium that it tends to, by ever longer implicit steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from symepi.analysis.field import Mask, VectorField
from symepi.language.system import Floats

_STEPS = 400
_STEADY = 1e-14
_GONE = 1e-15
_UNBOUNDED = 1e15


def solver(matrix: Any) -> Callable[[Floats], Floats]:
    """Solves with a dense or sparse matrix; a singular one raises LinAlgError."""
    if not sparse.issparse(matrix):
        return lambda right: np.linalg.solve(matrix, right).astype(float)
    try:
        solve: Callable[[Floats], Floats] = splu(sparse.csc_array(matrix)).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return solve


@np.errstate(all="ignore")
def settle(dynamics: VectorField, start: Floats, moving: Mask) -> Floats | None:
    """The limit of the `moving` compartments while the others are held; None if none is found.

    Linearly implicit Euler steps keep every conserved total, and turn into Newton's method as
    they lengthen. A step is shortened where the field bends, so that it stays in its basin.
    """
    x, free = start.copy(), np.flatnonzero(moving)
    identity = np.eye(len(free)) if dynamics.is_dense else sparse.eye_array(len(free))
    peak, step, last = np.abs(x[free]), 0.0, np.inf
    signed = x[free] < 0
    for _ in range(_STEPS):
        whole = dynamics.jacobian(x, moving | (x != 0))
        field = dynamics.conserving_field(x)[free]
        turnover = dynamics.turnover(x, whole)[free]
        if not np.isfinite(field).all() or peak.max(initial=0) > _UNBOUNDED * (1 + start.max()):
            return None
        if (np.abs(field) <= _STEADY * turnover).all():
            return x
        jacobian = whole[free][:, free]
        step = step or 0.1 / (float(abs(jacobian).sum(axis=0).max()) or 1.0)
        try:
            solve = solver(identity / step - jacobian)
            change = solve(field)
        except np.linalg.LinAlgError:
            step /= 3
            continue
        trial = x.copy()
        trial[free] += change
        bend = solve(dynamics.conserving_field(trial)[free] - field - jacobian @ change)
        scale = np.maximum(peak, np.abs(trial[free])) + 1e-12 * peak.max() + 1e-300
        allowed = 0.2 * np.abs(change) + 1e-3 * np.abs(trial[free]) + 1e-12 * scale
        if not (np.abs(bend) <= allowed).all() or (trial[free] < -1e-13 * scale)[~signed].any():
            step /= 3
            continue
        peak = np.maximum(peak, np.abs(trial[free]))
        trial[free[(trial[free] < _GONE * peak) & ~signed]] = 0.0
        x, size = trial, float((np.abs(change) / scale).max())
        # Once the steps shrink fast, longer ones would only add rounding errors.
        step *= 4 if size > last / 30 else 1
        last = size
    return x if dynamics.is_steady(x, moving, 1e-11) else None
