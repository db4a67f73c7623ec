"""The next-generation matrix by numbers, after van den Driessche and Watmough."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from symepi.analysis.claims import Claim, Unavailable
from symepi.analysis.field import VectorField, dense
from symepi.analysis.r0.disease_free import Stated, find_disease_free
from symepi.analysis.r0.structure import Structure, find_structure
from symepi.analysis.settle import solver
from symepi.errors import listing
from symepi.ir.factored import Factored
from symepi.language.system import Floats

# Up to this many infected compartments, all eigenvalues are computed.
_ALL_EIGENVALUES = 400
_MOST_WRITTEN = 100
_ROUNDING = 1e-11


class Generation:
    """New infections `f` and transitions `v`, linearised at the disease-free state."""

    def __init__(self, dynamics: VectorField, structure: Structure, stated: Stated | None) -> None:
        self.dynamics, self.structure, self.stated = dynamics, structure, stated
        self.infected = dynamics.entries(structure.infected)
        self.disease_free = find_disease_free(dynamics, structure, stated)
        self.rows = rows = np.flatnonzero(self.infected)
        self._require_no_jump()
        slopes = dynamics.factored_slopes(self.disease_free.x)
        self._require_all_carriers(slopes)
        self._slopes = slopes.of_columns(rows)
        changes = dynamics.changes[rows]
        reactions = [name in structure.infections for name in dynamics.system.reactions]
        is_new = np.array(reactions)[dynamics.reaction_of]
        self.births = sparse.csr_array(changes.maximum(0).multiply(is_new[None, :]))
        self.births.eliminate_zeros()
        self._is_large = len(rows) > _ALL_EIGENVALUES
        # Where groups mix densely, `f` is as large as the square of their number.
        self._infections = self._slopes.after(self.births)
        self.v = self._written(self._slopes.after(self.births - changes))
        self._check()

    def _written(self, factored: Factored) -> Any:
        return factored.matrix() if self._is_large else dense(factored.matrix())

    @cached_property
    def f(self) -> Any:
        return self._written(self._infections)

    @cached_property
    def slopes(self) -> sparse.csr_array:
        """The derivative of each instance's rate by each infected compartment."""
        return self._slopes.matrix()

    def _operator(self, times: Callable[[Floats], Floats]) -> LinearOperator:
        return LinearOperator((len(self.rows),) * 2, times, dtype=float)

    def varied(self, parameter: str, value: Any) -> Generation:
        return Generation(self.dynamics.varied({parameter: value}), self.structure, self.stated)

    def _name(self, position: int) -> str:
        return self.dynamics.names[int(self.rows[position])]

    def _require_no_jump(self) -> None:
        """Refuse a rate such as r*I/(k + I) at k = 0, which is 0 only where no one is infected."""
        dynamics, x = self.dynamics, self.disease_free.x
        # A group with no one in it, whose I/N is 0/0, stays empty.
        homes = self.disease_free.homes
        states = dynamics.approaching(x, self.infected & ((homes < 0) | (x[homes] > 0)))
        near, nearer = (np.abs(dynamics.rates(each) - dynamics.rates(x)) for each in states)
        matters = abs(dynamics.changes[self.rows]).sum(axis=0) > 0
        for instance in np.flatnonzero(matters & (nearer > 0.01 * near) & (nearer > 0))[:1]:
            raise Unavailable(
                f"the rate of '{dynamics.network.instance_name(int(instance))}' jumps at the "
                "disease-free state, so the model has no R0",
                remedy="Let it fade as the infected run out.",
            )

    def _require_all_carriers(self, factored: Factored) -> None:
        """Refuse where the infection returns by way of a compartment that counts as uninfected."""
        changes, infected = self.dynamics.changes, self.infected
        by_others = factored.of_columns(np.flatnonzero(~infected)).after(changes[self.rows])
        if not by_others.matrix().count_nonzero():
            return
        slopes = factored.matrix()
        with np.errstate(invalid="ignore"):
            links = abs(changes @ slopes) > _ROUNDING * (abs(changes) @ abs(slopes))
        feeding = ~infected & (links.T @ infected)
        reached = infected
        while feeding.any() and ((grown := reached | (links @ reached)) != reached).any():
            reached = grown
        if (missing := np.flatnonzero(feeding & reached)).size:
            names = listing(self.dynamics.names[k] for k in missing)
            raise Unavailable(
                f"the infection also passes through {names}, so an R0 for "
                f"{listing(self.structure.infected)} alone would be no threshold",
                remedy="Name every compartment that carries it with infected=[...].",
            )

    def _check(self) -> None:
        """Refuse a splitting whose spectral radius would not be a threshold."""
        v = sparse.coo_array(self.v)
        f = sparse.coo_array(v.shape if self._infections.is_non_negative() else self.f)
        for matrix in (f, v):
            for column in matrix.col[~np.isfinite(matrix.data)][:1]:
                raise Unavailable(
                    f"the rates have no finite derivative by {self._name(column)} at the "
                    "disease-free state, so the model has no R0"
                )
        for matrix, wrong, what in (
            (f, f.data < -_ROUNDING * np.abs(f.data).max(initial=0), "new infections"),
            (v, (v.row != v.col) & (v.data > _ROUNDING * np.abs(v.diagonal())[v.col]), "flow"),
        ):
            for row, column in zip(matrix.row[wrong], matrix.col[wrong], strict=True):
                raise Unavailable(
                    f"{self._name(column)} makes the {what} into {self._name(row)} negative, so "
                    "the next-generation method does not apply",
                    remedy="Check the signs of the rates, and the infected compartments.",
                )
        try:
            self.solve = solver(self.v)
            stay = self.solve(np.ones(len(self.rows)))
            leaves = bool((stay > 0).all() and (stay * self.v.diagonal()).max() < 1e14)
        except np.linalg.LinAlgError:
            leaves = False
        if not leaves:
            stuck = np.flatnonzero(self.v.diagonal() <= 0).tolist()
            names = listing(map(self._name, stuck)) or listing(self.structure.infected)
            raise Unavailable(
                f"even without new infections {names} would never empty, so R0 is not finite",
                remedy="Give the infected a way out, or name others with infected=[...].",
            )

    @cached_property
    def matrix(self) -> Floats:
        return np.asarray(np.linalg.solve(dense(self.v).T, dense(self.f).T).T, dtype=float)

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        if len(self.rows) > _MOST_WRITTEN:
            raise Unavailable(
                f"with {len(self.rows):,} infected, the matrices are too large to list"
            )
        return self.f, self.v, self.matrix

    @cached_property
    def _right(self) -> tuple[float, Floats]:
        if not self._is_large:
            return perron(self.matrix)
        return perron(self._operator(lambda x: self._infections @ self.solve(x)))

    @property
    def r0(self) -> float:
        return max(self._right[0], 0.0)

    @cached_property
    def growth_rate(self) -> float:
        """The leading eigenvalue of the infected block of the Jacobian."""
        if self._is_large:
            return perron(self._operator(lambda x: self._infections @ x - self.v @ x))[0]
        return perron(self.f - self.v)[0]

    def shares(self) -> dict[tuple[str, str], float]:
        """R0 split by reaction and infectious compartment, weighted by K's leading eigenvectors."""
        right = self._right[1]
        if self._is_large:
            back = solver(self.v.T)
            left = perron(self._operator(lambda x: back(self._infections.transposed_times(x))))[1]
        else:
            left = perron(self.matrix.T)[1]
            if left @ right < 1e-9:
                # Strains that tie: take the left vector of the strain that the right one chose.
                own = np.flatnonzero(right > 1e-12)
                left = np.zeros(len(right))
                left[own] = perron(self.matrix[own][:, own].T)[1]
        if not self.r0 or left @ right < 1e-12:
            raise Unavailable("R0 is zero, or shared by chains that cannot be told apart")
        dynamics, weights, stay = (
            self.dynamics,
            left @ self.births / (left @ right),
            self.solve(right),
        )
        reactions, names = list(dynamics.system.reactions), list(dynamics.system.compartments)
        owners, totals = dynamics.compartment_of[self.rows], np.zeros((len(reactions), len(names)))
        for owner in np.unique(owners):
            terms = np.where(weights != 0, weights * (self._slopes @ (stay * (owners == owner))), 0)
            totals[:, owner] = np.bincount(dynamics.reaction_of, terms, len(reactions))
        return {
            (reactions[j], names[k]): float(totals[j, k])
            for j, k in np.argwhere(np.abs(totals) > 1e-14 * self.r0)
        }

    def conditions(self) -> Iterator[Claim]:
        """Van den Driessche and Watmough's hypotheses, on the linearisation, and their result."""
        yield Claim("No infection arises without infected", "holds")
        yield Claim("New infections are non-negative (F >= 0)", "holds")
        yield Claim("Transitions alone clear the infection (V is a non-singular M-matrix)", "holds")
        yield self._stability_without_infection()
        statement = "R0 - 1 has the sign of the leading eigenvalue of the infected block"
        try:
            rate = self.growth_rate
        except Unavailable as error:
            yield Claim(statement, "undecided", error.cause)
            return
        agree = (self.r0 - 1) * rate > 0 or abs(self.r0 - 1) < 1e-8
        yield Claim(statement, "holds" if agree else "fails", f"that eigenvalue is {rate:.6g}")

    def _stability_without_infection(self) -> Claim:
        statement = "Without infection, the disease-free state is a stable equilibrium"
        dynamics, x = self.dynamics, self.disease_free.x
        if not self.disease_free.is_equilibrium:
            return Claim(statement, "fails", "it is not an equilibrium", point=dynamics.named(x))
        others = np.flatnonzero(moving := ~self.infected & dynamics.read)
        block = dynamics.jacobian(x, moving)[others][:, others]
        if not len(others) or not abs(block).sum():
            return Claim(statement, "holds", "neutrally, since nothing else moves")
        if len(others) > _ALL_EIGENVALUES or not np.isfinite(dense(block)).all():
            return Claim(statement, "undecided", "its eigenvalues are out of reach")
        values = np.linalg.eigvals(dense(block))
        small = _ROUNDING * np.abs(values).max()
        if values.real.max() > small:
            reason = f"it has an eigenvalue with real part {values.real.max():.6g}"
            return Claim(statement, "fails", reason, point=dynamics.named(x))
        neutral = "neutrally in some directions, as a conserved total is"
        return Claim(statement, "holds", neutral if values.real.max() > -small else "")


