"""The options that tell an analysis what it would otherwise infer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from symepi.cli.options import overrides, split_names

if TYPE_CHECKING:
    from symepi.model.model import Model

InfectedOption = Annotated[
    list[str] | None, typer.Option(metavar="NAMES", help="The infected compartments.")
]
InfectionsOption = Annotated[
    list[str] | None, typer.Option(metavar="NAMES", help="The reactions that infect.")
]
DiseaseFreeOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A value of the disease-free state. Repeatable."),
]


def hints(
    model: Model,
    infected: list[str] | None,
    infections: list[str] | None,
    disease_free: list[str] | None,
) -> dict[str, Any]:
    """As keywords of `analyze` and `report`."""
    stated = {n: x for part in overrides(model, disease_free).values() for n, x in part.items()}
    return {
        "infected": split_names(infected),
        "infections": split_names(infections),
        "disease_free": stated or None,
    }
