"""`draws=` and `repeats=`: sweeps over a model's uncertain values, or over a posterior."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, listing
from symepi.language.system import Floats
from symepi.language.values import match_labels
from symepi.model.model import Model, start_of
from symepi.model.overrides import Overrides
from symepi.model.uncertain import UncertainValue, uncertain_values, with_open_tables
from symepi.simulation.arguments import check_memory, read_seed

_PLACE, _POSTERIOR = Place(("draws",)), Place(("parameters",))
_MOST_DRAWS, _MOST_DIMENSIONS = 2**30, 21201


@dataclass(frozen=True)
class Draws:
    """With a `count` of 0, nothing is drawn. `posterior` has each name's draws as a DataArray."""

    count: int = 0
    posterior: Mapping[str, Any] | None = None
    seed: int | None = None
    # Whether drawn initial values are rounded to whole people.
    is_whole: bool = False
    # The baseline's drawn values by label, as shares of their distributions.
    shares: Mapping[str, Floats] | None = None

    @classmethod
    def read(cls, draws: Any, parameters: Any) -> tuple[Draws, Any]:
        """From these arguments; and `parameters`, unless they are a posterior."""
        count = 0 if draws is None else whole_number(draws, "draws")
        if count > _MOST_DRAWS:
            raise ModelError(f"there are more than the limit of {_MOST_DRAWS:,} draws", _PLACE)
        if hasattr(parameters, "children") and "posterior" in parameters.children:
            parameters = parameters["posterior"]
        arrays = dict(getattr(parameters, "data_vars", {}))
        leads = {tuple(str(d).rstrip("_") for d in array.dims[:2]) for array in arrays.values()}
        if leads != {("chain", "draw")}:
            return cls(count), parameters
        held = math.prod(next(iter(arrays.values())).shape[:2])
        if count > held or not held:
            raise ModelError(f"the posterior has only {held:,} draws", _PLACE, "Leave out draws.")
        return cls(count or held, {str(name): array for name, array in arrays.items()}), None

    def opened(self, model: Model) -> Model:
        return with_open_tables(model, list(self.posterior)) if self.posterior else model

    def seeded(self, seed: Any, is_whole: bool) -> Draws:
        return replace(self, seed=read_seed(seed, "", True), is_whole=is_whole)

    def applied(self, setting: Overrides, start: float) -> tuple[Draws, Overrides]:
        """A name that the call sets is not drawn."""
        if setting.runs is not None:
            cause = f"draws cannot stand beside the sweep of {listing(setting.swept)}"
            raise ModelError(cause, _PLACE, "Make each value of the sweep a scenario.")
        if self.posterior:
            names = [name for name in self.posterior if name not in setting.given]
            rows = {name: self._posterior_rows(setting.model, name) for name in names}
            return self, with_rows(setting, rows, self.count, self.is_whole)
        entries = [
            each for each in uncertain_values(setting.model) if each.name not in setting.given
        ]
        if not entries:
            return self, replace(setting, runs=self.count)
        check_memory(4 * self.count * len(entries), "Ask for fewer draws.")
        assert self.seed is not None
        shares = sobol_points(self.count, len(entries), self.seed)
        own = replace(self, shares={e.label: s for e, s in zip(entries, shares.T, strict=True)})
        return own, with_values(setting, entries, quantiles(entries, shares), start, self.is_whole)

    def values(self, entries: Sequence[UncertainValue]) -> Floats:
        """For a scenario's own ranges and priors, at the ranks of the baseline's draws."""

        def share(label: str) -> Floats:
            if self.shares and label in self.shares:
                return self.shares[label]
            key = hashlib.sha256(f"{self.seed} {label}".encode()).digest()
            return np.random.default_rng(list(key)).random(self.count)

        return quantiles(entries, np.column_stack([share(each.label) for each in entries]))

    def _posterior_rows(self, model: Model, name: str) -> Floats:
        layout, place = start_of(model).layout, _POSTERIOR.within(name)
        assert self.posterior
        if name not in layout.blocks:
            cause = f"the posterior has '{name}', which is no value of this model"
            raise ModelError(
                cause, _POSTERIOR, "Use the model that was sampled, or drop that name."
            )
        array, axes, table = self.posterior[name], layout.system.axes(name), layout.tables.get(name)
        shape = (*(() if table is None else table.times.shape), *map(len, axes))
        knots = array.coords.get(array.dims[2]) if table and array.ndim > 2 else None
        has_other_knots = table and knots is not None and not np.array_equal(knots, table.times)
        if array.shape[2:] != shape or has_other_knots:
            raise ModelError("the posterior has other strata or times than the model", place)
        cells = np.asarray(array.values, dtype=float)
        for axis, stratum in enumerate(axes, array.ndim - len(axes)):
            if (labels := array.coords.get(array.dims[axis])) is not None:
                order = np.argsort(match_labels(labels.values.tolist(), stratum, place))
                cells = cells.take(order, axis)
        # Evenly spaced through the chains, which keeps the draws as independent as can be.
        held = math.prod(array.shape[:2])
        rows = cells.reshape(held, -1)[np.arange(self.count) * held // self.count]
        positions = layout.blocks[name].positions
        return np.asarray(rows if positions is None else rows[:, positions])


def sobol_points(count: int, dimensions: int, seed: int) -> Floats:
    """The first points of a scrambled Sobol sequence, strictly between 0 and 1."""
    from scipy.stats import qmc

    if dimensions > _MOST_DIMENSIONS:
        raise ModelError(f"Sobol's sequence has at most {_MOST_DIMENSIONS:,} dimensions", _PLACE)
    sequence = qmc.Sobol(dimensions, seed=np.random.default_rng(seed))
    # Drawn in two parts, since SciPy warns of a first count that is no power of two.
    points: Floats = np.vstack([sequence.random(1), sequence.random(count - 1)])
    return points + 2.0**-31


def quantiles(entries: Sequence[UncertainValue], shares: Floats) -> Floats:
    priors = [each.prior for each in entries if each.prior]
    return np.column_stack([p.quantile(s) for p, s in zip(priors, shares.T, strict=True)])


def with_values(
    setting: Overrides,
    entries: Sequence[UncertainValue],
    values: Floats,
    time: float,
    is_whole: bool = False,
) -> Overrides:
    """The sweep over `values[run, entry]`. A name's other entries keep following their formulas."""
    start, count = start_of(setting.model), len(values)
    layout = start.layout
    columns: dict[str, list[int]] = {}
    for column, each in enumerate(entries):
        columns.setdefault(each.name, []).append(column)
    for name in filter(columns.__contains__, layout.order):
        block, own = layout.knots.get(name) or layout.blocks[name], columns[name]
        rows = np.empty((count, block.size))
        if len(own) < block.size:
            vectors = setting.vectors(time) if name in start.tied else start.values(time)
            rows[:] = vectors[name in layout.system.compartments][..., block.slots]
        rows[:, [entries[column].position for column in own]] = values[:, own]
        setting = with_rows(setting, {name: rows}, count, is_whole)
    return setting


def with_rows(
    setting: Overrides, rows: Mapping[str, Floats], count: int, is_whole: bool = False
) -> Overrides:
    """With further swept names, each given as its slots [run, slot]."""
    layout, given, swept = start_of(setting.model).layout, dict(setting.given), dict(setting.swept)
    for name, slots in rows.items():
        given[name] = np.round(slots) if is_whole and name in layout.system.compartments else slots
        is_single = not layout.system.shape(name) and name not in layout.tables
        swept[name] = given[name][:, 0] if is_single else given[name]
    return Overrides(setting.model, given, swept, count)


def repeated(setting: Overrides, repeats: int, first: int, count: int) -> Overrides:
    """The setting of `count` runs from `first` on, where each row serves `repeats` of them."""
    if repeats == 1 or setting.runs is None:
        return setting.part(first, count)
    rows = np.arange(first, first + count) // repeats
    given = {n: v[rows] if n in setting.swept else v for n, v in setting.given.items()}
    return Overrides(setting.model, given, {n: v[rows] for n, v in setting.swept.items()}, count)
