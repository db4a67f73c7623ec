"""What deterministic methods share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.filling import is_quicker_along_strata
from symepi.codegen.lowering import Lowering
from symepi.codegen.method import ALONG_STRATA, WIDEST, Method, Record
from symepi.ir.graph import Node, Store
from symepi.language.system import Floats
from symepi.model.branches import HeldRates
from symepi.model.model import Model, memoized
from symepi.model.switches import SwitchedRates
from symepi.ode.pulses import hidden_features
from symepi.ode.switching import (
    SLIDE_LOG,
    along,
    kept_switch_words,
    sliding_text,
    switch_context,
    switch_tables,
    with_held_branches,
)
from symepi.ode.zeros import followed_through_troughs, pools

_ATOL, _DEEPEST_TROUGH = 1e-10, 1e-100
_FEWEST_RUNS_FOR_LOOPED_LANES = 4


class VectorFunction(NamedTuple):
    """A generated function `name(Lanes* m, arguments)`. One that `clears` adds to its array `dx`.

    Each argument is a `value`, an `input` or `output` array, or the `order` of a series.
    """

    name: str
    body: str
    arguments: Mapping[str, str]
    clears: bool = False


def change_function(
    lowering: Lowering,
    name: str,
    rates: Sequence[Node],
    first: Sequence[Store] = (),
    **arguments: str,
) -> VectorFunction:
    """Makes the stores `first`, and sets `dx` to the net change of flows at these rates."""
    dynamics = lowering.dynamics
    body = lowering.in_lanes([*first, *dynamics.net_change("dx", rates)])
    return VectorFunction(name, body, arguments | {"dx": "output"}, not dynamics.fill_the_state)


class OdeMethod(Method):
    """A method on `kernels/ode/base.pyx.j2`, whose context lists its `vector_functions`."""

    defaults: ClassVar[Mapping[str, Any]] = {"max_steps": 5_000_000}

    # Whether its template keeps to the words of `kernels/ode/vectors.pyx.j2`.
    can_follow_strata: ClassVar[bool] = False

    # A kink costs a fixed step some accuracy, but is no reason to leave its grid.
    holds_kinks: ClassVar[bool] = False

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        if not record.positive:
            dynamics = with_held_branches(model, dynamics, self.holds_kinks)
        super().__init__(record, model, dynamics, options)
        is_held = isinstance(dynamics, HeldRates) and dynamics.switch_count
        self.held = dynamics if is_held and isinstance(dynamics, HeldRates) else None
        if self.held and self.held.can_slide:
            # Before a method's own counters, so that the methods of `auto` agree on its place.
            shared = len(Method.counts)
            self.counts = (*self.counts[:shared], *SLIDE_LOG, *self.counts[shared:])

    def lanes(self, runs: int) -> int:
        # Idle lanes cost a small model nothing, but a large one its memory traffic.
        is_small, is_alone = self.network.layout.unrolled, self.dynamics.watches_state
        is_alone |= not is_small and runs < _FEWEST_RUNS_FOR_LOOPED_LANES
        if self.can_follow_strata and not is_small and (is_alone or self._prefers_strata):
            return ALONG_STRATA
        return 1 if is_alone else WIDEST

    @cached_property
    def _prefers_strata(self) -> bool:
        return is_quicker_along_strata(self.dynamics)

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        rates = self.dynamics.rates
        derivative = change_function(lowering, "derivative", rates, t="value", x="input")
        switches = switch_context(lowering, self.held) if self.held else {}
        functions = [derivative]
        if self.held and self.held.can_slide:
            arguments = {"t": "value", "dt": "value", "x": "input", "v": "input"}
            functions.append(
                change_function(lowering, "directional", along(rates), (), **arguments)
            )
        return switches | {"vector_functions": functions}

    def remarks(self, counts: Floats) -> dict[str, Any]:
        if not (self.held and self.held.can_slide):
            return {}
        text = sliding_text(self.held, counts[:, self.counts.index(SLIDE_LOG[0]) :])
        return {"sliding": text} if text else {}

    def tables(self) -> dict[str, NDArray[Any]]:
        return switch_tables(self.held) if self.held else {}

    def kept_words(self) -> int:
        """Those of the switches come last."""
        return kept_switch_words(self.held) if self.held else 0

    def settings(self) -> dict[str, float]:
        return {"max_steps": self.positive("max_steps")}


class AdaptiveMethod(OdeMethod):
    """A method on `kernels/ode/adaptive.pyx.j2`."""

    defaults: ClassVar[Mapping[str, Any]] = {
        "rtol": 1e-8,
        "atol": None,
        "max_step": math.inf,
        **OdeMethod.defaults,
    }
    holds_kinks = True

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        features = hidden_features(self.dynamics)
        context = super().lower(lowering)
        if features:
            arguments = {"t": "value", "t_new": "value", "x": "input", "count": "output"}
            function = VectorFunction(
                "count_hidden_features", lowering.in_lanes(features), arguments
            )
            context["vector_functions"].append(function)
        return context | {"hidden_features": bool(features)}

    def settings(self) -> dict[str, float]:
        follows_scales = self.options["atol"] is None
        return super().settings() | {
            "follows_scales": follows_scales,
            "rtol": self.positive("rtol", 1e-16, 1.0),
            "atol": _ATOL if follows_scales else self.positive("atol", 1e-290, 1e290),
            "max_step": self.positive("max_step"),
        }

    def tables(self) -> dict[str, NDArray[Any]]:
        network, blocks = self.network, self.network.layout.blocks
        overshoots = np.ones(network.state_count)
        for name in network.system.equations.keys() - network.signs.kept:
            overshoots[blocks[name].slots] = 0
        least = np.full(network.state_count, math.inf)
        followed, (pool, leaks) = memoized(
            self.model,
            ("near zero", self.dynamics),
            lambda: (followed_through_troughs(self.dynamics), pools(network)),
        )
        for name in followed:
            least[blocks[name].slots] = _DEEPEST_TROUGH
        own = {"overshoots": overshoots, "least_tolerances": least, "pools": pool, "leaks": leaks}
        return super().tables() | own

    def kept_words(self) -> int:
        return 2 + self.network.state_count + super().kept_words()


class ExplicitMethod(AdaptiveMethod):
    """Gives a run up as stiff if over `stiff_steps` steps, held down by stability, remain."""

    stiff_steps = math.inf

    def settings(self) -> dict[str, float]:
        return super().settings() | {"stiff_steps": self.stiff_steps}
