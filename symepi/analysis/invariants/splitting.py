"""The kernels' Metzler splitting, in formulas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import cast

import sympy

from symepi.analysis.algebra.ranges import Ranges, Simplex
from symepi.analysis.algebra.rational import shortest, tidy
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel, at
from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext
from symepi.analysis.invariants.positivity import capacities
from symepi.errors import ModelError
from symepi.language.system import Reaction
from symepi.model.flows import Amounts
from symepi.model.metzler import Direction, directions, share_out

_EITHER_SIGN = (sympy.log, sympy.sin, sympy.cos, sympy.tanh, sympy.atan)


@dataclass(frozen=True)
class Splitting:
    """f(x) = A(x) x + b(x), built flow by flow, by the rule that the positive schemes follow.

    A flow that vanishes with its source s is its per-capita rate q = rate / x_s times x_s. If it
    takes c of s, it puts -c*q at A[s, s]. It hands what it takes to its products, in column s.
    What it gives beyond what it takes is growth, and stays in b, as does a flow with no source.
    Counts are net changes, so S + I -> 2 I is a transfer from S to I. Each of several sources has
    its own q, and hands on its share. The negative terms of a rate run backwards where they can.

    So b >= 0, A is non-negative off its diagonal, and no column of A sums to more than 0 by the
    compartments' weights: I - phi*A is a non-singular M-matrix for every phi >= 0. The weights are
    1 unless a conservation law needs others, as for 2 X -> Y and Y -> 2 X.
    """

    A: Formula
    b: Formula


@dataclass(frozen=True)
class _Flow:
    name: str
    reaction: Reaction
    changes: Amounts


def splitting(study: AnalysisContext) -> Splitting:
    kinds = study.dynamics.compartment_of.tolist()
    return study.derive(
        _splitting, study.form, study.system.reactions, kinds, study.get(capacities)
    )


def _splitting(
    form: SymbolicModel, reactions: Mapping[str, Reaction], kinds: list[int], caps: list[Simplex]
) -> Splitting:
    a, b = sympy.zeros(len(form.states)), sympy.zeros(len(form.states), 1)
    try:
        parts = share_out(list(_ways(form, reactions, caps)), kinds).parts
    except ModelError as error:
        raise Unavailable(error.cause, remedy=error.remedy) from None
    for part in parts:
        matrix, column = (b, 0) if part.source is None else (a, part.source)
        taken = () if part.source is None else ((part.source, -part.taken),)
        for target, amount in (*part.given, *taken):
            matrix[target, column] += sympy.Rational(amount) * part.rate
    return Splitting(sympy.ImmutableMatrix(a), sympy.ImmutableMatrix(b))


def _ways(
    form: SymbolicModel, reactions: Mapping[str, Reaction], region: Sequence[Simplex]
) -> Iterator[Direction[_Flow, Formula]]:
    """The flows as the kernels direct them, with rates that are not negative on the region."""
    ranges = Ranges(form, region)
    for flow in form.flows:
        changes = tuple((k, Fraction(change.p, change.q)) for k, change in flow.changes.items())
        plus, minus = _signed(ranges, flow.rate)
        for way in directions(
            _Flow(flow.name, reactions[flow.reaction], changes),
            flow.rate,
            (None if plus == 0 else plus, None if minus == 0 else minus),
            lambda rate, source: per_capita(form, rate, cast(int, source)),
            lambda source: form.states[source].name,
        ):
            if not ranges.is_non_negative(way.rate):
                raise Unavailable(f"the rate of '{flow.name}' is not shown to be non-negative")
            yield way


def _signed(ranges: Ranges, formula: Formula) -> tuple[Formula, Formula]:
    """A formula as the difference of its positive and negative terms in the state."""
    zero = sympy.S.Zero
    if not ranges.varies(formula):
        return (zero, -formula) if ranges.value(formula) < 0 else (formula, zero)
    if isinstance(formula, _EITHER_SIGN):
        return sympy.Max(formula, 0), sympy.Max(-formula, 0)
    if formula.is_Mul:
        plus, minus = sympy.S.One, zero
        for up, down in (_signed(ranges, arg) for arg in formula.args):
            plus, minus = plus * up + minus * down, plus * down + minus * up
        return plus, minus
    if formula.is_Add and formula.has(*ranges.states):
        ups, downs = zip(*(_signed(ranges, arg) for arg in formula.args), strict=True)
        return sympy.Add(*ups), sympy.Add(*downs)
    if formula.is_Piecewise and formula.has(*ranges.states):
        branches = [(_signed(ranges, branch), when) for branch, when in formula.args]
        up, down = (sympy.Piecewise(*((x[k], when) for x, when in branches)) for k in (0, 1))
        return up, down
    return formula, zero


def per_capita(form: SymbolicModel, rate: Formula, source: int) -> Formula | None:
    """None unless the rate vanishes with its source."""
    x = form.states[source]
    fixed = {s: value for s, value in form.values.items() if s not in form.spans}
    if at(rate.xreplace(fixed), {x: sympy.S.Zero}) != 0:
        return None
    if rate.is_Piecewise:
        return sympy.Piecewise(*((branch / x, when) for branch, when in rate.args))
    return rate / x if x in sympy.Mul.make_args(rate) else shortest(rate / x, tidy(rate / x))
