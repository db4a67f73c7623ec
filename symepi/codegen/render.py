"""Render templates, and collect the C headers that a source includes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symepi.language.operations import FUNCTIONS, OPERATIONS

if TYPE_CHECKING:
    import jinja2

MODULE = "symepi_kernel"
PACKAGE = Path(__file__).resolve().parent.parent
# Inside the package in a wheel; beside it in a checkout.
TEMPLATES = next(p for p in (PACKAGE / "templates", PACKAGE.parent / "templates") if p.is_dir())

_INCLUDE = re.compile(r'(?:#include|cdef extern from) "(\w+\.h)"')


@cache
def _environment() -> jinja2.Environment:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    unary = (name for name in FUNCTIONS if OPERATIONS[name].arity == 1)
    environment.globals["unary_functions"] = " ".join(unary)
    return environment


def render(template: str, context: Mapping[str, Any]) -> str:
    return _environment().get_template(template).render(context)


def kernel_files(template: str, context: Mapping[str, Any]) -> dict[str, str]:
    """The Cython source and its headers, by file name."""
    source = re.sub(r"\n{4,}", "\n\n\n", render(template, context)).rstrip() + "\n"
    files = {f"{MODULE}.pyx": source}
    pending = _INCLUDE.findall(source)
    while pending:
        name = pending.pop()
        header = next((TEMPLATES / "support").rglob(name), None)
        if name not in files and header:
            files[name] = header.read_text(encoding="utf-8")
            pending += _INCLUDE.findall(files[name])
    return files
