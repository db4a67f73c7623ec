"""`summary=`: statistics over the runs, without keeping their paths."""

from __future__ import annotations

import functools
import math
import numbers
import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi.codegen.kernel import COUNTS, STATUS, Call, Outcome
from symepi.errors import ModelError, Place, SimulationError, SymepiError, SymepiWarning, shorten
from symepi.formats.results import Labelled
from symepi.language.scenarios import unused
from symepi.language.system import Floats
from symepi.language.values import is_list
from symepi.simulation.arguments import check_memory
from symepi.simulation.cluster import Cluster, Recipe, Share, run_on_cluster
from symepi.simulation.dataset import contained, labelled, shape_of
from symepi.simulation.engine import Result
from symepi.simulation.failures import explain
from symepi.simulation.outputs import shown, width_of
from symepi.simulation.quantiles import Sample, Sketch
from symepi.simulation.request import Request

if TYPE_CHECKING:
    import xarray

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
# A block holds a power of two of runs: as many as fit in this many numbers, within these limits.
_NUMBERS_IN_A_BLOCK, _FEWEST_RUNS, _MOST_RUNS = 2**21, 256, 16384
_MOST_QUANTILES = 1001


@dataclass(frozen=True)
class _Plan:
    """The first `width` entries of the outputs are summarized; `infected` are among all of them."""

    block: int
    width: int
    infected: list[int]


@dataclass
class _Tally:
    """What is kept of consecutive blocks of runs. `error` is that of the first failed run."""

    sketch: Sketch = field(default_factory=Sketch)
    extinct: Any = 0
    counts: Any = 0
    methods: tuple[str, ...] = ()
    settings: dict[str, float] = field(default_factory=dict)
    failed: int = 0
    error: SymepiError | None = None

    def extend(self, later: _Tally) -> None:
        for sample in later.sketch.samples:
            self.sketch.add(sample)
        self.extinct, self.counts = self.extinct + later.extinct, self.counts + later.counts
        self.methods = tuple(dict.fromkeys(self.methods + later.methods))
        self.settings, self.error = self.settings or later.settings, self.error or later.error
        self.failed += later.failed
        if self.error and not isinstance(self.error, SimulationError):
            raise self.error


