"""Proofs of global stability: what is proven, what never is, and what the checkers reject."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from analysis.theorem_models import PROVEN, literature, seir, typed
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import integrate

import symepi
from symepi.analysis.api import study_of
from symepi.analysis.context import optional
from symepi.analysis.invariants.region import simplices
from symepi.analysis.stability import endemic
from symepi.analysis.stability.certificates import Cooperative, Dulac, Rejected
from symepi.analysis.stability.check_extinction import check_extinction
from symepi.analysis.stability.extinction import find_extinction
from symepi.analysis.text import text_of

CALM = {"beta1": 0.00055, "beta2": 0.0002, "b1": 0.05, "b2": 0.03}
FOR_PRESENT_VALUES = {"seir, births that match", "sis with deaths", "seis"}
SLOW = {
    "dengue",
    "four groups",
    "sis in groups",
    "hyperinfectious",
    "seis",
    "svir",
    "media_sis",
    "sis",
}


def analyze(model, values=None):
    return symepi.analyze(model, values, budget=20)


def field_of(analysis):
    """From the printed equations, with none of the proof's machinery."""
    values = study_of(analysis).form.values
    states = [sympy.Symbol(name) for name in analysis.equations]
    right = [f.xreplace(values) for f in analysis.equations.values()]
    return states, right, values


def limit_of(analysis, start, end=1e7):
    states, right, _ = field_of(analysis)
    field = sympy.lambdify([states], right, dummify=True)
    options = {"rtol": 1e-8, "atol": 1e-16}
    return integrate.solve_ivp(lambda t, x: field(x), (0, end), start, "LSODA", **options).y[:, -1]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.exhaustive] * (n in SLOW)) for n in PROVEN]
)
def test_a_proven_function_never_rises(name):
    analysis = analyze(PROVEN[name]())
    claim = analysis.endemic_stability
    assert claim, claim.reason
    assert (claim.scope == "present values") == (name in FOR_PRESENT_VALUES)
    if name == "sis with deaths":
        assert claim.lyapunov is None and "Dulac" in claim.reason
        return
    states, right, values = field_of(analysis)
    stars = {sympy.Symbol(name): value for name, value in claim.stars.items()}
    function = claim.lyapunov.xreplace(values).xreplace(stars)
    terms = [function.diff(x) * f for x, f in zip(states, right, strict=True)]
    evaluate = sympy.lambdify([states], [function, *terms], dummify=True)
    centre = np.array(
        [claim.stars[x.name.replace("[", "_star[") + "_star" * ("[" not in x.name)] for x in states]
    )
    # The function is that of the states whose totals have settled.
    totals = endemic.prove(endemic._with_rests(setting_of(analysis))[0]).certificate.chart.totals
    chance, count = np.random.default_rng(1), 0
    for x in centre * np.exp(chance.normal(0, 1, (300, len(centre))) * chance.random((300, 1))):
        is_inside = True
        for total in totals:
            members = [k for k, y in enumerate(states) if y in total.weights]
            if total.rest is None:
                x[members] *= centre[members].sum() / x[members].sum()
            else:
                is_inside &= x[members].sum() < total.limit.xreplace(values)
        if is_inside:
            height, *parts = evaluate(x)
            assert height > -1e-9 * centre.max() and sum(parts) <= 1e-9 * np.abs(parts).sum()
            count += 1
    assert count > 50


def setting_of(analysis):
    return endemic.setting_of(study_of(analysis), analysis.equilibria[-1])


def test_the_function_of_seir_is_korobeinikovs():
    analysis = analyze(seir("beta*S*I", "Lambda", Lambda=10, beta=0.001))
    claim = analysis.endemic_stability
    names = {name: sympy.Symbol(name) for name in [*"SEI", *claim.stars, "beta", "sigma"]}
    s, e, i = (f"({x} - {x}_star - {x}_star*log({x}/{x}_star))" for x in "SEI")
    expected = sympy.sympify(f"{s} + {e} + beta*S_star*I_star/(sigma*E_star)*{i}", names)
    assert sympy.expand(claim.lyapunov - expected) == 0
    assert "all positive parameters with R0 > 1" in claim.reason
    assert "  V = " in text_of(analysis.to_dict())


