"""Where a path can leave the endemic state's basin: at a saddle, or with no one infected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.integrate import solve_ivp

from symepi.analysis.claims import Unavailable
from symepi.analysis.settle import settle
from symepi.language.system import Floats
from symepi.rare.process import Process


@dataclass(frozen=True)
class Exit:
    """`pace` is the rate at which the flow leaves `point`, and at which a path arrives there.

    A saddle has a `normal` to the basin's boundary, which points into the basin. `is_final` says
    that no other state holds the infection up beyond the exit.
    """

    point: Floats
    pace: float
    normal: Floats | None
    is_final: bool


def find_exits(process: Process) -> list[Exit]:
    others = [x for x in process.equilibria if _is_another_endemic_state(process, x)]
    exits = [e for x in others if (e := _saddle(process, x[process.free])) is not None]
    growth = process.growth_rate
    if exits and growth is not None and growth < 0:
        return exits
    if growth is not None and growth < 0 and not others:
        raise Unavailable(
            "the disease-free state is stable too, but no saddle was found between it and the "
            "endemic state",
            remedy="The basin's boundary may be a cycle. The mean time and probabilities remain.",
        )
    point = process.endemic if process.disease_free is None else process.disease_free[process.free]
    pace = abs(growth or 0.0) or 1 / process.relaxation_time
    return [*exits, Exit(np.where(process.infected, 0.0, point), pace, None, not others)]


def _is_another_endemic_state(process: Process, x: Floats) -> bool:
    point = x[process.free]
    is_in_class = np.allclose(process.lift(point)[process.kept], x[process.kept], rtol=1e-6, atol=0)
    is_same = np.allclose(point, process.endemic, rtol=1e-6, atol=0)
    return bool(point[process.infected].any() and is_in_class and not is_same)


def _saddle(process: Process, point: Floats) -> Exit | None:
    """The exit at an equilibrium with one way out, one side of which leads to the endemic state."""
    if not (point > 0).all():
        return None
    values, left, right = linalg.eig(process.jacobian(point), left=True)
    if (values.real > 0).sum() != 1:
        return None
    leading = values.real.argmax()
    way, normal = right[:, leading].real, left[:, leading].real
    pace = float(values[leading].real)
    reach = min(np.abs(process.endemic / point - 1).max(), 1.0)
    way = way * 0.02 * reach / np.abs(way / point).max()
    for side in (way, -way):
        near, far = (_limit(process, point + sign * side, pace) for sign in (1, -1))
        if near is not None and np.allclose(near, process.endemic, rtol=1e-5, atol=0):
            is_final = far is not None and (far < 1e-9 * point)[process.infected].all()
            inward = normal * np.sign(normal @ side) / np.abs(normal).max()
            return Exit(point, pace, inward, bool(is_final))
    return None


def _limit(process: Process, point: Floats, pace: float) -> Floats | None:
    """The flow is followed away from the saddle first, since long implicit steps would return."""

    def flow(_: float, y: Floats) -> Floats:
        return np.asarray(process.rates(np.maximum(y, 0)) @ process.jumps)

    away = solve_ivp(flow, (0, 15 / pace), point, "LSODA", rtol=1e-6, atol=1e-12 * point).y[:, -1]
    state = settle(process.dynamics, np.maximum(process.lift(away), 0), process.kept)
    return None if state is None else state[process.free]
