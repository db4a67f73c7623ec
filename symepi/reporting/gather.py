"""Work out a report's parts, each in a process of its own, so that none can spoil another."""

from __future__ import annotations

import importlib.metadata
import os
import pickle
import platform
import traceback
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, NamedTuple, TypeVar

from symepi._version import __version__
from symepi.analysis.budget import OutOfTime, within
from symepi.analysis.claims import Unavailable
from symepi.errors import SymepiError, SymepiWarning
from symepi.formats.toml_writing import toml_document
from symepi.reporting.case import Case
from symepi.reporting.document import (
    Block,
    Check,
    Document,
    Fact,
    Items,
    Listing,
    Note,
    Picture,
    Section,
    known,
    missing,
    prose,
    say,
    table,
    text,
    verdict,
)
from symepi.reporting.figures.charts import fix_layout, label, look
from symepi.reporting.findings import findings
from symepi.reporting.math.typeset import R0, number
from symepi.reporting.sections import (
    bifurcation,
    definition,
    enclosures,
    ensemble,
    equilibria,
    extinction,
    phase_plane,
    reproduction,
    schemes,
    structure,
    trajectories,
    well_posedness,
)
from symepi.reporting.span import solve

T = TypeVar("T")
LONGEST_PART = 30
_MOST_WORKERS = 4
_LONGEST_LISTING = 60_000
_LIBRARIES = ("sympy", "numpy", "scipy", "python-flint", "cython", "matplotlib")


class Part(NamedTuple):
    """`absence` begins the note that takes its place. `seconds` are of processor time."""

    write: Callable[[Case], Items]
    absence: str
    seconds: float = 20


OUTLINE: dict[str, tuple[Part, ...]] = {
    "The model": (
        Part(definition.overview, "The model is not described"),
        Part(structure.flows, "There is no flow diagram"),
        Part(definition.reactions, "The reactions are not listed"),
        Part(definition.differential_equations, "The equations are not written out"),
        Part(definition.values, "The values are not listed"),
        Part(structure.matrices, "The matrices are not drawn"),
    ),
    "Well-posedness": (Part(well_posedness.well_posedness, "Well-posedness is undecided"),),
    "The reproduction number": (
        Part(reproduction.derivation, "No R0 is given"),
        Part(reproduction.sensitivity, "No elasticities are given"),
    ),
    "Equilibria": (
        Part(equilibria.listed, "The equilibria are not listed"),
        Part(equilibria.closed_forms, "No closed forms are given"),
    ),
    "Bifurcation": (
        Part(bifurcation.direction, "The bifurcation at R0 = 1 is not classified"),
        Part(bifurcation.branches, "There is no bifurcation diagram", 25),
        Part(bifurcation.below_threshold, "Elimination below the threshold was not tested"),
    ),
    "Phase plane": (Part(phase_plane.phase_plane, "There is no phase plane"),),
    "Schemes and step sizes": (
        Part(schemes.limits, "No limits on the step are given"),
        Part(schemes.step_study, "There is no step-size study", LONGEST_PART),
    ),
    "Trajectories": (
        Part(trajectories.deterministic, "The solution is not shown"),
        Part(trajectories.long_run, "The solution was not followed further", 8),
        Part(trajectories.second_opinion, "The solution was not compared with SciPy's", 8),
        Part(ensemble.bands, "There are no stochastic runs"),
    ),
    "Enclosures": (Part(enclosures.enclosures, "There is no enclosure", enclosures.SECONDS),),
    "Extinction": (
        Part(extinction.path, "No path to extinction is given", 15),
        Part(extinction.mean_time, "No mean time to extinction is given", 25),
    ),
}


def gather(case: Case, progress: Callable[[float], object], extra: Sequence[Part] = ()) -> Document:
    """`extra` parts yield only facts."""
    _prepare(case)
    parts = [part for each in OUTLINE.values() for part in each] + list(extra)
    results = dict(zip(parts, _run_all(case, parts, progress), strict=True))
    items = [item for each in results.values() for item in each]
    checks = [item for item in items if isinstance(item, Check)]
    facts = {item.key: item.value for item in items if isinstance(item, Fact)}
    sections = [
        _section(title, (item for part in each for item in results[part]))
        for title, each in OUTLINE.items()
    ]
    facts["model_file"] = toml_document(case.model).text
    facts["versions"] = _versions()
    facts["seed"] = case.options.seed
    sections += [_cross_checks(checks), _provenance(case, facts)]
    model = case.model
    opening = findings(case, facts, checks)
    title = model.name or "A compartmental model"
    return Document(title, model.description, model.source, opening, sections, checks, facts)


