"""Print stores as the body of a Cython function.

A body reads its arguments by the names that loads and stores give them, `t` for the time, and
`m` for the model's values: parameters `m.p`, constants `m.c`, buffers `m.w`, tables as lists
`m.index` or as strides `m.rule`, and the sizes of domains `m.size`.
"""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from symepi.codegen.arithmetic import Arithmetic
from symepi.ir.graph import SCALAR, STATE, TIME, Domain, Node, Slot, Store, Table, reachable

_LONGEST_INLINE = 60
_STORED = ("load", "time", "argument", "clock", "coefficient")


@dataclass(frozen=True)
class Buffer:
    """Room for each element of a domain: one value, or a whole Taylor series.

    `types` are those of the functions that use it, `double` or `vec`.
    """

    id: int
    domain: Domain
    is_series: bool
    types: set[str] = field(default_factory=set)


@dataclass
class Memory:
    """What the functions of one kernel share. `constants` and `arrays` hold between breaks.

    In a kernel that is `fitted` to one model's sizes, those and its rules are constants.
    """

    constants: dict[Node, int] = field(default_factory=dict)
    arrays: dict[Node, Buffer] = field(default_factory=dict)
    buffers: dict[Hashable, Buffer] = field(default_factory=dict)
    fitted: bool = False

    def constant(self, node: Node) -> int:
        return self.constants.setdefault(node, len(self.constants))

    def array(self, node: Node, type: str) -> str:
        text = self.buffer(("constant", node), node.domain, type)
        self.arrays[node] = self.buffers[("constant", node), False]
        self.arrays[node].types.add("double")
        return text

    def buffer(
        self, key: Hashable, domain: Domain, type: str = "double", is_series: bool = False
    ) -> str:
        buffer = self.buffers.setdefault(
            (key, is_series), Buffer(len(self.buffers), domain, is_series)
        )
        buffer.types.add(type)
        return f"m.w[{buffer.id}]"


def is_constant(node: Node) -> bool:
    """Whether a node is one number that holds from one break to the next."""
    return node.domain is SCALAR and not node.depends & (STATE | TIME) and node.op != "number"


class Printer:
    """Prints one function of scalars. With `hoist`, constants are read from `m.c`."""

    def __init__(self, memory: Memory, arithmetic: Arithmetic, hoist: bool = True) -> None:
        self.memory, self.arithmetic, self.hoist = memory, arithmetic, hoist
        self.lines: list[str] = []
        self.locals: dict[str, str] = {}
        self.counters: set[str] = set()
        self.depth = 0
        # How many operations the lines hold, and how many the text of each node does.
        self.operations = 0
        self._inline: Counter[Node] = Counter()
        self.scalars: dict[Node, str] = {}
        self.in_memory: dict[Node, str] = {}
        self._uses: Counter[Node] = Counter()

    def body(self, stores: Sequence[Store]) -> str:
        self.count_uses(store.node for store in stores)
        for store in stores:
            self.store(store, self.value(store.node, "0", self.scalars), "0")
        return self.text()

    def store(self, store: Store, text: str, element: str) -> None:
        if store.array == "series":
            assert isinstance(store.slot, int)
            target = self._series(store.slot, store.domain, element, "k")
        else:
            target = f"{store.array}[{self.position(store.slot, element)}]"
        self.operations += self._inline[store.node] + store.accumulate
        text = self.arithmetic.call("add", target, text) if store.accumulate else text
        self.emit(f"{target} = {bare(text)}")

    def text(self) -> str:
        declarations = [f"cdef long {', '.join(sorted(self.counters))}"] if self.counters else []
        for type in dict.fromkeys(self.locals.values()):
            own = " ".join(name for name, its in self.locals.items() if its == type)
            declarations += [
                f"cdef {type} {names.replace(' ', ', ')}" for names in textwrap.wrap(own, 70)
            ]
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
        raise NotImplementedError

    def emit(self, line: str) -> None:
        self.lines.append("    " * self.depth + line)

    def local(self, text: str, type: str = "") -> str:
        name = f"v{len(self.locals)}"
        self.locals[name] = type or self.arithmetic.type
        self.emit(f"{name} = {bare(text)}")
        return name

    def open_loop(self, counter: str, bounds: str) -> None:
        self.counters.add(counter)
        self.emit(f"for {counter} in range({bounds}):")
        self.depth += 1

    @staticmethod
    def array_name(array: str) -> str:
        return "m.p" if array == "p" else array

    @staticmethod
    def position(slot: Slot, element: str) -> str:
        return f"m.index[{slot.id}][{element}]" if isinstance(slot, Table) else str(slot)

    def value(self, root: Node, element: str, known: dict[Node, str]) -> str:
        """Emit what one element of a node needs, and return its text."""

        def lookup(node: Node) -> str | None:
            if node in self.in_memory:
                return f"{self.in_memory[node]}[{element}]"
            return self.scalars.get(node) or known.get(node)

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
                self._inline[node] = node.op not in _STORED
                text = self._leaf(node, at)
            else:
                self._inline[node] = 1 + sum(self._inline[arg] for arg in node.args)
                text = self.arithmetic.call(node.op, *(lookup(arg) or "" for arg in node.args))
                if self._uses[node] > 1 or len(text) > _LONGEST_INLINE:
                    text = self.local(text)
                    self.operations += self._inline.pop(node)
            known[node] = text
        return lookup(root) or ""

    def summed(self, node: Node, element: str, span: str | None = None) -> str:
        arithmetic, offsets = self.arithmetic, f"m.index[{node.data[0].id}]"
        total = self.local(arithmetic.widen.format("0.0"))
        self.open_loop("j", span or f"{offsets}[{element}], {offsets}[{element} + 1]")
        term = self.value(node.args[0], "j", {})
        self.emit(f"{total} = {bare(arithmetic.call('add', total, term))}")
        self.depth -= 1
        return total

    def _leaf(self, node: Node, element: str) -> str:
        arithmetic, op = self.arithmetic, node.op
        if op == "load":
            array, slot = node.data
            return f"{self.array_name(array)}[{self.position(slot, element)}]"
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
        buffer = self.memory.buffer(key, domain, self.arithmetic.type, is_series=True)
        return f"{buffer}[{order if domain is SCALAR else f'{element} * SERIES + {order}'}]"


def bare(text: str) -> str:
    """Without the brackets that the spelling of an infix operation puts around the whole."""
    return text[1:-1] if text.startswith("(") else text
