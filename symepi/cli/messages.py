"""What the command line says beside its data, all on stderr: plain lines and a progress bar."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

_QUIET_SECONDS = 0.5


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yields `progress(fraction)`. The bar shows only on a terminal, and only for long work."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return

    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    # With no total the bar pulses, as it should while a kernel is being compiled.
    task = bar.add_task(description, total=None)
    delay = threading.Timer(_QUIET_SECONDS, bar.start)
    delay.start()
    try:
        yield lambda fraction: bar.update(task, total=1, completed=fraction)
    finally:
        delay.cancel()
        delay.join()
        if bar.live.is_started:
            bar.stop()
