"""Dense strata as axes, against the unrolled model and against sympy."""

import itertools
import tracemalloc

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from stratified import built, random_keys

import symepi
from symepi.analysis.algebra.symbolic import form_of
from symepi.ir.evaluate import Evaluator, positions_of
from symepi.ir.graph import STATE, inputs_of, reachable
from symepi.model.linearize import rate_jacobian, rates_at, stoichiometric_matrix
from symepi.model.metzler import split
from symepi.model.model import network_of, start_of
from symepi.model.switches import SwitchedRates
from symepi.stochastic.propensity_derivatives import Forecast

SEEDS = st.integers(0, 10**6)


def slope(model, for_slopes=False):
    network = network_of(model, for_slopes=for_slopes)
    return stoichiometric_matrix(network) @ rates_at(network, *start_of(model).values())


@settings(max_examples=60)
@given(SEEDS)
def test_the_optimised_graph_has_the_slopes_of_the_unrolled_one(seed):
    keys = random_keys(seed, largest=3)
    expected, looped = slope(built(keys, unrolled=True)), built(keys, unrolled=False)
    for for_slopes in (False, True):
        np.testing.assert_allclose(slope(looped, for_slopes), expected, rtol=1e-11, atol=1e-11)


@settings(max_examples=8)
@given(SEEDS)
def test_the_jacobian_the_splitting_and_the_rates_slopes_are_sympys(seed):
    model = built(random_keys(seed, largest=2), unrolled=False)
    p, x = start_of(model).values()
    form = form_of(model, 0.0)
    rates = sympy.Matrix(form.numeric_rates)
    state = dict(zip(form.states, x.tolist(), strict=True))
    changes = np.array([[float(f.changes.get(k, 0)) for f in form.flows] for k in range(len(x))])
    slopes = np.array(rates.jacobian(form.states).xreplace(state), dtype=float)
    field = changes @ np.array(rates.xreplace(state), dtype=float).ravel()
    for for_slopes in (True, False):
        network = network_of(model, for_slopes=for_slopes)
        own = stoichiometric_matrix(network)
        jacobian = (own @ rate_jacobian(network, p, x)).toarray()
        np.testing.assert_allclose(jacobian, changes @ slopes, rtol=1e-10, atol=1e-12)

    def at_start(nodes, domains):
        values = Evaluator(nodes)({"p": p, "x": x, "drift": field})
        return [np.broadcast_to(v, domain.size) for v, domain in zip(values, domains, strict=True)]

    flows = network.flows
    drifts = Forecast(SwitchedRates(network)).slopes([flow.rate for flow in flows])
    found = own @ np.concatenate(at_start(drifts, [flow.domain for flow in flows]))
    np.testing.assert_allclose(found, changes @ slopes @ field, rtol=1e-9, atol=1e-9)

    parts, total = split(network).parts, np.zeros(len(x))
    per_head = at_start([part.rate for part in parts], [part.flow.domain for part in parts])
    for part, rate in zip(parts, per_head, strict=True):
        assert (rate >= 0).all()
        taken = () if part.source is None else ((part.source, -part.taken),)
        moved = rate if part.source is None else rate * x[positions_of(part.source)]
        for slot, amount in (*part.given, *taken):
            np.add.at(total, np.broadcast_to(positions_of(slot), len(moved)), float(amount) * moved)
    np.testing.assert_allclose(total, field, rtol=1e-10, atol=1e-10)


def by_numpy(model, times):
    network, start = network_of(model), start_of(model)
    changes, x = stoichiometric_matrix(network), start.values()[1]
    for span in itertools.pairwise(times):
        p = start.values(span[0])[0]
        found = solve_ivp(
            lambda t, y, p=p: changes @ rates_at(network, p, y, t), span, x, "DOP853", rtol=1e-9
        )
        x = found.y[:, -1]
    return x


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(2, 24))]
)
def test_kernels_agree_with_numpy_and_alike_along_strata_and_across_runs(seed, monkeypatch):
    model = built(random_keys(seed, largest=9), unrolled=False)
    outputs, times = [*model.compartments, "total", "force"], [0.3, 1, 1.5]
    monkeypatch.setattr("symepi.ode.method.is_quicker_along_strata", lambda dynamics: False)
    simulator = symepi.Simulator(model, "tsit5", outputs, rtol=1e-9)
    alone, expected = simulator(times), by_numpy(model, [0, 1, 1.5])
    np.testing.assert_allclose(alone[0, -1, : len(expected)], expected, rtol=1e-5, atol=1e-5)
    rows = np.outer([1.1, 0.9, 1.2, 0.8, 1], simulator.parameters)
    np.testing.assert_array_equal(simulator(times, rows)[-1], alone[0])
    if seed % 2:
        monkeypatch.setattr("symepi.ode.method.is_quicker_along_strata", lambda dynamics: True)
        fitted = symepi.Simulator(model, "tsit5", outputs, rtol=1e-9)
        np.testing.assert_array_equal(fitted(times, np.tile(rows, (20, 1)))[-1], alone[0])


