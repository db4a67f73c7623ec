"""symepi.coupled_paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from symepi.codegen.kernel import COUNTS
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.model.model import Model
from symepi.simulation.arguments import check_memory
from symepi.simulation.engine import Engine
from symepi.simulation.request import make_request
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
    for name in ("progress", "on_failure", "resumable", "resume"):
        if name in options:
            raise ModelError(f"coupled paths do not use '{name}'")
    given = {"parameters": parameters, "initial": initial, "outputs": outputs, "start": start}
    request = make_request(
        model, times, method=method, runs=runs, seed=seed, threads=threads, **given, **options
    )
    leaps = request.engine.method
    per_run = len(request.times) * len(leaps.network.output_states) + COUNTS + len(leaps.counts)
    check_memory(2 * (request.runs or 1) * per_run, "Ask for fewer runs, times or outputs.")
    call = request.call()

    def side(follow: bool) -> xarray.Dataset:
        engine = Engine(leaps.model, method, outputs, options)
        own = leaps.options | {"follow": follow}
        engine.method = CoupledLeap(leaps.record, leaps.model, leaps.dynamics, own)
        return replace(request, engine=engine).dataset(call, engine.run(call))

    # The leaps take the same course both times; the second time, the exact path follows them.
    leaped, exact = side(follow=False), side(follow=True)
    del leaped.attrs["follow"]
    kept = ("model", "seed", "start", "size", "exact_steps", "version")
    exact.attrs = {"method": "exact"} | {k: v for k, v in exact.attrs.items() if k in kept}
    return exact, leaped
