"""Models for the leaping methods. Their values switch cases on, so that tests share kernels."""

import numpy as np
import pytest

import symepi

TRUSTED = ("tau", "tau-bridge", "hybrid")
PLAIN = ("tau-explicit", "tau-midpoint", "tau-implicit")
METHODS = TRUSTED + PLAIN

SMALL = symepi.Model(
    reactions={
        "infection": "S -> I : beta*S*I/N",
        "recovery": "I -> R : gamma*I",
        "vaccination": "S -> V : (v + pulse + (w if t >= 100 and t < 100.1 else 0)) * S + doses",
        "pairing": "2 X -> Y : X**2",
        "arrival": "-> I : inflow",
    },
    define={"inflow": "base + ramp*t + burst*exp(-(10*(t - 50))**2)"},
    parameters=dict.fromkeys(("beta", "gamma", "v", "w", "doses", "base", "ramp", "burst", "q"), 0)
    | {"N": 1000, "pulse": {"times": [0, 100, 100.1], "values": [0, 0, 0], "interpolate": "step"}},
    initial=dict.fromkeys("SIRVXY", 0),
    events={"campaign": {"at": 3, "set": {"S": "(1 - q)*S", "V": "V + q*S"}}},
)
PATCHES = 200
# Too large to unroll. The alarm turns off the growth of W, and notes the time and the count.
LARGE = symepi.Model(
    strata={"patch": PATCHES},
    reactions={
        "travel": "A[p] -> A[q] : M[p,q] * A[p]",
        "decay": "A[p] -> B[p] : k * (1 + swing*sin(t)) * A[p]",
        "growth": "-> W : r * W",
        "filling": "-> Z : fill * sum(p, B[p]) if Z < brim else 0",
    },
    parameters=dict.fromkeys(("k", "swing", "r", "fill", "rung", "seen"), 0)
    | {"M[patch,patch]": 0.5 * np.roll(np.eye(PATCHES), 1, axis=1), "limit": 1e15, "brim": 0},
    initial={"A[patch]": 0, "B[patch]": 0, "W": 0, "Z": 0},
    events={"alarm": {"when": "W > limit", "set": {"r": 0, "rung": "t", "seen": "W"}}},
)


def small(method, times, parameters, initial, run=symepi.simulate, **options):
    outputs = [*SMALL.compartments, "infection"]
    given = {"parameters": parameters, "initial": initial, "outputs": outputs}
    return run(SMALL, times, method=method, **{"seed": 1} | given | options)


def large(method, times, parameters, initial, run=symepi.simulate, **options):
    given = {"parameters": parameters, "initial": initial, "outputs": [*"ABWZ", "rung", "seen"]}
    return run(LARGE, times, method=method, **{"seed": 1} | given | options)


def methods(quick, every=METHODS):
    """Parameters for a test; those that are not `quick` are exhaustive."""
    return [pytest.param(m, marks=[] if m in quick else [pytest.mark.exhaustive]) for m in every]


def assert_moments(sample, mean, variance, bias=0.0):
    """Within 4 standard errors, beyond a relative `bias`."""
    sample = np.asarray(sample, dtype=float)
    squares, root = (sample - sample.mean()) ** 2, np.sqrt(len(sample))
    assert abs(sample.mean() - mean) <= 4 * np.sqrt(variance) / root + bias * abs(mean)
    # A small sample that happens to be narrow also understates its own error.
    spread = squares.std() * max(1, variance / (squares.mean() or 1))
    assert abs(squares.mean() - variance) <= 4 * spread / root + 2 * bias * variance
