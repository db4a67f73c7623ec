"""W5: a sweep of SEIRS beside heyoka, each at its loosest tolerance with an error of 1e-8."""

from __future__ import annotations

from collections.abc import Callable

import heyoka
import numpy as np
from scipy.integrate import solve_ivp
from timing import print_table, race, ratio

import symepi

MU, SIGMA, GAMMA, OMEGA = 1 / (70 * 365), 0.2, 0.1, 1 / 180
START = (0.999, 0.0, 0.001, 0.0)
BETAS = np.linspace(0.15, 0.6, 2000)
BATCH = 8
TOLERANCES = [10 ** (-power / 2) for power in range(12, 28)]

MODEL = symepi.Model(
    reactions={
        "birth": "-> S : mu",
        "infection": "S -> E : beta*S*I",
        "onset": "E -> I : sigma*E",
        "recovery": "I -> R : gamma*I",
        "waning": "R -> S : omega*R",
        **{f"death_{c}": f"{c} -> : mu*{c}" for c in "SEIR"},
    },
    parameters={"beta": 0.3, "mu": "1/(70*365)", "sigma": SIGMA, "gamma": GAMMA, "omega": "1/180"},
    initial=dict(zip("SEIR", START, strict=True)),
)


def slopes(s, e, i, r, beta):  # type: ignore[no-untyped-def]
    infection = beta * s * i
    return [
        MU - infection - MU * s + OMEGA * r,
        infection - (SIGMA + MU) * e,
        SIGMA * e - (GAMMA + MU) * i,
        GAMMA * i - (OMEGA + MU) * r,
    ]


def reference(times: np.ndarray) -> np.ndarray:
    solution = solve_ivp(
        lambda t, y: np.concatenate(slopes(*y.reshape(4, -1), BETAS)),
        (0, times[-1]),
        np.repeat(START, len(BETAS)),
        "DOP853",
        times,
        rtol=1e-13,
        atol=1e-16,
    )
    return solution.y.reshape(4, len(BETAS), -1).transpose(1, 2, 0)


def ours(tolerance: float, times: np.ndarray) -> Callable[[], object]:
    options = {"rtol": tolerance, "atol": tolerance / 100, "threads": 1}
    return lambda: symepi.simulate(MODEL, times, parameters={"beta": BETAS}, **options)


def theirs(tolerance: float, times: np.ndarray) -> Callable[[], object]:
    variables = heyoka.make_vars("s", "e", "i", "r")
    system = list(zip(variables, slopes(*variables, heyoka.par[0]), strict=True))
    start = np.repeat(np.array(START)[:, None], BATCH, axis=1)
    solver = heyoka.taylor_adaptive_batch(system, start, pars=np.zeros((1, BATCH)), tol=tolerance)
    grid = np.repeat(times[:, None], BATCH, axis=1)

    def sweep() -> np.ndarray:
        result = np.empty((len(BETAS), len(times), 4))
        for first in range(0, len(BETAS), BATCH):
            solver.set_time(0.0)
            solver.state[:] = start
            solver.pars[0] = BETAS[first : first + BATCH]
            if len(times) > 1:
                result[first : first + BATCH] = solver.propagate_grid(grid)[1].transpose(2, 0, 1)
            else:
                solver.propagate_until(times[0])
                result[first : first + BATCH, 0] = solver.state.T
        return result

    return sweep


def fastest(
    side: Callable[..., Callable[[], object]], times: np.ndarray, exact: np.ndarray
) -> tuple[Callable[[], object], float]:
    """The side at the loosest tolerance that gives the right answer, and that tolerance."""
    for tolerance in TOLERANCES:
        work = side(tolerance, times)
        result = work()
        values = (
            result if isinstance(result, np.ndarray) else np.stack([result[c] for c in "SEIR"], -1)
        )
        if np.abs(values - exact).max() <= 1e-8:
            return work, tolerance
    raise AssertionError("no tolerance is accurate enough")


def main() -> None:
    daily = np.arange(366.0)
    exact, rows = reference(daily), []
    for name, times in (("W5", daily), ("W5, end state only", daily[-1:])):
        (own, own_tolerance), (peer, peer_tolerance) = (
            fastest(side, times, exact[:, -len(times) :]) for side in (ours, theirs)
        )
        own, peer = (time.per(len(BETAS)) for time in race(own, peer, check=None))
        cells = [
            f"{own.text(1e-6)} (rtol {own_tolerance:.0e})",
            f"{peer.text(1e-6)} (tol {peer_tolerance:.0e})",
        ]
        rows.append([name, *cells, ratio(peer, own)])
    print_table(["Workload", "symepi, µs a trajectory", "heyoka", "Ratio"], rows)


if __name__ == "__main__":
    main()
