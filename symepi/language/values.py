"""Read numbers, lists and labels as a user gives them."""

from __future__ import annotations

import datetime
import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language import limits
from symepi.language.dates import Origin, as_date, date_text, days_since, in_days
from symepi.language.expression import (
    Expr,
    constant,
    exact,
    number,
    rewrite,
    walk,
)
from symepi.language.operations import number_of
from symepi.language.parser import parse_expression
from symepi.language.system import Floats, Stratum, dimension_names
from symepi.language.tokens import normal_name


def check_keys(table: Mapping[Any, Any], allowed: Collection[str], place: Place) -> None:
    for key in table:
        if key not in allowed:
            remedy = suggest(key, allowed, f"The keys are {listing(allowed, 20)}.")
            raise ModelError(f"unknown key '{shorten(str(key))}'", place.within(key), remedy)


def describe(value: object) -> str:
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    if isinstance(value, bool | datetime.date | datetime.time):
        return str(value).lower()
    return "a list" if is_list(value) else shorten(repr(value))


def length_of(value: Any) -> int:
    """The length of a list, even of a range too long for `len`."""
    return len(value[: 2**62] if isinstance(value, range) else value)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def unwrapped(value: object) -> Any:
    """A single cell of a result, without its labels."""
    return np.asarray(value)[()] if getattr(value, "dims", None) == () else value


def read_expression(value: object, place: Place) -> tuple[Expr, Place]:
    """A number, or a string that holds an expression."""
    value = unwrapped(value)
    if not isinstance(value, str | int | float) and (date := as_date(value, place)):
        return Expr("date", name=date_text(date)), place
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        _refuse_dates(value, place)
        value = value.item()
    if isinstance(value, str):
        place = place.holding(value)
        return parse_expression(place), place
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ModelError(f"expected a number or an expression, not {describe(value)}", place)
    try:
        finite = math.isfinite(value)
    except (OverflowError, ValueError):
        finite = False
    if not finite:
        raise ModelError("the number must be finite, and within floating point", place)
    if isinstance(value, Fraction) and value.denominator >= 10**limits.NUMBER_LENGTH:
        raise ModelError(f"the number is past the limit of {limits.NUMBER_LENGTH} digits", place)
    if isinstance(value, Decimal):
        expr = parse_expression(place.holding(str(value)))
        return number(constant(expr) or 0), place
    return number(value if isinstance(value, int | Fraction) else exact(float(value))), place


def counted(expr: Expr, origin: Origin, place: Place) -> Expr:
    """With each date as its number of days since the origin."""

    def count(node: Expr) -> Expr:
        if node.op != "date":
            return node
        days = days_since(origin, datetime.datetime.fromisoformat(node.name), place.at(node.span))
        size = Expr("number", value=abs(days), span=node.span)
        return size if days >= 0 else Expr("neg", (size,), span=node.span)

    return rewrite(expr, count)


def read_number(
    value: object, place: Place, shadows_pi: bool = False, origin: Origin = None
) -> Expr:
    """A number, or an expression of numbers alone. With an origin, a date is a number."""
    expr, place = (value, place) if isinstance(value, Expr) else read_expression(value, place)
    expr = counted(expr, origin, place)
    if not shadows_pi:
        expr = rewrite(expr, lambda e: Expr("pi") if e.name in ("pi", "π") and not e.indices else e)
    for node in walk(expr):
        if node.op in ("name", "time", "sum", "new"):
            raise ModelError("only numbers may stand here", place.at(node.span))
    if not math.isfinite(number_of(expr)):
        raise ModelError("the value is not finite", place)
    return expr


def read_floats(
    value: Any, place: Place, shadows_pi: bool = False, origin: Origin = None
) -> Floats:
    """Nested lists of numbers, or of expressions of numbers."""
    cells = cells_of(value, place, origin)
    if cells.dtype == object:
        floats = [number_of(read_number(cell, place, shadows_pi, origin)) for cell in cells.ravel()]
        return np.array(floats, dtype=float).reshape(cells.shape)
    return cells.astype(float)


