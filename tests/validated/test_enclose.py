"""symepi.enclose: the published examples, the language's features, and its refusals."""

import math
import os
import signal
import threading
import time
from fractions import Fraction

import flint
import numpy as np
import pytest
from flint import arb
from support import reference, sir
from validated.oracles import SQUARE, exactly, holds

import symepi


def within(low, high):
    return {"range": [low, high]}


RATES = {"beta": within(0.25, 0.35), "gamma": within(0.08, 0.12)}
DECAY = symepi.Model(
    reactions={"out": "S -> V : v * S"}, parameters={"v": 1}, initial={"S": 1000, "V": 0}
)


def assert_tight(bounds, low, high, tolerance=0.01):
    """For true ends that are known to about 13 digits."""
    lower, upper = np.moveaxis(np.asarray(bounds), -1, 0)
    slack = 1e-13 * np.maximum(np.abs(low), np.abs(high))
    assert np.all(lower <= low + slack) and np.all(high - slack <= upper)
    assert np.all(upper - lower <= (1 + tolerance) * np.subtract(high, low) + 1e3 * slack + 1e-9)


def against_hull(model, hull, **options):
    times = [row[0] for row in next(iter(hull.values()))]
    bounds = symepi.enclose(model, times, outputs=list(hull), **options)
    for name, rows in hull.items():
        (_, low, high), (lower, upper) = np.transpose(rows), bounds[name].values.T
        assert np.all(lower <= low * (1 + 1e-9)) and np.all(high * (1 - 1e-9) <= upper)
        assert np.all(upper - lower <= 1.01 * (high - low))
    assert bounds.attrs["reached"] <= bounds.attrs["tolerance"]
    return bounds


@pytest.mark.parametrize("name", ["sirs", "sei", "seir_variable_n"])
def test_the_examples_of_enszer_and_stadtherr(name):
    stored, model = reference(name), symepi.load(name.replace("_", "-"))
    against_hull(model, stored["computed"]["hull"])
    sharp = against_hull(model, stored["computed"]["hull"], tolerance=1e-5)
    for output, rows in stored["published"]["tables"].items():
        _, lower, _, _, upper = np.transpose(rows)
        assert np.all(np.diff(sharp[output].values)[:, 0] <= upper - lower + 1)


@pytest.mark.parametrize("nu", [pytest.param(40, marks=pytest.mark.exhaustive), 50])
def test_seasonal_forcing_for_twenty_years(nu):
    hull = reference("sirs_seasonal")["computed"][f"nu_{nu}"]["coupled"]["hull"]
    against_hull(symepi.load("sirs-seasonal"), hull, parameters={"nu": nu})


def test_sei_passes_the_published_breakdown():
    model = symepi.load("sei")
    bounds = symepi.enclose(model, [1000], outputs=["s", "e", "i", "n"])
    starts = {"s": np.linspace(480000, 490000, 41)}
    paths = symepi.simulate(model, [1000], initial=starts, outputs=["n"], rtol=1e-13)["n"].values
    lower, upper = bounds["n"].values[0]
    assert lower <= paths.min() and paths.max() <= upper <= lower + 1.011 * np.ptp(paths)


def test_the_result_is_labelled_and_does_not_depend_on_threads():
    one, four = (
        symepi.enclose(sir(), [0, 30, 30, 60], parameters=RATES, threads=n) for n in (1, 4)
    )
    assert one.identical(four) and one.attrs["boxes"] > 1
    assert one["I"].dims == ("time", "bound") and list(one["bound"].values) == ["lower", "upper"]
    assert one["I"].values[0].tolist() == [10, 10]
    assert one.attrs["uncertain"] == "beta, gamma"


def test_decimals_are_enclosed_not_rounded():
    bounds = symepi.enclose(DECAY, [0.1, 0.3], start=0.1, parameters={"v": 0.7}, initial={"S": 0.1})
    first, last = bounds["S"].values.tolist()
    assert first[0] < Fraction(1, 10) < first[1]
    with flint.ctx.workprec(200):
        assert holds(last, exactly(Fraction(-14, 100)).exp() / 10) and last[1] - last[0] < 1e-15


def test_irrational_ends_and_derived_parameters():
    model = symepi.Model(
        reactions={"out": "S -> V : v * S"},
        parameters={"v": "log(2) / half_life", "half_life": within("sqrt(2)", "pi")},
        initial={"S": 1000, "V": 0},
    )
    assert_tight(
        symepi.enclose(model, [2])["S"], 1000 * 2 ** -math.sqrt(2), 1000 * 2 ** (-2 / math.pi)
    )


