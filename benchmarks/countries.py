"""R3 and R4: stochastic runs of stratified models beside numba, and how their time grows.

Arguments choose among `R3`, `R4`, `growth`, `shapes` and `hybrid`.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jump_loops
import numpy as np
import shapes
from scipy import stats
from timing import print_table, race, ratio
from workloads import COVID_TOTALS, DAYS, Keys, covid_arrays, covid_keys, keys_of, uk

import symepi

STEP, RUNS = 0.25, 16


def side(
    keys: Keys, method: str, runs: int, times: Any = DAYS, **options: Any
) -> Callable[[], Any]:
    options |= {"step": STEP} if method == "binomial" else {}
    run = partial(symepi.simulate, symepi.Model(**keys), times, method=method)
    return partial(run, runs=runs, seed=1, threads=1, **options)


def covid(method: str, runs: int, copies: int = 1, total: float = 6e7) -> Callable[[], Any]:
    return side(covid_keys(copies, total), method, runs, outputs=COVID_TOTALS)


def covid_peer(runs: int) -> Callable[[], np.ndarray]:
    arrays, random = covid_arrays(covid_keys()), np.random.default_rng(1)
    return partial(jump_loops.covid_binomial, random, *arrays, runs, round(1 / STEP))


def bias(deaths: np.ndarray) -> tuple[float, float]:
    """Of the mean deaths in a year against the ODE's, with its standard error."""
    model = symepi.Model(**covid_keys())
    shares = deaths / symepi.simulate(model, DAYS[-1:], outputs="dead")["dead"].item() - 1
    return shares.mean(), stats.sem(shares)


def r3() -> None:
    ours = {method: covid(method, 100)() for method in ("binomial", "tau")}
    peer = covid_peer(100)()
    for day in (45, 200, 365):
        for k, name in enumerate(COVID_TOTALS):
            assert stats.ks_2samp(ours["binomial"][name][:, day], peer[:, day, k]).pvalue > 1e-3
    biases = {method: bias(result["dead"].values[:, -1]) for method, result in ours.items()}
    assert abs(biases["tau"][0]) < 0.005
    rows = []
    for method, runs in (("binomial", RUNS), ("binomial", 1), ("tau", 1)):
        own, other = (t.per(runs) for t in race(covid(method, runs), covid_peer(runs), check=None))
        error = "{:+.2%} ±{:.2%}".format(*biases[method])
        rows.append(
            [f"`{method}`", runs, own.text(1e-3), other.text(1e-3), ratio(other, own), error]
        )
    print_table(
        ["R3", "Runs", "symepi, ms a run", "numba", "Ratio", "Deaths against the ODE"], rows
    )


def seir_keys(copies: int = 1, total: float = 1e5) -> Keys:
    people, contacts = uk(total, copies)
    seeds = 2.0 * (np.arange(len(people)) % copies == 0)
    values = {"N[age]": people, "C[age,age]": contacts}
    sizes = {"age": len(people)}
    return keys_of("seir_age", strata=sizes, parameters=values, initial={"I[age]": seeds})


def r4_row(copies: int, total: float, runs: int, days: int = 365) -> list[object]:
    keys, times = seir_keys(copies, total), DAYS[: days + 1]
    values, seeds = keys["parameters"], keys["initial"]["I[age]"]
    people, rates = values["N[age]"], (values["sigma"], values["gamma"])
    pressure = np.ascontiguousarray((values["beta"] * values["C[age,age]"] / people).T)
    arrays = (people - seeds, seeds, pressure, *rates, times, runs)
    ours, events = side(keys, "ssa", runs, times, outputs="R"), []

    def check(own: Any, other: np.ndarray) -> None:
        events.append(own.attrs["events"])
        for day in (min(60, days), days):
            recovered = own["R"].values[:, day].sum(-1), other[:, day].sum(-1)
            assert stats.ttest_ind(*recovered, equal_var=False).pvalue > 1e-4

    peer = partial(jump_loops.seir_direct, np.random.default_rng(1), *arrays)
    own, other = (time.per(events[0]) for time in race(ours, peer, check=check))
    cells = [own.text(1e-9), other.text(1e-9), ratio(other, own)]
    return [len(people), f"{total:,.0f}", days, runs, *cells]


def r4() -> None:
    cases = [(1, 1e5, RUNS), (1, 1e6, 3), (10, 1e5, 4), (10, 1e5, 64, 35)]
    header = ["R4, groups", "People", "Days", "Runs", "symepi, ns an event", "numba", "Ratio"]
    print_table(header, (r4_row(*case) for case in cases))


def growth() -> None:
    rows = []
    for method in ("binomial", "tau"):
        sides = covid(method, 2), covid(method, 2, copies=10), covid(method, 2, total=6e8)
        base, *others = (time.per(2) for time in race(*sides, check=None))
        rows.append([f"`{method}`", base.text(1e-3), *(ratio(other, base) for other in others)])
    print_table(["R3", "ms a run", "Ten times the ages", "Ten times the people"], rows)


def other_shapes() -> None:
    rows = []
    # Each with the days that hold a fair number of jumps.
    for shape, days in ((shapes.ages_by_patches(50), 80), (shapes.three_strata(), 15)):
        run = partial(side, shape.keys, runs=1, outputs="I", round_initial=True)
        exact = run("ssa", times=DAYS[: days + 1])
        times = race(run("binomial"), run("tau"), check=None)
        (jump,) = race(exact, check=None)
        per_jump = jump.per(exact().attrs["events"]).text(1e-9)
        rows.append([shape.name, *(time.text(1e-3) for time in times), per_jump])
    print_table(["Model", "`binomial`, ms", "`tau`, ms", "`ssa`, ns an event"], rows)


def hybrid() -> None:
    run = covid("hybrid", 1)
    result, (time,) = run(), race(run, check=None)
    print(f"hybrid on R3: {time.text()} s, {result.leaps:,} leaps, {result.exact_steps:,} jumps\n")


if __name__ == "__main__":
    tables = {"R3": r3, "R4": r4, "growth": growth, "shapes": other_shapes, "hybrid": hybrid}
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
