"""The linearly implicit nonstandard scheme (I - phi A(x)) x_new = x + phi b(x).

See Anguelov and Popova, "Reliable simulations for applied dynamical models", and Kratz, Pardoux
and Samegni Kepgnou, "Numerical methods in the context of compartmental models in epidemiology".
"""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.errors import ModelError, Place, SymepiWarning, listing, shorten, suggest
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator, positions_of
from symepi.ir.graph import Node
from symepi.language.system import Floats
from symepi.model.model import start_of
from symepi.ode.fixed import FixedStep
from symepi.ode.patankar import LinearlyImplicit, Positive

_DENOMINATORS = ("exponential", "rational")
# Past this many compartments, a simulation does not wait for the equilibria.
_MOST_FOR_EQUILIBRIA = 60
# Nor does it wait to check a step that is shorter than this share of the fastest time scale.
_SHORT_STEP = 0.5


class Nonstandard(Positive, FixedStep):
    """Steps by phi = (1 - exp(-Q h))/Q, or by the rational h/(1 + (Q h)**2), in place of h."""

    defaults: ClassVar[Mapping[str, Any]] = {
        **FixedStep.defaults,
        "q": None,
        "denominator": "exponential",
    }
    reads_values = True
    _q_origin = "given"
    _is_unchecked = True

    @property
    def may_change_stability(self) -> bool:
        """Whether a long step is to be checked against the equilibria."""
        raise NotImplementedError

    def derived_q(self, p: Floats, x: Floats, start: float) -> tuple[float, str]:
        """Q for a call's values, and how it was found."""
        raise NotImplementedError

    def denominator(self, step: float, q: float) -> float:
        if self.options["denominator"] == "rational":
            return step / (1 + (q * step) ** 2)
        return -math.expm1(-q * step) / q if q else step

    def step_change(self, step: float, q: float, a: Floats, jacobian: Floats) -> Floats:
        phi = self.denominator(step, q)
        return np.asarray(np.linalg.solve(np.eye(len(a)) - phi * a, phi * jacobian))

    def settings(self) -> dict[str, float]:
        q = self.options["q"]
        is_number = isinstance(q, numbers.Real) and not isinstance(q, bool)
        if q is not None and not (is_number and 0 <= q <= 1e50):
            raise ModelError(
                f"expected a number of at least 0, not {shorten(repr(q))}", Place(("q",))
            )
        return super().settings() | {"q": math.nan if q is None else float(q)}

    def settings_for(self, p: Floats, x: Floats, start: float, end: float) -> dict[str, float]:
        settings = super().settings_for(p, x, start, end)
        if self.options["q"] is None:
            settings["q"], self._q_origin = self.derived_q(p, x, start)
        if self._is_unchecked and self.may_change_stability:
            self._is_unchecked = False
            self._check_stability(settings.get("q", self.options["q"]), p, x, start)
        return settings

    def _check_stability(self, q: float, p: Floats, x: Floats, start: float) -> None:
        """Warn where a long step, with a Q that was not chosen against it, changes a stability."""
        phi = self.denominator(self.step, q)
        if phi * self._cheap_bound(p, x, start) < _SHORT_STEP or self._obstacle(p, x, start):
            return
        if safe := self._safe_length(p, start, phi):
            warnings.warn(
                f"with step {self.step:g} and Q = {q:.6g}, {self.name} changes the stability of an "
                f"equilibrium. Use a step below {safe:.3g}, or a q above {1 / safe:.3g}.",
                SymepiWarning,
                4,
            )

    def _safe_length(self, p: Floats, start: float, longest: float) -> float | None:
        from symepi.analysis.api import analyze, study_of
        from symepi.ode.attractors import safe_length

        study = study_of(analyze(self.model, time=start))
        return safe_length(study, lambda x: self.implicit_matrix(p, x, start), longest)

    def tables(self) -> dict[str, NDArray[Any]]:
        form = self.options["denominator"]
        if not isinstance(form, str) or form not in _DENOMINATORS:
            remedy = suggest(form, _DENOMINATORS, f"The forms are {listing(_DENOMINATORS)}.")
            cause = f"there is no denominator '{shorten(str(form))}'"
            raise ModelError(cause, Place(("denominator",)), remedy)
        return super().tables() | {"is_rational": np.array([int(form == "rational")])}

    def notes(self) -> dict[str, Any]:
        return {"denominator": self.options["denominator"], "q_origin": self._q_origin}

    def _obstacle(self, p: Floats, x: Floats, start: float) -> str:
        """Why the model's own equilibria cannot be consulted, if they cannot."""
        if self.network.compartment_count > _MOST_FOR_EQUILIBRIA:
            return "the equilibria of so large a model are out of reach"
        return (
            "" if self._keeps_equilibria(p, x, start) else "the runs' values change the equilibria"
        )

    @cached_property
    def _own_values(self) -> dict[float, tuple[Floats, Floats]]:
        return {}

    def _keeps_equilibria(self, p: Floats, x: Floats, start: float) -> bool:
        """Whether every run has the model's own parameters and conserved totals."""
        if start not in self._own_values:
            self._own_values[start] = start_of(self.model).values(start)
        own_p, own_x = self._own_values[start]
        if not (p == own_p).all():
            return False
        if (x == own_x).all():
            return True
        return bool((np.abs((x - own_x) @ self._laws) <= 1e-12 * np.abs(own_x).sum()).all())

    @cached_property
    def _laws(self) -> Floats:
        """A column for each law, those that rest on rates too, as when births balance deaths."""
        from symepi.analysis.api import analyze, study_of
        from symepi.analysis.invariants.laws import law_weights

        laws = study_of(analyze(self.model)).get(law_weights, True)
        matrix = np.zeros((self.network.compartment_count, len(laws)))
        for column, law in zip(matrix.T, laws, strict=True):
            column[list(law)] = list(law.values())
        return matrix

    @cached_property
    def _slopes(self) -> Evaluator:
        """How fast each rate rises if every compartment does."""
        graph = self.graph

        def seed(node: Node) -> Node | None:
            is_state = node.op == "load" and node.data[0] == "x"
            return graph.load("v", node.data[1], node.domain) if is_state else None

        return Evaluator(tangents(graph, [flow.rate for flow in self.network.flows], seed))

    @np.errstate(all="ignore")
    def _cheap_bound(self, p: Floats, x: Floats, start: float) -> float:
        """The largest per-capita outflow, or half the largest row sum of the flows' slopes.

        By Gershgorin's discs, the first bounds |z|**2 / (2 |Re z|) for the eigenvalues z of A.
        The second adds the speed of infection, which A lacks while few are infected.
        """
        arrays = self.transfers.by_run(p, x)
        rows = np.zeros(arrays["x"].shape)
        slopes = self._slopes(arrays | {"v": np.ones_like(rows)}, start)
        for flow, slope in zip(self.network.flows, slopes, strict=True):
            for slot, change in flow.changes:
                np.add.at(rows, positions_of(slot), np.abs(float(change) * slope))
        outflows = self.transfers.outflows(self.transfers.rates(p, x, start), len(rows.T))
        return max(largest(rows) / 2, largest(outflows))


def largest(values: Floats) -> float:
    """Values that are not finite are left for the kernel to report."""
    return float(np.max(values, initial=0.0, where=np.isfinite(values)))


class Nsfd(Nonstandard, LinearlyImplicit):
    @property
    def may_change_stability(self) -> bool:
        return self.options["q"] is not None

    def derived_q(self, p: Floats, x: Floats, start: float) -> tuple[float, str]:
        if reason := self._obstacle(p, x, start):
            return self._cheap_bound(p, x, start), f"bounds the rates at the start, since {reason}"
        if start not in self._exact:
            from symepi.analysis.api import analyze, study_of
            from symepi.analysis.invariants.step_bounds import nsfd_q

            q, origin = study_of(analyze(self.model, time=start)).get(nsfd_q)
            if q and (safe := self._safe_length(p, start, 1 / q)):
                q, origin = 1 / safe, f"{origin}, raised so that each keeps its stability"
            self._exact[start] = q, origin
        return self._exact[start]

    @cached_property
    def _exact(self) -> dict[float, tuple[float, str]]:
        return {}
