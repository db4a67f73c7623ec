"""What the form of a model's expressions shows about their signs.

`Signs` takes constant factors to be non-negative. It decides how kernels treat overshoots, and
proves nothing: a proof rests on `symepi.ir.signs`.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from symepi.language.expression import Expr, Index, constant, names_in, uses_time
from symepi.language.operations import OPERATIONS
from symepi.language.system import System

# Compartments that an expression vanishes with; None for one that is always zero.
Zeros = frozenset[Expr] | None


class Vanishing:
    """Finds the compartments whose being empty makes an expression zero.

    It guesses that an exponent is positive if `any_exponent`, and that no argument of a `min` is
    negative if `any_minimum`. With neither, it is proven that the value there is zero, with 0/0 as
    0. Whether it also tends to zero depends on values, and is for `symepi.language.fading`.
    """

    def __init__(self, system: System, any_exponent: bool = False, any_minimum: bool = True):
        self.system = system
        self.any_exponent, self.any_minimum = any_exponent, any_minimum
        self._of_definition: dict[str, Zeros] = {}
        for name, definition in system.definitions.items():
            self._of_definition[name] = self._zeros(definition.formula)

    def holds(self, expr: Expr, compartment: Expr) -> bool:
        zeros = self._zeros(expr)
        return zeros is None or compartment in zeros

    def with_any(self, expr: Expr) -> bool:
        return self._zeros(expr) != frozenset()

    def _zeros(self, expr: Expr) -> Zeros:
        op, args = expr.op, expr.args
        if op == "number" and expr.value == 0:
            return None
        if op == "name":
            return self._of_name(expr)
        if op == "pow":
            exponent = constant(args[1])
            if self.any_exponent if exponent is None else exponent > 0:
                return self._zeros(args[0])
        if op == "sum":
            zeros = self._zeros(args[0])
            return zeros and frozenset(
                z for z in zeros if all(index.letter != expr.name for index in z.indices)
            )
        if op not in OPERATIONS:
            return frozenset()
        is_zero = any if op == "min" and self.any_minimum else OPERATIONS[op].zero
        each = [self._zeros(arg) for arg in args]
        if is_zero(zeros is None for zeros in each):
            return None
        named = frozenset().union(*filter(None, each))
        return frozenset(z for z in named if is_zero(zeros is None or z in zeros for zeros in each))

    def _of_name(self, expr: Expr) -> Zeros:
        if expr.name in self.system.compartments:
            return frozenset([expr])
        zeros = self._of_definition.get(expr.name, frozenset())
        if not zeros:
            return zeros
        own = self.system.definitions[expr.name].parts[0].indices
        given = {formal.letter: actual for formal, actual in zip(own, expr.indices, strict=True)}

        def actual(index: Index) -> Index:
            base = given.get(index.letter)
            return Index(base.letter, base.offset + index.offset) if base else index

        return frozenset(replace(z, indices=tuple(map(actual, z.indices))) for z in zeros)


class Signs:
    def __init__(self, system: System) -> None:
        self.system = system
        self._moving = set(system.compartments)
        for name, definition in system.definitions.items():
            if self._moves(definition.formula):
                self._moving.add(name)

    def _moves(self, expr: Expr) -> bool:
        return uses_time(expr) or bool(self._moving.intersection(names_in(expr)))

    @cached_property
    def kept(self) -> frozenset[str]:
        """Compartments that no reaction drains when empty, and the definitions built on them."""
        system = self.system
        vanishing = Vanishing(system, any_exponent=True)
        kept = set(system.compartments)
        while True:
            for name, definition in system.definitions.items():
                holds = self._non_negative(definition.formula, kept)
                kept.add(name) if holds else kept.discard(name)
            lost = set()
            for reaction in system.reactions.values():
                # A transfer that a user wrote as a reaction is meant to run forwards.
                forwards = self._non_negative(reaction.rate, kept) or (
                    not reaction.from_equations
                    and reaction.sources
                    and all(term.compartment.name in kept for term in reaction.sources)
                )
                for compartment, change in reaction.changes().items():
                    safe = (change > 0 and forwards) or vanishing.holds(reaction.rate, compartment)
                    if not safe:
                        lost.add(compartment.name)
            if not lost & kept:
                return frozenset(kept)
            kept -= lost

    def only_overshoots(self, expr: Expr) -> bool:
        """Whether the expression reads the state, and is negative only by a solver's error."""
        reads_state = any(name in self._moving for name in names_in(expr))
        return reads_state and self._non_negative(expr, self.kept)

    def _non_negative(self, expr: Expr, kept: set[str] | frozenset[str]) -> bool:
        op, args = expr.op, expr.args
        if not self._moves(expr):
            return (constant(expr) or 0) >= 0 and op != "neg"
        if op == "name":
            return expr.name in kept
        if op == "time" or (op == "pow" and (constant(args[1]) or 1) % 2 == 0):
            return True
        rule = all if op == "sum" else OPERATIONS[op].non_negative
        return rule(self._non_negative(arg, kept) for arg in args)
