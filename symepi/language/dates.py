"""Dates as times: days since a model's origin, and back."""

from __future__ import annotations

import datetime
import re
from fractions import Fraction
from typing import Any

import numpy as np

from symepi.errors import ModelError, Place, shorten

Origin = datetime.datetime | None

DAY = datetime.timedelta(1)
WRITE_A_DATE = "Write a date as year-month-day, as in 2020-03-23."
_YEAR_FIRST = re.compile(r"([0-9]{4})([-/.])([0-9]{1,2})\2([0-9]{1,2})([T ].+)?")
_YEAR_LAST = re.compile(r"[0-9]{1,2}([-/.])[0-9]{1,2}\1[0-9]{2,4}\b.*")
_MICROSECOND = datetime.timedelta(microseconds=1)
# Past this, a count of seconds does not fit 64 bits.
_MOST_DAYS = 1e13


def as_date(value: object, place: Place) -> datetime.datetime | None:
    """The date that a value is or spells, by the clock of its own time zone; else None."""
    if isinstance(value, np.datetime64 | np.ndarray) and value.dtype.kind == "M" and not value.ndim:
        value = value.astype("M8[us]").item()
        if not isinstance(value, datetime.date):
            raise ModelError("a date is missing, or outside the years 1 to 9999", place)
    if isinstance(value, str):
        return _spelt_date(value.strip(), place)
    if hasattr(value, "to_timestamp") and hasattr(value, "ordinal"):
        value = value.to_timestamp()
    if not isinstance(value, datetime.date):
        return None
    if value != value:
        raise ModelError("a date is missing", place)
    clock = value.time() if isinstance(value, datetime.datetime) else datetime.time()
    return datetime.datetime.combine(datetime.date(value.year, value.month, value.day), clock)


def _spelt_date(text: str, place: Place) -> datetime.datetime | None:
    if _YEAR_LAST.fullmatch(text):
        cause = f"'{shorten(text)}' looks like a date, but not one that begins with its year"
        raise ModelError(cause, place, f"{WRITE_A_DATE} The model needs an origin for it.")
    parts = _YEAR_FIRST.fullmatch(text)
    if parts is None:
        return None
    year, _, month, day, clock = parts.groups("")
    try:
        date = datetime.datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{clock}")
    except ValueError:
        raise ModelError(f"there is no date '{shorten(text)}'", place, WRITE_A_DATE) from None
    return date.replace(tzinfo=None)


def read_origin(value: object, place: Place) -> Origin:
    if value is None:
        return None
    is_compact = re.fullmatch("[0-9]{8}", text := str(value))
    date = as_date(f"{text[:4]}-{text[4:6]}-{text[6:]}" if is_compact else value, place)
    if date is None:
        raise ModelError('expected a date such as "2020-03-23"', place)
    return date


def plain_date(date: datetime.datetime) -> datetime.date:
    """Without its time of day, if that is midnight."""
    return date.date() if date.time() == datetime.time() else date


def date_text(date: datetime.datetime) -> str:
    return plain_date(date).isoformat()


def days_since(origin: Origin, date: datetime.datetime, place: Place) -> Fraction:
    if origin is None:
        raise ModelError(
            f"{date_text(date)} is a date, and dates need an origin",
            place,
            f"Give the date at which t = 0, as in origin = {date.date()}, "
            "above the first [section] or as a keyword of Model.",
        )
    return Fraction((date - origin) // _MICROSECOND, DAY // _MICROSECOND)


def in_days(value: Any, origin: Origin, place: Place) -> Any:
    """A time or an array of times, with each date or duration as a number of days.

    What holds neither is returned as it is, for its reader to check.
    """
    if isinstance(value, int | float | range) or value is None:
        return value
    if getattr(getattr(value, "dtype", None), "kind", "O") in "iufb":
        return value
    try:
        cells = np.asarray(value, dtype=None if hasattr(value, "dtype") else object)
    except (TypeError, ValueError):
        return value
    if cells.dtype.kind in "mM" and cells.size and origin and not np.isnat(cells).any():
        # Nanoseconds would overflow in a span of three centuries.
        zero: Any = (
            np.datetime64(origin, "us") if cells.dtype.kind == "M" else np.timedelta64(0, "us")
        )
        return ((cells.astype(zero.dtype) - zero) / np.timedelta64(1, "D"))[()]
    found = [_days(cell, origin, place) for cell in cells.flat]
    if all(days is None for days in found):
        return value
    mixed = [cell if days is None else days for cell, days in zip(cells.flat, found, strict=True)]
    return np.array(mixed, dtype=object).reshape(cells.shape).tolist()


def _days(cell: object, origin: Origin, place: Place) -> float | None:
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        if origin is None:
            remedy = "Give a number in the model's unit of time; with an origin, that is the day."
            raise ModelError("expected numbers, not dates or durations", place, remedy)
        return float(np.timedelta64(cell, "us") / np.timedelta64(1, "D"))
    date = None if isinstance(cell, int | float) else as_date(cell, place)
    return None if date is None else float(days_since(origin, date, place))


def dates_at(origin: datetime.datetime, times: Any) -> np.ndarray[Any, Any]:
    """The date of each time, to the nearest second."""
    days = np.asarray(times, dtype=float)
    seconds = np.rint(np.where(np.abs(days) < _MOST_DAYS, days, np.nan) * DAY.total_seconds())
    return np.asarray(np.datetime64(origin, "s") + seconds.astype("m8[s]"))
