"""Resolve the names and index letters of one expression."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NoReturn

from symepi.errors import ModelError, Place, SymepiWarning, listing, shorten, suggest
from symepi.language.declaration import fixed_index
from symepi.language.expression import RESERVED, Expr, Index, Span, rewrite
from symepi.language.habits import product_hint
from symepi.language.system import Letters, System, dimension_names
from symepi.language.values import counted


class Scope:
    """The index letters in force, each with its stratum once a use has shown it.

    While `open`, a letter that is not yet in force joins the scope.
    """

    def __init__(
        self, system: System, strata_of: Mapping[str, tuple[str, ...]], place: Place
    ) -> None:
        self.system = system
        self.strata_of = strata_of
        self.place = place
        self.letters: dict[str, str] = {}
        self.open = False

    def fail(self, cause: str, span: Span | None, remedy: str = "") -> NoReturn:
        raise ModelError(cause, self.place.at(span), remedy)

    def bind(self, letter: str, span: Span | None, stratum: str = "") -> None:
        """Put a letter in force. Only a key may use a stratum's own name as its letter."""
        system = self.system
        declared = letter in system.quantities or letter in system.reactions
        if declared or letter in RESERVED or (letter in system.strata and letter != stratum):
            cause = f"the index letter '{letter}' is a declared or reserved name"
            self.fail(cause, span, "Use another letter.")
        if letter in self.letters:
            self.fail(f"the index letter '{letter}' is already in use here", span)
        self.letters[letter] = stratum

    def stratum(self, letter: str, span: Span | None = None) -> str:
        if not self.letters[letter]:
            cause = f"'{letter}' is not a stratum, and subscripts nothing that would show its own"
            remedy = "Name the stratum in the key, and use that name as the letter."
            if self.system.strata:
                remedy += f" The strata are {listing(self.system.strata)}."
            self.fail(cause, span, suggest(letter, self.system.strata, remedy))
        return self.letters[letter]

    def bound_letters(self) -> Letters:
        return tuple((letter, self.stratum(letter)) for letter in self.letters)

    def resolve(self, expr: Expr) -> Expr:
        return self.locate_positions(self.node(expr), list(self.letters))

    def locate_positions(self, expr: Expr, letters: list[str]) -> Expr:
        """Give each use of these letters as a number its stratum, which is known by now."""

        def locate(node: Expr) -> Expr:
            if node.op == "position" and node.name in letters:
                return replace(node, stratum=self.stratum(node.name, node.span))
            return node

        return rewrite(expr, locate) if letters else expr

    def node(self, expr: Expr) -> Expr:
        if expr.op == "name":
            return self.reference(expr)
        if expr.op == "new":
            return self.count(expr)
        if expr.op == "date":
            return counted(expr, self.system.origin, self.place)
        if expr.op == "sum":
            self.bind(expr.name, expr.span)
            body = self.locate_positions(self.node(expr.args[0]), [expr.name])
            stratum = self.stratum(expr.name, expr.span)
            del self.letters[expr.name]
            return replace(expr, args=(body,), stratum=stratum)
        return expr.with_args([self.node(arg) for arg in expr.args]) if expr.args else expr

    def reference(self, expr: Expr) -> Expr:
        name = expr.name
        if name in self.letters and not expr.indices:
            return replace(expr, op="position")
        if name not in self.system.quantities:
            if name in ("pi", "π") and not expr.indices:
                return Expr("pi")
            self.undeclared(expr)
        strata = self.strata_of[name]
        indices = expr.indices
        implied = dimension_names(strata)
        if not indices and all(letter in self.letters for letter in implied):
            indices = tuple(Index(letter) for letter in implied)
        if indices and not strata:
            self.fail(f"'{name}' has no strata", expr.span)
        if len(indices) != len(strata):
            cause = f"'{name}' is declared as {name}[{','.join(strata)}]"
            remedy = "Give one subscript for each stratum; add up entries with sum(a, ...)."
            self.fail(cause, expr.span, remedy)
        pairs = zip(indices, strata, strict=True)
        return replace(expr, indices=tuple(self.index(index, stratum) for index, stratum in pairs))

    def count(self, expr: Expr) -> Expr:
        """Without subscripts: the same entry or, where no letter is in force, the total."""
        name, reactions = expr.name, self.system.reactions
        if name not in reactions:
            remedy = suggest(name, reactions, f"The reactions are {listing(reactions)}.")
            if name in self.system.compartments:
                remedy = f"Name the reaction that fills it. The reactions are {listing(reactions)}."
            self.fail(f"'{shorten(name)}' is not a reaction", expr.span, remedy)
        letters, indices = reactions[name].letters, expr.indices
        strata = [stratum for _, stratum in letters]
        if not indices and not self.letters:
            expr = replace(expr, indices=tuple(Index(letter) for letter, _ in letters))
            for letter, stratum in reversed(letters):
                expr = Expr("sum", (expr,), name=letter, stratum=stratum)
            return expr
        if not indices and all(letter in self.letters for letter in dimension_names(strata)):
            indices = tuple(map(Index, dimension_names(strata)))
        if len(indices) != len(strata):
            cause = f"'{name}' runs over {listing(strata) or 'no strata'}"
            entry = f"{name}[{','.join(dict(letters))}]" if letters else name
            self.fail(cause, expr.span, f"Write new({entry}); add up entries with sum(a, ...).")
        pairs = zip(indices, strata, strict=True)
        return replace(expr, indices=tuple(self.index(index, stratum) for index, stratum in pairs))

    def undeclared(self, expr: Expr) -> NoReturn:
        name = shorten(expr.name)
        if expr.name in self.system.reactions:
            remedy = f"To use its rate, give that a name in [define]; new({name}) is its count."
            self.fail(f"'{name}' is a reaction, not a value", expr.span, remedy)
        if expr.name in self.system.observations:
            remedy = "To use its mean, give that a name in [define]."
            self.fail(f"'{name}' is an observation, not a value", expr.span, remedy)
        if expr.name in self.system.strata:
            self.fail(f"'{name}' is a stratum, not a value", expr.span)
        declare = "Declare it in [parameters], [initial] or [define]."
        remedy = suggest(expr.name, self.system.quantities, declare)
        if product := product_hint(expr.name, {*self.system.quantities, "t"}):
            remedy = f"{product} {declare.replace('Declare', 'Or declare')}"
        remedy = f"{remedy} For the exponential, write exp(x)." if name == "e" else remedy
        self.fail(f"'{name}' is not declared", expr.span, remedy)

    def index(self, index: Index, stratum: str) -> Index:
        axis = self.system.strata[stratum]
        letter = index.letter
        if letter is None:
            return fixed_index(index, axis, self.place)
        if letter not in self.letters:
            is_label = axis.position(letter) is not None
            if is_label and len(letter) > 1:
                self.fail("a label needs quotes", index.span, f"Write '{letter}'.")
            if not self.open:
                remedy = f"Sum over it with sum({letter}, ...), or use it on the left."
                self.fail(f"the index letter '{letter}' is not bound", index.span, remedy)
            self.bind(letter, index.span)
            if is_label:
                message = (
                    f"{self.place.heading()}: {letter} is read as an index letter, which runs over "
                    f"all of {stratum}. Write '{letter}' in quotes for that label alone, or "
                    "choose another letter."
                )
                warnings.warn(message, SymepiWarning, stacklevel=2)
        if self.letters[letter] not in ("", stratum):
            cause = f"'{letter}' runs over {self.letters[letter]}, but stands here for {stratum}"
            self.fail(cause, index.span, "Use one letter for each stratum.")
        self.letters[letter] = stratum
        return index
