"""compare against the final-size relation and the SIR's peak."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import lambertw

import symepi
from symepi.studies.compare import measures

SIR = symepi.Model(
    reactions={"infection": "S -> I : beta*S*I/N", "recovery": "I -> R : gamma*I"},
    parameters={"beta": {"value": 0.3, "range": [0.25, 0.4]}, "gamma": 0.1, "N": 1000},
    initial={"S": 990, "I": 10, "R": 0},
    scenarios={"masks": {"parameters": {"beta": "0.6*beta"}}, "same": {}},
)


def final_size(beta):
    r0 = beta / 0.1
    return 1000 + 1000 / r0 * lambertw(-0.99 * r0 * np.exp(-r0)).real


def test_cases_averted_follow_the_final_size_relation():
    result = symepi.simulate(SIR, [0, 2000], scenarios=True, draws=64, seed=1)
    table, beta = symepi.compare(result, "R"), result["beta"].values
    averted = final_size(beta) - final_size(0.6 * beta)
    found = table["averted"].sel(scenario="masks")
    assert list(table) == ["peak", "peak_time", "final", "averted"]
    assert table["averted"].dims == ("scenario", "statistic")
    assert found.sel(statistic=["mean", "sd", "50%"]).values == approx(
        [averted.mean(), averted.std(ddof=1), np.sort(averted)[31]], rel=1e-6
    )
    assert table["averted"].sel(scenario="same").values.tolist() == [0] * 7 + [1]
    summary = symepi.simulate(SIR, [0, 2000], scenarios=True, draws=64, seed=1, summary=True)
    assert table["final"].values == approx(summary["R"].isel(time=-1).values)
    assert table.equals(symepi.compare(result.transpose("time", "run", "scenario"), "R"))


def test_the_peak_of_an_ode_lies_between_outputs():
    result = symepi.simulate(SIR, np.arange(0, 100, 3))
    found = symepi.compare(result, "I").sel(scenario="baseline", statistic="mean")
    peak = 1000 - 1000 / 3 * (1 + np.log(2.97))
    assert found["peak"] == approx(peak, rel=2e-4) and result["I"].max() < peak * (1 - 2e-4)
    assert symepi.simulate(SIR, [found["peak_time"].item()])["S"] == approx(1000 / 3, rel=3e-3)


@pytest.mark.exhaustive
def test_the_peak_of_jumps_is_an_output():
    result = symepi.simulate(SIR, np.arange(0, 100, 7), method="ssa", runs=50, seed=1)
    found = symepi.compare(result, "I").sel(statistic="mean")
    assert found["peak"].item() == approx(result["I"].max("time").mean().item())
    assert found["peak_time"].item() == approx(result["I"].idxmax("time").mean().item())


def test_cubics_are_exact_and_level_stretches_are_left():
    times = np.array([0, 0.3, 0.7, 1.2, 1.2, 1.5, 2.5])
    paths = np.array([3 * times - times**3, np.minimum(times, 1), times, times * np.nan])
    found = measures(times, paths, True)
    assert found["peak"] == approx([2, 1, 2.5, np.nan], nan_ok=True)
    assert found["peak_time"] == approx([1, 1.2, 2.5, np.nan], nan_ok=True)


def test_a_peak_beside_a_jump_is_the_greatest_output():
    times = np.arange(8.0)
    found = measures(times, np.where(times < 3, 1, 2.8 - 0.1 * times), True)
    assert (found["peak"], found["peak_time"]) == (approx(2.5), 3)


def test_what_cannot_be_compared_is_named():
    keywords = {"scenarios": True, "draws": 64, "seed": 1}
    result = symepi.simulate(SIR, [0, 1], **keywords)
    for given, output, words in [
        (symepi.simulate(SIR, [0, 1], summary=True, **keywords), "R", "keeps no runs"),
        (result, "D", "has no 'D'"),
        (result.sel(scenario=["masks"]), "R", "baseline is missing"),
        (result.isel(time=0), "R", "dimension time"),
    ]:
        with pytest.raises(symepi.ModelError, match=words):
            symepi.compare(given, output)
