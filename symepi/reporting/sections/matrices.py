"""A matrix of formulas, in the form that fits a page."""

from __future__ import annotations

from collections.abc import Sequence

from symepi.analysis.algebra.symbolic import Formula
from symepi.reporting.case import Case
from symepi.reporting.document import Equations, Items, Note, equations, text
from symepi.reporting.math.typeset import Math, fence, joined, mark, row, width

_WIDEST, _MOST_COLUMNS = 78, 10
_MOST_ENTRIES, _MOST_STRATIFIED, _LONGEST = 40, 12, 2500


def matrix_lines(
    case: Case, name: Math, title: Math, matrix: Formula, labels: Sequence[str]
) -> Items:
    """Whole if it is narrow, else entry by entry, and not at all if that would fill pages."""
    entries = sorted(matrix.todok().items())
    if not entries:
        yield equations(row(title, "=", 0.0))
        return
    if matrix.cols <= _MOST_COLUMNS and matrix.rows <= 2 * _MOST_COLUMNS:
        whole = case.notation.formula(matrix)
        if width(whole) <= _WIDEST:
            yield equations(row(title, "=", whole))
            return
    lines, most = [], _MOST_STRATIFIED if case.system.strata else _MOST_ENTRIES
    for place, entry in entries if len(entries) <= most else ():
        names = (case.notation.name(labels[k]) for k in place[: 1 + (matrix.cols > 1)])
        lines.append(
            row(name, fence(joined(names, mark(",")), "[]"), "=", case.notation.formula(entry))
        )
    if lines and sum(map(width, lines)) <= _LONGEST:
        yield Equations(tuple(lines))
    else:
        template = (
            "{} is too large to print, with {} entries that are not 0. The JSON report has it."
        )
        yield Note(text(template, name, len(entries)))
