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
from symepi.validated.problem import Box, Problem, Question, Subject, read_flag
from symepi.validated.scheme import Scheme
from symepi.validated.search import MAX_BOXES, Search

if TYPE_CHECKING:
    import xarray

_METHODS = ("taylor", "nsfd")
# No width beyond this share of an output's size counts as rounding.
_ROUNDING = 1e-9
_SHARE_FOR_CONSTANTS, _NEARLY_CONSTANT = 1 / 16, 1e-5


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
    max_boxes: int = MAX_BOXES,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> xarray.Dataset:
    """Bounds that hold every solution for every value in the ranges, rounding included.

    The Dataset has a variable for each output, with the dimensions `time`, its strata and `bound`.
    `parameters` and `initial` take what a model file does, such as {"range": [1, 2]}. With
    `between`, each bound holds from the time before, or from the start, to its own time.

    The ranges are split into at most `max_boxes` boxes, until each width is proven to be within
    `tolerance` of the true one, or is at rounding level. The attribute `reached` says how near
    they came; a warning says if that is not enough. On a breakdown, an EnclosureError carries
    the bounds so far as `.proven`.

    `order` (17) is that of the series in time, and `model_order` (5) that of the polynomials in
    the uncertain values. `step` fixes the step wherever one so long can be proven. The method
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
    attributes = search.attributes() | {"method": method, "between": int(between)}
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


class Tightening(Search):
    """Until both ends of every bound are within half the tolerance of a value that is attained."""

    def __init__(self, problem: Problem, tolerance: float, between: bool, *options: Any) -> None:
        super().__init__(problem, Question(min(tolerance, 1) / 16, between), *options)
        self.tolerance = tolerance

    def needs(self, boxes: Sequence[Box]) -> list[float]:
        inner = self.inner[: self.rows]
        width = np.diff(inner)[..., 0]
        allowed = np.maximum(0.499 * self.tolerance * width, self.noise[: self.rows])
        if self.boxes > _SHARE_FOR_CONSTANTS * self.max_boxes:
            # What still shows no spread is likely a constant, and would use up every box.
            size = np.nan_to_num(np.abs(inner[..., 0]), posinf=0)
            allowed = np.maximum(allowed, _NEARLY_CONSTANT * size * (width <= 0))
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = ((box.outer[: self.rows] - inner) * [-1, 1] for box in boxes)
            return [float((each.max(axis=-1) / allowed).max()) - 1 for each in beyond]

    def reached(self) -> float:
        """By what share a width may exceed the true one, leaving out those at rounding level."""
        outer, inner = self.outer[: self.rows], self.inner[: self.rows]
        wide = np.nextafter(np.diff(outer)[..., 0], math.inf)
        narrow = np.maximum(np.nextafter(np.diff(inner)[..., 0], -math.inf), 0)
        largest = np.abs(outer).max(axis=(0, 2), initial=0)
        rounding = np.minimum(2 * self.noise[: self.rows], _ROUNDING * largest + 1e-140)
        with np.errstate(all="ignore"):
            excess = np.nextafter(wide / narrow, math.inf) - 1
        # Where no solution was pinned down, the inner ends are infinite and the width says nothing.
        is_rounding = np.minimum(wide, wide - np.diff(inner)[..., 0]) <= rounding
        return float(excess[~is_rounding].max(initial=0))

    def attributes(self) -> dict[str, Any]:
        return attributes_of(self, self.tolerance, self.reached())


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
        warnings.warn(message, SymepiWarning, stacklevel=3)
    return dataset
