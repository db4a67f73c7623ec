"""Which rates a jump changes, and functions that compute one rate at a time.

A stage is a node that several elements share, such as a group's total or a sum over contacts.
Those that hold between jumps are cached, and a change spreads from a state through them.
"""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.arithmetic import DOUBLE
from symepi.codegen.lowering import Lowering
from symepi.codegen.printer import Memory, Printer, bare, is_constant
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import SCALAR, STATE, TIME, Node, reachable
from symepi.language.system import Integers, distinct
from symepi.model.switches import SwitchedRates

# A shared node with more operations than this is cached rather than computed by each user.
_LARGEST_REPEATED = 6
# Of queueing and updating one element, in terms of a sum.
_COST_OF_AN_UPDATE = 5


class Dependencies:
    def __init__(self, dynamics: SwitchedRates) -> None:
        self.dynamics, self.network = dynamics, dynamics.network
        self.ceilings = dynamics.rate_ceilings
        self.stages = _stages([*self.ceilings, *dynamics.rates])
        self.cached = [stage for stage in self.stages if not stage.depends & TIME]
        # Flows with the same rate, such as the two directions of travel, share their functions.
        self.kinds = dict.fromkeys(zip(self.ceilings, dynamics.rates, strict=True))

    def context(self, lowering: Lowering) -> dict[str, Any]:
        """For `kernels/stochastic/propensities.pyx.j2`."""
        memory, stages = lowering.memory, self.stages
        functions = [
            (f"shared_{number}", _ElementPrinter(memory, stages, stage).function(stage))
            for stage, number in stages.items()
        ]
        names: dict[str, list[str]] = {"ceiling": [], "rate": []}
        for kind, (ceiling, rate) in enumerate(self.kinds):
            for role, node in (("ceiling", ceiling), ("rate", rate)):
                if role == "ceiling" or not self.dynamics.is_autonomous:
                    names[role].append(f"{role}_{kind}")
                    functions.append(
                        (f"{role}_{kind}", _ElementPrinter(memory, stages).function(node))
                    )
        return {
            "element_functions": functions,
            "ceiling_functions": names["ceiling"],
            "rate_functions": names["rate"],
            "cached_stages": [
                (f"shared_{stages[s]}", memory.buffer(s, s.domain)) for s in self.cached
            ],
            "has_needs": any(flow.needs for flow in self.network.flows),
        }

    def tables(self) -> dict[str, NDArray[Any]]:
        return dict(self._tables)

    @cached_property
    def cost(self) -> float:
        """The terms and rates that a jump computes anew, on average over the reactions."""
        tables, states = self._tables, self.network.state_count
        offsets, starts = tables["dependent_offsets"], tables["stage_starts"]
        own = np.full(starts[-1], float(_COST_OF_AN_UPDATE))
        for stage, start in zip(self.cached, starts, strict=False):
            if stage.op == "sum":
                own[start : start + stage.domain.size] += np.diff(stage.data[0].values)
        whole = own.sum()

        def downstream(first: int, last: int) -> Any:
            spans = offsets[first : last + 1]
            sums = np.cumsum(np.append(0, own[tables["dependents"][spans[0] : spans[-1]]]))
            return np.minimum(np.diff(sums[spans - spans[0]]), whole)

        for first, last in reversed(list(pairwise(starts[:-1]))):
            own[first:last] += downstream(states + first, states + last)
        changes = self.network.stoichiometry
        return float(downstream(0, states)[changes.states].sum() / max(starts[-1] - starts[-2], 1))

    @cached_property
    def _tables(self) -> dict[str, NDArray[Any]]:
        network, flows = self.network, self.network.flows
        sizes = [*(stage.domain.size for stage in self.cached), network.instance_count]
        starts = np.cumsum([0, *sizes])
        start_of = dict(zip(self.cached, starts.tolist(), strict=False))
        needs = network.requirements
        sources, targets = [needs.states], [starts[-2] + needs.instances]
        readers: list[tuple[Node, Node | None, int, int]]
        readers = [(stage, stage, start, stage.domain.size) for stage, start in start_of.items()]
        readers += [
            (ceiling, None, starts[-2] + flow.first, flow.domain.size)
            for flow, ceiling in zip(flows, self.ceilings, strict=True)
        ]
        for root, own, start, size in readers:
            elements = np.arange(size)
            if root is own and root.op == "sum":
                elements = np.repeat(elements, np.diff(root.data[0].values))
            for source in self._sources(root, own, start_of):
                read = np.broadcast_to(source, len(elements))
                sources.append(read[read >= 0])
                targets.append(start + elements[read >= 0])
        width = max(int(starts[-1]), 1)
        edges = distinct(np.concatenate(sources) * width + np.concatenate(targets))
        numbers = {kind: number for number, kind in enumerate(self.kinds)}
        kinds = [numbers[pair] for pair in zip(self.ceilings, self.dynamics.rates, strict=True)]
        counts = [flow.domain.size for flow in flows]
        firsts = np.repeat(np.array([flow.first for flow in flows], dtype=int), counts)
        return {
            "stage_starts": starts,
            "element_stages": np.repeat(np.arange(len(sizes)), sizes),
            "dependent_offsets": np.searchsorted(
                edges // width, np.arange(network.state_count + starts[-2] + 1)
            ),
            "dependents": edges % width,
            "instance_kinds": np.repeat(np.array(kinds, dtype=int), counts),
            "instance_elements": np.arange(network.instance_count) - firsts,
        }

    def _sources(self, root: Node, own: Node | None, start_of: dict[Node, int]) -> list[Integers]:
        """For each state or stage that a function reads, which entry each of its elements does."""

        def is_read(node: Node) -> bool:
            return node in start_of and node is not own

        found = []
        for node in reachable([root], lambda node: is_read(node) or node.op == "gather"):
            if not node.depends & STATE:
                continue
            if is_read(node):
                found.append(
                    self.network.state_count + start_of[node] + np.arange(node.domain.size)
                )
            elif node.op == "gather":
                entries, first = node.data.values, self.network.state_count + start_of[node.args[0]]
                found.append(np.where(entries < 0, -1, first + entries))
            elif node.op == "load":
                found.append(np.atleast_1d(positions_of(node.data[1])))
        return found


