"""From a recipe to a loaded kernel: lower, render, build and load.

The logger `symepi.compile` gives the time of each stage, at the level INFO.
"""

from __future__ import annotations

import atexit
import hashlib
import importlib.machinery
import importlib.util
import logging
import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache as once
from pathlib import Path
from types import ModuleType
from typing import Any

from symepi.codegen import cache
from symepi.codegen.render import MODULE, PACKAGE, TEMPLATES, kernel_files
from symepi.codegen.toolchain import Toolchain, find_toolchain
from symepi.errors import BuildError, SymepiWarning

_loaded: dict[tuple[object, ...], ModuleType] = {}


@dataclass(frozen=True)
class Recipe:
    """`lower` gives the template's context, and runs only on a miss.

    The repr of `structure` must tell apart any two recipes whose contexts differ.
    """

    method: str
    template: str
    structure: object
    lower: Callable[[], Mapping[str, Any]]
    flags: tuple[str, ...] = ()

    def files(self) -> dict[str, str]:
        with _timed(self, "lower"):
            context = self.lower()
        with _timed(self, "render"):
            return kernel_files(self.template, context)


def environment() -> tuple[str | None, ...]:
    """The variables that decide which library a recipe gives."""
    return tuple(os.environ.get(name) for name in ("SYMEPI_CACHE", "CC", "CFLAGS"))


def compile_kernel(recipe: Recipe) -> ModuleType:
    key = (recipe.method, recipe.template, repr(recipe.structure), recipe.flags)
    if (*key, *environment()) not in _loaded:
        tools = find_toolchain(recipe.flags)
        alias = cache.digest(key, _generator_digest(), tools.identity())
        library = cache.find(cache.folder(), alias)
        if library is None:
            files = recipe.files()
            with _timed(recipe, "build"):
                library = _build(recipe, files, alias, tools)
        with _timed(recipe, "load"):
            _loaded[*key, *environment()] = _load(library)
    return _loaded[*key, *environment()]


@contextmanager
def _timed(recipe: Recipe, stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds = time.perf_counter() - began
    logging.getLogger("symepi.compile").info("%s: %s took %.3f s", recipe.method, stage, seconds)


def _build(recipe: Recipe, files: Mapping[str, str], alias: str, tools: Toolchain) -> Path:
    try:
        return cache.build(cache.folder(), alias, recipe.method, files, tools)
    except OSError as error:
        trouble = f"the kernel cache {cache.folder()} cannot be written ({error.strerror})"
    remedy = "Point SYMEPI_CACHE at a folder with room."
    try:
        library = cache.build(_temporary_cache(), alias, recipe.method, files, tools)
    except OSError:
        raise BuildError(f"{trouble}, nor can a temporary folder", remedy=remedy) from None
    warnings.warn(f"{trouble}, so this kernel is not kept. {remedy}", SymepiWarning, stacklevel=2)
    return library


@once
def _temporary_cache() -> Path:
    path = tempfile.mkdtemp(prefix="symepi-")
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return Path(path)


@once
def _generator_digest() -> str:
    """Covers the code and the templates that write kernels."""
    digest = hashlib.sha256()
    for path in sorted([*PACKAGE.rglob("*.py"), *TEMPLATES.rglob("*.j2"), *TEMPLATES.rglob("*.h")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _load(library: Path) -> ModuleType:
    loader = importlib.machinery.ExtensionFileLoader(MODULE, str(library))
    spec = importlib.util.spec_from_loader(MODULE, loader)
    assert spec is not None
    # Cython enters the module under its name, which all kernels share.
    other = sys.modules.get(MODULE)
    try:
        module = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
    except ImportError as error:
        remedy = "Check CC and CFLAGS, and that the cache's disk allows programs to run."
        raise BuildError(f"the kernel could not be loaded: {error}", remedy=remedy) from None
    finally:
        if other is None:
            sys.modules.pop(MODULE, None)
    return module
