"""On a cluster of real processes, which share no kernel cache with the tests."""

import os
import signal

import numpy as np
import pytest
from support import sir

import symepi

distributed = pytest.importorskip("distributed")

TIMES = np.arange(0.0, 101)
ENSEMBLE = {"method": "ssa", "seed": 1, "runs": 500}
TINY = {"initial": {"S": 30, "I": 1}, "parameters": {"N": 31}}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cache = tmp_path_factory.mktemp("worker-cache")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            env={"SYMEPI_CACHE": str(cache)},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected
    assert list(cache.rglob("*.so")), "the workers built no kernel of their own"


def assert_as_local(client, times=TIMES, **options):
    remote = symepi.simulate(sir(), times, client=client, **options)
    assert remote.identical(symepi.simulate(sir(), times, **options | {"progress": None}))


def test_an_ensemble(client):
    assert_as_local(client, **ENSEMBLE)


@pytest.mark.parametrize("summary", [None, True])
def test_binomial_steps(client, summary):
    assert_as_local(client, **ENSEMBLE | {"method": "binomial", "step": 0.5, "summary": summary})


def test_a_sweep(client):
    sweep = {"parameters": {"beta": np.linspace(0.1, 0.5, 500)}, "initial": {"I": np.arange(500)}}
    assert_as_local(client, **ENSEMBLE, **sweep)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["auto", "nsfd", "tau"])
def test_sweeps_of_other_methods(client, method):
    options = {"auto": {}, "nsfd": {"step": 1}, "tau": {"seed": 1}}[method]
    assert_as_local(client, method=method, parameters={"beta": np.linspace(0.1, 2, 100)}, **options)


@pytest.mark.parametrize("runs", [500, 20_000, 550_000])
def test_a_summary(client, runs):
    assert_as_local(client, [5, 10], **ENSEMBLE | TINY | {"runs": runs, "summary": True})


@pytest.mark.parametrize("summary", [None, True])
def test_a_failure_names_its_run(client, summary):
    rates = {"gamma": np.where(np.arange(20_000) == 17_000, -1, 0.1)}
    options = ENSEMBLE | TINY | {"runs": None, "parameters": rates, "summary": summary}
    with pytest.raises(symepi.SimulationError, match=r"'recovery' is negative.* run 17000"):
        symepi.simulate(sir(), TIMES, client=client, **options)


def test_a_worker_is_killed_midway(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_once(done):
        if done > 0.2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    assert_as_local(client, **ENSEMBLE | {"runs": 20_000}, progress=kill_once)
    assert not victims


def test_something_else_is_no_client():
    with pytest.raises(symepi.ModelError, match=r"client: expected a dask\.distributed\.Client"):
        symepi.simulate(sir(), TIMES, client="a scheduler", **ENSEMBLE)


def test_runs_are_kept_and_resumed(client):
    first = symepi.simulate(sir(), [5], client=client, resumable=True, **ENSEMBLE)
    rest = symepi.simulate(sir(), [10], client=client, resume=first)
    assert rest.equals(symepi.simulate(sir(), [5, 10], **ENSEMBLE).isel(time=[1]))
