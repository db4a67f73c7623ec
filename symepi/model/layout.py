"""Where each value of a model lies in the flat state and parameter vectors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from symepi.language.checks import start_order
from symepi.language.expression import ONE, ZERO, Expr, Index
from symepi.language.system import (
    Array,
    Integers,
    Part,
    Quantity,
    System,
    TimeTable,
    distinct,
    find_sorted,
)
from symepi.language.unroll import unrolled_size
from symepi.model.instances import ONE_ROW, Instances, extend
from symepi.model.sizes import check_held, check_sizes, sparse_names

_LARGEST_UNROLLED = 600


@dataclass(frozen=True)
class Block:
    """The slots of one name: all its entries or, if sparse, those at `positions`."""

    offset: int
    size: int
    positions: Integers | None = None

    @property
    def slots(self) -> slice:
        return slice(self.offset, self.offset + self.size)


class Layout:
    """The vectors `x` and `p`.

    `p` holds the parameters, then for each linear table its slopes and the time of its last
    knot, then all values of each uncertain table, the times of events,
    a constant 0, and the population size of a scaled run.
    A small model is `unrolled` into scalar code, and holds every entry of its matrices.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.unrolled = not system.strata or unrolled_size(system) <= _LARGEST_UNROLLED
        self.order = start_order(system.quantities)
        sparse = set() if self.unrolled else sparse_names(system, self.order)
        check_sizes(system, sparse)
        self._supports: dict[str, Integers] = {}
        for name in self.order:
            if name in sparse:
                self._supports[name] = self._support(system.quantities[name])
        self.blocks: dict[str, Block] = {}
        self.state_count = 0
        for name in system.compartments:
            self.blocks[name] = Block(self.state_count, math.prod(system.shape(name)))
            self.state_count += self.blocks[name].size
        self.parameter_count = 0
        for name, parameter in system.parameters.items():
            positions = self.support(name)
            size = math.prod(system.shape(name)) if positions is None else len(positions)
            self.blocks[name] = Block(self._reserve(size), size, positions)
            check_held(self.parameter_count, parameter.place)
        self.tables = {
            name: parameter.value
            for name, parameter in system.parameters.items()
            if isinstance(parameter.value, TimeTable)
        }
        self.slopes = {
            name: self._reserve(self.blocks[name].size + 1)
            for name, table in self.tables.items()
            if table.linear
        }
        self.knots = {
            name: Block(self._reserve(table.values.size), table.values.size)
            for name, table in self.tables.items()
            if table.uncertain
        }
        self.event_times = [Block(self._reserve(len(e.at)), len(e.at)) for e in system.events]
        self.zero_slot = self._reserve(1)
        self.size_slot = self._reserve(1)

    def _reserve(self, count: int) -> int:
        self.parameter_count += count
        return self.parameter_count - count

    def support(self, name: str) -> Integers | None:
        return self._supports.get(name)

    def slots(self, name: str, positions: Integers) -> Integers:
        """The slots of these entries; -1 for an entry that is not held."""
        block = self.blocks[name]
        found = positions if block.positions is None else find_sorted(block.positions, positions)
        return np.where(found < 0, -1, found + block.offset)

    def entry_names(self, name: str) -> list[str]:
        """The names of the entries that are held, in the order of their slots."""
        positions = self.blocks[name].positions
        if positions is None:
            return self.system.entry_names(name)
        entries = zip(*np.unravel_index(positions, self.system.shape(name)), strict=True)
        return [self.system.entry_name(name, entry) for entry in entries]

    def state_name(self, slot: int) -> str:
        name = next(n for n in self.system.compartments if slot < self.blocks[n].slots.stop)
        entry = np.unravel_index(slot - self.blocks[name].offset, self.system.shape(name))
        return self.system.entry_name(name, [int(position) for position in entry])

    def rows(self, quantity: Quantity, part: Part) -> Instances:
        """The entries of a part that may be non-zero, as positions of its letters."""
        letters = quantity.letters(part)
        if isinstance(part.value, Array):
            columns = np.unravel_index(part.value.positions, part.value.shape)
            named = {letter: column for (letter, _), column in zip(letters, columns, strict=True)}
            return Instances(len(part.value.positions), named)
        if part.value == ZERO and letters and quantity.name not in self.system.definitions:
            return Instances(0, {letter: np.zeros(0, dtype=np.int64) for letter, _ in letters})
        expr = part.value if isinstance(part.value, Expr) else ONE
        return extend(self.system, ONE_ROW, letters, expr, self.support, part.place)[0]

    def covered(self, quantity: Quantity, indices: tuple[Index, ...]) -> Integers:
        """The held slots among the entries that a part's subscripts select."""
        block = self.blocks[quantity.name]
        positions = np.arange(block.size) if block.positions is None else block.positions
        subscripts = np.unravel_index(positions, self.system.shape(quantity.name))
        selected = np.ones(block.size, dtype=bool)
        for index, subscript in zip(indices, subscripts, strict=True):
            if index.letter is None:
                selected &= subscript == index.offset
        return block.offset + np.flatnonzero(selected)

    def _support(self, quantity: Quantity) -> Integers:
        shape = self.system.shape(quantity.name)
        entries = [self.rows(quantity, p).positions(p.indices, shape) for p in quantity.parts]
        return distinct(np.concatenate(entries))
