"""R1, R2 and other stratified models as ODEs, against numba and NumPy at equal error."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import shapes
from timing import print_table, race, ratio
from workloads import COVID_SCALARS, COVID_TOTALS, DAYS, covid_arrays, covid_keys

import symepi

TARGET = 1e-6
TOLERANCES = [10 ** (-k / 2) for k in range(6, 23)]
DRAWS = 1000
Side = Callable[[], np.ndarray]


def error(values: np.ndarray, truth: np.ndarray) -> float:
    """The largest error, as a share of each output's peak over time."""
    peak = np.abs(truth).max(axis=-2, keepdims=True)
    return float((np.abs(values - truth) / np.maximum(peak, 1e-300)).max())


def loosest(make: Callable[[float], Side], truth: np.ndarray, start: float = 1e-4) -> float:
    """The loosest tolerance at which a side meets the target."""
    return next(r for r in TOLERANCES if r <= 1.01 * start and error(make(r)(), truth) <= TARGET)


def row(name: str, peer_name: str, ours: Side, peer: Side) -> list[str]:
    def check(own: np.ndarray, other: np.ndarray) -> None:
        assert error(own, other) < 20 * TARGET

    own, other = race(ours, peer, check=check)
    return [name, own.text(1e-3), peer_name, other.text(1e-3), ratio(other, own)]


def covid(draws: int) -> list[str]:
    """One run gives every state; a sweep of 41 values gives three totals."""
    import covid_loops

    keys, is_sweep = covid_keys(), draws > 1
    model, (x, theta, fixed, pieces) = symepi.Model(**keys), covid_arrays(keys)
    rows = theta * (np.random.default_rng(1).uniform(0.9, 1.1, (draws, 41)) if is_sweep else [[1]])
    names = COVID_SCALARS + [f"{name}[{age}]" for name in "uy" for age in range(16)]

    def ours(rtol: float, count: int = 16) -> Side:
        outputs = COVID_TOTALS if is_sweep else None
        simulator = symepi.Simulator(model, outputs=outputs, threads=1, rtol=rtol, atol=1e-6)
        full = np.tile(simulator.parameters, (draws, 1))
        full[:, [simulator.parameter_names.index(name) for name in names]] = rows
        return partial(simulator, DAYS, full[:count])

    def peer(rtol: float, count: int = 16, atol: float = 1e-6) -> Side:
        arrays = (x, rows[:count], fixed, pieces, DAYS)
        return partial(covid_loops.covid_sweep, *arrays, rtol, atol, is_sweep)

    truth = peer(1e-12, atol=1e-12)()
    sides = (side(loosest(side, truth), draws) for side in (ours, peer))
    return row(f"R1, {draws:,} draws" if is_sweep else "R1", "numba", *sides)


def own_side(shape: shapes.Shape, model: symepi.Model, rtol: float) -> Side:
    options = {"threads": 1, "rtol": rtol, "atol": rtol / 100}
    return partial(symepi.Simulator(model, outputs=shape.output, **options), DAYS)


def against_numpy(shape: shapes.Shape) -> list[str]:
    from scipy.integrate import solve_ivp

    def peer(method: str, rtol: float) -> Side:
        solve = partial(solve_ivp, shape.slope, (0, DAYS[-1]), shape.start, method, DAYS)
        return lambda: solve(rtol=rtol, atol=rtol / 100).y[shape.part].T[None]

    truth, ours = peer("DOP853", 1e-11)(), partial(own_side, shape, symepi.Model(**shape.keys))
    peers = {m: peer(m, loosest(partial(peer, m), truth, 1e-6)) for m in ("RK45", "DOP853")}
    times = dict(zip(peers, race(*peers.values(), check=None), strict=True))
    best = min(peers, key=times.__getitem__)
    return row(shape.name, f"NumPy, {best}", ours(loosest(ours, truth)), peers[best])


def peak_megabytes() -> int:
    """Of this process, which only loads R2 at 200 patches and runs it."""
    shape = shapes.ages_by_patches(200)
    own_side(shape, symepi.Model(**shape.keys), 1e-6)()
    with open("/proc/self/status", encoding="ascii") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) // 1024


def main() -> None:
    models = [shapes.ages_by_patches(50), shapes.ages_by_patches(200)]
    models += [shapes.three_strata(), shapes.stages_and_travel(), shapes.strains()]
    rows = [covid(1), covid(DRAWS), *map(against_numpy, models)]
    print_table(["Workload", "symepi, ms", "Peer", "Peer, ms", "Ratio"], rows)
    subprocess.run([sys.executable, __file__, "memory"], check=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        print(f"R2 at 200 patches peaks at {peak_megabytes()} MB.")
    else:
        main()