def perron(matrix: Any) -> tuple[float, Floats]:
    """The leading eigenvalue of a Metzler matrix, with its non-negative vector."""
    if isinstance(matrix, np.ndarray):
        values, vectors = np.linalg.eig(matrix)
    else:
        start = np.ones(matrix.shape[0])
        if not (matrix @ start).any():
            return 0.0, start
        try:
            values, vectors = eigs(matrix, 1, which="LR", v0=start, ncv=40, tol=1e-11, maxiter=300)
        except ArpackError:
            raise Unavailable("the iteration for the leading eigenvalue did not converge") from None
    leading = int(values.real.argmax())
    return float(values[leading].real), np.abs(vectors[:, leading])


def next_generation(
    dynamics: VectorField,
    infected: Collection[str] | None,
    infections: Collection[str] | None,
    stated: Stated | None,
) -> Generation:
    """Takes the structure that other parameter values would give too, where that one works."""

    def on(structure: Structure) -> Generation:
        try:
            return Generation(dynamics, structure, stated)
        except Unavailable:
            if infections is not None or not structure.growth:
                raise
        # A reservoir that sustains itself is a source of infection in its own right.
        grown = replace(structure, infections=structure.infections + structure.growth)
        return Generation(dynamics, grown, stated)

    # A rate that is switched off, by a factor p = 0 or 1 - p = 0, still shapes the formula.
    generic = copy.copy(dynamics)
    generic.p = np.where(dynamics.p == 0, 1e-3, np.where(dynamics.p == 1, 0.999, dynamics.p))
    generic.p[dynamics.layout.zero_slot] = 0.0
    try:
        general = find_structure(generic, infected, infections)
    except Unavailable:
        return on(find_structure(dynamics, infected, infections))
    try:
        actual = find_structure(dynamics, infected, infections)
    except Unavailable:
        return on(general)
    # Switching on an importation can also hide a cycle of transmission.
    if general != actual and set(actual.infected) <= set(general.infected):
        with contextlib.suppress(Unavailable):
            return on(general)
    return on(actual)
