"""Measure CPU time, and print Markdown tables."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")


def best_of_three(
    work: Callable[[], T], clock: Callable[[], float] = time.process_time
) -> tuple[float, T]:
    """The least time in seconds, and the result. A first, untimed call builds and warms up."""
    result, best = work(), float("inf")
    for _ in range(3):
        del result
        begun = clock()
        result = work()
        best = min(best, clock() - begun)
    return best, result


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