def cells_of(value: Any, place: Place, origin: Origin = None) -> np.ndarray[Any, Any]:
    """A numeric array if every cell is a plain number, else an array of objects."""
    if isinstance(value, range) and length_of(value) > limits.INSTANCES:
        raise ModelError(f"the list is past the limit of {limits.INSTANCES:,} values", place)
    if hasattr(value, "filled") and np.ma.is_masked(value):
        raise ModelError("some entries are masked", place, "Fill them in first.")
    try:
        cells = np.asarray(value, dtype=None if hasattr(value, "dtype") else object)
    except ValueError:
        raise ModelError("the rows differ in length", place) from None
    if cells.dtype.kind in "mM":
        cells = np.asarray(in_days(cells, origin, place))
    if cells.dtype == object:
        others = [cell for cell in cells.ravel() if not is_plain(cell)]
        if origin and len(others) > limits.EXACT_CELLS:
            cells = np.asarray(in_days(cells, origin, place), dtype=object)
            others = [cell for cell in cells.ravel() if not is_plain(cell)]
        if any(is_list(cell) for cell in others):
            raise ModelError("the rows differ in length", place)
        # Digits beyond a double's are kept for a few cells, but not for a whole table.
        is_long = len(others) > limits.EXACT_CELLS
        if others and not (is_long and all(isinstance(cell, Decimal) for cell in others)):
            return cells
    elif cells.dtype.kind not in "iuf":
        return cells.astype(object)
    cells = cells.astype(float)
    if not np.isfinite(cells).all():
        raise ModelError("every number must be finite", place)
    return cells


def _refuse_dates(cells: np.ndarray[Any, Any] | np.generic, place: Place) -> None:
    # NumPy would hand them over as counts of nanoseconds.
    if cells.dtype.kind in "mM":
        remedy = "Count them in the model's unit of time, as in (dates - dates[0]).days."
        raise ModelError("expected numbers, not dates or durations", place, remedy)


def is_plain(cell: Any) -> bool:
    """Whether a double holds the cell exactly as it was typed."""
    if isinstance(cell, Decimal):
        return cell.is_finite() and Decimal(repr(float(cell))) == cell
    if isinstance(cell, float | np.floating):
        return True
    is_whole = type(cell) is int or (isinstance(cell, np.integer) and cell.dtype.kind != "m")
    return is_whole and abs(int(cell)) <= 2**53


def in_label_order(value: Any, axes: Sequence[Stratum], place: Place) -> Any:
    """A pandas or xarray object, sorted by its labels. Other values are taken by position."""
    if hasattr(value, "dims") and hasattr(value, "coords"):
        names = dimension_names([axis.name for axis in axes])
        if set(names) <= set(value.dims):
            value = value.transpose(..., *names)
        labels = [value.indexes.get(dim) for dim in value.dims]
    elif hasattr(value, "axes") and hasattr(value, "to_numpy"):
        labels = list(value.axes)
    else:
        return value
    cells = np.asarray(value)
    for axis in range(-1, -min(len(axes), cells.ndim) - 1, -1):
        given = labels[axis]
        if given is not None and not _only_counts(given, axes[axis]):
            positions = match_labels(list(given), axes[axis], place)
            cells = np.take(cells, np.argsort(positions), axis=axis)
    return cells


def _only_counts(index: Any, stratum: Stratum) -> bool:
    """Whether this is the 0, 1, 2 that pandas gives to unlabelled rows, and not the labels."""
    is_default = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    return is_default and any(stratum.position(k) is None for k in range(len(index)))


def label_position(label: object, stratum: Stratum, place: Place) -> int:
    position = stratum.position(normal_name(str(label)))
    if position is None:
        labels = stratum.labels
        remedy = suggest(label, labels[:10_000], f"Its labels are {listing(labels)}.")
        cause = f"'{shorten(str(label))}' is not a label of {stratum.name}"
        raise ModelError(cause, place, remedy)
    return position


def match_labels(labels: Sequence[Any], stratum: Stratum, place: Place) -> list[int]:
    positions = [label_position(label, stratum, place) for label in labels]
    if sorted(positions) != list(range(len(stratum))):
        missing = [stratum.labels[k] for k in sorted(set(range(len(stratum))) - set(positions))]
        cause = f"no value for {listing(missing)}" if missing else "a label is repeated"
        raise ModelError(cause, place, f"Give each label of {stratum.name} once.")
    return positions
