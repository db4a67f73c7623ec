"""Choose the disease-free state, by numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from symepi.analysis.claims import Unavailable
from symepi.analysis.field import Mask, VectorField
from symepi.analysis.r0.structure import Structure
from symepi.analysis.settle import settle
from symepi.errors import ModelError, Place, listing
from symepi.language.system import Floats, Integers
from symepi.model.model import Model, start_of

Choice = Literal["stated", "start", "settled", "proportions", "drained", "unsettled"]

_RETURNED = "the initial state, with the infected returned to their susceptible class"
CHOICES: dict[Choice, str] = {
    "stated": "as stated",
    "start": _RETURNED,
    "settled": f"the limit without infection of {_RETURNED}",
    "proportions": "the proportions that the changing population tends to without infection",
    "drained": f"{_RETURNED}. It is not an equilibrium: in the long run no one is left to infect",
    "unsettled": f"{_RETURNED}. It is not an equilibrium: without infection the model reaches none",
}


@dataclass(frozen=True)
class Stated:
    """A disease-free state given by the user: the initial values of `names` in `model`."""

    model: Model
    names: tuple[str, ...]


@dataclass(frozen=True)
class DiseaseFree:
    """`homes[k]` is the compartment that the initial content of k is returned to, or -1."""

    x: Floats
    choice: Choice
    homes: Integers
    is_equilibrium: bool


def find_disease_free(
    dynamics: VectorField, structure: Structure, stated: Stated | None
) -> DiseaseFree:
    infected = dynamics.entries(structure.infected)
    homes = _homes(dynamics, structure, infected)
    kept = homes >= 0
    start = np.bincount(homes[kept], dynamics.x0[kept], dynamics.size).astype(float)
    # What no rate reads, such as a count of deaths, need not come to rest.
    moving = ~infected & dynamics.read
    if stated is not None:
        named = dynamics.entries(stated.names)
        start[named] = start_of(stated.model).values(dynamics.time, dynamics.given)[1][named]
        if start[infected].any():
            name = dynamics.names[np.flatnonzero(infected & (start != 0))[0]]
            raise ModelError(f"'{name}' is infected, so it must be 0", Place(("disease_free",)))
        _require_no_inflow(dynamics, start, infected)
        return DiseaseFree(start, "stated", homes, dynamics.is_steady(start, moving))
    _require_no_inflow(dynamics, start, infected)
    limit = settle(dynamics, start, moving)
    susceptible = dynamics.entries(source for _, source in structure.origins)
    if limit is None or not limit[moving].any():
        shape = _proportions(dynamics, start, moving, infected)
        if shape is not None and shape[susceptible].any():
            return DiseaseFree(shape, "proportions", homes, False)
    if limit is None:
        return DiseaseFree(start, "unsettled", homes, False)
    _require_no_inflow(dynamics, limit, infected)
    if np.array_equal(limit, start):
        return DiseaseFree(start, "start", homes, True)
    if start[susceptible].any() and not limit[susceptible].any():
        if structure.dependent:
            raise Unavailable(
                f"without the infection {listing(structure.dependent)} dies out, so there is no "
                "disease-free population to invade, and no R0",
                remedy="State a population with disease_free={...}.",
            )
        return DiseaseFree(start, "drained", homes, False)
    # What has drained into a compartment that no rate reads still belongs to the state.
    if not dynamics.read.all() and dynamics.is_steady(limit, ~infected):
        whole = settle(dynamics, start, ~infected)
        limit = limit if whole is None else whole
    return DiseaseFree(limit, "settled", homes, True)


def _proportions(
    dynamics: VectorField, start: Floats, moving: Mask, infected: Mask
) -> Floats | None:
    """The shape that exponential growth or decay tends to, where size itself has no effect."""
    if not dynamics.is_dense or not start[moving].any():
        return None
    here, doubled = (dynamics.jacobian(np.where(moving, k, 1) * start) for k in (1, 2))
    block = here[moving][:, moving]
    pairs = (
        (here[infected][:, infected], doubled[infected][:, infected]),
        (block @ start[moving], dynamics.field(start)[moving]),
        (block, dynamics.jacobian(dynamics.typical_state() * moving)[moving][:, moving]),
    )
    if not all(np.allclose(a, b, rtol=1e-10, atol=1e-13 * np.abs(a).max()) for a, b in pairs):
        return None
    identity = np.eye(len(block))
    shifted = block - np.linalg.eigvals(block).real.max() * identity
    step = np.linalg.inv(identity - 1e3 * shifted / (np.abs(block).max() or 1.0))
    shape, later = start.copy(), np.linalg.matrix_power(step, 200) @ start[moving]
    shape[moving] = np.where(later > 1e-12 * start[moving].max(), later, 0.0)
    has_settled = np.allclose(step @ later, later, rtol=1e-9, atol=1e-12 * later.max())
    return shape if has_settled and not np.allclose(shape, start, rtol=1e-9, atol=0) else None


def _require_no_inflow(dynamics: VectorField, x: Floats, infected: Mask) -> None:
    rates = dynamics.rates(x)
    if not np.isfinite(rates).all():
        name = dynamics.network.instance_name(int(np.flatnonzero(~np.isfinite(rates))[0]))
        raise Unavailable(f"the rate of '{name}' is not finite when no one is infected")
    gross = abs(dynamics.changes) @ np.abs(rates)
    for entry in np.flatnonzero(infected & (np.abs(dynamics.field(x)) > 1e-12 * gross))[:1]:
        instance = int(np.abs(dynamics.changes[[entry]].toarray()[0] * rates).argmax())
        raise Unavailable(
            f"'{dynamics.network.instance_name(instance)}' changes {dynamics.names[entry]} even "
            "when no one is infected, so the model has no disease-free state and no R0",
            remedy="If that is an importation, set its rate to 0 for the analysis. If its source "
            "carries the infection, add it to infected=[...].",
        )


def _homes(dynamics: VectorField, structure: Structure, infected: Mask) -> Integers:
    """Trace each infected compartment back along transfers to the nearest uninfected one."""
    changes = sparse.csc_array(dynamics.changes)
    rows = np.repeat(np.arange(changes.shape[1]), np.diff(changes.indptr))
    sources = np.full(changes.shape[1], -1)
    for part in (infected, ~infected):
        taken = (changes.data < 0) & part[changes.indices]
        sources[rows[taken]] = changes.indices[taken]
    # A burst of virus, which gives more than it takes, is not a person moving on.
    ratio = -changes.minimum(0).sum(axis=0)[rows]
    given = (changes.data > 0) & (changes.data <= ratio) & infected[changes.indices]
    origins, targets = [sources[rows[given]]], [changes.indices[given]]
    for target, source in structure.origins:
        if dynamics.system.axes(target) == dynamics.system.axes(source):
            targets.append(np.flatnonzero(dynamics.entries([target])))
            origins.append(np.flatnonzero(dynamics.entries([source])))
    origin, into = np.concatenate(origins), np.concatenate(targets)
    explicit = ~dynamics.entries(structure.implicit)[into]
    origin, into = origin[explicit], into[explicit]
    homes = np.where(infected, -1, np.arange(dynamics.size))
    while (open_ := np.flatnonzero((homes[into] < 0) & (homes[origin] >= 0))).size:
        # The last assignment wins: a class that is not empty, and then the first declared.
        home = homes[origin[open_]]
        order = np.lexsort((-home, dynamics.x0[home] > 0))
        homes[into[open_[order]]] = home[order]
    return homes
