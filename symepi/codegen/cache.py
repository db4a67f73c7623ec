"""The folder of built kernels.

An entry is named by a digest of its source and toolchain. It appears by an atomic rename, and
records a digest of its library, so that damage is noticed. An alias leads from a model's
structure straight to its entry, with nothing derived or rendered.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from symepi.codegen.toolchain import LIBRARY, Toolchain
from symepi.errors import BuildError

_DEFAULT_LIMIT_MB = 1000
_LOCK_SECONDS = 600
_STALE_SECONDS = 24 * 3600
_SEAL = "library.sha256"
_ENTRY_NAME = re.compile(r"([a-z0-9-]+)-[0-9a-f]{32}")


@dataclass(frozen=True)
class Entry:
    path: Path
    method: str
    size: int
    used: float


def folder() -> Path:
    chosen = os.environ.get("SYMEPI_CACHE")
    if chosen:
        return Path(chosen).expanduser().absolute()
    import platformdirs

    return platformdirs.user_cache_path("symepi")


def size_limit() -> int:
    """In bytes. `SYMEPI_CACHE_MB` sets it."""
    text = os.environ.get("SYMEPI_CACHE_MB") or str(_DEFAULT_LIMIT_MB)
    if not text.isdecimal():
        raise BuildError(f"SYMEPI_CACHE_MB must be a whole number of megabytes, not {text!r}")
    return int(text) * 2**20


def entries(root: Path | None = None) -> list[Entry]:
    """The built kernels, least recently used first."""
    found = []
    for path in (root or folder()).glob("*-*"):
        named = _ENTRY_NAME.fullmatch(path.name)
        with contextlib.suppress(OSError):
            if named:
                size = sum(file.stat().st_size for file in path.iterdir())
                found.append(Entry(path, named[1], size, path.stat().st_mtime))
    return sorted(found, key=lambda entry: entry.used)


def clear() -> None:
    """Remove the kernels, and nothing else that the folder may hold."""
    try:
        for entry in entries():
            _remove(entry.path)
    except OSError as error:
        raise BuildError(f"the cache {folder()} could not be cleared: {error.strerror}") from None
    _sweep(folder())


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def find(root: Path, alias: str) -> Path | None:
    """The library that an alias leads to, if it is whole."""
    try:
        name = (root / ".aliases" / alias).read_text(encoding="ascii")
    except (OSError, ValueError):
        return None
    return _intact(root / name) if _ENTRY_NAME.fullmatch(name) else None


def build(root: Path, alias: str, method: str, files: Mapping[str, str], tools: Toolchain) -> Path:
    """The library of these files, built unless the cache has it. Raises OSError if unwritable."""
    import filelock

    entry = root / f"{method}-{digest(sorted(files.items()), tools.identity())}"
    for part in (".aliases", ".work"):
        (root / part).mkdir(parents=True, exist_ok=True)
    # The system frees this lock when its holder dies. Past the timeout, building twice is safe.
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(filelock.Timeout, NotImplementedError):
            lock = root / ".work" / f"{entry.name}.lock"
            stack.enter_context(filelock.FileLock(lock, timeout=_LOCK_SECONDS))
        if not _intact(entry):
            _publish(entry, files, tools)
            _shrink(root, entry)
    with tempfile.NamedTemporaryFile("w", dir=root / ".work", delete=False) as pointer:
        pointer.write(entry.name)
    # A temporary file is its owner's alone, and a cache may serve many users.
    os.chmod(pointer.name, root.stat().st_mode & 0o644)
    os.replace(pointer.name, root / ".aliases" / alias)
    return entry / LIBRARY


def _intact(entry: Path) -> Path | None:
    try:
        whole = _seal(entry) == (entry / _SEAL).read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return entry / LIBRARY if whole else None


def _seal(entry: Path) -> bytes:
    return hashlib.sha256((entry / LIBRARY).read_bytes()).hexdigest().encode()


def _publish(entry: Path, files: Mapping[str, str], tools: Toolchain) -> None:
    work = Path(tempfile.mkdtemp(dir=entry.parent / ".work"))
    try:
        for name, text in files.items():
            (work / name).write_text(text, encoding="utf-8")
        try:
            tools.build(work)
        except BuildError as error:
            kept = entry.parent / ".work" / "failed"
            shutil.rmtree(kept, ignore_errors=True)
            with contextlib.suppress(OSError):
                work.rename(kept)
                error.remedy = f"{error.remedy}\nThe source and the log are in {kept}.".strip()
            raise
        (work / _SEAL).write_bytes(_seal(work))
        work.chmod(entry.parent.stat().st_mode & 0o755)
        if not _intact(entry):
            _remove(entry)
            work.rename(entry)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _remove(entry: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        shutil.rmtree(entry)


def _shrink(root: Path, newest: Path) -> None:
    kernels = entries(root)
    excess = sum(entry.size for entry in kernels) - size_limit()
    for entry in kernels:
        if excess > 0 and entry.path != newest:
            shutil.rmtree(entry.path, ignore_errors=True)
            excess -= entry.size
    _sweep(root)


def _sweep(root: Path) -> None:
    """Remove aliases that lead nowhere, and what killed builds left behind."""
    for alias in root.glob(".aliases/*"):
        with contextlib.suppress(OSError, ValueError):
            if not (root / alias.read_text(encoding="ascii")).exists():
                alias.unlink()
    for path in root.glob(".work/*"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
