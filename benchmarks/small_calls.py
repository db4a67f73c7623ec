"""R5: one Simulator call on the boarding school's SIR, and its derivatives, beside heyoka."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import heyoka
import numpy as np
from timing import print_table, race, ratio

import symepi

PUPILS, TOLERANCE, CALLS = 763, 1e-8, 2000
DAYS, VALUES = np.arange(1.0, 15), np.array([1.7, 0.45, 1.0])
MODEL = symepi.Model(
    reactions={"infection": f"S -> I : beta*S*I/{PUPILS}", "recovery": "I -> R : gamma*I"},
    parameters={"beta": 1.7, "gamma": 0.45, "I0": 1},
    initial={"S": f"{PUPILS} - I0", "I": "I0", "R": 0},
)
Side = Callable[[], np.ndarray]


def theirs(tolerance: float, derivatives: bool) -> Side:
    s, i = heyoka.make_vars("s", "i")
    infection = heyoka.par[0] * s * i / PUPILS
    system = [(s, -infection), (i, infection - heyoka.par[1] * i)]
    if derivatives:
        system = heyoka.var_ode_sys(system, [heyoka.par[0], heyoka.par[1], s, i], order=1)
    solver = heyoka.taylor_adaptive(system, [0.0, 0.0], pars=[0.0, 0.0], tol=tolerance)
    start, grid = solver.state.copy(), np.append(0, DAYS)

    def run() -> np.ndarray:
        start[0], start[1] = PUPILS - VALUES[2], VALUES[2]
        solver.time, solver.state[:], solver.pars[:] = 0.0, start, VALUES[:2]
        path = solver.propagate_grid(grid)[-1][1:]
        if derivatives:
            return np.stack([path[:, 6], path[:, 7], path[:, 9] - path[:, 8]])
        return path[:, 1]

    return run


def ours(derivatives: bool, **tolerances: float) -> Side:
    simulator = symepi.Simulator(MODEL, outputs="I", threads=1, **tolerances)
    if derivatives:
        return lambda: simulator.derivatives(DAYS, VALUES)[1]
    return partial(simulator, DAYS, VALUES)


def rows(name: str, derivatives: bool) -> list[list[str]]:
    exact, peer = theirs(1e-15, derivatives)(), theirs(TOLERANCE, derivatives)

    def error(found: np.ndarray) -> float:
        peaks = np.abs(exact).max(axis=-1, keepdims=True)
        return float((np.abs(found.squeeze() - exact) / peaks).max())

    def check(*answers: np.ndarray) -> None:
        assert max(map(error, answers)) < 10 * TOLERANCE

    tolerances = (10 ** (-power / 4) for power in range(24, 48))
    loosest = (ours(derivatives, rtol=rtol, atol=rtol) for rtol in tolerances)
    sides = {
        "at the peer's error": next(side for side in loosest if error(side()) <= error(peer())),
        "at the defaults": ours(derivatives),
    }
    other, *own = race(peer, *sides.values(), check=check, calls=CALLS)
    beside = other.text(1e-6), f"{error(peer()):.0e}"
    return [
        [f"{name}, {how}", t.text(1e-6), f"{error(side()):.0e}", *beside, ratio(other, t)]
        for (how, side), t in zip(sides.items(), own, strict=True)
    ]


if __name__ == "__main__":
    header = ["R5", "symepi, µs", "Error", "heyoka, µs", "Error", "Ratio"]
    print_table(header, rows("Values", False) + rows("Derivatives", True))
