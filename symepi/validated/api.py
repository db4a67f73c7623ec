"""symepi.enclose."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi._version import __version__
from symepi.codegen.method import positive_number
from symepi.errors import ModelError, Place, SymepiWarning, shorten, suggest
from symepi.language.system import Floats
from symepi.model.model import Model
from symepi.simulation.dataset import labelled
from symepi.validated.problem import Problem, Subject, read_flag
from symepi.validated.scheme import Scheme
from symepi.validated.search import Search
from symepi.validated.tightening import Tightening

if TYPE_CHECKING:
    import xarray

_METHODS = ("taylor", "nsfd")


def enclose(
    model: Model,
    times: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | str | None = None,
    tolerance: float = 0.01,
    start: float = 0,
    between: bool = False,
    method: str = "taylor",
    order: int | None = None,
    model_order: int | None = None,
    step: float | None = None,
    q: float | None = None,
    max_boxes: int | None = None,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> xarray.Dataset:
    """Bounds that hold every solution for every value in the ranges, rounding included.

    The Dataset has a variable for each output, with the dimensions `time`, its strata and `bound`.
    `parameters` and `initial` take what a model file does, such as {"range": [1, 2]}. With
    `between`, each bound holds from the time before, or from the start, to its own time.

    The ranges are split until each width is proven to be within `tolerance` of the true one, or is
    at rounding level, or until more work does not pay. With `max_boxes`, splitting goes on up to
    that many boxes, whatever it costs. The attribute `reached` says how near the widths came; a
    warning says if that is not enough. On a breakdown, an EnclosureError carries the bounds so
    far as `.proven`.

    `order` (17) is that of the series in time, and `model_order` (5 or 6) that of the polynomials
    in the uncertain values. `step` fixes the step wherever one so long can be proven. The method
    "nsfd" encloses the iterates of that scheme, with its `step` and `q`, instead of the solution.
    """
    tolerance = positive_number(tolerance, "tolerance", most=1e300)
    between = read_flag(between, "between")
    if not isinstance(method, str) or method not in _METHODS:
        remedy = suggest(method, _METHODS, "The methods are taylor and nsfd.")
        raise ModelError(f"'{shorten(str(method))}' cannot be enclosed", Place(("method",)), remedy)
    unused = {"q": q} if method == "taylor" else {"order": order, "between": between or None}
    for name, value in unused.items():
        if value is not None:
            raise ModelError(f"the method {method} does not use '{name}'")
    subject = Subject(model, times, parameters, initial, outputs, start)
    problem = problem_of(subject, method, order, model_order, step, q)
    search = Tightening(problem, tolerance, between, max_boxes, threads, progress)
    search.run()
    attributes = attributes_of(search, tolerance, search.reached())
    attributes |= {"method": method, "between": int(between)}
    return delivered(search, bounds_dataset(subject, search.outer[: search.rows], attributes))


def problem_of(
    subject: Subject,
    method: str,
    order: int | None = None,
    model_order: int | None = None,
    step: float | None = None,
    q: float | None = None,
) -> Problem:
    if method == "nsfd":
        return Scheme(subject, step, q, model_order)
    return Problem(subject, order, model_order, step)


def attributes_of(search: Search, tolerance: float, reached: float) -> dict[str, Any]:
    problem = search.problem
    return {
        "symepi_version": __version__,
        "start": problem.subject.start,
        "uncertain": ", ".join(each.name for each in problem.ranges),
        **problem.settings(search.question),
        "tolerance": tolerance,
        "reached": reached,
        "boxes": search.boxes,
        "steps": search.steps,
    }


def bounds_dataset(
    subject: Subject,
    bounds: Floats,
    attributes: Mapping[str, Any],
    axes: Mapping[str, Any] | None = None,
) -> xarray.Dataset:
    """`bounds` is indexed by time, then `axes`, then entry, then end."""
    coordinates = {
        "bound": ["lower", "upper"],
        "time": subject.times[: len(bounds)],
        **(axes or {}),
    }
    values = np.ascontiguousarray(np.moveaxis(bounds, -1, 0))
    dataset = labelled(subject.system, subject.outputs, values, coordinates, attributes)
    return dataset.transpose("time", ..., "bound")


def delivered(search: Search, dataset: xarray.Dataset) -> xarray.Dataset:
    """Raises if the search broke down, and warns if its bounds are not as tight as asked."""
    if search.failure is not None:
        error = search.error()
        error.proven = dataset if search.rows else None
        raise error
    reached, tolerance = dataset.attrs["reached"], dataset.attrs["tolerance"]
    if reached > tolerance:
        message = f"the bounds hold, but are proven tight only to {reached:.3g}, not {tolerance:g}."
        if math.isinf(reached):
            message = "the bounds hold, but an output shows no spread, so its width is all error."
        if search.boxes >= search.max_boxes:
            message += f" They took the limit of {search.max_boxes:,} boxes; raise max_boxes."
        elif search.is_content:
            message += (
                f" Refining stopped paying at {search.boxes:,} boxes; give max_boxes to go on."
            )
        warnings.warn(message, SymepiWarning, stacklevel=3)
    return dataset
