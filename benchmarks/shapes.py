"""Stratified models of other shapes, each with its slope as one would write it for NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from workloads import Keys, gravity, patch_keys


class Shape(NamedTuple):
    """`slope` takes the flat state, which starts at `start`. `output` holds the states `part`."""

    name: str
    keys: Keys
    slope: Callable[[float, np.ndarray], np.ndarray]
    start: np.ndarray
    output: str
    part: slice


def ages_by_patches(patches: int) -> Shape:
    keys = patch_keys(patches)
    values, seeds = keys["parameters"], keys["initial"]["I[age,patch]"]
    N, C, Mt = values["N[age,patch]"], values["C[age,age]"], values["M[patch,patch]"].T.copy()
    beta, sigma, gamma = (values[name] for name in ("beta", "sigma", "gamma"))

    def slope(t: float, x: np.ndarray) -> np.ndarray:
        S, E, I, _ = x.reshape(4, *N.shape)
        new, onset, out = beta * S * (C @ (I / N) @ Mt), sigma * E, gamma * I
        return np.concatenate([-new, new - onset, onset - out, out], axis=None)

    start = np.concatenate([N - seeds, 0 * N, seeds, 0 * N], axis=None)
    return Shape(f"R2, {patches} patches", keys, slope, start, "I", slice(2 * N.size, 3 * N.size))


def three_strata() -> Shape:
    """13 regions x 7 ages x 3 risk groups, mixing along all three, with ageing."""
    random = np.random.default_rng(2)
    M, C, K = gravity(13)[1], random.uniform(0.1, 1, (7, 7)), random.uniform(0.2, 1, (3, 3))
    N = random.uniform(1e4, 1e5, (13, 7, 3))
    force = "sum(l, sum(q, sum(b, I[q,b,l]*K[k,l]*M[p,q]*C[a,b]/(S[q,b,l] + I[q,b,l] + R[q,b,l]))))"
    keys = {
        "strata": {"region": 13, "age": 7, "risk": 3},
        "reactions": {
            "infection": f"S[p,a,k] -> I[p,a,k] : 0.06*S[p,a,k]*{force}",
            "recovery": "I[p,a,k] -> R[p,a,k] : I[p,a,k]/6",
            "waning": "R[p,a,k] -> S[p,a,k] : R[p,a,k]/200",
            "ageing": "S[p,a,k] -> S[p,a+1,k] : S[p,a,k]/3650",
        },
        "parameters": {"M[region,region]": M, "C[age,age]": C, "K[risk,risk]": K},
        "initial": {"S[region,age,risk]": N, "I[region,age,risk]": 1, "R[region,age,risk]": 0},
    }

    def slope(t: float, x: np.ndarray) -> np.ndarray:
        S, I, R = x.reshape(3, *N.shape)
        mixed = (M @ (C @ (I / (S + I + R)) @ K.T).reshape(13, -1)).reshape(N.shape)
        new, out, back, older = 0.06 * S * mixed, I / 6, R / 200, S[:, :-1] / 3650
        dS = back - new
        dS[:, :-1] -= older
        dS[:, 1:] += older
        return np.concatenate([dS, new - out, out - back], axis=None)

    start = np.concatenate([N, 0 * N + 1, 0 * N], axis=None)
    return Shape("13 x 7 x 3", keys, slope, start, "I", slice(N.size, 2 * N.size))


def stages_and_travel() -> Shape:
    """37 towns with five latent stages, seasons of their own, and travel between all of them."""
    sizes, mobility = gravity(37)
    T, N, peak = 0.2 * mobility * (1 - np.eye(37)), 1e7 * sizes, np.linspace(0, 60, 37)
    keys = {
        "strata": {"town": 37, "stage": 5},
        "reactions": {
            "infection": "S[p] -> E[p,0] : (0.4 + 0.12*cos(2*pi*(t - peak[p])/365))*S[p]*I[p]/N[p]",
            "progress": "E[p,k] -> E[p,k+1] : 0.8*E[p,k]",
            "onset": "E[p,4] -> I[p] : 0.8*E[p,4]",
            "recovery": "I[p] -> R[p] : I[p]/5",
            "travel_E": "E[p,k] -> E[q,k] : T[p,q]*E[p,k]",
            **{f"travel_{c}": f"{c}[p] -> {c}[q] : T[p,q]*{c}[p]" for c in "SIR"},
        },
        "parameters": {"T[town,town]": T, "N[town]": N, "peak[town]": peak},
        "initial": {"S[town]": N, "I[town]": 1, "R[town]": 0, "E[town,stage]": 0},
    }
    G = T.T - np.diag(T.sum(1))

    def slope(t: float, x: np.ndarray) -> np.ndarray:
        people, E = x[:111].reshape(3, 37), x[111:].reshape(37, 5)
        S, I, _ = people
        new = 0.4 * (1 + 0.3 * np.cos(2 * np.pi * (t - peak) / 365)) * S * I / N
        moved, on = people @ G.T, 0.8 * E
        dE = G @ E - on
        dE[:, 1:] += on[:, :-1]
        dE[:, 0] += new
        return np.concatenate([moved + [-new, on[:, -1] - I / 5, I / 5], dE], axis=None)  # noqa: RUF005

    start = np.concatenate([N, 0 * N + 1, 0 * N, np.zeros(185)])
    return Shape("37 x 5, with travel", keys, slope, start, "I", slice(37, 74))


def strains() -> Shape:
    """11 strains x 85 years of age with cross-immunity; the summed stratum stands first in C."""
    random, ages = np.random.default_rng(3), np.arange(85)
    C = 0.02 + 0.5 * np.exp(-np.abs(ages[:, None] - ages) / 3) * random.uniform(0.5, 1.5, (85, 85))
    X = np.exp(-np.abs(np.arange(11)[:, None] - np.arange(11)) / 1.5)
    beta = random.uniform(0.08, 0.12, 11)
    keys = {
        "strata": {"strain": 11, "age": 85},
        "reactions": {
            "infection": "-> I[s,a] : S[s,a]*sum(b, beta[s]*C[b,a]*I[s,b])",
            "immunity": "S[s,a] -> : sum(b, sum(r, S[s,a]*I[r,b]*C[b,a]*X[s,r]*beta[r]))",
            "recovery": "I[s,a] -> : I[s,a]/4",
            "waning": "-> S[s,a] : (1 - S[s,a])/300",
        },
        "parameters": {"C[age,age]": C, "X[strain,strain]": X, "beta[strain]": beta},
        "initial": {"S[strain,age]": 1, "I[strain,age]": 1e-4},
    }

    def slope(t: float, x: np.ndarray) -> np.ndarray:
        S, I = x.reshape(2, 11, 85)
        force = beta[:, None] * I @ C
        return np.concatenate([(1 - S) / 300 - S * (X @ force), S * force - I / 4], axis=None)

    start = np.repeat([1, 1e-4], 935)
    return Shape("11 x 85", keys, slope, start, "I", slice(935, 1870))
