"""Print stores as the body of a Cython function.

A body reads its arguments by the names that loads and stores give them, `t` for the time, and
`m` for the model's values: parameters `m.p`, constants `m.c`, scratch buffers `m.w`, the tables
`m.index` and the sizes of domains `m.size`.
"""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from symepi.codegen.arithmetic import Arithmetic
from symepi.ir.graph import SCALAR, STATE, TIME, Domain, Node, Slot, Store, Table, reachable

_LONGEST_INLINE = 60


@dataclass(frozen=True)
class Buffer:
    """Scratch for each element of a domain: one value, or a whole Taylor series."""

    id: int
    domain: Domain
    is_series: bool


@dataclass
class Memory:
    """What the functions of one kernel share."""

    constants: dict[Node, int] = field(default_factory=dict)
    buffers: dict[Hashable, Buffer] = field(default_factory=dict)

    def constant(self, node: Node) -> int:
        return self.constants.setdefault(node, len(self.constants))

    def buffer(self, key: Hashable, domain: Domain, is_series: bool = False) -> str:
        new = Buffer(len(self.buffers), domain, is_series)
        return f"m.w[{self.buffers.setdefault((key, is_series), new).id}]"


def is_constant(node: Node) -> bool:
    """Whether a node is one number that holds from one break to the next."""
    return node.domain is SCALAR and not node.depends & (STATE | TIME) and node.op != "number"


