"""Say why a run failed: which reaction, when, and in what state."""

from __future__ import annotations

import math

import numpy as np

from symepi.codegen.kernel import COUNTS, DETAIL, REACHED, STATUS, Call, Outcome, Status
from symepi.codegen.method import Method
from symepi.errors import ModelError, Place, SimulationError, SymepiError, listing
from symepi.language.system import Floats, Integers
from symepi.model.model import start_of
from symepi.model.network import Network
from symepi.ode.method import ExplicitMethod, OdeMethod

_MOST_SHOWN = 12
_CAUSES = {
    Status.EVENT_LOOP: ("events keep triggering each other without time passing", ""),
    Status.STEP_UNDERFLOW: (
        "the step has shrunk to nothing",
        "The solution may blow up there, or the tolerances be tighter than rounding allows.",
    ),
    Status.NO_SERIES: ("the solution has no Taylor series", "Use the method auto or dop853."),
    Status.QUEUE_FULL: ("over 100,000 events are waiting for their delays to end", ""),
    Status.FAILED_BEFORE: ("the run had already failed when it was resumed", ""),
    Status.UNSEEDED_TIE: (
        "events tie at random, which only a simulation can follow",
        "Give them distinct priorities, or leave out random_ties.",
    ),
    Status.DRIFT: (
        "compartments keep falling below zero, and totals would drift by more than the tolerance",
        "Let each rate vanish as its source runs out, or lower atol.",
    ),
    Status.NO_CONVERGENCE: ("the implicit step did not converge", "Use a smaller step."),
}


def explain(method: Method, call: Call, outcome: Outcome) -> SymepiError:
    """The error of the first failed run."""
    assert outcome.failure is not None
    run, *buffers = outcome.failure
    report, network = outcome.report[run], method.network
    status, time = Status(int(report[STATUS])), float(report[REACHED])
    if status is Status.BAD_START:
        return _bad_start(method, call, run, outcome.settings.get("size", 1.0))
    x, p = (np.frombuffer(buffer) for buffer in buffers)
    cause, remedy = _CAUSES.get(status, ("the run failed", ""))
    place, shown = Place(), np.arange(network.compartment_count)
    if status is Status.STEP_LIMIT:
        cause = f"the run reached its limit of {outcome.settings['max_steps']:,.0f} steps"
        remedy = "Raise max_steps."
        if isinstance(method, ExplicitMethod) and method.stiff_steps == math.inf:
            remedy = "Raise max_steps; or, if the model is stiff, use the method auto or bdf."
        if method.stochastic:
            if not method.name.startswith("tau"):
                remedy = "Raise max_steps; or, for large populations, use the method tau."
        elif report[COUNTS] > 1000 and network.triggers:
            remedy += " An event that fires ever more often can cause this too."
    elif status is Status.COUNT_OVERFLOW:
        cause, shown = "a count has passed 9e15", np.argsort(-x[: network.compartment_count])
        remedy = "No larger count is held exactly. Limit the growth, or solve the ODE."
    elif status is Status.BAD_OUTPUT:
        cause, remedy = f"the output {output_names(network)[int(report[DETAIL])]} is not finite", ""
    elif status is Status.BAD_DELAY:
        event = network.triggers[int(report[DETAIL])].event
        cause, remedy = f"the delay of the event '{event.name}' is negative or not a number", ""
    elif status is Status.BAD_EVENT:
        event = network.triggers[int(report[DETAIL])].event
        cause = (
            f"the event '{event.name}' sets a value that is not finite, or a negative compartment"
        )
        remedy = "Limit what it moves with min(...)."
    elif status in (Status.BAD_RATE, Status.STEP_UNDERFLOW, Status.NO_SERIES):
        if status is Status.BAD_RATE:
            cause, remedy = "a rate is negative or unbounded", ""
        found = method.diagnose(status, p, x, time) if status is Status.BAD_RATE else None
        if found:
            cause, place, remedy = found
        elif bad := _bad_rate(network, p, x, time, method.stochastic):
            cause, place, remedy, instance = bad
            shown = _read_by(network, instance) if len(shown) > _MOST_SHOWN else shown

    if isinstance(method, OdeMethod) and method.held and report[DETAIL] < 0:
        switch, place = method.held.describe(-1 - int(report[DETAIL]))
        cause = f"{cause}, as {switch} keeps changing"
        if status is Status.NO_MOTION:
            cause = f"no motion agrees with {switch} and the others at their thresholds"
        remedy = "Give it two thresholds, as a pair of events, or make it gradual, as with tanh."

    failed = int(np.count_nonzero(outcome.report[:, STATUS]))
    which = f" in run {call.first_run + run}" if call.runs > 1 or call.first_run else ""
    others = f" ({failed} of {call.runs} runs failed)" if failed > 1 else ""
    state = _state_text(network, x / outcome.settings.get("size", 1.0), shown)
    state *= status is not Status.FAILED_BEFORE
    return SimulationError(f"{cause} at t = {time:.10g}{which}{others}{state}", place, remedy)


