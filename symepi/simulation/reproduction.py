"""The output `Rt`: the spectral radius of F V⁻¹ at a run's own state and rates."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symepi.analysis.claims import Unavailable
from symepi.analysis.context import AnalysisContext
from symepi.codegen.kernel import REACHED, STATUS, Call, Outcome
from symepi.codegen.state import with_rows
from symepi.errors import ModelError, Place, SymepiWarning
from symepi.ir.evaluate import Evaluator, positions_of, states_read
from symepi.ir.graph import STATE, TIME, Node, reachable
from symepi.language.system import Floats
from symepi.model.model import Model, memoized, start_of
from symepi.model.network import Network
from symepi.model.per_infected import Entries, PerInfected
from symepi.simulation.engine import Engine, Result
from symepi.simulation.spectra import Pattern, Radii

_NUMBERS_AT_ONCE, _NUMBERS_IN_A_CALL = 2**19, 2**22
# A solver holds a sliding state this near its threshold.
_ON_THRESHOLD = 1e-6


class _Matrix:
    def __init__(self, parts: list[Entries], shape: tuple[int, int], moving: set[Node]) -> None:
        self.parts, empty = parts, np.zeros(0, dtype=np.int64)
        rows, columns = (np.concatenate([empty, *(part[k] for part in parts)]) for k in (0, 1))
        self.pattern = Pattern(rows, columns, shape)
        self.moves, self.size = any(part.factor in moving for part in parts), len(rows)

    def data(self, factors: Mapping[Node, Floats]) -> Floats:
        """From each factor's values, [element, run, time]."""
        lead = np.broadcast_shapes((1, 1), *(factors[p.factor].shape[1:] for p in self.parts))
        entries, first = np.empty((self.size, *lead)), 0
        for part in self.parts:
            own = factors[part.factor]
            own = own[part.elements] if len(own) > 1 else own
            entries[first : first + len(part.rows)] = own * part.amounts[:, None, None]
            first += len(part.rows)
        return self.pattern.summed(entries)


