import pickle
import signal

import numpy as np
import pytest
from support import sir

import symepi
from symepi import Model, Simulator, simulate


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "talyor"}, "Did you mean 'taylor'"),
        ({"method": None}, "no method"),
        ({"parameters": {"betta": 1}}, "Did you mean 'beta'"),
        ({"parameters": {"S": 1}}, "Set it in 'initial'"),
        ({"parameters": {"beta": float("nan")}}, "finite"),
        ({"parameters": {"beta": [1, 2], "gamma": [1, 2, 3]}}, "zipped"),
        ({"parameters": {"beta": [1, 2]}, "runs": 3}, "sweep has 2"),
        ({"parameters": [0.3]}, "mapping"),
        ({"initial": {"I": -1}}, "cannot be negative"),
        ({"outputs": ["infections"]}, "Did you mean 'infection'"),
        ({"step": 0.1}, "auto does not use 'step'"),
        ({"seed": 1}, "does not use 'seed'"),
        ({"size": 100}, "does not use 'size'"),
        ({"method": "ssa", "rtol": 1e-8}, "ssa does not use 'rtol'"),
        ({"method": "ssa", "seed": -1}, "whole number"),
        ({"rtol": 0}, "rtol"),
        ({"rtol": "1e-3"}, "expected a number"),
        ({"runs": 0}, "at least 1"),
        ({"threads": 1.5}, "whole number"),
        ({"start": 2}, "before the start"),
        ({"times": [2, 1]}, "1 follows 2"),
        ({"times": []}, "at least one"),
        ({"times": "soon"}, "list of numbers"),
        ({"times": range(10**12)}, "limit"),
        ({"method": "ssa", "runs": 10**12}, "summary="),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(symepi.ModelError, match=message):
        simulate(sir(), **{"times": [1]} | arguments)


def test_dimensions_and_attributes():
    single = simulate(sir(), [0, 1, 1])
    assert single.S.dims == ("time",) and single.S[1] == single.S[2]
    assert single.attrs["method"] == "taylor" and single.attrs["rtol"] == 1e-8
    assert single.attrs["version"] == symepi.__version__ and single.attrs["steps"] > 0
    sweep = simulate(sir(), [1], parameters={"beta": [0.2]})
    assert sweep.S.dims == ("run", "time") and sweep.beta.values.tolist() == [0.2]


def test_initial_values_hold_at_the_start():
    later = simulate(sir(), [110], start=100)
    np.testing.assert_allclose(later.to_array(), simulate(sir(), [10]).to_array(), rtol=1e-8)


def tied():
    return sir(
        parameters={"beta": "R0*gamma", "gamma": 0.1, "N": 1000, "R0": 3},
        initial={"S": "N - I", "I": 10, "R": 0},
    )


def test_ties_hold_under_overrides_and_sweeps():
    result = simulate(tied(), [0, 9], parameters={"R0": [2, 4], "N": 500}, initial={"I": [1, 2]})
    expected = simulate(
        sir(), [0, 9], parameters={"beta": 0.4, "N": 500}, initial={"S": 498, "I": 2}
    )
    np.testing.assert_array_equal(result.to_array()[:, 1], expected.to_array())
    assert simulate(tied(), [9], parameters={"beta": 0}).S == 990


def test_a_constant_can_be_replaced_by_a_table():
    table = {"times": [0, 10], "values": [0.3, 0]}
    stopped = simulate(sir(), [10, 50], parameters={"beta": table})
    assert stopped.S[0] == stopped.S[1] < 950


def test_any_name_gives_the_same_numbers():
    expected = simulate(sir(), [30]).to_array().values
    text = "E I S N O Q beta gamma lambda int double cdef NULL y0 inf nan β x m exp pi"
    names = text.split()
    for first in range(0, len(names) - 7):
        s, i, r, b, g, n, one, two = names[first : first + 8]
        model = Model(
            reactions={one: f"{s} -> {i} : {b}*{s}*{i}/{n}", two: f"{i} -> {r} : {g}*{i}"},
            parameters={b: 0.3, g: 0.1, n: 1000},
            initial={s: 990, i: 10, r: 0},
        )
        result = simulate(model, [30])
        np.testing.assert_array_equal([result[name] for name in (s, i, r)], expected)


def test_simulator():
    simulator = pickle.loads(pickle.dumps(Simulator(tied(), outputs=["I", "S"])))
    assert simulator.parameter_names == ("gamma", "N", "R0")
    assert simulator.state_names == ("S", "I", "R") and simulator.output_names == ("I", "S")
    times = np.array([0.0, 20.0])

    def expected(**changes):
        return simulate(tied(), times, outputs=["I", "S"], **changes).to_array().values.T

    np.testing.assert_array_equal(simulator(times), [expected()])
    other = expected(parameters={"N": 500, "R0": 2})
    np.testing.assert_array_equal(simulator(times, [0.1, 500, 2]), [other])
    np.testing.assert_array_equal(simulator([0, 20], [[0.1, 1000, 3], [0.1, 500, 2]])[1], other)
    given = simulator(times, [0.1, 500, 2], [[1, 2, 3], [490, 10, 0]])
    np.testing.assert_array_equal(given[1], other)
    for arguments in (
        [times, [1, 2]],
        [times[::-1].copy()],
        [times, None, [1, -1, 0]],
        [times, [np.nan] * 3],
    ):
        with pytest.raises(symepi.ModelError):
            simulator(*arguments)


@pytest.mark.parametrize("threads", [1, 2])
def test_progress_is_reported_and_ctrl_c_stops_the_run(threads):
    shares = []

    def progress(share):
        shares.append(share)
        if len(shares) == 3:
            signal.raise_signal(signal.SIGINT)

    huge = {"parameters": {"N": 1e9}, "initial": {"S": 1e9, "I": 1e6}}
    with pytest.raises(KeyboardInterrupt):
        simulate(sir(), [200], method="ssa", runs=64, threads=threads, progress=progress, **huge)
    assert 0 < shares[-1] < 1


@pytest.mark.parametrize("value", [{"range": [0, "pi"]}, {"times": [0], "values": ["pi"]}, ["pi"]])
def test_a_declared_pi_is_never_taken_for_the_constant(value):
    model = sir(parameters={"beta": 0.3, "gamma": 0.1, "N": 1000, "pi": 0.2})
    with pytest.raises(symepi.ModelError, match="only numbers"):
        simulate(model, [1], parameters={"beta": value})
