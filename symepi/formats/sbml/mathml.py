"""Read MathML into expressions over SBML ids, with function definitions written out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any, NoReturn

import libsbml

from symepi.errors import ModelError, Place, shorten, suggest
from symepi.formats.sbml.algebra import INFINITY, UNDEFINED, call, minus, negated, over, times
from symepi.language import limits
from symepi.language.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    exact,
    number,
    product,
    reference,
    substitute,
    total,
)

# An operator of imported formulas only; it is gone once ids are resolved.
RATE_OF = "rateOf"
FORMULA_TERMS = 20_000
# Function calls may multiply the terms of a file by this much, beyond a fixed allowance.
_GROWTH, _ALLOWANCE = 20, 50_000

# A longer piecewise is halved, so that its depth stays within the limit on nesting.
_LONGEST_CHAIN = 30

_TWO = number(2)
_E = call("exp", ONE)
_OPPOSITES = {"lt": "ge", "ge": "lt", "le": "gt", "gt": "le", "eq": "ne", "ne": "eq"}


def literal(value: float) -> Expr:
    if math.isfinite(value):
        return number(value)
    return UNDEFINED if math.isnan(value) else INFINITY if value > 0 else negated(INFINITY)


def _square(x: Expr) -> Expr:
    return call("pow", x, _TWO)


def _cosh(x: Expr) -> Expr:
    return over(total([call("exp", x), call("exp", negated(x))]), _TWO)


def _arcsin(x: Expr) -> Expr:
    return times(_TWO, call("atan", over(x, total([ONE, call("sqrt", minus(ONE, _square(x)))]))))


def _arcsinh(x: Expr) -> Expr:
    size = call("log", total([call("abs", x), call("sqrt", total([_square(x), ONE]))]))
    return call("if", call("lt", x, ZERO), negated(size), size)


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio = over(a, b)
    return call("if", call("lt", ratio, ZERO), call("ceil", ratio), call("floor", ratio))


def _truth(x: Expr) -> Expr:
    return x if x.op in (*COMPARISONS, "and", "or", "not") else call("ne", x, ZERO)


def _joined(op: str, args: list[Expr], empty: Expr) -> Expr:
    return call(op, *args) if len(args) > 1 else _truth(args[0]) if args else empty


def _piecewise(args: list[Expr]) -> Expr:
    if len(args) == 4 and args[3] == call(_OPPOSITES.get(args[1].op, ""), *args[1].args):
        args = args[:3]
    if len(args) == 3 and _guards_quotient(*args):
        return args[2]
    if len(args) > 2 * _LONGEST_CHAIN:
        half = len(args) // 4 * 2
        in_first_half = _joined("or", args[1:half:2], ZERO)
        return call("if", in_first_half, _piecewise(args[: half - 1]), _piecewise(args[half:]))
    result = args[-1] if len(args) % 2 else UNDEFINED
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = value if condition == ONE else call("if", condition, value, result)
    return result


def _guards_quotient(value: Expr, condition: Expr, otherwise: Expr) -> bool:
    """Whether a piecewise only makes 0/0 be 0, which it is here in any case."""
    if value != ZERO or condition.op != "and" or len(condition.args) != 2:
        return False
    zeros = [test.args[0] for test in condition.args if test.op == "eq" and test.args[1] == ZERO]
    return len(zeros) == 2 and otherwise == over(*zeros)


def _direct(op: str) -> Callable[[Expr], Expr]:
    return lambda x: call(op, x)


def _reciprocal(name: str) -> Callable[[Expr], Expr]:
    return lambda x: over(ONE, _UNARY[name](x))


def _of_reciprocal(name: str) -> Callable[[Expr], Expr]:
    return lambda x: _UNARY[name](over(ONE, x))


_RECIPROCALS = {"SEC": "COS", "CSC": "SIN", "COT": "TAN"}
_RECIPROCALS |= {f"{name}H": f"{other}H" for name, other in _RECIPROCALS.items()}
_SAME = {name.upper(): name for name in ("exp", "sin", "cos", "tanh", "abs", "floor")}
_SAME |= {"LN": "log", "ARCTAN": "atan", "CEILING": "ceil", "FACTORIAL": "factorial"}
_UNARY: dict[str, Callable[[Expr], Expr]] = {
    **{name: _direct(op) for name, op in _SAME.items()},
    **{name: _reciprocal(other) for name, other in _RECIPROCALS.items()},
    **{f"ARC{name}": _of_reciprocal(f"ARC{other}") for name, other in _RECIPROCALS.items()},
    "TAN": lambda x: over(call("sin", x), call("cos", x)),
    "COSH": _cosh,
    # A difference of exponentials would lose its digits near 0.
    "SINH": lambda x: times(call("tanh", x), _cosh(x)),
    "ARCSIN": _arcsin,
    "ARCCOS": lambda x: times(
        _TWO, call("atan", call("sqrt", over(minus(ONE, x), total([ONE, x]))))
    ),
    "ARCSINH": _arcsinh,
    "ARCCOSH": lambda x: call("log", total([x, call("sqrt", minus(_square(x), ONE))])),
    "ARCTANH": lambda x: over(call("log", over(total([ONE, x]), minus(ONE, x))), _TWO),
    "RATE_OF": _direct(RATE_OF),
}


def _power(base: Expr, exponent: Expr) -> Expr:
    return call("exp", exponent) if base == _E else call("pow", base, exponent)


def _root(degree: Expr, x: Expr) -> Expr:
    return call("sqrt", x) if degree == _TWO else call("pow", x, over(ONE, degree))


# Each operator of fixed arity, by its libsbml type and its number of arguments.
_FIXED: dict[tuple[int, int], Callable[..., Expr]] = {
    **{(getattr(libsbml, f"AST_FUNCTION_{name}"), 1): rule for name, rule in _UNARY.items()},
    (libsbml.AST_NAME_TIME, 0): lambda: Expr("time"),
    (libsbml.AST_NAME_AVOGADRO, 0): lambda: number(6.02214179e23),
    (libsbml.AST_CONSTANT_PI, 0): lambda: Expr("pi"),
    (libsbml.AST_CONSTANT_E, 0): lambda: _E,
    (libsbml.AST_CONSTANT_TRUE, 0): lambda: ONE,
    (libsbml.AST_CONSTANT_FALSE, 0): lambda: ZERO,
    (libsbml.AST_MINUS, 1): negated,
    (libsbml.AST_DIVIDE, 2): over,
    (libsbml.AST_POWER, 2): _power,
    (libsbml.AST_FUNCTION_POWER, 2): _power,
    (libsbml.AST_FUNCTION_ROOT, 1): _direct("sqrt"),
    (libsbml.AST_FUNCTION_ROOT, 2): _root,
    (libsbml.AST_FUNCTION_LOG, 1): lambda x: over(call("log", x), call("log", number(10))),
    (libsbml.AST_FUNCTION_LOG, 2): lambda base, x: over(call("log", x), call("log", base)),
    (libsbml.AST_FUNCTION_QUOTIENT, 2): _quotient,
    (libsbml.AST_FUNCTION_REM, 2): lambda a, b: minus(a, times(b, _quotient(a, b))),
    (libsbml.AST_LOGICAL_NOT, 1): _direct("not"),
    (libsbml.AST_LOGICAL_IMPLIES, 2): lambda a, b: call("or", call("not", a), b),
}
_RELATIONS = {
    getattr(libsbml, f"AST_RELATIONAL_{name}"): op
    for name, op in zip(("LT", "LEQ", "GT", "GEQ", "EQ", "NEQ"), COMPARISONS, strict=True)
}
_ANY_ARITY: dict[int, Callable[[list[Expr]], Expr]] = {
    libsbml.AST_LOGICAL_AND: lambda args: _joined("and", args, ONE),
    libsbml.AST_LOGICAL_OR: lambda args: _joined("or", args, ZERO),
    libsbml.AST_LOGICAL_XOR: lambda args: (
        reduce(lambda a, b: call("ne", a, b), map(_truth, args)) if args else ZERO
    ),
    libsbml.AST_FUNCTION_PIECEWISE: _piecewise,
}
_EXTREMES = {libsbml.AST_FUNCTION_MIN: "min", libsbml.AST_FUNCTION_MAX: "max"}


class MathReader:
    def __init__(self, model: Any) -> None:
        self.functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self.bodies: dict[str, Expr | None] = {}
        self.place = Place()
        self.budget = _ALLOWANCE
        # The terms and depth of each node as a tree. Holding the node keeps its id unique.
        self.measures: dict[int, tuple[int, int, Expr]] = {}

    def read(self, node: Any, place: Place) -> Expr:
        self.place = place
        expr = self.expression(node, 0)
        self.spend(self.measure(expr)[0])
        self.measures.clear()
        return expr

    def fail(self, cause: str, remedy: str = "") -> NoReturn:
        raise ModelError(cause, self.place, remedy)

    def spend(self, terms: int) -> None:
        self.budget -= terms
        if self.budget < 0:
            self.fail(f"written out, the functions pass the limit of {_GROWTH} times the file")

    def check_depth(self, depth: int) -> None:
        if depth > limits.NESTING:
            cause = f"the formula is nested deeper than the limit of {limits.NESTING} levels"
            self.fail(cause, "Move parts of it to assignment rules.")

    def measure(self, expr: Expr) -> tuple[int, int, Expr]:
        if id(expr) not in self.measures:
            parts = [self.measure(arg) for arg in expr.args]
            terms, depth = 1 + sum(p[0] for p in parts), 1 + max((p[1] for p in parts), default=0)
            self.check_depth(depth)
            if terms > FORMULA_TERMS:
                cause = f"written out, the formula passes the limit of {FORMULA_TERMS:,} terms"
                self.fail(cause, "Move parts of it to assignment rules.")
            self.measures[id(expr)] = terms, depth, expr
        return self.measures[id(expr)]

    def expression(self, node: Any, depth: int) -> Expr:
        self.check_depth(depth)
        self.budget += _GROWTH
        expr = self.operation(node, depth + 1)
        self.measure(expr)
        return expr

    def operation(self, node: Any, depth: int) -> Expr:
        kind, count = node.getType(), node.getNumChildren()
        if node.isNumber():
            return self.number(node)
        if kind == libsbml.AST_NAME:
            return reference(node.getName())
        if kind == libsbml.AST_TIMES or _is_sum(node):
            return self.chain(node, depth)
        if kind == libsbml.AST_FUNCTION_DELAY:
            self.fail("the delay function is not supported", "Use a chain of stages for a delay.")
        if kind == libsbml.AST_LOGICAL_XOR:
            self.check_depth(count)
        args = [self.expression(node.getChild(k), depth) for k in range(count)]
        if kind == libsbml.AST_FUNCTION:
            return self.call(node.getName(), args, depth)
        if (kind, count) in _FIXED:
            return _FIXED[kind, count](*args)
        if kind in _ANY_ARITY:
            return _ANY_ARITY[kind](args)
        if kind in _RELATIONS and (count == 2 or _RELATIONS[kind] != "ne"):
            links = [call(_RELATIONS[kind], *pair) for pair in itertools.pairwise(args)]
            return _joined("and", links, ONE)
        if kind in _EXTREMES and args:
            return call(_EXTREMES[kind], *args) if count > 1 else args[0]
        name = shorten(node.getName() or node.getOperatorName() or "?")
        self.fail(f"the MathML operator '{name}' with {count} arguments is not supported")

    def number(self, node: Any) -> Expr:
        if node.isInteger():
            return number(node.getInteger())
        if node.isRational():
            return over(number(node.getNumerator()), number(node.getDenominator()))
        value = node.getReal()
        if node.getType() == libsbml.AST_REAL_E and value and math.isfinite(value):
            return number(exact(node.getMantissa()) * Fraction(10) ** node.getExponent())
        return literal(value)

    def chain(self, node: Any, depth: int) -> Expr:
        """A sum or product. libsbml nests a long one to the left, a level for each term."""
        is_sum, args = _is_sum(node), []
        while node is not None and (
            _is_sum(node) if is_sum else node.getType() == libsbml.AST_TIMES
        ):
            for position in range(node.getNumChildren() - 1, 0, -1):
                arg = self.expression(node.getChild(position), depth)
                args.append(negated(arg) if node.getType() == libsbml.AST_MINUS else arg)
            node = node.getChild(0)
        if node is not None:
            args.append(self.expression(node, depth))
        return (total if is_sum else product)(reversed(args))

    def call(self, name: str, args: list[Expr], depth: int) -> Expr:
        function = self.functions.get(name)
        if function is None:
            self.fail(
                f"the function '{shorten(name)}' is not defined", suggest(name, self.functions)
            )
        if function.getBody() is None:
            self.fail(f"the function '{name}' has no formula")
        # Under these two annotations, the formula is only a stand-in.
        annotation = function.getAnnotationString()
        if "sbml.org/annotations/distribution" in annotation:
            self.fail(f"the random distribution '{name}' is not supported")
        if "wikipedia.org/wiki/Derivative" in annotation and len(args) == 1:
            return call(RATE_OF, *args)
        if len(args) != function.getNumArguments():
            self.fail(f"'{name}' takes {function.getNumArguments()} arguments, not {len(args)}")
        # Arguments go by number, so that an outer function cannot capture an inner one's id.
        slots = [f"{name} {k}" for k in range(len(args))]
        if name not in self.bodies:
            self.bodies[name] = None
            own = {function.getArgument(k).getName(): reference(s) for k, s in enumerate(slots)}
            self.bodies[name] = substitute(self.expression(function.getBody(), depth), own)
        body = self.bodies[name]
        if body is None:
            self.fail(f"the function '{name}' calls itself")
        self.spend(self.measure(body)[0])
        return substitute(body, dict(zip(slots, args, strict=True)))


def _is_sum(node: Any) -> bool:
    kind = node.getType()
    return bool(
        kind == libsbml.AST_PLUS or (kind == libsbml.AST_MINUS and node.getNumChildren() == 2)
    )
