"""SBML's rules for events, through the compiled solver and against libroadrunner."""

import numpy as np
import pytest
from sbml_suites import by_kernel
from sbml_support import Sbml, assert_close, by_roadrunner, decay

from symepi.formats.sbml import read_sbml, sbml_text
from symepi.model.model import system_of

TIMES = np.linspace(0, 4, 11)


def agrees(sbml, folder, expected):
    """`expected` holds the last values, and libroadrunner gives those before them."""
    model, ids = read_sbml(sbml.save(folder)), list(expected)
    found = by_kernel(model, TIMES, ids)
    assert {id: found[id][-1] for id in ids} == pytest.approx(expected)
    for text in (sbml.text(), sbml_text(model)):
        assert_close(found, by_roadrunner(text, TIMES, ids), 1e-6)


def test_the_start_ties_and_cascades(tmp_path):
    sbml = Sbml().parameters(**dict.fromkeys("abcdefgh", 1))
    sbml.event("time >= 0", {"a": 2}, initialValue=False).event("time >= 0", {"b": 2})
    # Of events that tie, the highest priority goes first, whatever the order in the file.
    sbml.event("time >= 1", {"c": "c + 1"}, priority=1, at_trigger=False)
    sbml.event("time > 0.999999999", {"h": 2}, delay=0)
    sbml.event("time >= 1", {"c": "10 * c"}, priority="2 * g", at_trigger=False)
    sbml.event("time >= 1", {"d": "c"}, priority=0)
    sbml.event("time >= 1 && c < 5", {"e": 2}, priority=-1, persistent=False)
    sbml.event("time >= 1 && c < 5", {"f": 2}, priority=-2)
    sbml.event("c > 5", {"g": "c"}, priority=9)
    agrees(sbml, tmp_path, {"a": 2, "b": 1, "c": 11, "d": 1, "e": 1, "f": 2, "g": 10, "h": 2})


def test_concentrations_and_sizes(tmp_path):
    sbml = Sbml().compartment(size=2, constant=False).parameters(seen=None, first=None)
    sbml.species("A", 4).species("X", initialConcentration=3, boundaryCondition=True)
    sbml.species("R", 2).drive("R", "1").assign("seen", "X").initialize("first", "c")
    sbml.event("time >= 1", {"A": 5}).event("time > 3", {"c": 4})
    agrees(sbml, tmp_path, {"A": 10, "X": 6, "R": 12, "c": 4, "seen": 1.5, "first": 2})


def test_a_concentration_is_set_in_the_size_before_its_event(tmp_path):
    sbml = Sbml().compartment(size=0.5, constant=False).species("A", 1)
    model = read_sbml(sbml.event("time >= 1", {"c": 0.2, "A": 0.2}).save(tmp_path))
    assert by_kernel(model, TIMES, ["A"])["A"][-1] == pytest.approx(0.1)


@pytest.mark.parametrize("version", [(2, 1), (2, 4)])
def test_level_2_has_fixed_rules(version, tmp_path):
    sbml = decay(*version).event("A > 1", {"k": "B"}).event("2 == time", {"k": "A"})
    on_condition, on_time = system_of(read_sbml(sbml.save(tmp_path))).events
    assert not on_condition.fires_at_start
    assert on_condition.reads_at_trigger and on_condition.persistent
    assert [time.value for time in on_time.at] == [2]
