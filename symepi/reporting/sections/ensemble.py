"""Stochastic runs, as bands about the solution."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from symepi.analysis.claims import Unavailable
from symepi.errors import SymepiError
from symepi.model.model import Model
from symepi.reporting.case import Case
from symepi.reporting.document import Fact, Items, Picture, Text, code, known, say, text
from symepi.reporting.figures.charts import INK, label, time_panel
from symepi.reporting.figures.plots import COLORS, QUANTILES, draw_bands
from symepi.reporting.math.typeset import letter, row
from symepi.reporting.sections.well_posedness import conservation_check, laws_of_jumps
from symepi.simulation.simulate import simulate

_RUNS, _FEWEST_RUNS, _TRIAL_RUNS = 200, 20, 2
_MOST_NUMBERS = 2e7
_MOST_EXACT_EVENTS, _MOST_LEAP_WORK = 2e8, 3e7
_MOST_PANELS = 4
_FEWEST_INFECTED = 10


@dataclass(frozen=True)
class Population:
    """The model in whole individuals, or in fractions of `size`; `text` says what was assumed."""

    model: Model
    size: float | None
    text: Text


def population(case: Case) -> Population:
    x0, size = case.dynamics.x0, case.options.size or case.system.size
    if size:
        return Population(case.model, size, text("a population of {}", size))
    infected = float(case.total(x0, case.infected or case.system.compartments))
    if 0 < x0.max() <= 1 and (x0 != np.rint(x0)).any():
        size = 10.0 ** max(3, math.ceil(math.log10(_FEWEST_INFECTED / (infected or 1))))
        assumed = "a population of {}, assumed because the model seems to be in fractions"
        return Population(case.model, size, text(assumed, size))
    whole = np.rint(x0)
    if np.allclose(x0, whole, rtol=1e-12, atol=1e-9):
        return Population(case.model, None, text("the compartments read as individuals"))
    if abs(case.total(whole, case.infected or case.system.compartments) - infected) > infected / 4:
        raise Unavailable(
            "the initial state is far from whole individuals, as concentrations are",
            remedy="Give the size, which is the number of individuals in one unit.",
        )
    blocks, system = case.dynamics.layout.blocks, case.system
    initial = {
        n: whole[blocks[n].slots].reshape(system.shape(n)).tolist() for n in system.compartments
    }
    rounded = text("the initial state rounded to whole individuals")
    return Population(case.model.replace(initial=initial), None, rounded)


def bands(case: Case) -> Items:
    if isinstance(case.solved, SymepiError):
        return
    counted, solution = population(case), case.solved
    times, states = solution.thinned(100)
    runs = int(min(_RUNS, _MOST_NUMBERS / states.size))
    if runs < _FEWEST_RUNS:
        raise Unavailable(f"with {case.dynamics.size:,} compartments the runs would take too long")
    rates = [np.nan_to_num(np.abs(case.dynamics.rates(x))).sum() for x in states]
    events = runs * (counted.size or 1) * np.trapezoid(rates, times)
    method = "ssa" if events <= _MOST_EXACT_EVENTS else "tau"
    seed, size = case.options.seed, counted.size
    sample = functools.partial(simulate, counted.model, times, method=method, seed=seed, size=size)
    if method == "tau":
        # Counted, not timed, so that a seed gives the same report on a busy machine.
        trial = sample(runs=_TRIAL_RUNS).attrs
        steps = trial["leaps"] * case.dynamics.network.instance_count + trial["exact_steps"]
        affordable = _MOST_LEAP_WORK * case.options.patience * _TRIAL_RUNS / max(steps, 1)
        runs = int(np.clip(affordable // 10 * 10, _FEWEST_RUNS, runs))
    result = sample(runs=runs)
    paths = case.entries_of(result, 2)
    facts: dict[str, object] = {"method": method, "runs": runs, "seed": seed, "size": size}
    yield say(
        "As a jump process, with {}, the model was run {} times by {} ({}), from the seed {}.",
        *(counted.text, runs, "exact simulation" if method == "ssa" else "tau-leaping"),
        *(code(method), str(seed)),
    )
    if case.infected:
        gone = facts["without_infected"] = int((case.total(paths[:, -1], case.infected) == 0).sum())
        end = row(letter("t"), "=", times[-1])
        share = "all" if gone == runs else gone or "none"
        yield say("At {}, {} of the {} runs are free of infection.", end, share, runs)
    yield Fact("ensemble", facts)
    names = sorted(case.system.compartments, key=lambda name: name not in case.infected)
    groups = [[name] for name in names]
    if len(case.infected) > 2:
        groups = [list(case.infected), *groups[len(case.infected) :], *groups[: len(case.infected)]]
    groups.sort(key=lambda group: not np.ptp(case.total(paths, group)))
    panels = []
    for group in groups[:_MOST_PANELS]:
        title = label(case.notation.name(group[0])) if len(group) == 1 else "all infected"
        figure, axes = time_panel(case.system.origin, title, (3.7, 2.4))
        quantiles = list(np.quantile(case.total(paths, group), QUANTILES, axis=0))
        draw_bands(axes, times, quantiles, COLORS[group[0] in case.infected])
        axes.plot(solution.times, case.total(solution.states, group), "--", color=INK, lw=1.1)
        panels.append(figure)
    caption = "The median of {} runs, within their central 50% and 95%. The solution is dashed."
    yield Picture("runs", text(caption, runs), tuple(panels))
    laws = known(lambda: case.analysis.conservation_laws) or ()
    kept = laws_of_jumps(case, laws)
    if len(kept) < len(laws):
        yield say("A total that is conserved only because rates balance drifts in these runs.")
    yield from conservation_check(case, "Totals of the stochastic runs", paths, kept)
