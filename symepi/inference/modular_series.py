"""The Taylor coefficients of a model's outputs, differentiated, in whole numbers modulo a prime.

After Sedoglavic, *A probabilistic algorithm to test local algebraic observability in polynomial
time*. Each number is an array with an entry for each unknown value. In `p` and `x`, the model's
own slots are followed by their derivatives.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from symepi.errors import ModelError
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import STATE, TIME, Node, reachable
from symepi.ir.scalarize import Scalarizer, slot_at
from symepi.ir.series import Recursion
from symepi.language.expression import exact
from symepi.language.operations import JUMPS, KINKS, LOGIC, OPERATIONS
from symepi.language.system import Integers
from symepi.model.model import Model, start_of
from symepi.model.network import Network
from symepi.model.uncertain import UncertainValue

# A product of two residues fits into 63 bits.
PRIME = 2**31 - 1
# So long after the start, a condition shows which of its sides holds at first.
_MOMENT = 1e-9


def residue(value: float | Fraction) -> int:
    fraction = exact(value)
    return fraction.numerator * pow(fraction.denominator, -1, PRIME) % PRIME


class Expansion:
    """Holds up to the first switch. `switches` names what may end it, if anything does."""

    def __init__(
        self, model: Model, outputs: Sequence[str], unknown: Sequence[UncertainValue], time: float
    ) -> None:
        self._start, self._unknown, self._time = start_of(model), unknown, time
        self._network = network = Network(self._start.layout, outputs)
        self._scalars = Scalarizer()
        self._graph = graph = self._scalars.graph
        self._counts = {"p": network.layout.parameter_count, "x": network.state_count}
        self._opaque: dict[tuple[str, int], int] = {}
        self._random = random.Random(0)
        field = [graph.zero] * network.state_count
        for flow in network.flows:
            for k in range(flow.domain.size):
                for slot, change in flow.all_changes:
                    field[slot_at(slot, k)] += change * self._scalars.element(flow.rate, k)
        # The count over a short period is its rate times some known length.
        rises = {
            graph.load("x", int(s)): field[s] * graph.node("pi") for s in network.period_counters
        }
        seen = graph.substitute([s.node for s in self._scalars.stores(network.observed)], rises.get)
        seen += [graph.load("x", int(slot)) for slot in network.output_states if slot >= 0]
        roots = [*field, *map(_without_outer_function, seen)]
        self._first = self._first_moment(field)
        self.switches = self._switches(roots)
        self._recursion = Recursion(graph, self._with_tangents(roots))
        self._is_seen = slice(len(roots) + len(field), None)
        kept = [store.node for store in self._recursion.keep_coefficients]
        self._later = reachable([*self._recursion.coefficients, *kept])
        self.size = len(self._later)

    def rows(self, orders: int) -> tuple[list[int], Iterator[Integers]]:
        """A new random point, and there the Jacobian of each order's coefficients."""
        point = [self._random.randrange(1, PRIME) for _ in self._unknown]
        return point, self._rows(self._initial(point), orders)

    def _rows(self, arrays: dict[str, Any], orders: int) -> Iterator[Integers]:
        recursion, count = self._recursion, self._counts["x"]
        series: dict[int, Integers] = defaultdict(
            lambda: np.zeros((orders, len(self._unknown)), dtype=np.int64)
        )
        for order in range(orders):
            roots = recursion.coefficients if order else recursion.values
            stores = recursion.keep_coefficients if order else recursion.keep_values
            nodes = self._later if order else reachable([*roots, *(s.node for s in stores)])
            values = self._evaluate(nodes, arrays, series, order)
            for store in stores:
                series[slot_at(store.slot, 0)][order] = values[store.node]
            found = np.array([values[root] for root in roots])
            yield found[self._is_seen]
            slopes = found.reshape(2, -1, len(self._unknown))[:, :count].reshape(2 * count, -1)
            arrays["x"] = slopes * pow(order + 1, -1, PRIME) % PRIME

    def _first_moment(self, field: list[Node]) -> dict[str, Any]:
        p, x = self._start.values(self._time)
        arrays = {"p": np.append(p, 0 * p), "x": np.zeros(2 * len(field))}
        arrays["x"][: len(x)], slopes = x, Evaluator(field)
        # Each step reaches one more compartment of a chain that starts empty.
        steps = min(len(field), 20)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                rise = np.array(slopes(arrays, self._time + _MOMENT)) * _MOMENT / steps
                arrays["x"][: len(field)] += rise
        return arrays

    def _switches(self, roots: list[Node]) -> list[str]:
        network, nodes = self._network, reachable(roots)
        for trigger, times in zip(network.triggers, network.layout.event_times, strict=True):
            conditions = [self._scalars.element(c) for c in [trigger.condition] if c]
            is_met = any(Evaluator(conditions)(self._first, self._time + _MOMENT))
            is_met &= trigger.event.fires_at_start or not any(
                Evaluator(conditions)(dict(zip("px", self._start.values(self._time), strict=True)))
            )
            if is_met or (self._first["p"][times.slots] == self._time).any():
                cause = f"identify cannot follow '{trigger.event.name}', an event at the start"
                raise ModelError(cause, trigger.event.place, "State its effect as starting values.")
        moving = {node.op for node in nodes if node.depends & (STATE | TIME)}
        if "factorial" in moving:
            raise ModelError("identify cannot expand a factorial that changes with time")
        names = [f"the event '{trigger.event.name}'" for trigger in network.triggers]
        names += [f"the table '{name}'" for name in network.layout.tables]
        return names + ["a condition or a corner in a formula"] * bool(moving & (JUMPS | KINKS))

    def _with_tangents(self, roots: list[Node]) -> list[Node]:
        def seed(node: Node) -> Node | None:
            if node.op != "load":
                return None
            return self._graph.load(node.data[0], node.data[1] + self._counts[node.data[0]])

        roots = self._smooth(roots)
        return [*roots, *self._smooth(tangents(self._graph, roots, seed), are_tangents=True)]

    @np.errstate(all="ignore")
    def _smooth(self, roots: list[Node], are_tangents: bool = False) -> list[Node]:
        """With the branches that hold at first, and with every power as an exponential."""
        graph, numbers = self._graph, Evaluator(roots).all_values(self._first, self._time + _MOMENT)
        new: dict[Node, Node] = {}
        for node in reachable(roots):
            op, args = node.op, [new[arg] for arg in node.args]
            own = [numbers[arg] for arg in node.args]
            if op in JUMPS | LOGIC:
                new[node] = graph.number(float(np.nan_to_num(numbers[node])))
            elif op == "select":
                # Among tangents, the only choice is the one that guards a quotient.
                new[node] = args[1 if own[0] and not are_tangents else 2]
            elif op in ("min", "max"):
                new[node] = args[int(numbers[node] != own[0])]
            elif op in ("abs", "positive"):
                new[node] = -args[0] if op == "abs" and own[0] < 0 else args[0]
            elif op in ("sqrt", "pow"):
                exponent = args[1] if op == "pow" else Fraction(1, 2)
                new[node] = (args[0].apply("log") * exponent).apply("exp")
            else:
                new[node] = graph.mul(*args) if op == "scale" else graph.rebuilt(node, args)
        return [new[root] for root in roots]

    def _initial(self, point: list[int]) -> dict[str, Any]:
        start, counts, width = self._start, self._counts, len(point)
        layout = start.layout
        arrays = {a: np.zeros((2, n, width), dtype=np.int64) for a, n in counts.items()}
        flat = {name: array.reshape(-1, width) for name, array in arrays.items()}

        def free(name: str) -> None:
            for column, (entry, value) in enumerate(zip(self._unknown, point, strict=True)):
                if entry.name == name:
                    array = arrays["x" if entry.section == "initial" else "p"]
                    array[0, entry.slot], array[1, entry.slot] = value, np.arange(width) == column

        arrays["p"][0] = [[residue(float(value))] for value in start.values(self._time)[0]]
        for name in layout.tables:
            free(name)
            self._set_table(arrays["p"], name)
        for step in start.steps:
            slots = np.atleast_1d(step.slots)
            if isinstance(step.value, Evaluator):
                roots = [self._scalars.element(step.value.roots[0], k) for k in range(len(slots))]
                roots = self._with_tangents(roots)
                values = self._evaluate(reachable(roots), flat, {}, 0)
                found = np.reshape([values[root] for root in roots], (2, len(slots), width))
            else:
                found = np.zeros((2, len(slots), width), dtype=np.int64)
                numbers = np.broadcast_to(step.value, len(slots)).tolist()
                found[0] = np.reshape([residue(number) for number in numbers], (-1, 1))
            arrays[step.array][:, slots] = found
            free(step.name)
        return flat

    def _set_table(self, p: Integers, name: str) -> None:
        """A table's first piece, from its values, which may be unknown."""
        layout = self._start.layout
        table, block = layout.tables[name], layout.blocks[name]
        count = len(table.times)
        if name in layout.knots:
            knots = p[:, layout.knots[name].slots].reshape(2, count, block.size, -1)
        else:
            knots = np.zeros((2, count, block.size, 1), dtype=np.int64)
            knots[0].flat = [residue(value) for value in table.values.ravel().tolist()]
        shares = replace(table, values=np.eye(count))
        now, soon = shares.at(self._time), shares.at(self._time + _MOMENT)
        first, last = int(np.argmin(soon - now)), int(np.argmax(soon - now))
        if first == last:
            p[:, block.slots] = knots[:, int(np.argmax(now))]
            return
        rise, slopes = knots[:, last] - knots[:, first], layout.slopes[name]
        length = (table.times[last] - table.times[first]) % (table.period or np.inf)
        p[:, block.slots] = (knots[:, first] + rise * residue(float(now[last]))) % PRIME
        p[:, slopes : slopes + block.size] = rise * residue(1 / exact(float(length))) % PRIME

    def _evaluate(
        self, nodes: list[Node], arrays: dict[str, Any], series: dict[int, Integers], order: int
    ) -> dict[Node, Integers]:
        ones = np.ones(len(self._unknown), dtype=np.int64)
        values: dict[Node, Integers] = {}
        for node in nodes:
            op, args = node.op, [values[arg] for arg in node.args]
            if op in ("add", "sub", "neg", "mul"):
                value = OPERATIONS[op].numpy(*args)
            elif op == "load":
                value = arrays[node.data[0]][node.data[1]]
            elif op == "coefficient":
                value = series[node.data[0]][node.data[1]]
            elif op.startswith("convolve"):
                (a, _), (b, _) = node.data
                terms = series[a][1:order] * series[b][order - 1 : 0 : -1] % PRIME
                value = terms.sum(0) if op == "convolve" else np.arange(1, order) @ terms
            elif op == "div":
                value = args[0] * _inverse(int(args[1][0]))
            else:
                value = ones * self._scalar(node, int(args[0][0]) if args else 0, order)
            values[node] = value % PRIME
        return values

    def _scalar(self, node: Node, argument: int, order: int) -> int:
        """The value of a function such as exp is a random number of its own, but for exp(0)."""
        if node.op in ("number", "time"):
            return residue(self._time if node.op == "time" else node.data)
        if node.op in ("inverse_order", "is_first_order"):
            return _inverse(order) if node.op == "inverse_order" else int(order == 1)
        if node.op == "log":
            _inverse(argument)
        if operation := OPERATIONS.get(node.op):
            known = 0 if operation.zero([not argument]) else operation.exact(argument)
            if known is not None:
                return int(known)
        return self._opaque.setdefault((node.op, argument), self._random.randrange(1, PRIME))


def _inverse(value: int) -> int:
    if not value:
        cause = "identify needs a series at the start, but a quotient, root or logarithm is of 0"
        raise ModelError(cause, remedy="Let the compartment that it reads start above zero.")
    return pow(value, -1, PRIME)


def _without_outer_function(node: Node) -> Node:
    """To see log(I) is to see I, which has a series even where it starts at zero."""
    while node.op in ("log", "sqrt", "positive"):
        node = node.args[0]
    return node
