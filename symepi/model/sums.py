"""Translate a sum over strata: into contractions, or else into a list of its non-zero terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Protocol

import numpy as np

from symepi.errors import Place
from symepi.ir.axes import Contraction
from symepi.ir.graph import STATE, TIME, Domain, Graph, Node
from symepi.ir.ordering import Factor, Order, cheapest_order, listed_cost
from symepi.language.expression import ONE, Expr, Index, free_letters, product
from symepi.language.products import Product, products_of, strata_of
from symepi.language.system import Letters
from symepi.model.frames import Frame, Frames
from symepi.model.instances import extend

# A frame that lists fewer than this share of a sum's entries computes only those.
_LEAST_SHARE_WANTED = 0.25
# Contractions must save this much to replace one list of sparse terms.
_LEAST_GAIN = 1.5
# Fewer entries than this fill no block of a matrix product.
_SHORT = 8


class Translation(Protocol):
    graph: Graph
    frames: Frames

    def node(self, expr: Expr, frame: Frame, exact: bool) -> Node: ...

    def quotient(self, tops: list[Node], bottoms: list[Node], exact: bool) -> Node: ...

    def density(self, factors: Iterable[Expr]) -> float: ...

    def moves(self, expr: Expr) -> bool: ...


@dataclass
class _Group:
    """Factors that are multiplied entry by entry, before any sum is taken."""

    letters: frozenset[str]
    tops: list[Expr] = field(default_factory=list)
    bottoms: list[Expr] = field(default_factory=list)

    @property
    def formula(self) -> Expr:
        return product([*self.tops, *(Expr("inv", (bottom,)) for bottom in self.bottoms)])


@dataclass(frozen=True)
class _Operand:
    """A node over `axes`, or a sparse operand's formula. One that `divides` may be infinite."""

    axes: Letters
    value: Node | Expr
    divides: bool

    @property
    def moves(self) -> bool:
        return isinstance(self.value, Node) and bool(self.value.depends & (STATE | TIME))


def translate_sum(translation: Translation, expr: Expr, frame: Frame, exact: bool) -> Node:
    frames = translation.frames
    strata = strata_of(frames.system, expr)
    axes = tuple((x, strata[x]) for x in (dict(frame.axes) or strata) if x in strata)
    is_wanted = frame.domain.size >= _LEAST_SHARE_WANTED * math.prod(frames.shape(axes))
    if frames.layout.unrolled or not is_wanted:
        return _listed_as_written(translation, expr, frame, exact)
    own = frame if axes == frame.axes else frames.dense(axes, frame.place)
    terms = [_Term(translation, term, own, exact).node() for term in products_of(expr)]
    return frames.spread(translation.graph.add(*terms), axes, frame)


def _listed_as_written(translation: Translation, expr: Expr, frame: Frame, exact: bool) -> Node:
    """Each distinct sum is computed once, however many elements of the frame share it."""
    graph, free = translation.graph, free_letters(expr)
    letters = []
    while expr.op == "sum":
        letters.append((expr.name, expr.stratum))
        expr = expr.args[0]
    own, shared = frame, None
    if set(free) != set(frame.rows.columns):
        rows, shared = frame.rows.distinct(free)
        own = translation.frames.listed(rows, frame.place)
    node = _listed(
        translation, own, tuple(letters), expr, lambda f: translation.node(expr, f, exact)
    )
    return node if shared is None else graph.gather(node, graph.table(shared), frame.domain)


def _listed(
    translation: Translation,
    frame: Frame,
    letters: Letters,
    expr: Expr,
    term: Callable[[Frame], Node],
) -> Node:
    """The sum of `term` over the positions of `letters` at which `expr` may be non-zero."""
    graph, frames = translation.graph, translation.frames
    support, rows = frames.layout.support, frame.rows
    terms, owner = extend(frames.system, rows, letters, expr, support, frame.place)
    inner = frames.listed(terms, frame.place)
    offsets = graph.table(np.searchsorted(owner, np.arange(rows.count + 1)))
    return graph.sum(term(inner), offsets, inner.domain, frame.domain)


