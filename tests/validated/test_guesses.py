"""What helps a simulation never reaches a proof, and ties fire by their rules."""

import math

import pytest

import symepi
from symepi import EnclosureError, ModelError


def power(p, c=-2):
    equations = {"x": "-x", "y": "(x + c)**p"}
    return symepi.Model(equations=equations, parameters={"c": c, "p": p}, initial={"x": 1, "y": 0})


def holds(bounds, value):
    low, high = bounds.values.ravel()[-2:]
    return low - 1e-15 <= value <= high + 1e-15 and high - low < 1e-9


SQUARE = (1 - math.exp(-2)) / 2 - 4 * (1 - math.exp(-1)) + 4


def test_a_whole_power_of_a_negative_base():
    assert holds(symepi.enclose(power(2), [1])["y"], SQUARE)
    assert symepi.verify(power(2), "y", until=1, at_most=0.5).status == "refuted"


def test_a_whole_power_keeps_its_value_in_sbml(tmp_path):
    symepi.save(power(2), tmp_path / "model.xml")
    result = symepi.simulate(symepi.load(tmp_path / "model.xml"), [1])
    assert result["y"].item() == pytest.approx(SQUARE)


def test_a_rate_without_a_value_proves_nothing():
    with pytest.raises(EnclosureError, match="finite"):
        symepi.enclose(power(1.5), [1])
    assert symepi.verify(power(1.5), "y", until=1, at_most=0.5).status == "undecided"


def rooted(**changes):
    keys = {
        "equations": {"x": "k*c - k*x"},
        "define": {"root": "(x + d)**p"},
        "parameters": {"k": 1, "c": 0, "d": 0, "p": 0.5},
        "initial": {"x": {"range": [0, 1]}},
    }
    events = {"at": 0.5, "set": {"x": "e*x"}}
    keys["parameters"] |= {"e": 1} | changes
    return symepi.Model(**keys, events={"change": events})


def test_an_output_keeps_its_clamp_where_the_sign_is_proven():
    low, high = symepi.enclose(rooted(), [1], outputs="root")["root"].values[0]
    assert low == 0 and math.exp(-0.5) <= high < 0.62


@pytest.mark.parametrize("changes", [{"c": -9}, {"d": -2}, {"e": -1}])
def test_an_output_without_a_value_proves_nothing(changes):
    with pytest.raises(EnclosureError, match="'root' could not"):
        symepi.enclose(rooted(**changes), [1], outputs="root", max_boxes=4)


def swap(**keys):
    events = {
        "first": {"at": 1, "set": {"x": "y"}},
        "second": {"at": [1, 2], "set": {"y": "x + 0*t"}, **keys},
    }
    equations = {"x": "-k*x", "y": "-k*y"}
    initial = {"x": 1, "y": 2}
    return symepi.Model(equations=equations, parameters={"k": 0}, initial=initial, events=events)


@pytest.mark.parametrize("options", [{}, {"method": "nsfd", "step": 0.5, "q": 0}])
def test_tied_events_read_when_they_are_told_to(options):
    model = swap(reads_at_trigger=True)
    assert holds(symepi.enclose(model, [1.5], **options)["y"], 1)
    assert holds(symepi.enclose(model, [2.5], **options)["y"], 2)
    assert holds(symepi.enclose(swap(), [1.5], **options)["y"], 2)


def test_derivatives_pass_through_a_tie():
    model = swap(reads_at_trigger=True)
    slopes = symepi.enclose_sensitivity(model, [1.5], step=0.5, q=0, by=["x", "y"])["y"]
    assert holds(slopes.sel(by="x"), 1) and holds(slopes.sel(by="y"), 0)


def test_a_priority_is_refused_where_it_matters():
    with pytest.raises(ModelError, match="'priority'"):
        symepi.enclose(swap(priority=1), [1.5])
    assert holds(symepi.enclose(swap(priority=1), [2.5], start=1.5)["y"], 1)
