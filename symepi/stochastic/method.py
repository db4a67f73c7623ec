"""What stochastic methods share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.method import Method, Record
from symepi.errors import ModelError, Place
from symepi.ir.graph import Node
from symepi.language.equations import both_ways
from symepi.language.noise import refuse_noise
from symepi.language.system import Floats, Integers
from symepi.language.unpaired import warn_of_unpaired
from symepi.model.flows import Matrix
from symepi.model.model import Model, memoized, system_of
from symepi.model.switches import SwitchedRates
from symepi.model.variants import dynamics_like, variant
from symepi.stochastic.whole_counts import populations, rounded


class StochasticMethod(Method):
    """Counts individuals. The option `size` is set exactly if the network is scaled."""

    defaults: ClassVar[Mapping[str, Any]] = {
        "size": None,
        "max_steps": 10**10,
        "round_initial": False,
    }
    counts: tuple[str, ...] = ("events",)
    stochastic = True
    draws_noise: ClassVar[bool] = False

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        warn_of_unpaired(system_of(model))
        if (jumping := variant(model, both_ways)) is not model:
            model, dynamics = jumping, dynamics_like(jumping, dynamics)
        super().__init__(record, model, dynamics, options)
        if not isinstance(self.options["round_initial"], bool | np.bool_):
            raise ModelError("expected True or False", Place(("round_initial",)))
        if not self.draws_noise:
            refuse_noise(self.network.system, f"the method {self.name}")
        memoized(model, "whole changes", self._require_whole_changes)

    def _require_whole_changes(self) -> None:
        for reaction in self.network.system.reactions.values():
            if any(change.denominator != 1 for change in reaction.changes().values()):
                raise ModelError(
                    f"'{reaction.name}' moves a fraction of an individual, so it cannot jump",
                    reaction.place,
                    "Use whole coefficients, or a deterministic method.",
                )

    def settings(self) -> dict[str, float]:
        return {"size": self.options["size"] or 1.0, "max_steps": self.positive("max_steps")}

    def initial_state(self, x: Floats) -> Floats:
        size = self.options["size"] or 1.0
        if not self.options["round_initial"] or not ((x >= 0) & (x * size < 2**53)).all():
            return x
        rows = [rounded(row * size, self._populations) / size for row in np.atleast_2d(x)]
        return np.reshape(rows, x.shape)

    @cached_property
    def _populations(self) -> Integers:
        return populations(self.network)

    def where_possible(self, rates: list[Node]) -> list[Node]:
        """The rates, made 0 where a reaction lacks the individuals that it needs."""
        graph, guarded = self.graph, []
        for flow, rate in zip(self.network.flows, rates, strict=True):
            for k, (slot, amount) in enumerate(flow.needs):
                needed = amount + (flow.shared_needs[k] if flow.shared_needs else graph.zero)
                present = needed.apply("le", graph.load("x", slot, flow.domain))
                rate = graph.apply("select", present, rate, graph.zero)
            guarded.append(rate)
        return guarded

    def jump_tables(self) -> dict[str, NDArray[Any]]:
        """For each reaction instance, the changes that it makes and the amounts that it needs."""

        def by_instance(prefix: str, matrix: Matrix) -> dict[str, NDArray[Any]]:
            return {
                f"{prefix}_offsets": matrix.offsets(self.network.instance_count),
                f"{prefix}_states": matrix.states,
                f"{prefix}_amounts": matrix.amounts,
            }

        network = self.network
        return by_instance("change", network.stoichiometry) | by_instance(
            "need", network.requirements
        )
