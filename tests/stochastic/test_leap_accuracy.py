"""The accuracy that `tau`, `tau-bridge` and `hybrid` promise at their default settings."""

import numpy as np
import pytest
import sbml_suites as suites
from hypothesis import given, settings
from leap_support import METHODS, TRUSTED, assert_moments, methods, small
from networks import networks
from scipy import integrate, stats
from support import sir

import symepi
from symepi.formats.sbml import read_sbml

trusted = pytest.mark.parametrize("method", TRUSTED)


@trusted
@pytest.mark.parametrize("people", [1e3, 1e7])
def test_one_case_dies_out_with_probability_one_in_r0(method, people):
    parameters, runs = {"beta": 3, "gamma": 1, "N": people}, 4000
    result = small(method, [4], parameters, {"S": people - 1, "I": 1}, runs=runs)
    share = ((result.I == 0) & (result.R < 100)).mean().item()
    assert share == pytest.approx(1 / 3, abs=4 * np.sqrt(2 / 9 / runs))


@trusted
def test_growth_over_many_e_folds_is_not_biased(method):
    result = small(method, [10], {"beta": 1, "N": 4e15}, {"S": 4e15, "I": 1e6}, runs=1000)
    assert_moments(result.I[:, -1], 1e6 * np.exp(10), 1e6 * np.exp(20), bias=0.002)


@trusted
def test_the_variance_at_an_equilibrium_is_not_inflated(method):
    result = small(method, [8], {"base": 1e8, "gamma": 1}, {"I": 1e8}, runs=10_000)
    assert_moments(result.I[:, -1], 1e8, 1e8, bias=0.0)
    assert result.leaps < 10_000 * 40


@trusted
def test_rare_jumps_follow_a_rate_that_leaps_move(method):
    # Ten people face a force of infection that decays; they barely add to it.
    parameters = {"beta": 2, "gamma": 1, "N": 1e8}
    result = small(method, [1], parameters, {"S": 10, "I": 1e8}, runs=10_000)
    escape = np.exp(-2 * (1 - np.exp(-1)))
    assert_moments(result.S[:, -1], 10 * escape, 10 * escape * (1 - escape))


@pytest.mark.parametrize("method", methods(["tau"], TRUSTED))
def test_siv_agrees_with_the_linear_noise_approximation(method):
    start = {"V": 0.45, "I": 0.31}
    options = {"size": 2e6, "initial": start, "runs": 10_000, "seed": 1}
    result = symepi.simulate(symepi.load("siv"), [50], method=method, **options)
    infected = 2e6 * result.I.values
    assert infected.mean() == pytest.approx(624_383, rel=0.001)
    assert infected.std() == pytest.approx(2052, rel=0.05)


@pytest.mark.parametrize("method", methods(["hybrid"], TRUSTED))
def test_few_hosts_among_many_vectors(method):
    def run(vectors, runs):
        model = symepi.load("host-vector").replace(parameters={"Nv": vectors}, initial={"Ih": 2})
        return symepi.simulate(model, [40], method=method, runs=runs, seed=1)

    # Among so many vectors the infected share follows an ODE, which has a closed form between
    # the hosts' jumps. Those are thinned here, for all runs at once.
    random, runs, ceiling = np.random.default_rng(1), 4000, 100.0
    time, share = np.zeros(runs), np.zeros(runs)
    susceptible, infected = np.full(runs, 998.0), np.full(runs, 2.0)
    while (time < 40).any():
        wait = np.minimum(random.exponential(1 / ceiling, runs), 40 - time)
        time, force = time + wait, 0.1 * infected / 1000
        level = force / (force + 0.1)
        share = level + (share - level) * np.exp(-(force + 0.1) * wait)
        rates = [0.2 * susceptible * share, 0.05 * infected, 1e-4 * infected, 1e-4 * susceptible]
        sums = np.cumsum([*rates, np.full(runs, 0.1)], axis=0)
        assert sums.max() < ceiling
        chosen = np.where(time < 40, (sums < ceiling * random.random(runs)).sum(axis=0), 5)
        susceptible += np.array([-1, 1, 0, -1, 1, 0])[chosen]
        infected += np.array([1, -1, -1, 0, 0, 0])[chosen]

    result = run(1e8, 1000)
    assert stats.ks_2samp(result.Ih.values[:, 0], infected).pvalue > 1e-3
    assert stats.ks_2samp(result.Iv.values[:, 0] / 1e8, share).pvalue > 1e-3
    assert result.leaps + result.exact_steps < 1000 * 1e4


