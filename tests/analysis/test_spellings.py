"""One random epidemic, spelled in many ways, has one R0, one solution and one jump process."""

import random
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from symepi import Model, analyze, simulate
from symepi.analysis.field import VectorField

SIZE = 1000


@dataclass
class Epidemic:
    """Flows (source, target, rate) in fractions of a constant population."""

    flows: list
    force: object
    parameters: dict
    initial: dict

    def field(self):
        right = dict.fromkeys(self.initial, 0)
        for source, target, rate in self.flows:
            for name, sign in ((source, -1), (target, 1)):
                if name:
                    right[name] += sign * rate
        return right

    def compiled(self, formulas):
        at_values = [sympy.S(formula).subs(self.parameters) for formula in formulas]
        return sympy.lambdify([sympy.symbols(list(self.initial))], at_values)

    def solution(self, times):
        slopes, start = self.compiled(self.field().values()), list(self.initial.values())
        return solve_ivp(lambda _, x: slopes(x), (0, times[-1]), start, t_eval=times, rtol=1e-10).y

    def r0(self):
        """By the definition, with the susceptibles that births and waning leave."""
        stages = [name for name in self.initial if name.startswith("X")]
        values = defaultdict(float, self.parameters)
        waning = values["w"] / values["mu"] if values["mu"] else 0
        state = dict.fromkeys(self.initial, 0) | {"S": 1 - values["v"] / (1 + waning)}
        new = [sum(r for s, t, r in self.flows if (s, t) == ("S", name)) for name in stages]
        f, whole = (
            np.array(
                sympy.Matrix(rows).jacobian(sympy.symbols(stages)).subs(state | self.parameters),
                dtype=float,
            )
            for rows in (new, [self.field()[name] for name in stages])
        )
        return np.abs(np.linalg.eigvals(f @ np.linalg.inv(f - whole))).max()


def epidemic(seed):
    chance, parameters = random.Random(seed), {}

    def rate(name, low=0.1, high=1.0):
        return sympy.Symbol(name), parameters.setdefault(name, round(chance.uniform(low, high), 3))

    def k(*args):
        return rate(*args)[0]

    names = [f"X{j}" for j in range(chance.randint(1, 3))]
    S, R, *stages = sympy.symbols(["S", "R", *names])
    spreading = [j for j in range(len(names) - 1) if chance.random() < 0.5] + [len(names) - 1]
    force = sum(k(f"b{j}", 1, 3) * stages[j] for j in spreading)
    weakening = chance.choice([1, 1, 1 - k("u", 0.1, 0.5), 1 - k("u", 0.1, 0.5) * stages[-1]])
    flows = [("S", "X0", force * weakening * S)]
    if len(names) > 1 and chance.random() < 0.4:
        infection = flows.pop()[2]
        flows += [("S", "X0", k("p", 0.2, 0.8) * infection), ("S", "X1", (1 - k("p")) * infection)]
    for j, (name, target) in enumerate(zip(names, [*names[1:], "R"], strict=True)):
        flows.append((name, target, k(f"g{j}") * stages[j]))
    if len(names) > 1 and chance.random() < 0.3:
        flows.append((names[-1], "X0", k("back") * stages[-1]))
    is_mortal = chance.random() < 0.6
    if not is_mortal or chance.random() < 0.5:
        flows.append(("R", "S", k("w") * R))
    if is_mortal:
        vaccinated, mu = chance.choice([0, k("v", 0.1, 0.5)]), k("mu", 0.02, 0.1)
        parameters["v"] *= vaccinated != 0
        flows += [
            (None, "S", mu * (1 - vaccinated)),
            *[(None, "R", mu * vaccinated)] * (vaccinated != 0),
        ]
        flows += [(x.name, None, mu * x) for x in (S, R, *stages)]
    initial = {"S": 0.9 - 0.01 * len(names), **dict.fromkeys(names, 0.01), "R": 0.1}
    return Epidemic(flows, force, parameters, initial)


