"""Global stability of the endemic equilibrium."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import sympy

from symepi.analysis.algebra.ranges import Simplex
from symepi.analysis.algebra.rational import Field, length
from symepi.analysis.algebra.symbolic import Formula, SymbolicFlow, SymbolicModel, Values, at
from symepi.analysis.claims import Claim, Unavailable
from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.search import Equilibrium, equilibria
from symepi.analysis.invariants.laws import law_weights, restriction
from symepi.analysis.invariants.positivity import capacities
from symepi.analysis.invariants.region import simplices
from symepi.analysis.stability import lyapunov
from symepi.analysis.stability.certificates import (
    Cooperative,
    Dulac,
    Lyapunov,
    Problem,
    Rejected,
)
from symepi.analysis.stability.charts import Names, chart_of, core_of, variants
from symepi.analysis.stability.check_lyapunov import check_lyapunov
from symepi.analysis.stability.check_plane import check_cooperative, check_dulac
from symepi.analysis.stability.existence import exists_above_threshold
from symepi.analysis.stability.frame import Frame
from symepi.analysis.stability.written import function_of
from symepi.errors import listing

_STATEMENT = "The endemic equilibrium attracts every positive solution"
_MOST_PROVISOS = 4
# A search takes about a second among 15 compartments, and four among 30.
_SQUARED_SIZE_A_SECOND = 225
Certificate = Lyapunov | Dulac | Cooperative
Scope = Literal["all parameters", "present values"]


@dataclass(frozen=True)
class EndemicStability(Claim):
    """In `lyapunov`, S_star is S at the equilibrium; `stars` has the present numbers of these."""

    lyapunov: Formula | None = None
    stars: Mapping[str, float] = field(default_factory=dict)
    scope: Scope | None = None


@dataclass(frozen=True)
class Setting:
    """What the search starts from. The `pinned` parameters are held at their values."""

    form: SymbolicModel
    state: Sequence[float]
    disease_free: Sequence[float]
    infected: Sequence[int]
    counters: Sequence[int]
    caps: Sequence[Simplex]
    sums: Sequence[Values]
    is_pinned: bool


@dataclass(frozen=True)
class Proof:
    problem: Problem
    certificate: Certificate
    frame: Frame
    pinned: Values


def endemic_stability(study: AnalysisContext) -> EndemicStability:
    if study.system.events or study.follows_time:
        return EndemicStability(_STATEMENT, "undecided", "the model changes with time")
    _ = study.structure
    found, complete = study.get(equilibria)
    endemic = [each for each in found if each.endemic]
    if not endemic:
        if complete:
            return EndemicStability(_STATEMENT, "fails", "there is no endemic equilibrium")
        return EndemicStability(_STATEMENT, "undecided", "no endemic equilibrium was found")
    counters = study.get(restriction, True).counters

    def is_positive(each: Equilibrium) -> bool:
        return all(x > 0 for k, x in enumerate(each.state.values()) if k not in counters)

    chosen = max(endemic, key=lambda each: (each.stable is not False, is_positive(each)))
    if chosen.stable is False:
        return EndemicStability(_STATEMENT, "fails", "it is unstable", point=chosen.state)
    for other in found:
        if other is not chosen and (other.stable or is_positive(other)):
            reason = f"there is another {'stable' if other.stable else 'positive'} equilibrium"
            return EndemicStability(_STATEMENT, "fails", reason, point=other.state)
    if chosen.dimension:
        reason = "there is a continuum of equilibria"
        return EndemicStability(_STATEMENT, "fails" if complete else "undecided", reason)
    if not is_positive(chosen):
        reason = "some compartments are empty at it, and the proofs need a positive one"
        return EndemicStability(_STATEMENT, "undecided", reason)
    if study.dynamics.size**2 > _SQUARED_SIZE_A_SECOND * max(study.budget, 1):
        reason = f"a search among {study.dynamics.size} compartments needs a larger budget"
        return EndemicStability(_STATEMENT, "undecided", reason)
    try:
        return study.derive(_claim, setting_of(study, chosen))
    except Unavailable as error:
        return EndemicStability(_STATEMENT, "undecided", error.cause)


def setting_of(study: AnalysisContext, equilibrium: Equilibrium) -> Setting:
    form, dynamics = study.form, study.dynamics
    laws = study.get(law_weights, True)
    sums: list[Values] = [
        {form.states[k]: sympy.Rational(w) for k, w in law.items()} for law in laws
    ]
    sums += [each.weights for each in optional(lambda: study.get(simplices, False)) or ()]
    generation = optional(lambda: study.generation)
    return Setting(
        form,
        list(equilibrium.state.values()),
        (generation.disease_free.x if generation else dynamics.x0).tolist(),
        np.flatnonzero(dynamics.entries(study.structure.infected)).tolist(),
        study.get(restriction, True).counters,
        study.get(capacities),
        sums,
        len(laws) > len(study.get(law_weights, False)),
    )


def _problem(setting: Setting) -> tuple[Problem, Values]:
    """Parameters stay symbols where they are positive, and the equations rational in them."""
    form = setting.form
    kept = [k for k in range(len(form.states)) if k not in setting.counters]
    whole = form.field_of(form.frozen_rates)
    right = [whole[k] for k in kept]
    powers = set().union(*(p.exp.free_symbols for f in right for p in f.atoms(sympy.Pow)))
    used = set().union(*(f.free_symbols for f in right))
    pinned = {
        s: x
        for s, x in form.values.items()
        if s in used and (x <= 0 or s in powers or setting.is_pinned)
    }
    right = [at(f, pinned) for f in right]
    values = {s: x for s, x in form.values.items() if s in used and s not in pinned}
    names = Names([*form.states, *form.values])
    # A constant such as exp(-mu*tau) is one more parameter.
    for constant in (each for each in Field(right).variables if not each.is_Symbol):
        value = constant.xreplace(form.values).evalf(40)
        if not (value.is_Float and value > 0):
            raise Unavailable("the rates are not rational functions")
        symbol = names.new("constant")
        right = [f.xreplace({constant: symbol}) for f in right]
        values[symbol], pinned[symbol] = sympy.Rational(value), constant
    start = {form.states[k]: form.initial[k].xreplace(form.values) for k in kept}
    return Problem(dict(zip(start, right, strict=True)), values, start), pinned


def _certificates(setting: Setting, problem: Problem, pinned: Values) -> Iterator[Certificate]:
    form, states = setting.form, problem.equations.keys()
    state = {x: v for x, v in zip(form.states, setting.state, strict=True) if x in states}
    caps = [
        replace(cap, limit=cap.limit.xreplace(pinned))
        for cap in setting.caps
        if cap.weights.keys() <= states and all(w.is_Rational for w in cap.weights.values())
    ]
    sums = [{x: w for x, w in each.items() if x in states} for each in setting.sums]
    divisors = {p.base for f in problem.equations.values() for p in f.atoms(sympy.Pow) if p.exp < 0}
    sums += [dict(each.as_coefficients_dict()) for each in sorted(divisors, key=str)]
    sums = [s for s in sums if s and all(x in states and w.is_positive for x, w in s.items())]
    chart = chart_of(problem, Names([*form.states, *form.values]), state, caps, sums)
    infected = [form.states[k] for k in setting.infected if form.states[k] in states]
    formulas = list(dict.fromkeys(sympy.Add(*(w * x for x, w in s.items())) for s in sums))
    frames = []
    for variant in variants(chart, dict(zip(form.states, setting.disease_free, strict=True))):
        frame = Frame(problem, variant)
        frames.append((frame, core := core_of(frame, infected)))
        yield from lyapunov.candidates(frame, core, infected, formulas)
    for frame, core in frames:
        yield Cooperative(frame.chart, tuple(core))
        for x, y in itertools.permutations(core, 2) if len(core) == 2 else ():
            bottoms = (frame.field.expanded(frame.equations[each].bottom) for each in core)
            for top in dict.fromkeys([sympy.S.One, *bottoms]) if y in infected else ():
                for bottom in (y, x * y, x, 1):
                    yield Dulac(frame.chart, y, x, top / bottom)


def check(problem: Problem, certificate: Certificate) -> Frame:
    if isinstance(certificate, Lyapunov):
        return check_lyapunov(problem, certificate)
    if isinstance(certificate, Dulac):
        return check_dulac(problem, certificate)
    return check_cooperative(problem, certificate)


def prove(setting: Setting) -> Proof | None:
    """The first proof for all parameters, or else the first for the present values."""
    problem, pinned = _problem(setting)
    best = None
    for certificate in _certificates(setting, problem, pinned):
        if best and isinstance(certificate, Dulac):
            continue
        try:
            proof = Proof(problem, certificate, check(problem, certificate), pinned)
        except (Rejected, ZeroDivisionError):
            continue
        if setting.is_pinned or _provisos(proof.frame) is not None:
            return proof
        best = best or proof
    return best


def _provisos(frame: Frame) -> list[Formula] | None:
    """The few short conditions on the parameters that a proof needs; None if there are others."""
    found = list(dict.fromkeys(map(frame.field.expanded, frame.assumed)))
    is_plain = all(
        each != 0 and each.free_symbols <= set(frame.problem.values) and length(each) <= 6
        for each in found
    )
    return found if is_plain and len(found) <= _MOST_PROVISOS else None


def _with_rests(setting: Setting) -> tuple[Setting, Values]:
    """Where a total N has an equation and the rates read N - I - R, that takes the place of N."""
    form, names = setting.form, Names([*setting.form.states, *setting.form.values])
    meanings: dict[sympy.Symbol, Formula] = {}
    nodes = {node for flow in form.flows for node in flow.rate.atoms(sympy.Add)}
    for node in sorted(nodes, key=sympy.default_sort_key, reverse=True):
        weights = node.as_coefficients_dict()
        totals = [x for x, weight in weights.items() if weight != -1]
        if not weights.keys() <= set(form.states) or [weights[x] for x in totals] != [1]:
            continue
        place, rest = form.states.index(totals[0]), names.new("rest")
        where = {form.states.index(x): weight for x, weight in weights.items()}
        if place in setting.infected or sum(w * setting.state[k] for k, w in where.items()) <= 0:
            continue

        def moved(x: Sequence[Any], place: int = place, where: Any = where) -> list[Any]:
            return [*x[:place], sum(w * x[k] for k, w in where.items()), *x[place + 1 :]]

        whole = {totals[0]: rest + totals[0] - node}
        flows = []
        for flow in form.flows:
            changes = moved([flow.changes.get(k, 0) for k in range(len(form.states))])
            flows.append(
                SymbolicFlow(flow.name, flow.rate.xreplace(whole), dict(enumerate(changes)))
            )
        states = (*form.states[:place], rest, *form.states[place + 1 :])
        form = replace(form, states=states, flows=tuple(flows), initial=tuple(moved(form.initial)))
        setting = replace(
            setting,
            form=form,
            state=[*map(float, moved(setting.state))],
            disease_free=[*map(float, moved(setting.disease_free))],
            sums=[whole[totals[0]].as_coefficients_dict(), *setting.sums],
        )
        meanings[rest] = node
    return setting, meanings


def _claim(setting: Setting) -> EndemicStability:
    named = dict(zip(setting.form.states, setting.state, strict=True))
    setting, meanings = _with_rests(setting)
    proof = prove(setting)
    if proof is None:
        return EndemicStability(_STATEMENT, "undecided", "no proof was found")
    certificate, frame, function = proof.certificate, proof.frame, None
    if isinstance(certificate, Lyapunov):
        how = "by a Lyapunov function and LaSalle's principle"
        function = function_of(proof.problem, certificate).xreplace(proof.pinned)
    elif isinstance(certificate, Dulac):
        how = f"by Dulac's criterion with the factor {certificate.factor}, and Poincaré-Bendixson"
    else:
        how = "since the equations are cooperative and sublinear"
    scope: Scope = "present values"
    reach = "at the present values"
    if not setting.is_pinned and _provisos(frame) is not None:
        infected = [setting.form.states[k] for k in setting.infected]
        doubting = Frame(proof.problem, certificate.chart, in_doubt=True)
        doubting.assumed += frame.assumed
        exists = exists_above_threshold(doubting, infected) and _provisos(doubting) is not None
        frame = doubting if exists else frame
        scope = "all parameters"
        reach = f"for all positive parameters {'with R0 > 1' if exists else 'at which it exists'}"
        given = [f"{each} > 0" for each in _provisos(frame) or ()]
        given += [f"{symbol} = {value}" for symbol, value in proof.pinned.items()]
        reach += f", given {listing(given, 8)}" if given else ""
    chart = certificate.chart
    room = [f"{t.formula - t.rest} < {t.limit}" for t in chart.totals if t.rest is not None]
    if room := room + [f"{rest} > 0" for rest in meanings.values()]:
        reach += f"; where {listing(room)}"
    if setting.counters:
        reach += f"; {listing(setting.form.states[k] for k in setting.counters)} only counts"
    names = Names([*named, *setting.form.values, *chart.stars.values()])
    marked = {x: chart.stars.get(x) or names.new(x.name, "_star") for x in named}
    if function is not None:
        function = function.xreplace(
            {**meanings, **{chart.stars[y]: x.xreplace(marked) for y, x in meanings.items()}}
        )
    stars = {marked[x].name: value for x, value in named.items()}
    for total in chart.totals:
        if function is not None and function.has(star := chart.stars[total.symbol]):
            stars[star.name] = float(total.formula.xreplace(chart.guess))
    return EndemicStability(
        _STATEMENT, "holds", f"{how}, {reach}", lyapunov=function, stars=stars, scope=scope
    )
