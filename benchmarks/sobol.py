"""A Sobol analysis of R1, against SALib driving a numba loop; and what Rt adds to a run."""

from __future__ import annotations

import warnings
from functools import partial

import covid_loops
import numpy as np
from SALib.analyze import sobol as estimator
from SALib.sample import sobol as sampler
from strata import loosest
from timing import print_table, race, ratio
from workloads import COVID_SCALARS, COVID_TOTALS, DAYS, covid_arrays, covid_keys

import symepi

DRAWS = 128


def indices() -> list[str]:
    """Of the peak of `beds`, with nine values each within 10%."""
    keys = covid_keys()
    x, theta, fixed, pieces = covid_arrays(keys)
    bounds = np.outer(theta[: len(COVID_SCALARS)], [0.9, 1.1]).tolist()
    keys["parameters"] |= {n: {"range": own} for n, own in zip(COVID_SCALARS, bounds, strict=True)}
    model = symepi.Model(**keys)
    problem = {"num_vars": len(bounds), "names": COVID_SCALARS, "bounds": bounds}

    def beds(values: np.ndarray, rtol: float, atol: float = 1e-6) -> np.ndarray:
        rows = np.hstack([values, np.tile(theta[len(bounds) :], (len(values), 1))])
        return covid_loops.covid_sweep(x, rows, fixed, pieces, DAYS, rtol, atol, True)[..., 1:2]

    def own_beds(values: np.ndarray, rtol: float) -> np.ndarray:
        swept = dict(zip(COVID_SCALARS, values.T, strict=True))
        keywords = {"parameters": swept, "outputs": "beds", "rtol": rtol, "atol": 1e-6}
        return symepi.simulate(model, DAYS, **keywords)["beds"].values[..., None]

    trial = sampler.sample(problem, 16, calc_second_order=False, seed=1)[::11]
    truth = beds(trial, 1e-12, 1e-12)
    own_rtol, rtol = (loosest(partial(partial, f, trial), truth) for f in (own_beds, beds))

    def ours() -> np.ndarray:
        keywords = {"draws": DRAWS, "seed": 1, "threads": 1, "rtol": own_rtol, "atol": 1e-6}
        return symepi.global_sensitivity(model, "beds", DAYS, of="peak", **keywords)["total"].values

    def peer() -> np.ndarray:
        values = sampler.sample(problem, DRAWS, calc_second_order=False, seed=1)
        peaks = beds(values, rtol).max(axis=(1, 2))
        return estimator.analyze(problem, peaks, calc_second_order=False, seed=1)["ST"]

    def check(own: np.ndarray, other: np.ndarray) -> None:
        assert np.abs(own - other).max() < 0.15

    own, other = race(ours, peer, check=check)
    return [f"R1, {DRAWS * (len(bounds) + 2):,} runs", own.text(), other.text(), ratio(other, own)]


def reproduction(runs: int) -> list[str]:
    model = symepi.Model(**covid_keys())
    values = {"beta": np.linspace(0.07, 0.08, runs)} if runs > 1 else None
    run = partial(symepi.simulate, model, DAYS, parameters=values, threads=1)
    sides = (partial(run, outputs=COVID_TOTALS + more) for more in ([], ["Rt"]))
    plain, with_rt = race(*sides, check=None, calls=max(1, 10 // runs))
    return [
        f"R1, {runs} at once",
        *(t.per(runs).text(1e-3) for t in (plain, with_rt)),
        ratio(with_rt, plain),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", symepi.SymepiWarning)
    print_table(["Workload", "ms a run", "With Rt", "Ratio"], map(reproduction, (1, 100)))
    print_table(["Workload", "symepi, s", "SALib and numba", "Ratio"], [indices()])