@pytest.mark.parametrize("name", ["sirs_erlang", "liu_levin_iwasa", "tb_reinfection", "zhang_liu"])
def test_cycles_and_bistability_are_never_claimed(name):
    analysis = analyze(literature(name))
    assert analysis.endemic_stability.verdict == "fails"
    # Nor does the checker need that verdict's protection.
    for each in (each for each in analysis.equilibria if each.endemic):
        assert endemic.prove(endemic.setting_of(study_of(analysis), each)) is None


def test_what_is_out_of_reach_says_why():
    for model, verdict, reason in (
        (seir(beta=0.05), "fails", "no endemic equilibrium"),
        (seir(beta="0.5 + 0.1*sin(t)"), "undecided", "changes with time"),
        (seir("beta*exp(-I/100)*S*I/N"), "undecided", "not rational"),
    ):
        claim = analyze(model).endemic_stability
        assert claim.verdict == verdict and reason in claim.reason


def corruptions(certificate):
    (part,), chart = certificate.parts, certificate.chart

    def with_part(**changes):
        return replace(certificate, parts=(replace(part, **changes),))

    for kind in ("terms", "ratios", "squares"):
        items = getattr(part, kind)
        for k, item in enumerate(items):
            yield with_part(**{kind: items[:k] + items[k + 1 :]})
            for factor in (-1, 1 + sympy.Rational(1, 10**30)):
                wrong = (
                    replace(item, weight=item.weight * factor)
                    if kind == "terms"
                    else (item[0] * factor, *item[1:])
                )
                yield with_part(**{kind: (*items[:k], wrong, *items[k + 1 :])})
    for y, equation in chart.equations.items():
        yield replace(
            certificate, chart=replace(chart, equations={**chart.equations, y: equation - y})
        )
    yield replace(certificate, chart=replace(chart, guess={y: -x for y, x in chart.guess.items()}))
    yield replace(certificate, parts=())


@pytest.mark.parametrize("name", ["nowak_may", "xiao_ruan", "ross_macdonald", "codeco"])
def test_a_corrupted_certificate_is_rejected(name):
    proof = endemic.prove(setting_of(analyze(PROVEN[name]())))
    endemic.check(proof.problem, proof.certificate)
    for wrong in corruptions(proof.certificate):
        with pytest.raises(Rejected):
            endemic.check(proof.problem, wrong)


def test_a_constant_of_motion_fails_lasalles_step():
    # Lotka and Volterra's function has V' = 0 everywhere, and every solution is a cycle.
    model = typed(
        {"S": "a*S - b*S*I", "I": "b*S*I - c*I"}, {"a": 1, "b": 2, "c": 3}, {"S": 1, "I": 1}
    )
    analysis = analyze(model)
    assert not analysis.endemic_stability
    setting = setting_of(analysis)
    problem, pinned = endemic._problem(setting)
    with pytest.raises(Rejected, match="LaSalle"):
        endemic.check(problem, next(endemic._certificates(setting, problem, pinned)))


def test_the_plane_and_monotonicity():
    proof = endemic.prove(setting_of(analyze(literature("ross_macdonald"))))
    (x, y), chart = sympy.symbols("x y"), proof.certificate.chart
    assert not endemic.check(proof.problem, Cooperative(chart, (x, y))).assumed
    proof = endemic.prove(setting_of(analyze(literature("sirs_reduced"))))
    (i, r), chart = sympy.symbols("I R"), proof.certificate.chart
    endemic.check(proof.problem, Dulac(chart, i, r, 1 / i))
    for wrong in (Cooperative(chart, (i, r)), Dulac(chart, i, r, i), Dulac(chart, r, i, 1 / i)):
        with pytest.raises(Rejected):
            endemic.check(proof.problem, wrong)


EXTRAS = [
    {"S": "{k}*R", "R": "-{k}*R"},
    {"S": "{k}*I", "I": "-{k}*I"},
    {"I": "{k}*R", "R": "-{k}*R"},
    {"I": "-{k}*I"},
    {"S": "-{k}*S", "R": "{k}*S"},
    {"R": "-5*{k}*R*I", "I": "5*{k}*R*I"},
    {"I": "-{k}*I/(1 + 30*I)", "R": "{k}*I/(1 + 30*I)"},
]
RATES = st.sampled_from([0.03, 0.2, 0.7, 3.0])


