"""Linear systems whose entries are nodes, solved by straight-line code."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from symepi.ir.graph import Node

# The entries of a row or a column that are not zero, by position.
Entries = dict[int, Node]


def solve_without_subtraction(
    kept: list[Node], passed: dict[int, Entries], right: list[Node], order: Iterable[int]
) -> Entries:
    """Column j has -passed[j][i] in row i, and sums to kept[j]. The arguments are used up.

    A pivot is the sum of what its column passes on and what it keeps, as in Grassmann, Taksar and
    Heyman, "Regenerative analysis and steady state distributions for Markov chains".
    """
    eliminated = []
    for k in order:
        column = passed.pop(k)
        inverse = 1 / sum(column.values(), kept[k])
        shares = {i: entry * inverse for i, entry in column.items()}
        row = {j: other.pop(k) for j, other in passed.items() if k in other}
        for j, entry in row.items():
            kept[j] += entry * (kept[k] * inverse)
            for i, share in shares.items():
                if i != j:
                    passed[j][i] = passed[j].get(i, 0) + entry * share
        for i, share in shares.items():
            right[i] += share * right[k]
        eliminated.append((k, inverse, row))
    solution: Entries = {}
    for k, inverse, row in reversed(eliminated):
        inflows = (row[j] * known for j, known in solution.items() if j in row)
        solution[k] = sum(inflows, right[k]) * inverse
    return solution


def solve_in_order(rows: list[Entries], check_work: Callable[[int], None]) -> Entries:
    """Gauss's elimination with no exchange of rows, which an M-matrix does not need.

    The right side is the column after the last, and the rows are used up. `check_work` hears the
    number of operations so far, and may raise.
    """
    count, work = len(rows), 0

    def beyond(k: int) -> list[tuple[int, Node]]:
        return [(column, entry) for column, entry in rows[k].items() if column > k]

    for k in range(count):
        for row in (row for row in rows[k + 1 :] if k in row):
            factor = row.pop(k) / rows[k][k]
            for column, entry in beyond(k):
                row[column] = row.get(column, 0) - factor * entry
                work += 2
        check_work(work)
    solution: Entries = {}
    for k in reversed(range(count)):
        total = rows[k].pop(count)
        for column, entry in beyond(k):
            total -= entry * solution[column]
        solution[k] = total / rows[k][k]
    return solution
