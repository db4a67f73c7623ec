"""`ssa` on densely coupled strata, which thins against brackets."""

import itertools

import numpy as np
import pytest
import xarray as xr
from leap_support import assert_moments
from scipy import linalg, stats
from stratified import built, random_keys

import symepi
from symepi.simulation.methods import make_method

GROUPS = 21
RANDOM = np.random.default_rng(1)
CONTACTS = RANDOM.uniform(0, 1, (GROUPS, GROUPS)) ** 3
KEYS = {
    "strata": {"group": GROUPS},
    "reactions": {
        "infection": "S[a] -> I[a] : beta * S[a] * sum(b, C[a,b] * I[b] / (S[b] + I[b] + R[b]))",
        "recovery": "I[a] -> R[a] : gamma * I[a]",
        "seeding": "-> I[a] : k * (base + sum(b, C[a,b] * I[b]))",
    },
    "parameters": {"beta": 0, "gamma": 1, "k": 0, "base": 0, "C[group,group]": CONTACTS},
    "initial": {"S[group]": 0, "I[group]": 0, "R[group]": 0},
}
MODEL = symepi.Model(**KEYS)
EVENTFUL = symepi.Model(
    **KEYS
    | {
        "reactions": KEYS["reactions"] | {"recovery": "I[a] -> R[a] : (1 + sin(3*t)) * I[a]"},
        "parameters": KEYS["parameters"] | {"limit": 1e9, "seen": 0},
        "events": {"alarm": {"when": "sum(a, R[a]) > limit", "set": {"seen": "sum(a, R[a])"}}},
    }
)


def exact(model, times, parameters, initial, **options):
    given = {"parameters": parameters, "initial": initial, "seed": 1} | options
    return symepi.simulate(model, times, method="ssa", **given)


def uses_brackets(model):
    return make_method("ssa", model, None, {}).brackets is not None


def test_dense_coupling_takes_brackets_and_sparse_coupling_the_tree():
    assert uses_brackets(MODEL) and uses_brackets(EVENTFUL)
    ring = {"C[group,group]": np.roll(np.eye(300), 1, axis=0)}
    sparse = KEYS | {"strata": {"group": 300}, "parameters": KEYS["parameters"] | ring}
    assert not uses_brackets(symepi.Model(**sparse))


@pytest.mark.parametrize(
    ("start", "runs", "contacts"),
    [(1, 20_000, CONTACTS), (300, 500, CONTACTS), (30, 2000, CONTACTS - 0.25)],
)
def test_a_branching_process_has_its_moments(start, runs, contacts):
    values = {"k": 0.3, "base": 80 * (contacts.min() < 0), "C": contacts}
    ill = exact(MODEL, [1], values, {"I": start}, runs=runs).I.values[:, 0]
    # The means, with a constant 1 after them, and then the covariances, follow a linear ODE.
    n, births = GROUPS, 0.3 * np.column_stack([contacts, np.full(GROUPS, values["base"])])
    drift = births - np.eye(n, n + 1)
    system = np.zeros((n + 1 + n * n,) * 2)
    system[:n, : n + 1] = drift
    system[n + 1 :: n + 1, : n + 1] = births + np.eye(n, n + 1)
    system[n + 1 :, n + 1 :] = np.kron(drift[:, :n], np.eye(n)) + np.kron(np.eye(n), drift[:, :n])
    end = linalg.expm(system)[:, : n + 1] @ np.append(np.full(n, start), 1)
    covariance = end[n + 1 :].reshape(n, n)
    assert_moments(ill.sum(axis=1), end[:n].sum(), covariance.sum())
    for group in (0, 7, n - 1):
        assert_moments(ill[:, group], end[group], covariance[group, group])


def test_final_sizes_agree_with_sellke_s_construction():
    people, runs = np.arange(GROUPS) * 3, 4000
    seeds = np.arange(GROUPS) == 9
    start = {"S": people - seeds, "I": 1.0 * seeds}
    found = exact(MODEL, [1e12], {"beta": 0.35}, start, runs=runs).R.values.sum(axis=(1, 2))
    random, groups = np.random.default_rng(2), np.repeat(np.arange(GROUPS), people)
    resistance, period = random.exponential(size=(2, runs, len(groups)))
    resistance[:, np.argmax(groups == 9)] = -1
    weights = 0.35 * CONTACTS[:, groups].T / people[groups, None]
    ill = resistance < 0
    while (more := resistance < ((ill * period) @ weights)[:, groups]).sum() > ill.sum():
        ill = more
    assert stats.ks_2samp(found, ill.sum(axis=1)).pvalue > 1e-3


def test_rates_that_vary_in_time_and_a_condition():
    result = exact(EVENTFUL, [2], {"limit": 700}, {"I": 100}, outputs=["I", "seen"], runs=2000)
    p = np.exp(-2 - (1 - np.cos(6)) / 3)
    assert_moments(result.I.sum("group")[:, 0], 2100 * p, 2100 * p * (1 - p))
    assert (result.seen == 701).all()


@pytest.mark.parametrize("model", [MODEL, EVENTFUL], ids=["steady", "eventful"])
def test_run_k_is_the_same_path_in_any_company_and_in_pieces(model):
    run = {"parameters": {"beta": 0.5}, "initial": {"S": 900, "I": 2}}
    run |= {"outputs": ["I", "seen"]} if model is EVENTFUL else {}
    times = np.arange(13) * 0.75
    whole = exact(model, times, runs=30, threads=1, **run)
    xr.testing.assert_equal(exact(model, times, runs=30, threads=3, **run), whole)
    piece = exact(model, times[:3], runs=4, resumable=True, **run)
    for first, last in itertools.pairwise([3, 4, 9, 13]):
        piece = symepi.simulate(model, times[first:last], resume=piece, resumable=True)
        np.testing.assert_array_equal(piece.I, whole.I[:4, first:last])


def test_failures_are_reported():
    with pytest.raises(symepi.SimulationError, match=r"'seeding.*' is negative"):
        exact(MODEL, [9], {"k": 0.01, "base": -20}, {"I": 100})
    with pytest.raises(symepi.SimulationError, match="limit of 50 steps"):
        exact(MODEL, [9], {}, {"I": 100}, max_steps=50)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(8))
def test_random_strata_agree_with_the_tree(seed, monkeypatch):
    ends = []
    for share in (0, np.inf):
        monkeypatch.setattr("symepi.stochastic.ssa._SHARE_THAT_LEAVES", share)
        model = built(random_keys(seed, largest=4), unrolled=False)
        assert uses_brackets(model) == (share == 0)
        result = exact(model, [1.5], {}, {}, runs=3000, round_initial=True, seed=len(ends))
        ends.append(np.column_stack([result[name].values.reshape(3000, -1) for name in "SIR"]))
    error = np.sqrt(sum(end.var(axis=0) for end in ends) / 3000)
    assert (abs(ends[0].mean(axis=0) - ends[1].mean(axis=0)) <= 4.5 * error + 1e-3).all()
