"""The Metzler splitting as a kernel holds it: a list of entries, each from a source to a target."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.errors import Place
from symepi.ir.evaluate import Evaluator, positions_of
from symepi.ir.graph import Node, Slot, Store, fingerprint, reachable
from symepi.language.system import Floats, Integers
from symepi.model.branches import HeldRates, has_switches
from symepi.model.metzler import Part, split
from symepi.model.model import Model, memoized
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates
from symepi.model.variants import restored_amounts
from symepi.ode.dry_sources import guards_of_sources
from symepi.ode.fixed import Diagnosis


class _Term(NamedTuple):
    """What one part adds to entries, for each instance of its flow."""

    part: int
    amount: Fraction
    sources: Integers
    targets: Integers
    is_count: bool


class Transfers:
    """Entry e moves its coefficient times x[sources[e]] to targets[e], in the splitting's weights.

    The slot after the states is the outside, and holds 1. The first `moves` entries, ascending by
    source, move something; the others feed the counters of flows and take nothing. With `merged`,
    flows between the same two slots share an entry. With `holds`, they read held branches.

    The network is a private one, since tables are added to its graph. The scheme has `size`
    compartments. Those that were restored follow from the others, so the network counts them out:
    to the driver they are counters, which no caller supplies.
    """

    def __init__(self, network: Network, merged: bool, holds: bool = False) -> None:
        self.network, self.graph = network, network.graph
        self.dynamics = SwitchedRates(network)
        self.splitting = split(network, self.dynamics.rates)
        if holds and has_switches(self.dynamics, kinks=False):
            counted = [True] * network.state_count
            self.dynamics = HeldRates(network, False, counted, guards_of_sources(self.dynamics))
        self._restored = restored_amounts(network)
        self.size = network.compartment_count
        network.compartment_count -= sum(store.domain.size for store in self._restored)
        self.parts, self.outside = self.splitting.parts, network.state_count
        self._terms = terms = [t for k, part in enumerate(self.parts) for t in self._of(k, part)]
        self._offsets = np.cumsum([0, *(len(term.sources) for term in terms)])
        sources, targets = (
            _joined([getattr(t, side) for t in terms]) for side in ("sources", "targets")
        )
        is_count = np.repeat([term.is_count for term in terms], np.diff(self._offsets)).astype(bool)
        within = targets if merged else np.arange(len(targets))
        width = max(self.outside, len(targets)) + 1
        # A move within one compartment changes nothing, and goes to a spare entry after the last.
        real = sources != targets
        keys = ((is_count * width + sources) * width + within)[real]
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        self.sources, self.targets = sources[real][firsts], targets[real][firsts]
        self.moves = int(np.count_nonzero(~is_count[real][firsts]))
        self._entries = np.full(len(real), len(firsts))
        self._entries[real] = inverse
        self._stores = self._coefficients()
        if isinstance(self.dynamics, HeldRates):
            self._stores = self.dynamics.on_branches(self._stores)
        self.is_weighted = any(weight != 1 for weight in self.splitting.weights)
        self.fingerprint = fingerprint(self._stores, self.is_weighted, network.fingerprint)

    def _of(self, index: int, part: Part) -> Iterator[_Term]:
        weight = self.splitting.weight
        sources = self.slots(part, part.source)
        lost = Fraction(0) if part.source is None else part.taken * weight(part.source)
        for slot, amount in part.given:
            lost -= amount * weight(slot)
            yield _Term(index, amount * weight(slot), sources, self.slots(part, slot), False)
        if lost > 0:
            yield _Term(index, lost, sources, self.slots(part, None), False)
        if part.flow.counter is not None and part.counted:
            yield _Term(index, part.counted, sources, self.slots(part, part.flow.counter), True)

    def slots(self, part: Part, slot: Slot | None) -> Integers:
        """A slot for each instance of the part's flow; the outside for None."""
        found = self.outside if slot is None else positions_of(slot)
        return np.broadcast_to(found, part.flow.domain.size).astype(np.int64)

    def _coefficients(self) -> list[Store]:
        graph, unrolled = self.graph, self.network.layout.unrolled
        stores, totals = [], [graph.zero] * (len(self.sources) + 1 if unrolled else 0)
        for term, first in zip(self._terms, self._offsets, strict=False):
            part, entries = self.parts[term.part], self._entries[first : first + len(term.sources)]
            node = graph.mul(graph.number(term.amount), part.rate)
            if unrolled:
                totals[entries[0]] = graph.add(totals[entries[0]], node)
            else:
                stores.append(Store("g", graph.table(entries), node, part.flow.domain, True))
        return stores + [Store("g", entry, total) for entry, total in enumerate(totals[:-1])]

    def by_entry(self, values: Sequence[Floats]) -> Floats:
        """Spread a number for each instance of each part over entries that are not merged."""
        result = np.zeros(len(self.sources) + 1)
        result[self._entries] = _joined([values[term.part] for term in self._terms])
        return result[:-1]

    @property
    def sizes(self) -> dict[str, int]:
        return {"compartments": self.size, "moves": self.moves, "entries": len(self.sources)}

    def variant(self) -> object:
        return self.fingerprint, self.network.layout.unrolled and self.sizes

    def context(self, lowering: Lowering) -> dict[str, Any]:
        coefficients = lowering.in_lanes(self._stores)
        return {
            "coefficients": coefficients,
            "restored": self._restored and lowering.in_lanes(self._restored),
            "sizes": self.sizes,
            "is_weighted": self.is_weighted,
        }

    def tables(self) -> dict[str, NDArray[Any]]:
        weights = np.ones(self.outside)
        if self.is_weighted:
            weights[: len(self.splitting.weights)] = self.splitting.weights
        return {
            "transfer_sizes": np.array(list(self.sizes.values())),
            "sources": self.sources,
            "targets": self.targets,
            "weights": weights,
        }

    @cached_property
    def _rates(self) -> Evaluator:
        def unfrozen(node: Node) -> Node | None:
            return self.graph.time if node.op == "clock" else None

        return Evaluator(self.graph.substitute([part.rate for part in self.parts], unfrozen))

    @np.errstate(all="ignore")
    def rates(self, p: Floats, x: Floats, time: float) -> list[Floats]:
        """Each part's rate, indexed [instance, run]. `p` and `x` may hold a row for each run."""
        arrays = self.by_run(p, x)
        shapes = [(part.flow.domain.size, arrays["x"].shape[1]) for part in self.parts]
        return list(map(np.broadcast_to, self._rates(arrays, time), shapes))

    def by_run(self, p: Floats, x: Floats) -> dict[str, Floats]:
        """The arrays of an Evaluator, indexed [slot, run], with the restored compartments."""
        p, x = np.atleast_2d(p, x)
        runs = max(len(p), len(x))
        arrays = {key: np.broadcast_to(v, (runs, v.shape[1])).T for key, v in (("p", p), ("x", x))}
        if self._restored:
            whole, declared = np.zeros((self.size, runs)), self.network.compartment_count
            whole[:declared] = arrays["x"][:declared]
            arrays["x"] = whole
            amounts = Evaluator([store.node for store in self._restored])(arrays)
            for store, amount in zip(self._restored, amounts, strict=True):
                whole[positions_of(store.slot)] = amount
        return arrays

    def outflows(self, rates: Sequence[Floats], runs: int) -> Floats:
        """What each compartment loses per head at these rates of the parts, [compartment, run]."""
        total = np.zeros((self.size, runs))
        for part, rate in zip(self.parts, rates, strict=True):
            if part.source is not None:
                np.add.at(total, self.slots(part, part.source), float(part.taken) * rate)
        return total

    def matrix(self, rates: Sequence[Floats]) -> Floats:
        """The dense matrix A among the declared compartments, for one run's rates of the parts."""
        size = self.size
        matrix = np.zeros((size, size))
        for part, rate in zip(self.parts, rates, strict=True):
            if part.source is not None:
                for slot, amount in (*part.given, (part.source, -part.taken)):
                    places = self.slots(part, slot), self.slots(part, part.source)
                    np.add.at(matrix, places, float(amount) * rate[:, 0])
        declared = self.network.compartment_count
        own = matrix[:declared, :declared]
        for member, rest in self._members:
            own[:, member] -= matrix[:declared, rest]
        return own

    @cached_property
    def _members(self) -> list[tuple[int, int]]:
        """The slot of each compartment that has a restored rest, with the slot of that."""
        pairs: list[tuple[int, int]] = []
        for store in self._restored:
            rests = np.ravel(positions_of(store.slot)).tolist()
            loads = [n for n in reachable([store.node]) if n.op == "load" and n.data[0] == "x"]
            for load in loads:
                pairs += zip(np.ravel(positions_of(load.data[1])).tolist(), rests, strict=True)
        return pairs

    def diagnose(self, p: Floats, x: Floats, time: float) -> Diagnosis | None:
        network, remedy = self.network, "Use the method auto, which allows any sign."
        for slot in np.flatnonzero(x[: network.compartment_count] < 0)[:1].tolist():
            cause = (
                f"a positive scheme cannot go on from a negative {network.layout.state_name(slot)}"
            )
            return cause, Place(), remedy
        for part, rate in zip(self.parts, self.rates(p, x, time), strict=True):
            for k in np.flatnonzero(~((rate >= 0) & np.isfinite(rate)))[:1].tolist():
                name, place = network.instance_name(part.flow.first + k), part.flow.reaction.place
                if not np.isfinite(rate[k, 0]):
                    return f"the rate of '{name}' is not finite", place, ""
                remedy = "Write each direction as a reaction, or use the method auto."
                return f"a positive scheme has met a negative rate of '{name}'", place, remedy
        return None


def _joined(arrays: Sequence[Any]) -> Any:
    return np.concatenate([np.zeros(0, dtype=np.int64), *arrays])


def transfers_of(
    model: Model, shared: Network, merged: bool = True, holds: bool = False
) -> Transfers:
    def make() -> Transfers:
        return Transfers(Network(shared.layout, shared.outputs or None), merged, holds)

    return memoized(model, ("transfers", shared, merged, holds), make)
