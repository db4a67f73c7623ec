"""Conservation laws, and the model restricted to the totals of its initial state."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint
import numpy as np
import sympy
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from symepi.analysis.algebra.rational import Field
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.field import VectorField, dense
from symepi.language.system import Floats, Integers

Weights = dict[int, Fraction]
_LARGEST_RESTRICTED = 600


@dataclass(frozen=True)
class ConservationLaw:
    """The sum of the compartments, each times its weight, stays at `total`."""

    weights: Mapping[str, Fraction]
    total: float

    @property
    def formula(self) -> Formula:
        return sympy.Add(*(sympy.Rational(w) * sympy.Symbol(n) for n, w in self.weights.items()))


def conservation_laws(study: AnalysisContext) -> tuple[ConservationLaw, ...]:
    dynamics = study.dynamics
    return tuple(
        ConservationLaw(
            {dynamics.names[k]: weight for k, weight in law.items()},
            float(sum(float(weight) * dynamics.x0[k] for k, weight in law.items())),
        )
        for law in study.get(law_weights, False)
    )


def law_weights(study: AnalysisContext, at_values: bool) -> list[Weights]:
    """The laws for all parameter values and times, or those for just the present ones."""
    found = optional(lambda: study.derive(_laws_of_form, study.form, at_values))
    return _laws_of_changes(study.dynamics) if found is None else found


def _laws_of_form(form: SymbolicModel, at_values: bool) -> list[Weights]:
    """Includes laws that rest on rates, such as births that balance deaths."""
    equations = form.field_of(form.numeric_rates) if at_values else form.field
    field, chance = Field(equations), random.Random(0)
    ratios = [field.of(equation) for equation in equations]
    samples = []
    for _ in range(len(ratios) + 2):
        point = [flint.fmpq(chance.getrandbits(24)) for _ in range(field.ring.nvars())]
        samples.append([r.top(*point) / r.bottom(*point) for r in ratios])
    laws = _null_space(flint.fmpq_mat(samples))
    for law in laws:
        if field.total(field.of(sympy.Rational(w)) * ratios[k] for k, w in law.items()):
            raise Unavailable("the sampled conservation laws are not exact")
    return laws


def _null_space(matrix: Any) -> list[Weights]:
    """A basis in echelon form, which gives separate populations separate laws."""
    basis, count = matrix.numer_denom()[0].nullspace()
    rows = flint.fmpq_mat(basis.transpose()).rref()[0].tolist()[:count]
    return [{k: Fraction(int(w.p), int(w.q)) for k, w in enumerate(row) if w} for row in rows]


def _laws_of_changes(dynamics: VectorField) -> list[Weights]:
    if dynamics.is_dense and dynamics.changes.nnz:
        rows = [
            [Fraction(c).limit_denominator(10**9) for c in r] for r in dense(dynamics.changes).T
        ]
        exact = [[flint.fmpq(c.numerator, c.denominator) for c in row] for row in rows]
        return _null_space(flint.fmpq_mat(exact))
    labels = populations(dynamics)
    members = sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
    leaks = abs(members @ dynamics.changes).sum(axis=1)
    groups = np.split(members.indices, members.indptr[1:-1])
    return [dict.fromkeys(groups[k].tolist(), Fraction(1)) for k in np.flatnonzero(leaks == 0)]


def populations(dynamics: VectorField) -> Integers:
    """A label for each compartment, shared by those that transfers connect."""
    changes = sparse.csc_array(dynamics.changes)
    transfers = abs(changes[:, np.flatnonzero(np.abs(changes.sum(axis=0)) < 1e-12)])
    return np.asarray(connected_components(transfers @ transfers.T, directed=False)[1])


class Restriction:
    """The model on one conservation class, in the coordinates `free`.

    A counter, which no rate reads and no law ties to the rest, is held at its initial value.
    """

    def __init__(self, dynamics: VectorField, laws: Sequence[Weights]) -> None:
        if dynamics.size > _LARGEST_RESTRICTED:
            raise Unavailable(
                f"with {dynamics.size:,} compartments the model's equilibria are out of reach"
            )
        tied = {k for law in laws for k in law}
        self.counters = [k for k in np.flatnonzero(~dynamics.read).tolist() if k not in tied]
        self.laws = [*laws, *({k: Fraction(1)} for k in self.counters)]
        self.weights = np.zeros((len(self.laws), dynamics.size))
        for row, law in zip(self.weights, self.laws, strict=True):
            row[list(law)] = list(law.values())
        # Each law gives its largest compartment, which loses the fewest digits.
        sizes = 1 + np.abs(dynamics.x0) / (np.abs(dynamics.x0).max(initial=0) or 1)
        order = np.arange(dynamics.size)
        if self.laws:
            order = linalg.qr(self.weights * sizes, mode="r", pivoting=True)[1]
        self.given, self.free = order[: len(self.laws)], np.sort(order[len(self.laws) :])
        self.basis = np.eye(dynamics.size)[:, self.free]
        square = self.weights[:, self.given]
        self.basis[self.given] = -np.linalg.solve(square, self.weights[:, self.free])
        self.moving = np.ones(dynamics.size, dtype=bool)
        self.moving[self.counters] = False

    def residual(self, dynamics: VectorField, x: Floats) -> Floats:
        """Zero at an equilibrium of the class."""
        residual = dynamics.field(x)
        residual[self.given] = self.weights @ (x - dynamics.x0)
        return residual

    def slopes(self, dynamics: VectorField, x: Floats) -> Floats:
        slopes = dense(dynamics.jacobian(x))
        slopes[self.given] = self.weights
        return slopes

    def jacobian(self, dynamics: VectorField, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(dense(dynamics.jacobian(x))[self.free] @ self.basis)

    def eigenvalues(self, dynamics: VectorField, x: Floats) -> Any:
        """By falling real part; NaN where a rate has no derivative."""
        jacobian = self.jacobian(dynamics, x)
        if not np.isfinite(jacobian).all():
            return np.full(len(jacobian), complex(np.nan))
        return np.sort_complex(np.linalg.eigvals(jacobian))[::-1]


def restriction(study: AnalysisContext, at_values: bool) -> Restriction:
    large = study.dynamics.size > _LARGEST_RESTRICTED
    return Restriction(study.dynamics, [] if large else study.get(law_weights, at_values))


def restriction_for(study: AnalysisContext, others: Sequence[VectorField]) -> Restriction:
    """With the laws of the present values, such as births = deaths, if the others keep them."""
    within, x = study.get(restriction, True), study.dynamics.typical_state()
    weights = within.weights[: len(within.laws) - len(within.counters)]
    for other in others:
        gross = abs(weights) @ (abs(other.changes) @ np.abs(other.rates(x)))
        if not (np.abs(weights @ other.field(x)) <= 1e-13 * gross).all():
            return study.get(restriction, False)
    return within
