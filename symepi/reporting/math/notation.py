"""How a model's names, its expressions and sympy's formulas are typeset."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy

from symepi.analysis.algebra.symbolic import Formula
from symepi.language.expression import (
    COMPARISONS,
    ONE,
    Expr,
    Index,
    exact,
    factors_of,
    product,
    reference,
    total,
)
from symepi.language.system import System, Term
from symepi.language.text import number_text
from symepi.reporting.math.symbols import symbols_of
from symepi.reporting.math.typeset import (
    TIMES,
    Math,
    fence,
    fraction,
    grid,
    joined,
    letter,
    mark,
    number,
    row,
    scientific,
    sub,
    sup,
    word,
)

_LOGIC, _COMPARE, _ADD, _MUL, _POWER, _ATOM = range(6)
_RELATIONS = {"lt": "<", "le": "≤", "gt": ">", "ge": "≥", "eq": "=", "ne": "≠"}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}
_OPS = {"ceiling": "ceil"} | {sign: op for op, sign in COMPARISONS.items()}
_MOST_TERMS = 12


class Notation:
    def __init__(self, system: System) -> None:
        self.system = system
        self._symbols = symbols_of(system.quantities)

    def name(self, name: str, subscripts: Sequence[Math] = ()) -> Math:
        """Also takes one entry of a stratified name, as in `S[child,3]`."""
        name, _, labels = name.partition("[")
        subscripts = [word(labels[:-1])] if labels else subscripts
        base, script = self._symbols.get(name, (name, ""))
        scripts = [*([_symbol(script)] if script else []), *subscripts]
        return sub(_symbol(base), joined(scripts, mark(","))) if scripts else _symbol(base)

    def total(self, names: Iterable[str]) -> Math:
        """The sum of compartments, each over all its strata."""
        terms = [self.name(name) for name in names]
        shown = terms if len(terms) <= _MOST_TERMS else [*terms[:3], mark("⋯"), terms[-1]]
        return joined(shown, "+")

    def expression(self, expr: Expr) -> Math:
        return self._node(expr)[0]

    def formula(self, formula: Formula) -> Math:
        if isinstance(formula, sympy.MatrixBase):
            return grid("matrix", ([self.formula(x) for x in each] for each in formula.tolist()))
        return self.expression(_expression(sympy.S(formula)))

    def weighted_sum(self, formula: Formula, order: Sequence[str]) -> Math:
        """A sum of multiples of the names in `order`, with its terms in that order."""
        places = {name: k for k, name in enumerate(order)}

        def place(term: Formula) -> int:
            return min((places[x.name] for x in term.free_symbols if x.name in places), default=0)

        terms = sorted(sympy.Add.make_args(formula), key=place)
        return self.expression(total(map(_expression, terms)))

    def side(self, terms: Sequence[Term]) -> Math:
        """The sources or the products of a reaction."""
        counted = (
            product([*[Expr("number", value=term.count)] * (term.count != 1), term.compartment])
            for term in terms
        )
        return joined(map(self.expression, counted), "+") if terms else mark("∅")

    def _within(self, expr: Expr, weakest: int) -> Math:
        box, level = self._node(expr)
        return box if level >= weakest else fence(box)

    def _operand(self, expr: Expr, weakest: int) -> Math:
        """A comparison that stands for 1 or 0 gets Iverson's brackets."""
        box, level = self._node(expr)
        return box if level >= weakest else fence(box, "[]" if level < _ADD else "()")

    def _node(self, expr: Expr) -> tuple[Math, int]:
        op, args = expr.op, expr.args
        if op == "number":
            box = _exact(expr.value)
            return box, _ADD if expr.value < 0 else _ATOM if box.kind == "number" else _MUL
        if op == "name":
            scripts = [self._index(expr.name, *each) for each in enumerate(expr.indices)]
            return self.name(expr.name, scripts), _ATOM
        if op == "new":
            return row(word(op), fence(self._node(replace(expr, op="name"))[0])), _POWER
        if op == "pi":
            is_taken = {"pi", "π"} & self.system.quantities.keys()
            return row(Math("number", "3.14159"), mark("…")) if is_taken else letter("π"), _ATOM
        if op in ("time", "position", "word"):
            return _symbol(expr.name or "t"), _ATOM
        if op == "add":
            parts = [self._operand(args[0], _ADD)]
            for sign, rest in map(_signed, args[1:]):
                parts += [Math("sign", "+" if sign > 0 else "−"), self._term(rest, sign)]
            return row(*parts), _ADD
        if op in ("mul", "neg", "inv"):
            return self._product(expr)
        if op == "pow":
            return sup(self._operand(args[0], _ATOM), self._exponent(args[1])), _POWER
        if op in _RELATIONS:
            return joined((self._operand(arg, _ADD) for arg in args), _RELATIONS[op]), _COMPARE
        if op in ("and", "or"):
            conditions = (self._within(arg, _COMPARE) for arg in args)
            return joined(conditions, "∧" if op == "and" else "∨"), _LOGIC
        if op == "not":
            return row(mark("¬"), self._within(args[0], _ATOM)), _COMPARE
        if op == "if":
            return self._cases(expr), _ADD
        if op == "sum":
            over = Math("sum", args=(_symbol(expr.name),))
            return row(over, self._operand(args[0], _MUL)), _MUL
        inside = joined((self._operand(arg, _ADD) for arg in args), row(mark(","), TIMES))
        if op == "sqrt":
            return Math("root", args=(inside,)), _POWER
        if op in _FENCES:
            return fence(inside, _FENCES[op]), _ATOM
        return row(word(op), fence(inside)), _POWER

    def _term(self, expr: Expr, sign: int) -> Math:
        return self._operand(expr, _MUL if sign < 0 or expr.op != "if" else _ADD)

    def _exponent(self, expr: Expr) -> Math:
        if expr.op == "number" and "/" in number_text(expr.value):
            return Math("number", number_text(expr.value).replace("-", "−"))
        return self._operand(expr, _ADD)

    def _product(self, expr: Expr) -> tuple[Math, int]:
        sign, above, below = factors_of(expr)
        box = self._factors([factor for factor in above if factor != ONE] or [ONE], bool(below))
        box = fraction(box, self._factors(below, True)) if below else box
        return (row(mark("−"), box), _ADD) if sign < 0 else (box, _MUL)

    def _factors(self, factors: Sequence[Expr], is_enclosed: bool) -> Math:
        if is_enclosed and len(factors) == 1:
            return self._operand(factors[0], _ADD)
        parts: list[Math] = []
        for k, factor in enumerate(factors, 1):
            # A sum reaches to the end of its product.
            box = self._operand(factor, _ATOM if factor.op == "sum" and k < len(factors) else _MUL)
            if parts:
                needs_dot = factor.op == "number" or _is_word(box) or _is_word(parts[-1])
                parts.append(Math("sign", "·") if needs_dot else TIMES)
            parts.append(box)
        return row(*parts)

    def _cases(self, expr: Expr) -> Math:
        rows = []
        while expr.op == "if":
            condition, value, expr = expr.args
            when = row(word("if"), TIMES, TIMES, self.expression(condition))
            rows.append((self._operand(value, _ADD), when))
        return grid("cases", [*rows, (self._operand(expr, _ADD), word("otherwise"))])

    def _index(self, name: str, axis: int, index: Index) -> Math:
        if index.letter:
            shift = [mark("+" if index.offset > 0 else "−"), number(abs(index.offset), 6)]
            return row(_symbol(index.letter), *(shift if index.offset else []))
        if index.label is not None:
            return word(str(index.label))
        return word(str(self.system.axes(name)[axis].labels[index.offset]))


