"""The run-time rules by which `support/slices.h` walks slices and contractions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from symepi.ir.axes import Contraction, Shape, Slice, row_major
from symepi.ir.graph import Table
from symepi.language.system import Integers

# A length, then a stride for each array that is walked.
_Axis = tuple[int, ...]

# In units of one element's move.
_ROW_COST, _ELEMENTS_PER_VECTOR = 4, 4
# Each call of `simulate` asks for them again.
_RULES: WeakKeyDictionary[Table, Integers] = WeakKeyDictionary()


def rule_of(table: Table) -> Integers:
    """Empty for a table that lists its positions."""
    if table not in _RULES:
        _RULES[table] = _rule(table.content)
    return _RULES[table]


def _rule(content: Integers | Slice | Contraction) -> Integers:
    parts: list[Sequence[int] | Integers] = []
    if isinstance(content, Slice):
        parts = [[content.base], *_slice(content)]
    elif isinstance(content, Contraction):
        parts = _product(content) if len(content.strides) > 1 else _reduction(content)
    return np.concatenate([np.zeros(0, dtype=np.int64), *map(np.ravel, parts)])


def _slice(view: Slice) -> list[Sequence[int] | Integers]:
    steps = row_major(view.shape)
    spans = view.inside or tuple(map(range, view.shape))
    first = int(np.dot([span.start for span in spans], steps))
    start = view.base + int(np.dot([span.start for span in spans], view.strides))
    axes: list[_Axis]
    if view.strides == steps:
        # What lies between the rows of a shifted array is masked, so one long row serves.
        axes = [(int(np.dot([span.stop - 1 for span in spans], steps)) - first + 1, 1, 1)]
    else:
        axes = _merged(list(zip(map(len, spans), steps, view.strides, strict=True)))

    def cost(axis: _Axis) -> float:
        length, step, stride = axis
        is_vector = step == 1 and stride <= 1
        return (
            _ROW_COST + (math.ceil(length / _ELEMENTS_PER_VECTOR) if is_vector else length)
        ) / length

    inner = axes.pop(min(range(len(axes)), key=lambda k: cost(axes[k])))
    rows = _places(axes, 2) + np.array([first, start])
    return [[len(rows), *inner], rows]


def _reduction(contraction: Contraction) -> list[Sequence[int] | Integers]:
    *kept, summed = zip(contraction.shape, *contraction.strides, strict=True)
    *outer, inner = _merged(kept) or [(1, 0)]
    rows = _places(outer, 1)
    return [[len(rows), *inner, *summed], rows]


def _product(contraction: Contraction) -> list[Sequence[int] | Integers]:
    shape, count, (a, b) = contraction.shape, contraction.kept, contraction.strides
    is_swapped = bool(count) and b[count - 1] == 0
    a, b = (b, a) if is_swapped else (a, b)
    kept = list(zip(shape[:count], row_major(shape[:count]), a[:count], b[:count], strict=True))
    *outer, (length, _, is_paired, _) = _merged(kept) or [(1, 1, 0, 1)]
    shared = [axis for axis in outer if axis[3] == 0 and not is_paired]
    rows = max(shared, default=(1, 0, 0, 0))
    batches = _places([axis for axis in outer if axis is not rows], 3)
    terms = _places(list(zip(shape[count:], a[count:], b[count:], strict=True)), 2)
    sizes = [contraction.size, len(batches), rows[0], length, len(terms)]
    return [[*sizes, *rows[1:3], is_paired, is_swapped], terms, batches]


def _merged(axes: Sequence[Shape]) -> list[_Axis]:
    """Neighbouring axes become one where every array runs on from one into the other."""
    merged: list[_Axis] = []
    for length, *strides in axes:
        if merged and merged[-1][1:] == tuple(length * stride for stride in strides):
            length *= merged.pop()[0]
        merged.append((length, *strides))
    return merged


def _places(axes: Sequence[_Axis], arrays: int) -> Integers:
    """For each combination of the axes, its offset in each array."""
    places = np.zeros((1, arrays), dtype=np.int64)
    for length, *strides in axes:
        places = (places[:, None] + np.outer(np.arange(length), strides)).reshape(-1, arrays)
    return places
