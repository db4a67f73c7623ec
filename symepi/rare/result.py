"""What symepi.extinction returns."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.analysis.symbolic import Formula
from symepi.errors import ModelError, Place, SymepiWarning, listing, shorten
from symepi.model.model import Model
from symepi.model.system import Floats
from symepi.rare.action import Escape, least_action
from symepi.rare.hamiltonian import Hamiltonian, formula
from symepi.rare.mean_time import MeanTime, mean_time
from symepi.rare.process import Process
from symepi.simulation.dataset import labelled

if TYPE_CHECKING:
    import xarray

_LARGEST_LOG = math.log(np.finfo(float).max)
_DOUBTFUL_ACTION = 1e-3


class Extinction:
    """Made by `symepi.extinction`. A part that does not apply raises a ModelError that says why."""

    def __init__(self, process: Process, from_initial: bool, tolerance: float) -> None:
        self._process, self._from_initial, self._tolerance = process, from_initial, tolerance

    @property
    def model(self) -> Model:
        return self._process.study.model

    @property
    def size(self) -> float:
        """The population that the model's fractions refer to; 1 for a model in counts."""
        return self._process.size

    @property
    def infected(self) -> tuple[str, ...]:
        return self._process.study.structure.infected

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The compartments that bear on the infection, less one for each conservation law."""
        return tuple(self._process.names)

    @property
    def endemic(self) -> dict[str, float]:
        process = self._process
        return {process.dynamics.names[k]: float(process.state[k]) for k in self._shown}

    @property
    def start(self) -> dict[str, int]:
        """The individuals from which times and probabilities count."""
        return {self._process.dynamics.names[k]: int(self._start[k]) for k in self._shown}

    @cached_property
    def hamiltonian(self) -> Formula:
        """In the `coordinates` and their momenta: that of `I` is the symbol `p_I`."""
        return formula(self._process)

    def local_cost(self, state: Mapping[str, float], velocity: Mapping[str, float]) -> float:
        """The Hamiltonian's Legendre transform. Both arguments name each of the `coordinates`."""
        point, speed = self._vector(state, "state"), self._vector(velocity, "velocity")
        process = self._process
        if not (
            (process.lift(point)[process.kept] >= -1e-12).all()
            and (process.rates(point) >= -1e-12).all()
        ):
            raise ModelError("a compartment or a rate is negative here", Place(("state",)))
        return Hamiltonian(process).local_cost(point, speed)

    @property
    def action(self) -> float:
        """The quasipotential at the exit: the logarithm of the mean time grows as size * action."""
        return self._escape.action

    @property
    def action_error(self) -> float:
        """An estimate of the action's absolute error, from its change under refinement."""
        return self._escape.error

    @property
    def exit(self) -> str:
        """Where the path ends: "disease-free boundary" or "saddle"."""
        return "disease-free boundary" if self._escape.exit.normal is None else "saddle"

    @property
    def path(self) -> xarray.Dataset:
        """The most likely way out, over `time`: a variable for each compartment in play."""
        process = self._process
        times, points = self._escape.samples()
        states, system = np.maximum(process.lift(points), 0), process.dynamics.system
        blocks = process.dynamics.layout.blocks
        names = [n for n in system.compartments if process.kept[blocks[n].slots].any()]
        states[:, ~process.kept & (process.state > 0)] = np.nan
        values = np.hstack([states[:, blocks[name].slots] for name in names])
        attributes = {"action": self.action, "action_error": self.action_error, "exit": self.exit}
        return labelled(system, names, values, {"time": times}, attributes, {})

    @property
    def mean_time(self) -> float:
        """Until no one is infected. Infinite past 1e308, where `log_mean_time` still serves."""
        log = self._logged_time(3)
        if log > _LARGEST_LOG:
            message = f"the mean time, 10**{log / math.log(10):.6g}, overflows; use log_mean_time"
            warnings.warn(message, SymepiWarning, stacklevel=2)
            return math.inf
        return math.exp(log)

    @property
    def log_mean_time(self) -> float:
        """The natural logarithm."""
        return self._logged_time(3)

    @property
    def mean_time_method(self) -> str:
        """One of: master equation, simulation, splitting, asymptotic law, order of magnitude."""
        return self._mean_time.method

    @property
    def mean_time_error(self) -> float:
        """The estimated error of `log_mean_time`: while small, the relative error of `mean_time`.

        After sampling it is the half-width of a 95% interval. For an order of magnitude it is inf.
        """
        return self._mean_time.error

    @property
    def mean_time_note(self) -> str:
        """The method and its accuracy, in words."""
        return self._mean_time.detail

    def __repr__(self) -> str:
        return f"<Extinction in {self.model!r}>"

    @cached_property
    def _shown(self) -> list[int]:
        return np.flatnonzero(self._process.kept).tolist()  # type: ignore[no-any-return]

    @cached_property
    def _start(self) -> Floats:
        process = self._process
        if not self._from_initial:
            return process.endemic_counts(process.size)
        counts = process.initial_counts(process.size)
        if not counts[process.is_infected].any():
            raise ModelError("no one is infected in the initial state", Place(("origin",)))
        return counts

    @cached_property
    def _escape(self) -> Escape:
        escape = least_action(self._process, self._tolerance)
        if escape.error > max(_DOUBTFUL_ACTION, 10 * self._tolerance) * escape.action:
            message = f"the action has not converged: {escape.action:.6g} ± {escape.error:.2g}"
            warnings.warn(message, SymepiWarning, stacklevel=4)
        return escape

    @cached_property
    def _mean_time(self) -> MeanTime:
        return mean_time(self._process, self._start, lambda: self._escape)

    def _logged_time(self, stacklevel: int) -> float:
        if self._mean_time.error > 1:
            warnings.warn(
                f"the mean time is rough: {self.mean_time_note}",
                SymepiWarning,
                stacklevel=stacklevel,
            )
        return self._mean_time.log

    def _vector(self, values: Any, argument: str) -> Floats:
        names, place = self.coordinates, Place((argument,))
        if not isinstance(values, Mapping) or set(values) != set(names):
            raise ModelError(
                f"expected a mapping with a number for each of {listing(names)}", place
            )
        try:
            vector = np.array([float(values[name]) for name in names])
        except (TypeError, ValueError, OverflowError):
            vector = np.array([np.nan])
        if not np.isfinite(vector).all():
            raise ModelError(f"expected finite numbers, not {shorten(repr(values))}", place)
        return vector
