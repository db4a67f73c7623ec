"""The gradient by many values at once: the steps of a Runge-Kutta pair, differentiated in reverse.

See Sandu, "On the properties of Runge-Kutta discrete adjoints".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import ALONG_STRATA
from symepi.codegen.state import set_slots
from symepi.codegen.tables import Tables, integers
from symepi.inference.kernels import ScoringKernel
from symepi.ir.adjoint import Weight, plain_slot, pulled_back
from symepi.ir.axes import Slice, row_major
from symepi.ir.evaluate import positions_of, reach_of
from symepi.ir.graph import SCALAR, STATE, TIME, Domain, Node, Slot, Store, Table, fingerprint
from symepi.language.system import Floats
from symepi.model.model import Model, start_of
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates
from symepi.ode.method import VectorFunction
from symepi.ode.pair import EmbeddedPair
from symepi.simulation.methods import RECORDS

PAIRS = ("tsit5", "dop853")


class _Reversed(EmbeddedPair):
    """Adds the transposes of a model's functions. Each takes weights `w` on its results, and adds
    to the weights `dx` on the state and `dp` on the parameters.

    The rates stop at what holds between breaks, and collect its weights in `sums`. Those are
    carried on to the parameters once for each break.
    """

    def transpose(self, moved: NDArray[np.bool_]) -> None:
        """By the state, and by the slots of `p` that have `moved`."""
        self._moved = moved.copy()
        self._moved[set_slots(self.network)] = True
        self.sum_count = 0
        changes = self.dynamics.net_change("dx", self.dynamics.rates)
        found = self._pulled(changes, lambda node: not node.depends & (STATE | TIME))
        rates, held = self._state_stores([w for w in found if w.node.depends & STATE]), []
        for node, weight, domain in (w for w in found if not w.node.depends & STATE):
            total = self.graph.load("sums", slot := self._new_sums(domain), domain)
            rates.append(Store("sums", slot, total + weight, domain))
            held.append(Weight(node, total, domain))
        # A dense domain's stores share one loop, and whatever adds comes after what sets.
        self._rates = sorted(
            rates, key=lambda s: (s.accumulate and not s.domain.shape, s.domain.id)
        )
        self._constants = _added(pulled_back(self.graph, held, self._is_input))
        self._outputs = _added(self._pulled(self.network.observed))
        self._events = [_added(self._pulled(event.values)) for event in self.network.triggers]

    def _is_input(self, load: Node) -> bool:
        array, slot = load.data
        return bool(array == "x" or (array == "p" and np.any(self._moved[reach_of(slot)])))

    def _pulled(self, stores: Sequence[Store], *is_end: Any) -> list[Weight]:
        seeds = (Weight(s.node, self.graph.load("w", s.slot, s.domain), s.domain) for s in stores)
        return pulled_back(self.graph, seeds, self._is_input, *is_end)

    def _state_stores(self, weights: Sequence[Weight]) -> list[Store]:
        """The first contiguous store to each part of the cleared array need not add to it."""
        is_taken, stores = np.zeros(self.network.state_count, dtype=bool), []
        for store in sorted(_added(weights), key=lambda store: -store.domain.size):
            is_whole = isinstance(store.slot, Table) and store.slot.is_contiguous
            if is_whole and not is_taken[positions_of(store.slot)].any():
                is_taken[positions_of(store.slot)] = True
                store = replace(store, accumulate=False)
            stores.append(store)
        return stores

    def _new_sums(self, domain: Domain) -> Slot:
        first = self.sum_count
        self.sum_count += domain.size
        if self.network.layout.unrolled:
            return first
        if domain.shape:
            return self.graph.table(Slice(domain.shape, first, row_major(domain.shape)))
        return self.graph.table(first + np.arange(domain.size))

    def lanes(self, runs: int) -> int:
        return 1 if self.network.layout.unrolled else ALONG_STRATA

    def variant(self) -> object:
        stores = fingerprint(self._rates, self._constants, self._outputs, self._events)
        return super().variant(), stores, len(self.graph.tables)

    def tables(self) -> dict[str, NDArray[Any]]:
        layout = self.network.layout
        varying = [np.arange(layout.parameter_count)[layout.blocks[n].slots] for n in layout.tables]
        varying += [
            first + np.arange(layout.blocks[n].size + 1) for n, first in layout.slopes.items()
        ]
        return super().tables() | {
            "varying_slots": np.concatenate([set_slots(self.network), *varying]),
            "adjoint_sizes": integers([self.sum_count, self.held.switch_count if self.held else 0]),
        }

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        context = super().lower(lowering)
        arguments = {"t": "value", "x": "input", "w": "input", "dx": "output", "sums": "output"}
        body = lowering.in_lanes(self._rates)
        context["vector_functions"].append(VectorFunction("reverse_rates", body, arguments, True))
        return context | {
            "reverse_constants": lowering.in_doubles(self._constants, hoist=False),
            "reverse_outputs": lowering.in_doubles(self._outputs, hoist=False),
            "reverse_events": [lowering.in_doubles(own, hoist=False) for own in self._events],
            "dense_weights": _dense_weights(self.name, context).tolist(),
        }


def _added(weights: Sequence[Weight]) -> list[Store]:
    stores = [
        Store("d" + load.data[0], plain_slot(load), weight, domain, accumulate=True)
        for load, weight, domain in weights
    ]
    return sorted(stores, key=lambda store: (store.domain is SCALAR, store.domain.id))


def _dense_weights(name: str, pair: Mapping[str, Any]) -> Floats:
    """Each stage's weight in the mean slope up to a share of the step, by rising powers of it."""
    if name == "tsit5":
        return np.array(pair["interpolant"])
    stages, last = np.eye(len(pair["nodes"])), pair["last"]
    rise = np.dot(pair["rows"][last], stages[:last])
    terms = [rise, stages[0] - rise, 2 * rise - stages[0] - stages[last], *pair["interpolant"]]
    weights = np.zeros((len(stages), len(terms)))
    factor: Any = np.ones(1)
    for k, term in enumerate(terms):
        weights[:, : k + 1] += np.outer(term, factor)
        factor = polynomial.polymul(factor, [0, 1] if k % 2 else [1, -1])
    return weights


class Adjoint(ScoringKernel):
    """`moved` marks the slots of `p` that the estimated values move."""

    def __init__(
        self,
        model: Model,
        name: str,
        outputs: list[str],
        options: Mapping[str, Any],
        moved: NDArray[np.bool_],
        stiff_steps: float,
        tables: Tables,
        start: float,
    ) -> None:
        # The transposes add to the graph, which other kernels therefore cannot share.
        dynamics = SwitchedRates(Network(start_of(model).layout, outputs, for_slopes=True))
        family = type(name, (_Reversed, RECORDS[name].family), {})
        method = family(RECORDS[name], model, dynamics, options)
        method.stiff_steps = stiff_steps
        method.transpose(moved)
        super().__init__(method, method.lanes(1), "adjoint", tables, start)

    def context(self, shared: dict[str, Any]) -> dict[str, Any]:
        """Whatever the run passes through leaves its record on the tape."""
        events = enumerate(shared["event_values"])
        return shared | {
            "constants": shared["constants"] + "\ntape_break(m)",
            "observe": shared["observe"] + "\ntape_output(t, x)",
            "event_values": [f"{body}\ntape_event(m, t, x, {k})" for k, body in events],
        }

    def evaluate(self, own: Any, values: Floats, gradient: Floats) -> float | None:
        found = self.module.log_likelihood(own, values, *self.arrays, gradient)
        return None if type(found) is int else found
