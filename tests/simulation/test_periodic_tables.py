"""Tables with a period, against the same table written out turn by turn."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symepi

TERM = {"times": [0, 200, 250], "values": [1, 0.6, 1], "period": 365}


def inflow(table, **keys):
    keys |= {"reactions": {"inflow": "-> X : c"}, "initial": {"X": 0}}
    return symepi.Model(parameters={"c": table}, **keys)


def test_terms_repeat_both_ways_and_survive_saving(tmp_path):
    model = inflow(TERM)
    copies = [model, pickle.loads(pickle.dumps(model))]
    for name in ("saved.toml", "saved.xml"):
        symepi.save(model, tmp_path / name)
        copies.append(symepi.load(tmp_path / name))
    for copy in copies:
        result = symepi.simulate(copy, [-165, 0, 3850, 3900], start=-365, outputs=["X", "c"])
        assert result.X.values == pytest.approx([200, 345, 3995, 4025])
        assert result.c.values.tolist() == [0.6, 1, 0.6, 1]
    assert "period" in model._repr_html_()


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 30), st.integers(0, 9)), min_size=1, max_size=4),
    st.integers(-50, 50),
    st.floats(-40, 40),
    st.sampled_from(["step", "linear"]),
)
def test_a_period_is_the_table_written_out(pieces, first, start, interpolate):
    widths, values = map(np.array, zip(*pieces, strict=True))
    own = first + np.cumsum(widths) - widths
    table = {"times": own / 10, "values": values, "interpolate": interpolate}
    turns = np.arange(-500, 600)
    times = (turns[:, None] * widths.sum() + own).ravel() / 10
    written = table | {"times": times, "values": np.tile(values, len(turns))}
    keys = {"times": start + np.array([0.37, 9.91]), "start": start}
    expected = symepi.simulate(inflow(written), **keys).X.values
    model = inflow(table | {"period": widths.sum() / 10})
    assert symepi.simulate(model, **keys).X.values == pytest.approx(expected, abs=1e-8)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("table", "total"),
    [
        ({"times": [0.1, 0.3], "values": [1, 3], "period": 0.7}, 17),
        ({"times": [0.1, 0.3], "values": [1, 3], "period": 0.7, "interpolate": "linear"}, 14),
        ({"times": [0.1, 0.8], "values": [0, 3], "period": 0.7, "interpolate": "linear"}, 10.5),
    ],
)
def test_ten_turns_are_enclosed(table, total):
    low, high = symepi.enclose(inflow(table), [6], start=-1).X.values[0]
    assert low <= total <= high and high - low < 1e-9
    assert symepi.simulate(inflow(table), [6], start=-1).X.item() == pytest.approx(total)


def test_a_file_of_dates_repeats(tmp_path):
    (tmp_path / "week.csv").write_text("date,c\n2020-03-02,1\n2020-03-07,0\n")
    model = inflow({"file": str(tmp_path / "week.csv"), "period": 7}, origin="2020-03-01")
    assert symepi.simulate(model, ["2020-04-01"]).X.item() == pytest.approx(22)


@pytest.mark.parametrize(
    ("period", "message"),
    [
        (0, "positive"),
        (-1, "positive"),
        (249, "more than the period"),
        ("P", "only numbers"),
        ("2021-01-01", "not a date"),
    ],
)
def test_bad_periods(period, message):
    with pytest.raises(symepi.ModelError, match=message):
        inflow(TERM | {"period": period}, origin="2020-01-01")


def test_a_last_value_that_never_holds_is_refused():
    with pytest.raises(symepi.ModelError, match="never hold"):
        inflow({"times": [0, 7], "values": [1, 2], "period": 7})
