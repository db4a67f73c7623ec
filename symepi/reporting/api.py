"""symepi.report."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from symepi.codegen.method import positive_number
from symepi.errors import ModelError, Place, SymepiError
from symepi.formats.atomic import atomic_path, check_target
from symepi.language.dates import in_days
from symepi.language.declaration import read_size
from symepi.model.model import Model, system_of
from symepi.reporting.case import Case, Options, open_case
from symepi.reporting.document import Fact, Items
from symepi.reporting.gather import LONGEST_PART, Part, gather
from symepi.reporting.render import SUFFIXES, Rendered, render
from symepi.simulation.arguments import read_seed


def report(
    model: Model,
    path: str | os.PathLike[str] = "report.html",
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    until: float | None = None,
    seed: int = 1,
    size: float | None = None,
    infected: Iterable[str] | None = None,
    infections: Iterable[str] | None = None,
    disease_free: Mapping[str, Any] | None = None,
    budget: float = LONGEST_PART,
    progress: Callable[[float], object] | None = None,
) -> Path:
    """Write the model's report, and return its path. The suffix picks the format.

    The formats are .html, .md, .tex and .json; Markdown and LaTeX keep their figures in a folder
    beside the file. `until` ends the time span, which is otherwise chosen. `seed` and `size` are
    those of the stochastic runs. `infected`, `infections` and `disease_free` are as in `analyze`.
    The heaviest parts get `budget` seconds of processor time each, and the others a share of that.
    A part that does not apply, fails or runs out of time is replaced by a note that says why.
    """
    system_of(model)
    target = check_target(path, SUFFIXES)
    suffix = target.suffix.lower()
    folder = _figure_folder(target)
    if suffix in (".md", ".tex") and folder.exists() and not folder.is_dir():
        remedy = "Move it, or give the report another name."
        raise ModelError("the figures need a folder of this name", Place(file=str(folder)), remedy)
    if progress is not None and not callable(progress):
        raise ModelError("expected a function of the share that is done", Place(("progress",)))
    names = {"infected": infected, "infections": infections}
    # An iterator could be read only once.
    hints = {key: tuple(x) if isinstance(x, Iterator) else x for key, x in names.items()}
    until = in_days(until, system_of(model).origin, Place(("until",)))
    options = Options(
        None if until is None else positive_number(until, "until", 1e-100, 1e100),
        read_seed(seed, "ssa", True) or 0,
        read_size(size),
        {**hints, "disease_free": disease_free},
        positive_number(budget, "budget", 1e-3, 1e6) / LONGEST_PART,
    )
    case = open_case(model.replace(parameters=parameters, initial=initial), options)
    extra = [Part(_whole_analysis, "", 4 * LONGEST_PART)] if suffix == ".json" else []
    document = gather(case, progress or (lambda share: None), extra)
    save(render(document, suffix, folder.name), target)
    return target


def _whole_analysis(case: Case) -> Items:
    yield Fact("analysis", case.analysis.to_dict())


def _figure_folder(target: Path) -> Path:
    """Named so that neither Markdown nor LaTeX need escape it, and no other report shares it."""
    stem = re.sub(r"[^A-Za-z0-9_-]", "-", target.stem)[:100]
    if stem != target.stem:
        stem += "-" + hashlib.sha256(os.fsencode(target.stem)).hexdigest()[:6]
    return target.with_name(f"{stem}-figures")


def save(rendered: Rendered, target: Path) -> None:
    """Every file is written out before the first one takes its place, and the text goes last."""
    folder = _figure_folder(target)
    if rendered.figures:
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            cause = f"the folder could not be made: {error.strerror}"
            raise SymepiError(cause, Place(file=str(folder))) from None
    files = {target: rendered.text.encode("utf-8", "replace")}
    files |= {folder / name: content for name, content in rendered.figures.items()}
    with contextlib.ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(atomic_path(path)).write_bytes(content)
