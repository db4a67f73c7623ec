"""The boundary test: no compartment that is empty can fall, so none becomes negative."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import sympy

from symepi.analysis.algebra.ranges import Ranges, Simplex
from symepi.analysis.algebra.symbolic import Formula, SymbolicModel, at
from symepi.analysis.claims import Claim
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.field import VectorField
from symepi.errors import listing
from symepi.ir.evaluate import Evaluator, positions_of
from symepi.ir.graph import STATE, TIME, Node, reachable
from symepi.ir.signs import non_negative
from symepi.language.fading import Fading, Span
from symepi.language.populations import Reader, drawing
from symepi.language.system import Floats, Integers
from symepi.language.vanishing import Vanishing
from symepi.model.poles import AMOUNTS, persists

_STATEMENT = "No compartment can become negative"


def positivity(study: AnalysisContext) -> Claim:
    claim = study.get(positivity_between_events)
    if claim.verdict != "holds" or not study.system.events:
        return claim
    if _survives_events(study.dynamics):
        return replace(claim, reason=f"{claim.reason}; and no event sets a negative value")
    reason = "it holds up to the first event, but what events set leaves the signs unclear"
    return Claim(_STATEMENT, "undecided", reason)


def _survives_events(dynamics: VectorField) -> bool:
    """Whether events set nothing negative, and the flows are safe for any such setting."""
    network = dynamics.network
    values = [store.node for trigger in network.triggers for store in trigger.values]
    reset = network.event_targets[network.event_targets >= dynamics.size] - dynamics.size
    signs = _non_negative(dynamics, values, reset)
    has_poles = _with_poles(dynamics, signs, dynamics.system.event_targets)
    return signs.issuperset(values) and not has_poles and not _doubtful(dynamics, signs)


def _with_poles(dynamics: VectorField, signs: set[Node], reset: Collection[str] = ()) -> list[str]:
    """The compartments with a flow that may be zero where they are empty, but not just before."""

    def span(name: str) -> Span:
        table = dynamics.layout.tables.get(name)
        values = table.values if table else dynamics.value_of(name)
        # A matrix holds no values for the entries that it lacks.
        is_sparse = dynamics.layout.support(name) is not None
        low = float(values.min(initial=0.0 if is_sparse or name in reset else np.inf))
        return low, np.inf if name in reset else float(values.max(initial=max(low, 0.0)))

    signed = {flow.reaction.name for flow in dynamics.network.flows if flow.rate not in signs}
    return [entry.name for _, entry in Fading(dynamics.system, span).doubtful(signed)]


def _pole_entries(dynamics: VectorField) -> list[int]:
    names = _with_poles(dynamics, _non_negative(dynamics))
    return [int(k) for k in np.flatnonzero(dynamics.entries(names))]


def positivity_between_events(study: AnalysisContext) -> Claim:
    dynamics = study.dynamics
    for entry in np.flatnonzero(dynamics.x0 < 0)[:1]:
        reason = f"{dynamics.names[entry]} starts negative"
        return Claim(_STATEMENT, "fails", reason, point=dynamics.named(dynamics.x0))
    doubtful = _doubtful(dynamics)
    if not doubtful:
        reason = "every rate is non-negative, and vanishes with what it takes"
        if not _non_negative(dynamics).issuperset(flow.rate for flow in dynamics.network.flows):
            reason = "every flow that can lower a compartment vanishes with it"
        return Claim(_STATEMENT, "holds", reason)
    entries = np.flatnonzero(dynamics.entries(doubtful)).tolist()
    poles = _pole_entries(dynamics)
    witness, unproven = _witness(dynamics, entries, poles), None
    if witness is None:
        unproven = optional(lambda: study.derive(_unproven, study.form, entries, poles))
    if unproven == []:
        return Claim(_STATEMENT, "holds", "no empty compartment has a net outflow")
    if caps := study.get(capacities):
        kept = listing(f"{cap.total} <= {cap.limit}" for cap in caps)
        return Claim(_STATEMENT, "holds", f"where {kept}, which stays true")
    if witness is not None:
        return witness
    names = listing(doubtful if unproven is None else unproven)
    return Claim(_STATEMENT, "undecided", f"the net flow into an empty {names} has no clear sign")


def capacities(study: AnalysisContext) -> list[Simplex]:
    """Bounds such as S + I <= N that a compartment left implicit, N - S - I, keeps."""
    if not _doubtful(study.dynamics) and not drawing(Reader(study.system)):
        return []
    poles = _pole_entries(study.dynamics)
    return optional(lambda: study.derive(_capacities, study.form, poles)) or []


def _capacities(form: SymbolicModel, poles: list[int]) -> list[Simplex]:
    ranges, rests = Ranges(form), list[Simplex]()
    sums = {node for flow in form.flows for node in flow.rate.atoms(sympy.Add)}
    for node in sorted(sums, key=sympy.default_sort_key):
        terms = ranges.terms(node)
        limit = terms.pop(sympy.S.One, 0)
        is_rest = terms and all(x in form.states and ranges.value(w) < 0 for x, w in terms.items())
        if is_rest and limit != 0:
            unit = -next(iter(terms.values()))
            cap = Simplex({x: -weight / unit for x, weight in terms.items()}, limit / unit)
            rests += [cap] if ranges.value(cap.at_start(form) - cap.limit) <= 0 else []
    rests.sort(key=lambda cap: (-len(cap.weights), len(set(cap.weights.values()))))
    while rests:
        caps: list[Simplex] = []
        for rest in rests:
            caps += [] if any(x in cap.weights for cap in caps for x in rest.weights) else [rest]
        leaking = [cap for cap in caps if not _is_kept(form, cap, caps)]
        if not leaking:
            return [] if _unproven(form, list(range(len(form.states))), poles, caps) else caps
        rests = [rest for rest in rests if rest not in leaking]
    return []


def _is_kept(form: SymbolicModel, cap: Simplex, caps: list[Simplex]) -> bool:
    """Whether a total cannot rise where it is at its limit."""
    rise = sympy.Add(*(w * form.field[form.states.index(x)] for x, w in cap.weights.items()))
    others = [each for each in caps if each is not cap]
    if Ranges(form, [*others, replace(cap, is_exact=True)]).is_non_negative(-rise):
        return True
    # There one member is what the others leave.
    (last, weight), *members = cap.weights.items()
    face = Simplex(dict(members), cap.limit)
    rise = rise.xreplace({last: (cap.limit - face.total) / weight})
    return not rise.has(sympy.nan, sympy.zoo) and Ranges(form, [*others, face]).is_non_negative(
        -rise
    )


def _doubtful(dynamics: VectorField, signs: set[Node] | None = None) -> list[str]:
    """The compartments that the form of the rates alone does not show to be safe."""
    signs = _non_negative(dynamics) if signs is None else signs
    nodes = reachable(flow.rate for flow in dynamics.network.flows)
    any_minimum = signs.issuperset(node for node in nodes if node.op == "min")
    vanishing = Vanishing(dynamics.system, any_minimum=any_minimum)
    falling = [
        compartment.name
        for flow in dynamics.network.flows
        for compartment, change in flow.reaction.changes().items()
        if not (change > 0 and flow.rate in signs)
        and not vanishing.holds(flow.reaction.rate, compartment)
    ]
    return list(dict.fromkeys(falling + _with_poles(dynamics, signs)))


@np.errstate(all="ignore")
def _non_negative(
    dynamics: VectorField, others: Sequence[Node] = (), reset: Sequence[int] | Integers = ()
) -> set[Node]:
    """The nodes that are non-negative in every non-negative state, at every time.

    The parameters in the slots `reset` may take any non-negative value besides their own.
    """
    roots = [*(flow.rate for flow in dynamics.network.flows), *others]
    nodes, varying = reachable(roots), set[Node]()
    for node in nodes:
        is_reset = node.op == "load" and np.isin(positions_of(node.data[1]), reset).any()
        if is_reset or node.depends & (STATE | TIME) or not varying.isdisjoint(node.args):
            varying.add(node)
    known = {node: True for node in nodes if node.op == "load" or node not in varying}
    constants = [node for node in known if not node.depends & STATE]
    evaluate, tables = Evaluator(constants), dynamics.layout.tables.values()
    for time in {dynamics.time, *(time for table in tables for time in table.times)}:
        # A value fixed at the start keeps it, whatever the tables do later.
        p = dynamics.p.copy()
        later = dynamics.start.values(time)[0]
        for name in dynamics.layout.tables:
            slots = dynamics.layout.blocks[name].slots
            p[slots] = later[slots]
        for node, value in zip(constants, evaluate({"p": p}), strict=True):
            known[node] &= bool(np.all(value >= 0))
    return non_negative(roots, known.get)


def _witness(dynamics: VectorField, entries: list[int], poles: list[int]) -> Claim | None:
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
            if entry in poles:
                # The quotient 0/0 hides a flow that runs on either side of zero.
                unit = np.arange(dynamics.size) == entry
                near = [row.data * dynamics.rates(x + a * unit)[row.indices] for a in AMOUNTS]
                flows = near[1] if persists(*(-each.sum() for each in near)) else flows
            if flows.sum() < -1e-9 * np.abs(flows).sum():
                reaction = dynamics.network.instance_name(int(row.indices[flows.argmin()]))
                reason = f"'{reaction}' does not vanish with {dynamics.names[entry]}"
                if row.data[flows.argmin()] > 0:
                    reason = f"'{reaction}' has a negative rate where {dynamics.names[entry]} is 0"
                return Claim(_STATEMENT, "fails", reason, reaction, dynamics.named(x))
    return None


def _unproven(
    form: SymbolicModel, entries: list[int], poles: list[int], caps: Sequence[Simplex] = ()
) -> list[str]:
    ranges = Ranges(form, caps)
    fixed = {s: value for s, value in form.values.items() if s not in form.spans}
    return [
        form.states[k].name
        for k in entries
        if (k in poles and _may_be_singular(form, form.field[k].xreplace(fixed), k))
        or not ranges.is_non_negative(
            at(form.field[k].xreplace(fixed), {form.states[k]: sympy.S.Zero})
        )
    ]


def _may_be_singular(form: SymbolicModel, formula: Formula, entry: int) -> bool:
    """Whether a divisor can reach zero as the entry empties, whatever the others hold."""
    x = form.states[entry]
    signs = {each: sympy.Dummy(nonnegative=True) for each in form.states} | {x: sympy.S.Zero}
    bases = [power.base for power in formula.atoms(sympy.Pow) if not power.exp.is_nonnegative]
    bases += [log.args[0] for log in formula.atoms(sympy.log)]
    return any(base.has(x) and base.xreplace(signs).is_zero is not False for base in bases)
