"""Minimise the action over the curves of one mesh, by Newton's method with a banded Hessian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from symepi.analysis.field import Mask
from symepi.language.system import Floats
from symepi.rare.curve import DEGREE, POINTS, SLOPES, TO_LEGENDRE, VALUES, Curve
from symepi.rare.hamiltonian import Hamiltonian

_LONGEST_STEP = 3.0
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e8
# The polynomial of the highest degree that vanishes at an element's ends.
_TOP_MODE = np.linalg.solve(TO_LEGENDRE, np.eye(DEGREE + 1)[-1] - np.eye(DEGREE + 1)[-3])


@dataclass(frozen=True)
class Priced:
    """A curve with its action, and what was found at its quadrature points on the way."""

    curve: Curve
    points: Floats
    velocities: Floats
    rates: Floats
    momenta: Floats
    energies: Floats
    costs: Floats

    @property
    def action(self) -> float:
        return float(self.costs.sum())


class Minimum(NamedTuple):
    """`slack` is what further steps might gain; `roughness`, what each element's top mode does."""

    priced: Priced
    slack: float
    roughness: Floats
    steps: int


@np.errstate(all="ignore")
def price(hamiltonian: Hamiltonian, curve: Curve, guess: Floats | None = None) -> Priced | None:
    """None for a curve that leaves the possible states."""
    process = hamiltonian.process
    points, velocities = curve.at_points()
    rates = process.rates(points)
    if not ((rates >= 0).all() and (process.lift(points)[:, process.kept] >= 0).all()):
        return None
    momenta = hamiltonian.momenta(rates, velocities, 0 * points if guess is None else guess)
    if momenta is None:
        return None
    energies = hamiltonian.value(rates, momenta)
    costs = curve.weights * ((momenta * velocities).sum(axis=1) - energies)
    return Priced(curve, points, velocities, rates, momenta, energies, costs)


def retimed(hamiltonian: Hamiltonian, priced: Priced) -> Priced:
    """The same route, with each element's duration moved towards its best, at which H is 0.

    On a fixed mesh, finding time for a bottleneck would mean shifting all that comes after it.
    """
    curve, v = priced.curve, priced.velocities
    noise = hamiltonian.curvature(priced.rates, priced.momenta)
    inertia = (v * np.linalg.solve(noise, v[:, :, None])[:, :, 0]).sum(axis=1)
    gains, bends = (
        (curve.weights * f).reshape(-1, len(POINTS)).sum(axis=1) for f in (priced.energies, inertia)
    )
    factors = np.sqrt(np.clip(1 + 2 * gains / (bends + 1e-10 * priced.action), 0.5, 9))
    edges = np.append(0, np.cumsum(curve.widths * factors))
    trial = price(hamiltonian, Curve(edges, curve.logs), priced.momenta)
    return trial if trial is not None and trial.action < priced.action else priced


def minimise(
    hamiltonian: Hamiltonian, priced: Priced, pinned: Mask, tolerance: float, steps: int
) -> Minimum:
    """The first node stays, and so do the `pinned` coordinates of the last.

    Stops early if the curve needs a finer mesh.
    """
    curve = priced.curve
    held = np.zeros(curve.logs.shape, dtype=bool)
    held[0], held[-1] = True, pinned
    damping, taken = 1e-4, 0
    while True:
        model, taken = _Quadratic(hamiltonian, priced, held.ravel()), taken + 1
        better, damping, slack = _improve(hamiltonian, priced, model, damping, tolerance)
        priced = better or priced
        if better is None or taken >= steps or priced.curve.ragged.any():
            return Minimum(priced, slack, model.roughness, taken)


def _improve(
    hamiltonian: Hamiltonian, priced: Priced, model: _Quadratic, damping: float, tolerance: float
) -> tuple[Priced | None, float, float]:
    """A cheaper curve if one is worth having, the next damping, and the gain that was promised."""
    curve, has_failed, slack = priced.curve, False, priced.action
    while damping < _MOST_DAMPING:
        step = model.step(damping)
        if step is not None:
            promised = float(-0.5 * model.gradient @ step)
            slack = promised * (1 + damping)
            if slack <= tolerance * priced.action:
                # Damping can hide a long, gentle slope, so only the least that works decides.
                if has_failed or damping <= _LEAST_DAMPING:
                    break
                damping = max(damping / 30, _LEAST_DAMPING)
                continue
            moved = Curve(curve.edges, curve.logs + step.reshape(curve.logs.shape))
            is_short = np.abs(step).max() < _LONGEST_STEP
            trial = price(hamiltonian, moved, priced.momenta) if is_short else None
            if trial is not None and trial.action < priced.action:
                share = (priced.action - trial.action) / promised
                factor = 0.2 if share > 0.6 else 1 if share > 0.25 else 2
                return trial, max(damping * factor, _LEAST_DAMPING), slack
        damping, has_failed = 5 * damping, True
    return None, damping, slack