def _stages(roots: list[Node]) -> dict[Node, int]:
    nodes = [node for node in reachable(roots, is_constant) if not is_constant(node)]
    uses = Counter(arg for node in nodes for arg in set(node.args))
    gathered = {node.args[0] for node in nodes if node.op == "gather"}
    stages: dict[Node, int] = {}
    cost: dict[Node, int] = {}
    for node in nodes:
        cost[node] = 1 + sum(cost.get(arg, 0) for arg in node.args) if node.args else 0
        is_shared = uses[node] > 1 and cost[node] > _LARGEST_REPEATED and node.domain is SCALAR
        if node in gathered or node.op == "sum" or (is_shared and not node.depends & TIME):
            stages[node], cost[node] = len(stages), 0
    return stages


class _ElementPrinter(Printer):
    """Prints a function that returns element `i` of a node."""

    def __init__(self, memory: Memory, stages: dict[Node, int], own: Node | None = None) -> None:
        super().__init__(memory, DOUBLE)
        self.stages, self.own = stages, own

    def function(self, node: Node) -> str:
        if self.own and node.depends & TIME:
            self.lines += ["if i < 0:", "    return 0"]
        self.count_uses([node])
        self.emit(f"return {bare(self.value(node, 'i', {}))}")
        return self.text()

    def is_given(self, node: Node) -> bool:
        return is_constant(node) or (node in self.stages and node is not self.own)

    def given(self, node: Node, element: str) -> str:
        if is_constant(node):
            return super().given(node, element)
        if node.depends & TIME:
            return f"shared_{self.stages[node]}(m, t, x, {element})"
        return f"{self.memory.buffer(node, node.domain)}[{element}]"

    def gathered(self, node: Node, element: str) -> str:
        return self.given(node.args[0], self.position(node.data, element))