def summarize(request: Request, summary: Any, client: Any, container: Any = None) -> xarray.Dataset:
    levels = read_levels(summary)
    if request.runs is None:
        remedy = "Give their number with runs=, or sweep a parameter."
        raise ModelError("a summary needs many runs", Place(("summary",)), remedy)
    cluster = None if client is None else Cluster(client)
    extended, plan = _planned(request)
    runs, block, cells = request.runs, plan.block, len(request.times) * plan.width
    blocks = math.ceil(runs / block)
    raw = len(request.times) * width_of(extended.engine)
    held = min(block, runs) * (raw + cells * (blocks.bit_length() + 4)) + len(levels) * cells
    check_memory(held, "Ask for fewer times or outputs.")

    tally = _Tally()
    if cluster and blocks >= 2 * cluster.threads:
        # Shares that are whole branches of the sketch's tree are joined just as they would be here.
        size = block * 2 ** int(math.log2(max(1, blocks // (8 * cluster.threads))))
        work = functools.partial(_tally_share, plan)
        for part in cluster.map(work, extended, 0, runs, size):
            tally.extend(part)
    else:
        for first in range(0, runs, block):
            count = min(block, runs - first)
            part_way = extended.part_way(first / runs, count / runs)
            call = part_way.call(first, count)
            result = (
                run_on_cluster(part_way, client, call) if cluster else extended.engine.run(call)
            )
            tally.extend(_tally_block(plan, extended, call, result))

    dataset = _dataset(request, plan, tally, levels, container)
    if error := tally.error:
        assert isinstance(error, SimulationError)
        error.cause += f" ({tally.failed:,} of {runs:,} runs failed)"
        if not request.keep_failures:
            error.result = dataset
            raise error
        warnings.warn(f"{error}\nThe statistics are NaN from then on.", SymepiWarning, stacklevel=3)
    request.engine.method.review(tally.counts[None])
    return dataset


def read_levels(summary: Any) -> list[float]:
    if isinstance(summary, bool | np.bool_):
        return list(QUANTILES)
    if is_list(summary) and len(summary) <= _MOST_QUANTILES:
        levels = [q for q in summary if isinstance(q, numbers.Real) and not isinstance(q, bool)]
        if len(levels) == len(summary) and all(0 <= q <= 1 for q in summary):
            return sorted({_label(float(q)): float(q) for q in levels}.values())
    raise ModelError(
        f"expected True or a list of quantiles from 0 to 1, not {shorten(repr(summary))}",
        Place(("summary",)),
        f"For example: summary=[0.05, 0.5, 0.95]. At most {_MOST_QUANTILES:,} are taken.",
    )


def statistic_names(levels: list[float]) -> Any:
    return np.array(["mean", "sd", *map(_label, levels), "zero"])


def _label(level: float) -> str:
    return f"{100 * level:.10g}%"


def _planned(request: Request) -> tuple[Request, _Plan]:
    """The request, with the infected compartments added to its outputs."""
    system, names = request.engine.network.system, shown(request.engine)
    width, infected = width_of(request.engine), _infected(request)
    if not set(infected) <= set(names):
        outputs = list(dict.fromkeys([*names, *infected]))
        recipe = replace(Recipe.of(request.engine), outputs=outputs)
        request = replace(request, engine=recipe.engine(request.setting.model))
    sizes = {n: math.prod(shape_of(system, n)) for n in shown(request.engine)}
    columns = np.repeat([name in infected for name in sizes], list(sizes.values()))
    fitting = _NUMBERS_IN_A_BLOCK // (len(request.times) * width)
    block = 2 ** int(math.log2(min(max(fitting, _FEWEST_RUNS), _MOST_RUNS)))
    return request, _Plan(block, width, np.flatnonzero(columns).tolist())


def _infected(request: Request) -> tuple[str, ...]:
    """Empty where they are not known, or where nothing can die out."""
    if not request.engine.method.stochastic:
        return ()
    if declared := request.engine.network.system.infected:
        return declared
    from symepi.analysis.api import analyze

    try:
        with warnings.catch_warnings(action="ignore"):
            return analyze(request.setting.model).infected
    except SymepiError:
        return ()


def _tally_share(plan: _Plan, share: Share) -> _Tally:
    request, tally = share.request, _Tally()
    for first in range(0, share.count, plan.block):
        call = share.call(first, min(plan.block, share.count - first))
        tally.extend(_tally_block(plan, request, call, request.engine.run(call)))
    return tally


def _tally_block(plan: _Plan, request: Request, call: Call, result: Result) -> _Tally:
    outcome = result.outcome
    cells = outcome.values[..., : plan.width].reshape(call.runs, -1)
    infected = np.zeros(outcome.values.shape[:2])
    for column in plan.infected:
        infected += outcome.values[..., column]
    return _Tally(
        Sketch([Sample.of_block(call.first_run // plan.block, cells)]),
        np.count_nonzero(infected == 0, axis=0),
        outcome.report[:, COUNTS:].sum(axis=0),
        result.methods,
        outcome.settings,
        int(np.count_nonzero(outcome.report[:, STATUS])),
        _first_error(request, call, outcome),
    )


def _first_error(request: Request, call: Call, outcome: Outcome) -> SymepiError | None:
    """Explained as a run alone, since a block's count of failures would mislead."""
    if outcome.failure is None:
        return None
    run, state, parameters = outcome.failure
    p, x = (v[run] if v.ndim > 1 else v for v in (call.p, call.x))
    alone = call._replace(p=p, x=x, runs=1, first_run=call.first_run + run)
    own = outcome._replace(report=outcome.report[run : run + 1], failure=(0, state, parameters))
    return explain(request.engine.method, alone, own)


def _dataset(
    request: Request, plan: _Plan, tally: _Tally, levels: list[float], container: Any
) -> xarray.Dataset:
    network, moments = request.engine.network, tally.sketch.moments()
    system, runs = network.system, moments.runs
    taken = {*(outputs := shown(request.engine)), *system.strata}
    sd = np.sqrt(moments.squares / (runs - 1 or math.nan))
    rows: Floats = np.vstack(
        [moments.mean, sd, tally.sketch.quantiles(levels), moments.zeros / runs]
    )
    rows[:, np.isnan(moments.mean)] = np.nan
    values = rows.reshape(len(rows), len(request.times), plan.width).swapaxes(0, 1)
    statistics = statistic_names(levels)
    attributes = request.attributes(tally.methods, tally.settings, tally.counts)
    attributes |= {"runs": runs, "quantile_error": tally.sketch.rank_error() / runs}
    coordinates = {"time": request.times, unused("statistic", taken): statistics}
    parts: Any = labelled(system, outputs, values, coordinates, attributes, container=Labelled)
    if plan.infected:
        extinct = np.where(np.isnan(values[:, 0, 0]), np.nan, tally.extinct / runs)
        parts.variables[unused("extinct", taken)] = (("time",), extinct)
    return contained(parts, container)
