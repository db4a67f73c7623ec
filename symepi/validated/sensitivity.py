"""symepi.enclose_sensitivity."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.codegen.method import positive_number
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.ir.derivatives import tangents
from symepi.ir.graph import Node
from symepi.language.expression import names_in
from symepi.language.system import Floats, TimeTable
from symepi.model.model import Model
from symepi.validated.api import attributes_of, bounds_dataset, delivered
from symepi.validated.equations import Equations, Jump
from symepi.validated.problem import Subject, names_of, read_flag
from symepi.validated.scheme import Scheme, read_q
from symepi.validated.search import MAX_BOXES
from symepi.validated.tightening import Tightening

if TYPE_CHECKING:
    import xarray

ALL_TOGETHER = "all together"


def enclose_sensitivity(
    model: Model,
    times: Any,
    *,
    step: float,
    q: float | None = None,
    by: Sequence[str] | str | None = None,
    relative: bool = False,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | str | None = None,
    tolerance: float = 0.01,
    start: float = 0,
    max_boxes: int = MAX_BOXES,
    threads: int | None = None,
) -> xarray.Dataset:
    """Bounds on the derivatives of the iterates of the scheme nsfd, over all the ranges.

    `by` names parameters, or compartments for their initial values; by default every parameter
    that has a value of its own. The Dataset is like that of `enclose`, with a dimension `by`.
    Its last label, "all together", is the sum of the sizes of the others: the most that an output
    moves, per unit, when all move a little. With `relative`, each derivative is multiplied by the
    value that it is taken by, so the unit is a share of that value.
    """
    tolerance = positive_number(tolerance, "tolerance", most=1e300)
    relative = read_flag(relative, "relative")
    subject = Subject(model, times, parameters, initial, outputs, start, keep_zeros=True)
    names, q = _independent_values(subject, by), read_q(subject, step, q)
    searches = []
    for name in names:
        searches.append(
            Tightening(
                _Tangent(subject, step, q, name, relative), tolerance, False, max_boxes, threads
            )
        )
        searches[-1].run()
    worst = min(searches, key=lambda search: (search.rows, -search.reached()))
    each = np.stack([search.outer[: worst.rows] for search in searches], axis=1)
    bounds = np.concatenate([each, _sum_of_sizes(each)[:, None]], axis=1)
    attributes = attributes_of(worst, tolerance, worst.reached())
    attributes |= {"method": "nsfd", "relative": int(relative)}
    axes = {subject.free_name("by"): [*names, ALL_TOGETHER]}
    return delivered(worst, bounds_dataset(subject, bounds, attributes, axes))


def _independent_values(subject: Subject, by: Any) -> list[str]:
    flat, place = subject.layout.system, Place(("by",))
    values = {n: q for n, q in flat.parameters.items() if not isinstance(q.value, TimeTable)}
    if by is None:
        names = [name for name, quantity in values.items() if not names_in(quantity.formula)]
    else:
        names, known = [], [*values, *flat.compartments]
        for name in names_of(by):
            entries = (
                subject.system.entry_names(name) if name in subject.system.quantities else [name]
            )
            if any(entry not in known for entry in entries):
                cause = f"'{shorten(name)}' is neither a constant parameter nor a compartment"
                raise ModelError(
                    cause, place, suggest(name, known, f"Choose from {listing(known)}.")
                )
            names += entries
    if not names:
        raise ModelError("there is nothing to take derivatives by", place)
    return list(dict.fromkeys(names))


def _sum_of_sizes(bounds: Floats) -> Floats:
    low, high = np.moveaxis(bounds, -1, 0)
    sizes = np.stack([np.maximum(0, np.maximum(low, -high)), np.maximum(-low, high)], axis=-1)
    total = np.zeros_like(sizes[:, 0])
    for k in range(sizes.shape[1]):
        total = np.maximum(np.nextafter(total + sizes[:, k], [-math.inf, math.inf]), 0)
    return total


class _Tangent(Scheme):
    """The states and the parameters are each followed by their derivatives."""

    def __init__(self, subject: Subject, step: float, q: float, name: str, relative: bool) -> None:
        self._name, self._relative = name, relative
        super().__init__(subject, step, q, None, name)

    def derive(self) -> Equations:
        self._plain = plain = super().derive()
        graph, states, parameters = plain.graph, plain.states, plain.parameters

        def seed(node: Node) -> Node | None:
            if node.op != "load":
                return None
            array, slot = node.data
            return graph.load(array, slot + (states if array == "x" else parameters))

        jumps: list[Jump] = []
        for jump in plain.jumps:
            jumps.append({})
            slopes = tangents(graph, list(jump.values()), seed)
            for (k, value), slope in zip(jump.items(), slopes, strict=True):
                own, shift = (k, states) if k < states else (k + states, parameters)
                jumps[-1] |= {own: value, own + shift: slope}
        outputs = tangents(graph, plain.outputs, seed)
        return Equations(graph, 2 * states, 2 * parameters, outputs, jumps, staged=plain.staged)

    def start_values(self, equations: Equations) -> list[Node]:
        start, graph, states = self.start, self.start.graph, self._plain.states
        values = super().start_values(self._plain)
        unit = start.values[start.key(self._name)] if self._relative else graph.one
        slopes = tangents(graph, values, lambda node: unit if node is start.shift else None)
        roots = [*values[:states], *slopes[:states], *values[states:], *slopes[states:]]
        return graph.substitute(roots, lambda node: graph.zero if node is start.shift else None)
