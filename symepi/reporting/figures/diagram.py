"""The flow diagram: a box for each compartment, and an arrow for what moves between two."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from symepi.analysis.claims import Unavailable
from symepi.language.expression import total
from symepi.language.system import Reaction
from symepi.reporting.figures.charts import INK, label
from symepi.reporting.figures.layout import Cell, Edge, Layout, Size, lay_out
from symepi.reporting.figures.plots import COLORS, plain
from symepi.reporting.math.notation import Notation
from symepi.reporting.math.typeset import flat, width

_MOST_BOXES, _MOST_ARROWS = 60, 200
_WIDEST_RATE = 24
# In points.
_BOX_FONT, _LABEL_FONT, _MARGIN, _PAGE = 12.5, 10.0, 6.0, 600.0
Ends = tuple[str | None, str | None]


@dataclass(frozen=True)
class Diagram:
    figure: Figure
    has_numbers: bool


def flow_diagram(
    notation: Notation, infected: Collection[str], infections: Collection[str]
) -> Diagram:
    """Where the rates of an arrow are too long for it, it bears the reactions' numbers."""
    system = notation.system
    arrows: dict[Ends, list[Reaction]] = defaultdict(list)
    for reaction in system.reactions.values():
        for ends in _arrows(reaction):
            arrows[ends].append(reaction)
    names = list(system.compartments)
    if not names or len(names) > _MOST_BOXES or len(arrows) > _MOST_ARROWS:
        raise Unavailable(f"one is drawn for 1 to {_MOST_BOXES} boxes and {_MOST_ARROWS} arrows")
    # Infection leads, so that recovery and waning are the arrows that point back.
    order = sorted(
        arrows,
        key=lambda ends: (
            not any(reaction.name in infections for reaction in arrows[ends]),
            None not in ends and names.index(str(ends[0])) > names.index(str(ends[1])),
        ),
    )
    numbers = {name: k for k, name in enumerate(system.reactions, 1)}
    texts, has_numbers = [], False
    for ends in order:
        rate = flat(notation.expression(total(reaction.rate for reaction in arrows[ends])))
        is_short = width(rate) <= _WIDEST_RATE
        listed = ", ".join(str(numbers[reaction.name]) for reaction in arrows[ends])
        texts.append(label(rate) if is_short else plain(f"({listed})", 24))
        has_numbers |= not is_short
    titles = [label(notation.name(name)) for name in names]
    boxes = [(max(w + 16, 38), 34.0) for w, _ in (_extent(x, _BOX_FONT) for x in titles)]
    labels = [(w + 6, h + 4) for w, h in (_extent(x, _LABEL_FONT) for x in texts)]

    def laid(turn: int) -> Layout:
        places = ([None if end is None else names.index(end) for end in ends] for ends in order)
        edges = [Edge(a, b, _turned(x, turn)) for (a, b), x in zip(places, labels, strict=True)]
        return lay_out([_turned(size, turn) for size in boxes], edges)

    turn, layout = 1, laid(1)
    if layout.size[0] > _PAGE and (upright := laid(-1)).size[1] < layout.size[0]:
        turn, layout = -1, upright
    canvas = _Canvas(layout, turn)
    for name, title, cell in zip(names, titles, layout.boxes, strict=True):
        canvas.box(cell, title, name in infected)
    for ends, text, cell, route in zip(order, texts, layout.labels, layout.routes, strict=True):
        is_new = any(reaction.name in infections for reaction in arrows[ends])
        canvas.arrow(route, cell, text, COLORS[1] if is_new else "#555555")
    return Diagram(canvas.figure, has_numbers)


def _arrows(reaction: Reaction) -> list[Ends]:
    """By net changes, so that S + I -> 2 I is one arrow. Moves between strata have none."""
    net: dict[str, float] = defaultdict(float)
    for compartment, change in reaction.changes().items():
        net[compartment.name] += float(change)
    sources: list[str | None] = [name for name, change in net.items() if change < 0]
    targets: list[str | None] = [name for name, change in net.items() if change > 0]
    return (
        list(itertools.product(sources or [None], targets or [None])) if sources or targets else []
    )


