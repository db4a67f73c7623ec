"""What fixed-step methods share."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.method import Record, positive_number
from symepi.errors import ModelError, Place, SymepiWarning
from symepi.language.system import Floats, Integers
from symepi.model.model import Model, start_of
from symepi.model.rounding import rounded_down
from symepi.model.switches import SwitchedRates
from symepi.ode.method import OdeMethod

Diagnosis = tuple[str, Place, str]

# Unless max_steps is given: the steps that breaks may add, and the most that a grid may have.
_SPARE_STEPS, _LONGEST_GRID = 5e6, 1e9


class FixedStep(OdeMethod):
    """A method on `kernels/ode/fixed.pyx.j2`. One that can go negative warns, and never clips."""

    defaults: ClassVar[Mapping[str, Any]] = {"step": None, "max_steps": None}
    _has_warned = False
    _latest: tuple[Floats, Floats] | None = None

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        super().__init__(record, model, dynamics, options)
        self.counts += () if record.positive else ("negative_steps",)

    @property
    def order(self) -> int | None:
        return self.record.order

    @property
    def ssp_coefficient(self) -> float:
        return math.inf if self.record.positive else 0.0

    @property
    def is_regular(self) -> bool | None:
        """Whether every fixed point is an equilibrium, whatever the model; None if not known."""
        return True

    def stability(self, z: Any) -> Any:
        """The multipliers of a step of x' = z x, less 1, for a scheme that is linear there."""
        raise NotImplementedError

    @property
    def step(self) -> float:
        if self.options["step"] is None:
            cause = f"the method {self.name} takes steps of a fixed size"
            raise ModelError(cause, Place(("step",)), "Give that size, as in step=0.1.")
        return self.positive("step", 1e-100, 1e100)

    def settings(self) -> dict[str, float]:
        most = self.options["max_steps"]
        most = 2 * _SPARE_STEPS if most is None else positive_number(most, "max_steps")
        return {"step": self.step, "max_steps": most}

    def settings_for(self, p: Floats, x: Floats, start: float, end: float) -> dict[str, float]:
        self._latest = p, x
        step = float(self.options["step"])
        steps = (end - start) / step
        if step < 1e-13 * abs(start):
            cause = f"a step of {step:g} is lost in the rounding of the time {start:g}"
            raise ModelError(cause, Place(("step",)), "Count time from nearer the start.")
        if not _SPARE_STEPS < steps < math.inf or self.options["max_steps"] is not None:
            return {}
        if steps > _LONGEST_GRID:
            cause = f"a run would take {steps:.3g} steps, past the limit of {_LONGEST_GRID:.0e}"
            raise ModelError(cause, Place(("step",)), "Use a larger step, or raise max_steps.")
        return {"max_steps": math.ceil(steps) + _SPARE_STEPS}

    def kept_words(self) -> int:
        return self.network.state_count + super().kept_words()

    def kept_slots(self) -> Integers:
        """The compartments that no reaction drains when they are empty."""
        network = self.network
        kept = np.zeros(network.compartment_count, dtype=bool)
        for name in network.system.compartments.keys() & network.signs.kept:
            kept[network.layout.blocks[name].slots] = True
        return np.flatnonzero(kept)

    def tables(self) -> dict[str, NDArray[Any]]:
        if self.record.positive:
            return {}
        counted = np.flatnonzero(start_of(self.model).never_negative)
        return super().tables() | {"watched": np.union1d(self.kept_slots(), counted)}

    def review(self, counts: Floats) -> None:
        if not (self.record.positive or self._has_warned) and counts[:, -1].any():
            self._has_warned = True
            runs = np.flatnonzero(counts[:, -1])
            which = f" in {len(runs)} of {len(counts)} runs" if len(counts) > 1 else ""
            message = f"{self.name} made a compartment negative{which} at step {self.step:g}"
            advice = self._advice(int(runs[0]), len(counts))
            warnings.warn(f"{message}; it was not clipped. {advice}", SymepiWarning, 4)

    def _model_of(self, run: int, runs: int) -> Model | None:
        """The model with one run's values, if they are at hand."""
        if self._latest is None or any(v.ndim > 1 and len(v) != runs for v in self._latest):
            return None
        p, x = (v[run] if v.ndim > 1 else v for v in self._latest)
        start, system = start_of(self.model), self.network.system
        changes: dict[str, dict[str, Floats]] = {"parameters": {}, "initial": {}}
        sections = zip(
            changes.values(),
            (system.parameters, system.compartments),
            (p, x),
            start.values(),
            strict=True,
        )
        for changed, names, values, own in sections:
            for name in names.keys() - start.layout.tables.keys():
                block = start.layout.blocks[name]
                if (values[block.slots] != own[block.slots]).any():
                    cells = np.zeros(math.prod(system.shape(name)))
                    cells[slice(None) if block.positions is None else block.positions] = values[
                        block.slots
                    ]
                    changed[name] = cells.reshape(system.shape(name)).tolist()
        return self.model.replace(**{key: values or None for key, values in changes.items()})

    def _advice(self, run: int, runs: int) -> str:
        from symepi.analysis.api import analyze

        others = "The methods nsfd, mprk22 and mprk43 are positive at every step."
        if not self.ssp_coefficient:
            return f"Its SSP coefficient is 0, so no step is guaranteed. {others}"
        try:
            model = self._model_of(run, runs)
            threshold = analyze(model or self.model).euler_threshold.from_start
        except ModelError as error:
            return f"No step is guaranteed, since {error.cause}."
        whose = "With the declared values" if not model else f"In run {run}" if runs > 1 else "Here"
        step, threshold = (rounded_down(x * threshold, 6) for x in (self.ssp_coefficient, 1))
        return (
            f"{whose}, steps up to {step:.6g} are guaranteed: the SSP "
            f"coefficient {self.ssp_coefficient:.4g} times Euler's threshold H = {threshold:.6g}. "
            f"{others}"
        )

    @np.errstate(all="ignore")
    def diagnose(self, status: int, p: Floats, x: Floats, time: float) -> Diagnosis | None:
        """A step has ended in something that is not finite."""
        from symepi.model.linearize import rates_at, stoichiometric_matrix

        network, remedy = self.network, "Use a smaller step, or the method auto or mprk43."
        rates = rates_at(network, p, x, time)
        if np.abs(x).max() < 1e15 or np.all(x >= 0):
            slope = stoichiometric_matrix(network) @ np.nan_to_num(rates)
            for lead in (0, self.step / 2, self.step):
                ahead = rates_at(network, p, x + lead * slope, time + lead) if lead else rates
                for instance in np.flatnonzero(~np.isfinite(ahead))[:1].tolist():
                    flow = next(f for f in network.flows if instance < f.first + f.domain.size)
                    cause = f"the rate of '{network.instance_name(instance)}' is not finite"
                    when = " within the step that starts" if lead else ""
                    return cause + when, flow.reaction.place, remedy if lead else ""
        return f"{self.name} with step {self.step:g} has blown up", Place(("step",)), remedy
