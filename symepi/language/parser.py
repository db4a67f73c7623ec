"""Parse expressions, reactions and subscripted keys. Nothing a user wrote is ever evaluated."""

from __future__ import annotations

import re
import sys
from dataclasses import replace
from fractions import Fraction
from typing import NoReturn

from symepi.errors import ModelError, Place, shorten, suggest
from symepi.language import limits
from symepi.language.expression import (
    COMPARISONS,
    OPERATOR_WORDS,
    Expr,
    Index,
    Span,
)
from symepi.language.habits import function_hint
from symepi.language.operations import FUNCTIONS, OPERATIONS, fold
from symepi.language.tokens import Token, tokenize

Side = list[tuple[Fraction, Expr]]

_IF, _OR, _AND, _NOT, _COMPARE, _ADD, _MUL, _SIGN, _POWER = range(1, 10)
_COMPARISON_OF = {symbol: op for op, symbol in COMPARISONS.items()}
_BINDING = {"if": _IF, "or": _OR, "and": _AND, "+": _ADD, "-": _ADD, "*": _MUL, "/": _MUL}
_BINDING |= {"**": _POWER} | dict.fromkeys(_COMPARISON_OF, _COMPARE)
_CHAINS = {_OR: "or", _AND: "and", _ADD: "add", _MUL: "mul"}
_CALLED = (*FUNCTIONS, "round", "sum", "new", "noise")
_INVERSES = {"-": "neg", "/": "inv"}
_KEYWORD_SIGN = re.compile(r"""'[^']*'|"[^"]*"|[<>=!]=|(=)""")
_REACTION_FORM = 'Write a reaction as "S -> I : beta * S * I"; either side may be empty.'


def parse_expression(place: Place) -> Expr:
    parser = _Parser(place)
    return parser.finish(parser.expression())


def parse_key(place: Place) -> Expr:
    """A name with optional subscripts, such as `C[age,age]`."""
    parser = _Parser(place)
    return parser.finish(parser.reference("a name"))


def parse_call(place: Place, form: str) -> tuple[Expr, list[tuple[Expr | None, Expr]]]:
    """The name in `name(a, key = b)`, and each argument with its key. `form` is the remedy."""
    # No expression holds a colon, so one can stand for the sign that no token has.
    text = _KEYWORD_SIGN.sub(lambda found: ":" if found[1] else found[0], place.text)
    parser = _Parser(replace(place, text=text))
    parser.place = place
    if parser.token.kind != "name":
        parser.unexpected("a name", form)
    head = parser.advance()
    parser.expect("(", form)
    arguments: list[tuple[Expr | None, Expr]] = []
    while not parser.accept(")"):
        if arguments:
            parser.expect(",", "Close the bracket." if parser.token.kind == "end" else "")
        key = None
        if parser.token.kind == "name" and parser.tokens[parser.position + 1].text == ":":
            key = parser.reference("a name")
            parser.advance()
        elif arguments and arguments[-1][0]:
            parser.fail("an argument without a name cannot follow a named one")
        arguments.append((key, parser.expression()))
        parser.check_size(arguments[-1][1], 1)
    if parser.token.kind != "end":
        parser.unexpected("the end", "Put all arithmetic inside the brackets.")
    return Expr("name", name=head.text, span=head.span), arguments


def parse_reaction(place: Place) -> tuple[Side, Side, Expr]:
    """The sources, the products and the rate."""
    parser = _Parser(place)
    parser.in_reaction = True
    sources = parser.side()
    if parser.token.text in ("<->", "<=>"):
        parser.fail("a reaction runs one way", "Write one reaction for each direction.")
    parser.expect("->", _REACTION_FORM)
    products = parser.side()
    parser.expect(":", _REACTION_FORM)
    if not sources and not products:
        raise ModelError("the reaction has no source and no product", place, _REACTION_FORM)
    return sources, products, parser.finish(parser.expression())


