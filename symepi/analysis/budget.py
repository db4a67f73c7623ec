"""Run symbolic work in a child process, the only thing that can be stopped inside C code."""

from __future__ import annotations

import contextlib
import os
import pickle
import selectors
import signal
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from symepi.analysis.claims import Unavailable
from symepi.errors import SymepiError

T = TypeVar("T")

# The budget counts processor time, so that a busy machine gives the same answers. The clock on
# the wall stops a child that waits instead of working.
_WALL_FACTOR = 8
_WALL_GRACE = 2.0
# Forking is free of start-up costs, but only Linux's system libraries survive it.
_FORKS = sys.platform == "linux"
_TIMERS = {getattr(signal, name) for name in ("SIGPROF", "SIGALRM") if hasattr(signal, name)}
# What a child wrote, and its exit code or minus its signal; None if it had to be stopped.
Reply = tuple[bytes, int | None]


class OutOfTime(Unavailable):
    """Symbolic work used up its budget."""


class Deadline:
    """For loops of numerical work, which need no child: they get three budgets, at least 12 s."""

    def __init__(self, budget: float) -> None:
        self.seconds = max(12.0, 3 * budget)
        self._end = time.thread_time() + self.seconds

    def check(self) -> None:
        if time.thread_time() > self._end:
            raise OutOfTime(
                f"the computation did not finish within {self.seconds:g} s",
                remedy="A larger budget may help.",
            )


def within(seconds: float, task: Callable[..., T], *args: Any) -> T:
    """`task(*args)`, or OutOfTime. The task, its arguments and its result must be picklable."""
    wall = seconds * _WALL_FACTOR + _WALL_GRACE
    run = _forked if _FORKS else _spawned
    reply, status = run(seconds, wall, task, args) if seconds > 0 else (b"", None)
    try:
        failed, result = pickle.loads(reply)
    except (EOFError, pickle.UnpicklingError):
        if status is not None and -status not in _TIMERS:
            how = f"signal {-status}" if status < 0 else f"the exit code {status}"
            raise Unavailable(
                f"the process that did the symbolic work ended with {how}",
                remedy="The system may have killed it for want of memory.",
            ) from None
        raise OutOfTime(
            f"the symbolic work did not finish within its budget of {seconds:g} s",
            remedy="A larger budget may help.",
        ) from None
    if failed:
        raise result
    value: T = result
    return value


def _answer(seconds: float, wall: float, task: Callable[..., Any], args: tuple[Any, ...]) -> bytes:
    """In the child. The timers' signals kill it whatever it does, even if the parent is gone."""
    if hasattr(signal, "setitimer"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _TIMERS)
        for number in (*_TIMERS, signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, seconds)
        signal.setitimer(signal.ITIMER_REAL, wall)
    try:
        return pickle.dumps((False, task(*args)))
    except SymepiError as error:
        return pickle.dumps((True, error))
    except Exception as error:
        # sympy gives up in many ways, and each of them leaves the numbers to fall back on.
        failure = Unavailable(f"the symbolic work failed with {type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
        return pickle.dumps((True, failure))


def _forked(seconds: float, wall: float, task: Callable[..., Any], args: tuple[Any, ...]) -> Reply:
    reader, writer = os.pipe()
    child = 0
    try:
        try:
            with warnings.catch_warnings():
                # A child that inherits a held lock is stopped by its timer like any other.
                warnings.simplefilter("ignore", DeprecationWarning)
                child = os.fork()
            if child == 0:
                _serve_fork(writer, seconds, wall, task, args)
        finally:
            os.close(writer)
        return _read(reader, child, wall)
    finally:
        os.close(reader)
        if child:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _serve_fork(
    writer: int, seconds: float, wall: float, task: Callable[..., Any], args: tuple[Any, ...]
) -> NoReturn:
    try:
        warnings.simplefilter("ignore")
        with open(writer, "wb") as pipe:
            pipe.write(_answer(seconds, wall, task, args))
    finally:
        os._exit(0)


def _read(reader: int, child: int, wall: float) -> Reply:
    deadline = time.monotonic() + wall
    chunks = []
    with selectors.DefaultSelector() as selector:
        selector.register(reader, selectors.EVENT_READ)
        while time.monotonic() < deadline:
            # Another thread's child may hold the pipe open, so its end is not the only sign.
            ended = _has_ended(child)
            if selector.select(0 if ended else 0.1):
                chunks.append(os.read(reader, 1 << 20))
                if not chunks[-1]:
                    break
            elif ended:
                break
    reply = b"".join(chunks)
    # A dying child closes its pipe a moment before it can be waited for.
    while not reply and time.monotonic() < deadline and not _has_ended(child):
        time.sleep(0.001)
    return reply, _status(child)


def _status(child: int) -> int | None:
    with contextlib.suppress(ChildProcessError):
        if end := os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            return end.si_status if end.si_code == os.CLD_EXITED else -end.si_status
    return None


def _has_ended(child: int) -> bool:
    try:
        return os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None
    except ChildProcessError:
        return True


def _spawned(seconds: float, wall: float, task: Callable[..., Any], args: tuple[Any, ...]) -> Reply:
    request = pickle.dumps(sys.path) + pickle.dumps((seconds, wall, task, args))
    program = (
        "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer);"
        f"from {__name__} import _answer;"
        "sys.stdout.buffer.write(_answer(*pickle.load(sys.stdin.buffer)))"
    )
    try:
        command = [sys.executable, "-I", "-c", program]
        child = subprocess.run(command, input=request, capture_output=True, timeout=wall)
    except subprocess.TimeoutExpired:
        return b"", None
    return child.stdout, child.returncode
