"""Round an initial state to whole individuals, keeping its totals."""

from __future__ import annotations

import numpy as np

from symepi.language.system import Floats, Integers
from symepi.model.network import Network


def populations(network: Network) -> Integers:
    """A number for each entry of a compartment, shared by those that reactions move between."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    changes, count = network.stoichiometry, network.compartment_count
    own = changes.states < count
    ends = (changes.states[own], count + changes.instances[own])
    links = coo_array((np.ones(own.sum()), ends), shape=(count + network.instance_count,) * 2)
    labels = connected_components(links, directed=False)[1][:count]
    return np.unique(labels, return_inverse=True)[1]


def rounded(counts: Floats, groups: Integers) -> Floats:
    """By largest remainders: first the total of each group, then the entries within it."""
    totals = np.bincount(groups, counts).astype(float)
    whole = _apportioned(totals, np.zeros(len(totals), np.int64), np.rint([totals.sum()]))
    return _apportioned(counts, groups, whole)


def _apportioned(counts: Floats, groups: Integers, totals: Floats) -> Floats:
    floors = np.floor(counts)
    spare = totals - np.bincount(groups, floors)
    order = np.lexsort((floors - counts, groups))
    rank = np.arange(len(counts)) - np.searchsorted(groups[order], groups[order])
    floors[order] += rank < spare[groups[order]]
    return floors
