"""The disease-free state and R0 as formulas, each checked against the numbers."""

from __future__ import annotations

import math
import random
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import flint
import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from symepi.analysis.algebra.rational import (
    Field,
    Ratio,
    Rows,
    length,
    shortest,
    solved,
    tidy,
    transposed,
)
from symepi.analysis.algebra.symbolic import (
    Formula,
    SymbolicModel,
    Values,
    at,
    derivative,
    form_of,
    without_empty_groups,
)
from symepi.analysis.claims import Unavailable
from symepi.analysis.r0.disease_free import DiseaseFree, Stated

_LONGEST = 1500
_POPULATION = re.compile(r"n($|[^a-z]|[a-z]$|tot|pop)|.*(pop|total)", re.IGNORECASE)


@dataclass(frozen=True)
class R0Problem:
    """What the numerical analysis found, for the formulas to follow."""

    form: SymbolicModel
    infected: Sequence[int]
    infections: Sequence[str]
    disease_free: DiseaseFree
    stated: Stated | None
    r0: float

    @property
    def others(self) -> list[int]:
        return [k for k in range(len(self.form.states)) if k not in self.infected]


@dataclass(frozen=True)
class Linearisation:
    """The disease-free `state`, in which a compartment with no closed form stands for itself.

    The formulas hold with the parameters `pinned` at their values. `totals` are the initial
    values once the infected are returned, with a population's size named where it has a name.
    """

    state: Values
    pinned: Values
    totals: Sequence[Formula]
    rates: Sequence[Formula]
    f: Formula
    v: Formula
    births: Formula
    slopes: Formula


@dataclass(frozen=True)
class Reproduction:
    """`r0` is the greatest of `chains`. `routes` are known where they add up to it."""

    r0: Formula
    chains: tuple[Formula, ...]
    routes: dict[tuple[str, str], Formula]


def linearise(setting: R0Problem) -> Linearisation:
    form = setting.form
    totals = _totals(setting)
    pinned, state = _disease_free(setting, totals)
    here = setting.disease_free.x
    rates = [at(rate, pinned) for rate in form.frozen_rates]
    infected = [form.states[k] for k in setting.infected]
    changes = sympy.Matrix([[f.changes.get(k, 0) for f in form.flows] for k in setting.infected])
    births = sympy.Matrix(
        *changes.shape,
        lambda k, j: max(changes[k, j], 0) if form.flows[j].reaction in setting.infections else 0,
    )
    slopes = sympy.zeros(len(rates), len(infected))
    for j, rate in enumerate(rates):
        if any(k in form.flows[j].changes for k in setting.infected):
            rate = without_empty_groups(form.near(rate, here), state)
            rate = rate.xreplace({x: value for x, value in state.items() if x not in infected})
            present = rate.free_symbols.intersection(infected)
            for x in present:
                alone = rate.xreplace(dict.fromkeys(present - {x}, sympy.S.Zero))
                slope = at(form.near(derivative(alone, x), here), {x: sympy.S.Zero})
                # I**k leaves a power of zero.
                zeros = [p for p in slope.atoms(sympy.Pow) if p.base == 0 == form.number(p)]
                slope = slope.xreplace(dict.fromkeys(zeros, sympy.S.Zero))
                slopes[j, infected.index(x)] = shortest(slope, tidy(slope))
    f, v = births * slopes, (births - changes) * slopes
    return Linearisation(state, pinned, totals, rates, f, v, births, slopes)


