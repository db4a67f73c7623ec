"""A Lyapunov function in the model's compartments, as a paper would print it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy

from symepi.analysis.algebra.rational import shortest, tidy
from symepi.analysis.algebra.symbolic import Formula
from symepi.analysis.stability.certificates import Lyapunov, Problem, Term


def function_of(problem: Problem, certificate: Lyapunov) -> Formula:
    chart = certificate.chart
    weights: dict[Term, Formula] = {}
    for part, factor in zip(certificate.parts, _tree_weights(problem, certificate), strict=True):
        for term in part.terms:
            key = replace(term, weight=sympy.S.One, balance=sympy.S.One)
            weights[key] = weights.get(key, 0) + factor * term.weight
    rests = {t.rest: t.solved_for(t.rest, t.limit) for t in chart.totals if t.rest is not None}
    rests |= {t.symbol: t.limit for t in chart.totals if t.rest is not None}
    rests |= {chart.stars[y]: formula.xreplace(chart.stars) for y, formula in rests.items()}

    def written(term: Term) -> Formula:
        q, star = term.quantity, term.quantity.xreplace(chart.stars)
        if term.is_square:
            return (q - star) ** 2
        powers = sympy.Poly(term.bend, q).terms()
        return sympy.Add(*(c * _integral(q, star, n) for (n,), c in powers))

    numbers = [w / 2 if term.is_square else w for term, w in weights.items()]
    if len(certificate.parts) == 1:
        # In the unit that makes the weights shortest.
        numbers = shortest(*(sympy.Tuple(*(tidy(w / u) for w in numbers)) for u in numbers[:4]))
    terms = (w * written(term) for term, w in zip(weights, numbers, strict=True))
    return sympy.Add(*terms).xreplace(rests)


def _integral(q: Formula, star: Formula, power: int) -> Formula:
    """Of (1 - star/q) * q**power, from `star`."""
    if power == 0:
        return q - star - star * sympy.log(q / star)
    higher = (q ** (power + 1) - star ** (power + 1)) / (power + 1)
    return higher - star * (q**power - star**power) / power


def _tree_weights(problem: Problem, certificate: Lyapunov) -> list[Formula]:
    """The left null vector of the Laplacian of the parts' links, at the present values."""
    chart = certificate.chart
    if len(parts := certificate.parts) == 1:
        return [sympy.S.One]
    state = {**chart.guess, **{t.symbol: t.formula.xreplace(chart.guess) for t in chart.totals}}
    values = {**problem.values, **{chart.stars[y]: sympy.S(x) for y, x in state.items()}}
    links = np.array(
        [[float(sympy.S(p.links.get(q.anchor, 0)).xreplace(values)) for q in parts] for p in parts]
    )
    # Grassmann, Taksar and Heyman's elimination subtracts nothing, so every digit is right.
    for k in range(len(parts) - 1, 0, -1):
        links[:k, k] /= links[k, :k].sum()
        links[:k, :k] += np.outer(links[:k, k], links[k, :k])
    weights = np.ones(len(parts))
    for k in range(1, len(parts)):
        weights[k] = weights[:k] @ links[:k, k]
    return [sympy.S.One, *map(sympy.Float, weights[1:])]
