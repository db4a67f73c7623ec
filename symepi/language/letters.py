"""Find the stratum of a key's index letter that subscripts nothing in its own formula.

In `"older[a]" = "sum(b, S[b] if b > a else 0)"`, the uses of `older` show the stratum of `a`.
Failing those, the letter that it is compared with does, or else the model has only one stratum.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

from symepi.language.expression import COMPARISONS, Expr, reference, walk
from symepi.language.system import Quantity, System

Link = tuple[Hashable, Hashable]


def with_inferred_strata(declared: System) -> System:
    """What stays unknown, or is contradicted elsewhere, is left for the checks to report."""
    unknown = {
        (name, axis): letter
        for name, quantity in declared.quantities.items()
        for axis, letter in _idle_letters(quantity)
    }
    if not unknown:
        return declared
    groups = _Groups(declared)
    for links in (_subscript_links, _comparison_links):
        for scope, (letters, formulas) in enumerate(_scopes(declared)):
            bound = {letter: (scope, letter) for letter in letters}
            for link in itertools.chain.from_iterable(links(f, bound, scope) for f in formulas):
                groups.join(*link)
    lone = next(iter(declared.strata)) if len(declared.strata) == 1 else ""

    def completed(quantity: Quantity) -> Quantity:
        strata = list(quantity.strata)
        for axis, letter in _idle_letters(quantity):
            # A letter that the formula never uses may be a misspelt stratum.
            is_used = any(node.name == letter for node in walk(quantity.formula))
            if is_used or len(letter) == 1:
                strata[axis] = groups.stratum((quantity.name, axis)) or (lone if is_used else "")
        return replace(quantity, strata=tuple(strata))

    return replace(
        declared,
        compartments={name: completed(q) for name, q in declared.compartments.items()},
        parameters={name: completed(q) for name, q in declared.parameters.items()},
        definitions={name: completed(q) for name, q in declared.definitions.items()},
    )


def _idle_letters(quantity: Quantity) -> Iterator[tuple[int, str]]:
    if all(quantity.strata) or not isinstance(quantity.value, Expr):
        return
    used = {index.letter for node in walk(quantity.value) for index in node.indices}
    for axis, index in enumerate(quantity.parts[0].indices):
        if index.letter and not quantity.strata[axis] and index.letter not in used:
            yield axis, index.letter


class _Groups:
    """Letters and axes that run over one stratum. A group's root is that stratum, once known."""

    def __init__(self, declared: System) -> None:
        self._parents: dict[Hashable, Hashable] = {
            (name, axis): stratum
            for name, quantity in declared.quantities.items()
            for axis, stratum in enumerate(quantity.strata)
            if stratum
        }

    def _root(self, member: Hashable) -> Hashable:
        path = []
        while member in self._parents:
            path.append(member)
            member = self._parents[member]
        self._parents |= dict.fromkeys(path, member)
        return member

    def join(self, one: Hashable, other: Hashable) -> None:
        child, parent = sorted(map(self._root, (one, other)), key=lambda x: isinstance(x, str))
        if child != parent and not isinstance(child, str):
            self._parents[child] = parent

    def stratum(self, member: Hashable) -> str:
        root = self._root(member)
        return root if isinstance(root, str) else ""


def _scopes(declared: System) -> Iterator[tuple[set[str], list[Expr]]]:
    """The expressions that share their index letters, with those letters."""
    groups = [
        [reference(quantity.name, part.indices), part.value]
        for quantity in (*declared.quantities.values(), *declared.equations.values())
        for part in quantity.parts
        if isinstance(part.value, Expr)
    ]
    for reaction in declared.reactions.values():
        sides = reaction.sources + reaction.products
        groups.append([*(term.compartment for term in sides), reaction.rate])
    for event in declared.events:
        for assignment in event.assignments:
            groups.append([assignment.target, assignment.value, *filter(None, [event.when])])
    for group in groups:
        nodes = (node for formula in group for node in walk(formula))
        yield {index.letter for node in nodes for index in node.indices if index.letter}, group


def _within(
    expr: Expr, bound: Mapping[str, Hashable], scope: int
) -> Iterator[tuple[Expr, Mapping[str, Hashable]]]:
    """Every node, with what each letter means there: each sum has its own."""
    if expr.op == "sum":
        bound = {**bound, expr.name: (scope, expr.name, id(expr))}
    yield expr, bound
    for arg in expr.args:
        yield from _within(arg, bound, scope)


def _subscript_links(expr: Expr, letters: Mapping[str, Hashable], scope: int) -> Iterator[Link]:
    for node, bound in _within(expr, letters, scope):
        for axis, index in enumerate(node.indices):
            if index.letter:
                yield bound[index.letter], (node.name, axis)


def _comparison_links(expr: Expr, letters: Mapping[str, Hashable], scope: int) -> Iterator[Link]:
    """Letters that are compared or subtracted, as in `b > a` or `abs(a - b)`."""
    for node, bound in _within(expr, letters, scope):
        if node.op in (*COMPARISONS, "add"):
            sides = [
                x for arg in node.args for x in (arg.args if arg.op in ("add", "neg") else [arg])
            ]
            found = [bound[x.name] for x in sides if x.op == "name" and x.name in bound]
            yield from itertools.pairwise(found)
