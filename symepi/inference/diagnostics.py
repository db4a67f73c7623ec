"""Whether chains can be trusted, after Vehtari, Gelman, Simpson, Carpenter and Bürkner."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import xarray
from arviz_stats.base import array_stats

from symepi.errors import listing
from symepi.language.system import Floats

_MOST_R_HAT, _LEAST_SIZE = 1.01, 400


def summary(labels: Sequence[str], values: Floats) -> xarray.Dataset:
    """From `values[chain, draw, name]`. R-hat is split and rank-normalised."""
    draws = np.moveaxis(values, -1, 0)
    pooled = draws.reshape(len(labels), -1)
    columns = {"mean": pooled.mean(axis=1), "sd": pooled.std(axis=1)}
    columns |= {f"q{q:g}": np.quantile(pooled, q / 100, axis=1) for q in (2.5, 50, 97.5)}
    with warnings.catch_warnings(action="ignore"):
        # The halves of a lone chain can still be compared.
        half = draws.shape[2] // 2
        halves = draws[:, 0, : 2 * half].reshape(len(labels), 2, half)
        columns["r_hat"] = array_stats.rhat(draws if len(values) > 1 else halves)
        columns["ess_bulk"] = array_stats.ess(draws, method="bulk")
        columns["ess_tail"] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    variables = {key: ("name", column) for key, column in columns.items()}
    return xarray.Dataset(variables, {"name": list(labels)})


def doubts(posterior: xarray.DataTree) -> Iterator[str]:
    table, statistics = (posterior[key].to_dataset() for key in ("summary", "sample_stats"))
    names, r_hat = table["name"].values, table["r_hat"].values
    size = np.minimum(table["ess_bulk"].values, table["ess_tail"].values)
    count = statistics.sizes["chain"] * statistics.sizes["draw"]
    if (poor := ~(r_hat <= _MOST_R_HAT)).any():
        yield (
            f"the chains disagree about {listing(names[poor])} (R-hat {r_hat.max():.3f}, above "
            f"{_MOST_R_HAT}): take more draws, and look for several modes"
        )
    if (poor := ~(size >= _LEAST_SIZE)).any():
        yield (
            f"too few effective draws of {listing(names[poor])} ({size.min():.0f}, below "
            f"{_LEAST_SIZE}): take more draws"
        )
    if diverged := int(np.sum(statistics.get("diverging", 0))):
        yield (
            f"{diverged} of {count} draws met a divergence, so the posterior may be biased: raise "
            "target_accept, or use priors that keep the model from failing"
        )
    if (cut := int(np.sum(statistics.get("reached_max_treedepth", 0)))) > count / 100:
        yield f"{cut} of {count} trajectories were cut short: some values may not be identifiable"