class _Quadratic:
    """The action to second order in the logarithms, and a positive metric that damps steps."""

    def __init__(self, hamiltonian: Hamiltonian, priced: Priced, held: Mask) -> None:
        self.curve, self.held = priced.curve, held
        x, v, p = priced.points, priced.velocities, priced.momenta
        h = hamiltonian.derivatives(x, priced.rates, p)
        identity = np.eye(x.shape[1])
        by_log, by_slope = p * v - x * h.x, p * x
        # A change (du, du') of the logarithms needs the extra velocity x * (du' + drift du).
        squares = x[:, :, None] * x[:, None, :]
        drift = (v[:, :, None] * identity - h.px * x[:, None, :]) / x[:, :, None]
        inertia = np.linalg.inv(h.pp) * squares
        mixed = drift.transpose(0, 2, 1) @ inertia
        stiffness = mixed @ drift
        pace = hamiltonian.process.relaxation_time**-2
        energy = self._blocks(stiffness, mixed, inertia)
        # Where few are infected the action hardly feels the path, which must still stay smooth.
        floor = priced.action / self.curve.duration * np.broadcast_to(identity, inertia.shape)
        spans = np.repeat(self.curve.widths, len(POINTS))[:, None, None]
        metric = energy + self._blocks(
            pace * inertia + floor, 0 * floor, floor * (spans / DEGREE) ** 2
        )
        # The logarithm's own curvature is left out. Its factor vanishes at the minimum, and on the
        # way it would hide that the cost is convex where few are infected.
        exact = self._blocks(stiffness - h.xx * squares, mixed, inertia)
        self.metric, self.hessian = self._banded(metric), self._banded(exact)
        self.metric[0, held] = self.hessian[0, held] = 1.0
        self.gradient = self._assembled(by_log, by_slope)
        top = (self.curve.tops[:, None] * _TOP_MODE[:, None]).reshape(len(energy), -1, 1)
        self.roughness = 0.5 * (top.transpose(0, 2, 1) @ energy @ top).ravel()

    def _weighted(self, values: Floats, slopes: int) -> Floats:
        """Indexed [element, quadrature point, entry], for a term with this many derivatives."""
        curve = self.curve
        weights = curve.weights.reshape(-1, len(POINTS)) * (2 / curve.widths[:, None]) ** slopes
        return np.asarray(values.reshape(*weights.shape, -1) * weights[:, :, None])

    def _assembled(self, by_log: Floats, by_slope: Floats) -> Floats:
        local = VALUES.T @ self._weighted(by_log, 0) + SLOPES.T @ self._weighted(by_slope, 1)
        total = np.zeros(self.curve.logs.shape)
        np.add.at(total, self.curve.elements, local)
        return np.where(self.held, 0.0, total.ravel())

    def _blocks(self, logs: Floats, mixed: Floats, slopes: Floats) -> Floats:
        size, nodes = logs.shape[1], DEGREE + 1
        terms = (
            (VALUES, VALUES, logs, 0),
            (VALUES, SLOPES, mixed, 1),
            (SLOPES, VALUES, mixed.transpose(0, 2, 1), 1),
            (SLOPES, SLOPES, slopes, 2),
        )
        total = sum(
            np.einsum("qa,qb->abq", left, right).reshape(nodes**2, -1) @ self._weighted(part, order)
            for left, right, part, order in terms
        )
        blocks = np.reshape(total, (-1, nodes, nodes, size, size)).transpose(0, 1, 3, 2, 4)
        return blocks.reshape(-1, nodes * size, nodes * size)

    def _banded(self, blocks: Floats) -> Floats:
        """The lower band of the assembled matrix, without the rows and columns that are held."""
        width, total = blocks.shape[1], len(self.held)
        rows, columns = np.tril_indices(width)
        firsts = np.arange(len(blocks))[:, None] * (width // (DEGREE + 1) * DEGREE)
        entries = blocks[:, rows, columns] * ~(
            self.held[firsts + rows] | self.held[firsts + columns]
        )
        places = (rows - columns) * total + firsts + columns
        band = np.bincount(places.ravel(), entries.ravel(), width * total)
        return band.reshape(width, total).astype(float)

    def step(self, damping: float) -> Floats | None:
        try:
            band = self.hessian + damping * self.metric
            return np.asarray(linalg.solveh_banded(band, -self.gradient, lower=True))
        except (np.linalg.LinAlgError, ValueError):
            return None
