"""The names under which pickles of format version 1 look for a model's records."""

from symepi.language.system import (
    Array,
    Assignment,
    Event,
    Part,
    Quantity,
    Reaction,
    Stratum,
    System,
    Term,
    TimeTable,
    Uncertain,
)

__all__ = [
    "Array",
    "Assignment",
    "Event",
    "Part",
    "Quantity",
    "Reaction",
    "Stratum",
    "System",
    "Term",
    "TimeTable",
    "Uncertain",
]
