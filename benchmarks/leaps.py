"""Leaps: W4 beside GillesPy2, the timing tables of Kratz et al., and hosts beside many vectors.

Arguments choose among `W4`, `paper` and `hosts`.
"""

from __future__ import annotations

import contextlib
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from timing import print_table, race, ratio

import symepi

TIMES = np.arange(51.0)
N = 2_000_000
INITIAL = {"S": 480_000, "V": 900_000, "I": 620_000}
# Name: sources, products and the constant of mass action.
REACTIONS = {
    "infection": (["S", "I"], ["I", "I"], 3.6 / N),
    "breakthrough": (["V", "I"], ["I", "I"], 0.36 / N),
    "recovery": (["I"], ["S"], 1.03),
    "vaccination": (["S"], ["V"], 0.3),
    "waning": (["V"], ["S"], 0.05),
}
# Of I at t = 50, by the linear noise approximation.
MEAN, SD = 624_383, 2_052


def side(model: symepi.Model, times: Any, runs: int, **options: Any) -> Callable[[], Any]:
    return lambda: symepi.simulate(model, times, runs=runs, seed=1, threads=1, **options)


def with_children() -> float:
    """CPU time, since GillesPy2 runs its solver as another process."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


@contextlib.contextmanager
def optimized_builds() -> Iterator[None]:
    """GillesPy2 has no setting for compiler flags, so give it a copy of its build file."""
    from gillespy2.solvers.cpp.build import build_engine, make

    original = (Path(make.__file__).parent / "SConstruct").read_text(encoding="utf-8")
    optimized = original.replace("CXXFLAGS=[", "CXXFLAGS=['-O3', ")
    assert optimized != original
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "SConstruct")
        script.write_text(optimized, encoding="utf-8")
        with mock.patch.object(build_engine, "Make", lambda _, *rest: make.Make(script, *rest)):
            yield


def gillespy2_w4(runs: int) -> Callable[[], Any]:
    import gillespy2

    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = gillespy2.Model(name="siv")
    model.add_species([gillespy2.Species(n, x, mode="discrete") for n, x in INITIAL.items()])
    for name, (sources, products, constant) in REACTIONS.items():
        model.add_parameter(gillespy2.Parameter(f"k_{name}", constant))
        left, right = ({s: side.count(s) for s in side} for side in (sources, products))
        model.add_reaction(gillespy2.Reaction(name, left, right, rate=f"k_{name}"))
    model.timespan(TIMES)
    with optimized_builds():
        solver = gillespy2.TauLeapingCSolver(model=model)
    return lambda: solver.run(number_of_trajectories=runs, seed=1, tau_tol=0.03)


def w4() -> Iterator[list[str]]:
    model = symepi.Model(
        reactions={
            name: f"{' + '.join(sources)} -> {' + '.join(products)} : {k!r} * {' * '.join(sources)}"
            for name, (sources, products, k) in REACTIONS.items()
        },
        initial=INITIAL,
    )
    methods = ("tau", "tau-bridge", "hybrid")
    ends: dict[str, np.ndarray] = {}

    def check(paths: Any, *_: Any) -> None:
        ends["GillesPy2 at -O3"] = np.array([path["I"][-1] for path in paths])
        for method in methods:
            ends[method] = side(model, TIMES, 10_000, method=method, epsilon=0.03)()["I"].values[
                :, -1
            ]
        assert all(abs(last.mean() - MEAN) < SD for last in ends.values())

    ours = (side(model, TIMES, 1000, method=method, epsilon=0.03) for method in methods)
    times = race(gillespy2_w4(1000), *ours, check=check, clock=with_children)
    for (name, last), own in zip(ends.items(), times, strict=True):
        errors = f"{last.mean() / MEAN - 1:+.3%}", f"{last.std() / SD - 1:+.1%}"
        yield [name, own.per(1000).text(1e-3), ratio(times[0], own), *errors]


def paper() -> Iterator[list[str]]:
    """Single runs, through `Simulator` since labelling a result would hide the difference."""
    seeds = range(20)
    for name, initial in (("sis", {}), ("siv", {"V": 0.2, "I": 0.7})):
        model = symepi.load(name).replace(initial=initial)
        for size in (200, 2_000, 20_000, 200_000):
            runs = (symepi.Simulator(model, method, size=size) for method in ("ssa", "tau"))
            sides = (lambda run=run: [run(TIMES, seed=seed) for seed in seeds] for run in runs)
            exact, leaped = (time.per(len(seeds)) for time in race(*sides, check=None))
            times = exact.text(1e-3), leaped.text(1e-3)
            yield [name.upper(), f"{size:,}", *times, f"{leaped.seconds / exact.seconds:.3f}"]


def hosts() -> Iterator[list[str]]:
    model, days = symepi.load("host-vector").replace(parameters={"Nv": 1e8}), np.arange(366.0)
    exact = side(model, [0.25], 1, method="ssa")
    leaps = {method: side(model, days, 100, method=method) for method in ("tau", "hybrid")}
    slow, *times = race(exact, *leaps.values(), check=None)
    events = f"{exact().events * 4 * 365:,}"
    yield ["ssa, scaled up from 6 hours", slow.per(1 / (4 * 365)).text(1e-3), "0", events]
    for (method, run), own in zip(leaps.items(), times, strict=True):
        steps = (f"{run().attrs[count] // 100:,}" for count in ("leaps", "exact_steps"))
        yield [method, own.per(100).text(1e-3), *steps]


def main() -> None:
    tables = {
        "W4": (["W4", "ms a run", "Speed", "Error of the mean of I(50)", "Of its sd"], w4),
        "paper": (["Model", "N", "ssa, ms", "tau, ms", "tau / ssa"], paper),
        "hosts": (["1e3 hosts, 1e8 vectors, a year", "ms a run", "Leaps", "Exact steps"], hosts),
    }
    for name in sys.argv[1:] or tables:
        print_table(tables[name][0], tables[name][1]())


if __name__ == "__main__":
    main()
