"""Exact simulation beside rebop and numba: W1 (SIR), W2 (SIV) and W3 (SEIR on a ring)."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import direct_loops
import numpy as np
import rebop
import xarray
from timing import print_table, race, ratio

import symepi

PATCHES = 100
MassAction = tuple[float, list[str], list[str]]


@dataclass
class Workload:
    name: str
    model: symepi.Model
    reactions: list[MassAction]
    initial: dict[str, int]
    until: int
    runs: int
    peer_runs: int
    loop: Callable[..., np.ndarray]
    sparse: bool = False


def sir() -> Workload:
    initial = {"S": 9990, "I": 10, "R": 0}
    model = symepi.Model(
        reactions={"infection": "S -> I : beta*S*I/N", "recovery": "I -> R : gamma*I"},
        parameters={"beta": 0.3, "gamma": 0.1, "N": 10_000},
        initial=initial,
    )
    reactions = [(0.3 / 10_000, ["S", "I"], ["I", "I"]), (0.1, ["I"], ["R"])]
    return Workload("W1", model, reactions, initial, 200, 1000, 200, direct_loops.sir)


def siv(name: str, runs: int) -> Workload:
    initial = {"S": 4800, "V": 9000, "I": 6200}
    model = symepi.Model(
        reactions={
            "infection": "S -> I : 3.6*S*I/N",
            "breakthrough": "V -> I : 0.36*V*I/N",
            "recovery": "I -> S : 1.03*I",
            "vaccination": "S -> V : 0.3*S",
            "waning": "V -> S : 0.05*V",
        },
        parameters={"N": 20_000},
        initial=initial,
    )
    reactions = [
        (3.6 / 20_000, ["S", "I"], ["I", "I"]),
        (0.36 / 20_000, ["V", "I"], ["I", "I"]),
        (1.03, ["I"], ["S"]),
        (0.3, ["S"], ["V"]),
        (0.05, ["V"], ["S"]),
    ]
    return Workload(name, model, reactions, initial, 50, runs, runs, direct_loops.siv)


def ring() -> Workload:
    neighbours = sum(np.roll(np.eye(PATCHES), shift, axis=1) for shift in (1, -1))
    model = symepi.Model(
        strata={"patch": PATCHES},
        reactions={
            "infection": "S[p] -> E[p] : 0.0004*S[p]*I[p]",
            "onset": "E[p] -> I[p] : 0.25*E[p]",
            "recovery": "I[p] -> R[p] : 0.15*I[p]",
            **{f"travel_{c}": f"{c}[p] -> {c}[q] : M[p,q]*{c}[p]" for c in "SEIR"},
        },
        parameters={"M[patch,patch]": 0.01 * neighbours},
        initial={"S[patch]": "1000 - I", "E[patch]": 0, "I[patch]": 0, "I[0]": 10, "R[patch]": 0},
    )
    reactions: list[MassAction] = []
    for p in range(PATCHES):
        s, e, i, r = (f"{c}{p}" for c in "SEIR")
        reactions += [(0.0004, [s, i], [e, i]), (0.25, [e], [i]), (0.15, [i], [r])]
        reactions += [
            (0.01, [f"{c}{p}"], [f"{c}{(p + d) % PATCHES}"]) for c in "SEIR" for d in (1, -1)
        ]
    initial = {f"{c}{p}": 1000 * (c == "S") for c in "SEIR" for p in range(PATCHES)}
    return Workload(
        "W3", model, reactions, initial | {"S0": 990, "I0": 10}, 200, 16, 2, direct_loops.ring, True
    )


def run_ours(load: Workload, runs: int, threads: int = 1) -> object:
    times = np.arange(load.until + 1.0)
    return symepi.simulate(load.model, times, method="ssa", runs=runs, seed=1, threads=threads)


def compare(load: Workload) -> list[str]:
    peer = rebop.Gillespie()
    for reaction in load.reactions:
        peer.add_reaction(*reaction)

    def run_peer() -> list[dict[str, list[int]]]:
        peer.gillespie.set_init(load.initial)
        return [
            peer.gillespie.run(load.until, load.until, params={}, seed=seed, sparse=load.sparse)[1]
            for seed in range(load.peer_runs)
        ]

    def run_loop() -> np.ndarray:
        return load.loop(np.random.default_rng(1), load.runs, load.until)

    sample = run_ours(load, max(load.runs, 32))
    own = sample["S"].isel(time=-1).values.reshape(sample.sizes["run"], -1).sum(axis=1)

    def check(_: object, paths: list[dict[str, list[int]]], looped: np.ndarray) -> None:
        """All sides simulate one process, so the susceptibles at the end must agree in the mean."""
        ends = [sum(v[-1] for name, v in path.items() if name[0] == "S") for path in paths]
        for other in (np.array(ends), looped):
            error = own.std() * np.sqrt(1 / len(own) + 1 / len(other))
            assert abs(own.mean() - other.mean()) < 5 * error

    times = race(lambda: run_ours(load, load.runs), run_peer, run_loop, check=check)
    events, runs = sample.attrs["events"] / len(own), (load.runs, load.peer_runs, load.runs)
    ours, *peers = (time.per(count * events) for time, count in zip(times, runs, strict=True))
    cells = [cell for peer in peers for cell in (peer.text(1e-9), ratio(peer, ours))]
    return [load.name, ours.text(1e-9), *cells]


def rows(chosen: list[str]) -> Iterator[list[str]]:
    for load in (sir(), siv("W2", 64), siv("W2, one run", 1), ring()):
        if not chosen or load.name[:2] in chosen:
            yield compare(load)


def main() -> None:
    print_table(
        ["Workload", "symepi, ns an event", "rebop", "Ratio", "numba", "Ratio"], rows(sys.argv[1:])
    )
    load = siv("W2", 256)
    sides = (lambda n=threads: run_ours(load, load.runs, n) for threads in (1, 2))
    one, two = race(*sides, check=xarray.testing.assert_equal, clock=time.perf_counter)
    print(f"Two threads on W2, by the wall clock: {ratio(one, two)}")


if __name__ == "__main__":
    main()