def _section(title: str, items: Iterable[Any]) -> Section:
    """Parts that share their work would each repeat its warnings."""
    blocks: list[Block] = []
    for item in items:
        if isinstance(item, Block) and not (isinstance(item, Note) and item in blocks):
            blocks.append(item)
    return Section(text(title), blocks)


def _prepare(case: Case) -> None:
    """What many parts need is worked out once, before their processes start."""
    import xarray

    # The first Dataset and the first formula in a label load what each child would load again.
    xarray.Dataset({"x": ("time", [0.0])}, {"time": [0.0]})
    with look():
        label(R0)
    analysis = case.analysis
    for name in ("r0", "equilibria", "elasticities", "conservation_laws", "global_stability"):
        known(lambda name=name: getattr(analysis, name))  # type: ignore[misc]
    try:
        case.solved = _limited(case, LONGEST_PART, _solve)
    except SymepiError as error:
        case.solved = error


def _run_all(
    case: Case, parts: Sequence[Part], progress: Callable[[float], object]
) -> list[list[Any]]:
    # Unpickling imports modules, and a child that is forked meanwhile would inherit their locks.
    def run(part: Part) -> bytes | SymepiError:
        try:
            return _limited(case, part.seconds, _pickled, part)
        except SymepiError as error:
            return error

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(min(cores or 1, _MOST_WORKERS))
    # The threads change the filters of warnings as they fork.
    with warnings.catch_warnings():
        try:
            # The last parts take longest, so they start first.
            futures = [pool.submit(run, part) for part in reversed(parts)]
            for done, _ in enumerate(as_completed(futures), 1):
                progress(done / len(futures))
        finally:
            pool.shutdown(cancel_futures=True)
    replies = zip(parts, (future.result() for future in reversed(futures)), strict=True)
    return [
        pickle.loads(reply) if isinstance(reply, bytes) else [missing(part.absence, reply)]
        for part, reply in replies
    ]


def _limited(case: Case, seconds: float, task: Callable[..., T], *args: Any) -> T:
    seconds *= case.options.patience
    try:
        return within(seconds, task, case, *args)
    except OutOfTime:
        cause = f"it did not finish within its {seconds:g} s"
        raise Unavailable(cause, remedy="A larger budget may help.") from None


def _solve(case: Case) -> Any:
    try:
        return solve(case)
    except SymepiError as error:
        # Without its results, which may be large.
        return SymepiError(error.cause, remedy=error.remedy)
    except Exception as error:
        return _fault(error)


def _pickled(case: Case, part: Part) -> bytes:
    return pickle.dumps(_write(case, part))


def _write(case: Case, part: Part) -> list[Any]:
    items: list[Any] = []
    with warnings.catch_warnings(record=True) as caught, look():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", SymepiWarning)
        try:
            for item in part.write(case):
                for panel in item.panels if isinstance(item, Picture) else ():
                    fix_layout(panel)
                items.append(item)
        except SymepiError as error:
            items.append(missing(part.absence, error))
        except Exception as error:
            items.append(missing(part.absence, _fault(error)))
    messages = dict.fromkeys(str(each.message).partition("\n")[0] for each in caught)
    return items + [Note(text("Warning: {}", prose(message))) for message in messages]


def _fault(error: Exception) -> SymepiError:
    if os.environ.get("SYMEPI_DEBUG"):
        traceback.print_exc()
    return SymepiError(f"symepi failed unexpectedly ({type(error).__name__}: {error})")


def _cross_checks(checks: Sequence[Check]) -> Section:
    rows = (
        (
            *(each.subject, each.against, number(each.difference, 2), number(each.tolerance, 2)),
            verdict("passed" if each.passed else "failed"),
        )
        for each in checks
    )
    caption = text("The cross-checks that ran for this report. Differences are relative.")
    found = table(caption, ("Result", "Checked against", "Difference", "Allowed", ""), rows)
    return Section(text("Cross-checks"), [found if checks else say("None could be run.")])


def _versions() -> dict[str, str]:
    versions = {"symepi": __version__, "Python": platform.python_version()}
    return versions | {name: importlib.metadata.version(name) for name in _LIBRARIES}


def _provenance(case: Case, facts: dict[str, Any]) -> Section:
    source = facts["model_file"]
    blocks: list[Block] = [say("The model file, with the values that this report used:")]
    if len(source) > _LONGEST_LISTING:
        source = source[:_LONGEST_LISTING].rpartition("\n")[0]
        blocks.append(Note(text("It is cut short here. The JSON report holds all of it.")))
    versions = ", ".join(f"{name} {version}" for name, version in facts["versions"].items())
    closing = say("The seed of the random runs is {}. Versions: {}.", str(facts["seed"]), versions)
    return Section(text("Model file, seed and versions"), [*blocks, Listing(source), closing])
