"""What a search hands to a checker. docs/analysis.md says why each is a proof."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from symepi.analysis.algebra.symbolic import Formula, Values


class Rejected(Exception):
    """A certificate does not prove its claim."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


@dataclass(frozen=True)
class Problem:
    """The `equations` of some compartments, with positive parameters at the exact `values`."""

    equations: Values
    values: Values
    start: Values


@dataclass(frozen=True)
class Total:
    """A weighted sum that is conserved or tends to a limit.

    With a `limit`, the member `rest` is no compartment: it is what the others leave of the limit.
    """

    symbol: sympy.Symbol
    weights: Values
    rest: sympy.Symbol | None = None
    limit: Formula = None

    @property
    def formula(self) -> Formula:
        return sympy.Add(*(weight * y for y, weight in self.weights.items()))

    def solved_for(self, member: sympy.Symbol, total: Formula) -> Formula:
        return member + (total - self.formula) / self.weights[member]


@dataclass(frozen=True)
class Chart:
    """The equations rewritten in the compartments, the rests and the totals.

    `stars` name the values of all these at the equilibrium, which lies near `guess`. A variable
    that is `eliminated` is replaced by what the others leave of its total. `sums` are weighted
    sums of compartments that may be bounded.
    """

    equations: Values
    totals: tuple[Total, ...]
    stars: Values
    guess: Mapping[sympy.Symbol, float]
    eliminated: tuple[sympy.Symbol, ...] = ()
    sums: tuple[Values, ...] = ()


@dataclass(frozen=True)
class Term:
    """`weight` times (q - q*)**2 / 2, or times the integral of (1 - q*/q) * `bend`.

    Any multiple `balance` of the quantity's equation at the equilibrium, which is 0, may be taken
    from its equation.
    """

    weight: Formula
    quantity: Formula
    is_square: bool = False
    bend: Formula = sympy.S.One
    balance: Formula = sympy.S.One


@dataclass(frozen=True)
class Part:
    """A sum of `terms` whose derivative is, with g(z) = z - 1 - log(z),

    - sum of w*g(m/m*) over the `ratios` (w, m)
    - sum of w*m*(q - q*)**2 over the `squares` (w, m, q)
    + sum of w*(g(y/y*) - g(anchor/anchor*)) over the `links` {y: w} to other parts' anchors.
    """

    terms: tuple[Term, ...]
    ratios: tuple[tuple[Formula, Formula], ...] = ()
    squares: tuple[tuple[Formula, Formula, Formula], ...] = ()
    anchor: sympy.Symbol | None = None
    links: Values = field(default_factory=dict)


@dataclass(frozen=True)
class Lyapunov:
    """The function is the sum of the parts, weighted by Kirchhoff's matrix-tree theorem."""

    chart: Chart
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class Dulac:
    """In the plane of two variables, the field times `factor` has a divergence of one sign."""

    chart: Chart
    infected: sympy.Symbol
    other: sympy.Symbol
    factor: Formula


@dataclass(frozen=True)
class Cooperative:
    """The equations of the variables `core` are cooperative, irreducible and sublinear."""

    chart: Chart
    core: tuple[sympy.Symbol, ...]


@dataclass(frozen=True)
class Bounds:
    """The `sums` G obey G' <= b + `matrix` G, and so end up below their `limits`."""

    sums: tuple[Values, ...]
    matrix: tuple[tuple[Formula, ...], ...]
    limits: tuple[Formula, ...]


@dataclass(frozen=True)
class Decay:
    """The derivative of the sum with these `weights` is at most the sum of `rates[x]` * x."""

    weights: Values
    rates: Values


@dataclass(frozen=True)
class Extinction:
    """Each of `bounds` and then each of `stages` may use those before it."""

    bounds: tuple[Bounds, ...]
    stages: tuple[Decay, ...]
