from dataclasses import replace
from pathlib import Path

import pytest

import symepi
from symepi.ode.fixed import FixedStep
from symepi.simulation.methods import RECORDS


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_agrees_with_its_family(name):
    record = RECORDS[name]
    assert list(Path(symepi.__file__).parent.parent.glob(f"**/kernels/{record.template}.pyx.j2"))
    assert issubclass(record.family, FixedStep) == (record.fixed_step or name == "runge-kutta")


@pytest.mark.parametrize("name", ["rk4", "ebdf2", "mprk22"])
def test_a_wrong_order_is_caught_when_the_method_is_built(name):
    with pytest.raises(ValueError, match="not of order 3"):
        _ = replace(RECORDS[name], order=3).family
