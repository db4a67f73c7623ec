"""`symepi extinction`: how long an endemic infection lasts, and how it ends."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli.messages import progress_bar
from symepi.cli.options import ModelArgument, SetOption, load_model, split_names
from symepi.cli.output import PICTURE_SUFFIXES, check_output, emit_dataset, is_picture
from symepi.cli.times import given_numbers, given_times, number_option
from symepi.errors import ModelError, Place, listing
from symepi.formats.atomic import check_target

if TYPE_CHECKING:
    from symepi.rare.result import Extinction


def command(
    model: ModelArgument,
    size: Annotated[
        str | None, number_option("size", "Read the model as fractions of this.")
    ] = None,
    settings: SetOption = None,
    infected: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="The infected compartments.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the path: a picture, or data."),
    ] = None,
    landscape: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the costs, in one or two dimensions.")
    ] = None,
    horizon: Annotated[
        str | None, number_option("horizon", "Add the cost of exit in this time.")
    ] = None,
    before: Annotated[
        str | None, number_option("before", "Add the probability of extinction before this time.")
    ] = None,
    when: Annotated[
        str | None, typer.Option(metavar="CONDITION", help="With --before: this, not extinction.")
    ] = None,
    seed: Annotated[str | None, number_option("seed", "Makes the probability repeatable.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """The action, the most likely path and the mean time to extinction from the endemic state."""
    if output is not None and str(output) == "-":
        raise ModelError("the figures go to stdout, so the path needs a file", Place(("-o",)))
    check_output(output)
    if landscape is not None:
        check_target(str(landscape), PICTURE_SUFFIXES)
    for option, given in (("--when", when), ("--seed", seed)):
        if given is not None and before is None:
            raise ModelError("this needs a time", Place((option,)), "Add --before.")
    numbers = given_numbers(size=size, horizon=horizon, seed=seed)
    loaded = load_model(model, settings)
    numbers |= given_times(loaded, before=before)

    from symepi.rare.api import extinction

    with progress_bar("solving"):
        escape = extinction(loaded, numbers.get("size"), infected=split_names(infected))
        extras: dict[str, Any] = {}
        if landscape is not None or horizon is not None:
            costs = escape.landscape(numbers.get("horizon"))
            extras |= costs.attrs if horizon is not None else {}
        if before is not None:
            found = escape.probability(numbers["before"], when, seed=numbers.get("seed"))
            extras["probability"] = {"before": numbers["before"], "when": when, **vars(found)}
        figures = _figures(escape) | extras
    print(json.dumps(figures, indent=2, ensure_ascii=False) if as_json else _summary(figures))
    if output is not None and not is_picture(output):
        emit_dataset(escape.path, output)
    if is_picture(output) or landscape is not None:
        from symepi.reporting.figures.plots import save_figure
        from symepi.reporting.figures.rare_plots import plot_landscape, plot_path

        if is_picture(output):
            save_figure(plot_path(escape, loaded.name), str(output))
        if landscape is not None:
            save_figure(plot_landscape(escape, loaded.name, costs), landscape)


def _figures(escape: Extinction) -> dict[str, Any]:
    """JSON has no infinity, so a time that overflows and an unknown error are null."""
    log, error = escape.log_mean_time, escape.mean_time_error
    return {
        "size": escape.size,
        "infected": escape.infected,
        "endemic": escape.endemic,
        "start": escape.start,
        "action": escape.action,
        "action_error": escape.action_error,
        "exit": escape.exit,
        "mean_time": math.exp(log) if log < 709 else None,
        "log_mean_time": log,
        "mean_time_error": error if math.isfinite(error) else None,
        "mean_time_method": escape.mean_time_method,
        "mean_time_note": escape.mean_time_note,
    }


def _summary(figures: dict[str, Any]) -> str:
    units = "of the whole population" if figures["size"] == 1 else "per individual"
    rows = {
        "infected": listing(figures["infected"]),
        "endemic state": listing(f"{name} = {x:.6g}" for name, x in figures["endemic"].items()),
        "start": listing(f"{name} = {count}" for name, count in figures["start"].items()),
        "action": f"{figures['action']:.7g} ± {figures['action_error']:.0e}, {units}",
        "path ends at": f"the {figures['exit']}",
        "mean time": _time(figures["log_mean_time"], figures["mean_time_error"]),
        "": figures["mean_time_note"],
    }
    if "cost" in figures:
        cost = f"{figures['cost']:.5g} ± {figures['cost_error']:.0e}"
        rows["cost"] = f"{cost}, to exit within time {figures['horizon']:g}"
    if found := figures.get("probability"):
        event = f"that {found['when']}" if found["when"] else "of extinction"
        rows["probability"] = f"{found['value']:.3g}, {event} before time {found['before']:g}"
        rows[" "] = (
            f"95% interval {found['low']:.3g} to {found['high']:.3g}, "
            f"by {found['method']} with --seed {found['seed']}"
        )
    return "\n".join(f"{label:<15}{text}" for label, text in rows.items())


def _time(log: float, error: float | None) -> str:
    """With no more digits than are known, at any magnitude."""
    power = log / math.log(10)
    if error is None or error > 1:
        return f"roughly 10^{power:.0f}"
    digits = min(7, max(2, 1 + int(-math.log10(error))))
    if power < 300:
        return f"{math.exp(log):.{digits}g}"
    return f"{10 ** (power % 1):.{digits}g}e+{int(power)}"
