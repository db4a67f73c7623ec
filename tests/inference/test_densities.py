"""Each log density and its derivatives against mpmath, in the tails and for huge counts."""

import ctypes
import math
import subprocess

import mpmath as mp
import pytest
from pytest import approx

from symepi.codegen.render import TEMPLATES
from symepi.language.distributions import FAMILIES

lg, log = mp.loggamma, mp.log


def choose(n, y):
    return lg(n + 1) - lg(y + 1) - lg(n - y + 1)


def log_beta(a, b):
    return lg(a) + lg(b) - lg(a + b)


def rounded(y, mean, sd):
    low, high = (y - 0.5 - mean) / sd if y else -mp.inf, (y + 0.5 - mean) / sd
    return log(mp.ncdf(-low) - mp.ncdf(-high) if low > 0 else mp.ncdf(high) - mp.ncdf(low))


# Each density, and rows of a number and arguments.
CASES = {
    "poisson": (
        lambda y, m: y * log(m) - m - lg(y + 1),
        [(0, 3), (4, 1e-200), (14, 9), (15, 2e4), (3e6, 3.001e6), (1e12, 1e12 + 1e6)],
    ),
    "negative_binomial": (
        lambda y, m, k: choose(y + k - 1, y) + k * log(k / (k + m)) + y * log(m / (k + m)),
        [(0, 3, 2), (7, 3, 0.01), (5e6, 4e6, 30), (9, 12, 1e9), (5e6, 5.01e6, 1e8), (3, 1e-9, 2)],
    ),
    "binomial": (
        lambda y, n, p: choose(n, y) + y * log(p) + (n - y) * log(1 - p),
        [(0, 9, 0.3), (4, 4.2, 0.9), (3, 1e9, 2e-9), (4e6, 1e7, 0.4001), (900, 1000, 0.01)],
    ),
    "beta_binomial": (
        lambda y, n, p, k: (
            choose(n, y) + log_beta(y + p * k, n - y + (1 - p) * k) - log_beta(p * k, (1 - p) * k)
        ),
        [(0, 9, 0.3, 2), (4, 7.5, 0.9, 0.1), (4e6, 1e7, 0.3, 50), (30, 100, 0.2, 1e8)],
    ),
    "rounded_normal": (
        rounded,
        [
            *((0, 2, 3), (0, -9, 1), (0, 90, 1), (5, 5.2, 0.1), (5, 4.9, 40), (200, 3, 2)),
            *((1, 500, 10), (3e6, 3.1e6, 1e5), (2000, 10, 150), (7, 7.6, 0.01)),
        ],
    ),
    "normal": (lambda y, m, s: log(mp.npdf(y, m, s)), [(-1, 2, 3), (60, 5, 1)]),
    "lognormal": (lambda y, m, s: log(mp.npdf(log(y), m, s) / y), [(2, 1, 0.3), (1e-9, 5, 1)]),
    "laplace": (lambda y, m, s: -abs(y - m) / s - log(2 * s), [(1, 2, 3), (1e4, 2, 0.1)]),
    "student_t": (
        lambda y, df, m, s: (
            -log_beta(df / 2, 0.5)
            - log(s * df**0.5)
            - (df + 1) / 2 * log(1 + ((y - m) / s) ** 2 / df)
        ),
        [(1, 3, 2, 0.5), (1e9, 0.3, 0, 1), (3, 1e7, 1, 1)],
    ),
    "gamma": (
        lambda y, k, s: (k - 1) * log(y) - y / s - lg(k) - k * log(s),
        [(2, 3, 1), (1e-30, 0.01, 5), (3e6, 1e7, 0.3001)],
    ),
    "beta": (
        lambda y, a, b: (a - 1) * log(y) + (b - 1) * log(1 - y) - log_beta(a, b),
        [(0.3, 2, 5), (1e-20, 0.1, 0.2), (0.4001, 4e6, 6e6)],
    ),
    "uniform": (lambda y, low, high: -log(high - low), [(1, -2, 5)]),
    "loguniform": (lambda y, low, high: -log(y * log(high / low)), [(1, 0.1, 50)]),
}


@pytest.fixture(scope="module")
def log_density(tmp_path_factory):
    folder = tmp_path_factory.mktemp("densities")
    (folder / "all.c").write_text(
        '#include "densities.h"\n'
        "double density(int f, double* a, double* by)\n"
        "{ return log_density(f, a[0], a[1], a[2], a[3], by); }"
    )
    flags = ["-shared", "-fPIC", f"-I{TEMPLATES / 'support'}", "-o", "all.so", "-lm"]
    subprocess.run(["cc", "all.c", *flags], cwd=folder, check=True)
    function = ctypes.CDLL(str(folder / "all.so")).density
    function.restype = ctypes.c_double

    def call(family, *numbers):
        by = (ctypes.c_double * 3)()
        value = function(list(FAMILIES).index(family), (ctypes.c_double * 4)(*numbers), by)
        return value, by[: len(numbers) - 1]

    return call


@pytest.mark.parametrize("family", FAMILIES)
def test_values_and_derivatives(log_density, family):
    exact, rows = CASES[family]
    for row in rows:
        value, slopes = log_density(family, *row)
        with mp.workdps(60):
            at = [mp.mpf(number) for number in row]
            assert value == approx(float(exact(*at)), rel=1e-12, abs=1e-13), row
            for k, slope in enumerate(slopes, 1):
                step = at[k] * mp.mpf(1e-20) or mp.mpf(1e-20)
                up, down = (exact(*at[:k], at[k] + h, *at[k + 1 :]) for h in (step, -step))
                right = float((up - down) / (2 * step))
                assert slope == approx(right, rel=1e-9, abs=1e-13 / max(abs(row[k]), 1)), (row, k)


@pytest.mark.parametrize(
    ("family", "row", "right"),
    [
        ("poisson", (0, 0), 0),
        ("poisson", (1, 0), -math.inf),
        ("poisson", (20, 0), -math.inf),
        ("poisson", (0, -1), -math.inf),
        ("poisson", (1, math.nan), -math.inf),
        ("negative_binomial", (0, 0, 2), 0),
        ("negative_binomial", (3, 0, 2), -math.inf),
        ("binomial", (0, 0, 0.5), 0),
        ("binomial", (5, 5, 1), 0),
        ("binomial", (4, 5, 1), -math.inf),
        ("binomial", (6, 5, 0.5), -math.inf),
        ("beta_binomial", (0, 5, 0, 2), 0),
        ("beta_binomial", (0, 0, 0.3, 2), 0),
        ("beta_binomial", (1, 5, 0, 2), -math.inf),
        ("rounded_normal", (0, 0, 0), 0),
        ("normal", (1, 1, 0), -math.inf),
        ("uniform", (3, 1, 2), -math.inf),
    ],
)
def test_the_edges(log_density, family, row, right):
    value, slopes = log_density(family, *row)
    assert value == approx(right, abs=1e-14)
    assert value == -math.inf or all(map(math.isfinite, slopes))
