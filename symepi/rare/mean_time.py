"""The mean time to extinction, by the best method that the model's size allows."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from symepi.model.system import Floats
from symepi.rare import master
from symepi.rare.action import Escape
from symepi.rare.process import Process


class MeanTime(NamedTuple):
    """`error` is that of the logarithm and so, while it is small, the time's relative error."""

    log: float
    error: float
    method: str
    detail: str


def mean_time(process: Process, start: Floats, escape: Callable[[], Escape]) -> MeanTime:
    solution = master.solve(process, process.size, start)
    if solution:
        return MeanTime(
            solution.log_time, solution.error, "master equation", f"{solution.states:,} states"
        )
    log = process.size * escape().action + math.log(process.relaxation_time)
    return MeanTime(log, math.inf, "order of magnitude", "")
