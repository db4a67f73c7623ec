"""Measure CPU time by the rules of docs/benchmarks.md, and print Markdown tables."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

REPEATS = 5


class Timing(NamedTuple):
    """The median in seconds, and half the range of the times as a share of it."""

    seconds: float
    spread: float

    def per(self, count: float) -> Timing:
        return Timing(self.seconds / count, self.spread)

    def text(self, unit: float = 1.0) -> str:
        value = self.seconds / unit
        return f"{value:{',.0f' if value >= 100 else '.3g'}} ±{self.spread:.0%}"


def race(
    *sides: Callable[[], Any],
    check: Callable[..., object] | None,
    calls: int = 1,
    clock: Callable[[], float] = time.process_time,
) -> list[Timing]:
    """The time of one call of each side. The sides take turns, so that a busy spell hits all.

    A first, untimed call of each builds and warms up. `check` gets those answers, and raises if
    they disagree.
    """
    answers = [side() for side in sides]
    if check:
        check(*answers)
    del answers
    times: list[list[float]] = [[] for _ in sides]
    for _ in range(REPEATS):
        for side, own in zip(sides, times, strict=True):
            begun = clock()
            for _ in range(calls):
                side()
            own.append((clock() - begun) / calls)
    return [Timing(m := statistics.median(own), (max(own) - min(own)) / (2 * m)) for own in times]


def ratio(peer: Timing, ours: Timing) -> str:
    lead = peer.seconds / ours.seconds
    return f"{lead:.{0 if lead >= 10 else 1 if lead >= 1 else 2}f}x"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
