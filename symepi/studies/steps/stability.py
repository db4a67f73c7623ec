"""The stability of an equilibrium under a scheme, from the scheme's own linearisation."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from symepi.language.system import Floats
from symepi.ode.patankar import Positive
from symepi.studies.steps.trials import Trials, boundary

if TYPE_CHECKING:
    from symepi.analysis.invariants.laws import Restriction

# Growth below this, for each step, is rounding.
_NEUTRAL = 1e-12
_TRACE = 1e-100
_STRIDE = 1.05


class Linearisation:
    """At the equilibrium `x`, within its conservation class."""

    def __init__(self, trials: Trials, x: Floats, jacobian: Floats, within: Restriction) -> None:
        self.trials, self.method = trials, trials.method
        self.x, self.jacobian, self.within = x, jacobian, within
        self.eigenvalues = np.linalg.eigvals(jacobian[within.free] @ within.basis).astype(complex)

    def first_change(self, is_stable: bool, shortest: float, longest: float) -> float | None:
        """The least step at which the scheme's verdict is the opposite of the model's."""

        def differs(step: float) -> bool:
            self.trials.check_time()
            growth = self.growth(step)
            return growth > _NEUTRAL if is_stable else growth < -_NEUTRAL

        step = shortest
        while step <= longest:
            if differs(step):
                return boundary(differs, 0.0 if step == shortest else step / _STRIDE, step)
            step *= _STRIDE
        return None

    @np.errstate(all="ignore")
    def growth(self, step: float) -> float:
        """The square of the spectral radius of one step, less 1."""
        if not self.method.record.positive:
            return _growth(self.method.stability(step * self.eigenvalues))
        if self.method.order != 1 and not self.x[self.within.moving].all():
            return self._growth_at_boundary(step)
        return _growth(np.linalg.eigvals(self._change(step)[self.within.free] @ self.within.basis))

    def _change(self, step: float) -> Floats:
        q = self.trials.settings.get("q", 0.0)
        return cast(Positive, self.method).step_change(step, q, self._implicit, self.jacobian)

    @cached_property
    def _implicit(self) -> Floats:
        return cast(Positive, self.method).implicit_matrix(self.trials.p, self.x)

    @cached_property
    def _face(self) -> tuple[Any, Floats, Floats]:
        """The empty compartments, the directions that keep them so, and a state with a trace."""
        from scipy.linalg import null_space

        empty = (self.x == 0) & self.within.moving
        basis = null_space(np.vstack([self.within.weights, np.eye(len(self.x))[empty]]))
        values, vectors = np.linalg.eig(self.jacobian[np.ix_(empty, empty)])
        start = self.x.copy()
        start[empty] = _TRACE * np.abs(vectors[:, values.real.argmax()])
        return empty, basis, start

    def _growth_at_boundary(self, step: float) -> float:
        """Patankar's ratios have no derivative at an empty compartment, so follow a trace there."""
        empty, basis, start = self._face
        along = _growth(np.linalg.eigvals(basis.T @ self._change(step) @ basis))
        before, after = self.trials.iterates(step, [29, 30], start[None])[0][:, empty].sum(axis=1)
        if not after < 1e30 * _TRACE:
            return 1.0
        return max(along, -1.0 if after < 1e-30 * _TRACE else (after / before) ** 2 - 1)


def _growth(changes: Any) -> float:
    """From the eigenvalues less 1, which keeps the digits of a short step."""
    growth = float((2 * changes.real + np.abs(changes) ** 2).max(initial=-1.0))
    return np.inf if np.isnan(growth) else growth