class Printer:
    """Prints one function. With `hoist`, constants are read from `m.c` instead of computed."""

    def __init__(self, memory: Memory, arithmetic: Arithmetic, hoist: bool = True) -> None:
        self.memory, self.arithmetic, self.hoist = memory, arithmetic, hoist
        self.lines: list[str] = []
        self.locals: list[str] = []
        self.counters: set[str] = set()
        self.depth = 0
        self._scalars: dict[Node, str] = {}
        self._buffered: dict[Node, str] = {}
        self._uses: Counter[Node] = Counter()

    def body(self, stores: Sequence[Store]) -> str:
        self.count_uses(store.node for store in stores)
        first = 0
        while first < len(stores):
            domain, last = stores[first].domain, first + 1
            while domain is not SCALAR and last < len(stores) and stores[last].domain is domain:
                last += 1
            self._store_all(stores[first:last], domain)
            first = last
        return self.text()

    def text(self) -> str:
        declarations = [f"cdef long {', '.join(sorted(self.counters))}"] if self.counters else []
        for names in textwrap.wrap(" ".join(self.locals), 70):
            declarations.append(f"cdef {self.arithmetic.type} {names.replace(' ', ', ')}")
        return "\n".join([*declarations, *self.lines] or ["pass"])

    def count_uses(self, roots: Iterable[Node]) -> None:
        roots = list(roots)
        self._uses.update(roots)
        for node in reachable(roots, self.is_given):
            if not self.is_given(node):
                self._uses.update(node.args)

    def is_given(self, node: Node) -> bool:
        """Whether the node is read from memory, and its arguments are not needed."""
        return self.hoist and is_constant(node)

    def given(self, node: Node, element: str) -> str:
        return f"m.c[{self.memory.constant(node)}]"

    def gathered(self, node: Node, element: str) -> str:
        return f"{self._buffered[node.args[0]]}[{self.position(node.data, element)}]"

    def emit(self, line: str) -> None:
        self.lines.append("    " * self.depth + line)

    def local(self, text: str) -> str:
        name = f"v{len(self.locals)}"
        self.locals.append(name)
        self.emit(f"{name} = {bare(text)}")
        return name

    def open_loop(self, counter: str, bounds: str) -> None:
        self.counters.add(counter)
        self.emit(f"for {counter} in range({bounds}):")
        self.depth += 1

    @staticmethod
    def position(slot: Slot, element: str) -> str:
        return f"m.index[{slot.id}][{element}]" if isinstance(slot, Table) else str(slot)

    def value(self, root: Node, element: str, known: dict[Node, str]) -> str:
        """Emit what one element of a node needs, and return its text."""

        def lookup(node: Node) -> str | None:
            if node in self._buffered:
                return f"{self._buffered[node]}[{element}]"
            return self._scalars.get(node) or known.get(node)

        def is_leaf(node: Node) -> bool:
            return bool(lookup(node)) or self.is_given(node) or node.op in ("gather", "sum")

        for node in reachable([root], is_leaf):
            if lookup(node):
                continue
            at = "0" if node.domain is SCALAR else element
            if self.is_given(node):
                text = self.given(node, at)
            elif node.op == "sum":
                text = self.summed(node, at)
            elif node.op == "gather":
                text = self.gathered(node, at)
            elif not node.args:
                text = self._leaf(node, at)
            else:
                text = self.arithmetic.call(node.op, *(lookup(arg) or "" for arg in node.args))
                if self._uses[node] > 1 or len(text) > _LONGEST_INLINE:
                    text = self.local(text)
            known[node] = text
        return lookup(root) or ""

    def summed(self, node: Node, element: str) -> str:
        arithmetic, offsets = self.arithmetic, f"m.index[{node.data[0].id}]"
        total = self.local(arithmetic.widen.format("0.0"))
        self.open_loop("j", f"{offsets}[{element}], {offsets}[{element} + 1]")
        term = self.value(node.args[0], "j", {})
        self.emit(f"{total} = {bare(arithmetic.call('add', total, term))}")
        self.depth -= 1
        return total

    def _leaf(self, node: Node, element: str) -> str:
        arithmetic, op = self.arithmetic, node.op
        if op == "load":
            array, slot = node.data
            return f"{'m.p' if array == 'p' else array}[{self.position(slot, element)}]"
        if op == "number":
            text = arithmetic.widen.format(arithmetic.literal(node.data))
            return f"({text})" if text.startswith("-") else text
        if op == "position":
            return arithmetic.widen.format(f"<double>{self.position(node.data, element)}")
        if op == "time":
            return "t"
        if op == "argument":
            return str(node.data)
        if op == "clock":
            return f"m.clock[{node.data}]"
        if op == "coefficient":
            return self._series(node.data[0], node.domain, element, f"{node.data[1]}")
        if op in ("convolve", "convolve_weighted"):
            series = [f"&{self._series(key, of, element, '0')}" for key, of in node.data]
            return self.local(arithmetic.call(op, *series, "k"))
        if op in ("inverse_order", "is_first_order"):
            return arithmetic.call(op, "k")
        return arithmetic.call(op)

    def _series(self, key: int, domain: Domain, element: str, order: str) -> str:
        buffer = self.memory.buffer(key, domain, is_series=True)
        return f"{buffer}[{order if domain is SCALAR else f'{element} * SERIES + {order}'}]"

    def _prepare(self, roots: Sequence[Node]) -> None:
        """Emit the scalars, and fill the buffers, that loops over these nodes will read."""

        def is_done(node: Node) -> bool:
            return node in self._scalars or node in self._buffered or self.is_given(node)

        nodes = [node for node in reachable(roots, is_done) if not is_done(node)]
        crossing = {node.args[0] for node in nodes if node.op == "gather"}
        looped = {a for n in nodes if n.domain is not SCALAR or n.op == "sum" for a in n.args}
        for node in nodes:
            if node.domain is SCALAR:
                if node in looped or node in roots:
                    text = self.value(node, "0", self._scalars)
                    self._scalars[node] = self.local(text) if text[0] == "(" else text
            elif node in crossing:
                buffer = self.memory.buffer(node, node.domain)
                self.open_loop("i", f"m.size[{node.domain.id}]")
                self.emit(f"{buffer}[i] = {bare(self.value(node, 'i', {}))}")
                self.depth -= 1
                self._buffered[node] = buffer

    def _store_all(self, stores: Sequence[Store], domain: Domain) -> None:
        element, known = "0", self._scalars
        if domain is not SCALAR or any(
            node.domain is not SCALAR for node in reachable([stores[0].node], known.__contains__)
        ):
            self._prepare([store.node for store in stores])
        if domain is not SCALAR:
            element, known = "i", {}
            self.open_loop("i", f"m.size[{domain.id}]")
        for store in stores:
            text = self.value(store.node, element, known)
            if store.array == "series":
                assert isinstance(store.slot, int)
                target = self._series(store.slot, domain, element, "k")
            else:
                target = f"{store.array}[{self.position(store.slot, element)}]"
            text = self.arithmetic.call("add", target, text) if store.accumulate else text
            self.emit(f"{target} = {bare(text)}")
        self.depth -= domain is not SCALAR


def bare(text: str) -> str:
    """Without the brackets that the spelling of an infix operation puts around the whole."""
    return text[1:-1] if text.startswith("(") else text