def _totals(setting: R0Problem) -> list[Formula]:
    form = setting.form
    totals = [sympy.S.Zero] * len(form.states)
    for value, home in zip(form.initial, setting.disease_free.homes, strict=True):
        if home >= 0:
            totals[home] += value
    # In beta*S*I/N, a parameter N that equals the population is the population.
    divisors = {
        power.base
        for flow, rate in zip(form.flows, form.frozen_rates, strict=True)
        if flow.reaction in setting.infections
        for power in rate.atoms(sympy.Pow)
        if power.exp == -1 and power.base in form.values and power.base not in form.spans
    }
    matches: dict[int, Formula] = {}
    for k in set(setting.disease_free.homes[list(setting.infected)].tolist()) - {-1}:
        total, label = totals[k], form.states[k].name.partition("[")[2]
        equal = [
            size
            for size in divisors
            if total.is_Rational and total > 0 and abs(form.values[size] - total) <= total / 10**14
            if _POPULATION.match(size.name) or total > 400
            if size.name.partition("[")[2] == label
        ]
        if len(equal) == 1:
            matches[k] = equal[0]
    uses = Counter(matches.values())
    return [matches[k] if uses[matches.get(k)] == 1 else x for k, x in enumerate(totals)]


def _disease_free(setting: R0Problem, totals: list[Formula]) -> tuple[Values, Values]:
    form, x = setting.form, setting.disease_free.x
    absent = {form.states[k]: sympy.S.Zero for k in setting.infected}
    zeros = {symbol: value for symbol, value in form.values.items() if value == 0}
    ones = {symbol: value for symbol, value in form.values.items() if value == 1}
    closed: list[tuple[Values, list[Formula]]] = []
    for pinned in ({}, zeros, zeros | ones, form.values):
        rates = [at(at(form.near(rate, x), pinned), absent) for rate in form.frozen_rates]
        field = form.field_of(rates)
        if not any(tidy(field[k]) for k in setting.infected):
            closed.append((pinned, field))
            if pinned or not zeros:
                break
    if not closed:
        raise Unavailable("the formulas do not show that a disease-free state exists")
    for pinned, field in closed:
        for candidate in _candidates(setting, field, totals):
            values = [form.number(candidate.get(s, 0), x) for s in form.states]
            if np.allclose(values, x, rtol=1e-7, atol=1e-13 * np.abs(x).max()):
                return pinned, {s: candidate.get(s, sympy.S.Zero) for s in form.states}
    unknown = {s: s if value else sympy.S.Zero for s, value in zip(form.states, x, strict=True)}
    return closed[0][0], unknown


def _candidates(
    setting: R0Problem, field: list[Formula], totals: list[Formula]
) -> Iterator[Values]:
    form, choice = setting.form, setting.disease_free.choice
    start = dict(zip(form.states, totals, strict=True))
    if setting.stated is not None:
        stated = form_of(setting.stated.model, float(form.time))
        pairs = zip(stated.states, stated.initial, strict=True)
        yield start | {s: x for s, x in pairs if s.name.partition("[")[0] in setting.stated.names}
        return
    if choice in ("drained", "unsettled") or not any(field):
        yield start
        return
    read = set().union(*(rate.free_symbols for rate in form.frozen_rates))
    if choice == "proportions":
        moving = [k for k in setting.others if form.states[k] in read]
        unknowns = [form.states[k] for k in moving]
        slopes = [[tidy(derivative(field[k], x)) for k in moving] for x in unknowns]
        # The population's growth rate is that of its total, or of one compartment.
        rates = [rate for k, column in enumerate(slopes) for rate in (sum(column), column[k])]
        for rate in dict.fromkeys(map(tidy, rates)):
            equations = [field[k] - rate * form.states[k] for k in moving]
            yield start | (_linear_limit(equations, unknowns, start) or {})
        return
    for moving in (setting.others, [k for k in setting.others if form.states[k] in read]):
        unknowns, equations = [form.states[k] for k in moving], [field[k] for k in moving]
        if (limit := _linear_limit(equations, unknowns, start)) is not None:
            yield start | limit
    if choice == "start" and not any(tidy(at(equation, start)) for equation in equations):
        yield start
    if any(derivative(tidy(e), x).has(*unknowns) for e in equations for x in unknowns):
        empty = {form.states[k]: sympy.S.Zero for k in moving if not setting.disease_free.x[k]}
        equations = [tidy(at(equation, empty)) for equation in equations]
        unknowns = [x for x in unknowns if x not in empty and any(e.has(x) for e in equations)]
        yield from ({**start, **empty, **root} for root in _roots(equations, unknowns))


