"""A network together with its variational equations, along one direction for each run."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.errors import ModelError, Place
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import STATE, TIME, Node, Store, reachable
from symepi.language.operations import JUMPS
from symepi.model.flows import Trigger
from symepi.model.layout import Layout
from symepi.model.model import start_of
from symepi.model.network import Network
from symepi.ode.method import AdaptiveMethod


class VariationalNetwork(Network):
    """The state, the parameters and the outputs are each followed by their derivatives.

    The derivatives leave out the shift of a jump. That is right unless `state_moves_jumps`, or the
    direction changes a parameter among `timing_slots`.
    """

    def __init__(self, layout: Layout, outputs: Sequence[str] | None) -> None:
        super().__init__(layout, outputs, for_slopes=True)
        for name in filter(self.system.observations.__contains__, self.outputs):
            cause = f"'{name}' is an observation, whose random draws have no derivatives"
            raise ModelError(cause, Place(("outputs",)), "Define its mean, and ask for that.")
        self._offsets = {"x": self.state_count, "p": layout.parameter_count}
        self._find_jumps()
        states, width = self.state_count, len(self.output_states)
        self.flows += [
            replace(
                flow,
                rate=rate,
                first=flow.first + self.instance_count,
                changes=tuple((self.graph.moved(slot, states), c) for slot, c in flow.all_changes),
                needs=(),
                counter=None,
            )
            for flow, rate in zip(
                self.flows, self._slopes([f.rate for f in self.flows]), strict=True
            )
        ]
        self.period_counters = np.append(self.period_counters, self.period_counters + states)
        self.period_slack = np.append(self.period_slack, 0 * self.period_slack)
        self.observed += self._derived(self.observed, width)
        slopes = np.where(self.output_states < 0, -1, self.output_states + states)
        self.output_states = np.concatenate([self.output_states, slopes])

        is_state = self.event_targets < states
        own = np.where(is_state, self.event_targets, self.event_targets + states)
        both = (own, own + np.where(is_state, states, layout.parameter_count))
        blocks = [targets[e.first : e.last] for e in self.triggers for targets in both]
        self.event_targets = np.concatenate([own[:0], *blocks])
        self.triggers = list(map(self._doubled, self.triggers))

        self.compartment_count = self.state_count = 2 * states
        self.instance_count *= 2
        self.layout = copy.copy(layout)
        self.layout.parameter_count *= 2

    def _find_jumps(self) -> None:
        conditions = [e.condition for e in self.triggers if e.condition is not None]
        nodes = reachable([*(flow.rate for flow in self.flows), *conditions])
        jumps = [node for node in nodes if node.op in JUMPS and node.depends & (STATE | TIME)]
        self.timing_slots = np.zeros(self.layout.parameter_count, dtype=bool)
        jumps += [e.delay for e in self.triggers if e.delay is not None]
        for node in reachable(jumps):
            if node.op == "load" and node.data[0] == "p":
                self.timing_slots[positions_of(node.data[1])] = True
        for block in self.layout.event_times:
            self.timing_slots[block.slots] = True
        set_by_events = (
            self.event_targets[self.event_targets >= self.state_count] - self.state_count
        )
        self.state_moves_jumps = bool(
            any(node.depends & STATE for node in jumps) or self.timing_slots[set_by_events].any()
        )

    def _slopes(self, nodes: Sequence[Node]) -> list[Node]:
        def seed(node: Node) -> Node | None:
            if node.op != "load":
                return None
            array, slot = node.data
            return self.graph.load(array, self.graph.moved(slot, self._offsets[array]), node.domain)

        return tangents(self.graph, nodes, seed)

    def _derived(self, stores: Sequence[Store], offset: int) -> list[Store]:
        pairs = zip(stores, self._slopes([store.node for store in stores]), strict=True)
        return [replace(s, slot=self.graph.moved(s.slot, offset), node=node) for s, node in pairs]

    def _doubled(self, trigger: Trigger) -> Trigger:
        own = [replace(s, slot=self.graph.moved(s.slot, trigger.first)) for s in trigger.values]
        values = own + self._derived(trigger.values, trigger.last)
        return replace(trigger, values=values, first=2 * trigger.first, last=2 * trigger.last)


class _Variational(AdaptiveMethod):
    """A derivative may have either sign."""

    def tables(self) -> dict[str, NDArray[Any]]:
        tables, kept = super().tables(), start_of(self.model).never_negative
        tables["overshoots"][self.network.state_count // 2 :] = 0
        tables["never_negative"] = np.pad(kept, (0, self.network.state_count - len(kept))).astype(
            int
        )
        return tables


def variational_family(family: type[AdaptiveMethod]) -> type[AdaptiveMethod]:
    return type(family.__name__, (_Variational, family), {})
