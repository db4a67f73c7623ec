"""How an endemic infection dies out by chance."""

from __future__ import annotations

import math
import warnings

from symepi.analysis.claims import Unavailable
from symepi.rare.api import extinction
from symepi.rare.result import Extinction
from symepi.reporting.case import Case
from symepi.reporting.document import (
    Fact,
    Items,
    Picture,
    Text,
    known,
    prose,
    rough_exponential,
    say,
    text,
)
from symepi.reporting.figures.charts import refitted
from symepi.reporting.figures.rare_plots import plot_path
from symepi.reporting.math.typeset import number
from symepi.reporting.sections.ensemble import population


def _escape(case: Case, tolerance: float) -> tuple[Extinction, Text]:
    found = known(lambda: case.analysis.equilibria)
    if found is not None and not any(each.endemic and each.stable for each in found):
        raise Unavailable(
            "no stable endemic equilibrium was found, so there is none to escape from"
        )
    counted = population(case)
    infected = case.options.hints.get("infected")
    escape = extinction(case.model, counted.size, infected=infected, tolerance=tolerance)
    return escape, counted.text


def path(case: Case) -> Items:
    # A path that spirals takes long to refine, and a picture needs few digits.
    escape, _ = _escape(case, 1e-3)
    digits = min(5, max(2, round(math.log10(escape.action / escape.action_error))))
    yield Fact(
        "action", {"value": escape.action, "error": escape.action_error, "exit": escape.exit}
    )
    yield say(
        "Among individuals, chance can end an endemic infection. The most likely way out of the "
        "endemic state leads to the {}, with the action {} (estimated error {}). In a large "
        "population, the logarithm of the mean time for this escape is close to {}.",
        *(escape.exit, number(escape.action, digits), number(escape.action_error, 1)),
        "the action" if escape.size == 1 else "the action times its size",
    )
    yield Picture(
        "extinction", text("The most likely path to extinction."), (refitted(plot_path(escape)),)
    )


def mean_time(case: Case) -> Items:
    if (found := known(lambda: _escape(case, 1e-5))) is None:
        return
    escape, assumed = found
    # The sentence below says how rough the time is.
    warnings.filterwarnings("ignore", "the mean time is rough")
    log, error = escape.log_mean_time, escape.mean_time_error
    time = rough_exponential(log, error)
    facts = {"log": log, "error": error, "method": escape.mean_time_method, "size": escape.size}
    facts["is_size_assumed"] = escape.size != (case.options.size or case.system.size or 1)
    yield Fact("mean_time", facts)
    yield say(
        "With {}, the mean time from the endemic state to extinction is {} ({}).",
        *(assumed, time, prose(escape.mean_time_note)),
    )
