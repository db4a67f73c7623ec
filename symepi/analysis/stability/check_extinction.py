"""The checker of proofs that the infected tend to 0."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import sympy

from symepi.analysis.algebra.ranges import Ranges, Simplex
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel, Values
from symepi.analysis.stability.certificates import Bounds, Decay, Extinction, require


class Eventually:
    """What is known of every solution in an invariant region, after some time."""

    def __init__(self, form: SymbolicModel, region: Sequence[Simplex]) -> None:
        self.equations = dict(zip(form.states, form.field_of(form.numeric_rates), strict=True))
        self.form, self.views = form, [Ranges(form, region)]
        self.gone: set[sympy.Symbol] = set()

    def highest(self, formula: Formula) -> Formula:
        return min(view.value(view.highest(formula)) for view in self.views)

    def growth(self, weights: Values) -> Formula:
        require(weights and all(w > 0 for w in weights.values()), "a weight is not positive")
        return sympy.Add(*(w * self.equations[x] for x, w in weights.items()))

    def inflows(self, sums: Sequence[Values], matrix: Sequence[Sequence[Formula]]) -> list[Formula]:
        """The least b that is shown to make G' <= b + matrix G."""
        totals = [Simplex(each, sympy.S.Zero).total for each in sums]
        linear = (sympy.Add(*(a * g for a, g in zip(row, totals, strict=True))) for row in matrix)
        pairs = zip(sums, linear, strict=True)
        return [max(self.highest(self.growth(each) - part), sympy.S.Zero) for each, part in pairs]

    def accept_bounds(self, bounds: Bounds) -> None:
        require(len(bounds.limits) == len(bounds.sums), "a limit is missing")
        inflows = self.inflows(bounds.sums, bounds.matrix)
        for k, (row, inflow) in enumerate(zip(bounds.matrix, inflows, strict=True)):
            require(all(a >= 0 for j, a in enumerate(row) if j != k), "the matrix is not Metzler")
            change = inflow + sum(a * limit for a, limit in zip(row, bounds.limits, strict=True))
            require(bounds.limits[k] > 0 and change < 0, "a sum may pass its limit")
        fresh = list(map(Simplex, bounds.sums, bounds.limits))
        self.views.append(Ranges(self.form, [*fresh, *self.views[0].simplices]))

    def accept_decay(self, decay: Decay) -> None:
        require(decay.weights.keys() <= decay.rates.keys(), "a rate is missing")
        bound = sympy.Add(*(rate * x for x, rate in decay.rates.items()))
        require(self.highest(self.growth(decay.weights) - bound) <= 0, "the rates are no bound")
        for x, rate in decay.rates.items():
            if x in decay.weights:
                require(self.highest(rate) < 0, f"{x} is not shown to decay")
            else:
                require(x in self.gone and self.highest(rate) < sympy.oo, f"{x} feeds the sum")
        self.gone.update(decay.weights)


def check_extinction(
    form: SymbolicModel,
    region: Sequence[Simplex],
    infected: Collection[sympy.Symbol],
    certificate: Extinction,
) -> None:
    known = Eventually(form, region)
    for bounds in certificate.bounds:
        known.accept_bounds(bounds)
    for decay in certificate.stages:
        known.accept_decay(decay)
    require(known.gone.issuperset(infected), "some infected are not shown to vanish")
