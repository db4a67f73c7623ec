"""A time series given as a parameter is a sweep, and its warning's remedy makes it a table."""

import pandas as pd
import pytest
import xarray as xr

import symepi

pytestmark = pytest.mark.filterwarnings("error::symepi.SymepiWarning")
MODEL = symepi.Model(
    origin="2021-01-01", reactions={"r": "-> V : g"}, parameters={"g": 1}, initial={"V": 0}
)
DATES = pd.date_range("2021-01-01", periods=2, freq="10D")
INDEXES = [DATES, DATES.date, DATES.strftime("%F"), DATES.to_period("D")]


@pytest.mark.parametrize(
    "series",
    [
        *(pd.Series([1, 2], index) for index in INDEXES),
        pd.Series([1, 2], pd.Index([0, 10], name="time")),
        xr.DataArray([1, 2], {"time": [0, 10]}),
        xr.DataArray([1, 2], {"when": DATES}),
    ],
)
def test_a_series_over_time_draws_a_warning(series):
    def total(value):
        return symepi.simulate(MODEL, [20], parameters={"g": value})["V"].values.ravel()

    with pytest.warns(symepi.SymepiWarning, match="this is a sweep"):
        total(series)
    times = series.index if isinstance(series, pd.Series) else series[series.dims[0]]
    assert total({"times": times, "values": series}) == pytest.approx([30])
    assert total(series.values) == pytest.approx([20, 40])
    assert total(pd.Series([1, 2], ["low", "high"])) == pytest.approx([20, 40])
