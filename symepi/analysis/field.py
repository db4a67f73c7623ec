"""A model's vector field and its derivatives by numbers, frozen at one time, at any size."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator, states_read
from symepi.ir.factored import Factored
from symepi.ir.graph import Node
from symepi.language.system import Floats
from symepi.model.linearize import (
    factored_jacobian,
    rate_jacobian,
    selection,
    stoichiometric_matrix,
)
from symepi.model.model import Model, start_of, system_of
from symepi.model.network import Network

Mask = NDArray[np.bool_]

# Up to this many compartments, matrices are dense arrays.
DENSE = 200


class VectorField:
    """The rates at the parameters `p`, and the initial state `x0`."""

    def __init__(self, model: Model, time: float = 0.0) -> None:
        self.model, self.time = model, time
        self.system = system_of(model)
        self.start = start_of(model)
        self.layout = self.start.layout
        # Derivatives add nodes to a graph, so the kernels' own network is left alone.
        self.network = network = Network(self.layout)
        self.given: dict[str, Floats] = {}
        self.p, self.x0 = self.start.values(time)
        self.size = network.state_count
        self.is_dense = self.size <= DENSE and network.instance_count <= 20 * DENSE
        self.changes = stoichiometric_matrix(network)
        self._changes = self.changes.toarray() if self.is_dense else self.changes
        self._long_changes = self._changes.astype(np.longdouble)
        rates = [flow.rate for flow in network.flows]
        self._rates = Evaluator(rates)
        self._slopes = Evaluator(tangents(network.graph, rates, self._direction))
        # The reaction of each instance, as a position in the system's reactions.
        positions = {name: k for k, name in enumerate(self.system.reactions)}
        self.reaction_of = np.repeat(
            np.array([positions[flow.reaction.name] for flow in network.flows], dtype=int),
            [flow.domain.size for flow in network.flows],
        )
        sizes = [self.layout.blocks[name].size for name in self.system.compartments]
        self.compartment_of = np.repeat(np.arange(len(sizes)), sizes)

    def _direction(self, node: Node) -> Node | None:
        if node.op == "load" and node.data[0] == "x":
            return self.network.graph.load("v", node.data[1], node.domain)
        return None

    def varied(self, values: Mapping[str, Any]) -> VectorField:
        """The same model with other numbers for some parameters; what is tied to them follows."""
        other = copy.copy(self)
        other.given = self.given | {name: np.asarray(value) for name, value in values.items()}
        other.p, other.x0 = self.start.values(self.time, other.given)
        return other

    def value_of(self, parameter: str) -> Floats:
        return self.p[self.layout.blocks[parameter].slots]

    @cached_property
    def names(self) -> list[str]:
        return [e for name in self.system.compartments for e in self.system.entry_names(name)]

    def named(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.names, (x + 0.0).tolist(), strict=True))

    def entries(self, compartments: Iterable[str]) -> Mask:
        mask = np.zeros(self.size, dtype=bool)
        for name in compartments:
            mask[self.layout.blocks[name].slots] = True
        return mask

    @cached_property
    def read(self) -> Mask:
        """The compartments that some rate depends on."""
        return states_read([flow.rate for flow in self.network.flows], self.size)

    @cached_property
    def changed(self) -> Mask:
        return np.asarray(np.diff(self.changes.indptr) > 0)

    @np.errstate(all="ignore")
    def rates(self, x: Floats) -> Floats:
        """Each instance's rate. With a second axis, `x` holds many states."""
        p = self.p if x.ndim == 1 else self.p[:, None]
        return self._stacked(self._rates({"x": x, "p": p}, self.time), x.shape[1:])

    def _stacked(self, values: list[Any], cases: tuple[int, ...]) -> Floats:
        result = np.empty((self.network.instance_count, *cases))
        for flow, value in zip(self.network.flows, values, strict=True):
            result[flow.first : flow.first + flow.domain.size] = value
        return result

    @np.errstate(all="ignore")
    def field(self, x: Floats) -> Floats:
        return np.asarray(self._changes @ self.rates(x))

    @np.errstate(all="ignore")
    def conserving_field(self, x: Floats) -> Floats:
        """The field summed in extended precision, so that huge steps keep conserved totals."""
        return np.asarray(self._long_changes @ self.rates(x).astype(np.longdouble), dtype=float)

    @np.errstate(all="ignore")
    def rate_slopes(self, x: Floats) -> Any:
        """The derivative of each instance's rate by each compartment, dense or sparse."""
        if not self.is_dense:
            return rate_jacobian(self.network, self.p, x, self.time)
        slopes = self._dense_slopes(x)
        if not np.isnan(slopes).any() or x.all():
            return slopes
        # The slope of I/(1 + sqrt(I)) at 0 is 0 times infinity, and has a limit.
        near, nearer = map(self._dense_slopes, self.approaching(x, x == 0))
        limit = np.where(np.isclose(near, nearer, rtol=1e-12, atol=0), nearer, np.nan)
        limit[np.abs(nearer) < 1e-6 * np.abs(near)] = 0.0
        return np.where(np.isnan(slopes), limit, slopes)

    def approaching(self, x: Floats, empty: Mask) -> list[Floats]:
        """Two states ever nearer to one with these entries empty, from different directions."""
        shares = np.random.default_rng(0).uniform(0.5, 1.0, (2, self.size))
        return list(np.where(empty, shares * [[1e-75], [1e-150]], x))

    def _dense_slopes(self, x: Floats) -> Floats:
        arrays = {"v": np.eye(self.size), "x": x[:, None], "p": self.p[:, None]}
        return self._stacked(self._slopes(arrays, self.time), (self.size,))

    @np.errstate(all="ignore")
    def rate_bends(self, x: Floats, direction: Floats) -> Floats:
        """The second derivative of each instance's rate along a direction."""
        bends = Evaluator(tangents(self.network.graph, self._slopes.roots, self._direction))
        return self._stacked(bends({"v": direction, "x": x, "p": self.p}, self.time), ())

    def factored_slopes(self, x: Floats) -> Factored:
        """As `rate_slopes`, in a form that stays small however densely the strata are coupled."""
        if self.is_dense:
            return Factored(self.size, (), sparse.csr_array(self.rate_slopes(x)))
        return factored_jacobian(self.network, self.p, x, self.time)

    def jacobian(self, x: Floats, needed: Mask | None = None) -> Any:
        """In a large model, the columns that are not `needed` are left empty."""
        if self.is_dense or needed is None:
            # The sparse product keeps an infinite slope out of the rows that it does not touch.
            return self.changes @ self.rate_slopes(x)
        columns = np.flatnonzero(needed)
        slopes = self.factored_slopes(x).of_columns(columns).after(self.changes)
        return slopes.matrix() @ selection(columns, self.size)

    @np.errstate(all="ignore")
    def turnover(self, x: Floats, jacobian: Any = None) -> Floats:
        """The size of the terms that cancel in each equation at an equilibrium."""
        jacobian = self.jacobian(x, x != 0) if jacobian is None else jacobian
        gross = abs(self._changes) @ np.abs(self.rates(x))
        return np.asarray(gross + np.nan_to_num(abs(jacobian) @ np.abs(x), posinf=0.0))

    def is_steady(self, x: Floats, among: Mask, tolerance: float = 1e-9) -> bool:
        return bool((np.abs(self.field(x)) <= tolerance * self.turnover(x))[among].all())

    def typical_state(self) -> Floats:
        """A positive state of the initial state's size, with no two entries alike."""
        largest = float(np.abs(self.x0).max(initial=0.0)) or 1.0
        spread = np.random.default_rng(0).uniform(0.5, 1.0, self.size)
        return spread * np.where(self.x0 > 0, self.x0, 1e-3 * largest)


def dense(matrix: Any) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
