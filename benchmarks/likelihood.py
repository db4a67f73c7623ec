"""F1: the boarding school's log-likelihood and gradient, beside heyoka's variational equations.
F2: the gradient of the COVID-like model by 53 values, in units of its log-likelihood."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import heyoka
import numpy as np
from scipy.special import gammaln
from timing import print_table, race, ratio
from workloads import COVID_SCALARS, covid_keys

import symepi

PUPILS, TOLERANCE = 763, 1e-8
DAYS, VALUES = np.arange(1.0, 15), np.array([1.7, 0.5])
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4.0])
SCHOOL = symepi.Model(
    reactions={"infection": f"S -> I : beta*S*I/{PUPILS}", "recovery": "I -> R : gamma*I"},
    parameters={"beta": {"range": [0, 9]}, "gamma": {"range": [0, 9]}},
    initial={"S": PUPILS - 1, "I": 1, "R": 0},
    observations={"in_bed": "poisson(I)"},
)
Answer = tuple[float, np.ndarray]


def theirs(tolerance: float) -> Callable[[], Answer]:
    s, i = heyoka.make_vars("s", "i")
    infection = heyoka.par[0] * s * i / PUPILS
    system = [(s, -infection), (i, infection - heyoka.par[1] * i)]
    system = heyoka.var_ode_sys(system, heyoka.var_args.params, order=1)
    solver = heyoka.taylor_adaptive(system, [PUPILS - 1.0, 1.0], pars=VALUES, tol=tolerance)
    start, grid, constant = solver.state.copy(), np.append(0, DAYS), gammaln(IN_BED + 1).sum()

    def run() -> Answer:
        solver.time, solver.state[:], solver.pars[:] = 0.0, start, VALUES
        path = solver.propagate_grid(grid)[-1][1:]
        mean = path[:, 1]
        return IN_BED @ np.log(mean) - mean.sum() - constant, (IN_BED / mean - 1) @ path[:, 4:]

    return run


def school() -> None:
    exact, peer = np.append(*theirs(1e-15)()), theirs(TOLERANCE)

    def error(found: Answer) -> float:
        return float(np.abs(np.append(*found) - exact).max() / np.abs(exact).max())

    def ours(**tolerances: float) -> Callable[[], Answer]:
        likelihood = symepi.Likelihood(SCHOOL, {"t": DAYS, "in_bed": IN_BED}, **tolerances)
        return partial(likelihood.gradient, VALUES)

    def check(*answers: Answer) -> None:
        assert max(map(error, answers)) < 100 * TOLERANCE

    loosest = (ours(rtol=10 ** (-power / 4), atol=10 ** (-power / 4)) for power in range(24, 48))
    sides = {
        "At the peer's error": next(side for side in loosest if error(side()) <= error(peer())),
        "At the defaults": ours(),
    }
    other, *own = race(peer, *sides.values(), check=check, calls=2000)
    beside = other.text(1e-6), f"{error(peer()):.0e}"
    rows = [
        [how, t.text(1e-6), f"{error(side()):.0e}", *beside, ratio(other, t)]
        for (how, side), t in zip(sides.items(), own, strict=True)
    ]
    print_table(["F1", "symepi, µs", "Error", "heyoka, µs", "Error", "Ratio"], rows)


def covid() -> None:
    """Daily admissions by age, and beds in use."""
    observations = {
        "admitted[a]": "poisson(sum(v, new(admit[a,v])))",
        "in_use": "negative_binomial(beds, 50)",
    }
    model = symepi.Model(**covid_keys(), observations=observations)
    data = symepi.simulate(model, range(1, 366), outputs=model.observations, seed=1)
    estimate, rows = [*COVID_SCALARS, "contact", "u", "h"], []
    for rtol in (1e-8, 1e-6):
        likelihood = symepi.Likelihood(model, data, estimate=estimate, rtol=rtol)
        values = likelihood.values * 1.01
        assert len(values) == 53

        def check(value: float, both: Answer, at: np.ndarray = values, own=likelihood) -> None:
            step = 1e-5 * at * np.cos(np.arange(len(at)))
            assert np.isclose(value, both[0], rtol=1e-6)
            assert np.isclose((own(at + step) - own(at - step)) / 2, both[1] @ step, rtol=1e-3)

        sides = partial(likelihood, values), partial(likelihood.gradient, values)
        value, gradient = race(*sides, check=check, calls=20)
        rows.append([f"{rtol:g}", value.text(1e-3), gradient.text(1e-3), ratio(gradient, value)])
    print_table(["F2, rtol", "Log-likelihood, ms", "With its gradient, ms", "Cost"], rows)


if __name__ == "__main__":
    school()
    covid()
