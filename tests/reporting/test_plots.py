"""The picture of a simulation."""

import numpy as np
import xarray

from symepi.reporting.figures.plots import plot_result, save_figure


def test_strata_are_summed_and_names_stay_text(tmp_path):
    values = np.arange(3000.0).reshape(3, 1000)
    result = xarray.Dataset({"_感染": (("time", "patch"), values)}, {"time": [0, 1, 2]})
    figure = plot_result(result, r"costs $\undefined{ and $")
    save_figure(figure, tmp_path / "out.png")
    (line,) = figure.axes[0].lines
    assert line.get_ydata().tolist() == values.sum(1).tolist()
    assert "_感染, summed over patch" in figure.legends[0].get_texts()[0].get_text()
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_an_ensemble_shows_its_median_beside_the_solution():
    paths = np.outer(np.arange(101) ** 2, [1, 2])
    result = xarray.Dataset({"I": (("run", "time"), paths)}, {"time": [0, 1]}, {"seed": 0})
    median, solution = plot_result(result, solution=result.isel(run=3)).axes[0].lines
    assert (median.get_ydata().tolist(), solution.get_ydata().tolist()) == ([2500, 5000], [9, 18])
