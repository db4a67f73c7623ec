"""symepi.enclose_probability."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.codegen.method import positive_number
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.expression import names_in
from symepi.language.system import Floats, Law
from symepi.language.tokens import normal_name
from symepi.language.values import is_list
from symepi.model.model import Model
from symepi.validated.api import attributes_of, bounds_dataset, delivered
from symepi.validated.distributions import cumulative_table
from symepi.validated.problem import (
    MOST_BOUNDS,
    Box,
    Problem,
    Question,
    Subject,
    check_limit,
    read_level,
)
from symepi.validated.search import MAX_BOXES, Search

if TYPE_CHECKING:
    import xarray

_MOST_CELLS = 2**17


def enclose_probability(
    model: Model,
    times: Any,
    output: str,
    *,
    at_most: Any,
    distributions: Mapping[str, Any] | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    tolerance: float = 0.01,
    start: float = 0,
    max_boxes: int = MAX_BOXES,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> xarray.Dataset:
    """Bounds on the probability that an output is at most a level, or each of a list of levels.

    The values with a range are independent. Each follows its prior, or else is uniform.
    `distributions` gives all of them, or each by name, another: one written like a prior, or as
    {"normal": [mean, sd]}, which is cut off at the range; or "uniform", {"beta": [a, b]} or
    {"triangular": mode}, which span it.

    The Dataset is like that of `enclose`, with a dimension `at_most` for a list. The two bounds
    of each probability are at most `tolerance` apart, or a warning says so.
    """
    tolerance = positive_number(tolerance, "tolerance", most=1)
    if not isinstance(output, str):
        raise ModelError("expected the name of one output", Place(("output",)))
    subject = Subject(model, times, parameters, initial, output, start)
    given = at_most if is_list(at_most) else [at_most]
    if not len(given):
        raise ModelError("expected at least one level", Place(("at_most",)))
    count = len(given) * len(subject.times) * len(subject.entries)
    check_limit(count, MOST_BOUNDS, "probabilities", "Ask for fewer times or levels.")
    levels = np.array([read_level(level, "at_most") for level in given])
    problem = Problem(subject)
    variables = len(problem.ranges)
    cells = min(
        2 ** math.ceil(math.log2(16 * max(variables, 1) / max(tolerance, 1e-9))), _MOST_CELLS
    )
    chosen = _by_range(distributions, problem)
    tables = [cumulative_table(chosen[each.name], each, cells) for each in problem.ranges]
    cumulative = np.array(tables).reshape(variables, cells + 1, 2)
    question = Question(1, levels=levels, cumulative=cumulative, depth=16)
    search = _Weighing(problem, question, tolerance, max_boxes, threads, progress)
    search.run()
    bounds = np.moveaxis(search.bounds()[: search.rows], 2, 1)
    reached = float(np.nextafter(np.diff(bounds).max(initial=0), math.inf))
    # A level is its nearest double, which is one of the two that enclose it.
    labels = [
        float(g) if not isinstance(g, str) else row.mean()
        for g, row in zip(given, levels, strict=True)
    ]
    dataset = bounds_dataset(
        subject,
        bounds,
        attributes_of(search, tolerance, reached),
        {subject.free_name("at_most"): labels},
    )
    return delivered(
        search, dataset if is_list(at_most) else dataset.squeeze(subject.free_name("at_most"))
    )


def _by_range(distributions: Any, problem: Problem) -> dict[str, Any]:
    """A name with strata gives its distribution to each uncertain entry."""
    ranges, place = problem.start.ranges, Place(("distributions",))
    chosen: dict[str, Any] = dict(_priors(problem))
    if distributions is None:
        return dict.fromkeys(ranges, "uniform") | chosen
    if isinstance(distributions, str):
        return dict.fromkeys(ranges, distributions)
    if not isinstance(distributions, Mapping):
        raise ModelError('expected "uniform", or a mapping from names to distributions', place)
    for key, distribution in distributions.items():
        name = normal_name(str(key))
        entries = [entry for entry in ranges if name in (entry, entry.partition("[")[0])]
        if not entries:
            remedy = suggest(
                name, ranges, f"The ranges are those of {listing(ranges) or 'nothing'}."
            )
            raise ModelError(f"'{shorten(name)}' has no range", place, remedy)
        chosen |= dict.fromkeys(entries, distribution)
    if missing := [each.name for each in problem.ranges if each.name not in chosen]:
        raise ModelError(f"there is no distribution for {listing(missing)}", place)
    return chosen


def _priors(problem: Problem) -> dict[str, Law]:
    system = problem.start.system
    formulas = [reaction.rate for reaction in system.reactions.values()]
    formulas += [e for quantity in system.quantities.values() for e in quantity.expressions()]
    formulas += [e for v in system.events for e in (*v.at, *(a.value for a in v.assignments))]
    used = {name for formula in formulas for name in names_in(formula)}
    used |= {*system.compartments, *problem.subject.entries}
    priors = {}
    for name, quantity in system.quantities.items():
        value = quantity.parts[0].uncertainty
        if value and value.prior and name in used:
            if not value.has_range:
                cause = f"'{name}' has a prior but no range, so its values cannot be enclosed"
                remedy = "Give it a range too, or fix it with `parameters` or `initial`."
                raise ModelError(cause, quantity.place.holding(""), remedy)
            priors[name] = value.prior
    return priors


class _Weighing(Search):
    """Adds up the probability of the parts that are proven to lie on either side of each level."""

    def __init__(
        self, problem: Problem, question: Question, tolerance: float, *options: Any
    ) -> None:
        super().__init__(problem, question, *options)
        self._tolerance = tolerance
        self._masses = np.zeros((*self.noise.shape, len(question.levels), 2))

    def settle(self, box: Box) -> None:
        super().settle(box)
        added = np.maximum(np.nextafter(self._masses + box.masses, 0), self._masses)
        self._masses = np.maximum(added, box.masses)

    def bounds(self) -> Floats:
        below, above = np.moveaxis(self._masses, -1, 0)
        return np.stack([below, np.minimum(np.nextafter(1 - above, 2), 1)], axis=-1)

    def needs(self, boxes: Sequence[Box]) -> list[float]:
        known = [box.masses[: self.rows].sum(axis=-1) for box in boxes]
        gaps = 1 - self._masses[: self.rows].sum(axis=-1) - sum(known)
        is_open = gaps > 0.999 * self._tolerance
        if not is_open.any():
            return [0.0] * len(boxes)
        # Where every split is finer than the tables, none adds anything.
        finest = 1 / (self.question.cumulative.shape[1] - 1)
        return [
            self._mass(box) - float(own[is_open].min()) - 1e-12
            if np.diff(box.sides).max(initial=0) > finest
            else 0.0
            for box, own in zip(boxes, known, strict=True)
        ]

    def _mass(self, box: Box) -> float:
        tables = self.question.cumulative
        grid = np.linspace(0, 1, tables.shape[1])
        pairs = zip(box.sides, tables, strict=True)
        return math.prod(
            float(np.diff(np.interp(side, grid, table[:, 0]))[0]) for side, table in pairs
        )