def _linear_limit(
    equations: list[Formula], unknowns: list[Formula], start: Values
) -> dict[Formula, Formula] | None:
    """Where x' = A x + c leads: A x = -c, with every quantity that A conserves as at the start."""
    field = Field([*equations, *start.values()], unknowns)
    ratios = [field.of(equation) for equation in equations]
    count, origin = len(unknowns), dict.fromkeys(range(len(unknowns)), 0)
    if any(v.has(*unknowns) for v in field.variables[count:]) or not all(
        max(r.bottom.degrees()[:count], default=0) <= 0
        and all(sum(powers[:count]) <= 1 for powers in r.top.monoms())
        for r in ratios
    ):
        return None
    matrix = [[Ratio(r.top.derivative(k), r.bottom) for k in range(count)] for r in ratios]
    laws = field.null_space(transposed(matrix), count)
    right = [[Ratio(-r.top.subs(origin), r.bottom)] for r in ratios]
    right += [[field.dot(law, [field.of(start[x]) for x in unknowns])] for law in laws]
    limit = solved(matrix + laws, right)
    if limit is None:
        return None
    return {x: field.formula(row[0]) for x, row in zip(unknowns, limit, strict=True)}


def _roots(equations: list[Formula], unknowns: list[Formula]) -> Iterator[Values]:
    """Solve one unknown after another, through factors of degree one or two."""
    equations = [equation for equation in equations if equation != 0]
    if not unknowns:
        yield {}
    for equation in sorted(equations, key=lambda e: len(e.free_symbols & set(unknowns)))[:1]:
        for factor in sympy.Mul.make_args(sympy.numer(equation)):
            base = factor.as_base_exp()[0]
            usable = [x for x in unknowns if base.has(x) and base.is_polynomial(x)]
            for x in sorted(usable, key=lambda x: sympy.degree(base, x))[:1]:
                for root in _low_roots(sympy.Poly(base, x).all_coeffs()):
                    rest = [tidy(at(e, {x: root})) for e in equations if e is not equation]
                    for others in _roots(rest, [y for y in unknowns if y != x]):
                        value = at(root, others)
                        yield {**others, x: shortest(value, tidy(value))}


def _low_roots(coefficients: list[Formula]) -> list[Formula]:
    if len(coefficients) == 2:
        return [tidy(-coefficients[1] / coefficients[0])]
    if len(coefficients) > 3:
        return []
    a, b, c = coefficients
    outside = inside = sympy.S.One
    for factor in sympy.Mul.make_args(tidy((b**2 - 4 * a * c) / (4 * a**2))):
        base, power = factor.as_base_exp()
        if power.is_even:
            outside *= base ** (power / 2)
        else:
            inside *= factor
    return [tidy(-b / (2 * a)) + sign * outside * sympy.sqrt(inside) for sign in (1, -1)]


def _inverse(linear: Linearisation) -> tuple[Field, Rows]:
    field = Field([*linear.slopes])
    inverse = solved(field.rows(linear.v.tolist()), field.rows(sympy.eye(linear.v.rows).tolist()))
    if inverse is None:
        raise Unavailable("V is singular for general values of the parameters")
    return field, inverse


def generation_matrix(linear: Linearisation) -> Formula:
    field, inverse = _inverse(linear)
    matrix = field.product(field.rows(linear.f.tolist()), inverse)
    return sympy.ImmutableMatrix([[field.formula(entry) for entry in row] for row in matrix])


