"""The chance that an introduction dies out, while the infected are too few to meet each other.

See Allen and van den Driessche, "Relations between deterministic and stochastic thresholds for
disease extinction in continuous- and discrete-time infectious disease models".
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from symepi.analysis.claims import Unavailable
from symepi.analysis.r0.generation import Generation
from symepi.analysis.settle import solver
from symepi.errors import SimulationError
from symepi.language.system import Floats

_STEPS = 200
_CERTAIN = 1e-15


@np.errstate(all="ignore")
def log_extinction_chances(generation: Generation) -> Floats:
    """For one individual in each infected compartment: the log of the chance that its line ends.

    An individual causes each reaction at the slope of its rate, and is replaced by itself plus
    the reaction's change. Newton's method rises from 0 to the least fixed point.
    """
    count, dynamics = len(generation.rows), generation.dynamics
    if generation.r0 <= 1:
        return np.zeros(count)
    slopes = sparse.coo_array(generation.slopes)
    changes = sparse.csr_array(dynamics.changes[generation.rows].T)
    counted = (slopes.data != 0) & (np.diff(changes.indptr) > 0)[slopes.row]
    instances, parents, rates = slopes.row[counted], slopes.col[counted], slopes.data[counted]
    events = np.arange(len(rates))
    own = sparse.csr_array((np.ones(len(rates)), (events, parents)), (len(rates), count))
    offspring = sparse.coo_array(own + changes[instances])
    offspring.eliminate_zeros()
    for event in np.append(offspring.row[offspring.data < 0], events[rates < 0])[:1]:
        raise Unavailable(
            f"'{dynamics.network.instance_name(int(instances[event]))}' does not act on each "
            "infected individual by itself, so early on the infection is no branching process",
            remedy="Use symepi.probability, which samples.",
        )
    choices = sparse.csr_array(own.T.multiply(rates / np.bincount(parents, rates, count)[parents]))
    # Chances of survival keep their digits near the threshold, where extinction is nearly sure.
    survival = np.ones(count)
    for _ in range(_STEPS):
        logs = np.log(1e-300) * (survival >= 1) + np.log1p(-survival * (survival < 1))
        totals = offspring @ logs
        partial = offspring.data * np.exp(totals[offspring.row] - logs[offspring.col])
        by_type = sparse.csr_array((partial, offspring.coords), offspring.shape)
        excess = survival + choices @ np.expm1(totals)
        try:
            step = solver(sparse.eye_array(count) * (1 + _CERTAIN) - choices @ by_type)(excess)
        except np.linalg.LinAlgError:
            break
        survival = np.clip(survival - step, 0, 1)
        if np.abs(step).max() < 1e-13:
            return np.log1p(-survival)
    if np.abs(excess).max() < 1e-14:
        return np.log1p(-survival)
    raise SimulationError("the branching process's fixed point was not found")
