"""The method `binomial`, against the exact law of its chain, and `noise(sd)`."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from leap_support import assert_moments
from networks import networks
from scipy import integrate, stats
from stratified import built

import symepi

SMALL = symepi.Model(
    reactions={
        "infection": "S -> I : beta * noise(sd) * S * I / N",
        "recovery": "I -> R : gamma * I",
        "vaccination": "S -> R : (v + pulse + ramp * t) * S",
        "death": "S -> : mu * S",
        "dosing": "R -> V : doses if R > 0 else 0",
        "arrival": "-> I : inflow * noise(sd)",
    },
    define={"cases": "new(infection)"},
    parameters=dict.fromkeys(("beta", "sd", "gamma", "v", "ramp", "mu", "doses", "inflow"), 0)
    | {"N": 1000, "limit": 1e16, "rung": 0, "day": 1e9}
    | {"pulse": {"times": [0, 100, 100.1], "values": [0, 10, 0]}},
    initial=dict.fromkeys("SIRV", 0),
    events={
        "alarm": {"when": "I > limit", "delay": 0.1, "set": {"inflow": 0, "rung": "t"}},
        "campaign": {"at": "day", "set": {"S": 0, "V": "V + S"}},
    },
)
OUTPUTS = [*"SIRV", "infection", "death", "cases", "rung"]
MOVES = np.array([[1.0, 2, 0.5, 0.1, 3], *np.zeros((4, 5))]) + 0.3 * np.eye(5, k=-1)
PATCHES = {
    "strata": {"patch": 5},
    "reactions": {
        "travel": "A[p] -> A[q] : M[p,q] * A[p]",
        "decay": "A[p] -> B[p] : k * noise(sd[p]) * A[p]",
        "shedding": "B[p] -> B[p] + W : r * B[p]",
    },
    "parameters": {"M[patch,patch]": MOVES, "k": 0.7, "r": 0, "sd[patch]": 0},
    "initial": {"A[patch]": [1000, 0, 0, 0, 0], "B[patch]": 0, "W": 0},
}
LOOPED = built(PATCHES, unrolled=False)


def small(times, parameters, initial, **options):
    options = {"seed": 1, "step": 0.25, "outputs": OUTPUTS} | options
    return symepi.simulate(
        SMALL, times, method="binomial", parameters=parameters, initial=initial, **options
    )


def patches(model, times, **options):
    options = {"seed": 1, "step": 0.25, "outputs": [*"ABW", "travel"]} | options
    return symepi.simulate(model, times, method="binomial", **options)


def chain(start, beta, gamma, people, steps):
    """The exact probabilities of (S, I) after steps of these lengths."""
    law = {start: 1.0}
    for h in steps:
        later = Counter()
        for (s, i), p in law.items():
            ill = stats.binom.pmf(range(s + 1), s, -np.expm1(-beta * i / people * h))
            well = stats.binom.pmf(range(i + 1), i, -np.expm1(-gamma * h))
            for a, b in itertools.product(range(s + 1), range(i + 1)):
                later[s - a, i + a - b] += p * ill[a] * well[b]
        law = later
    return law


def test_a_small_sir_has_the_law_of_the_chain():
    runs, values = 200_000, {"beta": 2.5, "gamma": 1, "N": 8}
    result = small([1.2], values, {"S": 6, "I": 2}, step=0.5, runs=runs)
    law = chain((6, 2), 2.5, 1, 8, [0.5, 0.5, 0.2])
    found = Counter(zip(result.S.values[:, 0], result.I.values[:, 0], strict=True))
    assert found.keys() <= law.keys() and result.steps == 3 * runs
    observed, expected = np.array([(found[state], runs * p) for state, p in law.items()]).T
    assert expected.min() > 5 and stats.chisquare(observed, expected).pvalue > 1e-3


def test_it_converges_to_the_exact_process_at_order_one():
    sir = {"infection": "S -> I : 2.5 * S * I / 50", "recovery": "I -> R : I"}
    model = symepi.Model(reactions=sir, initial={"S": 47, "I": 3, "R": 0})
    exact = symepi.simulate(model, [0.75], method="ssa", runs=100_000, seed=1).S.values[:, 0]
    values, start = {"beta": 2.5, "gamma": 1, "N": 50}, {"S": 47, "I": 3}
    coarse, half, fine = (
        small([0.75], values, start, step=step, runs=runs).S.values[:, 0]
        for step, runs in ((0.25, 100_000), (0.125, 100_000), (0.002, 5000))
    )
    assert 1.5 < (coarse.mean() - exact.mean()) / (half.mean() - exact.mean()) < 2.8
    assert stats.ks_2samp(fine, exact).pvalue > 1e-3 > stats.ks_2samp(coarse, exact).pvalue


@pytest.mark.parametrize("people", [1, 40, 1e10])
def test_exits_compete(people):
    result = small([2], {"v": 0.9, "mu": 0.3}, {"S": people}, step=2, runs=20_000)
    left = -np.expm1(-2.4)
    for name, p in (("R", 0.75 * left), ("death", 0.25 * left), ("S", 1 - left)):
        assert_moments(result[name][:, 0], people * p, people * p * (1 - p))
    assert (result.S + result.R + result.death == people).all()


def test_a_tiny_share_and_a_huge_rate():
    result = small([1], {"v": 1e9, "mu": 1e-6}, {"S": 2e15}, runs=20_000)
    assert not result.S.any()
    assert_moments(result.death[:, 0], 2, 2)


def test_sources_are_poisson_and_a_fixed_supply_runs_out():
    result = small([3, 90], {"inflow": 7, "doses": 10}, {"R": 25}, runs=5000)
    assert_moments(result.I[:, 0], 21, 21)
    assert (result.R >= 0).all() and (result.V[:, 1] == 25).all()


def test_rates_are_read_at_the_start_and_steps_end_at_knots():
    assert small([1], {"ramp": 1}, {"S": 1e12}, step=0.5).S.item() == pytest.approx(
        1e12 * np.exp(-0.25), rel=1e-5
    )
    assert small([365], {}, {"S": 1e12}, step=7).S.item() == pytest.approx(1e12 / np.e, rel=1e-5)


def test_events_at_each_run_s_own_time():
    days = np.linspace(0.1, 0.9, 9)
    result = small([1], {"v": 1, "day": days}, {"S": 1e12})
    assert result.V.values[:, 0] == pytest.approx(1e12 * np.exp(-days), rel=1e-5)
    rung = small([9], {"inflow": 1e9, "limit": 1.1e9}, {})
    assert rung.rung.item() == 1.35 and rung.I.item() == pytest.approx(1.35e9, rel=1e-3)


def test_counts_between_outputs():
    result = small(np.arange(6), {"beta": 2, "gamma": 1}, {"S": 990, "I": 10}, runs=9)
    assert (result.cases[:, 1:] == -result.S.diff("time")).all() and result.cases.any()


@pytest.mark.parametrize("step", [2, 0.3, 0.01])
def test_noise_is_a_gamma_process_at_any_step(step):
    result = small([2], {"inflow": 1e12, "sd": 0.8}, {}, step=step, runs=5000)
    law = stats.gamma(2 / 0.64, scale=0.64)
    assert stats.kstest(result.I.values[:, 0] / 1e12, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("unrolled", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_many_exits_in_strata(unrolled):
    model = built(PATCHES, unrolled) if unrolled else LOOPED
    result = patches(model, [0.25], parameters={"r": 2}, initial={"B": 5}, runs=20_000)
    rates = np.append(MOVES[0, 1:], 0.7)
    shares = rates / rates.sum() * -np.expm1(-0.25 * rates.sum())
    counts = np.column_stack([result.A[:, 0, 1:], result.B[:, 0, 0] - 5])
    for count, p in zip(counts.T, shares, strict=True):
        assert_moments(count, 1000 * p, 1000 * p * (1 - p))
    # A journey that ends where it began is counted, and takes no one from the others.
    assert_moments(result.travel[:, 0, 0, 0], 250, 250)
    assert_moments(result.W[:, 0], 12.5, 12.5)
    assert ((result.A + result.B).sum("patch") == 1025).all()


def test_each_stratum_has_its_own_noise():
    values = {"M": 1e-30 * MOVES, "sd": [0, 0.5, 0.5, 1, 1]}
    left = patches(LOOPED, [1], parameters=values, initial={"A": 1e12}, runs=4000).A.values[:, 0]
    exposure = -np.log(left / 1e12) / 0.7
    assert exposure[:, 0] == pytest.approx(1, rel=1e-4)
    for patch, variance in ((1, 0.25), (4, 1)):
        assert_moments(exposure[:, patch], 1, variance)
    assert abs(np.corrcoef(exposure[:, 1], exposure[:, 2])[0, 1]) < 0.06


@pytest.mark.parametrize("is_small", [True, False])
def test_run_k_is_the_same_path(is_small):
    def paths(**options):
        if not is_small:
            return patches(LOOPED, [1, 30], parameters={"k": 0.01}, **options).A.values
        values = {"beta": 0.3, "gamma": 0.1, "sd": 0.1, "limit": 200}
        return small(np.arange(0, 99, 9), values, {"S": 990, "I": 10}, **options).I.values

    one = paths(runs=300, threads=1)
    np.testing.assert_array_equal(paths(runs=300, threads=4), one)
    for runs in (1, 7):
        np.testing.assert_array_equal(paths(runs=runs).reshape(one[:runs].shape), one[:runs])
    assert len(np.unique(np.vstack([one, paths(runs=300, seed=2)]), axis=0)) == 600


def test_failures_are_reported():
    for words, values, options in (
        ("'vaccination' is negative .* t = 1.25", {"v": 1, "ramp": -1}, {}),
        ("'infection' is not finite", {"beta": 1, "N": 0}, {}),
        ("noise of 'infection' .* -1", {"sd": -1}, {}),
        ("9e15", {"inflow": 1e300}, {}),
        ("limit of 5 steps", {}, {"max_steps": 5}),
    ):
        with pytest.raises(symepi.SimulationError, match=words):
            small([9], values, {"S": 1000, "I": 1}, **options)
    with pytest.raises(symepi.ModelError, match=r"step: .*fixed size"):
        small([1], {}, {}, step=None)


@pytest.mark.parametrize(
    ("reaction", "words"),
    [
        ("2 A -> B : A * A", "more than one"),
        ("2 A -> A : A * A", "more than one"),
        ("A + B -> : A * B", "more than one"),
        ("A -> B : 5 + A", "does not vanish with A"),
    ],
)
def test_a_reaction_that_does_not_fit_is_refused(reaction, words):
    model = symepi.Model(reactions={"odd": reaction}, initial={"A": 9, "B": 9})
    with pytest.raises(symepi.ModelError, match=f"'odd' .*{words}"):
        symepi.simulate(model, [1], method="binomial", step=1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reactions": {"r": "A -> : (1 + noise(1)) * A"}}, "factor of the whole rate"),
        ({"reactions": {"r": "A -> : A / noise(1)"}}, "factor of the whole rate"),
        ({"reactions": {"r": "A -> : A if noise(1) else 0"}}, "factor of the whole rate"),
        ({"reactions": {"r": "A -> : noise(1) * noise(2) * A"}}, "only one"),
        ({"reactions": {"r": "A -> : noise(-1) * A"}}, "negative"),
        ({"reactions": {"r": "A -> : noise(1, 2) * A"}}, "one argument"),
        ({"define": {"k": "noise(1)"}}, "only as a factor"),
        ({"equations": {"A": "-noise(1) * A"}}, "only as a factor"),
    ],
)
def test_noise_out_of_place(keys, words):
    with pytest.raises(symepi.ModelError, match=words):
        symepi.Model(initial={"A": 1}, **keys)


def test_noise_reserves_no_name_and_may_stand_behind_a_switch():
    rate = "A -> : noise(noise) * noise * A if t < 9 else 0"
    model = symepi.Model(reactions={"r": rate}, parameters={"noise": 2}, initial={"A": 1})
    assert symepi.simulate(model, [1]).A.item() == pytest.approx(np.exp(-2))


@pytest.mark.exhaustive
@settings(max_examples=5)
@given(network=networks(whole=True, kinds=("linear", "saturating")))
def test_random_networks_follow_their_ode(network):
    start = 1e9 * np.array(network.initial, dtype=float) + 1e8
    model = network.model(initial=dict(zip(network.names, start, strict=True)))
    found = symepi.simulate(model, [1], method="binomial", step=2e-4, seed=1).to_array().values
    ode = integrate.solve_ivp(network.rhs, (0, 1), start, rtol=1e-9, atol=1e-6).y[:, -1]
    assert found.ravel() == pytest.approx(ode, rel=0.01)
    assert not network.closed or found.sum() == start.sum()
