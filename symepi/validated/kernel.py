"""The two kernels: the engine, which all models share, and the equations of one model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import IntEnum
from types import ModuleType
from typing import Any

import numpy as np

from symepi.codegen.arithmetic import Arithmetic
from symepi.codegen.compile import Recipe, compile_kernel
from symepi.codegen.printer import Memory, Printer
from symepi.errors import BuildError
from symepi.ir.derivatives import tangents
from symepi.ir.graph import Node, Store, fingerprint, reachable
from symepi.ir.series import Recursion
from symepi.language.system import Floats
from symepi.validated.equations import Equations
from symepi.validated.program import Program, outward, program_of
from symepi.validated.space import space_of

# These come after a user's CFLAGS, and undo whatever there would let the compiler reorder sums.
_FLAGS = ("-O2", "-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off")
_COUNTS = ["order", "most_steps", "is_discrete", "is_fenced", "between"]
_COUNTS += ["line_count", "action_count", "level_count"]
_SETTINGS = ["step", "accuracy", "sharpness"]
_MOST_JACOBIAN_STATES, _MOST_JACOBIAN_OPERATIONS = 24, 2000
_ITEM_SIZES = {
    **dict.fromkeys(("sides", "lines", "actions", "harmless", "levels"), 8),
    **dict.fromkeys(("bounds", "masses", "witnesses", "blame"), 8),
    **dict.fromkeys(("start_lines", "members", "stop"), 4),
}


class Status(IntEnum):
    """In the order of the enumeration in enclosure_state.h."""

    PROVEN, BAD_START, BAD_RATE, BAD_OUTPUT, BAD_JUMP, NO_STEP, TOO_WIDE, TOO_LONG = range(8)
    STOPPED, NO_MEMORY, BAD_ARITHMETIC = range(8, 11)


class _Pooled(Arithmetic):
    """Every operation takes its result from the pool of `m`."""

    def call(self, op: str, *args: str) -> str:
        return super().call(op, "m", *args)


_NUMBERS = _Pooled(
    "Number",
    "m.n_",
    "m.n_within(m, {})",
    literal=lambda value: "{!r}, {!r}".format(*outward(value)),
)


ENGINE = Recipe(
    "enclosure-engine",
    "kernels/validated/engine.pyx.j2",
    None,
    lambda: {"counts": _COUNTS, "settings": _SETTINGS, "arrays": _ITEM_SIZES},
    _FLAGS,
)


def engine() -> ModuleType:
    return compile_kernel(ENGINE)


def kernel_of(equations: Equations) -> ModuleType:
    """It only calls the engine's operations, so there is little to optimise."""
    structure = fingerprint([value for name, value in vars(equations).items() if name != "graph"])
    template = "kernels/validated/equations.pyx.j2"
    return compile_kernel(
        Recipe("enclose", template, structure, lambda: _lower(equations), (*_FLAGS, "-O1"))
    )


def check_machine(status: int) -> None:
    if status == Status.NO_MEMORY:
        raise MemoryError
    if status == Status.BAD_ARITHMETIC:
        raise BuildError("this processor cannot be made to round as IEEE 754 says, as proofs need")


def trace(program: Program, sides: Floats, degree: int | None = None) -> Floats:
    """A program's roots over a box of its inputs.

    With a `degree`, each is a Taylor model: its rest, then its coefficients. Without, each is a
    row of intervals: its value, then its slopes.
    """
    space = space_of(len(sides), degree or 1)
    shape = (1 + len(sides), 2) if degree is None else (1 + space.size,)
    values = np.zeros((len(program.lines), *shape))
    given = {"space": space, "sides": sides, "lines": program.lines, "line_count": len(values)}
    check_machine(engine().trace(given, degree is None, values))
    return values[program.roots]


def enclosed(constant: Node) -> tuple[float, float]:
    if constant.op == "number":
        return outward(constant.data)
    low, high = trace(program_of([constant]), np.zeros((0, 2)))[0, 0].tolist()
    return low, high


def _jacobian(equations: Equations) -> list[Store]:
    """The entries that are not zero, by row and column; none where they would cost too much."""
    graph, count = equations.graph, equations.states
    if count > _MOST_JACOBIAN_STATES:
        return []
    slopes = equations.net_change(equations.rates)
    stores = [
        Store("y", row * count + column, entry)
        for column in range(count)
        for row, entry in enumerate(
            tangents(graph, slopes, {graph.load("x", column): graph.one}.get)
        )
        if entry is not graph.zero
    ]
    size = len(reachable(store.node for store in stores))
    return stores if size <= _MOST_JACOBIAN_OPERATIONS else []


def _lower(equations: Equations) -> dict[str, Any]:
    graph, memory = equations.graph, Memory()
    printers: list[Printer] = []

    def printed(stores: Sequence[Store], hoist: bool = False) -> str:
        printers.append(Printer(memory, _NUMBERS, hoist))
        return printers[-1].body(stores)

    def results(nodes: Iterable[Node]) -> list[Store]:
        return [Store("y", k, node) for k, node in enumerate(nodes)]

    def net_change(amounts: Sequence[Node]) -> list[Store]:
        return results(equations.net_change(amounts))

    series = Recursion(graph, equations.rates)
    jacobian = _jacobian(equations)
    bodies = {
        "first_coefficient": printed(series.keep_values + net_change(series.values), True),
        "next_coefficient": printed(
            series.keep_coefficients + net_change(series.coefficients), True
        ),
        "switch_values": printed(results(equations.switches)),
        "rates": printed(results(equations.rates)),
        "jacobian": printed(jacobian, True),
        "drift": printed(results(equations.drift)),
        "observe": printed(results(equations.outputs)),
    }
    jumps = [printed([Store("y", *pair) for pair in jump.items()]) for jump in equations.jumps]
    hoist = printed([Store("m.c", slot, node) for node, slot in memory.constants.items()])
    sizes = {
        "states": equations.states,
        "parameters": equations.parameters,
        "outputs": len(equations.outputs),
        "constants": len(memory.constants),
        "series": len(memory.buffers),
        "switches": len(equations.switches),
        "flows": len(equations.rates),
        "totals": len(equations.totals),
        "has_jacobian": int(bool(jacobian)),
        "numbers": printers[-1].operations + max(each.operations for each in printers[:-1]),
    }
    return {"bodies": {"hoist": hoist, **bodies}, "jumps": jumps, "sizes": sizes}
