"""The boundary between the basins of a bistable model: the stable manifold of its saddle."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate

from symepi.analysis.budget import Deadline
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.search import Equilibrium, equilibria
from symepi.analysis.field import VectorField
from symepi.analysis.invariants.laws import Restriction, restriction
from symepi.errors import ModelError
from symepi.language.system import Floats, Integers

_COLUMNS, _ROWS, _ROUNDS = 21, 9, 4


@dataclass(frozen=True)
class BasinBoundary:
    """Points of the boundary, in order, as the values `states` of every compartment.

    It is meant to be drawn with the compartments `x` and `y` as axes. If the model has more than
    two dimensions this `is_slice`: the cut through the `saddle` along those two.
    """

    x: str
    y: str
    states: Mapping[str, Floats]
    saddle: Mapping[str, float]
    is_slice: bool


def basin_boundary(study: AnalysisContext, x: str | None, y: str | None) -> BasinBoundary:
    dynamics, within = study.dynamics, study.get(restriction, True)
    isolated = [each for each in study.get(equilibria)[0] if not each.dimension]
    attractors = np.array([list(each.state.values()) for each in isolated if each.stable])
    if len(attractors) < 2:
        raise Unavailable(
            "the model does not have two stable equilibria, so it has no such boundary"
        )
    saddles = [e for e in isolated if sum(value.real > 0 for value in e.eigenvalues) == 1]
    saddles.sort(key=lambda each: -np.count_nonzero(list(each.state.values())))
    chosen = next((each for each in saddles if _separates(study, each, attractors)), None)
    if chosen is None:
        raise Unavailable("no saddle was found between the stable equilibria")
    saddle = np.array(list(chosen.state.values()))
    scale = np.vstack([attractors, saddle, np.abs(dynamics.x0)]).max(axis=0)
    scale = np.where(scale > 0, scale, scale.max())
    axes = _axes(study, attractors, x, y)
    if len(within.free) == 1:
        points = saddle[None, :]
    elif len(within.free) == 2:
        points = _manifold(dynamics, within, saddle, scale)
    else:
        points = _slice(study, attractors, saddle, axes)
    states = dict(zip(dynamics.names, points.T, strict=True))
    across, up = (dynamics.names[k] for k in axes)
    return BasinBoundary(across, up, states, chosen.state, len(within.free) > 2)


def _separates(study: AnalysisContext, saddle: Equilibrium, attractors: Floats) -> bool:
    """Whether the two ways out of a saddle are non-negative, and end differently."""
    within, x = study.get(restriction, True), np.array(list(saddle.state.values()))
    values, vectors = np.linalg.eig(within.jacobian(study.dynamics, x))
    way = within.basis @ vectors[:, values.real.argmax()].real
    scale = np.where(x > 0, x, attractors.max(axis=0)) + 1e-12 * attractors.max()
    way *= 1e-4 / np.abs(way / scale).max()
    fates = _fates(study, np.array([x - way, x + way]), attractors, x, Deadline(study.budget))
    return bool(fates[0] != fates[1] and fates.min() > -2)


def _axes(
    study: AnalysisContext, attractors: Floats, x: str | None, y: str | None
) -> tuple[int, int]:
    """By default a susceptible and an infected compartment, those that differ most."""
    names, generation = study.dynamics.names, optional(lambda: study.generation)
    infected = generation.infected if generation else np.zeros(len(names), dtype=bool)
    origins = generation.structure.origins if generation else ()
    susceptible = study.dynamics.entries(source for _, source in origins)
    order = np.argsort(-np.ptp(attractors, axis=0), kind="stable").tolist()
    rest = [k for k in order if names[k] not in (x, y)] or order
    up = names.index(y) if y else max(rest, key=lambda k: infected[k])
    rest = [k for k in rest if k != up] or order
    return names.index(x) if x else min(rest, key=lambda k: (infected[k], not susceptible[k])), up


def _manifold(dynamics: VectorField, within: Restriction, saddle: Floats, scale: Floats) -> Floats:
    """Runs backwards in time, at unit speed, from both sides of the saddle."""
    values, vectors = np.linalg.eig(within.jacobian(dynamics, saddle))
    direction = within.basis @ vectors[:, values.real.argmin()].real / scale
    slowest = 1e-9 * np.abs(values).min()

    def backwards(_: float, u: Floats) -> Floats:
        speed = -dynamics.field(u * scale) * within.moving / scale
        return np.asarray(speed / (np.linalg.norm(speed) + slowest))

    def inside(_: float, u: Floats) -> float:
        speed = np.linalg.norm(dynamics.field(u * scale) * within.moving / scale)
        return float(min(u.min() + 1e-12, 4 - u.max(), speed / slowest - 100))

    inside.terminal = True  # type: ignore[attr-defined]
    sides = []
    for sign in (-1, 1):
        start = saddle / scale + sign * 1e-6 * direction / np.linalg.norm(direction)
        if start.min() < -1e-12:
            sides.append(np.zeros((0, len(saddle))))
            continue
        options: dict[str, Any] = {"rtol": 1e-9, "atol": 1e-12, "max_step": 0.03, "events": inside}
        sides.append(integrate.solve_ivp(backwards, (0, 20), start, **options).y.T * scale)
    return np.vstack([sides[0][::-1], saddle, sides[1]]).clip(min=0.0)


def _slice(
    study: AnalysisContext, attractors: Floats, saddle: Floats, axes: tuple[int, int]
) -> Floats:
    """Along lines of the plane, narrows down where the fate of a solution changes."""
    within, deadline = study.get(restriction, True), Deadline(study.budget)
    # What the axes gain, the other compartments of a conserved total lose in proportion.
    others = np.where(np.isin(np.arange(len(saddle)), axes), 0.0, saddle)
    moves = np.eye(len(saddle))[:, axes]
    spread = others[:, None] * within.weights.T
    moves = moves - spread @ np.linalg.pinv(within.weights @ spread) @ within.weights @ moves
    if np.abs(within.weights @ moves).max(initial=0) > 1e-9:
        raise ModelError("a conservation law ties x to y", remedy="Choose another pair.")
    reach = 1.5 * np.vstack([attractors, saddle]).max(axis=0)[list(axes)]
    across = np.sort(np.append(np.linspace(0, reach[0], _COLUMNS), saddle[axes[0]]))
    low, high = np.zeros(len(across)), np.full(len(across), reach[1])

    def states(across: Floats, up: Floats) -> Floats:
        offsets = np.stack(np.broadcast_arrays(across - saddle[axes[0]], up - saddle[axes[1]]), -1)
        return np.asarray(saddle + offsets @ moves.T)

    for _ in range(_ROUNDS):
        up = np.linspace(low, high, _ROWS + 1, axis=1)
        starts = states(across[:, None], up).reshape(-1, len(saddle))
        fates = _fates(study, starts, attractors, saddle, deadline).reshape(up.shape)
        # A start on the boundary itself never decides, and counts with the one above it.
        for row in range(_ROWS - 1, 0, -1):
            fates[:, row] = np.where(fates[:, row] == -1, fates[:, row + 1], fates[:, row])
        changes = (np.diff(fates) != 0) & (np.minimum(fates[:, 1:], fates[:, :-1]) >= 0)
        lines = np.flatnonzero(changes.any(axis=1))
        if not len(lines):
            raise Unavailable("the boundary was not found in this plane", remedy="Try other axes.")
        first = changes[lines].argmax(axis=1)
        across, low, high = across[lines], up[lines, first], up[lines, first + 1]
    points: Floats = states(across, (low + high) / 2).clip(min=0.0)
    return points


def _fates(
    study: AnalysisContext, starts: Floats, attractors: Floats, saddle: Floats, deadline: Deadline
) -> Integers:
    """The attractor that each start reaches: -1 if none in time, and -2 if it is negative."""
    dynamics, within = study.dynamics, study.get(restriction, True)
    scale = (np.vstack([attractors, saddle]).max(axis=0) + 1e-12 * saddle.max())[:, None]
    radii = 0.1 * np.abs((attractors - saddle) / scale.T).max(axis=1)
    fates = np.where((starts < -1e-12 * scale.T).any(axis=1), -2, -1)
    running = np.flatnonzero(fates == -1)
    rates = [np.abs(within.eigenvalues(dynamics, x).real).min() for x in (*attractors, saddle)]
    moving = within.moving[:, None]

    def field(_: float, u: Floats) -> Floats:
        slopes = dynamics.field(u.reshape(-1, len(saddle)).T * scale) * moving / scale
        return np.asarray(slopes.T.ravel())

    start = (np.maximum(starts[running], 0) / scale.T).ravel()
    # The runs share nothing, so the Jacobian that a stiff model needs is banded.
    band = {"lband": len(saddle) - 1, "uband": len(saddle) - 1}
    stepper = integrate.LSODA(field, 0, start, 25 / min(rates), rtol=1e-6, atol=1e-9, **band)
    for step in itertools.count():
        if stepper.status != "running" or (fates != -1).all():
            break
        deadline.check()
        stepper.step()
        if step % 10 == 0 or stepper.status != "running":
            states = stepper.y.reshape(-1, len(saddle)).T
            for k, (attractor, radius) in enumerate(zip(attractors, radii, strict=True)):
                fates[running[np.abs(states - attractor[:, None] / scale).max(axis=0) < radius]] = k
    return fates
