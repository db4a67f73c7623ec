"""Write expressions and reactions as text that parses back to the same value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from decimal import Context, Decimal, Inexact
from fractions import Fraction

from symepi.language import limits
from symepi.language.expression import COMPARISONS, Expr, Index
from symepi.language.system import Law, Reaction, System, Term

_IF, _OR, _AND, _NOT, _COMPARE, _ADD, _MUL, _SIGN, _POWER, _ATOM = range(10)


def number_text(value: Fraction) -> str:
    """A decimal where one is exact, else a quotient."""
    context = Context(prec=limits.NUMBER_LENGTH // 2, traps=[Inexact])
    try:
        decimal = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    except Inexact:
        return f"{value.numerator}/{value.denominator}"
    decimal = decimal.normalize(context)
    return f"{decimal:f}" if -5 < decimal.adjusted() < 12 else f"{decimal:e}".replace("+", "")


def expression_text(expr: Expr, system: System | None = None) -> str:
    """`system` supplies the labels of fixed subscripts."""
    return _Writer(system).write(expr, _IF)


def law_text(law: Law, system: System | None = None) -> str:
    return f"{law.family}({', '.join(expression_text(arg, system) for arg in law.arguments)})"


def reaction_text(reaction: Reaction, system: System | None = None) -> str:
    def side(terms: Sequence[Term]) -> str:
        return " + ".join(
            ("" if term.count == 1 else f"{number_text(term.count)} ")
            + expression_text(term.compartment, system)
            for term in terms
        )

    arrow = f"{side(reaction.sources)} -> {side(reaction.products)}".strip()
    return f"{arrow} : {expression_text(reaction.rate, system)}"


class _Writer:
    def __init__(self, system: System | None) -> None:
        self.system = system

    def write(self, expr: Expr, weakest: int) -> str:
        text, level = self.node(expr)
        return text if level >= weakest else f"({text})"

    def node(self, expr: Expr) -> tuple[str, int]:
        op, args = expr.op, expr.args
        if op == "number":
            text = number_text(expr.value)
            return text, _MUL if "/" in text else _SIGN if expr.value < 0 else _ATOM
        if op == "new":
            return f"new({self.node(replace(expr, op='name'))[0]})", _ATOM
        if op == "name":
            subscripts = [self.index(expr, axis, index) for axis, index in enumerate(expr.indices)]
            return (f"{expr.name}[{','.join(subscripts)}]" if subscripts else expr.name), _ATOM
        if op in ("time", "position"):
            return "t" if op == "time" else expr.name, _ATOM
        if op == "date":
            return expr.name, _ATOM
        if op == "pi":
            declared = self.system.quantities if self.system else ()
            return next(x for x in ("pi", "π", "(4 * atan(1))") if x not in declared), _ATOM
        if op == "add":
            return self.chain(args, _ADD, " + ", "neg", " - "), _ADD
        if op == "mul":
            return self.chain(args, _MUL, " * ", "inv", " / "), _MUL
        if op in ("and", "or"):
            level = _AND if op == "and" else _OR
            return f" {op} ".join([self.write(arg, level + 1) for arg in args]), level
        if op == "neg":
            text, level = self.node(args[0])
            return (f"-{text}", min(level, _SIGN)) if level >= _MUL else (f"-({text})", _SIGN)
        if op == "inv":
            return f"1 / {self.write(args[0], _SIGN)}", _MUL
        if op == "not":
            return f"not {self.write(args[0], _NOT)}", _NOT
        if op == "pow":
            return f"{self.write(args[0], _ATOM)}^{self.write(args[1], _ATOM)}", _POWER
        if op in COMPARISONS:
            return f" {COMPARISONS[op]} ".join([self.write(arg, _ADD) for arg in args]), _COMPARE
        if op == "if":
            condition, yes = self.write(args[0], _OR), self.write(args[1], _OR)
            return f"{yes} if {condition} else {self.write(args[2], _IF)}", _IF
        letter = [expr.name] if op == "sum" else []
        return f"{op}({', '.join(letter + [self.write(arg, _IF) for arg in args])})", _ATOM

    def chain(self, args: Sequence[Expr], level: int, sign: str, inverse: str, other: str) -> str:
        parts = [self.write(args[0], level)]
        for arg in args[1:]:
            inverted = arg.op == inverse
            operand = self.write(arg.args[0] if inverted else arg, level + 1)
            parts.append((other if inverted else sign) + operand)
        return "".join(parts)

    def index(self, expr: Expr, axis: int, index: Index) -> str:
        if index.letter:
            return f"{index.letter}{index.offset:+d}" if index.offset else index.letter
        label = index.offset if index.label is None else index.label
        if self.system and index.label is None:
            label = self.system.axes(expr.name)[axis].labels[index.offset]
        if isinstance(label, int):
            return str(label)
        return f'"{label}"' if "'" in label else f"'{label}'"
