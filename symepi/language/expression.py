"""The syntax tree of an expression, and exact arithmetic on its constant parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from symepi.language.operations import fold

COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
OPERATOR_WORDS = frozenset({"and", "or", "not", "if", "else"})
RESERVED = OPERATOR_WORDS | {"t", "time", "run", "bound"}

Span = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Index:
    """One subscript: a letter plus an offset or, with no letter, the position `offset`.

    The parser leaves a fixed subscript in `label`; checking turns it into a position.
    """

    letter: str | None = None
    offset: int = 0
    label: str | int | None = None
    span: Span | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Expr:
    """A node of an expression.

    | op | meaning |
    |---|---|
    | `number`, `pi`, `time` | the exact `value`; pi; t |
    | `name` | the declared `name`, subscripted by `indices` |
    | `new` | the count of the reaction `name`, subscripted likewise, since the last output time |
    | `date` | the date `name`, in a model that is not yet checked |
    | `position` | the number that the index letter `name` stands for, in `stratum` |
    | `add`, `neg` | a sum of any length; a subtracted term is a `neg` |
    | `mul`, `inv` | a product of any length; a divisor is an `inv`, found only inside a `mul` |
    | `pow`, a function | base and exponent; the arguments |
    | `COMPARISONS`, `and`, `or`, `not` | 1 or 0; any value but 0 counts as true |
    | `if` | the condition, the value where it holds, and the value where it does not |
    | `sum` | its one argument, summed over the letter `name` of `stratum` |
    """

    op: str
    args: tuple[Expr, ...] = ()
    value: Fraction = Fraction(0)
    name: str = ""
    indices: tuple[Index, ...] = ()
    stratum: str = ""
    span: Span | None = field(default=None, compare=False, repr=False)

    def with_args(self, args: Iterable[Expr]) -> Expr:
        return replace(self, args=tuple(args))


def exact(value: int | float | Fraction) -> Fraction:
    """The rational that a number was typed as: 0.1 is 1/10."""
    return Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)


def number(value: int | float | Fraction) -> Expr:
    return Expr("number", value=exact(value))


def reference(name: str, indices: Iterable[Index] = ()) -> Expr:
    return Expr("name", name=name, indices=tuple(indices))


def total(terms: Iterable[Expr]) -> Expr:
    args = tuple(terms)
    return Expr("add", args) if len(args) > 1 else args[0] if args else ZERO


def product(factors: Iterable[Expr]) -> Expr:
    args = tuple(factors)
    if not args or args[0].op == "inv":
        args = (ONE, *args)
    return Expr("mul", args) if len(args) > 1 else args[0]


ZERO = number(0)
ONE = number(1)


def walk(expr: Expr) -> Iterator[Expr]:
    """Every node, parents first, from left to right."""
    stack = [expr]
    while stack:
        node = stack.pop()
        yield node
        stack.extend(reversed(node.args))


def names_in(expr: Expr) -> list[str]:
    return list(dict.fromkeys(node.name for node in walk(expr) if node.op == "name"))


def uses_time(expr: Expr) -> bool:
    return any(node.op == "time" for node in walk(expr))


def free_letters(expr: Expr) -> list[str]:
    """The index letters that no sum inside `expr` binds, in order of first use."""
    letters = [index.letter for index in expr.indices if index.letter]
    if expr.op == "position":
        letters.append(expr.name)
    for arg in expr.args:
        letters += free_letters(arg)
    return [x for x in dict.fromkeys(letters) if not (expr.op == "sum" and x == expr.name)]


def rewrite(expr: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every node, children first."""
    return rule(expr.with_args([rewrite(arg, rule) for arg in expr.args]) if expr.args else expr)


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    return rewrite(expr, lambda node: values.get(node.name, node) if node.op == "name" else node)


def factors_of(expr: Expr) -> tuple[int, list[Expr], list[Expr]]:
    """A product taken apart: its sign, the factors above the line and those below it."""
    if expr.op == "neg":
        sign, above, below = factors_of(expr.args[0])
        return -sign, above, below
    if expr.op == "inv":
        return 1, [], [expr.args[0]]
    if expr.op != "mul":
        return 1, [expr], []
    sign, above, below = 1, [], []
    for arg in expr.args:
        arg_sign, arg_above, arg_below = factors_of(arg)
        sign *= arg_sign
        above += arg_above
        below += arg_below
    return sign, above, below


def constant(expr: Expr) -> Fraction | None:
    """The exact value of an expression of rational numbers alone, else None."""
    if expr.op == "number":
        return expr.value
    values = []
    for arg in expr.args:
        value = constant(arg)
        if value is None:
            return None
        values.append(value)
    return fold(expr.op, values) if values else None