def output_names(network: Network) -> list[str]:
    return [entry for name in network.outputs for entry in network.system.entry_names(name)]


def _read_by(network: Network, instance: int) -> Integers:
    from symepi.model.linearize import factored_pattern, selection

    pattern = factored_pattern(network, [flow.rate for flow in network.flows])
    read = pattern.after(selection(instance, network.instance_count)).matrix().indices
    return np.sort(read[read < network.compartment_count])


def _state_text(network: Network, x: Floats, slots: Integers) -> str:
    shown = slots[:_MOST_SHOWN]
    values = [f"{network.layout.state_name(slot)} = {x[slot]:.6g}" for slot in shown]
    more = ", ..." if network.compartment_count > len(shown) else ""
    return f", where {listing(values)}{more}" if values else ""


@np.errstate(all="ignore")
def _bad_rate(
    network: Network, p: Floats, x: Floats, time: float, stochastic: bool
) -> tuple[str, Place, str, int] | None:
    """The first rate that is wrong here or, where a solver stopped just short, right ahead."""
    from symepi.model.linearize import rates_at, stoichiometric_matrix

    rates = rates_at(network, p, x, time)
    slope = 0 * x if stochastic else stoichiometric_matrix(network) @ np.nan_to_num(rates)
    possible = np.ones(len(rates), dtype=bool)
    if stochastic:
        needs = network.requirements
        possible[needs.instances[x[needs.states] < needs.amounts]] = False
    for lead in (0.0, *(max(abs(time), 1e-3) * 10.0**power for power in (-15, -13, -11, -9))):
        ahead = rates_at(network, p, x + lead * slope, time + lead) if lead else rates
        wrong = np.flatnonzero(possible & (~np.isfinite(ahead) | (stochastic & (ahead < 0))))
        if len(wrong):
            instance, value = int(wrong[0]), float(ahead[wrong[0]])
            flow = next(f for f in network.flows if instance < f.first + f.domain.size)
            name, place = network.instance_name(instance), flow.reaction.place
            if math.isfinite(value):
                remedy = "A jump needs a rate of at least 0; write each direction as a reaction."
                return f"the rate of '{name}' is negative ({value:.6g})", place, remedy, instance
            return f"the rate of '{name}' is not finite ({value})", place, "", instance
    if len(rates) and np.abs(rates).max() > 1e10 * np.abs(x).max() / max(abs(time), 1e-3):
        instance = int(np.abs(rates).argmax())
        cause = f"the rate of '{network.instance_name(instance)}' grows without bound"
        return cause, Place(), "The solution blows up there.", instance
    return None


def _bad_start(method: Method, call: Call, run: int, size: float) -> ModelError:
    network = method.network
    p, x = (np.broadcast_to(v, (call.runs, v.shape[-1])) for v in (call.p, call.x))
    try:
        start_of(method.model).check(p, x)
    except ModelError as error:
        return error
    counts = x[run] * size
    out_of_range = (counts < 0) | (counts >= 2**53)
    slot = int(np.argmax(out_of_range if out_of_range.any() else abs(counts - np.rint(counts))))
    name = network.layout.state_name(slot)
    cause = f"{name} is {x[run, slot]:.12g}, but a stochastic method counts whole individuals"
    remedy = (
        "To round the initial values and keep their total, add round_initial=True "
        "(--option round_initial=true). For a model in fractions, give the population with size=N."
    )
    if out_of_range.any():
        remedy = "A count lies between 0 and 9e15."
    return ModelError(cause, Place(("initial", name)), remedy)
