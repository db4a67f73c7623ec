"""Endemic models, and exact answers about them that share no code with symepi.rare."""

import itertools

import mpmath
import numpy as np
from scipy import sparse, stats

import symepi


def sirs(beta=3.0, size=200):
    """Each death is matched by a birth. The way to and from the endemic state spirals."""
    return symepi.Model(
        reactions={
            "infection": "S -> I : beta*S*I",
            "recovery": "I -> R : I",
            "waning": "R -> S : 0.05*R",
            "turnover_I": "I -> S : 0.05*I",
            "turnover_R": "R -> S : 0.05*R",
        },
        parameters={"beta": beta},
        initial={"S": 0.9, "I": 0.1, "R": 0},
        size=size,
    )


def sirs_jumps(size, beta=3.0):
    """On the counts (I, R)."""
    return lambda i, r: {
        (1, 0): beta * (size - i - r) * i / size,
        (-1, 1): i,
        (-1, 0): 0.05 * i,
        (0, -1): 0.1 * r,
    }


def sis_jumps(size, beta=1.5):
    return lambda i: {(1,): beta * i * (size - i) / size, (-1,): i}


def line(up, down, start=0.5, size=100):
    """One infected fraction I, with these rates."""
    reactions = {"up": f"S -> I : {up}", "down": f"I -> S : {down}"}
    return symepi.Model(reactions=reactions, initial={"S": "1 - I", "I": start}, size=size)


def log_sis_time(size, start, beta=1.5):
    """By the recursion for a birth-death chain, in 40 digits."""
    with mpmath.workdps(40):
        step = total = mpmath.mpf(0)
        for i in range(size, 0, -1):
            step = (1 + beta * mpmath.mpf(i) * (size - i) / size * step) / i
            total += step if i <= start else 0
        return float(mpmath.log(total))


def generator(jumps, start, is_over):
    """The rates among the states that `start` reaches, and each one's rate of ending."""
    states, index, entries, ending = [start], {start: 0}, [], []
    for row in itertools.count():
        if row == len(states):
            break
        ending.append(0.0)
        for change, rate in jumps(*states[row]).items():
            after = tuple(a + b for a, b in zip(states[row], change, strict=True))
            if rate > 0 and is_over(*after):
                ending[row] += rate
            elif rate > 0:
                if after not in index:
                    index[after] = len(states)
                    states.append(after)
                entries.append((rate, row, index[after]))
    rates, rows, columns = zip(*entries, strict=True)
    return sparse.csr_array((rates, (rows, columns)), (len(states),) * 2), np.array(ending)


def mean_time(moves, ending):
    matrix = sparse.diags_array(moves.sum(axis=1) + ending) - moves
    return sparse.linalg.spsolve(matrix.tocsc(), np.ones(len(ending)))[0]


def chance(moves, ending, before):
    """By uniformisation, which adds only positive terms."""
    leaving = moves.sum(axis=1) + ending
    pace = leaving.max()
    step = (moves + sparse.diags_array(pace - leaving)).tocsr() / pace
    count = int(pace * before + 12 * (pace * before) ** 0.5 + 200)
    ended, total = np.zeros(len(ending)), 0.0
    for weight in stats.poisson.pmf(np.arange(count), pace * before):
        total += weight * ended[0]
        ended = step @ ended + ending / pace
    return total
