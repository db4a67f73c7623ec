"""Waiting times: the command line cold and warm, a Simulator call, and large stratified models."""

from __future__ import annotations

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray  # noqa: F401  (loaded before memory is measured)
from scipy import sparse
from timing import print_table, race

import symepi

CALLS = 20_000
AGES = 16


def wall_time(*arguments: str, cache: str) -> tuple[float, str]:
    begun = time.perf_counter()
    environment = os.environ | {"SYMEPI_CACHE": cache}
    output = subprocess.check_output([sys.executable, *arguments], env=environment, text=True)
    return time.perf_counter() - begun, output


def command_line(method: str) -> list[str]:
    command = ["-m", "symepi", "simulate", "seir", "--until", "100", "--method", method]
    command += ["--seed", "1"] if method == "ssa" else []
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (wall_time(*command, cache=cache)[0] for _ in range(4))
    return [f"`symepi simulate seir --method {method}`", f"{cold:.1f} s", f"{min(warm):.2f} s"]


def simulator_call(name: str, method: str) -> list[str]:
    """With the start as the only time, the kernel takes no step."""
    simulator = symepi.Simulator(symepi.load(name), method)
    times, parameters = np.zeros(1), simulator.parameters
    seed = 1 if method == "ssa" else None

    (call,) = race(lambda: simulator(times, parameters, seed=seed), check=None, calls=CALLS)
    return [f"`{name}`, `{method}`", call.text(1e-6)]


def metapopulation(patches: int) -> None:
    """Print the seconds of a second run, and the megabytes that model and run added."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    ring = sparse.diags_array(
        [0.01] * 4, offsets=[1, -1, patches - 1, 1 - patches], shape=(patches,) * 2
    )

    def run() -> None:
        model = symepi.Model(
            strata={"age": AGES, "patch": patches},
            reactions={
                "infection": "S[a,p] -> E[a,p] : beta*S[a,p]*sum(b, C[a,b]*I[b,p]/N[b,p])",
                "onset": "E[a,p] -> I[a,p] : E[a,p]/4",
                "recovery": "I[a,p] -> R[a,p] : I[a,p]/7",
                **{f"travel_{c}": f"{c}[a,p] -> {c}[a,q] : M[p,q]*{c}[a,p]" for c in "SEIR"},
            },
            define={"N[a,p]": "S[a,p] + E[a,p] + I[a,p] + R[a,p]"},
            parameters={"beta": 0.03, "C[age,age]": 0.5 + 4 * np.eye(AGES), "M[patch,patch]": ring},
            initial={f"{c}[age,patch]": 1000 * (c == "S") for c in "SEIR"} | {"I[5,0]": 10},
        )
        symepi.simulate(model, np.arange(201.0), threads=1)

    run()
    grown = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    begun = time.process_time()
    run()
    print(time.process_time() - begun, grown)


def stratified(patches: int) -> list[str]:
    with tempfile.TemporaryDirectory() as cache:
        total, output = wall_time(__file__, str(patches), cache=cache)
        (source,) = Path(cache).glob("*-*/*.pyx")
        lines = len(source.read_text().splitlines())
    again, megabytes = map(float, output.split())
    return [
        f"{patches:,}",
        f"{total - again:.1f} s",
        f"{again:.2f} s",
        f"{megabytes:.0f} MB",
        f"{lines}",
    ]


def main() -> None:
    print_table(["Command", "Empty cache", "Warm cache"], map(command_line, ("auto", "ssa")))
    calls = [("sir", "auto"), ("sir", "ssa"), ("host-vector", "auto")]
    print_table(
        ["Simulator", "A call beyond its steps, µs"], (simulator_call(*call) for call in calls)
    )
    header = [
        "Patches",
        "First result, cold",
        "Model and run, warm",
        "Memory added",
        "Lines of source",
    ]
    print_table(header, map(stratified, (100, 1000)))


if __name__ == "__main__":
    metapopulation(int(sys.argv[1])) if sys.argv[1:] else main()
