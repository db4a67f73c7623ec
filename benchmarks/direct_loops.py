"""W1 to W3 as a modeller would write them in numba. Each returns S at the end of every run."""

from __future__ import annotations

import numba
import numpy as np


@numba.njit(error_model="numpy")
def sir(random, runs, until):
    paths = np.empty((runs, until + 1, 3))
    for run in range(runs):
        s, i, r, t, day = 9990.0, 10.0, 0.0, 0.0, 0
        while day <= until:
            infection = 0.3e-4 * s * i
            total = infection + 0.1 * i
            t += random.standard_exponential() / total
            while day <= until and day < t:
                paths[run, day, 0], paths[run, day, 1], paths[run, day, 2] = s, i, r
                day += 1
            infects = random.random() * total < infection
            s, i, r = s - infects, i + 2 * infects - 1, r + 1 - infects
    return paths[:, -1, 0]


@numba.njit(error_model="numpy")
def siv(random, runs, until):
    paths = np.empty((runs, until + 1, 3))
    for run in range(runs):
        s, v, i, t, day = 4800.0, 9000.0, 6200.0, 0.0, 0
        while day <= until:
            recovery = 1.03 * i
            infection = recovery + 1.8e-4 * s * i
            vaccination = infection + 0.3 * s
            breakthrough = vaccination + 1.8e-5 * v * i
            total = breakthrough + 0.05 * v
            t += random.standard_exponential() / total
            while day <= until and day < t:
                paths[run, day, 0], paths[run, day, 1], paths[run, day, 2] = s, v, i
                day += 1
            pick = random.random() * total
            if pick < recovery:
                i, s = i - 1, s + 1
            elif pick < infection:
                s, i = s - 1, i + 1
            elif pick < vaccination:
                s, v = s - 1, v + 1
            elif pick < breakthrough:
                v, i = v - 1, i + 1
            else:
                v, s = v - 1, s + 1
    return paths[:, -1, 0]


LEAVES = 128


@numba.njit(inline="always")
def update(tree, x, p):
    """A binary tree of sums over the patches' total rates."""
    s, e, i, r = x[p, 0], x[p, 1], x[p, 2], x[p, 3]
    node = LEAVES + p
    total = 0.0004 * s * i + 0.25 * e + 0.15 * i + 0.02 * (s + e + i + r)
    while node:
        tree[node] = total
        total += tree[node ^ 1]
        node >>= 1


@numba.njit(error_model="numpy")
def ring(random, runs, until, patches=100):
    paths = np.empty((runs, until + 1, patches, 4))
    for run in range(runs):
        x, tree, t, day = np.zeros((patches, 4)), np.zeros(2 * LEAVES), 0.0, 0
        x[:, 0] = 1000
        x[0, 0], x[0, 2] = 990, 10
        for p in range(patches):
            update(tree, x, p)
        while day <= until:
            t += random.standard_exponential() / tree[1]
            while day <= until and day < t:
                paths[run, day] = x
                day += 1
            pick, node = random.random() * tree[1], 1
            while node < LEAVES:
                left = tree[2 * node]
                goes_right = pick >= left
                pick, node = pick - left * goes_right, 2 * node + goes_right
            p = min(node - LEAVES, patches - 1)
            for kind, rate in enumerate(
                (0.0004 * x[p, 0] * x[p, 2], 0.25 * x[p, 1], 0.15 * x[p, 2])
            ):
                if pick < rate:
                    x[p, kind] -= 1
                    x[p, kind + 1] += 1
                    break
                pick -= rate
            else:
                for kind in range(4):
                    if pick < 0.02 * x[p, kind]:
                        q = (p + (1 if pick < 0.01 * x[p, kind] else patches - 1)) % patches
                        x[p, kind] -= 1
                        x[q, kind] += 1
                        update(tree, x, q)
                        break
                    pick -= 0.02 * x[p, kind]
            update(tree, x, p)
    return paths[:, -1, :, 0].sum(axis=1)
