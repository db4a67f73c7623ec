"""symepi.coupled_paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from symepi.codegen.kernel import COUNTS
from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.model.model import Model
from symepi.model.overrides import resolve
from symepi.simulation.arguments import check_memory, read_runs, read_seed, read_start, read_times
from symepi.simulation.engine import Engine
from symepi.simulation.request import Request
from symepi.stochastic.leaps import CoupledLeap

if TYPE_CHECKING:
    import xarray

_METHODS = ("tau", "tau-explicit", "tau-midpoint", "tau-implicit")


def coupled_paths(
    model: Model,
    times: Any,
    *,
    method: str = "tau",
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | str | None = None,
    start: float = 0,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    **options: Any,
) -> tuple[xarray.Dataset, xarray.Dataset]:
    """Exact runs and leaped runs, pair by pair on the same Poisson processes.

    Returns `(exact, leaped)`, each like a result of `simulate`, whose arguments this takes. Each
    has the law that it would have alone, but a pair stays close, so that `leaped - exact` shows
    the error of the leaps with few runs.
    """
    if not isinstance(method, str) or method not in _METHODS:
        remedy = suggest(method, _METHODS, f"The methods that can be are {listing(_METHODS)}.")
        cause = f"the method '{shorten(str(method))}' cannot be coupled to an exact run"
        raise ModelError(cause, Place(("method",)), remedy)
    setting, start = resolve(model, parameters, initial), read_start(start)
    leaps = Engine(setting.model, method, outputs, options).method

    def engine(follow: bool) -> Engine:
        made = Engine(setting.model, method, outputs, options)
        made.method = CoupledLeap(
            method, leaps.model, leaps.dynamics, leaps.options | {"follow": follow}
        )
        return made

    request = Request(
        engine(follow=False),
        setting,
        read_times(times, start),
        start,
        read_runs(runs, setting.runs),
        read_seed(seed, method, stochastic=True),
        None if threads is None else whole_number(threads, "threads"),
        progress=None,
        keep_failures=False,
    )
    per_run = len(request.times) * len(leaps.network.output_states) + COUNTS + len(leaps.counts)
    check_memory(2 * (request.runs or 1) * per_run, "Ask for fewer runs, times or outputs.")
    # The leaps take the same course both times; the second time, the exact path follows them.
    call = request.call()
    leaped, exact = (
        side.dataset(call, side.engine.run(call))
        for side in (request, replace(request, engine=engine(follow=True)))
    )
    del leaped.attrs["follow"]
    kept = ("model", "seed", "start", "size", "exact_steps", "version")
    exact.attrs = {"method": "exact"} | {k: v for k, v in exact.attrs.items() if k in kept}
    return exact, leaped
