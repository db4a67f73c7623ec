"""The iterates of the nonstandard scheme (I - phi A(x)) x' = x + phi b(x), enclosed.

See Anguelov and Popova, "Reliable simulations for applied dynamical models". The linear system is
solved by elimination on Taylor models, which proves each pivot non-zero over the whole box and
keeps the solution's dependence on the parameters.
"""

from __future__ import annotations

import math
import numbers
from fractions import Fraction
from functools import cache
from typing import Any

import flint

from symepi.codegen.method import positive_number
from symepi.errors import ModelError, Place
from symepi.ir.elimination import solve_in_order
from symepi.ir.graph import STATE, TIME, Node, reachable
from symepi.language.expression import exact
from symepi.language.operations import JUMPS, KINKS
from symepi.language.restoring import restored
from symepi.model.layout import Layout
from symepi.model.metzler import split
from symepi.model.network import Network
from symepi.model.variants import restored_amounts
from symepi.validated.balls import PRECISION, ball, ends_of
from symepi.validated.equations import Equations, Jump, without_flows
from symepi.validated.problem import MOST_OPERATIONS, Problem, Question, Subject, check_limit
from symepi.validated.program import outward
from symepi.validated.schedule import Action, Ends, Kind, Moment

MOST_ITERATES = 500_000


class Scheme(Problem):
    """Steps end at start + k step, and at knots of tables and events. Any other output time is
    reached by a shorter step aside."""

    is_discrete = True

    def __init__(
        self,
        subject: Subject,
        step: float | None,
        q: float | None,
        model_order: int | None,
        independent: str | None = None,
    ) -> None:
        self.q = read_q(subject, step, q)
        super().__init__(subject, 2, model_order, step, independent)

    def derive(self) -> Equations:
        network = self.subject.network
        for flow in network.flows:
            timed = (n for n in reachable([flow.rate]) if n.depends & (STATE | TIME) == TIME)
            if any(node.op in JUMPS | KINKS for node in timed):
                cause = f"the rate of '{flow.reaction.name}' switches with time, so the steps of "
                cause += "nsfd do not end at known times"
                raise ModelError(cause, flow.reaction.place, "Write the switch as a time table.")
        equations = without_flows(network, self.subject.entries)
        self._denominator_slot = equations.parameters
        equations.jumps.append(_whole_step(network, equations.new_parameter()))
        return equations

    def settings(self, question: Question) -> dict[str, Any]:
        settings = super().settings(question) | {"q": self.q}
        del settings["order"]
        return settings

    def moments(self) -> list[Moment]:
        assert self.step is not None
        step, origin, which = exact(self.step), self.start.time, len(self.equations.jumps) - 1
        first, *stops = super().moments()
        count = math.floor((exact(self.subject.times[-1]) - origin) / step)
        check_limit(count, MOST_ITERATES, "steps", "Take a longer step.")
        moments, grid = [first], origin + step
        phi = cache(lambda h: Action(Kind.SET, self._denominator_slot, _denominator(h, self.q)))

        def advance(to: Moment) -> None:
            moments[-1].actions += phi(to.low - moments[-1].low), Action(Kind.JUMP, which)
            moments.append(to)

        for stop in stops:
            if stop.event is not None:
                cause = f"nsfd needs a rational time for the event '{stop.event.name}'"
                raise ModelError(cause, stop.event.place)
            while grid < stop.low:
                advance(Moment(grid, grid))
                grid += step
            if grid == stop.low or stop.actions[0].kind != Kind.RECORD:
                advance(stop)
                grid += step * (grid == stop.low)
            else:
                previews = [Action(Kind.PREVIEW, which, outward(stop.low))] * len(stop.actions)
                moments[-1].actions += phi(stop.low - moments[-1].low), *previews
        return moments


def read_q(subject: Subject, step: float | None, q: float | None) -> float:
    """By default, the Q that a simulation of the model's central values uses."""
    if step is None:
        raise ModelError("the method nsfd needs a step", Place(("step",)), "Give step=.")
    if q is None:
        from symepi.simulation.simulate import simulate

        start = subject.start
        result = simulate(subject.model, [start], method="nsfd", step=step, start=start)
        return float(result.attrs["q"])
    is_zero = isinstance(q, numbers.Real) and not isinstance(q, bool) and q == 0
    return 0.0 if is_zero else positive_number(q, "q", most=1e50)


def _denominator(h: Fraction, q: float) -> Ends:
    if not q:
        return outward(h)
    with flint.ctx.workprec(PRECISION):
        return ends_of(-ball(-exact(q) * h).expm1() / ball(exact(q)))


def _whole_step(network: Network, phi: Node) -> Jump:
    """As in a simulation, a compartment that the model eliminated takes part in the step."""
    system = restored(network.system)
    if system is network.system:
        return _step(network, phi)
    whole = Network(Layout(system), network.outputs)
    declared, added = network.compartment_count, whole.compartment_count - network.compartment_count
    stores = restored_amounts(whole)
    amounts = network.graph.substitute([store.node for store in stores], lambda _: None)
    hidden = dict(zip((store.slot for store in stores), amounts, strict=True))

    def own(node: Node) -> Node | None:
        if node.op != "load" or node.data[0] != "x" or node.data[1] < declared:
            return None
        return hidden.get(node.data[1]) or network.graph.load("x", node.data[1] - added)

    step = _step(whole, *whole.graph.substitute([phi], lambda _: None))
    kept = [slot for slot in step if slot not in hidden]
    new = network.graph.substitute([step[slot] for slot in kept], own)
    return {slot - added * (slot >= declared): x for slot, x in zip(kept, new, strict=True)}


def _step(network: Network, phi: Node) -> Jump:
    graph, count = network.graph, network.compartment_count
    parts = split(network).parts
    old = [graph.load("x", slot) for slot in range(network.state_count)]
    # Solving for the change x' - x rounds ten times less. The right side is column `count`.
    rows = [{slot: graph.one, count: graph.zero} for slot in range(count)]
    for part in parts:
        source = part.source
        changes = part.given if source is None else (*part.given, (source, -part.taken))
        for slot, change in changes:
            assert isinstance(slot, int)
            row, term = rows[slot], change * (phi * part.rate)
            if isinstance(source, int):
                row[source] = row.get(source, 0) - term
                term *= old[source]
            row[count] += term

    def check_work(work: int) -> None:
        check_limit(work, MOST_OPERATIONS, "operations in the linear solve", "Use fewer strata.")

    new = {slot: old[slot] + change for slot, change in solve_in_order(rows, check_work).items()}
    for part in parts:
        if isinstance(counter := part.flow.counter, int):
            level = new[part.source] if isinstance(part.source, int) else graph.one
            new[counter] = new.get(counter, old[counter]) + part.counted * phi * part.rate * level
    return new
