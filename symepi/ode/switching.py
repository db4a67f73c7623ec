"""What a kernel needs to locate switches on the state, and to slide along them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.ir.derivatives import tangents
from symepi.ir.graph import STATE, Node, reachable
from symepi.language.system import Floats
from symepi.model.branches import HeldRates, has_switches
from symepi.model.model import Model, memoized, start_of
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates

# The arrays of `kernels/ode/switches.pyx.j2` that last from one break to the next.
_KEPT_ARRAYS = 10
_LOGGED_SLIDES, _LISTED_SLIDES = 32, 200
# Counters that a result does not show: the slides, then the switch, start and end of each.
SLIDE_LOG = ("_slides", *(f"_{k}" for k in range(3 * _LOGGED_SLIDES)))


def with_held_branches(model: Model, dynamics: SwitchedRates, kinks: bool) -> SwitchedRates:
    """The same dynamics, if they have nothing to hold."""

    def make() -> SwitchedRates:
        network = dynamics.network
        if isinstance(dynamics, HeldRates) or not has_switches(dynamics, kinks):
            return dynamics
        if type(network) is Network:
            # Kernels of other methods may share its graph.
            network = Network(network.layout, network.outputs or None, False, network.for_slopes)
        counted = start_of(model).never_negative.tolist()
        counted += [False] * (network.state_count - len(counted))
        return HeldRates(network, kinks, counted)

    return memoized(model, ("held branches", dynamics, kinks), make)


def along(roots: Sequence[Node]) -> list[Node]:
    """Their change along the direction `v` in the state and `dt` in time."""

    def seed(node: Node) -> Node | None:
        if node.op == "load" and node.data[0] == "x":
            return node.graph.load("v", node.data[1], node.domain)
        return node.graph.node("argument", data="dt", depends=STATE) if node.op == "time" else None

    return tangents(roots[0].graph, roots, seed) if roots else []


def switch_context(lowering: Lowering, held: HeldRates) -> dict[str, Any]:
    sizes = [s.low.apply("abs") + s.high.apply("abs") for s in held.state_switches]
    slopes = along(held.gaps)
    functions = {"gaps": held.gaps, "sizes": sizes, "slopes": slopes}
    functions |= {"bends": along(slopes)} if held.can_slide else {}
    mixes_outputs = held.can_slide and held.outputs_switch
    moving = (node for node in reachable(held.rates) if node.depends & STATE)
    return {
        "switches": {
            name: lowering.in_doubles(held.per_switch("value", nodes))
            for name, nodes in functions.items()
        },
        "held_outputs": lowering.in_doubles(held.observed, hoist=False) if mixes_outputs else "",
        "logged_slides": _LOGGED_SLIDES,
        "can_slide": held.can_slide,
        "branches_end": any(node.op in ("sqrt", "log", "pow") for node in moving),
    }


def switch_tables(held: HeldRates) -> dict[str, NDArray[Any]]:
    return {"switch_counts": np.array([held.switch_count]), "floors": held.floors()}


def kept_switch_words(held: HeldRates) -> int:
    return _KEPT_ARRAYS * held.switch_count + 1


def sliding_text(held: HeldRates, logs: Floats) -> str:
    """A line for each stretch of sliding. `logs` has a row of `SLIDE_LOG` for each run."""
    lines: list[str] = []
    left_out, describe = 0, cache(held.describe)
    for run in np.flatnonzero(logs[:, 0]):
        count, which = int(logs[run, 0]), f"run {run}: " if len(logs) > 1 else ""
        shown = min(count, _LOGGED_SLIDES) if len(lines) < _LISTED_SLIDES else 0
        left_out += count - shown
        for switch, start, end in logs[run, 1 : 1 + 3 * shown].reshape(-1, 3):
            if start < end:
                lines.append(f"{which}{describe(int(switch))[0]} from {start:.10g} to {end:.10g}")
    return "\n".join(lines + [f"and {left_out} more"] * bool(left_out))
