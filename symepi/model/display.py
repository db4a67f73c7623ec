"""How a model or an analysis answers when Jupyter asks it for HTML."""

from __future__ import annotations

from collections.abc import Callable

# The top of the package supplies it, since presentation lies above the model.
renderer: Callable[[str, object], str]


def notebook_html(view: str, subject: object) -> str:
    return renderer(view, subject)  # noqa: F821
