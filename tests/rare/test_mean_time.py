import math

import endemic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symepi
from symepi.rare import master
from symepi.rare.mean_time import Timing
from symepi.rare.result import escape_of, process_of

SIS, SIV = symepi.load("sis"), symepi.load("siv")


def timing(escape):
    process = process_of(escape)
    return Timing(process, process.endemic_counts(process.size), lambda: escape_of(escape))


@pytest.mark.parametrize(
    ("size", "start", "time"),
    [
        (50, 17, 103.56182156264),
        (100, 33, 2379.21289585991),
        (200, 67, 2094842.14760254),
        (400, 133, 2633583011023.86),
    ],
)
def test_sis(size, start, time):
    escape = symepi.extinction(SIS, size)
    assert (escape.start["I"], escape.mean_time_method) == (start, "master equation")
    assert abs(escape.mean_time / time - 1) < escape.mean_time_error + 1e-13 < 1e-9


def test_a_time_past_floating_point_keeps_its_logarithm():
    escape = symepi.extinction(SIS, 30_000)
    assert escape.log_mean_time == pytest.approx(endemic.log_sis_time(30_000, 10_000), abs=1e-8)
    with pytest.warns(symepi.SymepiWarning, match="overflows"):
        assert escape.mean_time == math.inf


@pytest.mark.parametrize("start", [1, 400])
def test_from_the_initial_state(start):
    escape = symepi.extinction(SIS, 400, initial={"I": start / 400}, origin="initial")
    assert escape.log_mean_time == pytest.approx(endemic.log_sis_time(400, start), abs=1e-10)


@pytest.mark.parametrize(
    ("size", "i", "v", "time"),
    [
        (50, 16, 22, 38.300605),
        (100, 31, 45, 70.678265),
        (200, 63, 89, 128.51383),
        (400, 125, 178, 235.5852),
        pytest.param(600, 188, 267, 355.62832, marks=pytest.mark.exhaustive),
        (800, 250, 356, 501.98156),
    ],
)
def test_siv(size, i, v, time):
    escape = symepi.extinction(SIV, size, initial={"I": i / size, "V": v / size}, origin="initial")
    assert escape.mean_time == pytest.approx(time, rel=1e-6)


@settings(max_examples=8)
@given(st.integers(25, 60), st.integers(3, 9))
def test_sirs_against_a_plain_solve(size, beta):
    escape = symepi.extinction(endemic.sirs(beta, size))
    start = (escape.start["I"], escape.start["R"])
    chain = endemic.generator(endemic.sirs_jumps(size, beta), start, lambda i, r: i == 0)
    assert escape.mean_time == pytest.approx(endemic.mean_time(*chain), rel=1e-9)


def test_an_open_population_is_truncated_within_the_stated_error():
    model = symepi.Model(
        reactions={
            "birth": "-> S : 8",
            "infection": "S -> I : 0.06*S*I",
            "recovery": "I -> R : 0.5*I",
            **{f"death_{name}": f"{name} -> : 0.2*{name}" for name in "SIR"},
        },
        initial={"S": 35, "I": 5, "R": 0},
    )
    escape = symepi.extinction(model)
    assert escape.coordinates == ("S", "I")

    def jumps(s, i):
        return {
            (1, 0): 8 * (s + i < 150),
            (-1, 1): 0.06 * s * i,
            (0, -1): 0.7 * i,
            (-1, 0): 0.2 * s,
        }

    chain = endemic.generator(jumps, (escape.start["S"], escape.start["I"]), lambda s, i: i == 0)
    assert (
        abs(escape.mean_time / endemic.mean_time(*chain) - 1)
        < escape.mean_time_error + 1e-11
        < 1e-6
    )


def test_a_negative_rate_is_named():
    with pytest.raises(symepi.SimulationError, match="'up' is -"):
        _ = symepi.extinction(endemic.line("3*I*(0.505 - I)", "I", 0.2), infected="I").mean_time


def test_simulation(monkeypatch):
    monkeypatch.setattr(master, "MOST_STATES", 0)
    escape = symepi.extinction(SIS, 50)
    assert escape.mean_time_method == "simulation"
    assert abs(escape.log_mean_time - math.log(103.56182156264)) < 2 * escape.mean_time_error < 0.05


def test_the_asymptotic_law():
    escape = symepi.extinction(SIS, 10**8)
    law = 1e8 * (math.log(1.5) - 1 / 3) + math.log(6 * math.sqrt(2 * math.pi / 1e8))
    assert escape.mean_time_method == "asymptotic law"
    assert abs(escape.log_mean_time - law) < escape.mean_time_error < 0.1


@pytest.mark.exhaustive
def test_splitting():
    found = timing(symepi.extinction(SIS, 150)).splitting()
    assert abs(found.log - endemic.log_sis_time(150, 50)) < 2 * found.error < 0.4


@pytest.mark.exhaustive
def test_an_order_of_magnitude_says_so():
    escape = symepi.extinction(symepi.load("seircv"), parameters={"Lambda": 40}, tolerance=1e-3)
    with pytest.warns(symepi.SymepiWarning, match="only an order of magnitude"):
        assert escape.log_mean_time > escape.action
    assert (escape.mean_time_method, escape.mean_time_error) == ("order of magnitude", math.inf)