def reproduction(setting: R0Problem, linear: Linearisation) -> Reproduction:
    """K falls into irreducible blocks, one for each chain of transmission that sustains itself."""
    form, x = setting.form, setting.disease_free.x
    field, inverse = _inverse(linear)
    matrix = field.product(field.rows(linear.f.tolist()), inverse)
    pattern = np.array([[bool(entry) for entry in row] for row in matrix])
    _, labels = connected_components(pattern, connection="strong")
    chains: dict[Formula, dict[tuple[str, str], Formula]] = {}
    for label in dict.fromkeys(labels):
        members = np.flatnonzero(labels == label).tolist()
        block = [[matrix[i][j] for j in members] for i in members]
        rank = _rank(field, block)
        if rank == 1:
            routes = _routes(setting, linear, field, inverse, members)
            trace = field.formula(field.total(row[k] for k, row in enumerate(block)))
            chains[shortest(trace, sympy.factor_terms(sympy.Add(*routes.values())))] = routes
        elif rank:
            chains[_radius(field, block, rank, form.entries)] = {}
    r0 = sympy.Max(*chains, evaluate=False) if len(chains) > 1 else next(iter(chains), sympy.S.Zero)
    if length(r0) > _LONGEST:
        raise Unavailable("the formula is too long to be of use")
    values = [form.number(chain, x) for chain in chains]
    if any(map(math.isnan, values)) or not math.isclose(
        max(values, default=0.0), setting.r0, rel_tol=1e-6, abs_tol=1e-12
    ):
        raise Unavailable("the general formula does not hold at these values of the parameters")
    leading = list(chains.values())[int(np.argmax(values))] if chains else {}
    return Reproduction(r0, tuple(chains), leading)


def _rank(field: Field, block: Rows) -> int:
    """The rank for general values, which random ones of 60 bits all but surely are."""
    chance = random.Random(0)
    point = [flint.fmpq(chance.getrandbits(60)) for _ in range(field.ring.nvars())]
    return int(
        flint.fmpq_mat([[e.top(*point) / e.bottom(*point) for e in r] for r in block]).rank()
    )


def _routes(
    setting: R0Problem, linear: Linearisation, field: Field, inverse: Rows, members: list[int]
) -> dict[tuple[str, str], Formula]:
    """The terms of the trace of K, by reaction and by the compartment that is infectious."""
    form = setting.form
    routes: dict[tuple[str, str], Ratio] = defaultdict(lambda: field.zero)
    for (j, c), slope in sorted(linear.slopes.todok().items()):
        time = field.total(inverse[c][k] * field.of(linear.births[k, j]) for k in members)
        name = form.states[setting.infected[c]].name.partition("[")[0]
        routes[form.flows[j].reaction, name] += field.of(slope) * time
    return {key: field.formula(value) for key, value in routes.items() if value}


def _radius(field: Field, block: Rows, rank: int, entries: Values) -> Formula:
    """The spectral radius of an irreducible block."""
    if all(sum(map(bool, row)) == 1 for row in block):
        cycle = math.prod((entry for row in block for entry in row if entry), start=field.one)
        return sympy.root(field.formula(cycle), len(block))
    if rank > 2:
        return _scaled_radius(field, block, entries)
    first, second = field.characteristic(block, 2)
    if not first:
        return sympy.sqrt(field.formula(-second))
    trace = field.formula(-first)
    squares = [trace**2 + 4 * field.formula(-second)]
    if len(block) == 2:
        (a, b), (c, d) = ([field.formula(entry) for entry in row] for row in block)
        trace = shortest(trace, a + d)
        squares.append((a - d) ** 2 + 4 * b * c)
    return (trace + sympy.sqrt(shortest(*squares))) / 2


def _scaled_radius(field: Field, block: Rows, entries: Values) -> Formula:
    """Where the block is one formula times a matrix of numbers, such as a contact matrix."""
    numbers = {
        k: flint.fmpq(entries[x].p, entries[x].q)
        for k, x in enumerate(field.variables)
        if x in entries
    }
    block = [[Ratio(e.top.subs(numbers), e.bottom.subs(numbers)) for e in row] for row in block]
    unit = next((entry for row in block for entry in row if entry), field.one)
    sizes = [[entry / unit for entry in row] for row in block]
    if not all(e.top.is_constant() and e.bottom.is_constant() for row in sizes for e in row):
        raise Unavailable("R0 is a root of a polynomial of degree 3 or more, with no short formula")
    matrix = np.array([[float(field.formula(entry)) for entry in row] for row in sizes])
    number, rest = field.formula(unit).as_coeff_Mul()
    return sympy.Float(float(np.abs(np.linalg.eigvals(matrix)).max() * number)) * rest