def test_ties_stay_tied_and_definitions_are_not_sums_of_boxes():
    model = sir(define={"total": "S + I + R", "well": "S + R"}, parameters={"N": 1000, **RATES})
    tied = {"S": "N - I", "I": within(5, 15)}
    bounds = symepi.enclose(model, [0, 20], initial=tied, outputs=["total", "well", "I"])
    assert_tight(bounds["total"], 1000, 1000)
    assert np.allclose(bounds["well"].values, 1000 - bounds["I"].values[:, ::-1], rtol=0.002)


def test_a_total_that_births_and_events_keep_is_exact():
    model = symepi.Model(
        reactions={
            "birth": "-> S : mu * N",
            "infection": "S -> I : beta * S * I / N",
            **{f"death_{c}": f"{c} -> : mu * {c}" for c in "SI"},
        },
        define={"N": "S + I"},
        parameters={"mu": within(0.01, 0.02), "beta": within(0.2, 0.3), "p": 0.3},
        initial={"S": 990, "I": 10},
        events={
            "cure": {"at": 5, "set": {"I": "(1 - p) * I", "S": "S + p * I"}},
        },
    )
    assert_tight(symepi.enclose(model, [10], outputs="N")["N"], 1000, 1000)


def test_a_total_follows_an_event_that_changes_it():
    model = symepi.Model(
        reactions={"spread": "S -> I : S * I / (S + I)"},
        initial={"S": 3, "I": 1},
        events={"arrival": {"at": "log(3)", "set": {"S": "S + extra"}}},
        parameters={"extra": within(2, 4)},
    )
    low, high = (n / (1 + (n / 2 - 1) * 3 / math.exp(2)) for n in (6, 8))
    assert_tight(symepi.enclose(model, [2])["I"], low, high)


def test_without_infected_nothing_starts():
    bounds = symepi.enclose(sir(), [5000], parameters=RATES, initial={"I": 0})
    assert bounds["I"].values.tolist() == [[0, 0]]


PULSES = [
    {"times": [0, 100, 100.1], "values": [0, 10, 0]},
    {"times": [100, 100.1, 100.2], "values": [0, 10, 0], "interpolate": "linear"},
    "10 if t >= 100 and t < 100.1 else 0",
    "max(0, 10 - 100 * abs(t - 100.1))",
]


@pytest.mark.parametrize("pulse", PULSES, ids=["step", "linear", "if", "kinks"])
def test_no_pulse_is_stepped_over(pulse):
    bounds = symepi.enclose(DECAY, [100, 365], parameters={"v": pulse})["S"].values
    with flint.ctx.workprec(200):
        assert holds(bounds[0], arb(1000)) and holds(bounds[1], 1000 / arb(1).exp())
    assert np.diff(bounds).max() < 1e-8


@pytest.mark.exhaustive
def test_a_switch_at_an_uncertain_time():
    model = symepi.Model(
        reactions={"out": "S -> V : (1 if t >= T else 0) * S"},
        parameters={"T": within(1, 2)},
        initial={"S": 1, "V": 0},
    )
    bounds = symepi.enclose(model, [0.5, 1.5, 3], tolerance=0.05)["S"]
    assert_tight(bounds, np.exp([0, -0.5, -2]), np.exp([0, 0, -1]), 0.05)


def test_events_fire_in_order_and_outputs_show_the_state_after():
    model = symepi.Model(
        reactions={"out": "S -> V : v * S"},
        parameters={"v": within(1, 2)},
        initial={"S": 8, "V": 0},
        events={
            "halve": {"at": [-1, 0, 0.1], "set": {"S": "S / 2", "v": "2 * v"}},
            "top_up": {"at": 0.1, "set": {"S": "S + 1"}},
            "cap": {"at": "pi / 10", "set": {"S": "min(S, 0.5)", "v": 0}},
        },
    )
    bounds = symepi.enclose(model, [0, 0.1, 1], outputs=["S", "v", "out"])
    after = 2 * np.exp([-0.4, -0.2]) + 1
    low = after[0] * math.exp(-8 * (math.pi / 10 - 0.1))
    assert_tight(bounds["S"], [4, after[0], low], [4, after[1], 0.5])
    assert_tight(bounds["v"], [2, 4, 0], [4, 8, 0])
    assert_tight(bounds["out"][1], 4 - 4 * math.exp(-0.2), 4 - 4 * math.exp(-0.4))


def test_strata_and_flows_as_outputs():
    model = symepi.Model(
        strata={"age": ["young", "old"]},
        reactions={"out": "S[a] -> : k[a] * S[a]", "ageing": "S[a] -> S[a+1] : 0 * S[a]"},
        parameters={"k[age]": {"young": within(1, 2), "old": 0.1}},
        initial={"S[age]": [10, 20]},
    )
    bounds = symepi.enclose(model, [1], outputs=["S", "out", "ageing"])
    low, high = np.array([10, 20]) * np.exp([[-2, -0.1], [-1, -0.1]])
    assert bounds["S"].dims == ("time", "age", "bound")
    assert_tight(bounds["S"][0], low, high)
    assert_tight(bounds["out"][0], [10, 20] - high, [10, 20] - low)
    assert_tight(bounds["ageing"][0], 0, 0)


