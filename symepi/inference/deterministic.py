"""The likelihood of one table of data under the differential equations, and its gradient."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from symepi.codegen.kernel import COUNTS, STATUS, Call, Outcome
from symepi.codegen.tables import Tables, integers
from symepi.errors import ModelError, SymepiError
from symepi.inference.adjoint import PAIRS, Adjoint
from symepi.inference.data import Data
from symepi.inference.kernels import ScoringEngine
from symepi.language.distributions import FAMILIES
from symepi.language.system import Floats, Integers
from symepi.model.model import Model
from symepi.model.placement import Placement
from symepi.model.uncertain import UncertainValue, with_values
from symepi.ode.method import AdaptiveMethod, ExplicitMethod
from symepi.ode.variational import VariationalNetwork
from symepi.simulation.failures import explain
from symepi.simulation.methods import dynamics_of

# A transformed scale may bring a value back this far past its bound.
_BOUND_SLACK = 1e-12
_NUMBERS_AT_ONCE = 2**22
# The adjoint costs about five solves. A forward direction costs two or three, but those of a small
# model share its lanes, and it has a quicker method than the adjoint's.
FEWEST_FOR_ADJOINT = {True: 13, False: 3}
# Differences: their relative width, and the tolerance of their runs.
_WIDTH, _TIGHT = 2e-5, 1e-13


class Deterministic:
    """Its methods take one row of values, or rows, as contiguous floats. Threads may share it."""

    def __init__(
        self,
        model: Model,
        entries: Sequence[UncertainValue],
        data: Data,
        method: Any,
        start: float,
        threads: int | None,
        options: Mapping[str, Any],
    ) -> None:
        self.model, self.entries, self.data = model, entries, data
        self.method, self.start, self.threads, self.options = method, start, threads, options
        self.placement = placement = Placement(model, entries, start)
        ends = np.array([[each.low for each in entries], [each.high for each in entries]])
        self.bounds = ends + np.array([[-_BOUND_SLACK], [_BOUND_SLACK]]) * np.abs(ends)
        self.tables: Tables = {
            "cells": integers(data.cells),
            "data": data.values,
            "data_times": data.times,
            "bounds": self.bounds.ravel(),
            "value_slots": placement.slots,
            "tied_slots": placement.tied,
            "start_sizes": integers([placement.cut, len(placement.own) - placement.cut]),
        }
        self.engine = self._engine("value")
        for event in [event for event in data.system.events if event.random_ties][1:2]:
            cause = f"the event '{event.name}' breaks ties at random, which has no likelihood"
            raise ModelError(cause, event.place.holding(""), "Give distinct priorities instead.")
        self._is_adaptive = isinstance(self.engine.method, AdaptiveMethod)
        self._own = None if len(placement.tied) else placement.own.data

    def _engine(self, kind: str, tables: Tables | None = None, **options: Any) -> ScoringEngine:
        problem = (kind, self.tables | (tables or {}), self.start)
        outputs, options = self.data.outputs, {**self.options, **options}
        return ScoringEngine(self.model, self.method, outputs, options, *problem)

    def value(self, values: Floats) -> float:
        if not self._is_adaptive:
            return float(self.pointwise(values[None]).sum())
        found = self.engine.evaluate(self._own or self.placement.tie(values, False), values, None)
        return -math.inf if found is None else found

    def pointwise(self, rows: Floats) -> Floats:
        """[row, cell]"""
        terms = np.empty((len(rows), len(self.data)))
        size = len(self.data.times) * len(self.engine.network.output_states)
        count = max(_NUMBERS_AT_ONCE // (size + len(self.placement.own)), 1)
        for first in range(0, len(rows), count):
            some = slice(first, first + count)
            self._score(self._outputs(self.engine, rows[some]), terms[some], None)
        return terms

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        gradient = np.empty(len(values))
        solvers, shifting = self._plan
        if solvers:
            own = self._own or self.placement.tie(values, True)
            for solver in solvers:
                value = solver(own, values, gradient)
                if value == -math.inf:
                    break
                if value is not None:
                    if shifting is not None:
                        gradient[shifting] = self._differences(values, shifting)
                    if math.isfinite(sum(gradient.tolist())):
                        return value, gradient
        # A derivative may fail to exist where the solution does, as at the foot of a root.
        if (value := self.value(values)) == -math.inf:
            return value, np.full(len(values), math.nan)
        return value, self._differences(values, np.arange(len(values)))

    @cached_property
    def _plan(self) -> tuple[list[Any], Integers | None]:
        """The ways to a gradient in the order to try them, and the values that they leave out."""
        if not self._is_adaptive:
            return [], None
        is_shifting = self._shift_jumps()
        smooth = np.flatnonzero(~is_shifting)
        if not len(smooth):
            return [], None
        forward = cache(lambda: self._engine("forward", {"directions": smooth}))
        solvers: list[Any]
        if self._prefers_adjoint(len(smooth)):
            solvers = [self._adjoint().evaluate, lambda *call: forward().evaluate(*call)]
        else:
            solvers = [forward().evaluate]
        return solvers, np.flatnonzero(is_shifting) if is_shifting.any() else None

    def _prefers_adjoint(self, count: int) -> bool:
        network, method = self.engine.network, self.engine.method
        is_replayed = not any(event.reads_at_trigger for event in network.system.events)
        is_pair = self.engine.is_auto or method.name in PAIRS
        return is_replayed and is_pair and count >= FEWEST_FOR_ADJOINT[network.layout.unrolled]

    def _adjoint(self) -> Adjoint:
        method, moved = self.engine.method, self.placement.moved[: self.placement.cut]
        assert isinstance(method, ExplicitMethod)
        name = method.name if method.name in PAIRS else "dop853"
        recipe = (self.model, name, self.data.outputs, self.engine.options)
        return Adjoint(*recipe, moved, method.stiff_steps, self.tables, self.start)

    def _shift_jumps(self) -> Any:
        """Which values move the time of a jump, which the variational equations leave out."""
        network = dynamics_of(self.model, self.data.outputs, variational=True).network
        assert isinstance(network, VariationalNetwork)
        found = np.full(len(self.entries), network.state_moves_jumps)
        names, timing = np.array([each.name for each in self.entries]), network.timing_slots
        for name in dict.fromkeys(names.tolist()) if timing.any() else ():
            moved = self.placement.reach(self.placement.slots[names == name])
            found[names == name] |= (moved[: len(timing)] & timing).any()
        return found

    def _call(self, rows: Floats) -> Call:
        p, x = self.placement.vectors(rows)
        return Call(self.data.times, p, x, len(rows), self.start, threads=self.threads)

    def _run(self, engine: ScoringEngine, rows: Floats) -> Outcome:
        outcome = engine.run(self._call(rows)).outcome
        engine.method.review(outcome.report[:, COUNTS:])
        return outcome

    def _outputs(self, engine: ScoringEngine, rows: Floats) -> Floats:
        """[row, time, output]; NaN throughout for a row that fails, or lies out of bounds."""
        is_inside = ((self.bounds[0] <= rows) & (rows <= self.bounds[1])).all(axis=1)
        is_inside &= np.isfinite(rows).all(axis=1)
        shape = (len(rows), len(self.data.times), len(engine.network.output_states))
        outputs, inside = np.full(shape, math.nan), np.flatnonzero(is_inside)
        for some in inside[:, None] if engine.method.reads_values else [inside][: len(inside)]:
            try:
                own = self._engine_at(rows[some[0]]) if engine.method.reads_values else engine
            except ModelError:
                continue
            outcome = self._run(own, rows[some])
            is_done = outcome.report[:, STATUS] == 0
            outputs[some[is_done]] = outcome.values[is_done]
        return outputs

    def _engine_at(self, values: Floats) -> ScoringEngine:
        """For a scheme that derives its coefficients from the model's values."""
        model = with_values(self.model, self.entries, values)
        problem = ("value", self.tables, self.start)
        return ScoringEngine(model, self.method, self.data.outputs, self.options, *problem)

    def _score(self, outputs: Floats, terms: Floats, weights: Floats | None) -> None:
        kernel = self.engine.kernel(len(outputs))
        kernel.module.score_runs(outputs, *kernel.arrays, terms, weights)

    @cached_property
    def _tight(self) -> ScoringEngine:
        if not self._is_adaptive:
            return self.engine
        settings = self.engine.kernel(1).settings
        least = max(_TIGHT * 1e-3 * np.abs(self.placement.own[self.placement.cut :]).max(), 1e-20)
        return self._engine(
            "value", rtol=min(_TIGHT, settings["rtol"]), atol=min(least, settings["atol"])
        )

    @np.errstate(all="ignore")
    def _differences(self, values: Floats, chosen: Integers) -> Floats:
        """Of the outputs, which are smoother than the density. Where a jump or a bound lies on one
        side of a value, the other side counts alone."""
        low, high = self.bounds[:, chosen]
        spans = np.where((low <= 0) & (high - low < math.inf), high - low, 0)
        sizes = np.maximum(np.abs(values[chosen]), 1e-3 * spans)
        widths = np.minimum(_WIDTH * np.where(sizes > 0, sizes, 1), (high - low) / 8)
        rows = np.tile(values, (len(chosen), 4, 1))
        rows[np.arange(len(chosen)), :, chosen] += widths[:, None] * [-2, -1, 1, 2]
        middle = self._outputs(self._tight, values[None])
        weights = np.zeros_like(middle)
        self._score(middle, np.empty(len(self.data)), weights)
        is_read, slopes = weights[0] != 0, []
        count = max(_NUMBERS_AT_ONCE // (4 * middle.size), 1)
        for first in range(0, len(chosen), count):
            outputs = self._outputs(
                self._tight, rows[first : first + count].reshape(-1, len(values))
            )
            rises = (outputs - middle)[:, is_read].reshape(len(outputs) // 4, 4, -1)
            slopes.append(_slope(*rises.swapaxes(0, 1)) @ weights[0][is_read])
        return np.concatenate(slopes) / widths  # type: ignore[no-any-return]

    def trouble(self, values: Floats) -> SymepiError | None:
        """Why the value is minus infinity, if it is."""
        call = self._call(values[None])
        outcome = self.engine.run(call).outcome
        if outcome.failure is not None:
            return explain(self.engine.method, call, outcome)
        terms = np.empty(len(self.data))
        self._score(outcome.values, terms, None)
        for cell in np.flatnonzero(terms == -math.inf)[:1].tolist():
            family, moment, first, stride, count = self.data.cells[cell]
            name, found = list(FAMILIES)[family], outcome.values[0, moment, first::stride][:count]
            pairs = zip(FAMILIES[name].arguments, found, strict=True)
            law = f"{name}({', '.join(f'{key} = {value:.6g}' for key, value in pairs)})"
            return self.data.error(cell, f"which {law} cannot give")
        return None


def _slope(far_left: Floats, left: Floats, right: Floats, far_right: Floats) -> Floats:
    """From the rises at -2, -1, 1 and 2: the central formula, or else that of the smoother side."""
    bends = [
        np.nan_to_num(np.abs(far - 2 * near), nan=math.inf, posinf=math.inf)
        for far, near in ((far_left, left), (far_right, right))
    ]
    from_left, from_right = far_left / 2 - 2 * left, 2 * right - far_right / 2
    is_smooth = np.abs(from_left - from_right) <= 1e-5 * np.abs(from_left + from_right)
    central = (8 * (right - left) - (far_right - far_left)) / 12
    return np.where(is_smooth, central, np.where(bends[0] < bends[1], from_left, from_right))
