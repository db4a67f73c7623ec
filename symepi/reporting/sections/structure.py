"""Pictures of the model itself: its flows, and its matrices of parameters."""

from __future__ import annotations

import math

import numpy as np

from symepi.reporting.case import Case
from symepi.reporting.document import Items, Picture, known, series, text
from symepi.reporting.figures.charts import heat_map, label
from symepi.reporting.figures.diagram import flow_diagram

_MOST_MATRICES = 4
_MOST_ENTRIES = 4_000_000


def flows(case: Case) -> Items:
    infections = known(lambda: case.analysis.infections) or ()
    diagram = flow_diagram(case.notation, case.infected, infections)
    caption = "The flows, with their total rates."
    caption += " A number in brackets is that of a reaction in the table." * diagram.has_numbers
    caption += " The infected compartments and new infections are orange." * bool(case.infected)
    caption += " A box stands for all its strata; moves between strata are not drawn." * bool(
        case.system.strata
    )
    yield Picture("flows", text(caption), (diagram.figure,))


def matrices(case: Case) -> Items:
    system, layout = case.system, case.dynamics.layout
    names = [
        name
        for name, each in system.parameters.items()
        if len(each.strata) == 2 and math.prod(system.shape(name)) <= _MOST_ENTRIES
    ][:_MOST_MATRICES]
    panels = []
    for name in names:
        block, shape = layout.blocks[name], system.shape(name)
        values = np.zeros(math.prod(shape))
        values[slice(None) if block.positions is None else block.positions] = case.dynamics.p[
            block.slots
        ]
        down, across = ((axis.name, axis.labels) for axis in system.axes(name))
        panels.append(
            heat_map(values.reshape(shape), label(case.notation.name(name)), down, across)
        )
    if panels:
        caption = "The entries of {} at the start. The first subscript runs down."
        yield Picture(
            "matrix", text(caption, series(map(case.notation.name, names))), tuple(panels)
        )