def spelled(drawn, form, eliminated, counts, stratified, seed=0):
    """The keys of a Model. `form` is how the rates are written."""
    chance, size = random.Random(seed), sympy.Symbol("N") if counts else 1
    states = sympy.symbols(list(drawn.initial))
    scale = {x: x / size for x in states}
    rest, define = size - sum(states[1:]), {}
    flows = [(s, t, rate) for s, t, rate in drawn.flows if not eliminated or {s, t} - {"S", None}]
    if form == "defined":
        define["force"] = drawn.force.xreplace(scale)
        hidden = sympy.Symbol("force") / drawn.force
        flows = [(s, t, r * hidden if s == "S" and t else r) for s, t, r in flows]
    flows = [(s, t, size * r.xreplace(scale)) for s, t, r in flows]
    if eliminated and form == "defined":
        define["S"] = rest
    elif eliminated:
        flows = [(s, t, r.xreplace({states[0]: rest})) for s, t, r in flows]
    names = list(drawn.initial)[eliminated:]
    chance.shuffle(names)
    chance.shuffle(flows)

    def text(formula):
        """Two groups that mix evenly are each like the whole."""
        if not stratified:
            return str(formula)
        if formula is define.get("force"):
            return re.sub(r"\b(X\d)\b", r"sum(c, \1[c])/2", str(formula))
        return re.sub(r"\b(S|R|X\d)\b", r"\1[a]", str(formula))

    at = "[a]" * stratified
    keys = {
        "strata": {"group": 2} if stratified else {},
        "define": {name + at * (name == "S"): text(formula) for name, formula in define.items()},
        "parameters": drawn.parameters | {"N": SIZE},
        "initial": {
            name + "[group]" * stratified: drawn.initial[name] * (SIZE if counts else 1)
            for name in names
        },
    }
    if form == "reactions":
        sides = [[x + at if x in names else "" for x in flow[:2]] for flow in flows]
        lines = [f"{s} -> {t} : {text(f[2])}" for (s, t), f in zip(sides, flows, strict=True)]
        return keys | {"reactions": {f"r{j}": line for j, line in enumerate(lines)}}
    right = {}
    for name in names:
        terms = [rate * ((t == name) - (s == name)) for s, t, rate in flows if name in (s, t)]
        whole = sympy.Add(*terms)
        if form == "expanded":
            whole = sympy.expand(whole)
        elif form == "collected":
            whole = sympy.collect(whole, sympy.Symbol(name))
        right[name + at] = text(whole)
    return keys | {"equations": right}


FORMS = ("reactions", "factored", "expanded", "collected", "defined")


def spellings(seed):
    chance = random.Random(seed)
    for form in FORMS:
        for eliminated in (False, True):
            yield form, eliminated, chance.random() < 0.5, chance.random() < 0.3


def seeds(quick, every):
    return [pytest.param(k, marks=[pytest.mark.exhaustive] * (k >= quick)) for k in range(every)]


def jumps(names, changes, rates):
    """The rate of each jump, by its changes of these compartments."""
    found = defaultdict(float)
    for change, rate in zip(changes, rates, strict=True):
        if key := frozenset((name, n) for name, n in change.items() if n and name in names):
            found[key] += rate
    return {key: rate for key, rate in found.items() if rate}


@pytest.mark.parametrize("seed", seeds(6, 40))
def test_r0_the_slopes_and_the_jumps_agree(seed):
    drawn = epidemic(seed)
    x = np.random.default_rng(seed).dirichlet(np.ones(len(drawn.initial)))
    state, r0 = dict(zip(drawn.initial, x, strict=True)), drawn.r0()
    rates = drawn.compiled([flow[2] for flow in drawn.flows])(x)
    slopes = dict(zip(state, drawn.compiled(drawn.field().values())(x), strict=True))
    for spelling in spellings(seed):
        model = Model(**spelled(drawn, *spelling, seed))
        assert analyze(model).r0_value == pytest.approx(r0, rel=1e-9), spelling
        assert {*analyze(model).infected} == {name for name in state if "X" in name}, spelling
        field, size = VectorField(model), SIZE if spelling[2] else 1
        names = [name.removesuffix("[0]") for name in field.names]
        there = size * np.array([state[name.partition("[")[0]] for name in names])
        expected = [slopes[name.partition("[")[0]] for name in names]
        assert field.field(there) / size == pytest.approx(expected, abs=1e-12), spelling
        # Multiplied out, a product of two differences does not show which way its terms run.
        if spelling[0] != "expanded" or not any(flow[2].count(sympy.Add) for flow in drawn.flows):
            changes = [dict(zip(names, c, strict=True)) for c in field.changes.T.toarray()]
            own = jumps(state, changes, field.rates(there) / size)
            meant = jumps(names, [{s: -1, t: 1} for s, t, _ in drawn.flows], rates)
            assert own == pytest.approx(meant), spelling


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_the_equilibria_agree(seed):
    drawn = epidemic(seed)
    end = dict(zip(drawn.initial, drawn.solution([5000])[:, -1], strict=True))
    for form, eliminated, counts, _ in spellings(seed):
        model = Model(**spelled(drawn, form, eliminated, counts, False, seed))
        (stable,) = [each for each in analyze(model).equilibria if each.stable]
        expected = {name: end[name] * (SIZE if counts else 1) for name in model.compartments}
        assert stable.state == pytest.approx(expected, rel=1e-4, abs=1e-3)
        assert stable.endemic == (drawn.r0() > 1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["dop853", "mprk43"])
def test_the_solutions_agree(method):
    drawn, times = epidemic(0), [5, 30]
    expected = dict(zip(drawn.initial, drawn.solution(times), strict=True))
    for form, eliminated, counts, stratified in list(spellings(0))[3::2]:
        model = Model(**spelled(drawn, form, eliminated, counts, stratified))
        found = simulate(model, times, method=method)["R"].values.reshape(2, -1)[:, 0]
        assert found / (SIZE if counts else 1) == pytest.approx(expected["R"], rel=1e-4)
