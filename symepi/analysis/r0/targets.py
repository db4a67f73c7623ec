"""Reproduction numbers of a part of the infected: of one type of host, or of an invading strain."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from symepi.analysis.algebra.symbolic import Formula
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.search import equilibria, stability
from symepi.analysis.field import Mask, dense
from symepi.analysis.invariants.laws import restriction
from symepi.analysis.r0.disease_free import DiseaseFree
from symepi.analysis.r0.formulas import Linearisation, R0Problem, linearise, reproduction
from symepi.analysis.r0.generation import perron
from symepi.analysis.settle import settle
from symepi.errors import listing
from symepi.language.system import Floats, Integers

_MOST_INFECTED, _MOST_LISTED = 2000, 4


@dataclass(frozen=True)
class TypeReproduction:
    """The cases of the `types` that one such case causes, by chains through other types alone.

    Protecting the share `protect` of that group ends the epidemic. Where the other types sustain
    it on their own, `value` is infinite and `protect` is None.
    """

    types: tuple[str, ...]
    value: float
    formula: Formula | None
    protect: float | None


@dataclass(frozen=True)
class Invasion:
    """The R0 of the compartments `invader` at the equilibrium `resident` of the other infected.

    In `formula`, a compartment stands for its value there. `is_stable` says whether the resident
    state is stable without the invader; where it is not, `value` is no threshold.
    """

    invader: tuple[str, ...]
    value: float
    formula: Formula | None
    resident: Mapping[str, float]
    is_stable: bool | None


def _chosen(study: AnalysisContext, names: tuple[str, ...]) -> Mask:
    """The entries that names of compartments or of their entries stand for."""
    dynamics, generation = study.dynamics, study.generation
    if len(generation.rows) > _MOST_INFECTED:
        raise Unavailable(f"with {len(generation.rows):,} infected, the matrices are too large")
    mask = dynamics.entries(name for name in names if name in dynamics.system.compartments)
    mask |= np.isin(dynamics.names, names)
    for k in np.flatnonzero(mask & ~generation.infected)[:1]:
        remedy = f"The infected are {listing(generation.structure.infected)}."
        raise Unavailable(f"'{dynamics.names[k]}' is not infected", remedy=remedy)
    return mask


def _named(study: AnalysisContext, entries: Integers) -> tuple[str, ...]:
    return tuple(study.dynamics.names[k] for k in entries)


def _radius(f: Floats, v: Floats) -> float:
    """Of F V**-1; infinite where V alone does not clear the infection."""
    if perron(-v)[0] > -1e-13 * np.abs(v.diagonal()).min():
        return math.inf
    return max(perron(np.linalg.solve(v, f))[0], 0.0)


def _formula(setting: R0Problem, linear: Linearisation | None, births: Floats) -> Formula:
    """With `births`, for each infected and each flow, as the new infections."""
    linear = linear or linearise(setting)
    flows = setting.form.flows
    exact = sympy.Matrix(
        *births.shape, lambda k, j: flows[j].changes[setting.infected[k]] if births[k, j] else 0
    )
    f = exact * linear.slopes
    return reproduction(setting, replace(linear, births=exact, f=f, v=f - linear.f + linear.v)).r0


def _by_flow(study: AnalysisContext, births: Floats) -> Floats:
    """From the columns of the instances to those of the formulas' flows."""
    network = study.dynamics.network
    places = {network.instance_name(k): k for k in range(births.shape[1])}
    if any(flow.name not in places for flow in study.form.flows):
        raise Unavailable("the formulas have other flows than the numbers")
    return births[:, [places[flow.name] for flow in study.form.flows]]


def type_reproduction(study: AnalysisContext, names: tuple[str, ...]) -> TypeReproduction:
    generation, dynamics = study.generation, study.dynamics
    chosen, rows = _chosen(study, names)[generation.rows], generation.rows
    changes, births = dynamics.changes[rows], dense(generation.births)
    v, is_born = dense(generation.v), births.any(axis=1)
    moves = dense(changes.maximum(0) @ changes.minimum(0).T) < 0
    for target, source in generation.structure.origins:
        moves |= np.outer(dynamics.entries([target])[rows], dynamics.entries([source])[rows]) & (
            v < 0
        )
    types = np.zeros(len(rows), dtype=bool)
    for k in np.flatnonzero(chosen):
        # A later stage stands for the nearest in which its hosts were infected.
        reach = np.arange(len(rows)) == k
        while not (reach & is_born).any() and (moves[reach].any(axis=0) & ~reach).any():
            reach |= moves[reach].any(axis=0)
        if (reach & is_born).any():
            types |= reach & is_born
        else:
            # Nobody moves into a reservoir: what is shed into it counts as its cases.
            types[k] = True
            shed = dense(generation.slopes[:, [k]]).ravel() == 0
            births[k] = np.maximum(dense(changes[[k]]).ravel(), 0) * shed
    births[~types] = 0
    f = births @ generation.slopes
    value, kinds = _radius(f, f - dense(generation.f) + v), _named(study, rows[types])
    if math.isinf(value):
        return TypeReproduction(kinds, value, None, None)

    def formula() -> Formula:
        setting = replace(study.setting, r0=value)
        return study.derive(_formula, setting, study.linear, _by_flow(study, births))

    return TypeReproduction(kinds, value, optional(formula), 1 - 1 / max(value, 1.0))


