"""Write a file whole or not at all, so that a full disk or a kill spoils no earlier version."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from symepi.errors import ModelError, Place, SymepiError, listing, shorten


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
    """A temporary path with the same suffix, which takes the place of `path` on success."""
    given = check_target(path)
    # A link keeps pointing at its file, and a device or a pipe is written to, not replaced.
    is_stream = _is_stream(given)
    target = given if is_stream else Path(os.path.realpath(given))
    try:
        with _scratch_file(None if is_stream else target.parent, given.suffix) as temporary:
            yield temporary
            with temporary.open("rb+") as written:
                if is_stream:
                    with target.open("wb") as stream:
                        shutil.copyfileobj(written, stream)
                    return
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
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
def _scratch_file(folder: Path | None, suffix: str) -> Iterator[Path]:
    # Not mkstemp, whose file only its owner could read.
    name = f".symepi-partial-{os.urandom(8).hex()}{suffix}"
    temporary = (folder or Path(tempfile.gettempdir())) / name
    temporary.touch(exist_ok=False)
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)
