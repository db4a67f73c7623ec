"""Search for a proof that the infected tend to 0: bounds on groups, then sums that decay."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy
from scipy import optimize, sparse

from symepi.analysis.algebra.ranges import Ranges, Simplex
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel, Values, rational
from symepi.analysis.stability.certificates import Bounds, Decay, Extinction, Rejected
from symepi.analysis.stability.check_extinction import Eventually

_ZERO, _ONE = sympy.S.Zero, sympy.S.One
_MARGIN = 1e-9


def find_extinction(
    form: SymbolicModel,
    region: Sequence[Simplex],
    infected: Sequence[sympy.Symbol],
    susceptible: Sequence[sympy.Symbol],
) -> Extinction | None:
    """Bounds are added only while the sums fail to decay without them."""
    known, bounds, stages = Eventually(form, region), list[Bounds](), list[Decay]()
    offers = _bounds(known, susceptible)
    while True:
        while (left := [x for x in infected if x not in known.gone]) and (
            stage := _accepted_decay(known, left)
        ):
            stages.append(stage)
        if not left:
            return Extinction(tuple(bounds), tuple(stages))
        for offer in offers:
            with contextlib.suppress(Rejected):
                known.accept_bounds(offer)
                bounds.append(offer)
                break
        else:
            return None


def _accepted_decay(known: Eventually, left: list[sympy.Symbol]) -> Decay | None:
    for search in (_by_comparison, _by_programme):
        if decay := search(known, left):
            with contextlib.suppress(Rejected):
                known.accept_decay(decay)
                return decay
    return None


def _groups(known: Eventually, susceptible: Sequence[sympy.Symbol]) -> list[Values]:
    """Each susceptible class with those whom its members become, as a patch or an age group."""
    takers: dict[Formula, list[sympy.Symbol]] = defaultdict(list)
    givers: dict[Formula, list[sympy.Symbol]] = defaultdict(list)
    for x, equation in known.equations.items():
        for product, weight in known.views[0].terms(equation).items():
            (givers if weight > 0 else takers)[product].append(x)
    moves = [(a, b) for p in takers for a in takers[p] for b in givers[p] if p.has(a)]
    home = {x: x for x in susceptible}
    while fresh := {b: home[a] for a, b in reversed(moves) if a in home and b not in home}:
        home |= fresh
    return [{x: _ONE for x in home if home[x] == first} for first in susceptible]


def _bounds(known: Eventually, susceptible: Sequence[sympy.Symbol]) -> Iterator[Bounds]:
    offered = []
    for sums in (_groups(known, susceptible), [{x: _ONE} for x in susceptible]):
        rows = [known.views[0].terms(known.growth(each)) for each in sums]
        # The worst rates of a group's members, or those of its susceptibles.
        for count in (None, 1) if sums else ():
            matrix = [
                [max(row.get(x, _ZERO) for x in list(each)[:count]) for each in sums]
                for row in rows
            ]
            matrix = [
                [a if j == k else max(a, _ZERO) for j, a in enumerate(row)]
                for k, row in enumerate(matrix)
            ]
            if (sums, matrix) in offered:
                continue
            offered.append((sums, matrix))
            inflows = np.array(known.inflows(sums, matrix), dtype=float)
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                inflows += _MARGIN * (inflows.max() or 1.0)
                limits = np.linalg.solve(-np.array(matrix, dtype=float), inflows)
                if np.isfinite(limits).all():
                    exact = tuple(map(rational, limits))
                    yield Bounds(tuple(sums), tuple(map(tuple, matrix)), exact)


def _carriers(product: Formula, among: Sequence[sympy.Symbol]) -> list[sympy.Symbol]:
    powers = product.as_powers_dict()
    return [x for x in among if sympy.S(powers.get(x, 0) - 1).is_nonnegative]


def _fading(known: Eventually, product: Formula) -> sympy.Symbol | None:
    """A factor that is known to vanish, and takes the product with it."""
    carriers = _carriers(product, sorted(known.gone, key=str))
    return next((x for x in carriers if known.highest(product / x) < sympy.oo), None)


def _by_comparison(known: Eventually, left: list[sympy.Symbol]) -> Decay | None:
    """Writes the equations as M(x) x, and bounds each entry of M."""
    entries: list[dict[sympy.Symbol, Formula]] = [defaultdict(lambda: _ZERO) for _ in left]
    for y, row in zip(left, entries, strict=True):
        for product, weight in known.views[0].terms(known.equations[y]).items():
            carrier = _fading(known, product) or next(iter(_carriers(product, [y, *left])), None)
            if carrier is not None:
                row[carrier] += weight * product / carrier
    bound = np.array([[known.highest(row.get(x, _ZERO)) for x in left] for row in entries], float)
    if not np.isfinite(bound).all():
        return None
    bound = np.where(np.eye(len(left), dtype=bool), bound, np.maximum(bound, 0))
    try:
        numbers = np.linalg.solve(-bound.T, np.abs(bound.diagonal()))
    except np.linalg.LinAlgError:
        return None
    if not (np.isfinite(numbers) & (numbers > 0)).all():
        return None
    weights = list(map(rational, numbers))
    rates = {
        x: sympy.Add(*(w * row.get(x, _ZERO) for w, row in zip(weights, entries, strict=True)))
        for x in {*left, *(x for row in entries for x in row)}
    }
    return Decay(dict(zip(left, weights, strict=True)), rates)


def _height(view: Ranges, factor: Formula) -> tuple[Any, float]:
    """A bound on a factor, and the whole that it shares with other factors: S and V of one N."""
    for k, simplex in enumerate(view.simplices):
        if factor in simplex.weights:
            return k, float(view.value(simplex.limit / simplex.weights[factor]))
    top, bottom = sympy.fraction(factor)
    whole = bottom if bottom.is_Add and top in bottom.args else factor
    return whole, float(view.value(view.highest(factor)))


def _by_programme(known: Eventually, left: list[sympy.Symbol]) -> Decay | None:
    """A sum in which exchanges among the infected cancel, as all who carry one strain do.

    The unknowns are the weights, the share of each product that is charged to each of its infected
    factors, and what each of those is charged on each whole.
    """
    view = known.views[-1]
    terms = {y: view.terms(known.equations[y]) for y in left}
    rows: dict[Any, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
    for y in left:
        for product, weight in terms[y].items():
            margin = 1e-5 * abs(weight) if product == y else 0
            if not _fading(known, product):
                rows[product][y] += float(weight + margin)
    for product in [p for p in rows if p not in left]:
        for x in _carriers(product, left):
            whole, height = _height(view, product / x)
            if np.isfinite(height):
                rows[product]["share", product, x] = -1
                rows["within", product, x] |= {
                    ("share", product, x): height,
                    ("cost", x, whole): -1,
                }
                rows[x]["cost", x, whole] = 1
    places = {
        key: k
        for k, key in enumerate(dict.fromkeys([*left, *(k for r in rows.values() for k in r)]))
    }
    matrix = sparse.dok_array((len(rows), len(places)))
    for k, row in enumerate(rows.values()):
        for key, number in row.items():
            matrix[k, places[key]] = number / (max(map(abs, row.values())) or 1)
    gains = [-float(key in left) for key in places]
    result = optimize.linprog(
        gains,
        matrix.tocsr(),
        np.zeros(len(rows)),
        bounds=[(0, 1 if gain else None) for gain in gains],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not result.success:
        return None
    found = {key: float(f"{x:.11g}") for key, x in zip(places, result.x, strict=True)}
    weights = {y: rational(found[y]) for y in left if found[y] > 1e-12}
    rates = dict.fromkeys(weights, _ZERO)
    for product, weight in view.terms(known.growth(weights)).items() if weights else ():
        if product in weights:
            rates[product] += weight
        elif weight > 0:
            carriers = [x] if (x := _fading(known, product)) else _carriers(product, [*weights])
            shares = [rational(max(found.get(("share", product, x), 0), 0)) for x in carriers]
            shares = shares if any(shares) else [_ONE] * len(shares)
            for x, share in zip(carriers, shares, strict=True):
                rates[x] = rates.get(x, _ZERO) + weight * share / sum(shares) * product / x
    return Decay(weights, rates) if weights else None
