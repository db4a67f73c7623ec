"""Straight-line arithmetic with shared subexpressions: the form every kernel is printed from.

A node is one number, or one number for each element of a domain. Values cross from one domain to
another only by `gather` and `sum`, which are linear and read run-time tables, so the graph of a
stratified model does not grow with its strata. Over dense strata those tables are strides.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from symepi.ir.axes import Contraction, Shape, Slice, row_major
from symepi.language import limits
from symepi.language.operations import OPERATIONS, fold
from symepi.language.system import Integers

# What a node's value can change with.
PARAMETERS, TIME, STATE = 1, 2, 4


@dataclass(frozen=True, eq=False)
class Domain:
    """The elements of one loop. Its size is run-time data.

    A dense domain has a `shape`, and holds every combination of its axes in row-major order.
    """

    id: int
    size: int
    shape: Shape = ()


SCALAR = Domain(0, 1)


@dataclass(frozen=True, eq=False)
class Table:
    """Integers that a kernel reads at run time: a list, or a rule for those of a dense domain.

    Parameters that are read through a table that `is_steady` hold for a whole run.
    """

    id: int
    content: Integers | Slice | Contraction
    is_steady: bool = False

    @cached_property
    def values(self) -> Integers:
        content = self.content
        return content.positions() if isinstance(content, Slice | Contraction) else content

    @property
    def slice(self) -> Slice | None:
        return self.content if isinstance(self.content, Slice) else None

    @property
    def is_contiguous(self) -> bool:
        return self.slice is not None and self.slice.is_contiguous


# A fixed position in an array, or a table with one position for each element of a domain.
Slot = int | Table


@dataclass(frozen=True, eq=False, slots=True, repr=False)
class Node:
    """One operation. Ids ascend from arguments to results.

    `+ - * /` and `apply` make further nodes in the same graph, from nodes and exact numbers.

    | op | meaning |
    |---|---|
    | `number`, `pi`, `time` | the Fraction `data`; pi; t |
    | `load` | `data` is (array, Slot); `x` holds the state and `p` the parameters |
    | `position` | the entries of the table `data`, as numbers |
    | `gather` | its argument at the entries of the table `data`; entry -1 gives 0 |
    | `sum` | `data` is (offsets, domain of the terms); element i adds terms offsets[i:i + 2] |
    | `add sub neg mul pow`, the language's functions | as usual; `min` and `max` take two |
    | `div` | a quotient, with 0/0 = 0 |
    | `scale` | a product that is 0 where the first factor is, even if the second is infinite |
    | `positive` | max(a, 0), for the base of a root that is negative only by overshooting |
    | `lt le eq ne and or not` | 1 or 0 |
    | `select` | the second argument where the first is not 0, else the third |
    """

    id: int
    op: str
    args: tuple[Node, ...]
    data: Any
    domain: Domain
    depends: int
    graph: Graph

    def apply(self, op: str, *others: Operand) -> Node:
        """The operation with this node as its first argument."""
        return self.graph.apply(op, self, *others)

    def __add__(self, other: Operand) -> Node:
        return self.graph.apply("add", self, other)

    def __radd__(self, other: Operand) -> Node:
        return self.graph.apply("add", other, self)

    def __sub__(self, other: Operand) -> Node:
        return self.graph.apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Node:
        return self.graph.apply("sub", other, self)

    def __mul__(self, other: Operand) -> Node:
        return self.graph.apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Node:
        return self.graph.apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return self.graph.apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Node:
        return self.graph.apply("div", other, self)

    def __neg__(self) -> Node:
        return self.graph.apply("neg", self)

    def equals(self, value: int | Fraction) -> bool:
        return self.op == "number" and bool(self.data == value)

    def __repr__(self) -> str:
        return f"Node({self.id}, {self.op}, {[arg.id for arg in self.args]}, {self.data})"


Operand = Node | int | Fraction


@dataclass(frozen=True)
class Store:
    """`array[slot] = node`, or `+=`, for each element of the domain."""

    array: str
    slot: Slot
    node: Node
    domain: Domain = SCALAR
    accumulate: bool = False


class Graph:
    """Makes nodes, each distinct one once, and simplifies where that is exact."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._tables: dict[object, Table] = {}
        self._wholes: dict[Domain, Table] = {}
        self.tables: list[Table] = []
        self.domains: list[Domain] = [SCALAR]
        self.zero, self.one = self.number(0), self.number(1)
        self.time = self.node("time", depends=TIME)

    def table(self, content: Integers | Slice | Contraction, is_steady: bool = False) -> Table:
        """Equal slices share a table, so that what is read through them is computed once."""
        key = (content, is_steady) if isinstance(content, Slice) else len(self.tables)
        if key not in self._tables:
            self._tables[key] = Table(len(self.tables), content, is_steady)
            self.tables.append(self._tables[key])
        return self._tables[key]

    def whole(self, domain: Domain) -> Table:
        """The places 0, 1, ... of a domain's elements. That of a sum is made with the sum."""
        if domain not in self._wholes:
            shape = domain.shape
            content = Slice(shape, 0, row_major(shape)) if shape else np.arange(domain.size)
            self._wholes[domain] = self.table(content)
        return self._wholes[domain]

    def moved(self, slot: Slot, offset: int) -> Slot:
        """The same places, further along their array."""
        if not isinstance(slot, Table):
            return slot + offset
        if slot.slice:
            return self.table(replace(slot.slice, base=slot.slice.base + offset), slot.is_steady)
        return self.table(slot.values + offset, slot.is_steady)

    def domain(self, size: int, shape: Shape = ()) -> Domain:
        self.domains.append(Domain(len(self.domains), size, shape))
        return self.domains[-1]

    def node(
        self,
        op: str,
        args: tuple[Node, ...] = (),
        data: Any = None,
        domain: Domain | None = None,
        depends: int = 0,
    ) -> Node:
        """A node exactly as given. By default its domain is that of its arguments."""
        for arg in args:
            depends |= arg.depends
        domain = domain or next((a.domain for a in args if a.domain is not SCALAR), SCALAR)
        key = (op, args, data, domain)
        if key not in self._nodes:
            self._nodes[key] = Node(len(self._nodes), op, args, data, domain, depends, self)
        return self._nodes[key]

    def number(self, value: int | float | Fraction) -> Node:
        return self.node("number", data=Fraction(value))

    def load(self, array: str, slot: Slot, domain: Domain = SCALAR) -> Node:
        return self.node("load", (), (array, slot), domain, PARAMETERS if array == "p" else STATE)

    def gather(self, node: Node, table: Table, domain: Domain) -> Node:
        return node if node.domain is SCALAR else self.node("gather", (node,), table, domain)

    def sum(self, term: Node, offsets: Table, terms: Domain, domain: Domain) -> Node:
        if isinstance(offsets.content, Contraction) and term.op in ("add", "sub", "neg"):
            # Each product of a derivative stays a contraction.
            return self.apply(
                term.op, *(self.sum(arg, offsets, terms, domain) for arg in term.args)
            )
        self.whole(domain)
        return term if term is self.zero else self.node("sum", (term,), (offsets, terms), domain)

    def apply(self, op: str, *operands: Operand) -> Node:
        args = tuple(x if isinstance(x, Node) else self.number(x) for x in operands)
        if OPERATIONS[op].commutes:
            args = tuple(sorted(args, key=lambda arg: (arg.op != "number", arg.id)))
        return self._folded(op, args) or self._simplified(op, args) or self.node(op, args)

    def add(self, *terms: Node) -> Node:
        result = self.zero
        for term in terms:
            result = self.apply("add", result, term)
        return result

    def mul(self, *factors: Node) -> Node:
        result = self.one
        for factor in factors:
            result = self.apply("mul", result, factor)
        return result

    def rebuilt(self, node: Node, args: Sequence[Node]) -> Node:
        """The same operation on other arguments."""
        if node.op == "gather":
            return self.gather(args[0], node.data, node.domain)
        if node.op == "sum":
            return self.sum(args[0], node.data[0], node.data[1], node.domain)
        if not args or node.data is not None:
            return self.node(node.op, tuple(args), node.data, node.domain, node.depends)
        return self.apply(node.op, *args)

    def substitute(self, roots: Sequence[Node], rule: Callable[[Node], Node | None]) -> list[Node]:
        """The roots, with each node for which `rule` gives a replacement replaced."""
        new: dict[Node, Node] = {}
        for node in reachable(roots):
            new[node] = rule(node) or self.rebuilt(node, [new[arg] for arg in node.args])
        return [new[root] for root in roots]

    def _folded(self, op: str, args: tuple[Node, ...]) -> Node | None:
        if any(arg.op != "number" for arg in args):
            return None
        try:
            value = fold(op, [arg.data for arg in args])
        except OverflowError:
            return None
        return None if value is None or abs(value) > sys.float_info.max else self.number(value)

    def _simplified(self, op: str, args: tuple[Node, ...]) -> Node | None:
        first, last = args[0], args[-1]
        if op == "add":
            if first is self.zero:
                return last
            if last.op == "neg":
                return self.apply("sub", first, last.args[0])
            if first.op == "neg":
                return self.apply("sub", last, first.args[0])
        elif op == "sub":
            if last is self.zero:
                return first
            if first is self.zero:
                return self.apply("neg", last)
        elif op == "neg" and first.op == "neg":
            return first.args[0]
        elif op in ("mul", "scale", "div"):
            if first is self.zero or last is self.one:
                return first
            if op != "div" and first is self.one:
                return last
            if op != "div" and first.equals(-1):
                return self.apply("neg", last)
        elif op == "select":
            if first.op == "number":
                return args[1] if first.data else last
            if args[1] is last:
                return last
        elif op == "pow" and last.op == "number":
            return self._power(first, last.data)
        return None

    def _power(self, base: Node, exponent: Fraction) -> Node | None:
        if exponent == Fraction(1, 2):
            return self.apply("sqrt", base)
        if exponent.denominator != 1 or abs(exponent) > limits.EXPONENT:
            return None
        if exponent < 0:
            return self.apply("div", self.one, self.apply("pow", base, self.number(-exponent)))
        if exponent == 0:
            return self.one
        half = self.apply("pow", base, self.number(exponent // 2))
        return self.mul(half, half, base if exponent % 2 else self.one)


def reachable(
    roots: Iterable[Node],
    is_leaf: Callable[[Node], bool] = lambda node: False,
    inputs: Callable[[Node], Sequence[Node]] | None = None,
) -> list[Node]:
    """The nodes that the roots need, arguments first. The walk does not go below a leaf."""
    seen = set(roots)
    stack = list(seen)
    while stack:
        node = stack.pop()
        if not is_leaf(node):
            fresh = [arg for arg in (inputs(node) if inputs else node.args) if arg not in seen]
            seen.update(fresh)
            stack += fresh
    return sorted(seen, key=lambda node: node.id)


def table_of(node: Node) -> Table | None:
    """The table through which a load, a gather or a position reads."""
    slot = node.data[1] if node.op == "load" else node.data
    return slot if isinstance(slot, Table) else None


def operands_of(node: Node) -> list[Node]:
    """The loads or gathers that a sum contracts, in order; none if it adds its terms one by one."""
    if node.op != "sum" or not isinstance(contraction := node.data[0].content, Contraction):
        return []
    (term,) = node.args
    factors = term.args if term.op in ("mul", "scale") else (term,)
    by_place = {
        table.slice.operand: factor
        for factor in factors
        if (table := table_of(factor)) and table.slice
    }
    places = range(len(contraction.strides))
    is_whole = len(factors) == len(places) and set(by_place) == set(places)
    return [by_place[place] for place in places] if is_whole else []


def inputs_of(node: Node) -> Sequence[Node]:
    """What must be at hand to compute a node. A contraction never forms its terms."""
    operands = operands_of(node)
    return [arg for operand in operands for arg in operand.args] if operands else node.args


def fingerprint(*items: Any) -> str:
    """A digest of nodes, stores and containers of them, blind to the content of tables."""
    roots: list[Node] = []

    def describe(item: Any) -> Any:
        if isinstance(item, Node):
            roots.append(item)
            return "node", item.id
        if isinstance(item, Table):
            return "table", item.id, getattr(item.content, "form", None), item.is_steady
        if isinstance(item, Domain):
            return "domain", item.id, bool(item.shape)
        if isinstance(item, Store):
            return describe((item.array, item.slot, item.node, item.domain, item.accumulate))
        if isinstance(item, dict):
            return describe(list(item.items()))
        if isinstance(item, Fraction):
            return hex(item.numerator), hex(item.denominator)
        return [describe(x) for x in item] if isinstance(item, list | tuple) else item

    outline = describe(items)
    nodes = [
        (n.id, n.op, [arg.id for arg in n.args], describe(n.data), describe(n.domain))
        for n in reachable(roots)
    ]
    return hashlib.sha256(repr((outline, nodes)).encode()).hexdigest()
