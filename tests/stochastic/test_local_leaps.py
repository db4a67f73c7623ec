"""`tau` in stratified models, where leaps take small counts along."""

import numpy as np
import pytest
from leap_support import assert_moments
from scipy import stats
from stratified import built, random_keys

import symepi

GROUPS = 30
# The traffic of X keeps the method leaping, however small the other counts are.
KEYS = {
    "strata": {"group": GROUPS},
    "reactions": {
        "contagion": "S[a] -> I[a] : direct * S[a] * I[a] / N",
        "infection": "S[a] -> E[a] : beta * S[a] * I[a] / N",
        "onset": "E[a] -> I[a] : sigma * E[a]",
        "recovery": "I[a] -> R[a] : gamma * I[a]",
        "death": "I[a] -> : mu * I[a]",
        "arrival": "-> E[a] : inflow",
        "pairing": "2 P[a] -> R[a] : P[a] * (P[a] - 1)",
        "birth": "-> X : 1e7",
        "loss": "X -> : X / 100",
    },
    "parameters": dict.fromkeys(("direct", "beta", "sigma", "mu", "inflow"), 0)
    | {"gamma": 1, "N": 1e12},
    "initial": {f"{name}[group]": 0 for name in "SEIRP"} | {"X": 1e9},
}
MODEL = built(KEYS, unrolled=False)


def leaped(times, parameters, initial, model=MODEL, method="tau", **options):
    given = {"parameters": parameters, "initial": initial, "seed": 1, "runs": 2000} | options
    return symepi.simulate(model, times, method=method, **given)


def test_one_case_grows_and_dies_out_as_a_branching_process():
    result = leaped([3], {"direct": 3}, {"S": 1e12, "I": 1})
    ill, growth = result.I.values.ravel(), np.exp(6)
    gone = (growth - 1) / (3 * growth - 1)
    assert_moments(ill == 0, gone, gone * (1 - gone), bias=0.005)
    assert_moments(ill, growth, 2 * growth * (growth - 1), bias=0.02)
    assert result.exact_steps == 0


def test_one_case_dies_out_through_a_latent_stage():
    ill = leaped([12], {"beta": 2, "sigma": 2}, {"S": 1e12, "I": 1}, runs=400)
    assert_moments((ill.I + ill.E).values.ravel() == 0, 0.5, 0.25, bias=0.01)


@pytest.mark.parametrize("inflow", [0.3, 5, 40])
def test_a_chain_of_small_counts_is_poisson(inflow):
    result = leaped([12], {"inflow": inflow, "sigma": 1.5, "mu": 1}, {}, runs=300)
    for name, mean in (("E", inflow / 1.5), ("I", inflow / 2)):
        assert_moments(result[name].values.ravel(), mean, mean, bias=0.01)
    jumps = 3 * inflow * 12 * GROUPS
    assert result.exact_steps == result.rejections == 0 and result.leaps < 300 * (150 + jumps / 100)


def test_households_agree_with_exact_jumps():
    values, start = {"direct": 1, "N": 1}, {"S": 3, "I": 1}
    recovered = leaped([9], values, start).R.values.ravel()
    # The chances that 0 to 3 are infected, from the jump chain.
    expected = [1 / 4, 1 / 12, 5 / 48, 27 / 48]
    assert np.bincount(np.maximum(recovered, 1).astype(int))[1:] / len(recovered) == pytest.approx(
        expected, abs=0.008
    )


@pytest.mark.exhaustive
def test_a_few_strata_in_scalar_code():
    model = built(KEYS | {"strata": {"group": 2}}, unrolled=True)
    result = leaped([3], {"direct": 3}, {"S": 1e12, "I": 1}, model, runs=20_000)
    ill, growth = result.I.values.ravel(), np.exp(6)
    gone = (growth - 1) / (3 * growth - 1)
    assert_moments(ill == 0, gone, gone * (1 - gone), bias=0.005)
    assert_moments(ill, growth, 2 * growth * (growth - 1), bias=0.02)
    assert result.exact_steps == 0


def test_pairs_are_critical():
    result = leaped([0.2, 9], {}, {"P": 3}, runs=300)
    assert_moments(result.R[:, 0].values.ravel(), 1 - np.exp(-1.2), np.exp(-1.2) - np.exp(-2.4))
    assert (result.P[:, 1] == 1).all()


@pytest.mark.parametrize("options", [{"step": 5}, {"step": 5, "on_negative": "project"}, {}])
def test_counts_stay_whole_and_totals_exact(options):
    values = {"beta": 4, "sigma": 3, "N": 1e6}
    people = np.geomspace(3, 1e7, GROUPS).round()
    result = leaped([5, 10, 20], values, {"S": people, "E": 1}, runs=20, **options)
    counts = result[[*"SEIR"]].to_array()
    assert (counts >= 0).all() and (counts == counts.round()).all()
    assert (counts.sum("variable") == people + 1).all()


def test_a_fixed_step_fills_an_empty_compartment_with_a_crowd():
    result = leaped([4], {"inflow": 1e12, "sigma": 1}, {}, runs=1, step=0.05)
    assert result.I.values == pytest.approx(1e12 * (1 - 5 * np.exp(-4)), rel=1e-3)


@pytest.mark.exhaustive
def test_a_condition_on_a_small_count_fires_at_its_jump():
    events = {"alarm": {"when": "sum(a, E[a]) >= 3", "set": {"mu": "t"}}}
    model = built(KEYS | {"events": events}, unrolled=False)
    rung = leaped([50], {"inflow": 0.02}, {}, model, outputs="mu").mu.values[:, 0]
    assert stats.kstest(rung, stats.gamma(3, scale=1 / 0.6).cdf).pvalue > 1e-3
    assert len(np.unique(rung)) == len(rung)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(6))
def test_random_strata_agree_with_exact_jumps(seed):
    keys = random_keys(seed, largest=3)
    keys["reactions"]["traffic"], keys["initial"]["X"] = "-> X : busy", 0
    keys["parameters"]["busy"] = 0
    model, ends = built(keys, unrolled=False), []
    for method, busy in (("tau", 1e7), ("ssa", 0)):
        result = leaped([2], {"busy": busy}, {}, model, method, round_initial=True)
        ends.append(np.column_stack([result[name].values.reshape(2000, -1) for name in "SIR"]))
    for leap, jump in zip(ends[0].T, ends[1].T, strict=True):
        error = 4.5 * np.sqrt((leap.var() + jump.var()) / 2000)
        assert abs(leap.mean() - jump.mean()) <= error + 0.01 * jump.mean() + 1e-3
        assert abs(leap.std() - jump.std()) <= 2 * error + 0.03 * jump.std() + 0.03