class _Parser:
    def __init__(self, place: Place) -> None:
        self.place = place
        self.tokens = tokenize(place)
        self.position = 0
        self.depth = 0
        self.folded_bits = 0
        self.in_reaction = False

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def advance(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def sees(self, *words: str) -> bool:
        return self.token.kind in ("symbol", "name") and self.token.text in words

    def accept(self, word: str) -> bool:
        found = self.sees(word)
        self.position += found
        return found

    def fail(self, cause: str, remedy: str = "", span: Span | None = None) -> NoReturn:
        raise ModelError(cause, self.place.at(span or self.token.span), remedy)

    def unexpected(self, wanted: str, remedy: str = "") -> NoReturn:
        ended = self.token.kind == "end"
        found = "the text ends" if ended else f"found '{shorten(self.token.text)}'"
        self.fail(f"expected {wanted}, but {found}", remedy)

    def expect(self, word: str, remedy: str = "") -> None:
        if not self.accept(word):
            self.unexpected(f"'{word}'", remedy or self.missing_product())

    def missing_product(self) -> str:
        starts_value = self.token.kind in ("name", "number") or self.sees("(")
        return "Write a product with '*'." if starts_value else ""

    def since(self, first: Token) -> Span:
        return first.span[0], self.tokens[self.position - 1].span[1]

    def finish(self, expr: Expr) -> Expr:
        if self.token.kind != "end":
            comma = "Write decimals with a point, and no separator." if self.sees(",") else ""
            self.unexpected("an operator or the end", comma or self.missing_product())
        self.check_size(expr, 1)
        return expr

    def too_deep(self, span: Span | None = None) -> NoReturn:
        cause = f"the expression is nested deeper than the limit of {limits.NESTING} levels"
        self.fail(cause, "Move parts of it to [define].", span)

    def too_long(self, span: Span | None) -> NoReturn:
        cause = "the exact value is past the limit on the digits of a number"
        self.fail(cause, "Write the rounded value.", span)

    def check_size(self, expr: Expr, depth: int) -> Fraction | None:
        """Refuse deep trees and huge constants. Returns the value of a rational constant."""
        if depth > limits.NESTING:
            self.too_deep(expr.span)
        if expr.op == "number":
            return expr.value
        values = [self.check_size(arg, depth + 1) for arg in expr.args]
        if expr.op == "pow" and values[1] and abs(values[1]) > limits.EXPONENT:
            cause = f"the exponent is past the limit of {limits.EXPONENT:,}"
            self.fail(cause, span=expr.args[1].span)
        known = [value for value in values if value is not None]
        if not values or len(known) < len(values):
            return None
        try:
            value = fold(expr.op, known)
        except OverflowError:
            self.too_long(expr.span)
        # Short fractions are free; many long ones would make every later sum slow.
        self.folded_bits += max(value.denominator.bit_length() - 64, 0) if value else 0
        if self.folded_bits > limits.EXACT_BITS_PER_EXPRESSION:
            self.too_long(expr.span)
        if value is not None and abs(value) > sys.float_info.max:
            self.fail("this number is too large for floating point", span=expr.span)
        return value

    def expression(self, weakest: int = _IF) -> Expr:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.too_deep()
        first = self.token
        expr = self.operand()
        while (level := self.binding()) >= weakest:
            expr = replace(self.continuation(expr, level), span=self.since(first))
        self.depth -= 1
        return expr

    def binding(self) -> int:
        return 0 if self.token.kind == "label" else _BINDING.get(self.token.text, 0)

    def continuation(self, left: Expr, level: int) -> Expr:
        if self.accept("**"):
            return Expr("pow", (left, self.expression(_SIGN)))
        if self.accept("if"):
            condition = self.expression(_OR)
            self.expect("else", "Write 'a if condition else b'.")
            return Expr("if", (condition, left, self.expression()))
        if level == _COMPARE:
            links: list[Expr] = []
            while self.binding() == _COMPARE:
                op = _COMPARISON_OF[self.advance().text]
                right = self.expression(_ADD)
                if links and _compares(left):
                    self.fail("the middle of a chain cannot hold a comparison", span=left.span)
                links.append(Expr(op, (left, right)))
                left = right
            return Expr("and", tuple(links)) if len(links) > 1 else links[0]
        args = [left]
        while self.binding() == level:
            inverse = _INVERSES.get(self.advance().text)
            right = self.expression(level + 1)
            args.append(Expr(inverse, (right,), span=right.span) if inverse else right)
        return Expr(_CHAINS[level], tuple(args))

    def operand(self) -> Expr:
        first = self.token
        if first.kind == "number":
            return Expr("number", value=self.number(), span=first.span)
        if first.kind == "date":
            return Expr("date", name=self.advance().text, span=first.span)
        if self.accept("("):
            expr = self.expression()
            self.expect(")")
            return expr
        if self.accept("+"):
            return self.expression(_SIGN)
        if self.accept("-"):
            return Expr("neg", (self.expression(_SIGN),), span=self.since(first))
        if self.accept("not"):
            return Expr("not", (self.expression(_NOT),), span=self.since(first))
        if first.kind == "name" and self.tokens[self.position + 1][:2] == ("symbol", "("):
            return self.call()
        if self.accept("t") or self.accept("time"):
            return Expr("time", span=first.span)
        return self.reference("a number, a name or '('")

    def number(self) -> Fraction:
        text = self.token.text
        if len(text) > limits.NUMBER_LENGTH:
            self.fail(f"the number is longer than the limit of {limits.NUMBER_LENGTH} digits")
        exponent = int(text.lower().partition("e")[2] or 0)
        if abs(exponent) > limits.NUMBER_LENGTH or abs(float(text)) > sys.float_info.max:
            self.fail("the number is outside the range of floating point")
        return Fraction(self.advance().text)

    def call(self) -> Expr:
        first = self.advance()
        name = first.text
        if name not in _CALLED:
            known = f"The functions are {', '.join(_CALLED)}. Write a product with '*'."
            remedy = function_hint(name) or suggest(name, _CALLED, known)
            self.fail(f"'{shorten(name)}' is not a function", remedy, first.span)
        self.expect("(")
        if name == "new":
            reaction = self.reference("the name of a reaction")
            self.expect(")", "new takes one reaction, as in new(infection) + new(relapse).")
            return replace(reaction, op="new", span=self.since(first))
        args = [self.expression()]
        while self.accept(","):
            args.append(self.expression())
        self.expect(")")
        span = self.since(first)
        if name == "sum":
            return self.summation(args, span)
        if name == "noise" and not self.in_reaction:
            remedy = "Write it in [reactions], as in 'S -> I : beta * noise(0.05) * S * I / N'."
            self.fail("noise can stand only as a factor of a reaction's rate", remedy, span)
        is_unary = name in ("round", "noise") or OPERATIONS[name].arity == 1
        if (len(args) == 1) != is_unary:
            wanted = "one argument" if is_unary else "two or more arguments"
            self.fail(f"{name} takes {wanted}", span=span)
        if name == "round":
            half = Expr("number", value=Fraction(1, 2))
            return Expr("floor", (Expr("add", (args[0], half), span=span),), span=span)
        return Expr(name, tuple(args), span=span)

    def summation(self, args: list[Expr], span: Span) -> Expr:
        *letters, body = args
        if not letters or any(letter.op != "name" or letter.indices for letter in letters):
            self.fail("sum takes an index letter, then the term", "Write sum(b, I[b]).", span)
        for letter in reversed(letters):
            body = Expr("sum", (body,), name=letter.name, span=letter.span)
        return body

    def reference(self, wanted: str) -> Expr:
        if self.token.kind != "name" or self.token.text in OPERATOR_WORDS:
            self.unexpected(wanted)
        first = self.advance()
        indices = []
        if self.accept("["):
            indices.append(self.index())
            while self.accept(","):
                indices.append(self.index())
            self.expect("]", "A subscript is a letter, a letter plus an integer, or a 'label'.")
        return Expr("name", name=first.text, indices=tuple(indices), span=self.since(first))

    def index(self) -> Index:
        first = self.token
        if first.kind == "label":
            return Index(label=self.advance().text, span=first.span)
        if first.kind != "name":
            return Index(label=self.integer(), span=self.since(first))
        self.advance()
        offset = self.integer() if self.sees("+", "-") else 0
        return Index(first.text, offset, span=self.since(first))

    def integer(self) -> int:
        negative = self.sees("+", "-") and self.advance().text == "-"
        if self.token.kind != "number" or not self.token.text.isdigit() or self.token.text[9:]:
            self.unexpected("an index letter, a quoted label or an integer")
        return int(self.advance().text) * (-1 if negative else 1)

    def coefficient(self) -> Fraction:
        first, count = self.token, self.number()
        if "e+" in first.text.lower():
            remedy = "Put spaces around '+', or write the coefficient without it."
            self.fail(f"'{first.text}' could be a number or a sum", remedy, first.span)
        if self.accept("/"):
            if self.token.kind != "number" or not float(self.token.text):
                self.unexpected("a positive number")
            count /= self.number()
        if count > 2**53:
            self.fail("a coefficient is at most 9e15", span=self.since(first))
        return count

    def side(self) -> Side:
        if self.accept("∅") or self.sees("->", ":"):
            return []
        terms: Side = []
        while True:
            first = self.token
            count = self.coefficient() if first.kind == "number" else Fraction(1)
            if count == 0 and not terms and self.sees("->", ":"):
                return []
            if count <= 0:
                self.fail("a coefficient must be positive", span=first.span)
            if first.kind == "number":
                self.accept("*")
            terms.append((count, self.reference("a compartment")))
            if not self.accept("+"):
                return terms


def _compares(expr: Expr) -> bool:
    # A chain repeats its middle operand, so chains inside chains would double at each level.
    return expr.op in COMPARISONS or any(_compares(arg) for arg in expr.args)
