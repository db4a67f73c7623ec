"""The compiled exact simulator, made to stand still once a condition holds."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from symepi.codegen.kernel import COUNTS, Call, Kernel
from symepi.errors import ModelError, Place
from symepi.ir.graph import STATE, TIME, Node
from symepi.language.equations import both_ways
from symepi.language.expression import ZERO, Expr, Index, reference, total
from symepi.language.incidence import refuse_counts
from symepi.language.system import Floats, Part, Quantity
from symepi.language.unpaired import warn_of_unpaired
from symepi.language.values import read_expression
from symepi.model.model import Model, declared_system_of, from_declared, start_of, system_of
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates
from symepi.model.variants import variant
from symepi.rare.process import refuse_events_and_noise
from symepi.simulation.arguments import stream_key
from symepi.simulation.failures import explain
from symepi.simulation.methods import RECORDS
from symepi.stochastic.ssa import Ssa

# Not an identifier, so no model has it.
_CONDITION = "(when)"


def read_condition(when: Any) -> tuple[Expr, Place]:
    place = Place(("when",))
    if not isinstance(when, str):
        raise ModelError("expected a condition as text, such as 'I > 500'", place)
    condition, place = read_expression(when, place)
    return condition, place


def no_one_in(model: Model, names: tuple[str, ...]) -> tuple[Expr, Place]:
    system, terms = system_of(model), []
    for name in names:
        strata = system.compartments[name].strata
        letters = [f"({axis})" for axis in range(len(strata))]
        term = reference(name, map(Index, letters))
        for letter in letters:
            term = Expr("sum", (term,), name=letter)
        terms.append(term)
    return Expr("le", (total(terms), ZERO)), Place(("when",))


class StoppedRuns:
    """States count individuals. Each run that it ever makes has a random stream of its own.

    `work` is a measure of the time spent that is the same on every machine, in units of a jump.
    """

    def __init__(
        self,
        model: Model,
        when: tuple[Expr, Place],
        size: float | None,
        seed: int,
        threads: int | None,
    ) -> None:
        refuse_events_and_noise(system_of(model))
        declared, (expr, place) = declared_system_of(model), when
        refuse_counts(expr, system_of(model).counts, place, "a condition")
        watched = Quantity(_CONDITION, (), (Part((), expr, place),))
        model = from_declared(
            replace(declared, definitions={**declared.definitions, _CONDITION: watched})
        )
        warn_of_unpaired(system_of(model))
        model = variant(model, both_ways)
        start, self.size = start_of(model), size or 1.0
        if start.system.shape(_CONDITION):
            raise ModelError(
                "the condition must be one truth, not one for each stratum",
                place,
                "Sum over the strata, as in sum(a, I[a]) > 500.",
            )
        network = Network(start.layout, [*model.compartments, _CONDITION], size is not None)
        self.condition: Node = network.observed[0].node
        _check(self.condition, place)
        graph = network.graph
        network.flows = [
            replace(flow, rate=graph.apply("select", self.condition, graph.zero, flow.rate))
            for flow in network.flows
        ]
        self._method = Ssa(RECORDS["ssa"], model, SwitchedRates(network), {"size": size})
        self._kernel = Kernel(self._method, self._method.lanes(1000))
        self.p = start.values()[0]
        self.p[start.layout.size_slot] = self.size
        self._key, self._threads, self._runs = stream_key(seed), threads, 0
        self.jump_work = (1 + network.instance_count / 8) if self._method.runs_in_lanes else 10.0
        self.run_work = (
            30.0
            + 10 * network.state_count
            + (0 if self._method.runs_in_lanes else network.instance_count)
        )
        self.work = 0.0

    def advance(self, states: Floats, start: float, times: Floats) -> tuple[Floats, np.ndarray]:
        """The states at the last time, and whether each run has stopped by each time."""
        call = Call(
            times,
            self.p,
            states / self.size,
            len(states),
            start,
            self._runs,
            self._key,
            self._threads,
        )
        outcome = self._kernel.run(call)
        if outcome.failure is not None:
            raise explain(self._method, call, outcome)
        self._runs += len(states)
        self.work += self.jump_work * outcome.report[:, COUNTS].sum() + self.run_work * len(states)
        return np.rint(outcome.values[:, -1, :-1] * self.size), outcome.values[:, :, -1] != 0


def _check(condition: Node, place: Place) -> None:
    if condition.depends & TIME:
        raise ModelError(
            "the condition must not depend on time", place, "Limit the time with `before`."
        )
    if not condition.depends & STATE:
        raise ModelError("the condition reads no compartment", place)
    if condition.op not in ("lt", "le", "eq", "ne", "and", "or", "not"):
        raise ModelError("expected a comparison, such as 'I > 500'", place)
