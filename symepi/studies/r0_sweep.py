"""R0 at each point of a sweep."""

from __future__ import annotations

import copy
import math
import warnings

import numpy as np

from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext
from symepi.analysis.field import Mask, VectorField
from symepi.analysis.r0.disease_free import find_disease_free
from symepi.errors import ModelError, Place
from symepi.ir.evaluate import Evaluator
from symepi.language.system import Floats
from symepi.model.linearize import selection
from symepi.model.model import Model
from symepi.model.overrides import Overrides
from symepi.simulation.reproduction import reproduction_of

_NUMBERS_AT_ONCE = 2**20


class R0Sweep:
    """R0 is Rt at the disease-free state, which is sought anew only where it has moved."""

    def __init__(self, model: Model, time: float) -> None:
        self.time, self.dynamics = time, VectorField(model, time)
        try:
            with warnings.catch_warnings(action="ignore"):
                self.structure = AnalysisContext(model, time, math.inf).generation.structure
        except Unavailable as error:
            raise ModelError(error.cause, Place(("output",)), error.remedy) from None
        self.usual = find_disease_free(self.dynamics, self.structure, None)
        self.reproduction = reproduction_of(model, time)
        self._rates = Evaluator([flow.rate for flow in self.dynamics.network.flows])
        self._homes = selection(self.usual.homes, self.dynamics.size)

    def __call__(self, setting: Overrides) -> Floats:
        dynamics, runs = self.dynamics, setting.runs or 1
        size = dynamics.network.instance_count + dynamics.layout.parameter_count
        step = max(1, _NUMBERS_AT_ONCE // size)
        parts = (setting.part(first, min(step, runs - first)) for first in range(0, runs, step))
        return np.concatenate([self._of(*part.vectors(self.time)) for part in parts])

    def _of(self, p: Floats, x: Floats) -> Floats:
        layout, start = self.dynamics.layout, x @ self._homes
        states, is_found = start.copy(), self._is_steady(p, start)
        if self.usual.choice == "settled":
            is_usual = (start == self.dynamics.x0 @ self._homes).all(axis=1) & ~is_found
            is_usual &= self._is_steady(p, np.broadcast_to(self.usual.x, start.shape))
            states[is_usual], is_found = self.usual.x, is_found | is_usual
        for run in np.flatnonzero(~is_found):
            own = copy.copy(self.dynamics)
            own.p, own.x0 = p[run], x[run]
            try:
                states[run] = find_disease_free(own, self.structure, None).x
            except Unavailable as error:
                cause = f"at some drawn values, {error.cause}"
                raise ModelError(cause, Place(("output",)), "Narrow the ranges.") from None
        paths = {}
        for name in self.reproduction.needs:
            block, is_state = layout.blocks[name], name in layout.system.compartments
            paths[name] = np.zeros((len(p), 1, math.prod(layout.system.shape(name))))
            held = slice(None) if block.positions is None else block.positions
            paths[name][:, 0, held] = (states if is_state else p)[:, block.slots]
        return self.reproduction(p, paths, np.array([self.time]), len(p))[0][:, 0]

    @np.errstate(all="ignore")
    def _is_steady(self, p: Floats, x: Floats) -> Mask:
        network, changes = self.dynamics.network, self.dynamics.changes
        rates = np.empty((network.instance_count, len(p)))
        values = self._rates({"p": p.T, "x": x.T}, self.time)
        for flow, value in zip(network.flows, values, strict=True):
            rates[flow.first : flow.first + flow.domain.size] = value
        is_still = np.abs(changes @ rates) <= 1e-13 * (abs(changes) @ np.abs(rates))
        return np.asarray(is_still[self.dynamics.read].all(axis=0))
