"""The one way up from a model or an analysis to presentation: Jupyter asks objects for HTML."""

from __future__ import annotations

import importlib


def notebook_html(renderer: str, subject: object) -> str:
    return str(getattr(importlib.import_module("symepi.report.notebook"), renderer)(subject))