def _extent(text: str, size: float) -> Size:
    is_math = text.startswith("$")
    wide, high, _ = text_to_path.get_text_width_height_descent(
        text, FontProperties(size=size), is_math
    )
    return wide, max(high, size)


def _turned(size: Size, turn: int) -> Size:
    return size if turn > 0 else (size[1], size[0])


class _Canvas:
    """One unit is one point. The flow runs to the right or, if `turn` is -1, down."""

    def __init__(self, layout: Layout, turn: int) -> None:
        self.layout, self.turn = layout, turn
        wide, high = (side + 2 * _MARGIN for side in _turned(layout.size, turn))
        self.figure = Figure(figsize=(wide / 72, high / 72))
        self.axes: Axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set(xlim=(-_MARGIN, wide - _MARGIN), ylim=(high - _MARGIN, -_MARGIN))
        self.axes.set_axis_off()

    def box(self, cell: Cell, title: str, is_infected: bool) -> None:
        corner = self._point(cell.along - cell.length / 2, cell.across - cell.breadth / 2)
        fill, line = ("#fdeee3", COLORS[1]) if is_infected else ("#e8f2f9", COLORS[0])
        size = _turned((cell.length, cell.breadth), self.turn)
        shape = "round,pad=0,rounding_size=5"
        self.axes.add_patch(FancyBboxPatch(corner, *size, shape, fc=fill, ec=line, lw=1.1))
        self._write(cell, title, _BOX_FONT)

    def arrow(self, route: list[Cell], labelled: Cell, text: str, color: str) -> None:
        """Straight through each layer, curved between layers, and broken at its label."""
        way = 1 if route[-1].layer > route[0].layer else -1
        at = route.index(labelled)
        for part, head in ((route[: at + 1], at == len(route) - 1), (route[at:], True)):
            if len(part) > 1:
                arrow = FancyArrowPatch(
                    path=self._path(part, way),
                    arrowstyle="-|>,head_length=5,head_width=2.3" if head else "-",
                    mutation_scale=1,
                    color=color,
                    lw=1,
                )
                self.axes.add_patch(arrow)
        self._write(labelled, text, _LABEL_FONT)

    def _path(self, cells: list[Cell], way: int) -> Path:
        depths = self.layout.depths
        across = [cell.across for cell in cells]
        across[0], across[-1] = self._port(cells[0], cells[1]), self._port(cells[-1], cells[-2])
        points = [(cells[0].along + way * cells[0].length / 2, across[0])]
        codes = [Path.MOVETO]
        for k, (first, second) in enumerate(itertools.pairwise(cells)):
            leave = first.along + way * depths[first.layer] / 2
            # The last stretch is straight, for the arrow's head.
            enter = second.along - way * (depths[second.layer] / 2 + 5)
            middle, here, there = (leave + enter) / 2, across[k], across[k + 1]
            points += [(leave + way / 100, here), (middle, here), (middle, there), (enter, there)]
            codes += [Path.LINETO, *[Path.CURVE4] * 3]
        points.append((cells[-1].along - way * cells[-1].length / 2, across[-1]))
        return Path([self._point(*point) for point in points], [*codes, Path.LINETO])

    @staticmethod
    def _port(cell: Cell, neighbour: Cell) -> float:
        """The lines on one side of a box share that side, in their order."""
        side = cell.after if neighbour.layer > cell.layer else cell.before
        place = sorted(side, key=lambda other: other.across).index(neighbour)
        return cell.across + cell.breadth * ((place + 1) / (len(side) + 1) - 0.5)

    def _point(self, along: float, across: float) -> Size:
        return _turned((along, across), self.turn)

    def _write(self, cell: Cell, text: str, size: float) -> None:
        point = self._point(cell.along, cell.across)
        self.axes.text(*point, text, size=size, color=INK, ha="center", va="center")
