"""The mean time to extinction from the master equation, with all its digits however long it is.

Solved as it stands, the equation loses as many digits as the time has. So the endemic state is made
absorbing too. A cycle ends on return or in extinction, and the mean time is a cycle's mean length
over its chance of extinction. Both come from a well-conditioned M-matrix, whose factors give
even the tiniest chance by sums of positive terms alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import logsumexp

from symepi.language.system import Floats, Integers
from symepi.rare.chain import Chain, chain_within
from symepi.rare.process import Process

MOST_STATES = 1_200_000
_MOST_WORK = 1e9
_MOST_RESCALED_STATES = 4_000_000
_UNDERFLOW = 1e-250
_EPSILON = float(np.finfo(float).eps)


class Solution(NamedTuple):
    """`error` is relative. `is_whole` says that no reachable state was left out."""

    log_time: float
    error: float
    states: int
    is_whole: bool


class _OutOfReach(Exception):
    pass


def solve(process: Process, size: float, start: Floats, effort: float = 1.0) -> Solution | None:
    """Moves out each wall that paths still meet. None if not even the first box fits.

    `effort` scales the limits.
    """
    hub = process.endemic_counts(size)[process.free]
    ends = [hub, start[process.free], np.where(process.infected, 0, hub)]
    if process.disease_free is not None and (process.growth_rate or 0) < 0:
        ends.append(process.disease_free[process.free] * size)
    inner = np.array([np.min(ends, axis=0), np.max(ends, axis=0)])
    spread = np.maximum(process.deviations * math.sqrt(size), np.sqrt(inner[1])) + 1
    margins = 7 * np.array([spread, spread])
    ceilings, solution = _ceilings(process, start), None
    while True:
        low = np.maximum(np.floor(inner[0] - margins[0]), 0)
        high = np.minimum(np.ceil(inner[1] + margins[1]), ceilings)
        if not _fits(high - low + 1, effort):
            return solution
        chain = chain_within(process, size, start, low.astype(np.int64), high.astype(np.int64))
        try:
            log_time, rounding, walls = _cycles(chain)
        except _OutOfReach:
            return solution
        states = len(chain.ending)
        solution = Solution(log_time, rounding + float(walls.sum()), states, not chain.blocked.nnz)
        tolerance = 1e-12 if states < 10_000 and process.dimension < 3 else 1e-6
        if walls.sum() < tolerance:
            return solution
        # Tails are at worst exponential, so this is about as far as each wall has to go.
        needed = math.log(tolerance / 30) / np.log(np.clip(walls, 1e-300, 1e-3))
        is_far = walls < tolerance / len(walls)
        margins *= np.where(is_far, 1, np.clip(needed, 1.2, 2)).reshape(2, -1)


def _fits(sides: Floats, effort: float) -> bool:
    """The factors are dense on the cut across the box, so their work goes with its cube."""
    *_, second, longest = sorted([1.0, *sides])
    states = math.prod(map(float, sides))
    if states > effort * MOST_STATES:
        return False
    return bool((states / longest) ** 3 * longest / second <= effort * _MOST_WORK)


def _ceilings(process: Process, start: Floats) -> Floats:
    """The most that conservation lets each coordinate hold."""
    totals = start - process.basis @ start[process.free]
    ceilings = np.full(process.dimension, np.inf)
    for total, row in zip(totals, process.basis, strict=True):
        if (row <= 0).all():
            ceilings[row < 0] = np.minimum(
                ceilings[row < 0], np.floor(total / -row[row < 0] + 1e-6)
            )
    return ceilings


@np.errstate(divide="ignore", under="ignore")
def _cycles(chain: Chain) -> tuple[float, float, Floats]:
    """The logarithm of the time, its rounding error, and how often paths meet each wall."""
    order = 1 + _dissection(chain.counts[1:])
    moves, ending = chain.moves[order], chain.ending[order]
    leaving, entering = moves.sum(axis=1) + ending, chain.moves[[0]].toarray()[0][order]
    system = _Absorbing(leaving, moves[:, order])
    lengths = system.solve(np.ones(len(order)), False)
    log_chances = system.log_solve(ending, False)
    log_length = math.log1p(entering @ lengths)
    log_chance = logsumexp(np.append(np.log(entering) + log_chances, np.log(chain.ending[0])))
    log_time = log_length - log_chance
    # The visits to each state of a path to extinction, plus those of a cycle weighted by time.
    log_visits = system.log_solve(entering, True)
    shares = (
        np.exp(log_visits + log_chances - log_chance) + np.exp(log_visits - log_length) * lengths
    )
    if chain.start:
        at_start = order == chain.start
        returns = system.solve(moves[:, [0]].toarray()[:, 0], False)
        log_times = np.logaddexp(np.log(lengths), np.log(returns) + log_time)
        log_time, visits = log_times[at_start][0], system.solve(at_start.astype(float), True)
        shares += np.exp(np.log(visits) + log_times - log_time)
    # Each jump of a path can add a rounding to its weight.
    rounding = _EPSILON * (4 * (shares @ leaving) + 4 + abs(log_chance))
    walls = chain.blocked[:, order] @ shares + 2 * chain.blocked[:, [0]].toarray()[:, 0]
    return float(log_time), float(rounding), walls


class _Absorbing:
    """diag(leaving) - moves, factored in the given order and without pivoting, so signs hold."""

    def __init__(self, leaving: Floats, moves: sparse.csr_array) -> None:
        self.leaving, self.moves = leaving, moves
        self._solve: Callable[[Floats, str], Floats] = lambda right, _: right
        if len(leaving):
            matrix = sparse.csc_array(sparse.diags_array(leaving) - moves)
            options = {"SymmetricMode": True, "Equil": False}
            try:
                self._solve = splu(matrix, "NATURAL", diag_pivot_thresh=0, options=options).solve
            except RuntimeError:
                raise _OutOfReach from None

    def solve(self, right: Floats, transposed: bool) -> Floats:
        result = self._solve(right, "T" if transposed else "N")
        if not (result >= 0).all():
            # A second long-lived state has swallowed the digits.
            raise _OutOfReach
        return result

    def log_solve(self, right: Floats, transposed: bool) -> Floats:
        """Entries near underflow are solved for again, on their own and in a larger unit."""
        logs = np.full(len(right), -np.inf)
        system, states, shift, work = self, np.arange(len(right)), 0.0, 0
        while right.any():
            scale = right.max()
            part, shift = system.solve(right / scale, transposed), shift + math.log(scale)
            logs[states] = np.log(part) + shift
            small = part < _UNDERFLOW
            moves = sparse.csr_array(system.moves.T if transposed else system.moves)[small]
            right = right[small] / scale + moves @ np.where(small, 0, part)
            work += len(right)
            if work > _MOST_RESCALED_STATES:
                raise _OutOfReach
            if right.any():
                states = states[small]
                system = _Absorbing(system.leaving[small], system.moves[small][:, small])
        return logs


def _dissection(counts: Integers) -> Integers:
    """George's nested dissection of the lattice: each half comes before the cut between them."""
    if not len(counts) or counts.shape[1] == 1:
        return np.arange(len(counts))
    keys = np.zeros(len(counts), dtype=np.int64)
    columns = [counts[:, k] - counts[:, k].min() + 1 for k in range(counts.shape[1])]
    # Halving by binary digits puts the cuts at multiples of falling powers of two.
    levels = [int(column.max()).bit_length() for column in columns]
    is_cut = np.zeros(len(counts), dtype=bool)
    while max(levels) > 0:
        k = int(np.argmax(levels))
        levels[k] -= 1
        rest = columns[k] % (2 << levels[k])
        digits = np.where(rest == 1 << levels[k], 2, rest >> levels[k])
        keys = 3 * keys + np.where(is_cut, 0, digits)
        is_cut |= digits == 2
    return np.argsort(keys, kind="stable")
