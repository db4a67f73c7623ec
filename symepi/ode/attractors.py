"""How long a nonstandard step can be before it changes the stability of an equilibrium.

At an equilibrium a step linearises to I + phi (I - phi A)**-1 J, not to the I + phi J that the
usual Q rests on. The part in A damps, and can turn an unstable focus into an attractor.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.search import found_equilibria, stability
from symepi.analysis.field import dense
from symepi.analysis.invariants.laws import restriction
from symepi.language.system import Floats

# The lengths that are tried, as shares of the longest: about 5% apart.
_SHARES = np.geomspace(1e-6, 1, 280)
_NEUTRAL = 1e-12


def safe_length(
    study: AnalysisContext, implicit: Callable[[Floats], Floats], longest: float
) -> float | None:
    """Half the least phi up to `longest` at which a stability is lost; None if there is none.

    `implicit` gives the part of A that is applied to the new state. Just short of that least phi,
    the scheme would still circle a focus closely, which the model does not.
    """
    lost = []
    for found in optional(lambda: study.get(found_equilibria)[0]) or ():
        within, x = study.get(restriction, True), found.samples[0]
        is_stable = stability(within.eigenvalues(study.dynamics, x))
        if is_stable is None or found.singular or found.dimension:
            continue
        a, jacobian = implicit(x), dense(study.dynamics.jacobian(x))
        if not (np.isfinite(a).all() and len(within.free)):
            continue
        phi = longest * _SHARES[:, None, None]
        changes = np.linalg.solve(np.eye(len(x)) - phi * a, phi * jacobian)
        values = np.linalg.eigvals(changes[:, within.free] @ within.basis)
        growth = (2 * values.real + np.abs(values) ** 2).max(axis=1)
        # The usual Q lets a stable mode's multiplier reach 1, but only in the limit of long steps.
        differs = growth > 1e-9 if is_stable else growth < -_NEUTRAL
        lost += [longest * share for share in _SHARES[differs][:1]]
    return min(lost) / 2 if lost else None
