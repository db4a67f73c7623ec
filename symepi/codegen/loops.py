"""Print stores over strata: fused loops, with slices and contractions between them.

A loop over a dense domain reads contiguous arrays only, so a vector can hold neighbouring strata.
Whatever else it needs is first brought into a buffer.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from symepi.codegen.arithmetic import DOUBLE, LANES, Arithmetic
from symepi.codegen.printer import Memory, Printer, bare, is_constant
from symepi.ir.graph import (
    SCALAR,
    STATE,
    TIME,
    Domain,
    Node,
    Slot,
    Store,
    Table,
    inputs_of,
    operands_of,
    reachable,
    table_of,
)

_READS = ("load", "gather", "position")
# The slot of a store that fills a buffer, element by element.
WHOLE = -1


class LoopPrinter(Printer):
    """With `hoist`, arrays that depend on parameters alone are read from `memory.arrays` too."""

    def __init__(self, memory: Memory, arithmetic: Arithmetic, hoist: bool = True) -> None:
        super().__init__(memory, arithmetic, hoist)
        self._pointer_type = "Doubles" if arithmetic is DOUBLE else "Vectors"
        self._pointers: dict[str, str] = {}
        self._additions: list[str] = []

    def body(self, stores: Sequence[Store]) -> str:
        self.count_uses(store.node for store in stores)
        for domain, group in groupby(stores, lambda store: store.domain):
            for batch in [[store] for store in group] if domain is SCALAR else [list(group)]:
                self._prepare([store.node for store in batch], domain)
                self._loop(batch, domain)
        self.lines += self._additions
        return self.text()

    def is_given(self, node: Node) -> bool:
        if node.domain is SCALAR or not self.hoist or node.depends & (STATE | TIME):
            return super().is_given(node)
        # A copy of what one table reads would be no quicker to read, but through a dense domain.
        return bool(node.args or node.domain.shape) and not _is_in_place(node)

    def given(self, node: Node, element: str) -> str:
        return (
            super().given(node, element) if is_constant(node) else f"{self._array(node)}[{element}]"
        )

    def gathered(self, node: Node, element: str) -> str:
        return f"{self._array(node.args[0])}[{self.position(node.data, element)}]"

    def _buffer(self, node: Node, domain: Domain | None = None) -> str:
        domain = domain or node.domain
        return self.memory.buffer(("loop", node, domain), domain, self.arithmetic.type)

    def _array(self, node: Node) -> str:
        """A pointer to all elements of a node that is given or prepared."""
        is_given = self.is_given(node)
        return self.memory.array(node, self.arithmetic.type) if is_given else self.in_memory[node]

    def _start(self, array: str, table: Table) -> str:
        return f"{self.array_name(array)} + {self._rule(table)}[0]"

    def _size(self, domain: Domain) -> str:
        return str(domain.size) if self.memory.fitted else f"m.size[{domain.id}]"

    def _rule(self, table: Table) -> str:
        return f"RULE_{table.id}" if self.memory.fitted else f"m.rule[{table.id}]"

    def _pointer(self, text: str) -> str:
        """In a local, a pointer need not be read anew after each store."""
        if text not in self._pointers:
            self._pointers[text] = self.local(f"<{self._pointer_type}>{text}", self._pointer_type)
        return self._pointers[text]

    def _is_ready(self, node: Node) -> bool:
        return node in self.scalars or node in self.in_memory or self.is_given(node)

    def _prepare(self, roots: Sequence[Node], domain: Domain) -> None:
        """Emit the scalars, and fill the buffers, that a loop over these nodes will read."""
        nodes = [n for n in reachable(roots, self._is_ready, inputs_of) if not self._is_ready(n)]
        if domain is SCALAR and all(node.domain is SCALAR and node.op != "sum" for node in nodes):
            return
        looped = {a for n in nodes if n.domain is not SCALAR or n.op == "sum" for a in n.args}
        crossing = {
            arg
            for node in nodes
            if node.op == "gather" or (node.op == "sum" and node.data[1].shape)
            for arg in inputs_of(node)
        }
        for node in nodes:
            if node.op == "sum":
                self._sum(node)
            elif node.domain is SCALAR:
                if node in looped or node in roots:
                    text = self.value(node, "0", self.scalars)
                    self.scalars[node] = text if text.isidentifier() else self.local(text)
            elif _is_in_place(node):
                self.in_memory[node] = self._pointer(self._start(*node.data))
            elif node.domain.shape and node.op in _READS:
                self._bring(node)
            elif node in crossing:
                self._loop([Store(self._buffer(node), WHOLE, node, node.domain)], node.domain)
                self.in_memory[node] = self._pointer(self._buffer(node))

    def _bring(self, node: Node) -> None:
        buffer, table = self._pointer(self._buffer(node)), table_of(node)
        assert table
        if table.slice:
            source = self._array(node.args[0]) if node.args else self.array_name(node.data[0])
            self.emit(self.arithmetic.call("read_slice", buffer, source, self._rule(table)))
        else:
            self.open_loop("i", self._size(node.domain))
            self.emit(f"{buffer}[i] = {self.value(node, 'i', {})}")
            self.depth -= 1
        self.in_memory[node] = buffer

    def _sum(self, node: Node) -> None:
        buffer, (offsets, terms) = self._pointer(self._buffer(node)), node.data
        if operands := operands_of(node):
            starts = [
                self._start(self._array(o.args[0]), o.data) if o.args else self._start(*o.data)
                for o in operands
            ]
            op = "contract" if len(operands) > 1 else "add_up"
            self.emit(self.arithmetic.call(op, buffer, *starts, self._rule(offsets)))
        else:
            size = f"{self._size(terms)} // {self._size(node.domain)}"
            self.open_loop("i", self._size(node.domain))
            span = f"i * ({size}), (i + 1) * ({size})" if terms.shape else None
            self.emit(f"{buffer}[i] = {self.summed(node, 'i', span)}")
            self.depth -= 1
        if node.domain is SCALAR:
            self.scalars[node] = self.local(f"{buffer}[0]")
        else:
            self.in_memory[node] = buffer

    def _loop(self, stores: Sequence[Store], domain: Domain) -> None:
        if not domain.shape:
            self._each(stores, domain)
            return
        # Stores that are not contiguous go through a buffer.
        targets, scattered = [], []
        for store in stores:
            table = store.slot if isinstance(store.slot, Table) else None
            if store.array == "series":
                continue
            if store.slot == WHOLE:
                targets.append((store.array, store.node))
            elif table and table.is_contiguous and not store.accumulate:
                targets.append((self._start(store.array, table), store.node))
            else:
                buffer = self._buffer(store.node, domain)
                targets.append((buffer, store.node))
                scattered.append((store, buffer))
        series = [store for store in stores if store.array == "series"]
        self._fused(list(dict.fromkeys(targets)), series, domain)
        for store, buffer in scattered:
            self._scatter(store, buffer)

    def _each(self, stores: Sequence[Store], domain: Domain) -> None:
        element, known = ("0", self.scalars) if domain is SCALAR else ("i", {})
        if domain is not SCALAR:
            self.open_loop("i", self._size(domain))
        for store in stores:
            if store.slot == WHOLE:
                self.emit(f"{store.array}[i] = {bare(self.value(store.node, element, known))}")
            else:
                self.store(store, self.value(store.node, element, known), element)
        self.depth -= domain is not SCALAR

    def _fused(
        self, targets: Sequence[tuple[str, Node]], series: Sequence[Store], domain: Domain
    ) -> None:
        roots = [node for _, node in targets] + [store.node for store in series]
        along, outer = self.arithmetic is DOUBLE, (self.arithmetic, self.scalars, self.in_memory)
        known: dict[Node, str] = {}
        for node in reachable(roots, self._is_ready):
            if node.domain is SCALAR:
                text = self.value(node, "0", self.scalars)
                known[node] = self.local(f"splat({text})", "vec") if along else self.local(text)
            elif self._is_ready(node):
                pointer = self.in_memory.get(node) or self._pointer(self._array(node))
                known[node] = f"load_lanes({pointer} + i)" if along else f"{pointer}[i]"
        pointers = [self._pointer(target) for target, _ in targets]
        self.counters |= {"i", "n"}
        self.emit(f"i, n = 0, {self._size(domain)}")
        self.emit("while i < n:")
        self.depth += 1
        self.arithmetic, self.scalars, self.in_memory = LANES, {}, {}
        # All is read before anything is written, which leaves the compiler free to order it.
        values = [self.value(node, "i", known) for node in roots]
        values = [text if text.isidentifier() else self.local(text) for text in values]
        for pointer, text in zip(pointers, values, strict=False):
            self.emit(
                f"store_lanes({pointer} + i, {text}, n - i)" if along else f"{pointer}[i] = {text}"
            )
        for store, text in zip(series, values[len(targets) :], strict=True):
            self.store(store, text, "i")
        self.emit(f"i += {'LANES' if along else 1}")
        self.arithmetic, self.scalars, self.in_memory = outer
        self.depth -= 1

    def _scatter(self, store: Store, buffer: str) -> None:
        slot: Slot = store.slot
        if isinstance(slot, Table) and slot.slice:
            assert store.accumulate
            rule = self._rule(slot)
            self._additions.append(self.arithmetic.call("add_to_slice", store.array, buffer, rule))
        else:
            self.open_loop("i", self._size(store.domain))
            self.store(store, f"{buffer}[i]", "i")
            self.depth -= 1


def _is_in_place(node: Node) -> bool:
    table = table_of(node)
    return node.op == "load" and table is not None and table.is_contiguous
