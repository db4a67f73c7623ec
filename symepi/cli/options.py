"""Arguments that several commands take: the model, and `name=value` settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.errors import ModelError, Place, listing, shorten, suggest

if TYPE_CHECKING:
    from symepi.model.model import Model

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A catalogue name, a TOML file or an SBML file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Replace a parameter or an initial value, written as in a model file. Repeatable.",
    ),
]
MethodOption = Annotated[
    str,
    typer.Option("--method", metavar="NAME", help="Such as taylor, rosenbrock, nsfd, ssa or tau."),
]
MethodOptions = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="NAME=VALUE", help="A method's own option. Repeatable."),
]
OutputsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--outputs",
        metavar="NAMES",
        help="Compartments, definitions, parameters or reactions, separated by commas.",
    ),
]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write to this file, not to stdout."),
]
_COMMAND_KEYWORDS = ("model", "times", "method", "folder", "progress", "client")


def load_model(source: str, settings: Sequence[str] | None = None) -> Model:
    """The model of the MODEL argument, with the values of `--set`."""
    from symepi.formats.load import load

    model = load(source)
    return model.replace(**overrides(model, settings))


def overrides(model: Model, settings: Sequence[str] | None) -> dict[str, Any]:
    """The values of `--set`, as the keywords `parameters` and `initial`."""
    from symepi.language.tokens import normal_name

    keywords: dict[str, Any] = {}
    for given, text in _pairs(settings, "--set").items():
        name, known = normal_name(given), (*model.parameters, *model.compartments)
        if name not in known:
            remedy = suggest(name, known, f"The model has {listing(known, 20)}.")
            if name.partition("[")[0] in known:
                remedy = "Give the bare name, and a list or a table of all its entries."
            cause = f"'{shorten(name)}' is not a parameter or a compartment"
            raise ModelError(cause, Place(("--set",)), remedy)
        section = "parameters" if name in model.parameters else "initial"
        value = (
            _toml_value(text, Place(("--set", name)), exact=True) if text[0] in "[{\"'" else text
        )
        keywords.setdefault(section, {})[name] = value
    return keywords


def method_options(
    settings: Sequence[str] | None, given: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The keywords `given` that are not None, and the values of `--option`.

    Those are numbers, lists, tables, true and false, or bare words.
    """
    options = {name: value for name, value in (given or {}).items() if value is not None}
    for name, text in _pairs(settings, "--option").items():
        if name in options or name in _COMMAND_KEYWORDS:
            cause = f"'{name}' is set by the command's own arguments"
            raise ModelError(cause, Place(("--option",)), "See --help.")
        try:
            value = _toml_value(text, Place(("--option", name)), exact=False)
        except ModelError:
            if text[0] in "[{\"'":
                raise
            value = _number_or_word(text)
        options[name.replace("-", "_")] = value
    return options


def split_names(lists: Sequence[str] | None) -> list[str] | None:
    """The names of an option that may be repeated, or hold several separated by commas."""
    return [name for text in lists for name in text.replace(",", " ").split()] if lists else None


def _pairs(settings: Sequence[str] | None, option: str) -> dict[str, str]:
    pairs = {}
    for setting in settings or ():
        name, _, text = (part.strip() for part in setting.partition("="))
        if not name or not text:
            raise ModelError("expected NAME=VALUE", Place((option,), setting))
        if name in pairs:
            raise ModelError(f"'{shorten(name)}' is given twice", Place((option,)))
        pairs[name] = text
    return pairs


def _toml_value(text: str, place: Place, exact: bool) -> Any:
    from symepi.formats.toml_reading import parse_value

    return parse_value(text, place, exact)


def _number_or_word(text: str) -> float | str:
    from symepi.language.operations import number_of
    from symepi.language.values import read_number

    try:
        return number_of(read_number(text, Place()))
    except ModelError:
        return text
