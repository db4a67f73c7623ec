"""The cost of a step on a sweep of SEIRCV, beside the same schemes written in numba."""

from __future__ import annotations

from functools import partial

import numba
import numpy as np
from timing import print_table, race, ratio

import symepi

RUNS, STEP, STEPS, Q = 256, 0.1, 1000, 0.5
METHODS = ("nsfd", "mprk22", "rk4", "euler", "nsfd-explicit", "mpe", "mprk43", "implicit-euler")
NAMES = (
    "Lambda",
    "mu",
    "omega",
    "alpha",
    "gamma",
    "delta",
    "beta_I",
    "beta_V",
    "rho",
    "chi",
    "Psi",
    "xi",
    "sigma",
)
S, E, I, R, C, V = range(6)


@numba.njit(inline="always")
def split(p, x, a, b):
    """Fill A(x) and b(x)."""
    births, mu, omega, alpha, gamma, delta, beta_i, beta_v, rho, chi, psi, xi, sigma = p
    force = beta_i * x[I] + beta_v * x[V]
    a[S, S], a[S, R], a[S, C] = -(force + chi + mu), delta, psi
    a[E, S], a[E, E], a[E, C] = force, -(alpha + mu), rho * force
    a[I, E], a[I, I] = alpha, -(gamma + omega + mu)
    a[R, I], a[R, R] = gamma, -(delta + mu)
    a[C, S], a[C, C] = chi, -(rho * force + psi + mu)
    a[V, V] = -sigma
    b[S], b[V] = births, xi * x[I]


@numba.njit(inline="always")
def solve(a, b, x, h, matrix, y):
    """Gaussian elimination into `y`. The matrix is an M-matrix, which needs no pivoting."""
    for i in range(6):
        y[i] = x[i] + h * b[i]
        for j in range(6):
            matrix[i, j] = (i == j) - h * a[i, j]
    for k in range(6):
        matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, 6):
            factor = matrix[i, k] * matrix[k, k]
            y[i] -= factor * y[k]
            for j in range(k + 1, 6):
                matrix[i, j] -= factor * matrix[k, j]
    for k in range(5, -1, -1):
        for j in range(k + 1, 6):
            y[k] -= matrix[k, j] * y[j]
        y[k] *= matrix[k, k]


@numba.njit(error_model="numpy", fastmath={"contract"})
def in_numba(parameters, start, length, second_stage):
    """nsfd, with its denominator as `length`; or, with a second stage, mprk22."""
    ends = np.empty((len(parameters), 6))
    a, later_a, matrix = np.zeros((3, 6, 6))
    b, later_b, y = np.zeros((3, 6))
    for run, p in enumerate(parameters):
        x = start.copy()
        for _ in range(STEPS):
            split(p, x, a, b)
            solve(a, b, x, length, matrix, y)
            if second_stage:
                split(p, y, later_a, later_b)
                for j in range(6):
                    ratio = x[j] / y[j] if y[j] else 1.0
                    later_b[j] += b[j]
                    for i in range(6):
                        later_a[i, j] += ratio * a[i, j]
                solve(later_a, later_b, x, length / 2, matrix, y)
                later_a[:], later_b[:] = 0, 0
            for i in range(6):
                x[i] = y[i]
        ends[run] = x
    return ends


def agree(ours, theirs):
    np.testing.assert_allclose(ours[:, 0], theirs, rtol=1e-10)


def rows():
    model, times = symepi.load("seircv"), np.array([STEP * STEPS])
    for method in METHODS:
        options = {"q": Q} if method == "nsfd" else {}
        simulator = symepi.Simulator(model, method, step=STEP, threads=1, **options)
        assert simulator.parameter_names == NAMES
        parameters = np.tile(simulator.parameters, (RUNS, 1))
        parameters[:, NAMES.index("beta_I")] = np.linspace(0.001, 0.003, RUNS)
        sides, check = [partial(simulator, times, parameters)], None
        if method in ("nsfd", "mprk22"):
            length = -np.expm1(-Q * STEP) / Q if method == "nsfd" else STEP
            sides.append(
                partial(in_numba, parameters, simulator.initial, length, method == "mprk22")
            )
            check = agree
        ours, *peers = (time.per(RUNS * STEPS) for time in race(*sides, check=check))
        cells = [peers[0].text(1e-9), ratio(peers[0], ours)] if peers else ["", ""]
        yield f"`{method}`", ours.text(1e-9), *cells


if __name__ == "__main__":
    print(
        f"SEIRCV, {RUNS} runs of {STEPS} steps, one thread; CPU time for each step of each run.\n"
    )
    print_table(("Method", "symepi (ns)", "numba (ns)", "Speed-up"), rows())
