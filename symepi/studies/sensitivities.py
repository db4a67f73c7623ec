"""symepi.sensitivities."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symepi._version import __version__
from symepi.codegen.kernel import REACHED, STATUS, Call, Kernel, Status
from symepi.codegen.method import whole_number
from symepi.errors import (
    ModelError,
    Place,
    SimulationError,
    SymepiWarning,
    listing,
    shorten,
    suggest,
)
from symepi.ir.derivatives import tangents
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import Node
from symepi.language.system import Floats
from symepi.language.tokens import normal_name
from symepi.language.values import is_list
from symepi.model.model import Model, memoized, start_of
from symepi.model.overrides import Overrides, resolve
from symepi.model.switches import SwitchedRates
from symepi.ode.method import ExplicitMethod
from symepi.ode.variational import METHODS, VariationalNetwork
from symepi.simulation.arguments import check_memory, read_start, read_times
from symepi.simulation.dataset import labelled
from symepi.simulation.methods import RECORDS
from symepi.simulation.simulate import simulate

if TYPE_CHECKING:
    import xarray

_STIFF_STEPS = 1e4
# Differences: their relative width, the tolerance of their runs, and how far two may disagree.
_WIDTH, _TIGHT, _DISAGREEMENT = 1e-5, 1e-13, 1e-3


class _Entry(NamedTuple):
    label: str
    array: str
    slot: int


def sensitivities(
    model: Model,
    times: Any,
    *,
    by: Sequence[str] | str | None = None,
    relative: bool = False,
    method: str = "auto",
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | str | None = None,
    start: float = 0,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    threads: int | None = None,
) -> xarray.Dataset:
    """The derivatives of the outputs at `times`, from the model's variational equations.

    `by` names parameters, compartments for their initial values, or entries such as "C[old,old]";
    by default every parameter with a value of its own. Whatever is tied to a value moves with it.
    The Dataset is like that of `simulate`, with a first dimension `by`. With `relative`, each
    derivative is multiplied by the value that it is taken by.

    A value that shifts a jump, such as the time of an event, is differentiated by extrapolated
    differences instead, and listed in the attribute `by_differences`.
    """
    setting = resolve(model, parameters, initial)
    if setting.runs is not None:
        name = next(iter(setting.swept))
        cause = f"sensitivities are taken at one set of values, but '{name}' is a sweep"
        raise ModelError(cause, remedy="Make one call for each set.")
    if not isinstance(relative, bool | np.bool_):
        raise ModelError("expected True or False", Place(("relative",)))
    start = read_start(start)
    times, entries = read_times(times, start), _entries(setting.model, by)
    threads = None if threads is None else whole_number(threads, "threads")
    solver = _Solver(
        setting.model,
        outputs,
        method,
        Call(times, *setting.vectors(start), 1, start, threads=threads),
    )
    network, p, x = solver.network, solver.call.p, solver.call.x
    per_run = len(times) * len(network.output_states) + 2 * (len(p) + network.state_count)
    check_memory(2 * len(entries) * per_run, "Name fewer values in `by`, or ask for fewer outputs.")

    # Directions of the values' own sizes give the derivatives the scale of the state.
    values = np.array([(p if entry.array == "p" else x)[entry.slot] for entry in entries])
    sizes = np.where(values != 0, np.abs(values), 1.0)
    dp, dx = _directions(setting, entries, sizes, p, x, start)
    shifts = dp[:, network.timing_slots].any(axis=1) | network.state_moves_jumps
    slopes = np.empty((len(entries), len(times), len(network.output_states) // 2))
    try:
        if not shifts.all():
            slopes[~shifts] = solver.solve(p, x, dp[~shifts], dx[~shifts], rtol, atol)[1]
        if shifts.any():
            slopes[shifts] = solver.differences(dp[shifts], dx[shifts], rtol, atol)
    except SimulationError:
        # If the model itself fails, this says why.
        keys = {"parameters": parameters, "initial": initial, "outputs": outputs, "start": start}
        simulate(model, times, method=method, **keys)  # type: ignore[arg-type]
        raise
    slopes *= ((values if relative else 1.0) / sizes)[:, None, None]

    system, dimension = network.system, "by"
    while dimension in (*system.quantities, *system.reactions, *system.strata):
        dimension += "_"
    labels = np.array([entry.label for entry in entries])
    attributes = {"method": solver.name, "rtol": float(rtol), "atol": float(atol)}
    attributes |= {"relative": int(relative), "version": __version__}
    if shifts.any():
        attributes["by_differences"] = ", ".join(labels[shifts])
    coordinates = {dimension: labels, "time": times}
    return labelled(system, network.outputs, slopes, coordinates, attributes)


def _entries(model: Model, by: Any) -> list[_Entry]:
    start, place = start_of(model), Place(("by",))
    layout, system = start.layout, start.system
    known = [n for n in (*system.parameters, *system.compartments) if n not in layout.tables]
    if by is None:
        by = [name for name in known if name in system.parameters and name not in start.tied]
    entries: dict[str, _Entry] = {}
    for given in by if is_list(by) else [by]:
        label = normal_name(str(given)).replace(", ", ",")
        name = label.partition("[")[0]
        if name in layout.tables or (name in system.definitions and name in model.parameters):
            remedy = "Multiply it by a parameter whose value is 1, and name that."
            raise ModelError(f"'{name}' changes with time", place, remedy)
        if name not in known:
            remedy = suggest(name, known, f"The names are {listing(known, 20)}.")
            raise ModelError(
                f"the model has no parameter or compartment '{shorten(name)}'", place, remedy
            )
        array, labels = "x" if name in system.compartments else "p", layout.entry_names(name)
        if label != name and label not in labels:
            cause = f"the model holds no entry '{shorten(label)}'"
            raise ModelError(cause, place, suggest(label, labels[:1000]))
        for slot, entry in enumerate(labels, layout.blocks[name].offset):
            if label in (name, entry):
                entries[entry] = _Entry(entry, array, slot)
    if not entries:
        raise ModelError("name at least one parameter or compartment", place)
    return list(entries.values())


@np.errstate(all="ignore")
def _directions(
    setting: Overrides, entries: list[_Entry], sizes: Floats, p: Floats, x: Floats, time: float
) -> tuple[Floats, Floats]:
    """How `p` and `x` move with each entry, ties included: a row for each entry."""
    start = start_of(setting.model)
    own = {"p": np.zeros((len(p), len(entries))), "x": np.zeros((len(x), len(entries)))}
    for k, entry in enumerate(entries):
        own[entry.array][entry.slot, k] = sizes[k]
    arrays = {"dp": own["p"].copy(), "dx": own["x"].copy(), "p": p[:, None], "x": x[:, None]}

    def seed(node: Node) -> Node | None:
        if node.op != "load":
            return None
        return start.graph.load("d" + node.data[0], node.data[1], node.domain)

    for step in start.steps:
        if step.name in start.tied and step.name not in setting.given:
            tied = 0.0
            if isinstance(step.value, Evaluator):
                (tied,) = Evaluator(tangents(start.graph, step.value.roots, seed))(arrays, time)
            arrays["d" + step.array][step.slots] = own[step.array][step.slots] + tied
    return arrays["dp"].T, arrays["dx"].T


class _Solver:
    def __init__(self, model: Model, outputs: Any, method: Any, call: Call) -> None:
        if not isinstance(method, str) or method not in ("auto", *METHODS):
            cause = f"sensitivities are not solved with '{shorten(str(method))}'"
            raise ModelError(cause, Place(("method",)), f"Use auto, {' or '.join(METHODS)}.")
        if outputs is not None:
            outputs = tuple(
                normal_name(str(n)) for n in (outputs if is_list(outputs) else [outputs])
            )
        self.model, self.call, self.is_auto = model, call, method == "auto"
        self.name = "dop853" if self.is_auto else method
        self.network = network = memoized(
            model,
            ("variational", outputs),
            lambda: VariationalNetwork(start_of(model).layout, outputs),
        )
        self.dynamics = memoized(model, ("dynamics", network), lambda: SwitchedRates(network))

    def solve(
        self, p: Floats, x: Floats, dp: Floats, dx: Floats, rtol: float, atol: float
    ) -> list[Floats]:
        """The outputs and their derivatives, for each row of `dp` and `dx`."""
        states = np.zeros((len(dx), 2, self.network.state_count // 2))
        states[:, 0, : dx.shape[1]], states[:, 1, : dx.shape[1]] = x, dx
        both = np.ascontiguousarray(np.hstack([np.broadcast_to(p, dp.shape), dp]))
        call = self.call._replace(p=both, x=states.reshape(len(dx), -1), runs=len(dx))
        while True:
            method = METHODS[self.name](
                RECORDS[self.name], self.model, self.dynamics, {"rtol": rtol, "atol": atol}
            )
            if self.is_auto and isinstance(method, ExplicitMethod):
                method.stiff_steps = _STIFF_STEPS
            outcome = Kernel(method, method.lanes(call.runs)).run(call)
            if outcome.failure is None:
                return np.split(outcome.values, 2, axis=-1)
            if not (outcome.report[:, STATUS] == Status.STIFF).any():
                break
            self.name = "rosenbrock"
        reached = outcome.report[outcome.failure[0], REACHED]
        raise SimulationError(
            f"the derivatives cannot be followed past t = {reached:.10g}",
            remedy="A rate may have no finite derivative there, as at the foot of a root.",
        )

    def differences(self, dp: Floats, dx: Floats, rtol: float, atol: float) -> Floats:
        """One-sided, so that an empty compartment is never made negative."""
        widths = _WIDTH * np.array([0, 1, 2, 4.0])[:, None, None]
        p, x = (np.concatenate(v + widths * d) for v, d in ((self.call.p, dp), (self.call.x, dx)))
        tight = min(_TIGHT, rtol), min(atol, max(_TIGHT * 1e-3 * np.abs(x).max(), 1e-20))
        own, *moved = np.split(self.solve(p, x, 0 * p, 0 * x, *tight)[0], 4)
        first, second, fourth = ((each - own) / _WIDTH for each in moved)
        fine, coarse = 2 * first - second / 2, second - fourth / 4
        scale = np.abs(own).max(axis=1, keepdims=True) + np.abs(fine) + atol
        is_jump = np.abs(fine - coarse) > _DISAGREEMENT * scale
        if is_jump.any():
            at = self.call.times[is_jump.any(axis=(0, 2))]
            message = (
                f"at t = {listing(f'{t:g}' for t in at)} an output jumps, so its derivative is NaN"
            )
            warnings.warn(message, SymepiWarning, 3)
        return np.where(is_jump, np.nan, fine)
