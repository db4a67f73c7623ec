"""A model, its ranges and its times, made ready for the kernel; and one box's run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symepi.codegen.method import positive_number, whole_number
from symepi.errors import ModelError, Place, listing, shorten
from symepi.ir.graph import Node, reachable
from symepi.language.expression import exact
from symepi.language.system import Floats, System
from symepi.language.tokens import normal_name
from symepi.language.unroll import unroll
from symepi.language.values import is_list, read_number
from symepi.model.layout import Layout
from symepi.model.model import Model, network_of, start_of, system_of
from symepi.model.network import Network
from symepi.model.translate import Translator
from symepi.simulation.arguments import read_start, read_times
from symepi.validated.clamps import remove_clamps
from symepi.validated.equations import Equations, differential, parameters_read
from symepi.validated.kernel import Status, check_machine, enclosed, engine, kernel_of
from symepi.validated.program import MOST_RANGES, outward, program_of
from symepi.validated.schedule import Ends, Kind, Moment, action_table, moments_of
from symepi.validated.space import monomial_count, space_of
from symepi.validated.start import ExactStart, require_known_operations
from symepi.validated.totals import follow_totals, hold_totals

MOST_STATES = 128
MOST_OPERATIONS = 10_000
MOST_TIMES = 100_000
MOST_BOUNDS = 2_000_000
MOST_STEPS = 1_000_000
_MOST_MONOMIALS = 20_000
# Beyond this many monomials, the default degree falls.
_MANY_MONOMIALS = 1300
_NOTHING = np.zeros(0)


@dataclass(eq=False)
class Box:
    """A part of the ranges, and what is proven of it for the first `rows` times.

    `outer` and `inner` are indexed [time, output, end]; the rest is as in enclosure_state.h.
    """

    sides: Floats
    status: Status
    rows: int
    steps: int
    culprit: int
    reached: float
    work: float
    outer: Floats
    inner: Floats
    masses: Floats
    witnesses: Floats
    blame: Floats
    is_fenced: bool

    @property
    def volume(self) -> float:
        return float(np.prod(self.sides[:, 1] - self.sides[:, 0]))


@dataclass(frozen=True)
class Question:
    """What a run works out besides the bounds at the times. See the struct Job."""

    sharpness: float = 1e-3
    between: bool = False
    harmless: Ends = (math.inf, -math.inf)
    levels: Floats = field(default_factory=lambda: _NOTHING)
    cumulative: Floats = field(default_factory=lambda: np.zeros((0, 2, 2)))
    depth: int = 0
    is_fenced: bool = False
    most_steps: int = MOST_STEPS


class Subject:
    """A model with its values replaced and its strata written out, and the times asked for."""

    def __init__(
        self,
        model: Model,
        times: Any,
        parameters: Mapping[str, Any] | None,
        initial: Mapping[str, Any] | None,
        outputs: Any,
        start: float,
        keep_zeros: bool = False,
    ) -> None:
        system_of(model)
        self.model = model = model.replace(parameters=parameters, initial=initial)
        self.system = system = system_of(model)
        self.start = read_start(start, system.origin)
        self.times = read_times(times, self.start, system.origin)
        check_limit(
            len(self.times), MOST_TIMES, "output times", "Ask for fewer, with between=True."
        )
        check_limit(
            start_of(model).layout.state_count, MOST_STATES, "compartments", "Use fewer strata."
        )
        self.outputs = network_of(model, None if outputs is None else names_of(outputs)).outputs
        for name in filter(system.observations.__contains__, self.outputs):
            cause = f"'{name}' is an observation, whose random draws cannot be enclosed"
            raise ModelError(cause, Place(("outputs",)), "Define its mean, and ask for that.")
        for name in filter(system.counts.__contains__, self.outputs):
            cause = f"'{name}' uses new(...), which cannot be enclosed"
            remedy = "Name the reaction itself, for bounds on its count since the start."
            raise ModelError(cause, Place(("outputs",)), remedy)
        count = len(self.times) * sum(math.prod(system.shape(name)) for name in self.outputs)
        check_limit(count, MOST_BOUNDS, "bounds", "Ask for fewer times or outputs.")
        self.entries = [entry for name in self.outputs for entry in system.entry_names(name)]
        # A small model keeps its zeros, so that no change of values rebuilds it.
        flat = unroll(system, drop_zeros=not (keep_zeros or start_of(model).layout.unrolled))
        self.layout = Layout(flat)
        held = [name for name in self.entries if name in flat.quantities or name in flat.reactions]
        self.network = Network(self.layout, held or None)
        values = ExactStart(self.layout, exact(self.start))
        self._check_initial_ranges(values)
        remove_clamps(self.network, values)

    def free_name(self, dimension: str) -> str:
        """A name for a dimension that no output or stratum has."""
        while dimension in (*self.outputs, *self.system.strata):
            dimension += "_"
        return dimension

    def _check_initial_ranges(self, values: ExactStart) -> None:
        never_negative = start_of(self.model).never_negative
        for each in values.ranges.values():
            slot = self.layout.blocks[each.name].offset
            if each.section == "initial" and each.ends[0] < 0 and never_negative[slot]:
                cause = f"{each.name} cannot be negative, but may be {each.ends[0]:g}"
                raise ModelError(cause, Place(("initial", each.name)))


class Problem:
    """The differential equations of a subject. `ranges` are those that can change an output."""

    is_discrete = False

    def __init__(
        self,
        subject: Subject,
        order: int | None = None,
        model_order: int | None = None,
        step: float | None = None,
        independent: str | None = None,
    ) -> None:
        self.subject = subject
        self.order = 17 if order is None else _within(order, "order", 2, 32)
        self.degree = None if model_order is None else _within(model_order, "model_order", 1, 12)
        self.step = None if step is None else positive_number(step, "step", most=1e300)
        self.start = ExactStart(subject.layout, exact(subject.start), independent)
        self.equations = self.derive()
        check_size(self.equations)
        roots = self.start_values(self.equations)
        used = {node.data for node in reachable(roots) if node.op == "input"}
        self.ranges = [each for name, each in self.start.ranges.items() if name in used]
        check_limit(
            len(self.ranges), MOST_RANGES, "uncertain values", "Give some of them one value."
        )
        self._program = program_of(roots, [each.name for each in self.ranges])
        self._engine, self._kernel = engine(), kernel_of(self.equations)
        self._actions = action_table(self.moments())
        self._records = np.flatnonzero(self._actions[:, 0] >= Kind.RECORD)
        self._members = np.zeros((len(self.equations.totals), self.equations.states), np.int32)
        for row, members in zip(self._members, self.equations.totals, strict=True):
            row[list(members)] = 1
        self.stop = np.zeros(1, np.int32)

    def derive(self) -> Equations:
        equations = differential(self.subject.network, self.subject.entries)
        check_size(equations)
        hold_totals(equations)
        follow_totals(equations, self.subject.layout.state_count)
        return equations

    def start_values(self, equations: Equations) -> list[Node]:
        """Of each state, then of each parameter."""
        zero = self.start.graph.zero
        keys = [("x", slot) for slot in range(equations.states)]
        read = parameters_read(equations)
        keys += [("p", slot if slot in read else -1) for slot in range(equations.parameters)]
        return [self.start.values.get(key, zero) for key in keys]

    def moments(self) -> list[Moment]:
        times = [exact(time) for time in self.subject.times.tolist()]
        return moments_of(self.start, times, self.equations)

    def degree_for(self, variables: int) -> int:
        if self.degree is None:
            # With two variables, a further degree costs next to nothing.
            most = 6 if variables <= 2 and not self.is_discrete else 5
            return max(
                d for d in range(2, most + 1) if monomial_count(variables, d) <= _MANY_MONOMIALS
            )
        size = monomial_count(variables, self.degree)
        check_limit(size, _MOST_MONOMIALS, "terms in each Taylor model", "Lower model_order.")
        return self.degree

    def settings(self, question: Question) -> dict[str, Any]:
        degree = self.degree_for(len(self.ranges) + question.between)
        step = {} if self.step is None else {"step": self.step}
        return {"order": self.order, "model_order": degree, **step}

    def run(self, sides: Floats, rows: int, question: Question) -> Box:
        """Enclose a box of shares of the ranges up to the first `rows` times."""
        variables = np.vstack([sides, [[0.0, 1.0]]]) if question.between else sides
        count, outputs = len(variables), len(self.equations.outputs)
        is_point = bool((variables[:, 0] == variables[:, 1]).all())
        bounds = np.tile([math.inf, -math.inf], (len(self._records), outputs, 2, 1))
        masses = np.zeros((len(self._records), outputs, len(question.levels), 2))
        witnesses, blame = np.full((outputs, 2, 2 + count), -math.inf), np.zeros((2, count))
        job = {
            "space": space_of(count, 1 if is_point else self.degree_for(count)),
            "sides": variables,
            "order": self.order,
            "most_steps": question.most_steps,
            "is_fenced": question.is_fenced,
            "members": self._members,
            "is_discrete": self.is_discrete,
            "step": self.step or 0.0,
            # At a low order, an error at rounding level would take too many steps.
            "accuracy": max(1e-15, 30.0**-self.order),
            "lines": self._program.lines,
            "line_count": len(self._program.lines),
            "start_lines": self._program.roots,
            "actions": self._actions,
            "action_count": self._records[rows - 1] + 1,
            "start": np.array(outward(self.start.time)),
            "between": question.between,
            "sharpness": question.sharpness,
            "harmless": np.tile(question.harmless, (outputs, 1)),
            "levels": question.levels,
            "level_count": len(question.levels),
            "cumulative": question.cumulative,
            "cells": question.cumulative.shape[1] - 1,
            "depth": question.depth,
            "stop": self.stop,
            "bounds": bounds,
            "masses": masses,
            "witnesses": witnesses,
            "blame": blame,
        }
        status, done, steps, culprit, reached, work = self._engine.run(self._kernel.address, job)
        check_machine(status)
        results = bounds[:, :, 0], bounds[:, :, 1], masses, witnesses, blame[:, : len(sides)]
        return Box(
            sides, Status(status), done, steps, culprit, reached, work, *results, question.is_fenced
        )

    def explain(self, box: Box) -> tuple[str, Place, str]:
        """Why a box broke down: the cause, the place and the remedy."""
        network, layout = self.subject.network, self.subject.layout
        singular = "Keep divisors, and what is under a root or a logarithm, away from zero."
        narrower = "Narrow the ranges, stop earlier, or raise max_boxes."
        if box.status == Status.BAD_START:
            is_state = box.culprit < self.equations.states
            key = ("x", box.culprit) if is_state else ("p", box.culprit - self.equations.states)
            names = [name for name in layout.blocks if self.start.key(name) == key]
            place = Place(("initial" if is_state else "parameters", *names))
            return (
                f"{listing(names) or 'a value'} is not finite throughout the ranges",
                place,
                singular,
            )
        if box.status == Status.BAD_RATE:
            reaction = network.flows[box.culprit].reaction
            cause = f"the rate of '{reaction.name}' could not be shown to be finite and smooth"
            return cause, reaction.place, singular
        if box.status == Status.BAD_OUTPUT:
            name = self.subject.entries[box.culprit % len(self.subject.entries)]
            return f"'{name}' could not be shown to be finite", Place(("outputs",)), singular
        jump = self.equations.event_of(box.culprit)
        if box.status == Status.BAD_JUMP and jump < len(network.triggers):
            event = network.triggers[jump].event
            return f"what the event '{event.name}' sets could not be bounded", event.place, singular
        if box.status == Status.BAD_JUMP and self.is_discrete:
            return "a step of the scheme could not be bounded", Place(), f"{singular} {narrower}"
        if box.status == Status.TOO_LONG and box.steps > MOST_STEPS:
            remedy = "The model may be stiff; stop earlier, or remove its fastest reactions."
            return f"a box took more than the limit of {MOST_STEPS:,} steps", Place(), remedy
        if box.status in (Status.NO_STEP, Status.TOO_LONG):
            cause = (
                "no further step could be proven; a solution may blow up or a rate lose its series"
            )
            return cause, Place(), narrower
        return "the bounds grew too wide to go on", Place(), narrower


def check_limit(count: int, most: int, things: str, remedy: str) -> None:
    if count > most:
        raise ModelError(
            f"{count:,} {things} are past the limit of {most:,} for proofs", None, remedy
        )


def check_size(equations: Equations) -> None:
    size = len(reachable(equations.roots()))
    check_limit(size, MOST_OPERATIONS, "operations in the model's formulas", "Use fewer strata.")


def names_of(given: Any) -> list[str]:
    return [normal_name(str(name)) for name in (given if is_list(given) else [given])]


def read_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"expected True or False, not {shorten(repr(value))}", Place((name,)))
    return bool(value)


def read_level(value: object, *key: str) -> Ends:
    """A number, or an expression of numbers, between two doubles."""
    translator, place = Translator(Layout(System())), Place(key)
    node = translator.translate(read_number(value, place), translator.top, exact=True)
    require_known_operations([node], place)
    ends = enclosed(node)
    if not np.isfinite(ends).all():
        raise ModelError("the value could not be shown to be finite", place)
    return ends


def _within(value: object, name: str, least: int, most: int) -> int:
    number = whole_number(value, name, least)
    if number > most:
        raise ModelError(f"expected at most {most}, not {number}", Place((name,)))
    return number
