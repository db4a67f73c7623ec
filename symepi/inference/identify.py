"""symepi.identify."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import nmod_mat

from symepi.errors import ModelError, Place, listing
from symepi.inference.modular_series import PRIME, Expansion
from symepi.language.unroll import unrolled_size
from symepi.language.values import is_list
from symepi.model.model import Model, start_of, system_of
from symepi.model.network import ARGUMENTS
from symepi.model.uncertain import uncertain_values, with_open_tables
from symepi.simulation.arguments import read_start

# Operations on the coefficients of one order, times the orders: about a second for 100,000.
MOST_WORK = 3_000_000
# A combination is simple if its weights or powers are fractions of numbers up to this.
_SIMPLE = 12

Vector = list[int]


@dataclass(frozen=True)
class Identifiability:
    """Which values perfect data would determine, at least among nearby values.

    `combinations` are products and sums of the `unidentifiable` ones that it would determine.
    Values are `undecided` if only a later switch could tell them apart; the `note` names it.
    """

    identifiable: tuple[str, ...]
    unidentifiable: tuple[str, ...]
    combinations: tuple[str, ...]
    rank: int
    undecided: tuple[str, ...] = ()
    note: str = ""

    def __str__(self) -> str:
        keys = ("identifiable", "unidentifiable", "undecided", "combinations")
        lines = [f"{key}: {', '.join(getattr(self, key))}" for key in keys if getattr(self, key)]
        return "\n".join([*lines, self.note]).strip()


def identify(
    model: Model,
    *,
    estimate: Sequence[str] | str | None = None,
    outputs: Sequence[str] | str | None = None,
    start: Any = 0,
) -> Identifiability:
    """Local structural identifiability: could data without noise or gaps determine these values?

    The unknown values are those with a range or a prior, or else those in `estimate`. The data are
    the model's observations, or else `outputs`.
    """
    return identify_within(MOST_WORK, model, estimate, outputs, start)


def identify_within(
    work: int, model: Model, estimate: Any, outputs: Any, start: Any
) -> Identifiability:
    system = system_of(model)
    model = with_open_tables(model, estimate)
    unknown = uncertain_values(model, estimate)
    if not unknown:
        remedy = "Give some values a range or a prior, or name them in `estimate`."
        raise ModelError("the model has no unknown values", remedy=remedy)
    if outputs is None and not system.observations:
        remedy = "Add [observations] to it, or name what is measured in `outputs`."
        raise ModelError("the model has no observations", Place(("outputs",)), remedy)
    names = system.observations if outputs is None else outputs if is_list(outputs) else [outputs]
    seen = [str(name) + ARGUMENTS * (name in system.observations) for name in names]
    # A compartment that starts empty delays what it shows by up to the length of a chain.
    orders = 2 * start_of(model).layout.state_count + len(unknown) + 4
    _check_work(orders * (unrolled_size(system) if system.strata else 1), work)
    expansion = Expansion(model, seen, unknown, read_start(start, system.origin))
    _check_work(orders * expansion.size, work)

    samples = [_blind_directions(expansion, orders)]
    labels, blind = [entry.label for entry in unknown], samples[0][1]
    hidden = [k for k in range(len(labels)) if any(direction[k] for direction in blind)]
    known = tuple(label for k, label in enumerate(labels) if k not in hidden)
    others, rank = tuple(labels[k] for k in hidden), len(labels) - len(blind)
    if not hidden:
        return Identifiability(known, (), (), rank)

    def sample(number: int) -> tuple[Vector, list[Vector]]:
        if number == len(samples):
            samples.append(_blind_directions(expansion, orders))
        point, directions = samples[number]
        return [point[k] for k in hidden], [[row[k] for k in hidden] for row in directions]

    combinations = tuple(_combinations(sample, others))
    if not expansion.switches:
        return Identifiability(known, others, combinations, rank)
    note = f"The test ends at the first switch, and the model has {listing(expansion.switches)}."
    return Identifiability(known, (), combinations, rank, others, note)


def _check_work(needed: int, allowed: int) -> None:
    if needed > allowed:
        remedy = "Try it with fewer strata, or use the profiles of a fit."
        raise ModelError("the model is too large for identify", remedy=remedy)


def _blind_directions(expansion: Expansion, orders: int) -> tuple[Vector, list[Vector]]:
    """A random point, and the directions from it along which no output changes."""
    point, blocks = expansion.rows(orders)
    rows: list[Vector] = []
    for block in blocks:
        rows = _reduced([*rows, *block.tolist()])
        if len(rows) == len(point):
            break
    return point, _null_space(rows, len(point))


def _reduced(rows: list[Vector]) -> list[Vector]:
    if not rows:
        return []
    matrix, rank = nmod_mat(rows, PRIME).rref()
    return [list(map(int, row)) for row in matrix.tolist()[:rank]]


def _null_space(reduced: list[Vector], width: int) -> list[Vector]:
    pivots = {next(k for k, x in enumerate(row) if x): row for row in reduced}
    return [
        [-pivots[k][free] % PRIME if k in pivots else int(k == free) for k in range(width)]
        for free in range(width)
        if free not in pivots
    ]


def _combinations(
    sample: Callable[[int], tuple[Vector, list[Vector]]], labels: Sequence[str]
) -> Iterator[str]:
    """Sums, and products of powers, that no blind direction changes at any point."""
    for is_product in (False, True):
        rows: list[Vector] = []
        for number in range(len(labels) + 1):
            point, directions = sample(number)
            scales = [pow(value, -1, PRIME) if is_product else 1 for value in point]
            fresh = [
                [x * s % PRIME for x, s in zip(row, scales, strict=True)] for row in directions
            ]
            before, rows = len(rows), _reduced(rows + fresh)
            if len(rows) in (before, len(labels)):
                break
        for vector in _null_space(rows, len(labels)):
            if weights := _whole_weights(vector):
                terms = [(label, w) for label, w in zip(labels, weights, strict=True) if w]
                yield _product(terms) if is_product else _sum(terms)


def _whole_weights(vector: Vector) -> Vector | None:
    """The smallest whole multiple of a vector of residues, with its first entry positive."""
    fractions = []
    for value in vector:
        tops = ((value * bottom + _SIMPLE) % PRIME - _SIMPLE for bottom in range(1, _SIMPLE + 1))
        found = [Fraction(top, k) for k, top in enumerate(tops, 1) if top <= _SIMPLE]
        if not found:
            return None
        fractions.append(found[0])
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    scale *= 1 if next(filter(None, fractions)) > 0 else -1
    return [int(fraction * scale) for fraction in fractions]


def _sum(terms: list[tuple[str, int]]) -> str:
    parts = (f"{'+-'[w < 0]} {f'{abs(w)}*' * (abs(w) > 1)}{label}" for label, w in terms)
    return " ".join(parts).removeprefix("+ ")


def _product(terms: list[tuple[str, int]]) -> str:
    parts = (f"{'*/'[w < 0]}{label}{f'**{abs(w)}' * (abs(w) > 1)}" for label, w in terms)
    return "".join(parts).removeprefix("*")
