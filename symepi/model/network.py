"""A model as flows on a flat state vector, with its outputs and events, all in one graph."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.ir.evaluate import positions_of
from symepi.ir.graph import SCALAR, Domain, Node, Slot, Store, Table, fingerprint
from symepi.ir.scalarize import Scalarizer, slot_at
from symepi.language import limits
from symepi.language.distributions import MOST_ARGUMENTS, code_of
from symepi.language.expression import ONE, Expr, Index, factors_of, reference
from symepi.language.incidence import counted_reactions
from symepi.language.system import Event, Integers, Letters, Reaction, dimension_names
from symepi.language.vanishing import Vanishing
from symepi.model.condense import condensed
from symepi.model.flows import Amounts, Flow, Matrix, Trigger
from symepi.model.frames import Frame
from symepi.model.instances import ONE_ROW, extend
from symepi.model.layout import Layout
from symepi.model.translate import Translator

# A counter that falls by less than this share of itself has only met the solver's error.
_PERIOD_SLACK = 1e-9

# No declared name ends in it.
ARGUMENTS = "\0arguments"

# A matrix product outruns index tables from this density on. Jumps gain from skipping more zeros.
_LEAST_DENSE_FOR_SLOPES = (0.05, 0.25)


class Network:
    """The state is the compartments, then the counters that `outputs` ask for.

    Output k is the state `output_states[k]` where that is not -1. Otherwise `observed` stores it
    in `y[k]`, or it is 0. With `scaled`, the state counts individuals of a model in fractions.

    To `observed`, each state among `period_counters` stands for its rise over a period, which is
    what `new` means. A kernel takes the period from one output time to the next; a caller that
    evaluates `observed` itself may put the rise over any other there.

    An observation among the outputs is drawn, as `readings` say, from the arguments that `observed`
    stores in `m.arguments`. With the suffix `ARGUMENTS`, it gives those arguments themselves, one
    after the other, each with all its entries.

    A network `for_slopes` has the right net changes, but its flows need not be the model's jumps:
    they are `condensed`, and run over whole strata, at a rate of zero past the end of one.
    """

    def __init__(
        self,
        layout: Layout,
        outputs: Sequence[str] | None = None,
        scaled: bool = False,
        for_slopes: bool = False,
    ) -> None:
        self.layout, self.system, self.scaled = layout, layout.system, scaled
        self.for_slopes = for_slopes and not layout.unrolled
        self.outputs = self._checked(outputs)
        periodic = counted_reactions(self.system, [n.removesuffix(ARGUMENTS) for n in self.outputs])
        self.counted = {*self.outputs, *periodic}
        self._translator = Translator(layout, scaled)
        if self.for_slopes:
            self._translator.least_dense = _LEAST_DENSE_FOR_SLOPES
        self._frames = self._translator.frames
        self.graph = self._translator.graph
        self.signs = self._translator.signs
        self.compartment_count = self.state_count = layout.state_count
        self.instance_count = 0
        vanishing = Vanishing(self.system)
        self.flows = [f for r in self.system.reactions.values() for f in self._flows(r, vanishing)]
        self._translator.counters = counters = {name: self._counters(name) for name in periodic}
        slots = [np.zeros(0, dtype=np.int64), *(slots for _, slots in counters.values())]
        self.period_counters = np.concatenate(slots)
        self.period_slack = np.full(len(self.period_counters), _PERIOD_SLACK)
        self._own_instance_count = self.instance_count
        self.observed: list[Store] = []
        self.readings: list[tuple[int, int, int, int]] = []
        self.output_states = self._output_states()
        self._targets: list[Integers] = [np.zeros(0, dtype=np.int64)]
        self.triggers = [self._trigger(event) for event in self.system.events]
        # A slot of the state or, counted on from `state_count`, of the parameters.
        self.event_targets = np.concatenate(self._targets)
        if layout.unrolled and self.system.strata:
            self._unroll()

    @property
    def own_flow_count(self) -> int:
        """The flows of the model itself, which any derived ones follow."""
        return sum(flow.first < self._own_instance_count for flow in self.flows)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for networks that differ only in names, values and the content of tables."""
        flows = [
            (f.domain, f.rate, f.slot, f.changes, f.needs, f.counter, f.shared_needs)
            for f in self.flows
        ]
        events = [(e.condition, e.priority, e.delay, e.values) for e in self.triggers]
        counts: tuple[int, ...] = (len(self.graph.tables), len(self.graph.domains), self.scaled)
        sizes = (self.state_count, self.compartment_count) if self.layout.unrolled else None
        filled = None if self.layout.unrolled else self.filled_slots
        counts += (True,) * bool(len(self.period_counters))
        return fingerprint(flows, events, self.observed, counts, sizes, filled)

    @cached_property
    def filled_slots(self) -> tuple[list[tuple[Slot, Domain]], bool]:
        """Contiguous slots of flows, no two of which overlap; and whether they cover the state."""
        changed = dict.fromkeys((s, f.domain) for f in self.flows for s, _ in f.all_changes)
        is_taken, filled = np.zeros(self.state_count, dtype=bool), []
        for slot, domain in sorted(changed, key=lambda pair: -len(pair[1].shape)):
            is_whole = domain is SCALAR or (isinstance(slot, Table) and slot.is_contiguous)
            if is_whole and not is_taken[positions_of(slot)].any():
                is_taken[positions_of(slot)] = True
                filled.append((slot, domain))
        return filled, bool(is_taken.all())

    @cached_property
    def stoichiometry(self) -> Matrix:
        return self._matrix((flow, flow.all_changes) for flow in self.flows)

    @cached_property
    def requirements(self) -> Matrix:
        """What must be present for each instance to jump, beyond what its rate ensures."""
        return self._matrix((flow, flow.needs) for flow in self.flows)

    def instance_name(self, instance: int) -> str:
        flow = next(f for f in self.flows if instance < f.first + f.domain.size)
        letters = dict(self.system.reactions[flow.reaction.name].letters)
        if letters.keys() - flow.rows.columns.keys():
            return flow.reaction.name
        entry = [int(flow.rows.columns[letter][instance - flow.first]) for letter in letters]
        return self.system.entry_name(flow.reaction.name, entry)

    def _matrix(self, entries: Iterable[tuple[Flow, Amounts]]) -> Matrix:
        keys, amounts = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for flow, pairs in entries:
            instances = flow.first + np.arange(flow.domain.size)
            for slot, amount in pairs:
                keys.append(instances * self.state_count + positions_of(slot))
                amounts.append(np.full(flow.domain.size, float(amount)))
        distinct, inverse = np.unique(np.concatenate(keys), return_inverse=True)
        sums = np.bincount(inverse, np.concatenate(amounts), len(distinct)).astype(float)
        instances, states = np.divmod(distinct[sums != 0], max(self.state_count, 1))
        return Matrix(states, instances, sums[sums != 0])

    def _checked(self, outputs: Sequence[str] | None) -> tuple[str, ...]:
        system = self.system
        if outputs is None:
            return tuple(system.compartments or system.quantities)
        known, place = [*system.quantities, *system.counts, *system.reactions], Place(("outputs",))
        known += system.observations
        names = [name.removesuffix(ARGUMENTS) for name in outputs]
        for name in names:
            if name not in known:
                remedy = suggest(name, known, f"The names are {listing(known, 20)}.")
                raise ModelError(f"the model has no '{shorten(str(name))}'", place, remedy)
        if not outputs:
            raise ModelError("name at least one output", place)
        if sum(math.prod(system.shape(name)) for name in names) > limits.INSTANCES:
            cause = f"the outputs have more than the limit of {limits.INSTANCES:,} entries"
            raise ModelError(cause, place, "Ask for a definition that sums them.")
        return tuple(dict.fromkeys(outputs))

    def _frame(self, letters: Letters, expr: Expr, targets: list[Expr], place: Place) -> Frame:
        """The instances for which every target lies within its strata."""
        indices = [index for target in targets for index in target.indices]
        is_sparse = any(
            factor.op == "name" and self.layout.support(factor.name) is not None
            for factor in factors_of(expr)[1]
        )
        if not (self.layout.unrolled or is_sparse or self._frames.inside(letters, indices)):
            return self._frames.dense(letters, place)
        rows, _ = extend(self.system, ONE_ROW, letters, expr, self.layout.support, place)
        inside = np.ones(rows.count, dtype=bool)
        for target in targets:
            inside &= rows.positions(target.indices, self.system.shape(target.name)) >= 0
        return self._frames.listed(rows.take(np.flatnonzero(inside)), place)

    def _slots(self, target: Expr, frame: Frame) -> Integers:
        positions = frame.rows.positions(target.indices, self.system.shape(target.name))
        return self.layout.slots(target.name, positions)

    def _flows(self, reaction: Reaction, vanishing: Vanishing) -> Iterator[Flow]:
        sides = [term.compartment for term in reaction.sources + reaction.products]
        indices = [index for side in sides for index in side.indices]
        parts = []
        if self.for_slopes and reaction.name not in self.counted:
            parts = condensed(reaction)
        is_dense = all(self._translator.density(factors_of(p.rate)[1]) == 1 for p in parts)
        if parts and is_dense and all(self._frames.inside(reaction.letters, indices) or ()):
            for part in parts:
                frame = self._frames.dense(part.letters, part.place)
                yield self._flow(part, frame, indices, vanishing)
        else:
            frame = self._frame(reaction.letters, reaction.rate, sides, reaction.place)
            yield self._flow(reaction, frame, [], vanishing)

    def _flow(
        self, reaction: Reaction, frame: Frame, shifts: Sequence[Index], vanishing: Vanishing
    ) -> Flow:
        translator, frames, blocks = self._translator, self._frames, self.layout.blocks
        slots = {
            side: frames.slot(
                frame, side.indices, self.system.shape(side.name), blocks[side.name].offset
            )
            for side in dict.fromkeys(t.compartment for t in reaction.sources + reaction.products)
        }
        names = [term.compartment.name for term in reaction.sources]
        needs = tuple(
            (slots[term.compartment], term.count)
            for term in reaction.sources
            if term.count != 1
            or names.count(term.compartment.name) > 1
            or not vanishing.holds(reaction.rate, term.compartment)
        )
        first = self.instance_count
        self.instance_count += frame.domain.size
        counter = None
        if reaction.name in self.counted:
            counter = frames.consecutive(self.state_count, frame)
            self.state_count += frame.domain.size
        rate = self.graph.mul(translator.size, translator.translate(reaction.rate, frame))
        rate = frames.masked(rate, frame, shifts)
        changes = tuple((slots[side], change) for side, change in reaction.changes().items())
        slot = frames.consecutive(first, frame)
        shared = self._shared(needs, frame)
        return Flow(
            reaction, frame.rows, frame.domain, rate, first, slot, changes, needs, counter, shared
        )

    def _shared(self, needs: Amounts, frame: Frame) -> tuple[Node, ...]:
        """Unrolling merges such needs itself."""
        if self.layout.unrolled or self.for_slopes or len(needs) < 2:
            return ()
        graph, slots = self.graph, [positions_of(slot) for slot, _ in needs]

        def shared(own: int) -> Iterator[Node]:
            for other, (_, amount) in enumerate(needs):
                if other != own:
                    table = graph.table((slots[own] == slots[other]).astype(np.int64))
                    yield amount * graph.node("position", (), table, frame.domain)

        return tuple(graph.add(*shared(own)) for own in range(len(needs)))

    def _counters(self, name: str) -> tuple[Integers, Integers]:
        """The entries of a reaction that exist, ascending, and the states that count them."""
        flow = next(flow for flow in self.flows if flow.reaction.name == name)
        assert flow.counter is not None
        indices = [Index(letter) for letter, _ in flow.reaction.letters]
        entries = flow.rows.positions(indices, self.system.shape(name))
        order = np.argsort(entries)
        return entries[order], np.atleast_1d(positions_of(flow.counter))[order]

    def _output_states(self) -> Integers:
        system = self.system
        blocks: list[Integers] = []
        for name in self.outputs:
            if name.removesuffix(ARGUMENTS) in system.observations:
                blocks.append(np.full(self._observe(name, sum(map(len, blocks))), -1))
                continue
            shape = system.shape(name)
            states = np.full(math.prod(shape), -1)
            if name in system.compartments:
                states = self.layout.blocks[name].offset + np.arange(len(states))
            elif name in system.reactions:
                entries, slots = self._counters(name)
                states[entries] = slots
            else:
                strata = [axis.name for axis in system.axes(name)]
                letters = tuple(zip(dimension_names(strata), strata, strict=True))
                frame = self._frame(letters, ONE, [], Place(("outputs", name)))
                whole = reference(name, (Index(letter) for letter, _ in letters))
                node = self._translator.translate(whole, frame, exact=True)
                slot = self._frames.consecutive(sum(map(len, blocks)), frame)
                self.observed.append(Store("y", slot, node, frame.domain))
            blocks.append(states)
        return np.concatenate(blocks)

    def _observe(self, output: str, first: int) -> int:
        """Store the arguments of an observation, and return the width of its output."""
        name = output.removesuffix(ARGUMENTS)
        observation = self.system.observations[name]
        frame = self._frame(observation.letters, ONE, [], observation.place)
        array, base = ("m.arguments", MOST_ARGUMENTS * first) if name == output else ("y", first)
        law, size = observation.law, frame.domain.size
        for position, argument in enumerate(law.arguments):
            node = self._translator.translate(argument, frame, exact=True)
            slot = self._frames.consecutive(base + position * size, frame)
            self.observed.append(Store(array, slot, node, frame.domain))
        if name != output:
            return size * len(law.arguments)
        self.readings.append(
            (first, size, code_of(law), list(self.system.observations).index(name))
        )
        return size

    def _trigger(self, event: Event) -> Trigger:
        translator = self._translator
        condition, priority, delay = (
            translator.translate(expr, translator.top, exact=True) if expr else None
            for expr in (event.when, event.priority, event.delay)
        )
        first = last = sum(map(len, self._targets))
        values, targets = [], [np.zeros(0, dtype=np.int64)]
        for assignment in event.assignments:
            target = assignment.target
            frame = self._frame(assignment.letters, ONE, [target], assignment.place)
            slots = self._slots(target, frame)
            if not assignment.letters and slots[0] < 0:
                continue
            node = translator.translate(assignment.value, frame, exact=True)
            if target.name in self.system.compartments:
                node = self.graph.mul(translator.size, node)
            else:
                slots = slots + self.state_count
            slot = self._frames.consecutive(last, frame)
            values.append(Store("staged", slot, node, frame.domain))
            targets.append(slots)
            last += len(slots)
        self._targets.append(np.concatenate(targets))
        if len(np.unique(self._targets[-1])) < last - first:
            raise ModelError("the event sets one value twice", event.place.holding(""))
        return Trigger(
            event, condition and translator.truth(condition), priority, values, first, last, delay
        )

    def _unroll(self) -> None:
        scalarizer = Scalarizer()

        def at(amounts: Amounts, element: int) -> Amounts:
            merged: dict[int, Fraction] = {}
            for slot, amount in amounts:
                state = slot_at(slot, element)
                merged[state] = merged.get(state, Fraction(0)) + amount
            return tuple((state, amount) for state, amount in merged.items() if amount)

        self.flows = [
            Flow(
                flow.reaction,
                flow.rows.take(np.array([k])),
                SCALAR,
                scalarizer.element(flow.rate, k),
                flow.first + k,
                flow.first + k,
                at(flow.changes, k),
                at(flow.needs, k),
                None if flow.counter is None else slot_at(flow.counter, k),
            )
            for flow in self.flows
            for k in range(flow.domain.size)
        ]
        self.observed = scalarizer.stores(self.observed)
        self.triggers = [
            replace(
                trigger,
                condition=trigger.condition and scalarizer.element(trigger.condition),
                delay=trigger.delay and scalarizer.element(trigger.delay),
                priority=trigger.priority and scalarizer.element(trigger.priority),
                values=scalarizer.stores(trigger.values),
            )
            for trigger in self.triggers
        ]
        self.graph = scalarizer.graph