def ages_by_patches(force, ages=5, patches=30, **values):
    numbers = np.random.default_rng(0)
    parameters = {
        "C[age,age]": numbers.uniform(0, 1, (ages, ages)),
        "M[patch,patch]": numbers.uniform(0, 1, (patches, patches)),
        "N[age,patch]": numbers.uniform(50, 100, (ages, patches)),
    }
    return symepi.Model(
        strata={"age": ages, "patch": patches},
        reactions={
            "infection": "S[a,p] -> I[a,p] : 0.01*S[a,p]*force[a,p]",
            "recovery": "I[a,p] -> : I[a,p]/5",
        },
        define={"force[a,p]": force},
        parameters=parameters | values,
        initial={"S[age,patch]": "0.99*N", "I[age,patch]": "0.01*N"},
    )


SPELLINGS = [
    "sum(q, sum(b, M[p,q]*C[a,b]*I[b,q]/N[b,q]))",
    "sum(b, sum(q, C[a,b]/N[b,q]*I[b,q]*M[p,q]))",
    "sum(b, C[a,b]*sum(q, M[p,q]*I[b,q]/N[b,q]))",
    "sum(q, sum(b, (M[p,q]*C[a,b]*I[b,q] + C[a,b]*I[b,q]*M[p,q])/(2*N[b,q])))",
    "sum(q, sum(b, M[p,q]*(C[a,b]*I[b,q]/N[b,q] if b >= 0 else 0)))",
    "N[a,p]*sum(q, sum(b, M[p,q]*C[a,b]*I[b,q]/(N[b,q]*N[a,p])))",
    "sum(q, sum(b, (M[p,q]*C[a,b]*I[b,q]/N[b,q])**2/(0.01*M[p,q]*C[a,b])))",
]


@pytest.mark.parametrize("force", SPELLINGS)
def test_a_double_sum_never_spans_all_four_letters(force):
    model = ages_by_patches(force)
    p, x = start_of(model).values()
    network = network_of(model, ["force"], for_slopes=True)
    nodes = reachable([flow.rate for flow in network.flows])
    assert max(node.domain.size for node in nodes) == 5 * 30 * 30
    formed = reachable([flow.rate for flow in network.flows], inputs=inputs_of)
    assert max(node.domain.size for node in formed if node.depends & STATE) == 5 * 30
    c, m, _ = np.split(p[: 25 + 900 + 150], [25, 925])
    (found,) = Evaluator([network.observed[0].node])({"p": p, "x": x})
    expected = c.reshape(5, 5) @ np.full((5, 30), 0.01) @ m.reshape(30, 30).T
    np.testing.assert_allclose(found, expected.ravel(), rtol=1e-12)


def test_an_empty_group_infects_no_one():
    people, contacts = np.full((5, 30), 80.0), np.ones((5, 5))
    people[2], contacts[:, 2] = 0, 0
    model = ages_by_patches(SPELLINGS[0], **{"N[age,patch]": people, "C[age,age]": contacts})
    expected = symepi.simulate(model, [5])
    assert np.isfinite(expected.I).all() and (expected.I[:, 2] == 0).all()
    # Nor do infected who stand in a group that has no size and meets no one.
    ill = expected.I[0].values * 0 + 0.01 * people
    ill[2] = 3
    found = symepi.simulate(model, [5], initial={"I": ill})
    np.testing.assert_allclose(found.S, expected.S, rtol=1e-7)
    assert np.isfinite(slope(model.replace(initial={"I": ill}), for_slopes=True)).all()


def test_r0_of_a_double_sum_holds_less_than_the_product_of_the_ranges():
    ages, patches, numbers = 48, 50, np.random.default_rng(1)
    c, m = numbers.random((ages, ages)), numbers.random((patches, patches))
    values = {"C[age,age]": c, "M[patch,patch]": m, "N[age,patch]": 80}
    analyze = symepi.analyze
    tracemalloc.start()
    try:
        found = analyze(ages_by_patches(SPELLINGS[0], ages, patches, **values)).r0_value
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    radii = [np.abs(np.linalg.eigvals(matrix)).max() for matrix in (c, m)]
    assert found == pytest.approx(0.05 * radii[0] * radii[1], rel=1e-9)
    assert peak < 8 * (ages * patches) ** 2


def test_sums_whose_terms_are_formed_one_by_one():
    """An operand that folds to a number, or a series of two moving operands, is no contraction."""
    model = built(
        {
            "strata": {"age": 7},
            "reactions": {
                "decay": "I[a] -> : I[a]",
                "count": "-> X[a] : sum(b, C[a,b]**0*I[b]) + sum(b, (1 + a*b*I[b])**2*I[b])",
            },
            "parameters": {"C[age,age]": 2},
            "initial": {"I[age]": 1, "X[age]": 0},
        },
        unrolled=False,
    )
    ages = np.arange(7)
    rises = [(1 - np.exp(-k)) / k for k in (1, 2, 3)]
    expected = 14 * rises[0] + 42 * ages * rises[1] + 91 * ages**2 * rises[2]
    for method in ("tsit5", "taylor"):
        np.testing.assert_allclose(symepi.simulate(model, [1], method=method).X[0], expected, 1e-7)
