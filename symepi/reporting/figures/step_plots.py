"""The picture of a step-size study."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from symepi.reporting.figures.plots import COLORS, plain, style

if TYPE_CHECKING:
    from symepi.studies.steps.results import StepStudy

_MARKERS = "os^vD"
_LARGEST_ERROR = 10.0


def plot_work_precision(study: StepStudy) -> Figure:
    """Each scheme's error against its step, and against its cost. Colours tell the orders."""
    with style():
        figure = Figure(figsize=(10, 4.4), layout="constrained")
        by_step, by_cost = figure.subplots(1, 2, sharey=True)
        drawn: list[int] = []
        for name, scheme in sorted(study.schemes.items(), key=lambda item: item[1].order or 0):
            costs = [c for c in scheme.work_precision or () if 0 < c.error < _LARGEST_ERROR]
            if not costs or scheme.order is None:
                continue
            variant = drawn.count(scheme.order)
            drawn.append(scheme.order)
            for axes, key in ((by_step, "step"), (by_cost, "seconds")):
                axes.loglog(
                    [getattr(cost, key) for cost in costs],
                    [cost.error for cost in costs],
                    label=plain(name),
                    color=COLORS[(scheme.order - 1) % len(COLORS)],
                    linestyle="-" if scheme.ssp_coefficient is None else "--",
                    linewidth=1.1,
                    marker=_MARKERS[variant % len(_MARKERS)],
                    markersize=4,
                    markerfacecolor=None if variant < len(_MARKERS) else "white",
                )
        by_step.set(xlabel="step", ylabel=f"relative error up to t = {study.until:g}")
        by_cost.set(xlabel="CPU seconds for each run of a sweep")
        for axes in (by_step, by_cost):
            axes.margins(x=0.03)
        if drawn:
            handles, labels = by_step.get_legend_handles_labels()
            figure.legend(
                handles,
                labels,
                loc="outside right center",
                title="solid: always positive",
                handlelength=3,
            )
        figure.suptitle(
            plain(f"{study.model}: work and precision" if study.model else "Work and precision")
        )
    return figure
