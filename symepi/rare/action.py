"""The least action from the endemic state to an exit, over paths of any duration.

This is Ritz's method: each curve tried is a possible path, so the action falls towards the least
one as elements are halved and time is added at the ends. Both go on until neither gains.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from symepi.analysis.claims import Unavailable
from symepi.analysis.field import Mask
from symepi.errors import SimulationError
from symepi.language.system import Floats
from symepi.rare.curve import DEGREE, Curve, node_times
from symepi.rare.descent import Minimum, Priced, minimise, price, retimed
from symepi.rare.exits import Exit, find_exits
from symepi.rare.hamiltonian import Hamiltonian
from symepi.rare.process import Process

MOST_DIMENSIONS = 40
# A path counts as extinct with this share of the endemic infected left.
_REMNANT = 1e-11
_ROUNDS = 30
_STEPS, _STEPS_BETWEEN_MESHES = 200, 6
_MOST_ENTRIES = 20_000_000
_MOST_ELEMENTS = 4000


@dataclass(frozen=True)
class Escape:
    """`history` holds the action after each round of refinement; `vanishing` end at 0."""

    priced: Priced
    exit: Exit
    error: float
    history: tuple[float, ...]
    vanishing: Mask

    @property
    def action(self) -> float:
        return self.priced.action

    def samples(self) -> tuple[Floats, Floats]:
        """Times from 0 and points, without the long rests at both ends."""
        curve = self.priced.curve
        times = (curve.edges[:-1, None] + curve.widths[:, None] * np.arange(8) / 8).ravel()
        times = np.append(times, curve.edges[-1])
        points = np.exp(curve(times))
        first, last = points[0].copy(), np.where(self.vanishing, 0.0, points[-1])
        scale = 1e-4 * np.ptp(points, axis=0)
        begin = max(int((np.abs(points - first) > scale).any(axis=1).argmax()) - 1, 0)
        is_short = (np.abs(points - last) > scale)[:, self.vanishing | ~self.vanishing.any()]
        end = len(times) + 1 - int(is_short.any(axis=1)[::-1].argmax())
        times, points = times[begin:end], points[begin:end]
        points[0] = first
        points[-1] = np.where(self.vanishing, 0.0, points[-1]) if self.vanishing.any() else last
        return times - times[0], points


def least_action(process: Process, tolerance: float) -> Escape:
    if process.dimension > MOST_DIMENSIONS:
        raise Unavailable(
            f"the path has {process.dimension} dimensions, past the limit of {MOST_DIMENSIONS}",
            remedy="Merge strata.",
        )
    hamiltonian = Hamiltonian(process)
    found = [_Search(hamiltonian, way, tolerance).run() for way in find_exits(process)]
    # A path to the boundary that passes a saddle costs the same; the saddle is then the exit.
    return min(found, key=lambda e: e.action * (1 + 1e-4 * (e.exit.normal is None)))


class _Search:
    def __init__(self, hamiltonian: Hamiltonian, way: Exit, tolerance: float) -> None:
        self.hamiltonian, self.exit, self.tolerance = hamiltonian, way, tolerance
        self.process = process = hamiltonian.process
        self.pinned = process.infected | (way.normal is not None)
        # An element that spans a whole turn of a spiral would not notice it.
        turning = np.abs(process.eigenvalues.imag)[
            np.abs(process.eigenvalues.imag) > -process.eigenvalues.real
        ]
        self.widest = min(1.5 * process.relaxation_time, *(2 / turning), math.inf)
        self.pace = min(way.pace, 2 * turning.max(initial=0) or math.inf)
        self.most_elements = min(_MOST_ELEMENTS, _MOST_ENTRIES // (5 * process.dimension) ** 2)

    def run(self) -> Escape:
        tolerance = self.tolerance
        best = self._minimum(self._first_guess(), 1e-3)
        if best is None:
            raise SimulationError(
                "no path out of the endemic state was found: on the way a rate is negative or "
                "not finite, or too few reactions run",
                remedy="Every rate must be at least 0 between the endemic and disease-free states.",
            )
        history, gain = [best.priced.action], 1.0
        for round_ in range(_ROUNDS):
            action, curve = best.priced.action, best.priced.curve
            # Halving an element gains a small part of what its top mode did.
            rough = 0.1 * best.roughness / action
            is_check = max(gain, rough.sum()) < tolerance
            if is_check:
                curve = curve.split(rough >= 0)
            elif rough.sum() > max(tolerance, 0.01 * gain):
                curve = curve.split(rough > rough.mean() / 4)
            curve = self._eased(curve) if round_ == 1 else self._trimmed(curve)
            if is_check or gain > tolerance:
                curve = self._lengthened(curve)
            if len(curve.widths) > self.most_elements and len(history) > 1:
                break
            doubt = max(gain, rough.sum(), tolerance)
            finer = self._minimum(curve, min(1e-3 * doubt, 1e-5))
            if finer is None:
                break
            best = finer
            history.append(best.priced.action)
            gain = (abs(action - history[-1]) + best.slack) / action
            if is_check and gain < tolerance:
                break
        error = gain * history[-1] + 0.1 * best.roughness.sum() + 100 * _REMNANT * history[-1]
        vanishing = self.process.infected & (self.exit.normal is None)
        return Escape(best.priced, self.exit, float(error), tuple(history), vanishing)

    def _first_guess(self) -> Curve:
        """Along the straight line, leaving and arriving at the exit's pace."""
        process, way = self.process, self.exit
        last = -math.log(_REMNANT) if way.normal is None else 5.0
        width = min(1 / self.pace, self.widest)
        count = min(math.ceil((5 + last) / self.pace / width), self.most_elements // 4)
        edges = np.linspace(-5, last, count + 1) / self.pace

        end = (
            way.point if way.normal is not None else np.where(process.infected, 0, process.endemic)
        )

        def logs_at(times: Floats) -> Floats:
            left = expit(-self.pace * times)
            left = left if way.normal is None else left - left[-1]
            return np.asarray(np.log(end + (left / left[0])[:, None] * (process.endemic - end)))

        return Curve.through(edges, logs_at)

    def _trimmed(self, curve: Curve) -> Curve:
        """Up to extinction: beyond it, nothing would shape the path of the infected."""
        shares = (curve.logs[::DEGREE] - curve.logs[0])[:, self.process.infected].max(axis=1)
        extinct = shares < math.log(3 * _REMNANT)
        return curve.until(int(extinct.argmax())) if extinct.any() else curve

    def _eased(self, curve: Curve) -> Curve:
        """With the infected declining to the end as steadily as they began to.

        An early shortage of time leaves a last plunge, which costs little and is slow to undo.
        """
        infected, times = self.process.infected, node_times(curve.edges)
        shares = np.minimum.accumulate((curve.logs - curve.logs[0])[:, infected].max(axis=1))
        earlier, cut = np.interp([4, 7], -shares, times)
        rest = (-math.log(_REMNANT) - 7) * (cut - earlier) / 3
        if self.exit.normal is not None or times[-1] > cut + 0.8 * rest:
            return curve

        def logs_at(new: Floats) -> Floats:
            logs, late = curve(new), np.maximum(new - cut, 0)[:, None]
            logs[:, infected] = (curve(np.minimum(new, cut)) - 3 * late / (cut - earlier))[
                :, infected
            ]
            return logs

        edges = np.append(curve.edges[curve.edges < cut], np.linspace(cut, cut + rest, 16))
        return Curve.through(edges, logs_at)

    def _lengthened(self, curve: Curve) -> Curve:
        def widths(first: float, widest: float, span: float) -> Floats:
            growing = np.minimum(first * 1.5 ** np.minimum(np.arange(1, 500), 60), widest)
            return np.asarray(growing[: 1 + np.searchsorted(np.cumsum(growing), span)])

        slow, arriving = self.process.relaxation_time, 1 / self.pace
        return curve.lengthened(
            widths(curve.widths[0], self.widest, max(2 * slow, 0.1 * curve.duration)),
            widths(curve.widths[-1], max(slow, arriving), 2 * arriving),
        )

    def _minimum(self, curve: Curve, tolerance: float) -> Minimum | None:
        """None if the curve is no possible path."""
        best, steps = None, _STEPS
        while steps > 0 and (priced := price(self.hamiltonian, curve)):
            best = minimise(self.hamiltonian, priced, self.pinned, tolerance, _STEPS_BETWEEN_MESHES)
            timed = retimed(self.hamiltonian, best.priced)
            curve, steps = self._trimmed(timed.curve), steps - best.steps
            coarse = curve.ragged | (curve.widths > 1.5 * self.widest)
            is_done = best.slack + best.priced.action - timed.action < 2 * tolerance * timed.action
            if (is_done and not curve.ragged.any()) or len(curve.widths) > self.most_elements:
                break
            curve = curve.split(coarse)
        return best
