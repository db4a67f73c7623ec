"""Warnings about where a run starts: events that it skips, and counts that take in a lead-in."""

from __future__ import annotations

import warnings

import numpy as np

from symepi.errors import SymepiWarning, listing
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import STATE, TIME
from symepi.language.system import Floats
from symepi.model.model import Model, network_of, system_of

_SAMPLES = 64


@np.errstate(all="ignore")
def warn_of_late_start(
    model: Model, p: Floats, x: Floats, start: float, has_state: bool, stacklevel: int
) -> None:
    """With `has_state`, the initial values were given, perhaps from the end of an earlier run."""
    if start <= 0 or not system_of(model).events:
        return
    network = network_of(model)
    skipped: list[str] = []
    repeated: list[str] = []
    for trigger, block in zip(network.triggers, network.layout.event_times, strict=True):
        event, condition, times = trigger.event, trigger.condition, p[..., block.slots]
        is_past = bool(((times >= 0) & (times < start)).any())
        fires = has_state and event.delay is None and (times == start).any()
        if condition is not None:
            holds, arrays = Evaluator([condition]), {"p": p.T, "x": x.T}
            if condition.depends & (STATE | TIME) == TIME:
                earlier = np.linspace(0, start, _SAMPLES, endpoint=False)
                is_past = any(
                    np.any(holds(arrays, time)[0]) for time in [*earlier, np.nextafter(start, 0)]
                )
            fires = (
                event.fires_at_start and (has_state or is_past) and np.any(holds(arrays, start)[0])
            )
        if fires or is_past:
            (repeated if fires else skipped).append(f"'{event.name}'")
    faults = [f"skips the event {listing(skipped)}"] * bool(skipped)
    faults += [f"fires the event {listing(repeated)}, perhaps for a second time"] * bool(repeated)
    if faults:
        remedy = "To go on from an earlier run, give it resumable=True, and this one resume=."
        message = f"a start at t = {start:g} {' and '.join(faults)}. {remedy}"
        warnings.warn(message, SymepiWarning, stacklevel + 2)


def warn_of_long_first_period(times: Floats, start: float, stacklevel: int) -> None:
    periods = np.diff(times[:3], prepend=start)
    if len(periods) > 1 and 0 < 2 * periods[1:].max() < periods[0]:
        message = (
            f"the first value of new(...) counts the whole span of {periods[0]:g} since the start, "
            f"and the next only {periods[1]:g}. For equal periods, put t = "
            f"{times[0] - periods[1]:g} first among the times, and drop that output."
        )
        warnings.warn(message, SymepiWarning, stacklevel + 1)