@trusted
@pytest.mark.parametrize("row", suites.cases(suites.index("dsmts"), quick=()))
def test_dsmts(row, method):
    path, runs = suites.model_file("dsmts", row["id"]), 10_000
    times, expected = suites._columns(path.parent / f"{row['id']}-results.csv")
    names = [name.removesuffix("-mean") for name in expected if name.endswith("-mean")]
    result = symepi.simulate(
        read_sbml(path), times, method=method, outputs=names, runs=runs, seed=1
    )
    for name in names:
        columns = result[name].values.T, expected[f"{name}-mean"], expected[f"{name}-sd"]
        for sample, mean, sd in zip(*columns, strict=True):
            assert_moments(sample, mean, sd**2, bias=0.01)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", METHODS)
def test_any_identifier_is_a_name(method):
    model = symepi.Model(
        reactions={"cdef": "E -> int : lambda*E*int/NULL", "rate": "int -> drift : β*int"},
        parameters={"lambda": 0.3, "β": 0.1, "NULL": 1e6},
        initial={"E": 990_000, "int": 10_000, "drift": 0},
    )
    usual = sir().replace(parameters={"N": 1e6}, initial={"S": 990_000, "I": 10_000})
    renamed, plain = (symepi.simulate(m, [30], method=method, seed=1) for m in (model, usual))
    assert renamed["int"].item() == plain["I"].item()


@pytest.mark.exhaustive
@trusted
@settings(max_examples=5)
@given(network=networks(whole=True, kinds=("linear", "saturating")))
def test_random_networks_follow_their_ode(network, method):
    start = 1e7 * np.array(network.initial, dtype=float)
    model = network.model(initial=dict(zip(network.names, start + 1e6, strict=True)))
    found = symepi.simulate(model, [2], method=method, runs=50, seed=1).to_array().values[..., 0]
    ode = integrate.solve_ivp(network.rhs, (0, 2), start + 1e6, rtol=1e-9, atol=1e-6).y[:, -1]
    assert (abs(found.mean(axis=1) - ode) <= 0.003 * ode + found.std(axis=1)).all()
    assert (found >= 0).all()
    assert not network.closed or (found.sum(axis=0) == (start + 1e6).sum()).all()


@pytest.mark.exhaustive
@trusted
def test_a_rare_jump_that_switches_on_a_fast_flow(method):
    model = symepi.Model(
        reactions={
            "switch": "Off -> On : Off",
            "flow": "A -> B : 5 * On * A",
            "birth": "-> A : 1e5",
            "death": "A -> : 0.1 * A",
        },
        initial={"Off": 1, "On": 0, "A": 1e6, "B": 0},
    )
    result = symepi.simulate(model, [1], method=method, runs=4000, seed=1)

    def moment(power):
        def level(switched):
            return (1 + 50 * np.exp(-5.1 * (1 - switched))) / 51

        return integrate.quad(lambda s: np.exp(-s) * level(s) ** power, 0, 1)[0] + np.exp(-1)

    assert_moments(result.A[:, 0] / 1e6, moment(1), moment(2) - moment(1) ** 2)
    assert result.exact_steps < 4000 * 5000


@pytest.mark.exhaustive
@trusted
def test_the_variance_of_a_weakly_damped_oscillation(method):
    model = symepi.Model(
        reactions={
            "birth": "-> S : 1e6",
            "infection": "S -> I : 1e-8*S*I",
            "removal": "I -> : 10*I",
        },
        initial={"S": 1e9, "I": 1e5},
    )
    result = symepi.simulate(model, [60], method=method, runs=2000, seed=1)
    jacobian, noise = np.array([[-1e-3, -10], [1e-3, 0]]), 1e6 * np.array([[2, -1], [-1, 2]])

    def growth(t, flat):
        return (jacobian @ flat.reshape(2, 2) + flat.reshape(2, 2) @ jacobian.T + noise).ravel()

    covariance = integrate.solve_ivp(growth, (0, 60), np.zeros(4), rtol=1e-8).y[:, -1]
    assert_moments(result.I[:, 0], 1e5, covariance[3], bias=0.01)