def _invader(study: AnalysisContext, chosen: Mask) -> Mask:
    """With all that would bring the chosen back: their latent stages, vectors and co-infections."""
    generation = study.generation
    feeds = (dense(generation.f) > 0) | (dense(generation.v) < 0)
    inside = chosen[generation.rows]
    while (feeds[inside].any(axis=0) & ~inside).any():
        inside = inside | feeds[inside].any(axis=0)
    invader = np.zeros(len(chosen), dtype=bool)
    invader[generation.rows[inside]] = True
    # Those who have had the resident strain may catch the invader in classes of their own.
    dynamics = study.dynamics
    x, others = dynamics.typical_state() / 16, np.flatnonzero(generation.infected & ~invader)
    healthy = np.where(generation.infected, 0.0, x)
    for k in others if dynamics.is_dense else ():
        alone = healthy.copy()
        alone[k] = x[k]
        if (dynamics.field(alone)[invader] > 0).any():
            return _invader(study, invader | (np.arange(len(x)) == k))
    return invader


def _resident(study: AnalysisContext, invader: Mask) -> tuple[Floats, bool | None]:
    dynamics, generation = study.dynamics, study.generation
    others, within = generation.infected & ~invader, study.get(restriction, True)
    listed = [each for each in study.get(equilibria)[0] if not each.dimension]
    states = [np.array(list(each.state.values())) for each in listed]
    if not study.get(equilibria)[1]:
        start, homes = generation.disease_free.x.copy(), generation.disease_free.homes
        for k in np.flatnonzero(others):
            seed = 0.1 * (start[homes[k]] if homes[k] >= 0 else start.max()) / others.sum()
            start[k] += seed
            start[homes[k]] -= seed * (homes[k] >= 0)
        limit = settle(dynamics, start, ~invader & within.moving)
        if limit is not None and not any(np.allclose(limit, x, rtol=1e-6, atol=0) for x in states):
            states.append(limit)
    states = [x for x in states if not x[invader].any() and x[others].any()]
    basis = within.basis @ linalg.null_space(within.basis[invader])
    verdicts = [
        stability(np.linalg.eigvals(np.linalg.pinv(basis) @ dense(dynamics.jacobian(x)) @ basis))
        for x in states
    ]
    found = list(zip(states, verdicts, strict=True))
    found = [each for each in found if each[1]] or found
    without = f"without {listing(_named(study, np.flatnonzero(invader)))}"
    if not found:
        raise Unavailable(f"{without} no endemic equilibrium was found, so there is no resident")
    if len(found) > 1:
        raise Unavailable(
            f"{without} there are {len(found)} resident equilibria, and no one to prefer"
        )
    return found[0]


def invasion(study: AnalysisContext, names: tuple[str, ...]) -> Invasion:
    dynamics, generation = study.dynamics, study.generation
    invader = _invader(study, _chosen(study, names))
    rows = np.flatnonzero(invader)
    if not (generation.infected & ~invader).any():
        raise Unavailable(f"all the infected give rise to {listing(names)}, so none is a resident")
    x, is_stable = _resident(study, invader)
    changes = dense(dynamics.changes)
    slopes, early = (
        dense(dynamics.rate_slopes(state))[:, rows] for state in (x, generation.disease_free.x)
    )
    slopes[~changes[rows].any(axis=0)] = 0
    # Whoever catches the invader is a new case of it, a host of the resident too.
    is_new = dense(generation.births).any(axis=0) | (changes[~invader] < 0).any(axis=0)
    is_new |= ~early.any(axis=1)
    is_new &= ~(changes[rows] < 0).any(axis=0) | (
        dense(generation.births).any(axis=0) & early.any(axis=1)
    )
    births = np.maximum(changes[rows], 0) * is_new
    f, v = births @ slopes, (births - changes[rows]) @ slopes
    flows = np.diag(v.diagonal()) - v
    if not np.isfinite(v).all() or min(f.min(), flows.min()) < -1e-11 * np.abs(v).max():
        raise Unavailable("at the resident's equilibrium the next-generation method does not apply")
    value, found = _radius(f, v), DiseaseFree(x, "settled", generation.disease_free.homes, True)

    def formula() -> Formula:
        setting = replace(study.setting, infected=rows.tolist(), disease_free=found, r0=value)
        return study.derive(_formula, replace(setting, stated=None), None, _by_flow(study, births))

    written = None if math.isinf(value) else optional(formula)
    return Invasion(_named(study, rows), value, written, dynamics.named(x), is_stable)


def _chains(study: AnalysisContext) -> list[list[str]]:
    """For each chain of transmission that sustains itself, the compartments of its new cases."""
    generation, dynamics = study.generation, study.dynamics
    if not dynamics.is_dense:
        raise Unavailable("the model is too large for them to be listed")
    names, owners = list(dynamics.system.compartments), dynamics.compartment_of[generation.rows]
    members = np.eye(len(names))[owners]
    matrix = generation.matrix
    pattern = members.T @ (matrix > 1e-14 * matrix.max()) @ members > 0
    labels = connected_components(pattern, connection="strong")[1]
    blocks = (np.flatnonzero(labels == label) for label in dict.fromkeys(labels))
    return [[names[k] for k in block] for block in blocks if pattern[block][:, block].any()]


def evident_types(study: AnalysisContext) -> list[str]:
    """The types of host of a single infection, if there are several."""
    chains = _chains(study)
    return chains[0] if len(chains) == 1 and 1 < len(chains[0]) <= _MOST_LISTED else []


def evident_strains(study: AnalysisContext) -> list[str]:
    """A compartment of each strain, if there are several."""
    chains = _chains(study)
    return [chain[0] for chain in chains] if 1 < len(chains) <= _MOST_LISTED else []
