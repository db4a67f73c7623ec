"""A path as continuous piecewise polynomials in time, of the logarithms of its coordinates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from symepi.language.system import Floats, Integers

DEGREE = 4
_RAGGED = 0.03


def _lobatto(count: int) -> tuple[Floats, Floats]:
    top = legendre.Legendre.basis(count - 1)
    points = np.concatenate([[-1], top.deriv().roots().real, [1]])
    return points, 2 / (count * (count - 1) * top(points) ** 2)


# On [-1, 1], NODES carry the values and POINTS the integrals. These include the ends, and are more
# than the degree needs, so that no path looks cheap by moving between them.
NODES = _lobatto(DEGREE + 1)[0]
POINTS, WEIGHTS = _lobatto(DEGREE + 3)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, DEGREE))
VALUES = legendre.legvander(POINTS, DEGREE) @ TO_LEGENDRE
SLOPES = legendre.legvander(POINTS, DEGREE - 1) @ legendre.legder(TO_LEGENDRE)


@dataclass(frozen=True)
class Curve:
    """`logs[node, coordinate]`; the element between two `edges` shares its end nodes."""

    edges: Floats
    logs: Floats

    @staticmethod
    def through(edges: Floats, logs_at: Callable[[Floats], Floats]) -> Curve:
        return Curve(edges, logs_at(node_times(edges)))

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @property
    def duration(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def elements(self) -> Integers:
        """The nodes of each element."""
        return DEGREE * np.arange(len(self.widths))[:, None] + np.arange(DEGREE + 1)

    @cached_property
    def weights(self) -> Floats:
        return (self.widths[:, None] * WEIGHTS / 2).ravel()

    @cached_property
    def tops(self) -> Floats:
        """The coefficients of the highest Legendre polynomial, indexed [element, coordinate]."""
        return np.asarray(TO_LEGENDRE[-1] @ self.logs[self.elements])

    @property
    def ragged(self) -> np.ndarray:
        """The elements that bend too much for their integrals to be trusted."""
        return np.asarray(np.abs(self.tops).max(axis=1) > _RAGGED)

    def at_points(self) -> tuple[Floats, Floats]:
        """The points and the velocities, indexed [point, coordinate]."""
        local, size = self.logs[self.elements], self.logs.shape[1]
        points = np.exp(VALUES @ local)
        # Differences, so that a path at rest has no velocity from rounding.
        velocities = points * (SLOPES @ (local - local[:, :1])) * (2 / self.widths)[:, None, None]
        return points.reshape(-1, size), velocities.reshape(-1, size)

    def __call__(self, times: Floats) -> Floats:
        """The logarithms, held constant beyond the ends."""
        times = np.clip(times, self.edges[0], self.edges[-1])
        element = np.minimum(np.searchsorted(self.edges, times, "right"), len(self.widths)) - 1
        local = 2 * (times - self.edges[element]) / self.widths[element] - 1
        shapes = legendre.legvander(local, DEGREE) @ TO_LEGENDRE
        return np.asarray((shapes[:, None] @ self.logs[self.elements[element]])[:, 0])

    def split(self, chosen: np.ndarray) -> Curve:
        """The same path, with the chosen elements halved."""
        middles = (self.edges[:-1] + self.widths / 2)[chosen]
        return Curve.through(np.sort(np.concatenate([self.edges, middles])), self)

    def until(self, edge: int) -> Curve:
        return Curve(self.edges[: edge + 1], self.logs[: DEGREE * edge + 1])

    def lengthened(self, before: Floats, after: Floats) -> Curve:
        """With elements of these widths, at rest, at each end."""
        early, late = self.edges[0] - np.cumsum(before), self.edges[-1] + np.cumsum(after)
        return Curve.through(np.concatenate([early[::-1], self.edges, late]), self)


def node_times(edges: Floats) -> Floats:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (NODES[:-1] + 1) / 2
    return np.append(inner, edges[-1])