@settings(max_examples=15, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.sampled_from(["S*I", "S*I/(1 + 3*I)", "S*I*(1 + 9*I)", "S*I/(1 + 9*I**2)"]),
    st.booleans(),
    st.lists(st.tuples(st.sampled_from(EXTRAS), RATES), max_size=2),
    st.sampled_from([0.3, 1, 3, 10]),
)
def test_no_solution_contradicts_a_proof(force, is_latent, extras, beta):
    equations = {"S": f"mu - beta*{force} - mu*S", "I": "-(g + mu)*I", "R": "g*I - mu*R"}
    equations["I"] += " + s*E" if is_latent else f" + beta*{force}"
    equations |= {"E": f"beta*{force} - (s + mu)*E"} if is_latent else {}
    values = {"beta": beta, "mu": 0.1, "g": 0.45} | ({"s": 0.6} if is_latent else {})
    for k, (terms, rate) in enumerate(extras):
        values[f"k{k}"] = rate
        equations |= {
            x: f"{equations[x]} + ({term.format(k=f'k{k}')})" for x, term in terms.items()
        }
    analysis = analyze(typed(equations, values, {"S": 0.9, "I": 0.1}))
    is_endemic = bool(analysis.endemic_stability)
    clears = optional(lambda: analysis.global_stability)
    assert not (is_endemic and clears is not None and clears.dies_out)
    if is_endemic or clears:
        expected = list(analysis.equilibria[-is_endemic].state.values())
        for start in np.random.default_rng(0).dirichlet([0.3] * len(equations), 3) + 1e-9:
            assert limit_of(analysis, start * (3 if is_endemic else 0.99), 1e4) == pytest.approx(
                expected, abs=1e-5
            )
    if is_endemic and "R0 > 1" in analysis.endemic_stability.reason:
        other = analyze(
            analysis.model, {name: 0.05 + k for k, name in enumerate(values)} | {"beta": 900}
        )
        if other.r0_value > 1 and "given" not in analysis.endemic_stability.reason:
            assert [each.stable for each in other.equilibria if each.endemic] == [True]


def co_infection(beta):
    return typed(
        {
            "S": "mu - b1*(I1 + J)*S - b2*(I2 + J)*S - mu*S + g*(I1 + I2)",
            "I1": "b1*(I1 + J)*S - b2*(I2 + J)*I1 - (mu + g)*I1 + g*J",
            "I2": "b2*(I2 + J)*S - b1*(I1 + J)*I2 - (mu + g)*I2 + g*J",
            "J": "b2*(I2 + J)*I1 + b1*(I1 + J)*I2 - (mu + 2*g)*J",
        },
        {"mu": 0.02, "g": 0.2, "b1": beta, "b2": 0.21},
        {"S": 0.9, "I1": 0.05, "I2": 0.05},
    )


def test_patches_and_co_infections_die_out():
    assert analyze(literature("two_patch"), CALM).global_stability.dies_out
    assert analyze(literature("two_patch"), CALM).global_stability
    assert not analyze(literature("two_patch")).global_stability.dies_out
    assert analyze(co_infection(0.215)).global_stability
    assert not analyze(co_infection(0.225)).global_stability.dies_out


def test_a_corrupted_proof_of_extinction_is_rejected():
    def parts(values):
        study = study_of(analyze(literature("two_patch"), values))
        return study.form, study.get(simplices, False), sympy.symbols("I1 I2")

    proof = find_extinction(*parts(CALM), sympy.symbols("S1 S2"))
    check_extinction(*parts(CALM), proof)
    (bounds,), (stage,) = proof.bounds, proof.stages
    for wrong in (
        replace(proof, bounds=()),
        replace(proof, stages=()),
        replace(proof, bounds=(replace(bounds, limits=tuple(x * 0.999 for x in bounds.limits)),)),
        replace(proof, stages=(replace(stage, rates=dict.fromkeys(stage.rates, -sympy.S.One)),)),
    ):
        with pytest.raises(Rejected):
            check_extinction(*parts(CALM), wrong)
    with pytest.raises(Rejected):
        check_extinction(*parts(CALM | {"beta1": 0.001}), proof)
