"""A small model as sympy expressions, in plain symbols that carry the user's names."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from symepi.analysis.claims import Unavailable
from symepi.language.checks import start_order
from symepi.language.expression import COMPARISONS, Expr, exact
from symepi.language.system import System, TimeTable
from symepi.language.unroll import unroll, unrolled_size
from symepi.model.model import Model, system_of

Formula = Any
Values = Mapping[sympy.Symbol, Formula]

TIME = sympy.Symbol("t")
_MOST_COMPARTMENTS = 120
_MOST_TERMS = 20_000

_FUNCTIONS: dict[str, Callable[..., Formula]] = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "neg": lambda a: -a,
    "inv": lambda a: 1 / a,
    "pow": sympy.Pow,
    "abs": sympy.Abs,
    "ceil": sympy.ceiling,
    "min": sympy.Min,
    "max": sympy.Max,
    "pi": lambda: sympy.pi,
    "time": lambda: TIME,
}
_KINKS = (sympy.Abs, sympy.Min, sympy.Max)
_LOGIC = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}


@dataclass(frozen=True)
class SymbolicFlow:
    """One reaction: its rate, and the net change of each compartment, by position."""

    name: str
    rate: Formula
    changes: Mapping[int, Formula]

    @property
    def reaction(self) -> str:
        return self.name.partition("[")[0]


@dataclass(frozen=True)
class SymbolicModel:
    """Definitions, and parameters that are formulas of others, are written out.

    `values` are exact. `spans` give the least and greatest value of each time table.
    """

    states: tuple[sympy.Symbol, ...]
    flows: tuple[SymbolicFlow, ...]
    initial: tuple[Formula, ...]
    values: Values
    spans: Mapping[sympy.Symbol, tuple[float, float]]
    time: Formula

    @cached_property
    def field(self) -> list[Formula]:
        return self.field_of([flow.rate for flow in self.flows])

    def field_of(self, rates: Sequence[Formula]) -> list[Formula]:
        terms: list[list[Formula]] = [[] for _ in self.states]
        for flow, rate in zip(self.flows, rates, strict=True):
            for position, change in flow.changes.items():
                terms[position].append(change * rate)
        return [sympy.Add(*each) for each in terms]

    @cached_property
    def frozen_rates(self) -> list[Formula]:
        """The rates at the time of the analysis, on the branches that the parameters select."""
        return [decided(flow.rate.xreplace({TIME: self.time}), self.values) for flow in self.flows]

    @cached_property
    def numeric_rates(self) -> list[Formula]:
        return [at(rate, self.values) for rate in self.frozen_rates]

    @cached_property
    def entries(self) -> Values:
        """The values of the stratified parameters."""
        return {symbol: value for symbol, value in self.values.items() if "[" in symbol.name}

    def with_entries(self) -> SymbolicModel:
        """The model with numbers for its stratified parameters."""
        flows = tuple(replace(flow, rate=at(flow.rate, self.entries)) for flow in self.flows)
        initial = tuple(x.xreplace(self.entries) for x in self.initial)
        values = {s: x for s, x in self.values.items() if s not in self.entries}
        return replace(self, flows=flows, initial=initial, values=values)

    def near(self, formula: Formula, state: Iterable[float]) -> Formula:
        """On the branches that hold about a state, of conditions and of kinks such as min."""
        here = {**self.values, **dict(zip(self.states, map(rational, state), strict=True))}

        def side(kink: Formula) -> Formula:
            value = kink.xreplace(here)
            sides = (kink.args[0], -kink.args[0]) if isinstance(kink, sympy.Abs) else kink.args
            taken = [each for each in sides if each.xreplace(here) == value]
            return taken[0] if len(taken) == 1 else kink

        return decided(formula, here).replace(
            lambda node: isinstance(node, _KINKS) and node.has(*self.states), side
        )

    def number(self, formula: Formula, state: Iterable[float] | None = None) -> float:
        """The value of a formula; NaN if it has no real one."""
        values = {**self.values, TIME: self.time}
        if state is not None:
            values |= zip(self.states, map(rational, state), strict=True)
        value = sympy.S(formula).xreplace(values).evalf(20)
        return float(value) if value.is_Number else np.nan


def rational(value: float) -> Formula:
    return sympy.Rational(*exact(float(value)).as_integer_ratio())


def require_small(system: System, count: int) -> None:
    if count > _MOST_COMPARTMENTS or (system.strata and unrolled_size(system) > _MOST_TERMS):
        raise Unavailable(f"with {count:,} compartments the model is too large for formulas")


def form_of(model: Model, time: float) -> SymbolicModel:
    system = unroll(system_of(model))
    now: dict[str, Formula] = {name: sympy.Symbol(name) for name in system.compartments}
    at_start: dict[str, Formula] = {}
    values, spans = {}, {}
    for name in start_order(system.quantities):
        quantity, symbol = system.quantities[name], sympy.Symbol(name)
        if isinstance(quantity.value, TimeTable):
            now[name] = at_start[name] = symbol
            values[symbol] = rational(float(quantity.value.at(time)))
            spans[symbol] = (float(quantity.value.values.min()), float(quantity.value.values.max()))
            continue
        at_start[name] = translate(quantity.formula, at_start).xreplace({TIME: rational(time)})
        if name in system.compartments:
            continue
        now[name] = at_start[name]
        if name in system.definitions:
            now[name] = translate(quantity.formula, now)
        # A constant keeps its name, also one that other parameters only switch between.
        own = now[name]
        if own.has(sympy.Piecewise):
            own = decided(own, _constants(values, spans, system))
        if name in system.event_targets or not own.free_symbols:
            value = at_start[name].xreplace(values)
            values[symbol] = value if value.is_Rational else rational(float(value))
            now[name] = at_start[name] = symbol
    position = {name: k for k, name in enumerate(system.compartments)}
    flows = tuple(
        SymbolicFlow(
            name,
            translate(reaction.rate, now),
            {position[c.name]: sympy.Rational(n) for c, n in reaction.changes().items()},
        )
        for name, reaction in system.reactions.items()
    )
    states = tuple(now[name] for name in position)
    initial = tuple(decided(at_start[name], values) for name in position)
    return SymbolicModel(states, flows, initial, values, spans, rational(time))


def _constants(values: Values, spans: Collection[sympy.Symbol], system: System) -> Values:
    return {
        s: x for s, x in values.items() if s not in spans and s.name not in system.event_targets
    }


def translate(expr: Expr, names: Mapping[str, Formula]) -> Formula:
    if expr.op == "number":
        return sympy.Rational(expr.value.numerator, expr.value.denominator)
    if expr.op == "name":
        return names[expr.name]
    if expr.op in COMPARISONS or expr.op in _LOGIC:
        return sympy.Piecewise((1, _condition(expr, names)), (0, True))
    if expr.op == "if":
        yes, no = (translate(arg, names) for arg in expr.args[1:])
        return sympy.Piecewise((yes, _condition(expr.args[0], names)), (no, True))
    function = _FUNCTIONS.get(expr.op) or getattr(sympy, expr.op)
    return function(*(translate(arg, names) for arg in expr.args))


def _condition(expr: Expr, names: Mapping[str, Formula]) -> Formula:
    if expr.op in _LOGIC:
        return _LOGIC[expr.op](*(_condition(arg, names) for arg in expr.args))
    if expr.op in COMPARISONS:
        left, right = (translate(arg, names) for arg in expr.args)
        return sympy.Rel(left, right, COMPARISONS[expr.op])
    return sympy.Ne(translate(expr, names), 0)


def decided(formula: Formula, values: Values) -> Formula:
    """The formula on the branch of each condition that the values settle."""

    def choose(node: Formula) -> Formula:
        for branch, condition in node.args:
            truth = condition.xreplace(values)
            if truth is not sympy.false:
                return branch if truth is sympy.true else node
        return node

    return formula.replace(lambda node: node.is_Piecewise, choose)


def at(formula: Formula, values: Values) -> Formula:
    """Substitute, taking the quotients of an empty group as 0."""
    return without_empty_groups(formula, values).xreplace(values) if values else formula


def without_empty_groups(formula: Formula, values: Values) -> Formula:
    empty = {
        power: sympy.S.Zero
        for power in formula.atoms(sympy.Pow)
        if power.exp.is_negative and power.base.xreplace(values) == 0
    }
    return formula.xreplace(empty)


def derivative(formula: Formula, symbol: sympy.Symbol) -> Formula:
    """The derivative along the real line; at a kink, that of one side."""
    if not formula.has(symbol):
        return sympy.S.Zero
    if not formula.has(*_KINKS, sympy.floor, sympy.ceiling):
        return formula.diff(symbol)
    steps = {step: sympy.Dummy() for step in formula.atoms(sympy.floor, sympy.ceiling)}
    smooth = formula.xreplace(steps).replace(
        sympy.Abs, lambda a: sympy.Piecewise((-a, a < 0), (a, True))
    )
    slope = smooth.rewrite(sympy.Piecewise).diff(symbol)
    return slope.xreplace({dummy: step for step, dummy in steps.items()})


def jacobian_of(form: SymbolicModel) -> Formula:
    return sympy.ImmutableMatrix([[derivative(f, x) for x in form.states] for f in form.field])
