"""symepi.global_sensitivity."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi._version import __version__
from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, SymepiWarning, listing, shorten, suggest
from symepi.formats.results import Labelled
from symepi.ir.graph import STATE, TIME
from symepi.language.expression import names_in
from symepi.language.scenarios import names_of, unused
from symepi.language.system import Floats
from symepi.language.tokens import normal_name
from symepi.model.model import Model, network_of, system_of
from symepi.model.overrides import Overrides, resolve
from symepi.model.uncertain import uncertain_values
from symepi.simulation.arguments import check_memory, read_seed, read_start
from symepi.simulation.dataset import date_coordinate, shape_of
from symepi.simulation.draws import quantiles, sobol_points, with_values
from symepi.simulation.outputs import width_of
from symepi.simulation.request import make_request
from symepi.simulation.simulate import run_request
from symepi.studies.compare import MEASURES, is_smooth, measures
from symepi.studies.indices import Ranks, sobol

if TYPE_CHECKING:
    import xarray

_METHODS = ("sobol", "prcc")
_NOT_FOR_THE_SOLVER = ("outputs", "runs", "repeats", "scenarios", "summary", "resume", "resumable")
_FEWEST_DRAWS, _NUMBERS_IN_A_CALL = 16, 2**24
# A response that varies by less than this share of itself, or ten times rtol, is constant.
_ROUNDING = 1e-12
# Indices whose intervals overlap are as good as tied, unless one reaches this far each way.
_WIDE_INTERVAL = 0.12


def global_sensitivity(
    model: Model,
    output: str,
    times: Any = None,
    *,
    method: str = "sobol",
    of: str | None = None,
    draws: int = 1024,
    seed: int | None = None,
    solver: Any = "auto",
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    start: float = 0,
    progress: Callable[[float], object] | None = None,
    **options: Any,
) -> xarray.Dataset:
    """How much each uncertain value matters to `output`, over all their ranges and priors.

    `output` is "R0", or an output of `simulate` at `times`, added up over its strata. `of` takes
    its "peak", "peak_time" or "final" value in place of each time's.

    The method "sobol" gives `first` and `total` over `parameter`: the share of the variance that a
    value causes alone, and with its interactions. It makes `draws` runs, rounded up to a power of
    two, for each value and two more. "prcc" gives the partial rank correlation `prcc`, from `draws`
    runs in all. Each has a 95% interval, as in `total_lower` and `total_upper`.

    What `parameters` and `initial` set to a number is fixed. `solver` is the method of `simulate`,
    which also takes the further keywords.
    """
    import xarray

    _check_choice(method, _METHODS, "method", "Give the method of simulation as solver=.")
    if of is not None:
        _check_choice(of, MEASURES, "of")
    if not isinstance(output, str):
        raise ModelError('expected one name, such as "R0"', Place(("output",)))
    for name in filter(options.__contains__, _NOT_FOR_THE_SOLVER):
        raise ModelError("a sensitivity analysis makes its own runs", Place((name,)))
    system, output = system_of(model), normal_name(output)
    setting = resolve(model, parameters, initial, redeclare=True)
    if setting.runs is not None:
        cause = f"'{next(iter(setting.swept))}' is a sweep"
        raise ModelError(cause, remedy='Give it a range, as in {"range": [0.1, 0.5]}.')
    entries = uncertain_values(setting.model)
    if not entries:
        remedy = "Give one, as in beta = { value = 0.3, range = [0.2, 0.4] }."
        raise ModelError("no value of the model has a range or a prior", remedy=remedy)
    labels, start = [each.label for each in entries], read_start(start, system.origin)
    draws = whole_number(draws, "draws", _FEWEST_DRAWS + (method == "prcc") * len(entries))
    draws = 2 ** (draws - 1).bit_length() if method == "sobol" else draws
    seed = read_seed(seed, "", True)
    assert seed is not None
    respond = _Response(setting.model, output, times, of, start, solver, options)
    sets = len(entries) + 2 if method == "sobol" else 1
    check_memory(draws * (3 * sets * respond.width + 4 * len(entries)), "Ask for fewer times.")

    responses = np.empty((sets, draws, respond.width))
    shares = sobol_points(draws, len(entries) * (2 if method == "sobol" else 1), seed)
    halves = [quantiles(entries, part) for part in np.hsplit(shares, min(sets, 2))]
    for k, values in enumerate(_designs(halves)):
        # Chance is one more input: B has its own streams, and the others share those of A.
        share = None if progress is None else partial(_report, progress, k, sets)
        responses[k] = respond(with_values(setting, entries, values, start), seed + (k == 1), share)
    if not np.isfinite(responses).all():
        cause = f"{output} is not finite at some of the drawn values"
        raise ModelError(cause, Place(("output",)), "Narrow the ranges, or leave out those times.")

    every = responses.reshape(-1, respond.width)
    is_constant = np.ptp(every, axis=0) <= respond.resolution * np.abs(every).max(axis=0)
    responses[..., is_constant] = 0
    if method == "sobol":
        found, doubts = sobol(responses, seed), []
    else:
        ranks = Ranks(halves[0], responses[0])
        found, doubts = {"prcc": ranks.prcc()}, list(_misleading(ranks, labels, respond))
    for indices in found.values():
        indices[..., is_constant] = 0
    if is_constant.all():
        doubts.append(f"{respond.title} is constant, up to rounding, so every index is 0")
    widest = int(responses[0].var(axis=0).argmax())
    doubts += _unranked([*found.values()][-1][..., widest], labels, draws)
    for doubt in doubts:
        warnings.warn(doubt, SymepiWarning, stacklevel=2)

    coordinates: dict[str, Any] = {"parameter": labels}
    if respond.times is not None:
        coordinates["time"] = respond.times
        coordinates |= date_coordinate(system, respond.times) if system.origin else {}
    dimensions = ("parameter", "time")[: 1 if respond.times is None else 2]
    variables = {
        name + suffix: (dimensions, rows[:, 0] if respond.times is None else rows)
        for name, indices in found.items()
        for suffix, rows in zip(("", "_lower", "_upper"), indices, strict=True)
    }
    attributes = {"output": respond.title, "method": method, "draws": draws, "runs": sets * draws}
    attributes |= {"seed": seed if seed < 2**31 else str(seed), "version": __version__}
    attributes |= {"model": model.name} if model.name else {}
    return xarray.Dataset(variables, coordinates, attributes)


class _Response:
    """Gives [run, response] for a sweep. `times` is None where there is one response."""

    def __init__(
        self,
        model: Model,
        output: str,
        times: Any,
        of: str | None,
        start: float,
        solver: Any,
        options: Mapping[str, Any],
    ) -> None:
        self.output, self.of, self.options = output, of, dict(options)
        self.title = f"the {of.replace('_', ' ')} of {output}" if of else output
        self.title = self.title.replace("final of", "final value of")
        self.times, self.width, self.resolution = None, 1, _ROUNDING
        self.is_random, self._r0 = False, None
        if output == unused("R0", names_of(system_of(model))):
            from symepi.studies.r0_sweep import R0Sweep

            if times is not None or of:
                remedy = "For the reproduction number along a run, ask for Rt."
                raise ModelError("R0 takes neither times nor of", Place(("output",)), remedy)
            for name in options.keys() - {"threads", "client"}:
                raise ModelError(f"R0 needs no simulation, so '{shorten(name)}' has no use")
            self._r0 = R0Sweep(model, start)
            return
        self.client = self.options.pop("client", None)
        given = {"method": solver, "outputs": [output], "start": start} | self.options
        self.request = make_request(model, [start] if times is None else times, **given)
        if times is None and (of or _can_change(model, output)):
            remedy = "For example: times=numpy.arange(366), and of='peak' or of='final'."
            raise ModelError(f"times are needed to follow '{output}'", Place(("times",)), remedy)
        self.is_random = self.request.engine.method.is_random
        if times is not None and not of and np.ndim(times):
            self.times, self.width = self.request.times, len(self.request.times)

    def __call__(self, setting: Overrides, seed: int, progress: Any) -> Floats:
        if self._r0:
            found = self._r0(setting)[:, None]
            if progress:
                progress(1.0)
            return found
        request, runs, parts = self.request, setting.runs or 1, []
        system, method = request.engine.network.system, request.engine.method
        if method.stochastic and not method.network.scaled:
            people = {n: np.round(v) for n, v in setting.given.items() if n in system.compartments}
            setting = replace(setting, given=setting.given | people)
        step = max(1, _NUMBERS_IN_A_CALL // (len(request.times) * width_of(request.engine)))
        for first in range(0, runs, step):
            part = setting.part(first, min(step, runs - first))
            own = seed + (first << 64) if self.is_random else None
            call = replace(request, setting=part, runs=part.runs, seed=own, progress=progress)
            call = call.part_way(first / runs, (part.runs or 1) / runs)
            result: Any = run_request(call, None, self.client, Labelled)
            paths = result.variables[self.output][1]
            paths = paths.sum(axis=tuple(range(2, 2 + len(shape_of(system, self.output)))))
            if request.times[-1] > request.start:
                self.resolution = max(_ROUNDING, 10 * min(result.attrs.get("rtol", 0), 1e-6))
            smooth = is_smooth(result.attrs, self.output)
            parts.append(measures(request.times, paths, smooth)[self.of] if self.of else paths)
        return np.concatenate(parts).reshape(runs, -1)


def _report(progress: Callable[[float], object], part: int, parts: int, done: float) -> None:
    progress((part + done) / parts)


def _can_change(model: Model, output: str) -> bool:
    system = system_of(model)
    if output not in system.quantities or output in system.compartments:
        return True
    network = network_of(model, [output])
    used, changing = {output}, {*network.layout.tables, *system.event_targets}
    for name in reversed(list(system.definitions)):
        used |= set(names_in(system.definitions[name].formula) if name in used else ())
    return bool(used & changing) or any(s.node.depends & (STATE | TIME) for s in network.observed)


def _check_choice(value: Any, choices: Sequence[str], name: str, advice: str = "") -> None:
    if not isinstance(value, str) or value not in choices:
        cause = f"expected one of {listing(choices)}, not {shorten(repr(value))}"
        raise ModelError(cause, Place((name,)), suggest(value, choices, advice))


def _designs(halves: list[Floats]) -> Iterator[Floats]:
    yield from halves
    if len(halves) > 1:
        columns = np.arange(halves[0].shape[1])
        yield from (np.where(columns == k, halves[1], halves[0]) for k in columns)


def _misleading(ranks: Ranks, labels: list[str], response: _Response) -> Iterator[str]:
    turns, advice = ranks.turns(), "so PRCC misleads. Use the method sobol."
    if turns.any():
        names = listing(label for label, own in zip(labels, turns, strict=True) if own.any())
        span = response.times[turns.any(axis=0)] if response.times is not None else []
        when = f", at times from {span[0]:g} to {span[-1]:g}" if len(span) else ""
        yield f"{response.title} is not monotone in {names}{when}, {advice}"
    elif ranks.unexplained.max() > 0.5 and not response.is_random:
        share = 1 - ranks.unexplained.max()
        yield f"monotone trends explain only {share:.0%} of the ranks of {response.title}, {advice}"


def _unranked(indices: Floats, labels: list[str], draws: int) -> list[str]:
    """The first two neighbours in the ranking that more draws might swap."""
    size, reach = np.abs(indices[0]), (indices[2] - indices[1]) / 2
    for a, b in itertools.pairwise(np.argsort(-size)):
        if size[a] - size[b] < reach[a] + reach[b] and max(reach[a], reach[b]) > _WIDE_INTERVAL:
            return [f"{draws:,} draws are too few to rank {labels[a]} and {labels[b]}; use more"]
    return []
