"""Modified Patankar-Runge-Kutta schemes, positive and conservative at every step size.

See Burchard, Deleersnijder and Meister, "A high-order conservative Patankar-type discretisation
for stiff systems of production-destruction equations", and Kopecz and Meister, "Unconditionally
positive and conservative third order modified Patankar-Runge-Kutta discretizations of
production-destruction systems".
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.codegen.method import Method, Record
from symepi.errors import ModelError, Place
from symepi.language.restoring import restored
from symepi.language.system import Floats
from symepi.model.model import Model, memoized
from symepi.model.poles import Poles
from symepi.model.switches import SwitchedRates
from symepi.model.variants import dynamics_like, variant
from symepi.ode.conserving import sparse_tables, straight_elimination, straight_order
from symepi.ode.dry_sources import check_dry_sources
from symepi.ode.fixed import Diagnosis, FixedStep
from symepi.ode.method import AdaptiveMethod
from symepi.ode.tableau import Tableau
from symepi.ode.transfers import transfers_of


@dataclass(frozen=True)
class Scheme:
    """Stage r weighs its flows by y[r + 1] / y[bases[r]], where y[0] is the old state.

    The stages are the rows of `tableau`, then the weights of `embedded`, then the tableau's own.
    """

    tableau: str
    bases: tuple[int, ...]
    embedded: str | None = None

    def tables(self) -> dict[str, NDArray[Any]]:
        tableau = Tableau.named(self.tableau)
        embedded = [Tableau.named(self.embedded).weights] if self.embedded else []
        rows = [*tableau.matrix[1:], *embedded, tableau.weights]
        width = len(tableau.weights)
        return {
            "nodes": np.array(tableau.nodes, dtype=float),
            "bases": np.array(self.bases),
            "stage_weights": np.array([(*row, 0)[:width] for row in rows], dtype=float),
        }


class Positive(Method):
    """A scheme on the Metzler splitting of `whole`, the model with what it eliminated restored."""

    merges_entries: ClassVar[bool] = True

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        self.whole = self.restoring(model)
        network = (
            dynamics.network if self.whole is model else dynamics_like(self.whole, dynamics).network
        )
        holds = isinstance(self, AdaptiveMethod)
        self.transfers = transfers_of(self.whole, network, self.merges_entries, holds)
        check_dry_sources(dynamics)
        super().__init__(record, model, self.transfers.dynamics, options)
        self._poles = Poles(network)

    def settings_for(self, p: Floats, x: Floats, start: float, end: float) -> dict[str, float]:
        self._poles.refuse(p, x, start)
        return super().settings_for(p, x, start, end)

    def restoring(self, model: Model) -> Model:
        return variant(model, restored)

    def variant(self) -> object:
        return self.transfers.variant()

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        own = self.transfers.context(lowering)
        return own | (
            super().lower(lowering) if "rtol" in self.defaults else {"vector_functions": []}
        )

    def tables(self) -> dict[str, NDArray[Any]]:
        return super().tables() | self.transfers.tables()

    def implicit_matrix(self, p: Floats, x: Floats, time: float = 0.0) -> Floats:
        """As much of A as the scheme applies to the new state."""
        return self.transfers.matrix(self.transfers.rates(p, x, time))

    def step_change(self, step: float, q: float, a: Floats, jacobian: Floats) -> Floats:
        """The Jacobian of a step at an equilibrium, less the identity. `a` is `implicit_matrix`."""
        raise NotImplementedError

    def diagnose(self, status: int, p: Floats, x: Floats, time: float) -> Diagnosis | None:
        return self.transfers.diagnose(p, x, time)


class LinearlyImplicit(Positive):
    """A scheme on `kernels/ode/patankar_step.j2`."""

    @cached_property
    def stages(self) -> dict[str, NDArray[Any]]:
        return Scheme(*self.record.coefficients).tables()

    @classmethod
    def order_of(cls, record: Record) -> int:
        return Tableau.named(record.coefficients[0]).order

    @property
    def is_regular(self) -> bool | None:
        return len(self.stages["bases"]) == 1 or None

    def step_change(self, step: float, q: float, a: Floats, jacobian: Floats) -> Floats:
        identity = np.eye(len(a))
        changes = [0 * identity]
        for weights, base in zip(self.stages["stage_weights"], self.stages["bases"], strict=True):
            mean = sum(w * (identity + c) for w, c in zip(weights, changes, strict=False))
            right = step * jacobian @ mean - step * weights.sum() * a @ changes[base]
            changes.append(np.linalg.solve(identity - step * weights.sum() * a, right))
        return changes[-1]

    @property
    def _pivots(self) -> list[int] | None:
        return memoized(
            self.model, ("pivots", self.transfers), lambda: straight_order(self.transfers)
        )

    def variant(self) -> object:
        transfers = self.transfers
        straight = self._pivots and (
            transfers.sources.tolist(),
            transfers.targets.tolist(),
            list(map(str, transfers.splitting.weights)),
        )
        return super().variant(), straight

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        stores = self._pivots and straight_elimination(self.transfers, self._pivots)
        return super().lower(lowering) | {"elimination": stores and lowering.in_lanes(stores)}

    def tables(self) -> dict[str, NDArray[Any]]:
        tables = super().tables() | self.stages
        if self._pivots:
            return tables
        key = ("conserving pattern", self.transfers)
        return tables | memoized(self.model, key, lambda: sparse_tables(self.transfers))


class Patankar(LinearlyImplicit, FixedStep):
    """With no step given, this makes an AdaptivePatankar instead."""

    kernel_name = "patankar"

    def __new__(
        cls, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> Any:
        if record.order != 1 and options.get("step") is None:
            return AdaptivePatankar(record, model, dynamics, options)
        for option in sorted(
            options.keys() & AdaptiveMethod.defaults.keys() - FixedStep.defaults.keys()
        ):
            if record.order != 1:
                cause = f"with a fixed step, the method {record.name} does not use '{option}'"
                raise ModelError(cause, Place((option,)), f"Leave out step or {option}.")
        return super().__new__(cls)


class AdaptivePatankar(LinearlyImplicit, AdaptiveMethod):
    template = "kernels/ode/patankar_adaptive.pyx.j2"
    kernel_name = "adaptive patankar"