def _symbol(text: str) -> Math:
    if text.isascii() and text.isdecimal():
        return Math("number", text)
    return letter(text) if len(text.rstrip("′")) == 1 else word(text)


def _is_word(box: Math) -> bool:
    return _is_word(box.args[0]) if box.kind in ("sub", "sup") else box.kind == "word"


def _exact(value: Fraction) -> Math:
    if value < 0:
        return row(mark("−"), _exact(-value))
    text = number_text(value)
    if len(text) > 14:
        return number(float(value), 10) if value < 1e300 else word("a huge number")
    if "/" in text:
        return fraction(*(Math("number", part) for part in text.split("/")))
    mantissa, _, exponent = text.partition("e")
    return scientific(mantissa, int(exponent)) if exponent else Math("number", text)


def _signed(expr: Expr) -> tuple[int, Expr]:
    if expr.op == "number":
        return -1 if expr.value < 0 else 1, Expr("number", value=abs(expr.value))
    sign, above, below = factors_of(expr)
    return sign, product([*above, *(Expr("inv", (factor,)) for factor in below)])


def _expression(formula: Formula) -> Expr:
    if formula.is_Symbol:
        return reference(formula.name)
    if formula.is_Rational:
        return Expr("number", value=Fraction(formula.p, formula.q))
    if formula.is_Float:
        return Expr("number", value=exact(float(f"{float(formula):.5g}")))
    if formula.is_Add:
        terms = sorted(formula.as_ordered_terms(), key=lambda x: x.could_extract_minus_sign())
        return Expr("add", tuple(map(_expression, terms)))
    if formula.is_Mul or (formula.is_Pow and formula.exp.is_negative):
        return _quotient(formula)
    if formula.is_Piecewise:
        result = Expr("word", name="undefined")
        for value, when in reversed(formula.args):
            branch = _expression(value)
            result = (
                branch if when is sympy.true else Expr("if", (_expression(when), branch, result))
            )
        return result
    if not formula.args:
        constant = {sympy.pi: Expr("pi"), sympy.E: Expr("exp", (ONE,))}.get(formula)
        return constant or Expr("word", name="∞" if formula is sympy.oo else str(formula))
    args = tuple(map(_expression, formula.args))
    if formula.is_Pow and formula.exp is sympy.S.Half:
        return Expr("sqrt", args[:1])
    op = formula.rel_op if formula.is_Relational else type(formula).__name__.lower()
    return Expr(_OPS.get(op, op), args)


def _quotient(formula: Formula) -> Expr:
    coefficient, rest = formula.as_coeff_Mul()
    size = abs(coefficient)
    top, bottom = size.as_numer_denom() if size.is_Rational and size.q < 1000 else (size, 1)
    above = [_expression(top)] * (top != 1)
    below = [_expression(bottom)] if bottom != 1 else []
    for factor in sorted(rest.as_ordered_factors(), key=_place_in_product):
        if factor.is_Pow and factor.exp.is_negative:
            below.append(_expression(factor.base**-factor.exp))
        else:
            above.append(_expression(factor))
    result = product([*above, *(Expr("inv", (factor,)) for factor in below)])
    return Expr("neg", (result,)) if coefficient < 0 else result


def _place_in_product(factor: Formula) -> int:
    """Rates, then capitals, which are mostly compartments, then brackets."""
    base = factor.as_base_exp()[0]
    return 0 if base.is_Number else 1 + base.name[0].isupper() if base.is_Symbol else 3
