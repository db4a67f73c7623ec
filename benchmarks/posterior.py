"""Effective draws a CPU second from the boarding school's posterior, against CmdStan.

CMDSTAN names CmdStan's folder, as it does in an environment with conda-forge's `cmdstan`.
"""

from __future__ import annotations

import itertools
import json
import os
import resource
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas
from arviz_stats.base import array_stats
from timing import REPEATS, Timing, print_table, ratio

import symepi

HERE = Path(__file__).resolve().parent
MODEL, DATA = (HERE.parent / "examples" / f"school.{suffix}" for suffix in ("toml", "csv"))
NAMES, CHAINS, DRAWS = ["beta", "gamma", "phi"], 4, 1000


def ours(likelihood: symepi.Likelihood, seed: int) -> tuple[float, np.ndarray]:
    """The whole call: it also makes the pointwise terms, the predictions and the diagnostics."""
    begun = time.process_time()
    posterior = symepi.sample(likelihood, draws=DRAWS, chains=CHAINS, seed=seed, threads=1)
    return time.process_time() - begun, np.array([posterior["posterior"][n] for n in NAMES])


def build(folder: Path) -> Path:
    """STAN_SCHOOL may name the program, if it is built already."""
    counts = pandas.read_csv(DATA)["in_bed"].tolist()
    (folder / "data.json").write_text(json.dumps({"times": [*range(1, 15)], "in_bed": counts}))
    (folder / "start.json").write_text(json.dumps({"beta": 1.7, "gamma": 0.5, "phi": 0.1}))
    if "STAN_SCHOOL" in os.environ:
        return Path(os.environ["STAN_SCHOOL"])
    shutil.copy(HERE / "models" / "school.stan", folder)
    subprocess.run(["make", "-s", "-C", os.environ["CMDSTAN"], folder / "school"], check=True)
    return folder / "school"


def stan(program: Path, folder: Path, settings: str, seed: int) -> tuple[float, np.ndarray]:
    """Its chains are given a start near the mode."""
    words = f"sample num_chains={CHAINS} num_samples={DRAWS} {settings} data file=data.json"
    words += f" init=start.json random seed={seed} output file=draws.csv refresh=0"
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([program, *words.split()], cwd=folder, check=True, capture_output=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    files = (folder / f"draws_{chain + 1}.csv" for chain in range(CHAINS))
    draws = np.array([pandas.read_csv(file, comment="#")[NAMES] for file in files])
    return seconds, np.moveaxis(draws, -1, 0)


def main() -> None:
    likelihood = symepi.Likelihood(symepi.load(MODEL), DATA)
    with tempfile.TemporaryDirectory() as name:
        sides = {"symepi": lambda seed: ours(likelihood, seed)}
        if {"CMDSTAN", "STAN_SCHOOL"} & os.environ.keys():
            program, tuned = build(Path(name)), "num_warmup=300 algorithm=hmc metric=dense_e"
            sides["CmdStan, defaults"] = lambda seed: stan(program, Path(name), "", seed)
            sides["CmdStan, dense, 300"] = lambda seed: stan(program, Path(name), tuned, seed)
        reference = ours(likelihood, 0)[1].mean(axis=(1, 2))
        rates: dict[str, list[float]] = {side: [] for side in sides}
        for seed, side in itertools.product(range(1, REPEATS + 1), sides):
            seconds, draws = sides[side](seed)
            if (np.abs(draws.mean(axis=(1, 2)) - reference) > 0.2 * draws.std(axis=(1, 2))).any():
                raise AssertionError(f"{side} gives another posterior")
            rates[side].append(array_stats.ess(draws, method="bulk").min() / seconds)
    found = {
        side: Timing(middle := statistics.median(own), np.ptp(own) / (2 * middle))
        for side, own in rates.items()
    }
    rows = [(side, own.text(), ratio(found["symepi"], own)) for side, own in found.items()]
    print_table(("Sampler", "Effective draws a second", "symepi's lead"), rows)


if __name__ == "__main__":
    main()