class Reproduction:
    """Rt, from the values that runs start with and those of `needs` along the way."""

    def __init__(self, model: Model, infected: Sequence[str], infections: Sequence[str]) -> None:
        self.start = start_of(model)
        self.layout = layout = self.start.layout
        linear = PerInfected(Network(layout), infected, infections)
        stages = [(stage.entries, (stage.size, stage.first)) for stage in linear.stages]
        shapes = [(linear.v, (linear.core,) * 2), *stages, (linear.f, (linear.count, linear.width))]
        factors = list(dict.fromkeys(part.factor for parts, _ in shapes for part in parts))
        changing = [n for n in layout.blocks if n in {*layout.tables, *layout.system.event_targets}]
        changing = [name for name in changing if name in layout.system.parameters]
        nodes, changes = reachable(factors), np.zeros(layout.parameter_count, dtype=bool)
        for name in changing:
            changes[layout.blocks[name].slots] = True
        moving: set[Node] = set()
        for node in nodes:
            is_set = _reads_parameters(node) and changes[positions_of(node.data[1])].any()
            if is_set or node.depends & (STATE | TIME) or moving.intersection(node.args):
                moving.add(node)
        self._matrices = [_Matrix(parts, shape, moving) for parts, shape in shapes]
        v, *middle, f = (matrix.pattern for matrix in self._matrices)
        self._radii = Radii(v, middle, f, linear.count)
        self._switches = [n for n in nodes if n.op in ("lt", "le") and n.depends & STATE]
        self._switches = [n for n in self._switches if not any(a.op == "abs" for a in n.args)]
        sides = [side for switch in self._switches for side in switch.args]
        self._steady = Evaluator([node for node in factors if node not in moving])
        self._moving = Evaluator([node for node in factors if node in moving] + sides)
        self._roots = len(self._moving.roots) - len(sides)
        is_read = np.zeros(layout.parameter_count, dtype=bool)
        for node in filter(_reads_parameters, reachable(self._moving.roots)):
            is_read[positions_of(node.data[1])] = True
        self._steady_slots = np.flatnonzero(is_read & ~changes)
        states = states_read(self._moving.roots, layout.state_count)
        self.needs = [n for n in layout.system.compartments if states[layout.blocks[n].slots].any()]
        self.needs += [name for name in changing if is_read[layout.blocks[name].slots].any()]
        numbers = self._radii.numbers_per_case([matrix.moves for matrix in self._matrices])
        numbers += sum(matrix.size for matrix in self._matrices if matrix.moves)
        self._per_case = numbers + len(self._steady_slots) + int(states.sum()) + 1
        self._per_run = self._radii.numbers_per_case([True, True])
        self._per_run += sum(matrix.size for matrix in self._matrices)

    @np.errstate(all="ignore")
    def __call__(
        self, p: Floats, paths: Mapping[str, Floats], times: Floats, runs: int
    ) -> tuple[Floats, Any]:
        """[run, time], from `paths[name][run, time, entry]`; and where a switch is on the edge."""
        found = np.empty((runs, len(times)))
        on_edge = np.zeros(found.shape, dtype=bool)
        span = min(len(times), max(1, 2 * _NUMBERS_AT_ONCE // self._per_case))
        group = max(1, _NUMBERS_AT_ONCE // (span * self._per_case + self._per_run))
        for first in range(0, runs, group):
            rows = slice(first, first + group)
            own, count = p[rows].T if p.ndim > 1 else p[:, None], len(found[rows])
            steady = zip(self._steady.roots, self._steady({"p": own}), strict=True)
            factors = {node: _shaped(node, value, own.shape[1], 1) for node, value in steady}
            fixed = [None if matrix.moves else matrix.data(factors) for matrix in self._matrices]
            for begin in range(0, len(times), span):
                cases = rows, slice(begin, begin + span)
                part = {name: paths[name][cases] for name in self.needs}
                moving, on_edge[cases] = self._moving_factors(own, part, times[cases[1]], count)
                v, *stages, f = (
                    matrix.data(factors | moving) if data is None else data
                    for matrix, data in zip(self._matrices, fixed, strict=True)
                )
                found[cases] = self._radii(v, stages, f)
        return found, on_edge

    def _moving_factors(
        self, steady: Floats, paths: Mapping[str, Floats], times: Floats, runs: int
    ) -> tuple[dict[Node, Floats], Any]:
        # Rows that no factor reads are never touched, and so cost nothing.
        layout, lead = self.layout, (runs, len(times))
        p, x = np.empty((layout.parameter_count, *lead)), np.empty((layout.state_count, *lead))
        p[self._steady_slots] = steady[self._steady_slots, :, None]
        for name, path in paths.items():
            block, values = layout.blocks[name], np.moveaxis(path, 2, 0)
            if name not in layout.system.compartments:
                p[block.slots] = values if block.positions is None else values[block.positions]
            elif self.start.never_negative[block.offset]:
                np.maximum(values, 0, out=x[block.slots])
            else:
                x[block.slots] = values
        arrays = {"p": p.reshape(len(p), -1), "x": x.reshape(len(x), math.prod(lead))}
        roots, found = self._moving.roots, self._moving(arrays, np.tile(times, runs))
        every = [_shaped(node, value, *lead) for node, value in zip(roots, found, strict=True)]
        on_edge, sides = np.zeros(lead, dtype=bool), every[self._roots :]
        for left, right in zip(sides[::2], sides[1::2], strict=True):
            on_edge |= (np.abs(left - right) < _ON_THRESHOLD * np.abs(right)).any(axis=0)
        return dict(zip(roots[: self._roots], every, strict=False)), on_edge


def _reads_parameters(node: Node) -> bool:
    return node.op == "load" and node.data[0] == "p"


def _shaped(node: Node, value: Any, runs: int, times: int) -> Floats:
    value = np.atleast_2d(value)
    lead = (runs, times) if value.shape[1] > 1 else (1, 1)
    return np.asarray(value.reshape(len(value), *lead))


def reproduction_of(model: Model, time: float = 0.0) -> Reproduction:
    """With the infected compartments and the new infections that R0 has."""

    def make() -> Reproduction:
        try:
            with warnings.catch_warnings(action="ignore"):
                structure = AnalysisContext(model, time, math.inf).structure
        except Unavailable as error:
            remedy = "Name the infected compartments in the model, as in infected = [...]."
            cause = f"there is no Rt, since {error.cause}"
            raise ModelError(cause, Place(("outputs",)), remedy) from None
        return Reproduction(model, structure.infected, structure.infections)

    return memoized(model, ("reproduction", time), make)


class ReproductionEngine(Engine):
    """Its kernel also gives what Rt needs, a few runs at a time. Only `outputs` are kept."""

    def __init__(
        self, model: Model, method: Any, outputs: list[str], options: Mapping[str, Any], name: str
    ) -> None:
        self.reproduction, self.name = reproduction_of(model), name
        names = [*(other for other in outputs if other != name), *self.reproduction.needs]
        super().__init__(model, method, names or model.compartments[:1], options)
        self.shown, system = tuple(dict.fromkeys(outputs)), self.network.system
        sizes = [math.prod(system.shape(other)) for other in self.network.outputs]
        ends = itertools.pairwise(itertools.accumulate(sizes, initial=0))
        self._columns = {n: slice(*own) for n, own in zip(self.network.outputs, ends, strict=True)}
        self.width = 1 + sum(math.prod(system.shape(n)) for n in self.shown if n != name)

    def run(self, call: Call) -> Result:
        method, times = self.method, call.times
        size = max(8, _NUMBERS_IN_A_CALL // (len(times) * len(self.network.output_states)))
        if call.settings is None and call.runs > size:
            call = call._replace(
                settings=method.settings_for(call.p, call.x, call.start, times[-1])
            )
        values = np.empty((call.runs, len(times), self.width))
        reports, failure, states = [], None, np.zeros((call.runs, 0))
        methods: dict[str, None] = {}
        for first in range(0, call.runs, size):
            rows = slice(first, first + size)
            outcome, used = super().run(part := _part(call, rows))
            paths = {name: outcome.values[..., own] for name, own in self._columns.items()}
            paths[self.name] = self._numbers(part, paths, outcome.report)[..., None]
            np.concatenate([paths[name] for name in self.shown], axis=2, out=values[rows])
            reports.append(outcome.report)
            methods |= dict.fromkeys(used)
            if outcome.states is not None:
                states = with_rows(states, rows, outcome.states)
            if failure is None and outcome.failure:
                failure = (first + outcome.failure[0], *outcome.failure[1:])
        kept = states if call.keeps_states else None
        whole = Outcome(values, np.concatenate(reports), failure, outcome.settings, kept)
        return Result(whole, tuple(methods))

    def _numbers(self, call: Call, paths: Mapping[str, Floats], report: Floats) -> Floats:
        found, on_edge = self.reproduction(call.p, paths, call.times, call.runs)
        stays = on_edge[:, 1:] & on_edge[:, :-1] & (np.diff(call.times) > 0)
        if stays.any() and not self.method.stochastic:
            found[:, 1:][stays] = found[:, :-1][stays] = math.nan
            message = (
                f"{self.name} is NaN while a run stays on the threshold of a switch in the rates "
                "of the infected, since neither branch holds there"
            )
            warnings.warn(message, SymepiWarning, stacklevel=2)
        # Rt may read no state, and so miss that a run has failed.
        found[(report[:, [STATUS]] != 0) & (call.times > report[:, [REACHED]])] = math.nan
        return found


def _part(call: Call, rows: slice) -> Call:
    p, x = (v[rows] if v.ndim > 1 else v for v in (call.p, call.x))
    first, count, report = rows.start, len(range(call.runs)[rows]), call.progress
    return call._replace(
        p=p,
        x=x,
        runs=count,
        first_run=call.first_run + first,
        resumed=None if call.resumed is None else call.resumed[rows],
        progress=report and (lambda done: report((first + done * count) / call.runs)),
    )