class _Term:
    """One sum of products, on the dense frame of the letters that the whole sum leaves free."""

    def __init__(self, translation: Translation, term: Product, frame: Frame, exact: bool) -> None:
        self.translation, self.term, self.frame, self.exact = translation, term, frame, exact
        self.graph, self.frames = translation.graph, translation.frames
        self.place: Place = frame.place
        self.strata = dict(frame.axes + term.letters)
        self.summed = dict(term.letters).keys()

    def node(self) -> Node:
        """Factors that no summed letter touches are applied to the sum."""
        tops, bottoms = (
            [self.translation.node(f, self.frame, self.exact) for f in factors if not self._sums(f)]
            for factors in (self.term.tops, self.term.bottoms)
        )
        total = self._total(self._groups())
        assert isinstance(total.value, Node)
        node = self.frames.spread(total.value, total.axes, self.frame)
        if total.divides and any(top.op != "number" for top in tops):
            node, tops = self.graph.mul(*tops).apply("scale", node), []
        return self.translation.quotient(
            [self.graph.number(self.term.sign), *tops, node], bottoms, self.exact
        )

    def _sums(self, factor: Expr) -> bool:
        return not self.summed.isdisjoint(free_letters(factor))

    def _groups(self) -> list[_Group]:
        """A divisor joins what it divides, so that I/N is 0/0 in an empty group."""
        translation = self.translation
        groups: list[_Group] = []

        def group_of(letters: frozenset[str]) -> _Group:
            if all(group.letters != letters for group in groups):
                groups.append(_Group(letters))
            return next(group for group in groups if group.letters == letters)

        for top in filter(self._sums, self.term.tops):
            group_of(frozenset(free_letters(top))).tops.append(top)
        for bottom in filter(self._sums, self.term.bottoms):
            letters = frozenset(free_letters(bottom))
            hosts = [g for g in groups if letters <= g.letters and translation.moves(g.formula)]
            host = min(hosts, key=lambda g: len(g.letters), default=None) or group_of(letters)
            host.bottoms.append(bottom)
        for sparse in [group for group in groups if translation.density(group.tops) < 1]:
            # What has all the letters of a sparse matrix is needed only at its entries.
            wider = next((g for g in groups if sparse.letters < g.letters), None)
            if wider:
                wider.tops += sparse.tops
                wider.bottoms += sparse.bottoms
                groups.remove(sparse)
        used = frozenset().union(*(group.letters for group in groups))
        return groups + [_Group(frozenset([x]), [ONE]) for x in self.summed if x not in used]

    def _total(self, groups: list[_Group]) -> _Operand:
        translation = self.translation
        if not groups:
            return _Operand((), self.graph.one, False)
        factors = [
            Factor(g.letters, translation.moves(g.formula), translation.density(g.tops))
            for g in groups
        ]
        sizes = dict(zip(self.strata, self.frames.shape(tuple(self.strata.items())), strict=True))
        cost, order = cheapest_order(factors, dict(self.frame.axes), sizes)
        is_sparse = any(factor.density < 1 for factor in factors)
        if is_sparse and listed_cost(factors, sizes) < _LEAST_GAIN * cost:
            letters = frozenset().union(*(group.letters for group in groups))
            tops, bottoms = (
                [t for g in groups for t in g.tops],
                [b for g in groups for b in g.bottoms],
            )
            groups, order = [_Group(letters, tops, bottoms)], 0
        return self._contracted(groups, order)

    def _contracted(self, groups: Sequence[_Group], order: Order) -> _Operand:
        own = _leaves(order)
        others = (group.letters for k, group in enumerate(groups) if k not in own)
        needed = frozenset(dict(self.frame.axes)).union(*others)
        is_last = len(own) == len(groups)
        if isinstance(order, int):
            return self._reduced(self._operand(groups[order]), needed, is_last)
        first, second = (self._contracted(groups, part) for part in order)
        return self._pair(first, second, needed, is_last)

    def _operand(self, group: _Group) -> _Operand:
        formula = group.formula
        letters = dict.fromkeys([*strata_of(self.frames.system, formula), *sorted(group.letters)])
        operand = _Operand(self._axes(letters), formula, bool(group.bottoms))
        return operand if self.translation.density(group.tops) < 1 else self._formed(operand)

    def _formed(self, operand: _Operand) -> _Operand:
        if isinstance(operand.value, Node):
            return operand
        frame = self.frames.dense(operand.axes, self.place)
        return replace(operand, value=self.translation.node(operand.value, frame, self.exact))

    def _axes(self, letters: Iterable[str]) -> Letters:
        return tuple((letter, self.strata[letter]) for letter in letters)

    def _kept(self, letters: Iterable[str], needed: Collection[str], is_last: bool) -> Letters:
        """The last step leaves its result in the order of the frame."""
        letters = list(letters)
        order = dict(self.frame.axes) if is_last else dict.fromkeys(letters)
        return self._axes(letter for letter in order if letter in needed and letter in letters)

    def _reduced(self, operand: _Operand, needed: Collection[str], is_last: bool) -> _Operand:
        """Outer axes go first, so that vectors run along the inner ones."""
        summed = tuple(axis for axis in operand.axes if axis[0] not in needed)
        if isinstance(operand.value, Expr):
            kept = self._kept(dict(operand.axes), needed, is_last)
            return self._sparse(operand, None, kept, summed) if summed else operand
        for axis in summed:
            kept = tuple(other for other in operand.axes if other != axis)
            operand = self._dense([operand], kept, (axis,))
        return operand

    def _pair(
        self, first: _Operand, second: _Operand, needed: Collection[str], is_last: bool
    ) -> _Operand:
        # A zero in the first factor wins over an infinity in the second.
        first, second = sorted((first, second), key=lambda o: (o.moves or o.divides, o.divides))
        new = [letter for letter in dict(first.axes) if letter not in dict(second.axes)]
        letters = [x for own in dict(second.axes) for x in ([own] if own in needed else new)] + new
        kept = self._kept(letters, needed, is_last)
        summed = tuple(axis for axis in second.axes if axis[0] not in needed)
        sparse = next((o for o in (first, second) if isinstance(o.value, Expr)), None)
        if sparse and summed:
            other = self._formed(second if sparse is first else first)
            return self._sparse(sparse, other, kept, summed)
        kept = self._for_vectors(kept, summed, second if kept[-1:] == second.axes[-1:] else first)
        operands = [self._ending_in(self._formed(o), kept[-1:]) for o in (first, second)]
        return self._dense(operands, kept, summed)

    def _for_vectors(self, kept: Letters, summed: Letters, along: _Operand) -> Letters:
        """Long sums repay a transposition that puts the longest axis last, to fill the vectors."""
        shared = takewhile(
            lambda pair: pair[0] == pair[1], zip(kept[::-1], along.axes[::-1], strict=False)
        )
        run = tuple(axis for axis, _ in shared) or kept[-1:]
        length, terms = (math.prod(self.frames.shape(axes)) for axes in (run, summed))
        longest = max(kept[::-1], key=lambda axis: self.frames.shape((axis,)), default=None)
        if longest is None or longest in run or length >= _SHORT or terms < _SHORT:
            return kept
        return (*(axis for axis in kept if axis != longest), longest)

    def _ending_in(self, operand: _Operand, last: Letters) -> _Operand:
        """Contiguous along the axis that vectors run along, if it has that axis."""
        if not last or last[0] not in operand.axes[:-1]:
            return operand
        assert isinstance(operand.value, Node)
        axes = tuple(axis for axis in operand.axes if axis != last[0]) + last
        domain = self.frames.box(axes, self.place)
        return replace(operand, axes=axes, value=self._view(operand, axes, None, domain))

    def _view(self, operand: _Operand, axes: Letters, place: int | None, domain: Domain) -> Node:
        assert isinstance(operand.value, Node)
        indices = [Index(letter) for letter, _ in operand.axes]
        view = self.frames.slice(axes, indices, self.frames.shape(operand.axes))
        return self.frames.view(operand.value, replace(view, operand=place), domain)

    def _dense(self, operands: Sequence[_Operand], kept: Letters, summed: Letters) -> _Operand:
        graph, frames, axes = self.graph, self.frames, kept + summed
        terms = frames.box(axes, self.place)
        views = [self._view(o, axes, k if summed else None, terms) for k, o in enumerate(operands)]
        node = views[0].apply("scale", views[1]) if len(views) > 1 else views[0]
        if summed:
            indices = [[Index(letter) for letter, _ in o.axes] for o in operands]
            strides = tuple(
                frames.slice(axes, own, frames.shape(operand.axes)).strides
                for own, operand in zip(indices, operands, strict=True)
            )
            contraction = Contraction(terms.shape, len(kept), strides)
            offsets = frames.listing((terms, contraction), lambda: contraction)
            node = graph.sum(node, offsets, terms, frames.box(kept, self.place))
        return _Operand(kept, node, any(operand.divides for operand in operands))

    def _sparse(
        self, sparse: _Operand, other: _Operand | None, kept: Letters, summed: Letters
    ) -> _Operand:
        formula = sparse.value
        assert isinstance(formula, Expr)

        def term(frame: Frame) -> Node:
            node = self.translation.node(formula, frame, self.exact)
            if other is None:
                return node
            assert isinstance(other.value, Node)
            return node.apply("scale", self.frames.spread(other.value, other.axes, frame))

        frame = self.frames.dense(kept, self.place)
        node = _listed(self.translation, frame, summed, formula, term)
        return _Operand(kept, node, sparse.divides or bool(other and other.divides))


def _leaves(order: Order) -> list[int]:
    return [order] if isinstance(order, int) else [k for part in order for k in _leaves(part)]
