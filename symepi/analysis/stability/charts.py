"""Rewrite a model about its totals, in the ways that a proof may need."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import sympy

from symepi.analysis.algebra.ranges import Simplex
from symepi.analysis.algebra.symbolic import Formula, Values
from symepi.analysis.stability.certificates import Chart, Problem, Rejected, Total
from symepi.analysis.stability.frame import Frame


class Names:
    """New symbols, whose names the model does not use."""

    def __init__(self, taken: Collection[sympy.Symbol]) -> None:
        self._taken = {symbol.name for symbol in taken}

    def new(self, name: str, suffix: str = "") -> sympy.Symbol:
        stem, bracket, label = name.partition("[")
        while (name := f"{stem}{suffix}{bracket}{label}") in self._taken:
            suffix += "_"
        self._taken.add(name)
        return sympy.Symbol(name)


def chart_of(
    problem: Problem,
    names: Names,
    state: Mapping[sympy.Symbol, float],
    caps: Sequence[Simplex],
    sums: Sequence[Values],
) -> Chart:
    """Restores what `caps` leave implicit, and names those `sums` that settle on their own."""
    equations, guess = dict(problem.equations), dict(state)
    totals = []
    for cap in caps:
        rest = names.new("rest")
        total = Total(names.new("total"), {rest: sympy.S.One, **cap.weights}, rest, cap.limit)
        equations[rest] = -sympy.Add(*(w * equations[x] for x, w in cap.weights.items()))
        guess[rest] = float((cap.limit - cap.total).xreplace({**problem.values, **state}))
        totals.append(total)
    stars = {y: names.new(y.name, "_star") for y in equations}
    trials = {frozenset(each.items()): Total(names.new("total"), each) for each in sums}.values()
    stars |= {t.symbol: names.new("N", "_star") for t in totals}
    unnamed = {total.symbol: sympy.Dummy() for total in trials}
    blank = dict.fromkeys(problem.equations, sympy.S.Zero)
    frame = Frame(problem, Chart(blank, tuple(trials), stars | unnamed, {}))
    for total in trials:
        if all(other.weights.keys().isdisjoint(total.weights) for other in totals):
            with contextlib.suppress(Rejected):
                frame.relaxation_of(total)
                totals.append(total)
                label = "".join(next(iter(total.weights)).name.partition("[")[1:])
                stars[total.symbol] = names.new(f"N{label}", "_star")
    for total in totals:
        equations = {y: _rewritten(y, f, total, problem.values) for y, f in equations.items()}
    return Chart(equations, tuple(totals), stars, guess, sums=tuple(sums))


def _rewritten(y: sympy.Symbol, equation: Formula, total: Total, values: Values) -> Formula:
    """With the total or its rest wherever it is spelt out, or hides in births that match deaths."""
    members = {x: w for x, w in total.weights.items() if x != total.rest}
    (first, weight), *_ = members.items()
    spelt = sympy.Add(*(w * x for x, w in members.items()))

    def is_sum(node: Formula) -> bool:
        return bool(node.is_Add and node.free_symbols.issuperset(members))

    def named(node: Formula) -> Formula:
        if (unit := node.diff(first) / weight).has(*members):
            return node
        if (left := sympy.expand(node - unit * spelt)).has(*members):
            return node
        if total.rest is None:
            return unit * total.symbol + left if len(members) > 1 else node
        return -unit * total.rest if sympy.expand(left + unit * total.limit) == 0 else node

    terms = [term.replace(is_sum, named) for term in sympy.Add.make_args(equation)]
    equation = sympy.Add(*terms)
    if y not in total.weights or len(total.weights) < 2:
        return equation
    pieces = sympy.Add.make_args(multiplied_out(equation))
    gains = [
        sympy.Add(*(p / x for p in pieces if (p / x).free_symbols <= set(values))) / w
        for x, w in total.weights.items()
        if x != y
    ]
    least = min(gains, key=lambda gain: gain.xreplace(values))
    if least.xreplace(values) > 0:
        return multiplied_out(equation + least * (total.symbol - total.formula))
    return equation


def multiplied_out(formula: Formula) -> Formula:
    """A sum of products, with each denominator left as it is."""
    hidden = {p: sympy.Dummy() for p in formula.atoms(sympy.Pow) if p.exp < 0 and p.base.is_Add}
    return sympy.expand(formula.xreplace(hidden)).xreplace({d: p for p, d in hidden.items()})


def variants(chart: Chart, susceptible: Mapping[sympy.Symbol, float]) -> Iterator[Chart]:
    """With the largest susceptible class of each total kept or eliminated."""
    always = [next(iter(t.weights)) for t in chart.totals if len(t.weights) == 1]
    options = [
        total.rest if total.rest is not None else max(total.weights, key=susceptible.__getitem__)
        for total in chart.totals
        if len(total.weights) > 1
    ]
    counts = range(len(options) + 1) if len(options) <= 2 else (0, len(options))
    subsets = [each for count in counts for each in itertools.combinations(options, count)]
    # The model as it was typed comes first.
    rests = {total.rest for total in chart.totals} - {None}
    for subset in sorted(subsets, key=lambda each: set(each) != rests):
        yield replace(chart, eliminated=(*always, *subset))


def core_of(frame: Frame, infected: Collection[sympy.Symbol]) -> list[sympy.Symbol]:
    """The variables that the transmission of the infection depends on."""
    reads = {y: frame.reads(f) - set(frame.totals) for y, f in frame.equations.items()}

    def upstream(y: sympy.Symbol) -> set[sympy.Symbol]:
        seen = set(reads[y])
        while fresh := set().union(*(reads[x] for x in seen)) - seen:
            seen |= fresh
        return seen

    def is_driver(y: sympy.Symbol) -> bool:
        slopes = (frame.slope(frame.equations[x], y) for x in infected if y in reads[x])
        return any(frame.reads(slope) - set(frame.totals) for slope in slopes)

    found = set().union(*(upstream(y) | {y} for y in infected if is_driver(y)))
    return [y for y in frame.variables if y in found]
