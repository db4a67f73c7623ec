"""H(x, p) = sum_j rate_j(x) (exp(p . jump_j) - 1), and its Legendre transform, the local cost."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy

from symepi.analysis.algebra.symbolic import Formula, rational
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import Node
from symepi.language.system import Floats
from symepi.rare.process import Process

_NEWTON_STEPS = 200
_NUMBERS_AT_ONCE = 500_000


class Derivatives(NamedTuple):
    """Of H at each point. `px[point, i, k]` is by momentum i and coordinate k."""

    x: Floats
    xx: Floats
    px: Floats
    pp: Floats


class Hamiltonian:
    def __init__(self, process: Process) -> None:
        self.process, self.jumps = process, process.jumps
        network = process.dynamics.network
        graph = network.graph

        def along(array: str) -> Callable[[Node], Node | None]:
            return lambda node: (
                graph.load(array, node.data[1], node.domain)
                if node.op == "load" and node.data[0] == "x"
                else None
            )

        slopes = tangents(graph, [flow.rate for flow in network.flows], along("v"))
        self._slopes, self._bends = (
            Evaluator(slopes),
            Evaluator(tangents(graph, slopes, along("w"))),
        )
        self._squares = (self.jumps[:, :, None] * self.jumps[:, None, :]).reshape(
            len(self.jumps), -1
        )

    def value(self, rates: Floats, momenta: Floats) -> Floats:
        return np.asarray((rates * np.expm1(momenta @ self.jumps.T)).sum(axis=1))

    def curvature(self, rates: Floats, momenta: Floats) -> Floats:
        """The second derivative by the momenta."""
        return self._curvature(rates * np.exp(momenta @ self.jumps.T))

    def _curvature(self, tilted: Floats) -> Floats:
        size = self.jumps.shape[1]
        return (tilted @ self._squares).reshape(-1, size, size)

    @np.errstate(all="ignore")
    def momenta(self, rates: Floats, velocities: Floats, guess: Floats) -> Floats | None:
        """The p that maximise p . v - H; None if some velocity cannot be reached."""
        momenta, pending = guess.copy(), np.arange(len(guess))
        for _ in range(_NEWTON_STEPS):
            tilted = rates[pending] * np.exp(momenta[pending] @ self.jumps.T)
            shortfall = velocities[pending] - tilted @ self.jumps
            try:
                step = np.linalg.solve(self._curvature(tilted), shortfall[:, :, None])[:, :, 0]
            except np.linalg.LinAlgError:
                return None
            reach = np.abs(step @ self.jumps.T).max(axis=1)
            if not np.isfinite(reach).all():
                return None
            # For a sum of exponentials, this share of Newton's step is sure to gain.
            momenta[pending] += step * np.where(reach > 0.1, np.log1p(reach) / reach, 1)[:, None]
            pending = pending[reach > 1e-6]
            if not len(pending):
                return momenta
        return None

    def derivatives(self, points: Floats, rates: Floats, momenta: Floats) -> Derivatives:
        size = self.process.dimension
        exponents = momenta @ self.jumps.T
        gains, tilts = np.expm1(exponents), np.exp(exponents)
        slopes = self._along(self._slopes, points, np.arange(size), np.arange(size))
        rows, columns = np.triu_indices(size)
        xx = np.empty((len(points), size, size))
        chunk = max(1, _NUMBERS_AT_ONCE // (len(rows) * len(self.jumps)))
        for first in range(0, len(points), chunk):
            part = slice(first, first + chunk)
            bends = self._along(self._bends, points[part], rows, columns)
            xx[part, rows, columns] = xx[part, columns, rows] = (gains[part, None] @ bends)[:, 0]
        return Derivatives(
            (gains[:, None] @ slopes)[:, 0],
            xx,
            self.jumps.T @ (tilts[:, :, None] * slopes),
            self._curvature(rates * tilts),
        )

    @np.errstate(all="ignore")
    def _along(self, nodes: Evaluator, points: Floats, v: np.ndarray, w: np.ndarray) -> Floats:
        """Derivatives of the rates along pairs of coordinates, indexed [point, jump, pair]."""
        process, cases = self.process, (len(points), len(v))
        network = process.dynamics.network
        arrays = {
            "cases": np.empty((0, *cases)),
            "x": process.lift(points).T[:, :, None],
            "p": process.dynamics.p[:, None, None],
            "v": process.basis[:, None, v],
            "w": process.basis[:, None, w],
        }
        result = np.empty((network.instance_count, *cases))
        for flow, value in zip(network.flows, nodes(arrays), strict=True):
            result[flow.first : flow.first + flow.domain.size] = value
        return result[process.active].transpose(1, 0, 2)

    def local_cost(self, point: Floats, velocity: Floats) -> float:
        rates = self.process.rates(point[None])
        # A reaction that is off leaves a cone of velocities, at whose edge p runs to infinity.
        costs = []
        for floor in (1e-30, 1e-60):
            lifted = np.maximum(rates, floor * (rates.max() or 1.0))
            momenta = self.momenta(lifted, velocity[None], np.zeros((1, len(point))))
            if momenta is None:
                return np.inf
            costs.append(float(momenta[0] @ velocity - self.value(lifted, momenta)[0]))
        return (
            max(costs[0], 0.0) if costs[1] - costs[0] <= 1e-9 * (costs[0] + rates.sum()) else np.inf
        )


def formula(process: Process) -> Formula:
    """H in the free compartments and their momenta, which are named `p_` and the compartment."""
    form = process.study.form
    taken = {symbol.name for flow in form.flows for symbol in flow.rate.free_symbols}
    prefix = "p_"
    while any(prefix + name in taken for name in process.names):
        prefix += "_"
    initial = [x.xreplace(form.values) for x in form.initial]
    given = {}
    for k in np.flatnonzero(~process.kept & (process.state == 0)):
        given[form.states[k]] = sympy.S.Zero
    for k in np.flatnonzero(process.kept):
        weights = (rational(w).limit_denominator(10**6) for w in process.basis[k])
        moves = (
            w * (form.states[f] - initial[f]) for w, f in zip(weights, process.free, strict=True)
        )
        given[form.states[k]] = initial[k] + sympy.Add(*moves)
    rates: dict[Formula, Formula] = {}
    for flow, rate in zip(form.flows, form.frozen_rates, strict=True):
        pairs = zip(process.free.tolist(), process.names, strict=True)
        exponent = sympy.Add(*(flow.changes.get(k, 0) * sympy.Symbol(prefix + n) for k, n in pairs))
        if exponent != 0:
            rates[exponent] = rates.get(exponent, 0) + rate.xreplace(given)
    return sympy.Add(*(rate * (sympy.exp(exponent) - 1) for exponent, rate in rates.items()))
