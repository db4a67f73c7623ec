"""Data, lined up with a model's observations and with the times at which a run must report."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from symepi.errors import ModelError, Place, SymepiWarning, listing
from symepi.language.csv.cells import Labels, loose
from symepi.language.csv.options import Options, read_options
from symepi.language.csv.outline import MOST_TITLE_ROWS
from symepi.language.csv.reader import Reader
from symepi.language.csv.reshape import upright
from symepi.language.csv.series import Records
from symepi.language.csv.sheet import Sheet
from symepi.language.csv.tables import data_reader, data_sheet
from symepi.language.dates import dates_at
from symepi.language.distributions import FAMILIES, code_of
from symepi.language.expression import Expr, constant, factors_of
from symepi.language.incidence import counted_reactions
from symepi.language.system import Floats, Integers, Observation, System
from symepi.language.values import check_keys
from symepi.model.network import ARGUMENTS

PLACE = Place(("data",))
_KEYS = ("file", "time_column", "encoding", "decimal", "day_first", "weeks", "others", "where")
# A shorter series may well rise throughout. A running total is corrected downwards now and then.
_FEWEST_CUMULATIVE, _MOST_CORRECTIONS = 8, 0.02
_FEWEST_REGULAR = 6


@dataclass(frozen=True, eq=False)
class Data:
    """The cells that hold a number, by observation and then in the order of their rows.

    Cell k has the value `values[k]` at `times[moments[k]]`, for the entry `entries[k]` of the
    observation `names[series[k]]`. `new` counts from each of the `times` to the next, so these
    include the times of empty cells, and the beginning of the first period.
    """

    system: System
    names: tuple[str, ...]
    times: Floats
    series: Integers
    entries: Integers
    moments: Integers
    values: Floats
    lines: Integers
    file: str

    def __len__(self) -> int:
        return len(self.values)

    def packed(self) -> dict[str, Any]:
        """The fields but the model, for a pickle."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "system"}

    @property
    def outputs(self) -> list[str]:
        """What to ask of a run: the arguments of each observation's distribution."""
        return [name + ARGUMENTS for name in self.names]

    @cached_property
    def cells(self) -> Integers:
        """For kernels, a row for each cell: its family, its moment, the output that holds its first
        argument, the distance from each argument to the next, and their number."""
        laws = [self.system.observations[name].law for name in self.names]
        sizes = np.array([math.prod(self.system.shape(name)) for name in self.names])
        counts = np.array([len(law.arguments) for law in laws])
        firsts = np.cumsum(sizes * counts) - sizes * counts
        families = np.array([code_of(law) for law in laws])
        columns = (families[self.series], self.moments, firsts[self.series] + self.entries)
        return np.column_stack([*columns, sizes[self.series], counts[self.series]])

    def label(self, cell: int) -> str:
        name = self.names[self.series[cell]]
        entry = np.unravel_index(self.entries[cell], self.system.shape(name))
        return self.system.entry_name(name, [int(position) for position in entry])

    def error(self, cell: int, trouble: str, remedy: str = "") -> ModelError:
        """`trouble` goes on from "seen is 3 at t = 2, "."""
        time, origin = self.times[self.moments[cell]], self.system.origin
        when = f"at t = {time:.10g}"
        if origin:
            when = f"on {str(dates_at(origin, time)).removesuffix('T00:00:00')} (t = {time:.10g})"
        cause = f"{self.label(cell)} is {self.values[cell]:.15g} {when}, {trouble}"
        line = int(self.lines[cell]) if self.file else None
        return ModelError(cause, Place(PLACE.key, file=self.file, line=line), remedy)


def read_data(system: System, given: Any, start: float) -> list[Data]:
    """One table, or a list of tables that each have their own periods."""
    if not system.observations:
        remedy = 'Say what each column is drawn from, as in [observations] cases = "poisson(I)".'
        raise ModelError("the model has no observations", remedy=remedy)
    sources = [_Source(system, one) for one in (given if type(given) in (list, tuple) else [given])]
    if not sources:
        raise ModelError("the list of tables is empty", PLACE)
    held = [[o for o in system.observations.values() if source.holds(o)] for source in sources]
    for observation in system.observations.values():
        if not any(observation in own for own in held):
            sources[0].refuse(observation)
    tables = []
    for source, own in zip(sources, held, strict=True):
        if not own:
            source.refuse(next(iter(system.observations.values())))
        found = {o.name: records for o in own if (records := source.records(o))}
        if any(np.isfinite(records.values).any() for records in found.values()):
            tables.append(_lined_up(system, found, start))
    if not tables:
        raise ModelError("the data hold no numbers", sources[0].place)
    return tables


