"""The sequential nonstandard scheme, which needs no linear solver.

See Mehdizadeh Khalsaraei, Davari Algoo and Shokri Jahandizi, "An explicit positivity preserving
scheme: application to biological model".
"""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.method import Record
from symepi.errors import ModelError, Place, SymepiWarning, listing, shorten, suggest
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import STATE, TIME, reachable
from symepi.language.restoring import restored
from symepi.language.system import Floats
from symepi.language.tokens import normal_name
from symepi.model.metzler import Part
from symepi.model.model import Model, start_of
from symepi.model.switches import SwitchedRates
from symepi.model.variants import variant
from symepi.ode.nsfd import Nonstandard, largest


class NsfdExplicit(Nonstandard):
    """A flow takes its source at the new time if its per-capita rate varies and it leads on.

    Q bounds each compartment's per-capita outflow through the other flows, so phi < 1/Q never
    takes more than there is.
    """

    defaults: ClassVar[Mapping[str, Any]] = {**Nonstandard.defaults, "implicit": {}}
    counts = (*Nonstandard.counts, "limited_steps")
    merges_entries = False
    _restores = True

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        try:
            super().__init__(record, model, dynamics, options)
            self._share_out()
        except ModelError:
            if variant(model, restored) is model:
                raise
            # What an eliminated compartment loses is explicit, and may have no bound.
            self._restores = False
            super().__init__(record, model, dynamics, options)
            self._share_out()

    @property
    def may_change_stability(self) -> bool:
        # With a given Q, phi may be cut, and that has a warning of its own.
        return self.options["q"] is None

    def restoring(self, model: Model) -> Model:
        return super().restoring(model) if self._restores else model

    def _share_out(self) -> None:
        self.settings()
        parts = self.transfers.parts
        self._varying = list(map(self._varies, parts))
        self._leading_on = list(map(self._leads_on, parts))
        # For each instance of each part: whether Q has to bound it.
        self._explicit = [~(on & v) for on, v in zip(self._leading_on, self._varying, strict=True)]
        self._shares = [np.where(explicit, 0.0, 1.0) for explicit in self._explicit]
        self._given = self._read_shares()
        self._latest_q: tuple[bytes, float] | None = None
        self._region = np.zeros(self.transfers.size)
        if self.options["q"] is None:
            self._region = self._bound_on_region()
        self._apply_shares()

    def _varies(self, part: Part) -> bool:
        layout, system = self.network.layout, self.network.system
        moving = (layout.tables.keys() | system.event_targets) & system.parameters.keys()
        blocks = [layout.blocks[name] for name in moving]
        for node in reachable([part.rate]):
            if node.depends & (STATE | TIME) or node.op == "clock":
                return True
            if node.op == "load":
                slots = positions_of(node.data[1])
                if any(np.any((slots >= b.offset) & (slots < b.offset + b.size)) for b in blocks):
                    return True
        return False

    def _leads_on(self, part: Part) -> NDArray[np.bool_]:
        """The instances that have a source, and no target before it."""
        sources = self.transfers.slots(part, part.source)
        result = sources != self.transfers.outside
        for slot, _ in part.given:
            result &= self.transfers.slots(part, slot) >= sources
        return np.asarray(result)

    def _read_shares(self) -> dict[str, float]:
        given, reactions = self.options["implicit"], self.network.system.reactions
        if not isinstance(given, Mapping):
            cause = "expected a mapping from reactions to their shares at the new time"
            raise ModelError(cause, Place(("implicit",)))
        shares = {}
        for key, share in given.items():
            name = normal_name(str(key))
            if name not in reactions:
                remedy = suggest(name, reactions, f"The reactions are {listing(reactions)}.")
                cause = f"the model has no reaction '{shorten(name)}'"
                raise ModelError(cause, Place(("implicit",)), remedy)
            if not isinstance(share, numbers.Real) or not 0 <= float(share) <= 1:
                cause = f"a share of {shorten(repr(share))} voids positivity"
                raise ModelError(cause, Place(("implicit", name)), "Give a number from 0 to 1.")
            shares[name] = float(share)
        return shares

    def _apply_shares(self) -> None:
        lowered = {}
        for name, share in self._given.items():
            own = [
                k
                for k, part in enumerate(self.transfers.parts)
                if part.flow.reaction.name == name and part.source is not None
            ]
            if share and not (own and all(self._leading_on[k].all() for k in own)):
                why = "feeds a compartment that comes before its source" if own else "has no source"
                remedy = "The order is that of the initial values; the method nsfd needs none."
                cause = f"'{name}' {why}, so a share at the new time voids the sequential order"
                raise ModelError(cause, Place(("implicit", name)), remedy)
            for k in own:
                self._shares[k] = np.full(len(self._shares[k]), share)
                if share < 1 and not self._explicit[k].all():
                    lowered[name] = share
        if lowered:
            self._check_lowered(lowered)

    def _check_lowered(self, lowered: Mapping[str, float]) -> None:
        """What these flows now take at the old time must fit under Q too."""
        p, x = start_of(self.model).values()
        q = self.derived_q(p, x, 0.0)[0] if self.options["q"] is None else self.options["q"]
        rates = self.transfers.rates(p, x, 0.0)
        fixed = zip(rates, self._shares, self._varying, strict=True)
        at_old_time = [rate * (1 - share[:, None]) * (not varies) for rate, share, varies in fixed]
        total = np.maximum(self.transfers.outflows(at_old_time, 1)[:, 0], self._region)
        for name, share in lowered.items():
            total = total + (1 - share) * self._highest_outflows([name])
            if not total.max() <= q * (1 + 1e-12):
                other = f", or give a q above {total.max():.6g}"
                raise ModelError(
                    f"a share of {share:g} voids positivity: Q = {q:.6g} is not shown to bound "
                    f"what '{name}' would then take at the old time",
                    Place(("implicit", name)),
                    f"Leave its share at 1{other if math.isfinite(total.max()) else ''}.",
                )

    def _highest_outflows(self, reactions: Iterable[str]) -> Floats:
        """Per head of each compartment, on the invariant region; infinite where undecided."""
        from symepi.analysis.api import analyze, study_of
        from symepi.analysis.invariants.step_bounds import outflows

        study, whole = study_of(analyze(self.model)), study_of(analyze(self.whole))
        try:
            formulas = study.get(outflows, frozenset(reactions), True, whole)
        except ModelError:
            return np.full(self.transfers.size, math.inf)
        return np.array([whole.form.number(formula) for formula in formulas.values()])

    def _bound_on_region(self) -> Floats:
        parts = zip(self.transfers.parts, self._explicit, self._varying, strict=True)
        explicit = [(p.flow.reaction, v) for p, e, v in parts if p.source is not None and e.any()]
        varying = [reaction for reaction, varies in explicit if varies]
        if not varying:
            return self._region
        bounds = self._highest_outflows(reaction.name for reaction, _ in explicit)
        if np.isfinite(bounds).all():
            return bounds
        unbounded = (r for r in varying if not np.isfinite(self._highest_outflows([r.name])).all())
        reaction = next(unbounded, varying[0])
        raise ModelError(
            f"'{reaction.name}' feeds an earlier compartment, and no bound on its per-capita rate "
            "was found, so nsfd-explicit has no safe Q",
            reaction.place,
            "Declare its source before its targets, give q, or use the method nsfd.",
        )

    def derived_q(self, p: Floats, x: Floats, start: float) -> tuple[float, str]:
        key = p.tobytes() + (x.tobytes() + repr(start).encode() if self._region.any() else b"")
        if self._latest_q is None or self._latest_q[0] != key:
            rates = self.transfers.rates(p, x, start)
            explicit = [
                np.where(e[:, None], r, 0) for r, e in zip(rates, self._explicit, strict=True)
            ]
            outflows = self.transfers.outflows(explicit, max(map(len, np.atleast_2d(p, x))))
            self._latest_q = key, max(largest(outflows), largest(self._region))
        return self._latest_q[1], "the largest per-capita outflow through the explicit flows"

    def implicit_matrix(self, p: Floats, x: Floats, time: float = 0.0) -> Floats:
        pairs = zip(self.transfers.rates(p, x, time), self._shares, strict=True)
        return self.transfers.matrix([rate * share[:, None] for rate, share in pairs])

    def tables(self) -> dict[str, NDArray[Any]]:
        return super().tables() | {"shares_at_new_time": self.transfers.by_entry(self._shares)}

    def notes(self) -> dict[str, Any]:
        shares = ", ".join(f"{name} = {share:g}" for name, share in self._given.items())
        return super().notes() | ({"implicit": shares} if shares else {})

    def review(self, counts: Floats) -> None:
        if not self._has_warned and counts[:, -1].any():
            self._has_warned = True
            warnings.warn(
                f"Q did not bound the explicit outflows in {int(counts[:, -1].sum()):,} steps, "
                "whose denominator was cut to keep them positive. Give a larger q.",
                SymepiWarning,
                4,
            )
