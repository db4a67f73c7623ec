"""Estimates as a table of plain text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Names to the left, and the other columns to the right."""
    lines = [header, *([f"{x:.5g}" if isinstance(x, float) else str(x) for x in r] for r in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in lines
    )
