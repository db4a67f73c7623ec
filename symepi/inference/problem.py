"""What optimisers, samplers and pictures need of a Likelihood, whatever lies behind it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symepi.codegen.kernel import Call
from symepi.errors import ModelError, Place, SymepiError, listing
from symepi.inference.identify import Identifiability, identify_within
from symepi.inference.likelihood import Likelihood
from symepi.language.dates import Origin
from symepi.language.system import Floats
from symepi.model.model import Model, system_of
from symepi.model.placement import Placement
from symepi.model.uncertain import with_open_tables, with_values
from symepi.simulation.arguments import stream_key
from symepi.simulation.engine import Engine

# The share of `identify`'s work that a fit spends unasked: about a second.
_UNASKED_WORK = 100_000
_NUMBERS_AT_ONCE = 2**22


class Cells(NamedTuple):
    """The data, ordered as the pointwise terms. A group is a stratum, a condition, or empty."""

    observations: Any
    groups: Any
    times: Floats
    values: Floats
    origin: Origin


class Problem:
    """`entries` are the estimated values of `model`. Rows of them have a column for each."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.entries = likelihood, likelihood._entries
        self.gradient, self.pointwise = likelihood._term.gradient, likelihood.pointwise
        self.start = likelihood._start

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.likelihood,)

    @cached_property
    def model(self) -> Model:
        return with_open_tables(self.likelihood.model, [entry.name for entry in self.entries])

    def model_at(self, values: Floats) -> Model:
        return with_values(self.model, self.entries, values)

    def heights(self, rows: Floats) -> Floats:
        """If no row has a likelihood, the error says why the first has none."""
        heights: Floats = self.likelihood(rows)
        if not np.isfinite(heights).any():
            try:
                self.likelihood.check(rows[0])
            except SymepiError as error:
                others = f"None of {len(rows) - 1} other points does better." * (len(rows) > 1)
                error.remedy = f"{others} {error.remedy}".strip()
                raise
        return heights

    def identifiability(self) -> Identifiability | None:
        """From the observations that have data. None where the test does not apply, or is slow."""
        seen = list(dict.fromkeys(self.cells.observations.tolist()))
        labels = [entry.label for entry in self.entries]
        try:
            return identify_within(_UNASKED_WORK, self.model, labels, seen, self.start)
        except ModelError:
            return None

    @cached_property
    def cells(self) -> Cells:
        tables = self.likelihood._tables
        labels = [table.label(k).partition("[") for table in tables for k in range(len(table))]
        return Cells(
            np.array([name for name, _, _ in labels]),
            np.array([group.removesuffix("]") for _, _, group in labels]),
            np.concatenate([table.times[table.moments] for table in tables]),
            np.concatenate([table.values for table in tables]),
            system_of(self.model).origin,
        )

    def draw(self, rows: Floats, seed: int) -> Floats:
        """Simulated data [row, cell]."""
        *_, method, start, threads, options = self.likelihood._recipe
        placement, system = Placement(self.model, self.entries, start), system_of(self.model)
        drawn, first = np.empty((len(rows), len(self.cells.values))), 0
        for number, table in enumerate(self.likelihood._tables):
            engine = Engine(self.model, method, table.names, options)
            sizes = np.array([np.prod(system.shape(name), dtype=int) for name in table.names])
            columns = (np.cumsum(sizes) - sizes)[table.series] + table.entries
            count = max(
                _NUMBERS_AT_ONCE // (len(table.times) * sizes.sum() + len(placement.own)), 1
            )
            for run in range(0, len(rows), count):
                p, x = placement.vectors(rows[run : run + count])
                call = Call(
                    table.times, p, x, len(p), start, run, stream_key(seed, number), threads
                )
                values = engine.run(call).outcome.values[:, table.moments, columns]
                drawn[run : run + count, first : first + len(table)] = values
            first += len(table)
        return drawn


def problem_of(
    model: Any, data: Any, estimate: Any, threads: int | None, options: Mapping[str, Any]
) -> Problem:
    if not isinstance(model, Likelihood):
        if system_of(model) and data is None:
            raise ModelError("a fit needs data", Place(("data",)), "Give a CSV file or a table.")
        model = Likelihood(model, data, estimate=estimate, threads=threads, **options)
    elif given := [
        k for k, x in {"data": data, "estimate": estimate, **options}.items() if x is not None
    ]:
        cause = f"a Likelihood has its own settings, so {listing(given)} cannot be given with it"
        raise ModelError(cause, remedy="Give that when you make the Likelihood.")
    if not model.names:
        remedy = "Give some values a range or a prior, or name them in `estimate`."
        raise ModelError("there is nothing to estimate", remedy=remedy)
    problem: Problem = getattr(model, "_problem_class", Problem)(model)
    return problem