def test_extremes_inside_the_ranges_and_between_the_times():
    wave = symepi.Model(
        equations={"x": "w * cos(w * t)"}, parameters={"w": within(1, 2)}, initial={"x": 0}
    )
    assert_tight(symepi.enclose(wave, [1], tolerance=1e-8)["x"], math.sin(1), 1, 1e-8)
    spans = symepi.enclose(wave, [0, 0.5, 2, 3], between=True, tolerance=1e-4)["x"]
    assert_tight(spans, [0, 0, math.sin(4), -1], [0, math.sin(1), 1, math.sin(2)], 1e-4)


def test_a_breakdown_carries_what_was_proven():
    with pytest.raises(symepi.EnclosureError, match=r"t = 0\.5") as caught:
        symepi.enclose(SQUARE, [0.2, 0.4, 0.6], initial={"x": within(1, 2)})
    assert_tight(caught.value.proven["x"], [1 / 0.8, 1 / 0.6], [1 / 0.3, 10])


def test_a_singularity_is_named():
    model = symepi.Model(
        reactions={"root": "I -> R : I * sqrt(R)"},
        define={"ratio": "I / R"},
        parameters={"a": 1, "b": "1 / a"},
        initial={"I": "b", "R": 0},
    )
    for options, name in [
        ({"outputs": ["I", "ratio"], "initial": {"R": within(0, 1)}, "times": [0]}, "'ratio'"),
        ({"times": [1]}, "'root'"),
        (
            {"times": [0], "parameters": {"a": within(-1, 2)}, "initial": {"R": 1}},
            "I is not finite",
        ),
    ]:
        with pytest.raises(symepi.EnclosureError, match=name) as caught:
            symepi.enclose(model, max_boxes=64, **options)
        assert caught.value.proven is None


def test_loose_bounds_still_hold_and_say_so():
    tight = symepi.enclose(sir(), [20], parameters=RATES, tolerance=1e-6)["I"].values[0]
    with pytest.warns(symepi.SymepiWarning, match="max_boxes"):
        loose = symepi.enclose(sir(), [20], parameters=RATES, tolerance=1e-6, max_boxes=1)
    lower, upper = loose["I"].values[0]
    assert lower < tight[0] and tight[1] < upper
    assert 1e-6 < (upper - lower) / (tight[1] - tight[0]) - 1 <= loose.attrs["reached"]


def test_progress_rises_and_ctrl_c_stops():
    shares = []
    symepi.enclose(sir(), [100], parameters=RATES, progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1 and len(shares) > 2
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    begun = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        symepi.enclose(sir(), [1e9], parameters=RATES, order=32)
    assert time.monotonic() - begun < 20


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reactions": {"capped": "I -> R : min(I, 5)"}}, "'capped' is not a smooth"),
        (
            {"events": {"alarm": {"when": "I > 50", "set": {"I": 0}}}},
            "'alarm' fires on a condition",
        ),
        (
            {
                "parameters": {"N": 1000, **RATES},
                "events": {"late": {"at": "1/beta", "set": {"I": 0}}},
            },
            "'late' is uncertain",
        ),
        ({"initial": {"S": 990, "I": within(-1, 10), "R": 0}}, "cannot be negative"),
        ({"strata": {"g": 200}, "initial": {"S": 1, "I": 1, "R": 0, "X[g]": 0}}, "limit of 128"),
    ],
)
def test_what_cannot_be_proven_is_refused_by_name(changes, words):
    with pytest.raises(symepi.ModelError, match=words):
        symepi.enclose(sir(**changes), [10])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 0}, "tolerance"),
        ({"order": 1}, "order"),
        ({"model_order": 13}, "model_order"),
        ({"method": "nsdf"}, "Did you mean 'nsfd'"),
        ({"method": "nsfd"}, "needs a step"),
        ({"method": "nsfd", "step": 1, "between": True}, "does not use 'between'"),
        ({"q": 1}, "does not use 'q'"),
        ({"between": "yes"}, "between"),
        ({"outputs": ["Z"]}, "no 'Z'"),
        ({"parameters": {"beta": [0.2, 0.3]}}, "range"),
        ({"max_boxes": 0}, "max_boxes"),
        ({"threads": 0}, "threads"),
        ({"start": 11}, "before the start"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(symepi.ModelError, match=words):
        symepi.enclose(sir(), [10], **options)
