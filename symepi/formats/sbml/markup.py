"""Write expressions as MathML that means the same to a tool without symepi's conventions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from xml.etree.ElementTree import Element, SubElement

from symepi.formats.sbml.algebra import call, signed_product
from symepi.language.checks import start_order
from symepi.language.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    constant,
    factors_of,
    names_in,
    product,
    uses_time,
)
from symepi.language.operations import LOGIC, number_of
from symepi.language.system import System, TimeTable
from symepi.language.vanishing import Signs

_MATHML = "http://www.w3.org/1998/Math/MathML"
_TIME_SYMBOL = {"encoding": "text", "definitionURL": "http://www.sbml.org/sbml/symbols/time"}
_TAGS = {"neg": "minus", "pow": "power", "sqrt": "root", "log": "ln", "atan": "arctan"}
_TAGS |= {"ceil": "ceiling", "le": "leq", "ge": "geq", "ne": "neq"}


def decimal(value: Fraction | float) -> str:
    """The shortest text that reads back as the same double. libsbml would keep 15 digits."""
    return repr(float(value)).removesuffix(".0")


def math_element(content: Element) -> Element:
    math = Element("math", xmlns=_MATHML)
    math.append(content)
    return math


class MathWriter:
    """For a system without strata. `quotient` is the id kept for the function that guards 0/0."""

    def __init__(self, system: System, ids: Mapping[str, str], quotient: str) -> None:
        self.ids, self.quotient = ids, quotient
        self.uses_quotient = False
        self.signs = Signs(system)
        # The names that are above zero throughout a run, as far as their form shows.
        self.positive: set[str] = set()
        for name in start_order(system.quantities):
            quantity = system.quantities[name]
            if name in system.compartments or name in system.event_targets:
                continue
            table = quantity.value
            if (
                table.values.min() > 0
                if isinstance(table, TimeTable)
                else self.is_positive(quantity.formula)
            ):
                self.positive.add(name)

    def is_positive(self, expr: Expr) -> bool:
        if expr.op == "name":
            return expr.name in self.positive
        if not (names_in(expr) or uses_time(expr)):
            return number_of(expr) > 0
        if expr.op == "add":
            others = [arg for arg in expr.args if not self.is_positive(arg)]
            return len(others) < len(expr.args) and all(map(self.signs.only_overshoots, others))
        if expr.op in ("mul", "inv", "sqrt", "pow"):
            return all(map(self.is_positive, expr.args[:1] if expr.op == "pow" else expr.args))
        return expr.op == "exp"

    def number(self, expr: Expr) -> Element:
        op, args = expr.op, expr.args
        if op == "number":
            return _number(expr.value)
        if op == "name":
            return _leaf("ci", self.ids[expr.name])
        if op in ("pi", "time"):
            return Element("pi") if op == "pi" else _leaf("csymbol", "time", _TIME_SYMBOL)
        if op in COMPARISONS or op in LOGIC:
            return self.piecewise([ONE, expr, ZERO])
        if op == "if":
            pieces = []
            while expr.op == "if":
                pieces += [expr.args[1], expr.args[0]]
                expr = expr.args[2]
            return self.piecewise([*pieces, expr])
        if op == "add":
            return self.sum(args)
        if op in ("mul", "inv"):
            return self.product(expr)
        if op in ("sqrt", "pow") and self.needs_clamp(expr):
            base = call("max", args[0], ZERO)
            if op == "pow" and constant(args[1]) is None:
                # A whole exponent gives a negative base a value.
                base = call("if", call("eq", call("floor", args[1]), args[1]), args[0], base)
            args = (base, *args[1:])
        return _apply(_TAGS.get(op, op), *map(self.number, args))

    def needs_clamp(self, root: Expr) -> bool:
        """Whether a solver's overshoot below zero would make this root or power undefined."""
        base, exponent = root.args[0], constant(root.args[-1]) if root.op == "pow" else None
        is_clamped = (base.args[-1] if base.op == "if" else base).op == "max"
        if (exponent is not None and exponent.denominator == 1) or is_clamped:
            return False
        return self.signs.only_overshoots(base) and not self.is_positive(base)

    def truth(self, expr: Expr) -> Element:
        if expr.op in LOGIC:
            return _apply(expr.op, *map(self.truth, expr.args))
        if expr.op not in COMPARISONS:
            expr = call("ne", expr, ZERO)
        return _apply(_TAGS.get(expr.op, expr.op), *map(self.number, expr.args))

    def piecewise(self, pieces: Sequence[Expr]) -> Element:
        """From values and conditions in turn, and last the value where none holds."""
        element = Element("piecewise")
        for value, condition in zip(pieces[::2], pieces[1::2], strict=False):
            SubElement(element, "piece").extend([self.number(value), self.truth(condition)])
        SubElement(element, "otherwise").append(self.number(pieces[-1]))
        return element

    def sum(self, terms: Sequence[Expr]) -> Element:
        if len(terms) == 2 and terms[1].op == "neg":
            return _apply("minus", self.number(terms[0]), self.number(terms[1].args[0]))
        return _apply("plus", *map(self.number, terms))

    def product(self, expr: Expr) -> Element:
        sign, above, below = factors_of(expr)
        if not below:
            element = _apply("times", *map(self.number, above))
            return element if sign > 0 else _apply("minus", element)
        top, bottom = signed_product(sign, above, []), product(below)
        if self.is_positive(bottom) or self.is_positive(product(above)):
            return _apply("divide", self.number(top), self.number(bottom))
        self.uses_quotient = True
        return _apply(_leaf("ci", self.quotient), self.number(top), self.number(bottom))


def quotient_function() -> Element:
    """The quotient of a and b, which is 0 where both are."""
    function = Element("lambda")
    for name in "ab":
        SubElement(function, "bvar").append(_leaf("ci", name))
    body = SubElement(function, "piecewise")
    both = _apply("and", *(_apply("eq", _leaf("ci", name), _leaf("cn", "0")) for name in "ab"))
    SubElement(body, "piece").extend([_leaf("cn", "0"), both])
    SubElement(body, "otherwise").append(_apply("divide", _leaf("ci", "a"), _leaf("ci", "b")))
    return function


def _number(value: Fraction) -> Element:
    mantissa, _, exponent = decimal(value).partition("e")
    if not exponent:
        return _leaf("cn", mantissa)
    element = _leaf("cn", mantissa, {"type": "e-notation"})
    SubElement(element, "sep").tail = str(int(exponent))
    return element


def _leaf(tag: str, text: str, attributes: dict[str, str] | None = None) -> Element:
    element = Element(tag, attributes or {})
    element.text = text
    return element


def _apply(operator: str | Element, *args: Element) -> Element:
    element = Element("apply")
    element.extend([Element(operator) if isinstance(operator, str) else operator, *args])
    return element
