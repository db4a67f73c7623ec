"""symepi.Likelihood."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place, SymepiError, listing, shorten, suggest
from symepi.formats.atomic import as_path
from symepi.inference.data import Data, read_data
from symepi.inference.deterministic import Deterministic
from symepi.inference.extras import require_extra
from symepi.language.system import Floats, Integers
from symepi.language.values import read_floats
from symepi.model.model import Model, start_of, system_of
from symepi.model.uncertain import UncertainValue, uncertain_values, with_open_tables
from symepi.simulation.arguments import read_seed, read_start
from symepi.simulation.late_start import warn_of_late_start
from symepi.simulation.methods import RECORDS

_VALUES = Place(("values",))
_DOUBLE = np.dtype(float)


class Term(Protocol):
    """A log-likelihood as a function of contiguous floats, which it does not check."""

    def value(self, values: Floats) -> float: ...

    def gradient(self, values: Floats) -> tuple[float, Floats]: ...

    def pointwise(self, rows: Floats) -> Floats: ...

    def trouble(self, values: Floats) -> SymepiError | None: ...


class Sum:
    """Each part is a term, with the positions of its values among those of the whole.

    Positions past the last of those count on through the `fixed` numbers.
    """

    def __init__(self, parts: Sequence[tuple[Term, Integers]], fixed: Sequence[float] = ()) -> None:
        self._parts, self._fixed = parts, np.array(fixed, dtype=float)

    def value(self, values: Floats) -> float:
        every, total = np.append(values, self._fixed), 0.0
        for term, positions in self._parts:
            total += term.value(every[positions]) if total > -math.inf else 0
        return total

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        every = np.append(values, self._fixed)
        total, gradient = 0.0, np.zeros(len(every))
        for term, positions in self._parts:
            value, own = term.gradient(every[positions])
            if value == -math.inf:
                return value, np.full(len(values), math.nan)
            total += value
            np.add.at(gradient, positions, own)
        return total, gradient[: len(values)]

    def pointwise(self, rows: Floats) -> Floats:
        every = np.hstack([rows, np.tile(self._fixed, (len(rows), 1))])
        return np.hstack([term.pointwise(every.take(own, axis=1)) for term, own in self._parts])

    def trouble(self, values: Floats) -> SymepiError | None:
        every = np.append(values, self._fixed)
        return next(filter(None, (term.trouble(every[own]) for term, own in self._parts)), None)


class Likelihood:
    """The log-likelihood of data, as a function of the values that are estimated.

    `data` is a CSV file, a DataFrame or a Dataset, or a list of them. The values are the model's
    uncertain ones, or else those that `estimate` names. Priors are ignored. Further keywords are
    the method's options, such as `rtol`.

    Outside the `bounds`, and wherever the model cannot be solved, the value is minus infinity.
    Threads may share one Likelihood.
    """

    def __init__(
        self,
        model: Model,
        data: Any,
        *,
        estimate: Sequence[str] | str | None = None,
        method: Any = "auto",
        start: Any = 0,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        system = system_of(model)
        start = read_start(start, system.origin)
        threads = None if threads is None else whole_number(threads, "threads")
        if start > 0 and system.events:
            warn_of_late_start(model, *start_of(model).values(start), start, False, stacklevel=2)
        self._prepare(
            model, read_data(system, data, start), estimate, method, start, threads, options
        )

    @staticmethod
    def from_petab(path: str | os.PathLike[str], **options: Any) -> Likelihood:
        """The likelihood of a problem in PEtab, version 1, from its YAML file.

        It needs the extra `petab`. The keywords are `method`, `threads` and the method's options.
        """
        require_extra("petab")
        from symepi.inference.petab.likelihood import PetabLikelihood

        return PetabLikelihood(as_path(path), options)

    def _prepare(
        self,
        model: Model,
        tables: Sequence[Data],
        estimate: Any,
        method: Any,
        start: float,
        threads: int | None,
        options: Mapping[str, Any],
    ) -> None:
        self._recipe = model, tables, estimate, method, start, threads, options
        self.model, self._tables, self._start = model, tables, start
        opened = with_open_tables(model, estimate)
        entries = uncertain_values(opened, estimate)
        if isinstance(method, str) and method in RECORDS and RECORDS[method].family.stochastic:
            cause = f"the stochastic method {method} has no likelihood"
            raise ModelError(cause, Place(("method",)), "Use auto, or another deterministic one.")
        terms = [
            Deterministic(opened, entries, table, method, start, threads, options)
            for table in tables
        ]
        whole = Sum([(term, np.arange(len(entries))) for term in terms])
        self._adopt(entries, whole if len(terms) > 1 else terms[0])

    def _adopt(self, entries: Sequence[UncertainValue], term: Term) -> None:
        self._entries, self._term, self._shape = tuple(entries), term, (len(entries),)
        self.names = tuple(entry.label for entry in entries)

    @property
    def values(self) -> Floats:
        """The model's own values, ordered as `names`."""
        return np.array([entry.value for entry in self._entries], dtype=float)

    @property
    def bounds(self) -> Floats:
        """The least and the greatest of each value, in a row for each."""
        return np.array([(each.low, each.high) for each in self._entries]).reshape(-1, 2)

    def __call__(self, values: Any = None, seed: int | None = None) -> Any:
        """A float, or an array for rows. Values with labels are matched by name."""
        if seed is not None:
            read_seed(seed, str(self._recipe[3]), stochastic=False)
        if (rows := self._read(values)).ndim == 1:
            return self._term.value(rows)
        return self._term.pointwise(rows).sum(axis=1)

    def gradient(self, values: Any = None) -> tuple[Any, Floats]:
        """The value, and its derivatives in the order of `names`: NaN at minus infinity."""
        if (rows := self._read(values)).ndim == 1:
            return self._term.gradient(rows)
        found = [self._term.gradient(row) for row in rows]
        slopes = np.array([gradient for _, gradient in found]).reshape(rows.shape)
        return np.array([value for value, _ in found]), slopes

    def pointwise(self, values: Any = None) -> Floats:
        """The term of each cell that holds a number: by observation, then as the rows come."""
        rows = self._read(values)
        terms = self._term.pointwise(np.atleast_2d(rows))
        return terms if rows.ndim > 1 else terms[0]

    def check(self, values: Any = None) -> None:
        """Where the value is minus infinity, raise an error that names the row or the failure."""
        for row in np.atleast_2d(self._read(values)):
            if self._term.value(row) > -math.inf:
                continue
            for entry, value in zip(self._entries, row, strict=True):
                if not (entry.low <= value <= entry.high and math.isfinite(value)):
                    span = f"{entry.low:g} to {entry.high:g}"
                    raise ModelError(f"{entry.label} is {value:g}, outside {span}", _VALUES)
            raise self._term.trouble(row) or ModelError("the log-likelihood is minus infinity")

    def _read(self, values: Any) -> Floats:
        if type(values) is np.ndarray and values.dtype is _DOUBLE and values.shape == self._shape:
            return np.ascontiguousarray(values)
        if values is None:
            return self.values
        if hasattr(values, "keys"):
            return self._by_name(values)
        try:
            rows = np.array(values, dtype=float, ndmin=1, order="C")
        except (TypeError, ValueError):
            rows = read_floats(values, _VALUES, origin=system_of(self.model).origin)
        if rows.ndim > 2 or rows.shape[-1:] != self._shape:
            found = " x ".join(map(str, rows.shape))
            cause = f"expected {len(self.names)} values, or rows of them, not {found}"
            remedy = "Give a value a range or a prior, or name it in `estimate`."
            raise ModelError(
                cause, _VALUES, f"They are {listing(self.names)}." if self.names else remedy
            )
        return rows

    def _by_name(self, given: Any) -> Floats:
        """What is not named keeps the model's value."""
        columns: dict[str, Any] = dict(zip(self.names, self.values, strict=True))
        origin = system_of(self.model).origin
        for key in given.keys():  # noqa: SIM118
            own = [entry.label for entry in self._entries if key in (entry.label, entry.name)]
            if not own:
                remedy = suggest(key, self.names, f"The values are {listing(self.names)}.")
                raise ModelError(f"'{shorten(str(key))}' is not estimated", _VALUES, remedy)
            try:
                cells = np.asarray(given[key], dtype=float) if not origin else None
            except (TypeError, ValueError):
                cells = None
            if cells is None:
                cells = read_floats(given[key], _VALUES.within(key), origin=origin)
            if own == [key]:
                columns[key] = cells
            elif cells.size in (1, len(own)):
                columns |= zip(own, np.broadcast_to(cells.ravel(), len(own)), strict=True)
            else:
                raise ModelError(
                    f"expected {len(own)} values, not {cells.size}", _VALUES.within(key)
                )
        try:
            return self._read(np.stack(np.broadcast_arrays(*columns.values()), axis=-1))
        except ValueError:
            raise ModelError("expected numbers, or columns of one length", _VALUES) from None

    def __getstate__(self) -> tuple[Any, ...]:
        model, tables, *rest = self._recipe
        return model, [table.packed() for table in tables], *rest

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        model, tables, *rest = state
        self._prepare(model, [Data(system_of(model), **table) for table in tables], *rest)

    def __repr__(self) -> str:
        cells = sum(map(len, self._tables))
        return f"<Likelihood of {cells} numbers, by {listing(self.names) or 'nothing'}>"
