"""A sum over strata as a list of sums of products, however it was nested."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from symepi.language.expression import (
    ONE,
    ZERO,
    Expr,
    constant,
    factors_of,
    free_letters,
    rewrite,
    walk,
)
from symepi.language.system import Letters, System

_MOST_PRODUCTS = 32


@dataclass(frozen=True)
class Product:
    """The sum over `letters` of the signed product of `tops` over that of `bottoms`."""

    sign: int
    letters: Letters
    tops: tuple[Expr, ...]
    bottoms: tuple[Expr, ...]


def products_of(total: Expr) -> list[Product]:
    """Brackets are opened only where they span more letters than any one name in them does."""
    taken = set(free_letters(total))
    pending = [Product(1, (), (total,), ())]
    done: list[Product] = []
    while pending:
        product = pending.pop()
        has_room = len(pending) + len(done) < _MOST_PRODUCTS
        for position, factor in enumerate(product.tops):
            is_alone = len(product.tops) == 1 and not product.bottoms
            opened = list(_opened(factor, is_alone, has_room, taken))
            if opened:
                others = product.tops[:position] + product.tops[position + 1 :]
                pending += [
                    Product(
                        product.sign * part.sign,
                        product.letters + part.letters,
                        others + part.tops,
                        product.bottoms + part.bottoms,
                    )
                    for part in reversed(opened)
                ]
                break
        else:
            done.append(product)
    return done


def strata_of(system: System, expr: Expr) -> dict[str, str]:
    """The stratum of each free letter, in the order of the name that has the most letters."""
    found: dict[str, str] = {}
    for node in sorted(_references(expr), key=lambda node: -len(free_letters(node))):
        if node.op == "position":
            found.setdefault(node.name, node.stratum)
        else:
            pairs = zip(node.indices, (axis.name for axis in system.axes(node.name)), strict=True)
            found |= {
                i.letter: stratum for i, stratum in pairs if i.letter and i.letter not in found
            }
    return found


def _references(expr: Expr) -> Iterator[Expr]:
    """The names and positions, without the subscripts that a sum inside `expr` binds."""
    if expr.op in ("name", "new", "position"):
        yield expr
    for arg in expr.args:
        for node in _references(arg):
            if expr.op != "sum":
                yield node
            elif node.op != "position":
                kept = (
                    replace(i, letter=None) if i.letter == expr.name else i for i in node.indices
                )
                yield replace(node, indices=tuple(kept))
            elif node.name != expr.name:
                yield node


def _opened(factor: Expr, is_alone: bool, has_room: bool, taken: set[str]) -> Iterator[Product]:
    if factor.op == "sum" and (is_alone or _is_wide(factor)):
        letter = factor.name
        while letter in taken:
            letter += "'"
        taken.add(letter)
        body = _renamed(factor.args[0], factor.name, letter)
        yield replace(_product(body), letters=((letter, factor.stratum),))
    elif factor.op == "add" and has_room and len(factor.args) <= _MOST_PRODUCTS:
        terms = list(map(_product, factor.args))
        # Sums that cancel lose digits, and could take a rate of zero below it.
        is_safe = all(term.sign > 0 for term in terms) or len(free_letters(factor)) > 2
        if is_safe and (_is_wide(factor) or (is_alone and any(map(_has_matrix, terms)))):
            yield from terms
    elif factor.op == "if" and factor.args[2] == ZERO and _is_mask(factor.args[0]):
        inner = _product(factor.args[1])
        yield replace(inner, tops=(Expr("ne", (factor.args[0], ZERO)), *inner.tops))


def _product(expr: Expr) -> Product:
    """Products below the line, and those under a whole power, are taken apart too."""
    sign, above, below = factors_of(expr)
    sides: tuple[list[Expr], list[Expr]] = ([], [])
    for side, factors in enumerate((above, below)):
        for factor in factors:
            base, power = factor.args if factor.op == "pow" else (factor, ONE)
            exponent = constant(power)
            if base.op != "mul" or exponent is None or exponent.denominator != 1 or exponent < 1:
                sides[side].append(factor)
                continue
            inner = _product(base)
            sign *= inner.sign ** int(exponent % 2)
            for own, parts in ((side, inner.tops), (1 - side, inner.bottoms)):
                sides[own].extend(f if exponent == 1 else Expr("pow", (f, power)) for f in parts)
    return Product(sign, (), *map(tuple, sides))


def _is_wide(expr: Expr) -> bool:
    """Whether it holds more entries than what it is made of."""
    widest = max((len(free_letters(n)) for n in walk(expr) if n.indices), default=0)
    return len(free_letters(expr)) > max(widest, 1)


def _has_matrix(term: Product) -> bool:
    """Whether its factors differ in their letters, as those of a matrix product do."""
    return len({frozenset(free_letters(factor)) for factor in term.tops} - {frozenset()}) > 1


def _is_mask(condition: Expr) -> bool:
    return all(node.op not in ("name", "new", "time") for node in walk(condition))


def _renamed(expr: Expr, old: str, new: str) -> Expr:
    def rule(node: Expr) -> Expr:
        if node.op in ("position", "sum") and node.name == old:
            return replace(node, name=new)
        indices = (replace(i, letter=new) if i.letter == old else i for i in node.indices)
        return replace(node, indices=tuple(indices))

    return expr if old == new else rewrite(expr, rule)
