"""The numbers that a run starts from: parameters and initial values, with their ties."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator
from symepi.ir.floats import on_floats
from symepi.ir.graph import Node, reachable
from symepi.language.expression import Expr
from symepi.language.system import Array, Floats, Part, Quantity, TimeTable, Uncertain
from symepi.model.layout import Layout
from symepi.model.translate import Translator


@dataclass(frozen=True)
class Step:
    """Sets slots of one name: to fixed numbers, or to a formula of what is already set."""

    name: str
    array: str
    slots: Any
    value: Evaluator | Floats | float
    is_tied: bool = False


class Start:
    """Fills the vectors `p` and `x` of a layout, each of shape (slots,) or (runs, slots)."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.system = layout, layout.system
        self._translator = translator = Translator(layout)
        self.graph = translator.graph
        self.steps: list[Step] = []
        for name in layout.order:
            if name not in self.system.definitions and name not in layout.tables:
                quantity = self.system.quantities[name]
                for part in quantity.parts:
                    self._add_part(quantity, part)
        for event, block in zip(self.system.events, layout.event_times, strict=True):
            for slot, time in enumerate(event.at, block.offset):
                node = translator.translate(time, translator.top, exact=True)
                self.steps.append(Step("", "p", slot, Evaluator([node]), bool(node.depends)))
        # The names whose values follow other values.
        self.tied = frozenset(step.name for step in self.steps if step.is_tied)
        self._tied_steps = [step for step in self.steps if step.name in self.tied]
        self._scalar_ties: dict[tuple[str, ...], Callable[[Any, Any, float], None] | None] = {}
        self.never_negative = np.zeros(layout.state_count, dtype=bool)
        written = [r for r in self.system.reactions.values() if not r.from_equations]
        for name in {term.compartment.name for r in written for term in r.sources + r.products}:
            self.never_negative[layout.blocks[name].slots] = True

    def _add_part(self, quantity: Quantity, part: Part) -> None:
        layout, name = self.layout, quantity.name
        array = "x" if name in self.system.compartments else "p"
        rows = layout.rows(quantity, part)
        slots = layout.slots(name, rows.positions(part.indices, self.system.shape(name)))
        if quantity.letters(part):
            self.steps.append(Step(name, array, layout.covered(quantity, part.indices), 0.0))
        if isinstance(part.value, Array):
            self.steps.append(Step(name, array, slots, part.value.values))
            return
        expr = part.value.value if isinstance(part.value, Uncertain) else part.value
        assert isinstance(expr, Expr)
        frame = self._translator.frames.listed(rows, part.place)
        node = self._translator.translate(expr, frame, exact=True)
        target = slots if rows.columns else int(slots[0])
        self.steps.append(Step(name, array, target, Evaluator([node]), bool(node.depends)))

    def values(
        self, time: float = 0.0, given: Mapping[str, Floats] | None = None, runs: int | None = None
    ) -> tuple[Floats, Floats]:
        """Checked vectors. `given` replaces names' slots; with `runs`, it may hold a row a run.

        For an uncertain table it holds all the values, time first.
        """
        layout, given = self.layout, given or {}
        lead = () if runs is None else (runs,)
        p, x = np.zeros((*lead, layout.parameter_count)), np.zeros((*lead, layout.state_count))
        for name, block in layout.knots.items():
            p[..., block.slots] = given.get(name, layout.tables[name].values.ravel())
        for name, table in layout.tables.items():
            self.set_table(p, name, table, time)
        for name in given.keys() - layout.knots.keys():
            array = x if name in self.system.compartments else p
            array[..., layout.blocks[name].slots] = given[name]
        self._apply(self.steps, p, x, time, given)
        self.check(p, x)
        return p, x

    def retie(self, p: Floats, x: Floats, time: float, fixed: Collection[str] = ()) -> None:
        """Compute the tied values again, in place, except those of the names `fixed`."""
        if p.ndim == 1 and (quick := self.scalar_ties(fixed)):
            quick(p.data, x.data, time)
        elif self._tied_steps:
            for name, table in self.layout.tables.items():
                self.set_table(p, name, table, time)
            self._apply(self._tied_steps, p, x, time, fixed)

    def scalar_ties(self, fixed: Collection[str]) -> Callable[[Any, Any, float], None] | None:
        """`retie` for memoryviews of one run, where the ties are among single numbers."""
        if (key := tuple(fixed)) not in self._scalar_ties:
            steps = [step for step in self._tied_steps if step.name not in fixed]
            stores = [
                (s.array, s.slots, s.value.roots[0])
                for s in steps
                if isinstance(s.value, Evaluator)
            ]
            is_plain = len(stores) == len(steps) and not (steps and self.layout.tables)
            self._scalar_ties[key] = on_floats(stores) if is_plain else None
        return self._scalar_ties[key]

    @cached_property
    def _tangents(self) -> list[Step]:
        """The tied steps, differentiated: they read `dp` and `dx`, and set them."""

        def seed(node: Node) -> Node | None:
            if node.op != "load":
                return None
            return self.graph.load("d" + node.data[0], node.data[1], node.domain)

        return [
            replace(step, value=Evaluator(tangents(self.graph, step.value.roots, seed)))
            if isinstance(step.value, Evaluator)
            else replace(step, value=0.0)
            for step in self._tied_steps
        ]

    @cached_property
    def has_linear_ties(self) -> bool:
        """Whether `directions` are the same for all values."""
        formulas = [step.value for step in self._tangents if isinstance(step.value, Evaluator)]
        nodes = reachable([root for formula in formulas for root in formula.roots])
        return not any(
            n.op == "time" or (n.op == "load" and n.data[0] in ("p", "x")) for n in nodes
        )

    @np.errstate(all="ignore")
    def directions(self, rows: Floats, slots: Any, time: float, fixed: Collection[str]) -> Floats:
        """How rows of `p` then `x` move with each slot, ties included: [row, by, slot]."""
        cut, count = self.layout.parameter_count, len(slots)
        values = np.repeat(rows.T, count, axis=1)
        own = np.zeros_like(values)
        own[np.tile(slots, len(rows)), np.arange(own.shape[1])] = 1
        moves = own.copy()
        arrays = {"p": values[:cut], "x": values[cut:], "dp": moves[:cut], "dx": moves[cut:]}
        for step in self._tangents:
            if step.name not in fixed:
                tied = step.value(arrays, time)[0] if isinstance(step.value, Evaluator) else 0.0
                seeds = own[:cut] if step.array == "p" else own[cut:]
                arrays["d" + step.array][step.slots] = seeds[step.slots] + tied
        return moves.T.reshape(len(rows), count, -1)

    def set_table(self, p: Floats, name: str, table: TimeTable, time: float) -> None:
        block = self.layout.blocks[name]
        if name in self.layout.knots:
            knots = p[..., self.layout.knots[name].slots].reshape(*p.shape[:-1], -1, block.size)
            p[..., block.slots] = replace(table, values=np.moveaxis(knots, -2, 0)).at(time)
        else:
            p[..., block.slots] = table.at(time).ravel()
        if table.linear:
            p[..., self.layout.slopes[name] + block.size] = time

    @staticmethod
    @np.errstate(all="ignore")
    def _apply(
        steps: list[Step], p: Floats, x: Floats, time: float, fixed: Collection[str]
    ) -> None:
        arrays = {"p": p.T, "x": x.T}
        for step in steps:
            if step.name not in fixed:
                value = step.value
                if isinstance(value, Evaluator):
                    (value,) = value(arrays, time)
                elif p.ndim > 1 and isinstance(value, np.ndarray):
                    value = value[:, None]
                arrays[step.array][step.slots] = value

    def check(self, p: Floats, x: Floats) -> None:
        """Refuse values that are not finite, and negative compartments of reactions."""
        layout, system = self.layout, self.system
        if (
            np.isfinite(p).all()
            and np.isfinite(x).all()
            and not (x[..., self.never_negative] < 0).any()
        ):
            return
        for name in layout.order:
            if name in system.definitions:
                continue
            is_state, slots = name in system.compartments, layout.blocks[name].slots
            values = np.atleast_2d(x if is_state else p)[:, slots]
            wrong = ~np.isfinite(values)
            if is_state:
                wrong |= (values < 0) & self.never_negative[slots]
            if wrong.any():
                run, entry = np.argwhere(wrong)[0]
                value, which = values[run, entry], f" in run {run}" if len(values) > 1 else ""
                rule = "cannot be negative" if np.isfinite(value) else "must be finite"
                raise ModelError(
                    f"{layout.entry_names(name)[entry]} is {value:g}{which}, but {rule}",
                    Place(("initial" if is_state else "parameters", name)),
                )
        raise ModelError("the time of an event is not finite", Place(("events",)))
