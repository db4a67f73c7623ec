"""A run in pieces equals the whole run."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import symepi
from symepi.formats.results import write_result
from symepi.simulation.methods import RECORDS

SIR = {"infection": "S -> I : beta*S*I/N", "recovery": "I -> R : gamma*I"}
POLICY = symepi.Model(
    reactions=SIR,
    parameters={"beta": 0.3, "gamma": 0.1, "N": 1e6},
    initial={"S": "N - I", "I": 10, "R": 0},
    events={
        "distancing": {"at": 30, "set": {"beta": 0.12}},
        "campaign": {"at": 40, "set": {"S": "0.7*S", "R": "R + 0.3*S"}},
    },
)
TIMED = {
    "campaign": {
        "at": [3, 6.5],
        "delay": 2.25,
        "set": {"R": "R + floor(S/9)", "S": "S - floor(S/9)"},
    }
}
WATCHED = {
    "alarm": {"when": "I > N/25", "delay": 3, "set": {"beta": "I/N"}, "reads_at_trigger": True}
}
SEASON = "S -> I : beta*(1 + sin(t)/2)*(1 if t < 7.3 else 0.8)*S*I/N"


def eventful(events, infection=SIR["infection"]):
    return symepi.Model(
        reactions=SIR | {"infection": infection},
        parameters={"beta": 0.6, "gamma": {"times": [0, 5], "values": [0.1, 0.2]}, "N": 20_000},
        initial={"S": "N - I", "I": 40, "R": 0},
        events=events,
    )


MODELS = {
    "timed": eventful(TIMED),
    "seasonal": eventful(TIMED, SEASON),
    "watched": eventful(TIMED | WATCHED),
    "all": eventful(TIMED | WATCHED, SEASON),
    "strata": symepi.Model(
        strata={"age": 37},
        reactions={
            "infection": "S[a] -> I[a] : beta * w[a] * S[a] * sum(b, C[a,b] * I[b]) / 1e4",
            "recovery": "I[a] -> R[a] : I[a] / 5",
        },
        parameters={"beta": 0.6, "w[age]": 1, "C[age,age]": 0.5 + np.eye(37)},
        initial={"S[age]": 500, "I[age]": 2, "R[age]": 0},
        events={
            "shield": {"at": 3, "delay": 2, "set": {"w[a]": "a / 37"}, "reads_at_trigger": True}
        },
    ),
}
QUICK = {"auto-all", "ssa-seasonal", "ssa-all", "tau-timed", "sspm42-timed"}


def pairs():
    for method, model in itertools.product(["auto", *RECORDS], MODELS):
        is_jump = method in RECORDS and RECORDS[method].home.startswith("stochastic")
        is_new = method in ("auto", "ssa", "tau", "binomial", "sspm42") or model == "all"
        if is_new or (is_jump and model == "timed" and method in ("hybrid", "tau-bridge")):
            marks = [] if f"{method}-{model}" in QUICK else [pytest.mark.exhaustive]
            yield pytest.param(method, MODELS[model], id=f"{method}-{model}", marks=marks)


@pytest.mark.parametrize(("method", "model"), list(pairs()))
@settings(max_examples=8, derandomize=True, deadline=None, phases=[Phase.generate])
@given(
    cuts=st.lists(
        st.floats(0, 19.9) | st.sampled_from([0, 3, 5, 5.25, 7.3, 10]), min_size=1, max_size=4
    ),
    seed=st.integers(0, 99),
    runs=st.sampled_from([1, 11]),
)
def test_a_run_cut_at_random_times_equals_the_whole(method, model, cuts, seed, runs):
    keys = {"method": method, "outputs": ["S", "I", "infection"], "threads": 1}
    record, rtol = RECORDS.get(method), 1e-6
    if record and record.family.stochastic:
        keys, rtol = keys | {"seed": seed}, 0
        keys |= {"step": 0.4} if method == "binomial" else {}
    elif record and (record.fixed_step or method == "runge-kutta"):
        keys, rtol = keys | {"step": 0.4}, 1e-10
    if method == "runge-kutta":
        keys["method"] = symepi.Tableau([[], ["1/2"]], [0, 1])
    keys["parameters"] = {"beta": np.linspace(0.6, 0.7, runs).squeeze()}
    cuts = sorted(round(cut, 9) for cut in cuts)
    times = np.unique([*np.arange(0, 21.0, 2), *cuts])
    whole, piece = symepi.simulate(model, times, **keys), None
    for low, high in itertools.pairwise([0, *cuts, 20]):
        own = times[(low <= times) & (times <= high)]
        piece = symepi.simulate(
            model, own, resumable=True, **({"resume": piece} if piece else keys)
        )
        xr.testing.assert_allclose(piece, whole.sel(time=own), rtol=rtol, atol=0)


def test_events_carry_on_from_a_file(tmp_path):
    first = symepi.simulate(POLICY, [35], resumable=True)
    write_result(first, tmp_path / "ours.nc")
    first.to_netcdf(tmp_path / "theirs.nc")
    for saved in (
        first,
        first.isel(time=-1),
        tmp_path / "ours.nc",
        xr.load_dataset(tmp_path / "theirs.nc"),
    ):
        assert symepi.simulate(POLICY, [100], resume=saved)["I"].item() == pytest.approx(
            1642.96, abs=0.01
        )


def test_a_plain_start_takes_a_result_and_warns_of_events():
    last = symepi.simulate(POLICY, [30, 35]).isel(time=-1)
    for initial in (last, {name: last[name] for name in "SIR"}):
        with pytest.warns(symepi.SymepiWarning, match="skips the event 'distancing'. .*resume="):
            found = symepi.simulate(POLICY, [100], initial=initial, start=last["time"])
        assert found["I"].item() == pytest.approx(59_417, abs=1)
    with pytest.warns(symepi.SymepiWarning, match="fires the event 'distancing', perhaps"):
        symepi.Simulator(POLICY)([100], initial=last, start=30)
    symepi.simulate(POLICY, [100], initial=last, start=29)
    assert symepi.Model(reactions={"r": "I -> : I"}, initial={"I": last["I"]}).compartments == (
        "I",
    )


def test_new_values_hold_from_the_cut_and_repeated_ones_change_nothing():
    values = {"parameters": {"beta": 0.35, "gamma": 0.11}, "initial": {"I": 20}}
    first = symepi.simulate(POLICY, [45], resumable=True, **values)
    whole = symepi.simulate(POLICY, [60], **values)
    for again in ({}, values):
        xr.testing.assert_allclose(
            symepi.simulate(POLICY, [60], resume=first, **again), whole, rtol=1e-6
        )
    found = symepi.simulate(POLICY, [60], resume=first, parameters={"beta": 0}, initial={"I": 1000})
    assert found["S"].item() == first["S"].item()
    assert found["I"].item() == pytest.approx(1000 * np.exp(-0.11 * 15))


def test_runs_can_be_selected_multiplied_and_summarised():
    model, keys = MODELS["all"], {"outputs": ["S", "I", "infection"]}
    first = symepi.simulate(model, [4], method="ssa", runs=6, seed=1, resumable=True, **keys)
    rest = symepi.simulate(model, [9], resume=first)["I"].values
    assert (symepi.simulate(model, [9], resume=first.isel(run=[4, 1]))["I"] == rest[[4, 1]]).all()
    assert (symepi.simulate(model, [9], resume=first, seed=2)["I"] != rest).any()
    fan = symepi.simulate(model, [4, 9], resume=first.isel(run=2), runs=30)["I"].values
    assert (fan[:, 0] == first["I"][2].item()).all() and len(set(fan[:, 1])) > 20
    summary = symepi.simulate(model, [9], resume=first, summary=True)
    assert summary["I"].sel(statistic="mean").item() == pytest.approx(rest.mean())


def test_a_failed_run_stays_failed():
    with pytest.warns(symepi.SymepiWarning):
        first = symepi.simulate(
            POLICY,
            [35],
            parameters={"N": [1e6, 1e6], "gamma": [0.1, -1e3]},
            on_failure="nan",
            resumable=True,
        )
    with pytest.warns(symepi.SymepiWarning, match="already failed"):
        rest = symepi.simulate(POLICY, [100], resume=first, on_failure="nan")
    np.testing.assert_allclose(rest["I"][:, 0], [1642.96, np.nan], atol=0.01)


def test_what_cannot_go_on_is_refused():
    first = symepi.simulate(POLICY, [20, 35], resumable=True)
    damaged = first.assign_attrs(checkpoint=first.attrs["checkpoint"][:-40])
    for keys, words in [
        ({"resume": symepi.simulate(POLICY, [35])}, "resumable=True"),
        ({"resume": first.isel(time=0)}, "not its last time"),
        ({"resume": damaged}, "damaged"),
        ({"resume": "absent.nc"}, "no such file"),
        ({"times": [10, 50]}, "before the earlier run's end"),
        ({"start": 20}, "starts where the earlier one ended"),
        ({"outputs": "infection"}, "did not count 'infection'"),
        ({"initial": {"S": "S0"}}, "S0"),
        ({"initial": {"R": "N/2"}}, "expected numbers"),
        ({"model": MODELS["timed"]}, "other events"),
        ({"resumable": True, "summary": True, "runs": 2}, "summary keeps no runs"),
    ]:
        with pytest.raises(symepi.ModelError, match=words):
            symepi.simulate(**{"model": POLICY, "times": [50], "resume": first} | keys)


@pytest.mark.parametrize("step", [0.25, 0.3])
@pytest.mark.parametrize("cut", [5, 5.001])
def test_a_cut_on_the_edge_of_a_band(step, cut):
    model = symepi.Model(
        reactions={"x": "-> X : 1", "band": "-> Y : 1/w if X>5 and X<5+w else 0"},
        parameters={"w": 1e-3},
        initial={"X": 0, "Y": 0},
    )
    first = symepi.simulate(model, [cut], method="rk4", step=step, resumable=True)
    assert symepi.simulate(model, [6], resume=first)["Y"].item() == pytest.approx(1)


def test_the_state_must_be_that_of_the_results_runs(tmp_path):
    def run(gamma):
        return symepi.simulate(POLICY, [20, 35], parameters={"gamma": gamma}, resumable=True)

    a, b = run([0.1, 0.2]), run([0.15, 0.25])
    xr.concat([a, b], "run").to_netcdf(tmp_path / "joined.nc")
    for other in (
        xr.concat([a, b], "run"),
        tmp_path / "joined.nc",
        xr.concat([a, b], "run").isel(run=2),
        xr.concat([a, b], "batch", coords="different", compat="equals"),
        xr.concat([run(0.1), run(0.2)], "run"),
        a.isel(run=[1, 0]).assign_coords(run=[0, 1]),
    ):
        with pytest.raises(symepi.ModelError, match="not those of the runs"):
            symepi.simulate(POLICY, [50], resume=other)
    whole = symepi.simulate(POLICY, [50], resume=a)["I"]
    chosen = a.isel(run=[1, 1, 0]).transpose("time", "run").astype("float32")
    np.testing.assert_allclose(symepi.simulate(POLICY, [50], resume=chosen)["I"], whole[[1, 1, 0]])
