"""The boundary test: no compartment that is empty can fall, so none becomes negative."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from symepi.analysis.algebra.ranges import Ranges, Simplex
from symepi.analysis.algebra.symbolic import SymbolicModel, at
from symepi.analysis.claims import Claim
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.field import VectorField
from symepi.errors import listing
from symepi.ir.evaluate import Evaluator
from symepi.ir.graph import STATE, TIME, Node, reachable
from symepi.language.operations import OPERATIONS
from symepi.language.system import Floats
from symepi.language.vanishing import Vanishing

_STATEMENT = "No compartment can become negative"


def positivity(study: AnalysisContext) -> Claim:
    dynamics = study.dynamics
    between = "; what events set is not checked" if study.system.events else ""
    for entry in np.flatnonzero(dynamics.x0 < 0)[:1]:
        reason = f"{dynamics.names[entry]} starts negative"
        return Claim(_STATEMENT, "fails", reason, point=dynamics.named(dynamics.x0))
    doubtful = _doubtful(dynamics)
    if not doubtful:
        reason = "every rate is non-negative, and vanishes with what it takes"
        if not _non_negative(dynamics).issuperset(flow.rate for flow in dynamics.network.flows):
            reason = "every flow that can lower a compartment vanishes with it"
        return Claim(_STATEMENT, "holds", reason + between)
    entries = np.flatnonzero(dynamics.entries(doubtful)).tolist()
    witness, unproven = _witness(dynamics, entries), None
    if witness is None:
        unproven = optional(lambda: study.derive(_unproven, study.form, entries))
    if unproven == []:
        return Claim(_STATEMENT, "holds", "no empty compartment has a net outflow" + between)
    if caps := study.get(capacities):
        kept = listing(f"{cap.total} <= {cap.limit}" for cap in caps)
        return Claim(_STATEMENT, "holds", f"where {kept}, which stays true{between}")
    if witness is not None:
        return witness
    names = listing(doubtful if unproven is None else unproven)
    return Claim(_STATEMENT, "undecided", f"the net flow into an empty {names} has no clear sign")


def capacities(study: AnalysisContext) -> list[Simplex]:
    """Bounds such as S + I <= N that a compartment left implicit, N - S - I, needs and keeps."""
    if not _doubtful(study.dynamics):
        return []
    return optional(lambda: study.derive(_capacities, study.form)) or []


def _capacities(form: SymbolicModel) -> list[Simplex]:
    ranges, caps = Ranges(form), list[Simplex]()
    sums = {node for flow in form.flows for node in flow.rate.atoms(sympy.Add)}
    for node in sorted(sums, key=lambda node: (-len(node.args), sympy.default_sort_key(node))):
        terms = ranges.terms(node)
        limit = terms.pop(sympy.S.One, 0)
        is_rest = terms and all(x in form.states and ranges.value(w) < 0 for x, w in terms.items())
        if is_rest and limit != 0 and not any(x in cap.weights for cap in caps for x in terms):
            unit = -next(iter(terms.values()))
            cap = Simplex({x: -weight / unit for x, weight in terms.items()}, limit / unit)
            if ranges.value(cap.at_start(form) - cap.limit) <= 0:
                caps.append(cap)
    for cap in caps:
        full = Ranges(form, [replace(each, is_exact=each is cap) for each in caps])
        rise = sum(w * form.field[form.states.index(x)] for x, w in cap.weights.items())
        if not full.is_non_negative(-rise):
            return []
    return [] if _unproven(form, list(range(len(form.states))), caps) else caps


def _doubtful(dynamics: VectorField) -> list[str]:
    """The compartments that the form of the rates alone does not show to be safe."""
    signs, vanishing = _non_negative(dynamics), Vanishing(dynamics.system)
    return list(
        dict.fromkeys(
            compartment.name
            for flow in dynamics.network.flows
            for compartment, change in flow.reaction.changes().items()
            if not (change > 0 and flow.rate in signs)
            and not vanishing.holds(flow.reaction.rate, compartment)
        )
    )


@np.errstate(all="ignore")
def _non_negative(dynamics: VectorField) -> set[Node]:
    """The nodes that are non-negative in every non-negative state, at every time."""
    nodes = reachable(flow.rate for flow in dynamics.network.flows)
    constants = [node for node in nodes if not node.depends & (STATE | TIME)]
    found, evaluate = set(constants), Evaluator(constants)
    tables = dynamics.layout.tables.values()
    for time in {dynamics.time, *(time for table in tables for time in table.times)}:
        values = evaluate({"p": dynamics.start.values(time)[0]})
        found -= {node for node, v in zip(constants, values, strict=True) if not np.all(v >= 0)}
    for node in nodes:
        rule = OPERATIONS[node.op].non_negative if node.op in OPERATIONS else all
        is_moving = node.depends & (STATE | TIME) and node.op != "time"
        if is_moving and rule(arg in found for arg in node.args):
            found.add(node)
    return found


def _witness(dynamics: VectorField, entries: list[int]) -> Claim | None:
    """A state in which an empty compartment falls, as near to the initial state as will do."""
    chance, typical = np.random.default_rng(0), dynamics.typical_state()
    states: list[Floats] = [dynamics.x0, typical]
    if dynamics.is_dense:
        sizes = (10 ** chance.uniform(-4, top, dynamics.size) for top in np.linspace(0, 4, 30))
        states += [np.where(dynamics.changed, typical.max() * s, dynamics.x0) for s in sizes]
    for state in states:
        for entry in entries[:: 1 + len(entries) // (200 if dynamics.is_dense else 20)]:
            x = state.copy()
            x[entry] = 0.0
            row = dynamics.changes[[entry]]
            flows = row.data * dynamics.rates(x)[row.indices]
            if flows.sum() < -1e-9 * np.abs(flows).sum():
                reaction = dynamics.network.instance_name(int(row.indices[flows.argmin()]))
                reason = f"'{reaction}' does not vanish with {dynamics.names[entry]}"
                if row.data[flows.argmin()] > 0:
                    reason = f"'{reaction}' has a negative rate where {dynamics.names[entry]} is 0"
                return Claim(_STATEMENT, "fails", reason, reaction, dynamics.named(x))
    return None


def _unproven(form: SymbolicModel, entries: list[int], caps: Sequence[Simplex] = ()) -> list[str]:
    ranges = Ranges(form, caps)
    fixed = {s: value for s, value in form.values.items() if s not in form.spans}
    return [
        form.states[k].name
        for k in entries
        if not ranges.is_non_negative(
            at(form.field[k].xreplace(fixed), {form.states[k]: sympy.S.Zero})
        )
    ]
