"""Sobol's indices and partial rank correlations, with 95% intervals, for many responses at once.

A result is [estimate, lower or upper; parameter; response].
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from symepi.language.system import Floats

_RESAMPLES, _BINS, _NUMBERS_AT_ONCE = 400, 8, 2**22
# A turn counts if it is this many standard errors, and this share of the ranks' spread.
_SURE_TURN, _LEAST_TURN = 4, 0.15


@np.errstate(all="ignore")
def sobol(responses: Floats, seed: int) -> dict[str, Floats]:
    """From [A, B, then A with each column from B; draw; response], by Saltelli's estimators."""
    _, draws, width = responses.shape
    own = responses.transpose(0, 2, 1) - responses[:2].mean(axis=(0, 1))[:, None]
    # SciPy fails on a single index, so a lone value is given twice.
    mixed = own[2:] if len(own) > 3 else own[[2, 2]]
    found = stats.sobol_indices(func={"f_A": own[0], "f_B": own[1], "f_AB": mixed}, n=draws)
    # Each estimator is a ratio of means, so a whole bootstrap is a matrix product. SciPy's own
    # would solve again for every resample and every draw left out.
    random, count = np.random.default_rng(seed), len(own) - 2
    weights = np.empty((draws, _RESAMPLES), dtype=np.float32)
    for column in weights.T:
        column[:] = np.bincount(random.integers(draws, size=draws), minlength=draws) / draws
    results = {name: np.empty((3, count, width)) for name in ("first", "total")}
    results["first"][0] = found.first_order.T.reshape(-1, width)[:count]
    results["total"][0] = found.total_order.T.reshape(-1, width)[:count]
    step = max(1, _NUMBERS_AT_ONCE // (count * max(draws, _RESAMPLES)))
    for part in (slice(first, first + step) for first in range(0, width, step)):
        a, b, mixed = own[0, part], own[1, part], own[2:, part]
        variance = (a * a + b * b) / 2 @ weights - ((a + b) / 2 @ weights) ** 2
        for name, terms in (("first", b * (mixed - a)), ("total", (mixed - a) ** 2 / 2)):
            ratios = terms @ weights / variance
            results[name][1:, :, part] = np.quantile(ratios, [0.025, 0.975], axis=-1)
    return results


class Ranks:
    """The regression of the ranks of `responses[draw, response]` on those of `values`."""

    def __init__(self, values: Floats, responses: Floats) -> None:
        self.x, y = _standard_ranks(values), _standard_ranks(responses)
        self.inverse = np.linalg.pinv(self.x.T @ self.x)
        self.slopes = self.inverse @ (self.x.T @ y)
        self.residuals = y - self.x @ self.slopes
        # The share of each response's variance that no monotone trend explains.
        self.unexplained: Floats = (self.residuals**2).mean(axis=0)

    @np.errstate(all="ignore")
    def prcc(self) -> Floats:
        """The interval is from Fisher's transformation."""
        draws, count = self.x.shape
        noise = draws * self.unexplained * np.diag(self.inverse)[:, None]
        # Where another value explains everything, what is left to correlate is rounding.
        estimate = np.where(
            np.abs(self.slopes) < 1e-10, 0, self.slopes / np.sqrt(self.slopes**2 + noise)
        )
        reach = stats.norm.ppf(0.975) / np.sqrt(draws - count - 2)
        return np.stack([estimate, *(np.tanh(np.arctanh(estimate) + r) for r in (-reach, reach))])

    def turns(self) -> Any:
        """[parameter, response]: where the response clearly both rises and falls with a value."""
        found = np.zeros(self.slopes.shape, dtype=bool)
        for k, own in enumerate(self.x.T):
            partial = (self.residuals + own[:, None] * self.slopes[k])[np.argsort(own)]
            bins = np.array_split(partial, _BINS)
            means = np.array([each.mean(axis=0) for each in bins])
            error = np.sqrt(2 * np.mean([each.var(axis=0) / len(each) for each in bins], axis=0))
            rise = (means - np.minimum.accumulate(means)).max(axis=0)
            fall = (np.maximum.accumulate(means) - means).max(axis=0)
            found[k] = np.minimum(rise, fall) > np.maximum(_SURE_TURN * error, _LEAST_TURN)
        return found


def _standard_ranks(columns: Floats) -> Floats:
    ranks = stats.rankdata(columns, axis=0) - (len(columns) + 1) / 2
    spread = ranks.std(axis=0)
    return np.asarray(ranks / np.where(spread > 0, spread, 1))
