"""`symepi enclose`: proven bounds over the ranges of a model's values."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli.messages import progress_bar, say
from symepi.cli.options import (
    ModelArgument,
    OutputOption,
    OutputsOption,
    SetOption,
    load_model,
    split_names,
)
from symepi.cli.output import check_output, emit_dataset, is_picture
from symepi.cli.times import (
    EveryOption,
    StartOption,
    UntilOption,
    given_numbers,
    number_option,
    output_times,
)
from symepi.errors import EnclosureError

if TYPE_CHECKING:
    import xarray

    from symepi.model.model import Model

_PICTURE_INTERVALS = 200
_SAMPLES = 24
_MOST_PANELS = 24


def command(
    model: ModelArgument,
    until: UntilOption,
    every: EveryOption = None,
    start: StartOption = "0",
    settings: SetOption = None,
    outputs: OutputsOption = None,
    output: OutputOption = None,
    tolerance: Annotated[
        str | None, number_option("tolerance", "How much too wide a bound may be. [default: 0.01]")
    ] = None,
    between: Annotated[
        bool, typer.Option("--between", help="Each bound holds since the time before it.")
    ] = False,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="taylor for the solution, nsfd for that scheme.")
    ] = "taylor",
    step: Annotated[str | None, number_option("step", "A fixed step.")] = None,
    q: Annotated[str | None, number_option("q", "The Q of nsfd.")] = None,
    order: Annotated[
        str | None, number_option("order", "Of the series in time. [default: 17]")
    ] = None,
    model_order: Annotated[
        str | None, number_option("model-order", "Of the Taylor models. [default: 5]")
    ] = None,
    max_boxes: Annotated[
        str | None, number_option("max-boxes", "The most parts. [default: while it pays]")
    ] = None,
    threads: Annotated[str | None, number_option("threads", "The most threads to use.")] = None,
) -> None:
    """Prove bounds over the ranges of a model's values, such as --set "beta={range=[0.2,0.3]}".

    Writes CSV to stdout, or to -o a .csv, .nc, .png, .svg or .pdf file. After a breakdown it
    still writes the part that was proven, and exits with 1.
    """
    check_output(output)
    scheme = {
        "method": method,
        **given_numbers(step=step, q=q, order=order, model_order=model_order),
    }
    effort = given_numbers(tolerance=tolerance, max_boxes=max_boxes, threads=threads)
    loaded = load_model(model, settings)
    intervals = _PICTURE_INTERVALS if is_picture(output) else None
    times = output_times(until, every, start, intervals, loaded)
    keywords = {"start": times[0], "outputs": split_names(outputs), "between": between}

    from symepi.validated.api import enclose

    try:
        with progress_bar("enclosing") as progress:
            bounds = enclose(loaded, times, progress=progress, **keywords, **scheme, **effort)
    except EnclosureError as error:
        if error.proven is not None:
            _emit(loaded, error.proven, output, scheme)
            say(f"Only the bounds up to t = {error.proven['time'].values[-1]:g} were written.")
        raise
    _emit(loaded, bounds, output, scheme)
    notes = bounds.attrs
    if not notes["uncertain"]:
        say('No value has a range, so these bound one solution. Try --set "NAME={range=[a,b]}".')
    elif notes["reached"] <= notes["tolerance"]:
        excess = f"{100 * 1.1 * notes['reached']:.2g}%"
        say(f"Proven over {notes['uncertain']}: at most {excess} too wide, rounding aside.")


def _emit(model: Model, bounds: xarray.Dataset, path: Path | None, scheme: dict[str, Any]) -> None:
    if is_picture(path):
        _draw(model, bounds, str(path), scheme)
    else:
        emit_dataset(bounds, path)


def _draw(model: Model, bounds: xarray.Dataset, path: str, scheme: dict[str, Any]) -> None:
    """A panel for each entry: its bounds, over solutions from within the ranges."""
    import numpy as np

    from symepi.reporting.figures.plots import (
        COLORS,
        label_time,
        panels,
        plain,
        save_figure,
        style,
        time_axis,
    )
    from symepi.validated.api import problem_of
    from symepi.validated.problem import Subject
    from symepi.validated.samples import sampled

    times, names = bounds["time"].values, list(bounds.data_vars)
    subject = Subject(model, times, None, None, names, bounds.attrs["start"])
    paths = sampled(problem_of(subject, **scheme), _SAMPLES, len(times))
    ends = np.hstack([bounds[name].values.reshape(len(times), -1, 2) for name in names])
    entries, title = subject.entries[:_MOST_PANELS], plain(model.name)
    if len(entries) < len(subject.entries):
        title += f" (the first {len(entries)} of {len(subject.entries)} outputs)"
    look: dict[str, Any] = {"facecolor": (COLORS[0], 0.18), "edgecolor": COLORS[0], "zorder": 3}
    look |= {"linewidth": 1.2, "step": "pre" if bounds.attrs["between"] else None}
    along = time_axis(bounds)
    with style():
        figure, grid = panels(len(entries))
        for k, (axes, entry) in enumerate(zip(grid, entries, strict=True)):
            lines = axes.plot(along, paths[:, :, k].T, color=COLORS[-1], linewidth=0.5, alpha=0.6)
            band = axes.fill_between(along, ends[:, k, 0], ends[:, k, 1], **look)
            axes.set(title=plain(entry, 40))
            label_time(axes, along)
        labels = ["proven bounds", "sampled solutions"]
        figure.legend([band, lines[0]], labels, loc="outside lower center", ncols=2)
        figure.suptitle(title)
    save_figure(figure, path)
