"""What symepi.extinction returns."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.analysis.algebra.symbolic import Formula
from symepi.analysis.claims import Unavailable
from symepi.codegen.method import positive_number, whole_number
from symepi.errors import ModelError, Place, SymepiWarning, listing, shorten
from symepi.language.system import Floats
from symepi.model.model import Model
from symepi.rare import dynamic_programming
from symepi.rare.action import Escape, least_action
from symepi.rare.hamiltonian import Hamiltonian, formula
from symepi.rare.importance_splitting import Probability
from symepi.rare.mean_time import MeanTime, Timing
from symepi.rare.process import Process
from symepi.rare.reaching import Sampling, reach
from symepi.simulation.dataset import labelled

if TYPE_CHECKING:
    import xarray

_LARGEST_LOG = math.log(np.finfo(float).max)
_DOUBTFUL_ACTION, _DOUBTFUL_COST = 1e-3, 0.02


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
        if not process.is_possible(point[None])[0]:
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
        # The path may set out at any time, so it has no dates.
        return labelled(
            replace(system, origin=None), names, values, {"time": times}, attributes, {}
        )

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
        return self._mean_time.note

    def probability(
        self,
        before: float,
        when: str | None = None,
        *,
        tolerance: float = 0.1,
        confidence: float = 0.95,
        effort: float = 1,
        seed: int | None = None,
        threads: int | None = None,
    ) -> Probability:
        """As `symepi.probability`, from `start`: of extinction, or of the condition `when`."""
        process, options = self._process, Sampling(tolerance, confidence, effort, seed, threads)
        size = process.size if process.scaled else None
        return reach(process.study, size, self._start, before, when, options)

    @property
    def outside_basin(self) -> str:
        """A condition for `probability`: past the plane that touches the basin at the saddle."""
        process, way = self._process, self._escape.exit
        if way.normal is None:
            remedy = "The basin reaches the disease-free boundary, so leaving it is extinction."
            raise Unavailable("the path ends at no saddle", remedy=remedy)
        system = process.dynamics.system
        entries = [
            name + (f"[{', '.join(map(repr, labels))}]" if labels else "")
            for name in system.compartments
            for labels in itertools.product(*(axis.labels for axis in system.axes(name)))
        ]
        terms = (f"{w:+.9g} * {entries[k]}" for w, k in zip(way.normal, process.free, strict=True))
        return f"{' '.join(terms).removeprefix('+')} < {way.normal @ way.point:.9g}"

    def cost(self, horizon: float, *, points: int | None = None) -> float:
        """The least cost of reaching the exit within a time, by dynamic programming."""
        return self._landscape(positive_number(horizon, "horizon", 1e-100), points).at_exit

    def landscape(
        self, horizon: float | None = None, *, points: int | None = None
    ) -> xarray.DataArray:
        """The least cost of reaching each state within a time, by default a long one.

        The grid has `points` along each of the one or two `coordinates`. Impossible states hold
        NaN. The attributes give the `cost` at the exit and its estimated `cost_error`.
        """
        import xarray

        dynamic_programming.require_plane(self._process)
        if horizon is None:
            horizon = dynamic_programming.long_horizon(self._process, self._escape)
        found = self._landscape(positive_number(horizon, "horizon", 1e-100), points)
        costs = np.where(np.isfinite(found.costs), np.maximum(found.costs, 0), np.nan)
        attributes = {"horizon": float(horizon), "cost": found.at_exit, "cost_error": found.error}
        axes = list(zip(self.coordinates, found.axes, strict=True))
        return xarray.DataArray(costs, axes, attrs=attributes)

    def __repr__(self) -> str:
        return f"<Extinction in {self.model!r}>"

    @cached_property
    def _shown(self) -> list[int]:
        return np.flatnonzero(self._process.kept).tolist()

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
        return Timing(self._process, self._start, lambda: self._escape).best()

    def _landscape(self, horizon: float, points: int | None) -> dynamic_programming.Landscape:
        process = self._process
        dynamic_programming.require_plane(process)
        count = (
            dynamic_programming.POINTS[process.dimension]
            if points is None
            else whole_number(points, "points", 15)
        )
        found = dynamic_programming.landscape(process, self._escape, horizon, count)
        if not found.error < _DOUBTFUL_COST * found.at_exit:
            message = (
                f"the grid is too coarse for the cost, {found.at_exit:.4g} ± {found.error:.2g}"
            )
            warnings.warn(f"{message}; ask for more points", SymepiWarning, stacklevel=3)
        return found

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


def process_of(extinction: Extinction) -> Process:
    """For the packages that present the result."""
    return extinction._process


def escape_of(extinction: Extinction) -> Escape:
    return extinction._escape
