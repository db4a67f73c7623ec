"""The non-negative solutions of polynomial equations, by splitting them into triangular chains.

This is Wang's elimination method, with factoring at every step. The unknowns are the first
variables of the ring; any others are parameters, taken to be positive and in general position.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import flint

from symepi.analysis.algebra.rational import Polynomial, coefficients


@dataclass(frozen=True)
class Chain:
    """Each link fixes its unknown, given those of later links and the unknowns with no link."""

    links: tuple[tuple[int, Polynomial], ...]
    nonzero: tuple[Polynomial, ...]

    def free(self, count: int) -> list[int]:
        fixed = {unknown for unknown, _ in self.links}
        return [k for k in range(count) if k not in fixed]


class Elimination:
    def __init__(self, count: int, last: int | None = None) -> None:
        self.count, self.last = count, last

    def chains(self, zero: Sequence[Polynomial], nonzero: Sequence[Polynomial]) -> Iterator[Chain]:
        """Disjoint chains that hold every non-negative solution."""
        if all(nonzero):
            factors = [factor for p in nonzero for factor in self._factors(p)]
            yield from self._split(list(zero), factors, Chain((), tuple(factors)), None)

    def _unknowns(self, polynomial: Polynomial) -> list[int]:
        return [k for k, degree in enumerate(polynomial.degrees()[: self.count]) if degree > 0]

    def _factors(self, polynomial: Polynomial) -> list[Polynomial]:
        factors = (factor for factor, _ in polynomial.factor()[1] if self._unknowns(factor))
        return [factor / factor.leading_coefficient() for factor in factors]

    def _possible_zeros(
        self, polynomial: Polynomial, nonzero: list[Polynomial]
    ) -> list[Polynomial]:
        """The factors that can vanish where no unknown is negative."""
        positive = {self._unknowns(p)[0] for p in nonzero if len(p) == 1}

        def is_positive(factor: Polynomial) -> bool:
            return _has_one_sign(factor) and any(
                all(k in positive for k, power in enumerate(powers[: self.count]) if power)
                for powers in factor.monoms()
            )

        return [f for f in self._factors(polynomial) if f not in nonzero and not is_positive(f)]

    def _split(
        self, zero: list[Polynomial], nonzero: list[Polynomial], chain: Chain, focus: int | None
    ) -> Iterator[Chain]:
        options: list[list[Polynomial]] = []
        pending = [p for p in zero if p]
        while pending:
            factors = self._possible_zeros(pending.pop(), nonzero)
            if not factors:
                return
            if len(factors) == 1 and len(factors[0]) > 1 and _has_one_sign(factors[0]):
                ring = factors[0].context()
                pending += [ring.from_dict({powers: 1}) for powers in factors[0].monoms()]
            elif factors not in options:
                options.append(factors)
        if not options:
            yield chain
            return
        zero = [_product(factors) for factors in options]
        empty = next((f[0] for f in options if len(f) == 1 and len(f[0]) == 1), None)
        products = [factors for factors in options if len(factors) > 1]
        if empty is not None:
            yield from self._eliminate(empty, self._unknowns(empty)[0], zero, nonzero, chain)
        elif products:
            factors = min(products, key=lambda factors: sum(map(len, factors)))
            rest = [p for p, own in zip(zero, options, strict=True) if own is not factors]
            factors = sorted(factors, key=len)
            for k, factor in enumerate(factors):
                yield from self._split([*rest, factor], nonzero + factors[:k], chain, focus)
        else:
            pivot, unknown = self._pivot(zero, nonzero, focus)
            yield from self._eliminate(pivot, unknown, zero, nonzero, chain)

    def _pivot(
        self, zero: list[Polynomial], nonzero: list[Polynomial], focus: int | None
    ) -> tuple[Polynomial, int]:
        def cost(choice: tuple[Polynomial, int]) -> tuple[int, ...]:
            polynomial, unknown = choice
            lead = coefficients(polynomial, unknown)[-1]
            uses = sum(max(int(p.degrees()[unknown]), 0) for p in zero) - 1
            shape = {powers[: self.count] for powers in polynomial.monoms()}
            return (
                unknown != focus,
                unknown == self.last,
                int(polynomial.degrees()[unknown]),
                (len(shape) - 1) * uses * int(max(map(sum, shape))) ** 2,
                len(self._possible_zeros(lead, nonzero)),
                len(polynomial),
            )

        return min(((p, k) for p in zero for k in self._unknowns(p)), key=cost)

    def _eliminate(
        self,
        pivot: Polynomial,
        unknown: int,
        zero: list[Polynomial],
        nonzero: list[Polynomial],
        chain: Chain,
    ) -> Iterator[Chain]:
        parts = coefficients(pivot, unknown)
        lead, degree = parts[-1], len(parts) - 1
        others = [p for p in zero if p != pivot]
        if self._possible_zeros(lead, nonzero):
            tail = pivot - lead * pivot.context().gen(unknown) ** degree
            yield from self._split([*others, lead, tail], nonzero, chain, None)
        nonzero = nonzero + [f for f in self._factors(lead) if f not in nonzero]
        rest = [_remainder(p, pivot, unknown) for p in others]
        if any(p.degrees()[unknown] > 0 for p in rest):
            yield from self._split([*rest, pivot], nonzero, chain, unknown)
            return
        chain = Chain((*chain.links, (unknown, pivot)), (*chain.nonzero, *nonzero))
        kept = [p for p in nonzero if p.degrees()[unknown] <= 0]
        for condition in (p for p in nonzero if p.degrees()[unknown] > 0):
            reduced = _remainder(condition, pivot, unknown)
            if not reduced:
                return
            if degree == 1:
                kept += [f for f in self._factors(reduced) if f not in kept]
        yield from self._split(rest, kept, chain, None)


def _has_one_sign(polynomial: Polynomial) -> bool:
    return len({coefficient > 0 for coefficient in polynomial.coeffs()}) == 1


def _product(factors: Sequence[Polynomial]) -> Polynomial:
    return factors[0] if len(factors) == 1 else factors[0] * _product(factors[1:])


def _remainder(polynomial: Polynomial, divisor: Polynomial, unknown: int) -> Polynomial:
    """The pseudo-remainder in one unknown."""
    parts, generator = coefficients(divisor, unknown), divisor.context().gen(unknown)
    while (excess := int(polynomial.degrees()[unknown]) - (len(parts) - 1)) >= 0:
        lead = coefficients(polynomial, unknown)[-1]
        polynomial = parts[-1] * polynomial - lead * generator**excess * divisor
    return polynomial


def points(chain: Chain, count: int, free: Mapping[int, Any]) -> list[list[float]]:
    """The non-negative points of a chain without parameters, by ball arithmetic."""
    polynomials = [polynomial for _, polynomial in chain.links]
    height = max((c.height_bits() for p in polynomials for c in p.coeffs()), default=0)
    with flint.ctx.workprec(1000 + 4 * height):
        found = [dict(free)]
        for unknown, polynomial in reversed(chain.links):
            parts = coefficients(polynomial, unknown)
            found = [
                point | {unknown: root}
                for point in found
                for root in _roots([_value(part, point) for part in parts])
            ]
        return [
            [float(point[k]) for k in range(count)]
            for point in found
            if not any(_is_zero(_value(condition, point)) for condition in chain.nonzero)
        ]


def _value(polynomial: Polynomial, point: Mapping[int, Any]) -> Any:
    total = flint.fmpq(0)
    for powers, term in polynomial.terms():
        for k, power in enumerate(powers):
            if power:
                term = term * point[k] ** int(power)
        total = total + term
    return total


def _is_zero(value: Any) -> bool:
    """Exactly, or within a ball of radius 1e-150; a wider ball around zero decides nothing."""
    if isinstance(value, flint.fmpq) or not value.contains(0):
        return bool(value == 0)
    if not value.rad() < 1e-150:
        raise ArithmeticError("the working precision does not separate a value from zero")
    return True


def _roots(parts: list[Any]) -> list[Any]:
    if _is_zero(parts[-1]):
        return []
    if len(parts) == 2:
        roots = [-parts[0] / parts[1]]
    elif all(isinstance(part, flint.fmpq) for part in parts):
        roots = [z.real for z, _ in flint.fmpq_poly(parts).complex_roots() if z.imag == 0]
    else:
        isolated = flint.acb_poly(parts).roots(tol=1e-200, maxprec=4 * flint.ctx.prec)
        roots = [z.real for z in isolated if _is_zero(z.imag)]
    return [flint.fmpq(0) if _is_zero(x) else x for x in roots if _is_zero(x) or x > 0]