class _Source:
    def __init__(self, system: System, given: Any) -> None:
        self.system = system
        keys: Mapping[str, Any] = {}
        if isinstance(given, Mapping) and not hasattr(given, "data_vars"):
            given, keys = (given["file"], given) if "file" in given else (_frame(given), {})
            check_keys(keys, _KEYS, PLACE)
        self.given, self.options = given, read_options(keys, PLACE, system.origin, "")
        is_file = isinstance(given, str | os.PathLike)
        self.place = replace(PLACE, file=os.fspath(given)) if is_file else PLACE
        self._whole = None if hasattr(given, "data_vars") else self._sheet(given)

    def _sheet(self, given: Any) -> tuple[Sheet, Options]:
        if hasattr(given, "coords") and "time" in given.coords:
            # Other coordinates, a result's dates among them, would compete with the time.
            given = given.reset_coords(drop=True) if "time" in given.dims else given
        return data_sheet(given, PLACE, self.options)

    @cached_property
    def _titles(self) -> set[str]:
        if self._whole is None:
            return {loose(name) for name in self.given.data_vars}
        sheet, options = self._whole
        rows = sheet.rows if upright(sheet, [], options, True) else sheet.rows[:MOST_TITLE_ROWS]
        cells = {cell for row in rows for cell in row if not cell[:1].isdigit()}
        cells |= set(sheet.rows[0])
        return {loose(part) for cell in cells for part in (cell, cell.partition("[")[0])}

    def _is_titled(self, observation: Observation) -> bool:
        return loose(observation.column or observation.name) in self._titles

    def holds(self, observation: Observation) -> bool:
        return self._is_titled(observation) or self._spans(observation)

    def _spans(self, observation: Observation) -> bool:
        """Whether the table is all about this observation, with its labels or its times across."""
        if self._whole is None or not observation.strata or observation.column:
            return False
        sheet, options = self._whole
        labels = [Labels(axis) for axis in self.system.axes(observation.name)]
        rivals = [o for o in self.system.observations.values() if o.strata == observation.strata]
        if any(o is not observation and not self._is_titled(o) for o in rivals):
            return False
        if upright(sheet, labels, options, True):
            return True
        reader = data_reader(sheet, self.system.axes(observation.name), options)
        return reader.axis_in_header() is not None

    def refuse(self, observation: Observation) -> NoReturn:
        title = observation.column or observation.name
        if self._whole is not None:
            sheet, options = self._whole
            try:
                data_reader(sheet, [], options).required(title, "the observation of that name")
            except ModelError as error:
                form = '{ distribution = "...", column = "..." }'
                error.remedy += f" For another title, write {observation.name} = {form}."
                raise
        known = f"It holds {listing(self.given.data_vars)}." if self._whole is None else ""
        raise ModelError(f"the data have no '{title}'", self.place, known)

    def records(self, observation: Observation) -> Records | None:
        """None for a column that is empty throughout."""
        title, axes = observation.column or observation.name, self.system.axes(observation.name)
        if self._whole is None:
            # In one frame, a series would be repeated along the dimensions of the others.
            name = next(name for name in self.given.data_vars if loose(name) == loose(title))
            sheet, options = self._sheet(self.given[[name]])
        else:
            sheet, options = self._whole
        column = title if self._is_titled(observation) else None
        reader = data_reader(sheet, axes, replace(options, column=column, name=title))
        header = () if reader.header is None else reader.sheet.rows[reader.header]
        is_headed = column is not None and loose(column) in map(loose, header)
        if is_headed and not (reader.find(title) or reader.entry_columns()):
            return None
        across = None if column else reader.axis_in_header()
        if across is not None and sum(c in reader.labels[across] for c in header) >= len(
            axes[across]
        ):
            # With every label in the header, no other column can be a misspelt one.
            reader.options = replace(reader.options, others="skip")
        self._check_clock(reader)
        return reader.records(is_data=True)

    def _check_clock(self, reader: Reader) -> None:
        clock, first = reader.titled_clock(), loose(reader.table.columns[0].title)
        titles = {loose(o.column or o.name) for o in self.system.observations.values()}
        if clock is None and first.partition("[")[0] in titles:
            # Only the first column may serve without a title that says so.
            reader.table.fail(
                "no column is titled as time, or holds dates", None, "Title one 'time'."
            )
        is_dated = clock and clock.kind is not None and not reader.is_mere_note(clock)
        if is_dated and not self.system.origin:
            remedy = "Give the model the date at which t = 0, as in origin = 2020-03-01."
            reader.table.fail("the times are dates, and dates need an origin", 0, remedy)


def _frame(columns: Mapping[Any, Any]) -> Any:
    import pandas

    try:
        return pandas.DataFrame(dict(columns))
    except ValueError:
        raise ModelError("expected columns of one length", PLACE) from None


