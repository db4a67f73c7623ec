"""R6: ten years of a stiff vector-host model on coupled patches, against CVODE at equal error."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import roadrunner
from strata import Side, loosest, row
from timing import print_table, race
from workloads import vector_host_keys

import symepi

TIMES = np.arange(0, 3651.0, 10)


def ours(model: symepi.Model, rtol: float) -> Side:
    return partial(symepi.Simulator(model, outputs="I", threads=1, rtol=rtol, atol=1e-6), TIMES)


def against_cvode(patches: int) -> list[str]:
    model = symepi.Model(**vector_host_keys(patches))
    with tempfile.TemporaryDirectory() as folder:
        symepi.save(model, Path(folder) / "model.xml")
        runner = roadrunner.RoadRunner(str(Path(folder) / "model.xml"))
    species = list(runner.model.getFloatingSpeciesIds())
    runner.timeCourseSelections = species[2 * patches : 3 * patches]
    runner.integrator.maximum_num_steps = 10**6

    # It multiplies its absolute tolerance by each initial value.
    def solve(rtol: float, atol: float = 1e-10) -> np.ndarray:
        runner.reset()
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol
        return np.array(runner.simulate(0, TIMES[-1], len(TIMES)))[None]

    truth = solve(1e-10, 1e-13)
    sides = (partial(ours, model), lambda rtol: partial(solve, rtol))
    return row("R6", "libroadrunner (CVODE)", *(side(loosest(side, truth)) for side in sides))


def main() -> None:
    print_table(["Workload", "symepi, ms", "Peer", "Peer, ms", "Ratio"], [against_cvode(50)])
    counts = (20, 200)
    sides = [ours(symepi.Model(**vector_host_keys(patches)), 3e-6) for patches in counts]
    times = race(*sides, check=None)
    rows = [(n, f"{n * n:,}", time.text(1e-3)) for n, time in zip(counts, times, strict=True)]
    print_table(["Patches", "Couplings", "symepi, ms"], rows)


if __name__ == "__main__":
    main()
