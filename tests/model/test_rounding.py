import math

from hypothesis import given
from hypothesis import strategies as st

from symepi.model.rounding import rounded_down, rounded_up


def test_a_limit_keeps_its_side():
    assert [rounded_down(x, 3) for x in (0.25699, 0.3, 25 / 33, -1 / 3)] == [
        0.256,
        0.3,
        0.757,
        -0.334,
    ]
    assert [rounded_up(x, 3) for x in (0.1 + 0.2, 999.01, 0, math.inf)] == [0.301, 1e3, 0, math.inf]


@given(st.floats(-1e300, 1e300), st.integers(1, 8))
def test_the_printed_numbers_enclose_the_value(value, digits):
    low, high = (float(f"{f(value, digits):.{digits}g}") for f in (rounded_down, rounded_up))
    assert low <= value <= high
    assert high - low <= 1.01 * abs(value) * 10 ** (1 - digits) + 1e-320