def _lined_up(system: System, found: Mapping[str, Records], start: float) -> Data:
    ends = np.unique(np.concatenate([records.ends for records in found.values()]))
    columns = []
    for series, records in enumerate(found.values()):
        rows, places = np.nonzero(~np.isnan(records.values))
        lines, each = np.array(records.table.lines)[rows], np.full(len(rows), series)
        own = (records.entries[rows, places], records.ends[rows], records.values[rows, places])
        columns.append((each, *own, lines))
    series_of, entries, at, values, lines = map(np.concatenate, zip(*columns, strict=True))
    times = np.unique(at)
    if counted_reactions(system, found):
        spans = np.concatenate([r.times[r.times < r.ends] for r in found.values()])
        lead = [2 * ends[0] - ends[1]] if len(ends) > 1 and not len(spans) else []
        marks = np.concatenate([ends, spans, lead])
        times = np.union1d(times, marks[(start < marks) & (marks < times[-1])])
    file = next(iter(found.values())).table.sheet.place.file
    moments = np.searchsorted(times, at)
    data = Data(system, tuple(found), times, series_of, entries, moments, values, lines, file)
    for cell in np.flatnonzero(at < start)[:1].tolist():
        remedy = "The initial values hold at `start`; set that, or the origin, earlier."
        raise data.error(cell, f"which lies before the start, {start:g}", remedy)
    for series, name in enumerate(found):
        cells = np.flatnonzero(series_of == series)
        _check_values(data, system.observations[name], cells, start)
        if counted_reactions(system, [name]):
            _warn_of_totals(data, cells)
            _warn_of_absent_rows(data, cells)
    return data


def _check_values(data: Data, observation: Observation, cells: Integers, start: float) -> None:
    law, values = observation.law, data.values[cells]
    family = FAMILIES[law.family]
    low, high = family.extent

    def refuse(is_wrong: Any, trouble: str, remedy: str = "") -> None:
        for cell in cells[is_wrong][:1].tolist():
            raise data.error(cell, trouble, remedy)

    if family.is_count:
        refuse(values < 0, "but a count cannot be negative", "To pass over a cell, leave it empty.")
        remedy = "For averages or rates, use a continuous distribution, such as normal."
        refuse(values != np.rint(values), "but a count is a whole number", remedy)
    elif family.is_open:
        span = "above 0" if high == math.inf else "between 0 and 1"
        refuse((values <= low) | (values >= high), f"but a {law.family} value lies {span}")
    fixed = dict(zip(family.arguments, map(constant, law.arguments), strict=True))
    for name, sign in (("n", 1), ("high", 1), ("low", -1)):
        if (end := fixed.get(name)) is not None:
            side = "above" if sign > 0 else "below"
            refuse(sign * values > sign * float(end), f"which is {side} {name} = {float(end):g}")
    if (
        family.is_count
        and law.family != "rounded_normal"
        and _is_count(data.system, law.arguments[0])
    ):
        remedy = "Start the model at least one period before the first row: move origin or start."
        is_first = data.times[data.moments[cells]] == start
        refuse(is_first & (values > 0), "but new(...) has counted nothing at the start", remedy)


def _is_count(system: System, expr: Expr) -> bool:
    """Whether it is zero where every `new` is."""
    if expr.op == "name" and expr.name in system.counts:
        return _is_count(system, system.counts[expr.name].formula)
    if expr.op in ("add", "sum"):
        return all(_is_count(system, term) for term in expr.args)
    factors: Sequence[Expr] = factors_of(expr)[1] if expr.op == "mul" else ()
    return expr.op == "new" or any(_is_count(system, factor) for factor in factors)


def _warn_of_totals(data: Data, cells: Integers) -> None:
    order = cells[np.lexsort((data.moments[cells], data.entries[cells]))]
    is_within = np.diff(data.entries[order]) == 0
    rises = np.diff(data.values[order])[is_within]
    is_long = len(rises) >= (_FEWEST_CUMULATIVE - 1) * len(np.unique(data.entries[cells]))
    if len(rises) and is_long and (rises > 0).sum() > 3 and (rises < 0).mean() <= _MOST_CORRECTIONS:
        name = data.names[data.series[cells[0]]]
        message = (
            f"the data for '{name}' hardly ever fall, as if they were cumulative, but new(...) "
            "counts each period on its own; if they are running totals, take their differences"
        )
        warnings.warn(message, SymepiWarning, stacklevel=5)


def _warn_of_absent_rows(data: Data, cells: Integers) -> None:
    """In a regular series, a period of twice the usual length has most likely lost a row."""
    periods = np.diff(data.times, prepend=data.times[:1])
    usual = float(np.median(periods[1:])) if len(periods) > _FEWEST_REGULAR else 0.0
    if not usual or np.isclose(periods[1:], usual).mean() < 0.7:
        return
    multiples = periods[data.moments[cells]] / usual
    for cell in cells[(multiples > 1.5) & np.isclose(multiples, np.rint(multiples))][:1]:
        name, moment = data.names[data.series[cell]], data.moments[cell]
        message = (
            f"the count of '{name}' at t = {data.times[moment]:g} is taken over a period of "
            f"{periods[moment]:g}, though most are {usual:g}; if a row is missing, add it with an "
            "empty cell"
        )
        warnings.warn(message, SymepiWarning, stacklevel=5)
