import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import sir

import symepi
from symepi import Model, simulate

# A condition on the state, though it never holds, selects the kernel for large models.
DORMANT = {"never": {"when": "X < 0", "set": {"X": 0}}}
both_kernels = pytest.mark.parametrize("events", [{}, DORMANT], ids=["lanes", "tree"])


def ssa(model, times, **options):
    return simulate(model, times, method="ssa", **{"seed": 1} | options)


def assert_mean(sample, mean, variance):
    assert abs(np.mean(sample.values) - mean) < 4 * math.sqrt(variance / sample.size)


def assert_law(sample, probabilities):
    """A chi-square test, with the rare outcomes pooled."""
    counts = np.bincount(sample.values.astype(int), minlength=len(probabilities))
    expected = np.asarray(probabilities) * sample.size
    common = np.flatnonzero(expected > 10)
    observed = [*counts[common], sample.size - counts[common].sum()]
    wanted = [*expected[common], max(sample.size - expected[common].sum(), 1e-9)]
    assert stats.chisquare(observed, wanted).pvalue > 1e-4


@both_kernels
def test_sis_follows_its_master_equation(events):
    model = Model(
        reactions={"infection": "S -> X : 2*S*X/20", "recovery": "X -> S : X"},
        initial={"S": 18, "X": 2},
        events=events,
    )
    n = np.arange(21)
    generator = np.diag(2 * n[:-1] * (20 - n[:-1]) / 20, 1) + np.diag(n[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    result = ssa(model, [0.3, 4], runs=40_000)
    for time in (0.3, 4):
        assert_law(result.X.sel(time=time), expm(generator * time)[2])
    assert (result.S + result.X == 20).all()


@both_kernels
def test_rates_that_drift_by_little_at_each_jump(events):
    model = Model(
        reactions={"death": "X -> : X", "birth": "-> Y : 0.5*Y"},
        initial={"X": 400, "Y": 200},
        events=events,
    )
    result = ssa(model, [0.05, 1], runs=10_000)
    for time in (0.05, 1):
        at = result.sel(time=time)
        assert_law(at.X, stats.binom.pmf(np.arange(401), 400, math.exp(-time)))
        assert_law(at.Y - 200, stats.nbinom.pmf(np.arange(400), 200, math.exp(-time / 2)))
    assert result.isel(run=slice(50)).equals(ssa(model, [0.05, 1], runs=50, threads=1))


@both_kernels
def test_rates_that_vary_in_time_stay_exact(events):
    model = Model(
        reactions={
            "ramp": "-> X : twice",
            "seasons": "-> Y : 1 + sin(2*pi*t)",
            "pulse": "S -> : v*S",
            "window": "T -> : (10 if 3 <= t < 3.1 else 0)*T",
            "bell": "-> Z : 500*exp(-((t - 4)/0.01)^2)",
            "table": "-> W : slope",
        },
        define={"twice": "2*t"},
        parameters={
            "v": {"times": [0, 2, 2.1], "values": [0, 10, 0]},
            "slope": {"times": [1, 2, 4], "values": [0, 2, 0], "interpolate": "linear"},
        },
        initial=dict.fromkeys("XYZW", 0) | {"S": 10, "T": 10},
        events=events,
    )
    few, many = (ssa(model, np.linspace(0, 5, count), runs=5000) for count in (2, 501))
    end = few.sel(time=5)
    assert end.equals(many.sel(time=5))
    assert few.isel(run=slice(90)).equals(ssa(model, [0, 5], runs=90, threads=1))
    assert ssa(model, [0, 5]).equals(few.isel(run=0, drop=True))
    for name, mean in {"X": 25, "Y": 5, "Z": 5 * math.sqrt(math.pi), "W": 3}.items():
        assert_law(end[name], stats.poisson.pmf(np.arange(80), mean))
    for name in "ST":
        assert_law(end[name], stats.binom.pmf(np.arange(11), 10, 1 / math.e))
    assert_law(many.Y.isel(time=50), stats.poisson.pmf(np.arange(30), 0.5 + 1 / math.pi))


@both_kernels
def test_a_jump_needs_its_sources(events):
    model = Model(
        reactions={"pairs": "2 X -> Y : X**2", "steady": "S -> V : k", "decay": "I -> : I"},
        parameters={"k": 10},
        initial={"X": 9, "Y": 0, "S": 5, "V": 0, "I": 3},
        events=events,
    )
    end = ssa(model, [1e6], runs=20).to_array()
    assert (end.values[..., 0].T == [1, 4, 0, 5, 0]).all()
    assert ssa(model, [1e6], initial={"X": 0, "S": 0, "I": 0}, runs=3).attrs["events"] == 0
    with pytest.raises(symepi.SimulationError, match="'steady' is negative"):
        ssa(model, [1], parameters={"k": -1}, runs=3)
    with pytest.raises(symepi.SimulationError, match="limit of 3 steps"):
        ssa(model, [1e6], max_steps=3, runs=3)


def test_each_run_has_its_own_stream():
    times = np.arange(0, 200.0, 5)
    paths = ssa(sir(), times, runs=64, threads=1).I.values
    for threads in (2, 8):
        np.testing.assert_array_equal(ssa(sir(), times, runs=64, threads=threads).I, paths)
    np.testing.assert_array_equal(ssa(sir(), times, runs=8).I, paths[:8])
    np.testing.assert_array_equal(ssa(sir(), times).I, paths[0])
    others = ssa(sir(), times, runs=64, seed=2).I.values
    assert len(np.unique(np.concatenate([paths, others]), axis=0)) == 128


def test_threads_that_really_share_the_work_agree():
    one, two = (ssa(sir(), [50, 100], runs=20_000, threads=threads) for threads in (1, 2))
    assert one.identical(two)


def test_a_fresh_seed_is_recorded():
    first = ssa(sir(), [50], runs=8, seed=None)
    assert first.equals(ssa(sir(), [50], runs=8, seed=first.attrs["seed"]))
    assert first.attrs["seed"] != ssa(sir(), [50], runs=8, seed=None).attrs["seed"]


def test_counts_are_whole():
    with pytest.raises(symepi.ModelError, match=r"I is 2\.5"):
        ssa(sir(), [0], initial={"I": 2.5}, runs=3)
    assert ssa(sir(), [0], initial={"I": 0.29 * 100}, runs=3).I[0] == 29
    assert simulate(sir(), [0], initial={"I": 0.5}).I == 0.5


def test_counts_beyond_32_bits():
    changes = {"parameters": {"N": 8e9}, "initial": {"S": 8e9 - 1000, "I": 1000}}
    result = ssa(sir(), [10], runs=50, **changes)
    assert (result.S + result.I + result.R == 8e9).all()
    growth = math.exp(2)
    assert_mean(result.I, 1000 * growth, 1000 * 2 * growth * (growth - 1))


def test_size_reads_the_model_as_fractions():
    model = Model(
        reactions={"arrival": "-> A : 2", "leaving": "A -> B : A"},
        initial={"A": "1/3", "B": "1/3", "C": "1/3"},
    )
    result = ssa(model, [0, 20], runs=4000, size=10, outputs=["A", "B", "C", "arrival"])
    assert result.isel(run=0, time=0).to_array().values.tolist() == [0.4, 0.3, 0.3, 0]
    assert_law(np.rint(10 * result.A.sel(time=20)), stats.poisson.pmf(np.arange(60), 20))
    assert_mean(result.arrival.sel(time=20), 40, 4)
    assert result.attrs["size"] == 10


def test_fractional_stoichiometry_cannot_jump():
    with pytest.raises(symepi.ModelError, match="'half' moves a fraction"):
        ssa(Model(reactions={"half": "X -> 0.5 X : X"}, initial={"X": 4}), [1])
