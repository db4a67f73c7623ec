import subprocess
import sys

import numpy as np
import pytest
from support import sir

import symepi
from symepi.simulation.quantiles import Sample, Sketch

TINY = {"initial": {"S": 30, "I": 1}, "parameters": {"N": 31}, "method": "ssa", "seed": 1}
TIMES = np.arange(0.0, 101)
LEVELS = [0, 0.025, 0.5, 0.9, 1]


def test_few_runs_are_summarized_exactly():
    paths = symepi.simulate(sir(), TIMES, runs=1000, **TINY)
    summary = symepi.simulate(sir(), TIMES, runs=1000, summary=LEVELS, **TINY)
    labels = ["mean", "sd", "0%", "2.5%", "50%", "90%", "100%", "zero"]
    assert summary.statistic.values.tolist() == labels
    for name in "SIR":
        values, found = paths[name].values, summary[name].values.T
        np.testing.assert_allclose(found[:2], [values.mean(0), values.std(0, ddof=1)], atol=1e-12)
        np.testing.assert_array_equal(
            found[2:7], np.quantile(values, LEVELS, 0, method="inverted_cdf")
        )
        np.testing.assert_array_equal(found[7], (values == 0).mean(0))
    np.testing.assert_array_equal(summary.extinct, (paths.I == 0).mean("run"))
    assert (summary.quantile_error, summary.runs, summary.events) == (0, 1000, paths.events)


def test_many_runs_do_not_depend_on_threads():
    one, two = (
        symepi.simulate(sir(), TIMES, runs=20_001, summary=True, threads=n, **TINY) for n in (1, 2)
    )
    assert one.identical(two) and one.quantile_error > 0
    paths = symepi.simulate(sir(), TIMES, runs=20_001, **TINY).R
    np.testing.assert_allclose(one.R.sel(statistic="sd"), paths.std("run", ddof=1), atol=1e-10)


@pytest.mark.parametrize("order", ["random", "rising"])
def test_quantiles_keep_to_their_stated_error(order):
    values = np.random.default_rng(1).standard_cauchy((50_123, 3))
    values = np.sort(values, axis=0) if order == "rising" else values
    sketch, levels = Sketch(), np.linspace(0, 1, 101)
    for index, first in enumerate(range(0, len(values), 256)):
        sketch.add(Sample.of_block(index, values[first : first + 256]))
    ranks = (values[:, None] <= sketch.quantiles(levels)).sum(axis=0)
    assert abs(ranks - levels[:, None] * len(values)).max() <= sketch.rank_error() + 1
    assert sketch.rank_error() / len(values) < 8 / 512
    assert sum(sample.values.shape[1] for sample in sketch.samples) < 8 * 256


def test_extinction_is_found_though_the_infected_are_not_outputs():
    only = symepi.simulate(sir(), TIMES, runs=300, summary=True, outputs=["S", "R"], **TINY)
    every = symepi.simulate(sir(), TIMES, runs=300, summary=True, **TINY)
    assert only.equals(every.drop_vars("I"))


def test_names_of_the_model_come_first():
    model = symepi.Model(
        reactions={"a": "extinct -> I : beta*extinct*I/N", "b": "I -> statistic : gamma*I"},
        parameters={"beta": 0.3, "gamma": 0.1, "N": 1000},
        initial={"extinct": 990, "I": 10, "statistic": 0},
    )
    summary = symepi.simulate(model, [0], method="ssa", runs=3, summary=True)
    assert summary["extinct"].sel(statistic_="mean") == 990 and summary["extinct_"] == 0


def test_a_failed_run_is_not_averaged_away():
    options = TINY | {"runs": 5000, "summary": True}
    options["parameters"] = {"N": 31, "gamma": np.where(np.arange(5000) == 4500, -1, 0.1)}
    with pytest.raises(symepi.SimulationError, match=r"run 4500.*1 of 5,000 runs") as caught:
        symepi.simulate(sir(), TIMES, **options)
    with pytest.warns(symepi.SymepiWarning):
        summary = symepi.simulate(sir(), TIMES, on_failure="nan", **options)
    assert summary.identical(caught.value.result)
    assert summary.isel(time=-1).to_array().isnull().all()


@pytest.mark.parametrize("summary", ["yes", 0.5, [5, 95], [np.nan], [[0.5]], {"a": 1}])
def test_bad_summaries(summary):
    with pytest.raises(symepi.ModelError, match="summary: expected True or a list"):
        symepi.simulate(sir(), TIMES, runs=10, summary=summary, **TINY)


def test_what_cannot_fit_is_refused():
    with pytest.raises(symepi.ModelError, match="needs many runs"):
        symepi.simulate(sir(), TIMES, summary=True, **TINY)
    with pytest.raises(symepi.ModelError, match="summary="):
        symepi.simulate(sir(), TIMES, runs=10**12, **TINY)


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_million_runs_stay_under_500_mb():
    script = (
        "import symepi\n"
        "symepi.simulate(symepi.load('sir'), range(201), method='ssa', runs=10**6, summary=True)\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 500_000
