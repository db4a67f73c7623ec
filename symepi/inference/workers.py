"""Run starts or chains side by side, with progress, and stop them all on Ctrl-C or an error."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

from symepi.codegen.kernel import default_threads
from symepi.codegen.method import whole_number

T = TypeVar("T")
# A task calls it often, with the share of its own work that is done. It raises to end the task.
Tick = Callable[[float], object]

# Around a shorter kernel, threads spend more time waiting for the GIL than they gain.
_LEAST_SECONDS, _POLL_SECONDS = 3e-4, 0.1


def threads_for(evaluation: Callable[[], object], threads: object) -> int:
    """How many threads pay for tasks that repeat this evaluation. No result depends on it."""
    most = default_threads() if threads is None else whole_number(threads, "threads")
    evaluation()
    begun = time.thread_time()
    evaluation()
    return most if time.thread_time() - begun > _LEAST_SECONDS else 1


def run_tasks(
    tasks: Sequence[Callable[[Tick], T]], threads: int, progress: Tick | None = None
) -> list[T]:
    shares, stop = [0.0] * len(tasks), threading.Event()

    def run(number: int) -> T:
        def tick(share: float) -> None:
            shares[number] = share
            if stop.is_set():
                raise CancelledError

        result = tasks[number](tick)
        shares[number] = 1.0
        return result

    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(run, number) for number in range(len(tasks))]
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                if progress:
                    progress(sum(shares) / len(shares))
            return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
