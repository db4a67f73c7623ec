"""Strata, tables, events, sweeps, `start=`, `size=` and reaction outputs, all in one model.

The model is linear, so its ODE is also the mean of its jumps.
"""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from symepi import Model, sensitivities, simulate

pytestmark = pytest.mark.filterwarnings("ignore:a start at t = 2 skips the event 'before'")

START, TIMES = 2, np.array([2, 3.3, 5, 7.5, 9, 12])
SWEEP = {"k": [0.1, 0.3], "day": [5, 6.2]}
OUTPUTS = ["S", "I", "total", "onset", "travel"]
UNROLLED, LOOPED = 3, pytest.param(80, marks=pytest.mark.exhaustive)


@functools.cache
def ring(patches):
    return Model(
        strata={"patch": patches},
        reactions={
            "onset": "S[p] -> I[p] : k * season * S[p] / (1 + ((t - 8 - p/40)/0.5)**4)",
            "leak": "S[p] -> I[p] : level * S[p]",
            "travel": "I[p] -> I[q] : M[p,q] * I[p]",
            "exit": "I[p] -> : twice * I[p] / 2",
            "arrival": "-> S[p] : 0.1 * max(0, 1 - t/7)",
        },
        define={"total": "sum(p, S[p] + I[p])"},
        parameters={
            "k": 0.2,
            "day": 5,
            "mu": 0.05,
            "twice": "2 * mu",
            "level": {"times": [0, 4, 9], "values": [0.02, 0.1, 0]},
            "season": {"times": [1, 8.2, 11], "values": [1, 3, 0], "interpolate": "linear"},
            "M[patch,patch]": {"entries": [[p, (p + 1) % patches, 0.3] for p in range(patches)]},
        },
        initial={"S[patch]": "1 - I", "I[patch]": 0, "I[0]": 0.5},
        events={
            "before": {"at": 1, "set": {"mu": 9}},
            "move": {"at": ["day", 10], "set": {"S[p]": "0", "I[p]": "I[p] + S[p]"}},
            "refill": {"when": "t >= day + 1", "set": {"S[p]": "S[p] + 1", "mu": "3 * mu"}},
        },
    )


def solution(patches, k, day, mu=0.05):
    """[time, (S, I, onset, travel), patch]"""
    p = np.arange(patches)

    def slopes(t, y, since):
        s, i, _, _ = y.reshape(4, -1)
        season = np.interp(t, [1, 8.2, 11], [1, 3, 0])
        onset = k * season * s / (1 + ((t - 8 - p / 40) / 0.5) ** 4)
        gone = onset + s * (0.02 if since < 4 else 0.1 if since < 9 else 0)
        di = gone + 0.3 * (np.roll(i, 1) - i) - mu * (3 if since >= day + 1 else 1) * i
        return np.concatenate([0.1 * max(0, 1 - t / 7) - gone, di, onset, 0.3 * i])

    y = np.zeros((4, patches))
    y[1, 0] = 0.5
    y[0] = 1 - y[1]
    found, stops = {START: y}, sorted({*TIMES, 4, 7, 8.2, 9, 10, 11, day, day + 1})
    for since, until in zip(stops, stops[1:], strict=False):  # noqa: RUF007
        options = {"args": (since,), "rtol": 1e-12, "atol": 1e-14}
        y = solve_ivp(slopes, (since, until), y.ravel(), "DOP853", **options).y[:, -1]
        y = y.reshape(4, -1).copy()
        if until in (day, 10):
            y[0], y[1] = 0, y[0] + y[1]
        y[0] += until == day + 1
        found[until] = y
    return np.array([found[time] for time in TIMES])


def stacked(result):
    result = result.assign(travel=result.travel.sum("patch_2"))
    return np.stack([result[name] for name in ("S", "I", "onset", "travel")], axis=-2)


@pytest.mark.parametrize("patches", [UNROLLED, LOOPED])
@pytest.mark.parametrize(
    ("method", "step", "accuracy"),
    [
        ("taylor", None, 1e-7),
        ("mprk43", None, 1e-7),
        ("rk4", 0.03, 1e-7),
        *(
            pytest.param(*case, marks=pytest.mark.exhaustive)
            for case in [
                ("dop853", None, 1e-7),
                ("rosenbrock", None, 1e-7),
                ("sspm42", 1e-3, 1e-5),
                ("implicit-euler", 1e-3, 1e-3),
                ("nsfd", 1e-3, 2e-3),
                ("nsfd-explicit", 1e-3, 2e-3),
                ("mprk22", 3e-3, 1e-5),
            ]
        ),
    ],
)
def test_a_deterministic_sweep_agrees_with_scipy(method, step, accuracy, patches):
    keys = {"parameters": SWEEP, "outputs": OUTPUTS, "start": START}
    result = simulate(ring(patches), TIMES, method=method, step=step, **keys)
    expected = np.array([solution(patches, *run) for run in zip(*SWEEP.values(), strict=True)])
    np.testing.assert_allclose(stacked(result), expected, rtol=accuracy, atol=accuracy)
    np.testing.assert_allclose(result.total, expected[:, :, :2].sum(axis=(2, 3)), rtol=accuracy)


@pytest.mark.parametrize("patches", [UNROLLED, LOOPED])
@pytest.mark.parametrize(
    ("method", "size"),
    [
        ("ssa", 50),
        *(
            pytest.param(method, size, marks=pytest.mark.exhaustive)
            for method in ("tau", "tau-bridge", "hybrid", "tau-midpoint")
            for size in (50, 20_000)
        ),
    ],
)
def test_the_mean_of_a_stochastic_sweep_agrees_with_scipy(method, size, patches):
    runs = 6000 // patches
    sweep = {name: np.repeat(values, runs) for name, values in SWEEP.items()}
    keys = {"parameters": sweep, "outputs": OUTPUTS, "start": START, "size": size, "seed": 1}
    if method == "tau-midpoint":
        # A plain leap measures each change against the sum of all rates, which grows with strata.
        keys["epsilon"] = 0.01 / patches
    found = stacked(simulate(ring(patches), TIMES, method=method, **keys)).sum(axis=-1)
    for paths, run in zip(np.split(found, 2), zip(*SWEEP.values(), strict=True), strict=True):
        expected = solution(patches, *run).sum(axis=-1)
        bias = 1e-9 if method == "ssa" else 2e-3 * expected
        error = paths.std(axis=0) / np.sqrt(runs)
        assert (abs(paths.mean(axis=0) - expected) <= 4 * error + bias).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("patches", [UNROLLED, LOOPED])
def test_sensitivities_agree_with_differences_of_scipy(patches):
    own = {"k": 0.3, "day": 6.2, "mu": 0.05}
    keys = {"parameters": own, "outputs": OUTPUTS, "start": START}
    found = stacked(sensitivities(ring(patches), TIMES, by=list(own), **keys))
    for slopes, (name, value) in zip(found, own.items(), strict=True):
        above, below = (solution(patches, **own | {name: value + d}) for d in (1e-5, -1e-5))
        np.testing.assert_allclose(slopes, (above - below) / 2e-5, atol=1e-5)
