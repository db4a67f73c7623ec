"""Write a file whole or not at all, so that a full disk or a kill spoils no earlier version."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Collection, Iterator
from pathlib import Path

from symepi.errors import ModelError, Place, SymepiError, listing, shorten

_PARTIAL = ".symepi-partial-"
_OPEN_FILES = Path("/proc/self/fd")
_ABANDONED_SECONDS = 24 * 3600


def as_path(path: object) -> Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise ModelError(f"expected the path of a file, not {shorten(repr(path))}")
    return Path(os.path.expanduser(text))


def check_target(path: str | os.PathLike[str], suffixes: Collection[str] = ()) -> Path:
    """Refuse a path that cannot be written, before the work of filling it is done."""
    target = as_path(path)
    place = Place(file=str(target))
    if suffixes and target.suffix.lower() not in suffixes:
        remedy = f"End the name in one of {listing(suffixes)}."
        raise ModelError("the suffix names no format for this output", place, remedy)
    folder = os.path.dirname(os.path.realpath(target))
    if os.path.isdir(target):
        raise ModelError("this is a folder", place, "Give the name of a file.")
    if not os.path.isdir(folder):
        raise ModelError(f"the folder {folder} does not exist", place, "Create it first.")
    needed = [str(target)] if os.path.exists(target) else []
    needed += [] if _is_stream(target) else [folder]
    if not all(os.access(name, os.W_OK) for name in needed):
        raise ModelError("there is no permission to write here", place, "Choose another path.")
    return target


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path, with no suffix, whose file takes the place of `path` on success."""
    given = check_target(path)
    # A link keeps pointing at its file, and a device or a pipe is written to, not replaced.
    is_stream = _is_stream(given)
    target = given if is_stream else Path(os.path.realpath(given))
    folder = Path(tempfile.gettempdir()) if is_stream else target.parent
    partial = folder / f"{_PARTIAL}{os.urandom(8).hex()}"
    try:
        with _scratch_file(partial) as (descriptor, temporary):
            yield temporary
            if is_stream:
                with temporary.open("rb") as written, target.open("wb") as stream:
                    shutil.copyfileobj(written, stream)
                return
            os.fsync(descriptor)
            if temporary != partial:
                # Only with a descriptor does Python ask the system to follow the link.
                os.link(temporary, partial, src_dir_fd=descriptor, follow_symlinks=True)
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = f"the file could not be written: {error.strerror or error}"
        remedy = "Any earlier version is untouched. Make room, or choose another path."
        raise SymepiError(cause, Place(file=str(given)), remedy) from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode("utf-8", "replace"))


def _is_stream(path: Path) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


@contextlib.contextmanager
def _scratch_file(partial: Path) -> Iterator[tuple[int, Path]]:
    """An open file beside `partial` and a path to it, which is `partial` only if need be."""
    descriptor = _nameless_file(partial.parent)
    temporary = partial if descriptor is None else _OPEN_FILES / str(descriptor)
    if descriptor is None:
        _remove_abandoned(partial.parent)
        # Not mkstemp, whose file only its owner could read.
        descriptor = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
    try:
        yield descriptor, temporary
    finally:
        os.close(descriptor)
        partial.unlink(missing_ok=True)


def _nameless_file(folder: Path) -> int | None:
    """A file that vanishes with its process, as Linux offers on most local disks."""
    if hasattr(os, "O_TMPFILE") and _OPEN_FILES.is_dir():
        with contextlib.suppress(OSError):
            return os.open(folder, os.O_RDWR | os.O_TMPFILE, 0o666)
    return None


def _remove_abandoned(folder: Path) -> None:
    """By age, since a lock would not show a writer on another node of a cluster."""
    for file in folder.glob(f"{_PARTIAL}*"):
        with contextlib.suppress(OSError):
            if time.time() - file.stat().st_mtime > _ABANDONED_SECONDS:
                file.unlink()
